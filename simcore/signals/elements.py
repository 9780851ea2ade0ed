"""The orbital elements that a satellite would broadcast, whatever the source of its orbit."""

from __future__ import annotations

import math

import numpy as np

from orbits import Constellation
from orbits.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, WEEK_S
from orbits.kepler import Kepler

NODE_RATE_RAD_S = -8.1e-9
"""The regression of a GPS orbit's node."""


def illustrative_elements(epoch_s: float, toe: float, rng: np.random.Generator) -> Kepler:
    """Draw an ephemeris that is no satellite's, but whose every field has the size and spread of GPS's real ones."""
    node0, perigee, m0 = (rng.uniform(-math.pi, math.pi) for _ in range(3))
    crs = rng.normal(0, 60)
    return Kepler(
        epoch_s=epoch_s,
        toe=toe,
        sqrt_a=rng.normal(5153.68, 0.05),
        e=rng.uniform(0.001, 0.018),
        i0=math.radians(rng.normal(55.3, 0.9)),
        node0=node0,
        perigee=perigee,
        m0=m0,
        node_rate=rng.normal(NODE_RATE_RAD_S, 3e-10),
        delta_n=rng.normal(4.6e-9, 4.5e-10),
        i_rate=rng.normal(0, 3e-10),
        cuc=crs / 1.93e7,  # the same perturbation, seen along the track
        cus=rng.normal(7.5e-6, 3e-6),
        crc=rng.normal(230, 55),
        crs=crs,
        cic=rng.normal(0, 1.1e-7),
        cis=rng.normal(0, 1.1e-7),
        af0=rng.uniform(-6e-4, 6e-4),
        af1=rng.normal(1e-12, 4e-12),
        tgd=rng.normal(-7e-9, 5e-9),
    )


def osculating_elements(constellation: Constellation, prn: int, epoch_s: float) -> Kepler | None:
    """Return the two-body orbit through the satellite's state at `epoch_s`, or as near it as the source reaches."""
    times_s = epoch_s + np.array([0, *(sign * step for step in range(300, 7201, 300) for sign in (-1, 1))])
    positions, velocities, clocks_s, clock_rates = constellation.state(prn, times_s)
    valid = np.flatnonzero(np.isfinite(clocks_s))
    if not len(valid):
        return None
    at = valid[0]
    age_s, r = times_s[at] - epoch_s, positions[at]
    v = velocities[at] + EARTH_RATE_RAD_S * np.array([-r[1], r[0], 0.0])
    momentum, radius = np.cross(r, v), math.hypot(*r)
    a = 1 / (2 / radius - v @ v / EARTH_GM_M3_S2)
    e_cos, e_sin = 1 - radius / a, r @ v / math.sqrt(EARTH_GM_M3_S2 * a)
    e = math.hypot(e_cos, e_sin)
    node = math.atan2(momentum[0], -momentum[1])
    to_node = np.array([math.cos(node), math.sin(node), 0.0])
    latitude = math.atan2(r @ np.cross(momentum, to_node) / math.hypot(*momentum), r @ to_node)
    # A circular orbit has no perigee: rounding would choose one, differently on each machine.
    eccentric = math.atan2(e_sin, e_cos) if e > 1e-9 else latitude
    true = math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric), math.cos(eccentric) - e)
    toe = round(constellation.start.tow_s + epoch_s) % WEEK_S
    return Kepler(
        epoch_s=epoch_s,
        toe=toe,
        sqrt_a=math.sqrt(a),
        e=e,
        i0=math.atan2(math.hypot(momentum[0], momentum[1]), momentum[2]),
        node0=math.remainder(node + EARTH_RATE_RAD_S * (toe + age_s), math.tau),
        perigee=math.remainder(latitude - true, math.tau),
        m0=math.remainder(eccentric - e_sin - math.sqrt(EARTH_GM_M3_S2 / a**3) * age_s, math.tau),
        af0=clocks_s[at] - clock_rates[at] * age_s,
        af1=clock_rates[at],
    )
