"""Pseudorange corrections, and the B-values that compare them between receivers.

Arrays are (receiver, satellite, time), with NaN where a receiver lacks a satellite.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_floats
from monitors.result import BoolArray, FloatArray, MonitorResult, compared

# a0 (m), a1 (m), el0 (degrees) and a2 (m) of each ground accuracy designator: ICAO Annex 10, Table B-74.
_ACCURACY = {"A": (0.50, 1.65, 14.3, 0.08), "B": (0.16, 1.07, 15.5, 0.08), "C": (0.15, 0.84, 15.5, 0.04)}


def _mean(values: FloatArray, axis: int) -> FloatArray:
    count = np.isfinite(values).sum(axis)
    return np.where(count > 0, np.nansum(values, axis) / np.maximum(count, 1), np.nan)


def _common(present: BoolArray) -> BoolArray:
    """The satellites that every working receiver has."""
    return np.asarray((present | ~present.any(axis=1, keepdims=True)).all(axis=0) & present.any(axis=0))


def pseudorange_corrections(pseudorange_m: ArrayLike, range_m: ArrayLike = 0.0) -> FloatArray:
    """Range less pseudorange, with each receiver's clock removed as its mean over the common satellites.

    `range_m` includes the satellite's clock. A satellite is common when every working receiver has it. With fewer than
    two the clock cannot be told from an error, and the result is NaN.
    """
    raw = as_floats(range_m) - as_floats(pseudorange_m)
    common = _common(np.isfinite(raw))
    common &= common.sum(axis=0) >= 2
    return raw - _mean(np.where(common, raw, np.nan), axis=1)[:, np.newaxis]


def broadcast_correction(corrections_m: ArrayLike) -> FloatArray:
    """The mean over the receivers that have each satellite."""
    return _mean(as_floats(corrections_m), axis=0)


def ground_sigma_m(designator: str, elevation_deg: ArrayLike, receivers: ArrayLike) -> FloatArray:
    """Sigma of the broadcast correction allowed to a ground accuracy designator, "A", "B" or "C"."""
    if designator not in _ACCURACY:
        raise ValueError(f"the ground accuracy designator is A, B or C, not {designator!r}")
    a0, a1, decay_deg, a2 = _ACCURACY[designator]
    elevation = as_floats(elevation_deg)
    single = a0 + a1 * np.exp(-elevation / decay_deg)
    if designator == "C":
        single = np.where(elevation <= 35, 0.24, single)
    return np.sqrt(single**2 / as_floats(receivers) + a2**2)


def b_value_threshold_m(k: float, ground_sigma_m: ArrayLike, receivers: ArrayLike) -> FloatArray:
    """Belzer and van Graas (2023), Eq. 22. NaN with fewer than two receivers."""
    others = as_floats(receivers) - 1
    return k * as_floats(ground_sigma_m) / np.sqrt(np.where(others > 0, others, np.nan))


def _b(corrections_m: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Eq. 5, and the number of receivers; both are NaN with fewer than two."""
    corrections = as_floats(corrections_m)
    count = np.isfinite(corrections).sum(axis=0)
    receivers = np.where(count > 1, count, np.nan)
    return (corrections - broadcast_correction(corrections)) / (receivers - 1), receivers


def b_values(
    corrections_m: ArrayLike, *, k: float = 5.0, sigma_m: ArrayLike | str = 0.2, elevation_deg: ArrayLike | None = None
) -> MonitorResult:
    """The broadcast correction less the mean of the other receivers' (Eq. 5): for two, half their difference.

    `sigma_m` is that of the broadcast correction, or a ground accuracy designator, which needs `elevation_deg`.
    """
    statistic, receivers = _b(corrections_m)
    if isinstance(sigma_m, str):
        if elevation_deg is None:
            raise ValueError("a ground accuracy designator needs the satellites' elevations")
        sigma_m = ground_sigma_m(sigma_m, elevation_deg, receivers)
    return compared(statistic, b_value_threshold_m(k, sigma_m, receivers))


def unsmoothed_b_values(
    corrections_m: ArrayLike, code_sigma_m: ArrayLike, *, k: float = 5.0, clock_removed: bool = True
) -> MonitorResult:
    """B-values of unsmoothed corrections, against `k` times the sigma that each receiver's code noise gives them.

    Removing the clock brings in a share of the other satellites' noise, which matters beside a strong satellite's own.
    """
    corrections = as_floats(corrections_m)
    present = np.isfinite(corrections)
    variance = np.where(present, as_floats(code_sigma_m) ** 2, 0.0)
    if clock_removed:
        common = _common(present)
        count = np.maximum(common.sum(axis=0), 1)
        of_clock = (variance * common).sum(axis=1, keepdims=True) / count**2
        variance = np.where(present, variance * (1 - 2 * common / count) + of_clock, 0.0)
    statistic, receivers = _b(corrections)
    of_others = (variance.sum(axis=0) - variance) / (receivers - 1) ** 2
    return compared(statistic, np.where(present, k * np.sqrt(variance + of_others) / receivers, np.nan))
