"""The compiled core of the measurement model: one channel's correlator taps, and where its discriminators are zero.

A tap holds the code's own peak and, from each interferer, a sum over whole-chip lags of the cross-correlation times
the shape of one chip. The cross-correlation is weighted, period by period, by the two data bits and the carrier phase.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import L1_HZ, FloatArray, IntArray
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS
from simcore.signals.partial import PAD, STEP_HZ
from simcore.signals.shapes import STEPS_PER_CHIP

Complexes = NDArray[np.complex128]

DELAY_S, PHASE_CYCLES, DOPPLER_HZ, DOPPLER_RATE, AMPLITUDE = range(5)
"""The columns of the geometry."""
REACQUIRE_S = 1.0
"""A channel that loses lock gives nothing for this long. Illustrative."""
_WEAK = 0.3
"""An interferer whose weight is under this bends the discriminator by a few percent at most, so it only offsets it."""
_SETTLED_CHIPS = 2e-6
_FAST = {"contract", "nsz", "arcp", "reassoc"}


@njit(inline="always", fastmath=_FAST)
def _shape(shapes: FloatArray, lag: float) -> tuple[float, float, float]:
    place = lag * STEPS_PER_CHIP + shapes.shape[0] // 2
    row = np.uint64(place)
    above, x = row + np.uint64(1), place - row
    return (
        shapes[row, 0] + x * (shapes[above, 0] - shapes[row, 0]),
        shapes[row, 1] + x * (shapes[above, 1] - shapes[row, 1]),
        shapes[row, 2] + x * (shapes[above, 2] - shapes[row, 2]),
    )


@njit(inline="always", fastmath=_FAST)
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@njit(inline="always", fastmath=_FAST)
def _turn(radians: float) -> complex:
    return complex(math.cos(radians), math.sin(radians))


@njit(inline="always", fastmath=_FAST)
def _interferer(
    shapes: FloatArray, reach: float, nodes: Complexes, j: int, lag: float, head: complex, tail: complex
) -> tuple[complex, complex, complex]:
    """One interferer's part of the prompt and of both discriminators. `lag` counts from its first node."""
    h0 = h1 = h2 = t0 = t1 = t2 = 0j
    for node in range(np.uint64(lag - reach + 1), np.uint64(lag + reach + 1)):
        prompt, first, second = _shape(shapes, lag - node)
        h, t = nodes[j, node, 0], nodes[j, node, 1]
        h0, h1, h2 = h0 + _scaled(h, prompt), h1 + _scaled(h, first), h2 + _scaled(h, second)
        t0, t1, t2 = t0 + _scaled(t, prompt), t1 + _scaled(t, first), t2 + _scaled(t, second)
    return head * h0 + tail * t0, head * h1 + tail * t1, head * h2 + tail * t2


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
    tables: NDArray[np.complex64],
    table_origin: IntArray,
    shapes: FloatArray,
    own_shapes: FloatArray,
    reach: float,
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
    margin = int(reach + 3.5)
    nodes = np.zeros((satellites, 2 * margin + 2, 2), np.complex128)
    powers, sums = np.ones(periods + 1, np.complex128), np.zeros(periods + 1, np.complex128)
    weak, weak_taps = np.zeros((samples, 3), np.complex128), np.zeros((samples, len(tap_offsets)), np.complex128)
    strong_count, strong = np.zeros(samples, np.int64), np.zeros((samples, satellites), np.int64)
    strong_lag, strong_weight = np.zeros((samples, satellites)), np.zeros((samples, satellites, 2), np.complex128)
    skew, signs, state, waiting = np.zeros(satellites), np.zeros(samples), np.zeros(2), 0
    own_peak = _shape(own_shapes, 0.0)[0]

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
        weak[:], weak_taps[:], strong_count[:] = 0, 0, 0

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
            table, origin = math.floor(frequency_hz / STEP_HZ), int(chips) - margin
            x, table = frequency_hz / STEP_HZ - table, table + table_origin[j]
            for node in range(nodes.shape[1]):
                for part in range(2):
                    below = complex(tables[table, origin + node + PAD, part])
                    above = complex(tables[table + 1, origin + node + PAD, part])
                    nodes[j, node, part] = below + _scaled(above - below, x)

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
                prompt, narrow, wide = _interferer(shapes, reach, nodes, j, lag, head, tail)
                across = complex(-prompt.imag * skew[j], prompt.real * skew[j])  # the phase turns between the taps
                weak[k, 0] += prompt
                weak[k, 1] += narrow + _scaled(across, spacings[0])
                weak[k, 2] += wide + _scaled(across, spacings[1])
                for tap in range(len(tap_offsets)):
                    value = _interferer(shapes, reach, nodes, j, lag - tap_offsets[tap], head, tail)[0]
                    weak_taps[k, tap] += value * complex(1, skew[j] * tap_offsets[tap])

        for k in range(samples):
            column, locked, tracked_prompt, taken_at = segment * samples + k, True, 0j, 0.0
            for which in range(2):
                # Walk from the last zero the way the discriminator points, and close in once it changes sign.
                error, step, last_pull, prompt = state[which], 0.0, 0.0, 0j
                far_error, far_pull = 0.0, 0.0
                for _ in range(80):
                    values = _shape(own_shapes, -error)
                    prompt, split = weak[k, 0] + values[0], weak[k, 1 + which] + (values[2] if which else values[1])
                    for slot in range(strong_count[k]):
                        j, head, tail = strong[k, slot], strong_weight[k, slot, 0], strong_weight[k, slot, 1]
                        lag = strong_lag[k, slot] - error
                        part, narrow, wide = _interferer(shapes, reach, nodes, j, lag, head, tail)
                        prompt += part
                        split += (wide if which else narrow) + part * complex(0, skew[j] * spacings[which])
                    reference = prompt if follows_prompt else complex(own_peak)
                    pull = (split.real * reference.real + split.imag * reference.imag) * own_peak
                    pull /= gains[which] * (reference.real**2 + reference.imag**2) + 1e-30
                    if which == 0 and loop_gain > 0:
                        error += loop_gain * pull
                        break
                    if abs(pull) < _SETTLED_CHIPS:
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
                    if abs(error) >= 1 or (far_pull != 0 and abs(step) < _SETTLED_CHIPS):
                        break
                if which == 0:
                    tracked_prompt, locked = prompt, abs(error) < 1 and prompt.real > 0
                    taken_at = state[0] if loop_gain > 0 else error
                errors[which, column] = min(max(error, -1.0), 1.0)
                state[which] = error if abs(error) < 1 else 0.0

            if not locked:
                state[:], waiting = 0.0, round(REACQUIRE_S / interval_s)
            if waiting:
                errors[:, column], waiting = np.nan, waiting - 1
                continue
            errors[2, column] = math.atan2(tracked_prompt.imag, tracked_prompt.real)
            unturn = tracked_prompt.conjugate() / abs(tracked_prompt) if follows_prompt and len(tap_offsets) else 1 + 0j
            for tap in range(len(tap_offsets)):
                at = taken_at + tap_offsets[tap]
                value = weak_taps[k, tap] + _shape(own_shapes, -at)[0]
                for slot in range(strong_count[k]):
                    j, head, tail = strong[k, slot], strong_weight[k, slot, 0], strong_weight[k, slot, 1]
                    part = _interferer(shapes, reach, nodes, j, strong_lag[k, slot] - at, head, tail)[0]
                    value += part * complex(1, skew[j] * tap_offsets[tap])
                taps[tap, column] = (value * unturn).real
