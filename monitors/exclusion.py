"""Exclusion policies, which decide whether to believe FDCC's detections and how long to exclude a satellite.

FDCC is blind at the crossover itself and while the data bits differ, so its raw detections protect nothing. Arrays
have one entry per FDCC epoch on the last axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitors.inputs import as_flags, as_floats, count_samples
from monitors.result import BoolArray, FloatArray

_RATE_SIGMA_HZ_S = 0.35
"""The prior sigma of a tone's sweep rate: two satellites' Dopplers part by at most about 1 Hz/s."""
_CURVATURE_HZ_S2 = 1e-4
"""A projection allows for this curvature, which is typical of a Doppler difference."""
_SIGMAS = 3.0
_FRAME_S = 36.0
"""A tone that is still there shows again within an LNAV frame and a subframe, unless it is near zero."""
_LOW_HZ = 2.0


def _index_latest(flags: BoolArray) -> NDArray[np.intp]:
    """Return the index of the latest flag so far, or -1 before the first."""
    return np.maximum.accumulate(np.where(flags, np.arange(flags.shape[-1]), -1), axis=-1)


def held(alert: ArrayLike, dt_s: float, hold_s: float) -> BoolArray:
    """Latch an alert, so that it stands from each flag until `hold_s` have passed without another.

    Args:
        alert: Flags on (..., time).
        dt_s: The interval between them.
        hold_s: How long a flag stands. The sample exactly this long after it is still flagged.

    Returns:
        The latched flags, in the same shape.

    >>> held([0, 1, 0, 0, 0, 0], dt_s=0.1, hold_s=0.3).astype(int)
    array([0, 1, 1, 1, 1, 0])
    """
    flags, count = as_flags(alert), count_samples(hold_s, dt_s)
    if not count >= 0:
        return np.zeros(flags.shape, bool)
    # Each pass doubles the samples that a flag covers, and goes through memory many flags at a time.
    latched, covered, wanted = (
        flags.copy(),
        1,
        int(min(count + 1, flags.shape[-1])) if count >= 1 and flags.any() else 0,
    )
    while covered < wanted:
        step = min(covered, wanted - covered)
        latched[..., step:] = latched[..., step:] | latched[..., :-step]
        covered += step
    return latched


def projected_exclusion(
    detected: ArrayLike,
    frequency_hz: ArrayLike,
    dt_s: float,
    *,
    resolution_hz: float = 0.5,
    guard_hz: float = 0.5,
    memory_s: float = 90.0,
    hold_s: float = 300.0,
    recovery_s: float = 30.0,
) -> BoolArray:
    """Exclude a satellite only while its tone may be near 0 Hz, where smoothing lets the error through.

    A line is fitted to the detected frequencies, and projected with three sigmas of its uncertainty, which grows while
    nothing is detected. The alert stands while the projection for the next two epochs can reach the guard band. A tone
    last seen above 2 Hz with no clear trend is forgotten after 36 s, since a slow one would have been seen again.

    Args:
        detected: FDCC's detections, on (..., epoch). One with no frequency is ignored.
        frequency_hz: The frequency of each detection, in the same shape.
        dt_s: The interval between epochs.
        resolution_hz: The spacing of FDCC's bins. A frequency's sigma is taken as at least half of it.
        guard_hz: The half-width of the band around 0 Hz in which the satellite is excluded.
        memory_s: How far back from the latest detection the line is fitted.
        hold_s: How long an unseen tone is followed.
        recovery_s: How long the alert stands after the tone has left the guard band.

    Returns:
        True where the satellite is excluded, on (..., epoch).

    This tone sweeps through zero at 200 s, and is not detected within 20 s of that:

    >>> import numpy as np
    >>> time_s = np.arange(0, 400, 2)
    >>> tone_hz = 0.05 * abs(time_s - 200)
    >>> time_s[projected_exclusion(tone_hz > 1, tone_hz, dt_s=2.0)][[0, -1]]
    array([178, 262])
    """
    frequency = as_floats(frequency_hz)
    seen = as_flags(detected) & np.isfinite(frequency)
    if not seen.any():
        return seen
    frequency, latest = np.where(seen, frequency, 0.0), _index_latest(seen)
    trend = _fit_trend(seen, frequency, latest, dt_s, memory_s, resolution_hz)
    low = np.minimum(trend.mean_hz, np.take_along_axis(frequency, latest, -1)) <= _LOW_HZ
    sweeping = trend.rate_hz_s**2 > _SIGMAS**2 * trend.rate_variance
    age = np.where(latest >= 0, np.arange(seen.shape[-1]) - latest, np.nan)
    followed = (age <= count_samples(hold_s, dt_s)) & (low | sweeping | (age <= count_samples(_FRAME_S, dt_s)))
    return held(followed & _may_reach_guard_band(trend, dt_s, guard_hz), dt_s, recovery_s)


class _Trend(NamedTuple):
    """At each epoch, the line through the remembered detections: a point, a slope and the variance of each."""

    mean_s: FloatArray
    mean_hz: FloatArray
    mean_variance: FloatArray
    rate_hz_s: FloatArray
    rate_variance: FloatArray


def _fit_trend(
    seen: BoolArray, frequency: FloatArray, latest: NDArray[np.intp], dt_s: float, memory_s: float, resolution_hz: float
) -> _Trend:
    """Fit frequency against time by least squares, with a Gaussian prior on the slope. Unseen epochs hold 0 Hz."""
    time_s = np.where(seen, dt_s * np.arange(seen.shape[-1]), 0.0)
    oldest = np.maximum(latest + 1 - max(round(memory_s / dt_s), 1), 0)
    terms = np.array([seen, time_s, frequency, time_s**2, time_s * frequency, frequency**2])
    running = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, out=running[..., 1:])
    row = np.arange(0, running[0].size, running.shape[-1]).reshape(*seen.shape[:-1], 1)
    running = running.reshape(len(terms), -1)
    count, sum_s, sum_hz, sum_s2, sum_s_hz, sum_hz2 = running.take(row + latest + 1, 1) - running.take(row + oldest, 1)

    count = np.maximum(count, 1)
    mean_s, mean_hz = sum_s / count, sum_hz / count
    time_squares = np.where(count > 1, np.maximum(sum_s2 - count * mean_s**2, 0), 0.0)
    products = np.where(count > 1, sum_s_hz - count * mean_s * mean_hz, 0.0)
    residual = sum_hz2 - count * mean_hz**2 - products**2 / np.maximum(time_squares, 1e-9)
    variance = np.maximum(residual / np.maximum(count - 2, 1), (resolution_hz / 2) ** 2)
    rate_variance = 1 / (time_squares / variance + _RATE_SIGMA_HZ_S**-2)
    return _Trend(mean_s, mean_hz, variance / count, products / variance * rate_variance, rate_variance)


def _may_reach_guard_band(trend: _Trend, dt_s: float, guard_hz: float) -> BoolArray:
    """Return whether the projected frequency, with its uncertainty, can come within `guard_hz` of zero."""
    reaches_down = reaches_up = np.zeros(trend.mean_s.shape, bool)
    # An epoch's frequency is that of its middle; its alert stands until the next epoch ends.
    for ahead_s in (0.0, 2.5 * dt_s):
        age_s = dt_s * np.arange(trend.mean_s.shape[-1]) + ahead_s - trend.mean_s
        sigma_hz = np.sqrt(trend.mean_variance + trend.rate_variance * age_s**2)
        centre_hz = trend.mean_hz + trend.rate_hz_s * age_s
        margin_hz = _SIGMAS * sigma_hz + _CURVATURE_HZ_S2 * age_s**2 / 2
        reaches_down = reaches_down | (centre_hz - margin_hz <= guard_hz)
        reaches_up = reaches_up | (centre_hz + margin_hz >= -guard_hz)
    return reaches_down & reaches_up


def shared_tones(detected: ArrayLike, frequency_hz: ArrayLike, tolerance_hz: float = 0.5) -> BoolArray:
    """Keep the detections that another receiver makes at the same time and frequency.

    Self-interference is common to a site's receivers and multipath is not, so the detections left over are local.

    Args:
        detected: FDCC's detections, on (receiver, ..., epoch).
        frequency_hz: The frequency of each detection, in the same shape.
        tolerance_hz: The largest difference between two frequencies that count as the same.

    Returns:
        True at the shared detections, on (receiver, ..., epoch).

    >>> shared_tones([[True, True], [True, True]], [[3.0, 3.0], [3.5, 9.0]])[0]
    array([ True, False])
    """
    frequency = np.where(as_flags(detected), as_floats(frequency_hz), np.nan)
    sharing = np.zeros(frequency.shape, int)
    for other in frequency:
        sharing += np.abs(frequency - other) <= tolerance_hz * (1 + 1e-9)
    return sharing >= 2
