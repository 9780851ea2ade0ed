"""The envelope of a short stretch in one compiled call, since a map needs several for every site.

It is the tuned form of `Pair.envelope(bins, exact_to_khz=0).error_m`, and calls the same kernels for the sweep, the
words and the transients. `Encounter.assemble` gives the reason for each step. Near the other lines it keeps the sweep's
cap, or a lower limit that the caller knows.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.compiled import njit
from simcore.envelope import constants as c
from simcore.envelope import words
from simcore.envelope.bound import PARTING_HZ
from simcore.envelope.encounter import GRID, SMALL, SMALL_SIDE_M
from simcore.envelope.receiver import RATIOS, Receiver
from simcore.envelope.sweep import Tables, standing_strengths_m, sweep, tone_cycles
from simcore.envelope.transients import Transients, add_transients
from simcore.threats.world_orbits import STEP_BINS, STEP_S
from simcore.threats.world_signals import Signals

_LINEAR, _VARIANCE, _SECOND, _MEAN, _JOINT = range(5)
_REMEMBERED_TAUS = 13
"""A restart or a step in power rules out the joint bound for this long after the error begins to count."""
NO_LIMIT = 0.0, math.inf
_SLOPES = len(c.JOINT_SLOPES)
_step: Any = njit(cache=True, error_model="numpy")


class Reception(NamedTuple):
    """What the envelope needs of a `Receiver`, beyond the sweep's tables."""

    readings: FloatArray
    groups: int
    held_bins: int
    averaged_s: float
    settle_s: float
    worst_shares: FloatArray
    has_joint: bool
    joint_excess_m: FloatArray
    """On (level suited, level, slope). Each entry takes long to make, and is NaN until `learn_joint_bound` has."""


class Course(NamedTuple):
    """An interferer against a victim at some nodes, as `sweep` and `add_transients` take them."""

    doppler_hz: FloatArray
    ratios: FloatArray
    delay_s: FloatArray
    steps: FloatArray
    restarts: BoolArray


@lru_cache(maxsize=4)
def reception_of(receiver: Receiver) -> Reception:
    """Return a receiver's `Reception`."""
    smoothing = receiver.held_bins, float(receiver.smoothing_s), float(receiver.settle_taus * receiver.smoothing_s)
    joint = not receiver.is_seldom_read, np.full((len(RATIOS), len(RATIOS), _SLOPES), np.nan)
    return Reception(receiver.readings, receiver.reading_groups, *smoothing, receiver.worst_shares, *joint)


def learn_joint_bound(receiver: Receiver, excess_m: FloatArray) -> None:
    """Fill the entries of `Reception.joint_excess_m` that `follow` has asked for, by marking them as infinite."""
    for suited, level in np.argwhere(np.isinf(excess_m[..., 0])).tolist():
        excess_m[suited, level] = receiver.joint_excess_m(level, suited)


@_step
def _run_end(row: FloatArray, begin: int) -> int:
    """Return one past the last of a run of positive values."""
    end = begin
    while end < len(row) and row[end] > 0:
        end += 1
    return end


@_step
def _largest(row: FloatArray, begin: int, end: int) -> float:
    found = 0.0
    for at in range(begin, end):
        found = max(found, row[at])
    return found


@_step
def _add_decaying(row: FloatArray, begin: int, size: float, kept: float) -> None:
    for at in range(begin, len(row)):
        row[at], size = row[at] + size, size * kept


@_step
def _tone_response_m(
    tables: Tables, reception: Reception, cycles: FloatArray, sizes_m: FloatArray, overlap: float, framed: bool
) -> FloatArray:
    """Return each bin's largest smoothed error from a tone with this phase at each bit and size in each bin."""
    count, decay = len(sizes_m) * c.BIN_WORDS, math.exp(-c.WORD_S / tables.tau_s)
    by_word_m, smalls_m, timings = np.empty(count), np.empty(count), np.empty(c.FRAME_WORDS * framed, np.int64)
    for word in range(count):
        by_word_m[word] = sizes_m[word // c.BIN_WORDS]
        smalls_m[word] = SMALL * by_word_m[word]
    for word in range(len(timings)):
        timings[word] = word
    means = words.standing_words(cycles, by_word_m, reception.readings, c.BIT_S * tables.rate_hz, reception.groups)
    squared, found_m = words.standing_response(means, (smalls_m, decay, overlap, timings)), np.zeros(count, np.float32)
    for word in range(count):
        for lane in range(squared.shape[1]):
            found_m[word] = max(found_m[word], squared[word, lane])
        found_m[word] = GRID * math.sqrt(found_m[word])
    return words.hold_by_bin(found_m, decay, 1)


@_step
def _cycles(course: Course, place: float, begin: int, end: int) -> FloatArray:
    bits = (end - begin) * c.BIN_WORDS * c.WORD_BITS
    return tone_cycles(course.doppler_hz, place + begin / STEP_BINS, c.BIT_S / STEP_S, bits, 0.0)


@_step
def _respond_near_lines(
    tables: Tables,
    reception: Reception,
    course: Course,
    place: float,
    terms: FloatArray,
    notes: FloatArray,
    limit: tuple,
) -> FloatArray:
    """Return the linear term and the second harmonic from the runs of bins near a line, on (term, bin)."""
    near_m, kept, begin = np.zeros((2, terms.shape[1])), math.exp(-c.BIN_S / tables.tau_s), 0
    while begin < terms.shape[1]:
        end = _run_end(notes[c.NEAR], begin)
        if end > begin and notes[c.LINE_KHZ, begin]:
            is_limited = notes[c.LINE_KHZ, begin] == limit[0]
            most_m = limit[1] * _largest(notes[c.RATIO], begin, end) / tables.own_slope if is_limited else math.inf
            for at in range(begin, end):
                near_m[0, at] += min(terms[c.LINEAR_CAP, at], most_m)
            _add_decaying(near_m[0], end, min(terms[c.LINEAR_CAP, end - 1], most_m), kept)
        elif end > begin:
            sizes_m = standing_strengths_m(tables, notes[c.RATIO, begin:end])
            cycles = _cycles(course, place, begin, end)
            for row in range(2):
                overlap, framed = 1.0 if row else _largest(notes[c.OVERLAP], begin, end), tables.runs > 0 and not row
                response_m = _tone_response_m(tables, reception, cycles, sizes_m[row], overlap, framed)
                for at in range(begin, end):
                    near_m[row, at] += response_m[at - begin]
                _add_decaying(near_m[row], end, response_m[-1], kept)
                for bit in range(len(cycles)):
                    cycles[bit] *= 2
        begin = end + 1
    return near_m


@_step
def _spare_side_lines(
    tables: Tables, reception: Reception, course: Course, place: float, terms: FloatArray, notes: FloatArray
) -> FloatArray:
    """Return how far the sweep's closed form for LNAV's side lines lies above their word-by-word responses."""
    spared_m, kept, begin = np.zeros(terms.shape[1]), math.exp(-c.BIN_S / tables.tau_s), 0
    while begin < terms.shape[1] and tables.runs:
        end = _run_end(notes[c.SIDE_M], begin)
        if _largest(terms[c.LINEAR], begin, end) > SMALL_SIDE_M:
            sizes_m, after_m = np.empty(end - begin), 0.0
            for at in range(begin, end):
                sizes_m[at - begin] = 2 * notes[c.SIDE_M, at]
            response_m = _tone_response_m(tables, reception, _cycles(course, place, begin, end), sizes_m, 0.5, True)
            for at in range(begin, end):
                before_m, after_m = after_m, kept * after_m + (1 - kept) * notes[c.SIDE_INPUT_M, at]
                spared_m[at] += max(min(before_m, after_m) - max(response_m[at - begin], SMALL_SIDE_M), 0.0)
            _add_decaying(spared_m, end, max(kept * after_m - max(response_m[-1], SMALL_SIDE_M), 0.0), kept)
        begin = end + 1
    return spared_m


@_step
def _place_among_ratios(tables: Tables, ratio: float) -> tuple[int, float]:
    """Return the first of `RATIOS` that is no less than the ratio which the victim feels, and its peak raw error."""
    felt, ratios, peaks_m, level = ratio / min(tables.own_slope, 1.0), tables.ratios, tables.coefficients_m, 0
    while level < len(ratios) - 1 and ratios[level] < felt:
        level += 1
    below = max(level - 1, 0)
    weight = min((felt - ratios[below]) / (ratios[level] - ratios[below]), 1.0) if level else 0.0
    return level, peaks_m[below, c.PEAK] + weight * (peaks_m[level, c.PEAK] - peaks_m[below, c.PEAK])


@_step
def _bound_run_jointly(
    tables: Tables, excess_m: FloatArray, notes: FloatArray, summed: FloatArray, begin: int, end: int
) -> bool:
    """Fill the joint bound in one run of slow bins, and return whether `excess_m` had all the entries that it needs."""
    levels, parted_m, states_m = np.empty(end, np.int64), np.empty(end), np.empty(_SLOPES)
    kept, wait, is_known = math.exp(-c.BIN_S / tables.tau_s), math.ceil(tables.tau_s / c.BIN_S), True
    lowest, highest = len(tables.ratios), 0
    for at in range(begin, end):
        levels[at], peak_m = _place_among_ratios(tables, notes[c.RATIO, at])
        parted_m[at] = peak_m * notes[c.TONE_HZ, at] / PARTING_HZ
        lowest, highest = min(lowest, levels[at]), max(highest, levels[at])
    for suited in range(lowest, highest + 1):
        for level in range(max(lowest - 1, 0), highest + 1):
            if not math.isfinite(excess_m[suited, level, 0]):
                excess_m[suited, level, 0], is_known = math.inf, False
        held_m = summed[_LINEAR, begin] + summed[_SECOND, begin] + summed[_MEAN, begin]
        for at in range(begin, end):
            level, linear, least_m = levels[at], notes[c.RATIO, at] / tables.own_slope, math.inf
            for slope in range(_SLOPES):
                input_m = max(excess_m[suited, level, slope], excess_m[suited, max(level - 1, 0), slope]) + parted_m[at]
                before_m = states_m[slope] if at > begin else 0.0
                states_m[slope] = kept * before_m + (1 - kept) * linear * input_m
                least_m = min(least_m, c.JOINT_SLOPES[slope] * summed[_LINEAR, at] + max(before_m, states_m[slope]))
            if level == suited and at >= begin + wait:
                summed[_JOINT, at] = least_m + held_m
            held_m *= kept
    return is_known


@_step
def _bound_jointly(tables: Tables, reception: Reception, notes: FloatArray, summed: FloatArray) -> bool:
    """Fill the joint bound where it applies, and return whether it could be."""
    bins, begin, is_known = summed.shape[1], 0, True
    if not reception.has_joint or (tables.symbol_s != c.BIT_S and tables.random):
        return True
    for at in range(bins + 1):
        if at == bins or notes[c.LINE_KHZ, at] or not notes[c.NEAR, at] or notes[c.TONE_HZ, at] >= tables.rate_hz / 4:
            if at - begin > math.ceil(tables.tau_s / c.BIN_S):
                is_known &= _bound_run_jointly(tables, reception.joint_excess_m, notes, summed, begin, at)
            begin = at + 1
    return is_known


@_step
def _hold(summed: FloatArray, held_bins: int) -> None:
    for row in range(len(summed) * (held_bins > 0)):
        for at in range(summed.shape[1] - 1, 0, -1):
            summed[row, at] = _largest(summed[row], max(at - held_bins, 0), at + 1)


@_step
def _sum_at_worst_offset_m(tables: Tables, shares: FloatArray, notes: FloatArray, summed: FloatArray, at: int) -> float:
    odd_m = summed[_LINEAR, at] + c.SIGMAS * math.sqrt(summed[_VARIANCE, at])
    even_m, mean_m, found_m = summed[_SECOND, at], summed[_MEAN, at], 0.0
    if notes[c.LINE_KHZ, at] or notes[c.TONE_HZ, at] >= c.GOLD_HZ or not notes[c.RATIO, at]:
        return odd_m + even_m + mean_m
    level = _place_among_ratios(tables, notes[c.RATIO, at])[0]
    for row in range(shares.shape[1]):
        share = shares[level, row]
        found_m = max(found_m, share[c.ODD] * odd_m + share[c.EVEN] * even_m + share[c.BIAS] * mean_m)
    return found_m


@_step
def follow(
    tables: Tables, reception: Reception, course: Course, place: float, bins: int, limit: tuple[float, float]
) -> tuple[FloatArray, FloatArray, bool]:
    """Return the envelope in so many bins from `place` among the nodes, the sweep's notes, and whether it holds.

    It does not hold until `learn_joint_bound` has made what it asked for. `limit` is a line in kHz, and the most that
    its linear response can be, in metres for each unit of the amplitude ratio.
    """
    terms, notes = sweep(tables, course.doppler_hz, course.ratios, course.delay_s, place, 1 / STEP_BINS, bins)
    near_m = _respond_near_lines(tables, reception, course, place, terms, notes, limit)
    spared_m = _spare_side_lines(tables, reception, course, place, terms, notes)
    settled, disturbed, error_m = np.empty((_JOINT + 1, bins)), np.empty((_JOINT, bins)), np.empty(bins)
    for at in range(bins):
        linear_m = terms[c.LINEAR, at] - spared_m[at] + min(near_m[0, at], terms[c.LINEAR_CAP, at])
        settled[_LINEAR, at], settled[_VARIANCE, at] = max(linear_m, notes[c.PATTERN_M, at]), terms[c.VARIANCE, at]
        settled[_SECOND, at] = terms[c.SECOND, at] + min(near_m[1, at], terms[c.SECOND_CAP, at])
        settled[_MEAN, at], settled[_JOINT, at] = terms[c.RECTIFIED, at], math.inf
    is_known = _bound_jointly(tables, reception, notes, settled)
    _hold(settled, reception.held_bins)
    for row in range(_JOINT):
        for at in range(bins):
            disturbed[row, at] = settled[row, at]
    smoothing = Transients(
        tables.tau_s, reception.averaged_s, reception.settle_s, not tables.runs, -place * STEP_S, STEP_S
    )
    add_transients(smoothing, course.steps, course.restarts, disturbed)
    for at in range(bins):
        joint_m = settled[_JOINT, at] + c.SIGMAS * math.sqrt(settled[_VARIANCE, at])
        for row in range(_JOINT):
            joint_m = joint_m if disturbed[row, at] == settled[row, at] else math.inf
        terms_m = min(_sum_at_worst_offset_m(tables, reception.worst_shares, notes, disturbed, at), joint_m)
        error_m[at] = min(terms_m + terms[c.CARRIER, at] + notes[c.LOST_M, at], c.UNBOUNDED_M)
    return error_m, notes, is_known


@_step
def cut_course(signals: Signals, victim: int, interferer: int, first: int, stop: int) -> Course:
    """Return the course of the satellites in two rows, from one node up to another."""
    values, restarts = np.empty((4, stop - first)), signals.restarts[victim, first:stop]
    for node in range(first, stop):
        values[0, node - first] = signals.doppler_hz[interferer, node] - signals.doppler_hz[victim, node]
        values[1, node - first] = signals.amplitude[interferer, node] * signals.weakness[victim, node]
        values[2, node - first] = signals.delay_s[interferer, node] - signals.delay_s[victim, node]
        values[3, node - first] = signals.steps[interferer, node] + signals.steps[victim, node] % 1
    return Course(values[0], values[1], values[2], values[3], restarts)


@_step
def find_peak(
    tables: Tables, reception: Reception, signals: Signals, stretch: tuple, phase: float, limit: tuple[float, float]
) -> tuple[float, float, float, bool]:
    """Return a stretch's largest envelope, its place among the nodes, its line, and whether no cap went into it.

    The envelope is NaN if `learn_joint_bound` must be called first. `stretch` holds the victim's row and the
    interferer's, the node at which the filter begins, and the first node and the last. Bins begin `phase` after a node.
    """
    victim, interferer, begin, first, stop = stretch
    for node in range(max(first - count_remembered_steps(reception.averaged_s, reception.settle_s), 2), begin + 1):
        if signals.restarts[victim, node] or signals.steps[interferer, node] or signals.steps[victim, node] % 1:
            begin = min(begin, max(node - 1, 2))
    course = cut_course(signals, victim, interferer, begin - 2, min(stop + 3, signals.steps.shape[1]))
    # A bin's response looks a word ahead, so one more is worked out.
    bins = (stop - begin) * STEP_BINS
    error_m, notes, is_known = follow(tables, reception, course, 2 + phase, bins + 1, limit)
    peak, is_exact = (first - begin) * STEP_BINS, True
    for at in range(peak, bins):
        peak = at if error_m[at] > error_m[peak] else peak
    for at in range(peak + 1):
        is_exact &= not (notes[c.NEAR, at] and notes[c.LINE_KHZ, at])
    peak_m = error_m[peak] if is_known else math.nan
    return peak_m, begin + phase + (peak + 0.5) / STEP_BINS, notes[c.LINE_KHZ, peak], is_exact


@_step
def count_remembered_steps(averaged_s: float, settle_s: float) -> int:
    """Return for how many steps between nodes a restart or a step in power can change the envelope."""
    return math.ceil((max(settle_s, averaged_s) + _REMEMBERED_TAUS * (averaged_s + c.BIN_S)) / STEP_S) + 3
