"""Thermal noise behind an ideal filter, which can be drawn for any frame of samples on its own.

Each frame is the inverse transform of random lines inside the band. It fades into the next at constant power, so the
noise has no edges to spread it outside the band.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from simcore.signals.iq.waveform import Samples
from simcore.signals.streams import generator

_POINTS, _FADE = 8192, 512
FRAME = _POINTS - _FADE
"""Samples in a frame."""
_PAGE = 8
"""Frames that share a generator, and a call of the transform."""


@cache
def _quantiles() -> NDArray[np.float32]:
    """A normal variable for each 16 random bits. Its tails end at 4.3 sigma, which no correlator's sum can tell."""
    from scipy.special import ndtri

    values = ndtri((np.arange(2**16) + 0.5) / 2**16)
    return (values / values.std()).astype(np.float32)


class Noise:
    """Of unit power, in a band that is `fraction` of the sample rate."""

    def __init__(self, seed: int, receiver: str, fraction: float) -> None:
        self._seed, self._receiver, self._fraction = seed, receiver, fraction
        self._pages: dict[int, NDArray[np.complex64]] = {}
        self._rising = np.sin(np.pi / 2 * (np.arange(_FADE) + 0.5) / _FADE).astype(np.float32)

    def fill(self, first_frame: int, out: Samples) -> None:
        """Whole frames, from this one on."""
        for at in range(0, out.shape[1], FRAME):
            number = first_frame + at // FRAME
            earlier, frame = self._frame(number - 1), self._frame(number)
            joined = frame[:_FADE] * self._rising + earlier[FRAME:] * self._rising[::-1]
            for row, start, rest in zip(out, (joined.real, joined.imag), (frame.real, frame.imag), strict=True):
                row[at : at + _FADE], row[at + _FADE : at + FRAME] = start, rest[_FADE:FRAME]

    def _frame(self, number: int) -> NDArray[np.complex64]:
        page, row = divmod(number, _PAGE)
        if page not in self._pages:
            self._pages = {near: kept for near, kept in self._pages.items() if abs(near - page) == 1}
            self._pages[page] = self._page(page)
        return self._pages[page][row]

    def _page(self, page: int) -> NDArray[np.complex64]:
        from scipy.fft import ifft

        each_side = math.ceil(self._fraction * _POINTS / 2)
        lines = min(2 * each_side + 1, _POINTS)
        bits = generator(self._seed, "samples", self._receiver, page).bit_generator.random_raw(_PAGE * lines // 2)
        drawn = _quantiles().take(bits.astype("<u8", copy=False).view("<u2"), mode="wrap")
        drawn *= math.sqrt(0.5 / (self._fraction * _POINTS if lines < _POINTS else 1))
        values = drawn.view(np.complex64).reshape(_PAGE, lines)
        if lines == _POINTS:  # white noise is its own transform
            return values
        spectrum = np.zeros((_PAGE, _POINTS), np.complex64)
        spectrum[:, : each_side + 1], spectrum[:, -each_side:] = values[:, each_side:], values[:, :each_side]
        return ifft(spectrum, norm="forward", overwrite_x=True)
