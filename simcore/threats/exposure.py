"""Each satellite's envelope from all its interferers together, through time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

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
    """Which bins belong to the `UNSEEN` part."""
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
            who = pair.victim, pair.interferer
            worst_m, unseen = passage.split_m(side), self.find_unseen(*who, passage.bins, pair.receiver.tau_s)
            true_m = np.where(natural, passage.natural_split_m(side).max(axis=1), worst_m) if natural.any() else worst_m
            self.take(Share(*who, passage.bins, worst_m, true_m, passage.error_m[side], unseen, listed), passage.bins)

    def take(self, share: Share, bins: range) -> None:
        """Take in some of a share's bins."""
        row, span, own = self.prns.index(share.victim), places_in(self.bins, bins), places_in(share.bins, bins)
        combine, unseen = np.maximum if self.one_at_a_time else np.add, share.unseen[own]

        def add_to(part: int, steady_m: FloatArray, sigma_m: FloatArray) -> None:
            sums_m, variance = self.steady_m[part, row, span], self.variance[part, row, span]
            combine(sums_m, steady_m, out=sums_m)
            combine(variance, sigma_m * sigma_m, out=variance)

        add_to(ALL, *share.split_m[:, own])
        if unseen.any():
            add_to(UNSEEN, *share.split_m[:, own] * unseen)
        if share.listed is not None:
            add_to(UNLISTED, *share.split_m[:, own] * ~share.listed[own])
        if share.natural_m is not None:
            add_to(NATURAL, *share.natural_m[:, own])
        largest_m = self._largest_m[row, span]
        np.copyto(self.culprit[row, span], share.interferer, where=share.error_m[own] > largest_m)
        np.maximum(largest_m, share.error_m[own], out=largest_m)

    def clear(self, victim: int, bins: range) -> None:
        """Forget all that one victim has taken in, in some bins."""
        for values in (self.steady_m, self.variance, self.culprit, self._largest_m):
            values[..., self.prns.index(victim), places_in(self.bins, bins)] = 0

    def find_unseen(self, victim: int, interferer: int, bins: range, tau_s: float) -> BoolArray:
        """Return where an interferer may be untracked while its victim is tracked, or the smoothing remembers that."""
        (surely, maybe), span = self._tracked, places_in(self.bins, bins)
        flags = maybe[self.prns.index(victim), span] & ~surely[self.prns.index(interferer), span]
        for _, stop in list(find_runs(flags)):
            flags[stop : stop + int(_REMEMBERED_TAUS * tau_s / BIN_S)] = True
        return flags

    @cached_property
    def _tracked(self) -> BoolArray:
        """On (surely | maybe, prn, bin): whether a satellite is tracked. The tracks count it from a node too soon."""
        tracks, counted = self.tracks[0], np.isfinite([each.tracked_dbhz for each in self.tracks])
        by_all, by_any = np.pad([counted.all(axis=0), counted.any(axis=0)], ((0, 0), (0, 0), (1, 2)), "edge")
        surely = by_all[:, :-3] & by_all[:, 1:-2] & by_all[:, 2:-1] & by_all[:, 3:]
        nodes = ((self.time_s + BIN_S / 2 - tracks.first_s) // tracks.node_s).astype(int)
        return np.take([surely, by_any[:, 1:-2] | by_any[:, 2:-1]], nodes, axis=2)

    def error_m(self, part: int, *where: int | slice) -> FloatArray:
        """Return one part's envelope on (prn, bin), or some rows and bins of it."""
        return np.minimum(self.steady_m[part][where] + SIGMAS * np.sqrt(self.variance[part][where]), UNBOUNDED_M)


def places_in(whole: range, part: range) -> slice:
    """Return where some bins lie among more."""
    return slice(part.start - whole.start, part.stop - whole.start)
