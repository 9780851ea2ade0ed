"""From an exposure to upper bounds on the chance of a hazard in an approach, with no trials."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.studies.integrity.noise import gaussian_tail, smoothed_sigma_m
from simcore.studies.integrity.screening_table import ADVANTAGES_DB, needed_distances_hz
from simcore.studies.integrity.tails import Split, Victim
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL, NATURAL, UNSEEN, Exposure
from simcore.threats.passage import build_passage, lead_s

BAND_EDGES_DEG = np.array([10.0, 15, 20, 30, 45, 60, 90])
"""The upper edge of each band of elevation."""
_SLOT_BINS = 5
_STRONGEST_DBHZ = 200.0
SHARE_OF_RISK = 1e-4
"""A bin is dangerous if its bound passes this share of the risk. So many fit in any event that is not."""
_UNKNOWN = np.array(np.nan)


class Bounds(NamedTuple):
    """The bounds of some time at one power. Most are on (monitor of `Setting.bounded`, receiver | broadcast)."""

    missed: FloatArray
    """With a last axis for `Setting.levels_m`."""
    average: FloatArray
    natural: FloatArray
    has_natural: FloatArray
    total: FloatArray
    fault_free: FloatArray
    """On (receiver | broadcast,)."""
    unexcluded_m: FloatArray
    """On (monitor, band of elevation)."""
    screening_hz: FloatArray
    worst: FloatArray
    """On (monitor, `WorstBin`'s fields)."""
    stronger: FloatArray = _UNKNOWN
    """The bound at the requirement's error, with `Setting.stronger_db` more power difference."""
    stronger_m: FloatArray = _UNKNOWN
    """The largest envelope then."""


class WorstBin(NamedTuple):
    """Where a monitor's bound on a receiver's error is largest. Among equals it is where the envelope is."""

    chance: float
    envelope_m: float
    time_s: float
    victim: float
    interferer: float
    unseen: float
    """The share of the envelope that comes from ghosts and from under the mask."""


def join_bounds(parts: list[Bounds]) -> Bounds:
    """Return the bounds of several stretches of time as one."""
    worst = [
        max(map(tuple, rows), key=lambda row: row[:2]) for rows in zip(*(part.worst for part in parts), strict=True)
    ]
    return Bounds(*(np.max(each, axis=0) for each in zip(*parts, strict=True)))._replace(worst=np.array(worst))


class _Row(NamedTuple):
    """One victim's bins, and its envelope in them."""

    place: int
    bins: IntArray
    victim: Victim
    envelope: Split

    def at(self, chosen: IntArray) -> _Row:
        return _Row(self.place, self.bins[chosen], self.victim[chosen], self.envelope.at(chosen))


class _Averaged(NamedTuple):
    """A stretch of dangerous bins, and its bounds averaged over its worst interferer's code offset."""

    first: int
    last: int
    chances: FloatArray


def split_of(exposure: Exposure, part: int, *where: int | IntArray) -> Split:
    """Return one part of an exposure, in any of its rows and bins."""
    return Split(exposure.steady_m[part][where], np.sqrt(exposure.variance[part][where]))


def build_victim(truth: Truth, rows: int | IntArray, bins: IntArray) -> Victim:
    """Return what the bounds need to know of some rows and bins, besides their envelope."""
    screened = {name: flags[rows, bins] for name, flags in truth.screened.items()}
    powers = float(truth.cn0_dbhz[rows, bins].min(initial=_STRONGEST_DBHZ)), truth.lag_db[rows, bins]
    return Victim(truth.setting, split_of(truth.exposure, UNSEEN, rows, bins), *powers, screened)


def band_of(elevation_deg: FloatArray) -> IntArray:
    """Return the place of each elevation's band."""
    return np.searchsorted(BAND_EDGES_DEG[:-1], elevation_deg)


@dataclass(frozen=True, eq=False)
class HazardBounds:
    """Works out `Bounds`. Any satellite's hazard counts, in any approach, and throughout each of `spans_s`."""

    truth: Truth
    victims: tuple[int, ...]
    counted_s: tuple[float, float]
    """Errors count in this time, and within `spans_s`."""
    spans_s: FloatArray
    """On (event, first | last): the times that a trial covers."""

    @cached_property
    def counted(self) -> BoolArray:
        """On (prn, bin): where a satellite's error counts."""
        counted = np.zeros(len(self.truth.exposure.bins), bool)
        for first, stop in [self._bins_of(self.counted_s), *map(self._bins_of, self.spans_s.tolist())]:
            counted[first:stop] = True
        return self.truth.in_use & counted & np.isin(self.truth.exposure.prns, self.victims)[:, np.newaxis]

    def _bins_of(self, span_s: tuple[float, float]) -> tuple[int, int]:
        return self.truth.exposure.index(span_s[0]), self.truth.exposure.index(span_s[1]) + 1

    def _row(self, row: int, bins: IntArray) -> _Row:
        return _Row(row, bins, build_victim(self.truth, row, bins), split_of(self.truth.exposure, ALL, row, bins))

    @cached_property
    def _rows(self) -> list[_Row]:
        return [self._row(row, np.flatnonzero(flags)) for row, flags in enumerate(self.counted) if flags.any()]

    def _slots(self, *shape: int) -> FloatArray:
        return np.zeros((*shape, len(self.truth.exposure.bins) // _SLOT_BINS + 1))

    @staticmethod
    def _add(slots: FloatArray, numbers: IntArray, chances: FloatArray) -> None:
        """Add chances to the slots of these numbers, which never fall."""
        if len(numbers):
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            slots[..., numbers[firsts]] += np.add.reduceat(chances, firsts, axis=-1)

    def _worst_approach(self, slots: FloatArray) -> FloatArray:
        """Return the union bound over the worst approach or span. Running sums would lose the small ones."""
        count = math.ceil(self.truth.setting.scenario.requirement.approach_s / (BIN_S * _SLOT_BINS)) + 1
        count = min(count, slots.shape[-1])
        sums = slots[..., count - 1 :].copy()
        for late in range(count - 1):
            sums += slots[..., late : late + sums.shape[-1]]
        found = sums.max(axis=-1)
        for first, stop in map(self._bins_of, self.spans_s.tolist()):
            found = np.maximum(found, slots[..., first // _SLOT_BINS : (stop - 1) // _SLOT_BINS + 1].sum(axis=-1))
        return np.minimum(found, 1.0)

    def _missed(self, row: _Row, envelope: Split, level_m: FloatArray | float) -> FloatArray:
        one = row.victim.unmonitored(envelope, level_m)
        return np.array([row.victim.missed(name, one, level_m) for name in self.truth.setting.bounded])

    def _pass_levels(self, part: int, levels_m: FloatArray) -> FloatArray:
        """Return the bounds on one part of the exposure passing each level, on (monitor, kind of error, level)."""
        slots = self._slots(len(self.truth.setting.bounded), 2, len(levels_m))
        for row in self._rows:
            envelope = row.envelope if part == ALL else split_of(self.truth.exposure, part, row.place, row.bins)
            level, at = np.nonzero(levels_m[:, np.newaxis] < row.victim.reach_m(envelope))
            chances = self._missed(row.at(at), envelope.at(at), levels_m[level])
            numbers = level * slots.shape[-1] + row.bins[at] // _SLOT_BINS
            self._add(slots.reshape(*slots.shape[:2], -1), numbers, chances)
        return self._worst_approach(slots)

    def pass_bound(self, part: int = ALL) -> FloatArray:
        """Return the bounds at the requirement's error alone."""
        return self._pass_levels(part, np.array([self.truth.setting.scenario.requirement.bound_m]))[..., 0]

    def largest_m(self) -> float:
        """Return the largest envelope that counts."""
        return float(self.truth.exposure.error_m(ALL).max(where=self.counted, initial=0))

    def compute(self, earlier: Bounds | None = None) -> Bounds:
        """Return the bounds, joined with any of an earlier time. Those that have reached 1 then need no work."""
        setting, has_natural = self.truth.setting, self.truth.exposure.has_natural
        bound_m, levels_m = setting.scenario.requirement.bound_m, setting.levels_m
        missed = np.ones((len(setting.bounded), 2, len(levels_m)))
        wanted = (levels_m == bound_m) | (earlier is None or earlier.missed.min(axis=(0, 1)) < 1)
        missed[..., wanted] = self._pass_levels(ALL, levels_m[wanted])
        at_bound, (total, fault_free) = missed[..., levels_m == bound_m][..., 0], self._with_noise(earlier)
        average, screening_hz, worst = self._study_dangers()
        found = Bounds(
            missed,
            np.minimum(average, at_bound),
            np.minimum(self.pass_bound(NATURAL), at_bound) if has_natural else at_bound,
            np.array(has_natural),
            np.minimum(np.maximum(total, at_bound + fault_free), 1.0),
            fault_free,
            self._unexcluded_m(),
            screening_hz,
            np.array(worst),
        )
        return found if earlier is None else join_bounds([earlier, found])

    def _with_noise(self, earlier: Bounds | None) -> tuple[FloatArray, FloatArray]:
        """Return `Bounds.total` and `Bounds.fault_free`."""
        truth, setting = self.truth, self.truth.setting
        fault_free, total = self._slots(2), self._slots(len(setting.bounded), 2)
        wanted = np.ones(len(total), bool) if earlier is None else earlier.total.min(axis=1) < 1
        for row in self._rows:
            cn0_dbhz, elevation_deg = (each[row.place, row.bins] for each in (truth.cn0_dbhz, truth.elevation_deg))
            noise_m, slots = (
                smoothed_sigma_m(setting.scenario, setting.sampler, cn0_dbhz, elevation_deg),
                row.bins // _SLOT_BINS,
            )
            self._add(fault_free, slots, self._fault_free(noise_m))
            for at in np.flatnonzero(wanted):
                self._add(total[at], slots, row.victim.with_noise(setting.bounded[at], row.envelope, noise_m))
        return self._worst_approach(total), self._worst_approach(fault_free)

    def _unexcluded_m(self) -> FloatArray:
        names = self.truth.setting.bounded
        found_m = np.zeros((len(names), len(BAND_EDGES_DEG)))
        for row in self._rows:
            band = band_of(self.truth.elevation_deg[row.place, row.bins])
            for own_m, name in zip(found_m, names, strict=True):
                np.maximum.at(own_m, band, row.victim.unexcluded_m(name, row.envelope))
        return found_m

    def _study_dangers(self) -> tuple[FloatArray, FloatArray, list[WorstBin]]:
        """Return the bounds with each dangerous stretch averaged over its code offset, and the last two of `Bounds`."""
        truth, requirement, count = self.truth, self.truth.setting.scenario.requirement, len(self.truth.setting.bounded)
        elsewhere, stretches, screening_hz = self._slots(count, 2), list[_Averaged](), np.zeros(len(ADVANTAGES_DB))
        worst = [WorstBin(0, 0, np.nan, 0, 0, 0)] * count
        for whole in self._rows:
            error_m = whole.envelope.error_m()
            row = whole.at(
                np.flatnonzero(
                    (whole.victim.reach_m(whole.envelope) > requirement.bound_m) | (error_m == error_m.max())
                )
            )
            chances = self._missed(row, row.envelope, requirement.bound_m)
            worst = [max(each, self._worst_bin(row, own[0])) for each, own in zip(worst, chances, strict=True)]
            dangerous = chances[0, 0] > SHARE_OF_RISK * requirement.risk
            self._add(elsewhere, row.bins // _SLOT_BINS, chances * ~dangerous)
            stretches += self._average_stretches(row.place, row.bins[dangerous])
            if truth.can_screen:
                screening_hz = np.maximum(screening_hz, needed_distances_hz(truth, row.place, row.bins[dangerous]))
        return self._worst_approach(elsewhere) + self._worst_together(stretches), screening_hz, worst

    def _fault_free(self, noise_m: FloatArray) -> FloatArray:
        """Return the union bound on noise and multipath alone passing the requirement's error in each bin."""
        setting, receivers = self.truth.setting, len(self.truth.setting.sky.receivers)
        sigmas, tests = (
            setting.scenario.requirement.bound_m / noise_m,
            2 * math.ceil(BIN_S / setting.sampler.dt_s - 1e-9),
        )
        return tests * np.array([receivers * gaussian_tail(sigmas), gaussian_tail(sigmas * math.sqrt(receivers))])

    def _worst_bin(self, row: _Row, chances: FloatArray) -> WorstBin:
        exposure, error_m = self.truth.exposure, row.envelope.error_m()
        # Rounded, so that the envelope decides among the bins in which a monitor's own small chance of error is all.
        exponent = round(math.log10(min(max(chances.max(), 1e-300), 1)))
        at = np.where(np.maximum(chances, 1e-300) >= 10 ** (exponent - 0.5), error_m, -1).argmax()
        who = exposure.prns[row.place], exposure.culprit[row.place, row.bins[at]]
        unseen = row.victim.unseen.at(at).error_m() / max(error_m[at], 1e-12)
        return WorstBin(10.0**exponent, error_m[at], exposure.time_s[row.bins[at]] + BIN_S / 2, *who, float(unseen))

    def _average_stretches(self, row: int, bins: IntArray) -> Iterator[_Averaged]:
        """Yield the runs of these bins with one worst interferer, and no gap longer than the smoothing's memory."""
        culprit, gap = self.truth.exposure.culprit[row, bins], lead_s(self.truth.setting.scenario) / BIN_S
        for prn in np.unique(culprit).tolist():
            own = bins[culprit == prn]
            for run in np.split(own, np.flatnonzero(np.diff(own) > gap) + 1):
                yield _Averaged(run[0], run[-1], self._average_over_offset(self._row(row, run)))

    def _worst_together(self, stretches: list[_Averaged]) -> FloatArray:
        """Return the largest sum for one approach, which takes the whole chance of any stretch that it meets."""
        setting = self.truth.setting
        reach = max(setting.scenario.requirement.approach_s, np.diff(self.spans_s).max(initial=0)) / BIN_S
        together = (
            np.sum(
                [chance for first, last, chance in stretches if first <= end + reach + 2 * _SLOT_BINS and last >= end],
                axis=0,
            )
            for _, end, _ in stretches
        )
        return np.max([np.zeros((len(setting.bounded), 2)), *together], axis=0)

    def _average_over_offset(self, row: _Row) -> FloatArray:
        """Return one stretch's bounds for a uniform offset. The receivers' offsets differ, so their chances add."""
        exposure, setting = self.truth.exposure, self.truth.setting
        pair = exposure.prns[row.place], int(exposure.culprit[row.place, row.bins[0]])
        first = max(int(row.bins[0]) - math.ceil(lead_s(setting.scenario) / BIN_S), 0)
        bins = exposure.bins[first : row.bins[-1] + 1]
        passage = build_passage(setting.scenario, exposure.tracks, pair, bins, self.truth.advantage_db)
        envelopes, own = [each.envelope(bins) for each in passage.pairs[0]], row.bins - first
        steady_m, sigma_m = np.max([each.split_m[:, own] for each in envelopes], axis=0)
        others_m = (row.envelope.steady_m - steady_m).clip(0), (row.envelope.sigma_m**2 - sigma_m**2).clip(0)
        alone = replace(
            row.victim, setting=replace(setting, sky=replace(setting.sky, receivers={"": setting.sky.site}))
        )
        found, bound_m = np.zeros(len(setting.bounded)), setting.scenario.requirement.bound_m
        for envelope in envelopes:
            shares, (steady_m, sigma_m) = envelope.split_by_offset_m(own)
            by_offset = Split(steady_m + others_m[0], np.sqrt(sigma_m**2 + others_m[1]))
            found += (
                self._missed(row._replace(victim=alone), by_offset, bound_m)[:, 0].sum(axis=-1).clip(max=1) @ shares
            )
        return np.stack([found, found], axis=1)
