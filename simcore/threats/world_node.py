"""The worst event at one site, without the envelope of every event.

Three forms lie one above another: the ceiling, the quick form and the envelope. Whatever stretch of time has the
highest figure so far is worked out in the next form, until the highest is an envelope, which nothing else can pass.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.envelope.bound import Envelope
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.threats.listing import LISTED_PART, REACH_S
from simcore.threats.world_orbits import STEP_S, site_row
from simcore.threats.world_survey import Survey

_CEILING, _QUICK, _ENVELOPE, _LISTED = range(4)
"""The forms of a figure. The last leaves out what belongs to no listed event."""


class NodeEvent(NamedTuple):
    """A site's worst event, and how many of the site's events are unbounded. With no event, the PRNs are zero."""

    error_m: float = 0.0
    prn_a: int = 0
    prn_b: int = 0
    line_khz: int = 0
    time_s: float = math.nan
    unbounded_count: int = 0


class _Stretch(NamedTuple):
    """A figure for one victim and interferer. These sort by falling figure, then by form, and then by time."""

    negative_m: float
    form: int
    first_bin: int
    stop_bin: int
    role: int
    event: NodeEvent = NodeEvent()


def find_worst_event(survey: Survey, site: orbits.Site) -> NodeEvent:
    """Return the worst of the events that a catalogue would list for one receiver at a site."""
    return _Search(survey, site).run()


@dataclass
class _Search:
    survey: Survey
    site: orbits.Site
    envelopes: dict[tuple[int, int], Envelope] = field(default_factory=dict)
    """Those worked out in full, by role and first bin."""
    unbounded: set[tuple[int, int, float]] = field(default_factory=set)
    """The pair and the time of each unbounded event so far."""

    def __post_init__(self) -> None:
        from simcore.threats.world_ceiling import ceilings_m
        from simcore.threats.world_transients import signals_of

        survey = self.survey
        self.tracks = tracks = survey.tracks(self.site)
        self.signals = signals_of(tracks)
        self.ceiling, self.tables = survey.screens
        self.ceilings_m = ceilings_m(self.ceiling, self.signals, survey.roles, survey.max_line_khz)
        self.ceilings_m[:, : math.floor((-REACH_S - tracks.first_s) / STEP_S)] = 0
        self.listed_m = LISTED_PART * survey.scenario.requirement.bound_m

    def run(self) -> NodeEvent:
        from simcore.threats.world_quick import take_peak

        peaks_m = self.ceilings_m.max(axis=1).tolist()
        heap = [_Stretch(-peak_m, _CEILING, 0, 0, role) for role, peak_m in enumerate(peaks_m)]
        heapq.heapify(heap)
        # A listed event comes out after any coarser form of the same figure, so every unbounded one is counted.
        while heap and heap[0].negative_m < 0:
            top = heapq.heappop(heap)
            if top.form == _LISTED:
                return top.event._replace(unbounded_count=len(self.unbounded))
            if top.form != _CEILING:
                heapq.heappush(heap, self._in_full(top) if top.form == _QUICK else self._as_event(top))
                continue
            first, stop, next_m = take_peak(self.ceilings_m[top.role])
            heapq.heappush(heap, self._quickly(top.role, range(self._bin_of(first), self._bin_of(stop))))
            heapq.heappush(heap, _Stretch(-next_m, _CEILING, 0, 0, top.role))
        return NodeEvent()

    def _bin_of(self, node: int) -> int:
        """Return the first bin whose middle lies after a node."""
        return self.tracks.bin_at(self.tracks.first_s + STEP_S * node + BIN_S / 2)

    def _envelope(self, role: int, bins: range, exact_to_khz: int) -> Envelope:
        victim, interferer = (self.tracks.prns[row] for row in self.survey.roles[role])
        pair = self.survey.pair(self.tracks, victim, interferer)
        return pair.envelope(range(bins.start - self.survey.lead_bins, bins.stop), exact_to_khz)

    def _quickly(self, role: int, bins: range) -> _Stretch:
        from simcore.threats.world_quick import quick_m

        tracks, lead, rows = self.tracks, self.survey.lead_bins, tuple(self.survey.roles[role].tolist())
        place = (tracks.frame_s + BIN_S * (bins.start - lead) - tracks.first_s) / STEP_S
        found_m = quick_m(self.tables[role], self.ceiling.smoothing, self.signals, rows, place, lead + len(bins))
        return _Stretch(-float(found_m[lead:].max()), _QUICK, bins.start, bins.stop, role)

    def _in_full(self, quick: _Stretch) -> _Stretch:
        envelope = self._envelope(quick.role, range(quick.first_bin, quick.stop_bin), self.survey.max_line_khz)
        self.envelopes[quick.role, quick.first_bin] = envelope
        return quick._replace(negative_m=-float(envelope.error_m[self.survey.lead_bins :].max()), form=_ENVELOPE)

    def _as_event(self, full: _Stretch) -> _Stretch:
        envelope = self.envelopes[full.role, full.first_bin]
        error_m, event_s = self._listed(envelope)
        (a, b), peak = sorted((envelope.victim, envelope.interferer)), int(error_m.argmax())
        self.unbounded |= {(a, b, each_s) for each_s in event_s[error_m >= UNBOUNDED_M].tolist()}
        line_khz = int(envelope.line_khz[self.survey.lead_bins + peak]) * (1 if envelope.interferer == a else -1)
        event = NodeEvent(float(error_m[peak]), a, b, line_khz, float(event_s[peak]))
        return full._replace(negative_m=-event.error_m, form=_LISTED, event=event)

    def _listed(self, envelope: Envelope) -> tuple[FloatArray, FloatArray]:
        """Return the error in each bin after the lead, or zero where no listed event holds it, and that event's time.

        As in a catalogue, a bin belongs to the nearest crossing or turning point, and harm with none near it is an
        event at its own peak.
        """
        survey, own = self.survey, slice(self.survey.lead_bins, None)
        time_s, error_m = envelope.time_s[own] + BIN_S / 2, envelope.error_m[own]
        harmful = error_m >= self.listed_m
        alone = harmful & (time_s >= 0) & (time_s < survey.sky.duration_s)
        alone &= np.abs(envelope.line_khz[own]) <= survey.max_line_khz
        meeting_s, counts, is_crossover = survey.meetings(site_row(self.site), (envelope.victim, envelope.interferer))
        named, event_s = np.zeros(len(time_s), bool), time_s
        if len(meeting_s):
            nearest = np.abs(time_s - meeting_s[:, np.newaxis]).argmin(axis=0)
            event_s = meeting_s[nearest]
            named = counts[nearest] & (np.abs(time_s - event_s) < REACH_S) & (harmful | is_crossover[nearest])
        peak_s = time_s[(error_m * (alone & ~named)).argmax()]
        return error_m * (named | alone), np.where(named, event_s, peak_s)
