"""A ceiling on the envelope's quick form, for each pair and each step between two nodes, at a look-up for each.

Every term of `sweep` is a filter with positive weights, so it cannot pass what the same filter makes of larger inputs.
The table holds each input's largest value over a step of power, a band of tones, any sweep rate and any timing of the
bits. It is filled by the sweep's own steps, at the corner of that box where each is largest. A step between two nodes
takes the largest entries of all the bands that its Doppler difference can touch. So the ceiling lies above the quick
form, which lies above the envelope.
"""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.envelope.constants import (
    BIN_S,
    BIT_S,
    LAST_LINE_KHZ,
    OFFSET_SIGMAS,
    SIGMAS,
    SPECTRUM_STEP_HZ,
    UNBOUNDED_M,
    WORD_S,
)
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import Receiver
from simcore.envelope.sweep import (
    Tables,
    _aliased_harmonics,
    _between_lines,
    _Bin,
    _bit_density,
    _describe_bin,
    _loses_lock,
    _rectified_shares,
    _side_line,
    _standing_inputs,
    _strengths,
)
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS, WAVELENGTH_M
from simcore.threats.world_orbits import STEP_S

Pairs = tuple[tuple[int, int], ...]

_LEAST_DB, _STEP_DB, _POWERS = -20.0, 0.5, 101
_BAND_HZ, _BANDS = 10.0, 51
"""The bands are centred on multiples of their width, so the first ends where the 0 kHz line's near zone does."""
_STEADY, _SCATTER, _CHIPS, _CARRIER, _LOST = range(5)
"""The table's columns: what adds up, the densities of the bits and the passing chips, the carrier, the loss of lock."""
_STILL_HZ = 1e-9


class Ceiling(NamedTuple):
    """The largest inputs on (line, power, band, column), and the filter that they drive."""

    inputs: FloatArray
    tau_s: float
    held: float
    """A term that a slow loop holds is at most this many times what it has decayed to."""
    recovers: bool
    memory_steps: int
    """A pair's envelope ends this long after either satellite has set."""


@lru_cache(maxsize=4)
def pair_tables(receiver: Receiver, bits: Bits, pairs: Pairs) -> list[Tables]:
    """Return the sweep's tables for each of these victims and interferers."""
    return [build_tables(receiver, *pair, bits) for pair in pairs]


@lru_cache(maxsize=4)
def build_ceiling(receiver: Receiver, bits: Bits, pairs: Pairs, memory_s: float) -> Ceiling:
    """Return a ceiling that holds for each of these victims and interferers."""
    kinds: dict[tuple[float, ...], Tables] = {}
    for tables in pair_tables(receiver, bits, pairs):
        kind = tables.symbol_s, tables.matching, tables.runs
        worst = kinds.get(kind, tables)
        kinds[kind] = worst._replace(
            own_slope=min(worst.own_slope, tables.own_slope),
            slope_sizes=np.maximum(worst.slope_sizes, tables.slope_sizes),
        )
    inputs = reduce(np.maximum, map(_tabulate, kinds.values()), np.zeros((LAST_LINE_KHZ + 1, _POWERS, _BANDS, 5)))
    inputs[:, -1, :, _LOST] = UNBOUNDED_M  # the last power stands for any above it
    held_s = 2 * BIN_S * math.floor((1 / receiver.rate_hz + 3 * receiver.loop_s) / BIN_S / 2 + 0.5)
    held, recovers = math.exp(min(held_s / receiver.tau_s, 100)), receiver.discriminator == "early_late"
    return Ceiling(inputs, receiver.tau_s, held, recovers, math.ceil(memory_s / STEP_S) + 3)


@njit(cache=True, error_model="numpy")
def _side_line_share(tables: Tables, line: int, ratio: float, low_hz: float, high_hz: float, drift_hz: float) -> float:
    """Return the share of a tone that stands on the lowest multiple of the bit rate within reach of a band."""
    reach_hz = drift_hz + 1 / WORD_S
    side_hz = max(math.ceil((low_hz - reach_hz) * BIT_S), 1) / BIT_S
    if side_hz > high_hz + reach_hz:
        return 0.0
    return _side_line(tables, _describe_bin(tables, side_hz, line, 1e-3, ratio, tables.symbol_s / 2)[0])


@njit(cache=True, error_model="numpy")
def _largest_bit_density(tables: Tables, tone_hz: float) -> float:
    """Return the bits' density at its worst split: an even one, or where the longer piece just stops adding up."""
    longest = math.sqrt(_bit_density(tables, tone_hz, 1.0) / (_bit_density(tables, 0.0, 1.0) + 1e-30))
    return max(_bit_density(tables, tone_hz, 0.5), _bit_density(tables, tone_hz, longest))


@njit(cache=True, error_model="numpy")
def _standing_m(tables: Tables, now: _Bin, tone_m: float, even_m: float, pull: float) -> float:
    """Return the sum of the 0 kHz line's inputs, with every harmonic folded down to 0 Hz at once."""
    linear, cap, second, second_cap = _standing_inputs(tables, now, tone_m, even_m)
    folded = _aliased_harmonics(tables, 1 / tables.integration_s, _STILL_HZ, pull, now.raw)
    return linear + cap + second + second_cap + (0.0 if now.near else even_m * folded)


@njit(cache=True, error_model="numpy")
def _drifting(tables: Tables, now: _Bin, high_hz: float, even_m: float) -> tuple[float, float]:
    """Return the densities that the passing chips add to the scatter and to the cap, at the spectrum's peak."""
    row, largest, beyond = tables.spectra[now.line], 0.0, 0.0
    for at in range(int(now.nearest_hz / SPECTRUM_STEP_HZ), min(int(high_hz / SPECTRUM_STEP_HZ) + 2, len(row))):
        density = (CHIP_LENGTH_M * now.ratio / tables.own_slope) ** 2 * row[at]
        largest = max(largest, density)
        # The sweep counts the chips as scatter beyond the near zone, which may end within this band.
        if not _describe_bin(tables, (at + 1) * SPECTRUM_STEP_HZ, now.line, _STILL_HZ, now.ratio, 0.0)[0].near:
            beyond = max(beyond, density)
    scatter = largest * now.ratio**2 / CODE_CHIPS * tables.follows_prompt + beyond * now.adding**2
    if high_hz + now.drift_hz >= 1 / (2 * tables.integration_s):
        scatter += (even_m * now.raw) ** 2 / (2 * now.drift_hz)
    return scatter, largest * now.adding**2 * now.near


@njit(cache=True, error_model="numpy")
def _fill_band(tables: Tables, line: int, ratio: float, band: int, entry: FloatArray) -> None:
    """Fill one entry. The inputs fall with the tone and its sweep, but for the growth of the correlation off 0 kHz."""
    low_hz, high_hz = max(band - 0.5, 0.0) * _BAND_HZ, (band + 0.5) * _BAND_HZ
    now = _describe_bin(tables, low_hz + _STILL_HZ, line, _STILL_HZ, ratio, 0.0)[0]
    tone_m, even_m, bias_m, too_strong = _strengths(tables, ratio, line)
    growth = 1.0 if line else _between_lines(high_hz)
    tone_m, pull, off_hz = tone_m * growth, now.pull * growth, max(low_hz - now.drift_hz, 0.0)
    matched, unmatched = _rectified_shares(tables, off_hz, now.raw)
    entry[_STEADY] = bias_m * (matched + unmatched)
    entry[_STEADY] += tone_m * _side_line_share(tables, line, ratio, low_hz, high_hz, now.drift_hz)
    if line:
        entry[_SCATTER], entry[_CHIPS] = _drifting(tables, now, high_hz, even_m)
    else:
        entry[_STEADY] += _standing_m(tables, now, tone_m, even_m, pull)
    entry[_SCATTER] += tone_m**2 * _largest_bit_density(tables, off_hz) * tables.folding
    entry[_CARRIER] = WAVELENGTH_M / math.tau * (1 + now.near) * min(1.2 * pull * math.sqrt(now.raw), 1.6)
    pulled = _describe_bin(tables, low_hz, line, _STILL_HZ, ratio * growth, 0.0)[0]
    entry[_LOST] = UNBOUNDED_M * _loses_lock(tables, pulled, too_strong)


@njit(cache=True)
def _tabulate(tables: Tables) -> FloatArray:
    inputs = np.zeros((LAST_LINE_KHZ + 1, _POWERS, _BANDS, 5))
    for line, power, band in np.ndindex(inputs.shape[:3]):
        _fill_band(tables, line, 10 ** ((_LEAST_DB + _STEP_DB * power) / 20), band, inputs[line, power, band])
    return inputs


@njit(cache=True, inline="always")
def _doppler_range_hz(doppler_hz: FloatArray, victim: int, interferer: int, node: int) -> tuple[float, float]:
    """Return limits on the Doppler difference in the bins of a step, from the bulge of its cubic and half a bin."""
    before = doppler_hz[interferer, node - 1] - doppler_hz[victim, node - 1]
    first = doppler_hz[interferer, node] - doppler_hz[victim, node]
    last = doppler_hz[interferer, node + 1] - doppler_hz[victim, node + 1]
    after = doppler_hz[interferer, node + 2] - doppler_hz[victim, node + 2]
    bend = max(abs(before - 2 * first + last), abs(first - 2 * last + after))
    slack_hz = bend / 8 + (abs(last - first) + bend) * (BIN_S / STEP_S / 2) + 1e-3
    return min(first, last) - slack_hz, max(first, last) + slack_hz


@njit(cache=True, inline="always")
def _largest_inputs(inputs: FloatArray, power: int, low_hz: float, high_hz: float) -> tuple[float, ...]:
    """Return each column's largest entry over the bands between two Doppler differences."""
    steady = scatter = chips = carrier = lost = 0.0
    for number in range(math.floor(low_hz * (1 / _BAND_HZ) + 0.5), math.floor(high_hz * (1 / _BAND_HZ) + 0.5) + 1):
        line = (abs(number) + _BANDS - 1) // (2 * _BANDS - 2)
        band = abs(abs(number) - line * (2 * _BANDS - 2))
        # The band midway between two lines belongs to both.
        for each in range(line - (band == _BANDS - 1), line + 1):
            at = min(each, LAST_LINE_KHZ)
            steady = max(steady, inputs[at, power, band, _STEADY])
            scatter = max(scatter, inputs[at, power, band, _SCATTER])
            chips = max(chips, inputs[at, power, band, _CHIPS])
            carrier = max(carrier, inputs[at, power, band, _CARRIER])
            lost = max(lost, inputs[at, power, band, _LOST])
    return steady, scatter, chips, carrier, lost


@njit(cache=True, fastmath={"contract", "nsz", "arcp"}, error_model="numpy")
def _follow(ceiling: Ceiling, signals: tuple, victim: int, interferer: int, top_khz: int, found_m: NDArray) -> None:
    """Fill one pair's ceiling in each step. Under a steady input a filter's state is largest at one end of the step."""
    doppler_hz, interfering_dbhz, tracked_dbhz, _ = signals
    inputs, kept = ceiling.inputs, math.exp(-STEP_S / ceiling.tau_s)
    taken_density, top_hz = (1 - kept**2) / (4 * ceiling.tau_s), (top_khz + 0.5) * LINE_HZ
    steady_m = scatter = chips = lost_m = 0.0
    idle = ceiling.memory_steps
    for node in range(1, len(found_m) - 2):
        over_db = max(
            interfering_dbhz[interferer, node] - tracked_dbhz[victim, node],
            interfering_dbhz[interferer, node + 1] - tracked_dbhz[victim, node + 1],
        )
        idle = 0 if over_db > -math.inf else idle + 1
        if idle > ceiling.memory_steps:
            lost_m = 0.0
            continue
        low_hz, high_hz = _doppler_range_hz(doppler_hz, victim, interferer, node)
        power = math.ceil(min(max((over_db - _LEAST_DB) / _STEP_DB, 0.0), _POWERS - 1))
        now = (0.0, 0.0, 0.0, 0.0, 0.0) if idle else _largest_inputs(inputs, power, low_hz, high_hz)
        before = steady_m, scatter, chips, lost_m
        steady_m = kept * steady_m + (1 - kept) * now[_STEADY]
        scatter = kept**2 * scatter + taken_density * now[_SCATTER]
        chips = kept**2 * chips + taken_density * now[_CHIPS]
        lost_m = max(now[_LOST], lost_m * (kept if ceiling.recovers else 1.0))
        if low_hz <= top_hz and high_hz >= -top_hz:
            terms_m = max(before[0], steady_m) + SIGMAS * math.sqrt(max(before[1], scatter))
            terms_m += OFFSET_SIGMAS * math.sqrt(max(before[2], chips))
            # The last factor covers the rounding to single precision.
            found_m[node] = (ceiling.held * terms_m + now[_CARRIER] + max(before[3], lost_m)) * (1 + 1e-6)


@njit(cache=True)
def ceilings_m(ceiling: Ceiling, signals: tuple, pairs: IntArray, top_khz: int) -> NDArray[np.float32]:
    """Return the ceiling on (pair, step from each node), which is zero on the lines beyond `top_khz`.

    `signals` holds the Doppler, both powers and the delay of `Tracks`, and `pairs` each victim's and interferer's row.
    """
    found_m = np.zeros((len(pairs), signals[0].shape[1]), np.float32)
    for at in range(len(pairs)):
        _follow(ceiling, signals, pairs[at, 0], pairs[at, 1], top_khz, found_m[at])
    return found_m
