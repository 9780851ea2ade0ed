"""A receiver as the envelope sees it: its discriminator, loop and smoothing, and the tables that follow from them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.envelope.constants import (
    BIAS,
    BIN_S,
    BIT_S,
    CHIPS_PER_CYCLE,
    GOLD_LEVELS,
    JOINT_LEEWAY,
    JOINT_SLOPES,
    LAST_LINE_KHZ,
    ODD,
    PEAK,
    SPECTRUM_STEP_HZ,
    UNBOUNDED_M,
    WORD_S,
)
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS, ca_code, cross_correlation
from simcore.signals.noise import loop_gain
from simcore.signals.sbas import find_providers
from simcore.signals.shapes import chip_correlation, discriminator_taps

RATIOS = 10 ** (np.array([-6, 0, 5, 8, 10.5, 12.5, 14, 15.2, 16.2, 17, 17.5, 17.8, 18.05, 19, 20.5, 22]) / 20)
"""The interferer's amplitudes over the victim's at which the distortion is tabulated."""
_ORDERS = np.array([1, 2, 2, 1])
"""The power of that ratio with which each column of the distortion begins to grow."""
_JOINT_RATIO = 10 ** (17.01 / 20)
"""The joint bound ends here. Nearer the loss of lock, the error changes too abruptly with the offset for its grid."""
NEAR_LAGS, _LAGS = np.arange(-1, 3), np.arange(-4, 6)
_STEEP_CHIPS = 1.5
"""A drifting code's steepest slope is taken to last for this many chips, since its neighbour may be steep too."""


class Distortion(NamedTuple):
    """What a tone on the 0 kHz line does, for each shape of the four nearest lags and each place within a chip."""

    fractions: FloatArray
    """The places within a chip."""
    coefficients_m: FloatArray
    """On (ratio, shape, fraction, column), each over the ratio to the power that it begins with."""
    safe_ratio: FloatArray
    """On (shape, fraction): the largest ratio at which the loop was found to hold."""


@dataclass(frozen=True)
class Receiver:
    """As much of a receiver as sets the size of its smoothed error. Its tables are made when first needed."""

    spacing_chips: float
    discriminator: str
    bandwidth_hz: float | None
    integration_s: float
    loop_bandwidth_hz: float | None
    follows_prompt: bool
    rate_hz: float
    smoothing_s: float
    settle_taus: float = 2.0
    providers: tuple[tuple[int, tuple[int, float]], ...] = ()
    """The items of `find_providers`: which SBAS signals reach it with the same symbols."""
    _by_pair: dict[tuple[int, int], FloatArray] = field(default_factory=dict, compare=False, repr=False)

    @staticmethod
    def of(scenario: Scenario) -> Receiver:
        """Return the scenario's receiver, with any tables that this process has already made for it."""
        tracking, monitors = scenario.tracking, scenario.monitors
        front_end = tracking.spacing_chips, tracking.discriminator, scenario.signals.bandwidth_hz
        loop = tracking.integration_s, tracking.loop_bandwidth_hz, tracking.follows_prompt
        smoothing = monitors.rate_hz, monitors.smoothing_s, monitors.settle_taus
        return _shared_receiver(*front_end, *loop, *smoothing, tuple(find_providers(scenario.signals).items()))

    @cached_property
    def tau_s(self) -> float:
        """The smoothing's true time constant: a weight of dt / tau forgets a little faster than exp(-t / tau)."""
        return -1 / (self.rate_hz * math.log1p(-min(1 / (self.rate_hz * self.smoothing_s), 0.99)))

    @cached_property
    def loop_s(self) -> float:
        """The loop's time constant, or zero with no loop."""
        gain = loop_gain(self.loop_bandwidth_hz or 0.0, self.integration_s)
        return -self.integration_s / math.log1p(-gain) if gain else 0.0

    @property
    def is_seldom_read(self) -> bool:
        """Whether the loop is read less than about once in its time constant, and so shows its ripple, not its mean."""
        return 0 < self.loop_s * self.rate_hz < 0.9

    @property
    def reading_groups(self) -> int:
        """How many groups of 16 timings of the readings to try. A seldom-read loop needs the most."""
        return min(math.ceil(0.15 / (self.loop_s * self.rate_hz)), 4) if self.loop_s else 1

    @cached_property
    def held_bins(self) -> int:
        """For how many more bins a narrow loop, or a slow reading of it, can keep an error."""
        return 2 * math.floor((1 / self.rate_hz + 3 * self.loop_s) / BIN_S / 2 + 0.5)

    @cached_property
    def readings(self) -> FloatArray:
        """The weight of a bit's measurement through one interval between the monitors' readings. Its mean is one.

        A loop is read at an instant, so the measurements just before count most. That is what folds tones down.
        """
        if not self.loop_s:
            return np.ones(256)
        age_s = -(np.arange(256)[:, np.newaxis] / 256 / self.rate_hz + np.linspace(0, BIT_S, 16)) % (1 / self.rate_hz)
        weights = np.exp(-age_s / self.loop_s).mean(axis=1)
        return weights / weights.mean()

    def shapes(self, lag_chips: FloatArray) -> FloatArray:
        """Return one chip's prompt, in parts of the peak, and its discriminator, in chips, on a last axis."""

        def output(lag: FloatArray) -> FloatArray:
            taps = discriminator_taps(self.discriminator, self.spacing_chips)
            return np.sum([weight * chip_correlation(lag - at, self.bandwidth_hz) for at, weight in taps], axis=0)

        prompt = chip_correlation(lag_chips, self.bandwidth_hz) / chip_correlation(0.0, self.bandwidth_hz)
        return np.stack([prompt, output(lag_chips) * 1e-4 / output(np.array(1e-4))], axis=-1)

    @cached_property
    def _table_lags(self) -> FloatArray:
        return np.linspace(-2, 2, 4 * round(max(200, 40 / self.spacing_chips)) + 1)

    @cached_property
    def _pull_in_chips(self) -> float:
        """The error up to which the discriminator still pulls harder."""
        error = self._table_lags[(self._table_lags >= 0) & (self._table_lags <= 1)]
        output = self.shapes(error)[:, 1]
        return min(1.05 * float(error[np.argmax(output >= 0.999 * output.max())]), 0.9)

    @cached_property
    def _standing_shapes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The victim's `shapes`, those of each cross-correlation on the 0 kHz line, and the places in half a chip."""
        near = np.minimum(self.spacing_chips * np.arange(13) / 8, 0.5)
        half = np.unique(np.round([*near, *np.linspace(0, 0.5, 9)], 9))
        levels = np.array(list(itertools.product(GOLD_LEVELS, repeat=len(NEAR_LAGS))))
        others = np.tensordot(levels, self.shapes(self._table_lags - NEAR_LAGS[:, np.newaxis]), 1)
        return self.shapes(self._table_lags), others, half

    def _ringing(self, fractions: FloatArray) -> FloatArray:
        """Return the most, in chips, that a filter's ringing from further lags adds to the tone at these places."""
        further = self.shapes(fractions[:, np.newaxis] - np.setdiff1d(_LAGS, NEAR_LAGS))
        return -GOLD_LEVELS[0] * np.abs(further[..., 1]).sum(axis=1)

    @cached_property
    def distortion(self) -> Distortion:
        from simcore.envelope.distortion import distort

        own, others, half = self._standing_shapes
        found, lost = distort(own, others, half, RATIOS, self._pull_in_chips, self.follows_prompt, bool(self.loop_s))
        # The second half of a chip mirrors the first.
        mirrored = np.arange(len(others)).reshape((3,) * len(NEAR_LAGS)).T.ravel()
        found, lost = (np.concatenate([each, each[:, mirrored, -2::-1]], axis=2) for each in (found, lost))
        fractions = np.concatenate([half, 1 - half[-2::-1]])

        found /= RATIOS[:, np.newaxis, np.newaxis, np.newaxis] ** _ORDERS
        found[..., [ODD, PEAK]] += self._ringing(fractions)[:, np.newaxis]
        safe_ratio = RATIOS[np.maximum((~lost).cumprod(axis=0).sum(axis=0) - 1, 0)]
        return Distortion(fractions, CHIP_LENGTH_M * np.maximum.accumulate(found), safe_ratio)

    @cached_property
    def worst_coefficients_m(self) -> FloatArray:
        """The distortion on (ratio, column), each column at its own worst code offset."""
        return self.distortion.coefficients_m.max(axis=(1, 2))

    @cache  # noqa: B019 (a receiver is kept anyway)
    def _excess_by_offset_m(self, level: int) -> FloatArray:
        """Return `joint_excess` over the ratio, on (slope, cell of offset and the error's sign), at one of `RATIOS`."""
        from simcore.envelope.distortion import joint_excess

        ratio, worst_m, (own, others, half) = RATIOS[level], self.worst_coefficients_m[level], self._standing_shapes
        tone, largest = ratio * worst_m[[ODD, PEAK]] / CHIP_LENGTH_M
        peaks = ratio * self.distortion.coefficients_m[level, :, : len(half), PEAK] / CHIP_LENGTH_M
        # On the gentler side of its peak, the error changes by less than the offset does.
        peaks = np.minimum(np.maximum(peaks[:, 1:], peaks[:, :-1]) + np.diff(half), largest)
        edges, peaks = np.union1d(half, (half[1:] + half[:-1]) / 2), peaks.repeat(2, axis=1)
        excess = joint_excess(own, others, edges, self.spacing_chips / 2, ratio, tone, peaks, self.follows_prompt)
        ringing = self._ringing(edges)
        excess = excess.transpose(2, 3, 0, 1) / ratio + np.maximum(ringing[1:], ringing[:-1])
        # The weighted output has no mean only over a long time, and only for a loop that moves in small steps.
        ends_m = 2 * JOINT_LEEWAY * worst_m[PEAK] * self.loop_s / self.tau_s
        gain = loop_gain(self.loop_bandwidth_hz or 0.0, self.integration_s)
        steps_m = ratio * worst_m[BIAS] * gain / (1 - gain / 2)
        return CHIP_LENGTH_M * excess.reshape(len(JOINT_SLOPES), -1) + ends_m + steps_m

    @cache  # noqa: B019 (a receiver is kept anyway)
    def joint_excess_m(self, level: int, suited: int) -> FloatArray:
        """Return how far the smoothed error can pass each of `JOINT_SLOPES` times the linear term, over the ratio.

        It holds on the 0 kHz line for any code offset, at the ratio whose place among `RATIOS` is `level`. An offset
        may take a smaller slope, and takes the best for the level `suited`. It must keep that slope through time, so
        only figures with the same `suited` may be smoothed together.
        """
        if RATIOS[max(level, suited)] > min(self.distortion.safe_ratio.min(), _JOINT_RATIO):
            return np.full(len(JOINT_SLOPES), UNBOUNDED_M)
        best = [self._excess_by_offset_m(suited)[: row + 1].argmin(axis=0) for row in range(len(JOINT_SLOPES))]
        return np.take_along_axis(self._excess_by_offset_m(level), np.array(best), axis=0).max(axis=1)

    def coefficient_shares(self, ratio: float) -> FloatArray:
        """Return the distortion at one ratio on (shape, fraction, column), in parts of each column's worst."""
        above = min(max(int(np.searchsorted(RATIOS, ratio)), 1), len(RATIOS) - 1)
        weights = np.clip([RATIOS[above] - ratio, ratio - RATIOS[above - 1]], 0, None)
        found = np.tensordot(weights, self.distortion.coefficients_m[above - 1 : above + 1], 1)
        return found / np.maximum(weights @ self.worst_coefficients_m[above - 1 : above + 1], 1e-30)

    @cached_property
    def _shares(self) -> FloatArray:
        """Each term's share of its worst on (ratio, shape, fraction, term). A row holds from the ratio before."""
        shares = self.distortion.coefficients_m[..., :PEAK] / self.worst_coefficients_m[:, None, None, :PEAK].clip(
            1e-30
        )
        return np.maximum(shares, shares[np.maximum(np.arange(len(RATIOS)) - 1, 0)])

    def by_cell(self, by_fraction: FloatArray, cells_per_chip: int) -> FloatArray:
        """Return the largest values in each of so many cells of a chip, from values on (..., fraction, term)."""
        fractions, edges = self.distortion.fractions, np.linspace(0, 1, cells_per_chip + 1)
        firsts, lasts = np.searchsorted(fractions, edges[:-1] + 1e-9) - 1, np.searchsorted(fractions, edges[1:] - 1e-9)
        cells = [by_fraction[..., first : last + 1, :].max(axis=-2) for first, last in zip(firsts, lasts, strict=True)]
        return np.stack(cells, axis=-2)

    @cached_property
    def cell_shares(self) -> FloatArray:
        """`_shares` in 32 cells of a chip."""
        return self.by_cell(self._shares, 32)

    @cached_property
    def worst_shares(self) -> FloatArray:
        """The shares that no other code offset passes in every column, on (ratio, offset, column), padded with zeros.

        Each row holds for any ratio from the one before, so that the worst offset need not be sought among them all.
        """
        # Between two places in a chip, one column may still be at its larger value when another has reached its own.
        fronts = []
        for both in np.maximum(self._shares[:, :, 1:], self._shares[:, :, :-1]):
            points = np.unique(np.ceil(both.reshape(-1, PEAK) * [200, 25, 25]) / [200, 25, 25], axis=0)
            fronts.append(points[(points[:, np.newaxis] <= points).all(axis=2).sum(axis=1) == 1])
        return np.array([np.pad(front, ((0, max(map(len, fronts)) - len(front)), (0, 0))) for front in fronts])

    @cached_property
    def pushes(self) -> tuple[FloatArray, FloatArray]:
        """Sizes of a push in chips, and on (line, area | peak, push) the loop's gain over a linear one's."""
        from simcore.envelope.distortion import push

        sizes, own = self._pull_in_chips * np.geomspace(0.02, 8, 80), self.shapes(self._table_lags)
        drifts = LINE_HZ * CHIPS_PER_CYCLE * np.arange(LAST_LINE_KHZ + 1).clip(1)
        held = np.minimum(_STEEP_CHIPS / drifts / max(self.loop_s, 1e-9), 40)
        limit = max(0.35, self._pull_in_chips) if self.loop_s else self._pull_in_chips
        return sizes, np.maximum.accumulate([push(own, sizes, each, limit) for each in held], axis=2)

    @cached_property
    def spectra(self) -> FloatArray:
        """On (line, tone): the density per hertz, in chips squared, that a drifting code's slopes bring down to 0 Hz.

        The cross-correlation is as good as white from one lag to the next, with a variance of 1 / 1023.
        """
        tone_hz = SPECTRUM_STEP_HZ * np.arange(-1024, 1024)
        lags = np.linspace(-8, 8, 2**14, endpoint=False)
        transfer = np.abs(np.fft.rfft(self.shapes(lags)[:, 1])) ** 2 / 1024**2
        folds = np.zeros(len(tone_hz))
        harmonics = np.abs(np.fft.fft(self.readings, norm="forward")) ** 2
        np.add.at(
            folds, np.rint(np.fft.fftfreq(256) * 256 * self.rate_hz / SPECTRUM_STEP_HZ).astype(int) % 2048, harmonics
        )
        by_word = np.fft.ifftshift(np.sinc(tone_hz * WORD_S) ** 2) * WORD_S * SPECTRUM_STEP_HZ
        rows = []
        for drift in LINE_HZ * CHIPS_PER_CYCLE * np.arange(LAST_LINE_KHZ + 1).clip(1):
            density = np.interp(np.abs(tone_hz) / drift, np.arange(len(transfer)) / 16, transfer) / drift / CODE_CHIPS
            folded = np.fft.fft(density) * np.fft.fft(folds)
            rows.append(np.fft.ifft([folded, folded * np.fft.fft(by_word)]).real.max(axis=0)[1024:])
        return np.array(rows)

    @cache  # noqa: B019 (a receiver is kept anyway)
    def _cell_weights(self, cells_per_chip: int) -> NDArray[np.float32]:
        """Return the mean weight of each nearby lag in the discriminator, on (lag, cell of a chip)."""
        places = (np.arange(cells_per_chip * 32) + 0.5) / (cells_per_chip * 32)
        weights = self.shapes(places - _LAGS[:, np.newaxis])[..., 1]
        return weights.reshape(len(_LAGS), cells_per_chip, -1).mean(axis=2).astype(np.float32)

    def count_cells(self, *, framed: bool) -> int:
        """Return into how many cells a drifting code's chip is cut, for LNAV's framed bits or for any others."""
        if framed:  # LNAV's scatter covers the steps between cells
            return 4 if self.discriminator == "early_late" else 16
        # A seldom-read loop shows the slope of a small part of a chip, which a coarse cell would average away.
        return 64 if self.is_seldom_read else 16

    def slopes(self, victim: int, interferer: int, line_khz: int, cells_per_chip: int) -> NDArray[np.complex64]:
        """Return the linear error in chips from an interferer of the victim's power, in each cell of code offset."""
        nearby = _nearby_correlations(victim, interferer, line_khz) @ self._cell_weights(cells_per_chip)
        return (nearby[0] + 1j * nearby[1]).ravel()

    def slope_sizes(self, victim: int, interferer: int) -> FloatArray:
        """Return, on (line, largest | lasting), a pair's largest slope and its largest rms over the filter's memory."""
        from simcore.envelope.slope_sizes import size_slopes

        pair = min(victim, interferer), max(victim, interferer)
        if pair not in self._by_pair:
            first, second = (np.fft.fft(ca_code(prn)) / CODE_CHIPS for prn in pair)
            turned = first[(np.arange(CODE_CHIPS) - np.arange(LAST_LINE_KHZ + 1)[:, np.newaxis]) % CODE_CHIPS]
            correlations = np.fft.ifft(turned * second.conj(), norm="forward")
            # A loop that is seldom read shows only some of the chips that pass, and they may be the steep ones.
            memory_chips = self.tau_s / 2 * LINE_HZ * CHIPS_PER_CYCLE / float(np.mean(self.readings**2))
            self._by_pair[pair] = size_slopes(correlations, *self._sampled_weights, memory_chips)
        return self._by_pair[pair]

    @cached_property
    def _sampled_weights(self) -> tuple[NDArray[np.float32], FloatArray]:
        """The discriminator's weights on (place in a chip, lag) where it may peak, and the share of each place."""
        corner = min(self.spacing_chips / 2, 0.25)
        overshoot = min(corner + (CHIP_RATE_HZ / self.bandwidth_hz if self.bandwidth_hz else corner), 0.4)
        places = np.array([corner, overshoot, 0.5, 1 - overshoot, 1 - corner])
        shares = np.diff([0, *(places[1:] + places[:-1]) / 2, 1])
        if self.bandwidth_hz:
            # A filter moves the peaks and rings. Even samples give the mean power if they outnumber its cycles.
            count = min(max(math.ceil(self.bandwidth_hz / CHIP_RATE_HZ) + 1, 32), 128)
            places, shares = np.r_[places, np.arange(count) / count], np.r_[0 * shares, np.full(count, 1 / count)]
        return self.shapes(places[:, np.newaxis] - _LAGS)[..., 1].astype(np.float32), shares


_shared_receiver = lru_cache(maxsize=16)(Receiver)


@lru_cache(maxsize=32)
def _nearby_correlations(victim: int, interferer: int, line_khz: int) -> NDArray[np.float32]:
    """Return the cross-correlation on (I | Q, chip of code offset, nearby lag). Each receiver asks for it in turn."""
    correlation = cross_correlation(victim, interferer, line_khz)
    wrapped = np.array([correlation.real, correlation.imag], np.float32).take(
        np.arange(_LAGS[0], CODE_CHIPS + _LAGS[-1]), axis=1, mode="wrap"
    )
    return sliding_window_view(wrapped, len(_LAGS), axis=1).copy()


@cache
def own_slope(prn: int) -> float:
    """Return how far a code's autocorrelation falls in its first chip."""
    return 1 - float(cross_correlation(prn, prn)[1].real)


@lru_cache(maxsize=256)
def shape_indices(victim: int, interferer: int) -> IntArray:
    """Return the shape in `Distortion` of each chip of code offset on the 0 kHz line."""
    level = np.searchsorted([-0.03, 0.03], cross_correlation(victim, interferer).real)
    return level[(np.arange(CODE_CHIPS)[:, np.newaxis] + NEAR_LAGS) % CODE_CHIPS] @ 3 ** np.arange(4)[::-1]
