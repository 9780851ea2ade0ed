"""A layout's receivers through one block of time: its listed events, and what passes the B-values in each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.codes import CODE_CHIPS
from simcore.station.sky import Sky
from simcore.threats.baselines import WINDOW_S
from simcore.threats.layout import LayoutExposure
from simcore.threats.listing import Listing, list_events
from simcore.threats.passage import build_passage, lead_s
from simcore.threats.tracks import build_tracks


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

    @property
    def margin_s(self) -> float:
        """How far beyond the span the listing follows an event."""
        return WINDOW_S + lead_s(self.scenario)

    @cached_property
    def tracks(self) -> list[Tracks]:
        """In `order`. They reach far enough for the events of the blocks on either side."""
        sites, beyond_s = list(self.sky.receivers.values()), 2 * self.margin_s + lead_s(self.scenario)
        wide_s = self.span_s[0] - beyond_s, self.span_s[1] + beyond_s
        return [build_tracks(self.sky, self.scenario, sites[at], wide_s) for at in self.order]

    def list_events(self, span_s: tuple[float, float] | None = None, pair: tuple[int, int] | None = None) -> Listing:
        """Return the events of the block or of another span, for all satellites or for one pair."""
        return list_events(self.sky, self.scenario, span_s or self.span_s, max_line_khz=self.max_line_khz, pair=pair)

    def bins_between(self, from_s: float, to_s: float) -> range:
        """Return the bins whose edges lie nearest two times."""
        return range(*(self.tracks[0].bin_at(each_s + BIN_S / 2) for each_s in (from_s, to_s)))

    def expose(self, pair: tuple[int, int], bins: range, *, quick: bool = False) -> list[LayoutExposure]:
        """Return PRN a's and PRN b's exposure to the other. The envelope's quick form is never lower."""
        lead = math.ceil(lead_s(self.scenario) / BIN_S)
        top_khz = -1 if quick else math.inf if self.max_line_khz is None else self.max_line_khz
        passage = build_passage(self.scenario, self.tracks, pair, range(bins.start - lead, bins.stop), None, top_khz)
        return [LayoutExposure.of(self.sky, self.scenario, envelopes, lead) for envelopes in passage.envelopes]

    def judge(self, listing: Listing, event: int) -> Undetected:
        """Return what passes in a listed event. The failed receivers come in the sky's order."""
        pair, errors = pair_of(listing.events, event), listing.errors
        bins = self.bins_between(errors.from_s[event], errors.to_s[event])
        exposures = self.expose(pair, bins)
        victim = int(errors.smoothed_m[:, event].argmax())
        error_m, peak = np.zeros(len(exposures[0].ceilings_m)), (victim, 0)
        for role in (victim, 1 - victim):
            for case, floor_m in enumerate(error_m):
                error_m[case], at = exposures[role].search(case, floor_m)
                if not case and at >= 0:
                    peak = role, at
        if len(error_m) > 1:
            error_m[1 + self.order] = error_m[1:].copy()
        # The listing followed the pair from further back, so its figure can differ in the last digits.
        worst_m = errors.smoothed_m[:, event].max()
        error_m = np.minimum(error_m, worst_m) if worst_m < UNBOUNDED_M else np.full(len(error_m), UNBOUNDED_M)
        return Undetected(pair, bins, exposures, error_m, *peak)

    def worst_offset_chips(self, found: Undetected, time_s: float) -> float:
        """Return the delay of PRN b behind PRN a that causes an event's figure, at the first receiver at a time."""
        from simcore.envelope.sweep import offsets_chips

        tracks = self.tracks[int(self.order.argmin())]
        a_s, b_s = (tracks.delay_s[tracks.prns.index(prn)] for prn in found.pair)
        natural_chips = offsets_chips(b_s - a_s, (time_s - tracks.first_s) / tracks.node_s, 0.0, 1)[0]
        shift_chips = found.exposures[found.victim].worst_shift_chips(found.at)
        return float(natural_chips + (-shift_chips if found.victim else shift_chips)) % CODE_CHIPS
