"""The figures at one site after another, without the envelope of every event.

Whichever stretch has the highest figure so far is worked out in its next form, until a listed event's envelope lies
above every figure that is left.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.signals.pair import TURNING_HZ
from simcore.threats import world_scan as scan
from simcore.threats.listing import LISTED_PART, REACH_S, name_parts
from simcore.threats.world_forms import Figure, Form, Forms
from simcore.threats.world_orbits import STEP_S, site_row
from simcore.threats.world_screen import Stretch
from simcore.threats.world_signals import Signals, fill_signals
from simcore.threats.world_survey import Survey, at_site

_DESCENT = 0.85
"""Each round of the screen looks for this part of the figure that the last looked for."""
_NOTHING_M = 1e-6
_MEETING_LIMITS = math.sin(math.radians(-1)), TURNING_HZ


class NodeEvent(NamedTuple):
    """A site's worst event, and how many of the site's events are unbounded. With no event, the PRNs are zero."""

    error_m: float = 0.0
    prn_a: int = 0
    prn_b: int = 0
    line_khz: int = 0
    time_s: float = math.nan
    unbounded_count: int = 0


class Surveyor:
    """Stands at one site of a survey after another. Its arrays are made once, and hold the present site."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._listed_m = survey, LISTED_PART * survey.scenario.requirement.bound_m
        self._forms = Forms(survey.scenario, survey.overhead, list(survey.sky.tracked), survey.max_line_khz)
        self._view = np.empty((len(survey.table), 3, len(survey.time_s)))
        self._signals = Signals(*map(np.empty_like, survey.powers.overhead))
        span = (float(survey.place_of(each_s)) for each_s in (0.0, survey.sky.duration_s))
        self._wanted = survey.sine_mask, *span, float(survey.max_line_khz)

    def move_to(self, site: orbits.Site) -> None:
        """Stand at a site."""
        self._site = site
        scan.fill_view(self._survey.table, site_row(site), self._view, True)

    def tally_crossovers(self) -> tuple[int, float]:
        """Return the number of crossings and grazes with both satellites above the mask, and their longest dwell."""
        return scan.tally_crossovers(self._view, self._survey.is_tracked, self._wanted)

    def read_signals(self) -> Signals:
        """Return the site's signals. They may be written over at the next site."""
        if self._survey.has_atmosphere:
            return Signals.of(self._survey.tracks(self._site))
        fill_signals(self._survey.table, self._view, self._survey.powers, self._signals)
        return self._signals

    def find_worst_event(self) -> NodeEvent:
        """Return the worst of the events that a catalogue would list for one receiver here."""
        heap, worst, unbounded = list[Figure](), NodeEvent(), set[tuple[int, int, float]]()
        unseen_m = self._forms.begin(self.read_signals())
        while True:
            # Every unbounded event must be counted, so none rules another out.
            least_m, top_m = min(worst.error_m, UNBOUNDED_M * (1 - 1e-5)), -heap[0].negative_m if heap else 0.0
            if max(top_m, unseen_m) <= least_m:
                return worst._replace(unbounded_count=len(unbounded))
            if top_m <= unseen_m:
                unseen_m = max(_DESCENT * unseen_m * (unseen_m > _NOTHING_M), least_m)
                for each in self._forms.take(unseen_m):
                    heapq.heappush(heap, each)
            elif heap[0].form != Form.ENVELOPE:
                heapq.heapreplace(heap, self._forms.refine(heap[0]))
            else:
                events = self._name_peak(top := heapq.heappop(heap)) or self._list_events(top)
                worst = max([worst, *events], key=lambda each: each.error_m)
                unbounded |= {(each.prn_a, each.prn_b, each.time_s) for each in events if each.error_m >= UNBOUNDED_M}

    def _find_meetings(self, stretch: Stretch, first_s: float, last_s: float) -> FloatArray:
        """Return the scan's rows of a pair's crossings and turns within `REACH_S` of some time, or a little further."""
        first, last = ((each_s - self._survey.time_s[1]) / STEP_S for each_s in (first_s - REACH_S, last_s + REACH_S))
        a, b = sorted((stretch.victim, stretch.interferer), key=self._survey.overhead.prns.__getitem__)
        return scan.find_meetings(self._view, a, b, math.floor(first), math.floor(last) + 1, _MEETING_LIMITS)

    def _counts(self, event: NodeEvent) -> bool:
        return 0 <= event.time_s < self._survey.sky.duration_s and abs(event.line_khz) <= self._survey.max_line_khz

    def _name_peak(self, figure: Figure) -> list[NodeEvent]:
        """Return the event of an envelope's peak in the usual case, where a catalogue surely lists it; or else none."""
        (time_s, line_khz), (victim, interferer) = figure.peak, self._forms.prns_of(figure.stretch)
        (a, b), first_s = sorted((victim, interferer)), float(self._survey.time_s[1])
        peak = NodeEvent(-figure.negative_m, a, b, int(line_khz if victim > interferer else -line_khz), time_s)
        event, nearest_s = peak, REACH_S
        for row in self._find_meetings(figure.stretch, time_s, time_s).tolist():
            if abs((met_s := first_s + STEP_S * row[scan.PLACE]) - time_s) < nearest_s:
                event, nearest_s = peak._replace(line_khz=int(row[scan.LINE_KHZ]), time_s=met_s), abs(met_s - time_s)
        is_usual = self._listed_m <= peak.error_m < UNBOUNDED_M and self._counts(peak) and self._counts(event)
        return [event] if is_usual else []

    def _list_events(self, figure: Figure) -> list[NodeEvent]:
        """Return the events that a catalogue names in a stretch."""
        survey, stretch, sky = self._survey, figure.stretch, at_site(self._survey.sky, self._site)
        meetings = survey.events_of(self._find_meetings(stretch, *survey.time_s[[stretch.first, stretch.stop]]))[1]
        a, b = sorted(self._forms.prns_of(stretch))
        # In a short span most stretches hold no event, which can be told without their passage.
        is_met, is_harmful = (
            (meetings.time_s >= 0) & (meetings.time_s <= sky.duration_s),
            -figure.negative_m >= self._listed_m,
        )
        is_within = survey.time_s[stretch.stop] >= -BIN_S and survey.time_s[stretch.first] <= sky.duration_s + BIN_S
        if not (is_met.any() or (is_harmful and is_within)):
            return []

        def name(exact_to_khz: int) -> list[NodeEvent]:
            passage = self._forms.build_passage(stretch, exact_to_khz)
            events = (
                NodeEvent(float(passage.error_m[:, own].max()), a, b, int(event.line_khz[0]), float(event.time_s[0]))
                for event, own in name_parts(sky, passage, (a, b), meetings, self._listed_m)
            )
            return list(filter(self._counts, events))

        # The quick form has the same unbounded events, and beside one of them no other matters.
        lost = [each for each in name(-1) if each.error_m >= UNBOUNDED_M] if -figure.negative_m >= UNBOUNDED_M else []
        return lost or name(survey.max_line_khz)
