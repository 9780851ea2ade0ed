"""The times at which two satellites' Doppler difference meets a multiple of 1 kHz."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np

from orbits.constants import DWELL_HZ, LINE_HZ, BoolArray, FloatArray, IntArray
from orbits.constellation import Constellation
from orbits.curves import MARGIN, Curves
from orbits.errors import OrbitError
from orbits.orbit import Orbit
from orbits.site import Site
from orbits.time import validate_span
from orbits.view import to_polar, trace_signal

_STEP_S = 60.0  # the curves through these samples are within 1e-5 Hz of the model
_WINDOW = 1440  # samples searched at once, which bounds the memory
_DWELL_REACH = 60  # samples that a dwell is followed for, each way
_ELEVATION_STEP_DEG = 1.0  # more than a navigation satellite climbs in a step
_FLAT_HZ_S2 = 1e-11  # two geostationary satellites can hold a difference so steady that it turns only by rounding


@dataclass(frozen=True, eq=False)
class Crossovers:
    """Events in order of time. Each field is an array on (event,), and every difference is PRN a's less PRN b's.

    `len` counts the events, and a mask, slice or index selects some of them.

    Attributes:
        time_s: The time of the crossing, or of a graze's turning point, in seconds after the constellation's start.
        prn_a: The lower PRN of the pair.
        prn_b: The higher PRN.
        line_khz: The multiple of 1 kHz that the Doppler difference meets, with its sign.
        doppler_rate_hz_s: The first derivative of the Doppler difference, which is 0 for a graze.
        doppler_curvature_hz_s2: Its second derivative.
        offset_hz: The Doppler difference less the line, which is 0 unless the event is a graze.
        dwell_s: The unbroken time around the event within 0.1 Hz of the line, followed for up to an hour each way.
        grazing: True where the difference turns back without crossing the line.
        elevation_a_deg: The elevation of PRN a.
        elevation_b_deg: The elevation of PRN b.
        azimuth_a_deg: The azimuth of PRN a, clockwise from north.
        azimuth_b_deg: The azimuth of PRN b.
        range_a_m: The range to PRN a.
        range_b_m: The range to PRN b.
    """

    time_s: FloatArray
    prn_a: IntArray
    prn_b: IntArray
    line_khz: IntArray
    doppler_rate_hz_s: FloatArray
    doppler_curvature_hz_s2: FloatArray
    offset_hz: FloatArray
    dwell_s: FloatArray
    grazing: BoolArray
    elevation_a_deg: FloatArray
    elevation_b_deg: FloatArray
    azimuth_a_deg: FloatArray
    azimuth_b_deg: FloatArray
    range_a_m: FloatArray
    range_b_m: FloatArray

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, chosen: Any) -> Crossovers:
        """Return the events at a mask, slice or indices. One index gives arrays of length one."""
        return Crossovers(*(np.atleast_1d(getattr(self, column.name)[chosen]) for column in fields(self)))


def find_crossovers(
    constellation: Constellation,
    site: Site,
    span_s: tuple[float, float],
    *,
    mask_deg: float = 5.0,
    max_line_khz: float | None = None,
    pairs: Iterable[tuple[int, int]] | None = None,
    graze_hz: float = DWELL_HZ,
) -> Crossovers:
    """Find every time at which two satellites' Doppler difference crosses or grazes a multiple of 1 kHz.

    Args:
        constellation: The satellites, from `load`.
        site: The receiver's place.
        span_s: The first and last time to search, in seconds after the constellation's start.
        mask_deg: The elevation that both satellites must have at the event.
        max_line_khz: The farthest line from 0 kHz to keep. By default, all are kept.
        pairs: The pairs of PRNs to search, each in either order. By default, all.
        graze_hz: How near a line a difference must turn back, without crossing it, to count as a graze.

    Returns:
        The `Crossovers`, in order of time.

    >>> from orbits import GpsTime, Site, load
    >>> sky = load("do229", GpsTime(703, 0), (0, 86_400))
    >>> events = find_crossovers(sky, Site(39.21, -82.23, 230), (0, 86_400))
    >>> len(events), len(events[events.line_khz == 0])
    (516, 36)
    """
    first_s, last_s = validate_span(span_s)
    if not -90 <= mask_deg <= 90:
        raise OrbitError(f"the mask of {mask_deg} is not between -90 and 90 degrees")
    if not 0 <= graze_hz < LINE_HZ / 2:
        raise OrbitError(f"graze_hz is {graze_hz}: it must be from 0 to under {LINE_HZ / 2:g} Hz")
    wanted = sorted({tuple(sorted(pair)) for pair in (combinations(constellation.prns, 2) if pairs is None else pairs)})
    if any(len(pair) != 2 or pair[0] == pair[1] for pair in wanted):
        raise OrbitError("a pair needs two different PRNs")
    pair_prns = np.array(wanted, dtype=np.int64).reshape(-1, 2)
    orbits = {prn: constellation._orbit(prn) for prn in np.unique(pair_prns).tolist()}

    # Samples lie at whole multiples of the step, so an event does not depend on the span that it was found in.
    first, end = math.floor(first_s / _STEP_S), math.floor(last_s / _STEP_S) + 1
    found = [
        _search_window(orbits, pair_prns, site, range(cell, min(cell + _WINDOW, end)), mask_deg, graze_hz)
        for cell in range(first, end, _WINDOW)
    ]
    events = Crossovers(*(np.concatenate([getattr(part, f.name) for part in found]) for f in fields(Crossovers)))
    keep = (events.time_s >= first_s) & (events.time_s <= last_s)
    if max_line_khz is not None:
        keep &= np.abs(events.line_khz) <= max_line_khz
    events = events[keep]
    return events[np.lexsort((events.prn_b, events.prn_a, events.time_s))]


def find_same_event(
    constellation: Constellation,
    site: Site,
    pair: tuple[int, int],
    line_khz: int,
    time_s: float,
    reach_s: float,
    *,
    mask_deg: float,
    graze_hz: float = DWELL_HZ,
) -> Crossovers:
    """Return a pair's events on one line at `site`, within `reach_s` of its time elsewhere, nearest first."""
    span_s = (time_s - reach_s, time_s + reach_s)
    found = find_crossovers(constellation, site, span_s, mask_deg=mask_deg, pairs=[pair], graze_hz=graze_hz)
    found = found[found.line_khz == line_khz]
    return found[np.argsort(np.abs(found.time_s - time_s), kind="stable")]


def _search_window(
    orbits: dict[int, Orbit], pair_prns: IntArray, site: Site, cells: range, mask_deg: float, graze_hz: float
) -> Crossovers:
    """Find the events in a run of cells, each of which is the step from one sample to the next."""
    local_m, doppler_hz, up = _sample_sky(orbits, site, cells, mask_deg)
    prns = np.array(list(orbits), dtype=np.int64)
    a, b = np.searchsorted(prns, pair_prns).T
    together = up[a] & up[b]
    seen = together.any(axis=1)
    a, b = a[seen], b[seen]
    nodes = Curves.through(doppler_hz).nodes
    difference = Curves(nodes.take(a, axis=1) - nodes.take(b, axis=1))
    place, line_hz, offset_hz, grazing, dwell = _find_events(difference, together[seen].ravel(), graze_hz)

    pair, sample = np.divmod(place, difference.samples)
    rows = np.array([a, b])[:, pair.astype(np.int64)]
    event_s = (cells.start - _DWELL_REACH + sample) * _STEP_S
    sight_m = np.array([Curves.through(axis).at(rows * difference.samples + sample) for axis in local_m])
    range_m, elevation_deg, azimuth_deg = to_polar(sight_m)
    keep = (elevation_deg >= mask_deg).all(axis=0)
    for row, orbit in enumerate(orbits.values()):
        keep &= (rows != row).all(axis=0) | orbit.covers(event_s)
    return Crossovers(
        time_s=event_s,
        prn_a=prns[rows[0]],
        prn_b=prns[rows[1]],
        line_khz=np.rint(line_hz / LINE_HZ).astype(np.int64),
        doppler_rate_hz_s=np.where(grazing, 0.0, difference.at(place, derivative=1) / _STEP_S),
        doppler_curvature_hz_s2=difference.at(place, derivative=2) / _STEP_S**2,
        offset_hz=offset_hz,
        dwell_s=dwell * _STEP_S,
        grazing=grazing,
        elevation_a_deg=elevation_deg[0],
        elevation_b_deg=elevation_deg[1],
        azimuth_a_deg=azimuth_deg[0],
        azimuth_b_deg=azimuth_deg[1],
        range_a_m=range_m[0],
        range_b_m=range_m[1],
    )[keep]


def _sample_sky(
    orbits: dict[int, Orbit], site: Site, cells: range, mask_deg: float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return each satellite's line of sight and Doppler around the cells, and the cells in which it may be in view.

    The samples reach beyond the cells, for the dwells and the derivatives.
    """
    beyond = _DWELL_REACH + MARGIN
    time_s = _STEP_S * np.arange(cells.start - beyond, cells.stop + beyond + 1, dtype=np.float64)
    local_m, doppler_hz = np.empty((3, len(orbits), len(time_s))), np.empty((len(orbits), len(time_s)))
    up = np.empty(doppler_hz.shape, dtype=bool)
    for row, orbit in enumerate(orbits.values()):
        local_m[:, row], _, doppler_hz[row] = trace_signal(orbit, site, time_s)
        up[row] = orbit.covers(time_s) | orbit.covers(time_s + _STEP_S)
    up = (up & (to_polar(local_m)[1] > mask_deg - _ELEVATION_STEP_DEG))[:, MARGIN:-MARGIN]
    up[:, :_DWELL_REACH] = up[:, _DWELL_REACH + len(cells) :] = False
    return local_m, doppler_hz, up


def _find_events(
    difference: Curves, searched: BoolArray, graze_hz: float
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray, FloatArray]:
    """Return each event's place, line, offset, whether it grazes, and dwell in steps, in the `searched` cells."""
    knots, value_hz, turning = difference.split_monotonic()
    before, crossings, crossed_hz = _find_crossings(difference, knots, value_hz, searched)
    turns, grazed_hz = _find_grazes(difference, knots, value_hz, np.flatnonzero(turning), searched, graze_hz)
    place, line_hz = np.append(crossings, knots[turns]), np.append(crossed_hz, grazed_hz)
    offset_hz = np.append(np.zeros(len(crossings)), value_hz[turns] - grazed_hz)
    dwell = _measure_dwell(difference, knots, value_hz, place, line_hz, np.append(before, turns))
    grazing = np.arange(len(place)) >= len(crossings)
    return place, line_hz, offset_hz, grazing, np.where(np.abs(offset_hz) < DWELL_HZ, dwell, 0.0)


def _find_crossings(
    difference: Curves, knots: FloatArray, value_hz: FloatArray, searched: BoolArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the index of the knot before each crossing of a line, the crossing's place, and the line in Hz."""
    band = np.floor(value_hz / LINE_HZ)
    before = difference.changes(knots, band)
    # The difference moves by under 100 Hz in a step, so a stretch crosses one line at most.
    before = before[searched[knots[before].astype(np.int64)] & (np.abs(band[before + 1] - band[before]) == 1)]
    line_hz = np.maximum(band[before], band[before + 1]) * LINE_HZ
    return before, difference.solve(knots[before], knots[before + 1], line_hz), line_hz


def _find_grazes(
    difference: Curves, knots: FloatArray, value_hz: FloatArray, turns: IntArray, searched: BoolArray, graze_hz: float
) -> tuple[IntArray, FloatArray]:
    """Return those of the turning points that turn away from a line within `graze_hz` of it, and the line in Hz."""
    line_hz = np.rint(value_hz[turns] / LINE_HZ) * LINE_HZ
    miss_hz, curvature = value_hz[turns] - line_hz, difference.at(knots[turns], derivative=2)
    turns_away = np.where(miss_hz >= 0, curvature, -curvature) > _FLAT_HZ_S2 * _STEP_S**2
    grazes = searched[knots[turns].astype(np.int64)] & turns_away & (np.abs(miss_hz) <= graze_hz)
    return turns[grazes], line_hz[grazes]


def _measure_dwell(
    difference: Curves, knots: FloatArray, value_hz: FloatArray, place: FloatArray, line_hz: FloatArray, start: IntArray
) -> FloatArray:
    """Return the steps that each event spends within `DWELL_HZ` of its line, walking both ways from knot `start`."""
    ends = []
    for knot, direction in ((start, -1), (start + 1, 1)):
        while True:
            inside = np.abs(value_hz[knot] - line_hz) <= DWELL_HZ
            walking = inside & (np.abs(knots[knot] - place) < _DWELL_REACH)
            if not walking.any():
                break
            knot = np.where(walking, knot + direction, knot)
        low = np.minimum(knot, knot - direction)
        edge = difference.solve(knots[low], knots[low + 1], line_hz + np.copysign(DWELL_HZ, value_hz[knot] - line_hz))
        ends.append(np.clip(np.where(inside, knots[knot], edge), place - _DWELL_REACH, place + _DWELL_REACH))
    return ends[1] - ends[0]
