"""Pseudorange corrections, and the B-values that compare them between receivers.

Arrays are (receiver, satellite, time), with NaN where a receiver lacks a satellite.
"""

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_floats
from monitors.result import BoolArray, FloatArray, MonitorResult, compared

# a0 (m), a1 (m), el0 (degrees) and a2 (m) of each ground accuracy designator: ICAO Annex 10, Table B-74.
_ACCURACY = {"A": (0.50, 1.65, 14.3, 0.08), "B": (0.16, 1.07, 15.5, 0.08), "C": (0.15, 0.84, 15.5, 0.04)}


def _mean_of_present(values: FloatArray, axis: int) -> FloatArray:
    """Return the mean of the values that are not NaN, or NaN, with no warning, if there is none."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(present, values, 0.0).sum(axis) / present.sum(axis, float))


def _find_common(present: BoolArray) -> BoolArray:
    """Return, on (satellite, time), the satellites that every working receiver has."""
    return np.asarray((present | ~present.any(axis=1, keepdims=True)).all(axis=0) & present.any(axis=0))


def pseudorange_corrections(pseudorange_m: ArrayLike, range_m: ArrayLike = 0.0) -> FloatArray:
    """Return each receiver's corrections: range less pseudorange, with its clock removed.

    The clock is taken as the mean over the common satellites, which are those that every working receiver has.

    Args:
        pseudorange_m: Smoothed or raw pseudoranges, on (receiver, satellite, time), with NaN where there is none.
        range_m: The predicted ranges, with the satellite's clock included. They broadcast against `pseudorange_m`.

    Returns:
        Corrections in metres, on (receiver, satellite, time). With fewer than two common satellites the clock cannot
        be told from an error, and they are NaN.

    >>> pseudorange_corrections([[[101.0], [203.0]]], range_m=[[100.0], [200.0]]).ravel()
    array([ 1., -1.])
    """
    raw = as_floats(range_m) - as_floats(pseudorange_m)
    common = _find_common(np.isfinite(raw))
    common &= common.sum(axis=0) >= 2
    return raw - _mean_of_present(np.where(common, raw, np.nan), axis=1)[:, np.newaxis]


def broadcast_correction(corrections_m: ArrayLike) -> FloatArray:
    """Return the correction that a station broadcasts: the mean over the receivers that have each satellite.

    Args:
        corrections_m: Each receiver's corrections, on (receiver, satellite, time), with NaN where it has none.

    Returns:
        The correction in metres, on (satellite, time). It is NaN where no receiver has the satellite.

    >>> broadcast_correction([[[1.0, 1.0]], [[2.0, float("nan")]]])
    array([[1.5, 1. ]])
    """
    return _mean_of_present(as_floats(corrections_m), axis=0)


def ground_sigma_m(designator: str, elevation_deg: ArrayLike, receivers: ArrayLike) -> FloatArray:
    """Return the sigma allowed to a broadcast correction (ICAO Annex 10, Table B-74).

    It is sqrt((a0 + a1 exp(-elevation / el0))^2 / receivers + a2^2), with the designator's constants.

    Args:
        designator: The ground accuracy designator: "A", "B" or "C".
        elevation_deg: The satellite's elevation, of any shape.
        receivers: The number of reference receivers that are averaged. It broadcasts against `elevation_deg`.

    Returns:
        The sigma in metres, in the shape that the two broadcast to.

    >>> ground_sigma_m("C", [10, 90], receivers=4).round(3)
    array([0.126, 0.086])
    """
    if designator not in _ACCURACY:
        raise ValueError(f"the ground accuracy designator is A, B or C, not {designator!r}")
    a0, a1, decay_deg, a2 = _ACCURACY[designator]
    elevation = as_floats(elevation_deg)
    single = a0 + a1 * np.exp(-elevation / decay_deg)
    if designator == "C":
        single = np.where(elevation <= 35, 0.24, single)
    return np.sqrt(single**2 / as_floats(receivers) + a2**2)


def b_value_threshold_m(k: float, ground_sigma_m: ArrayLike, receivers: ArrayLike) -> FloatArray:
    """Return the B-value threshold (Belzer and van Graas 2023, Eq. 22), or NaN with fewer than two receivers."""
    others = as_floats(receivers) - 1
    return k * as_floats(ground_sigma_m) / np.sqrt(np.where(others > 0, others, np.nan))


def _compute_b_values(corrections_m: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return the B-values (Eq. 5) and the number of receivers. Both are NaN with fewer than two."""
    corrections = as_floats(corrections_m)
    count = np.isfinite(corrections).sum(axis=0)
    receivers = np.where(count > 1, count, np.nan)
    return (corrections - broadcast_correction(corrections)) / (receivers - 1), receivers


def b_values(
    corrections_m: ArrayLike, *, k: float = 5.0, sigma_m: ArrayLike | str = 0.2, elevation_deg: ArrayLike | None = None
) -> MonitorResult:
    """Check the receivers against each other by their B-values (Belzer and van Graas 2023, Eq. 5 and 22).

    A receiver's B-value is the broadcast correction less the mean of the other receivers' corrections. With two
    receivers that is half their difference. With M, the threshold is k sigma / sqrt(M - 1).

    Args:
        corrections_m: The result of `pseudorange_corrections`, on (receiver, satellite, time).
        k: The threshold's multiple of the B-value's sigma.
        sigma_m: The sigma of the broadcast correction, which broadcasts against (satellite, time), or a ground
            accuracy designator: "A", "B" or "C".
        elevation_deg: The elevations on (satellite, time), which only a designator needs.

    Returns:
        A `MonitorResult` in metres, on (receiver, satellite, time). It is NaN with fewer than two receivers.

    >>> result = b_values([[[3.0]], [[0.0]]])
    >>> print(result.statistic.ravel(), result.threshold.ravel(), result.alert.ravel())
    [ 1.5 -1.5] [1.] [ True  True]
    """
    statistic, receivers = _compute_b_values(corrections_m)
    if isinstance(sigma_m, str):
        if elevation_deg is None:
            raise ValueError("a ground accuracy designator needs the satellites' elevations")
        sigma_m = ground_sigma_m(sigma_m, elevation_deg, receivers)
    return compared(statistic, b_value_threshold_m(k, sigma_m, receivers))


def unsmoothed_b_values(
    corrections_m: ArrayLike, code_sigma_m: ArrayLike, *, k: float = 5.0, clock_removed: bool = True
) -> MonitorResult:
    """Check the B-values of unsmoothed corrections against the sigma that code noise gives them.

    Args:
        corrections_m: The result of `pseudorange_corrections` for raw code, on (receiver, satellite, time).
        code_sigma_m: The sigma of one code measurement. It broadcasts against `corrections_m`.
        k: The threshold's multiple of the B-value's sigma.
        clock_removed: Whether the receivers' clocks were removed. That brings in a share of the other satellites'
            noise, which matters beside a strong satellite's own.

    Returns:
        A `MonitorResult` in metres, on (receiver, satellite, time), with a threshold for each receiver.

    >>> result = unsmoothed_b_values([[[3.0]], [[0.0]]], [[[0.3]], [[0.4]]], clock_removed=False)
    >>> print(result.statistic.ravel(), result.threshold.ravel())
    [ 1.5 -1.5] [1.25 1.25]
    """
    corrections = as_floats(corrections_m)
    present = np.isfinite(corrections)
    variance = np.where(present, as_floats(code_sigma_m) ** 2, 0.0)
    if clock_removed:
        common = _find_common(present)
        count = np.maximum(common.sum(axis=0), 1)
        of_clock = (variance * common).sum(axis=1, keepdims=True) / count**2
        variance = np.where(present, variance * (1 - 2 * common / count) + of_clock, 0.0)
    statistic, receivers = _compute_b_values(corrections)
    of_others = (variance.sum(axis=0) - variance) / (receivers - 1) ** 2
    return compared(statistic, np.where(present, k * np.sqrt(variance + of_others) / receivers, np.nan))
