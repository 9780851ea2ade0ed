"""The figures at one site after another, without the envelope of every event.

Several forms of a stretch's error lie one above another. Whichever stretch has the highest figure so far is worked out
in its next form, until the highest is a listed event's, which nothing else can then pass.
"""

from __future__ import annotations

import heapq
import math
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.encounter import bit_model, build_tables
from simcore.envelope.receiver import Receiver
from simcore.signals.codes import system_of
from simcore.signals.pair import TURNING_HZ
from simcore.threats import world_scan as scan
from simcore.threats.listing import LISTED_PART, REACH_S, name_parts
from simcore.threats.passage import Passage, build_passage, lead_s
from simcore.threats.world_drift import drift_limits
from simcore.threats.world_envelope import find_peak
from simcore.threats.world_orbits import STEP_BINS, STEP_S, site_row
from simcore.threats.world_responses import WHOLE, Drifting, learn_joint_bound, reception_of
from simcore.threats.world_screen import Screen, Stretch
from simcore.threats.world_signals import Signals, fill_signals
from simcore.threats.world_survey import Survey, at_site

_DESCENT = 0.85
"""Each round of the screen looks for this part of the figure that the last looked for."""
_NOTHING_M = 1e-6
_SHARES = (WHOLE, 226, 200)
"""Near a line other than 0 kHz, the code offsets whose limit passes each of these shares are worked out in turn."""
_ROUGH_MARGIN = 1.02
"""Covers what a filter would have held, had it begun long before a stretch and not just before it."""
_REMEMBERED_TAUS = 13
"""A restart or a step in power rules out the joint bound for this long after the error begins to count."""
_NO_DRIFT = Drifting()
_MEETING_LIMITS = math.sin(math.radians(-1)), TURNING_HZ


class NodeEvent(NamedTuple):
    """A site's worst event, and how many of the site's events are unbounded. With no event, the PRNs are zero."""

    error_m: float = 0.0
    prn_a: int = 0
    prn_b: int = 0
    line_khz: int = 0
    time_s: float = math.nan
    unbounded_count: int = 0


class _Form(IntEnum):
    CEILING = 0
    LIMITED = 1
    """The envelope, but for the sweep's cap or a limit at some code offsets near a line other than 0 kHz."""
    ENVELOPE = 2
    LISTED = 3
    """The envelope, without what belongs to no listed event."""


class _Figure(NamedTuple):
    """A stretch's largest error in one form. These sort by falling error, and then by form."""

    negative_m: float
    form: _Form
    stretch: Stretch
    peak: tuple[float, float] = (math.nan, 0.0)
    """The time of the largest error, and the line then: the interferer's Doppler less the victim's."""
    event: NodeEvent = NodeEvent()
    doubted_khz: int = 0
    """The line near which a limited figure is not yet the envelope."""
    shares_tried: int = 0


class Surveyor:
    """Stands at one site of a survey after another. Its arrays are made once, and hold the present site."""

    def __init__(self, survey: Survey) -> None:
        scenario, nodes = survey.scenario, len(survey.time_s)
        self._survey, self._prns = survey, survey.sky.constellation.prns
        self._receiver, self._bits = Receiver.of(scenario), bit_model(scenario.signals.nav_data_kind)
        sky = self._prns, list(survey.sky.tracked), nodes, lead_s(scenario), survey.max_line_khz
        self._screen = Screen.of(self._receiver, self._bits, *sky)
        self._reception, self._drifts = reception_of(self._receiver), drift_limits(self._receiver, self._bits)
        self._view = np.empty((len(self._prns), 3, nodes))
        self._signals = Signals(*map(np.empty_like, survey.powers.overhead))
        self._listed_m = LISTED_PART * scenario.requirement.bound_m
        remembered_s = max(self._receiver.settle_taus, 1) * self._receiver.smoothing_s
        remembered_s += _REMEMBERED_TAUS * (self._receiver.smoothing_s + BIN_S)
        self._remembered = max(math.ceil(remembered_s / STEP_S) + 3, self._screen.rules.lead)
        self._tables = cache(lambda victim, other: build_tables(self._receiver, victim, other, self._bits))
        # A step holds the bins whose middles lie in it.
        overhead = survey.overhead
        self._first_bin = overhead.bin_at(overhead.first_s + BIN_S / 2)
        self._phase = (overhead.frame_s + BIN_S * self._first_bin - overhead.first_s) / STEP_S
        span = (float(survey.place_of(each_s)) for each_s in (0.0, survey.sky.duration_s))
        self._wanted = survey.sine_mask, *span, float(survey.max_line_khz)

    def move_to(self, site: orbits.Site) -> None:
        """Stand at a site."""
        self._site = site
        scan.fill_view(self._survey.table, site_row(site), self._view, True)

    def tally_crossovers(self) -> tuple[int, float]:
        """Return the number of crossings and grazes with both satellites above the mask, and their longest dwell."""
        return scan.tally_crossovers(self._view, self._survey.is_tracked, self._wanted)

    def find_worst_event(self) -> NodeEvent:
        """Return the worst of the events that a catalogue would list for one receiver here."""
        survey, heap, worst_m = self._survey, list[_Figure](), 0.0
        if survey.has_atmosphere:
            self._signals = Signals.of(survey.tracks(self._site))
        else:
            fill_signals(survey.table, self._view, survey.powers, self._signals)
        self._unbounded: set[tuple[int, int, float]] = set()
        unseen_m = self._screen.begin(self._signals)
        while heap or unseen_m:
            if unseen_m and not (heap and -heap[0].negative_m > unseen_m):
                unseen_m = max(_DESCENT * unseen_m, (1 - 1e-6) * worst_m * (worst_m < UNBOUNDED_M))
                unseen_m *= unseen_m > _NOTHING_M
                for each in self._screen.take(unseen_m):
                    heapq.heappush(heap, _Figure(-self._lower_ceiling_m(each), _Form.CEILING, each))
            # A listed event comes out after any other form of the same figure, so every unbounded one is counted.
            elif (top := heapq.heappop(heap)).form == _Form.LISTED:
                return top.event._replace(unbounded_count=len(self._unbounded))
            elif (top := self._refine(top)).negative_m:
                heapq.heappush(heap, top)
                worst_m = max(worst_m, top.event.error_m)
        return NodeEvent()

    def _lower_ceiling_m(self, stretch: Stretch) -> float:
        """Return a stretch's ceiling, with the limit in place of the cap if some site has already needed that."""
        if stretch.line_khz and (limit := self._drifts.find(*self._prns_of(stretch), stretch, known_only=True)):
            return min(stretch.ceiling_m, stretch.uncapped_m + limit.largest_m * stretch.ratio * stretch.growth)
        return stretch.ceiling_m

    def _prns_of(self, stretch: Stretch) -> tuple[int, int]:
        return self._prns[stretch.victim], self._prns[stretch.interferer]

    def _refine(self, figure: _Figure) -> _Figure:
        """Return a figure in its next form."""
        stretch, prns = figure.stretch, self._prns_of(figure.stretch)
        if figure.form == _Form.ENVELOPE:
            return self._name_peak(figure) or self._list(figure)
        if stretch.line_khz and figure.shares_tried < len(_SHARES) and -figure.negative_m < UNBOUNDED_M:
            return self._limit(figure)
        # Steering moves the Doppler difference of two SBAS satellites, which only the plain envelope allows for.
        if system_of(prns[0]) == system_of(prns[1]) == "sbas":
            return self._follow_plainly(stretch)
        if not figure.doubted_khz:
            return self._follow(stretch, _NO_DRIFT)
        slopes = self._drifts.slopes(*prns, figure.doubted_khz)
        found = self._follow(stretch, Drifting(float(figure.doubted_khz), 0.0, slopes))
        return found if found.form == _Form.ENVELOPE else self._follow_plainly(stretch)

    def _limit(self, figure: _Figure) -> _Figure:
        """Return a lower figure for an even passage of a line: by the cap, by its limit, and by ever more offsets."""
        stretch, tried, prns = figure.stretch, figure.shares_tried, self._prns_of(figure.stretch)
        drifting, line_khz = _NO_DRIFT, stretch.line_khz
        if limit := self._drifts.find(*prns, stretch, known_only=figure.form == _Form.CEILING):
            slopes = self._drifts.slopes(*prns, line_khz) if tried else _NO_DRIFT.slopes
            drifting = Drifting(
                float(line_khz), limit.largest_m * _SHARES[tried] / WHOLE, slopes, limit.shares, _SHARES[tried]
            )
            tried += 1
        begin = max(stretch.first - 2 * self._screen.rules.earlier, 2)
        error_m = min(_ROUGH_MARGIN * self._find_peak(stretch, begin, begin, drifting)[0], -figure.negative_m)
        return _Figure(-error_m, _Form.LIMITED, stretch, doubted_khz=line_khz, shares_tried=tried)

    def _follow(self, stretch: Stretch, drifting: Drifting) -> _Figure:
        """Return a stretch's figure from the compiled envelope."""
        earliest, begin = (max(stretch.first - steps, 2) for steps in (self._remembered, self._screen.rules.lead))
        error_m, place, line_khz, doubted_khz = self._find_peak(stretch, earliest, begin, drifting)
        form = _Form.LIMITED if doubted_khz and error_m < UNBOUNDED_M else _Form.ENVELOPE
        peak = self._survey.overhead.first_s + STEP_S * place, line_khz
        return _Figure(-error_m, form, stretch, peak, doubted_khz=int(doubted_khz), shares_tried=len(_SHARES))

    def _find_peak(self, stretch: Stretch, earliest: int, begin: int, drifting: Drifting) -> tuple[float, ...]:
        tables, nodes = self._tables(*self._prns_of(stretch)), (earliest, begin, stretch.first, stretch.stop)
        given = tables, self._reception, self._signals, (*stretch[1:3], *nodes), self._phase, drifting
        while math.isnan((found := find_peak(*given))[0]):
            learn_joint_bound(self._receiver)
        return found

    def _follow_plainly(self, stretch: Stretch) -> _Figure:
        (passage, lead), (victim, other) = self._passage(stretch, self._survey.max_line_khz), self._prns_of(stretch)
        envelope = passage.pairs[victim > other][0].envelope(passage.bins, passage.exact_to_khz)
        peak = lead + int(envelope.error_m[lead:].argmax())
        return _Figure(
            -envelope.error_m[peak], _Form.ENVELOPE, stretch, (passage.time_s[peak], envelope.line_khz[peak])
        )

    def _passage(self, stretch: Stretch, exact_to_khz: float) -> tuple[Passage, int]:
        """Return a stretch's passage, and the number of its bins that lie before the stretch."""
        begin, rows = max(stretch.first - self._remembered, 2), sorted(stretch[1:3])
        tracks = self._signals.as_tracks(self._survey.overhead, rows, slice(begin - 2, stretch.stop + 3))
        bins = range(self._first_bin + STEP_BINS * begin, self._first_bin + STEP_BINS * stretch.stop)
        pair = min(self._prns_of(stretch)), max(self._prns_of(stretch))
        passage = build_passage(self._survey.scenario, [tracks], pair, bins, None, exact_to_khz)
        return passage, STEP_BINS * (stretch.first - begin)

    def _find_meetings(self, stretch: Stretch, first_s: float, last_s: float) -> FloatArray:
        """Return the scan's rows of a pair's crossings and turns that lie within `REACH_S` of some time, or nearly."""
        first, last = ((each_s - self._survey.time_s[1]) / STEP_S for each_s in (first_s - REACH_S, last_s + REACH_S))
        a, b = sorted(stretch[1:3], key=self._prns.__getitem__)
        return scan.find_meetings(self._view, a, b, math.floor(first), math.floor(last) + 1, _MEETING_LIMITS)

    def _name_peak(self, figure: _Figure) -> _Figure | None:
        """Return the event of a harmful peak within the span, which a catalogue surely lists. It is the usual case."""
        survey, (time_s, line_khz), (victim, interferer) = self._survey, figure.peak, self._prns_of(figure.stretch)
        if not (self._listed_m <= -figure.negative_m < UNBOUNDED_M and 0 <= time_s < survey.sky.duration_s):
            return None
        rows = self._find_meetings(figure.stretch, time_s, time_s)[:, [scan.PLACE, scan.LINE_KHZ]].tolist()
        meetings = [(survey.time_s[1] + STEP_S * place, line) for place, line in rows]
        event = time_s, line_khz if victim > interferer else -line_khz
        nearest = min(meetings, key=lambda each: abs(each[0] - time_s), default=event)
        event_s, line_khz = nearest if abs(nearest[0] - time_s) < REACH_S else event
        if not (0 <= event_s < survey.sky.duration_s and abs(line_khz) <= survey.max_line_khz):
            return None
        found = NodeEvent(-figure.negative_m, min(victim, interferer), max(victim, interferer), int(line_khz), event_s)
        return figure._replace(form=_Form.LISTED, event=found)

    def _list(self, figure: _Figure) -> _Figure:
        """Return the worst event that a catalogue names in a stretch, and note those that are unbounded."""
        survey, stretch, sky = self._survey, figure.stretch, at_site(self._survey.sky, self._site)
        meetings = survey.events_of(self._find_meetings(stretch, *survey.time_s[[stretch.first, stretch.stop]]))[1]
        pair, events = (min(self._prns_of(stretch)), max(self._prns_of(stretch))), [NodeEvent()]
        # The quick form has the same unbounded events.
        for exact_to_khz in (-1, survey.max_line_khz)[-figure.negative_m < UNBOUNDED_M :]:
            passage, events = self._passage(stretch, exact_to_khz)[0], [NodeEvent()]
            for event, own in name_parts(sky, passage, pair, meetings, self._listed_m):
                time_s, line_khz = float(event.time_s[0]), int(event.line_khz[0])
                if 0 <= time_s < sky.duration_s and abs(line_khz) <= survey.max_line_khz:
                    events.append(NodeEvent(float(passage.error_m[:, own].max()), *pair, line_khz, time_s))
            if unbounded := {(*pair, each.time_s) for each in events if each.error_m >= UNBOUNDED_M}:
                self._unbounded |= unbounded
                break
        worst = max(events, key=lambda each: each.error_m)
        return _Figure(-worst.error_m, _Form.LISTED, stretch, event=worst)
