"""The envelope of one interferer on one victim at one place, from their orbits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orbits.constants import LINE_HZ, BoolArray, FloatArray
from simcore.envelope import constants as c
from simcore.envelope.bound import Envelope
from simcore.envelope.encounter import Encounter
from simcore.envelope.tracks import Tracks
from simcore.envelope.transients import restart_excess, step_excess_m

OFFSET_DOUBT_CHIPS = 0.12
"""How far a true code offset may lie from the orbits': the atmosphere's delay at the mask, less that at the zenith."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Pair(Encounter):
    """A victim and an interferer at one place, ready to give their envelope over any stretch of the tracks."""

    tracks: Tracks
    advantage_db: float | None = None
    """Holds the interferer this far above the victim, in place of the tracks' powers."""

    @cached_property
    def _nodes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        tracks = self.tracks
        own, other = tracks.prns.index(self.victim), tracks.prns.index(self.interferer)
        ratios = tracks.ratios(self.victim, self.interferer, self.advantage_db)
        return tracks.doppler_hz[other] - tracks.doppler_hz[own], ratios, tracks.delay_s[other] - tracks.delay_s[own]

    def _place(self, number: float) -> float:
        """Return where a bin begins among the nodes."""
        return (self.tracks.frame_s + number * c.BIN_S - self.tracks.first_s) / self.tracks.node_s

    def largest_ratio(self, bins: range) -> float:
        """Return the interferer's largest amplitude over the victim's in these bins."""
        return float(self._nodes[1][int(self._place(bins.start)) : int(self._place(bins.stop)) + 2].max())

    def natural_split_m(self, bins: range, exact_to_khz: float = math.inf) -> FloatArray:
        """Return `Envelope.split_m` at the frame timing and the code offset of the orbits."""
        true = replace(self, doubt_chips=OFFSET_DOUBT_CHIPS, timed=True, shared={})
        return true.envelope(bins, exact_to_khz).split_at_offset_m(OFFSET_DOUBT_CHIPS)

    def envelope(self, bins: range, exact_to_khz: float = math.inf) -> Envelope:
        """Return the envelope over these bins, for a filter at rest before them.

        Lines beyond `exact_to_khz` keep the quick form, which is never lower. With -1 they all do.
        """
        from simcore.envelope.sweep import offsets_chips, sweep

        first, step = self._place(bins.start), c.BIN_S / self.tracks.node_s
        swept = sweep(self.tables, *self._nodes, first, step, len(bins))
        offset_chips = offsets_chips(self._nodes[2], first, step, len(bins))
        return self.assemble(bins, self.tracks.frame_s, swept, offset_chips, exact_to_khz)

    def _add_transients(self, terms: FloatArray, bins: range) -> FloatArray:
        return self._add_restarts(self._add_steps(terms, bins), bins)

    def _window(self, nodes: range, bins: range) -> range:
        """Return the bins from one node up to another, counted from the first of `bins`."""
        tracks = self.tracks
        first, last = (tracks.bin_at(tracks.first_s + node * tracks.node_s) for node in (nodes.start, nodes.stop))
        return range(first - bins.start, last + 1 - bins.start)

    def _near_nodes(self, marks: np.ndarray, bins: range) -> list[int]:
        """Return the marked nodes in and beside these bins."""
        first = max(int(self._place(bins.start)) - 1, 0)
        return (first + np.flatnonzero(marks[first : int(self._place(bins.stop)) + 2])).tolist()

    @property
    def _cancels(self) -> BoolArray:
        """Whether a tone cancels itself in the linear term, the variance, the second harmonic and the mean.

        LNAV's words are each at their worst sign already, so for them more of the tone is the worse.
        """
        return np.array([not self.tables.runs, False, True, False])

    def _add_steps(self, terms: FloatArray, bins: range) -> FloatArray:
        """Return the terms with what steps in power add by breaking a tone's cancellation."""
        tracks, cancels = self.tracks, self._cancels
        if tracks.steps is None:
            return terms
        own, other = (tracks.prns.index(prn) for prn in (self.victim, self.interferer))
        # The victim's own rise is a restart, and a held advantage leaves only the interferer's rise and set.
        steps = tracks.steps[other] + tracks.steps[own] % 1 if self.advantage_db is None else tracks.steps[other] // 1
        settled_m = terms[cancels]
        for node in self._near_nodes(steps, bins):
            window = self._window(range(node - 1, node + 2), bins)
            terms[cancels] += steps[node] * step_excess_m(settled_m, window, self.receiver.tau_s)
        return terms

    def _add_restarts(self, terms: FloatArray, bins: range) -> FloatArray:
        """Return the terms with what the smoothing adds by starting when the victim rises."""
        tracks, receiver, excess = self.tracks, self.receiver, np.zeros(1)
        if tracks.restarts is None:
            return terms
        times_s = receiver.smoothing_s, receiver.settle_taus * receiver.smoothing_s
        for node in self._near_nodes(tracks.restarts[tracks.prns.index(self.victim)], bins):
            window = self._window(range(node, node + 1), bins)
            excess = np.maximum(excess, restart_excess(terms, self._cancels, window, *times_s))
        return terms + excess

    def _cycles(self, bins: range, line_khz: int) -> FloatArray:
        from simcore.envelope.sweep import tone_cycles

        bits = len(bins) * c.BIN_WORDS * c.WORD_BITS
        return tone_cycles(
            self._nodes[0], self._place(bins.start), c.BIT_S / self.tracks.node_s, bits, line_khz * LINE_HZ
        )
