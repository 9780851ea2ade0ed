"""The broadcast orbit and clock model of IS-GPS-200, which almanacs share."""

from collections.abc import Sequence
from itertools import chain
from operator import le
from typing import NamedTuple

import numpy as np

from orbits.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S, WEEK_S, FloatArray, IntArray


class Kepler(NamedTuple):
    """One ephemeris or almanac entry, in metres, seconds and radians, under the specification's names."""

    epoch_s: float  # toe, counted from the constellation's start
    toe: float  # the same moment as seconds of its week
    sqrt_a: float
    e: float
    i0: float
    node0: float
    perigee: float
    m0: float
    node_rate: float = 0.0
    delta_n: float = 0.0
    i_rate: float = 0.0
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0
    toc_less_toe: float = 0.0
    af0: float = 0.0
    af1: float = 0.0
    af2: float = 0.0
    tgd: float = 0.0

    def fault(self) -> str | None:
        """Return why these cannot be the elements of a navigation satellite, or None if they can."""
        if all(map(le, _LOWEST, self)) and all(map(le, self, _HIGHEST)):
            return None
        for value, (name, low, high) in zip(self, _LIMITS, strict=True):
            if not low <= value <= high:
                return f"{name} is {value:g}, outside {low:g} to {high:g}"
        return None


# What the navigation message can carry, for each field of Kepler in turn.
_LIMITS = (
    ("the epoch", -np.inf, np.inf),
    ("the time of applicability", 0.0, WEEK_S),
    ("the square root of the semi-major axis", 4000.0, 8192.0),
    ("the eccentricity", 0.0, 0.5),
    ("the inclination in radians", -3.2, 3.2),
    *((f"the {name} in radians", -6.3, 6.3) for name in ("node's longitude", "argument of perigee", "mean anomaly")),
    *((name, -3e-6, 3e-6) for name in ("the rate of right ascension", "delta n", "IDOT")),
    *((name, -1e-4, 1e-4) for name in ("Cuc", "Cus")),
    *((name, -1100.0, 1100.0) for name in ("Crc", "Crs")),
    *((name, -1e-4, 1e-4) for name in ("Cic", "Cis")),
    ("toc less toe in seconds", -7200.0, 7200.0),
    ("af0", -0.1, 0.1),
    ("af1", -1e-8, 1e-8),
    ("af2", -1e-14, 1e-14),
    ("TGD", -1e-6, 1e-6),
)
_, _LOWEST, _HIGHEST = zip(*_LIMITS, strict=True)


class KeplerPieces:
    """Many sets of elements, so that each time can take its own in one pass."""

    def __init__(self, elements: Sequence[Kepler]) -> None:
        self._table = np.fromiter(chain.from_iterable(elements), float).reshape(len(elements), -1).T.copy()

    def elements(self, index: int) -> Kepler:
        """Return one of the sets of elements."""
        return Kepler(*self._table[:, index].tolist())

    def state(self, index: IntArray, time_s: FloatArray) -> FloatArray:
        """Return the rows of `Orbit.state`, each time from the elements that `index` names for it."""
        return compute_state(Kepler(*(self._table[:, 0] if self._table.shape[1] == 1 else self.take(index))), time_s)

    def take(self, index: IntArray) -> FloatArray:
        """Return the sets of elements that `index` names, on (element, set)."""
        return self._table.take(index, axis=1)


def compute_state(k: Kepler, time_s: FloatArray) -> FloatArray:
    """Return the rows of `Orbit.state`, by IS-GPS-200 Table 20-IV and 20.3.3.3.3, with exact derivatives.

    Each element is one number, or an array with a value for each time.
    """
    age = time_s - k.epoch_s
    a = k.sqrt_a**2
    motion = np.sqrt(EARTH_GM_M3_S2) / (a * k.sqrt_a) + k.delta_n
    sin_e, cos_e = _eccentric_anomaly(k.m0 + motion * age, k.e)
    shrink, root = 1 - k.e * cos_e, np.sqrt(1 - k.e**2)
    anomaly_rate = motion / shrink
    phi, phi_rate = np.arctan2(root * sin_e, cos_e - k.e) + k.perigee, anomaly_rate * root / shrink
    sin2, cos2 = np.sin(2 * phi), np.cos(2 * phi)

    u = phi + k.cus * sin2 + k.cuc * cos2
    r = a * shrink + k.crs * sin2 + k.crc * cos2
    i = k.i0 + k.i_rate * age + k.cis * sin2 + k.cic * cos2
    u_rate = phi_rate * (1 + 2 * (k.cus * cos2 - k.cuc * sin2))
    r_rate = a * k.e * sin_e * anomaly_rate + 2 * phi_rate * (k.crs * cos2 - k.crc * sin2)
    i_rate = k.i_rate + 2 * phi_rate * (k.cis * cos2 - k.cic * sin2)
    node_rate = k.node_rate - EARTH_RATE_RAD_S
    node = k.node0 + node_rate * age - EARTH_RATE_RAD_S * k.toe

    sin_u, cos_u, sin_i, cos_i, sin_n, cos_n = (f(angle) for angle in (u, i, node) for f in (np.sin, np.cos))
    p, q = r * cos_u, r * sin_u
    p_rate, q_rate = r_rate * cos_u - q * u_rate, r_rate * sin_u + p * u_rate
    flat, flat_rate = q * cos_i, q_rate * cos_i - q * sin_i * i_rate
    x, y, z = p * cos_n - flat * sin_n, p * sin_n + flat * cos_n, q * sin_i
    x_rate = p_rate * cos_n - flat_rate * sin_n - y * node_rate
    y_rate = p_rate * sin_n + flat_rate * cos_n + x * node_rate
    z_rate = q_rate * sin_i + flat * i_rate

    clock_age = age - k.toc_less_toe
    relativity = -2 * np.sqrt(EARTH_GM_M3_S2) / SPEED_OF_LIGHT_M_S**2 * k.e * k.sqrt_a
    clock = k.af0 + clock_age * (k.af1 + clock_age * k.af2) + relativity * sin_e - k.tgd
    clock_rate = k.af1 + 2 * clock_age * k.af2 + relativity * cos_e * anomaly_rate
    return np.array([x, y, z, clock, x_rate, y_rate, z_rate, clock_rate])


def _eccentric_anomaly(mean: FloatArray, e: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """Solve Kepler's equation by Newton's method, and return the eccentric anomaly's sine and cosine."""
    anomaly = mean
    for _ in range(12):
        sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
        step = (mean - anomaly + e * sin_e) / (1 - e * cos_e)
        if not (np.abs(step) > 1e-8).any():
            break
        anomaly = anomaly + step
    return sin_e + cos_e * step, cos_e - sin_e * step
