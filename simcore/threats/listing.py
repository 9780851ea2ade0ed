"""The events of a station: whatever can do harm at any of its receivers, each with its envelope.

Every pair's envelope is followed for as long as one can disturb the other, at every receiver. Events only name parts
of that, so nothing is lost between them: what belongs to no listed event is the floor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np

import orbits
from orbits.constants import DAY_S, DWELL_HZ, LINE_HZ, BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.pair import TURNING_HZ
from simcore.station.sky import Sky
from simcore.threats.exposure import ALL, UNLISTED, Exposure
from simcore.threats.passage import EventError, Passage, build_passage, has_ephemerides, lead_s
from simcore.threats.tracks import NODE_S, build_tracks

LISTED_PART = 0.25
"""What is no crossing or graze above the mask is listed if it can reach this part of the requirement's bound."""
REACH_S = 600.0
"""An event takes in what lies this near it, and further only while the harm lasts."""
_MARGIN_S = 1800.0


@dataclass(frozen=True, eq=False)
class EventErrors:
    """The fields of `EventError` with one value for each event on the last axis, each at its worst receiver."""

    smoothed_m: FloatArray
    raw_m: FloatArray
    natural_m: FloatArray
    peak_s: FloatArray
    from_s: FloatArray
    to_s: FloatArray
    combined_m: FloatArray
    """The largest error of the worse victim within `REACH_S` of the peak, with all that the other satellites add."""

    def __getitem__(self, chosen: Any) -> EventErrors:
        return EventErrors(*(getattr(self, each.name)[..., np.atleast_1d(chosen)] for each in fields(self)))

    @property
    def worst_m(self) -> FloatArray:
        return self.smoothed_m.max(axis=0)

    @property
    def unbounded(self) -> BoolArray:
        return self.worst_m >= UNBOUNDED_M

    def victim_prn(self, events: orbits.Crossovers) -> IntArray:
        """Return the tracked satellite with the larger error."""
        return np.where(self.smoothed_m[0] >= self.smoothed_m[1], events.prn_a, events.prn_b)


@dataclass(frozen=True, eq=False)
class Listing:
    """A span's events in order of time, as the site sees them."""

    events: orbits.Crossovers
    errors: EventErrors
    floor_m: float
    """The most that all else adds to any satellite's error at any time."""
    combined_m: float
    """The largest error of any satellite at any time, from all its interferers together."""
    exposure: Exposure


def is_near_miss(events: orbits.Crossovers) -> BoolArray:
    """Return which events stay over 0.1 Hz from their line at the site."""
    return np.abs(events.offset_hz) > DWELL_HZ


def is_crossover(events: orbits.Crossovers, mask_deg: float) -> BoolArray:
    """Return which events cross or graze their line with both satellites above the mask, whatever harm they do."""
    return ~is_near_miss(events) & (np.minimum(events.elevation_a_deg, events.elevation_b_deg) >= mask_deg)


def join_events(parts: Sequence[orbits.Crossovers]) -> orbits.Crossovers:
    """Return one list of events after another."""
    names = [each.name for each in fields(orbits.Crossovers)]
    return orbits.Crossovers(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def time_order(events: orbits.Crossovers) -> IntArray:
    """Return the order in which a listing holds these events."""
    return np.lexsort((events.prn_b, events.prn_a, events.time_s))


def block_spans_s(duration_s: float, receivers: int) -> list[tuple[float, float]]:
    """Return the spans in which to list a scenario. Studies that cut it alike agree to the last digit."""
    length_s = DAY_S / 2 if receivers <= 8 else DAY_S / 8
    return [(at * length_s, min((at + 1) * length_s, duration_s)) for at in range(math.ceil(duration_s / length_s))]


def followed_span_s(scenario: Scenario, span_s: tuple[float, float]) -> tuple[float, float]:
    """Return the time through which a span's listing follows every pair."""
    return span_s[0] - _MARGIN_S - lead_s(scenario), span_s[1] + _MARGIN_S


def begin_exposure(
    sky: Sky,
    scenario: Scenario,
    span_s: tuple[float, float],
    advantage_db: float | None,
    pair: tuple[int, int] | None = None,
) -> Exposure:
    """Return an empty exposure, with the tracks of each distinct place of the receivers through `followed_span_s`."""
    wide_s, prns = followed_span_s(scenario, span_s), tuple(sorted(pair)) if pair else sky.constellation.prns
    tracks = [build_tracks(sky, scenario, site, wide_s, prns) for site in dict.fromkeys(sky.receivers.values())]
    return Exposure(tracks, range(*map(tracks[0].bin_at, wide_s)), one_at_a_time=advantage_db is not None)


def list_events(
    sky: Sky,
    scenario: Scenario,
    span_s: tuple[float, float],
    *,
    max_line_khz: int | None = None,
    advantage_db: float | None = None,
    pair: tuple[int, int] | None = None,
    listed_m: float | None = None,
    visit: Callable[[orbits.Crossovers, Passage, IntArray], object] | None = None,
) -> Listing:
    """Return the events from a span's start to just short of its end, with their errors at the sky's receivers.

    Every crossing and graze with both satellites above the mask is listed, and all else that can reach `listed_m`.
    `advantage_db` holds each interferer in turn that far above its victim, and `pair` leaves all other satellites out.
    `visit` is given each event that the floor leaves out, those beside the span too, with its passage and its own bins
    there. A passage has one envelope for each distinct place of the receivers, in their order, and is not kept.
    """
    exposure, wide_s = begin_exposure(sky, scenario, span_s, advantage_db, pair), followed_span_s(scenario, span_s)
    tracks, pairs = (
        exposure.tracks,
        [each for each in combinations(exposure.prns, 2) if not sky.ghosts.issuperset(each)],
    )
    found = orbits.find_crossovers(sky.constellation, sky.site, wide_s, mask_deg=-1, pairs=pairs, graze_hz=TURNING_HZ)
    limit_m = LISTED_PART * scenario.requirement.bound_m if listed_m is None else listed_m
    top_khz = math.inf if max_line_khz is None else max_line_khz

    lists, errors = [found[:0]], []
    for each in pairs:
        candidates = found[(found.prn_a == each[0]) & (found.prn_b == each[1])]
        for bins in harm_stretches(tracks, each, exposure.bins, lead_s(scenario)):
            passage = build_passage(scenario, tracks, each, bins, advantage_db, top_khz)
            listed = np.zeros(len(bins), bool)
            for event, own in name_parts(sky, passage, each, candidates, limit_m):
                if abs(event.line_khz[0]) <= top_khz:
                    listed[own] = True
                    if visit:
                        visit(event, passage, own)
                    if span_s[0] <= event.time_s[0] < span_s[1]:
                        lists.append(event)
                        errors.append(passage.describe(own, natural=has_ephemerides(sky, each, event.time_s)[0]))
            exposure.add(passage, listed, has_ephemerides(sky, each, passage.time_s))
    return _gather(join_events(lists), errors, exposure, span_s)


def harm_stretches(tracks: Sequence[Tracks], pair: tuple[int, int], bins: range, memory_s: float) -> Iterator[range]:
    """Return the runs of bins in which either satellite can disturb the other, or the smoothing remembers that."""
    harm = np.vstack([each.harms(*role) for each in tracks for role in (pair, pair[::-1])]).any(axis=0)
    return find_stretches(tracks[0], np.asarray(harm), bins, memory_s)


def find_stretches(tracks: Tracks, harm: BoolArray, bins: range, memory_s: float) -> Iterator[range]:
    """Yield the runs of bins beside the nodes that are flagged, and for as long after as the smoothing remembers."""
    runs_s: list[list[float]] = []
    for first, stop in find_runs(harm):
        first_s, last_s = (tracks.first_s + NODE_S * node for node in (first, stop - 1))
        if runs_s and first_s - runs_s[-1][1] <= memory_s + 3 * NODE_S:
            runs_s[-1][1] = last_s
        else:
            runs_s.append([first_s, last_s])
    for first_s, last_s in runs_s:
        first, stop = tracks.bin_at(first_s - NODE_S), tracks.bin_at(last_s + NODE_S + memory_s)
        if run := range(max(first, bins.start), min(stop, bins.stop)):
            yield run


def name_parts(
    sky: Sky, passage: Passage, pair: tuple[int, int], candidates: orbits.Crossovers, limit_m: float
) -> Iterator[tuple[orbits.Crossovers, IntArray]]:
    """Yield each event of a passage that is to be listed, as a list of one, with the bins that belong to it.

    A bin belongs to the nearest crossing or turning point. Harm that has none near it, or only one outside the
    scenario's span, is an event of its own at its peak.
    """
    time_s, error_m = passage.time_s, passage.error_m.max(axis=0)
    candidates = candidates[(candidates.time_s > time_s[0] - REACH_S) & (candidates.time_s < time_s[-1] + REACH_S)]
    harmful, within = np.asarray(error_m >= limit_m), np.asarray((time_s >= 0) & (time_s < sky.duration_s))
    at, anchors_s = np.flatnonzero(harmful), candidates.time_s.tolist()
    for run in np.split(at, np.flatnonzero(np.diff(at) * BIN_S > REACH_S) + 1) if len(at) else ():
        if not any(time_s[run[0]] - REACH_S < each_s < time_s[run[-1]] + REACH_S for each_s in anchors_s):
            anchors_s.append(time_s[run[error_m[run].argmax()]])
    if not anchors_s:
        return
    distance_s = np.abs(time_s - np.array(anchors_s)[:, np.newaxis])
    owner = np.where(harmful | (distance_s.min(axis=0) < REACH_S), distance_s.argmin(axis=0), -1)
    always = is_crossover(candidates, sky.mask_deg)
    for index, anchor_s in enumerate(anchors_s):
        own, is_found = np.flatnonzero(owner == index), index < len(candidates)
        if is_found and 0 <= anchor_s <= sky.duration_s:
            if always[index] or harmful[own].any():
                yield candidates[index], own if len(own) else distance_s[index].argmin(keepdims=True)
        elif harmful[own := own[within[own]]].any():
            yield event_at(sky, pair, time_s[own[error_m[own].argmax()]]), own


def event_at(sky: Sky, pair: tuple[int, int], time_s: float) -> orbits.Crossovers:
    """Describe a pair at a time at which it is on no line."""
    view = orbits.observe(sky.constellation, sky.site, time_s + np.arange(-1.0, 2), pair)
    if np.isnan(view.doppler_hz).any():  # the smoothing remembers the harm beyond the end of an orbit
        known_s = time_s + BIN_S * np.arange(-2 * NODE_S, 2 * NODE_S)
        known = np.isfinite(orbits.observe(sky.constellation, sky.site, known_s, pair).doppler_hz.sum(axis=0))
        known_s = known_s[1:-1][known[:-2] & known[2:]]
        view = orbits.observe(
            sky.constellation, sky.site, known_s[np.abs(known_s - time_s).argmin()] + np.arange(-1.0, 2), pair
        )
    before, now, after = view.doppler_hz[0] - view.doppler_hz[1]
    line_khz = round(now / LINE_HZ)
    seen = (*view.elevation_deg[:, 1], *view.azimuth_deg[:, 1], *view.range_m[:, 1])
    course = (after - before) / 2, after - 2 * now + before, now - line_khz * LINE_HZ
    values: tuple[Any, ...] = time_s, *pair, line_khz, *course, 0.0, True, *seen
    return orbits.Crossovers(*(np.array([each]) for each in values))


def _gather(
    events: orbits.Crossovers,
    errors: Sequence[EventError],
    exposure: Exposure,
    span_s: tuple[float, float],
) -> Listing:
    all_m, unlisted_m = exposure.error_m(ALL), exposure.error_m(UNLISTED)
    combined_m = np.empty(len(events))
    for at, error in enumerate(errors):
        victim = (events.prn_a, events.prn_b)[int(np.argmax(error.smoothed_m))][at]
        first_s, last_s = max(error.from_s, error.peak_s - REACH_S), min(error.to_s, error.peak_s + REACH_S)
        first, stop = (exposure.index(each_s + BIN_S / 2) for each_s in (first_s, last_s))
        combined_m[at] = max(all_m[exposure.prns.index(victim), first:stop].max(initial=0), *error.smoothed_m)
    columns = {name: np.array([getattr(each, name) for each in errors], float) for name in EventError._fields}
    columns |= {name: columns[name].reshape(-1, 2).T for name in ("smoothed_m", "raw_m")}
    order = time_order(events)
    inside = slice(exposure.index(span_s[0]), exposure.index(span_s[1]) + 1)
    largest_m = max(all_m[:, inside].max(), combined_m.max(initial=0))
    ordered = EventErrors(**columns, combined_m=combined_m)[order]
    return Listing(events[order], ordered, float(unlisted_m[:, inside].max()), float(largest_m), exposure)
