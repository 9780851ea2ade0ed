"""The compiled core of the batch receiver.

An integration is first folded: its carrier is removed, and the code periods that meet the samples at the same fraction
of a sample are added up. Each correlation is then a few short dot products, so the receiver can afford to look for the
discriminator's zero within the one integration. That is what makes its measurements independent.

Lags are counted in steps of the replica's table, and a positive lag is a later replica.
"""

from __future__ import annotations

import cmath
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import L1_HZ, BoolArray, FloatArray, IntArray
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.mixing import FAST, RUN, fill_phasors
from simcore.signals.iq.waveform import PERIOD_S, Samples

Complexes = NDArray[np.complex128]

START, DRIFT, PHASE_AT, PHASE, DOPPLER, DOPPLER_RATE, LOCK, TOLD = range(8)
"""A channel's state: the sample at which its next integration starts; the samples a period that the carrier does not
explain; the sample at which the carrier's cycles, Hz and Hz/s hold; the recent mean cosine of twice its error; and
the prompt's true amplitude if the channel is told its carrier, or else zero."""
MIDDLE, LOOP, CYCLES, HERTZ, RESIDUAL, AMPLITUDE, FIRST_ZERO = range(7)
"""The columns of a measurement. The zero of each spacing is followed by the taps."""
LOST_BELOW = 0.3
PAD = 3
"""Columns before the first sample of a folded period, and after its last."""

_CARRIER_RAD_S = 12.0
"""The triple pole of the carrier's filter, which is about its noise bandwidth in Hz."""
_STEERING_RAD_S = 2.0
_LOCK_S = 0.25
_LONGEST_STEP_CHIPS = 0.1


@njit(cache=True, fastmath=FAST, error_model="numpy")
def fold(
    samples: Samples,
    start: float,
    length: float,
    period: float,
    periods: int,
    cycles: float,
    frequency: float,
    folded: Samples,
    used: BoolArray,
    phasors: Samples,
) -> float:
    """Fold `periods` of `length` samples into the `used` rows of `folded`, on (step, I or Q, sample).

    The carrier has `cycles` at sample `start`, and `frequency` cycles a sample. Returns the lag of the true `start`,
    which the rounding to steps has moved from zero.
    """
    steps, rounding = len(used), 0.0
    used[:] = False
    fill_phasors(phasors, -frequency)
    whole_run = cmath.exp(-2j * math.pi * frequency * RUN)
    for index in range(periods):
        begins = start + index * length
        first, stop = math.ceil(begins), math.ceil(begins + length)
        place = (first - begins + (period - length) / 2 + PAD) * steps
        nearest = int(place + 0.5)
        rounding += nearest - place
        row = np.uint64(nearest % steps)
        if not used[row]:
            used[row] = True
            for k in range(np.uint64(folded.shape[2])):
                folded[row, 0, k] = folded[row, 1, k] = 0
        carrier = cmath.exp(-2j * math.pi * (cycles + frequency * (first - start)))
        for done in range(first, stop, RUN):
            cos, sin = np.float32(carrier.real), np.float32(carrier.imag)
            source, target = np.uint64(done), np.uint64(nearest // steps + done - first)
            for k in range(np.uint64(min(RUN, stop - done))):
                real, imag = phasors[0, k] * cos - phasors[1, k] * sin, phasors[0, k] * sin + phasors[1, k] * cos
                i, q = samples[0, source + k], samples[1, source + k]
                folded[row, 0, target + k] += i * real - q * imag
                folded[row, 1, target + k] += i * imag + q * real
            carrier *= whole_run
    return rounding / periods


@njit(cache=True, fastmath=FAST, error_model="numpy")
def correlate(folded: Samples, used: BoolArray, replicas: Samples, which: int, lag: int) -> complex:
    """With one of the tables in `replicas`, whose margins must cover the lag."""
    steps, total = len(used), 0j
    spare = (replicas.shape[2] - folded.shape[2]) // 2
    for row in range(steps):
        if used[row]:
            place = row - lag + spare * steps
            step, column = np.uint64(place % steps), np.uint64(place // steps)
            real = imag = np.float32(0)
            for k in range(np.uint64(folded.shape[2])):
                code = replicas[which, step, column + k]
                real += folded[row, 0, k] * code
                imag += folded[row, 1, k] * code
            total += complex(real, imag)
    return total


@njit(cache=True, error_model="numpy")
def correlate_periods(
    samples: Samples,
    start: float,
    length: float,
    period: float,
    cycles: float,
    frequency: float,
    replicas: Samples,
    lags: IntArray,
    folded: Samples,
    out: Complexes,
) -> None:
    """Fill `out`, on (period, lag), with no loop closed."""
    used, phasors = np.zeros(len(folded), np.bool_), np.empty((2, RUN), np.float32)
    for index in range(len(out)):
        passed = index * length
        fold(samples, start + passed, length, period, 1, cycles + frequency * passed, frequency, folded, used, phasors)
        for column in range(len(lags)):
            out[index, column] = correlate(folded, used, replicas, 0, lags[column])


@njit(cache=True, error_model="numpy")
def _at(folded: Samples, used: BoolArray, replicas: Samples, known: Complexes, which: int, lag: float) -> complex:
    """A correlation at any lag: a parabola through three steps, each of which is worked out once."""
    nearest, total = math.floor(lag + 0.5), 0j
    x = lag - nearest
    for side in range(-1, 2):
        weight = x * (x + side) / 2 if side else 1 - x * x
        if weight != 0:
            column = nearest + side + known.shape[1] // 2
            if math.isnan(known[which, column].real):
                known[which, column] = correlate(folded, used, replicas, which, nearest + side)
            total += weight * known[which, column]
    return total


@njit(cache=True, error_model="numpy")
def _pull(
    folded: Samples, used: BoolArray, replicas: Samples, known: Complexes, which: int, lag: float, told: float
) -> float:
    """Late less early, at the carrier phase of the prompt and in parts of it, or of the prompt that was `told`."""
    prompt = complex(told) if told else _at(folded, used, replicas, known, 0, lag)
    split = _at(folded, used, replicas, known, which, lag)
    return (split.real * prompt.real + split.imag * prompt.imag) / (prompt.real**2 + prompt.imag**2 + 1e-30)


@njit(cache=True, error_model="numpy")
def _zero(
    folded: Samples,
    used: BoolArray,
    replicas: Samples,
    known: Complexes,
    which: int,
    told: float,
    scale: float,
    chip: float,
) -> float:
    """The lag of the zero that the discriminator points to from the prompt, or one chip if that comes first."""
    reach, longest = int(chip), max(int(_LONGEST_STEP_CHIPS * chip), 1)
    lag, low, high, low_pull, high_pull = 0, -reach - 1, reach + 1, 0.0, 0.0
    while True:
        pull = _pull(folded, used, replicas, known, which, float(lag), told) * scale
        if pull > 0:
            low, low_pull = lag, pull
        else:
            high, high_pull = lag, pull
        bracketed = low >= -reach and high <= reach
        if bracketed:
            guess = low + (high - low) * low_pull / (low_pull - high_pull)
        else:
            guess = lag + min(max(pull, -longest), longest)
        if high - low == 1:
            return guess if bracketed else float(lag)
        lag = min(max(math.floor(guess + 0.5), low + 1), high - 1)


@njit(cache=True, error_model="numpy")
def track(
    samples: Samples,
    first: int,
    stop: int,
    sample_rate_hz: float,
    if_hz: float,
    periods: int,
    replicas: Samples,
    chips_per_pull: FloatArray,
    loop_gain: float,
    taps_chips: FloatArray,
    state: FloatArray,
    folded: Samples,
    out: FloatArray,
) -> int:
    """Measure each integration that lies within samples `first` to `stop`, while lock holds. Returns how many.

    `replicas` has the prompt's table, then late less early at each spacing. The code is given as the sample at which
    the middle of the integration arrives: MIDDLE is where that was expected, and LOOP and the zeros count from there.
    With a `loop_gain`, the prompt follows a carrier-aided first-order loop on the first spacing.
    """
    steps, spacings = len(folded), len(chips_per_pull)
    period, interval_s = sample_rate_hz * PERIOD_S, periods * PERIOD_S
    chip = period / CODE_CHIPS * steps
    used, phasors = np.zeros(steps, np.bool_), np.empty((2, RUN), np.float32)
    known = np.empty((len(replicas), (replicas.shape[2] - folded.shape[2]) * steps + 1), np.complex128)
    fading = 1.0 if state[TOLD] else math.exp(-_CARRIER_RAD_S * interval_s)
    steering = math.exp(-_STEERING_RAD_S * interval_s)
    for count in range(len(out)):
        length = period / (1 + state[DOPPLER] / L1_HZ) + state[DRIFT]
        start, half = state[START], periods * length / 2
        if state[LOCK] < LOST_BELOW or start < first or abs(length - period) > 2 * PAD - 2:
            state[LOCK] = 0.0
            return count
        if start + 2 * half + 1 > stop:
            return count
        ahead_s = (start + half - state[PHASE_AT]) / sample_rate_hz
        cycles = state[PHASE] + ahead_s * (state[DOPPLER] + ahead_s * state[DOPPLER_RATE] / 2)
        doppler_hz = state[DOPPLER] + ahead_s * state[DOPPLER_RATE]
        at_start = (cycles + (if_hz * start - doppler_hz * half) / sample_rate_hz) % 1
        frequency = (if_hz + doppler_hz) / sample_rate_hz
        centre = fold(samples, start - first, length, period, periods, at_start, frequency, folded, used, phasors)
        known[:] = math.nan
        told = math.copysign(state[TOLD] * 2 * half, _at(folded, used, replicas, known, 0, 0.0).real)

        for which in range(spacings):
            zero = _zero(folded, used, replicas, known, which + 1, told, chips_per_pull[which] * chip, chip)
            out[count, FIRST_ZERO + which] = (zero - centre) / steps
        if loop_gain > 0:
            pull_chips = _pull(folded, used, replicas, known, 1, centre, told) * chips_per_pull[0]
            moved = loop_gain * min(max(pull_chips, -1.0), 1.0) * chip / steps
            out[count, LOOP], prompt_lag = moved, centre
        else:
            # Only the next search starts from here. It learns any rate, since a front end's oscillators may disagree.
            found = out[count, FIRST_ZERO]
            moved = (1 - steering**2) * found
            state[DRIFT] += (1 - steering) ** 2 * found / periods
            out[count, LOOP], prompt_lag = found, centre + found * steps
        prompt = _at(folded, used, replicas, known, 0, prompt_lag)
        size = abs(prompt) + 1e-30
        turn = complex(told / abs(told)) if told else prompt.conjugate() / size
        for tap in range(len(taps_chips)):
            value = _at(folded, used, replicas, known, 0, prompt_lag + taps_chips[tap] * chip)
            out[count, FIRST_ZERO + spacings + tap] = (value * turn).real / (2 * half)

        # Squaring removes the data bit.
        residual = cmath.phase(prompt * prompt) / (4 * math.pi)
        state[LOCK] += interval_s / _LOCK_S * ((prompt * prompt).real / size**2 - state[LOCK])
        state[START], state[PHASE_AT] = start + 2 * half + moved, start + half
        state[PHASE] = cycles + (1 - fading**3) * residual
        state[DOPPLER] = doppler_hz + 1.5 * (1 - fading) ** 2 * (1 + fading) * residual / interval_s
        state[DOPPLER_RATE] += (1 - fading) ** 3 * residual / interval_s**2
        out[count, MIDDLE], out[count, CYCLES], out[count, HERTZ] = start + half, cycles + residual, state[DOPPLER]
        out[count, RESIDUAL], out[count, AMPLITUDE] = residual, size / (2 * half)
    return len(out)
