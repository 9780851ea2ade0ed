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
SUMMARY, UNSEEN = 5, -2.0
_BLOCK, _FAR_DOWN = 16, -0.12
"""A satellite whose sine is under this at both ends of so many samples stays some ten minutes from the horizon."""
_MONOTONIC_HZ_S = 0.01
_FAST = {"contract", "nsz", "arcp"}
_step: Any = njit(cache=True, fastmath=_FAST, error_model="numpy", counted=False)
_inlined: Any = njit(cache=True, inline="always")


@_step
def _see(rows: FloatArray, site: FloatArray, first: int, begin: int, end: int, seen: FloatArray) -> None:
    """Fill one satellite's part of a view from one place up to another, where place 0 is the sample `first`."""
    here_x, here_y, here_z, up_x, up_y, up_z = site[0], site[1], site[2], site[3], site[4], site[5]
    for at in range(begin, end):
        i, k = np.uint64(at), np.uint64(first + at)
        x, y, z = rows[0, k] - here_x, rows[1, k] - here_y, rows[2, k] - here_z
        range_m = math.sqrt(x * x + y * y + z * z)
        rate_m_s = (x * rows[3, k] + y * rows[4, k] + z * rows[5, k]) / range_m
        rate_m_s += x * rows[6, k] + y * rows[7, k] + z * rows[8, k] + rows[9, k]
        seen[0, i] = -rate_m_s / WAVELENGTH_M
        seen[1, i], seen[2, i] = (x * up_x + y * up_y + z * up_z) / range_m, range_m


@_step
def _is_far_down(rows: FloatArray, site: FloatArray, k: int) -> bool:
    x, y, z = rows[0, k] - site[0], rows[1, k] - site[1], rows[2, k] - site[2]
    return x * site[3] + y * site[4] + z * site[5] < _FAR_DOWN * math.sqrt(x * x + y * y + z * z)


@_step
def fill_view(table: FloatArray, site: FloatArray, view: FloatArray, skips: bool) -> None:
    """Fill what a site sees, on (satellite, Doppler | sine of the elevation | range, sample).

    If it `skips`, a satellite far under the horizon has the sine `UNSEEN`, and neither Doppler shift nor range.
    """
    count = view.shape[2]
    for satellite in range(len(table)):
        rows, seen, begin = table[satellite], view[satellite], 0
        for first in range(0, count, _BLOCK):
            stop = min(first + _BLOCK, count)
            if skips and _is_far_down(rows, site, first) and _is_far_down(rows, site, stop - 1):
                _see(rows, site, 0, begin, first, seen)
                for at in range(first, stop):
                    seen[0, np.uint64(at)], seen[1, np.uint64(at)], seen[2, np.uint64(at)] = 0.0, UNSEEN, 0.0
                begin = stop
        _see(rows, site, 0, begin, count, seen)


@_inlined
def summarise_doppler(doppler_hz: FloatArray, first: int, stop: int, earlier: int, summary: FloatArray) -> None:
    """Fill the first `SUMMARY` values with a Doppler shift's course from one sample to another.

    They are its values at both ends; its change in a step, so many `earlier` steps before the first and at the last;
    and the most by which that change leaves a straight line between the two.
    """
    begin = max(first - earlier, 1)
    early_hz, late_hz = (
        (doppler_hz[begin + 1] - doppler_hz[begin - 1]) / 2,
        (doppler_hz[stop + 1] - doppler_hz[stop - 1]) / 2,
    )
    bend_hz, wander_hz = (late_hz - early_hz) / (stop - begin), 0.0
    for node in range(begin + 1, stop):
        moved_hz = (doppler_hz[np.uint64(node + 1)] - doppler_hz[np.uint64(node - 1)]) / 2
        wander_hz = max(wander_hz, abs(moved_hz - early_hz - bend_hz * (node - begin)))
    summary[0], summary[1], summary[2], summary[3], summary[4] = (
        doppler_hz[first],
        doppler_hz[stop],
        early_hz,
        late_hz,
        wander_hz,
    )


@_inlined
def limit_difference(a: FloatArray, b: FloatArray) -> tuple[float, float, float]:
    """Return the least and the greatest difference of two summaries of a chunk, and the least size of its rate."""
    first_hz, last_hz, early_hz, late_hz, wander_hz = a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3], a[4] + b[4]
    least_hz, most_hz = min(early_hz, late_hz) - wander_hz, max(early_hz, late_hz) + wander_hz
    # It can pass its ends only by what it moves against the prevailing way, and a bin can reach past a node.
    slack_hz = max(min(most_hz, -least_hz), 0.0) * CHUNK + max(most_hz, -least_hz) * (BIN_S / STEP_S / 2) + 0.01
    return min(first_hz, last_hz) - slack_hz, max(first_hz, last_hz) + slack_hz, max(least_hz, -most_hz, 0.0) / STEP_S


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


@_step
def _summarise_visible(view: FloatArray, first: int, stop: int, sine_mask: float, up: FloatArray) -> int:
    """Fill a row of `up` for each satellite that may be above the mask in some cells, and return their count.

    After the summary come its row, the first cell and one past the last in which it may be, and whether it is well
    above the mask throughout. A gap in its orbit makes its Doppler shift wander without limit.
    """
    count = 0
    for a in range(len(view)):
        if view[a, 1, first + 1] == UNSEEN and view[a, 1, stop + 1] == UNSEEN:
            continue
        begin, end, cleared, gaps = stop, first, 0, 0
        for sample in range(first, stop + 3):
            sine = view[a, 1, np.uint64(sample)]
            cleared, gaps = cleared + (sine > sine_mask + _CLIMB), gaps + math.isnan(sine)
            if sine > sine_mask - _CLIMB:
                begin, end = min(begin, sample - 2), sample
        if max(begin, first) < min(end, stop):
            summarise_doppler(view[a, 0], first + 1, stop + 1, 0, up[count])
            up[count, SUMMARY], up[count, SUMMARY + 1], up[count, SUMMARY + 2] = a, max(begin, first), min(end, stop)
            up[count, SUMMARY + 3] = cleared == stop + 3 - first
            up[count, 4] = math.inf if gaps else up[count, 4]
            count += 1
    return count


@_inlined
def _last_line(difference_hz: float, top_khz: float) -> float:
    """Return the highest line that counts and is no higher than a Doppler difference."""
    return np.floor(min(max(difference_hz * (1 / LINE_HZ), -top_khz - 1), top_khz))


@_step
def _tally_chunk(
    view: FloatArray,
    tracked: BoolArray,
    wanted: tuple,
    up: FloatArray,
    is_inside: bool,
    dwell_s: float,
    rows: FloatArray,
) -> tuple[int, float]:
    """Return the number of these satellites' crossovers in a chunk, and the longest dwell, which was `dwell_s`.

    Where a difference changes too fast to have that, the lines between its ends are counted without finding them.
    """
    count, top_khz = 0, wanted[3]
    for i in range(len(up)):
        for j in range(i + 1, len(up)):
            a, b = up[np.uint64(i)], up[np.uint64(j)]
            own, other = np.int64(a[SUMMARY]), np.int64(b[SUMMARY])
            if not (tracked[np.uint64(own)] or tracked[np.uint64(other)]):
                continue
            if a[4] + b[4] < math.inf:
                low_hz, high_hz, rate_hz_s = limit_difference(a, b)
                is_brief = rate_hz_s > _MONOTONIC_HZ_S and rate_hz_s * dwell_s > 2.2 * DWELL_HZ
                if is_brief and is_inside and a[SUMMARY + 3] * b[SUMMARY + 3]:
                    count += int(abs(_last_line(a[0] - b[0], top_khz) - _last_line(a[1] - b[1], top_khz)))
                    continue
                if np.floor((low_hz - 1) * (1 / LINE_HZ)) == np.floor((high_hz + 1) * (1 / LINE_HZ)):
                    continue
            first, stop = int(max(a[SUMMARY + 1], b[SUMMARY + 1])), int(min(a[SUMMARY + 2], b[SUMMARY + 2]))
            found, longest_s = _tally_cells(view, own, other, first, stop, wanted, rows)
            count, dwell_s = count + found, max(dwell_s, longest_s)
    return count, dwell_s


@njit(cache=True, error_model="numpy")
def tally_crossovers(
    view: FloatArray, tracked: BoolArray, wanted: tuple[float, float, float, float]
) -> tuple[int, float]:
    """Return the number of a site's crossings and grazes above the mask, and their longest dwell.

    `wanted` holds the sine of the mask, the first place and the last, and the last line.
    """
    up, rows, count, dwell_s = np.empty((len(view), SUMMARY + 4)), np.empty((4, COLUMNS)), 0, 0.0
    sine_mask, first_place, stop_place, _ = wanted
    for first in range(max(int(first_place), 0), min(int(stop_place) + 1, view.shape[2] - 3), CHUNK):
        stop = min(first + CHUNK, view.shape[2] - 3)
        visible, is_inside = (
            _summarise_visible(view, first, stop, sine_mask, up),
            first_place <= first < stop < stop_place,
        )
        found, dwell_s = _tally_chunk(view, tracked, wanted, up[:visible], is_inside, dwell_s, rows)
        count += found
    return count, dwell_s


@njit(cache=True, error_model="numpy", counted=False)
def _add_slow_zero(near: FloatArray, far: FloatArray, a: int, b: int, cell: int, row: FloatArray) -> bool:
    """Write the event where a Doppler difference is zero between two sites, and return if it is slow and in view."""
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
        for satellite in range(2):
            _see(pair_table[satellite], sites[i], cell, 0, 4, view[satellite])
        state = _state(view, 0, 1, 0, place[i] - cell)
        for column in range(len(state)):
            found[i, column] = state[column]
    return found
