"""The bounds of a span, with the envelope worked out in full only where it can decide them.

Every bound is a largest value over time. The quick form therefore stands wherever it is far from the requirement's
error, and is no larger than an error already found in its band of elevation, with each monitor's exclusions.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import BIN_S
from simcore.studies.integrity.hazard_bounds import BAND_EDGES_DEG, SHARE_OF_RISK, HazardBounds, band_of
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.tails import Split
from simcore.studies.integrity.threats import find_peak, name_peak
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL, Exposure
from simcore.threats.listing import REACH_S
from simcore.threats.quick_exposure import QuickExposure

_NATURAL_SHARE_OF_RISK = 1e-9
"""The true code offsets are tried wherever the chance at the worst one may be over this share of the risk."""
_APART_BINS = 200
"""Each round refines one dangerous peak of a satellite in so many bins."""
_Run = tuple[int, int, int]
"""A satellite's row, the first of some bins, and one past the last."""


@dataclass(eq=False)
class Refiner:
    """Takes one span after another, at one power difference, and remembers the errors that it has found."""

    setting: Setting
    power_db: float | None
    more_db: float = 0.0
    """With any, only the bound at the requirement's error and the largest envelope are wanted."""
    _found_m: FloatArray = field(default_factory=lambda: np.zeros(1), init=False)
    """On (monitor, band of elevation): the errors left in use that no refining can lower."""

    def prepare(self, span_s: tuple[float, float], spans_s: FloatArray | None) -> HazardBounds:
        """Return a span's bounds, ready to be computed. With no `spans_s` of trials, it finds its own."""
        setting = self.setting
        quick = QuickExposure(setting.sky, setting.scenario, span_s, self.power_db, self.more_db)
        truth, counted_s = Truth(setting, quick.exposure, self.power_db, self.more_db), setting.counted_s(span_s)
        bounds = HazardBounds(truth, setting.sky.tracked, counted_s, np.empty((0, 2)))
        within = bounds.counted
        if spans_s is not None:
            bounds = replace(bounds, spans_s=spans_s)
            self._work_out(quick, bounds, bounds.counted)
            return bounds
        wanted = within | self._beside_the_scenario(truth, span_s)
        self._work_out(quick, _cover_runs(bounds, self._find_dangerous_runs(truth, wanted)), within)
        runs = self._find_dangerous_runs(truth, wanted)
        return _cover_runs(bounds, self._drop_other_events(quick.exposure, runs, within))

    def _work_out(self, quick: QuickExposure, bounds: HazardBounds, sure: BoolArray) -> None:
        """Refine the bins that count, and then try the true code offsets in those that may need them."""
        self._refine(quick, bounds, sure)
        if quick.exposure.has_natural and not self.more_db:
            dangerous = self._is_dangerous(bounds.truth.split(ALL), _NATURAL_SHARE_OF_RISK)
            for row, flags in enumerate(bounds.counted & dangerous):
                for first, stop in find_runs(flags):
                    quick.find_natural(row, first, stop)

    def _beside_the_scenario(self, truth: Truth, span_s: tuple[float, float]) -> BoolArray:
        """Return the bins in use just outside the scenario's span, where one of its events may still do harm."""
        time_s = truth.exposure.time_s
        is_near = (time_s > span_s[0] - REACH_S) & (time_s < span_s[1] + REACH_S)
        return truth.in_use & is_near & ((time_s < 0) | (time_s > self.setting.sky.duration_s))

    def _is_dangerous(self, envelope: Split, share: float = SHARE_OF_RISK) -> BoolArray:
        """Return where the chance of passing the requirement's error may be over a share of the risk."""
        setting, scenario = self.setting, self.setting.scenario
        tests = 2 * len(setting.sky.receivers) * math.ceil(BIN_S / setting.sampler.dt_s)
        sigmas = math.sqrt(2 * math.log(tests / (share * scenario.requirement.risk)))
        return envelope.error_m(sigmas) >= scenario.requirement.bound_m

    def _find_dangerous_runs(self, truth: Truth, wanted: BoolArray) -> Iterator[_Run]:
        """Yield the runs of bins in which a satellite's envelope stays dangerous, and that meet the wanted bins."""
        dangerous = self._is_dangerous(truth.split(ALL))
        for row in np.flatnonzero((dangerous & wanted).any(axis=1)).tolist():
            yield from (
                (row, first, stop) for first, stop in find_runs(dangerous[row]) if wanted[row, first:stop].any()
            )

    def _drop_other_events(self, exposure: Exposure, runs: Iterable[_Run], within: BoolArray) -> Iterator[_Run]:
        """Yield the runs, less what lies outside the scenario's span and belongs to none of its events.

        A run that meets the bins `within` keeps all that is up to `REACH_S` outside, as a trial of it might.
        """

        def is_listed(*run: int) -> bool:
            return bool(name_peak(self.setting, find_peak(exposure, *run)))

        low, high = exposure.index(-REACH_S), exposure.index(self.setting.sky.duration_s + REACH_S) + 1
        for row, first, stop in runs:
            first = low if first < low and not is_listed(row, first, low) else first
            stop = high if stop > high and not is_listed(row, high, stop) else stop
            if within[row, first:stop].any() or is_listed(row, first, stop):
                yield row, first, stop

    def _refine(self, quick: QuickExposure, bounds: HazardBounds, sure: BoolArray) -> None:
        """Refine the largest errors of each kind, round by round, until no quick form could decide a bound.

        An event may shrink as it is refined, so only the bins that are `sure` to count give an error to beat.
        """
        exposure, truth, (rows, bins) = quick.exposure, bounds.truth, np.nonzero(bounds.counted)
        names, band = self.setting.bounded, band_of(truth.elevation_deg[rows, bins])
        if self.more_db:
            names, band = names[:1], 0 * band
        found_m = self._found_m = self._found_m + np.zeros((len(names), len(BAND_EDGES_DEG)))
        while len(rows):
            envelope, slack_m = truth.split(ALL, rows, bins), quick.slack_m[rows, bins]
            error_m, dangerous = envelope.error_m(), self._is_dangerous(envelope) & (slack_m > 0)
            peaks = _largest_of_each(error_m, rows * len(exposure.bins) + bins // _APART_BINS, dangerous)
            still, at = dangerous, np.flatnonzero(error_m > found_m.min(axis=0)[band])
            victim, is_rough = truth.victim(rows[at], bins[at]), slack_m[at] > 0
            known = ~is_rough & sure[rows[at], bins[at]]
            for own_m, name in zip(found_m, names, strict=True):
                left_m = victim.unexcluded_m(name, envelope.at(at))
                np.maximum.at(own_m, band[at], left_m * known)
                leading = is_rough & (left_m > own_m[band[at]])
                peaks, still[at] = peaks + at[_largest_of_each(left_m, band[at], leading)].tolist(), still[at] | leading
            for peak in sorted(set(peaks), key=lambda peak: -error_m[peak]):
                if quick.slack_m[rows[peak], bins[peak]] == slack_m[peak]:  # or else this round has lowered it already
                    quick.refine(rows[peak], bins[peak])
            rows, bins, band = rows[still], bins[still], band[still]


def _cover_runs(bounds: HazardBounds, runs: Iterable[_Run]) -> HazardBounds:
    """Return the bounds with each of these runs as a whole event."""
    ends = np.array([(first, stop - 1) for _, first, stop in runs], int).reshape(-1, 2)
    return replace(bounds, spans_s=bounds.truth.exposure.time_s[ends] + BIN_S / 2)


def _largest_of_each(values: FloatArray, groups: IntArray, flags: BoolArray) -> list[int]:
    """Return the place of each group's largest flagged value."""
    at = np.flatnonzero(flags)
    at = at[np.lexsort([values[at], groups[at]])]
    return at[np.diff(groups[at], append=-1) != 0].tolist()
