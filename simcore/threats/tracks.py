"""A sky's signals at one place, sampled as the envelope takes them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import orbits
from orbits.constants import BoolArray, FloatArray
from orbits.view import to_polar
from simcore.envelope.constants import FRAME_WORDS, WORD_S
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals import atmosphere
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.power import Power
from simcore.station.scene import PEEK_DEG, build_scene
from simcore.station.sky import Sky

NODE_S = 60.0
"""Cubics through samples this far apart follow a Doppler shift to a tenth of a millihertz."""
_TRAVEL_S = 0.075


def build_tracks(
    sky: Sky, scenario: Scenario, site: orbits.Site, span_s: tuple[float, float], prns: tuple[int, ...] | None = None
) -> Tracks:
    """Sample a span at a site, with the scenario's atmosphere, whose Doppler can move a low satellite's slow event."""
    time_s = NODE_S * np.arange(math.floor(span_s[0] / NODE_S) - 2, math.ceil(span_s[1] / NODE_S) + 3, dtype=float)
    view = orbits.observe(sky.constellation, site, time_s, prns)
    doppler_hz, range_m = view.doppler_hz, view.pseudorange_m
    if scenario.signals.troposphere or scenario.signals.ionosphere:
        # Near the horizon the delays curve too much for a difference between nodes to give their rate.
        before_m, after_m = (_delays_m(sky, scenario, site, *each) for each in _look_around(view, time_s))
        doppler_hz = doppler_hz - np.nan_to_num(np.subtract(*(after_m - before_m))) / WAVELENGTH_M
        range_m = range_m + before_m.sum(axis=0)
    delay_s = range_m / orbits.SPEED_OF_LIGHT_M_S
    return assemble_tracks(sky, view.prns, time_s, doppler_hz, delay_s, view.elevation_deg, view.range_m)


def _look_around(view: orbits.View, time_s: FloatArray) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Yield the times half a second before the nodes and then after them, with the elevations and azimuths then."""
    elevation, azimuth = np.radians(view.elevation_deg), np.radians(view.azimuth_deg)
    level = np.cos(elevation)
    sight = np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
    wide = _extend(np.pad(sight.reshape(-1, len(time_s)), ((0, 0), (2, 2)), constant_values=np.nan))
    rate = (8 * (wide[:, 3:-1] - wide[:, 1:-3]) - (wide[:, 4:] - wide[:, :-4])).reshape(sight.shape) / (12 * NODE_S)
    for late_s in (-0.5, 0.5):
        yield time_s + late_s, *to_polar(sight + late_s * rate)[1:]


def _delays_m(
    sky: Sky,
    scenario: Scenario,
    site: orbits.Site,
    time_s: FloatArray,
    elevation_deg: FloatArray,
    azimuth_deg: FloatArray,
) -> FloatArray:
    """Return the code's delays on (troposphere | ionosphere, prn, time)."""
    delays_m, moved = np.zeros((2, *elevation_deg.shape)), site.displacement(time_s)
    if scenario.signals.troposphere:
        delays_m[0] = atmosphere.troposphere_m(site, elevation_deg, moved)
    if scenario.signals.ionosphere:
        coefficients, tow_s = build_scene(scenario, sky, ()).klobuchar, sky.constellation.start.tow_s + time_s
        delays_m[1] = atmosphere.klobuchar_m(coefficients, site, tow_s, elevation_deg, azimuth_deg, moved)
    return delays_m


def assemble_tracks(
    sky: Sky,
    prns: tuple[int, ...],
    time_s: FloatArray,
    doppler_hz: FloatArray,
    delay_s: FloatArray,
    elevation_deg: FloatArray,
    range_m: FloatArray,
) -> Tracks:
    """Return tracks from what a site sees at evenly spaced times, on (prn, time), with NaN where there is no orbit."""
    is_tracked = np.isin(prns, sky.tracked)[:, np.newaxis] & (elevation_deg > sky.mask_deg - PEEK_DEG)
    # The node beside a rise or a set stands for the time up to it, so it takes the power at that edge.
    edged = [(edge_deg, np.fmax(elevation_deg, edge_deg)) for edge_deg in (0.0, sky.mask_deg)]
    most, least = (_power_range(sky.power, prns, time_s, held_deg, range_m) for _, held_deg in edged)
    return Tracks(
        prns=tuple(prns),
        first_s=float(time_s[0]),
        node_s=float(time_s[1] - time_s[0]),
        frame_s=_TRAVEL_S - sky.constellation.start.tow_s % (FRAME_WORDS * WORD_S),
        doppler_hz=_extend(doppler_hz),
        delay_s=_extend(delay_s),
        interfering_dbhz=np.where(_widen(elevation_deg > -PEEK_DEG) & np.isfinite(range_m), most[1], -np.inf),
        tracked_dbhz=np.where(_widen(is_tracked) & np.isfinite(range_m), least[0], np.inf),
        restarts=~(elevation_deg > sky.mask_deg) & (is_tracked | np.roll(is_tracked, -1, axis=1)),
        steps=_amplitude_steps(sky.power, prns, time_s, elevation_deg > 0),
        elevation_deg=elevation_deg,
        range_m=range_m,
    )


def _amplitude_steps(power: Power, prns: tuple[int, ...], time_s: FloatArray, arrives: BoolArray) -> FloatArray:
    """Return `Tracks.steps`: the whole amplitude at the horizon or an orbit's end, and part of it with flex power."""
    steps = np.diff(arrives, append=arrives[:, -1:]).astype(float)
    for rise in power.flex:
        for edge_s in (rise.from_s, rise.to_s):
            if edge_s is not None and time_s[0] <= edge_s < time_s[-1]:
                node = np.searchsorted(time_s, edge_s, "right") - 1
                steps[np.isin(prns, rise.prns), node] += 1 - 10 ** (-abs(rise.gain_db) / 20)
    return steps


def _widen(flags: np.ndarray) -> np.ndarray:
    padded = np.pad(flags, ((0, 0), (1, 1)))
    return flags | padded[:, 2:] | padded[:, :-2]


def _power_range(
    power: Power, prns: tuple[int, ...], time_s: FloatArray, elevation_deg: FloatArray, range_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the most C/N0 at each node, where a rise of flex power between two counts at the earlier."""
    column = np.array(prns)[:, np.newaxis]
    least = power.cn0_dbhz(column, time_s, elevation_deg, range_m)
    most = least.copy()
    for edge_s in (edge_s for rise in power.flex for edge_s in (rise.from_s, rise.to_s) if edge_s is not None):
        if time_s[0] <= edge_s < time_s[-1]:
            node = np.searchsorted(time_s, edge_s, "right") - 1
            then = power.cn0_dbhz(column[:, 0], edge_s, elevation_deg[:, node], range_m[:, node])
            least[:, node], most[:, node] = np.minimum(least[:, node], then), np.maximum(most[:, node], then)
    return least, most


def _extend(values: FloatArray) -> FloatArray:
    """Return the rows continued for two nodes into each gap in the orbits, so that a cubic holds up to its edge."""
    values = values.copy()
    for rows in (values, values, values[:, ::-1], values[:, ::-1]) if np.isnan(values).any() else ():
        ahead = 3 * rows[:, 2:-1] - 3 * rows[:, 1:-2] + rows[:, :-3]
        rows[:, 3:] = np.where(np.isnan(rows[:, 3:]), ahead, rows[:, 3:])
    return np.nan_to_num(values)
