"""A pair's envelopes at all of a station's receivers, with either satellite as the victim."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import HOUR_S, BoolArray, FloatArray, IntArray
from simcore.envelope.bound import Envelope
from simcore.envelope.constants import BIN_S, SIGMAS
from simcore.envelope.encounter import bit_model
from simcore.envelope.pair import Pair
from simcore.envelope.receiver import Receiver
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats.tracks import build_tracks


class EventError(NamedTuple):
    """What one event can do. Pairs of values are for PRN a as the victim, and then for PRN b; a ghost's are zero."""

    smoothed_m: tuple[float, float]
    raw_m: tuple[float, float]
    natural_m: float
    """At the true code offset and frame timing; NaN unless both orbits are an ephemeris."""
    peak_s: float
    from_s: float
    to_s: float
    """The stretch in which the event is near, or does harm."""


@dataclass(frozen=True, eq=False)
class Passage:
    """A pair's envelopes at every receiver over some bins. Arrays are on (PRN a | PRN b as the victim, bin)."""

    pairs: list[list[Pair]]
    """On (victim, receiver)."""
    bins: range
    exact_to_khz: float = math.inf
    _natural: dict[int, FloatArray] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def envelopes(self) -> list[list[Envelope]]:
        # The weaker goes first, so that the other can take over its responses.
        order = sorted((0, 1), key=lambda victim: -self.pairs[victim][0].largest_ratio(self.bins))
        found = {
            victim: [pair.envelope(self.bins, self.exact_to_khz) for pair in self.pairs[victim]] for victim in order
        }
        return [found[0], found[1]]

    @cached_property
    def time_s(self) -> FloatArray:
        """The middle of each bin."""
        return self.pairs[0][0].tracks.frame_s + BIN_S * (np.arange(self.bins.start, self.bins.stop, dtype=float) + 0.5)

    @cached_property
    def error_m(self) -> FloatArray:
        return np.array([np.max([each.error_m for each in victim], axis=0) for victim in self.envelopes])

    def split_m(self, victim: int) -> FloatArray:
        """Return one victim's `Envelope.split_m`, each part at its worst receiver."""
        return np.max([each.split_m for each in self.envelopes[victim]], axis=0)

    def natural_split_m(self, victim: int) -> FloatArray:
        """Return the same at the true code offset and frame timing, on (part, receiver, bin)."""
        if victim not in self._natural:
            true_m = [pair.natural_split_m(self.bins, self.exact_to_khz) for pair in self.pairs[victim]]
            self._natural[victim] = np.minimum(true_m, [each.split_m for each in self.envelopes[victim]]).swapaxes(0, 1)
        return self._natural[victim]

    def natural_errors_m(self, victim: int) -> FloatArray:
        """Return one victim's envelope at the true code offset and frame timing, on (receiver, bin)."""
        steady_m, sigma_m = self.natural_split_m(victim)
        return np.minimum(steady_m + SIGMAS * sigma_m, [each.error_m for each in self.envelopes[victim]])

    @cached_property
    def _natural_m(self) -> FloatArray:
        return np.concatenate([self.natural_errors_m(victim) for victim in (0, 1)]).max(axis=0)

    def describe(self, own: IntArray, *, natural: bool = False) -> EventError:
        """Return what can happen in these bins, which count from the first."""
        peaks = own[self.error_m[:, own].argmax(axis=1)]
        worst = [
            max(victim, key=lambda each: each.error_m[peak]) for victim, peak in zip(self.envelopes, peaks, strict=True)
        ]
        a_m, b_m = (float(each.error_m[peak]) for each, peak in zip(worst, peaks, strict=True))
        a_raw_m, b_raw_m = (
            each.raw_error_m(peak) if each.ratio[peak] else 0.0 for each, peak in zip(worst, peaks, strict=True)
        )
        victim = int(b_m > a_m)
        return EventError(
            smoothed_m=(a_m, b_m),
            raw_m=(a_raw_m, b_raw_m),
            natural_m=self._natural_m[own].max() if natural else np.nan,
            peak_s=self.time_s[peaks[victim]],
            from_s=self.time_s[own[0]] - BIN_S / 2,
            to_s=self.time_s[own[-1]] + BIN_S / 2,
        )


def pair_builder(scenario: Scenario, advantage_db: float | None) -> partial[Pair]:
    """Return `Pair` with the scenario's receiver and bits filled in, which leaves the two PRNs and the tracks."""
    bits = bit_model(scenario.signals.nav_data_kind)
    return partial(Pair, receiver=Receiver.of(scenario), bits=bits, advantage_db=advantage_db)


def build_passage(
    scenario: Scenario,
    tracks: Iterable[Tracks],
    pair: tuple[int, int],
    bins: range,
    advantage_db: float | None = None,
    exact_to_khz: float = math.inf,
) -> Passage:
    """Return a pair's passage at the places of these tracks. `advantage_db` holds each interferer over its victim."""
    build, places = pair_builder(scenario, advantage_db), [(each, dict[Any, Any]()) for each in tracks]
    pairs = [
        [build(victim=victim, interferer=interferer, tracks=each, shared=shared) for each, shared in places]
        for victim, interferer in (pair, pair[::-1])
    ]
    return Passage(pairs, bins, exact_to_khz)


def lead_s(scenario: Scenario) -> float:
    """Return how long before a time the envelope must begin, for the smoothing to have forgotten that it did."""
    return 10 * scenario.monitors.smoothing_s + 3 / (scenario.tracking.loop_bandwidth_hz or math.inf)


def follow_pair(
    sky: Sky, scenario: Scenario, pair: tuple[int, int], span_s: tuple[float, float], advantage_db: float | None = None
) -> Passage:
    """Return a pair's passage at each of the sky's receivers, through a span and for `lead_s` before it."""
    wide_s = span_s[0] - lead_s(scenario), span_s[1] + BIN_S
    tracks = [build_tracks(sky, scenario, site, wide_s, pair) for site in sky.receivers.values()]
    bins = range(tracks[0].bin_at(wide_s[0]), tracks[0].bin_at(wide_s[1]) + 1)
    return build_passage(scenario, tracks, pair, bins, advantage_db)


def has_ephemerides(sky: Sky, pair: tuple[int, int], time_s: FloatArray) -> BoolArray:
    """Return whether both orbits are broadcast ephemerides at each time, which is what predicts their code offset."""
    hours, which = np.unique(time_s // HOUR_S, return_inverse=True)
    return np.array(
        [all(sky.constellation.is_broadcast_for_ranging(prn, hour * HOUR_S) for prn in pair) for hour in hours]
    )[which]
