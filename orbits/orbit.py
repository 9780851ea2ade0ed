"""One satellite's path: a run of pieces (ephemerides, element sets, tabulated arcs) joined without a step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import BoolArray, FloatArray, IntArray
from orbits.kepler import Kepler, KeplerPieces, compute_state

# Rows of a state. The last four are the time derivatives of the first four.
POSITION, CLOCK, VELOCITY, CLOCK_RATE = slice(0, 3), 3, slice(4, 7), 7
_BREAK_S = 360.0  # invalid either side of a step: farther than the crossover search differentiates


class Pieces(Protocol):
    """A satellite's ephemerides, element sets or fitted arcs, in order of time."""

    def state(self, index: IntArray, time_s: FloatArray) -> FloatArray:
        """Return the state at each time, from the piece that `index` names for it."""


_Request = tuple[Pieces, IntArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Orbit:
    """Piece k gives way to piece k + 1 over `handover_s[k]` plus and minus `blend_s[k]`; blends do not overlap."""

    pieces: Pieces
    handover_s: FloatArray
    blend_s: FloatArray
    valid_s: FloatArray  # (interval, 2), sorted and disjoint

    @classmethod
    def join(
        cls,
        pieces: Pieces,
        epoch_s: ArrayLike,
        reach_s: ArrayLike,
        longest_blend_s: float = np.inf,
        breaks: BoolArray | bool = False,
    ) -> Orbit:
        """Use the valid piece with the nearest epoch, each being valid to `reach_s` either side of its own.

        `breaks` marks the hand-overs between pieces that disagree. Blending those would fake a Doppler shift, so the
        orbit has a short gap there.
        """
        epoch, reach = np.array(epoch_s, dtype=float), np.array(reach_s, dtype=float)
        first, last = epoch - reach, epoch + reach
        ends, begins = last[:-1], first[1:]
        gap = begins > ends
        nearest = np.minimum(np.maximum((epoch[1:] + epoch[:-1]) / 2, begins), ends)
        handover = np.where(gap, (ends + begins) / 2, nearest)
        broken = gap | breaks
        blend = np.minimum(np.minimum(handover - epoch[:-1], epoch[1:] - handover), longest_blend_s)
        valid = np.empty((broken.sum() + 1, 2))
        valid[0, 0], valid[-1, 1] = first[0], last[-1]
        valid[1:, 0] = np.maximum(begins, handover + _BREAK_S)[broken]
        valid[:-1, 1] = np.minimum(ends, handover - _BREAK_S)[broken]
        return cls(pieces, handover, np.where(broken, 0.0, blend), valid)

    def covered_s(self, first_s: float, last_s: float) -> FloatArray:
        """Return the valid intervals, cut to a span, on (interval, 2)."""
        cut = [(max(low, first_s), min(high, last_s)) for low, high in self.valid_s.tolist()]
        return np.array([(low, high) for low, high in cut if low <= high]).reshape(-1, 2)

    def covers(self, time_s: FloatArray) -> BoolArray:
        """Return whether the orbit is valid at each time."""
        interval = np.searchsorted(self.valid_s[:, 0], time_s, side="right") - 1
        return (interval >= 0) & (time_s <= self.valid_s[interval, 1])

    def state(self, time_s: FloatArray) -> FloatArray:
        """Return rows x, y, z (m, Earth-fixed) and clock (s), then their rates, on (8, time).

        It carries on smoothly past the valid intervals, so that a search can reach their very ends.
        """
        return OrbitGroup([self]).state(time_s)

    def _locate(self, time_s: FloatArray) -> tuple[IntArray, IntArray]:
        """Return each time's piece, and the places of the times at which the next piece is being blended in."""
        if not len(self.handover_s):
            return np.zeros(len(time_s), np.intp), np.zeros(0, np.intp)
        index = np.searchsorted(self.handover_s + self.blend_s, time_s)
        return index, np.flatnonzero(time_s > np.append(self.handover_s - self.blend_s, np.inf)[index])

    def _blend(self, change: FloatArray, index: IntArray, time_s: FloatArray) -> FloatArray:
        """Return what is taken so far of the `change` of state from each time's piece to the next."""
        width_s = 2 * self.blend_s[index]
        x = (time_s - self.handover_s[index]) / width_s + 0.5
        # Three derivatives of this weight vanish at both ends, so Doppler, its rate and its curvature are smooth.
        taken = change * x**4 * (35 + x * (-84 + x * (70 - 20 * x)))
        taken[4:] += change[:4] * 140 * (x * (1 - x)) ** 3 / width_s
        return taken


@dataclass(frozen=True, eq=False)
class OrbitGroup:
    """Several orbits worked out in one pass, since for a few hundred times NumPy's calls cost more than their sums."""

    orbits: Sequence[Orbit]

    def state(self, time_s: FloatArray) -> FloatArray:
        """Return the rows of `Orbit.state`. The first orbit's times come first, and each orbit has as many."""
        count = len(time_s) // len(self.orbits)
        own: list[_Request] = []
        following: list[_Request] = []
        blends = []
        for row, orbit in enumerate(self.orbits):
            own_s = time_s[row * count : (row + 1) * count]
            index, blending = orbit._locate(own_s)
            own.append((orbit.pieces, index, own_s))
            if len(blending):
                following.append((orbit.pieces, index[blending] + 1, own_s[blending]))
                blends.append((orbit, row * count + blending, index[blending]))
        state = _evaluate(own)
        if following:
            next_state, first = _evaluate(following), 0
            for orbit, places, index in blends:
                change, first = next_state[:, first : first + len(places)] - state[:, places], first + len(places)
                state[:, places] += orbit._blend(change, index, time_s[places])
        return state


def _evaluate(requests: Sequence[_Request]) -> FloatArray:
    """Return the states of these pieces at these times, side by side. Neighbours with Kepler's elements go together."""
    parts = []
    for is_kepler, group in groupby(requests, lambda request: isinstance(request[0], KeplerPieces)):
        alike: list[Any] = list(group)
        if is_kepler and len(alike) > 1:
            elements = np.concatenate([pieces.take(index) for pieces, index, _ in alike], axis=1)
            parts.append(compute_state(Kepler(*elements), np.concatenate([time_s for *_, time_s in alike])))
        else:
            parts += [pieces.state(index, time_s) for pieces, index, time_s in alike]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
