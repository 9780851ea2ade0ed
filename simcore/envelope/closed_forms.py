"""The closed forms of the envelope's terms for one bin, which the sweep feeds to the smoothing filter."""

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
    CHIPS_PER_CYCLE,
    EVEN,
    GOLD_LEVELS,
    LARGEST_CORRELATION,
    ODD,
    PAGE_LINE,
    PAGE_S,
    SPECTRUM_STEP_HZ,
    WORD_S,
)
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS

FAST = {"contract", "nsz", "arcp"}
kernel_step: Any = njit(cache=True, fastmath=FAST, error_model="numpy", counted=False, forceinline=True)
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


@kernel_step
def _loop_gain(tables: Tables, tone_hz: float) -> float:
    """Return what is left of a tone that the monitors' rate folds down. With no loop they average, and fold nothing."""
    return 1 / math.sqrt(1 + (math.tau * tone_hz * tables.loop_s) ** 2) if tables.loop_s else 0.0


@kernel_step
def _piece(tone_hz: float) -> float:
    """Return the most, in seconds, that a tone adds up to over any number of code periods."""
    angle = math.pi * tone_hz / LINE_HZ
    return 1 / (LINE_HZ * (angle - angle**3 / 6) + 1e-9)


@kernel_step
def between_lines(tone_hz: float) -> float:
    """Return how far the cross-correlation can grow off the 0 kHz line, beyond a Gold code's three values."""
    return 1 + (LARGEST_CORRELATION / _GOLD_PEAK - 1) * min(tone_hz / 250, 1.0)


@kernel_step
def bit_density(tables: Tables, tone_hz: float, split: float) -> float:
    """Return the density per hertz of the product of random bits, whose edges cut each bit in two pieces."""
    most_s, symbol_s = _piece(tone_hz), tables.symbol_s
    # A short symbol's edges cut many code periods, whose parts correlate more than whole periods do.
    cut = 1.0 if symbol_s == BIT_S else 2.0
    return (
        tables.random * cut * (min(split * symbol_s, most_s) ** 2 + min((1 - split) * symbol_s, most_s) ** 2) / symbol_s
    )


@kernel_step
def _covered(distance_hz: float, swept_hz: float, half_width_hz: float) -> float:
    """Return the part of a bin that a tone spends within `half_width_hz` of a frequency this far from its middle."""
    inside_hz = min(distance_hz + swept_hz / 2, half_width_hz) - max(distance_hz - swept_hz / 2, -half_width_hz)
    return max(inside_hz, 0.0) / swept_hz


@kernel_step
def is_on_side_line(tables: Tables, now: Bin) -> bool:
    number = np.rint(now.tone_hz * BIT_S)
    reaches = abs(now.tone_hz - number / BIT_S) - now.swept_hz / 2 < now.drift_hz + 0.8 * _WORD_HZ
    return reaches & (number != 0) & (now.adding * tables.random != 0)


@kernel_step
def side_line(tables: Tables, now: Bin) -> tuple[float, float]:
    """Return the share of a tone that matching bits' edges chop down to near 0 Hz, and a cap on what adds up."""
    tone_hz, swept_hz, split, drift_hz = now.tone_hz, now.swept_hz, now.split, now.drift_hz
    number = np.rint(tone_hz * BIT_S)
    distance_hz = abs(tone_hz - number / BIT_S)
    if not is_on_side_line(tables, now):
        return 0.0, 0.0
    size = min(min(split, 1 - split) + _CLOCK_S / BIT_S, _piece(number / BIT_S) / BIT_S)
    # Two steps cover the spectrum of a word.
    inner = _covered(distance_hz, swept_hz, drift_hz + 0.4 * _WORD_HZ)
    outer = _covered(distance_hz, swept_hz, drift_hz + 0.8 * _WORD_HZ)
    harmonic = abs(math.sin(math.pi * number * split)) * _piece(number / BIT_S) / BIT_S + _CLOCK_S / BIT_S
    return min(size, harmonic), size * (inner + outer) / 2 / math.sqrt(max(1.0, WORD_S * drift_hz))


@kernel_step
def page_pattern(tables: Tables, now: Bin, density: float) -> float:
    """Return the smoothed share of a tone that pages of repeated fields, or the parity of a run, bring down to 0 Hz.

    Such pages have a spectral line, which may lie anywhere. They add up for as long as the tone stays on it: within its
    Fresnel zone, or within a page's bandwidth. The chips that pass during a page add in power only, as do the two
    pieces of a bit, which `density` holds.
    """
    rate_hz_s = now.swept_hz / BIN_S
    stays_s = max(1 / math.sqrt(rate_hz_s), 1 / (PAGE_S * rate_hz_s))
    smoothed = min(stays_s / tables.tau_s, tables.duties[0])
    return PAGE_LINE * smoothed * math.sqrt(density / BIT_S / max(1.0, PAGE_S * now.drift_hz))


@kernel_step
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


@kernel_step
def rectified_shares(tables: Tables, tone_hz: float, raw: float) -> tuple[float, float]:
    """Return how much of a tone's power passes the loop to be rectified: with matching bits, and with any."""
    if not tables.loop_s:
        return 0.0, raw
    corner_hz = 1 / (math.tau * tables.loop_s)
    spread_hz = corner_hz + _WORD_HZ / 3 * tables.random  # inverted words widen the tone
    matched = max(corner_hz**2 / (corner_hz**2 + tone_hz**2), corner_hz * spread_hz / (spread_hz**2 + tone_hz**2))
    return matched * (tables.matching + tables.runs > 0), min(1.0, BIT_S / (2 * tables.loop_s)) * raw * tables.random


@kernel_step
def _look_up(x: float, grid: FloatArray, values: FloatArray) -> float:
    above = 1
    while above < len(grid) - 1 and grid[above] < x:
        above += 1
    weight = min(max((x - grid[above - 1]) / (grid[above] - grid[above - 1]), 0.0), 1.0)
    return values[above - 1] + weight * (values[above] - values[above - 1])


@kernel_step
def strengths(tables: Tables, ratio: float, line: int) -> tuple[float, float, float, bool]:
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


class Bin(NamedTuple):
    """A pair's signals during one bin."""

    line: float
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


@kernel_step
def standing_inputs(tables: Tables, now: Bin, tone_m: float, even_m: float) -> tuple[float, float, float, float]:
    """Return, for the 0 kHz line, the filter's inputs to the linear term and its cap, and to the second and its cap."""
    if now.near:
        lobe = min(1.0, 1 / (math.pi * WORD_S * now.nearest_hz + 1e-9) + 2 * _loop_gain(tables, now.nearest_hz))
        return 0.0, tone_m * lobe * now.adding, 0.0, even_m * lobe
    # A sweeping tone that the readings fold down adds up over its Fresnel zone, of the page in which the bits match.
    leak = _loop_gain(tables, now.nearest_hz) * min(1.0, 1.4 / (PAGE_S * math.sqrt(now.swept_hz / BIN_S)))
    leak += 1 / (math.tau * max(now.nearest_hz, 1.0) * tables.tau_s)
    harmonics = leak / 2 * now.raw + _aliased_harmonics(tables, now.tone_hz, now.swept_hz, now.pull, now.raw)
    return tone_m * now.adding * leak * math.sqrt(now.raw), 0.0, even_m * harmonics, 0.0


@kernel_step
def drifting_densities(tables: Tables, now: Bin) -> tuple[float, float]:
    """Return, for the other lines, the densities that the passing chips add to the scatter, and to the linear cap."""
    spectra, density = tables.spectra, 0.0
    lowest, highest = int(now.nearest_hz / SPECTRUM_STEP_HZ), int((now.tone_hz + now.swept_hz / 2) / SPECTRUM_STEP_HZ)
    if highest < spectra.shape[1] - 1:
        for at in range(lowest, highest + 2):
            density += spectra[int(now.line), np.uint64(at)]
        density *= (CHIP_LENGTH_M * now.ratio / tables.own_slope) ** 2 / (highest + 2 - lowest)
    # The pull on the carrier multiplies the slope by the cross-correlation, and no bits cancel that.
    scatter = density * now.ratio**2 / CODE_CHIPS * tables.follows_prompt
    linear = density * now.adding**2
    return (scatter, linear) if now.near else (scatter + linear, 0.0)


@kernel_step
def aliased_density(tables: Tables, now: Bin, even_m: float) -> float:
    """Return, for the other lines, the density of the second harmonic that the measurements' rate folds down."""
    aliased_hz = abs(now.tone_hz - max(np.rint(2 * now.tone_hz * tables.integration_s), 1) / (2 * tables.integration_s))
    return (even_m * now.raw) ** 2 / (2 * now.drift_hz) * _covered(aliased_hz, now.swept_hz, now.drift_hz)


@kernel_step
def loses_lock(tables: Tables, now: Bin, too_strong: bool) -> bool:
    """Return whether the interferer outweighs the victim's slope for long enough, or can cancel its prompt."""
    holds_from_hz = now.drift_hz + 2.5 + 0.5 / tables.loop_s if tables.loop_s else 2 / tables.integration_s
    return (too_strong & (now.nearest_hz < holds_from_hz)) | (now.pull * math.sqrt(now.raw) > _VANISHING_PROMPT)


@kernel_step
def describe_bin(tables: Tables, tone_hz: float, line: float, swept_hz: float, ratio: float, delay_s: float) -> tuple:
    """Return a `Bin`, and the overlap of the bits."""
    nearest_hz, drift_hz = max(tone_hz - swept_hz / 2, 0.0), line * LINE_HZ * CHIPS_PER_CYCLE
    apart = abs(delay_s) / tables.symbol_s
    overlap = tables.matching * min(max(1 - apart + _CLOCK_S / BIT_S, 0.0), 1.0) if tables.random else 1.0
    if tables.symbol_s != BIT_S:  # `matching` is the most at any delay, since runs add up without an overlap
        overlap = tables.matching
    near = nearest_hz < (2.5 + 1.5 * drift_hz if line else 5.0) and ratio > 0
    raw = min(1.0, 2 * (_piece(nearest_hz) / tables.integration_s) ** 2)
    pull = ratio * (LARGEST_CORRELATION if line else _GOLD_PEAK * between_lines(tone_hz))
    split, adding = apart - np.floor(apart), max(overlap, tables.runs)
    return Bin(line, tone_hz, nearest_hz, swept_hz, drift_hz, near, ratio, split, adding, raw, pull), overlap


@njit(cache=True)
def standing_strengths_m(tables: Tables, ratios: FloatArray) -> FloatArray:
    """Return the tone and its even harmonics on the 0 kHz line at the worst code offset, on (odd | even, ratio)."""
    found = np.empty((2, len(ratios)))
    for at in range(len(ratios)):
        found[0, at], found[1, at], _, _ = strengths(tables, ratios[at], np.int64(0))
    return found
