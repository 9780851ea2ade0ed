"""From an exposure to upper bounds on the chance of a hazard in an approach, with no trials."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.station.monitor_table import MONITORS
from simcore.studies.integrity.noise import gaussian_tail, smoothed_sigma_m
from simcore.studies.integrity.screening_table import ADVANTAGES_DB, needed_distances_hz
from simcore.studies.integrity.tails import Split, Victim
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL, NATURAL, UNSEEN
from simcore.threats.passage import build_passage, lead_s

BAND_EDGES_DEG = np.array([10.0, 15, 20, 30, 45, 60, 90])
"""The upper edge of each band of elevation."""
_SLOT_BINS = 5
_SHARE_OF_RISK = 1e-4
"""A bin is dangerous if its bound passes this share of the risk. So many fit in any event that is not."""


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


@dataclass(frozen=True, eq=False)
class HazardBounds:
    """Works out `Bounds`. Any satellite's hazard counts, in any approach, and throughout each of `spans_s`."""

    truth: Truth
    victims: tuple[int, ...]
    counted_s: tuple[float, float]
    """Errors count in this time, and within `spans_s`."""
    spans_s: FloatArray
    """On (event, first | last): the times that a trial covers."""
    advantage_db: float | None

    @cached_property
    def _counted(self) -> BoolArray:
        counted = np.zeros(len(self.truth.exposure.bins), bool)
        for first, stop in [self._bins_of(self.counted_s), *map(self._bins_of, self.spans_s.tolist())]:
            counted[first:stop] = True
        return counted

    def _bins_of(self, span_s: tuple[float, float]) -> tuple[int, int]:
        return self.truth.exposure.index(span_s[0]), self.truth.exposure.index(span_s[1]) + 1

    @property
    def _can_screen(self) -> bool:
        """Whether the powers are ones that a station could see, and not each satellite's above every other's."""
        return self.advantage_db is None or self.truth.power_over is not None

    @cached_property
    def _screened(self) -> dict[str, BoolArray]:
        setting = self.truth.setting
        names = [name for name in setting.bounded[1:] if "all_signals" in MONITORS[name].needs]
        if not self._can_screen:
            return dict.fromkeys(names, np.zeros(self.truth.in_use.shape, bool))
        return {name: self.truth.screened(name) for name in names}

    def _split(self, part: int, row: int, bins: IntArray) -> Split:
        exposure = self.truth.exposure
        return Split(exposure.steady_m[part, row, bins], np.sqrt(exposure.variance[part, row, bins]))

    def _row(self, row: int, bins: IntArray) -> _Row:
        truth, screened = self.truth, {name: flags[row, bins] for name, flags in self._screened.items()}
        powers = truth.cn0_dbhz[row, bins], truth.lag_db[row, bins]
        victim = Victim(truth.setting, self._split(UNSEEN, row, bins), *powers, screened)
        return _Row(row, bins, victim, self._split(ALL, row, bins))

    @cached_property
    def _rows(self) -> list[_Row]:
        rows = map(self.truth.exposure.prns.index, self.victims)
        return [
            self._row(row, bins) for row in rows if len(bins := np.flatnonzero(self.truth.in_use[row] & self._counted))
        ]

    def _slots(self, *shape: int) -> FloatArray:
        return np.zeros((*shape, len(self._counted) // _SLOT_BINS + 1))

    @staticmethod
    def _add(slots: FloatArray, bins: IntArray, chances: FloatArray) -> None:
        numbers, firsts = np.unique(bins // _SLOT_BINS, return_index=True)
        slots[..., numbers] += np.add.reduceat(chances, firsts, axis=-1)

    def _worst_approach(self, slots: FloatArray) -> FloatArray:
        """Return the union bound over the worst approach or span. Running sums would lose the small ones."""
        count = math.ceil(self.truth.setting.scenario.requirement.approach_s / (BIN_S * _SLOT_BINS)) + 1
        found = sliding_window_view(slots, min(count, slots.shape[-1]), axis=-1).sum(axis=-1).max(axis=-1)
        for first, stop in map(self._bins_of, self.spans_s.tolist()):
            found = np.maximum(found, slots[..., first // _SLOT_BINS : (stop - 1) // _SLOT_BINS + 1].sum(axis=-1))
        return np.minimum(found, 1.0)

    def _missed(self, row: _Row, envelope: Split, level_m: FloatArray | float) -> FloatArray:
        one = row.victim.unmonitored(envelope, level_m)
        return np.array([row.victim.missed(name, one, level_m) for name in self.truth.setting.bounded])

    def compute(self) -> Bounds:
        truth, setting = self.truth, self.truth.setting
        names, bound_m, levels_m = setting.bounded, setting.scenario.requirement.bound_m, setting.levels_m
        missed, fault_free = self._slots(len(names), 2, len(levels_m)), self._slots(2)
        natural, total = self._slots(2, len(names), 2)
        unexcluded_m, screening_hz = np.zeros((len(names), len(BAND_EDGES_DEG))), np.zeros(len(ADVANTAGES_DB))
        worst = [WorstBin(0, 0, np.nan, 0, 0, 0)] * len(names)
        for row in self._rows:
            chances = self._missed(row, row.envelope, levels_m[:, np.newaxis])
            self._add(missed, row.bins, chances)
            self._add(natural, row.bins, self._missed(row, self._split(NATURAL, row.place, row.bins), bound_m))
            elevation_deg = truth.elevation_deg[row.place, row.bins]
            noise_m = smoothed_sigma_m(setting.scenario, setting.sampler, row.victim.cn0_dbhz, elevation_deg)
            self._add(fault_free, row.bins, self._fault_free(noise_m))
            self._add(total, row.bins, np.array([row.victim.with_noise(name, row.envelope, noise_m) for name in names]))
            for at, name in enumerate(names):
                band = np.searchsorted(BAND_EDGES_DEG[:-1], elevation_deg)
                np.maximum.at(unexcluded_m[at], band, row.victim.unexcluded_m(name, row.envelope))
                worst[at] = max(worst[at], self._worst_bin(row, chances[at, 0, levels_m == bound_m][0]))
            dangerous = row.bins[self._dangerous(row) & self._can_screen]
            screening_hz = np.maximum(screening_hz, needed_distances_hz(truth, row.place, dangerous))
        missed, natural, total, fault_free = map(self._worst_approach, (missed, natural, total, fault_free))
        at_bound = missed[..., levels_m == bound_m][..., 0]
        return Bounds(
            missed,
            np.minimum(self._average(), at_bound),
            np.minimum(natural, at_bound),
            np.array(truth.exposure.has_natural),
            np.minimum(np.maximum(total, at_bound + fault_free), 1.0),
            fault_free,
            unexcluded_m,
            screening_hz,
            np.array(worst),
        )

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
        rounded = np.power(10.0, np.round(np.log10(np.clip(chances, 1e-300, 1))))
        at = np.lexsort([error_m, rounded])[-1]
        who = exposure.prns[row.place], exposure.culprit[row.place, row.bins[at]]
        unseen = row.victim.unseen.error_m()[at] / max(error_m[at], 1e-12)
        return WorstBin(rounded[at], error_m[at], exposure.time_s[row.bins[at]] + BIN_S / 2, *who, unseen)

    def _dangerous(self, row: _Row) -> BoolArray:
        setting = self.truth.setting
        chance = len(setting.sky.receivers) * row.victim.unmonitored(row.envelope, setting.scenario.requirement.bound_m)
        return chance > _SHARE_OF_RISK * setting.scenario.requirement.risk

    def _average(self) -> FloatArray:
        """Return the bound with each dangerous stretch averaged over its worst interferer's code offset.

        An approach that meets any of such a stretch takes the whole of its chance.
        """
        setting = self.truth.setting
        requirement, elsewhere = setting.scenario.requirement, self._slots(len(setting.bounded), 2)
        stretches: list[tuple[int, int, FloatArray]] = []
        for row in self._rows:
            dangerous = self._dangerous(row)
            self._add(elsewhere, row.bins, self._missed(row, row.envelope, requirement.bound_m) * ~dangerous)
            for bins in self._stretches(row.place, row.bins[dangerous]):
                stretches.append((bins[0], bins[-1], self._average_over_offset(self._row(row.place, bins))))
        reach = max(requirement.approach_s, np.diff(self.spans_s).max(initial=0)) / BIN_S + 2 * _SLOT_BINS
        together = (
            np.sum([chance for first, last, chance in stretches if first <= end + reach and last >= end], axis=0)
            for _, end, _ in stretches
        )
        return self._worst_approach(elsewhere) + np.max([np.zeros(elsewhere.shape[:2]), *together], axis=0)

    def _stretches(self, row: int, bins: IntArray) -> Iterator[IntArray]:
        """Yield the runs of these bins with one worst interferer, and no gap longer than the smoothing's memory."""
        culprit, gap = self.truth.exposure.culprit[row, bins], lead_s(self.truth.setting.scenario) / BIN_S
        for prn in np.unique(culprit).tolist():
            own = bins[culprit == prn]
            yield from np.split(own, np.flatnonzero(np.diff(own) > gap) + 1)

    def _average_over_offset(self, row: _Row) -> FloatArray:
        """Return one stretch's bounds for a uniform offset. The receivers' offsets differ, so their chances add."""
        exposure, setting = self.truth.exposure, self.truth.setting
        pair = exposure.prns[row.place], int(exposure.culprit[row.place, row.bins[0]])
        first = max(int(row.bins[0]) - math.ceil(lead_s(setting.scenario) / BIN_S), 0)
        bins = exposure.bins[first : row.bins[-1] + 1]
        passage = build_passage(setting.scenario, exposure.tracks, pair, bins, self.advantage_db)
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
