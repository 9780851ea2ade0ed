"""The signals along an approach that begins at any time, as the envelope takes them.

Sampling the orbits anew for each start would cost far more than its envelope. So they are sampled at four places on the
glide path, each passed by one aircraft at every node, and any one aircraft's values are interpolated between the four.
"""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

import orbits
from monitors import held
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.envelope.tracks import Tracks
from simcore.station.runway import Aircraft, GlidePath
from simcore.threats.exposure import ALL, Exposure
from simcore.threats.passage import build_passage, lead_s
from simcore.threats.tracks import NODE_S, build_tracks

_PLACES = 4
_NODE_BINS = round(NODE_S / BIN_S)
_SEAM = 2
"""This many nodes at each end of an approach are given no interferer, since a cubic there reaches the next approach."""
OVERLAP = 1 / 3
"""Neighbouring starts share at least this part of the Doppler differences that they pass through."""
_LEAST_SWEEP_HZ = 0.1
_FINE_S = 2.0


class _AircraftStream(orbits.MovingSite):
    """One aircraft after another, each of which passes the same place at a node."""

    def _elapsed_s(self, time_s: FloatArray) -> FloatArray:
        return (time_s + NODE_S / 2) % NODE_S - NODE_S / 2


class ApproachEnvelopes(NamedTuple):
    """Envelopes through the bins that hold each approach."""

    time_s: FloatArray
    """When each bin begins, on (arrival, bin)."""
    error_m: FloatArray
    """The envelopes are on (victim, arrival, bin), with the victims in the order of the pair."""
    line_khz: FloatArray
    """The size of a pair's nearest line, on (arrival, bin)."""


class _Joined(NamedTuple):
    """Tracks that hold one approach after another, from time zero."""

    tracks: Tracks
    bins: range
    own: IntArray
    """The bins that hold each approach, on (arrival, bin)."""
    time_s: FloatArray
    """This is when each of those bins begins in the scenario's own time."""


@dataclass(frozen=True, eq=False)
class ApproachTracks:
    """The signals at four places on the glide path, from which those of any approach in a span are interpolated."""

    aircraft: Aircraft
    approach_s: float
    before_s: FloatArray
    """The time from each of the four places to the threshold."""
    doppler_hz: FloatArray
    """This and `delay_s` are on (place, prn, node)."""
    delay_s: FloatArray
    worst: Tracks
    """The powers, rises and steps of whichever place has the worst."""

    def _weights(self, before_s: FloatArray) -> FloatArray:
        """Return Lagrange's weight of each place, on a new first axis."""
        places = self.before_s
        return np.array(
            [
                np.prod([(before_s - other) / (own - other) for other in places if other != own], axis=0)
                for own in places
            ]
        )

    def _join(self, prns: tuple[int, ...], arrival_s: FloatArray) -> _Joined:
        """Return tracks that hold these approaches end to end, so that one envelope serves them all."""
        worst, flown_s = self.worst, self.approach_s + lead_s(self.aircraft.scenario)
        first = ((arrival_s - flown_s - worst.first_s) // NODE_S).astype(int) - 1
        nodes = first[:, np.newaxis] + np.arange(math.ceil(flown_s / NODE_S) + 3 + _SEAM)
        rows = np.array([worst.prns.index(prn) for prn in prns])[:, np.newaxis, np.newaxis]
        node_s = worst.first_s + NODE_S * nodes
        weights = self._weights(arrival_s[:, np.newaxis] - node_s)[:, np.newaxis]
        flown = {
            name: (weights * getattr(self, name)[:, rows, nodes]).sum(axis=0) for name in ("doppler_hz", "delay_s")
        }
        flown |= {name: getattr(worst, name)[rows, nodes] for name in ("tracked_dbhz", "restarts", "steps")}
        flown["interfering_dbhz"] = np.full((len(prns), *nodes.shape), -np.inf)
        flown["interfering_dbhz"][..., _SEAM:-_SEAM] = worst.interfering_dbhz[rows, nodes[:, _SEAM:-_SEAM]]
        tracks = Tracks(prns, 0.0, NODE_S, 0.0, **{name: each.reshape(len(prns), -1) for name, each in flown.items()})
        own = ((arrival_s[:, np.newaxis] - node_s[:, :1]) // BIN_S).astype(int)
        own = own + np.arange(-math.ceil(self.approach_s / BIN_S), 1)
        begins = _NODE_BINS * nodes.shape[1] * np.arange(len(nodes))[:, np.newaxis]
        return _Joined(tracks, range((nodes.size - _SEAM) * _NODE_BINS), begins + own, node_s[:, :1] + BIN_S * own)

    def envelopes(
        self, pair: tuple[int, int], arrival_s: FloatArray, exact_to_khz: float = math.inf
    ) -> ApproachEnvelopes:
        """Return each of a pair's envelopes from the other, in the approaches that arrive at these times."""
        tracks, bins, own, time_s = self._join(pair, arrival_s)
        passage = build_passage(self.aircraft.scenario, [tracks], pair, bins, exact_to_khz=exact_to_khz)
        return ApproachEnvelopes(time_s, passage.error_m[:, own], np.abs(passage.envelopes[0][0].line_khz[own]))

    def pairs(self) -> list[tuple[int, int]]:
        """Return the pairs of which one can disturb the other."""
        return [each for each in combinations(self.worst.prns, 2) if self._disturbs(each).any()]

    def _disturbs(self, pair: tuple[int, int]) -> BoolArray:
        """Return whether either satellite of a pair can disturb the other, at each node."""
        return self.worst.ratios(*pair) + self.worst.ratios(*pair[::-1]) > 0

    def all_together(self, arrival_s: float) -> tuple[FloatArray, FloatArray]:
        """Return when one approach's bins begin, and each satellite's envelope from all others on (prn, bin)."""
        tracks, bins, own, time_s = self._join(self.worst.prns, np.array([arrival_s]))
        exposure, nowhere = Exposure([tracks], bins, one_at_a_time=False), np.zeros(len(bins), bool)
        for pair in self.pairs():
            exposure.add(build_passage(self.aircraft.scenario, [tracks], pair, bins), nowhere, nowhere)
        return time_s[0], exposure.error_m(ALL)[:, own[0]]

    def choose_arrivals_s(self, pair: tuple[int, int], span_s: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
        """Return arrivals at which one of a pair can disturb the other, and the time from each to its neighbours.

        A later aircraft meets a Doppler difference that has moved at the rate for a fixed place. Along its own path the
        rate is another, and may be zero. The slower that is, the closer the starts must be to keep their `OVERLAP`.
        """
        worst, length_s = self.worst, self.approach_s
        own, other = (worst.prns.index(prn) for prn in pair)
        apart_hz = self.doppler_hz[:, other] - self.doppler_hz[:, own]
        earlier_hz, later_hz = self._weights(length_s / 2 + np.array([0.5, -0.5])).T @ apart_hz
        by_start = np.gradient((earlier_hz + later_hz) / 2, NODE_S)
        along = by_start + later_hz - earlier_hz
        arrival_s = np.linspace(*span_s, math.ceil((span_s[1] - span_s[0]) / _FINE_S) + 1)
        node_s = worst.first_s + NODE_S * np.arange(len(along))
        by_start, along, curvature = (
            np.abs(np.interp(arrival_s - length_s / 2, node_s, each))
            for each in (by_start, along, np.gradient(along, NODE_S))
        )
        swept_hz = np.maximum(np.maximum(along * length_s, curvature * length_s**2 / 8), _LEAST_SWEEP_HZ)
        per_s = np.maximum(by_start / swept_hz, 1 / length_s) / (1 - OVERLAP)
        counted = np.append(0, np.cumsum(np.diff(arrival_s) * (per_s[1:] + per_s[:-1]) / 2))
        chosen_s = np.interp(np.linspace(0, counted[-1], math.ceil(counted[-1]) + 1), counted, arrival_s)
        gaps_s = np.pad(np.diff(chosen_s), 1)
        remembered_s = length_s + lead_s(self.aircraft.scenario)
        harm = held(self._disturbs(pair), NODE_S, remembered_s)[np.searchsorted(node_s, chosen_s)]
        return chosen_s[harm], np.maximum(gaps_s[1:], gaps_s[:-1])[harm]


def build_approach_tracks(
    aircraft: Aircraft, path: GlidePath, span_s: tuple[float, float], prns: tuple[int, ...] | None = None
) -> ApproachTracks:
    """Sample the signals for any approach that reaches the threshold within a span."""
    scenario, approach_s = aircraft.scenario, aircraft.scenario.requirement.approach_s
    before_s = np.linspace(0, approach_s + lead_s(scenario), _PLACES)
    wide_s = span_s[0] - before_s[-1] - NODE_S, span_s[1] + (_SEAM + 1) * NODE_S
    streams = [_AircraftStream(*astuple(path.flown(0.0, each_s))) for each_s in before_s.tolist()]
    places = [build_tracks(aircraft.sky, scenario, stream, wide_s, prns) for stream in streams]
    stacked = {
        name: np.array([getattr(each, name) for each in places])
        for name in ("doppler_hz", "delay_s", "interfering_dbhz", "tracked_dbhz", "restarts", "steps")
    }
    worst = replace(
        places[0],
        tracked_dbhz=stacked["tracked_dbhz"].min(axis=0),
        **{name: stacked[name].max(axis=0) for name in ("interfering_dbhz", "restarts", "steps")},
    )
    return ApproachTracks(aircraft, approach_s, before_s, stacked["doppler_hz"], stacked["delay_s"], worst)
