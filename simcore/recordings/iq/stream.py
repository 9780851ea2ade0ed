"""Samples from any source, passed through a window of fixed size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from orbits.constants import L1_HZ, FloatArray
from simcore.signals.iq.waveform import PERIOD_S, Samples

BIT_PERIODS = 20
SEARCHED_PRNS = range(1, 33)
NARROWEST_HZ = 1.5e6
PIECE = 1 << 17
"""This many samples are converted at a time, so that they stay in the processor's cache."""
_WINDOW_S = 0.1
_KEPT_S = 0.0205
"""Windows overlap by this much, which is a little more than the longest integration."""


@dataclass(frozen=True)
class Band:
    """Where L1 lies in a stream of samples."""

    sample_rate_hz: float
    if_hz: float
    bandwidth_hz: float
    """The two-sided width of the band around L1."""

    @property
    def period(self) -> float:
        """The samples in a code period with no Doppler."""
        return self.sample_rate_hz * PERIOD_S

    def period_at(self, doppler_hz: float) -> float:
        """Return the samples in a code period of a signal whose carrier has this Doppler."""
        return self.period / (1 + doppler_hz / L1_HZ)


def held_bandwidth_hz(sample_rate_hz: float, if_hz: float, *, is_complex: bool) -> float:
    """Return the width of the widest band around `if_hz` that the samples hold."""
    # Real samples hold a mirror image, which meets the signal at 0 Hz as well as at half the rate.
    return 2 * min(sample_rate_hz / 2 - abs(if_hz), math.inf if is_complex else abs(if_hz))


def nearest(times: FloatArray, wanted: FloatArray) -> np.ndarray:
    """Return the index of the nearest of increasing `times` to each of `wanted`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


class Source(Protocol):
    """Anything that can give samples by their numbers: a file, or a simulation."""

    def fill(self, first: int, out: Samples) -> None:
        """Put the samples from number `first` on into `out`."""


def read(source: Source, first: int, count: int) -> Samples:
    """Return `count` samples from number `first` on, on (I or Q, sample)."""
    out = np.empty((2, count), np.float32)
    source.fill(first, out)
    return out


def windows(source: Source, sample_rate_hz: float, first: int, stop: int) -> Iterator[tuple[Samples, range]]:
    """Yield a buffer, and the numbers of the samples at its front. Any integration lies whole in one window."""
    kept = round(_KEPT_S * sample_rate_hz)
    buffer, held = np.empty((2, kept + round(_WINDOW_S * sample_rate_hz)), np.float32), 0
    while first + held < stop:
        count = min(buffer.shape[1], stop - first)
        source.fill(first + held, buffer[:, held:count])
        yield buffer, range(first, first + count)
        held = min(kept, count)
        buffer[:, :held] = buffer[:, count - held : count]
        first += count - held
