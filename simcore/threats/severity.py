"""The largest code error that one crossover can cause, without simulating it.

An interferer offsets the discriminator by its amplitude times the late-less-early of the codes' cross-correlation,
times the product of the data bits, turning with the relative carrier phase. Only bits that match add up in smoothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS, ca_code, system_of
from simcore.signals.navigation import symbol_ms
from simcore.signals.shapes import chip_correlation
from simcore.threats.constants import DRIFT_CHIPS_S, FRAME_S, MATCHING, MESSAGE_S, SHAPE_STEPS, SLOT_S

UNBOUNDED_M = CHIP_LENGTH_M
"""Stands for an error that nothing bounds but the loss of lock, a chip from the peak."""
_RESIDUE_SIGMAS = 2.0
_RUN_S = 4.8
"""The body of a subframe. Some pages are all but constant or alternate, so their bits add up however they overlap."""
_HEALTH_PAGE = np.array([0] * 21 + [0.5, 1, 1, 0.5], np.float32)
"""The slots of such a run in the last frame of the message: the zeros of healthy satellites, in subframe 5."""
_TIMINGS = 32  # the frame's 25, and some again to fill the vector registers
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


@dataclass(frozen=True)
class RankingReceiver:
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
    def _fine_shape(self) -> NDArray[np.float32]:
        return self._shape((np.arange(SHAPE_STEPS) + 0.5) / SHAPE_STEPS)

    @cached_property
    def _peak_fractions(self) -> FloatArray:
        """Where in a chip the discriminator may peak: at its middle, or at a filter's first overshoot from each end."""
        if self.bandwidth_hz is None:
            return np.array([0.5])
        near = CHIP_RATE_HZ / self.bandwidth_hz + np.array([0, self.spacing_chips / 2])
        return np.unique([*np.minimum(near, 0.5), 0.5, *np.maximum(1 - near, 0.5)])

    @cached_property
    def _peak_shape(self) -> NDArray[np.float32]:
        return self._shape(self._peak_fractions)

    def _splits(self, correlations: NDArray[np.complex64]) -> Iterator[NDArray[np.float32]]:
        """For each of `_peak_fractions`, the size of the late-less-early on (row, first whole lag that it weighs)."""
        wrapped = np.concatenate([correlations, correlations[:, :6]], axis=1)
        for weights in self._peak_shape:
            yield np.abs(sum(w * wrapped[:, lag : lag + CODE_CHIPS] for lag, w in enumerate(weights) if abs(w) > 1e-9))

    @cached_property
    def _rising(self) -> tuple[FloatArray, FloatArray]:
        """The discriminator of an ideal code against its error in chips, for as long as it can answer a pull."""
        error = np.array([0, self.spacing_chips / 2]) if self.bandwidth_hz is None else np.linspace(0, 1, 1025)
        split = self._split(error)
        rising = np.logical_and.accumulate((np.diff(split, prepend=-1) > 0) & (split <= self.spacing_chips * 1.000001))
        return split[rising], error[rising]

    def slopes(self, correlations: NDArray[np.complex64]) -> tuple[FloatArray, FloatArray]:
        """The largest and the root-mean-square late-less-early of each row, over the code offset."""
        largest, power = np.zeros(len(correlations)), np.zeros(len(correlations))
        for size in self._splits(correlations):
            largest, power = np.maximum(largest, size.max(axis=1)), power + np.einsum("ij,ij->i", size, size)
        return largest, np.sqrt(power / CODE_CHIPS / len(self._peak_shape))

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
            smoothed = self._peaks(correlations, rows, line[rows], tones[events], MATCHING)[:, 0]
            steady = line[rows] == 0
            found[:, events] = largest, np.where(steady, largest, typical), np.where(steady, largest, 1) * smoothed
        return found

    def worst_case(
        self, prn_a: int, prn_b: int, line_khz: int, tone: FloatArray, range_difference_m: float
    ) -> tuple[float, float]:
        """The time into the whole LNAV message at the event, and b's delay behind a in chips, that do most harm."""
        a, b, line, row = np.array([[prn_a], [prn_b], [line_khz], [0]])
        correlation = cross_correlations(a, b, -line)
        overlap = max(0.0, 1 - abs(range_difference_m) / SPEED_OF_LIGHT_M_S / _SYMBOL_S[1])
        products = overlap * MATCHING + (1 - overlap) * _HEALTH_PAGE
        _, frame_s, offset_chips = self._peaks(correlation, row, line, tone[np.newaxis], products)[0]
        if not line_khz:
            fraction, first = divmod(int(np.argmax(list(self._splits(correlation)))), CODE_CHIPS)
            offset_chips = (first + self._peak_shape.shape[1] // 2 - 1 + self._peak_fractions[fraction]) % CODE_CHIPS
        run_s = SLOT_S * np.average(np.arange(len(MATCHING)) + 0.5, weights=_HEALTH_PAGE)
        after_run_s = (frame_s - run_s + FRAME_S / 2) % FRAME_S - FRAME_S / 2
        return float((run_s - FRAME_S + after_run_s) % MESSAGE_S), float(offset_chips)

    def _peaks(
        self,
        correlations: NDArray[np.complex64],
        rows: IntArray,
        line_khz: IntArray,
        tones: FloatArray,
        products: NDArray[np.float32],
    ) -> FloatArray:
        from simcore.threats.severity_search import responses

        tones, slots = np.ascontiguousarray(-tones), len(products)
        gates = products[np.add.outer(np.arange(slots), np.arange(_TIMINGS)) % slots].astype(np.float32)
        return responses(correlations, rows, -line_khz, tones, self._fine_shape, gates, float(self.smoothing_s))

    def pull(self, prn_a: IntArray, prn_b: IntArray, range_difference_m: FloatArray, matched: FloatArray) -> Pull:
        """`matched` for the true overlap of the bits, with allowances for those that do not match."""
        largest, scattered, smoothed = matched
        symbol_s = np.minimum(_SYMBOL_S[prn_a], _SYMBOL_S[prn_b])
        apart = np.abs(range_difference_m) / SPEED_OF_LIGHT_M_S / symbol_s
        both_gps = _IS_GPS[prn_a] & _IS_GPS[prn_b]
        overlap = np.maximum(1 - apart, 0) * both_gps
        # A bit meets two of the other's, and each product is a coin toss unless the two are one bit of a shared slot.
        part = apart - np.floor(apart)
        variance = part**2 + (1 - part) ** 2 - overlap**2 * MATCHING.mean()
        residue = _RESIDUE_SIGMAS * scattered * np.sqrt(variance * symbol_s / (2 * self.smoothing_s))
        # The rest of each bit adds up too, for as long as a run of LNAV lasts. SBAS symbols have no runs.
        run = np.minimum(smoothed, largest * -math.expm1(-_RUN_S / self.smoothing_s)) * (symbol_s == _SYMBOL_S[1])
        return Pull(largest, np.minimum(overlap * smoothed + (1 - overlap) * run + residue, largest))

    def errors_m(
        self, pull: Pull, victim: IntArray, advantage_db: FloatArray, line_khz: IntArray | int = 0
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The largest raw and smoothed errors, and whether the interferer can outweigh the victim's own slope."""
        split, error_chips = self._rising
        scale = 10 ** (advantage_db / 20) / own_slopes()[victim]
        raw_m = np.interp(scale * pull.raw, split, error_chips * CHIP_LENGTH_M, right=UNBOUNDED_M)
        tracked_m = raw_m
        if self.loop_bandwidth_hz is not None:
            # A loop, of time constant 1/4B, runs off only as fast as the excess drives it, and only until the steepest
            # chip has drifted by. That is trusted up to twice the linear range.
            loops = 4 * self.loop_bandwidth_hz / np.maximum(DRIFT_CHIPS_S * np.abs(line_khz), 1e-9)
            beyond = (scale * pull.raw / split[-1] - 1) * np.maximum(loops, 1)
            tracked_m = np.where((beyond > 0) & (beyond < 1), error_chips[-1] * CHIP_LENGTH_M * (1 + beyond), raw_m)
        smoothed_m = np.where(tracked_m < UNBOUNDED_M, tracked_m * pull.smoothed / pull.raw, UNBOUNDED_M)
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
