"""A signal deformation monitor: whether several correlator taps still fit the shape of the correlation peak."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_floats, count_samples
from monitors.result import FloatArray, MonitorResult, compared


def signal_deformation(
    taps: ArrayLike,
    tap_sigma: ArrayLike,
    dt_s: float,
    *,
    shape: ArrayLike,
    slope: ArrayLike,
    correlation: ArrayLike,
    tau_s: float = 30.0,
    floor: float = 0.001,
    p_fd: float = 1e-7,
    settle_s: float = 0.0,
) -> MonitorResult:
    """Run a signal deformation monitor: a chi-square test of whether the taps fit the nominal correlation peak.

    What a change of power or of delay would explain is removed, and the rest is smoothed. That leaves two degrees of
    freedom fewer than there are taps.

    Args:
        taps: The outputs of three or more correlator taps, as fractions of the peak, on (..., tap, time).
        tap_sigma: The noise of one tap's output, in the same unit, on (..., time) or as one number.
        dt_s: The interval between samples.
        shape: The nominal peak at each tap, on (tap,).
        slope: The peak's derivative with delay at each tap, on (tap,), in any unit.
        correlation: The correlation matrix of the taps' noise, on (tap, tap).
        tau_s: The time constant of the smoothing.
        floor: The sigma allowed in each tap for nominal deformation and multipath, as a fraction of the peak.
        p_fd: The probability of a false detection in one test.
        settle_s: How long the filter must have run before it gives a statistic.

    Returns:
        A `MonitorResult` on (..., time), whose statistic is the chi-square.

    >>> import numpy as np
    >>> chips = np.array([-0.2, -0.1, 0.1, 0.2])
    >>> peak = dict(shape=1 - abs(chips), slope=-np.sign(chips), correlation=np.eye(4))
    >>> taps = np.transpose([[0.8, 0.9, 0.9, 0.8], [0.8, 0.9, 0.9, 0.6]])  # nominal, and then deformed
    >>> signal_deformation(taps, 0.01, dt_s=1.0, **peak).alert
    array([False,  True])
    """
    from scipy.special import chdtri

    from monitors.recursion import low_pass

    residual_axes, variances = _find_residual_axes(*(as_floats(each).tobytes() for each in (shape, slope, correlation)))
    residuals = residual_axes @ as_floats(taps)
    smoothed, age = low_pass(residuals, np.isnan(residuals), dt_s, tau_s, averaging=True)
    count = np.maximum(age[..., 0, :], 1)
    noise = (as_floats(tap_sigma) ** 2 * _noise_gain(count, dt_s, tau_s))[..., np.newaxis, :] * variances[:, np.newaxis]
    statistic = (smoothed**2 / (noise + floor**2)).sum(axis=-2)
    settled = count >= count_samples(settle_s, dt_s)
    return compared(np.where(settled, statistic, np.nan), float(chdtri(len(variances), p_fd)))


@lru_cache(maxsize=256)
def _find_residual_axes(*peak: bytes) -> tuple[FloatArray, FloatArray]:
    """Return the uncorrelated combinations of taps that neither power nor delay moves, and their noise variances.

    The `peak` is its shape, slope and correlation, as the bytes of their arrays, by which the answer is remembered.
    """
    shape, slope, correlation = map(np.frombuffer, peak)
    if len(shape) < 3:
        raise ValueError("a deformation monitor needs three taps or more: power and delay explain any two")
    rest = np.linalg.svd(np.stack([shape, slope], axis=1))[0][:, 2:]
    variances, axes = np.linalg.eigh(rest.T @ correlation.reshape(len(shape), len(shape)) @ rest)
    return (rest @ axes).T, variances


def _noise_gain(count: np.ndarray, dt_s: float, tau_s: float) -> FloatArray:
    """Return the filter's variance gain after `count` samples: a running mean's, decaying to the steady value."""
    weight = dt_s / tau_s
    averaged, steady = np.minimum(count, np.ceil(count_samples(tau_s, dt_s))), weight / (2 - weight)
    return steady + (1 / averaged - steady) * np.exp(2 * math.log(max(1 - weight, 1e-300)) * (count - averaged))
