"""The envelope of a short stretch in one compiled call, since a map needs several for every site.

It is the tuned form of `Pair.envelope(bins).error_m`, and calls the same kernels for the sweep, the words and the
transients. `Encounter.assemble` gives the reason for each step. Near a line other than 0 kHz, the caller says which
code offsets to work out.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import LINE_HZ, BoolArray, FloatArray
from simcore.compiled import njit
from simcore.envelope import constants as c
from simcore.envelope.bound import PARTING_HZ
from simcore.envelope.closed_forms import Tables, standing_strengths_m
from simcore.envelope.encounter import SMALL_SIDE_M
from simcore.envelope.sweep import interpolate, sweep
from simcore.envelope.transients import Transients, add_transients, hold_terms
from simcore.threats.world_orbits import STEP_BINS, STEP_S
from simcore.threats.world_responses import Drifting, Reception, drifting_response_m, tone_response_m
from simcore.threats.world_signals import Signals

_LINEAR, _VARIANCE, _SECOND, _MEAN, _JOINT = range(5)
_NO_DOUBT = 1e-5
_SLOPES, _BIN_BITS = len(c.JOINT_SLOPES), c.BIN_WORDS * c.WORD_BITS
_step: Any = njit(cache=True, error_model="numpy")


class Course(NamedTuple):
    """An interferer against a victim at some nodes, as `sweep` and `add_transients` take them."""

    doppler_hz: FloatArray
    ratios: FloatArray
    delay_s: FloatArray
    steps: FloatArray
    restarts: BoolArray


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
def _cycles(course: Course, place: float, begin: int, end: int, line_khz: float) -> FloatArray:
    """Return `sweep.tone_cycles` for some bins, from the tone, its rate and its curvature at each one's middle."""
    cycles, phase, step = np.empty((end - begin) * _BIN_BITS), 0.0, c.BIT_S / STEP_S
    for at in range(end - begin):
        middle, own = place + (begin + at + 0.5) / STEP_BINS, cycles[at * _BIN_BITS :]
        (tone_hz, slope), later = (
            interpolate(course.doppler_hz, middle),
            interpolate(course.doppler_hz, middle + step)[1],
        )
        tone_hz, rate_hz_s, bend = tone_hz - line_khz * LINE_HZ, slope / STEP_S, (later - slope) / STEP_S / c.BIT_S
        half_s = c.BIN_S / 2
        phase += half_s * (tone_hz - half_s * (rate_hz_s / 2 - half_s * bend / 6))
        for bit in range(_BIN_BITS):
            time_s = (bit + 0.5) * c.BIT_S - half_s
            own[bit] = phase + time_s * (tone_hz + time_s * (rate_hz_s / 2 + time_s * (bend / 6)))
        phase += half_s * (tone_hz + half_s * (rate_hz_s / 2 + half_s * bend / 6))
    return cycles


@_step
def _add_standing(
    tables: Tables,
    reception: Reception,
    cycles: FloatArray,
    notes: FloatArray,
    begin: int,
    end: int,
    near_m: FloatArray,
) -> None:
    """Add the linear term and the second harmonic of a run of bins near the 0 kHz line."""
    sizes_m, kept = standing_strengths_m(tables, notes[c.RATIO, begin:end]), math.exp(-c.BIN_S / tables.tau_s)
    for row in range(2):
        overlap, framed = 1.0 if row else _largest(notes[c.OVERLAP], begin, end), tables.runs > 0 and not row
        response_m = tone_response_m(tables, reception, cycles, sizes_m[row], overlap, framed)
        for at in range(begin, end):
            near_m[row, at] += response_m[at - begin]
        _add_decaying(near_m[row], end, response_m[-1], kept)
        for bit in range(len(cycles)):
            cycles[bit] *= 2


@_step
def _add_drifting(
    tables: Tables, unit_m: FloatArray, limit_m: float, swept: tuple, begin: int, near_m: FloatArray
) -> None:
    """Add the linear term of a run of bins near another line, from the response worked out and the limit on the rest.

    The last row of `near_m` takes how much of it is no response that was worked out.
    """
    (terms, notes), kept, memory = swept, math.exp(-c.BIN_S / tables.tau_s), 2 * math.ceil(2 * tables.tau_s / c.BIN_S)
    response_m = doubt_m = 0.0
    for at in range(begin, begin + len(unit_m)):
        ratio = _largest(notes[c.RATIO], max(at - memory, begin), at + 1) / tables.own_slope
        known_m = ratio * unit_m[at - begin]
        response_m = max(known_m, min(ratio * limit_m, terms[c.LINEAR_CAP, at]))
        doubt_m = response_m - known_m
        near_m[0, at], near_m[2, at] = near_m[0, at] + response_m, near_m[2, at] + doubt_m
    _add_decaying(near_m[0], begin + len(unit_m), response_m, kept)
    _add_decaying(near_m[2], begin + len(unit_m), doubt_m, kept)


@_step
def _respond_near_lines(
    tables: Tables, reception: Reception, course: Course, place: float, swept: tuple, drifting: Drifting
) -> FloatArray:
    """Return what the runs of bins near a line add, on (linear term | second harmonic | doubt in the first, bin)."""
    notes, begin = swept[1], 0
    near_m = np.zeros((3, notes.shape[1]))
    while begin < notes.shape[1]:
        end, line_khz = _run_end(notes[c.NEAR], begin), notes[c.LINE_KHZ, begin]
        if end > begin and line_khz:
            unit_m, is_named = np.zeros(end - begin), line_khz == drifting.line_khz
            if is_named and drifting.slopes.shape[1]:
                ratio, overlap = _largest(notes[c.RATIO], begin, end), _largest(notes[c.OVERLAP], begin, end)
                cycles = _cycles(course, place, begin, end, line_khz)
                unit_m = drifting_response_m(tables, reception, drifting, cycles, ratio / tables.own_slope, overlap)[0]
            _add_drifting(tables, unit_m, drifting.limit_m if is_named else math.inf, swept, begin, near_m)
        elif end > begin:
            _add_standing(tables, reception, _cycles(course, place, begin, end, 0.0), notes, begin, end, near_m)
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
            response_m = tone_response_m(tables, reception, _cycles(course, place, begin, end, 0.0), sizes_m, 0.5, True)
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
    tables: Tables, reception: Reception, course: Course, place: float, bins: int, drifting: Drifting
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the envelope in so many bins from `place` among the nodes, its doubt, and the sweep's notes.

    The doubt is how much of the linear term is a cap or a limit. The envelope is NaN if `learn_joint_bound` must be
    called first.
    """
    terms, notes = sweep(tables, course.doppler_hz, course.ratios, course.delay_s, place, 1 / STEP_BINS, bins)
    near_m = _respond_near_lines(tables, reception, course, place, (terms, notes), drifting)
    spared_m = _spare_side_lines(tables, reception, course, place, terms, notes)
    settled, disturbed, error_m = np.empty((_JOINT + 1, bins)), np.empty((_JOINT, bins)), np.empty(bins)
    for at in range(bins):
        linear_m = terms[c.LINEAR, at] - spared_m[at] + min(near_m[0, at], terms[c.LINEAR_CAP, at])
        settled[_LINEAR, at], settled[_VARIANCE, at] = max(linear_m, notes[c.PATTERN_M, at]), terms[c.VARIANCE, at]
        settled[_SECOND, at] = terms[c.SECOND, at] + min(near_m[1, at], terms[c.SECOND_CAP, at])
        settled[_MEAN, at], settled[_JOINT, at] = terms[c.RECTIFIED, at], math.inf
    is_known = _bound_jointly(tables, reception, notes, settled)
    hold_terms(settled, reception.held_bins)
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
        error_m[at] = min(terms_m + terms[c.CARRIER, at] + notes[c.LOST_M, at], c.UNBOUNDED_M) if is_known else math.nan
    return error_m, near_m[2], notes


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
    tables: Tables, reception: Reception, signals: Signals, stretch: tuple, phase: float, drifting: Drifting
) -> tuple[float, float, float, float]:
    """Return a stretch's largest envelope, its place among the nodes, its line, and a line that is in doubt, or zero.

    `stretch` holds the victim's row and the interferer's, and four nodes: the earliest whose restart or step in power
    counts, the one at which the filter otherwise begins, the first and the last. Bins begin `phase` after a node.
    """
    victim, interferer, earliest, begin, first, stop = stretch
    for node in range(earliest, begin):
        if signals.restarts[victim, node] or signals.steps[interferer, node] or signals.steps[victim, node] % 1:
            begin = min(begin, max(node - 1, 2))
    course = cut_course(signals, victim, interferer, begin - 2, min(stop + 3, signals.steps.shape[1]))
    # A bin's response looks a word ahead, so one more is worked out.
    peak, bins = (first - begin) * STEP_BINS, (stop - begin) * STEP_BINS
    error_m, doubt_m, notes = follow(tables, reception, course, 2 + phase, bins + 1, drifting)
    for at in range(peak, bins):
        peak = at if error_m[at] > error_m[peak] else peak
    # A transient or a slow loop can carry an earlier bin's doubt to the peak.
    doubted_khz, is_settled = 0.0, not reception.held_bins
    for node in range(len(course.steps)):
        is_settled &= not (course.restarts[node] or course.steps[node])
    for at in range(peak + 1):
        is_doubted = doubt_m[peak if is_settled else at] > _NO_DOUBT * error_m[peak]
        doubted_khz = (
            notes[c.LINE_KHZ, at] if is_doubted and notes[c.NEAR, at] and notes[c.LINE_KHZ, at] else doubted_khz
        )
    return error_m[peak], begin + phase + (peak + 0.5) / STEP_BINS, notes[c.LINE_KHZ, peak], doubted_khz
