"""What a site sees: range, Doppler and direction, with light time, Earth rotation and the satellite's clock."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import EARTH_RATE_RAD_S, L1_HZ, SPEED_OF_LIGHT_M_S, FloatArray
from orbits.constellation import Constellation
from orbits.errors import OrbitError
from orbits.orbit import CLOCK, CLOCK_RATE, POSITION, VELOCITY, Orbit
from orbits.site import Site

_BATCH = 8192  # epochs: keeps the temporaries in cache


@dataclass(frozen=True, eq=False)
class View:
    """Arrays of shape (prn, time), at the time of reception. NaN where a satellite has no valid orbit."""

    prns: tuple[int, ...]
    range_m: FloatArray
    pseudorange_m: FloatArray
    doppler_hz: FloatArray
    elevation_deg: FloatArray
    azimuth_deg: FloatArray


def observe(constellation: Constellation, site: Site, time_s: ArrayLike, prns: Iterable[int] | None = None) -> View:
    """The view of `prns` (by default all), above the horizon or not, for a perfect receiver clock and no atmosphere."""
    chosen = constellation.prns if prns is None else tuple(int(prn) for prn in prns)
    times = np.atleast_1d(np.asarray(time_s, dtype=float))
    if times.ndim != 1:
        raise OrbitError(f"time_s must be a number or a row of numbers, and has shape {times.shape}")
    view = np.empty((5, len(chosen), len(times)))
    for row, prn in enumerate(chosen):
        orbit = constellation._orbit(prn)
        for first in range(0, len(times), _BATCH):
            batch = slice(first, first + _BATCH)
            local_m, clock_s, doppler_hz = sight(orbit, site, times[batch])
            range_m, elevation_deg, azimuth_deg = polar(local_m)
            view[:, row, batch] = (
                range_m,
                range_m - SPEED_OF_LIGHT_M_S * clock_s,
                doppler_hz,
                elevation_deg,
                azimuth_deg,
            )
        view[:, row, ~orbit.covers(times)] = np.nan
    return View(chosen, *view)


def sight(orbit: Orbit, site: Site, time_s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The line of sight (rows east, north, up, in metres), the clock at transmission and the Doppler."""
    site_m = site.position_m[:, None]
    # The inertial frame is the one that matches the Earth-fixed frame at reception.
    now = orbit.state(time_s)
    line_m = now[POSITION] - site_m
    range_m = _length(line_m)
    flight_s = range_m / (SPEED_OF_LIGHT_M_S + (line_m * (now[VELOCITY] + _spin(now[POSITION]))).sum(0) / range_m)

    sent = orbit.state(time_s - flight_s)  # the flight time is good to 1e-11 s, so one pass is enough
    turn = EARTH_RATE_RAD_S * flight_s
    cos, sin = np.cos(turn), np.sin(turn)
    position_m, velocity_m_s = (
        np.array([cos * x + sin * y, cos * y - sin * x, z])
        for x, y, z in (sent[POSITION], sent[VELOCITY] + _spin(sent[POSITION]))
    )
    line_m = position_m - site_m
    unit = line_m / _length(line_m)
    receding_m_s = (unit * velocity_m_s).sum(0)
    flight_rate = (receding_m_s - (unit * _spin(site_m)).sum(0)) / (SPEED_OF_LIGHT_M_S + receding_m_s)
    return site.axes @ line_m, sent[CLOCK], L1_HZ * (sent[CLOCK_RATE] * (1 - flight_rate) - flight_rate)


def polar(local_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Range (m), elevation and azimuth (degrees, clockwise from north) of rows east, north, up."""
    east, north, up = local_m
    elevation = np.arctan2(up, np.sqrt(east**2 + north**2))
    return _length(local_m), np.degrees(elevation), np.degrees(np.arctan2(east, north)) % 360


def _length(vectors: FloatArray) -> FloatArray:
    return np.sqrt((vectors * vectors).sum(0))


def _spin(position_m: FloatArray) -> FloatArray:
    """The inertial velocity of a point that turns with the Earth."""
    x, y, _ = position_m
    return EARTH_RATE_RAD_S * np.array([-y, x, np.zeros_like(x)])
