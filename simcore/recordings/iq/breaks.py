"""Breaks in the samples that the recorder did not mark, found in the signals.

Lost samples move every satellite's code by the same amount at the same moment. Self-interference cannot: it moves the
two codes of a pair in opposite directions, and by much only the weaker. So each test here needs most satellites to
agree, and none passes on one alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orbits.constants import FloatArray
from simcore.recordings.iq.acquisition import Acquired, power_by_delay
from simcore.recordings.iq.captures import list_some
from simcore.recordings.iq.channel import Arc, allocate_scratch
from simcore.recordings.iq.prompts import correlate_bit, energy_by_edge
from simcore.recordings.iq.stream import BIT_PERIODS, Band, Source, nearest
from simcore.recordings.robust import median, sigma
from simcore.signals.codes import CODE_CHIPS

FADED = 0.5
"""A prompt has collapsed when it falls to this share of what it was."""
_FIT_BITS = (4, 25)
"""The code is fitted over this many data bits on each side of a step: few for steps close together, many for small."""
_FEWEST_BITS = 8
_MOMENTS_PER_BIT = 4
_EDGE_BITS = 15
"""Moved bit edges are sought in this many data bits."""
_LEAST_CARRIER_STEP_CYCLES = 0.035
"""Self-interference steps the carrier of the stronger of a pair by less than this."""
_LEAST_JUMP_CHIPS = 0.7
_COMPARED_SATELLITES = 5
_LOOK_PERIODS = 100
_DOUBT_PERIODS = 30
"""A break may lie this many code periods from where the measurements put it."""


@dataclass(frozen=True)
class Break:
    """A place at which samples were lost."""

    sample: int
    doubt: int
    """The break lies within this many samples of `sample`."""
    lost: int
    """The samples that were lost, less any whole number of code periods."""

    @property
    def stop(self) -> int:
        """The samples before this one certainly come before the break."""
        return self.sample - self.doubt

    @property
    def resume(self) -> int:
        """The samples from this one on certainly come after it."""
        return self.sample + self.doubt


def describe_breaks(breaks: Sequence[Break], band: Band) -> str:
    """Say when samples were lost, and how many."""

    def describe(each: Break) -> str:
        digits = 3 if each.doubt < 10 * band.period else 2
        size = f"about {each.lost} sample{'s' if each.lost > 1 else ''}" if each.lost else "whole code periods"
        return f"{each.sample / band.sample_rate_hz:.{digits}f} s ({size})"

    return (
        f"Samples were lost at {list_some([describe(each) for each in breaks])}: most satellites' signals jump "
        "together there. Whole milliseconds of a loss cannot be counted, so later times may be early."
    )


def quorum(count: int) -> int:
    """Return how many of `count` satellites must agree: both of two, and otherwise a majority of at least three."""
    return 2 if count <= 2 else max(3, count // 2 + 1)


def find_jump(source: Source, band: Band, before: Sequence[Acquired], stop: int) -> Break | None:
    """Search 100 ms for all the codes at one new delay. `before` gives where each begins a period just before that."""
    before = sorted(before, key=lambda each: -each.cn0_dbhz)[:_COMPARED_SATELLITES]
    if len(before) < 2:
        return None
    first = max(math.floor(min(each.code_start for each in before)), 0)
    numbers = range(first, min(stop, first + round(_LOOK_PERIODS * band.period)))
    if len(numbers) < 10 * band.period:
        return None
    power = np.array([power_by_delay(source, band, numbers, each) for each in before])
    total, cells = power.sum(axis=0), power.shape[2]
    # For each moment and delay, the power that is gained by moving the codes there from then on.
    gained = np.cumsum((total - total[:, :1])[::-1], axis=0)[::-1]
    period, cell = (int(at) for at in np.unravel_index(gained.argmax(), gained.shape))
    after = power[:, period:].mean(axis=1)
    was = power[:, : max(period, 1), 0].mean(axis=1)
    floor = 1 + 4 / math.sqrt(power.shape[1] - period)
    moved = (after[:, cell] > np.maximum(floor, 0.25 * was)) & (after[:, cell] > 2 * after[:, 0])
    early, peak, late = np.sqrt(after[:, np.arange(cell - 1, cell + 2) % cells].sum(axis=0))
    share = (cell + (early - late) / (2 * (early - 2 * peak + late) - 1e-9)) / cells
    if moved.sum() < quorum(len(before)) or abs(math.remainder(share, 1)) * CODE_CHIPS < _LEAST_JUMP_CHIPS:
        return None
    # Anything may fill the time from the last sight of the old codes to the first of the new.
    left = int(np.argmax(np.cumsum(np.append(0.0, total[:period, 0] - (was.sum() + len(was)) / 2))))
    middle, doubt = (left + period) / 2, (period - left) / 2 + 3
    return Break(first + round(middle * band.period), round(doubt * band.period), round(-share % 1 * band.period))


@dataclass(frozen=True, eq=False)
class _Bits:
    """One satellite's recent measurements, with one value for each data bit."""

    prn: int
    middle: FloatArray
    code: FloatArray
    """The sample at which the middle of the bit arrived."""
    cycles: FloatArray
    doppler_hz: FloatArray
    amplitude: FloatArray

    @classmethod
    def of(cls, arc: Arc, periods: int) -> _Bits:
        """Average the measurements of an arc that begins at a bit edge."""
        each = BIT_PERIODS // periods
        columns = np.array([arc.middle, arc.middle + arc.zeros[0], arc.carrier_cycles, arc.doppler_hz, arc.amplitude])
        count = len(arc.middle) // each
        return cls(arc.handover.prn, *columns[:, : count * each].reshape(5, count, each).mean(axis=2))

    def fix_before(self, sample: float, band: Band) -> Acquired:
        """Return the code and Doppler of the bit that is nearest 30 ms before this sample. Its C/N0 is only a rank."""
        at = int(np.abs(self.middle - (sample - _DOUBT_PERIODS * band.period)).argmin())
        start = self.code[at] - BIT_PERIODS / 2 * band.period
        return Acquired(self.prn, self.doppler_hz[at], start, self.amplitude[at])

    def collapses(self) -> FloatArray:
        """Return 1 at each bit whose prompt is far below that of the bit two earlier, which was itself unfaded."""
        was = np.append(self.amplitude[[0, 0]], self.amplitude)[:-2]
        return 1.0 * ((self.amplitude < FADED * was) & (was > FADED * self.amplitude.max()))

    def dips(self) -> FloatArray:
        """Return 1 at each bit whose prompt is clearly below the best of the three before, as if it held an edge."""
        was = sliding_window_view(np.append(self.amplitude[[0, 0, 0]], self.amplitude[:-1]), 3).max(axis=1)
        # The smallest changes are noise even when many bits dip. A quarter of them lie within 0.45 sigma.
        noise = np.quantile(np.abs(np.diff(self.amplitude)), 0.25) / 0.45
        return 1.0 * (self.amplitude < was - np.maximum(0.15 * was, 6 * noise))

    def code_steps(self, width: int) -> tuple[FloatArray, FloatArray]:
        """Return the step in samples within each bit and its sigma, from parallel lines fitted to the two sides."""
        count = len(self.code)
        t = np.arange(count)
        x = self.code - np.interp(t, [0, count - 1], self.code[[0, -1]])
        # In a fade the discriminator gives only noise.
        held = self.amplitude > FADED * self.amplitude.max()
        sums = np.pad(np.cumsum(held * np.array([np.ones(count), t, x, t * t, t * x]), axis=1), ((0, 0), (1, 0)))
        sides = [sums[:, t] - sums[:, (t - width).clip(0)], sums[:, (t + 1 + width).clip(0, count)] - sums[:, t + 1]]
        n, sum_t, sum_x, sum_tt, sum_tx = np.swapaxes(sides, 0, 1)
        n = np.where(n > 0, n, np.nan)
        spread, apart = (sum_tt - sum_t**2 / n).sum(axis=0) + 1e-9, np.diff(sum_t / n, axis=0)[0]
        slope = (sum_tx - sum_t * sum_x / n).sum(axis=0) / spread
        noise = np.maximum(sigma(np.diff(np.where(held, x, np.nan), 2)) / math.sqrt(6), 0.01)
        return np.diff(sum_x / n, axis=0)[0] - slope * apart, noise * np.sqrt((1 / n).sum(axis=0) + apart**2 / spread)

    def carrier_steps(self) -> tuple[FloatArray, FloatArray]:
        """Return the step in cycles within each bit, or NaN beside a fade, and the least step that is believed."""
        cycles, steps = self.cycles, np.full(len(self.cycles), np.nan)
        steps[4:-1] = _wrap(cycles[5:] - cycles[3:-2] - (cycles[3:-2] - cycles[:-5]) * 2 / 3)
        usual = median(self.amplitude)
        steady = sliding_window_view(self.amplitude[:-2], 4).min(axis=1) > FADED * usual
        steps[4:-1][~steady | (self.amplitude[5:] < 0.3 * usual)] = np.nan
        return steps, np.full(len(steps), np.fmax(_LEAST_CARRIER_STEP_CYCLES, 4 * sigma(steps)))


def _wrap(cycles: FloatArray) -> FloatArray:
    """Leave out whole half cycles, which the data bits hide."""
    return (cycles + 0.25) % 0.5 - 0.25


class BreakFinder:
    """Tests the latest measurements of all channels for a break."""

    def __init__(self, source: Source, band: Band, arcs: Sequence[Arc], periods: int, stop: int) -> None:
        self.source, self.band, self.stop = source, band, stop
        self.tracks = [each for each in (_Bits.of(arc, periods) for arc in arcs) if len(each.middle)]
        ends = [sample for each in self.tracks for sample in each.middle[[0, -1]]] or [0.0]
        self.moments = np.arange(min(ends), max(ends) + 1, BIT_PERIODS / _MOMENTS_PER_BIT * band.period)

    def find(self, within: range) -> Break | None:
        """Return a break among these samples, which need not be the first."""
        if len(self.tracks) < 2:
            return None
        wanted = (self.moments >= within.start) & (self.moments < within.stop)
        found = self._find_collapse(wanted)
        if len(tracks := [each for each in self.tracks if len(each.middle) >= _FEWEST_BITS]) > 1:
            for width in _FIT_BITS:
                found = found or self._find_code_step(tracks, width, wanted)
            found = found or self._find_carrier_step(tracks, wanted) or self._find_moved_edges(tracks, wanted)
        # A jump in the last integration or two has too little after it to show in the measurements.
        if not found and within.stop >= self.stop:
            found = self._find_jump(self.stop - _DOUBT_PERIODS * self.band.period)
        return found

    def _align(self, tracks: Sequence[_Bits], values: Sequence[FloatArray]) -> FloatArray:
        """Return each track's values at the common moments, with NaN where it has none."""
        taken = [nearest(each.middle, self.moments) for each in tracks]
        apart = np.array([each.middle[at] for each, at in zip(tracks, taken, strict=True)]) - self.moments
        aligned = np.array([each[at] for each, at in zip(values, taken, strict=True)])
        return np.where(np.abs(apart) <= 0.51 * BIT_PERIODS * self.band.period, aligned, np.nan)

    def _find_jump(self, sample: float) -> Break | None:
        """Search the samples from just before this one for all the codes at one new delay."""
        fixes = [each.fix_before(sample, self.band) for each in self.tracks]
        near = [each for each in fixes if abs(each.code_start - sample) < 2 * _DOUBT_PERIODS * self.band.period]
        return find_jump(self.source, self.band, near, self.stop)

    def _break_at(self, sample: float, lost: float) -> Break:
        return Break(round(sample), round(_DOUBT_PERIODS * self.band.period), round(lost % self.band.period))

    def _find_collapse(self, wanted: np.ndarray) -> Break | None:
        """Where most prompts collapse, look for the codes elsewhere. In an outage they are nowhere."""
        fallen = self._align(self.tracks, [each.collapses() for each in self.tracks])
        most = np.nansum(fallen, axis=0) >= np.maximum(np.isfinite(fallen).sum(axis=0) / 2, 2)
        for sample in self.moments[most & np.diff(most, prepend=False) & wanted]:
            if found := self._find_jump(sample - 10 * self.band.period):
                return found
        return None

    def _find_code_step(self, tracks: Sequence[_Bits], width: int, wanted: np.ndarray) -> Break | None:
        """Find a step of the same whole number of samples in most codes, which is too small to lose the lock."""
        steps, sigmas = (self._align(tracks, x) for x in zip(*(each.code_steps(width) for each in tracks), strict=True))
        common = median(steps, axis=0)
        agree = np.abs(steps - common) < 3 * sigmas + 0.15 * np.abs(common)
        weights = np.where(agree, sigmas**-2.0, 0.0)
        needed = [quorum(count) for count in np.isfinite(steps).sum(axis=0).tolist()]
        # The satellite that shows the step best is left out of the evidence, so that the others must show it too.
        shown = np.where(agree, np.sign(common) * steps / sigmas, 0.0)
        evidence = (shown.sum(axis=0) - shown.max(axis=0)) / np.sqrt((agree.sum(axis=0) - 1).clip(1))
        evidence[agree.sum(axis=0) < needed] = 0
        if evidence[at := int(evidence.argmax())] < 6 or not wanted[at]:
            return None
        step = float(np.average(np.nan_to_num(steps[:, at]), weights=weights[:, at]))
        sample = float(self.moments[evidence == evidence[at]].mean())
        if abs(step) > 0.5 * self.band.period / CODE_CHIPS and (found := self._find_jump(sample)):
            return found
        is_whole = round(step) and abs(step - round(step)) < 0.1 + 3 / math.sqrt(weights[:, at].sum())
        return self._break_at(sample, -round(step)) if is_whole else None

    def _find_carrier_step(self, tracks: Sequence[_Bits], wanted: np.ndarray) -> Break | None:
        """Find where most carriers step, each by its own amount. A loss of whole periods leaves the codes alone."""
        steps, least = (self._align(tracks, x) for x in zip(*(each.carrier_steps() for each in tracks), strict=True))
        stepped, present = (np.abs(steps) > least).sum(axis=0), np.isfinite(least).sum(axis=0)
        size, passed = np.nansum((steps / least) ** 2, axis=0), 0
        for onset in np.flatnonzero(stepped >= 2).tolist():
            if onset < passed:
                continue
            # Only the bit that holds a step shows all of it. Its neighbours show parts, and the next few an echo.
            at, passed = onset + int(size[onset:][: 2 * _MOMENTS_PER_BIT].argmax()), onset + 6 * _MOMENTS_PER_BIT
            # A jolt of the oscillator steps them all alike.
            apart = np.abs(_wrap(steps[:, at, np.newaxis] - steps[:, at]))
            alike = (apart < np.maximum(least[:, at], 0.25 * np.abs(steps[:, at]))).sum(axis=1).max()
            if wanted[at] and stepped[at] >= quorum(present[at]) and alike <= 0.75 * np.isfinite(steps[:, at]).sum():
                return self._break_at(self.moments[at], 0)
        return None

    def _find_moved_edges(self, tracks: Sequence[_Bits], wanted: np.ndarray) -> Break | None:
        """Where most prompts begin to dip, test whether the edges of their data bits have all moved alike."""
        dips, span, passed = self._align(tracks, [each.dips() for each in tracks]), _EDGE_BITS * _MOMENTS_PER_BIT, 0
        for at in np.flatnonzero((dips == 1).any(axis=0) & wanted).tolist():
            needed = quorum(np.isfinite(dips[:, at]).sum())
            dipping = [each for each, row in zip(tracks, dips, strict=True) if (row[at : at + span] == 1).any()]
            if at < passed or len(dipping) < needed:
                continue
            passed, edges = at + span // 3, [self._find_edge(each, self.moments[at]) for each in dipping]
            if np.bincount(edges, minlength=2)[1:].max() >= needed:
                return self._break_at(self.moments[at] + 5 * self.band.period, 0)
        return None

    def _find_edge(self, track: _Bits, sample: float) -> int:
        """Return the periods by which the bits after this sample are later than the track has them."""
        band, scratch = self.band, allocate_scratch(self.band)
        fix = track.fix_before(sample, band)
        length = band.period_at(fix.doppler_hz)
        starts = track.code[track.middle > sample - 10 * band.period][:_EDGE_BITS] - BIT_PERIODS / 2 * length
        starts = starts[(starts >= 0) & (starts + BIT_PERIODS * length + 3 <= self.stop)]
        if len(starts) < 3:
            return 0
        prompts = [correlate_bit(self.source, band, fix, start, length, [0], scratch)[:, 0] for start in starts]
        energy = energy_by_edge(np.concatenate(prompts)).sum(axis=0)
        return int(energy.argmax()) if energy.max() > 1.02 * energy[0] else 0
