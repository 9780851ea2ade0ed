"""The envelope's quick form: a pair's Doppler difference followed bin by bin, with every term in closed form.

Away from a line these terms are the envelope. Near one the sweep gives caps, and `words` may only lower them, so the
quick form can never lie under the full one.

The bins are taken a batch at a time, through four short loops. The second, which has most of the arithmetic, is
vectorised because it has no branch and the rows of a batch lie at fixed distances.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from orbits.constants import LINE_HZ, FloatArray
from simcore.compiled import njit
from simcore.envelope import closed_forms as forms
from simcore.envelope import constants as c
from simcore.envelope.closed_forms import FAST, Tables, kernel_step
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, WAVELENGTH_M

_BATCH, _ROWS = 64, 26
_LINE, _TONE_HZ, _SWEPT_HZ, _RATIO, _DELAY_S, _TONE_M, _EVEN_M, _BIAS_M, _TOO_STRONG = range(0, 9 * _BATCH, _BATCH)
"""Where each row of a batch begins: first a bin's signals, and then what follows from them."""
_OVERLAP, _NEAR, _LOST, _DUTY, _PATTERN_M, _CARRIER_M, _IS_SPECIAL, _SIDE_M, _SIDE_INPUT_M = range(
    9 * _BATCH, 18 * _BATCH, _BATCH
)
_LINEAR, _CAP, _CAP_DENSITY, _SCATTER, _SECOND, _SECOND_CAP, _MATCHED, _UNMATCHED = range(
    18 * _BATCH, _ROWS * _BATCH, _BATCH
)
"""The inputs of the filters."""
_loop: Any = njit(cache=True, fastmath=FAST, error_model="numpy", counted=False)


@kernel_step
def interpolate(nodes: FloatArray, place: float) -> tuple[float, float]:
    """Return the cubic through the four nearest nodes, and its slope."""
    at = min(max(int(place), 1), len(nodes) - 3)
    p, q, r, s, x = nodes[at - 1], nodes[at], nodes[at + 1], nodes[at + 2], place - at
    first, second, third = r - p / 3 - q / 2 - s / 6, (p + r) / 2 - q, (s - p) / 6 + (q - r) / 2
    return q + x * (first + x * (second + x * third)), first + x * (2 * second + 3 * x * third)


@njit(cache=True, fastmath=FAST)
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
        turn = (interpolate(doppler_hz, place + (bit + 0.5) * step)[0] - line_hz) * c.BIT_S
        cycles[bit], phase = phase + turn / 2, phase + turn
    return cycles


@_loop
def _place_bins(
    tables: Tables, nodes: tuple, first: float, step: float, begin: int, count: int, batch: FloatArray
) -> None:
    """Fill the rows of the signals, for so many bins from `begin`."""
    doppler_hz, ratios, delay_s = nodes
    known_ratio, known_line, strengths = -1.0, -1, (0.0, 0.0, 0.0, False)
    for at in range(count):
        place = first + (begin + at + 0.5) * step
        node, (difference_hz, slope) = min(int(place), len(ratios) - 2), interpolate(doppler_hz, place)
        line, ratio = np.rint(difference_hz / LINE_HZ), max(ratios[node], ratios[node + 1])
        tone_hz, size = abs(difference_hz - line * LINE_HZ), min(int(abs(line)), c.LAST_LINE_KHZ)
        if ratio != known_ratio or size != known_line:
            known_ratio, known_line, strengths = ratio, size, forms.strengths(tables, ratio, size)
        batch[_LINE + at], batch[_TONE_HZ + at], batch[_SWEPT_HZ + at] = line, tone_hz, abs(slope) * step + 1e-3
        batch[_RATIO + at], batch[_DELAY_S + at] = ratio, delay_s[node]
        batch[_TONE_M + at] = strengths[0] * (1.0 if line else forms.between_lines(tone_hz))
        batch[_EVEN_M + at], batch[_BIAS_M + at], batch[_TOO_STRONG + at] = strengths[1], strengths[2], strengths[3]


@kernel_step
def _describe(tables: Tables, batch: FloatArray, at: int) -> tuple:
    line, signals = min(abs(batch[_LINE + at]), float(c.LAST_LINE_KHZ)), (batch[_SWEPT_HZ + at], batch[_RATIO + at])
    return forms.describe_bin(tables, batch[_TONE_HZ + at], line, signals[0], signals[1], batch[_DELAY_S + at])


@_loop
def _fill_inputs(tables: Tables, count: int, batch: FloatArray) -> None:
    """Fill the other rows with what any bin has, and mark the bins that have more."""
    spectrum_hz = tables.spectra.shape[1] * c.SPECTRUM_STEP_HZ
    for at in range(count):
        (now, overlap), tone_m, bias_m = _describe(tables, batch, at), batch[_TONE_M + at], batch[_BIAS_M + at]
        off_hz = max(now.nearest_hz - now.drift_hz, 0.0)
        density, aliased = (
            forms.bit_density(tables, off_hz, now.split),
            forms.aliased_density(tables, now, batch[_EVEN_M + at]),
        )
        batch[_SCATTER + at] = tone_m**2 * density * tables.folding + (aliased if now.line else 0.0)
        matched, unmatched = forms.rectified_shares(tables, off_hz, now.raw)
        batch[_MATCHED + at], batch[_UNMATCHED + at] = bias_m * matched, bias_m * unmatched
        batch[_DUTY + at] = tables.duties[0] + overlap**2 * (tables.duties[1] - tables.duties[0])
        batch[_PATTERN_M + at] = tone_m * forms.page_pattern(tables, now, density)
        # Smoothing passes the carrier's own error less its mean, which only a slow tone has.
        batch[_CARRIER_M + at] = (
            WAVELENGTH_M / math.tau * (2.0 if now.near else 1.0) * min(1.2 * now.pull * math.sqrt(now.raw), 1.6)
        )
        batch[_OVERLAP + at], batch[_NEAR + at] = overlap, now.near
        batch[_LOST + at] = forms.loses_lock(tables, now, batch[_TOO_STRONG + at] != 0)
        batch[_IS_SPECIAL + at] = (now.line == 0) | (now.tone_hz < spectrum_hz) | forms.is_on_side_line(tables, now)
        batch[_LINEAR + at] = batch[_CAP + at] = batch[_CAP_DENSITY + at] = batch[_SECOND + at] = 0.0
        batch[_SECOND_CAP + at] = batch[_SIDE_M + at] = batch[_SIDE_INPUT_M + at] = 0.0


@_loop
def _add_special_inputs(tables: Tables, count: int, batch: FloatArray) -> None:
    """Add what a bin has around the 0 kHz line, within the spectrum of a drifting code, or on a side line."""
    for at in range(count):
        if not batch[_IS_SPECIAL + at]:
            continue
        now, tone_m = _describe(tables, batch, at)[0], batch[_TONE_M + at]
        side, side_input = forms.side_line(tables, now)
        batch[_LINEAR + at] = tone_m * side_input
        if now.line:
            scatter, batch[_CAP_DENSITY + at] = forms.drifting_densities(tables, now)
            batch[_SCATTER + at] += scatter
        else:
            linear, batch[_CAP + at], batch[_SECOND + at], batch[_SECOND_CAP + at] = forms.standing_inputs(
                tables, now, tone_m, batch[_EVEN_M + at]
            )
            batch[_LINEAR + at] += linear
            batch[_SIDE_M + at], batch[_SIDE_INPUT_M + at] = tone_m * side, tone_m * side_input


@_loop
def _smooth(
    tables: Tables, state: tuple, begin: int, count: int, batch: FloatArray, terms: FloatArray, notes: FloatArray
) -> tuple:
    """Run the filters on from `state`, fill the terms and notes of a batch's bins, and return the state after them."""
    linear, cap, cap_variance, variance, second, second_cap, matched_bias, bias, lost_m, pattern_m = state
    kept = math.exp(-c.BIN_S / tables.tau_s)
    taken, taken_density = 1 - kept, (1 - kept**2) / (4 * tables.tau_s)
    cap_m = cap + c.OFFSET_SIGMAS * math.sqrt(cap_variance)
    for at in range(count):
        before, own = (linear, cap_m, variance, second, second_cap, matched_bias + bias), np.uint64(begin + at)
        linear, cap = kept * linear + taken * batch[_LINEAR + at], kept * cap + taken * batch[_CAP + at]
        cap_variance = kept**2 * cap_variance + taken_density * batch[_CAP_DENSITY + at]
        cap_m = cap + c.OFFSET_SIGMAS * math.sqrt(cap_variance)
        variance = kept**2 * variance + taken_density * batch[_SCATTER + at]
        second = kept * second + taken * batch[_SECOND + at]
        second_cap = kept * second_cap + taken * batch[_SECOND_CAP + at]
        # Bits may match throughout a short event, but through a long one only for their share of each frame.
        matched_m, duty = batch[_MATCHED + at], batch[_DUTY + at]
        most_m = max(duty * matched_m, kept * matched_bias + taken * duty * matched_m)
        matched_bias = min(kept * matched_bias + taken * matched_m, most_m)
        bias = kept * bias + taken * batch[_UNMATCHED + at]
        lost_m = CHIP_LENGTH_M if batch[_LOST + at] else lost_m * (kept if tables.recovers else 1.0)
        # A page has a pattern or else matches, so the larger of the two counts.
        linear_m, pattern_m = max(before[0], linear), max(pattern_m, batch[_PATTERN_M + at])
        terms[c.LINEAR, own], terms[c.LINEAR_CAP, own] = linear_m, max(before[1], cap_m, pattern_m - linear_m)
        terms[c.VARIANCE, own], terms[c.SECOND, own] = max(before[2], variance), max(before[3], second)
        terms[c.SECOND_CAP, own], terms[c.RECTIFIED, own] = (
            max(before[4], second_cap),
            max(before[5], matched_bias + bias),
        )
        notes[c.PATTERN_M, own], notes[c.LOST_M, own], pattern_m = pattern_m, lost_m, kept * pattern_m
    return linear, cap, cap_variance, variance, second, second_cap, matched_bias, bias, lost_m, pattern_m


@_loop
def _copy_row(batch: FloatArray, row: int, found: FloatArray, begin: int, count: int) -> None:
    for at in range(count):
        found[np.uint64(begin + at)] = batch[np.uint64(row + at)]


_NOTED = (
    (c.TONE_HZ, _TONE_HZ),
    (c.LINE_KHZ, _LINE),
    (c.RATIO, _RATIO),
    (c.OVERLAP, _OVERLAP),
    (c.NEAR, _NEAR),
    (c.SIDE_M, _SIDE_M),
    (c.SIDE_INPUT_M, _SIDE_INPUT_M),
)


@njit(cache=True)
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
    batch, state = np.empty(_ROWS * _BATCH), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for begin in range(0, terms.shape[1], _BATCH):
        count = min(_BATCH, terms.shape[1] - begin)
        _place_bins(tables, (doppler_hz, ratios, delay_s), first, step, begin, count, batch)
        _fill_inputs(tables, count, batch)
        _add_special_inputs(tables, count, batch)
        state = _smooth(tables, state, begin, count, batch, terms, notes)
        _copy_row(batch, np.int64(_CARRIER_M), terms[c.CARRIER], begin, count)
        for note, row in _NOTED:
            _copy_row(batch, row, notes[note], begin, count)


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
    terms, notes = np.empty((c.CARRIER + 1, bins)), np.empty((c.SIDE_INPUT_M + 1, bins))
    fill_sweep(tables, doppler_hz, ratios, delay_s, first, step, terms, notes)
    return terms, notes


@njit(cache=True)
def offsets_chips(delay_s: FloatArray, first: float, step: float, bins: int) -> FloatArray:
    """Return the interferer's delay behind the victim at the start of each bin, unwrapped."""
    found = np.empty(bins)
    for at in range(bins):
        found[at] = CHIP_RATE_HZ * interpolate(delay_s, first + at * step)[0]
    return found
