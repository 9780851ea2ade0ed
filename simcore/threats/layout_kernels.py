"""The compiled search for the largest broadcast error that passes the B-values, over time and code offset.

A receiver's smoothed error is the real part of a complex response. Its carrier phase is free, so at any instant the
error can be anything up to the response's modulus, whatever the other receivers' errors are.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import L1_HZ, FloatArray, IntArray
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS
from simcore.threats.severity import DRIFT_CHIPS_S, SLOT_S

Singles = NDArray[np.float32]

ERROR_M, TIME_S, OFFSET_CHIPS, VICTIM = range(4)
"""The columns of what is found. Its rows are the whole layout, and then the layout less each receiver in turn."""
CHIPS_PER_CYCLE = CHIP_RATE_HZ / L1_HZ
LANES = 128
"""Code offsets that are filtered together."""
_FAST = {"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def passing_m(largest_m: FloatArray, failed: int, allowed_m: float) -> float:
    """The largest mean of errors, each within its `largest_m`, that are all within `allowed_m` of that mean.

    Receivers too weak to reach the mean plus `allowed_m` give all that they have, and the rest stop there.
    """
    receivers, mean_m = len(largest_m) - (failed >= 0), 1e30
    for m in range(len(largest_m)):
        weaker, total_m = 0, 0.0
        for n in range(len(largest_m)):
            if n != failed and largest_m[n] <= largest_m[m]:
                weaker, total_m = weaker + 1, total_m + largest_m[n]
        if m != failed:
            mean_m = min(mean_m, largest_m[m] + allowed_m, (total_m + (receivers - weaker) * allowed_m) / weaker)
    return mean_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _consider(
    pulls: FloatArray,
    gains_m: FloatArray,
    cell: int,
    allowed_m: FloatArray,
    time_s: float,
    offset: float,
    found: FloatArray,
) -> None:
    """Keep one instant's pulls, by receiver, wherever they beat what has been found."""
    for row in range(len(found)):
        for victim in range(2):
            gain_m = gains_m[victim, cell]
            if gain_m > 0:
                error_m = gain_m * passing_m(pulls, row - 1, allowed_m[victim, min(row, 1)] / gain_m)
                if error_m > found[row, ERROR_M]:
                    found[row, ERROR_M], found[row, TIME_S] = error_m, time_s
                    found[row, OFFSET_CHIPS], found[row, VICTIM] = offset, victim


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _needed_m(found: FloatArray, receivers: int) -> float:
    """Errors whose sum is under this can beat nothing that has been found."""
    least_m = found[0, ERROR_M] * receivers
    for row in range(1, len(found)):
        least_m = min(least_m, found[row, ERROR_M] * (receivers - 1))
    return least_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _phase(cycles: FloatArray, time_s: float) -> tuple[float, float, float]:
    """A polynomial and its first two derivatives."""
    value = slope = half_curve = 0.0
    for power in range(len(cycles) - 1, -1, -1):
        value, slope, half_curve = value * time_s + cycles[power], slope * time_s + value, half_curve * time_s + slope
    return value, slope, 2 * half_curve


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def timeline(
    cycles: FloatArray, line_khz: int, window_s: FloatArray, tau_s: float, node_s: float, nodes_m: FloatArray
) -> tuple[float, int, float, FloatArray]:
    """The first time, cells to a slot, highest tone and each cell's gains, while any receiver is near the line.

    `nodes_m` is (victim, node): the gains every `node_s`, with the crossover in the middle.
    """
    drift, before, after, zone_hz, top_hz = abs(DRIFT_CHIPS_S * line_khz), 1, 1, 0.0, 0.0
    for m in range(len(cycles)):
        turning_hz = abs(6 * cycles[m, 3]) ** (1 / 3)
        for side in (-1, 1):
            slots = 0
            while True:
                _, tone_hz, rate = _phase(cycles[m], side * slots * SLOT_S)
                # A sweeping tone is spread over its Fresnel zone, and a drifting code over its drift rate.
                near_hz = math.sqrt(abs(rate)) + turning_hz
                edge_hz = 1.3 * drift + 2 * near_hz if drift else 4 * near_hz + 0.02
                zone_hz, top_hz = max(zone_hz, near_hz), max(top_hz, abs(tone_hz))
                if (abs(tone_hz) > edge_hz and tone_hz * rate * side > 0) or slots * SLOT_S >= window_s[
                    (side + 1) // 2
                ]:
                    break
                slots += 1
            before, after = (max(before, slots), after) if side < 0 else (before, max(after, slots))
    per_slot = min(math.ceil(SLOT_S * max(2 * drift, 6 * zone_hz, 4 / tau_s)), 6 if drift else 12)
    gains_m = np.empty((2, (before + after) * per_slot))
    for cell in range(gains_m.shape[1]):
        place = ((cell + 1) / per_slot - before) * SLOT_S / node_s + nodes_m.shape[1] // 2
        node = min(max(int(place), 0), nodes_m.shape[1] - 2)
        for victim in range(2):
            gains_m[victim, cell] = nodes_m[victim, node] + (place - node) * (
                nodes_m[victim, node + 1] - nodes_m[victim, node]
            )
    return -before * SLOT_S, per_slot, top_hz, gains_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def steady(
    cycles: FloatArray,
    first_s: float,
    per_slot: int,
    gains_m: FloatArray,
    tau_s: float,
    gates: Singles,
    overlap: float,
    residue: float,
    allowed_m: FloatArray,
    found: FloatArray,
    slopes: Singles,
    prompt: float,
    parted: bool,
) -> float:
    """On the 0 kHz line, where a receiver's response is one slope times one tone's. Gives the largest single error.

    `gates` is (slot, timing of the frame). `slopes` covers the code twice, in even steps. `prompt` is the most
    that the interferer adds to the prompt, which turns the discriminator and so adds a tone of twice the phase.
    `parted` says that the event has a crossing either side of its time, between which the code offsets move.
    """
    receivers, cells, step_s = len(cycles), gains_m.shape[1], SLOT_S / per_slot
    decay, timings = np.float32(math.exp(-step_s / tau_s)), gates.shape[1]
    sizes = np.empty((cells, receivers))
    for m in range(receivers):
        real, imag, turned = np.zeros(timings, np.float32), np.zeros(timings, np.float32), 0.0
        doubled = 0j
        for cell in range(cells):
            phase, tone_hz, _ = _phase(cycles[m], first_s + (cell + 0.5) * step_s)
            half = math.pi * abs(tone_hz) * step_s + 1e-9
            turned += half / math.pi
            # The tone fades in over three cycles, since a sudden start would ring.
            mean = (1 - decay) * math.sin(half) / half * min(1.0, max(turned / 3, cell * step_s / 60))
            angle = 2 * math.pi * (phase - math.floor(phase))
            x, y, peak = np.float32(mean * math.cos(angle)), np.float32(mean * math.sin(angle)), np.float32(0)
            slot = cell // per_slot % len(gates)
            for lane in range(timings):
                u, v = real[lane] * decay + gates[slot, lane] * x, imag[lane] * decay + gates[slot, lane] * y
                real[lane], imag[lane] = u, v
            for lane in range(timings):
                peak = max(peak, real[lane] * real[lane] + imag[lane] * imag[lane])
            twice = mean * math.cos(half) * complex(math.cos(2 * angle), math.sin(2 * angle))
            doubled = complex(doubled * decay + twice)
            sizes[cell, m] = overlap * math.sqrt(peak) + max(residue, prompt * abs(doubled))

    offsets, single_m, steepest = len(slopes) // 2, 0.0, 0.0
    shifts, pulls, tried = np.zeros(receivers, np.int64), np.empty(receivers), np.empty((256, receivers))
    middle = round(-first_s / step_s) if parted else cells
    for begin, end in ((0, middle), (middle, cells)):
        if begin == end:
            continue
        bound_m = np.zeros(offsets, np.float32)
        for m in range(receivers):
            top, top_m = begin, 0.0
            for cell in range(begin, end):
                size_m = sizes[cell, m] * max(gains_m[0, cell], gains_m[1, cell])
                if size_m > top_m:
                    top, top_m = cell, size_m
            chips = _phase(cycles[m], first_s + (top + 1) * step_s)[0] * CHIPS_PER_CYCLE
            shifts[m], single_m = round(chips * offsets / CODE_CHIPS) % offsets, max(single_m, top_m)
            shifted, factor = slopes[shifts[m] :], np.float32(top_m)
            for offset in range(offsets):
                bound_m[offset] += factor * shifted[offset]
        start = 0
        for offset in range(offsets):
            steepest = max(steepest, slopes[offset])
            if bound_m[offset] > bound_m[start]:
                start = offset
        count, needed_m = 0, _needed_m(found, receivers)
        for turn in range(offsets + 1):
            offset = turn - 1 if turn else start
            if bound_m[offset] <= needed_m:
                continue
            # Steeper slopes never pass less, so an offset that is nowhere steeper than one already tried is skipped.
            beaten = False
            for old in range(min(count, len(tried)) - 1, -1, -1):
                beaten = True
                for m in range(receivers):
                    beaten &= slopes[offset + shifts[m]] <= tried[old, m]
                if beaten:
                    break
            if beaten:
                continue
            row, count = count % len(tried), count + 1
            for m in range(receivers):
                tried[row, m] = slopes[offset + shifts[m]]
            # The middle of a run of offsets that are as bad is the one to give, for a simulation to repeat.
            last, level = offset, True
            while level and last < offsets - 1:
                for m in range(receivers):
                    level &= slopes[last + 1 + shifts[m]] >= tried[row, m]
                last += level
            for cell in range(begin, end):
                total = 0.0
                for m in range(receivers):
                    pulls[m] = tried[row, m] * sizes[cell, m]
                    total += pulls[m]
                if total * max(gains_m[0, cell], gains_m[1, cell]) > needed_m:
                    time_s = first_s + (cell + 1) * step_s
                    _consider(
                        pulls, gains_m, cell, allowed_m, time_s, (offset + last) / 2 * CODE_CHIPS / offsets, found
                    )
                    needed_m = _needed_m(found, receivers)
    return single_m * steepest


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def drifting(
    cycles: FloatArray,
    first_s: float,
    per_slot: int,
    gains_m: FloatArray,
    tau_s: float,
    gates: Singles,
    overlap: float,
    residue: float,
    allowed_m: FloatArray,
    found: FloatArray,
    correlation: Singles,
    shape: FloatArray,
    line_khz: int,
    top_hz: float,
    fractions: int,
) -> float:
    """On any line, following the code offset as it drifts. Gives the largest single error.

    `correlation` is (real | imaginary, lag), over the code three times. `shape` is (fraction of a chip, whole lag):
    the weights in the discriminator of the lags either side. Each whole offset is tried at `fractions` of a chip.
    """
    receivers, cells, step_s = len(cycles), gains_m.shape[1], SLOT_S / per_slot
    drift, taps = DRIFT_CHIPS_S * line_khz, shape.shape[1]
    samples = math.ceil(step_s * max(8 * abs(drift), 6 * top_hz, 2.0))
    decay, terms = np.float32(math.exp(-step_s / tau_s)), taps + 3 + int(abs(drift) * step_s)
    scale = overlap * (1 - decay) / samples
    weights, lowest = (
        np.zeros((fractions, receivers, cells, terms, 2), np.float32),
        np.empty((receivers, cells), np.int64),
    )
    for m in range(receivers):
        for cell in range(cells):
            middle_s = first_s + (cell + 0.5) * step_s
            phase, tone_hz, rate = _phase(cycles[m], middle_s)
            chips = phase * CHIPS_PER_CYCLE + drift * middle_s
            whole = math.floor(chips - abs(drift) * step_s / 2)
            lowest[m, cell] = (whole + 1 - taps // 2) % CODE_CHIPS
            for sample in range(samples):
                t = ((sample + 0.5) / samples - 0.5) * step_s
                angle = -2 * math.pi * (phase % 1 + t * (tone_hz + t * rate / 2))
                cos, sin = scale * math.cos(angle), scale * math.sin(angle)
                for fraction in range(fractions):
                    lag = chips - whole + drift * t + fraction / fractions
                    for tap in range(taps):
                        weight = shape[int(lag % 1 * len(shape)), tap]
                        weights[fraction, m, cell, int(lag) + tap, 0] += weight * cos
                        weights[fraction, m, cell, int(lag) + tap, 1] += weight * sin

    single_m, pulls, total = 0.0, np.empty(receivers), np.empty(LANES, np.float32)
    sizes = np.empty((receivers, cells, LANES), np.float32)
    for fraction in range(fractions):
        for first in range(0, CODE_CHIPS, LANES):
            for m in range(receivers):
                _filter(correlation, first, lowest[m], weights[fraction, m], gates, per_slot, decay, sizes[m])
            needed_m = _needed_m(found, receivers)
            for cell in range(cells):
                gain_m, peak = max(gains_m[0, cell], gains_m[1, cell]), np.float32(0)
                for lane in range(len(total)):
                    total[lane] = receivers * residue
                for m in range(receivers):
                    for lane in range(len(total)):
                        total[lane] += sizes[m, cell, lane]
                        peak = max(peak, sizes[m, cell, lane])
                single_m = max(single_m, (peak + residue) * gain_m)
                if (peak + residue) * receivers * gain_m <= needed_m:
                    continue
                for lane in range(len(total)):
                    if total[lane] * gain_m > needed_m:
                        for m in range(receivers):
                            pulls[m] = sizes[m, cell, lane] + residue
                        time_s, offset = first_s + (cell + 1) * step_s, first + lane + fraction / fractions
                        _consider(pulls, gains_m, cell, allowed_m, time_s, offset, found)
                        needed_m = _needed_m(found, receivers)
    return single_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _filter(
    correlation: Singles,
    first: int,
    lowest: IntArray,
    weights: Singles,
    gates: Singles,
    per_slot: int,
    decay: np.float32,
    sizes: Singles,
) -> None:
    """Fill (cell, code offset from `first`) with one receiver's largest modulus over the timings of the frame."""
    lanes, timings = sizes.shape[1], min(gates.shape[1], len(gates) + 1)
    # Arrays made here cannot overlap the arguments, which lets the compiler use vector instructions.
    x, y, peak = np.empty(lanes, np.float32), np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    real, imag = np.zeros(timings * lanes, np.float32), np.zeros(timings * lanes, np.float32)
    for cell in range(len(sizes)):
        for lane in range(lanes):
            x[lane] = y[lane] = peak[lane] = 0
        for term in range(weights.shape[1]):
            p, q, at = weights[cell, term, 0], weights[cell, term, 1], np.uint64(first + lowest[cell] + term)
            if p != 0 or q != 0:
                for lane in range(lanes):
                    a, b = correlation[0, at + np.uint64(lane)], correlation[1, at + np.uint64(lane)]
                    x[lane] += p * a - q * b
                    y[lane] += p * b + q * a
        slot = cell // per_slot % len(gates)
        for timing in range(timings):
            gate, row = gates[slot, timing], np.uint64(timing * lanes)
            for lane in range(lanes):
                at = row + np.uint64(lane)
                u, v = real[at] * decay + gate * x[lane], imag[at] * decay + gate * y[lane]
                real[at], imag[at], peak[lane] = u, v, np.maximum(peak[lane], u * u + v * v)
        for lane in range(lanes):
            sizes[cell, lane] = np.sqrt(peak[lane])
