"""The compiled search for the largest smoothed error of a crossover, over code offset, carrier phase and frame timing.

The error is linear in the interferer, so the worst carrier phase gives the modulus of the smoothed complex response.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import FloatArray, IntArray
from simcore.signals.codes import CODE_CHIPS
from simcore.threats.constants import DRIFT_CHIPS_S, MATCHING, SHAPE_STEPS, SLOT_S

Singles = NDArray[np.float32]
Complexes = NDArray[np.complex64]
WorstResponse = tuple[float, float, float]
"""The largest smoothed response, with the time into the frame and the code offset that the event must have for it."""

_REACH_S = 300.0
"""A cubic follows the carrier phase for about this long either side of an event."""
_SLOTS = len(MATCHING)
_FIRST_TIMINGS, _CANDIDATES, _SHIFTS = 5, 8, 3
_FAST = {"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}


@njit(cache=True)
def window(drift: float, offset_hz: float, rate: float, curvature: float) -> tuple[float, int, float]:
    """The first time, the number of slots and the highest tone of the stretch that matters to the smoothed error."""
    # A drifting code spreads the line over its drift rate, and a sweeping tone over its Fresnel zone.
    zone_hz = math.sqrt(abs(rate)) + abs(curvature) ** (1 / 3)
    edge_hz = max(abs(offset_hz), 0.8 * abs(drift)) + (1.5 * zone_hz if drift else 4 * zone_hz + 0.02)
    ends = [0, 0]
    for side in range(2):
        t = 0.0
        while abs(t) < _REACH_S and abs(offset_hz + t * (rate + t * curvature / 2)) <= edge_hz:
            ends[side] += 1
            t = ends[side] * SLOT_S * (2 * side - 1)
    return -ends[0] * SLOT_S, ends[0] + ends[1], edge_hz


@njit(cache=True, fastmath=_FAST)
def _tone(first_s: float, step_s: float, count: int, offset_hz: float, rate: float, curvature: float) -> Complexes:
    """The relative carrier at the middle of each step. It fades in, since a sudden start would ring."""
    t, h = first_s + step_s / 2, step_s
    cycles = (
        t * (offset_hz + t * (rate / 2 + t * curvature / 6)),
        h * (offset_hz + rate * (t + h / 2) + curvature * (t * t + t * h + h * h / 3) / 2),
        h * h * (rate + curvature * (t + h)),
        h**3 * curvature,
    )
    value, first, second, third = [np.exp(2j * math.pi * each) for each in cycles]
    tone, fade = np.empty(count, np.complex64), -3 * step_s / first_s
    for i in range(count):
        tone[i] = value * min(1.0, (i + 0.5) * fade)
        value, first, second = value * first, first * second, second * third
    return tone


@njit(cache=True, fastmath=_FAST)
def _weights(tone: Complexes, cells: int, step: float, shift: float, shape: Singles) -> tuple[IntArray, Complexes]:
    """What each cell of time takes from each whole lag of the cross-correlation, and the first such lag."""
    samples, taps = len(tone) // cells, shape.shape[1]
    weights = np.zeros((cells, taps + 1 + int(samples * abs(step))), np.complex64)
    lowest = np.empty(cells, np.int64)
    for cell in range(cells):
        lowest[cell] = int(shift + step * samples * (cell + (step < 0)))
        for i in range(cell * samples, (cell + 1) * samples):
            lag = shift + step * (i + 0.5)
            whole = int(lag)
            row, column = int((lag - whole) * SHAPE_STEPS), whole - lowest[cell]
            for tap in range(taps):
                factor = shape[row, tap]
                weights[cell, column + tap] += np.complex64(complex(tone[i].real * factor, tone[i].imag * factor))
    return lowest, weights


@njit(cache=True, fastmath=_FAST)
def _worst_timing(inputs: Complexes, gates: Singles, per_slot: int, decay: np.float32) -> tuple[float, float]:
    """The largest modulus that the smoothing filter reaches, and how far into a frame the inputs then begin."""
    lanes = gates.shape[1]
    real, imag, peak = np.zeros(lanes, np.float32), np.zeros(lanes, np.float32), np.zeros(lanes, np.float32)
    for slot in range(len(inputs) // per_slot):
        row = slot % _SLOTS
        for cell in range(slot * per_slot, (slot + 1) * per_slot):
            x, y = inputs[cell].real, inputs[cell].imag
            for lane in range(lanes):
                u, v = real[lane] * decay + gates[row, lane] * x, imag[lane] * decay + gates[row, lane] * y
                real[lane], imag[lane], peak[lane] = u, v, max(peak[lane], u * u + v * v)
    worst = peak.argmax()
    return math.sqrt(peak[worst]), float(worst * SLOT_S)


@njit(cache=True, fastmath=_FAST)
def _screen(real: Singles, imag: Singles, lowest: IntArray, weights: Complexes, decay: float) -> Singles:
    """The squared peak at every whole-chip offset, from whole slots and a few timings of the frame."""
    lanes = CODE_CHIPS + 1
    x, y, peak = np.zeros(lanes, np.float32), np.zeros(lanes, np.float32), np.zeros(lanes, np.float32)
    state, updated = np.zeros((_FIRST_TIMINGS, 2, lanes), np.float32), np.zeros(_FIRST_TIMINGS, np.int64)
    least = np.float32(0.003) * (weights.real**2 + weights.imag**2).max()
    for slot in range(len(lowest)):
        x[:], y[:] = 0, 0
        for term in range(weights.shape[1]):
            p, q = weights[slot, term].real, weights[slot, term].imag
            if p * p + q * q > least:
                first = (lowest[slot] + term) % CODE_CHIPS
                a, b = real[first:], imag[first:]
                for lane in range(lanes):
                    x[lane] += p * a[lane] - q * b[lane]
                    y[lane] += p * b[lane] + q * a[lane]
        for timing in range(_FIRST_TIMINGS):
            if MATCHING[(slot + timing * _SLOTS // _FIRST_TIMINGS) % _SLOTS]:
                kept, a, b = np.float32(decay ** (slot - updated[timing])), state[timing, 0], state[timing, 1]
                updated[timing] = slot
                for lane in range(lanes):
                    u, v = a[lane] * kept + x[lane], b[lane] * kept + y[lane]
                    a[lane], b[lane], peak[lane] = u, v, max(peak[lane], u * u + v * v)
    return peak[:CODE_CHIPS]


@njit(cache=True, fastmath=_FAST)
def steady_response(gates: Singles, offset_hz: float, rate: float, curvature: float, tau_s: float) -> WorstResponse:
    """The smoothed peak of a unit tone on the 0 kHz line, where the code offset stands still."""
    first_s, slots, edge_hz = window(0.0, offset_hz, rate, curvature)
    per_slot = math.ceil(SLOT_S * max(8 * edge_hz, 2 / max(tau_s, 0.1)))
    step_s = SLOT_S / per_slot
    decay = math.exp(-step_s / tau_s)
    tone = _tone(first_s, step_s, slots * per_slot, offset_hz, rate, curvature)
    peak, frame_s = _worst_timing(tone, gates, per_slot, np.float32(decay))
    return (1 - decay) * peak, frame_s - first_s, 0.0


@njit(cache=True, fastmath=_FAST)
def drifting_response(
    correlation: Complexes,
    shape: Singles,
    gates: Singles,
    drift: float,
    offset_hz: float,
    rate: float,
    curvature: float,
    tau_s: float,
) -> WorstResponse:
    """The smoothed peak of the discriminator while the code offset drifts, in chips a second.

    Every offset is tried coarsely, and the best few again at each timing of the frame and at fractions of a chip.
    """
    first_s, slots, edge_hz = window(drift, offset_hz, rate, curvature)
    per_slot = min(4, math.ceil(SLOT_S * max(1.5 * abs(drift), 4 * math.sqrt(abs(rate)), 4 / tau_s)))
    samples = math.ceil(SLOT_S / per_slot * max(6 * abs(drift), 5 * edge_hz))
    cells, step_s = slots * per_slot, SLOT_S / per_slot / samples
    tone = _tone(first_s, step_s, cells * samples, offset_hz, rate, curvature)
    decay = math.exp(-SLOT_S / per_slot / tau_s)

    real, imag = np.empty(2 * CODE_CHIPS, np.float32), np.empty(2 * CODE_CHIPS, np.float32)
    for lag in range(CODE_CHIPS):
        real[lag] = real[lag + CODE_CHIPS] = correlation[lag].real
        imag[lag] = imag[lag + CODE_CHIPS] = correlation[lag].imag
    lead = math.ceil(abs(drift) * slots * SLOT_S)  # keeps every lag positive
    lowest, weights = _weights(tone, slots, drift * step_s, lead + 0.5, shape)
    peak = _screen(real, imag, lowest, weights, decay**per_slot)
    candidates = np.empty(_CANDIDATES, np.int64)
    for rank in range(_CANDIDATES):
        best = 0
        for lag in range(CODE_CHIPS):
            if peak[lag] > peak[best]:
                best = lag
        candidates[rank], peak[best] = best, -1

    worst, inputs = (0.0, 0.0, 0.0), np.empty(cells, np.complex64)
    for shift in lead + (np.arange(_SHIFTS) + 0.5) / _SHIFTS:
        lowest, weights = _weights(tone, cells, drift * step_s, shift, shape)
        for candidate in candidates:
            for cell in range(cells):
                first, x, y = (candidate + lowest[cell]) % CODE_CHIPS, np.float32(0), np.float32(0)
                for term in range(weights.shape[1]):
                    p, q, at = weights[cell, term].real, weights[cell, term].imag, np.uint64(first + term)
                    x, y = x + p * real[at] - q * imag[at], y + p * imag[at] + q * real[at]
                inputs[cell] = complex(x, y)
            size, frame_s = _worst_timing(inputs, gates, per_slot, np.float32(decay))
            if size > worst[0]:
                worst = size, frame_s - first_s, candidate + shift + shape.shape[1] // 2 - 1 - drift * first_s
    return worst[0] * (1 - decay) / samples, worst[1], worst[2] % CODE_CHIPS


@njit(cache=True)
def responses(
    correlations: Complexes,
    rows: IntArray,
    line_khz: IntArray,
    tones: FloatArray,
    shape: Singles,
    gates: Singles,
    tau_s: float,
) -> FloatArray:
    """Each event's `WorstResponse`: of a unit tone at 0 kHz, and elsewhere of its row of `correlations`.

    `tones` is (event, offset | rate | curvature). It and `line_khz` are the interferer's less the target's.
    `gates` is the mean product of the data bits, on (slot of time, timing of the frame).
    """
    found = np.empty((len(rows), 3))
    for i in range(len(rows)):
        offset_hz, rate, curvature = tones[i, 0], tones[i, 1], tones[i, 2]
        if line_khz[i] == 0:
            found[i] = steady_response(gates, offset_hz, rate, curvature, tau_s)
        else:
            drift = -DRIFT_CHIPS_S * line_khz[i]
            found[i] = drifting_response(correlations[rows[i]], shape, gates, drift, offset_hz, rate, curvature, tau_s)
    return found
