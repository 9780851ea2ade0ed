"""The bounds of a span, with the envelope worked out in full only where it can decide them.

Every bound is a largest value over time. The quick form therefore stands wherever it is far from the requirement's
error, and is no larger than an error already found in its band of elevation, with each monitor's exclusions.
"""

from __future__ import annotations

import math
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
from simcore.threats.exposure import ALL
from simcore.threats.listing import REACH_S
from simcore.threats.quick_exposure import QuickExposure

_NATURAL_SHARE_OF_RISK = 1e-9
"""The true code offsets are tried wherever the chance at the worst one may be over this share of the risk."""
_APART_BINS = 200
"""Each round refines one dangerous peak of a satellite in so many bins."""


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
        within, beside = bounds.counted, self._beside_the_scenario(truth, span_s)
        bounds = replace(bounds, spans_s=self._whole_events_s(truth, within | beside) if spans_s is None else spans_s)
        self._refine(quick, bounds, within if spans_s is None else bounds.counted)
        if quick.exposure.has_natural and not self.more_db:
            for row, flags in enumerate(bounds.counted & self._is_dangerous(truth.split(ALL), _NATURAL_SHARE_OF_RISK)):
                for first, stop in find_runs(flags):
                    quick.find_natural(row, first, stop)
        return replace(bounds, spans_s=self._whole_events_s(truth, within, beside)) if spans_s is None else bounds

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

    def _whole_events_s(self, truth: Truth, within: BoolArray, beside: BoolArray | None = None) -> FloatArray:
        """Return the times for which an envelope that counts stays dangerous, on (event, first | last).

        It counts if it meets the bins `within`, or meets those `beside` and belongs to one of the scenario's events.
        """
        dangerous, met = self._is_dangerous(truth.split(ALL)), within if beside is None else within | beside
        runs = [
            (first, stop - 1)
            for row in np.flatnonzero((dangerous & met).any(axis=1)).tolist()
            for first, stop in find_runs(dangerous[row])
            if within[row, first:stop].any()
            or (met[row, first:stop].any() and name_peak(self.setting, find_peak(truth.exposure, row, first, stop)))
        ]
        return truth.exposure.time_s[np.array(runs, int).reshape(-1, 2)] + BIN_S / 2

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


def _largest_of_each(values: FloatArray, groups: IntArray, flags: BoolArray) -> list[int]:
    """Return the place of each group's largest flagged value."""
    at = np.flatnonzero(flags)
    at = at[np.lexsort([values[at], groups[at]])]
    return at[np.diff(groups[at], append=-1) != 0].tolist()
