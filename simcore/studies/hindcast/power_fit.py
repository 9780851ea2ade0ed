"""C/N0 against elevation, and each satellite's offset from it, fitted to a receiver's own readings."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.signals.codes import system_of
from simcore.signals.power import Power
from simcore.studies.hindcast.gain import SIGMAS_95, Estimate

KNOTS_DEG = (0.0, 5.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0, 60.0, 75.0, 90.0)
_STRETCH_S = 1200.0
"""Readings are averaged over this long, which is about as long as multipath keeps their errors alike."""
_LEAST_STRETCHES = 4
_WIDEST_DB = 1.5
"""A value is fixed only if half its interval is under this."""
_RANGE_ALONE = Power(0.0, {0.0: 0.0, 90.0: 0.0}, {}, {}, (), "")


@dataclass(frozen=True)
class PowerFit:
    """The values that the readings fix, in the terms of the scenario's power model."""

    cn0_dbhz: dict[float, Estimate] = field(default_factory=dict)
    """By elevation, for the mean GPS satellite with no range loss."""
    offset_db: dict[int, Estimate] = field(default_factory=dict)


def fit_power(
    prns: IntArray, time_s: FloatArray, cn0_dbhz: FloatArray, elevation_deg: FloatArray, range_m: FloatArray
) -> PowerFit:
    """Fit the pattern and the offsets together by least squares. The last three arguments are on (prn, time)."""
    level_dbhz = cn0_dbhz - _RANGE_ALONE.cn0_dbhz(prns[:, np.newaxis], 0.0, 90.0, range_m)
    row, column = np.nonzero(np.isfinite(level_dbhz) & (elevation_deg >= 0))
    stretches = np.column_stack([row, time_s[column] // _STRETCH_S]).astype(np.int64)
    distinct, stretch = np.unique(stretches, axis=0, return_inverse=True)

    def means(values: FloatArray) -> FloatArray:
        return np.bincount(stretch, values) / np.bincount(stretch)

    angles_deg, own = elevation_deg[row, column], prns[distinct[:, 0]]
    seen = np.unique(own)
    is_gps = np.array([system_of(prn) == "gps" for prn in seen.tolist()], float)
    knots_deg = [each for each in KNOTS_DEG if _stretches_near(each, angles_deg, stretch) >= _LEAST_STRETCHES]
    if len(knots_deg) < 2 or not is_gps.any():
        return PowerFit()
    pattern = [means(np.interp(angles_deg, knots_deg, one)) for one in np.eye(len(knots_deg))]
    design = np.column_stack([*pattern, own[:, np.newaxis] == seen])
    found = _solve(design, means(level_dbhz[row, column]), np.append(np.zeros(len(knots_deg)), is_gps))
    by_knot = {knot: each for knot, each in zip(knots_deg, found, strict=False) if each.known}
    by_prn = {prn: each for prn, each in zip(seen.tolist(), found[len(knots_deg) :], strict=True) if each.known}
    # Offsets mean nothing beside a pattern other than their own, nor does a pattern with many holes.
    return PowerFit(by_knot, by_prn) if len(by_knot) >= max(len(knots_deg) - 2, 4) else PowerFit()


def _stretches_near(knot_deg: float, elevation_deg: FloatArray, stretch: IntArray) -> int:
    weight = np.interp(elevation_deg, KNOTS_DEG, np.equal(KNOTS_DEG, knot_deg))
    return len(np.unique(stretch[weight > 0.5]))


def _solve(design: FloatArray, values: FloatArray, summing_to_zero: FloatArray) -> list[Estimate]:
    """Solve with one constraint, and return each unknown that has a narrow interval."""
    spare, whole = len(values) + 1 - design.shape[1], np.vstack([design, summing_to_zero])
    if spare < 10 or np.linalg.matrix_rank(whole) < design.shape[1]:
        return [Estimate()] * design.shape[1]
    solver = np.linalg.pinv(whole)[:, :-1]
    solution = solver @ values
    sigmas = np.sqrt(np.sum((values - design @ solution) ** 2) / spare * np.sum(solver**2, axis=1))
    pairs = zip(solution, sigmas, strict=True)
    return [Estimate.around(value, sigma) if SIGMAS_95 * sigma < _WIDEST_DB else Estimate() for value, sigma in pairs]
