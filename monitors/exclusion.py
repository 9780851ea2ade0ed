"""What to do about FDCC's detections: for how long to exclude a satellite, and whether to believe them.

FDCC is blind at the crossover itself and while the data bits differ, so its raw detections protect nothing. Arrays
have one entry per FDCC epoch on the last axis.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitors.inputs import as_flags, as_floats, count_samples
from monitors.result import BoolArray, FloatArray

_RATE_SIGMA_HZ_S = 0.35
"""Before the detections say otherwise: two satellites' Dopplers part by at most about 1 Hz/s."""
_CURVATURE_HZ_S2 = 1e-4
"""Allowed for in a projection; typical of a Doppler difference."""
_SIGMAS = 3.0
_FRAME_S = 36.0
"""A tone that is still there shows again within an LNAV frame and a subframe, unless it is near zero."""
_LOW_HZ = 2.0


def _latest(flags: BoolArray) -> NDArray[np.intp]:
    """The index of the latest flag so far, or -1."""
    return np.maximum.accumulate(np.where(flags, np.arange(flags.shape[-1]), -1), axis=-1)


def held(alert: ArrayLike, dt_s: float, hold_s: float) -> BoolArray:
    """An alert that stands from each flag until `hold_s` have passed without another."""
    latest = _latest(as_flags(alert))
    return (latest >= 0) & (np.arange(latest.shape[-1]) - latest <= count_samples(hold_s, dt_s))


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
    """Exclude a satellite only while its tone may be within `guard_hz` of zero, where smoothing lets the error through.

    A line is fitted to the frequencies detected in the `memory_s` up to the latest detection, and projected with its
    uncertainty, which grows while nothing is detected. The alert stands while the projection for the next two epochs
    can reach the guard band, and for `recovery_s` after. A tone unseen for `hold_s` is forgotten, and after
    one LNAV frame if it was last seen above 2 Hz with no clear trend: a slow one would have been seen again.
    """
    frequency = as_floats(frequency_hz)
    seen = as_flags(detected) & np.isfinite(frequency)
    if not seen.any():
        return seen
    latest = _latest(seen)
    now_s = dt_s * np.arange(seen.shape[-1])
    t, f = seen * now_s, np.where(seen, frequency, 0.0)
    oldest = (latest + 1 - max(round(memory_s / dt_s), 1)).clip(0)

    def remembered(values: FloatArray) -> FloatArray:
        running = np.concatenate([np.zeros((*seen.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)
        return np.take_along_axis(running, latest + 1, -1) - np.take_along_axis(running, oldest, -1)

    count = np.maximum(remembered(seen.astype(float)), 1)
    mean_s, mean_hz = remembered(t) / count, remembered(f) / count
    tt = np.maximum(remembered(t * t) - count * mean_s**2, 0) * (count > 1)
    tf = (remembered(t * f) - count * mean_s * mean_hz) * (count > 1)
    residual = remembered(f * f) - count * mean_hz**2 - tf**2 / np.maximum(tt, 1e-9)
    variance = np.maximum(residual / np.maximum(count - 2, 1), (resolution_hz / 2) ** 2)
    rate_variance = 1 / (tt / variance + _RATE_SIGMA_HZ_S**-2)
    rate = tf / variance * rate_variance

    lowest, highest = np.inf, -np.inf
    # An epoch's frequency is that of its middle; its alert stands until the next epoch ends.
    for ahead_s in (0.0, 2.5 * dt_s):
        age_s = now_s + ahead_s - mean_s
        doubt_hz = _SIGMAS * np.sqrt(variance / count + rate_variance * age_s**2) + _CURVATURE_HZ_S2 * age_s**2 / 2
        lowest = np.minimum(lowest, mean_hz + rate * age_s - doubt_hz)
        highest = np.maximum(highest, mean_hz + rate * age_s + doubt_hz)
    low = np.minimum(mean_hz, np.take_along_axis(f, latest, -1)) <= _LOW_HZ
    followed = held(seen, dt_s, hold_s) & (low | (rate**2 > _SIGMAS**2 * rate_variance) | held(seen, dt_s, _FRAME_S))
    return held(followed & (lowest <= guard_hz) & (highest >= -guard_hz), dt_s, recovery_s)


def shared_tones(detected: ArrayLike, frequency_hz: ArrayLike, tolerance_hz: float = 0.5) -> BoolArray:
    """The detections that another receiver, on the first axis, makes at the same time and frequency.

    Self-interference is common to a site's receivers, and multipath is not: the detections left over are local.
    """
    frequency = np.where(as_flags(detected), as_floats(frequency_hz), np.nan)
    return (np.abs(frequency[:, np.newaxis] - frequency) <= tolerance_hz * (1 + 1e-9)).sum(axis=1) >= 2
