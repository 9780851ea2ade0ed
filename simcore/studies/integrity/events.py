"""Which events are simulated, for how long, and what is only bounded."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

import orbits
from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.envelope.constants import CHIPS_PER_CYCLE
from simcore.scenario.model import Scenario
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.station.scene import build_scene
from simcore.station.sky import Sky
from simcore.studies.integrity import noise
from simcore.studies.integrity.options import Options
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.threats import Threats, follow_event


@dataclass(frozen=True, eq=False)
class Events:
    """The events that cannot be ruled out. Each has one victim, so a crossover that can harm both satellites is two."""

    crossovers: orbits.Crossovers
    victim: IntArray
    interferer: IntArray
    natural_db: FloatArray
    """The interferer's power over the victim's, as `signals` gives them."""
    half_window_s: FloatArray
    """Errors count for at least this long either side of each receiver's crossover."""
    span_s: FloatArray
    """On (event, power difference, first | last): when errors and alerts count."""
    interference_bound_m: FloatArray
    """The envelope of the smoothed interference error. This and the rest are on (event, power difference)."""
    exceedance_bound: FloatArray
    """A bound on the chance of an error past the requirement's, with noise, whatever the offsets, phases and bits."""
    merit: FloatArray
    """The event's claim on the trials, which is zero where it is harmless."""

    def __len__(self) -> int:
        return len(self.victim)

    def __getitem__(self, chosen: Any) -> Events:
        return Events(*(getattr(self, each.name)[np.atleast_1d(chosen)] for each in fields(self)))


class Skipped(NamedTuple):
    """All that no trial covers, by power difference: the other events, the rest of these, and what is not listed."""

    events: IntArray
    exceedance: FloatArray
    """The largest `exceedance_bound` of any."""
    exposure_s: FloatArray
    """A bound on the expected time in which an approach could begin and meet a hazard of theirs."""
    floor_m: FloatArray
    """The most that all that is not listed adds to any error, at the highest power difference; NaN with a `pair` or
    with no trials."""


def plan_events(setting: Setting, threats: Threats, span_s: tuple[float, float]) -> tuple[Events, Skipped]:
    """Bound the harm of each of a stretch's events, and keep those that cannot be ruled out."""
    sky, scenario, options, requirement = setting.sky, setting.scenario, setting.options, setting.scenario.requirement
    found = threats.events
    prns = np.array([found.prn_a, found.prn_b])
    elevation_deg = np.array([found.elevation_a_deg, found.elevation_b_deg])
    ranges_m = np.array([found.range_a_m, found.range_b_m])
    cn0_dbhz = sky.power.cn0_dbhz(prns, found.time_s, elevation_deg.clip(0), ranges_m)
    index, side = _choose_victims(threats, cn0_dbhz, elevation_deg, sky, options)
    events, victim, interferer = found[index], prns[side, index], prns[1 - side, index]
    half_window_s, stretch_s = _half_window_s(events, scenario, options), threats.stretch_s[:, index]
    length_s = 2 * half_window_s if options.window_s else np.maximum(2 * half_window_s, stretch_s[1] - stretch_s[0])

    # From here on, arrays are on (event, power difference).
    tracked_deg = elevation_deg[side, index].clip(sky.mask_deg)
    tracked_dbhz = sky.power.cn0_dbhz(victim, events.time_s, tracked_deg, ranges_m[side, index])
    sigma_m = noise.smoothed_sigma_m(scenario, setting.sampler, tracked_dbhz, tracked_deg)[:, np.newaxis]
    tests = len(sky.receivers) * (length_s[:, np.newaxis] + 2 * scenario.monitors.smoothing_s) / setting.sampler.dt_s
    others_m = threats.others_m[side, index, np.newaxis]

    def exceedance_of(error_m: FloatArray) -> FloatArray:
        return noise.exceedance_bound(scenario, error_m + others_m, sigma_m, tests)

    def needs_trials(error_m: FloatArray) -> np.ndarray:
        harmful = error_m >= options.harmless_limit_m(requirement.bound_m)
        risky = (exceedance_of(error_m) > options.harmless_risk) & options.has_trials
        return harmful | risky | bool(options.pair)

    # The error grows at least as fast as the amplitude, which bounds an event that is harmless at the highest power.
    powers_db = options.power_difference_db
    amplitudes = 10 ** ((np.array(powers_db) - powers_db[-1]) / 20) if powers_db else np.ones(1)
    error_m = threats.error_m[side, index, np.newaxis] * amplitudes
    kept, outside_m, spans_s = needs_trials(error_m).any(axis=1), np.zeros_like(error_m), []
    for at in np.flatnonzero(kept).tolist():
        history = follow_event(sky, scenario, threats, index[at], side[at], powers_db or (None,))
        error_m[at, :-1] = history.error_m[:-1].max(axis=(1, 2))
        pair = int(victim[at]), int(interferer[at])
        geometry = find_pair_geometry(build_scene(scenario, sky, sorted(pair)), pair, events[[at]])
        large_m = max(requirement.bound_m / 2 - others_m[at, 0], requirement.bound_m / 4)
        covers_s = history.covers_s(np.inf if options.window_s else large_m)
        spans_s.append([_trial_span_s(geometry, half_window_s[at], cover_s, scenario) for cover_s in covers_s])
        outside_m[at] = history.outside_m(np.array(spans_s[-1]))

    simulated = needs_trials(error_m) & options.has_trials
    exceedance = exceedance_of(error_m)
    # A `window_s` that is given limits the question, as any other pinned value does.
    uncovered = np.where(simulated, 0 if options.window_s else exceedance_of(outside_m), exceedance)
    unlisted = np.zeros((len(amplitudes), 1))
    if not np.isnan(threats.floor_m):
        unlisted = noise.floor_exceedance(setting, span_s, threats.floor_m * amplitudes)
    exposure_s = (requirement.approach_s + length_s) @ uncovered + (span_s[1] - span_s[0]) * unlisted.mean(axis=1)
    merit = _trial_merit(error_m, sigma_m, requirement.bound_m)[kept]
    natural_db = cn0_dbhz[1 - side, index] - cn0_dbhz[side, index]
    chosen = events[kept], victim[kept], interferer[kept], natural_db[kept], half_window_s[kept]
    planned = Events(
        *chosen, np.reshape(spans_s, (-1, len(amplitudes), 2)), error_m[kept], exceedance[kept], merit * simulated[kept]
    )
    largest = np.maximum(uncovered.max(axis=0, initial=0), unlisted.max(axis=1))
    return planned, Skipped((~simulated).sum(axis=0), largest, exposure_s, np.array(threats.floor_m))


def _choose_victims(
    threats: Threats, cn0_dbhz: FloatArray, elevation_deg: FloatArray, sky: Sky, options: Options
) -> tuple[IntArray, ...]:
    """Return each event's place in the list and which of its satellites is the victim, from arrays on (2, listed)."""
    prns = np.array([threats.events.prn_a, threats.events.prn_b])
    above = np.isin(prns, sky.tracked) & (elevation_deg >= sky.mask_deg)
    if not options.pair and not options.power_difference_db:
        return np.nonzero((above | (threats.error_m > 0)).T)
    # With the power difference imposed, only one of the two can be the weaker.
    tie = (prns != (options.pair or (0,))[0]) * 1e-9
    weaker = np.where(above, cn0_dbhz + tie, np.inf).argmin(axis=0)
    harmed = np.where(np.isin(prns, sky.tracked), threats.error_m, -1).argmax(axis=0)
    return np.arange(len(weaker)), np.where(above.all(axis=0), weaker, harmed)


def _trial_span_s(
    geometry: PairGeometry, half_s: float, cover_s: tuple[float, float], scenario: Scenario
) -> tuple[float, float]:
    """Return when errors count: around every receiver's crossover, while the smoothing lags, and through `cover_s`."""
    times_s = np.clip([*map(geometry.time_at, geometry.receiver_time_s)], geometry.time_s - 600, geometry.time_s + 600)
    last_s = np.fmax(times_s.max() + half_s + scenario.monitors.smoothing_s, cover_s[1])
    return float(np.floor(np.fmin(times_s.min() - half_s, cover_s[0]))), float(np.ceil(last_s))


def _trial_merit(error_m: FloatArray, sigma_m: FloatArray, bound_m: float) -> FloatArray:
    """Return the root of a guess at each event's hazard rate, which is its best share of the trials."""
    spread_m = np.hypot(sigma_m, error_m.clip(0, 4) / 4)
    return np.sqrt(noise.gaussian_tail((bound_m - np.minimum(error_m, 3 * bound_m)) / spread_m)) + 1e-12


def _half_window_s(found: orbits.Crossovers, scenario: Scenario, options: Options) -> FloatArray:
    """Return the time that the tone takes to pass the monitors' rate, which folds it to 0 Hz, and the code's drift."""
    if options.window_s is not None:
        return np.full(len(found), options.window_s)
    edge_hz = min(scenario.monitors.rate_hz, 2.5) + 0.5 + LINE_HZ * CHIPS_PER_CYCLE * np.abs(found.line_khz)
    return np.ceil(np.clip(edge_hz / np.maximum(np.abs(found.doppler_rate_hz_s), 1e-9), 20, 300))
