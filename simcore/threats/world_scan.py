"""Compiled searches of one table of orbits from many sites.

`table` is on (satellite, row, sample), as `world_orbits.propagate` makes it. A cubic through four samples spans each
step, and the step from sample k + 1 to k + 2 is called cell k. A site is its Earth-fixed position and its up vector.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from orbits.constants import DWELL_HZ, LINE_HZ, BoolArray, FloatArray, IntArray
from simcore.compiled import njit
from simcore.envelope.constants import BIN_S
from simcore.signals.codes import WAVELENGTH_M
from simcore.threats.world_orbits import CHUNK, STEP_S

Cubic = tuple[float, float, float, float]

COLUMNS = 14
LINE_KHZ, PLACE = 3, 4
"""An event is a row: a number of the caller's, both satellites' rows, the line, the place in cells, the dwell, whether
it grazes, and `_state` less the line."""

_OVERSHOOT_HZ = 5.0  # more than a Doppler difference bulges within a cell
_CLIMB = 0.002  # and more than the sine of an elevation does
_BRIEF_S = 2.0
_LONGEST_DWELL_S = 3600.0  # each way, as in the catalogue
_SLOW_HZ_S = 0.05
_MONOTONIC_HZ_S = 0.01
_FAST = {"contract", "nsz", "arcp"}
_step: Any = njit(cache=True, fastmath=_FAST, error_model="numpy", counted=False)


@_step
def fill_view(table: FloatArray, site: FloatArray, first: int, view: FloatArray) -> None:
    """Fill what a site sees from a sample on, on (satellite, Doppler | sine of the elevation | range, sample)."""
    here_x, here_y, here_z, up_x, up_y, up_z = site[0], site[1], site[2], site[3], site[4], site[5]
    for satellite in range(len(table)):
        t, seen = table[satellite], view[satellite]
        for i in range(view.shape[2]):
            k = np.uint64(first + i)
            x, y, z = t[0, k] - here_x, t[1, k] - here_y, t[2, k] - here_z
            range_m = math.sqrt(x * x + y * y + z * z)
            rate_m_s = (x * t[3, k] + y * t[4, k] + z * t[5, k]) / range_m
            rate_m_s += x * t[6, k] + y * t[7, k] + z * t[8, k] + t[9, k]
            seen[0, i] = -rate_m_s / WAVELENGTH_M
            seen[1, i], seen[2, i] = (x * up_x + y * up_y + z * up_z) / range_m, range_m


@njit(cache=True, fastmath=_FAST | {"nnan", "ninf"}, error_model="numpy", counted=False, forceinline=True)
def limit_difference(
    plus_hz: FloatArray, minus_hz: FloatArray, first: int, stop: int, earlier: int
) -> tuple[float, float, float]:
    """Return the least and the greatest Doppler difference from one sample to another, and the least size of its rate.

    The rate is taken over so many `earlier` steps too, and the limits allow for half a bin beyond either end.
    """
    begin = np.uint64(max(first - earlier, 1))
    before_hz, now_hz = plus_hz[begin - np.uint64(1)] - minus_hz[begin - np.uint64(1)], plus_hz[begin] - minus_hz[begin]
    low_hz = high_hz = plus_hz[np.uint64(first)] - minus_hz[np.uint64(first)]
    least_hz, most_hz = 1e9, -1e9
    for node in range(np.int64(begin), stop + 1):
        after_hz = plus_hz[np.uint64(node + 1)] - minus_hz[np.uint64(node + 1)]
        least_hz, most_hz = min(least_hz, after_hz - before_hz), max(most_hz, after_hz - before_hz)
        if node > first:
            low_hz, high_hz = min(low_hz, now_hz), max(high_hz, now_hz)
        before_hz, now_hz = now_hz, after_hz
    # A curve leaves its chord by at most a quarter of the change in its slope.
    slack_hz = (most_hz - least_hz) / 8 + max(most_hz, -least_hz) * (BIN_S / STEP_S / 4) + 0.01
    return low_hz - slack_hz, high_hz + slack_hz, max(least_hz, -most_hz, 0.0) * (0.5 / STEP_S)


@_step
def _cubic(view: FloatArray, satellite: int, row: int, cell: int) -> Cubic:
    """Return the coefficients of one row's cubic over a cell, the constant first."""
    p, q = view[satellite, row, cell], view[satellite, row, cell + 1]
    r, s = view[satellite, row, cell + 2], view[satellite, row, cell + 3]
    return q, r - p / 3 - q / 2 - s / 6, (p + r) / 2 - q, (s - p) / 6 + (q - r) / 2


@_step
def _difference(view: FloatArray, a: int, b: int, cell: int) -> Cubic:
    """Return the cubic of satellite a's Doppler less satellite b's."""
    p, q = _cubic(view, a, 0, cell), _cubic(view, b, 0, cell)
    return p[0] - q[0], p[1] - q[1], p[2] - q[2], p[3] - q[3]


@_step
def _at(c: Cubic, x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@_step
def _state(view: FloatArray, a: int, b: int, cell: int, x: float) -> tuple[float, ...]:
    """Return the Doppler difference with its rate and curvature, both sines of elevation and both ranges."""
    c = _difference(view, a, b, cell)
    return (
        _at(c, x),
        (c[1] + x * (2 * c[2] + 3 * x * c[3])) / STEP_S,
        (2 * c[2] + 6 * x * c[3]) / STEP_S**2,
        _at(_cubic(view, a, 1, cell), x),
        _at(_cubic(view, b, 1, cell), x),
        _at(_cubic(view, a, 2, cell), x),
        _at(_cubic(view, b, 2, cell), x),
    )


@njit(cache=True, error_model="numpy")
def _dwell_s(view: FloatArray, a: int, b: int, place: float, line_hz: float, rate_hz_s: float) -> float:
    """Return the time within 0.1 Hz of the line: from the rate if that is brief, or else second by second."""
    if abs(rate_hz_s) * _BRIEF_S > 2 * DWELL_HZ:
        return 2 * DWELL_HZ / abs(rate_hz_s)
    dwell_s = 0.0
    for direction in (-1.0, 1.0):
        walked_s, last_hz = 0.0, 0.0
        while walked_s <= _LONGEST_DWELL_S:
            at = place + direction * walked_s / STEP_S
            cell = min(max(int(at), 0), view.shape[2] - 4)
            away_hz = abs(_at(_difference(view, a, b, cell), at - cell) - line_hz)
            if not away_hz <= DWELL_HZ:
                if walked_s:
                    walked_s -= 1.0 if math.isnan(away_hz) else (away_hz - DWELL_HZ) / (away_hz - last_hz)
                break
            walked_s, last_hz = walked_s + 1, away_hz
        dwell_s += walked_s
    return dwell_s


@njit(cache=True, error_model="numpy")
def _cut_at_turning_points(c: Cubic, ends: FloatArray) -> int:
    """Fill `ends` with the edges of the stretches of a cell on which a cubic is monotonic, and return their count."""
    ends[0], stretches = 0.0, 1
    q = -(c[2] + math.copysign(np.sqrt(c[2] ** 2 - 3 * c[1] * c[3]), c[2]))
    for x in (min(q / (3 * c[3]), c[1] / q), max(q / (3 * c[3]), c[1] / q)):
        if 0 < x < 1:
            ends[stretches], stretches = x, stretches + 1
    ends[stretches] = 1.0
    return stretches


@njit(cache=True, error_model="numpy")
def _locate_event(c: Cubic, x: float, end: float, last_hz: float, graze_hz: float) -> tuple[float, bool]:
    """Return where a monotonic stretch from `x` crosses zero or begins with a graze, or NaN, and whether it grazes.

    `last_hz` is the sample at the end of the cell. Taking it for the cubic there keeps two cells from sharing an event.
    """
    step = end - x
    before, after = _at(c, x), last_hz if end == 1 else _at(c, x + step)
    if (before < 0) == (after < 0):
        turns_away = x > 0 and abs(before) <= graze_hz and before * (c[2] + 3 * x * c[3]) > 0
        return x if turns_away else math.nan, True
    for _ in range(18):
        step /= 2
        x += step if (_at(c, x + step) < 0) == (before < 0) else 0.0
    return x, False


@njit(cache=True, error_model="numpy", counted=False)
def _add_cell_events(view: FloatArray, a: int, b: int, cell: int, limits: tuple, rows: FloatArray, count: int) -> int:
    """Write a pair's events in one cell after the first `count` rows, and return the new count.

    `limits` holds the sine of the mask, and how near a line a turn must come to be an event.
    """
    (sine_mask, graze_hz), ends = limits, rows[-1]
    first, last = view[a, 0, cell + 1] - view[b, 0, cell + 1], view[a, 0, cell + 2] - view[b, 0, cell + 2]
    line, reach_hz = np.rint(first * (1 / LINE_HZ)), graze_hz + _OVERSHOOT_HZ
    first, last = first - line * LINE_HZ, last - line * LINE_HZ
    if not (min(first, last) <= reach_hz and max(first, last) >= -reach_hz):
        return count
    c = (first, *_difference(view, a, b, cell)[1:])
    for stretch in range(0 if math.isnan(c[3]) else _cut_at_turning_points(c, ends)):
        x, grazing = _locate_event(c, ends[stretch], ends[stretch + 1], last, graze_hz)
        if math.isnan(x):
            continue
        state = _state(view, a, b, cell, x)
        if min(state[3], state[4]) >= sine_mask:
            row, count = rows[count], count + 1
            row[0], row[1], row[2], row[LINE_KHZ], row[PLACE] = 0, a, b, line, cell + x
            row[5], row[6] = _dwell_s(view, a, b, cell + x, line * LINE_HZ, state[1]), grazing
            for column in range(len(state)):
                row[7 + column] = state[column] if column else _at(c, x) * grazing
    return count


@njit(cache=True)
def find_meetings(view: FloatArray, a: int, b: int, first: int, stop: int, limits: tuple[float, float]) -> FloatArray:
    """Return the rows of a pair's crossings and turns in some cells, within the `limits` of `_add_cell_events`."""
    first, stop = max(first, 0), min(stop, view.shape[2] - 3)
    rows, count = np.empty((3 * max(stop - first, 0) + 1, COLUMNS)), 0
    for cell in range(first, stop):
        count = _add_cell_events(view, a, b, cell, limits, rows, count)
    return rows[:count]


@njit(cache=True, error_model="numpy", counted=False)
def _tally_cells(view: FloatArray, a: int, b: int, first: int, stop: int, wanted: tuple, rows: FloatArray) -> tuple:
    """Return the number of a pair's crossovers in some cells, and their longest dwell, by finding each."""
    sine_mask, first_place, stop_place, top_khz = wanted
    count, dwell_s = 0, 0.0
    for cell in range(first, stop):
        for at in range(_add_cell_events(view, a, b, cell, (sine_mask, DWELL_HZ), rows, 0)):
            if first_place <= rows[at, PLACE] < stop_place and abs(rows[at, LINE_KHZ]) <= top_khz:
                count, dwell_s = count + 1, max(dwell_s, rows[at, 5])
    return count, dwell_s


@njit(cache=True, error_model="numpy", counted=False)
def _list_visible(view: FloatArray, first: int, stop: int, sine_mask: float, up: IntArray, is_clear: BoolArray) -> int:
    """Fill `up` with the satellites that may be above the mask in some cells, and return their count.

    Those are clear that have an orbit and are well above the mask throughout.
    """
    count = 0
    for a in range(len(view)):
        reached, cleared = 0, 0
        for sample in range(first, stop + 3):
            sine = view[a, 1, np.uint64(sample)]
            reached, cleared = reached + (sine > sine_mask - _CLIMB), cleared + (sine > sine_mask + _CLIMB)
        up[count], is_clear[count] = a, cleared == stop + 3 - first
        count += reached > 0
    return count


@njit(cache=True, error_model="numpy")
def tally_crossovers(
    view: FloatArray, tracked: BoolArray, wanted: tuple[float, float, float, float]
) -> tuple[int, float]:
    """Return the number of a site's crossings and grazes above the mask, and their longest dwell.

    `wanted` holds the sine of the mask, the first place and the last, and the last line. Where a Doppler difference
    changes too fast to have the longest dwell, the lines between its two ends are counted without finding them.
    """
    up, is_clear, rows = np.empty(len(view) + 1, np.int64), np.empty(len(view) + 1, np.bool_), np.empty((4, COLUMNS))
    (sine_mask, first_place, stop_place, top_khz), count, dwell_s = wanted, 0, 0.0
    for first in range(max(int(first_place), 0), min(int(stop_place) + 1, view.shape[2] - 3), CHUNK):
        stop = min(first + CHUNK, view.shape[2] - 3)
        visible, is_inside = (
            _list_visible(view, first, stop, sine_mask, up, is_clear),
            first_place <= first < stop < stop_place,
        )
        for i in range(visible):
            for j in range(i + 1, visible):
                a, b = up[i], up[j]
                if not (tracked[a] or tracked[b]):
                    continue
                if is_inside and is_clear[i] and is_clear[j]:
                    low_hz, high_hz, rate_hz_s = limit_difference(view[a, 0], view[b, 0], first + 1, stop + 1, 0)
                    if rate_hz_s > _MONOTONIC_HZ_S and rate_hz_s * dwell_s > 2.2 * DWELL_HZ:
                        count += abs(
                            _last_line(view, a, b, first + 1, top_khz) - _last_line(view, a, b, stop + 1, top_khz)
                        )
                        continue
                    if math.floor((low_hz - 1) / LINE_HZ) == math.floor((high_hz + 1) / LINE_HZ):
                        continue
                found, longest_s = _tally_cells(view, a, b, first, stop, wanted, rows)
                count, dwell_s = count + found, max(dwell_s, longest_s)
    return count, dwell_s


@njit(cache=True, error_model="numpy", counted=False)
def _last_line(view: FloatArray, a: int, b: int, sample: int, top_khz: float) -> int:
    """Return the highest line that counts and is no higher than a pair's Doppler difference."""
    return math.floor(min(max((view[a, 0, sample] - view[b, 0, sample]) / LINE_HZ, -top_khz - 1), top_khz))


@njit(cache=True, error_model="numpy", counted=False)
def _add_slow_zero(near: FloatArray, far: FloatArray, a: int, b: int, cell: int, row: FloatArray) -> bool:
    """Write the event where a Doppler difference is zero between two sites, and return whether it is slow and in view."""
    p, q = _state(near, a, b, cell, 0.0), _state(far, a, b, cell, 0.0)
    x = p[0] / (p[0] - q[0])
    row[0], row[1], row[2], row[LINE_KHZ], row[PLACE], row[5], row[6], row[7] = x, a, b, 0, cell, 0, 0, 0
    for column in range(1, len(p)):
        row[7 + column] = p[column] + x * (q[column] - p[column])
    return abs(row[8]) < _SLOW_HZ_S and min(row[10], row[11]) >= 0


@njit(cache=True, error_model="numpy", counted=False)
def find_slow_zeros(near: FloatArray, far: FloatArray, tracked: BoolArray, up: IntArray, rows: FloatArray) -> int:
    """Find where a slowly changing Doppler difference is zero, at a sample's time, between the views of two sites.

    Each is written as a row that begins with the fraction of the way. The count is returned, and may pass the room.
    `up` is room for a number for each satellite.
    """
    found = 0
    for cell in range(near.shape[2] - 3):
        count, k = 0, cell + 1
        for a in range(len(near)):
            if max(near[a, 1, k], far[a, 1, k]) >= 0:
                up[count], count = a, count + 1
        for i in range(count):
            for j in range(i + 1, count):
                a, b = up[i], up[j]
                if (near[a, 0, k] - near[b, 0, k]) * (far[a, 0, k] - far[b, 0, k]) < 0 and (tracked[a] or tracked[b]):
                    found += _add_slow_zero(near, far, a, b, cell, rows[min(found, len(rows) - 1)])
    return found


@njit(cache=True)
def states(pair_table: FloatArray, sites: FloatArray, place: FloatArray) -> FloatArray:
    """Return `_state` of two satellites at each site, at its own place in cells."""
    found, view = np.empty((len(sites), 7)), np.empty((2, 3, 4))
    for i in range(len(sites)):
        cell = min(max(int(place[i]), 0), pair_table.shape[2] - 4)
        fill_view(pair_table, sites[i], cell, view)
        state = _state(view, 0, 1, 0, place[i] - cell)
        for column in range(len(state)):
            found[i, column] = state[column]
    return found
