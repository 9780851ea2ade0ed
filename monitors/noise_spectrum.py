"""The shape of the noise in recorded code, estimated so that a tone does not count as noise."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monitors.result import BoolArray, FloatArray

DOF_PER_BIN = 0.55
"""What each Hann-windowed bin adds to a median's degrees of freedom: 2, times the median's efficiency of 0.48, less
the bins' overlap."""
_MOST_SEGMENTS = 200
_EPOCHS_PER_SEGMENT = (4, 2, 1)
_LEAST_EXCESS = 0.3


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    power: FloatArray
    """Relative, at equal steps from 0 Hz to half the rate."""
    dof: FloatArray
    """Of each of those estimates."""


def estimate_noise_spectra(series_m: FloatArray, broken: BoolArray, samples: int) -> list[NoiseSpectrum | None]:
    """For each satellite the simplest shape that fits it: white (None), the whole receiver's, or its own.

    `broken` marks the samples that do not follow on from the one before.
    """
    length = _segment_length(broken, samples)
    periodograms = [_periodograms(row, breaks, length) for row, breaks in zip(series_m, broken, strict=True)]
    pooled = np.concatenate(periodograms)
    if not len(pooled) or _fits(pooled, None):
        shared = None
    else:
        shared = _smoothed(pooled[:: -(-len(pooled) // (4 * _MOST_SEGMENTS))])
    return [shared if not len(own) or _fits(own, shared) else _smoothed(own) for own in periodograms]


def _starts(broken: BoolArray, length: int) -> np.ndarray:
    """Of unbroken stretches that do not overlap."""
    begins = np.flatnonzero(broken)
    counts = np.diff(begins, append=len(broken)) // length
    return np.repeat(begins - (np.cumsum(counts) - counts) * length, counts) + np.arange(counts.sum()) * length


def _segment_length(broken: BoolArray, samples: int) -> int:
    """Longer than an epoch if the data allows, to see the slow noise that leaks into an epoch's lowest bins."""
    held = [sum(len(_starts(row, k * samples)) * k for row in broken) for k in _EPOCHS_PER_SEGMENT]
    return next(k for k, count in zip(_EPOCHS_PER_SEGMENT, held, strict=True) if 2 * count >= held[-1]) * samples


def _periodograms(series_m: FloatArray, broken: BoolArray, length: int) -> FloatArray:
    """On (segment, bin from the first above 0 Hz), each scaled to its own level."""
    starts = _starts(broken, length)
    starts = starts[:: max(-(-len(starts) // _MOST_SEGMENTS), 1)]
    segments = series_m[starts[:, np.newaxis] + np.arange(length)]
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    power = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)[:, 1:]) ** 2
    level = np.median(power, axis=1, keepdims=True)
    return (power / np.maximum(level, 1e-300))[level[:, 0] > 0]


def _fits(periodograms: FloatArray, colour: NoiseSpectrum | None) -> bool:
    """Whether no octave stands above the shape by more than chance allows."""
    ratio = periodograms if colour is None else periodograms / colour.power[1:]
    overall, bins = np.median(ratio), ratio.shape[1]
    edges = [0, *(2**k for k in range(1, bins.bit_length()) if 1.5 * 2**k <= bins), bins]
    for low, high in pairwise(edges):
        chance = 3.5 * np.sqrt(2 / (DOF_PER_BIN * len(ratio) * (high - low)))
        if np.median(ratio[:, low:high]) > overall * (1 + max(_LEAST_EXCESS, chance)):
            return False
    return True


def _smoothed(periodograms: FloatArray) -> NoiseSpectrum:
    """A median over the bins around each: it keeps a steady slope as it is, and takes no notice of a line."""
    count, bins = periodograms.shape
    centres = np.unique(np.geomspace(1, max(0.8 * bins, 2), 30).round().astype(int))
    halves = np.minimum(centres // 3, bins - centres)
    medians = [np.median(periodograms[:, c - 1 - h : c + h]) for c, h in zip(centres, halves, strict=True)]
    where, known = np.log(np.arange(bins + 1).clip(1)), np.log(centres)
    power = np.exp(np.interp(where, known, np.log(np.maximum(medians, 1e-300))))
    # What is slower than a segment cannot be measured, and rises at least as the two lowest bins do.
    power[0] = power[1] * np.clip(power[1] / power[2], 1, 4) ** 2
    return NoiseSpectrum(
        np.maximum(power, 1e-9 * power.max()), DOF_PER_BIN * count * np.interp(where, known, 2 * halves + 1.7)
    )
