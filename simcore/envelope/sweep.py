"""The envelope's quick form: a pair's Doppler difference followed bin by bin, with every term in closed form.

Away from a line these terms are the envelope. Near one the sweep gives caps, and `words` may only lower them, so the
quick form can never lie under the full one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import LINE_HZ, FloatArray
from simcore.compiled import njit
from simcore.envelope.constants import (
    BIAS,
    BIN_S,
    BIT_S,
    CARRIER,
    CHIPS_PER_CYCLE,
    EVEN,
    GOLD_LEVELS,
    LARGEST_CORRELATION,
    LAST_LINE_KHZ,
    LINE_KHZ,
    LINEAR,
    LINEAR_CAP,
    LOST_M,
    NEAR,
    ODD,
    OFFSET_SIGMAS,
    OVERLAP,
    PAGE_LINE,
    PAGE_S,
    PATTERN_M,
    RATIO,
    RECTIFIED,
    SECOND,
    SECOND_CAP,
    SIDE_INPUT_M,
    SIDE_M,
    SPECTRUM_STEP_HZ,
    TONE_HZ,
    VARIANCE,
    WORD_S,
)
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, CODE_CHIPS, WAVELENGTH_M

_FAST = {"contract", "nsz", "arcp"}
_step: Any = njit(cache=True, fastmath=_FAST, error_model="numpy", counted=False, forceinline=True)
"""The steps allocate nothing, and counting references to the tables would cost more than their arithmetic."""
_GOLD_PEAK = -GOLD_LEVELS[0]
_CLOCK_S = 5e-4
"""Setting a code offset moves a satellite's clock, and so its bit edges, by up to this."""
_WORD_HZ = 1 / WORD_S
_VANISHING_PROMPT = 0.8
"""An interferer that can take this part of the prompt away can break the carrier's lock."""


class Tables(NamedTuple):
    """A receiver, one victim and one interferer, as the sweep takes them. `Receiver` describes the tables."""

    tau_s: float
    loop_s: float
    rate_hz: float
    integration_s: float
    follows_prompt: bool
    recovers: bool
    """Whether the loop returns from far off the peak, where a double-delta discriminator is zero."""
    folding: float
    """Multiplies the variance of random bits: for the loop's readings, and for a tone that keeps one phase."""
    own_slope: float
    ratios: FloatArray
    coefficients_m: FloatArray
    safe_ratio: float
    with_edge: float
    """How much steeper a bit edge can make the slope that tracking must withstand."""
    push_sizes: FloatArray
    push_gains: FloatArray
    spectra: FloatArray
    slope_sizes: FloatArray
    matching: float
    """One if bits that overlap can match, and otherwise zero. Shared SBAS symbols have their largest mean share."""
    runs: float
    """One if bits can add up beyond their overlap too."""
    random: float
    """One unless there are no bit edges."""
    symbol_s: float
    duties: tuple[float, float]
    """The largest smoothed share of a frame that its pages take, and that all its matching blocks do."""


@_step
def interpolate(nodes: FloatArray, place: float) -> tuple[float, float]:
    """Return the cubic through the four nearest nodes, and its slope."""
    at = min(max(int(place), 1), len(nodes) - 3)
    p, q, r, s, x = nodes[at - 1], nodes[at], nodes[at + 1], nodes[at + 2], place - at
    first, second, third = r - p / 3 - q / 2 - s / 6, (p + r) / 2 - q, (s - p) / 6 + (q - r) / 2
    return q + x * (first + x * (second + x * third)), first + x * (2 * second + 3 * x * third)


@njit(cache=True, fastmath=_FAST)
def interpolate_rows(nodes: FloatArray, places: FloatArray) -> FloatArray:
    """Return each row's cubics at these places among its nodes."""
    found = np.empty((len(nodes), len(places)))
    for row in range(len(nodes)):
        own = nodes[row]
        for at in range(len(places)):
            found[row, at] = interpolate(own, places[at])[0]
    return found


@njit(cache=True)
def tone_cycles(doppler_hz: FloatArray, place: float, step: float, bits: int, line_hz: float) -> FloatArray:
    """Return the tone's phase at each bit, where the first lies at `place` among the nodes and each moves by `step`."""
    cycles, phase = np.empty(bits), 0.0
    for bit in range(bits):
        turn = (interpolate(doppler_hz, place + (bit + 0.5) * step)[0] - line_hz) * BIT_S
        cycles[bit], phase = phase + turn / 2, phase + turn
    return cycles


@_step
def _loop_gain(tables: Tables, tone_hz: float) -> float:
    """Return what is left of a tone that the monitors' rate folds down. With no loop they average, and fold nothing."""
    return 1 / math.sqrt(1 + (math.tau * tone_hz * tables.loop_s) ** 2) if tables.loop_s else 0.0


@_step
def _piece(tone_hz: float) -> float:
    """Return the most, in seconds, that a tone adds up to over any number of code periods."""
    angle = math.pi * tone_hz / LINE_HZ
    return 1 / (LINE_HZ * (angle - angle**3 / 6) + 1e-9)


@_step
def _between_lines(tone_hz: float) -> float:
    """Return how far the cross-correlation can grow off the 0 kHz line, beyond a Gold code's three values."""
    return 1 + (LARGEST_CORRELATION / _GOLD_PEAK - 1) * min(tone_hz / 250, 1.0)


@_step
def _bit_density(tables: Tables, tone_hz: float, split: float) -> float:
    """Return the density per hertz of the product of random bits, whose edges cut each bit in two pieces."""
    most_s, symbol_s = _piece(tone_hz), tables.symbol_s
    # A short symbol's edges cut many code periods, whose parts correlate more than whole periods do.
    cut = 1.0 if symbol_s == BIT_S else 2.0
    return (
        tables.random * cut * (min(split * symbol_s, most_s) ** 2 + min((1 - split) * symbol_s, most_s) ** 2) / symbol_s
    )


@_step
def _covered(distance_hz: float, swept_hz: float, half_width_hz: float) -> float:
    """Return the part of a bin that a tone spends within `half_width_hz` of a frequency this far from its middle."""
    inside_hz = min(distance_hz + swept_hz / 2, half_width_hz) - max(distance_hz - swept_hz / 2, -half_width_hz)
    return max(inside_hz, 0.0) / swept_hz


@_step
def _side_line(tables: Tables, now: _Bin) -> tuple[float, float]:
    """Return the share of a tone that matching bits' edges chop down to near 0 Hz, and a cap on what adds up."""
    tone_hz, swept_hz, split, drift_hz = now.tone_hz, now.swept_hz, now.split, now.drift_hz
    number = np.rint(tone_hz * BIT_S)
    distance_hz = abs(tone_hz - number / BIT_S)
    if number == 0 or not now.adding * tables.random or distance_hz - swept_hz / 2 >= drift_hz + 0.8 * _WORD_HZ:
        return 0.0, 0.0
    size = min(min(split, 1 - split) + _CLOCK_S / BIT_S, _piece(number / BIT_S) / BIT_S)
    # Two steps cover the spectrum of a word.
    inner = _covered(distance_hz, swept_hz, drift_hz + 0.4 * _WORD_HZ)
    outer = _covered(distance_hz, swept_hz, drift_hz + 0.8 * _WORD_HZ)
    harmonic = abs(math.sin(math.pi * number * split)) * _piece(number / BIT_S) / BIT_S + _CLOCK_S / BIT_S
    return min(size, harmonic), size * (inner + outer) / 2 / math.sqrt(max(1.0, WORD_S * drift_hz))


@_step
def _page_pattern(tables: Tables, now: _Bin, density: float) -> float:
    """Return the smoothed share of a tone that pages of repeated fields, or the parity of a run, bring down to 0 Hz.

    Such pages have a spectral line, which may lie anywhere. They add up for as long as the tone stays on it: within its
    Fresnel zone, or within a page's bandwidth. The chips that pass during a page add in power only, as do the two
    pieces of a bit, which `density` holds.
    """
    rate_hz_s = now.swept_hz / BIN_S
    stays_s = max(1 / math.sqrt(rate_hz_s), 1 / (PAGE_S * rate_hz_s))
    smoothed = min(stays_s / tables.tau_s, tables.duties[0])
    return PAGE_LINE * smoothed * math.sqrt(density / BIT_S / max(1.0, PAGE_S * now.drift_hz))


@_step
def _aliased_harmonics(tables: Tables, tone_hz: float, swept_hz: float, pull: float, raw: float) -> float:
    """Return the share of the second and higher harmonics that the rate of the measurements folds down to 0 Hz."""
    total, size = 0.0, raw
    for harmonic in range(2, 5):
        turns = harmonic * tone_hz * tables.integration_s
        distance_hz, sweep_hz = abs(turns - max(np.rint(turns), 1.0)) / tables.integration_s, harmonic * swept_hz
        # A sweep adds up over its Fresnel zone, and a steady tone within the filter's bandwidth.
        zone_hz = 0.7 * math.sqrt(sweep_hz / BIN_S) + 0.3 / tables.tau_s
        skirt = _loop_gain(tables, max(distance_hz, tables.rate_hz)) * min(1.0, 1 / (PAGE_S * zone_hz))
        skirt += 0.2 / (tables.tau_s * max(distance_hz, zone_hz, sweep_hz))
        total += size * min(1.0, _covered(distance_hz, sweep_hz, zone_hz) + skirt)
        size *= pull * math.sqrt(raw)
    return total


@_step
def _rectified_shares(tables: Tables, tone_hz: float, raw: float) -> tuple[float, float]:
    """Return how much of a tone's power passes the loop to be rectified: with matching bits, and with any."""
    if not tables.loop_s:
        return 0.0, raw
    corner_hz = 1 / (math.tau * tables.loop_s)
    spread_hz = corner_hz + _WORD_HZ / 3 * tables.random  # inverted words widen the tone
    matched = max(corner_hz**2 / (corner_hz**2 + tone_hz**2), corner_hz * spread_hz / (spread_hz**2 + tone_hz**2))
    return matched * (tables.matching + tables.runs > 0), min(1.0, BIT_S / (2 * tables.loop_s)) * raw * tables.random


@_step
def _look_up(x: float, grid: FloatArray, values: FloatArray) -> float:
    above = 1
    while above < len(grid) - 1 and grid[above] < x:
        above += 1
    weight = min(max((x - grid[above - 1]) / (grid[above] - grid[above - 1]), 0.0), 1.0)
    return values[above - 1] + weight * (values[above] - values[above - 1])


@_step
def _strengths(tables: Tables, ratio: float, line: int) -> tuple[float, float, float, bool]:
    """Return in metres the tone, its even harmonics and its mean at the worst code offset, and whether lock may go."""
    linear = ratio / tables.own_slope
    if line == 0:
        # A wide autocorrelation peak acts as a stronger interferer would.
        felt = max(linear, ratio)
        odd_m = _look_up(felt, tables.ratios, tables.coefficients_m[:, ODD]) * linear
        even_m = _look_up(felt, tables.ratios, tables.coefficients_m[:, EVEN]) * linear * felt
        bias_m = _look_up(felt, tables.ratios, tables.coefficients_m[:, BIAS]) * linear * felt
        return odd_m, even_m, bias_m, felt * tables.with_edge > tables.safe_ratio
    largest, lasting = tables.slope_sizes[line, 0], tables.slope_sizes[line, 1]
    lost = not _look_up(linear * largest * tables.with_edge, tables.push_sizes, tables.push_gains[line, 0]) < 1e30
    tone_m, pull = CHIP_LENGTH_M * linear * lasting, ratio / math.sqrt(CODE_CHIPS)
    return tone_m / max(1 - pull**2, 0.1), tone_m * pull, tone_m * pull / 2, lost


class _Bin(NamedTuple):
    """A pair's signals during one bin."""

    line: int
    """The size of the nearest line, in kHz."""
    tone_hz: float
    """The distance from that line at the bin's middle."""
    nearest_hz: float
    swept_hz: float
    drift_hz: float
    """The chips that pass in a second, which spread the line over about as many hertz."""
    near: bool
    ratio: float
    split: float
    """The part of the victim's symbol that lies before the interferer's edge."""
    adding: float
    """The largest mean product of the bits."""
    raw: float
    """The share of a tone's power that one integration passes."""
    pull: float
    """The largest part of the prompt that the interferer can add."""


@_step
def _standing_inputs(tables: Tables, now: _Bin, tone_m: float, even_m: float) -> tuple[float, float, float, float]:
    """Return, for the 0 kHz line, the filter's inputs to the linear term and its cap, and to the second and its cap."""
    if now.near:
        lobe = min(1.0, 1 / (math.pi * WORD_S * now.nearest_hz + 1e-9) + 2 * _loop_gain(tables, now.nearest_hz))
        return 0.0, tone_m * lobe * now.adding, 0.0, even_m * lobe
    # A sweeping tone that the readings fold down adds up over its Fresnel zone, of the page in which the bits match.
    leak = _loop_gain(tables, now.nearest_hz) * min(1.0, 1.4 / (PAGE_S * math.sqrt(now.swept_hz / BIN_S)))
    leak += 1 / (math.tau * max(now.nearest_hz, 1.0) * tables.tau_s)
    harmonics = leak / 2 * now.raw + _aliased_harmonics(tables, now.tone_hz, now.swept_hz, now.pull, now.raw)
    return tone_m * now.adding * leak * math.sqrt(now.raw), 0.0, even_m * harmonics, 0.0


@_step
def _drifting_densities(tables: Tables, now: _Bin, even_m: float) -> tuple[float, float]:
    """Return, for the other lines, the densities that the passing chips add to the scatter, and to the linear cap."""
    spectra, density = tables.spectra, 0.0
    lowest, highest = int(now.nearest_hz / SPECTRUM_STEP_HZ), int((now.tone_hz + now.swept_hz / 2) / SPECTRUM_STEP_HZ)
    if highest < spectra.shape[1] - 1:
        for at in range(lowest, highest + 2):
            density += spectra[now.line, np.uint64(at)]
        density *= (CHIP_LENGTH_M * now.ratio / tables.own_slope) ** 2 / (highest + 2 - lowest)
    # The pull on the carrier multiplies the slope by the cross-correlation, and no bits cancel that.
    scatter = density * now.ratio**2 / CODE_CHIPS * tables.follows_prompt
    aliased_hz = abs(now.tone_hz - max(np.rint(2 * now.tone_hz * tables.integration_s), 1) / (2 * tables.integration_s))
    scatter += (even_m * now.raw) ** 2 / (2 * now.drift_hz) * _covered(aliased_hz, now.swept_hz, now.drift_hz)
    linear = density * now.adding**2
    return (scatter, linear) if now.near else (scatter + linear, 0.0)


@_step
def _loses_lock(tables: Tables, now: _Bin, too_strong: bool) -> bool:
    """Return whether the interferer outweighs the victim's slope for long enough, or can cancel its prompt."""
    holds_from_hz = now.drift_hz + 2.5 + 0.5 / tables.loop_s if tables.loop_s else 2 / tables.integration_s
    return (too_strong and now.nearest_hz < holds_from_hz) or now.pull * math.sqrt(now.raw) > _VANISHING_PROMPT


@_step
def _describe_bin(tables: Tables, tone_hz: float, line: int, swept_hz: float, ratio: float, delay_s: float) -> tuple:
    """Return a `_Bin`, and the overlap of the bits."""
    nearest_hz, drift_hz = max(tone_hz - swept_hz / 2, 0.0), line * LINE_HZ * CHIPS_PER_CYCLE
    apart = abs(delay_s) / tables.symbol_s
    overlap = tables.matching * min(max(1 - apart + _CLOCK_S / BIT_S, 0.0), 1.0) if tables.random else 1.0
    if tables.symbol_s != BIT_S:  # `matching` is the most at any delay, since runs add up without an overlap
        overlap = tables.matching
    near = nearest_hz < (2.5 + 1.5 * drift_hz if line else 5.0) and ratio > 0
    raw = min(1.0, 2 * (_piece(nearest_hz) / tables.integration_s) ** 2)
    pull = ratio * (LARGEST_CORRELATION if line else _GOLD_PEAK * _between_lines(tone_hz))
    split, adding = apart - np.floor(apart), max(overlap, tables.runs)
    return _Bin(line, tone_hz, nearest_hz, swept_hz, drift_hz, near, ratio, split, adding, raw, pull), overlap


@njit(cache=True)
def sweep(
    tables: Tables,
    doppler_hz: FloatArray,
    ratios: FloatArray,
    delay_s: FloatArray,
    first: float,
    step: float,
    bins: int,
) -> tuple[FloatArray, FloatArray]:
    """Return the terms of the envelope in metres, and the notes, each on (row, bin).

    The three arrays hold the interferer's Doppler, amplitude and delay against the victim's at nodes in time. The first
    bin begins at `first` among the nodes, and each lasts `step` of them.
    """
    terms, notes = np.empty((CARRIER + 1, bins)), np.empty((SIDE_INPUT_M + 1, bins))
    fill_sweep(tables, doppler_hz, ratios, delay_s, first, step, terms, notes)
    return terms, notes


@njit(cache=True, fastmath=_FAST, error_model="numpy", counted=False)
def fill_sweep(
    tables: Tables,
    doppler_hz: FloatArray,
    ratios: FloatArray,
    delay_s: FloatArray,
    first: float,
    step: float,
    terms: FloatArray,
    notes: FloatArray,
) -> None:
    """Write what `sweep` returns into `terms` and `notes`."""
    kept = math.exp(-BIN_S / tables.tau_s)
    taken, taken_density = 1 - kept, (1 - kept**2) / (4 * tables.tau_s)
    linear = cap = cap_variance = variance = second = second_cap = matched_bias = bias = lost_m = pattern_m = 0.0
    before = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    known, strengths = (-1.0, -1), (0.0, 0.0, 0.0, False)
    for at in range(terms.shape[1]):
        place = first + (at + 0.5) * step
        node, (difference_hz, slope) = min(int(place), len(ratios) - 2), interpolate(doppler_hz, place)
        line, ratio = np.rint(difference_hz / LINE_HZ), max(ratios[node], ratios[node + 1])
        tone_hz, size = abs(difference_hz - line * LINE_HZ), min(int(abs(line)), LAST_LINE_KHZ)
        now, overlap = _describe_bin(tables, tone_hz, size, abs(slope) * step + 1e-3, ratio, delay_s[node])
        if ratio != known[0] or size != known[1]:
            known, strengths = (ratio, size), _strengths(tables, ratio, size)
        tone_m, even_m, bias_m, too_strong = strengths
        tone_m *= 1.0 if line else _between_lines(tone_hz)

        off_hz = max(now.nearest_hz - now.drift_hz, 0.0)
        scatter, cap_density = _drifting_densities(tables, now, even_m) if line else (0.0, 0.0)
        density = _bit_density(tables, off_hz, now.split)
        scatter += tone_m**2 * density * tables.folding
        inputs = (0.0, 0.0, 0.0, 0.0) if line else _standing_inputs(tables, now, tone_m, even_m)
        matched, unmatched = _rectified_shares(tables, off_hz, now.raw)
        duty = tables.duties[0] + overlap**2 * (tables.duties[1] - tables.duties[0])
        lost, (side, side_input) = _loses_lock(tables, now, too_strong), _side_line(tables, now)
        notes[SIDE_M, at], notes[SIDE_INPUT_M, at] = (0.0, 0.0) if line else (tone_m * side, tone_m * side_input)

        linear = kept * linear + taken * (inputs[0] + tone_m * side_input)
        cap, cap_variance = kept * cap + taken * inputs[1], kept**2 * cap_variance + taken_density * cap_density
        variance = kept**2 * variance + taken_density * scatter
        second, second_cap = kept * second + taken * inputs[2], kept * second_cap + taken * inputs[3]
        # Bits may match throughout a short event, but through a long one only for their share of each frame.
        most_m = max(duty * bias_m * matched, kept * matched_bias + taken * duty * bias_m * matched)
        matched_bias = min(kept * matched_bias + taken * bias_m * matched, most_m)
        bias = kept * bias + taken * bias_m * unmatched
        after = linear, cap + OFFSET_SIGMAS * math.sqrt(cap_variance), variance, second, second_cap, matched_bias + bias
        terms[LINEAR, at], terms[LINEAR_CAP, at] = max(before[0], after[0]), max(before[1], after[1])
        terms[VARIANCE, at], terms[SECOND, at] = max(before[2], after[2]), max(before[3], after[3])
        terms[SECOND_CAP, at], terms[RECTIFIED, at] = max(before[4], after[4]), max(before[5], after[5])
        before = after
        # A page has a pattern or else matches, so the larger of the two counts.
        pattern_m = max(pattern_m, tone_m * _page_pattern(tables, now, density))
        terms[LINEAR_CAP, at] = max(terms[LINEAR_CAP, at], pattern_m - terms[LINEAR, at])
        notes[PATTERN_M, at], pattern_m = pattern_m, kept * pattern_m
        # Smoothing passes the carrier's own error less its mean, which only a slow tone has.
        terms[CARRIER, at] = WAVELENGTH_M / math.tau * (1 + now.near) * min(1.2 * now.pull * math.sqrt(now.raw), 1.6)
        lost_m = CHIP_LENGTH_M if lost else lost_m * (kept if tables.recovers else 1.0)
        notes[TONE_HZ, at], notes[LINE_KHZ, at], notes[RATIO, at] = tone_hz, line, ratio
        notes[OVERLAP, at], notes[NEAR, at], notes[LOST_M, at] = overlap, now.near, lost_m


@njit(cache=True)
def offsets_chips(delay_s: FloatArray, first: float, step: float, bins: int) -> FloatArray:
    """Return the interferer's delay behind the victim at the start of each bin, unwrapped."""
    found = np.empty(bins)
    for at in range(bins):
        found[at] = CHIP_RATE_HZ * interpolate(delay_s, first + at * step)[0]
    return found


@njit(cache=True)
def standing_strengths_m(tables: Tables, ratios: FloatArray) -> FloatArray:
    """Return the tone and its even harmonics on the 0 kHz line at the worst code offset, on (odd | even, ratio)."""
    found = np.empty((2, len(ratios)))
    for at in range(len(ratios)):
        found[0, at], found[1, at], _, _ = _strengths(tables, ratios[at], np.int64(0))
    return found
