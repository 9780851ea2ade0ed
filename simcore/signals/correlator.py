"""The compiled core of the measurement model: what one channel's correlators hold, at any code error.

A tap holds the code's own peak and, from each interferer, a sum over whole-chip lags of the cross-correlation times
the shape of one chip. The cross-correlation is weighted, period by period, by the two data bits and the carrier phase.

- An *output* is the prompt, one of two discriminators, or an extra tap. They are worked out in *pairs*: the prompt with
  each discriminator, and then the taps two by two.
- A *node* is the cross-correlation at one whole lag, in the *head* and *tail* parts that `partial_correlations` gives.
- A *segment* is a run of samples that share one evaluation of the geometry. It is made of *batches* of ten.
- A *strip* is the run of samples whose correlations are held at one time.

An interferer's carrier and bits are worked out with one sample of a batch in each lane of a vector. A sample's
correlation is then worked out with one node in each lane, and one output in each half.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import L1_HZ, BoolArray, FloatArray, IntArray
from simcore.compiled import njit
from simcore.compiled.lanes import LANES, fma, load, store, zeros
from simcore.compiled.picking import (
    first_half_twice,
    lane,
    load_from,
    load_quad,
    load_twice,
    nearest,
    read,
    sum_halves,
    write,
)
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS
from simcore.signals.partial import PAD, STEP_HZ
from simcore.signals.shapes import NODES, STEPS_PER_CHIP

Singles = NDArray[np.float32]
Lanes = Any
_Complex = tuple[Lanes, Lanes]
_Lag = tuple[int, float]
"""The whole steps of the tables of shapes from the first node, and the fraction of a step."""

BATCH, STRIP = 10, 640
FIRST_TAP_PAIR = 2
_DELAY_S, _PHASE_CYCLES, _DOPPLER_HZ, _DOPPLER_RATE, _AMPLITUDE = range(5)
_WEAK = 0.3
"""An interferer whose weight is under this bends the discriminator by a few percent at most, so it only offsets it."""
_MARGIN = NODES // 2 + 2
"""Whole lags either side that a segment can need: the taps', a chip of error and a chip of drift."""
_TABLE_ROW = CODE_CHIPS + 2 * PAD
_COUNTING = np.arange(2 * LANES, dtype=np.float32)
_NOTHING = np.zeros(4, np.float32)
_PARTS = np.tile(np.eye(2, dtype=np.float32), LANES // 2)
"""Picks the real parts of a vector of complex numbers, and then the imaginary parts."""
# The series of sin(pi x) / x and of cos(pi x) in x^2, the highest power first. To x = 1/2 they err by under 1e-7.
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in reversed(range(6)))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in reversed(range(7)))
COMPILING: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "counted": False}
"""These fast-math flags leave NaN its meaning. Nothing here allocates, and counting references would cost 40%."""
step = njit(forceinline=True, **COMPILING)
"""Compiles a function into its caller."""


class Signals(NamedTuple):
    """All the signals at one receiver.

    `geometry` is on (segment, satellite, quantity): the delay, the phase in cycles, the Doppler, its rate, and the
    amplitude, which is zero where there is no signal, all at the segment's middle. The first sample's interval is about
    `first_offset_s` after the week's interval number `first_interval`. In code period p of interval m, satellite j
    sends the symbol `signs[sign_origins[j, p] + m]`, and goes on doing so for at least `sign_periods[j, p]` periods.
    """

    geometry: FloatArray
    segment_samples: int
    first_interval: int
    first_offset_s: float
    signs: Singles
    sign_origins: IntArray
    sign_periods: IntArray


class Channel(NamedTuple):
    """The channel that tracks satellite `target`, with its own data taken off, in the segments that are `above_mask`.

    The partial correlations with satellite j at frequency step f are `tables[table_origin[j] + f]`.
    """

    target: int
    above_mask: BoolArray
    tables: Singles
    table_origin: IntArray


class Shapes(NamedTuple):
    """The pairs of outputs, tabulated.

    A tap's lever is its delay behind the prompt, in chips. A discriminator's is the sum of its taps' weights times
    their delays, which for early minus late is the spacing.
    """

    chips: Singles  # on (fraction of a chip, pair, output, node)
    own: Singles  # on (lag, pair, output, real or imaginary)
    levers: Singles  # on (pair, output, node)


class Strip(NamedTuple):
    """The interference in each sample. A strong interferer is kept apart, to be evaluated at each trial code error."""

    weak: Singles  # on (sample, pair, output, real or imaginary)
    strong: Singles  # on (slot, sample, real or imaginary, node)
    strong_terms: FloatArray  # on (slot, sample, lag in steps from the first node or skew)
    strong_count: IntArray  # slots in use in each sample


class Scratch(NamedTuple):
    """What each batch fills anew."""

    interferers: Singles  # on (interferer, row, lane)
    carrier_sums: Singles  # on (real or imaginary, code periods)
    tap_sums: Singles  # two vectors for each pair, which are left at zero
    tap_quads: Singles  # a quad for each pair, likewise


# An interferer's rows. The nodes, and their weights in each sample, have four each: the head's real and imaginary
# parts, then the tail's. The lag is in whole steps from the first node, and a fraction. The skew is the radians that
# the relative carrier turns in half a chip, by which its phase differs between the taps.
_NODES, _WEIGHTS, _POWER, _LAG, _FRACTION, _SKEW, _ROWS = 0, 4, 8, 9, 10, 11, 12


def aligned_zeros(*shape: int) -> Singles:
    """Return an array in which no whole vector lies across two of the cache's lines, with one to spare past its end."""
    spare = np.zeros(math.prod(shape) + 2 * LANES, np.float32)
    return spare[-spare.ctypes.data // 4 % LANES :][: math.prod(shape)].reshape(shape)


def allocate_strip(satellites: int, pairs: int) -> tuple[Strip, Scratch]:
    slots = max(satellites - 1, 1), STRIP, 2
    return (
        Strip(aligned_zeros(STRIP, pairs, 4), aligned_zeros(*slots, LANES), np.zeros(slots), np.zeros(STRIP, np.int64)),
        Scratch(*map(aligned_zeros, (satellites * _ROWS * LANES, 4 * LANES, 2 * pairs * LANES, 4 * pairs))),
    )


def pair_outputs(values: np.ndarray) -> Singles:
    """Turn values on (row, output, ...) into (row, pair, output, ...). An odd last tap is paired with itself."""
    taps = range(3, values.shape[1])
    order = [0, 1, 0, 2, *taps, *taps[-1:][: len(taps) % 2]]
    paired = aligned_zeros(len(values), len(order) // 2, 2, *values.shape[2:])
    paired[:] = values[:, order].reshape(paired.shape)
    return paired


@step
def _phasors(cycles: Lanes) -> _Complex:
    """Return the cosine and the sine of each lane, from those of half the angle."""
    x = cycles - nearest(cycles)
    square, sine, cosine = x * x, zeros(), zeros()
    for term in _SINE:
        sine = fma(sine, square, term)
    for term in _COSINE:
        cosine = fma(cosine, square, term)
    sine = sine * x
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@step
def _tabulate_carrier_sums(sums: Singles, turn: float) -> tuple[float, float]:
    """Fill in the sums of exp(2 pi i turn (p + 1/2)) over the first 0, 1, 2, ... code periods p, times sin(pi turn).

    Return the cosine and the sine of pi `turn`, which is the carrier's turn in half a period.
    """
    for row in (1, 0):
        cosines, sines = _phasors(load(_COUNTING, row) * (turn / 2))
        store(sums, row, sines * cosines)
        store(sums, 2 + row, sines * sines)
    return lane(cosines, 1), lane(sines, 1)


@step
def _sum_over_bits(signals: Signals, sums: Singles, own: tuple[int, int], met: tuple[int, int, int]) -> _Complex:
    """Sum the carrier's phasor over each sample's code periods, each with the product of both satellites' symbols.

    `own` is the target and the batch's first interval. That begins in the interferer, interval and code period `met`.
    """
    (j, interval, period), periods = met, signals.sign_periods.shape[1]
    real, imag, done = zeros(), zeros(), 0
    while done < periods:
        if period == periods:
            interval, period = interval + 1, 0
        first, second = own[0] * periods + done, j * periods + period
        run = min(read(signals.sign_periods, first), read(signals.sign_periods, second))
        signs = load_from(signals.signs, read(signals.sign_origins, first) + own[1])
        signs = signs * load_from(signals.signs, read(signals.sign_origins, second) + interval)
        real = fma(signs, read(sums, done + run) - read(sums, done), real)
        imag = fma(signs, read(sums, 2 * LANES + done + run) - read(sums, 2 * LANES + done), imag)
        done, period = done + run, period + run
    return real, imag


@step
def _weigh_parts(
    signals: Signals,
    scratch: Scratch,
    row: int,
    own: tuple[int, int],
    interferer: tuple[int, float, float, float],
    carrier: _Complex,
) -> None:
    """Fill in the weights of an interferer's head and tail in each sample, and the tail's power.

    The `interferer` is its number, and its whole code periods of delay, Doppler and amplitude relative to the target's.
    `carrier` is its phasor as each sample's interval begins.
    """
    (j, behind, frequency_hz, ratio), periods = interferer, signals.sign_periods.shape[1]
    line = np.rint(frequency_hz * 1e-3)
    turn = frequency_hz * 1e-3 - line
    cosine, sine = _tabulate_carrier_sums(scratch.carrier_sums, turn if abs(turn) > 1e-12 else 1e-12)
    earlier, scale = np.floor((-0.5 - behind) * (1 / periods)), ratio / (periods * sine)
    # The head meets the interferer's period before, and lies half a period before the tail.
    met = j, own[1] + int(earlier), int(-1 - behind - earlier * periods)
    x, y = carrier[0] * cosine + carrier[1] * sine, carrier[1] * cosine - carrier[0] * sine
    for part in (_WEIGHTS, _WEIGHTS + 2):
        a, b = _sum_over_bits(signals, scratch.carrier_sums, own, met)
        real, imag = (a * x - b * y) * scale, (a * y + b * x) * scale
        store(scratch.interferers, row + part, real)
        store(scratch.interferers, row + part + 1, imag)
        met, (x, y), scale = (j, met[1], met[2] + 1), carrier, -scale if int(line) & 1 else scale
    store(scratch.interferers, row + _POWER, real * real + imag * imag)


@step
def _interpolate_nodes(rows: Singles, row: int, tables: Singles, origin: int, frequency_hz: float, lag: int) -> None:
    """Fill in an interferer's nodes, from `lag` on, with its partial correlations at this Doppler difference."""
    steps = frequency_hz * (1 / STEP_HZ)
    for part in range(4):
        first = ((origin + int(np.floor(steps))) * 4 + part) * _TABLE_ROW + PAD + lag
        below, above = load_from(tables, first), load_from(tables, first + 4 * _TABLE_ROW)
        store(rows, row + _NODES + part, fma(above - below, steps - np.floor(steps), below))


@step
def _place_lags(rows: Singles, row: int, chips: float, chips_per_sample: float) -> None:
    """Fill in an interferer's lag in each sample. The whole steps are kept apart, for the sake of precision."""
    whole = np.floor(chips * STEPS_PER_CHIP)
    rest = fma(load(_COUNTING, 0), chips_per_sample * STEPS_PER_CHIP, chips * STEPS_PER_CHIP - whole)
    more = nearest(rest - 0.5)
    store(rows, row + _LAG, more + whole)
    store(rows, row + _FRACTION, rest - more)


@step
def _prepare_interferers(signals: Signals, channel: Channel, scratch: Scratch, segment: int, first: int) -> int:
    """Fill in the rows of each interferer of the batch that begins with a segment's sample `first`, and count them."""
    geometry, samples, interval_s = signals.geometry, signals.segment_samples, signals.sign_periods.shape[1] * 1e-3
    satellites, rows, count = geometry.shape[1], scratch.interferers, 0
    own = (segment * satellites + channel.target) * 5
    # The intervals follow the target's own code periods, which arrive delayed, and stretched by Doppler.
    early = (signals.first_offset_s - read(geometry, own + _DELAY_S)) / interval_s
    interval = signals.first_interval + segment * samples + int(np.rint(early)) + first
    step_s = interval_s / (1 + read(geometry, own + _DOPPLER_HZ) / L1_HZ)
    middle_s = (np.rint(early) - early + (1 - samples) / 2 + first) * step_s
    for j in range(satellites):
        other, row = (segment * satellites + j) * 5, count * _ROWS
        if other == own or read(geometry, other + _AMPLITUDE) == 0:
            continue
        frequency_hz = read(geometry, other + _DOPPLER_HZ) - read(geometry, own + _DOPPLER_HZ)
        rate = read(geometry, other + _DOPPLER_RATE) - read(geometry, own + _DOPPLER_RATE)
        chips = (read(geometry, other + _DELAY_S) - read(geometry, own + _DELAY_S)) * CHIP_RATE_HZ
        behind = np.floor(chips * (1 / CODE_CHIPS))
        chips -= behind * CODE_CHIPS
        drift, first_lag = frequency_hz * (-CHIP_RATE_HZ / L1_HZ), int(chips) - _MARGIN
        chips, per_half_chip = chips + drift * middle_s, frequency_hz * (0.5 / CHIP_RATE_HZ)
        _interpolate_nodes(rows, row, channel.tables, read(channel.table_origin, j), frequency_hz, first_lag)
        _place_lags(rows, row, chips - first_lag, drift * step_s)
        store(rows, row + _SKEW, zeros() + math.tau * per_half_chip)

        # The phase at the start of each interval, plus that of half the lag, is quadratic in the sample's number.
        cycles = read(geometry, other + _PHASE_CYCLES) - read(geometry, own + _PHASE_CYCLES)
        cycles += frequency_hz * (middle_s - interval_s / 2) + rate * middle_s * middle_s / 2 + per_half_chip * chips
        advance, number = step_s * (frequency_hz + rate * middle_s + per_half_chip * drift), load(_COUNTING, 0)
        advances = fma(number, rate * step_s * step_s / 2, advance - np.rint(advance))
        carrier = _phasors(fma(advances, number, cycles - np.rint(cycles)))
        ratio = read(geometry, other + _AMPLITUDE) / read(geometry, own + _AMPLITUDE)
        _weigh_parts(signals, scratch, row, (channel.target, interval), (j, behind, frequency_hz, ratio), carrier)
        count += 1
    return count


@step
def _join_parts(rows: Singles, row: int, k: int, nodes: tuple[Lanes, Lanes, Lanes, Lanes]) -> _Complex:
    """Return the sum of the head and the tail of these nodes, each with its weight in sample `k`."""
    first, (p, q, r, s) = (row + _WEIGHTS) * LANES + k, nodes
    a, b = read(rows, first), read(rows, first + LANES)
    c, d = read(rows, first + 2 * LANES), read(rows, first + 3 * LANES)
    return p * a - q * b + r * c - s * d, q * a + p * b + s * c + r * d


@step
def _first_node(steps: int) -> int:
    return steps // STEPS_PER_CHIP - (NODES // 2 - 1)


@step
def _read_shape(shapes: Shapes, pair: int, lag: _Lag) -> Lanes:
    """Return the weight of each node in a pair of outputs."""
    row = lag[0] % STEPS_PER_CHIP * len(shapes.levers) + pair
    below = load(shapes.chips, row)
    return fma(load(shapes.chips, row + len(shapes.levers)) - below, lag[1], below)


@step
def _add_pair(sums: _Complex, shapes: Shapes, pair: int, lag: _Lag, nodes: _Complex, skew: Lanes) -> _Complex:
    """Add an interferer's nodes to the sums of a pair of outputs."""
    shape = _read_shape(shapes, pair, lag)
    # To first order in the skew, a discriminator takes in some of the prompt, and a tap is turned.
    across = (first_half_twice(shape) if pair < FIRST_TAP_PAIR else shape) * (load(shapes.levers, pair) * skew)
    return fma(shape, nodes[0], sums[0]) - across * nodes[1], fma(shape, nodes[1], sums[1]) + across * nodes[0]


@step
def _clear_sums(sums: Singles, pair: int) -> None:
    store(sums, 2 * pair, zeros())
    store(sums, 2 * pair + 1, zeros())


@step
def _correlate_sample(shapes: Shapes, scratch: Scratch, strip: Strip, interferers: int, k: int, sample: int) -> None:
    """Fill in a strip's `sample`, which is number `k` of its batch. Weak interferers are taken at no tracking error."""
    rows, tap_sums, pairs, strong = scratch.interferers, scratch.tap_sums, len(shapes.levers), 0
    tracking = independent = zeros(), zeros()
    for row in range(0, interferers * _ROWS, _ROWS):
        whole, fraction = read(rows, (row + _LAG) * LANES + k), read(rows, (row + _FRACTION) * LANES + k)
        if read(rows, (row + _POWER) * LANES + k) > _WEAK**2:
            parts = load(rows, row), load(rows, row + 1), load(rows, row + 2), load(rows, row + 3)
            nodes, slot, strong = _join_parts(rows, row, k, parts), 2 * (strong * STRIP + sample), strong + 1
            store(strip.strong, slot, nodes[0])
            store(strip.strong, slot + 1, nodes[1])
            write(strip.strong_terms, slot, np.float64(whole) + fraction)
            write(strip.strong_terms, slot + 1, read(rows, (row + _SKEW) * LANES))
            continue
        first, lag, skew = row * LANES + _first_node(int(whole)), (int(whole), fraction), load(rows, row + _SKEW)
        head = load_twice(rows, first), load_twice(rows, first + LANES)
        tail = load_twice(rows, first + 2 * LANES), load_twice(rows, first + 3 * LANES)
        nodes = _join_parts(rows, row, k, head + tail)
        tracking = _add_pair(tracking, shapes, 0, lag, nodes, skew)
        independent = _add_pair(independent, shapes, 1, lag, nodes, skew)
        for pair in range(FIRST_TAP_PAIR, pairs):
            sums = _add_pair((load(tap_sums, 2 * pair), load(tap_sums, 2 * pair + 1)), shapes, pair, lag, nodes, skew)
            store(tap_sums, 2 * pair, sums[0])
            store(tap_sums, 2 * pair + 1, sums[1])
    write(strip.strong_count, sample, strong)
    if strong == interferers:
        for pair in range(pairs):
            write(strip.weak, 4 * (sample * pairs + pair), load_quad(_NOTHING, 0))
        return
    write(strip.weak, 4 * sample * pairs, sum_halves(tracking[0], tracking[1]))
    write(strip.weak, 4 * sample * pairs + 4, sum_halves(independent[0], independent[1]))
    for pair in range(FIRST_TAP_PAIR, pairs):
        in_taps = sum_halves(load(tap_sums, 2 * pair), load(tap_sums, 2 * pair + 1))
        write(strip.weak, 4 * (sample * pairs + pair), in_taps)
        _clear_sums(tap_sums, pair)


@step
def correlate_batch(
    signals: Signals, channel: Channel, shapes: Shapes, scratch: Scratch, strip: Strip, column: int
) -> None:
    """Fill in the strip's batch that begins with the channel's sample number `column`."""
    segment = column // signals.segment_samples
    interferers = _prepare_interferers(signals, channel, scratch, segment, column - segment * signals.segment_samples)
    for k in range(BATCH):
        _correlate_sample(shapes, scratch, strip, interferers, k, column % STRIP + k)


@step
def _locate_own(shapes: Shapes, error: float) -> tuple[int, int, float]:
    """Return the places of the two rows of the target's own outputs around this error, and the way between them."""
    steps, row = STEPS_PER_CHIP - error * STEPS_PER_CHIP, 4 * len(shapes.levers)
    return int(steps) * row, (int(steps) + 1) * row, steps - np.floor(steps)


@step
def _read_strong(strip: Strip, slot: int, error: float) -> tuple[_Lag, _Complex, float]:
    """Return a strong interferer's lag, nodes and skew, with the replica `error` chips late."""
    steps = read(strip.strong_terms, slot) - error * STEPS_PER_CHIP
    first = slot * LANES + _first_node(int(steps))
    nodes = load_twice(strip.strong, first), load_twice(strip.strong, first + LANES)
    return (int(steps), steps - np.floor(steps)), nodes, read(strip.strong_terms, slot + 1)


@step
def read_pair(shapes: Shapes, strip: Strip, sample: int, pair: int, error: float) -> Lanes:
    """Return the quad of a pair's two complex outputs in a strip's sample, with the replica `error` chips late."""
    (lower, upper, fraction), count = _locate_own(shapes, error), read(strip.strong_count, sample)
    below, weak = (
        load_quad(shapes.own, lower + 4 * pair),
        load_quad(strip.weak, 4 * (sample * len(shapes.levers) + pair)),
    )
    outputs = fma(load_quad(shapes.own, upper + 4 * pair) - below, fraction, below + weak)
    if count == 0:
        return outputs
    sums = zeros(), zeros()
    for slot in range(count):
        lag, nodes, skew = _read_strong(strip, 2 * (slot * STRIP + sample), error)
        sums = _add_pair(sums, shapes, pair, lag, nodes, skew)
    return outputs + sum_halves(sums[0], sums[1])


@step
def add_taps(shapes: Shapes, strip: Strip, scratch: Scratch, sample: int, error: float, phase: _Complex) -> None:
    """Gather each extra tap's part along the unit phasor `phase`, with the replica `error` chips late."""
    (lower, upper, fraction), row = _locate_own(shapes, error), 4 * len(shapes.levers)
    along = load(_PARTS, 0) * phase[0] + load(_PARTS, 1) * phase[1]
    for first in range(4 * FIRST_TAP_PAIR, row, LANES):  # eight taps at a time, and what lies past the last is not used
        below, weak = load_from(shapes.own, lower + first), load_from(strip.weak, sample * row + first)
        taps = fma(load_from(shapes.own, upper + first) - below, fraction, below + weak)
        write(scratch.tap_quads, first, fma(taps, along, load_from(scratch.tap_quads, first)))
    for slot in range(read(strip.strong_count, sample)):
        lag, (real, imag), skew = _read_strong(strip, 2 * (slot * STRIP + sample), error)
        in_phase, across = real * phase[0] + imag * phase[1], (real * phase[1] - imag * phase[0]) * skew
        for pair in range(FIRST_TAP_PAIR, len(shapes.levers)):
            turned = fma(across, load(shapes.levers, pair), in_phase)
            so_far = load(scratch.tap_sums, 2 * pair)
            store(scratch.tap_sums, 2 * pair, fma(_read_shape(shapes, pair, lag), turned, so_far))


@step
def take_taps(scratch: Scratch, pair: int) -> tuple[float, float]:
    """Return what `add_taps` has gathered in a pair of taps, and begin anew."""
    strong, rest = sum_halves(load(scratch.tap_sums, 2 * pair), zeros()), load_quad(scratch.tap_quads, 4 * pair)
    _clear_sums(scratch.tap_sums, pair)
    write(scratch.tap_quads, 4 * pair, load_quad(_NOTHING, 0))
    return lane(strong, 0) + lane(rest, 0) + lane(rest, 1), lane(strong, 2) + lane(rest, 2) + lane(rest, 3)
