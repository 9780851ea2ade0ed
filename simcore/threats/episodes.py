"""Alerts gathered into episodes, and each matched to a predicted crossover or marked unexplained."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import orbits
from orbits.constants import LINE_HZ, BoolArray, FloatArray, IntArray
from orbits.crossovers import find_same_event
from simcore.recordings.robust import median
from simcore.scenario.model import Scenario
from simcore.scenario.signals import SignalSettings
from simcore.signals.power import build_power_model
from simcore.station.monitor_table import MONITORS, predicting_monitors
from simcore.station.recorded.geometry import Geometry
from simcore.station.recorded.station import RecordedStation
from simcore.station.recorded.timeline import Timeline, find_nearest
from simcore.station.tiles import Channels
from simcore.threats.passage import follow_pair, has_ephemerides

MATCHED, UNEXPLAINED, UNCHECKED = "crossover", "unexplained", "unchecked"
JOINED_S = 30.0
"""Alerts this close are one episode: FDCC's lapse for 18 s of each frame, while the data bits differ."""
_STEP_S, _REACH_S = 10.0, 3600.0
_SMOOTHED_BAND_HZ, _UNSMOOTHED_BAND_HZ, _HIGHEST_TONE_HZ = 0.5, 5.0, 50.0
_ORBIT_ERROR_HZ = 0.5
_EVENT_S = 300.0
_LEAST_SHARE = 1 / 3


@dataclass(frozen=True)
class Episode:
    """A run of alerts by one monitor on one channel, and its cause."""

    monitor: str
    receiver: int
    prn: int
    first_s: float
    last_s: float
    peak: float
    """The largest statistic, over its threshold."""
    threshold: float
    elevation_deg: float
    cause: str = UNCHECKED
    interferer: int = 0
    line_khz: float = np.nan
    crossover_s: float = np.nan
    predicted_raw_m: float = np.nan
    predicted_m: float = np.nan
    """The envelope of the smoothed error in that crossover, at the measured C/N0 and the worst code offset."""
    natural_m: float = np.nan
    """That envelope at the true code offset and frame timing, or NaN if the orbits do not give them."""


def find_episodes(station: RecordedStation) -> list[Episode]:
    """Gather the alerts into episodes in order of time, and look for a crossover that explains each."""
    scenario, timeline, geometry = station.scenario, station.timeline, station.geometry
    views = {
        row: _PredictedView(geometry, geometry.places[name].site, timeline)
        for row, name in enumerate(station.names)
        if geometry and station.diagnostics[row].placed
    }
    episodes = []
    # A predicting monitor excludes because of a crossover, so its alerts need no explaining.
    for monitor in (name for name in station.tested if name not in predicting_monitors()):
        for episode, flagged, tick in _gather_alerts(station, monitor):
            own = episode.receiver
            if own in views and np.isfinite(episode.elevation_deg):
                if monitor == "fdcc":
                    frequency_hz = _read_channel(station, "fdcc_frequency_hz", own, episode.prn, flagged)
                    end_s, rate_hz = timeline.epoch_end_s[flagged], 1 / station.inputs[own].interval_s
                    episode, event = _match_tone(episode, views[own], end_s, frequency_hz, scenario, rate_hz)
                    if event:
                        episode = _predict(episode, event, views[own], station, own, tick)
                else:
                    # One receiver's error shows in the B-values of all.
                    rows = list(views) if MONITORS[monitor].compares_receivers else [own]
                    episode = _match_error(episode, {row: views[row] for row in rows}, station, tick)
            episodes.append(episode)
    return sorted(episodes, key=lambda episode: episode.first_s)


def _gather_alerts(station: RecordedStation, monitor: str) -> Iterator[tuple[Episode, IntArray, int]]:
    """Yield one monitor's episodes with no cause, each with the indices of its alerts and the tick of the first."""
    timeline = station.timeline
    time_s = timeline.epoch_end_s if monitor == "fdcc" else timeline.time_s
    for channels in station.arrays.by_channel():
        result = station.read_result(monitor, channels)
        limits = np.broadcast_to(result.threshold, result.statistic.shape)
        for at, flagged in _split_runs(result.alert & (time_s > timeline.shown_from_s - 1e-6), time_s):
            receiver, prn = channels.receivers.start + at[0], station.prns[channels.prns][at[1]]
            ticks = find_nearest(timeline.time_s, time_s[flagged[:1]], timeline.dt_s)[0]
            peak = float(np.max(np.abs(result.statistic[at][flagged]) / limits[at][flagged]))
            first_s, last_s = time_s[flagged[[0, -1]]].tolist()
            elevation_deg = _read_channel(station, "elevation_deg", receiver, prn, ticks).item()
            limit = limits[at][flagged[0]]
            yield Episode(monitor, receiver, prn, first_s, last_s, peak, limit, elevation_deg), flagged, ticks[0]


def _read_channel(station: RecordedStation, name: str, receiver: int, prn: int, indices: IntArray) -> FloatArray:
    """Return one channel's values at increasing indices of time."""
    row = station.prns.index(prn)
    channel = Channels(slice(receiver, receiver + 1), slice(row, row + 1))
    return station.arrays.read(name, channel, slice(indices[0], indices[-1] + 1))[0, 0, indices - indices[0]]


def _split_runs(alert: BoolArray, time_s: FloatArray) -> Iterator[tuple[tuple[int, int], IntArray]]:
    """Yield each run of alerts as its (receiver, prn) indices and its times' indices."""
    for receiver, row in np.argwhere(alert.any(axis=-1)).tolist():
        flagged = np.flatnonzero(alert[receiver, row])
        apart = (np.diff(time_s[flagged]) > JOINED_S) & (np.diff(flagged) > 1)
        for run in np.split(flagged, np.flatnonzero(apart) + 1):
            yield (receiver, row), run


@dataclass(frozen=True, eq=False)
class _PredictedView:
    """What the orbits say that one receiver saw. Anything above the horizon can interfere, whatever the mask."""

    geometry: Geometry
    site: orbits.Site
    timeline: Timeline

    @cached_property
    def _dopplers(self) -> tuple[FloatArray, FloatArray]:
        time_s = np.arange(self.timeline.time_s[0] - 30 * _STEP_S, self.timeline.time_s[-1] + 2 * _STEP_S, _STEP_S)
        view = orbits.observe(self.geometry.sky.constellation, self.site, time_s)
        return time_s, np.where(view.elevation_deg > 0, view.doppler_hz, np.nan)

    def find_near_lines(self, prn: int, time_s: FloatArray) -> Iterator[tuple[int, int, FloatArray]]:
        """Yield each other satellite's PRN, a line in kHz that the Doppler difference nears, and its offset in Hz."""
        prns, (known_s, doppler_hz) = self.geometry.sky.constellation.prns, self._dopplers
        position = np.interp(time_s, known_s, np.arange(len(known_s)))
        left = np.minimum(position.astype(int), len(known_s) - 2)
        doppler_hz = doppler_hz[:, left] + (position - left) * (doppler_hz[:, left + 1] - doppler_hz[:, left])
        for other, apart_hz in zip(prns, doppler_hz[prns.index(prn)] - doppler_hz, strict=True):
            lines = np.rint(apart_hz / LINE_HZ)
            for line in np.unique(lines[np.abs(apart_hz - lines * LINE_HZ) < LINE_HZ / 4]) if other != prn else ():
                yield other, int(line), apart_hz - line * LINE_HZ

    def find_crossover(self, prn: int, other: int, line_khz: int, near_s: float) -> orbits.Crossovers:
        """Find the pair's event on that line that is nearest in time, as a list of one or none."""
        where = self.geometry.sky.constellation, self.site, (prn, other), line_khz if prn < other else -line_khz
        return find_same_event(*where, near_s, _REACH_S, mask_deg=0, graze_hz=25)[:1]


def _attribute(episode: Episode, other: int, line_khz: int, event: orbits.Crossovers) -> Episode:
    """Return the episode with this crossover as its cause."""
    crossover_s = float(event.time_s[0]) if len(event) else np.nan
    return replace(episode, cause=MATCHED, interferer=other, line_khz=line_khz, crossover_s=crossover_s)


def _match_tone(
    episode: Episode,
    view: _PredictedView,
    end_s: FloatArray,
    frequency_hz: FloatArray,
    scenario: Scenario,
    rate_hz: float,
) -> tuple[Episode, orbits.Crossovers | None]:
    """Attribute FDCC alerts to the satellite whose offset from a line best predicts the detected frequencies."""
    epoch_s = scenario.monitors.fdcc.epoch_s
    best, best_share, event = replace(episode, cause=UNEXPLAINED), _LEAST_SHARE, None
    for other, line_khz, offset_hz in view.find_near_lines(episode.prn, np.concatenate([end_s - epoch_s, end_s])):
        begin_hz, end_hz = offset_hz.reshape(2, -1)
        tone_hz = np.abs(begin_hz + end_hz) / 2
        aliased_hz = np.abs((tone_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
        tolerance_hz = 1 / epoch_s + np.abs(end_hz - begin_hz) / 2 + _ORBIT_ERROR_HZ
        detectable = tone_hz <= min(rate_hz, _HIGHEST_TONE_HZ)
        share = np.mean(detectable & (np.abs(aliased_hz - frequency_hz) <= tolerance_hz))
        if share >= best_share:
            event = view.find_crossover(episode.prn, other, line_khz, (episode.first_s + episode.last_s) / 2)
            best, best_share = _attribute(episode, other, line_khz, event), float(share)
    return best, event


def _match_error(episode: Episode, views: dict[int, _PredictedView], station: RecordedStation, tick: int) -> Episode:
    """Attribute alerts to a crossover only if it came in time and could be that large, since crossovers are common."""
    monitor = MONITORS[episode.monitor]
    tau_s = monitor.settling_tau_s(station.scenario.monitors)
    smoothed, time_s = tau_s > 0, episode.first_s - np.linspace(0, 2 * (tau_s or 1.0), 201)
    band_hz = _SMOOTHED_BAND_HZ if smoothed else _UNSMOOTHED_BAND_HZ
    # A B-value shows one receiver's error divided by the number of receivers, and a divergence shows a rate.
    needed_m = episode.threshold * (tau_s if monitor.units == "m/s" else len(views))
    best, largest_m = replace(episode, cause=UNEXPLAINED), needed_m / 2
    for row, view in views.items():
        for other, line_khz, offset_hz in view.find_near_lines(episode.prn, time_s):
            if not (np.abs(offset_hz) <= band_hz).any():
                continue
            event = view.find_crossover(episode.prn, other, line_khz, time_s[np.nanargmin(np.abs(offset_hz))])
            if len(event):
                matched = _predict(_attribute(episode, other, line_khz, event), event, view, station, row, tick)
                if (error_m := matched.predicted_m if smoothed else matched.predicted_raw_m) >= largest_m:
                    best, largest_m = matched, error_m
    return best


def _predict(
    episode: Episode, event: orbits.Crossovers, view: _PredictedView, station: RecordedStation, row: int, tick: int
) -> Episode:
    """Return the episode with the errors that this event can cause, at the measured C/N0 if both have one."""
    victim, sky, pair = episode.prn, view.geometry.sky, (int(event.prn_a[0]), int(event.prn_b[0]))
    recent_dbhz = station.arrays.of_receiver("cn0_dbhz", row, slice(max(tick - 30, 0), tick + 1))
    cn0_dbhz = {prn: median(recent_dbhz[station.prns.index(prn)]) for prn in pair if prn in station.prns}
    if len(cn0_dbhz) == 2 and all(10 <= value <= 80 for value in cn0_dbhz.values()):
        sky = replace(sky, power=build_power_model(SignalSettings(cn0_dbhz=cn0_dbhz)))
    # A tone can explain an alert whether or not the scenario tracks its victim, and wherever the mask lies.
    sky = replace(sky, ghosts=frozenset(), mask_deg=0.0, receivers={"antenna": view.site})
    span_s = event.time_s[0] - _EVENT_S, event.time_s[0] + _EVENT_S
    passage = follow_pair(sky, station.scenario, (victim, sum(pair) - victim), span_s)
    during = np.flatnonzero(passage.time_s > span_s[0])
    error = passage.describe(during)
    natural_m = passage.natural_errors_m(0)[:, during].max() if has_ephemerides(sky, pair, event.time_s)[0] else np.nan
    return replace(episode, predicted_raw_m=error.raw_m[0], predicted_m=error.smoothed_m[0], natural_m=natural_m)
