"""A signal deformation monitor: whether several correlator taps still fit the shape of the correlation peak."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_floats, count_samples
from monitors.result import MonitorResult, compared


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
    """A chi-square of the smoothed taps, after removing what a change of power or of delay would explain.

    `taps` is (..., tap, time), in parts of the peak, and `tap_sigma` (..., time) is the noise of one of its values.
    `shape` and `slope` are the nominal peak and its derivative at each tap, and `correlation` is that of the taps'
    noise. `floor` is the sigma allowed in each tap for nominal deformation and multipath.
    """
    from scipy.special import chdtri

    from monitors.recursion import low_pass

    explained = np.stack([as_floats(shape), as_floats(slope)], axis=1)
    if len(explained) < 3:
        raise ValueError("a deformation monitor needs three taps or more: power and delay explain any two")
    rest = np.linalg.svd(explained)[0][:, 2:]
    variances, axes = np.linalg.eigh(rest.T @ as_floats(correlation) @ rest)
    residuals = (rest @ axes).T @ as_floats(taps)
    smoothed, age = low_pass(residuals, np.isnan(residuals), dt_s, tau_s, averaging=True)

    # The filter's noise gain: that of a running mean, and then decaying to the steady value.
    count, weight = np.maximum(age[..., 0, :], 1), dt_s / tau_s
    averaged, steady = np.minimum(count, np.ceil(count_samples(tau_s, dt_s))), weight / (2 - weight)
    gain = steady + (1 / averaged - steady) * (1 - weight) ** (2 * (count - averaged))
    noise = (as_floats(tap_sigma) ** 2 * gain)[..., np.newaxis, :] * variances[:, np.newaxis]
    statistic = (smoothed**2 / (noise + floor**2)).sum(axis=-2)
    return compared(
        np.where(count >= count_samples(settle_s, dt_s), statistic, np.nan), float(chdtri(len(variances), p_fd))
    )
