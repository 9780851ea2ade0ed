"""Each satellite's envelope from all its interferers together, through time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from monitors import held
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S, SIGMAS, UNBOUNDED_M
from simcore.envelope.tracks import Tracks

if TYPE_CHECKING:
    from simcore.threats.passage import Passage

ALL, UNLISTED, UNSEEN, NATURAL = range(4)
"""The parts of an exposure: all of it; what belongs to no listed event; what comes from a ghost or from under the mask,
and so is unknown to an ordinary receiver; and all of it again, at the true code offsets where ephemerides give them."""
_REMEMBERED_TAUS = 10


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

    @property
    def time_s(self) -> FloatArray:
        """When each bin begins."""
        return self.tracks[0].frame_s + BIN_S * np.array(self.bins, float)

    def index(self, time_s: float) -> int:
        """Return the place among `bins` of the one that holds a time."""
        return min(max(self.tracks[0].bin_at(time_s) - self.bins.start, 0), len(self.bins) - 1)

    def add(self, passage: Passage, listed: BoolArray, natural: BoolArray) -> None:
        """Take in a passage. The flags say which of its bins belong to a listed event, and have a true code offset."""
        first, combine = passage.bins.start - self.bins.start, np.maximum if self.one_at_a_time else np.add
        span, self.has_natural = slice(first, first + len(listed)), self.has_natural or bool(natural.any())
        for side, (pair, *_) in enumerate(passage.pairs):
            row, worst_m = self.prns.index(pair.victim), passage.split_m(side)
            true_m = np.where(natural, passage.natural_split_m(side).max(axis=1), worst_m) if natural.any() else worst_m
            unseen = held(
                ~self._surely_tracked(pair.interferer, passage), BIN_S, _REMEMBERED_TAUS * pair.receiver.tau_s
            )
            steady_m, sigma_m = np.stack([worst_m, worst_m * ~listed, worst_m * unseen, true_m], axis=1)
            self.steady_m[:, row, span] = combine(self.steady_m[:, row, span], steady_m)
            self.variance[:, row, span] = combine(self.variance[:, row, span], sigma_m**2)
            larger = passage.error_m[side] > self._largest_m[row, span]
            self.culprit[row, span][larger] = pair.interferer
            self._largest_m[row, span][larger] = passage.error_m[side, larger]

    def _surely_tracked(self, prn: int, passage: Passage) -> BoolArray:
        """Return whether a satellite is tracked throughout each bin. The tracks count it from a node too soon."""
        tracks, row = self.tracks[0], self.prns.index(prn)
        counted = np.pad(np.all([np.isfinite(each.tracked_dbhz[row]) for each in self.tracks], axis=0), (1, 2), "edge")
        throughout = counted[:-3] & counted[1:-2] & counted[2:-1] & counted[3:]
        return throughout[((passage.time_s - tracks.first_s) // tracks.node_s).astype(int)]

    def error_m(self, part: int) -> FloatArray:
        """Return one part's envelope, on (prn, bin)."""
        return np.minimum(self.steady_m[part] + SIGMAS * np.sqrt(self.variance[part]), UNBOUNDED_M)
