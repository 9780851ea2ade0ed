"""The shape of the noise in recorded code, estimated so that a tone does not count as noise."""

import math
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
    """An estimate of how code noise varies with frequency."""

    power: FloatArray
    """The relative power at equal steps from 0 Hz to half the rate."""
    dof: FloatArray
    """The degrees of freedom of each of those estimates."""


def estimate_noise_spectra(series_m: FloatArray, broken: BoolArray, samples: int) -> list[NoiseSpectrum | None]:
    """Return for each satellite the simplest spectrum that fits it: white (None), the whole receiver's, or its own.

    `series_m` is on (satellite, time), and `broken` marks its samples that do not follow on from the one before.
    `samples` is the length of an FDCC epoch.
    """
    length = _segment_length(broken, samples)
    periodograms = [_periodograms(row, breaks, length) for row, breaks in zip(series_m, broken, strict=True)]
    pooled = np.concatenate(periodograms)
    white = not len(pooled) or _fits(pooled, None)
    shared = None if white else _smooth(pooled[:: math.ceil(len(pooled) / (4 * _MOST_SEGMENTS))])
    return [shared if not len(own) or _fits(own, shared) else _smooth(own) for own in periodograms]


def _find_segments(broken: BoolArray, length: int) -> np.ndarray:
    """Return the first index of each unbroken segment of this length. The segments do not overlap."""
    begins = np.flatnonzero(broken)
    counts = np.diff(begins, append=len(broken)) // length
    return np.repeat(begins - (np.cumsum(counts) - counts) * length, counts) + np.arange(counts.sum()) * length


def _segment_length(broken: BoolArray, samples: int) -> int:
    """Choose a segment longer than an epoch if the data allows, to see the slow noise that leaks into the low bins."""
    usable = [sum(len(_find_segments(row, k * samples)) * k for row in broken) for k in _EPOCHS_PER_SEGMENT]
    return next(k for k, count in zip(_EPOCHS_PER_SEGMENT, usable, strict=True) if 2 * count >= usable[-1]) * samples


def _periodograms(series_m: FloatArray, broken: BoolArray, length: int) -> FloatArray:
    """Return periodograms on (segment, bin from the first above 0 Hz), each scaled to its own median."""
    starts = _find_segments(broken, length)
    starts = starts[:: max(math.ceil(len(starts) / _MOST_SEGMENTS), 1)]
    segments = series_m[starts[:, np.newaxis] + np.arange(length)]
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    power = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)[:, 1:]) ** 2
    level = np.median(power, axis=1, keepdims=True)
    return (power / np.maximum(level, 1e-300))[level[:, 0] > 0]


def _fits(periodograms: FloatArray, spectrum: NoiseSpectrum | None) -> bool:
    """Return whether no octave stands above the spectrum (None is white) by more than chance allows."""
    ratio = periodograms if spectrum is None else periodograms / spectrum.power[1:]
    overall, bins = np.median(ratio), ratio.shape[1]
    edges = [0, *(2**k for k in range(1, bins.bit_length()) if 1.5 * 2**k <= bins), bins]
    for low, high in pairwise(edges):
        chance = 3.5 * np.sqrt(2 / (DOF_PER_BIN * len(ratio) * (high - low)))
        if np.median(ratio[:, low:high]) > overall * (1 + max(_LEAST_EXCESS, chance)):
            return False
    return True


def _smooth(periodograms: FloatArray) -> NoiseSpectrum:
    """Estimate the spectrum by a median over neighbouring bins, which keeps a steady slope and ignores a tone."""
    count, bins = periodograms.shape
    centres = np.unique(np.geomspace(1, max(0.8 * bins, 2), 30).round().astype(int))
    halves = np.minimum(centres // 3, bins - centres)
    medians = [np.median(periodograms[:, c - 1 - h : c + h]) for c, h in zip(centres, halves, strict=True)]
    where, known = np.log(np.arange(bins + 1).clip(1)), np.log(centres)
    power = np.exp(np.interp(where, known, np.log(np.maximum(medians, 1e-300))))
    # What is slower than a segment cannot be measured, and rises at least as the two lowest bins do.
    power[0] = power[1] * np.clip(power[1] / power[2], 1, 4) ** 2
    dof = DOF_PER_BIN * count * np.interp(where, known, 2 * halves + 1.7)
    return NoiseSpectrum(np.maximum(power, 1e-9 * power.max()), dof)
