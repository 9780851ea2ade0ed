"""Which events a campaign simulates, which it only bounds, and how it shares its trials among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.signals import local
from simcore.signals.noise import code_sigma_m
from simcore.station.monitor_table import settling_s
from simcore.station.sampling import Sampler, build_sampler
from simcore.station.sky import Sky, load_sky
from simcore.studies.integrity.options import Options
from simcore.threats import catalogue
from simcore.threats.severity import DRIFT_CHIPS_S

MARGIN = 1.5
"""No trial's smoothed interference error passes the catalogue's worst by this factor: a test holds it to that."""
_LEAST_TRIALS = 4


@dataclass(frozen=True, eq=False)
class Campaign:
    """The plan of an integrity study.

    An event here has one victim, so a crossover that can harm both its satellites is two events.
    """

    scenario: Scenario
    options: Options
    sky: Sky
    sampler: Sampler
    events: orbits.Crossovers
    victim: IntArray
    interferer: IntArray
    natural_db: FloatArray
    """The interferer's power over the victim's, as `signals` gives them."""
    half_window_s: FloatArray
    """Errors count for this long either side of each crossover."""
    trials: IntArray
    """The direct trials on (event, power difference). There are none where the event is harmless."""
    rare_trials: IntArray
    """The trials of the rare-event estimate, on (event, power difference)."""
    interference_bound_m: FloatArray
    """A bound on the smoothed interference error, on (event, power difference)."""
    exceedance_bound: FloatArray
    """On (event, power difference), a bound on the chance of an error past the requirement's, whatever the offsets,
    phases and bits."""
    skipped_events: IntArray
    """By power difference: how many events are not simulated, among these and the others."""
    skipped_exceedance: FloatArray
    """By power difference: the largest `exceedance_bound` among them."""
    skipped_exposure_s: FloatArray
    """By power difference: a bound on the expected time in which an approach could begin and meet one's hazard."""

    @property
    def powers_db(self) -> tuple[float | None, ...]:
        """The power differences studied. None stands for the powers as received."""
        return self.options.power_difference_db or (None,)


def plan_campaign(scenario: Scenario, options: Options, key: KeyPath) -> Campaign:
    """Find the events, bound the harm of each, and share the trials among those that cannot be ruled out."""
    # Every trial starts its filters afresh, and one still settling would hide the error.
    scenario = scenario.model_copy(update={"warmup_s": max(scenario.warmup_s, settling_s(scenario.monitors))})
    sky, sampler, requirement = load_sky(scenario), build_sampler(scenario, options.monitors), scenario.requirement
    found = _find_crossovers(sky, options, key)
    prns = np.array([found.prn_a, found.prn_b])
    elevation_deg = np.array([found.elevation_a_deg, found.elevation_b_deg])
    cn0_dbhz = sky.power.cn0_dbhz(prns, found.time_s, elevation_deg, np.array([found.range_a_m, found.range_b_m]))
    index, side = _choose_victims(prns, cn0_dbhz, sky, options)
    victim, natural_db = prns[side, index], cn0_dbhz[1 - side, index] - cn0_dbhz[side, index]

    # From here on, arrays are on (event, power difference).
    advantage_db = np.array([np.full(len(index), db) for db in options.power_difference_db] or [natural_db])
    error_m = _worst_error_m(scenario, found, index, victim, advantage_db).T
    bound_m, half_window_s = MARGIN * error_m, _half_window_s(found, scenario, options)[index, np.newaxis]
    sigma_m = _smoothed_sigma_m(scenario, sampler, cn0_dbhz[side, index], elevation_deg[side, index])[:, np.newaxis]
    ticks = (2 * half_window_s + 2 * scenario.monitors.smoothing_s) / sampler.dt_s
    exceedance = _exceedance_bound(requirement.bound_m - bound_m, sigma_m, len(sky.receivers) * ticks)
    exposure_s = (requirement.approach_s + 2 * half_window_s) * exceedance

    harmless_m = options.harmless_limit_m(requirement.bound_m)
    simulated = (bound_m >= harmless_m) | (exceedance > options.harmless_risk) | bool(options.pair)
    kept = simulated.any(axis=1)
    merit = _trial_merit(error_m, sigma_m, requirement.bound_m)[kept]
    return Campaign(
        scenario=scenario,
        options=options,
        sky=sky,
        sampler=sampler,
        events=found[index[kept]],
        victim=victim[kept],
        interferer=prns[1 - side, index][kept],
        natural_db=natural_db[kept],
        half_window_s=half_window_s[kept, 0],
        trials=_share_trials(options.trials, merit, simulated[kept]),
        rare_trials=_share_trials(options.rare_trials or -(-options.trials // 4), merit, simulated[kept]),
        interference_bound_m=bound_m[kept],
        exceedance_bound=exceedance[kept],
        skipped_events=(~simulated).sum(axis=0),
        skipped_exceedance=exceedance.max(axis=0, where=~simulated, initial=0),
        skipped_exposure_s=np.where(simulated, 0, exposure_s).sum(axis=0),
    )


def _find_crossovers(sky: Sky, options: Options, key: KeyPath) -> orbits.Crossovers:
    """Return the chosen pair's crossover at the first receiver, or else all of them. Refuse options that conflict."""
    first = next(iter(sky.receivers.values()))
    if options.near_s is not None and not options.pair:
        raise SettingError((*key, "near_s"), "picks a crossover of a pair: give `pair` too.")
    if options.carrier_phase_deg == "worst" and options.code_offset_chips == "random":
        raise SettingError((*key, "carrier_phase_deg"), "the worst phase depends on `code_offset_chips`: pin that too.")
    if options.pair:
        return sky.find_pair_crossover(options.pair, options.near_s, first, key)
    return sky.crossovers(first, (0.0, sky.duration_s))


def _choose_victims(prns: IntArray, cn0_dbhz: FloatArray, sky: Sky, options: Options) -> tuple[IntArray, ...]:
    """Return each event's crossover and which of its satellites is the victim, from arrays on (2, crossover)."""
    tracked = np.isin(prns, sky.tracked)
    if options.pair or options.power_difference_db:
        # With the power difference imposed, only one of the two can be the weaker.
        tie = (prns != (options.pair or (0,))[0]) * 1e-9
        tracked &= np.arange(2)[:, np.newaxis] == np.where(tracked, cn0_dbhz + tie, np.inf).argmin(axis=0)
    return np.nonzero(tracked.T)


def _exceedance_bound(margin_m: FloatArray, sigma_m: FloatArray, tests: FloatArray) -> FloatArray:
    """Return the union bound on Gaussian noise passing the margin, in either direction, in any of so many tests."""
    return np.minimum(2 * tests * _gaussian_tail(margin_m / sigma_m), 1.0)


def _trial_merit(error_m: FloatArray, sigma_m: FloatArray, bound_m: float) -> FloatArray:
    """Return the root of a guess at each event's hazard rate, which is its best share of the trials."""
    spread_m = np.hypot(sigma_m, error_m.clip(0, 4) / 4)
    return np.sqrt(_gaussian_tail((bound_m - np.minimum(error_m, 3 * bound_m)) / spread_m)) + 1e-12


def _gaussian_tail(sigmas: FloatArray) -> FloatArray:
    from scipy.special import ndtr

    return ndtr(-sigmas)


def _worst_error_m(
    scenario: Scenario, found: orbits.Crossovers, index: IntArray, victim: IntArray, advantage_db: FloatArray
) -> FloatArray:
    """Return the catalogue's worst error, on (power difference, event).

    Its smoothed error is for LNAV, so other data is bounded by the raw error.
    """
    if not len(index):
        return advantage_db
    channel = catalogue.channel(scenario)
    matched = channel.matched(found.prn_a, found.prn_b, found.line_khz, catalogue.tones(found))[:, index]
    events = found[index]
    discriminator_error = channel.pull(events.prn_a, events.prn_b, events.range_a_m - events.range_b_m, matched)
    raw_m, smoothed_m, _ = channel.errors_m(discriminator_error, victim, advantage_db)
    # A loop that is read less often than it forgets folds every tone down, and averages little.
    folded = scenario.monitors.rate_hz < (scenario.tracking.loop_bandwidth_hz or 0)
    return smoothed_m if scenario.signals.nav_data in ("lnav", "random") and not folded else raw_m


def _half_window_s(found: orbits.Crossovers, scenario: Scenario, options: Options) -> FloatArray:
    """Return the time that the tone takes to pass the monitors' rate, which folds it to 0 Hz, and the code's drift."""
    if options.window_s is not None:
        return np.full(len(found), options.window_s)
    edge_hz = min(scenario.monitors.rate_hz, 2.5) + 0.5 + DRIFT_CHIPS_S * np.abs(found.line_khz)
    return np.ceil(np.clip(edge_hz / np.maximum(np.abs(found.doppler_rate_hz_s), 1e-9), 20, 300))


def _smoothed_sigma_m(
    scenario: Scenario, sampler: Sampler, cn0_dbhz: FloatArray, elevation_deg: FloatArray
) -> FloatArray:
    """Return the sigma of noise and multipath after smoothing.

    A tenth is added for the change of elevation and for a filter that is still young.
    """
    design, signals, tau_s = sampler.design, scenario.signals, scenario.monitors.smoothing_s
    noise_m = code_sigma_m(cn0_dbhz, design.spacing_chips, design.integration_s, design.bandwidth_hz) * signals.noise
    # Reading a loop less often than it forgets throws some of its averaging away.
    rho = (1 - design.loop_gain) ** sampler.step if design.loop_gain else 0.0
    variance = (noise_m * sampler.noise_ratio) ** 2 * min(sampler.dt_s / (2 * tau_s) * (1 + rho) / (1 - rho), 1)
    if multipath := local.multipath_settings(signals):
        variance += local.multipath_sigma_m(signals, elevation_deg) ** 2 * multipath.tau_s / (multipath.tau_s + tau_s)
    return 1.1 * np.sqrt(variance) + 1e-6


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
