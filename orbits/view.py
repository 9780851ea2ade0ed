"""What a site sees: range, Doppler and direction, with light time, Earth rotation and the satellite's clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import EARTH_RATE_RAD_S, L1_HZ, SPEED_OF_LIGHT_M_S, FloatArray
from orbits.constellation import Constellation
from orbits.errors import OrbitError
from orbits.orbit import CLOCK, CLOCK_RATE, POSITION, VELOCITY, Orbit, OrbitGroup
from orbits.site import Site

_BATCH = 8192  # epochs: keeps the temporaries in cache


@dataclass(frozen=True, eq=False)
class View:
    """What a site sees. Each array is on (prn, time), at the time of reception, and NaN where there is no orbit.

    Attributes:
        prns: The PRN of each row.
        range_m: The distance that the signal travelled.
        pseudorange_m: The range less the satellite clock's offset times the speed of light.
        doppler_hz: The L1 Doppler shift, with the satellite clock's drift. It is positive for an approaching satellite.
        elevation_deg: The angle above the ellipsoid's tangent plane.
        azimuth_deg: The direction clockwise from north, from 0 to 360.
    """

    prns: tuple[int, ...]
    range_m: FloatArray
    pseudorange_m: FloatArray
    doppler_hz: FloatArray
    elevation_deg: FloatArray
    azimuth_deg: FloatArray


def observe(constellation: Constellation, site: Site, time_s: ArrayLike, prns: Iterable[int] | None = None) -> View:
    """Compute each satellite's range, Doppler and direction from a site, whether it is above the horizon or not.

    Light time, the Earth's rotation and the satellite's clock are included. The receiver's clock is perfect, and there
    is no atmosphere.

    Args:
        constellation: The satellites, from `load`.
        site: The receiver's place, which may be a `MovingSite`.
        time_s: The times of reception, in seconds after the constellation's start: one number, or an array on (time,).
        prns: The satellites wanted, in the order of the rows. By default, all.

    Returns:
        A `View` on (prn, time).

    >>> from orbits import GpsTime, Site, load
    >>> sky = load("do229", GpsTime(703, 0), (0, 86_400))
    >>> observe(sky, Site(39.21, -82.23), [0, 600], prns=[3]).elevation_deg.round(1)
    array([[56.1, 61. ]])
    """
    chosen = constellation.prns if prns is None else tuple(int(prn) for prn in prns)
    times = np.atleast_1d(np.asarray(time_s, dtype=float))
    if times.ndim != 1:
        raise OrbitError(f"time_s must be a number or a row of numbers, and has shape {times.shape}")
    view = np.empty((5, len(chosen), len(times)))
    orbits, together = [constellation._orbit(prn) for prn in chosen], max(_BATCH // 2 // max(len(times), 1), 1)
    for row, first in product(range(0, len(chosen), together), range(0, len(times), _BATCH)):
        rows, batch = slice(row, row + together), slice(first, first + _BATCH)
        group = OrbitGroup(orbits[rows])
        local_m, clock_s, doppler_hz = trace_signal(group, site, np.tile(times[batch], len(group.orbits)))
        range_m, elevation_deg, azimuth_deg = to_polar(local_m)
        seen = range_m, range_m - SPEED_OF_LIGHT_M_S * clock_s, doppler_hz, elevation_deg, azimuth_deg
        view[:, rows, batch] = np.reshape(seen, (len(seen), len(group.orbits), -1))
    for row, orbit in enumerate(orbits):
        view[:, row, ~orbit.covers(times)] = np.nan
    return View(chosen, *view)


def trace_signal(
    orbit: Orbit | OrbitGroup, site: Site, time_s: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the line of sight (rows east, north, up, in metres), the clock at transmission and the Doppler."""
    site_m, over_ground_m_s = site.state(time_s)
    # The inertial frame is the one that matches the Earth-fixed frame at reception.
    now = orbit.state(time_s)
    line_m = now[POSITION] - site_m
    range_m = np.linalg.norm(line_m, axis=0)
    range_rate_m_s = (line_m * (now[VELOCITY] + _earth_velocity(now[POSITION]))).sum(0) / range_m
    flight_s = range_m / (SPEED_OF_LIGHT_M_S + range_rate_m_s)

    sent = orbit.state(time_s - flight_s)  # the flight time is good to 1e-11 s, so one pass is enough
    turn = EARTH_RATE_RAD_S * flight_s
    cos, sin = np.cos(turn), np.sin(turn)
    position_m, velocity_m_s = (
        np.array([cos * x + sin * y, cos * y - sin * x, z])
        for x, y, z in (sent[POSITION], sent[VELOCITY] + _earth_velocity(sent[POSITION]))
    )
    line_m = position_m - site_m
    unit = line_m / np.linalg.norm(line_m, axis=0)
    receding_m_s = (unit * velocity_m_s).sum(0)
    closing_m_s = (unit * (_earth_velocity(site_m) + over_ground_m_s)).sum(0)
    flight_rate = (receding_m_s - closing_m_s) / (SPEED_OF_LIGHT_M_S + receding_m_s)
    return site._to_local(line_m, time_s), sent[CLOCK], L1_HZ * (sent[CLOCK_RATE] * (1 - flight_rate) - flight_rate)


def to_polar(local_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Convert rows east, north, up to range (m), elevation and azimuth (degrees, clockwise from north)."""
    east, north, up = local_m
    elevation = np.arctan2(up, np.sqrt(east**2 + north**2))
    return np.linalg.norm(local_m, axis=0), np.degrees(elevation), np.degrees(np.arctan2(east, north)) % 360


def _earth_velocity(position_m: FloatArray) -> FloatArray:
    """Return the inertial velocity of a point that turns with the Earth."""
    x, y, _ = position_m
    return EARTH_RATE_RAD_S * np.array([-y, x, np.zeros_like(x)])
