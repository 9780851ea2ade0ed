"""The largest code error that one crossover can cause, without simulating it.

An interferer offsets the discriminator by its amplitude times the late-less-early of the codes' cross-correlation,
times the product of the data bits, turning with the relative carrier phase. Only bits that match add up in smoothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from orbits import L1_HZ, SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS, ca_code, system_of
from simcore.signals.navigation import symbol_ms
from simcore.signals.shapes import chip_correlation

DRIFT_CHIPS_S = 1000 * CHIP_RATE_HZ / L1_HZ
"""How fast two codes slide past each other, for each kHz between their carriers."""
SLOT_S = 1.2
"""Two LNAV words."""
MATCHING = np.array([1, 0, 0, 0, 0] * 3 + [1] * 10, np.float32)
"""The slots of a frame that all GPS satellites share: each subframe's TLM and HOW, and all of subframes 4 and 5."""
FRAME_S = SLOT_S * len(MATCHING)
SHAPE_STEPS = 32
UNBOUNDED_M = CHIP_LENGTH_M
"""Stands for an error that nothing bounds but the loss of lock, a chip from the peak."""
_RESIDUE_SIGMAS = 2.0
_RUNS = 2.0
"""LNAV has runs of equal bits, so neighbours' products scatter more than coins do. Chosen against full simulations."""
_BATCH = 256
_PRNS = range(211)
_IS_GPS = np.array([system_of(prn) == "gps" for prn in _PRNS])
_SYMBOL_S = np.array([symbol_ms(prn) / 1000 for prn in _PRNS])


@dataclass(frozen=True, eq=False)
class Pull:
    """What an interferer of the target's own power adds to its discriminator, in parts of the peak, for each event.

    It is the same whichever of the two is the target.
    """

    raw: FloatArray
    smoothed: FloatArray
    tracked: FloatArray
    """Behind the tracking loop, which averages the bits that do not match."""


@dataclass(frozen=True)
class Channel:
    """As much of a receiver as sets the size of the error."""

    spacing_chips: float
    smoothing_s: float
    bandwidth_hz: float | None = None
    loop_bandwidth_hz: float | None = None

    def _split(self, lag_chips: FloatArray) -> FloatArray:
        half = self.spacing_chips / 2
        late, early = (chip_correlation(lag_chips + side, self.bandwidth_hz) for side in (-half, half))
        return late - early

    def _shape(self, fractions: FloatArray) -> NDArray[np.float32]:
        """The weight of neighbouring whole lags in the discriminator, on (fraction of a chip, lag)."""
        reach = 2 if self.bandwidth_hz is None else 3
        return self._split(fractions[:, np.newaxis] - np.arange(1 - reach, reach + 1)).astype(np.float32)

    @cached_property
    def _rising(self) -> tuple[FloatArray, FloatArray]:
        """The discriminator of an ideal code against its error in chips, for as long as it can answer a pull."""
        error = np.linspace(0, self.spacing_chips / 2 if self.bandwidth_hz is None else 1, 1025)
        split = self._split(error)
        rising = np.logical_and.accumulate((np.diff(split, prepend=-1) > 0) & (split <= self.spacing_chips * 1.000001))
        return split[rising], error[rising]

    def slopes(self, correlations: NDArray[np.complex64]) -> tuple[FloatArray, FloatArray]:
        """The largest and the root-mean-square late-less-early of each row, over the code offset."""
        largest, power = np.zeros(len(correlations)), np.zeros(len(correlations))
        fractions = np.array([0.5]) if self.bandwidth_hz is None else np.array([0.125, 0.3, 0.5, 0.7, 0.875])
        wrapped = np.concatenate([correlations, correlations[:, :6]], axis=1)
        for weights in self._shape(fractions):
            size = np.abs(sum(w * wrapped[:, lag : lag + CODE_CHIPS] for lag, w in enumerate(weights) if abs(w) > 1e-9))
            largest, power = np.maximum(largest, size.max(axis=1)), power + np.einsum("ij,ij->i", size, size)
        return largest, np.sqrt(power / CODE_CHIPS / len(fractions))

    def matched(self, prn_a: IntArray, prn_b: IntArray, line_khz: IntArray, tones: FloatArray) -> FloatArray:
        """Rows: the largest pull, the pull that unmatched bits scatter, and the smoothed peak of aligned LNAV frames.

        `tones` is (event, offset | rate | curvature) of the Doppler difference from its line, a less b.
        """
        found = np.empty((3, len(prn_a)))
        keys = (line_khz * len(_PRNS) + prn_a) * len(_PRNS) + prn_b
        _, examples, which = np.unique(keys, return_index=True, return_inverse=True)
        for first in range(0, len(examples), _BATCH):
            a, b, line = (values[examples[first : first + _BATCH]] for values in (prn_a, prn_b, line_khz))
            events = np.flatnonzero(which // _BATCH == first // _BATCH)
            rows = which[events] - first
            correlations = cross_correlations(a, b, -line)
            largest, typical = (values[rows] for values in self.slopes(correlations))
            smoothed = self._peaks(correlations, rows, line[rows], tones[events])[:, 0]
            steady = line[rows] == 0
            found[:, events] = largest, np.where(steady, largest, typical), np.where(steady, largest, 1) * smoothed
        return found

    def worst_case(self, prn_a: int, prn_b: int, line_khz: int, tone: FloatArray) -> tuple[float, float]:
        """The time into the LNAV frame at the event, and off 0 kHz b's delay behind a in chips, that do most harm."""
        a, b, line, row = np.array([[prn_a], [prn_b], [line_khz], [0]])
        _, frame_s, offset_chips = self._peaks(cross_correlations(a, b, -line), row, line, tone[np.newaxis])[0]
        return float(frame_s % FRAME_S), float(offset_chips)

    def _peaks(
        self, correlations: NDArray[np.complex64], rows: IntArray, line_khz: IntArray, tones: FloatArray
    ) -> FloatArray:
        from simcore.signals.severity_search import responses

        shape = self._shape((np.arange(SHAPE_STEPS) + 0.5) / SHAPE_STEPS)
        return responses(correlations, rows, -line_khz, np.ascontiguousarray(-tones), shape, float(self.smoothing_s))

    def pull(self, prn_a: IntArray, prn_b: IntArray, range_difference_m: FloatArray, matched: FloatArray) -> Pull:
        """`matched` for the true overlap of the bits, with an allowance for those that do not match."""
        largest, scattered, smoothed = matched
        symbol_s = np.minimum(_SYMBOL_S[prn_a], _SYMBOL_S[prn_b])
        apart = np.abs(range_difference_m) / SPEED_OF_LIGHT_M_S / symbol_s
        both_gps = _IS_GPS[prn_a] & _IS_GPS[prn_b]
        overlap = np.maximum(1 - apart, 0) * both_gps
        # A bit meets two of the other's, and each product is a coin toss unless the two are one bit of a shared slot.
        part = apart - np.floor(apart)
        variance = np.where(both_gps, _RUNS, 1) * (part**2 + (1 - part) ** 2 - overlap**2)
        variance += overlap**2 * (1 - MATCHING.mean())
        residue = _RESIDUE_SIGMAS * scattered * np.sqrt(variance * symbol_s / (2 * self.smoothing_s))
        share = 1.0 if self.loop_bandwidth_hz is None else overlap + 4 * np.sqrt(2 * self.loop_bandwidth_hz * symbol_s)
        return Pull(largest, np.minimum(overlap * smoothed + residue, largest), np.minimum(share, 1) * largest)

    def errors_m(
        self, pull: Pull, victim: IntArray, advantage_db: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The largest raw and smoothed errors, and whether the interferer can outweigh the victim's own slope."""
        split, error_chips = self._rising
        scale = 10 ** (advantage_db / 20) / own_slopes()[victim]

        def error_m(values: FloatArray) -> FloatArray:
            return np.interp(scale * values, split, error_chips * CHIP_LENGTH_M, right=UNBOUNDED_M)

        raw_m, tracked_m = error_m(pull.raw), error_m(pull.tracked)
        smoothed_m = np.where(tracked_m < UNBOUNDED_M, tracked_m * pull.smoothed / pull.tracked, UNBOUNDED_M)
        return raw_m, smoothed_m, raw_m >= UNBOUNDED_M


@cache
def _codes() -> NDArray[np.int8]:
    return np.array([ca_code(max(prn, 1)) for prn in _PRNS])


@cache
def _spectra() -> NDArray[np.complex64]:
    return (np.fft.fft(_codes()) / math.sqrt(CODE_CHIPS)).astype(np.complex64)


@cache
def own_slopes() -> FloatArray:
    """By PRN, how far the autocorrelation falls in the first chip."""
    return 1 - (_codes() * np.roll(_codes(), 1, axis=1)).mean(axis=1)


def cross_correlations(target: IntArray, interferer: IntArray, line_khz: IntArray) -> NDArray[np.complex64]:
    """`cross_correlation` of many pairs at once, but for a constant phase in each."""
    from scipy.fft import ifft

    product = _spectra()[interferer].conj()
    for line in np.unique(line_khz):
        rows = line_khz == line
        product[rows] *= np.roll(_spectra()[target[rows]], line, axis=1)
    return ifft(product, overwrite_x=True)
