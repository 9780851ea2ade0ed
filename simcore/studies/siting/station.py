"""A layout's receivers through one block of time: its listed events, and what passes the B-values in each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.encounter import bit_model
from simcore.envelope.pair import Pair
from simcore.envelope.receiver import Receiver
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats.layout import LayoutExposure, allowance_m
from simcore.threats.listing import Listing, followed_span_s, list_events
from simcore.threats.passage import Passage, lead_s
from simcore.threats.tracks import build_tracks


class Met(NamedTuple):
    """An event as a listing meets it. It holds a whole passage, so few should be kept."""

    event: orbits.Crossovers
    """A list of one."""
    is_inside: bool
    """Whether it is the block's own, and not a neighbour's."""
    passage: Passage
    bins: slice
    smoothed_m: FloatArray
    """Its envelope, with PRN a as the victim and with PRN b."""


class Undetected(NamedTuple):
    """What passes the B-values in one event."""

    pair: tuple[int, int]
    bins: range
    exposures: list[LayoutExposure]
    """With PRN a as the victim, and with PRN b."""
    error_m: FloatArray
    """For each case of `LayoutExposure`."""
    victim: int
    at: int
    """Which of the exposures has the whole layout's figure, and in which of its bins."""

    def worst_shift_chips(self) -> float:
        """Return what to add to the delay of PRN b behind PRN a, to cause that figure."""
        return (-1 if self.victim else 1) * self.exposures[self.victim].worst_shift_chips(self.at)


def pair_of(events: orbits.Crossovers, at: int) -> tuple[int, int]:
    """Return one event's PRNs."""
    return int(events.prn_a[at]), int(events.prn_b[at])


@dataclass(frozen=True, eq=False)
class StationBlock:
    """The sky's receivers, from the start of a span to just short of its end."""

    sky: Sky
    scenario: Scenario
    span_s: tuple[float, float]
    max_line_khz: int | None

    @cached_property
    def order(self) -> IntArray:
        """The receivers by position. They are worked on in this order, so that their own changes no rounding."""
        return np.lexsort(np.array([site.position_m for site in self.sky.receivers.values()]).T)

    @cached_property
    def tracks(self) -> list[Tracks]:
        """In `order`. They reach a lead further back than the listing follows a pair."""
        sites, (first_s, last_s) = list(self.sky.receivers.values()), followed_span_s(self.scenario, self.span_s)
        wide_s = first_s - lead_s(self.scenario), last_s
        return [build_tracks(self.sky, self.scenario, sites[at], wide_s) for at in self.order]

    @cached_property
    def _places(self) -> list[int]:
        """In `order`, each receiver's place in a listing's passages."""
        sites = list(self.sky.receivers.values())
        return [list(dict.fromkeys(sites)).index(sites[at]) for at in self.order]

    def list_events(self, pair: tuple[int, int] | None = None, visit: Callable[[Met], object] | None = None) -> Listing:
        """Return the block's events, for all satellites or one pair. `visit` sees those of its neighbours too."""

        def meet(event: orbits.Crossovers, passage: Passage, own: IntArray) -> None:
            if visit:
                is_inside = bool(self.span_s[0] <= event.time_s[0] < self.span_s[1])
                visit(
                    Met(
                        event,
                        is_inside,
                        passage,
                        slice(int(own[0]), int(own[-1]) + 1),
                        passage.error_m[:, own].max(axis=1),
                    )
                )

        return list_events(self.sky, self.scenario, self.span_s, max_line_khz=self.max_line_khz, pair=pair, visit=meet)

    def pair(self, tracks: Tracks, role: tuple[int, int]) -> Pair:
        """Return a victim and an interferer on some tracks, with the scenario's receiver and data."""
        receiver, bits = Receiver.of(self.scenario), bit_model(self.scenario.signals.nav_data_kind)
        return Pair(receiver=receiver, bits=bits, tracks=tracks, victim=role[0], interferer=role[1])

    def expose(self, role: tuple[int, int], bins: range) -> LayoutExposure:
        """Return a victim's exposure to an interferer in some bins."""
        lead = math.ceil(lead_s(self.scenario) / BIN_S)
        followed, top_khz = (
            range(bins.start - lead, bins.stop),
            math.inf if self.max_line_khz is None else self.max_line_khz,
        )
        envelopes = [self.pair(tracks, role).envelope(followed, top_khz) for tracks in self.tracks]
        allowed_m = allowance_m(
            self.sky, self.scenario, role[0], envelopes[0].time_s[lead:] + BIN_S / 2, len(envelopes)
        )
        return LayoutExposure(self.tracks, envelopes, slice(lead, None), allowed_m)

    def judge(self, met: Met) -> Undetected:
        """Return what passes in an event. The failed receivers come in the sky's order."""
        exposures = LayoutExposure.of(self.sky, self.scenario, met.passage, met.bins, self._places)
        victim, worst_m = int(met.smoothed_m.argmax()), met.smoothed_m.max()
        error_m, peak = np.zeros(len(exposures[0].ceilings_m)), (victim, 0)
        for role in (victim, 1 - victim):
            for case, floor_m in enumerate(error_m):
                error_m[case], at = exposures[role].search(case, floor_m)
                if not case and at >= 0:
                    peak = role, at
        if len(error_m) > 1:
            error_m[1 + self.order] = error_m[1:].copy()
        # The search over code offsets rounds to single precision.
        error_m = np.minimum(error_m, worst_m) if worst_m < UNBOUNDED_M else np.full(len(error_m), UNBOUNDED_M)
        return Undetected(pair_of(met.event, 0), met.passage.bins[met.bins], exposures, error_m, *peak)

    def natural_offset_chips(self, pair: tuple[int, int], time_s: float) -> float:
        """Return the delay of PRN b behind PRN a by the orbits, at the first receiver at a time."""
        from simcore.envelope.sweep import offsets_chips

        tracks = self.tracks[int(self.order.argmin())]
        a_s, b_s = (tracks.delay_s[tracks.prns.index(prn)] for prn in pair)
        return float(offsets_chips(b_s - a_s, (time_s - tracks.first_s) / tracks.node_s, 0.0, 1)[0])
