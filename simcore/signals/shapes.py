"""The shape of the correlation peak behind a front-end filter, and the discriminators built on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbits.constants import FloatArray
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, cross_correlation

CODE_ISOLATION_DB = -23.9


def peak_raw_error_m(spacing_chips: float, interferer_advantage_db: ArrayLike) -> FloatArray:
    """Largest unsmoothed code error from one interferer (Belzer and van Graas 2023, Eq. 6): a check on the model."""
    return CHIP_LENGTH_M * spacing_chips * 10 ** ((np.asarray(interferer_advantage_db) + CODE_ISOLATION_DB) / 20)


def chip_correlation(lag_chips: ArrayLike, bandwidth_hz: float | None) -> FloatArray:
    """A square chip, passed through an ideal filter of this two-sided bandwidth, against an unfiltered one."""
    x = np.asarray(lag_chips, float)
    if bandwidth_hz is None:
        return np.maximum(1 - np.abs(x), 0.0)
    from scipy.special import sici

    edge = np.pi * bandwidth_hz / CHIP_RATE_HZ

    def ramp(y: FloatArray) -> FloatArray:
        """|y|/2 after the filter: the triangle is its second difference."""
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
        lags = np.arange(-8, 9)
        chips = chip_correlation(np.asarray(lag_chips, float)[..., np.newaxis] - lags, self.bandwidth_hz)
        return chips @ cross_correlation(self.prn, self.prn).real[lags]

    def slope(self, lag_chips: ArrayLike) -> FloatArray:
        """Per chip of lag."""
        x, step = np.asarray(lag_chips, float), 1e-4
        return (self(x + step) - self(x - step)) / (2 * step)

    def gain(self, spacing_chips: float) -> float:
        """Late less early, per chip by which the replica is early."""
        return -2 * float(self.slope(spacing_chips / 2))


@lru_cache(maxsize=256)
def at_taps(peak: Autocorrelation, offsets_chips: tuple[float, ...]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The peak at each tap, its slope there, and the correlation of the taps' noise."""
    offsets = np.array(offsets_chips)
    return peak(offsets), peak.slope(offsets), peak(offsets[:, np.newaxis] - offsets)


STEPS_PER_CHIP = 1024
NODES = 8
"""Whole-chip lags that a tap takes in. A filter's ringing beyond them is up to 1.6% of the error, at 3 to 5 MHz."""


def _outputs(
    peak: Autocorrelation, lag: FloatArray, spacings_chips: tuple[float, float], taps_chips: tuple[float, ...]
) -> FloatArray:
    """The prompt, each spacing's late-less-early and each tap, against the signal's delay behind the replica."""
    splits = (peak(lag - d / 2) - peak(lag + d / 2) for d in spacings_chips)
    return np.stack([peak(lag), *splits, *(peak(lag - offset) for offset in taps_chips)], axis=1)


@lru_cache(maxsize=256)
def own_shapes(peak: Autocorrelation, spacings_chips: tuple[float, float], taps_chips: tuple[float, ...]) -> FloatArray:
    """On (lag, output), from one chip before the peak to one after, beyond which lock is lost."""
    return _outputs(peak, np.arange(-STEPS_PER_CHIP, STEPS_PER_CHIP + 2) / STEPS_PER_CHIP, spacings_chips, taps_chips)


@lru_cache(maxsize=16)
def chip_shapes(
    bandwidth_hz: float | None, spacings_chips: tuple[float, float], taps_chips: tuple[float, ...]
) -> NDArray[np.float32]:
    """On (fraction of a chip, output, node): the weight of each whole lag around that fraction, the earliest first."""
    lag = np.arange(STEPS_PER_CHIP + 2)[:, np.newaxis] / STEPS_PER_CHIP + NODES // 2 - 1 - np.arange(NODES)
    return np.ascontiguousarray(
        _outputs(Autocorrelation(None, bandwidth_hz), lag, spacings_chips, taps_chips), np.float32
    )
