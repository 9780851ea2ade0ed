"""A layout's worst figures in a block, as a study of that layout gives them, without judging every event.

The envelope's quick form never lies under the full one, and more passes the B-values from a higher envelope. So a
stretch whose quick form passes less than an event already judged need not be looked at again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import UNBOUNDED_M
from simcore.studies.siting.station import Met, StationBlock
from simcore.threats.layout import LayoutExposure
from simcore.threats.listing import followed_span_s, harm_stretches
from simcore.threats.passage import lead_s

_JOINED_BINS = 20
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


def find_worst(block: StationBlock) -> Worst:
    """Return the largest undetected errors among the block's listed events."""
    worst, judged = Worst(np.zeros(2), np.nan, 0), set()
    for pair, bins, ceilings_m in sorted(_screen(block), key=lambda each: -each[2].max()):
        if pair not in judged and _may_pass(block, pair, bins, ceilings_m, worst.error_m):
            worst = _judge_pair(block, pair, worst)
            judged.add(pair)
    return worst


def _runs(flags: BoolArray, gap: int) -> Iterator[tuple[int, int]]:
    """Yield the start and the stop of each run of true flags, where runs up to `gap` apart are one."""
    at = np.flatnonzero(flags)
    for run in np.split(at, np.flatnonzero(np.diff(at) > gap) + 1) if len(at) else ():
        yield int(run[0]), int(run[-1]) + 1


def _screen(block: StationBlock) -> Iterator[tuple[tuple[int, int], range, FloatArray]]:
    """Yield each stretch in which a pair can do harm, with its quick ceilings on (whole | any case, bin)."""
    followed = range(*map(block.tracks[0].bin_at, followed_span_s(block.scenario, block.span_s)))
    for pair in combinations(block.sky.constellation.prns, 2):
        for bins in harm_stretches(block.tracks, pair, followed, lead_s(block.scenario)):
            yield pair, bins, _ceilings_m(block.expose(pair, bins, quick=True))


def _ceilings_m(exposures: Sequence[LayoutExposure]) -> FloatArray:
    """Return the most that passes for either victim, on (whole | any case, bin), with no bound where one has none."""
    cases_m = np.maximum(*(each.ceilings_m for each in exposures))
    cases_m[:, np.maximum(*(each.largest_m.max(axis=0) for each in exposures)) >= UNBOUNDED_M] = np.inf
    return np.array([cases_m[0], cases_m.max(axis=0)])


def _may_pass(
    block: StationBlock, pair: tuple[int, int], bins: range, ceilings_m: FloatArray, worst_m: FloatArray
) -> bool:
    """Return whether the full envelope comes near the worst figures, anywhere that the quick one passes them."""
    for first, stop in _runs((ceilings_m[0] > worst_m[0]) | (ceilings_m[1] > worst_m[1]), _JOINED_BINS):
        for exposure in block.expose(pair, bins[first:stop]):
            cases = range(len(exposure.ceilings_m))
            if exposure.largest_m.max() >= UNBOUNDED_M or any(
                exposure.search(case, worst_m[min(case, 1)] / _DOUBT)[1] >= 0 for case in cases
            ):
                return True
    return False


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
