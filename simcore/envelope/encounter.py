"""From the sweep's terms to an envelope, with the word-by-word responses near each line."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, reduce
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from monitors.windows import trailing_maximum
from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.envelope import constants as c
from simcore.envelope.bound import Drift, Envelope, find_runs, recent_largest
from simcore.envelope.edges import steepest_with_edge
from simcore.envelope.joint import bound_jointly_m
from simcore.envelope.receiver import RATIOS, Receiver, own_slope
from simcore.envelope.symbols import mean_shares
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS, system_of
from simcore.signals.local import first_order
from simcore.signals.navigation import symbol_ms
from simcore.signals.sbas import shared_fraction

if TYPE_CHECKING:
    from simcore.envelope.closed_forms import Tables

Bits = Literal["lnav", "identical", "random", "constant"]

GRID = 1.02
"""Covers the steps between the timings of the readings that are tried, and the decay within a word."""
DRIFT_TIMINGS = 4
"""Off the 0 kHz line, so many timings of a seldom-read loop's readings are tried."""
SMALL = 1 / math.sqrt(c.WORD_BITS)
"""The mean of a word of random bits has this sigma."""
SMALL_SIDE_M = 0.1
"""A side line keeps its closed form up to this size, which saves working out the many that a pair sweeps through."""


def bit_model(nav_data: str) -> Bits:
    """Return the kind of bits to allow for. The worst that LNAV can send covers any, simulated or recorded."""
    kinds: tuple[Bits, ...] = ("identical", "random", "constant")
    return next((kind for kind in kinds if kind == nav_data), "lnav")


@cache
def _duties(tau_s: float) -> tuple[float, float]:
    """Return the largest smoothed share of a frame that its pages take, and that all its matching blocks do."""
    from simcore.envelope.words import BLOCKS

    word = np.arange(c.FRAME_WORDS)
    weights = np.exp(-((word[:, np.newaxis] - word) % c.FRAME_WORDS) * c.WORD_S / tau_s)
    inside = (word >= BLOCKS[:, :1]) & (word < BLOCKS[:, 1:2])
    pages, matching = (
        (weights @ each.any(axis=0)).max() / weights[0].sum() for each in (inside[BLOCKS[:, 3] > 0], inside)
    )
    return pages, matching


@lru_cache(maxsize=4096)
def build_tables(receiver: Receiver, victim: int, interferer: int, bits: Bits) -> Tables:
    """Return a receiver and a pair as the sweep takes them."""
    from simcore.envelope.closed_forms import Tables

    symbol_s = min(symbol_ms(victim), symbol_ms(interferer)) / 1000
    has_sbas = "sbas" in (system_of(victim), system_of(interferer))
    framed = bits == "lnav" and not has_sbas
    providers, matching = dict(receiver.providers), float(bits == "constant" or (bits != "random" and not has_sbas))
    if bits != "constant" and (fraction := shared_fraction(providers, victim, interferer)):
        matching = fraction * float(mean_shares(receiver, victim, interferer).max())
    # Interferers' variances are added, so one that shares its symbols carries its covariance with the others too.
    alike = 1 + sum(shared_fraction(providers, interferer, prn) for prn in providers.keys() - {victim, interferer})
    # A tone that stands still puts all its scatter at one carrier phase, where a turning one puts half. LNAV has no
    # such factor, since its scatter is already counted over the bits that add up too.
    at_one_phase = 1 if framed else 2
    # With no loop, a single measurement that holds an edge can lose lock.
    averaged_s = symbol_s if receiver.loop_s else min(symbol_s, receiver.integration_s)
    return Tables(
        receiver.tau_s,
        receiver.loop_s,
        float(receiver.rate_hz),
        receiver.integration_s,
        receiver.follows_prompt,
        recovers=receiver.discriminator == "early_late",
        folding=alike * at_one_phase * float(np.mean(receiver.readings**2)),
        own_slope=own_slope(victim),
        ratios=RATIOS,
        coefficients_m=receiver.worst_coefficients_m,
        safe_ratio=float(receiver.distortion.safe_ratio.min()),
        with_edge=1.0 if bits == "constant" else steepest_with_edge(victim, interferer, round(averaged_s * LINE_HZ)),
        push_sizes=receiver.pushes[0],
        push_gains=receiver.pushes[1],
        spectra=receiver.spectra,
        slope_sizes=receiver.slope_sizes(victim, interferer),
        matching=matching,
        runs=float(framed),
        random=float(bits != "constant"),
        symbol_s=symbol_s,
        duties=_duties(receiver.tau_s) if framed else (0.0, 1.0),
    )


class Zone(NamedTuple):
    """Bins near a line, and the limits within which their response is worked out."""

    bins: range
    notes: FloatArray
    ratio: float
    overlap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Encounter(ABC):
    """A victim and an interferer at one receiver, whether their course comes from orbits or from measurements."""

    receiver: Receiver
    bits: Bits
    victim: int
    interferer: int
    doubt_chips: float | None = None
    """How far the code offset may lie from the one given. By default it may lie anywhere."""
    timed: bool = False
    """Whether bin 0 is known to begin a frame."""
    shared: dict[tuple[object, ...], tuple[FloatArray, float, Drift]] = field(default_factory=dict, repr=False)
    """The responses of drifting codes, which the same pair at the same place, with its roles swapped, need
    not work out again."""

    _looks_ahead = True

    @abstractmethod
    def _cycles(self, bins: range, line_khz: int) -> FloatArray:
        """Return the tone's phase at each bit."""

    def _zones(self, bins: range, notes: FloatArray) -> Iterator[Zone]:
        """Yield ever longer beginnings of a run of bins near a line. Each gives the response in the bins it adds."""
        yield Zone(bins, notes, notes[c.RATIO].max(), notes[c.OVERLAP].max())

    def _add_transients(self, terms: FloatArray, bins: range) -> FloatArray:
        return terms

    @cached_property
    def tables(self) -> Tables:
        return build_tables(self.receiver, self.victim, self.interferer, self.bits)

    @property
    def _symbol_shares(self) -> FloatArray | None:
        if self.tables.symbol_s == c.BIT_S or self.bits == "constant":
            return None
        return mean_shares(self.receiver, self.victim, self.interferer) if self.tables.matching else np.zeros(0)

    def assemble(
        self,
        bins: range,
        frame_s: float,
        swept: tuple[FloatArray, FloatArray],
        offset_chips: FloatArray,
        exact_to_khz: float,
    ) -> Envelope:
        """Return the envelope, from the sweep's terms and notes. Lines beyond `exact_to_khz` keep the sweep's caps."""
        terms, notes = swept
        caps_m = terms[[c.LINEAR_CAP, c.SECOND_CAP]]
        near_m, drifts = self._respond(bins, caps_m, notes, offset_chips, exact_to_khz)
        far_m = terms[c.LINEAR] - (self._spared_by_side_lines_m(bins, terms, notes) if exact_to_khz >= 0 else 0.0)
        pattern_m, near_m = (notes[c.PATTERN_M] - far_m).clip(0), np.minimum(near_m, caps_m)
        near_m[0] = np.maximum(near_m[0], pattern_m)
        linear_m, second_m = far_m + near_m[0], terms[c.SECOND] + near_m[1]
        joint_m = bound_jointly_m(self.receiver, self.victim, linear_m, second_m + terms[c.RECTIFIED], notes)
        held = self._delay(np.array([linear_m, terms[c.VARIANCE], second_m, terms[c.RECTIFIED], joint_m]))
        disturbed = self._add_transients(held[:-1].copy(), bins)
        linear_m, variance, second_m, rectified_m = disturbed
        # The joint bound is derived for Gold codes' shapes, a settled filter and a power that changes slowly.
        is_joint = (disturbed == held[:-1]).all(axis=0) & (self._symbol_shares is None)
        return Envelope(
            self.receiver,
            self.victim,
            self.interferer,
            time_s=frame_s + c.BIN_S * np.arange(bins.start, bins.stop, dtype=float),
            linear_m=linear_m,
            sigma_m=np.sqrt(variance),
            second_m=second_m,
            rectified_m=rectified_m,
            joint_m=np.where(is_joint, held[-1], np.inf),
            rest_m=terms[c.CARRIER] + notes[c.LOST_M],
            tone_hz=notes[c.TONE_HZ],
            line_khz=notes[c.LINE_KHZ],
            ratio=notes[c.RATIO],
            offset_chips=offset_chips,
            edge_gain=self._edge_gain(notes[c.OVERLAP]),
            drifts=drifts,
            symbol_shares=self._symbol_shares,
            drifting_m=np.array([near_m[0], pattern_m]),
        )

    def _respond(
        self, bins: range, caps_m: FloatArray, notes: FloatArray, offset_chips: FloatArray, exact_to_khz: float
    ) -> tuple[FloatArray, list[Drift]]:
        """Return the linear term and the second harmonic from the runs of bins near a line, on (term, bin)."""
        if exact_to_khz < 0:
            return caps_m.copy(), []
        near_m, drifts, tau_bins = np.zeros((2, len(bins))), [], self.receiver.tau_s / c.BIN_S
        for begin, end in find_runs(notes[c.NEAR] > 0):
            line, done = int(notes[c.LINE_KHZ, begin]), 0
            for zone in self._zones(bins[begin:end], notes[:, begin:end]):
                if abs(line) > exact_to_khz:
                    response_m = caps_m[:, begin : begin + len(zone.bins)]
                elif line:
                    response_m, drift = self._drifting_response_m(zone, offset_chips[begin])
                    drifts.append(drift._replace(bins=range(begin, end + math.ceil(tau_bins))))
                else:
                    response_m = self._standing_response_m(zone)
                near_m[:, begin + done : begin + len(zone.bins)] += response_m[:, done:]
                done = len(zone.bins)
            age = np.arange(min(len(bins) - end, math.ceil(20 * tau_bins)))
            near_m[:, end : end + len(age)] += response_m[:, -1:] * np.exp(-age / tau_bins)
        return near_m, drifts

    def _spared_by_side_lines_m(self, bins: range, terms: FloatArray, notes: FloatArray) -> FloatArray:
        """Return how far the sweep's closed form for LNAV's side lines lies above their word-by-word responses."""
        spared_m, kept = np.zeros(len(bins)), math.exp(-c.BIN_S / self.receiver.tau_s)
        if not self.tables.runs:
            return spared_m
        for begin, end in find_runs(notes[c.SIDE_M] > 0):
            if terms[c.LINEAR, begin:end].max() <= SMALL_SIDE_M:
                continue
            after_m = first_order(notes[c.SIDE_INPUT_M, begin:end], 1 - kept)
            # Where the bits overlap they match word by word, and in the rest of each bit a page may alternate. Each
            # has the side line's size, which makes twice the response of bits that overlap by half.
            sizes_m = 2 * notes[c.SIDE_M, begin:end].repeat(c.BIN_WORDS)
            timings = self._timings(bins[begin:end], 1)
            response_m = self._tone_response_m(self._cycles(bins[begin:end], 0), sizes_m, 0.5, timings)
            response_m = np.maximum(response_m, SMALL_SIDE_M)
            spared_m[begin:end] += (np.minimum(np.append(0, after_m[:-1]), after_m) - response_m).clip(0)
            age = np.arange(min(len(bins) - end, math.ceil(20 * self.receiver.tau_s / c.BIN_S)))
            spared_m[end : end + len(age)] += max(kept * after_m[-1] - response_m[-1], 0) * kept**age
        return spared_m

    def _edge_gain(self, overlap: FloatArray) -> FloatArray:
        """Return `Envelope.edge_gain`. An edge turns over a part of one code period, whatever the bits' overlap.

        With no overlap, what the edges add is held against the scatter, whose variance is at least half a bit's.
        """
        return self.tables.random * 2 / (c.BIT_S * LINE_HZ) / np.where(overlap > 0, overlap, math.sqrt(0.5))

    def _delay(self, terms: FloatArray) -> FloatArray:
        """Return the terms held for as long as a narrow loop, or a slow reading of it, can keep an error."""
        return trailing_maximum(terms, self.receiver.held_bins) if self.receiver.held_bins else terms

    def _timings(self, bins: range, stride: int) -> IntArray:
        """Return the frame's words that the first word may be; none if the bits have no frame."""
        if not self.tables.runs:
            return np.empty(0, np.int64)
        true = (c.BIN_WORDS * bins.start + np.arange(-1, 2)) % c.FRAME_WORDS
        return true if self.timed else np.arange(0, c.FRAME_WORDS, stride)

    @property
    def _decay(self) -> float:
        return math.exp(-c.WORD_S / self.receiver.tau_s)

    def _by_bin(self, squared: np.ndarray) -> FloatArray:
        """Return each bin's largest error, from the squared errors on (word, lane)."""
        from simcore.envelope.words import hold_by_bin

        return GRID * hold_by_bin(np.sqrt(squared.max(axis=1)), self._decay, int(self._looks_ahead))

    def _standing_response_m(self, zone: Zone) -> FloatArray:
        """Return the linear term and the second harmonic near the 0 kHz line, on (term, bin)."""
        from simcore.envelope.closed_forms import standing_strengths_m

        odd_m, even_m = standing_strengths_m(self.tables, zone.notes[c.RATIO]).repeat(c.BIN_WORDS, axis=1)
        cycles = self._cycles(zone.bins, 0)
        linear_m = self._tone_response_m(cycles, odd_m, zone.overlap, self._timings(zone.bins, 1))
        return np.array([linear_m, self._tone_response_m(2 * cycles, even_m, 1.0, np.empty(0, np.int64))])

    def _tone_response_m(
        self, cycles: FloatArray, sizes_m: FloatArray, overlap: float, timings: IntArray
    ) -> FloatArray:
        """Return each bin's largest smoothed error from a tone with this phase at each bit and size in each word."""
        from simcore.envelope import words

        receiver, groups = self.receiver, self.receiver.reading_groups
        by_word = words.standing_words(cycles, sizes_m, receiver.readings, c.BIT_S * receiver.rate_hz, groups)
        return self._by_bin(words.standing_response(by_word, (SMALL * sizes_m, self._decay, overlap, timings)))

    def _drifting_response_m(self, zone: Zone, offset_chips: float) -> tuple[FloatArray, Drift]:
        """Return the same near another line, where the code offset at the first bin is given."""
        slope, swapped = own_slope(self.victim), self.shared.get((self.interferer, self.victim, zone.bins))
        if swapped and swapped[1] >= zone.ratio / slope:
            unit_m, drift = swapped[0], swapped[2]._replace(shift_chips=0.0)
        else:
            unit_m, drift = self._unit_response_m(zone, zone.ratio / slope, offset_chips)
        if self.doubt_chips is None:
            self.shared[self.victim, self.interferer, zone.bins] = unit_m, zone.ratio / slope, drift
        linear_m = unit_m * recent_largest(zone.notes[c.RATIO] / slope, self.receiver)
        return np.outer([1, 0], linear_m), drift._replace(peaks_m=drift.peaks_m * zone.ratio / slope)

    def _unit_response_m(self, zone: Zone, ratio: float, offset_chips: float) -> tuple[FloatArray, Drift]:
        """Return a drifting code's linear term, and its peak from each code offset, over the amplitude ratio."""
        from simcore.envelope import words

        receiver, bins, line_khz, doubt = self.receiver, zone.bins, int(zone.notes[c.LINE_KHZ, 0]), self.doubt_chips
        timings = self._timings(bins, 2 if doubt is None else 1)
        cells = receiver.count_cells(framed=len(timings) > 0)
        slopes = receiver.slopes(self.victim, self.interferer, line_khz, cells)
        # Where a steep chip takes the discriminator past its linear range, the error grows faster than the push.
        sizes, gains = receiver.pushes[0], receiver.pushes[1][min(abs(line_khz), c.LAST_LINE_KHZ), 0]
        slopes *= np.interp(ratio * np.abs(slopes), sizes, np.minimum(gains, 10)) / max(1 - ratio**2 / CODE_CHIPS, 0.1)
        smalls = np.full(len(bins) * c.BIN_WORDS, SMALL * np.sqrt(np.mean(np.abs(slopes) ** 2)), float)
        groups, lanes = np.arange(0, len(slopes), words.LANES), words.LANES
        if doubt is not None:
            # Each lane stands for the middle of its cell, so those on both sides of any offset in doubt are taken.
            lowest, highest = (
                math.floor((offset_chips - doubt) * cells - 0.5),
                math.ceil((offset_chips + doubt) * cells - 0.5),
            )
            groups, lanes = np.arange(lowest, highest + 1, words.LANES) % len(slopes), highest + 1 - lowest
        repeated, bits = np.tile(np.array([slopes.real, slopes.imag]), 3), (smalls, self._decay, zone.overlap, timings)
        course, responses = (self._cycles(bins, line_khz), line_khz * LINE_HZ, cells), []
        for late in range(
            0, len(receiver.readings), len(receiver.readings) // (DRIFT_TIMINGS if receiver.is_seldom_read else 1)
        ):
            readings = np.roll(receiver.readings, late) if late else receiver.readings
            weighted = words.drifting_weights(*course, readings, c.BIT_S * receiver.rate_hz)
            responses.append(words.drifting_response(repeated, *weighted, bits, groups, doubt is not None))
        squared, peaks = (reduce(np.maximum, each) for each in zip(*responses, strict=True))
        # The response is known at the ends of words. At one offset, no other's end stands in for a peak between them.
        within_word = 0.0 if doubt is None else np.abs(slopes).max() * c.WORD_S / 2 / receiver.tau_s
        shift_chips = (groups[0] + peaks.argmax() + 0.5) / cells - offset_chips
        drift = Drift(bins, shift_chips, CHIP_LENGTH_M * GRID * np.sqrt(peaks.ravel()[: len(slopes)]))
        return CHIP_LENGTH_M * (self._by_bin(squared[:, :lanes]) + within_word), drift
