"""From an exposure to upper bounds on the chance of a hazard in an approach, with no trials."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.studies.integrity.averaging import Danger, average_dangers, find_dangers
from simcore.studies.integrity.noise import gaussian_tail, smoothed_sigma_m
from simcore.studies.integrity.screening_table import ADVANTAGES_DB, needed_distances_hz
from simcore.studies.integrity.tails import Split, Victim
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL, NATURAL

BAND_EDGES_DEG = np.array([10.0, 15, 20, 30, 45, 60, 90])
"""The upper edge of each band of elevation."""
_SLOT_BINS = 5
SHARE_OF_RISK = 1e-4
"""A bin is dangerous if its bound passes this share of the risk. The others are too few to add up to it."""
_STEP_DB = 0.25
_UNKNOWN = np.array(np.nan)


class Bounds(NamedTuple):
    """The bounds of some time at one power. Most are on (monitor of `Setting.bounded`, receiver | broadcast)."""

    missed: FloatArray
    """At the worst code offset, with a last axis for `Setting.levels_m`."""
    average: FloatArray
    """At the requirement's error, for a code offset that is uniform over the code."""
    natural: FloatArray
    """The same at the true code offsets, wherever ephemerides give them."""
    has_natural: FloatArray
    total: FloatArray
    """At the requirement's error, with noise and multipath too."""
    fault_free: FloatArray
    """On (receiver | broadcast,)."""
    unexcluded_m: FloatArray
    """On (monitor, band of elevation)."""
    screening_hz: FloatArray
    """The distance from a line that must be screened at each of `ADVANTAGES_DB`."""
    worst: FloatArray
    """On (monitor, `WorstBin`'s fields)."""
    stronger: FloatArray = _UNKNOWN
    """The bound at the requirement's error, with up to `Setting.stronger_db` more power difference."""
    stronger_m: FloatArray = _UNKNOWN
    """The largest envelope with all of that."""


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

    def screened_by(self, screened: dict[str, BoolArray]) -> _Row:
        """Return the row with other exclusions, which are on (prn, bin)."""
        own = {name: flags[self.place, self.bins] for name, flags in screened.items()}
        return self._replace(victim=replace(self.victim, screened=own))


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
    """On (event, first | last): the times that a trial covers, or with none those in which an event is dangerous."""

    @cached_property
    def counted(self) -> BoolArray:
        """On (prn, bin): where a satellite's error counts."""
        counted = np.zeros(len(self.truth.exposure.bins), bool)
        for first, stop in [self._bins_of(self.counted_s), *map(self._bins_of, self.spans_s.tolist())]:
            counted[first:stop] = True
        return self.truth.in_use & counted & np.isin(self.truth.exposure.prns, self.victims)[:, np.newaxis]

    def _bins_of(self, span_s: tuple[float, float]) -> tuple[int, int]:
        return self.truth.exposure.index(span_s[0]), self.truth.exposure.index(span_s[1]) + 1

    @cached_property
    def _rows(self) -> list[_Row]:
        counted = ((row, np.flatnonzero(flags)) for row, flags in enumerate(self.counted) if flags.any())
        return [_Row(*where, self.truth.victim(*where), self.truth.split(ALL, *where)) for where in counted]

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

    def _bound_levels(self, rows: Iterable[_Row], levels_m: FloatArray) -> FloatArray:
        """Return the bounds on these rows' errors passing each level, on (monitor, kind of error, level)."""
        slots = self._slots(len(self.truth.setting.bounded), 2, len(levels_m))
        for row in rows:
            level, at = np.nonzero(levels_m[:, np.newaxis] < row.victim.reach_m(row.envelope))
            chances = row.victim[at].missed_by_each(row.envelope.at(at), levels_m[level])
            numbers = level * slots.shape[-1] + row.bins[at] // _SLOT_BINS
            self._add(slots.reshape(*slots.shape[:2], -1), numbers, chances)
        return self._worst_approach(slots)

    def _bound_hazard(self, rows: Iterable[_Row], less_db: float = 0.0) -> FloatArray:
        """Return the bounds at the requirement's error alone, for envelopes that are so much smaller."""
        level_m = self.truth.setting.scenario.requirement.bound_m * 10 ** (less_db / 20)
        return self._bound_levels(rows, np.array([level_m]))[..., 0]

    def bound_up_to_stronger(self) -> FloatArray:
        """Return the bounds at the requirement's error, for any added power difference up to `Truth.more_db`.

        The most power is the worst for all but screening, whose table may miss an interferer that is a little weaker.
        So each step of power takes the exclusions of its lower end and the envelope of its upper end. The envelope
        grows at least as fast as the amplitude.
        """
        truth, found = self.truth, self._bound_hazard(self._rows)
        screening = [truth.setting.bounded.index(name) for name, flags in truth.screened.items() if flags.any()]
        for high_db, low_db in pairwise(np.linspace(truth.more_db, 0, math.ceil(truth.more_db / _STEP_DB) + 1)):
            if (found[screening] >= found[0]).all():  # no monitor's bound passes the unmonitored one
                break
            screened = truth.find_screened(low_db)
            rows = (row.screened_by(screened) for row in self._rows)
            found = np.maximum(found, self._bound_hazard(rows, truth.more_db - high_db))
        return found

    def largest_m(self) -> float:
        """Return the largest envelope that counts."""
        return float(self.truth.exposure.error_m(ALL).max(where=self.counted, initial=0))

    def compute(self, earlier: Bounds | None = None) -> Bounds:
        """Return the bounds, joined with any of an earlier time. Those that have reached 1 then need no work."""
        setting, has_natural = self.truth.setting, self.truth.exposure.has_natural
        bound_m, levels_m = setting.scenario.requirement.bound_m, setting.levels_m
        missed = np.ones((len(setting.bounded), 2, len(levels_m)))
        wanted = (levels_m == bound_m) | (earlier is None or earlier.missed.min(axis=(0, 1)) < 1)
        missed[..., wanted] = self._bound_levels(self._rows, levels_m[wanted])
        at_bound, (total, fault_free) = missed[..., levels_m == bound_m][..., 0], self._with_noise(earlier)
        average, screening_hz, worst = self._study_dangers(0.0 if earlier is None else earlier.average)
        natural = (row._replace(envelope=self.truth.split(NATURAL, row.place, row.bins)) for row in self._rows)
        found = Bounds(
            missed,
            np.minimum(average, at_bound),
            np.minimum(self._bound_hazard(natural), at_bound) if has_natural else at_bound,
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
            noise_m = smoothed_sigma_m(setting.scenario, setting.sampler, cn0_dbhz, elevation_deg)
            slots = row.bins // _SLOT_BINS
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

    def _study_dangers(self, found: FloatArray | float) -> tuple[FloatArray, FloatArray, list[WorstBin]]:
        """Return the bounds with each dangerous stretch averaged over its code offset, and the last two of `Bounds`.

        An average that cannot pass the one already `found` is not worked out.
        """
        truth, requirement, count = self.truth, self.truth.setting.scenario.requirement, len(self.truth.setting.bounded)
        elsewhere, stretches, screening_hz = self._slots(count, 2), list[Danger](), np.zeros(len(ADVANTAGES_DB))
        worst = [WorstBin(0, 0, np.nan, 0, 0, 0)] * count
        for whole in self._rows:
            error_m = whole.envelope.error_m()
            reaches = whole.victim.reach_m(whole.envelope) > requirement.bound_m
            row = whole.at(np.flatnonzero(reaches | (error_m == error_m.max())))
            chances = row.victim.missed_by_each(row.envelope, requirement.bound_m)
            worst = [max(each, self._worst_bin(row, own[0])) for each, own in zip(worst, chances, strict=True)]
            # Errors that count too early make every bin dangerous, even one with no interferer to average over.
            has_culprit = truth.exposure.culprit[row.place, row.bins] > 0
            dangerous = has_culprit & (chances[0, 0] > SHARE_OF_RISK * requirement.risk)
            self._add(elsewhere, row.bins // _SLOT_BINS, chances * ~dangerous)
            stretches += find_dangers(truth, row.place, row.bins[dangerous], chances[:, 0, dangerous])
            if truth.can_screen:
                screening_hz = np.maximum(screening_hz, needed_distances_hz(truth, row.place, row.bins[dangerous]))
        reach = max(requirement.approach_s, np.diff(self.spans_s).max(initial=0)) / BIN_S + 2 * _SLOT_BINS
        return average_dangers(truth, stretches, self._worst_approach(elsewhere), reach, found), screening_hz, worst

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
        unseen = row.victim.unseen.error_m()[at] / max(error_m[at], 1e-12)
        return WorstBin(10.0**exponent, error_m[at], exposure.time_s[row.bins[at]] + BIN_S / 2, *who, float(unseen))
