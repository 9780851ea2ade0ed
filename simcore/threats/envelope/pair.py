"""The envelope of one interferer on one victim at one place, through time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from orbits.constants import LINE_HZ, BoolArray, FloatArray, IntArray
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS, system_of
from simcore.signals.navigation import symbol_ms
from simcore.threats.envelope import constants as c
from simcore.threats.envelope.receiver import RATIOS, Receiver, own_slope, shape_indices
from simcore.threats.envelope.tracks import Tracks
from simcore.threats.envelope.transients import restart_excess, step_excess_m

if TYPE_CHECKING:
    from simcore.threats.envelope.sweep import Tables

Bits = Literal["lnav", "identical", "random", "constant"]

OFFSET_DOUBT_CHIPS = 0.12
"""How far a true code offset may lie from the orbits': the atmosphere's delay at the mask, less that at the zenith."""
_GOLD_HZ = 25.0
"""Within this of the 0 kHz line, the cross-correlation is that of the line itself."""
_GRID = 1.02
"""Covers the steps between the timings of the readings that are tried, and the decay within a word."""
_SMALL = 1 / math.sqrt(c.WORD_BITS)
"""The mean of a word of random bits has this sigma."""


def bit_model(scenario: Scenario) -> Bits:
    """Return the kind of bits to allow for. The worst that LNAV can send covers any, simulated or recorded."""
    given = scenario.signals.nav_data
    kinds: tuple[Bits, ...] = ("identical", "random", "constant")
    return next((kind for kind in kinds if kind == given), "lnav")


@dataclass(frozen=True, eq=False)
class Envelope:
    """A bound on the magnitude of the smoothed error. Arrays have one value for each bin of `BIN_S`, its largest."""

    receiver: Receiver
    victim: int
    interferer: int
    time_s: FloatArray
    """When each bin begins."""
    linear_m: FloatArray
    """What bits that match or run can add up to. This and the next three are each at their own worst code offset."""
    sigma_m: FloatArray
    """The scatter of the other bits, at any one carrier phase."""
    second_m: FloatArray
    """The even harmonics, which come mostly from the pull on the carrier, and which no bits cancel."""
    rectified_m: FloatArray
    """The mean that the loop makes of a tone."""
    rest_m: FloatArray
    """The carrier's own error, and up to a chip where lock can be lost or has not long been regained."""
    tone_hz: FloatArray
    """The distance of the Doppler difference from its nearest line."""
    line_khz: FloatArray
    """That line: the interferer's Doppler less the victim's."""
    ratio: FloatArray
    """The interferer's amplitude over the victim's."""
    offset_chips: FloatArray
    """The interferer's delay behind the victim, by the orbits."""
    worst_shifts: list[tuple[int, int, float]] = field(repr=False)
    """For each run of bins near another line than 0 kHz, what to add to `offset_chips` for the worst code offset."""

    @cached_property
    def parts_m(self) -> FloatArray:
        """The three terms whose shares depend on the code offset, on (odd | even | mean, bin)."""
        return np.array([self.linear_m + c.SIGMAS * self.sigma_m, self.second_m, self.rectified_m])

    @cached_property
    def standing(self) -> np.ndarray:
        """Whether the pair is so near the 0 kHz line that `offset_shares` describes each code offset."""
        return (self.line_khz == 0) & (self.tone_hz < _GOLD_HZ) & (self.ratio > 0)

    @cached_property
    def error_m(self) -> FloatArray:
        """The envelope at the worst code offset, carrier phase and frame timing; `UNBOUNDED_M` where there is none."""
        error_m, at = self.parts_m.sum(axis=0), np.flatnonzero(self.standing)
        if len(at):
            felt = self.ratio[at] / min(own_slope(self.victim), 1.0)
            shares = self.receiver.worst_shares[np.searchsorted(RATIOS[:-1], felt)]
            error_m[at] = np.einsum("bpc,cb->bp", shares, self.parts_m[:, at]).max(axis=1)
        return np.minimum(error_m + self.rest_m, c.UNBOUNDED_M)

    def offset_shares(self, at: int, cells_per_chip: int) -> FloatArray:
        """Return each of `parts_m`'s share in a `standing` bin, on (cell of code offset, part)."""
        table = self.receiver.coefficient_shares(self.ratio[at] / min(own_slope(self.victim), 1.0))[..., : c.PEAK]
        fractions, edges = self.receiver.distortion.fractions, np.linspace(0, 1, cells_per_chip + 1)
        firsts, lasts = np.searchsorted(fractions, edges[:-1] + 1e-9) - 1, np.searchsorted(fractions, edges[1:] - 1e-9)
        cells = np.stack([table[:, first : last + 1].max(axis=1) for first, last in zip(firsts, lasts, strict=True)], 1)
        return cells[shape_indices(self.victim, self.interferer)].reshape(-1, c.PEAK)

    def error_at_offset_m(self, doubt_chips: float = OFFSET_DOUBT_CHIPS) -> FloatArray:
        """Return the envelope with the 0 kHz line's code offset within `doubt_chips` of `offset_chips`."""
        from scipy.ndimage import maximum_filter1d

        on_line, cells = np.flatnonzero((self.line_khz == 0) & (self.ratio > 0)), 32
        if not len(on_line):
            return self.error_m
        shares = self.offset_shares(on_line[self.error_m[on_line].argmax()], cells)
        shares = maximum_filter1d(shares, 2 * math.ceil(doubt_chips * cells) + 1, axis=0, mode="wrap")
        shares = shares[(self.offset_chips * cells).astype(int) % len(shares)].T
        # Off the line the slopes part from the line's own by up to 0.25% of the steepest for each hertz.
        shares = np.where(self.line_khz == 0, np.minimum(shares + self.tone_hz / 400, 1.0), 1.0)
        parts_m = self.parts_m * _recent_largest(shares, self.receiver)
        return np.minimum(parts_m.sum(axis=0) + self.rest_m, self.error_m)

    def worst_shift_chips(self, at: int) -> float:
        """Return what to add to the interferer's delay, within half a code, for the worst code offset in a bin."""
        shift = next((shift for first, stop, shift in self.worst_shifts if first <= at < stop), 0.0)
        if self.line_khz[at] == 0:
            errors_m, cells = self.offset_shares(at, 64) @ self.parts_m[:, at], np.arange(64 * CODE_CHIPS)
            shifts = _within_half_a_code(
                (cells[errors_m >= errors_m.max() * (1 - 1e-9)] + 0.5) / 64 - self.offset_chips[at]
            )
            shift = shifts[np.abs(shifts).argmin()]
        return float(_within_half_a_code(shift))

    def raw_error_m(self, at: int) -> float:
        """Return the largest unsmoothed error at any code offset, at a bin's line and power."""
        receiver, line = self.receiver, min(abs(int(self.line_khz[at])), c.LAST_LINE_KHZ)
        linear = self.ratio[at] / own_slope(self.victim)
        if not line:
            felt = max(linear, self.ratio[at])
            peak_m = linear * np.interp(felt, RATIOS, receiver.worst_coefficients_m[:, c.PEAK])
            return c.UNBOUNDED_M if felt > receiver.distortion.safe_ratio.min() else float(peak_m)
        sizes, gains = receiver.pushes
        size = linear * receiver.slope_sizes(self.victim, self.interferer)[line, 0]
        size *= 1 + (self.ratio[at] * c.LARGEST_CORRELATION) ** 2 * receiver.follows_prompt
        return min(CHIP_LENGTH_M * size * gains[line, 1, np.searchsorted(sizes[:-1], size)], c.UNBOUNDED_M)


def _within_half_a_code(chips: FloatArray | float) -> FloatArray:
    return np.asarray((chips + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2)


def _recent_largest(values: FloatArray, receiver: Receiver) -> FloatArray:
    """Return the largest of the values over the bins that the smoothing remembers, to 2%."""
    from scipy.ndimage import maximum_filter1d

    half = math.ceil(2 * receiver.tau_s / c.BIN_S)
    return maximum_filter1d(values, 2 * half + 1, mode="nearest", origin=half)


@cache
def _duties(tau_s: float) -> tuple[float, float]:
    """Return the largest smoothed share of a frame that its pages take, and that all its matching blocks do."""
    from simcore.threats.envelope.words import BLOCKS

    word = np.arange(c.FRAME_WORDS)
    weights = np.exp(-((word[:, np.newaxis] - word) % c.FRAME_WORDS) * c.WORD_S / tau_s)
    inside = (word >= BLOCKS[:, :1]) & (word < BLOCKS[:, 1:2])
    pages, matching = (
        (weights @ each.any(axis=0)).max() / weights[0].sum() for each in (inside[BLOCKS[:, 3] > 0], inside)
    )
    return pages, matching


def _tables(receiver: Receiver, victim: int, interferer: int, bits: Bits) -> Tables:
    from simcore.threats.envelope.sweep import Tables

    symbol_s = min(symbol_ms(victim), symbol_ms(interferer)) / 1000
    has_sbas = "sbas" in (system_of(victim), system_of(interferer))
    framed = bits == "lnav" and not has_sbas
    return Tables(
        receiver.tau_s,
        receiver.loop_s,
        float(receiver.rate_hz),
        receiver.integration_s,
        receiver.follows_prompt,
        recovers=receiver.discriminator == "early_late",
        folding=float(np.mean(receiver.readings**2)),
        own_slope=own_slope(victim),
        ratios=RATIOS,
        coefficients_m=receiver.worst_coefficients_m,
        safe_ratio=float(receiver.distortion.safe_ratio.min()),
        push_sizes=receiver.pushes[0],
        push_gains=receiver.pushes[1],
        spectra=receiver.spectra,
        slope_sizes=receiver.slope_sizes(victim, interferer),
        matching=float(bits == "constant" or (bits != "random" and not has_sbas)),
        runs=float(framed),
        random=float(bits != "constant"),
        symbol_s=symbol_s,
        duties=_duties(receiver.tau_s) if framed else (0.0, 1.0),
    )


@dataclass(frozen=True, eq=False)
class Pair:
    """A victim and an interferer at one place, ready to give their envelope over any stretch of the tracks."""

    receiver: Receiver
    bits: Bits
    tracks: Tracks
    victim: int
    interferer: int
    advantage_db: float | None = None
    """Holds the interferer this far above the victim, in place of the tracks' powers."""
    true_offset: bool = False
    """Takes the frame's timing, and the code offset on other lines than 0 kHz, from the orbits."""
    shared: dict[tuple[object, ...], tuple[FloatArray, float]] = field(default_factory=dict, repr=False)
    """The responses of drifting codes, which the same pair at the same place, with its roles swapped, need
    not work out again."""

    @cached_property
    def _nodes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        tracks = self.tracks
        own, other = tracks.prns.index(self.victim), tracks.prns.index(self.interferer)
        ratios = tracks.ratios(self.victim, self.interferer, self.advantage_db)
        return tracks.doppler_hz[other] - tracks.doppler_hz[own], ratios, tracks.delay_s[other] - tracks.delay_s[own]

    @cached_property
    def _tables(self) -> Tables:
        return _tables(self.receiver, self.victim, self.interferer, self.bits)

    def _place(self, number: float) -> float:
        """Return where a bin begins among the nodes."""
        return (self.tracks.frame_s + number * c.BIN_S - self.tracks.first_s) / self.tracks.node_s

    def largest_ratio(self, bins: range) -> float:
        """Return the interferer's largest amplitude over the victim's in these bins."""
        return float(self._nodes[1][int(self._place(bins.start)) : int(self._place(bins.stop)) + 2].max())

    def at_true_offset(self) -> Pair:
        """Return this pair with the frame timing and code offset of its orbits, for `Envelope.error_at_offset_m`."""
        return replace(self, true_offset=True, shared={})

    def envelope(self, bins: range, exact_to_khz: float = math.inf) -> Envelope:
        """Return the envelope over these bins, for a filter at rest before them.

        Lines beyond `exact_to_khz` keep the quick form, which is never lower. With -1 they all do.
        """
        from simcore.threats.envelope.sweep import offsets_chips, sweep

        first, step = self._place(bins.start), c.BIN_S / self.tracks.node_s
        terms, notes = sweep(self._tables, *self._nodes, first, step, len(bins))
        offset_chips = offsets_chips(self._nodes[2], first, step, len(bins))
        near_m, shifts = np.zeros((2, len(bins))), []
        edges = np.flatnonzero(np.diff(notes[c.NEAR], prepend=0, append=0)).tolist() if exact_to_khz >= 0 else []
        for begin, end in zip(edges[::2], edges[1::2], strict=True):
            zone, line = slice(begin, end), int(notes[c.LINE_KHZ, begin])
            if abs(line) > exact_to_khz:
                response_m = terms[[c.LINEAR_CAP, c.SECOND_CAP], zone]
            elif line:
                response_m, worst = self._drifting_response_m(bins[zone], notes[:, zone], offset_chips[begin])
                shifts.append((begin, end + math.ceil(self.receiver.tau_s / c.BIN_S), worst - offset_chips[begin]))
            else:
                response_m = self._standing_response_m(bins[zone], notes[:, zone])
            near_m[:, zone] += response_m
            age_s = c.BIN_S * np.arange(min(len(bins) - end, math.ceil(20 * self.receiver.tau_s / c.BIN_S)))
            near_m[:, end : end + len(age_s)] += response_m[:, -1:] * np.exp(-age_s / self.receiver.tau_s)
        near_m[0] = np.maximum(near_m[0], notes[c.PATTERN_M])
        caps_m = terms[[c.LINEAR_CAP, c.SECOND_CAP]]
        linear_m, second_m = terms[[c.LINEAR, c.SECOND]] + (np.minimum(near_m, caps_m) if edges else caps_m)
        settled = self._delay(np.array([linear_m, terms[c.VARIANCE], second_m, terms[c.RECTIFIED]]))
        linear_m, variance, second_m, rectified_m = self._add_restarts(self._add_steps(settled, bins), bins)
        return Envelope(
            self.receiver,
            self.victim,
            self.interferer,
            time_s=self.tracks.frame_s + c.BIN_S * np.arange(bins.start, bins.stop, dtype=float),
            linear_m=linear_m,
            sigma_m=np.sqrt(variance),
            second_m=second_m,
            rectified_m=rectified_m,
            rest_m=terms[c.CARRIER] + notes[c.LOST_M],
            tone_hz=notes[c.TONE_HZ],
            line_khz=notes[c.LINE_KHZ],
            ratio=notes[c.RATIO],
            offset_chips=offset_chips,
            worst_shifts=shifts,
        )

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
        return np.array([not self._tables.runs, False, True, False])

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

    def _delay(self, terms: FloatArray) -> FloatArray:
        """Return the terms held for as long as a narrow loop, or a slow reading of it, can keep an error."""
        from scipy.ndimage import maximum_filter1d

        half = math.floor((1 / self.receiver.rate_hz + 3 * self.receiver.loop_s) / c.BIN_S / 2 + 0.5)
        return maximum_filter1d(terms, 2 * half + 1, mode="nearest", origin=half) if half else terms

    def _cycles(self, bins: range, line_khz: int) -> FloatArray:
        from simcore.threats.envelope.sweep import tone_cycles

        bits = len(bins) * c.BIN_WORDS * c.WORD_BITS
        return tone_cycles(
            self._nodes[0], self._place(bins.start), c.BIT_S / self.tracks.node_s, bits, line_khz * LINE_HZ
        )

    def _timings(self, bins: range, stride: int) -> IntArray:
        """Return the frame's words that the first word may be; none if the bits have no frame."""
        if not self._tables.runs:
            return np.empty(0, np.int64)
        true = (c.BIN_WORDS * bins.start + np.arange(-1, 2)) % c.FRAME_WORDS
        return true if self.true_offset else np.arange(0, c.FRAME_WORDS, stride)

    @property
    def _decay(self) -> float:
        return math.exp(-c.WORD_S / self.receiver.tau_s)

    def _by_bin(self, squared: np.ndarray) -> FloatArray:
        """Return each bin's largest error, from the squared errors on (word, lane)."""
        from simcore.threats.envelope.words import hold_by_bin

        return _GRID * hold_by_bin(np.sqrt(squared.max(axis=1)), self._decay)

    def _standing_response_m(self, bins: range, notes: FloatArray) -> FloatArray:
        """Return the linear term and the second harmonic near the 0 kHz line, on (term, bin)."""
        from simcore.threats.envelope import sweep, words

        receiver, cycles = self.receiver, self._cycles(bins, 0)
        odd_m, even_m = sweep.standing_strengths_m(self._tables, notes[c.RATIO]).repeat(c.BIN_WORDS, axis=1)
        # The less often the loop is read, the more tones fold down, and the more the readings' timing matters.
        groups = min(math.ceil(0.15 / (receiver.loop_s * receiver.rate_hz)), 4) if receiver.loop_s else 1
        readings = receiver.readings, c.BIT_S * receiver.rate_hz, groups
        bits = _SMALL * odd_m, self._decay, notes[c.OVERLAP].max(), self._timings(bins, 1)
        linear = words.standing_response(words.standing_words(cycles, odd_m, *readings), bits)
        no_bits = even_m, self._decay, 1.0, np.empty(0, np.int64)
        second = words.standing_response(words.standing_words(2 * cycles, even_m, *readings), no_bits)
        return np.array([self._by_bin(linear), self._by_bin(second)])

    def _drifting_response_m(self, bins: range, notes: FloatArray, offset_chips: float) -> tuple[FloatArray, float]:
        """Return the same near another line, and the code offset at the first bin that gives the largest error."""
        line, linear = int(notes[c.LINE_KHZ, 0]), notes[c.RATIO] / own_slope(self.victim)
        swapped = self.shared.get((self.interferer, self.victim, bins))
        if swapped and swapped[1] >= linear.max() and not self.true_offset:
            return np.outer([1, 0], swapped[0] * _recent_largest(linear, self.receiver)), offset_chips
        unit_m, worst = self._unit_response_m(bins, line, linear.max(), notes[c.OVERLAP].max(), offset_chips)
        self.shared[self.victim, self.interferer, bins] = unit_m, linear.max()
        return np.outer([1, 0], unit_m * _recent_largest(linear, self.receiver)), worst

    def _unit_response_m(
        self, bins: range, line_khz: int, ratio: float, overlap: float, offset_chips: float
    ) -> tuple[FloatArray, float]:
        """Return a drifting code's linear term over the amplitude ratio, and its worst code offset."""
        from simcore.threats.envelope import words

        receiver, timings = self.receiver, self._timings(bins, 2)
        cells = 4 if len(timings) and receiver.discriminator == "early_late" else 16
        slopes = receiver.slopes(self.victim, self.interferer, line_khz, cells)
        # Where a steep chip takes the discriminator past its linear range, the error grows faster than the push.
        sizes, gains = receiver.pushes[0], receiver.pushes[1][min(abs(line_khz), c.LAST_LINE_KHZ), 0]
        slopes *= np.interp(ratio * np.abs(slopes), sizes, np.minimum(gains, 10)) / max(1 - ratio**2 / CODE_CHIPS, 0.1)
        readings = receiver.readings, c.BIT_S * receiver.rate_hz
        first, weights = words.drifting_weights(self._cycles(bins, line_khz), line_khz * LINE_HZ, cells, *readings)
        smalls = np.full(len(first), _SMALL * np.sqrt(np.mean(np.abs(slopes) ** 2)))
        groups, lanes = np.arange(0, len(slopes), words.LANES), words.LANES
        if self.true_offset:
            groups = np.array([math.floor((offset_chips - OFFSET_DOUBT_CHIPS) * cells) % len(slopes)])
            lanes = math.ceil(2 * OFFSET_DOUBT_CHIPS * cells) + 1
        repeated, bits = np.tile(np.array([slopes.real, slopes.imag]), 3), (smalls, self._decay, overlap, timings)
        squared, peaks = words.drifting_response(repeated, first, weights, bits, groups)
        # The response is known at the ends of words. At one offset, no other's end stands in for a peak between them.
        within_word = self.true_offset * np.abs(slopes).max() * c.WORD_S / 2 / receiver.tau_s
        return CHIP_LENGTH_M * (self._by_bin(squared[:, :lanes]) + within_word), (
            groups[0] + peaks.argmax() + 0.5
        ) / cells
