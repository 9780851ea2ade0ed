"""How the tracking loop distorts a steady tone on the 0 kHz line, found by running the discriminator itself.

The interferer's slope and its pull on the prompt both change with the error that they cause. So a tone comes out with
harmonics and with a mean, which no smoothing removes. Errors are in chips.
"""

from __future__ import annotations

import math

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.compiled import njit
from simcore.compiled.cache import remembered
from simcore.envelope.constants import BIAS, EVEN, JOINT_LEEWAY, JOINT_SLOPES, ODD, PEAK

_PHASES, _HARMONICS, _ERRORS = 32, 8, 65
_OVER_CORNER = 1.5
"""The second tone that is tried is this many times the loop's corner frequency. The first stands still."""


@njit(cache=True, inline="always")
def _at(shape: FloatArray, lag_chips: float, column: int) -> float:
    """Interpolate a table that runs from two chips early to two chips late."""
    place = (lag_chips + 2) * (len(shape) - 1) / 4
    row = int(place)
    return shape[row, column] + (place - row) * (shape[row + 1, column] - shape[row, column])


@njit(cache=True, inline="always", error_model="numpy")
def _discriminator(shapes: tuple, offset: float, error: float, real: float, imag: float) -> float:
    """Return the discriminator's output in chips, with an interferer of this complex amplitude at this offset."""
    own, other, follows_prompt = shapes
    prompt, output = _at(other, offset - error, 0), _at(other, offset - error, 1)
    in_phase = _at(own, -error, 1) + real * output
    if not follows_prompt:
        return in_phase
    prompt_i, prompt_q = _at(own, -error, 0) + real * prompt, imag * prompt
    return (in_phase * prompt_i + imag * output * prompt_q) / (prompt_i**2 + prompt_q**2)


@njit(cache=True, error_model="numpy")
def _follow(shapes: tuple, offset: float, tone: FloatArray, limit: float, standing: bool, inputs: FloatArray) -> float:
    """Fill `inputs` with what drives the loop through a cycle of the tone, and return the largest error."""
    error, largest, gain = 0.0, 0.0, math.tau / _PHASES / _OVER_CORNER
    for step in range(_PHASES // 2 + 1 if standing else 3 * _PHASES):
        phase = step % _PHASES
        for _ in range(200 if standing else 1):
            change = _discriminator(shapes, offset, error, tone[phase, 0], tone[phase, 1])
            inputs[phase] = error + change
            error += min(max((0.7 if standing else gain) * change, -0.1), 0.1)
            if abs(error) > limit or abs(change) < 1e-6 * limit:
                break
        largest = max(largest, abs(error))
        if largest > limit:
            return math.inf
        if standing:
            inputs[phase] = inputs[-phase] = error
    return largest


@njit(cache=True, error_model="numpy")
def _keep_harmonics(inputs: FloatArray, turns: FloatArray, mean_gain: float, found: FloatArray) -> None:
    """Raise `found` to the mean of `inputs`, and to the sums of their odd and their even harmonics."""
    odd = even = mean = 0.0
    for phase in range(_PHASES):
        mean += inputs[phase] / _PHASES
    for harmonic in range(1, _HARMONICS + 1):
        real = imag = 0.0
        for phase in range(_PHASES):
            real += inputs[phase] * turns[harmonic * phase % _PHASES, 0]
            imag += inputs[phase] * turns[harmonic * phase % _PHASES, 1]
        size = 2 * math.sqrt(real**2 + imag**2) / _PHASES
        odd, even = (odd + size, even) if harmonic % 2 else (odd, even + size)
    found[ODD], found[EVEN] = max(found[ODD], odd), max(found[EVEN], even)
    found[BIAS] = max(found[BIAS], abs(mean) * mean_gain)


@remembered
@njit(cache=True, error_model="numpy")
def distort(
    own: FloatArray,
    others: FloatArray,
    offsets: FloatArray,
    ratios: FloatArray,
    limit: float,
    follows_prompt: bool,
    has_loop: bool,
) -> tuple[FloatArray, BoolArray]:
    """Return the distortion on (ratio, shape, offset, column), and where the error passes `limit`, so that lock may go.

    `own` is the victim's prompt and discriminator against the lag, in parts of its peak and in chips. `others` holds
    the same for each shape of the cross-correlation. Each figure is the largest over the tone's frequency.
    """
    found = np.zeros((len(ratios), len(others), len(offsets), 4))
    lost, inputs = np.zeros((len(ratios), len(others), len(offsets)), np.bool_), np.empty(_PHASES)
    turns, tone = np.empty((_PHASES, 2)), np.empty((_PHASES, 2))
    for row in range(len(ratios)):
        for phase in range(_PHASES):
            cosine, sine = math.cos(math.tau * phase / _PHASES), math.sin(math.tau * phase / _PHASES)
            turns[phase, 0], turns[phase, 1] = cosine, sine
            tone[phase, 0], tone[phase, 1] = ratios[row] * cosine, ratios[row] * sine
        given = ratios[row], tone, turns
        _distort_tone(own, others, offsets, given, limit, follows_prompt, has_loop, inputs, found[row], lost[row])
    return found, lost


@njit(cache=True, error_model="numpy")
def _distort_tone(
    own: FloatArray,
    others: FloatArray,
    offsets: FloatArray,
    given: tuple,
    limit: float,
    follows_prompt: bool,
    has_loop: bool,
    inputs: FloatArray,
    found: FloatArray,
    lost: BoolArray,
) -> None:
    """Fill `distort`'s results for one ratio. `given` holds that ratio, the tone, and a tone of unit amplitude."""
    ratio, tone, turns = given
    for column in range(len(others)):
        other = others[column]
        shapes = (own, other, follows_prompt)
        for node in range(len(offsets)):
            # A fast tone leaves the error at zero, and the division by the prompt is then a geometric series.
            entry, offset = found[column, node], offsets[node]
            pull, slope = ratio * abs(_at(other, offset, 0)) * follows_prompt, ratio * abs(_at(other, offset, 1))
            entry[ODD] = slope / max(1 - pull**2, 0.1)
            entry[EVEN] = pull * entry[ODD]
            for run in range(1 + has_loop):
                largest = _follow(shapes, offset, tone, limit, run == 0, inputs)
                if largest > limit:
                    lost[column, node] = run == 0
                    break
                if run == 0:
                    # The error moves the taps, so this slope is met in full from an offset between two nodes.
                    entry[PEAK] = max(largest, slope)
                # A turning tone's mean is in proportion to the loop's gain in power, which the envelope applies again.
                _keep_harmonics(inputs, turns, 1 + run * _OVER_CORNER**2, entry)


@njit(cache=True, inline="always", error_model="numpy")
def _against_cosine(shapes: tuple, offset: float, error: float, ratio: float) -> tuple[float, float, float, float]:
    """Return a, b, p and q, where `_discriminator` is (a + b c) / (p + q c) and c is the cosine of the tone's phase."""
    own, other, follows_prompt = shapes
    own_output, output = _at(own, -error, 1), ratio * _at(other, offset - error, 1)
    if not follows_prompt:
        return own_output, output, 1.0, 0.0
    own_prompt, prompt = _at(own, -error, 0), ratio * _at(other, offset - error, 0)
    return (
        own_output * own_prompt + output * prompt,
        output * own_prompt + own_output * prompt,
        own_prompt**2 + prompt**2,
        2 * own_prompt * prompt,
    )


@njit(cache=True, inline="always", error_model="numpy")
def _extremes(fraction: tuple, error: float, slope: float, weight: float) -> tuple[float, float]:
    """Return the least and the most of error + weight D(c) - slope c, where D is `_against_cosine`'s fraction."""
    a, b, p, q = fraction
    determinant, weight = b * p - a * q, min(max(weight, 1 - JOINT_LEEWAY), 1 + JOINT_LEEWAY)
    turning = 1.0
    if q and weight * determinant * slope > 0:
        turning = min(max((math.sqrt(weight * determinant / slope) - p) / q, -1.0), 1.0)
    first, last = weight * (a - b) / (p - q) + slope, weight * (a + b) / (p + q) - slope
    between = weight * (a + b * turning) / (p + q * turning) - slope * turning
    return error + min(first, last, between), error + max(first, last, between)


@njit(cache=True, inline="always", error_model="numpy")
def _raise_excess(fraction: tuple, error: float, tone: float, limits: FloatArray) -> None:
    """Raise `limits`, on (slope, down | up), to cover one error at one code offset."""
    a, b, p, q = fraction
    # Any weight gives a true bound. The best cancels the slope, either at the one phase that holds this error, or
    # between the two extreme phases, which bits can mix. Where nothing holds it, the least or the greatest is best.
    holding, inverse = min(max(-a / b, -1.0), 1.0) if b else 0.0, 1 / (b * p - a * q or 1e-30)
    for row, share in enumerate(JOINT_SLOPES):
        slope, down, up = share * tone, math.inf, math.inf
        for weight in (slope * (p + q * holding) ** 2 * inverse, slope * (p**2 - q**2) * inverse, 0.0, 2.0):
            least, most = _extremes(fraction, error, slope, weight)
            down, up = min(down, -least), min(up, most)
            if down <= limits[row, 0] and up <= limits[row, 1]:
                break
        limits[row, 0], limits[row, 1] = max(limits[row, 0], down), max(limits[row, 1], up)


@remembered
@njit(cache=True, error_model="numpy")
def joint_excess(
    own: FloatArray,
    others: FloatArray,
    edges: FloatArray,
    corner_chips: float,
    ratio: float,
    tone: float,
    peaks: FloatArray,
    follows_prompt: bool,
) -> FloatArray:
    """Return how far the mean error can pass a slope times the tone's mean, on (shape, cell, slope, down | up).

    The cells of code offset lie between `edges`, and the discriminator has corners at multiples of `corner_chips`. The
    slopes are `JOINT_SLOPES` times `tone`, and `peaks` is the largest error on (shape, cell).

    The loop moves the error e in proportion to the discriminator's output D, so v(e) D has no mean for any weight v. A
    limit on e + v(e) D - slope c, for every e and every cosine c, therefore holds for the mean of e - slope c, whatever
    the tone and the bits do. D is harmonic in the interferer's complex amplitude, so a smaller one is covered too.
    """
    found = np.zeros((len(others), len(edges) - 1, len(JOINT_SLOPES), 2))
    for both in range(peaks.size):
        shape, cell = both // peaks.shape[1], both % peaks.shape[1]
        shapes, first, last = (own, others[shape], follows_prompt), edges[cell], edges[cell + 1]
        signed = math.copysign(tone, _at(others[shape], (first + last) / 2, 1))
        for step in range(_ERRORS):
            error = peaks[shape, cell] * (2 * step / (_ERRORS - 1) - 1)
            corner = error + corner_chips * np.rint(((first + last) / 2 - error) / corner_chips)
            for offset in (first, last, corner):
                if first <= offset <= last:
                    _raise_excess(_against_cosine(shapes, offset, error, ratio), error, signed, found[shape, cell])
    return found


@njit(cache=True, error_model="numpy")
def push(own: FloatArray, pushes: FloatArray, loop_times: float, limit: float) -> FloatArray:
    """Return, on (area | peak, push), the error from a steady push on the discriminator over that of a linear loop.

    The push lasts for `loop_times` time constants of the loop. Both figures are infinite once the error passes `limit`.
    """
    found, step = np.empty((2, len(pushes))), 0.05
    steps = math.ceil(loop_times / step)
    for column in range(len(pushes)):
        size, error, area, peak = pushes[column], 0.0, 0.0, 0.0
        for count in range(steps + 4000):
            error += step * (_at(own, -error, 1) + size * (count < steps))
            area, peak = area + error, max(peak, error)
            if error > limit or (count > steps and error < 1e-3 * size):
                break
        recovered = error < 0.01 * size
        found[0, column] = max(area / (size * steps), 1.0) if recovered else math.inf
        found[1, column] = max(peak / size, 1.0) if recovered else math.inf
    return found


@njit(cache=True)
def smooth_by_bin(inputs: FloatArray, kept: float) -> FloatArray:
    """Return the largest output in each bin of a filter that begins at rest, for inputs on (row, bin)."""
    found = np.empty(inputs.shape)
    for row in range(len(inputs)):
        after = 0.0
        for at in range(inputs.shape[1]):
            before, after = after, kept * after + (1 - kept) * inputs[row, at]
            found[row, at] = max(before, after)
    return found
