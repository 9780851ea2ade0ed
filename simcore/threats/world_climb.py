"""From a place where a pair meets, to the place nearby where the envelope of that meeting is largest.

The slowest events exist only in strips a few kilometres wide, which a grid all but always misses. So the search keeps
to the surface, in place and time, on which the pair's Doppler difference is on its line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

import orbits
from orbits.constants import LINE_HZ, BoolArray, FloatArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.encounter import bit_model, build_tables
from simcore.envelope.receiver import Receiver, own_slope
from simcore.envelope.symbols import allow_for_steering
from simcore.signals.codes import system_of
from simcore.threats.catalogue import power_difference_db
from simcore.threats.passage import lead_s
from simcore.threats.world_orbits import STEP_S
from simcore.threats.world_survey import Survey

_EARTH_RADIUS_M = 6.371e6
_REACH_M, _REACH_S = 400e3, 600.0
_MOST_ROUNDS, _SHRINK, _LEAST_SCALE, _POINTS = 30, 0.6, 0.01, 40
_TRIED = 3
"""Each round works out the envelope at this many of its most promising points, and at as many others."""
_AROUND_S = 150.0
_EDGE = 1e-4
"""An event nearer the mask or the horizon than this, in the sine, could fall under it in a catalogue's own search."""


class Area(Protocol):
    """The part of the Earth that a search may not leave."""

    @property
    def extent_deg(self) -> float: ...

    def holds(self, lat_deg: FloatArray, lon_deg: FloatArray) -> BoolArray: ...


@dataclass(frozen=True)
class Lead:
    """Roughly where and when a pair meets a line."""

    equal_power: bool
    """Whether it is judged as if both satellites were equally strong."""
    prn_a: int
    prn_b: int
    line_khz: int
    lat_deg: float
    lon_deg: float
    time_s: float
    error_m: float = 0.0

    @property
    def pair(self) -> tuple[int, int]:
        return self.prn_a, self.prn_b

    @property
    def site(self) -> orbits.Site:
        return orbits.Site(self.lat_deg, self.lon_deg)


def _advantages_db(survey: Survey, events: orbits.Crossovers) -> FloatArray:
    """Return the interferer's advantage on (PRN a | PRN b as the victim, event), or minus infinity with no victim."""
    over_db = np.outer([-1, 1], power_difference_db(survey.sky, events))
    sine = np.sin(np.radians([events.elevation_a_deg, events.elevation_b_deg]))
    is_victim = np.isin([events.prn_a, events.prn_b], survey.sky.tracked) & (sine >= survey.sine_mask + _EDGE)
    return np.where(is_victim & (sine >= _EDGE).all(axis=0), over_db, -np.inf)


def promise(survey: Survey, events: orbits.Crossovers) -> FloatArray:
    """Return the amplitude ratio times the root of the time on the line, which picks the points to try.

    It is no bound and is never reported. Where the rate is about to pass through zero, the curvature limits the time.
    """
    rate_hz_s = np.abs(events.doppler_rate_hz_s) + np.abs(events.doppler_curvature_hz_s2) ** (2 / 3)
    slowness = 1 / np.hypot(survey.scenario.monitors.smoothing_s * np.sqrt(rate_hz_s), 1.0)
    return 10 ** (_advantages_db(survey, events).max(axis=0) / 20) * slowness


def settle(survey: Survey, area: Area, lead: Lead) -> Lead:
    """Return the lead moved onto its line, with its envelope there. If it cannot be moved, it is as it was."""
    return _best_of(survey, area, lead, np.zeros(1), np.zeros(1))[0]


def climb(survey: Survey, area: Area, lead: Lead) -> Lead:
    """Return the place and time near a lead at which its envelope is largest, with that envelope."""
    reach_m = min(_REACH_M, math.radians(area.extent_deg) * _EARTH_RADIUS_M / 2)
    lead, points, scale = replace(lead, error_m=0.0), np.arange(_POINTS), 1.0
    for turn in range(_MOST_ROUNDS):
        # A sunflower's spiral covers a disc evenly, and begins at its middle.
        cloud = scale * np.sqrt(points / _POINTS) * np.exp(1j * (2.39996 * points + turn))
        lead, best = _best_of(survey, area, lead, _REACH_S * cloud.real, reach_m * cloud.imag)
        # A best point near the rim means that the ridge goes on.
        scale *= 1 if best > _POINTS // 4 else _SHRINK
        if scale < _LEAST_SCALE or lead.error_m >= UNBOUNDED_M:
            break
    return lead


def _best_of(survey: Survey, area: Area, lead: Lead, later_s: FloatArray, along_m: FloatArray) -> tuple[Lead, int]:
    """Return the best of a lead and some points around it on its line, with that point's index, or zero."""
    margin_s = min(1.0, survey.sky.duration_s / 2)
    place = survey.place_of(np.clip(lead.time_s + later_s, margin_s, survey.sky.duration_s - margin_s))
    sites, state = _onto_line(survey, lead, place, along_m)
    lat_deg, lon_deg = np.degrees([np.arcsin(sites[:, 5].clip(-1, 1)), np.arctan2(sites[:, 4], sites[:, 3])])
    valid = (np.abs(state[:, 0]) < 0.05) & area.holds(lat_deg, lon_deg)
    known = np.broadcast_arrays(np.arange(len(place)), *survey.rows_of(lead.pair), lead.line_khz, place, 0, 0, 0)
    points, events = survey.counted_events_of(np.column_stack([*known, state[:, 1:]])[valid])
    promises, best = promise(survey, events), 0
    order = np.argsort(-promises, kind="stable")[: np.count_nonzero(promises)]
    # At equal power, the victim is the code with the wider autocorrelation peak.
    widths_db = -20 * np.log10([[own_slope(prn)] for prn in lead.pair])
    victims = (_advantages_db(survey, events) + widths_db).argmax(axis=0)
    others = order[_TRIED:]
    for at in [*order[:_TRIED], *others[:: len(others) // _TRIED + 1]]:
        point = int(points[at])
        tried = replace(lead, lat_deg=float(lat_deg[point]), lon_deg=float(lon_deg[point]), time_s=events.time_s[at])
        if (error_m := _envelope_m(survey, tried, int(victims[at]))) > lead.error_m:
            lead, best = replace(tried, error_m=error_m), point
    return lead, best


def _envelope_m(survey: Survey, lead: Lead, victim: int) -> float:
    """Return the largest envelope around a lead's time: in full on the 0 kHz line, and in the quick form on others."""
    from simcore.threats.world_envelope import cut_course, follow
    from simcore.threats.world_responses import Drifting, learn_joint_bound, reception_of

    scenario, overhead, prns = survey.scenario, survey.overhead, (lead.pair[victim], lead.pair[1 - victim])
    receiver, lead_bins = Receiver.of(scenario), math.ceil(lead_s(scenario) / BIN_S)
    first_s, last_s = lead.time_s - _AROUND_S - BIN_S * lead_bins, lead.time_s + _AROUND_S
    nodes = slice(int(survey.place_of(first_s)) - 2, int(survey.place_of(last_s)) + 5)
    course = cut_course(survey.pair_signals(lead.site, prns, nodes), 0, 1, 0, nodes.stop - nodes.start)
    if system_of(prns[0]) == system_of(prns[1]) == "sbas":
        course = course._replace(doppler_hz=allow_for_steering(course.doppler_hz))
    first, stop = overhead.bin_at(first_s), overhead.bin_at(last_s)
    place = (overhead.frame_s + BIN_S * first - survey.time_s[nodes.start]) / STEP_S
    tables, reception = build_tables(receiver, *prns, bit_model(scenario.signals.nav_data_kind)), reception_of(receiver)
    given = tables, reception, course, place, stop - first, Drifting()
    if math.isnan((error_m := follow(*given)[0])[0]):
        learn_joint_bound(receiver)
        error_m = follow(*given)[0]
    return float(error_m[lead_bins:].max())


def _onto_line(survey: Survey, lead: Lead, place: FloatArray, along_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return sites at which the pair is on its line at each time, this far along it, and the scan's `states` there."""
    from simcore.threats.world_scan import states

    site, table = lead.site, survey.table[survey.rows_of(lead.pair)]
    frame = np.vstack([site.axes, site.position_m])

    def off_line(shift_m: FloatArray, place: FloatArray) -> FloatArray:
        state = states(table, _shifted(frame, shift_m), place)
        state[:, 0] -= LINE_HZ * lead.line_khz
        return state

    here_hz, *beside_hz = off_line(np.array([[0.0, 0], [1, 0], [0, 1]]), np.full(3, survey.place_of(lead.time_s)))[:, 0]
    gradient_hz_m = np.array(beside_hz) - here_hz
    steepness = np.hypot(*gradient_hz_m) + 1e-30
    across = gradient_hz_m / steepness
    shift_m = np.outer(along_m, [-across[1], across[0]])
    for _ in range(8):
        shift_m -= np.outer((off_line(shift_m, place)[:, 0] / steepness).clip(-_REACH_M, _REACH_M), across)
    return _shifted(frame, shift_m), off_line(shift_m, place)


def _shifted(frame: FloatArray, shift_m: FloatArray) -> FloatArray:
    """Return the scan's rows of the places this far east and north, on a sphere that touches the ellipsoid at a site.

    `frame` is that site's east, north, up and position.
    """
    up = frame[2] + shift_m @ frame[:2] / _EARTH_RADIUS_M
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    return np.hstack([frame[3] + _EARTH_RADIUS_M * (up - frame[2]), up])
