"""One pair's envelope through time, and how it depends on the code offset."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitors.windows import trailing_maximum
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope import constants as c
from simcore.envelope.edges import edge_shares
from simcore.envelope.receiver import RATIOS, Receiver, own_slope, shape_indices
from simcore.envelope.symbols import shares_near
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS

PARTING_HZ = 400.0
"""Off the 0 kHz line, the slopes part from the line's own by up to the steepest times the distance over this."""
_WIDEST_CHIPS, _SHARE_STEPS = 4, 20


class Drift(NamedTuple):
    """A run of bins near another line than 0 kHz."""

    bins: range
    """From its first, until the smoothing has forgotten most of it."""
    shift_chips: float
    """What to add to the interferer's delay for the worst code offset."""
    peaks_m: FloatArray
    """The largest linear response from each of evenly spaced code offsets."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A bound on the magnitude of the smoothed error. Arrays have one value for each bin of `BIN_S`, its largest."""

    receiver: Receiver
    victim: int
    interferer: int
    time_s: FloatArray
    """When each bin begins."""
    linear_m: FloatArray
    """What bits that match or run can add up to. This and the next three are each at their own worst code offset."""
    sigma_m: FloatArray
    """The scatter of the other bits, at any one carrier phase."""
    second_m: FloatArray
    """The even harmonics, which come mostly from the pull on the carrier, and which no bits cancel."""
    rectified_m: FloatArray
    """The mean that the loop makes of a tone."""
    joint_m: FloatArray
    """A limit on the linear term, the even harmonics and the mean together, at any code offset; or infinity."""
    rest_m: FloatArray
    """The carrier's own error, and up to a chip where lock can be lost or has not long been regained."""
    tone_hz: FloatArray
    """The distance of the Doppler difference from its nearest line."""
    line_khz: FloatArray
    """That line: the interferer's Doppler less the victim's."""
    ratio: FloatArray
    """The interferer's amplitude over the victim's."""
    offset_chips: FloatArray
    """The interferer's delay behind the victim, by the orbits."""
    edge_gain: FloatArray = field(repr=False)
    """Multiplies `edge_shares`, to give the share of each term that the interferer's bit edges add at a code offset."""
    drifts: list[Drift] = field(repr=False)
    drifting_m: FloatArray = field(repr=False)
    """On (worst | least, bin): the part of `linear_m` that the drifts' code offsets decide."""
    symbol_shares: FloatArray | None = field(default=None, repr=False)
    """Where SBAS symbols cut the code periods, so that no Gold code's shape holds: `mean_shares`, or none if the
    symbols are not shared."""

    @cached_property
    def parts_m(self) -> FloatArray:
        """The three terms whose shares depend on the code offset, on (odd | even | mean, bin)."""
        return np.array([self.linear_m + c.SIGMAS * self.sigma_m, self.second_m, self.rectified_m])

    @cached_property
    def standing(self) -> np.ndarray:
        """Whether the pair is so near the 0 kHz line that `offset_shares` describes each code offset."""
        return (self.line_khz == 0) & (self.tone_hz < c.GOLD_HZ) & (self.ratio > 0)

    @cached_property
    def error_m(self) -> FloatArray:
        """The envelope at the worst code offset, carrier phase and frame timing; `UNBOUNDED_M` where there is none."""
        joint_m = np.minimum(self.joint_m + c.SIGMAS * self.sigma_m + self.rest_m, c.UNBOUNDED_M)
        return np.minimum(self._at_worst_offset(self.parts_m), joint_m)

    @cached_property
    def split_m(self) -> FloatArray:
        """The same on (steady part | sigma of the scatter, bin), for any other number of sigmas."""
        steady_m = np.minimum(self._at_worst_offset(self._steady_parts_m), self.joint_m + self.rest_m)
        return np.array([steady_m, self.sigma_m])

    @property
    def _steady_parts_m(self) -> FloatArray:
        return np.array([self.linear_m, self.second_m, self.rectified_m])

    @cached_property
    def _levels(self) -> IntArray:
        """The place among `RATIOS` of the first that is no less than each bin's."""
        return np.searchsorted(RATIOS[:-1], self.ratio / min(own_slope(self.victim), 1.0))

    def _at_worst_offset(self, parts_m: FloatArray) -> FloatArray:
        error_m, at = parts_m.sum(axis=0), np.flatnonzero(self.standing)
        if len(at):
            shares = self.receiver.worst_shares[self._levels[at]]
            error_m[at] = np.einsum("bpc,cb->bp", shares, parts_m[:, at]).max(axis=1)
        return error_m + self.rest_m

    def offset_shares(self, at: int, cells_per_chip: int) -> FloatArray:
        """Return each of `parts_m`'s share in a `standing` bin, on (cell of code offset, part)."""
        edges = self.edge_gain[at] * edge_shares(self.victim, self.interferer).repeat(cells_per_chip)
        return np.minimum(self._gold_shares(at, cells_per_chip) + edges[:, np.newaxis], 1.0)

    def _gold_shares(self, at: int, cells_per_chip: int) -> FloatArray:
        """Return the same for whole code periods."""
        table = self.receiver.coefficient_shares(self.ratio[at] / min(own_slope(self.victim), 1.0))[..., : c.PEAK]
        cells = self.receiver.by_cell(table, cells_per_chip)
        return cells[shape_indices(self.victim, self.interferer)].reshape(-1, c.PEAK)

    def split_at_offset_m(self, doubt_chips: float) -> FloatArray:
        """Return `split_m` with the 0 kHz line's code offset within `doubt_chips` of `offset_chips`."""
        at, shares = np.flatnonzero(self.line_khz == 0), np.ones((c.PEAK, len(self.time_s)))
        if not len(at):
            return self.split_m
        table = self.receiver.cell_shares
        cells, reach = table.shape[2], math.ceil(doubt_chips * table.shape[2])
        cell = np.floor(self.offset_chips[at, np.newaxis] * cells).astype(int) + np.arange(-reach, reach + 1)
        chip = cell // cells % CODE_CHIPS
        shape = shape_indices(self.victim, self.interferer)[chip]
        shares[:, at] = table[self._levels[at, np.newaxis], shape, cell % cells].max(axis=1).T
        shares[:, at] += self.edge_gain[at] * edge_shares(self.victim, self.interferer)[chip].max(axis=1)
        if self.symbol_shares is not None:
            shares[:] = 1.0
            if len(self.symbol_shares):
                shares[c.ODD, at] = shares_near(self.symbol_shares, self.offset_chips[at], doubt_chips)
        shares = recent_largest(np.minimum(shares + self.tone_hz / PARTING_HZ, 1.0), self.receiver)
        sigma_m = self.sigma_m * (shares[c.ODD] if self.symbol_shares is None else 1.0)
        found_m = (self._steady_parts_m * shares).sum(axis=0) + self.rest_m, sigma_m
        return np.minimum(found_m, self.split_m)

    def split_by_offset_m(self, bins: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the share of all code offsets in each of some classes, and their `split_m` on (part, class, bin).

        The bins must be those of one event.
        """
        from scipy.ndimage import maximum_filter1d

        peak, split_m = bins[self.error_m[bins].argmax()], self.split_m[:, np.newaxis, bins]
        moved_chips = np.ptp(self.offset_chips[max(bins[0] - memory_bins(self.receiver), 0) : bins[-1] + 1])
        if self.standing[peak] and self.symbol_shares is None and moved_chips < _WIDEST_CHIPS:
            by_cell = maximum_filter1d(self.offset_shares(peak, 16), math.ceil(16 * moved_chips) + 2, 0, mode="wrap")
            grid = (_SHARE_STEPS + 1,) * c.PEAK
            counts = np.bincount(np.ravel_multi_index(tuple(np.ceil(_SHARE_STEPS * by_cell.T).astype(int)), grid))
            classes, counts = (
                np.transpose(np.unravel_index(np.flatnonzero(counts), grid)) / _SHARE_STEPS,
                counts[counts > 0],
            )
            parted = recent_largest(np.where(self.line_khz == 0, self.tone_hz / PARTING_HZ, 1.0), self.receiver)
            shares = np.minimum(classes[..., np.newaxis] + parted[bins], 1.0)
            steady_m = (self._steady_parts_m[:, bins] * shares).sum(axis=1) + self.rest_m[bins]
            return counts / counts.sum(), np.minimum([steady_m, self.sigma_m[bins] * shares[:, c.ODD]], split_m)
        drifts = [each for each in self.drifts if each.bins.start <= bins[-1] and each.bins.stop > bins[0]]
        if len(drifts) != 1:
            return np.ones(1), split_m
        step_m = drifts[0].peaks_m.max() / 40 + 1e-12
        steps, counts = np.unique(
            np.ceil(maximum_filter1d(drifts[0].peaks_m, 3, mode="wrap") / step_m), return_counts=True
        )
        worst_m, least_m = self.drifting_m[:, bins]
        spared_m = (worst_m - np.maximum(step_m * steps[:, np.newaxis], least_m)).clip(0) * (self.line_khz[bins] != 0)
        return counts / counts.sum(), split_m - np.array([spared_m, 0 * spared_m])

    def worst_shift_chips(self, at: int) -> float:
        """Return what to add to the interferer's delay, within half a code, for the worst code offset in a bin."""
        shift = next((each.shift_chips for each in self.drifts if at in each.bins), 0.0)
        if self.line_khz[at] == 0:
            errors_m, cells = self._gold_shares(at, 64) @ self.parts_m[:, at], np.arange(64 * CODE_CHIPS)
            shifts = _within_half_a_code(
                (cells[errors_m >= errors_m.max() * (1 - 1e-9)] + 0.5) / 64 - self.offset_chips[at]
            )
            shift = shifts[np.abs(shifts).argmin()]
        return float(_within_half_a_code(shift))

    def raw_error_m(self, at: int) -> float:
        """Return the largest unsmoothed error of whole code periods at any code offset, at a bin's line and power."""
        receiver, line = self.receiver, min(abs(int(self.line_khz[at])), c.LAST_LINE_KHZ)
        linear = self.ratio[at] / own_slope(self.victim)
        if not line:
            felt = max(linear, self.ratio[at])
            peak_m = linear * np.interp(felt, RATIOS, receiver.worst_coefficients_m[:, c.PEAK])
            return c.UNBOUNDED_M if felt > receiver.distortion.safe_ratio.min() else float(peak_m)
        sizes, gains = receiver.pushes
        size = linear * receiver.slope_sizes(self.victim, self.interferer)[line, 0]
        size *= 1 + (self.ratio[at] * c.LARGEST_CORRELATION) ** 2 * receiver.follows_prompt
        return min(CHIP_LENGTH_M * size * gains[line, 1, np.searchsorted(sizes[:-1], size)], c.UNBOUNDED_M)


def _within_half_a_code(chips: FloatArray | float) -> FloatArray:
    return np.asarray((chips + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2)


def memory_bins(receiver: Receiver) -> int:
    """Return the number of bins that the smoothing remembers, to 2%."""
    return 2 * math.ceil(2 * receiver.tau_s / c.BIN_S)


def recent_largest(values: FloatArray, receiver: Receiver) -> FloatArray:
    """Return the largest of the values over the bins that the smoothing remembers."""
    return trailing_maximum(values, memory_bins(receiver))


def find_runs(flags: BoolArray) -> Iterator[tuple[int, int]]:
    """Return the first place, and one past the last, of each run of true values."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return zip(edges[::2], edges[1::2], strict=True)
