"""An approach study's findings, tables and follow-up scenarios."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monitors.protection import FOOT_M
from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer, attributes, cell, table
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.station.assumptions import decisive_keys, unused_monitor_keys
from simcore.station.monitor_table import select_monitors
from simcore.studies.approach import assumptions
from simcore.studies.approach.blocks import Arrays, searched_aircraft
from simcore.studies.approach.options import FlightSettings
from simcore.studies.approach.setting import Setting
from simcore.text import listed
from simcore.threats.catalogue import error_text, metres_text, span_text, state_dates, utc_text, warn_of_limits
from simcore.threats.follow_up import shift_scenario

_BEFORE_S, _SPAN_S = 900, 1200
_LISTED_OUTAGES = 10


def ground_flight(found: Arrays, event: int) -> FlightSettings:
    """Return the approach that is at 200 ft when one of the station's events does its worst."""
    pair = int(found["event_victim_prn"][event]), int(found["event_interferer_prn"][event])
    return FlightSettings(pair=pair, peak_s=float(found["event_peak_s"][event]))


def _follow_up(setting: Setting, name: str, flight: FlightSettings, **aircraft: float) -> dict[str, Any]:
    """Return a scenario that flies one approach, with its start moved to just before it."""
    shift_s = math.floor(setting.times_of(flight)[1]) - _BEFORE_S
    own = flight.model_dump(mode="json", exclude_defaults=True)
    own |= {key: round(own[key] - shift_s, 3) for key in ("arrival_s", "peak_s") if key in own}
    study = setting.options.model_dump(mode="json", exclude_defaults=True) | {"flight": own}
    study |= {"aircraft": study.get("aircraft", {}) | aircraft} if aircraft else {}
    span_s = max(_SPAN_S, math.ceil(own.get("arrival_s", 0)))
    given = shift_scenario(setting.scenario, setting.sky, name, shift_s, span_s) | {"studies": {"approach": study}}
    return {key: given[key] for key in Scenario.model_fields if key in given}


def _follow_ups(setting: Setting, found: Arrays, worst: np.ndarray) -> Iterator[tuple[str, dict[str, Any]]]:
    for rank, event in enumerate(worst.tolist(), 1):
        yield f"ground-{rank}", _follow_up(setting, f"ground-{rank}", ground_flight(found, event))
    exposed = searched_aircraft(setting).scenario
    correlator: Any = {"spacing_chips": exposed.tracking.spacing_chips, "bandwidth_hz": exposed.signals.bandwidth_hz}
    names = "air_victim_prn", "air_interferer_prn", "air_arrival_s", "air_peak_s"
    for rank, (victim, interferer, arrival_s, peak_s) in enumerate(
        zip(*(found[n].tolist() for n in names), strict=True), 1
    ):
        flight = FlightSettings(pair=(victim, interferer), at="aircraft", arrival_s=arrival_s, peak_s=peak_s)
        yield f"air-{rank}", _follow_up(setting, f"air-{rank}", flight, **correlator)


def _utc(setting: Setting, time_s: Any) -> list[str]:
    return [text[:19].replace("T", " ") for text in utc_text(setting.sky.constellation.start, np.atleast_1d(time_s))]


def _ranged(found: Arrays, name: str, at: int, scale: float = 100.0, spec: str = ".2f", unit: str = "") -> str:
    """Return one monitor's figure with its interval, by default in per cent."""
    value, low, high = (cell(scale * found[name + end][at], spec) for end in ("", "_low", "_high"))
    return f"{value}{unit} ({low} to {high})"


def _availability_findings(setting: Setting, found: Arrays) -> Iterator[str]:
    options, finite_m = setting.options, found["vpl_m"][np.isfinite(found["vpl_m"])]
    sentences = (
        f"Landing on {options.heading_deg:g} degrees in the {span_text(setting.sky)}, guidance at 200 ft is available "
        f"{_ranged(found, 'availability', 0, unit='%')} of the time with no exclusion."
    )
    if len(finite_m):
        sentences += (
            f" The protection level's median is {np.median(finite_m):.1f} m and its largest {finite_m.max():.1f} m, "
            f"against a vertical alert limit of {found['val_m']:.1f} m."
        )
    yield sentences
    for at, name in enumerate(options.monitors, 1):
        label = " with ".join(each.label for each in select_monitors([name]).values())
        yield (
            f"{label} (`{name}`) costs {_ranged(found, 'landings_lost_per_day', at, 1, '.1f')} of "
            f"{24 * options.landings_per_hour:g} landings a day. It leaves "
            f"{_ranged(found, 'availability', at, unit='%')} availability, and interrupts "
            f"{_ranged(found, 'interruption_probability', at, unit='%')} of approaches."
        )


def _ground_findings(setting: Setting, found: Arrays, worst: np.ndarray) -> Iterator[str]:
    for at in worst[:1]:
        yield (
            f"The station's worst event for an aircraft is PRN {found['event_interferer_prn'][at]} on PRN "
            f"{found['event_victim_prn'][at]} at {_utc(setting, found['event_peak_s'][at])[0]} UTC. Its envelope is "
            f"{metres_text(found['event_broadcast_error_m'][at])} in the correction and "
            f"{metres_text(found['event_vertical_error_m'][at])} vertically, against a protection level of "
            f"{found['event_vpl_m'][at]:.2f} m."
        )
    sizes = []
    for axis, level, limit in (("vertical", "vpl", "val_m"), ("lateral", "lpl", "lal_m")):
        error_m, share = found[f"ground_{axis}_error_m"].max(), found[f"ground_{level}_share"]
        over_s = min((share > 1).sum() * setting.options.step_s, setting.sky.duration_s)
        against_level = (
            f"may pass the protection level for {over_s:g} s"
            if over_s
            else f"comes to {math.ceil(100 * share.max())}% of the protection level"
        )
        against_limit = "may pass" if error_m > found[limit] else "stays under"
        sizes.append(
            f"{axis} envelope is {metres_text(error_m)}: it {against_level}, and {against_limit} the "
            f"{found[limit]:.3g} m alert limit"
        )
    yield (
        f"From all the station's interference at once, with all in view and no noise or monitor, the {sizes[0]}. "
        f"The {sizes[1]}. {_any_subset(found)}"
    )


def _any_subset(found: Arrays) -> str:
    if not math.isfinite(share := found["ground_share_bound"].max()):
        return "With fewer satellites nothing bounds these errors, since a channel may lose lock."
    per_cent = math.ceil(100 * share)
    return (
        f"Exclusions can raise both. With any subset of the satellites, each is at most {per_cent}% of that subset's "
        f"protection level, which at the vertical alert limit is {per_cent / 100 * found['val_m']:.1f} m."
    )


def _air_findings(setting: Setting, found: Arrays) -> Iterator[str]:
    if not len(found["air_event"]):
        yield "No two satellites can disturb each other in the aircraft."
        return
    exposed, by_correlator_m = searched_aircraft(setting).scenario, found["air_envelope_m"].max(axis=(1, 2))
    highest, together_m = found["air_vertical_error_m"].argmax(), found["air_combined_vertical_error_m"]
    passes = ""
    if together_m.max() > found["val_m"]:
        passes = ", which passes the alert limit at 200 ft"
    elif (together_m > found["air_vpl_m"]).any():
        passes = ", and one passes its protection level"
    yield (
        f"In the aircraft itself, the largest envelope of one pair that a search of start times found is "
        f"{metres_text(found['air_error_m'][0])}, from PRN {found['air_interferer_prn'][0]} on PRN "
        f"{found['air_victim_prn'][0]} with {exposed.tracking.spacing_chips:g} chip in "
        f"{(exposed.signals.bandwidth_hz or math.inf) / 1e6:g} MHz. The receiver that is flown has "
        f"{metres_text(by_correlator_m[0])}. One pair's envelope reaches "
        f"{metres_text(found['air_vertical_error_m'][highest])} vertically, against a protection level of "
        f"{found['air_vpl_m'][highest]:.2f} m. With all pairs at once, the listed approaches reach "
        f"{metres_text(found['air_combined_error_m'].max())} in range and "
        f"{metres_text(together_m.max())} vertically{passes}. These are no bounds: allow 10% over one pair's for other "
        "start times, and another speed or fewer satellites can give more. No monitor on the ground can see this "
        "error, and it adds to the station's."
    )
    shares = [
        np.fmax.reduce(found[f"air_simulated_{name}"]) / found[f"air_{limit}"]
        for name, limit in (("ccd_m_s", "ccd_threshold_m_s"), ("dsigma_m", "dsigma_threshold_m"))
    ]
    reached_m, left_m = (np.fmax.reduce(found[f"air_simulated_{each}error_m"]) for each in ("", "unflagged_"))
    yield (
        f"Aimed simulations of its listed events reach {cell(reached_m, '.2f')} m, and leave {cell(left_m, '.2f')} m "
        f"unflagged. Its CCD comes to {cell(shares[0], '.0%')} of its threshold, and its DSIGMA to "
        f"{cell(shares[1], '.0%')}."
    )


def _flight_finding(setting: Setting, found: Arrays) -> str:
    error_m, victim = np.abs(found["flight_vertical_error_m"][0]), found["flight_victim_prn"]
    where = "in the aircraft" if found["flight_aimed_at_aircraft"] else "on the ground"
    aimed = (
        f", with PRN {found['flight_interferer_prn']} set to do its worst on PRN {victim} {where}," if victim else ""
    )
    flown = f"The approach that lands at {_utc(setting, found['flight_arrival_s'])[0]} UTC{aimed}"
    if np.isnan(error_m).all():
        return f"{flown} has too few satellites for a position."
    at = int(np.nanargmax(error_m))
    return (
        f"{flown} has a vertical error of up to {error_m[at]:.2f} m with no monitor on the ground. That is at "
        f"{found['flight_height_m'][at] / FOOT_M:.0f} ft, where the protection level is "
        f"{found['flight_vpl_m'][0, at]:.2f} m. Self-interference alone makes up to "
        f"{np.nanmax(np.abs(found['flight_vertical_interference_m'][0])):.2f} m."
    )


def _flight_table(setting: Setting, found: Arrays) -> dict[str, Any]:
    def largest(values: np.ndarray) -> list[str]:
        guided = np.where(found["flight_available"], np.abs(values), np.nan)
        return [cell(each, ".2f") for each in np.fmax.reduce(guided, axis=1)]

    is_on, vertical_m = found["flight_on_approach"], found["flight_vertical_error_m"]
    columns = {
        "monitor": setting.names,
        "guided (%)": [f"{each:.0f}" for each in 100 * found["flight_available"][:, is_on].mean(axis=1)],
        "fewest satellites": found["flight_used"][..., is_on].sum(axis=1).min(axis=1),
        "vertical (m)": largest(vertical_m),
        "over VPL": largest(vertical_m / found["flight_vpl_m"]),
        "lateral (m)": largest(found["flight_lateral_error_m"]),
        "D_V (m)": largest(found["flight_d_v_m"]),
    }
    return table("The approach that was flown, with its errors while it had guidance", columns)


def _availability_tables(setting: Setting, found: Arrays) -> Iterator[dict[str, Any]]:
    rows, lengths_s = range(len(setting.names)), found["outage_length_s"]
    own_s = [lengths_s[found["outage_monitor"] == name] for name in setting.names]
    yield table(
        "Availability, with 95% intervals",
        {
            "monitor": setting.names,
            "satellite time lost (%)": [_ranged(found, "excluded_fraction", at) for at in rows],
            "available (%)": [_ranged(found, "availability", at) for at in rows],
            "outages": [len(each) for each in own_s],
            "longest (s)": [f"{each.max(initial=0):g}" for each in own_s],
        },
    )
    if len(longest := np.argsort(-lengths_s, kind="stable")[:_LISTED_OUTAGES]):
        columns = {
            "UTC": _utc(setting, found["outage_start_s"][longest]),
            "length (s)": [f"{each:g}" for each in lengths_s[longest]],
            "monitor": found["outage_monitor"][longest],
            "first cause": found["outage_cause"][longest],
        }
        yield table("The longest outages", columns)


def _event_tables(setting: Setting, found: Arrays, worst: np.ndarray) -> Iterator[dict[str, Any]]:
    def moments(prefix: str, name: str, chosen: np.ndarray, error: str) -> dict[str, Any]:
        return {
            "scenario": [f"{name}-{rank + 1}" for rank in range(len(chosen))],
            "UTC": _utc(setting, found[f"{prefix}_peak_s"][chosen]),
            "PRN": found[f"{prefix}_victim_prn"][chosen],
            "by": found[f"{prefix}_interferer_prn"][chosen],
            "range (m)": map(error_text, found[error][chosen]),
            "vertical (m)": map(error_text, found[f"{prefix}_vertical_error_m"][chosen]),
            "VPL (m)": [f"{each:.2f}" for each in found[f"{prefix}_vpl_m"][chosen]],
            "lateral (m)": map(error_text, found[f"{prefix}_lateral_error_m"][chosen]),
        }

    if len(worst):
        yield table(
            "The station's worst events, as envelopes", moments("event", "ground", worst, "event_broadcast_error_m")
        )
    if not len(found["air_event"]):
        return
    listed = moments("air", "air", found["air_event"], "air_error_m")
    yield table("The aircraft's worst events, as envelopes", listed)
    simulated = {
        "scenario": listed["scenario"],
        "error (m)": [cell(each, ".2f") for each in found["air_simulated_error_m"]],
        "unflagged (m)": [cell(each, ".2f") for each in found["air_simulated_unflagged_error_m"]],
        "CCD (m/s)": [cell(each, ".4f") for each in found["air_simulated_ccd_m_s"]],
        "DSIGMA (m)": [cell(each, ".2f") for each in found["air_simulated_dsigma_m"]],
    }
    yield table("The same, in aimed simulations", simulated)
    correlators = {
        "spacing (chip)": [f"{each:g}" for each in found["correlator_spacing_chips"]],
        "bandwidth (MHz)": [f"{each / 1e6:g}" for each in found["correlator_bandwidth_hz"]],
        "largest envelope (m)": map(error_text, found["air_envelope_m"].max(axis=(1, 2))),
    }
    yield table("The same, by correlator", correlators)


def _list_settings(setting: Setting) -> list[dict[str, Any]]:
    return list_settings(setting.scenario, unused_monitor_keys(setting.options.monitors))


def _decisive_keys(setting: Setting, settings: list[dict[str, Any]]) -> list[str]:
    own = (".service.ground_accuracy", ".service.ground_inflation", ".service.sigma_vig_mm_km", ".service.fasval_m")
    keys = [row["key"] for row in settings if row["key"].endswith((*own, ".aircraft.antenna", ".aircraft.correlators"))]
    return [*decisive_keys(setting.scenario), *keys]


def _state_position_errors(found: Arrays) -> str:
    """Hold the station's error, and the aircraft's own, against the vertical alert limit."""
    ground_m, limit_m = found["ground_vertical_error_m"].max(), found["val_m"]
    text = f"With all in view and no monitor, the station's vertical envelope is {metres_text(ground_m)}"
    if len(found["air_event"]):
        text += (
            f", and a search found {metres_text(found['air_combined_vertical_error_m'].max())} for the aircraft's own"
        )
    passes = {
        "a protection level": any((found[f"ground_{level}_share"] > 1).any() for level in ("vpl", "lpl"))
        or (len(found["air_event"]) and (found["air_combined_vertical_error_m"] > found["air_vpl_m"]).any()),
        "the lateral alert limit": found["ground_lateral_error_m"].max() > found["lal_m"],
    }
    passed = listed(name for name, applies in passes.items() if applies)
    return f"{text}, against an alert limit of {limit_m:.1f} m." + (f" An error may pass {passed}." if passed else "")


def summarise_flight(setting: Setting, found: Arrays) -> dict[str, Any]:
    """Return the attributes of a study of one flight."""
    settings, flown = _list_settings(setting), _flight_table(setting, found)
    answer = Answer(
        question="How large is the aircraft's error on this one approach?",
        verdict=_flight_finding(setting, found),
        table=flown,
        decisive=_decisive_keys(setting, settings),
    )
    return attributes(
        "approach",
        [],
        answer=answer,
        settings=settings,
        export=[
            f"flight_{name}"
            for name in ("height_m", "vertical_error_m", "lateral_error_m", "vpl_m", "val_m", "available")
        ],
        tables=[flown],
        warnings=list(assumptions.warn(setting)),
        assumptions=[*assumptions.of_service(setting), *assumptions.of_flight(setting), *setting.sky.notes],
    )


def summarise_runway(setting: Setting, found: Arrays) -> dict[str, Any]:
    """Return the attributes of a study of the span."""
    vertical_m = found["event_vertical_error_m"]
    worst = np.argsort(-vertical_m, kind="stable")[: min(setting.options.worst, np.count_nonzero(vertical_m))]
    unbounded = int((vertical_m >= UNBOUNDED_M).sum() + (found["air_error_m"] >= UNBOUNDED_M).sum())
    figures = (
        "availability",
        "approach_availability",
        "interruption_probability",
        "landings_lost_per_day",
        "excluded_fraction",
    )
    settings, tables = _list_settings(setting), list(_availability_tables(setting, found))
    available, *costs = _availability_findings(setting, found)
    *station, against_limits = _ground_findings(setting, found, worst)
    in_aircraft, *simulated = _air_findings(setting, found)
    answer = Answer(
        question="How often can an aircraft land, and how far can self-interference move it?",
        verdict=f"{available} {_state_position_errors(found)}",
        worst=" ".join(station),
        advice="An `integrity` study tells which of these monitors protects." if costs else "",
        margin=against_limits,
        cost=" ".join(costs),
        also=[in_aircraft],
        limits=["The two errors add, and fewer satellites can make both larger.", *state_dates(setting.sky)],
        table=tables[0],
        decisive=_decisive_keys(setting, settings),
    )
    return attributes(
        "approach",
        [*simulated, _flight_finding(setting, found)],
        answer=answer,
        settings=settings,
        export=[name + end for name in figures for end in ("", "_low", "_high")],
        tables=[
            *tables,
            *_event_tables(setting, found, worst),
            _flight_table(setting, found),
        ],
        warnings=[*assumptions.warn(setting), *warn_of_limits(setting.scenario, unbounded)],
        assumptions=[
            *assumptions.of_service(setting),
            *assumptions.of_span(setting),
            *assumptions.of_flight(setting),
            *setting.sky.notes,
        ],
        scenarios=dict(_follow_ups(setting, found, worst)),
    )
