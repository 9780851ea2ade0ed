"""One code period's cross-correlation, in the two parts that an interferer's bit edge separates."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS, ca_code

STEP_HZ = 250.0
"""Tables are this far apart. Interpolation errs by under 1% of the steepest slope, and not at all on a 1 kHz line."""
PAD = 12
"""Lags kept either side of one period."""
_LAGS = np.arange(-PAD, CODE_CHIPS + PAD)
_SIZE = 2048


@lru_cache(maxsize=256)
def _spectrum(prn: int) -> NDArray[np.complex128]:
    return np.fft.fft(ca_code(prn), _SIZE).conj()


@lru_cache(maxsize=256)
def _phasors(step: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    turn = 2j * np.pi * step * STEP_HZ / CHIP_RATE_HZ
    middles = np.stack([_LAGS / 2, (_LAGS + CODE_CHIPS) / 2], axis=1)
    return np.exp(turn * (np.arange(CODE_CHIPS) + 0.5)), np.exp(-turn * middles) / CODE_CHIPS


@lru_cache(maxsize=2048)
def partial_correlations(target: int, interferer: int, step: int) -> NDArray[np.float32]:
    """Return the head and tail of the cross-correlation, with the interferer `step * STEP_HZ` higher in frequency.

    The rows are the head's real and imaginary parts, then the tail's. Column `lag + PAD` is for a delay of `lag` chips.

    With the interferer `lag` chips late, the target's first `lag` chips meet the end of the interferer's previous
    period: that is the head, and the rest is the tail. Each part's phase is that at its own middle, which makes it vary
    slowly with frequency, and linearly between whole chips.
    """
    by_chip, by_lag = _phasors(step)
    linear = np.fft.ifft(np.fft.fft(ca_code(target) * by_chip, _SIZE) * _spectrum(interferer))

    def at(lags: NDArray[np.int64]) -> NDArray[np.complex128]:
        return np.where(np.abs(lags) < CODE_CHIPS, linear[lags % _SIZE], 0)

    head = at(_LAGS - CODE_CHIPS) + at(_LAGS - 2 * CODE_CHIPS)
    tail = at(_LAGS) + at(_LAGS + CODE_CHIPS)
    return np.ascontiguousarray((np.stack([head, tail], axis=1) * by_lag).view(float).T, np.float32)
