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
from simcore.envelope.closed_forms import Tables
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import RATIOS, Receiver
from simcore.envelope.sweep import fill_sweep
from simcore.threats.world_envelope import Course, follow
from simcore.threats.world_orbits import STEP_BINS, STEP_S
from simcore.threats.world_responses import Drifting, reception_of

Pairs = tuple[tuple[int, int], ...]
Singles = NDArray[np.float32]

RATE_STEP_HZ_S = 0.005
_RATES_HZ_S = RATE_STEP_HZ_S * np.array(
    [0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 320]
)
_LEVELS = RATIOS[[0, 2, 4, 6, 7, 9, 13, 15]]
SHOULDER_HZ = 0.75
"""A slow tone does much less harm once it is this far from the 0 kHz line."""
BAND_HZ, WIDE_BAND_HZ = 10.0, 100.0
"""The bands are centred on multiples of their width, so the first ends where the 0 kHz line's near zone does."""
_BANDS = round(LINE_HZ / 2 / BAND_HZ) + 1
DELAY_STEP_S, _DELAYS, _SPLITS, _LINES = c.BIT_S / 4, 5, 3, c.LAST_LINE_KHZ + 1
_SIDES_HZ, _SLOW_HZ_S = (50.0, 100.0), 0.1
"""On these side lines, a tone as slow as this has the full form too."""
_NEAR_MARGIN, _FAR_MARGIN = 1.06, 1.12
_SWEPT_S = 2000.0
"""A tone is swept from a line for this long. The bands that it does not reach take the figure of a standing tone."""
_LEAD_TAUS, _TAIL_TAUS, _PHASES = 5, 3, 4
LOST = 1e6
"""The entry where lock can be lost."""
_step: Any = njit(cache=True, error_model="numpy")


class _Restart(NamedTuple):
    """A restart of the smoothing, as it acts on the whole error. Times are in bins."""

    averaged: int
    waited: int
    left: float
    """The part of its excess that is left when its error begins to count."""
    kept: float
    cancelling: float
    """The part of the error that lies in terms in which a tone cancels itself."""


class Ceiling(NamedTuple):
    """The largest envelope over the amplitude ratio. That quotient grows with the ratio, about in a straight line."""

    levels: FloatArray
    """The ratios that are tabulated, as a victim with the widest autocorrelation peak of its kind feels them."""
    rate_rows: IntArray
    """The row for tones that sweep at least as fast as each multiple of `RATE_STEP_HZ_S`. The tables then have all
    their rows again, for a smoothing filter that has just restarted."""
    by_band: Singles
    """On (row, band of the size of the Doppler difference, level), with no response near the 0 kHz line."""
    by_wide_band: Singles
    near_zero: Singles
    """On (row, within | beyond `SHOULDER_HZ`, delay, level): the full form near the 0 kHz line. The last delay stands
    for any."""
    uncapped: Singles
    """On (row, line, split, level): a line's largest entry without the linear response near it, where the interferer's
    edges cut a symbol at none, a quarter and a half of its length."""


@lru_cache(maxsize=4)
def build_ceiling(receiver: Receiver, bits: Bits, pairs: Pairs) -> Ceiling:
    """Return a ceiling that holds for each of these victims and interferers."""
    kinds = _worst_of_each_kind([build_tables(receiver, *pair, bits) for pair in pairs])
    safe = min((each.safe_ratio / each.with_edge for each in kinds), default=1.0) * (1 - 1e-9)
    levels = np.union1d(_LEVELS, safe)
    tables = [
        np.zeros((2, len(_RATES_HZ_S), *shape, len(levels)))
        for shape in ((_LINES, _BANDS), (2, _DELAYS), (_LINES, _SPLITS))
    ]
    for kind in kinds:
        tables = list(map(np.maximum, tables, _tabulate(receiver, kind, levels)))
    tables[1] = np.concatenate([tables[1], tables[1].max(axis=3, keepdims=True)], axis=3)
    by_band, near, uncapped = (_make_monotonic(each / levels) for each in tables)
    by_band = _join_lines(by_band)
    rate_rows = np.searchsorted(_RATES_HZ_S, RATE_STEP_HZ_S * (np.arange(321) + 0.5)) - 1
    return Ceiling(levels, rate_rows, by_band, _widen_bands(by_band), near, uncapped)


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
    """Return a table on (settled | restarted, rate, ..., level) in rows that cover faster rates and lower levels."""
    table = np.maximum.accumulate(np.maximum.accumulate(table[:, ::-1], axis=1)[:, ::-1], axis=-1)
    return np.ascontiguousarray(np.minimum(table, LOST).reshape(-1, *table.shape[2:]), np.float32)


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


def _tabulate(receiver: Receiver, tables: Tables, levels: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return one kind of pair's errors, with their margins, for `by_band`, `near_zero` and `uncapped`.

    Each is on (settled | restarted, rate, ..., level), and the first has its bands line by line.
    """
    far_m = _tabulate_quick_form(receiver, tables, levels)
    far_m *= _FAR_MARGIN * math.exp(min(c.BIN_S * receiver.held_bins / receiver.tau_s, 100))
    by_band_m, uncapped_m = far_m[0].max(axis=3), far_m[1].max(axis=4)
    near_m = _NEAR_MARGIN * _tabulate_peaks(receiver, tables, levels, 0.0, _RATES_HZ_S, _DELAYS)
    if tables.symbol_s != c.BIT_S:  # the delays that are tabulated are no even steps of a shorter symbol
        return by_band_m, near_m.max(axis=3, keepdims=True), uncapped_m.max(axis=3, keepdims=True)
    slow = _RATES_HZ_S[_RATES_HZ_S <= _SLOW_HZ_S]
    for side_hz in _SIDES_HZ if tables.runs else ():
        side_m = _FAR_MARGIN * _tabulate_peaks(receiver, tables, levels, side_hz, slow, _SPLITS).max(axis=(2, 3))
        entries_m = by_band_m[:, : len(slow), 0, round(side_hz / BAND_HZ)]
        entries_m[:] = np.minimum(entries_m, side_m)
    return by_band_m, near_m, uncapped_m


def _restart_of(receiver: Receiver, tables: Tables) -> _Restart:
    averaged_s, waited_taus = receiver.smoothing_s, max(receiver.settle_taus, 1)
    bins = math.ceil(averaged_s / c.BIN_S), math.floor(waited_taus * averaged_s / c.BIN_S)
    return _Restart(*bins, math.exp(1 - waited_taus), math.exp(-c.BIN_S / averaged_s), 0.25 if tables.runs else 1.0)


def _tabulate_peaks(
    receiver: Receiver, tables: Tables, levels: FloatArray, tone_hz: float, rates_hz_s: FloatArray, delays: int
) -> FloatArray:
    """Return the envelope's peak as a tone passes a frequency, and that from `SHOULDER_HZ` on to the end of its band.

    They are on (settled | restarted, rate, peak | shoulder, delay, level), and infinite where lock can be lost on the
    line. They have no joint bound, which a real event may lack. A tone that stands still has its peak for a shoulder.
    """
    reception, restart = reception_of(receiver)._replace(has_joint=False), _restart_of(receiver, tables)
    lead, tail = (math.ceil(taus * receiver.tau_s / c.BIN_S) for taus in (_LEAD_TAUS, _TAIL_TAUS))
    safe = int(np.sum(levels * tables.with_edge <= tables.safe_ratio))
    found_m = np.zeros((2, len(rates_hz_s), 2, delays, len(levels)))
    found_m[..., safe:] = np.inf
    for rate, rate_hz_s in enumerate(rates_hz_s):
        # A fast tone's peak depends on where among the bins and the words it passes.
        for phase in np.arange(_PHASES if rate_hz_s > _SLOW_HZ_S else 1) / _PHASES:
            shoulder, end = (
                (0, 0) if tone_hz or not rate_hz_s else (hz / rate_hz_s / c.BIN_S for hz in (SHOULDER_HZ, BAND_HZ / 2))
            )
            errors_m = np.empty((2, bins := lead + max(tail, math.ceil(end)) + receiver.held_bins))
            time_s = STEP_S * (np.arange(bins // STEP_BINS + 4) - 1.0) - c.BIN_S * (lead + phase)
            doppler_hz, ones = tone_hz + rate_hz_s * time_s, np.ones(len(time_s))
            for delay, level in np.ndindex(delays, safe):
                course = Course(doppler_hz, levels[level] * ones, delay * DELAY_STEP_S * ones, 0 * ones, ones < 0)
                errors_m[0] = follow(tables, reception, course, 1.0, bins, Drifting())[0]
                _add_restart(restart, *errors_m)
                for part, first in enumerate((0, lead + int(shoulder) if shoulder else 0)):
                    entries_m = found_m[:, rate, part, delay, level]
                    np.maximum(entries_m, errors_m[:, first:].max(axis=1), out=entries_m)
    return found_m


def _tabulate_quick_form(receiver: Receiver, tables: Tables, levels: FloatArray) -> FloatArray:
    """Return the quick form on (with | without the response near a line, restart, rate, line, split, band, level)."""
    # A standing tone's terms peak at a band's edge, on a side line, where the measurements' rate folds down one of its
    # harmonics, or on a lobe of the passing chips.
    folded_hz = np.arange(0, LINE_HZ / 2, 1 / (12 * receiver.integration_s))
    lobes_hz = np.r_[np.arange(0, 5, 0.1), np.arange(5, 105, 0.5)]
    tones_hz = np.r_[np.arange(5, LINE_HZ / 2, 5) + 1e-6, folded_hz, lobes_hz, LINE_HZ / 2 - 1e-6]
    found_m, restart = (
        np.zeros((len(levels), _LINES, _SPLITS, len(_RATES_HZ_S), 2, 2, _BANDS)),
        _restart_of(receiver, tables),
    )
    for level, line, split in np.ndindex(found_m.shape[:3]):
        given = tables, restart, line, levels[level], split * tables.symbol_s / 4
        _raise_to_standing(*given, tones_hz, found_m[level, line, split, 0])
        _raise_to_swept(*given, split / _SPLITS, found_m[level, line, split])
    # No sweep goes on into the next line, and short integrations fold a harmonic down midway between the two.
    reach_hz = np.minimum(_RATES_HZ_S * _SWEPT_S, LINE_HZ / 2 - 1.5 * BAND_HZ)
    reached = (np.arange(_BANDS) + 0.5) * BAND_HZ <= reach_hz[:, np.newaxis]
    return np.where(reached[:, np.newaxis, np.newaxis], found_m, found_m[:, :, :, :1]).transpose(4, 5, 3, 1, 2, 6, 0)


@_step
def _add_restart(restart: _Restart, error_m: FloatArray, found_m: FloatArray) -> None:
    """Fill `found_m` with the error of a filter that restarts at the worst time, as `transients` adds it to a term."""
    total_m = excess_m = 0.0
    for at in range(len(error_m)):
        start = at - restart.waited
        if start == 0:
            for each in range(restart.averaged + 1):
                total_m += min(error_m[min(each, len(error_m) - 1)], LOST)
        elif start > 0:
            total_m += min(error_m[min(start + restart.averaged, len(error_m) - 1)], LOST) - min(
                error_m[start - 1], LOST
            )
        if start >= 0:
            left_m = total_m / (restart.averaged + 1) + restart.cancelling * min(error_m[start], LOST)
            excess_m = max(restart.kept * excess_m, left_m * restart.left / restart.kept)
        found_m[at] = error_m[at] + excess_m


@_step
def _sum_terms_m(terms: FloatArray, notes: FloatArray, at: int, steady: float, scatter: float) -> tuple[float, float]:
    """Return a bin's quick form with and without the cap near a line other than 0 kHz, as the filter will settle on it.

    So far it has reached the part `steady` of a term that adds up, and `scatter` of a sigma.
    """
    linear_m, pattern_m = terms[c.LINEAR, at] / steady, notes[c.PATTERN_M, at]
    rest_m = (terms[c.SECOND, at] + terms[c.RECTIFIED, at]) / steady + terms[c.CARRIER, at]
    rest_m += c.SIGMAS * math.sqrt(terms[c.VARIANCE, at]) / scatter
    rest_m += math.inf if notes[c.LOST_M, at] >= c.UNBOUNDED_M else 0.0
    cap_m = terms[c.LINEAR_CAP, at] / scatter if notes[c.LINE_KHZ, at] else 0.0
    return max(linear_m + cap_m, pattern_m) + rest_m, max(linear_m, pattern_m) + rest_m


@_step
def _raise_to_standing(
    tables: Tables,
    restart: _Restart,
    line: int,
    ratio: float,
    delay_s: float,
    tones_hz: FloatArray,
    found_m: FloatArray,
) -> None:
    """Raise (with | without the cap, settled | restarted, band) to where the filter settles, as its first bin tells."""
    kept, nodes = math.exp(-c.BIN_S / tables.tau_s), np.empty((3, 4))
    terms, notes = np.empty((c.CARRIER + 1, 1)), np.empty((c.SIDE_INPUT_M + 1, 1))
    for tone_hz in tones_hz:
        for node in range(4):
            nodes[0, node], nodes[1, node], nodes[2, node] = line * LINE_HZ + tone_hz, ratio, delay_s
        fill_sweep(tables, nodes[0], nodes[1], nodes[2], 1.0, 1 / STEP_BINS, terms, notes)
        terms[c.LINEAR_CAP, 0] *= notes[c.NEAR, 0]  # elsewhere it holds only the pattern, which needs no time to settle
        both_m, band = _sum_terms_m(terms, notes, 0, 1 - kept, math.sqrt(1 - kept**2)), int(tone_hz / BAND_HZ + 0.5)
        for form in range(2):
            found_m[form, 0, band] = max(found_m[form, 0, band], both_m[form])
            found_m[form, 1, band] = found_m[form, 0, band] * (1 + restart.left * (1 + restart.cancelling))


@_step
def _raise_to_swept(
    tables: Tables, restart: _Restart, line: int, ratio: float, delay_s: float, phase: float, found_m: FloatArray
) -> None:
    """Raise the same at each rate, for a tone that passes a line `phase` of a bin after that bin's start."""
    for row in range(1, len(_RATES_HZ_S)):
        rate_hz_s = _RATES_HZ_S[row]
        half_s = LINE_HZ / 2 / rate_hz_s - c.BIN_S
        lead = int(min(_LEAD_TAUS * tables.tau_s, half_s) / c.BIN_S)
        bins = lead + int(min(_SWEPT_S + c.BIN_S, half_s + c.BIN_S / 2) / c.BIN_S)
        nodes, errors_m = np.empty((3, bins // STEP_BINS + 4)), np.empty((2, 2, bins))
        for node in range(nodes.shape[1]):
            tone_hz = rate_hz_s * (STEP_S * (node - 1) - c.BIN_S * (lead + phase))
            nodes[0, node], nodes[1, node], nodes[2, node] = line * LINE_HZ + tone_hz, ratio, delay_s
        terms, notes = np.empty((c.CARRIER + 1, bins)), np.empty((c.SIDE_INPUT_M + 1, bins))
        fill_sweep(tables, nodes[0], nodes[1], nodes[2], 1.0, 1 / STEP_BINS, terms, notes)
        for at in range(bins):
            errors_m[0, 0, at], errors_m[1, 0, at] = _sum_terms_m(terms, notes, at, 1.0, 1.0)
        for form in range(2):
            _add_restart(restart, errors_m[form, 0], errors_m[form, 1])
            for at in range(bins):
                band = int(notes[c.TONE_HZ, at] * (1 / BAND_HZ) + 0.5)
                for state in range(2):
                    found_m[row, form, state, band] = max(found_m[row, form, state, band], errors_m[form, state, at])
