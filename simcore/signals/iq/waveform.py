"""A C/A code behind an ideal filter, tabulated between the samples.

Square chips cannot be sampled: their harmonics fold into the band, and move a narrow correlator's zero by metres. The
code repeats, so it is a sum of lines 1 kHz apart, and keeping those inside the band is exact.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simcore.signals.codes import CODE_CHIPS, ca_code
from simcore.signals.shapes import Taps

Samples = NDArray[np.float32]

PERIOD_S = 1e-3
_POINTS_PER_CYCLE = 64
"""The highest spectral line gets this many points a cycle, so that linear interpolation loses 0.1% of it."""


def code_lines(prn: int, bandwidth_hz: float) -> NDArray[np.complex128]:
    """Return the Fourier coefficients of the code at 0, 1, 2, ... kHz, inside a two-sided band."""
    line = np.arange(math.ceil(bandwidth_hz / 2 * PERIOD_S - 1e-9))
    chip = np.sinc(line / CODE_CHIPS) * np.exp(-1j * np.pi * line / CODE_CHIPS)
    return np.fft.fft(ca_code(prn))[line % CODE_CHIPS] * chip / CODE_CHIPS


def late_minus_early(lines: NDArray[np.complex128], spacing_chips: float) -> NDArray[np.complex128]:
    """Return the spectral lines of a code delayed by half the spacing, less those of one advanced by as much."""
    return lines * -2j * np.sin(np.pi * np.arange(len(lines)) * spacing_chips / CODE_CHIPS)


def discriminator_lines(lines: NDArray[np.complex128], discriminator: Taps) -> NDArray[np.complex128]:
    """Return the spectral lines of a discriminator's replica. Its taps come in pairs, late and early."""
    return np.sum([weight * late_minus_early(lines, 2 * late) for late, weight in discriminator if late > 0], axis=0)


def tabulate(lines: NDArray[np.complex128], sample_rate_hz: float, steps: int, margin: int) -> Samples:
    """Tabulate one period on (step, sample): entry [r, margin + m] is the waveform m + r / steps samples into it.

    A run of samples at any delay is then a run of one row.
    """
    from scipy.fft import irfft, next_fast_len

    period = sample_rate_hz * PERIOD_S
    points = next_fast_len(_POINTS_PER_CYCLE * len(lines), real=True)
    fine = irfft(lines.astype(np.complex64), points, norm="forward")
    rise = np.roll(fine, -1) - fine
    columns = np.arange(-margin, math.ceil(period) + margin)
    table = np.empty((steps, len(columns)), np.float32)
    for row in range(steps):
        place = (columns + row / steps) * (points / period)
        below = np.floor(place).astype(np.intp)
        table[row] = fine.take(below, mode="wrap") + (place - below) * rise.take(below, mode="wrap")
    return table
