"""A layout's worst figures in a block, as a study of that layout gives them, without judging every event.

The envelope's quick form never lies under the full one, and more passes the B-values from a higher envelope. So a
stretch whose quick form passes less than an event already judged need not be looked at again.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from orbits.constants import FloatArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import SIGMAS, UNBOUNDED_M
from simcore.envelope.tracks import Tracks
from simcore.studies.siting.station import Met, StationBlock
from simcore.threats.layout import LayoutExposure
from simcore.threats.listing import find_stretches, followed_span_s
from simcore.threats.passage import lead_s

_SKIRT = 6.0
"""The envelope is worked out around a peak of the quick form, for as long as that stays within this factor of it."""
_DOUBT = 1.02
"""A pair is judged event by event if a stretch comes within this factor of the worst, since the ends of a stretch move
its envelope a little."""


class Worst(NamedTuple):
    """The worst of the events whose error has a bound."""

    error_m: FloatArray
    """With the whole layout, and with any one receiver failed or none."""
    time_s: float
    """The time of the event that gives the first."""
    unbounded: int
    """How many events were left out."""


@dataclass(frozen=True, order=True)
class _Stretch:
    """Some bins of one victim and interferer. These sort by the most that can pass the whole layout there."""

    negative_m: float
    role: tuple[int, int]
    first: int
    form: FloatArray | LayoutExposure = field(compare=False)
    """The quick form at the worst receiver, or the envelopes in full."""


def find_worst(block: StationBlock) -> Worst:
    """Return the largest undetected errors among the block's listed events."""
    worst, judged, heap = Worst(np.zeros(2), np.nan, 0), set(), sorted(_follow_quickly(block))
    while heap:
        top = heapq.heappop(heap)
        if (pair := (min(top.role), max(top.role))) in judged:
            continue
        if isinstance(top.form, LayoutExposure):
            if _may_pass(top.form, worst.error_m):
                worst = _judge_pair(block, pair, worst)
                judged.add(pair)
        elif -top.negative_m > worst.error_m[0]:
            bins = _strike_peak(top.form, worst.error_m[0])
            heapq.heappush(heap, replace(top, negative_m=-top.form.max()))
            heapq.heappush(heap, _follow_fully(block, top.role, range(top.first + bins.start, top.first + bins.stop)))
    return worst


def _follow_quickly(block: StationBlock) -> Iterator[_Stretch]:
    """Yield each stretch in which a satellite can disturb another, in the quick form."""
    together, scenario = Tracks.together(block.tracks), block.scenario
    followed = range(*map(together.bin_at, followed_span_s(scenario, block.span_s)))
    for role in permutations(together.prns, 2):
        pair, harm = block.pair(together, role), np.asarray(together.harms(*role).any(axis=0))
        for bins in find_stretches(together, harm, followed, lead_s(scenario)):
            steady_m, sigma_m = pair.quick_form(bins).split_m
            error_m = np.minimum(steady_m + SIGMAS * sigma_m, UNBOUNDED_M)
            yield _Stretch(-error_m.max(), role, bins.start, error_m)


def _strike_peak(error_m: FloatArray, worst_m: float) -> range:
    """Set the bins around the highest to zero, as far as they can matter, and return them."""
    least_m, peak = max(worst_m, error_m.max() / _SKIRT), int(error_m.argmax())
    first, stop = next(run for run in find_runs(error_m > least_m) if run[0] <= peak < run[1])
    error_m[first:stop] = 0
    return range(first, stop)


def _follow_fully(block: StationBlock, role: tuple[int, int], bins: range) -> _Stretch:
    exposure = block.expose(role, bins)
    most_m = UNBOUNDED_M if exposure.largest_m.max() >= UNBOUNDED_M else exposure.ceilings_m[0].max()
    return _Stretch(-most_m, role, bins.start, exposure)


def _may_pass(exposure: LayoutExposure, worst_m: FloatArray) -> bool:
    """Return whether an exposure has no bound, or comes near the worst figures."""
    cases = range(len(exposure.ceilings_m))
    return exposure.largest_m.max() >= UNBOUNDED_M or any(
        exposure.search(case, worst_m[min(case, 1)] / _DOUBT)[1] >= 0 for case in cases
    )


def _judge_pair(block: StationBlock, pair: tuple[int, int], worst: Worst) -> Worst:
    """Return the worst figures with one pair's events counted too."""
    events: list[Met] = []
    listing, (error_m, time_s, unbounded) = block.list_events(pair, events.append), worst
    for met in sorted(events, key=lambda each: -each.smoothed_m.max()):
        if met.is_inside and error_m[0] < met.smoothed_m.max() < UNBOUNDED_M:
            cases_m = block.judge(met).error_m
            time_s = met.event.time_s[0] if cases_m[0] > error_m[0] else time_s
            error_m = np.maximum(error_m, [cases_m[0], cases_m.max()])
    return Worst(error_m, time_s, unbounded + int(listing.errors.unbounded.sum()))
