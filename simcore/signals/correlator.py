"""The compiled core of the measurement model: one channel's correlator taps, and where its discriminators are zero.

A tap holds the code's own peak and, from each interferer, a sum over whole-chip lags of the cross-correlation times
the shape of one chip. The cross-correlation is weighted, period by period, by the two data bits and the carrier phase.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from orbits.constants import L1_HZ, FloatArray, IntArray
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS
from simcore.signals.partial import PAD, STEP_HZ
from simcore.signals.shapes import NODES, STEPS_PER_CHIP

Singles = NDArray[np.float32]

DELAY_S, PHASE_CYCLES, DOPPLER_HZ, DOPPLER_RATE, AMPLITUDE = range(5)
"""The columns of the geometry."""
REACQUIRE_S = 1.0
"""A channel that loses lock gives nothing for this long. Illustrative."""
_WEAK = 0.3
"""An interferer whose weight is under this bends the discriminator by a few percent at most, so it only offsets it."""
_CLOSE_CHIPS = 1e-4
"""One more step from a pull this small ends within a few millimetres of the zero."""
_MARGIN = NODES // 2 + 2
"""Whole lags either side that a segment can need: the taps', a chip of error and a chip of drift."""
_WINDOW = 16
_PROMPT, _FIRST_TAP = 0, 3
_FAST = {"contract", "nsz", "arcp", "reassoc"}


@njit(forceinline=True, fastmath=_FAST)
def _own(shapes: FloatArray, error: float, output: int) -> float:
    place = (1 - error) * STEPS_PER_CHIP
    row = np.uint64(place)
    below = shapes[row, np.uint64(output)]
    return below + (place - row) * (shapes[row + np.uint64(1), np.uint64(output)] - below)


@njit(forceinline=True, fastmath=_FAST)
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@njit(forceinline=True, fastmath=_FAST)
def _turn(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


@intrinsic
def _over_nodes(_: Any, given: Any) -> Any:
    """The sum over nodes of shape * (head * its part + tail * its part), in one vector register.

    numba leaves a loop this short scalar, which takes several times as long. The arguments are the two arrays, where
    in each the nodes begin, the step to the next row of shapes and the fraction of it, and the head and tail.
    """

    def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        shapes, nodes, row, first, stride, x, head, tail = cgutils.unpack_tuple(builder, packed[0])
        vector, index, fast = ir.VectorType(ir.FloatType(), NODES), ir.IntType(32), tuple(_FAST)

        def load(which: int, array: Any, at: Any, beyond: Any) -> Any:
            data = context.make_array(given[which])(context, builder, array).data
            return builder.load(
                builder.bitcast(builder.gep(data, [builder.add(at, beyond)]), vector.as_pointer()), align=4
            )

        def shuffled(values: Any, order: Iterable[int]) -> Any:
            return builder.shuffle_vector(values, values, ir.Constant(ir.VectorType(index, NODES), list(order)))

        def times(number: Any, values: Any) -> Any:
            one = builder.insert_element(
                ir.Constant(vector, ir.Undefined), builder.fptrunc(number, ir.FloatType()), index(0)
            )
            return builder.fmul(shuffled(one, [0] * NODES), values, flags=fast)

        plus, less = partial(builder.fadd, flags=fast), partial(builder.fsub, flags=fast)
        below, above = load(0, shapes, row, row.type(0)), load(0, shapes, row, stride)
        shape = plus(below, times(x, less(above, below)))
        p, q, r, s = (load(1, nodes, first, first.type(part * _WINDOW)) for part in range(4))
        a, b, c, d = (builder.extract_value(weight, part) for weight in (head, tail) for part in (0, 1))
        result = context.make_complex(builder, types.complex128)
        for name, values in (
            ("real", plus(less(times(a, p), times(b, q)), less(times(c, r), times(d, s)))),
            ("imag", plus(plus(times(a, q), times(b, p)), plus(times(c, s), times(d, r)))),
        ):
            total = builder.fmul(values, shape, flags=fast)
            for step in (4, 2, 1):
                total = builder.fadd(total, shuffled(total, (lane ^ step for lane in range(NODES))))
            setattr(result, name, builder.fpext(builder.extract_element(total, index(0)), ir.DoubleType()))
        return result._getvalue()

    return types.complex128(given), lower


@njit(forceinline=True, fastmath=_FAST)
def _interferer(
    shapes: Singles, nodes: Singles, j: int, lag: float, head: complex, tail: complex, output: int
) -> complex:
    """One interferer's part of an output. `lag` counts from its first node."""
    whole = int(lag)
    place, stride = (lag - whole) * STEPS_PER_CHIP, shapes.shape[1] * NODES
    row, first = int(place) * stride + output * NODES, j * 4 * _WINDOW + whole - (NODES // 2 - 1)
    return _over_nodes((shapes, nodes, row, first, stride, place - int(place), head, tail))  # type: ignore[call-arg]


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def track(
    geometry: FloatArray,
    target: int,
    first_ms: int,
    first_offset_s: float,
    periods: int,
    symbols: NDArray[np.int8],
    symbol_origin: IntArray,
    symbol_periods: IntArray,
    tables: Singles,
    table_origin: IntArray,
    shapes: Singles,
    own_shapes: FloatArray,
    spacings: FloatArray,
    gains: FloatArray,
    loop_gain: float,
    follows_prompt: bool,
    tap_offsets: FloatArray,
    errors: FloatArray,
    taps: FloatArray,
) -> None:
    """Fill `errors` (3, sample) and `taps` (tap, sample), which come in as NaN, wherever the target is measured.

    `geometry` is (segment, satellite, column), at the middle of each run of equally many samples, with zero amplitude
    where there is no signal. The first sample's interval begins about `first_offset_s` after millisecond `first_ms` of
    the week, and each spans `periods` code periods, within one of the target's bits. Symbol s of satellite j is
    `symbols[symbol_origin[j] + s]`, and its table at frequency step f is `tables[table_origin[j] + f]`.

    The errors are the code's at each spacing, in chips, and the carrier's in radians. The first spacing runs through a
    loop unless `loop_gain` is zero. Taps stand at `tap_offsets` from its prompt.
    """
    segments, satellites, _ = geometry.shape
    samples, interval_s = errors.shape[1] // segments, periods * 1e-3
    nodes = np.zeros((satellites, 4, _WINDOW), np.float32)
    powers, sums = np.ones(periods + 1, np.complex128), np.zeros(periods + 1, np.complex128)
    weak = np.zeros((samples, _FIRST_TAP + len(tap_offsets)), np.complex128)
    strong_count, strong = np.zeros(samples, np.int64), np.zeros((samples, satellites), np.int64)
    strong_lag, strong_weight = np.zeros((samples, satellites)), np.zeros((samples, satellites, 2), np.complex128)
    skew, signs, state, waiting = np.zeros(satellites), np.zeros(samples), np.zeros(2), 0
    own_peak = _own(own_shapes, 0.0, _PROMPT)

    for segment in range(segments):
        own = geometry[segment, target]
        if own[AMPLITUDE] == 0:
            state[:], waiting = 0.0, 0
            continue
        # The target's own code periods, and when the middle of the first interval arrives, from the segment's middle.
        begins_s = first_offset_s + segment * samples * interval_s
        begins = first_ms + periods * round((begins_s - own[DELAY_S]) / interval_s)
        step_s = interval_s / (1 + own[DOPPLER_HZ] / L1_HZ)
        middle_s = (begins - first_ms) * 1e-3 + own[DELAY_S] - begins_s + (1 - samples) * interval_s / 2
        middle_s *= step_s / interval_s
        for k in range(samples):
            signs[k] = symbols[symbol_origin[target] + (begins + k * periods) // symbol_periods[target]]
        weak[:], strong_count[:] = 0, 0

        for j in range(satellites):
            other = geometry[segment, j]
            if j == target or other[AMPLITUDE] == 0:
                continue
            frequency_hz, rate = other[DOPPLER_HZ] - own[DOPPLER_HZ], other[DOPPLER_RATE] - own[DOPPLER_RATE]
            chips = (other[DELAY_S] - own[DELAY_S]) * CHIP_RATE_HZ
            whole_periods = math.floor(chips / CODE_CHIPS)
            chips -= whole_periods * CODE_CHIPS
            drift = -frequency_hz * CHIP_RATE_HZ / L1_HZ
            per_chip = 2 * math.pi * frequency_hz / CHIP_RATE_HZ
            skew[j] = per_chip / 2

            half_period = _turn(math.pi * frequency_hz * 1e-3)
            per_period = half_period * half_period
            for p in range(periods):
                sums[p + 1], powers[p + 1] = sums[p] + powers[p], powers[p] * per_period
            table, origin = math.floor(frequency_hz / STEP_HZ), int(chips) - _MARGIN
            x, table = np.float32(frequency_hz / STEP_HZ - table), table + table_origin[j]
            for row in range(4):
                for node in range(np.uint64(_WINDOW)):
                    below = tables[table, row, np.uint64(origin + PAD) + node]
                    nodes[j, row, node] = below + x * (tables[table + 1, row, np.uint64(origin + PAD) + node] - below)

            # The phase at the start of each interval, plus that of half the lag, is quadratic in the sample's number.
            cycles = other[PHASE_CYCLES] - own[PHASE_CYCLES]
            cycles += frequency_hz * (middle_s - interval_s / 2) + rate * middle_s**2 / 2
            ratio = other[AMPLITUDE] / own[AMPLITUDE] / periods
            phasor = _scaled(_turn(2 * math.pi * (cycles % 1) + skew[j] * (chips + drift * middle_s)), ratio)
            advance = _turn(step_s * (2 * math.pi * (frequency_hz + rate * (middle_s + step_s / 2)) + skew[j] * drift))
            chirp = _turn(2 * math.pi * rate * step_s**2)

            length = symbol_periods[j]
            symbol = (begins - whole_periods - 1) // length
            left = (symbol + 1) * length - (begins - whole_periods)
            symbol += symbol_origin[j]
            for k in range(samples):
                before, done, total = float(symbols[symbol]), 0, 0j
                while done + left < periods:
                    total += _scaled(sums[done + left] - sums[done], symbols[symbol])
                    done, left, symbol = done + left, length, symbol + 1
                last = float(symbols[symbol])
                total += _scaled(sums[periods] - sums[done], last)
                left -= periods - done
                turned = _scaled(phasor, signs[k])
                head = turned * (before + per_period * total - _scaled(powers[periods], last))
                tail = turned * half_period * total
                phasor, advance = phasor * advance, advance * chirp

                lag = chips - origin + drift * (middle_s + k * step_s)
                if tail.real**2 + tail.imag**2 > _WEAK**2:
                    slot = strong_count[k]
                    strong[k, slot], strong_lag[k, slot], strong_count[k] = j, lag, slot + 1
                    strong_weight[k, slot, 0], strong_weight[k, slot, 1] = head, tail
                    continue
                prompt = _interferer(shapes, nodes, j, lag, head, tail, _PROMPT)
                across = complex(-prompt.imag * skew[j], prompt.real * skew[j])  # the phase turns between the taps
                weak[k, _PROMPT] += prompt
                weak[k, 1] += _interferer(shapes, nodes, j, lag, head, tail, 1) + _scaled(across, spacings[0])
                weak[k, 2] += _interferer(shapes, nodes, j, lag, head, tail, 2) + _scaled(across, spacings[1])
                for tap in range(len(tap_offsets)):
                    value = _interferer(shapes, nodes, j, lag, head, tail, _FIRST_TAP + tap)
                    weak[k, _FIRST_TAP + tap] += value * complex(1, skew[j] * tap_offsets[tap])

        for k in range(samples):
            column, locked, tracked_prompt, taken_at = segment * samples + k, True, 0j, 0.0
            for which in range(2):
                # Walk from the last zero the way the discriminator points, and close in once it changes sign.
                error, step, last_pull, prompt = state[which], 0.0, 0.0, 0j
                far_error, far_pull = 0.0, 0.0
                for _ in range(80):
                    prompt = weak[k, _PROMPT] + _own(own_shapes, error, _PROMPT)
                    split = weak[k, 1 + which] + _own(own_shapes, error, 1 + which)
                    for slot in range(strong_count[k]):
                        j, head, tail = strong[k, slot], strong_weight[k, slot, 0], strong_weight[k, slot, 1]
                        lag = strong_lag[k, slot] - error
                        part = _interferer(shapes, nodes, j, lag, head, tail, _PROMPT)
                        prompt += part
                        split += _interferer(shapes, nodes, j, lag, head, tail, 1 + which)
                        split += part * complex(0, skew[j] * spacings[which])
                    reference = prompt if follows_prompt else complex(own_peak)
                    pull = (split.real * reference.real + split.imag * reference.imag) * own_peak
                    pull /= gains[which] * (reference.real**2 + reference.imag**2) + 1e-30
                    if which == 0 and loop_gain > 0:
                        error += loop_gain * pull
                        break
                    if pull * last_pull < 0:
                        far_error, far_pull = error - step, last_pull
                    else:  # the Illinois rule, which keeps one end of a bracket from sticking
                        far_pull /= 2
                    if far_pull != 0:
                        step = pull * (far_error - error) / (pull - far_pull)
                    elif last_pull != 0:  # a secant, but on a flat discriminator no more than twice the last step
                        step *= min(pull / (last_pull - pull), 2.0) if abs(pull) < abs(last_pull) else 2.0
                    else:
                        step = pull
                    step = min(max(step, -0.1), 0.1)
                    error, last_pull = error + step, pull
                    if abs(error) >= 1 or abs(pull) < _CLOSE_CHIPS or (far_pull != 0 and abs(step) < 1e-7):
                        break
                if which == 0:
                    tracked_prompt, locked = prompt, abs(error) < 1
                    taken_at = state[0] if loop_gain > 0 else error
                errors[which, column] = min(max(error, -1.0), 1.0)
                state[which] = error if abs(error) < 1 else 0.0

            if not locked:
                state[:], waiting = 0.0, round(REACQUIRE_S / interval_s)
            if waiting:
                errors[:, column], waiting = np.nan, waiting - 1
                continue
            # A receiver cannot tell a reversed prompt from a data bit.
            errors[2, column] = math.atan(tracked_prompt.imag / tracked_prompt.real)
            power = tracked_prompt.real**2 + tracked_prompt.imag**2
            unturn = _scaled(tracked_prompt.conjugate(), 1 / math.sqrt(power)) if follows_prompt else 1 + 0j
            for tap in range(len(tap_offsets)):
                value = weak[k, _FIRST_TAP + tap] + _own(own_shapes, taken_at, _FIRST_TAP + tap)
                for slot in range(strong_count[k]):
                    j, head, tail = strong[k, slot], strong_weight[k, slot, 0], strong_weight[k, slot, 1]
                    part = _interferer(shapes, nodes, j, strong_lag[k, slot] - taken_at, head, tail, _FIRST_TAP + tap)
                    value += part * complex(1, skew[j] * tap_offsets[tap])
                taps[tap, column] = (value * unturn).real
