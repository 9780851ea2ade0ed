"""Each satellite's envelope from all its interferers together, through time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.envelope.constants import BIN_S, SIGMAS, UNBOUNDED_M
from simcore.envelope.tracks import Tracks

if TYPE_CHECKING:
    from simcore.threats.passage import Passage

ALL, UNLISTED, UNSEEN, NATURAL = range(4)
"""The parts of an exposure: all of it; what belongs to no listed event; what comes from a ghost or from under the mask,
and so is unknown to an ordinary receiver; and all of it again, at the true code offsets where ephemerides give them."""
_REMEMBERED_TAUS = 10


class Share(NamedTuple):
    """One interferer's envelope on one victim through a run of bins, at its worst receiver."""

    victim: int
    interferer: int
    bins: range
    split_m: FloatArray
    """On (steady part | sigma of the scatter, bin)."""
    natural_m: FloatArray | None
    """The same at the true code offset, where that is known. None leaves it out."""
    error_m: FloatArray
    unseen: BoolArray
    listed: BoolArray | None
    """Which bins belong to a listed event; None where there is no list."""


@dataclass(eq=False)
class Exposure:
    """Arrays on (part, prn, bin), each the largest at any receiver. Steady terms add, and scatters add in power."""

    tracks: Sequence[Tracks]
    """Those of each place with a receiver."""
    bins: range
    one_at_a_time: bool
    """Whether only the worst interferer counts, as it must when each in turn is held above its victim."""
    steady_m: FloatArray = field(init=False)
    variance: FloatArray = field(init=False)
    culprit: IntArray = field(init=False)
    """On (prn, bin): the interferer with the largest envelope."""
    has_natural: bool = False
    _largest_m: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        shape = len(self.prns), len(self.bins)
        self.steady_m, self.variance = np.zeros((2, NATURAL + 1, *shape))
        self.culprit, self._largest_m = np.zeros(shape, np.int64), np.zeros(shape)

    @property
    def prns(self) -> tuple[int, ...]:
        return self.tracks[0].prns

    @cached_property
    def time_s(self) -> FloatArray:
        """When each bin begins."""
        return self.tracks[0].frame_s + BIN_S * np.arange(self.bins.start, self.bins.stop, dtype=float)

    def index(self, time_s: float) -> int:
        """Return the place among `bins` of the one that holds a time."""
        return min(max(self.tracks[0].bin_at(time_s) - self.bins.start, 0), len(self.bins) - 1)

    def add(self, passage: Passage, listed: BoolArray, natural: BoolArray) -> None:
        """Take in a passage. The flags say which of its bins belong to a listed event, and have a true code offset."""
        self.has_natural = self.has_natural or bool(natural.any())
        for side, (pair, *_) in enumerate(passage.pairs):
            worst_m, unseen = passage.split_m(side), self.unseen(pair.interferer, passage.bins, pair.receiver.tau_s)
            true_m = np.where(natural, passage.natural_split_m(side).max(axis=1), worst_m) if natural.any() else worst_m
            who = pair.victim, pair.interferer
            self.take(Share(*who, passage.bins, worst_m, true_m, passage.error_m[side], unseen, listed), passage.bins)

    def take(self, share: Share, bins: range) -> None:
        """Take in some of a share's bins."""
        row, span, own = self.prns.index(share.victim), places_in(self.bins, bins), places_in(share.bins, bins)
        combine = np.maximum if self.one_at_a_time else np.add
        unlisted = False if share.listed is None else ~share.listed[own]
        steady_m, variance = share.split_m[0, own], share.split_m[1, own] ** 2
        parts: list[tuple[int, FloatArray, FloatArray, Any]] = [(ALL, steady_m, variance, True)]
        parts += [
            (part, steady_m, variance, flags)
            for part, flags in ((UNSEEN, share.unseen[own]), (UNLISTED, unlisted))
            if np.any(flags)
        ]
        if share.natural_m is not None:
            parts.append((NATURAL, share.natural_m[0, own], share.natural_m[1, own] ** 2, True))
        for part, steady_m, variance, flags in parts:
            for sums, values in (
                (self.steady_m[part, row, span], steady_m),
                (self.variance[part, row, span], variance),
            ):
                combine(sums, values, out=sums, where=flags)
        largest_m = self._largest_m[row, span]
        np.copyto(self.culprit[row, span], share.interferer, where=share.error_m[own] > largest_m)
        np.maximum(largest_m, share.error_m[own], out=largest_m)

    def clear(self, victim: int, bins: range) -> None:
        """Forget all that one victim has taken in, in some bins."""
        for values in (self.steady_m, self.variance, self.culprit, self._largest_m):
            values[..., self.prns.index(victim), places_in(self.bins, bins)] = 0

    def unseen(self, interferer: int, bins: range, tau_s: float) -> BoolArray:
        """Return where an interferer may be untracked, or has been for as long as the smoothing remembers."""
        flags = ~self._surely_tracked[self.prns.index(interferer), places_in(self.bins, bins)]
        for _, stop in list(find_runs(flags)):
            flags[stop : stop + int(_REMEMBERED_TAUS * tau_s / BIN_S)] = True
        return flags

    @cached_property
    def _surely_tracked(self) -> BoolArray:
        """Whether each satellite is tracked throughout each bin. The tracks count it from a node too soon."""
        tracks = self.tracks[0]
        counted = np.all([np.isfinite(each.tracked_dbhz) for each in self.tracks], axis=0)
        counted = np.pad(counted, ((0, 0), (1, 2)), "edge")
        throughout = counted[:, :-3] & counted[:, 1:-2] & counted[:, 2:-1] & counted[:, 3:]
        return throughout.take(((self.time_s + BIN_S / 2 - tracks.first_s) // tracks.node_s).astype(int), axis=1)

    def error_m(self, part: int) -> FloatArray:
        """Return one part's envelope, on (prn, bin)."""
        return np.minimum(self.steady_m[part] + SIGMAS * np.sqrt(self.variance[part]), UNBOUNDED_M)


def places_in(whole: range, part: range) -> slice:
    """Return where some bins lie among more."""
    return slice(part.start - whole.start, part.stop - whole.start)
