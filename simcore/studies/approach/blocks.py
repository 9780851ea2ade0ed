"""The work of each kind of block, as arrays under the names of the result's variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import FloatArray
from simcore.envelope.constants import BIN_S
from simcore.signals.codes import WAVELENGTH_M
from simcore.station.aiming import REACH_S, aim
from simcore.station.exclusions import simulate_exclusions
from simcore.station.flight import Flight, fly
from simcore.station.runway import Aircraft
from simcore.studies.approach.options import FlightSettings
from simcore.studies.approach.setting import Setting
from simcore.threats import airborne
from simcore.threats.airborne import AirEvent
from simcore.threats.leverage import CarriedEvent, Leverage, carry_ground_errors, find_leverage

Arrays = dict[str, Any]
EXAMINED = (
    "air_vpl_m",
    *(f"air_combined_{axis}error_m" for axis in ("", "vertical_", "lateral_")),
    *(f"air_simulated_{name}" for name in airborne.Response._fields),
)
"""These name the values in the row that `examine_air_event` returns."""


def columns(prefix: str, kind: type[NamedTuple], rows: Sequence[Any]) -> Arrays:
    """Return rows of one kind as an array for each field."""
    is_whole = {name: name.endswith(("_prn", "_khz")) for name in kind._fields}
    return {
        prefix + name: np.array([getattr(row, name) for row in rows], np.int64 if whole else float)
        for name, whole in is_whole.items()
    }


def searched_aircraft(setting: Setting) -> Aircraft:
    """Return the aircraft with the most exposed of the correlators."""
    correlator = airborne.most_exposed(setting.aircraft, setting.options.aircraft.all_correlators)
    return setting.aircraft.with_correlator(*correlator)


def path_before_s(setting: Setting) -> FloatArray:
    """Return the times before the threshold at which an envelope along the approach is kept."""
    return np.arange(0.0, setting.scenario.requirement.approach_s + 1e-9, BIN_S)[::-1]


def study_availability(setting: Setting, steps: range) -> Arrays:
    """Simulate the station's exclusions, and test the geometry that each monitor leaves at 200 ft."""
    options, time_s = setting.options, setting.time_s(steps)
    in_view = setting.service.at_decision_height(time_s)
    excluded = np.zeros((len(setting.names), *in_view.used.shape), bool)
    excluded_s, tracked_s = np.zeros((len(setting.names), len(steps))), in_view.used.sum(axis=0) * options.step_s
    if options.monitors:
        found = simulate_exclusions(
            setting.scenario, setting.sky, options.monitors, setting.span_s(steps), setting.gate
        )
        step = np.searchsorted(time_s, found.time_s - 1e-6) - 1
        monitor, row, tick = np.nonzero(found.excluded)
        excluded[monitor + 1, row, step[tick]] = True
        counts = [found.usable.sum(axis=0), *found.excluded.sum(axis=1)]
        tracked_s, *excluded_s[1:] = (
            np.bincount(step, each, len(steps)) / setting.scenario.monitors.rate_hz for each in counts
        )
    by_monitor, (vertical, lateral) = [in_view.without(each) for each in excluded], in_view.levels
    d_v_m, d_l_m = np.nan_to_num(in_view.difference_m)
    settle_s = setting.scenario.monitors.settle_taus * setting.service.long_s
    return {
        "time_s": time_s,
        "elevation_deg": np.where(in_view.used, in_view.elevation_deg, np.nan),
        "azimuth_deg": np.where(in_view.used, (in_view.azimuth_deg + options.heading_deg) % 360, np.nan),
        "sigma_m": in_view.sigma_m,
        "s_vert": in_view.projection[0],
        "s_lat": in_view.projection[1],
        "vpl_h0_m": vertical.h0_m - d_v_m,
        "vpl_h1_m": (vertical.h1_m - d_v_m).clip(0),
        "lpl_h0_m": lateral.h0_m - d_l_m,
        "excluded": excluded & in_view.used,
        "satellites": np.array([each.used.sum(axis=0) for each in by_monitor], np.int8),
        "d_v_m": np.array([each.difference_m[0] for each in by_monitor]),
        "vpl_m": np.array([each.levels[0].level_m for each in by_monitor]),
        "lpl_m": np.array([each.levels[1].level_m for each in by_monitor]),
        "vertical_ephemeris_bound_m": np.array([each.levels[0].ephemeris_m for each in by_monitor]),
        "lateral_ephemeris_bound_m": np.array([each.levels[1].ephemeris_m for each in by_monitor]),
        "available": np.array([each.cause < 0 for each in by_monitor]),
        "cause": np.array([each.cause for each in by_monitor]),
        "settled": setting.service.at_decision_height(time_s - settle_s).used,
        "tracked_s": tracked_s,
        "excluded_s": excluded_s,
    }


def study_ground(setting: Setting, steps: range) -> Arrays:
    """List the station's events in the position domain, and the most that all can do together in each step."""
    found, time_s = carry_ground_errors(setting.scenario, setting.service, setting.span_s(steps)), setting.time_s(steps)
    first, last = (
        (np.searchsorted(found.time_s, time_s + each, "right") - 1).clip(0) for each in (0, setting.options.step_s)
    )
    by_bin = np.concatenate([found.error_m, found.error_m / found.level_m, [found.share_bound]])
    largest = np.maximum(np.maximum.reduceat(by_bin, first, axis=1), by_bin[:, last])
    names = (
        f"ground_{name}" for name in ("vertical_error_m", "lateral_error_m", "vpl_share", "lpl_share", "share_bound")
    )
    return dict(zip(names, largest, strict=True)) | columns("event_", CarriedEvent, found.events)


def search_air(setting: Setting, steps: range) -> Arrays:
    """Find the aircraft's own worst events, for any arrival in these steps."""
    span_s, approach_s = setting.span_s(steps), setting.scenario.requirement.approach_s
    leverage = find_leverage(setting.scenario, setting.service, (span_s[0] - approach_s, span_s[1]))
    found = airborne.search_approaches(
        searched_aircraft(setting), setting.path, leverage, span_s, setting.options.worst
    )
    return columns("air_", AirEvent, found)


def _leverage_during(setting: Setting, event: AirEvent) -> Leverage:
    """Return the leverage through the approach of one of the aircraft's events."""
    span_s = event.arrival_s - setting.scenario.requirement.approach_s, event.arrival_s
    return find_leverage(setting.scenario, setting.service, span_s)


def follow_correlator(setting: Setting, correlator: tuple[float, float], events: Sequence[AirEvent]) -> Arrays:
    """Follow the aircraft's listed events along their approaches, with one correlator."""
    aircraft, before_s = setting.aircraft.with_correlator(*correlator), path_before_s(setting)
    rows_m = [
        airborne.follow_approach(aircraft, setting.path, _leverage_during(setting, event), event, before_s)
        for event in events
    ]
    return {"envelope_m": np.reshape(rows_m, (len(events), len(before_s)))}


def examine_air_event(setting: Setting, event: AirEvent) -> Arrays:
    """Add all other pairs to one of the aircraft's events, and simulate it for the aircraft's monitors."""
    aircraft, leverage = searched_aircraft(setting), _leverage_during(setting, event)
    combined_m = airborne.combine_approach(aircraft, setting.path, leverage, event.arrival_s)
    level_m = leverage.level_at_m(np.array([event.peak_s]))[0, 0]
    return {"row": np.array([level_m, *combined_m, *airborne.monitor_response(aircraft, setting.path, event)])}


def fly_one(setting: Setting, flight: FlightSettings) -> Arrays:
    """Aim one approach, if it names a pair, and fly it."""
    (arrival_s, peak_s), aimed = setting.times_of(flight), None
    if flight.pair and flight.at == "aircraft":
        aimed = airborne.aim_in_air(setting.aircraft, setting.path, flight.pair, arrival_s, peak_s)
    elif flight.pair:
        last_s = peak_s + REACH_S if flight.arrival_s is None else min(peak_s + REACH_S, arrival_s)
        aimed = aim(setting.scenario, setting.sky, flight.pair, (peak_s - REACH_S, last_s))
        arrival_s, _ = setting.times_of(flight.model_copy(update={"peak_s": aimed.peak_s}))
    flown = fly(setting.scenario, setting.aircraft, setting.service, setting.options.monitors, arrival_s, aimed)
    victim, interferer = flight.pair or (0, 0)
    about = {"victim_prn": victim, "interferer_prn": interferer, "aimed_at_aircraft": flight.at == "aircraft"}
    arrays = about | {"arrival_s": arrival_s} | _solve_flight(setting, flown) | _measure_flight(flown)
    return {f"flight_{name}": np.asarray(values) for name, values in arrays.items()}


def _solve_flight(setting: Setting, flown: Flight) -> Arrays:
    """Return a flight's position errors, protection levels and airborne monitors, under each ground monitor."""
    before_s = flown.arrival_s - flown.time_s
    solutions = [flown.solve(name) for name in (None, *setting.options.monitors)]
    is_on = before_s <= setting.scenario.requirement.approach_s + 1e-6
    on_approach = np.where(is_on, 1.0, np.nan)
    prns = flown.air.scene.tracked
    envelopes_m = airborne.follow_all(setting.aircraft, setting.path, flown.arrival_s, flown.time_s)
    guidances, (val_m, lal_m) = [each.guidance for each in solutions], solutions[0].guidance.limits_m
    by_monitor = {
        "vertical_error_m": [each.error_m[0] for each in solutions],
        "lateral_error_m": [each.error_m[1] for each in solutions],
        "vertical_interference_m": [each.interference_m[0] for each in solutions],
        "vpl_m": [each.levels[0].level_m for each in guidances],
        "lpl_m": [each.levels[1].level_m for each in guidances],
        "d_v_m": [each.difference_m[0] for each in guidances],
    }
    return {name: np.array(rows) * on_approach for name, rows in by_monitor.items()} | {
        "time_s": flown.time_s,
        "prn": prns,
        "air_envelope_m": np.array([envelopes_m[prn] for prn in prns]) * on_approach,
        "height_m": setting.path.height_m(before_s),
        "on_approach": is_on,
        "val_m": val_m,
        "lal_m": lal_m,
        "available": np.array([each.available for each in solutions]) & is_on,
        "used": np.array([each.used for each in guidances]),
        "ccd_m_s": flown.air.results["ccd"].statistic[0],
        "dsigma_m": flown.air.results["dsigma"].statistic[0],
    }


def _measure_flight(flown: Flight) -> Arrays:
    """Return what the reference receivers and then the aircraft measured, as an observation file would hold it."""
    stations, scene = (flown.ground, flown.air), flown.ground.scene
    sites = {name: site for each in stations for name, site in each.scene.receivers.items()}
    range_m, doppler_hz, cn0_dbhz = (
        np.concatenate([each.truth(name) for each in stations]) for name in ("range_m", "doppler_hz", "cn0_dbhz")
    )
    code_m = np.concatenate([each.observables.code_m for each in stations])
    carrier_m = np.concatenate([each.observables.carrier_m for each in stations])
    turns = np.array([[[scene.phase_shift_cycles.get((name, prn), 0.0)] for prn in scene.tracked] for name in sites])
    places = {name: [getattr(site, name) for site in sites.values()] for name in ("lat_deg", "lon_deg", "height_m")}
    return {f"receiver_{name}": values for name, values in places.items()} | {
        "pseudorange_m": range_m + code_m,
        "carrier_m": range_m + carrier_m - WAVELENGTH_M * turns,
        "doppler_hz": np.where(np.isnan(code_m), np.nan, doppler_hz),
        "cn0_dbhz": cn0_dbhz,
        "smoothed_error_m": np.concatenate([each.smoothed_error_m for each in stations]),
        "interference_m": np.concatenate([each.smoothed(each.sampled.interference_error_m) for each in stations]),
        "delay_shift_s": [scene.delay_shift_s.get(prn, 0.0) for prn in scene.tracked],
    }
