"""Broadcast elements fitted to orbits of any source, as the control segment fits its own."""

from __future__ import annotations

import math

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S, Constellation
from orbits.constants import FloatArray
from orbits.kepler import Kepler, KeplerPieces
from simcore.signals.elements import osculating_elements
from simcore.signals.lnav import LARGEST

# Each element that is fitted, and a change of it that moves the satellite by about a metre. `e` and `perigee` stand
# for the two parts of the eccentricity vector, and `m0` for the mean argument of latitude: all stay defined at e = 0.
_METRE = {"sqrt_a": 1e-4, "crc": 1.0, "crs": 1.0}
_METRE |= dict.fromkeys(("e", "perigee", "m0", "i0", "node0", "cuc", "cus", "cic", "cis"), 4e-8)
_METRE |= dict.fromkeys(("node_rate", "delta_n", "i_rate"), 1e-11)
# The elements that have a limit in the message all begin at zero.
_MOST_CHANGE = np.array([LARGEST.get(name, np.inf) / metre for name, metre in _METRE.items()])
_DAMPING = 1e-3
_GOOD_M = 1e-3


def fit_ephemeris(
    constellation: Constellation, prn: int, epoch_s: float, time_s: FloatArray
) -> tuple[Kepler, float] | None:
    """Fit elements for `epoch_s` to the orbit and clock over `time_s`, and give their largest error in metres."""
    position_m, _, clock_s, _ = constellation.state(prn, time_s)
    known = np.isfinite(clock_s)
    first = osculating_elements(constellation, prn, epoch_s) if known.sum() > 1 else None
    if first is None:
        return None
    time_s, position_m, clock_s = time_s[known], position_m[known].T, clock_s[known]

    elements = _fit_orbit(first, time_s, position_m)._replace(af0=0.0, af1=0.0)
    af1, af0 = np.polyfit(time_s - epoch_s, clock_s - _state(elements, time_s)[3], 1).tolist()
    elements = elements._replace(af0=af0, af1=min(max(af1, -LARGEST["af1"]), LARGEST["af1"]))
    state = _state(elements, time_s)
    error_m = np.linalg.norm(state[:3] - position_m, axis=0) + SPEED_OF_LIGHT_M_S * np.abs(state[3] - clock_s)
    return elements, float(error_m.max())


def _fit_orbit(first: Kepler, time_s: FloatArray, position_m: FloatArray) -> Kepler:
    """Return the elements near `first` that best follow these positions, which are on (xyz, time)."""
    from scipy.optimize import approx_fprime, least_squares

    def misfit_m(changes: FloatArray) -> FloatArray:
        # The damping settles the elements that a short arc cannot tell apart.
        return np.append(_state(_apply_changes(first, changes), time_s)[:3] - position_m, _DAMPING * changes)

    changes = np.zeros(len(_METRE))
    if np.abs(misfit_m(changes)).max() >= _GOOD_M:
        # Slopes are taken over a metre, since SciPy's own step would be lost in the rounding of a position.
        changes = least_squares(
            misfit_m,
            changes,
            lambda at: approx_fprime(at, misfit_m, 1.0),
            bounds=(-_MOST_CHANGE, _MOST_CHANGE),
            x_scale=1e5,
            ftol=1e-3,
        ).x
    return _apply_changes(first, changes)


def _state(elements: Kepler, time_s: FloatArray) -> FloatArray:
    """Return the rows of `Orbit.state` that these elements give."""
    return KeplerPieces([elements]).state(np.zeros(len(time_s), np.int64), time_s)


def _apply_changes(elements: Kepler, changes: FloatArray) -> Kepler:
    """Return the elements moved by `changes`, which are in the order and the units of `_METRE`."""
    by = {name: metre * float(change) for (name, metre), change in zip(_METRE.items(), changes, strict=True)}
    x = elements.e * math.cos(elements.perigee) + by.pop("e")
    y = elements.e * math.sin(elements.perigee) + by.pop("perigee")
    perigee = math.atan2(y, x)
    m0 = math.remainder(elements.m0 + elements.perigee + by.pop("m0") - perigee, math.tau)
    others = {name: getattr(elements, name) + change for name, change in by.items()}
    others["node0"] = math.remainder(others["node0"], math.tau)
    return elements._replace(e=math.hypot(x, y), perigee=perigee, m0=m0, **others)
