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
from orbits.time import checked_span
from orbits.view import polar, sight

_STEP_S = 60.0  # the curves through these samples are within 1e-5 Hz of the model
_WINDOW = 1440  # samples searched at once, which bounds the memory
_DWELL_REACH = 60  # samples that a dwell is followed for, each way
_ELEVATION_STEP_DEG = 1.0  # more than a navigation satellite climbs in a step
_FLAT_HZ_S2 = 1e-11  # two geostationary satellites can hold a difference so steady that it turns only by rounding


@dataclass(frozen=True, eq=False)
class Crossovers:
    """Events in order of time, as arrays of equal length. Every difference is PRN a's less PRN b's."""

    time_s: FloatArray
    prn_a: IntArray
    prn_b: IntArray
    line_khz: IntArray
    doppler_rate_hz_s: FloatArray
    doppler_curvature_hz_s2: FloatArray  # the second derivative
    offset_hz: FloatArray  # from the line: 0 unless grazing
    dwell_s: FloatArray  # the unbroken time around the event within 0.1 Hz of the line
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
        """The events at a mask, slice or indices. One index gives arrays of length one."""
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
    """Every crossing of a line in the span with both satellites above the mask, and every graze.

    A graze is a difference that comes within `graze_hz` of a line and turns back without crossing it.
    """
    first_s, last_s = checked_span(span_s)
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
        _search(orbits, pair_prns, site, range(cell, min(cell + _WINDOW, end)), mask_deg, graze_hz)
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


def _search(
    orbits: dict[int, Orbit], pair_prns: IntArray, site: Site, cells: range, mask_deg: float, graze_hz: float
) -> Crossovers:
    origin = cells.start - _DWELL_REACH
    time_s = _STEP_S * np.arange(origin - MARGIN, cells.stop + _DWELL_REACH + MARGIN + 1, dtype=np.float64)
    local_m, doppler_hz = np.empty((3, len(orbits), len(time_s))), np.empty((len(orbits), len(time_s)))
    up = np.empty(doppler_hz.shape, dtype=bool)
    for row, orbit in enumerate(orbits.values()):
        local_m[:, row], _, doppler_hz[row] = sight(orbit, site, time_s)
        up[row] = orbit.covers(time_s) | orbit.covers(time_s + _STEP_S)
    up = (up & (polar(local_m)[1] > mask_deg - _ELEVATION_STEP_DEG))[:, MARGIN:-MARGIN]
    up[:, :_DWELL_REACH] = up[:, _DWELL_REACH + len(cells) :] = False

    prns = np.array(list(orbits), dtype=np.int64)
    a, b = np.searchsorted(prns, pair_prns).T
    together = up[a] & up[b]
    seen = together.any(axis=1)
    a, b = a[seen], b[seen]
    nodes = Curves.through(doppler_hz).nodes
    difference = Curves(nodes.take(a, axis=1) - nodes.take(b, axis=1))
    place, line_hz, offset_hz, grazing, dwell = _meetings(difference, together[seen].ravel(), graze_hz)

    pair, sample = np.divmod(place, difference.samples)
    rows = np.array([a, b])[:, pair.astype(np.int64)]
    event_s = (origin + sample) * _STEP_S
    range_m, elevation_deg, azimuth_deg = polar(
        np.array([Curves.through(axis).at(rows * difference.samples + sample) for axis in local_m])
    )
    keep = (elevation_deg >= mask_deg).all(axis=0)
    for row, orbit in enumerate(orbits.values()):
        keep &= (rows != row).all(axis=0) | orbit.covers(event_s)
    return Crossovers(
        time_s=event_s,
        prn_a=prns[rows[0]],
        prn_b=prns[rows[1]],
        line_khz=np.rint(line_hz / LINE_HZ).astype(np.int64),
        doppler_rate_hz_s=np.where(grazing, 0.0, difference.at(place, 1) / _STEP_S),
        doppler_curvature_hz_s2=difference.at(place, 2) / _STEP_S**2,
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


def _meetings(
    difference: Curves, searched: BoolArray, graze_hz: float
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray, FloatArray]:
    """Place, line, offset, whether grazing, and dwell in steps, of each event in the cells that `searched` marks."""
    knots, value_hz, turning = difference.stretches()
    band = np.floor(value_hz / LINE_HZ)
    before = difference.changes(knots, band)
    # The difference moves by under 100 Hz in a step, so a stretch crosses one line at most.
    before = before[searched[knots[before].astype(np.int64)] & (np.abs(band[before + 1] - band[before]) == 1)]
    crossed_hz = np.maximum(band[before], band[before + 1]) * LINE_HZ
    crossings = difference.solve(knots[before], knots[before + 1], crossed_hz)

    turns = np.flatnonzero(turning)
    nearest_hz = np.rint(value_hz[turns] / LINE_HZ) * LINE_HZ
    miss_hz, curvature = value_hz[turns] - nearest_hz, difference.at(knots[turns], 2)
    turns_away = np.where(miss_hz >= 0, curvature, -curvature) > _FLAT_HZ_S2 * _STEP_S**2
    grazes = searched[knots[turns].astype(np.int64)] & turns_away & (np.abs(miss_hz) <= graze_hz)

    place = np.concatenate([crossings, knots[turns[grazes]]])
    line_hz = np.concatenate([crossed_hz, nearest_hz[grazes]])
    offset_hz = np.concatenate([np.zeros(len(before)), miss_hz[grazes]])
    before = np.concatenate([before, turns[grazes]])
    enters = _leaves_band(difference, knots, value_hz, place, line_hz, before, -1)
    leaves = _leaves_band(difference, knots, value_hz, place, line_hz, before + 1, 1)
    dwell = np.where(np.abs(offset_hz) < DWELL_HZ, leaves - enters, 0.0)
    return place, line_hz, offset_hz, np.arange(len(place)) >= len(crossings), dwell


def _leaves_band(
    difference: Curves,
    knots: FloatArray,
    value_hz: FloatArray,
    place: FloatArray,
    line_hz: FloatArray,
    knot: IntArray,
    direction: int,
) -> FloatArray:
    """Walking from each event through `knot` and on in `direction`, the place where it is first 0.1 Hz off its line."""
    while True:
        inside = np.abs(value_hz[knot] - line_hz) <= DWELL_HZ
        walking = inside & (np.abs(knots[knot] - place) < _DWELL_REACH)
        if not walking.any():
            break
        knot = knot + direction * walking
    low = np.minimum(knot, knot - direction)
    edge = difference.solve(knots[low], knots[low + 1], line_hz + np.copysign(DWELL_HZ, value_hz[knot] - line_hz))
    return np.clip(np.where(inside, knots[knot], edge), place - _DWELL_REACH, place + _DWELL_REACH)
