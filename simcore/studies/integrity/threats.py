"""The events of some time with their envelopes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import DAY_S, BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import BIN_S
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.integrity.setting import Setting
from simcore.threats.exposure import ALL, Exposure
from simcore.threats.listing import REACH_S, Listing, is_near_miss, join_events, list_events
from simcore.threats.pair_event import has_own_time
from simcore.threats.passage import EventError, Passage, build_passage, follow_pair, has_ephemerides


@dataclass(frozen=True, eq=False)
class Threats:
    """The events at the highest power difference. Arrays are on (PRN a | PRN b as the victim, event)."""

    events: orbits.Crossovers
    error_m: FloatArray
    others_m: FloatArray
    """What the other satellites can add at the same time."""
    stretch_s: FloatArray
    """On (first | last, event): the time for which each envelope stands."""
    floor_m: float
    """The most that all that is not listed adds to any error; NaN unless every event is listed."""


class Peak(NamedTuple):
    """A time at which a satellite's envelope is large, and the interferer that adds most to it."""

    error_m: float
    time_s: float
    victim: int
    interferer: int

    @property
    def pair(self) -> tuple[int, int]:
        return min(self.victim, self.interferer), max(self.victim, self.interferer)


def find_threats(setting: Setting, span_s: tuple[float, float]) -> tuple[Threats, Exposure]:
    """List a span's events at any receiver, with the exposure to them all."""
    top_db = setting.powers_db[-1]
    listing = list_events(setting.sky, setting.scenario, span_s, advantage_db=top_db)
    errors = listing.errors
    # A power difference that is imposed is that of one interferer at a time.
    others_m = _others_m(listing) if top_db is None else np.zeros_like(errors.smoothed_m)
    stretch_s = np.array([errors.from_s, errors.to_s])
    return Threats(listing.events, errors.smoothed_m, others_m, stretch_s, listing.floor_m), listing.exposure


def find_peak(exposure: Exposure, row: int, first: int, stop: int) -> Peak:
    """Return the peak of one satellite's envelope in a run of bins."""
    error_m = exposure.error_m(ALL, row, slice(first, stop))
    at = first + int(error_m.argmax())
    return Peak(error_m.max(), exposure.time_s[at] + BIN_S / 2, exposure.prns[row], int(exposure.culprit[row, at]))


def find_peaks(setting: Setting, exposure: Exposure, counted: BoolArray) -> Iterator[Peak]:
    """Yield the peak of each run of bins that count, in which a satellite's envelope is not harmless.

    The runs are cut at the ends of the scenario's span. An event that crosses its line beyond them owns only its bins
    within the span, so a peak outside would not lead to it.
    """
    least_m, time_s = (
        setting.options.harmless_limit_m(setting.scenario.requirement.bound_m),
        exposure.time_s + BIN_S / 2,
    )
    ends = np.searchsorted(time_s, [0, setting.sky.duration_s]).tolist()
    for row, flags in enumerate(counted & (exposure.error_m(ALL) >= least_m) & (exposure.culprit > 0)):
        for first, stop in find_runs(flags):
            for run in pairwise([first, *(end for end in dict.fromkeys(ends) if first < end < stop), stop]):
                yield find_peak(exposure, row, *run)


def name_peaks(setting: Setting, peaks: Iterable[Peak], count: int) -> Threats:
    """Return the first so many events that these peaks belong to. One that lasts for over half an hour may repeat."""
    sky, named = setting.sky, list[tuple[orbits.Crossovers, EventError, float]]()
    for peak in peaks:
        own = (error for event, error, _ in named if (event.prn_a[0], event.prn_b[0]) == peak.pair)
        if len(named) < count and not any(error.from_s <= peak.time_s <= error.to_s for error in own):
            named += [(*each, peak.error_m) for each in name_peak(setting, peak)]
    named.sort(key=lambda each: each[0].time_s[0])
    none = orbits.find_crossovers(sky.constellation, sky.site, (0, 1), pairs=[])
    error_m = np.reshape([error.smoothed_m for _, error, _ in named], (-1, 2)).T
    others_m = (np.array([all_m for _, _, all_m in named]) - error_m.max(axis=0)).clip(0) * np.ones((2, 1))
    stretch_s = np.reshape([(error.from_s, error.to_s) for _, error, _ in named], (-1, 2)).T
    return Threats(join_events([none, *(each[0] for each in named)]), error_m, others_m, stretch_s, np.nan)


def name_peak(setting: Setting, peak: Peak) -> list[tuple[orbits.Crossovers, EventError]]:
    """Return the event to which the scenario's catalogue gives a peak, as a list of one or none."""
    found, time_s, pair = [], peak.time_s, peak.pair

    def visit(event: orbits.Crossovers, passage: Passage, own: IntArray) -> None:
        if (np.abs(passage.time_s[own] - time_s) < BIN_S / 2).any():
            found.append((event, passage.describe(own)))

    list_events(
        setting.sky, setting.scenario, (time_s, time_s), advantage_db=setting.powers_db[-1], pair=pair, visit=visit
    )
    return found[:1]


def _others_m(listing: Listing) -> FloatArray:
    """Return what other satellites can add to each event, on (victim, event).

    Where listed events on one victim coincide, their sum is charged to the largest, and the rest get the floor.
    """
    errors, victim = listing.errors, listing.errors.victim_prn(listing.events)
    worst_m, leads = errors.worst_m, np.ones(len(victim), bool)
    for at in range(len(victim)):
        near = (victim == victim[at]) & (np.abs(errors.peak_s - errors.peak_s[at]) <= 2 * REACH_S)
        leads[at] = not (near & (worst_m > worst_m[at]) & (errors.combined_m >= errors.combined_m[at])).any()
    return np.where(leads & (errors.smoothed_m == worst_m), errors.combined_m - worst_m, listing.floor_m)


def expose_pair(
    setting: Setting, pair: tuple[int, int], span_s: tuple[float, float], power_db: float | None, more_db: float
) -> Exposure:
    """Return the exposure of two satellites to each other alone, with `more_db` added to their power difference."""
    followed = follow_pair(setting.sky, setting.scenario, pair, span_s)
    tracks, bins = [each.tracks.louder(more_db) for each in followed.pairs[0]], followed.bins
    passage = build_passage(setting.scenario, tracks, pair, bins, None if power_db is None else power_db + more_db)
    exposure = Exposure(tracks, bins, one_at_a_time=False)
    exposure.add(passage, np.ones(len(bins), bool), has_ephemerides(setting.sky, pair, passage.time_s) & (not more_db))
    return exposure


def find_pair_threat(setting: Setting, event: orbits.Crossovers) -> Threats:
    """Return the one event that `pair` names."""
    sky, scenario, top_db = setting.sky, setting.scenario, setting.powers_db[-1]
    time_s, pair = event.time_s[0], (int(event.prn_a[0]), int(event.prn_b[0]))
    span_s = max(time_s - DAY_S, 0.0), min(time_s + DAY_S, sky.duration_s)
    listing = list_events(sky, scenario, span_s, advantage_db=top_db, pair=pair)
    holds = (listing.errors.from_s <= time_s) & (time_s <= listing.errors.to_s) & has_own_time(listing.events)
    if len(owner := np.flatnonzero(holds)[:1]):
        listed, errors = listing.events[owner], listing.errors[owner]
        # Where the site has a near miss, a receiver may cross twice, and `near_s` tells the two apart.
        event = event if is_near_miss(listed)[0] else listed
        error_m, stretch_s = errors.smoothed_m, np.array([errors.from_s, errors.to_s])
    else:
        stretch_s = time_s + np.array([[-REACH_S], [REACH_S]])
        passage, own = _follow(sky, scenario, event, stretch_s[:, 0], top_db)
        error_m = passage.error_m[:, own].max(axis=1, keepdims=True)
    return Threats(event, error_m, np.zeros((2, 1)), stretch_s, np.nan)


def _follow(
    sky: Sky, scenario: Scenario, event: orbits.Crossovers, stretch_s: FloatArray, advantage_db: float | None
) -> tuple[Passage, IntArray]:
    """Return the passage of a list of one event, and the bins of its stretch."""
    pair = int(event.prn_a[0]), int(event.prn_b[0])
    passage = follow_pair(sky, scenario, pair, (stretch_s[0], stretch_s[1]), advantage_db)
    time_s = passage.time_s
    return passage, np.flatnonzero((time_s > stretch_s[0]) & (time_s < stretch_s[1]))


class History(NamedTuple):
    """One victim's envelope through its event."""

    time_s: FloatArray
    error_m: FloatArray
    """On (power difference, receiver, time)."""

    def covers_s(self, limit_m: float) -> Iterator[tuple[float, float]]:
        """Yield each power's span that holds every receiver's peak, and all times at which a limit can be reached."""
        for error_m in self.error_m:
            peaks = error_m.argmax(axis=-1)[error_m.any(axis=-1)]
            times_s = self.time_s[[*peaks, *np.flatnonzero(error_m.max(axis=0) >= limit_m)]]
            yield (times_s.min() - BIN_S / 2, times_s.max() + BIN_S / 2) if len(times_s) else (np.nan, np.nan)

    def outside_m(self, spans_s: FloatArray) -> FloatArray:
        """Return the largest envelope outside each power's span."""
        first_s, last_s = spans_s.T[..., np.newaxis, np.newaxis]
        outside = (self.time_s - BIN_S / 2 < first_s) | (self.time_s + BIN_S / 2 > last_s)
        return self.error_m.max(axis=(1, 2), where=outside, initial=0)


def follow_event(
    sky: Sky, scenario: Scenario, threats: Threats, index: int, side: int, powers_db: Sequence[float | None]
) -> History:
    """Return the envelope of one event's victim, at each power difference."""
    passage, own = _follow(sky, scenario, threats.events[[index]], threats.stretch_s[:, index], None)
    envelopes = [
        [replace(pair, advantage_db=power_db, shared={}).envelope(passage.bins) for pair in passage.pairs[side]]
        for power_db in powers_db
    ]
    return History(passage.time_s[own], np.array([[each.error_m[own] for each in row] for row in envelopes]))
