"""An exposure that begins as the envelope's quick form, and is worked out in full only where it is asked to be.

However little of it has been refined, it lies under a listing's exposure only by what the smoothing keeps from ten
time constants before. So a choice of what to refine can make a result looser, but never unsafe.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from orbits.constants import HOUR_S, BoolArray, FloatArray
from simcore.envelope.constants import BIN_S, SIGMAS
from simcore.envelope.pair import Pair
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats.exposure import Share, places_in
from simcore.threats.listing import begin_exposure, find_stretches
from simcore.threats.passage import has_ephemerides, lead_s, pair_builder

TOLERANCE_M = 1e-4
"""An interferer's quick form is left standing where it lies at most this far above its envelope."""
_SKIRT = 0.003
"""A refinement ends where the slack has fallen to this part, which keeps it from running on through every side line."""


class _Rough(NamedTuple):
    """A share, with what `QuickForm` says of the bins in which it is still the quick form."""

    share: Share
    slack_m: FloatArray
    unbroken: BoolArray


class QuickExposure:
    """All the satellites' exposure through a span.

    Attributes:
        exposure: As far as it has been refined. It has no `UNLISTED` part, and a `NATURAL` one only with ephemerides.
        slack_m: On (prn, bin): by about how much refining could still lower it.
    """

    def __init__(
        self, sky: Sky, scenario: Scenario, span_s: tuple[float, float], advantage_db: float | None, more_db: float = 0
    ) -> None:
        """Sweep every pair. `advantage_db` is as in `list_events`, and `more_db` adds to every power difference."""
        self._sky, self._scenario = sky, scenario
        self._pair = pair_builder(scenario, None if advantage_db is None else advantage_db + more_db)
        exposure = begin_exposure(sky, scenario, span_s, advantage_db)
        self.exposure = exposure = replace(exposure, tracks=[each.louder(more_db) for each in exposure.tracks])
        hours_s = HOUR_S * np.unique(exposure.time_s // HOUR_S)
        is_ranging = sky.constellation.is_broadcast_for_ranging
        exposure.has_natural = any(sum(is_ranging(prn, at_s) for prn in exposure.prns) > 1 for at_s in hours_s.tolist())
        self.slack_m = np.zeros(exposure.culprit.shape)
        self._roughs: dict[int, list[_Rough]] = defaultdict(list)
        for rough in self._sweep_pairs():
            self._roughs[rough.share.victim].append(rough)
            self._take(rough, rough.share.bins)

    def _sweep_pairs(self) -> Iterator[_Rough]:
        exposure, together = self.exposure, Tracks.together(self.exposure.tracks)
        memory_s = lead_s(self._scenario)
        for who in permutations(exposure.prns, 2):
            harm = np.asarray(together.harms(*who).any(axis=0))
            if stretches := list(find_stretches(together, harm, exposure.bins, memory_s)):
                pair = self._pair(victim=who[0], interferer=who[1], tracks=together)
                for bins in stretches:
                    split_m, slack_m, unbroken = pair.quick_form(bins)
                    slack_m[slack_m <= TOLERANCE_M] = 0
                    error_m = split_m[0] + SIGMAS * split_m[1]
                    unseen = exposure.find_unseen(*who, bins, pair.receiver.tau_s)
                    natural_m = split_m.copy() if exposure.has_natural else None
                    yield _Rough(Share(*who, bins, split_m, natural_m, error_m, unseen, None), slack_m, unbroken)

    def _take(self, rough: _Rough, bins: range) -> None:
        exposure, share = self.exposure, rough.share
        exposure.take(share, bins)
        slack_m = rough.slack_m[places_in(share.bins, bins)]
        self.slack_m[exposure.prns.index(share.victim), places_in(exposure.bins, bins)] += slack_m

    def refine(self, row: int, at: int) -> None:
        """Work out the interferer with the most slack in one satellite's bin, and in the bins around that have much."""
        victim, number = self.exposure.prns[row], self.exposure.bins[at]
        rough = max(
            (each for each in self._roughs[victim] if number in each.share.bins),
            key=lambda each: each.slack_m[number - each.share.bins.start],
        )
        share = rough.share
        least_m = _SKIRT * rough.slack_m[number - share.bins.start]
        bins = _widen(share.bins, rough.slack_m > least_m, range(number, number + 1))
        followed, pairs = self._follow(rough, bins)
        envelopes = [pair.envelope(followed) for pair in pairs]
        own, new = places_in(share.bins, bins), places_in(followed, bins)
        share.split_m[:, own] = np.max([each.split_m[:, new] for each in envelopes], axis=0)
        if share.natural_m is not None:
            share.natural_m[:, own] = share.split_m[:, own]
        share.error_m[own], rough.slack_m[own] = np.max([each.error_m[new] for each in envelopes], axis=0), 0
        self._add_up_again(victim, bins)

    def find_natural(self, row: int, first: int, stop: int) -> None:
        """Work out the `NATURAL` part in some of one satellite's bins. No later `refine` may touch them."""
        victim, wanted = self.exposure.prns[row], self.exposure.bins[first:stop]
        for rough, bins in self._overlapping(victim, wanted):
            share, time_s = rough.share, self.exposure.time_s[places_in(self.exposure.bins, bins)] + BIN_S / 2
            known = has_ephemerides(self._sky, (victim, share.interferer), time_s)
            if share.natural_m is not None and known.any():
                followed, pairs = self._follow(rough, bins)
                true_m = np.max(
                    [pair.natural_split_m(followed)[:, places_in(followed, bins)] for pair in pairs], axis=0
                )
                natural_m = share.natural_m[:, places_in(share.bins, bins)]
                np.minimum(natural_m, true_m, out=natural_m, where=known)
        self._add_up_again(victim, wanted)

    def _follow(self, rough: _Rough, bins: range) -> tuple[range, list[Pair]]:
        """Return the bins through which a share must be followed to have it in these, and its pair at each place."""
        share, lead = rough.share, math.ceil(lead_s(self._scenario) / BIN_S)
        # What a restart adds to a bin can depend on the next one.
        needed = range(max(bins.start - lead, share.bins.start), min(bins.stop + 1, share.bins.stop))
        followed = _widen(share.bins, rough.unbroken, needed)
        return followed, [
            self._pair(victim=share.victim, interferer=share.interferer, tracks=each) for each in self.exposure.tracks
        ]

    def _overlapping(self, victim: int, bins: range) -> Iterator[tuple[_Rough, range]]:
        for rough in self._roughs[victim]:
            if common := range(max(bins.start, rough.share.bins.start), min(bins.stop, rough.share.bins.stop)):
                yield rough, common

    def _add_up_again(self, victim: int, bins: range) -> None:
        self.exposure.clear(victim, bins)
        self.slack_m[self.exposure.prns.index(victim), places_in(self.exposure.bins, bins)] = 0
        for rough, common in self._overlapping(victim, bins):
            self._take(rough, common)


def _widen(whole: range, flags: BoolArray, part: range) -> range:
    """Return some bins with the runs of flags that they begin and end in. The flags are on the bins of `whole`."""
    own = places_in(whole, part)
    before, after = flags[: own.start + 1][::-1], flags[own.stop - 1 :]
    earlier, later = (len(each) if each.all() else int(each.argmin()) for each in (before, after))
    return range(part.start - max(earlier - 1, 0), part.stop + max(later - 1, 0))
