"""Tables of the most that the envelope reaches, by the Doppler difference, its least rate and the power.

The envelope itself fills them, on tones that sweep evenly and on tones that stand still. Near the 0 kHz line, where the
quick form lies three times too high, they hold the full form at five delays between the bits. Elsewhere they hold the
quick form at its worst delay. A real tone curves, and its power changes, so each entry has a margin.
`validation/world_search.py` tries to find an event that passes it.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.compiled import njit
from simcore.envelope import constants as c
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import RATIOS, Receiver
from simcore.envelope.sweep import Tables, sweep
from simcore.threats.world_envelope import NO_LIMIT, Course, follow, reception_of
from simcore.threats.world_orbits import STEP_BINS, STEP_S

Pairs = tuple[tuple[int, int], ...]
Singles = NDArray[np.float32]

RATE_STEP_HZ_S = 0.005
_RATES_HZ_S = RATE_STEP_HZ_S * np.array(
    [0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 320]
)
_LEVELS = RATIOS[[0, 2, 4, 6, 7, 9, 13, 15]]
BAND_HZ, WIDE_BAND_HZ = 10.0, 100.0
"""The bands are centred on multiples of their width, so the first ends where the 0 kHz line's near zone does."""
_BANDS = round(LINE_HZ / 2 / BAND_HZ) + 1
DELAY_STEP_S, _DELAYS = c.BIT_S / 4, 5
_NEAR_MARGIN, _FAR_MARGIN = 1.06, 1.12
_SWEPT_S = 2000.0
"""A tone is swept from a line for this long. The bands that it does not reach take the figure of a standing tone."""
_LEAD_TAUS, _TAIL_TAUS = 5, 3
LOST = 1e6
"""The entry where lock can be lost."""
_step: Any = njit(cache=True, error_model="numpy")


class Ceiling(NamedTuple):
    """The largest envelope over the amplitude ratio. That quotient grows with the ratio, about in a straight line."""

    levels: FloatArray
    """The ratios that are tabulated, as a victim with the widest autocorrelation peak of its kind feels them."""
    rate_rows: IntArray
    """The row for tones that sweep at least as fast as each multiple of `RATE_STEP_HZ_S`."""
    by_band: Singles
    """On (rate, band of the size of the Doppler difference, level), with no response near the 0 kHz line."""
    by_wide_band: Singles
    near_zero: Singles
    """On (rate, delay, level): the peak of a tone that comes near the 0 kHz line. The last delay stands for any."""
    uncapped: Singles
    """On (rate, line, level): the largest entry of `by_band` without the linear response near that line."""


@lru_cache(maxsize=4)
def build_ceiling(receiver: Receiver, bits: Bits, pairs: Pairs) -> Ceiling:
    """Return a ceiling that holds for each of these victims and interferers."""
    kinds = _worst_of_each_kind([build_tables(receiver, *pair, bits) for pair in pairs])
    safe = min((each.safe_ratio / each.with_edge for each in kinds), default=1.0) * (1 - 1e-9)
    levels = np.union1d(_LEVELS, safe)
    far = np.zeros((2, len(_RATES_HZ_S), c.LAST_LINE_KHZ + 1, _BANDS, len(levels)))
    near = np.zeros((len(_RATES_HZ_S), _DELAYS, len(levels)))
    for tables in kinds:
        far = np.maximum(far, _tabulate_far(receiver, tables, levels))
        near = np.maximum(near, _tabulate_near(receiver, tables, levels))
    near = np.concatenate([near, near.max(axis=1, keepdims=True)], axis=1)
    held = math.exp(min(c.BIN_S * receiver.held_bins / receiver.tau_s, 100))
    by_band, uncapped, near = (
        _make_monotonic(margin * each / levels)
        for margin, each in zip((held * _FAR_MARGIN, held * _FAR_MARGIN, _NEAR_MARGIN), (*far, near), strict=True)
    )
    by_band = _join_lines(by_band)
    rate_rows = np.searchsorted(_RATES_HZ_S, RATE_STEP_HZ_S * (np.arange(321) + 0.5)) - 1
    return Ceiling(levels, rate_rows, by_band, _widen_bands(by_band), near, uncapped.max(axis=2))


def _worst_of_each_kind(pairs: list[Tables]) -> list[Tables]:
    """Return, for each kind of symbols among these pairs, the tables of a pair that is as bad as any."""
    kinds: dict[tuple[float, ...], Tables] = {}
    for tables in pairs:
        kind = tables.symbol_s, tables.matching, tables.runs
        worst = kinds.get(kind, tables)
        kinds[kind] = worst._replace(
            own_slope=1.0,
            folding=max(worst.folding, tables.folding),
            with_edge=max(worst.with_edge, tables.with_edge),
            slope_sizes=np.maximum(worst.slope_sizes, tables.slope_sizes),
        )
    return list(kinds.values())


def _make_monotonic(table: FloatArray) -> Singles:
    """Return a table on (rate, ..., level) whose entries also cover every faster rate and every lower level."""
    table = np.maximum.accumulate(np.maximum.accumulate(table[::-1])[::-1], axis=-1)
    return np.ascontiguousarray(np.minimum(table, LOST), np.float32)


def _join_lines(table: Singles) -> Singles:
    """Return a table on (rate, line, band from the line, level) as `Ceiling.by_band`. Two lines share a middle band."""
    size = np.arange((2 * c.LAST_LINE_KHZ + 1) * (_BANDS - 1)) / (2 * _BANDS - 2)
    lines = np.floor(size + 0.5).astype(int), np.ceil(size - 0.5).astype(int)
    band = np.rint(np.abs(size - lines[0]) * (2 * _BANDS - 2)).astype(int)
    return np.ascontiguousarray(np.maximum(table[:, lines[0], band], table[:, lines[1], band]))


def _widen_bands(by_band: Singles) -> Singles:
    count = round(WIDE_BAND_HZ / BAND_HZ)
    middles = range(0, by_band.shape[1] + 1, count)
    return np.stack([by_band[:, max(at - count // 2, 0) : at + count // 2 + 1].max(axis=1) for at in middles], axis=1)


def _tabulate_near(receiver: Receiver, tables: Tables, levels: FloatArray) -> FloatArray:
    """Return the peak of a tone that passes through the 0 kHz line, on (rate, delay, level), with no joint bound."""
    reception, found_m = (
        reception_of(receiver)._replace(has_joint=False),
        np.empty((len(_RATES_HZ_S), _DELAYS, len(levels))),
    )
    lead, tail = (math.ceil(taus * receiver.tau_s / c.BIN_S) for taus in (_LEAD_TAUS, _TAIL_TAUS))
    bins = lead + tail + receiver.held_bins
    time_s = STEP_S * (np.arange(bins // STEP_BINS + 4) - 1.0) - c.BIN_S * lead
    ones, never = np.ones(len(time_s)), np.zeros(len(time_s), bool)
    for rate, delay, level in np.ndindex(found_m.shape):
        course = Course(_RATES_HZ_S[rate] * time_s, levels[level] * ones, delay * DELAY_STEP_S * ones, 0 * ones, never)
        is_lost = levels[level] * tables.with_edge > tables.safe_ratio
        found_m[rate, delay, level] = (
            np.inf if is_lost else follow(tables, reception, course, 1.0, bins, NO_LIMIT)[0].max()
        )
    return found_m if tables.symbol_s == c.BIT_S else found_m.max(axis=1, keepdims=True)


def _tabulate_far(receiver: Receiver, tables: Tables, levels: FloatArray) -> FloatArray:
    """Return the quick form on (with | without the response near a line, rate, line, band from the line, level)."""
    # A standing tone's terms peak at a band's edge, on a side line, where the measurements' rate folds down one of its
    # harmonics, or on a lobe of the passing chips.
    folded_hz = np.arange(0, LINE_HZ / 2, 1 / (12 * receiver.integration_s))
    lobes_hz = np.r_[np.arange(0, 5, 0.1), np.arange(5, 105, 0.5)]
    tones_hz = np.r_[np.arange(5, LINE_HZ / 2, 5) + 1e-6, folded_hz, lobes_hz, LINE_HZ / 2 - 1e-6]
    found_m = np.zeros((len(levels), c.LAST_LINE_KHZ + 1, len(_RATES_HZ_S), 2, _BANDS))
    for level, line in np.ndindex(found_m.shape[:2]):
        for part in range(3):
            delay_s = part * tables.symbol_s / 4
            _raise_to_standing(tables, line, levels[level], delay_s, tones_hz, found_m[level, line, 0])
            _raise_to_swept(tables, line, levels[level], delay_s, part / 3, found_m[level, line])
    reached = (np.arange(_BANDS) + 0.5) * BAND_HZ <= _RATES_HZ_S[:, np.newaxis] * _SWEPT_S
    return np.where(reached[:, np.newaxis], found_m, found_m[:, :, :1]).transpose(3, 2, 1, 4, 0)


@_step
def _raise_band(
    terms: FloatArray, notes: FloatArray, at: int, settled: tuple[float, float], found_m: FloatArray
) -> None:
    """Raise a band's two entries to one bin's quick form, of which the filter has reached these parts: see its use."""
    steady, scatter = settled
    linear_m, pattern_m = terms[c.LINEAR, at] / steady, notes[c.PATTERN_M, at]
    rest_m = (terms[c.SECOND, at] + terms[c.RECTIFIED, at]) / steady + terms[c.CARRIER, at]
    rest_m += c.SIGMAS * math.sqrt(terms[c.VARIANCE, at]) / scatter
    rest_m += math.inf if notes[c.LOST_M, at] >= c.UNBOUNDED_M else 0.0
    cap_m = terms[c.LINEAR_CAP, at] / scatter if notes[c.LINE_KHZ, at] else 0.0
    band = int(notes[c.TONE_HZ, at] / BAND_HZ + 0.5)
    found_m[0, band] = max(found_m[0, band], max(linear_m + cap_m, pattern_m) + rest_m)
    found_m[1, band] = max(found_m[1, band], max(linear_m, pattern_m) + rest_m)


@_step
def _raise_to_standing(
    tables: Tables, line: int, ratio: float, delay_s: float, tones_hz: FloatArray, found_m: FloatArray
) -> None:
    """Raise (with | without the response, band) to what the filter settles on, which its first bin tells."""
    kept, nodes = math.exp(-c.BIN_S / tables.tau_s), np.empty((3, 4))
    for tone_hz in tones_hz:
        for node in range(4):
            nodes[0, node], nodes[1, node], nodes[2, node] = line * LINE_HZ + tone_hz, ratio, delay_s
        terms, notes = sweep(tables, nodes[0], nodes[1], nodes[2], 1.0, 1 / STEP_BINS, 1)
        terms[c.LINEAR_CAP, 0] *= notes[c.NEAR, 0]  # elsewhere it holds only the pattern, which needs no time to settle
        _raise_band(terms, notes, 0, (1 - kept, math.sqrt(1 - kept**2)), found_m)


@_step
def _raise_to_swept(tables: Tables, line: int, ratio: float, delay_s: float, phase: float, found_m: FloatArray) -> None:
    """Raise (rate, with | without the response, band) to a tone that passes a line `phase` of a bin after its start."""
    for row in range(1, len(_RATES_HZ_S)):
        rate_hz_s = _RATES_HZ_S[row]
        half_s = LINE_HZ / 2 / rate_hz_s - c.BIN_S
        lead = int(min(_LEAD_TAUS * tables.tau_s, half_s) / c.BIN_S)
        bins = lead + int(min(_SWEPT_S + c.BIN_S, half_s + c.BIN_S / 2) / c.BIN_S)
        nodes = np.empty((3, bins // STEP_BINS + 4))
        for node in range(nodes.shape[1]):
            tone_hz = rate_hz_s * (STEP_S * (node - 1) - c.BIN_S * (lead + phase))
            nodes[0, node], nodes[1, node], nodes[2, node] = line * LINE_HZ + tone_hz, ratio, delay_s
        terms, notes = sweep(tables, nodes[0], nodes[1], nodes[2], 1.0, 1 / STEP_BINS, bins)
        for at in range(bins):
            _raise_band(terms, notes, at, (1.0, 1.0), found_m[row])
