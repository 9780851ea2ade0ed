"""The compiled core of the measurement model: one channel's correlator taps, and where its discriminators are zero.

A tap holds the code's own peak and, from each interferer, a sum over whole-chip lags of the cross-correlation times
the shape of one chip. The cross-correlation is weighted, period by period, by the two data bits and the carrier phase.

An *output* is the prompt, one of two discriminators, or an extra tap. A *node* is the cross-correlation at one whole
lag, in the *head* and *tail* parts that `partial_correlations` gives. A *segment* is a run of samples that share one
evaluation of the geometry, and a *batch* is as many of its samples as a vector has lanes.

An interferer's carrier and bits are worked out with one sample in each lane. Its correlation is then carried with one
complex node in each pair of lanes, and the nodes are added up only after the interferers have been.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import L1_HZ, BoolArray, FloatArray, IntArray
from simcore.compiled import njit
from simcore.compiled.complexes import lane, load_from, load_half, nearest, total
from simcore.compiled.lanes import LANES, fma, join, load, store, times_i, zeros
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS
from simcore.signals.noise import CARRIER, CODE, FIRST_TAP, INDEPENDENT
from simcore.signals.partial import PAD, STEP_HZ
from simcore.signals.shapes import NODES, STEPS_PER_CHIP

Singles = NDArray[np.float32]
Lanes = Any
_Place = tuple[int, int, float]
"""Where a lag falls: its first node, where its row of chip shapes begins, and the fraction of the way to the next."""

DELAY_S, PHASE_CYCLES, DOPPLER_HZ, DOPPLER_RATE, AMPLITUDE = range(5)
"""The quantities of the geometry."""
REACQUIRE_S = 1.0
"""A channel that loses lock gives nothing for this long. Illustrative."""
_WEAK = 0.3
"""An interferer whose weight is under this bends the discriminator by a few percent at most, so it only offsets it."""
_CLOSE_CHIPS = 1e-4
"""One more step from a discriminator error this small ends within a few millimetres of the zero."""
_MARGIN = NODES // 2 + 2
"""Whole lags either side that a segment can need: the taps', a chip of error and a chip of drift."""
_PROMPT = 0
_TABLE_ROW = CODE_CHIPS + 2 * PAD
_COUNTING = np.arange(2 * LANES, dtype=np.float32)
# The series of sin(pi x) / x and of cos(pi x) in x^2, the highest power first. To x = 1/2 they err by under 1e-7.
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in reversed(range(6)))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in reversed(range(7)))
_COMPILING: dict[str, Any] = {"fastmath": {"contract", "nsz", "arcp"}, "error_model": "numpy", "counted": False}
"""These fast-math flags leave NaN its meaning. Nothing here allocates, and counting references would cost 40%."""
_step = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_COMPILING)


class Signals(NamedTuple):
    """All the signals at one receiver.

    `geometry` is on (quantity, satellite, segment), at each segment's middle, with zero amplitude where there is no
    signal. The first sample's interval is about `first_offset_s` after the week's interval number `first_interval`.
    In code period p of interval m, satellite j sends the symbol `signs[sign_origins[j, p] + m]`, and goes on doing so
    for at least `sign_periods[j, p]` periods.
    """

    geometry: FloatArray
    first_interval: int
    first_offset_s: float
    signs: Singles
    sign_origins: IntArray
    sign_periods: IntArray


class Channel(NamedTuple):
    """The channel that tracks satellite `target`, integrating `periods` code periods with its own data taken off.

    The partial correlations with satellite j at frequency step f are `tables[table_origin[j] + f]`. It measures in the
    segments that are `above_mask`.
    """

    target: int
    periods: int
    above_mask: BoolArray
    tables: Singles
    table_origin: IntArray


class Correlators(NamedTuple):
    """A channel's outputs.

    Of the two discriminators, the first runs through a loop unless `loop_gain` is zero. Each has a slope and a lock
    range in chips. The `levers` of the outputs are in chips: a tap's is its delay behind the prompt, and a
    discriminator's the sum of its taps' weights times their delays, which for early minus late is the spacing.
    """

    chip_shapes: Singles
    own_shapes: FloatArray
    levers: Singles
    slopes: tuple[float, float]
    lock_ranges: tuple[float, float]
    loop_gain: float
    follows_prompt: bool


class Work(NamedTuple):
    """The arrays that each batch fills anew. A strong interferer is kept, to be evaluated at each trial code error."""

    scratch: Singles  # the current interferer's rows, each a vector
    weak: Singles  # the nodes of the weak interferers' sum, on (sample, output, lane)
    strong: Singles  # on (sample, slot, real or imaginary, lag)
    strong_terms: FloatArray  # on (sample, slot, lag from the first node or skew)
    strong_count: IntArray  # slots in use in each sample


# The rows of `scratch`. Nodes and weights have four: the head's real and imaginary parts, then the tail's.
_NODES, _WEIGHTS, _POWER, _SUMS_REAL, _SUMS_IMAG, _SCRATCH_ROWS = 0, 4, 8, 9, 11, 13


def allocate_work(satellites: int, outputs: int) -> Work:
    """Return the arrays that `track` works in."""

    def aligned(*shape: int) -> Singles:
        spare = np.zeros(math.prod(shape) + LANES, np.float32)
        return spare[-spare.ctypes.data // 4 % LANES :][: math.prod(shape)].reshape(shape)

    slots = LANES, satellites, 2
    vectors = aligned(_SCRATCH_ROWS * LANES), aligned(LANES, outputs, LANES), aligned(*slots, LANES)
    return Work(*vectors, np.zeros(slots), np.zeros(LANES, np.int64))


@_step
def _phasors(cycles: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and the sine of each lane, from those of half the angle."""
    x = cycles - nearest(cycles)
    square, sine, cosine = x * x, zeros(), zeros()
    for term in _SINE:
        sine = fma(sine, square, term)
    for term in _COSINE:
        cosine = fma(cosine, square, term)
    sine = sine * x
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@_step
def _fraction(cycles: float) -> float:
    """Return the same phase within half a cycle of zero."""
    return cycles - math.floor(cycles + 0.5)


@_step
def _tabulate_carrier_sums(scratch: Singles, turn: float) -> tuple[float, float]:
    """Fill in the sums of exp(2 pi i turn (p + 1/2)) over the first 0, 1, 2, ... code periods p.

    Return the cosine and the sine of pi `turn`, which is the carrier's turn in half a period.
    """
    cosines, sines = _phasors(load(_COUNTING, 0) * (turn / 2))
    cosine, sine = lane(cosines, 1), lane(sines, 1)
    for row in range(2):
        if row:
            cosines, sines = _phasors(load(_COUNTING, 1) * (turn / 2))
        sizes = sines * (1 / sine)
        store(scratch, _SUMS_REAL + row, sizes * cosines)
        store(scratch, _SUMS_IMAG + row, sizes * sines)
    return cosine, sine


@_step
def _sum_over_bits(
    signals: Signals, scratch: Singles, target: int, j: int, interval: int, met: tuple[int, int]
) -> tuple[Lanes, Lanes]:
    """Sum the carrier's phasor over each sample's code periods, each with the product of both satellites' symbols.

    The batch begins with the target's `interval`, whose first period meets the interval and period `met` of `j`.
    """
    (other, period), periods = met, signals.sign_periods.shape[1]
    real, imag, done = zeros(), zeros(), 0
    while done < periods:
        run = min(signals.sign_periods[target, done], signals.sign_periods[j, period])
        signs = load_from(signals.signs, signals.sign_origins[target, done] + interval)
        signs = signs * load_from(signals.signs, signals.sign_origins[j, period] + other)
        real = fma(signs, scratch[_SUMS_REAL * LANES + done + run] - scratch[_SUMS_REAL * LANES + done], real)
        imag = fma(signs, scratch[_SUMS_IMAG * LANES + done + run] - scratch[_SUMS_IMAG * LANES + done], imag)
        done, period = done + run, period + run
        if period == periods:
            other, period = other + 1, 0
    return real, imag


@_step
def _store_product(scratch: Singles, row: int, a: tuple[Lanes, Lanes], b: tuple[Lanes, Lanes]) -> None:
    """Store the real and the imaginary parts of a times b in two rows."""
    store(scratch, row, a[0] * b[0] - a[1] * b[1])
    store(scratch, row + 1, a[0] * b[1] + a[1] * b[0])


@_step
def _weigh_parts(
    signals: Signals,
    scratch: Singles,
    pair: tuple[int, int],
    interval: int,
    behind: int,
    frequency_hz: float,
    carrier: tuple[Lanes, Lanes],
) -> None:
    """Fill in the weights of an interferer's head and tail in each sample, and the tail's power.

    The interferer is `behind` by whole code periods, and `carrier` is its phasor as each sample's interval begins.
    """
    periods, line = signals.sign_periods.shape[1], math.floor(frequency_hz * 1e-3 + 0.5)
    turn = frequency_hz * 1e-3 - line
    cosine, sine = _tabulate_carrier_sums(scratch, turn if abs(turn) > 1e-15 else 1e-15)
    earlier = math.floor((-0.5 - behind) / periods)
    other, period = interval + earlier, -1 - behind - earlier * periods
    # The head meets the period before, and lies half a period before the tail.
    turned = carrier[0] * cosine + carrier[1] * sine, carrier[1] * cosine - carrier[0] * sine
    for part in range(2):
        summed = _sum_over_bits(signals, scratch, pair[0], pair[1], interval, (other, period))
        _store_product(scratch, _WEIGHTS + 2 * part, turned, summed)
        other, period = (other + 1, 0) if period + 1 == periods else (other, period + 1)
        turned = carrier[0] * (1 - 2 * (line & 1)), carrier[1] * (1 - 2 * (line & 1))
    real, imag = load(scratch, _WEIGHTS + 2), load(scratch, _WEIGHTS + 3)
    store(scratch, _POWER, real * real + imag * imag)


@_step
def _interpolate_nodes(scratch: Singles, tables: Singles, origin: int, frequency_hz: float, lag: int) -> None:
    """Fill in an interferer's nodes, from `lag` on, with its partial correlations at this Doppler difference."""
    table = math.floor(frequency_hz / STEP_HZ)
    for row in range(4):
        first = ((origin + table) * 4 + row) * _TABLE_ROW + PAD + lag
        below, above = load_from(tables, first), load_from(tables, first + 4 * _TABLE_ROW)
        store(scratch, _NODES + row, fma(above - below, frequency_hz / STEP_HZ - table, below))


@_step
def _locate(shapes: Singles, lag: float) -> _Place:
    """Find a lag, given in chips from the first node."""
    steps = int(lag * STEPS_PER_CHIP)
    whole, row = steps // STEPS_PER_CHIP, steps % STEPS_PER_CHIP
    return whole - (NODES // 2 - 1), row * shapes.shape[1] * NODES, lag * STEPS_PER_CHIP - steps


@_step
def _shape(shapes: Singles, place: _Place, output: int) -> Lanes:
    """Return the weight of each node in one output, twice over: for its real and its imaginary part."""
    below = load_half(shapes, place[1] + output * NODES)
    weights = fma(load_half(shapes, place[1] + (output + shapes.shape[1]) * NODES) - below, place[2], below)
    return join(weights, weights)


@_step
def _read_nodes(array: Singles, first: int) -> Lanes:
    """Return the nodes from a place in a row of real parts, whose imaginary parts are in the next row."""
    return join(load_half(array, first), load_half(array, first + LANES))


@_step
def _read_weights(scratch: Singles, k: int) -> tuple[float, float, float, float]:
    first = _WEIGHTS * LANES + k
    return scratch[first], scratch[first + LANES], scratch[first + 2 * LANES], scratch[first + 3 * LANES]


@_step
def _add_weak(shapes: Singles, levers: Singles, scratch: Singles, weak: Singles, k: int, lag: float, skew: float) -> None:
    """Add the current interferer to every output of sample `k`, as it is with no tracking error.

    `skew` is the radians that its relative carrier turns in half a chip, by which its phase differs between the taps.
    """
    place, outputs, (a, b, c, d) = _locate(shapes, lag), len(levers), _read_weights(scratch, k)
    head, tail = _read_nodes(scratch, _NODES * LANES + place[0]), _read_nodes(scratch, (_NODES + 2) * LANES + place[0])
    nodes = fma(head, a, tail * c) + times_i(fma(head, b, tail * d))
    across, at_prompt, row = times_i(nodes) * skew, _shape(shapes, place, _PROMPT), k * outputs
    store(weak, row, fma(nodes, at_prompt, load(weak, row)))
    for output in range(1, FIRST_TAP):
        so_far = fma(across * at_prompt, levers[output], load(weak, row + output))
        store(weak, row + output, fma(nodes, _shape(shapes, place, output), so_far))
    for output in range(FIRST_TAP, outputs):
        turned = fma(across, levers[output], nodes)
        store(weak, row + output, fma(turned, _shape(shapes, place, output), load(weak, row + output)))


@_step
def _keep_strong(work: Work, k: int, lag: float, skew: float) -> None:
    """Keep all of the current interferer's nodes in sample `k`, with its head and tail weighted and joined."""
    scratch, slot, (a, b, c, d) = work.scratch, work.strong_count[k], _read_weights(work.scratch, k)
    p, q, r, s = load(scratch, _NODES), load(scratch, _NODES + 1), load(scratch, _NODES + 2), load(scratch, _NODES + 3)
    row = 2 * (k * work.strong.shape[1] + slot)
    store(work.strong, row, p * a - q * b + r * c - s * d)
    store(work.strong, row + 1, q * a + p * b + s * c + r * d)
    work.strong_terms[k, slot, 0], work.strong_terms[k, slot, 1] = lag, skew
    work.strong_count[k] = slot + 1


@_step
def _correlate_batch(
    signals: Signals, channel: Channel, shapes: Singles, levers: Singles, work: Work, segment: int, batch: tuple[int, int, int]
) -> None:
    """Fill `work` with what every interferer puts into a batch: so many samples, from one on, of a segment's so many."""
    (count, first, samples), geometry, target, interval_s = batch, signals.geometry, channel.target, channel.periods * 1e-3
    # The intervals follow the target's own code periods, which arrive delayed, and stretched by Doppler.
    delay_s, doppler_hz = geometry[DELAY_S, target, segment], geometry[DOPPLER_HZ, target, segment]
    late = round((signals.first_offset_s - delay_s) / interval_s)
    interval, step_s = signals.first_interval + segment * samples + late + first, interval_s / (1 + doppler_hz / L1_HZ)
    middle_s = (late + (delay_s - signals.first_offset_s) / interval_s + (1 - samples) / 2 + first) * step_s
    for row in range(count * len(levers)):
        store(work.weak, row, zeros())
    for k in range(count):
        work.strong_count[k] = 0
    for j in range(geometry.shape[1]):
        if j == target or geometry[AMPLITUDE, j, segment] == 0:
            continue
        frequency_hz = geometry[DOPPLER_HZ, j, segment] - doppler_hz
        rate = geometry[DOPPLER_RATE, j, segment] - geometry[DOPPLER_RATE, target, segment]
        chips = (geometry[DELAY_S, j, segment] - delay_s) * CHIP_RATE_HZ
        behind = math.floor(chips / CODE_CHIPS)
        chips -= behind * CODE_CHIPS
        drift, first_lag, per_chip = -frequency_hz * CHIP_RATE_HZ / L1_HZ, int(chips) - _MARGIN, frequency_hz / (2 * CHIP_RATE_HZ)
        chips += drift * middle_s
        _interpolate_nodes(work.scratch, channel.tables, channel.table_origin[j], frequency_hz, first_lag)

        # The phase at the start of each interval, plus that of half the lag, is quadratic in the sample's number.
        cycles = geometry[PHASE_CYCLES, j, segment] - geometry[PHASE_CYCLES, target, segment]
        cycles += frequency_hz * (middle_s - interval_s / 2) + rate * middle_s**2 / 2 + per_chip * chips
        advance, number = step_s * (frequency_hz + rate * middle_s + per_chip * drift), load(_COUNTING, 0)
        cosines, sines = _phasors(fma(fma(number, rate * step_s**2 / 2, _fraction(advance)), number, _fraction(cycles)))
        ratio = geometry[AMPLITUDE, j, segment] / (geometry[AMPLITUDE, target, segment] * channel.periods)
        _weigh_parts(signals, work.scratch, (target, j), interval, behind, frequency_hz, (cosines * ratio, sines * ratio))

        for k in range(count):
            lag = chips - first_lag + drift * step_s * k
            if work.scratch[_POWER * LANES + k] > _WEAK**2:
                _keep_strong(work, k, lag, math.tau * per_chip)
            else:
                _add_weak(shapes, levers, work.scratch, work.weak, k, lag, math.tau * per_chip)


@_step
def _own(shapes: FloatArray, error: float, output: int) -> float:
    """Return the target's own part of one output, with the replica `error` chips late."""
    place = (1 - error) * STEPS_PER_CHIP
    row = int(place)
    below = shapes[np.uint64(row), np.uint64(output)]
    return below + (place - row) * (shapes[np.uint64(row + 1), np.uint64(output)] - below)


@_step
def _read_strong(shapes: Singles, work: Work, k: int, slot: int, error: float) -> tuple[_Place, Lanes, Lanes]:
    """Return where a strong interferer falls with the replica `error` late, its nodes, and their change per chip."""
    place = _locate(shapes, work.strong_terms[k, slot, 0] - error)
    nodes = _read_nodes(work.strong, 2 * (k * work.strong.shape[1] + slot) * LANES + place[0])
    return place, nodes, times_i(nodes) * work.strong_terms[k, slot, 1]


@_step
def _discriminate(taps: Correlators, work: Work, k: int, which: int, error: float) -> tuple[float, complex]:
    """Return the error in chips that discriminator `which` reports with the replica `error` late, and the prompt."""
    shapes, output, row = taps.chip_shapes, 1 + which, k * len(taps.levers)
    in_prompt, in_output = load(work.weak, row), load(work.weak, row + output)
    for slot in range(work.strong_count[k]):
        place, nodes, across = _read_strong(shapes, work, k, slot, error)
        at_prompt = _shape(shapes, place, _PROMPT)
        in_prompt = fma(nodes, at_prompt, in_prompt)
        in_output = fma(nodes, _shape(shapes, place, output), fma(across * taps.levers[output], at_prompt, in_output))
    prompt = total(in_prompt) + _own(taps.own_shapes, error, _PROMPT)
    combined = total(in_output) + _own(taps.own_shapes, error, output)
    own_peak = taps.own_shapes[STEPS_PER_CHIP, _PROMPT]
    real, imag = (prompt.real, prompt.imag) if taps.follows_prompt else (own_peak, 0.0)
    in_phase = (combined.real * real + combined.imag * imag) * own_peak
    return in_phase / (taps.slopes[which] * (real * real + imag * imag) + 1e-30), prompt


@_step
def _update_error(taps: Correlators, work: Work, k: int, which: int, error: float) -> tuple[float, complex]:
    """Return the code error in chips that follows `error`, and the last prompt.

    A loop takes one step. With no loop, walk the way the discriminator points, and close in once it changes sign.
    """
    step, previous, far_error, far_value, prompt = 0.0, 0.0, 0.0, 0.0, 0j
    for _ in range(80):
        discriminator_error, prompt = _discriminate(taps, work, k, which, error)
        if which == 0 and taps.loop_gain > 0:
            error += taps.loop_gain * discriminator_error
            break
        if discriminator_error * previous < 0:
            far_error, far_value = error - step, previous
        else:  # the Illinois rule, which keeps one end of a bracket from sticking
            far_value /= 2
        if far_value != 0:
            step = discriminator_error * (far_error - error) / (discriminator_error - far_value)
        elif previous != 0:  # a secant, but on a flat discriminator no more than twice the last step
            closing = abs(discriminator_error) < abs(previous)
            step *= min(discriminator_error / (previous - discriminator_error), 2.0) if closing else 2.0
        else:
            step = discriminator_error
        step = min(max(step, -0.1), 0.1)
        error, previous = error + step, discriminator_error
        settled = abs(discriminator_error) < _CLOSE_CHIPS or (far_value != 0 and abs(step) < 1e-7)
        if settled or abs(error) >= taps.lock_ranges[which]:
            break
    return error, prompt


@_step
def _read_taps(taps: Correlators, work: Work, k: int, error: float, prompt: complex, out: FloatArray, column: int) -> None:
    """Write the in-phase part of each extra tap of sample `k`, with the replica `error` chips late."""
    shapes, outputs = taps.chip_shapes, len(taps.levers)
    for slot in range(work.strong_count[k]):
        place, nodes, across = _read_strong(shapes, work, k, slot, error)
        for output in range(FIRST_TAP, outputs):
            turned, row = fma(across, taps.levers[output], nodes), k * outputs + output
            store(work.weak, row, fma(turned, _shape(shapes, place, output), load(work.weak, row)))
    size = 1 / math.sqrt(prompt.real * prompt.real + prompt.imag * prompt.imag)
    real, imag = (prompt.real * size, prompt.imag * size) if taps.follows_prompt else (1.0, 0.0)
    for output in range(FIRST_TAP, outputs):
        value = total(load(work.weak, k * outputs + output))
        out[output, column] = (value.real + _own(taps.own_shapes, error, output)) * real + value.imag * imag


@njit(cache=True, **_COMPILING)
def track(signals: Signals, channel: Channel, taps: Correlators, work: Work, out: FloatArray) -> None:
    """Write a channel's errors on (row, sample) wherever it is measured and has lock, and leave the rest as it is.

    The rows are those of its noise: the tangent of the carrier's error, the code's at each spacing in metres, and the
    extra taps.
    """
    segments = len(channel.above_mask)
    samples, tracked, independent, waiting = out.shape[1] // segments, 0.0, 0.0, 0
    for segment in range(segments):
        if not channel.above_mask[segment]:
            tracked, independent, waiting = 0.0, 0.0, 0
            continue
        for first in range(0, samples, LANES):
            count = min(samples - first, LANES)
            _correlate_batch(signals, channel, taps.chip_shapes, taps.levers, work, segment, (count, first, samples))
            for k in range(count):
                before = tracked
                tracked, prompt = _update_error(taps, work, k, 0, tracked)
                independent = _update_error(taps, work, k, 1, independent)[0]
                if not abs(tracked) < taps.lock_ranges[0]:
                    tracked, independent, waiting = 0.0, 0.0, round(REACQUIRE_S / (channel.periods * 1e-3))
                if waiting:
                    waiting -= 1
                else:
                    column = segment * samples + first + k
                    # A receiver cannot tell a reversed prompt from a data bit.
                    out[CARRIER, column] = prompt.imag / prompt.real
                    out[CODE, column] = tracked * CHIP_LENGTH_M
                    out[INDEPENDENT, column] = min(max(independent, -1.0), 1.0) * CHIP_LENGTH_M
                    if len(out) > FIRST_TAP:
                        _read_taps(taps, work, k, before if taps.loop_gain > 0 else tracked, prompt, out, column)
                if not abs(independent) < taps.lock_ranges[1]:
                    independent = 0.0
