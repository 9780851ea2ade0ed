"""The envelope of one interferer on one victim at one place, from their orbits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orbits.constants import LINE_HZ, BoolArray, FloatArray
from simcore.envelope import constants as c
from simcore.envelope.bound import Envelope
from simcore.envelope.encounter import Encounter
from simcore.envelope.symbols import STATE_VECTOR_DOUBT_CHIPS, allow_for_steering
from simcore.envelope.tracks import Tracks
from simcore.signals.codes import system_of

if TYPE_CHECKING:
    from simcore.envelope.transients import Transients

OFFSET_DOUBT_CHIPS = 0.12
"""How far a true code offset may lie from the orbits': the atmosphere's delay at the mask, less that at the zenith."""


class QuickForm(NamedTuple):
    """The sum of the sweep's terms in each bin. It is the envelope itself away from the lines and their side lines."""

    split_m: FloatArray
    """On (steady part | sigma of the scatter, bin)."""
    slack_m: FloatArray
    """About how much lower the envelope's steady part can lie. It is zero where the two are the same."""
    unbroken: BoolArray
    """The bins of the runs that the envelope works out as a whole, and that must therefore not be cut."""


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
        apart_hz = tracks.doppler_hz[other] - tracks.doppler_hz[own]
        apart_hz = np.apply_along_axis(allow_for_steering, -1, apart_hz) if self._both_sbas else apart_hz
        return apart_hz, ratios, tracks.delay_s[other] - tracks.delay_s[own]

    @property
    def _both_sbas(self) -> bool:
        return system_of(self.victim) == system_of(self.interferer) == "sbas"

    def _place(self, number: float) -> float:
        """Return where a bin begins among the nodes."""
        return (self.tracks.frame_s + number * c.BIN_S - self.tracks.first_s) / self.tracks.node_s

    def largest_ratio(self, bins: range) -> float:
        """Return the interferer's largest amplitude over the victim's in these bins."""
        return float(self._nodes[1][int(self._place(bins.start)) : int(self._place(bins.stop)) + 2].max())

    def natural_split_m(self, bins: range, exact_to_khz: float = math.inf) -> FloatArray:
        """Return `Envelope.split_m` at the frame timing and the code offset of the orbits."""
        doubt_chips = STATE_VECTOR_DOUBT_CHIPS if self._both_sbas else OFFSET_DOUBT_CHIPS
        true = replace(self, doubt_chips=doubt_chips, timed=True, shared={})
        return true.envelope(bins, exact_to_khz).split_at_offset_m(doubt_chips)

    def envelope(self, bins: range, exact_to_khz: float = math.inf) -> Envelope:
        """Return the envelope over these bins, for a filter at rest before them.

        Lines beyond `exact_to_khz` keep the quick form, which is never lower. With -1 they all do.
        """
        from simcore.envelope.sweep import offsets_chips, sweep

        first, step = self._place(bins.start), c.BIN_S / self.tracks.node_s
        swept = sweep(self.tables, *self._nodes, first, step, len(bins))
        offset_chips = offsets_chips(self._nodes[2], first, step, len(bins))
        return self.assemble(bins, self.tracks.frame_s, swept, offset_chips, exact_to_khz)

    def quick_form(self, bins: range) -> QuickForm:
        """Return a form that is never under `envelope`, at the worst of all the places of `Tracks.together`."""
        from simcore.envelope.quick import sweep_places

        found = np.zeros((3, len(bins))), np.zeros(len(bins), bool)
        course = *self._nodes, self._place(bins.start), c.BIN_S / self.tracks.node_s
        sweep_places(self.tables, *course, self.receiver.held_bins, self._transients(bins), *self._breaks, *found)
        return QuickForm(found[0][:2], found[0][2], found[1])

    @cached_property
    def _breaks(self) -> tuple[FloatArray, BoolArray]:
        """The steps in the ratio of the amplitudes, and the victim's restarts, at each node."""
        tracks = self.tracks
        own, other = (tracks.prns.index(prn) for prn in (self.victim, self.interferer))
        restarts = np.zeros(tracks.delay_s[own].shape, bool) if tracks.restarts is None else tracks.restarts[own]
        if tracks.steps is None:
            return np.zeros(restarts.shape), restarts
        # The victim's own rise is a restart, and a held advantage leaves only the interferer's rise and set.
        if self.advantage_db is not None:
            return np.floor(tracks.steps[other]), restarts
        return tracks.steps[other] + (tracks.steps[own] - np.floor(tracks.steps[own])), restarts

    def _transients(self, bins: range) -> Transients:
        from simcore.envelope.transients import Transients

        receiver, tracks, smoothing_s = self.receiver, self.tracks, float(self.receiver.smoothing_s)
        filtered = receiver.tau_s, smoothing_s, receiver.settle_taus * smoothing_s, not self.tables.runs
        return Transients(*filtered, tracks.first_s - tracks.frame_s - c.BIN_S * bins.start, tracks.node_s)

    def _add_transients(self, terms: FloatArray, bins: range) -> FloatArray:
        from simcore.envelope.transients import add_transients

        add_transients(self._transients(bins), *self._breaks, terms)
        return terms

    def _cycles(self, bins: range, line_khz: int) -> FloatArray:
        from simcore.envelope.sweep import tone_cycles

        bits = len(bins) * c.BIN_WORDS * c.WORD_BITS
        return tone_cycles(
            self._nodes[0], self._place(bins.start), c.BIT_S / self.tracks.node_s, bits, line_khz * LINE_HZ
        )
