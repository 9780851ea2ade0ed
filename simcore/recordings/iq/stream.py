"""Samples from any source, passed through a window of fixed size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simcore.signals.iq.waveform import PERIOD_S, Samples

PIECE = 1 << 17
"""Samples converted at a time, which then stay in the processor's cache."""
_WINDOW_S = 0.1
_KEPT_S = 0.0205
"""The longest integration, and a little more."""


@dataclass(frozen=True)
class Band:
    """Where L1 lies in a stream of samples."""

    sample_rate_hz: float
    if_hz: float
    bandwidth_hz: float
    """The two-sided width of the band around L1."""

    @property
    def period(self) -> float:
        """Samples in a code period with no Doppler."""
        return self.sample_rate_hz * PERIOD_S


class Source(Protocol):
    def fill(self, first: int, out: Samples) -> None:
        """Put the samples from number `first` on into `out`."""


def read(source: Source, first: int, count: int) -> Samples:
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
