"""Which events a campaign simulates, which it only bounds, and how it shares its trials among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.station.monitor_table import settling_s
from simcore.station.sampling import Sampler, build_sampler
from simcore.station.scene import build_scene
from simcore.station.sky import Sky, load_sky
from simcore.studies.integrity import bounds
from simcore.studies.integrity.options import Options
from simcore.threats.constants import DRIFT_CHIPS_S

_LEAST_TRIALS = 4


@dataclass(frozen=True, eq=False)
class Campaign:
    """The plan of an integrity study.

    An event here has one victim, so a crossover that can harm both its satellites is two events.
    """

    scenario: Scenario
    """Its receivers are in order of name, so that the order in which they were given changes no draw."""
    receiver_names: tuple[str, ...]
    """The receivers in the order in which they were given."""
    options: Options
    sky: Sky
    sampler: Sampler
    events: orbits.Crossovers
    victim: IntArray
    interferer: IntArray
    natural_db: FloatArray
    """The interferer's power over the victim's, as `signals` gives them."""
    half_window_s: FloatArray
    """Errors count for at least this long either side of each receiver's crossover."""
    span_s: FloatArray
    """On (event, first | last): when errors and alerts count."""
    trials: IntArray
    """The direct trials on (event, power difference). There are none where the event is harmless."""
    rare_trials: IntArray
    """The trials of the rare-event estimate, on (event, power difference)."""
    interference_bound_m: FloatArray
    """The envelope of the smoothed interference error, on (event, power difference)."""
    exceedance_bound: FloatArray
    """On (event, power difference), a bound on the chance of an error past the requirement's, whatever the offsets,
    phases and bits."""
    skipped_events: IntArray
    """By power difference: how many events are not simulated, among these and the others."""
    skipped_exceedance: FloatArray
    """By power difference: the largest `exceedance_bound` of all that no trial covers. That is the skipped events, the
    others outside their `span_s`, and what is not listed."""
    skipped_exposure_s: FloatArray
    """By power difference: a bound on the expected time in which an approach could begin and meet a hazard of those."""
    floor_m: float
    """The most that all that is not listed adds to any error, at the highest power difference; NaN for a `pair`."""

    @property
    def powers_db(self) -> tuple[float | None, ...]:
        """The power differences studied. None stands for the powers as received."""
        return self.options.power_difference_db or (None,)


def plan_campaign(scenario: Scenario, options: Options, key: KeyPath) -> Campaign:
    """Find the events, bound the harm of each, and share the trials among those that cannot be ruled out."""
    _refuse_conflicts(options, key)
    receiver_names, scenario = tuple(scenario.receivers), _prepare_scenario(scenario, options)
    sky, sampler, requirement = load_sky(scenario), build_sampler(scenario, options.monitors), scenario.requirement
    threats = bounds.find_threats(sky, scenario, options, key)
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
    sigma_m = bounds.smoothed_sigma_m(scenario, sampler, tracked_dbhz, tracked_deg)[:, np.newaxis]
    tests = len(sky.receivers) * (length_s[:, np.newaxis] + 2 * scenario.monitors.smoothing_s) / sampler.dt_s
    others_m = threats.others_m[side, index, np.newaxis]

    def exceedance_of(error_m: FloatArray) -> FloatArray:
        return bounds.exceedance_bound(scenario, error_m + others_m, sigma_m, tests)

    def needs_trials(error_m: FloatArray) -> np.ndarray:
        harmful = error_m >= options.harmless_limit_m(requirement.bound_m)
        return harmful | (exceedance_of(error_m) > options.harmless_risk) | bool(options.pair)

    # The error grows at least as fast as the amplitude, which bounds an event that is harmless at the highest power.
    powers_db = options.power_difference_db
    amplitudes = 10 ** ((np.array(powers_db) - powers_db[-1]) / 20) if powers_db else np.ones(1)
    error_m = threats.error_m[side, index, np.newaxis] * amplitudes
    kept, outside_m, spans_s = needs_trials(error_m).any(axis=1), np.zeros_like(error_m), []
    for at in np.flatnonzero(kept).tolist():
        course = bounds.follow_event(sky, scenario, threats, index[at], side[at], powers_db or (None,))
        error_m[at, :-1] = course.error_m[:-1].max(axis=(1, 2))
        pair = int(victim[at]), int(interferer[at])
        geometry = find_pair_geometry(build_scene(scenario, sky, sorted(pair)), pair, events[[at]])
        large_m = max(requirement.bound_m / 2 - others_m[at, 0], requirement.bound_m / 4)
        cover_s = course.cover_s(np.inf if options.window_s else large_m)
        spans_s.append(_trial_span_s(geometry, half_window_s[at], cover_s, scenario))
        outside_m[at] = course.outside_m(spans_s[-1])

    simulated, exceedance = needs_trials(error_m), exceedance_of(error_m)
    # A `window_s` that is given limits the question, as any other pinned value does.
    uncovered = np.where(simulated, 0 if options.window_s else exceedance_of(outside_m), exceedance)
    unlisted = np.zeros((len(amplitudes), 1))
    if not options.pair:
        unlisted = bounds.floor_exceedance(sky, scenario, sampler, threats.floor_m * amplitudes)
    exposure_s = (requirement.approach_s + length_s) @ uncovered + sky.duration_s * unlisted.mean(axis=1)
    merit = _trial_merit(error_m, sigma_m, requirement.bound_m)[kept]
    return Campaign(
        scenario=scenario,
        receiver_names=receiver_names,
        options=options,
        sky=sky,
        sampler=sampler,
        events=events[kept],
        victim=victim[kept],
        interferer=interferer[kept],
        natural_db=(cn0_dbhz[1 - side, index] - cn0_dbhz[side, index])[kept],
        half_window_s=half_window_s[kept],
        span_s=np.reshape(spans_s, (-1, 2)),
        trials=_share_trials(options.trials, merit, simulated[kept]),
        rare_trials=_share_trials(options.rare_trials or -(-options.trials // 4), merit, simulated[kept]),
        interference_bound_m=error_m[kept],
        exceedance_bound=exceedance[kept],
        skipped_events=(~simulated).sum(axis=0),
        skipped_exceedance=np.maximum(uncovered.max(axis=0, initial=0), unlisted.max(axis=1)),
        skipped_exposure_s=exposure_s,
        floor_m=threats.floor_m,
    )


def _refuse_conflicts(options: Options, key: KeyPath) -> None:
    if options.near_s is not None and not options.pair:
        raise SettingError((*key, "near_s"), "picks a crossover of a pair: give `pair` too.")
    if options.carrier_phase_deg == "worst" and options.code_offset_chips == "random":
        raise SettingError((*key, "carrier_phase_deg"), "the worst phase depends on `code_offset_chips`: pin that too.")


def _prepare_scenario(scenario: Scenario, options: Options) -> Scenario:
    """Return the scenario with its receivers in order of name, and a warm-up in which every filter settles.

    An offset or phase that is given as a number is that at the first receiver, which then stays first.
    """
    names = list(scenario.receivers)
    fixed = int(not all(isinstance(each, str) for each in (options.code_offset_chips, options.carrier_phase_deg)))
    receivers = {name: scenario.receivers[name] for name in names[:fixed] + sorted(names[fixed:])}
    warmup_s = max(scenario.warmup_s, settling_s(scenario.monitors))
    return scenario.model_copy(update={"receivers": receivers, "warmup_s": warmup_s})


def _choose_victims(
    threats: bounds.Threats, cn0_dbhz: FloatArray, elevation_deg: FloatArray, sky: Sky, options: Options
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
    return np.sqrt(bounds.gaussian_tail((bound_m - np.minimum(error_m, 3 * bound_m)) / spread_m)) + 1e-12


def _half_window_s(found: orbits.Crossovers, scenario: Scenario, options: Options) -> FloatArray:
    """Return the time that the tone takes to pass the monitors' rate, which folds it to 0 Hz, and the code's drift."""
    if options.window_s is not None:
        return np.full(len(found), options.window_s)
    edge_hz = min(scenario.monitors.rate_hz, 2.5) + 0.5 + DRIFT_CHIPS_S * np.abs(found.line_khz)
    return np.ceil(np.clip(edge_hz / np.maximum(np.abs(found.doppler_rate_hz_s), 1e-9), 20, 300))


def _share_trials(total: int, merit: FloatArray, simulated: np.ndarray) -> IntArray:
    """Give every simulated event a few trials, and share the rest by merit.

    Each column gets `total` trials, unless its events outnumber that.
    """
    shares = np.zeros(merit.shape, np.int64)
    for column in range(merit.shape[1]):
        rows = np.flatnonzero(simulated[:, column])
        if len(rows):
            least = min(max(total // (2 * len(rows)), 1), _LEAST_TRIALS)
            running = np.cumsum(merit[rows, column])
            edges = np.round(running / running[-1] * max(total - least * len(rows), 0))
            shares[rows, column] = least + np.diff(edges, prepend=0)
    return shares
