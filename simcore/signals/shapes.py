"""The shape of the correlation peak behind a front-end filter, and the discriminators built on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbits.constants import FloatArray
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, cross_correlation

CODE_ISOLATION_DB = -23.9
_OWN_LAGS = np.arange(-8, 9)
"""The whole-chip lags of a code's autocorrelation that shape its peak."""
Taps = tuple[tuple[float, float], ...]
"""A discriminator, as `discriminator_taps` gives it."""


def peak_raw_error_m(spacing_chips: float, advantage_db: ArrayLike) -> FloatArray:
    """Return the peak unsmoothed code error from one interferer at 0 kHz (Belzer and van Graas 2023, Eq. 6).

    It is a check on the model, and no part of it. It bounds nothing on the other Doppler lines, where the codes
    correlate more strongly, or past about 18 dB, where the interferer's slope exceeds the victim's own.

    Args:
        spacing_chips: Early-to-late correlator spacing.
        advantage_db: The interferer's power over the victim's, of any shape.

    Returns:
        The error in metres, in the shape of `advantage_db`.

    >>> peak_raw_error_m(0.1, 10).round(2)
    np.float64(5.91)
    """
    return CHIP_LENGTH_M * spacing_chips * 10 ** ((np.asarray(advantage_db) + CODE_ISOLATION_DB) / 20)


def discriminator_taps(discriminator: str, spacing_chips: float) -> tuple[tuple[float, float], ...]:
    """Return each tap of a discriminator: its delay behind the prompt in chips, and its weight."""
    inner = ((spacing_chips / 2, 1.0), (-spacing_chips / 2, -1.0))
    return inner if discriminator == "early_late" else (*inner, (spacing_chips, -0.5), (-spacing_chips, 0.5))


def chip_correlation(lag_chips: ArrayLike, bandwidth_hz: float | None) -> FloatArray:
    """Correlate a square chip, passed through an ideal filter of this two-sided bandwidth, with an unfiltered one."""
    x = np.asarray(lag_chips, float)
    if bandwidth_hz is None:
        return np.maximum(1 - np.abs(x), 0.0)
    from scipy.special import sici

    edge = np.pi * bandwidth_hz / CHIP_RATE_HZ

    def ramp(y: FloatArray) -> FloatArray:
        """Return |y|/2 after the filter. The triangle is its second difference."""
        return (y * sici(edge * y)[0] + np.cos(edge * y) / edge) / np.pi

    return ramp(x + 1) - 2 * ramp(x) + ramp(x - 1)


@dataclass(frozen=True)
class Autocorrelation:
    """One code's autocorrelation, with its real shoulders. With no PRN it is that of an ideal random code."""

    prn: int | None
    bandwidth_hz: float | None

    def __call__(self, lag_chips: ArrayLike) -> FloatArray:
        if self.prn is None:
            return chip_correlation(lag_chips, self.bandwidth_hz)
        chips = chip_correlation(np.asarray(lag_chips, float)[..., np.newaxis] - _OWN_LAGS, self.bandwidth_hz)
        return chips @ self.at_whole_lags()

    def at_whole_lags(self) -> FloatArray:
        """Return the unfiltered autocorrelation at each of `_OWN_LAGS`."""
        return 1.0 * (_OWN_LAGS == 0) if self.prn is None else cross_correlation(self.prn, self.prn).real[_OWN_LAGS]

    def slope(self, lag_chips: ArrayLike) -> FloatArray:
        """Return the derivative of the autocorrelation, per chip of lag."""
        x, step = np.asarray(lag_chips, float), 1e-4
        return (self(x + step) - self(x - step)) / (2 * step)

    def gain(self, spacing_chips: float, discriminator: str = "early_late") -> float:
        """Return the discriminator's slope: its output per chip by which the replica is early."""
        taps = discriminator_taps(discriminator, spacing_chips)
        return -2 * sum(weight * float(self.slope(offset)) for offset, weight in taps if offset > 0)


@lru_cache(maxsize=256)
def lock_range_chips(discriminator: str, spacing_chips: float, bandwidth_hz: float | None) -> float:
    """Return the code error past which a discriminator no longer pulls the replica back, and at most a chip.

    A double delta cancels the peak's own straight flank too, so with no filter its range is only its spacing.
    """
    if discriminator == "early_late":
        return 1.0
    early = np.arange(1, STEPS_PER_CHIP) / STEPS_PER_CHIP
    output = _combine(Autocorrelation(None, bandwidth_hz), early, discriminator_taps(discriminator, spacing_chips))
    return float(early[output < 1e-6 * output.max()].min(initial=1.0))


@lru_cache(maxsize=256)
def evaluate_taps(peak: Autocorrelation, offsets_chips: tuple[float, ...]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the autocorrelation at each tap, its slope there, and the correlation of the taps' noise."""
    offsets = np.array(offsets_chips)
    return peak(offsets), peak.slope(offsets), peak(offsets[:, np.newaxis] - offsets)


STEPS_PER_CHIP = 1024
NODES = 8
"""Whole-chip lags that a tap takes in. A filter's ringing beyond them is up to 1.6% of the error, at 3 to 5 MHz."""


def _combine(peak: Autocorrelation, lag: FloatArray, discriminator: Taps) -> FloatArray:
    """Return a discriminator's output for a signal `lag` chips behind the replica."""
    return np.sum([weight * peak(lag - offset) for offset, weight in discriminator], axis=0)


def _outputs(
    peak: Autocorrelation, lag: FloatArray, discriminators: Sequence[Taps], taps: Sequence[float]
) -> FloatArray:
    """Stack the prompt, each discriminator and each tap, for a signal `lag` chips behind the replica."""
    combined = (_combine(peak, lag, each) for each in discriminators)
    return np.stack([peak(lag), *combined, *(peak(lag - offset) for offset in taps)], axis=1)


def own_shapes(peak: Autocorrelation, discriminators: tuple[Taps, Taps], taps_chips: tuple[float, ...]) -> FloatArray:
    """Tabulate a code's own outputs on (lag, output), to a chip either side of the peak, beyond which lock is lost."""
    return _tabulate_own_chips(peak.bandwidth_hz, discriminators, taps_chips) @ peak.at_whole_lags()


@lru_cache(maxsize=4)
def _tabulate_own_chips(
    bandwidth_hz: float | None, discriminators: tuple[Taps, Taps], taps_chips: tuple[float, ...]
) -> FloatArray:
    """Return what each of `_OWN_LAGS` adds to `own_shapes`, on a last axis. It is the same for every code."""
    lag = np.arange(-STEPS_PER_CHIP, STEPS_PER_CHIP + 2)[:, np.newaxis] / STEPS_PER_CHIP - _OWN_LAGS
    return _outputs(Autocorrelation(None, bandwidth_hz), lag, discriminators, taps_chips)


def chip_shapes(
    bandwidth_hz: float | None, discriminators: tuple[Taps, Taps], taps_chips: tuple[float, ...]
) -> NDArray[np.float32]:
    """Tabulate the weight of each whole lag around a delay, on (fraction of a chip, output, lag), earliest first."""
    lag = np.arange(STEPS_PER_CHIP + 2)[:, np.newaxis] / STEPS_PER_CHIP + NODES // 2 - 1 - np.arange(NODES)
    return _outputs(Autocorrelation(None, bandwidth_hz), lag, discriminators, taps_chips).astype(np.float32, order="C")
