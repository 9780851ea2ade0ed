"""From a place where a pair meets, to the place nearby where that meeting does most harm.

The slowest events exist only in strips a few kilometres wide, which a grid all but always misses. So the search keeps
to the surface, in place and time, on which the pair's Doppler difference is on its line.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import FloatArray
from orbits.crossovers import find_same_event
from simcore.studies.world.options import Region
from simcore.threats import catalogue
from simcore.threats.world_survey import STEP_S, Survey

_EARTH_RADIUS_M = 6.371e6
_REACH_M, _REACH_S = 400e3, 600.0
_MOST_ROUNDS, _SHRINK, _LEAST_SCALE, _POINTS = 30, 0.6, 0.01, 40
_SAME_EVENT_S = 600.0


@dataclass(frozen=True)
class Lead:
    """Roughly where and when a pair meets a line."""

    equal_power: bool
    """Judge it as if both were equally strong."""
    prn_a: int
    prn_b: int
    line_khz: int
    lat_deg: float
    lon_deg: float
    time_s: float


def refined(survey: Survey, region: Region, lead: Lead) -> tuple[orbits.Site, orbits.Crossovers] | None:
    """A site, and a list of the one worst event that the catalogue itself finds there. None if the lead is false."""
    survey = survey.with_powers(lead.equal_power)
    sky, start = survey.sky, (orbits.Site(lead.lat_deg, lead.lon_deg), lead.time_s)
    best, best_m = None, -1.0
    for place, time_s in (start, _climb(survey, region, lead)):
        site = orbits.Site(round(place.lat_deg, 6), round((place.lon_deg + 180) % 360 - 180, 6))
        where = sky.constellation, site, (lead.prn_a, lead.prn_b), lead.line_khz
        events = find_same_event(*where, time_s, _SAME_EVENT_S, mask_deg=sky.mask_deg)
        events = events[(events.time_s >= 0) & (events.time_s <= sky.duration_s)]
        errors_m = catalogue.rank(sky, survey.scenario, events).max_smoothed_error_m
        if len(events) and errors_m.max() > best_m:
            best, best_m = (site, events[errors_m.argmax()]), errors_m.max()
    return best


def _climb(survey: Survey, region: Region, lead: Lead) -> tuple[orbits.Site, float]:
    from simcore.threats.world_scan import states

    sky = survey.sky
    rows = [sky.constellation.prns.index(prn) for prn in (lead.prn_a, lead.prn_b)]
    tracks, site, time_s = survey.tracks[rows], orbits.Site(lead.lat_deg, lead.lon_deg), lead.time_s
    reach_m = min(_REACH_M, np.radians(max(region.height_deg, region.width_deg)) * _EARTH_RADIUS_M / 2)
    # An event at the very edge of the span or of the sky could fall outside it in the catalogue's own search.
    margin_s, sine_mask = min(1.0, sky.duration_s / 2), survey.sine_mask + 1e-4
    points, scale, frame = np.arange(_POINTS), 1.0, np.vstack([site.axes, site.position_m])

    def off_line(shift_m: FloatArray, place: FloatArray) -> FloatArray:
        state = states(tracks, _shifted(frame, shift_m), place)
        state[:, 0] -= 1000 * lead.line_khz
        return state

    for turn in range(_MOST_ROUNDS):
        # A sunflower's spiral covers a disc evenly, and begins at its middle.
        cloud = scale * np.sqrt(points / _POINTS) * np.exp(1j * (2.39996 * points + turn))
        place = np.clip(time_s + _REACH_S * cloud.real, margin_s, sky.duration_s - margin_s) / STEP_S
        here_hz, *beside_hz = off_line(np.array([[0.0, 0], [1, 0], [0, 1]]), np.full(3, time_s / STEP_S))[:, 0]
        gradient_hz_m = np.array(beside_hz) - here_hz
        steepness = np.hypot(*gradient_hz_m)
        if scale < _LEAST_SCALE or not steepness > 0:
            break
        across = gradient_hz_m / steepness
        shift_m = reach_m * np.outer(cloud.imag, [-across[1], across[0]])
        for _ in range(8):
            shift_m -= np.outer((off_line(shift_m, place)[:, 0] / steepness).clip(-_REACH_M, _REACH_M), across)
        state, sites = off_line(shift_m, place), _shifted(frame, shift_m)
        lat_deg, lon_deg = np.degrees([np.arcsin(sites[:, 5]), np.arctan2(sites[:, 4], sites[:, 3])])
        valid = (np.abs(state[:, 0]) < 0.05) & (state[:, 3:5] >= sine_mask).all(axis=1) & region.holds(lat_deg, lon_deg)
        best = 0
        if valid.any():
            known = np.broadcast_arrays(points, *rows, lead.line_khz, place, 0, 0, 0)
            point, events = survey.events_of(np.column_stack([*known, state[:, 1:]])[valid])
            best = int(point[catalogue.rank(sky, survey.scenario, events).max_smoothed_error_m.argmax()])
            site, time_s = orbits.Site(float(lat_deg[best]), float(lon_deg[best])), float(place[best] * STEP_S)
            frame = np.vstack([site.axes, site.position_m])
        # A best point near the rim means that the ridge goes on.
        scale *= 1 if best > _POINTS // 4 else _SHRINK
    return site, time_s


def _shifted(frame: FloatArray, shift_m: FloatArray) -> FloatArray:
    """Rows for `scan` of the places this far east and north, on a sphere that touches the ellipsoid at a site.

    `frame` is that site's east, north, up and position.
    """
    up = frame[2] + shift_m @ frame[:2] / _EARTH_RADIUS_M
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    return np.hstack([frame[3] + _EARTH_RADIUS_M * (up - frame[2]), up])
