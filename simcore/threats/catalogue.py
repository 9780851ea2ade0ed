"""Listed events as the variables of a result, and in words."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import DAY_S, HOUR_S, FloatArray, IntArray
from orbits.time import date_text
from simcore.envelope.constants import UNBOUNDED_M
from simcore.envelope.encounter import bit_model
from simcore.envelope.symbols import STEERED_HZ
from simcore.results import Described, variable
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.text import counted
from simcore.threats.listing import LISTED_PART, EventErrors, is_near_miss

SIDEREAL_DAY_S = 86_164
"""The GPS sky nearly repeats after this long."""
_DATED_S = 7 * DAY_S
"""For about this long, an almanac or an element set still tells when an event will come."""
_YEAR_S = 365 * DAY_S
UNDER_A_DAY = "The span is under a day, so it holds only some of the events that the site will see."


def power_difference_db(sky: Sky, events: orbits.Crossovers) -> FloatArray:
    """Return PRN a's received power less PRN b's, at each event's time."""
    a_dbhz = sky.power.cn0_dbhz(events.prn_a, events.time_s, events.elevation_a_deg, events.range_a_m)
    return a_dbhz - sky.power.cn0_dbhz(events.prn_b, events.time_s, events.elevation_b_deg, events.range_b_m)


def describe_events(
    sky: Sky, events: orbits.Crossovers, errors: EventErrors, dimension: str = "event"
) -> dict[str, Described]:
    """Return the variables of a catalogue, in the order of its columns."""
    envelope = "envelope of the smoothed code error"
    columns = {
        "utc": (utc_text(sky.constellation.start, events.time_s), "1", "time, in UTC"),
        "time_s": (events.time_s, "s", "time of the crossover, from the start"),
        "prn_a": (events.prn_a, "1", "lower PRN"),
        "prn_b": (events.prn_b, "1", "higher PRN"),
        "line_khz": (events.line_khz, "kHz", "Doppler difference, a less b"),
        "doppler_rate_hz_s": (events.doppler_rate_hz_s, "Hz/s", "rate of the Doppler difference, a less b"),
        "power_difference_db": (power_difference_db(sky, events), "dB", "received power, a less b"),
        "dwell_s": (events.dwell_s, "s", "time within 0.1 Hz of the line"),
        "grazing": (events.grazing, "1", "came near the line without crossing it"),
        "elevation_a_deg": (events.elevation_a_deg, "degree", "elevation of PRN a"),
        "elevation_b_deg": (events.elevation_b_deg, "degree", "elevation of PRN b"),
        "azimuth_a_deg": (events.azimuth_a_deg, "degree", "azimuth of PRN a, clockwise from north"),
        "azimuth_b_deg": (events.azimuth_b_deg, "degree", "azimuth of PRN b, clockwise from north"),
        "victim_prn": (errors.victim_prn(events), "1", "the tracked satellite with the larger error"),
        "max_raw_error_m": (errors.raw_m.max(axis=0), "m", "largest unsmoothed code error at any code offset"),
        "max_smoothed_error_m": (errors.worst_m, "m", f"{envelope}, at any receiver, code offset, phase and timing"),
        "unbounded": (errors.unbounded, "1", "the victim can lose lock; 293 m marks that nothing bounds the error"),
        "near_miss": (
            is_near_miss(events),
            "1",
            "listed for the harm that it can do, though over 0.1 Hz from the line",
        ),
        "offset_hz": (events.offset_hz, "Hz", "Doppler difference less the line; zero for a crossing"),
        "peak_s": (errors.peak_s, "s", "time at which the envelope is largest"),
    }
    return {name: variable(dimension, *column) for name, column in columns.items()}


def describe_listing(errors: EventErrors) -> dict[str, Described]:
    """Return the further variables of events that were listed together with all others."""
    columns = {
        "natural_error_m": (errors.natural_m, "envelope at the true code offset and timing; NaN with no ephemeris"),
        "combined_error_m": (errors.combined_m, "envelope of the victim's error from all its interferers together"),
        "error_a_m": (errors.smoothed_m[0], "envelope of PRN a's smoothed error; zero if it is not tracked"),
        "error_b_m": (errors.smoothed_m[1], "envelope of PRN b's smoothed error; zero if it is not tracked"),
    }
    return {name: variable("event", values, "m", text) for name, (values, text) in columns.items()} | {
        "from_s": variable("event", errors.from_s, "s", "start of the time for which the event's envelope stands"),
        "to_s": variable("event", errors.to_s, "s", "end of the time for which the event's envelope stands"),
    }


def worst_first(errors: EventErrors) -> IntArray:
    """Return the events' indices, by falling smoothed error."""
    return np.argsort(-errors.worst_m, kind="stable")


_Columns = TypeVar("_Columns", orbits.Crossovers, EventErrors)


def as_block(columns: orbits.Crossovers | EventErrors) -> dict[str, tuple[tuple[str, ...], Any]]:
    """Return every field, as variables of a block's result."""
    arrays = {field.name: getattr(columns, field.name) for field in fields(columns)}
    return {name: (("victim", "event")[-values.ndim :], values) for name, values in arrays.items()}


def from_blocks(kind: type[_Columns], blocks: Sequence[Any]) -> _Columns:
    """Undo `as_block`, for one block after another."""
    return kind(*(np.concatenate([block[field.name].values for block in blocks], axis=-1) for field in fields(kind)))


def length_text(length_s: float) -> str:
    """Return a length of time in the unit that suits it."""
    unit_s, unit = (DAY_S, "days") if length_s >= 2 * DAY_S else (HOUR_S, "h")
    return f"{length_s:g} s" if length_s < 2 * HOUR_S else f"{length_s / unit_s:.4g} {unit}"


def span_text(sky: Sky) -> str:
    """Return the scenario's span in words, such as "24 h from 2024-01-01 00:00:00 UTC"."""
    return f"{length_text(sky.duration_s)} from {date_text(sky.constellation.start, 0.0)}"


def moment_text(sky: Sky, time_s: float) -> str:
    """Return a time for a sentence: in seconds from the start if the span is short, and otherwise in UTC."""
    return f"{time_s:z.0f} s" if sky.duration_s < 2 * HOUR_S else date_text(sky.constellation.start, float(time_s))


def state_dates(sky: Sky) -> list[str]:
    """Say so if the span is too long for its orbits to date an event. Their own notes tell what they are good for."""
    if sky.duration_s <= _DATED_S or not any(re.search("(for|give) statistics", note) for note in sky.notes):
        return []
    return [
        f"Over {length_text(sky.duration_s)}, an almanac or element set gives statistics, not dates: events like "
        "these will come, but not at the times given."
    ]


def state_span(sky: Sky) -> list[str]:
    """Say which events a finding of safety leaves out, since these orbits and this span do not hold them."""
    texts = []
    if sky.duration_s < SIDEREAL_DAY_S:
        texts.append(UNDER_A_DAY)
    elif sky.duration_s < _YEAR_S:
        texts.append("This holds for these dates only: the orbits drift, and other days bring other events.")
    if any("nominal slots" in note for note in sky.notes):
        texts.append("The built-in orbits are nominal. The real sky has more satellites, and other events.")
    return texts


def utc_text(start: orbits.GpsTime, time_s: FloatArray) -> NDArray[np.object_]:
    """Return each time in ISO 8601, to a hundredth of a second."""
    moments = (start.utc(each) + timedelta(milliseconds=5) for each in time_s.tolist())
    return np.array([moment.isoformat(timespec="milliseconds")[:22] + "Z" for moment in moments], object)


def error_text(error_m: float) -> str:
    """Return an envelope in metres for a table, rounded up."""
    return "unbounded" if error_m >= UNBOUNDED_M else f"{np.ceil(error_m * 100 - 1e-6) / 100:z.2f}"


def metres_text(error_m: float) -> str:
    """Return an envelope with its unit, for a sentence."""
    return error_text(error_m) + (" m" if error_m < UNBOUNDED_M else "")


def state_margin(error_m: float, bound_m: float) -> str:
    """Say how far an envelope lies from the error that is allowed."""
    if error_m > bound_m:
        times = (
            ""
            if error_m >= UNBOUNDED_M
            else f", {np.ceil(10 * error_m / bound_m) / 10:g} times the {bound_m:g} m allowed"
        )
        return f"There is none: the envelope is {metres_text(error_m)}{times}."
    left_m = np.floor(100 * (bound_m - error_m)) / 100
    return f"The envelope leaves {left_m:.2f} m of the {bound_m:g} m allowed, for noise and multipath."


def table_columns(events: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return a summary table's columns, from the values of `describe_events`."""
    victim, a, b = events["victim_prn"], events["prn_a"], events["prn_b"]
    advantage_db = np.where(victim == a, -1, 1) * events["power_difference_db"]
    contacts = zip(events["dwell_s"], events["grazing"], events["near_miss"], events["offset_hz"], strict=True)
    return {
        "UTC": [text[:19].replace("T", " ") for text in events["utc"]],
        "victim": [str(prn) for prn in victim],
        "by PRN": [str(prn) for prn in a + b - victim],
        "kHz": [str(line) for line in events["line_khz"]],
        "over (dB)": [f"{each:+z.1f}" for each in advantage_db],
        "dwell (s)": [
            f"{abs(offset_hz):.3g} Hz off" if near_miss else f"{dwell_s:.1f} graze" if grazing else f"{dwell_s:.1f}"
            for dwell_s, grazing, near_miss, offset_hz in contacts
        ],
        "raw (m)": [error_text(each) for each in events["max_raw_error_m"]],
        "smoothed (m)": [error_text(each) for each in events["max_smoothed_error_m"]],
    }


def worst_text(events: Mapping[str, Any]) -> str:
    """Return the first of these events as the end of a sentence."""
    first = {name: cells[0] for name, cells in table_columns(events).items()}
    error_m = events["max_smoothed_error_m"][0]
    size = "its smoothed error is unbounded" if error_m >= UNBOUNDED_M else f"its envelope is {error_text(error_m)} m"
    contact = f"is {first['dwell (s)']}" if events["near_miss"][0] else f"dwells {events['dwell_s'][0]:.1f} s on"
    return (
        f"PRN {first['by PRN']} on PRN {first['victim']} at {first['UTC']} UTC ({events['time_s'][0]:.1f} s). It "
        f"{contact} the {first['kHz']} kHz line, and {size}"
    )


def warn_of_limits(scenario: Scenario, unbounded: int) -> Iterator[str]:
    """Yield a warning for each way in which the envelope gives no bound."""
    if unbounded:
        yield (
            f"In {counted(unbounded, 'event')} the interferer is strong enough to outweigh the victim's "
            "own slope at the worst code offset, so the error can jump and lock can be lost. `unbounded` marks this, "
            f"and {UNBOUNDED_M:.0f} m (one chip) stands for an error with no bound. Simulate such events."
        )
    if scenario.monitors.counts_young_errors:
        yield (
            "The envelope is for a smoothing filter that has run for a time constant. With `monitors.settle_taus` "
            "under 1, errors count sooner after a rise, and can then be as large as the raw error."
        )


def define_event(sky: Sky, scenario: Scenario, max_line_khz: int | None) -> str:
    """Return what is counted, in a sentence or two."""
    lines = "any multiple of 1 kHz" if max_line_khz is None else f"a multiple of 1 kHz up to {max_line_khz} kHz"
    return (
        f"A crossover is one pair of satellites, both above {sky.mask_deg:g} degrees and at least one tracked, whose "
        f"Doppler difference at the site crosses {lines}, or turns back within 0.1 Hz of it. Near misses, and events "
        f"with a satellite under the mask, are listed too if they can reach "
        f"{LISTED_PART * scenario.requirement.bound_m:g} m."
    )


def state_assumptions(scenario: Scenario) -> Iterator[str]:
    """Yield what the envelope means."""
    tracking, bandwidth_hz, bits = (
        scenario.tracking,
        scenario.signals.bandwidth_hz,
        bit_model(scenario.signals.nav_data_kind),
    )
    band = "unlimited bandwidth" if bandwidth_hz is None else f"a {bandwidth_hz / 1e6:g} MHz filter"
    loop = f"a {tracking.loop_bandwidth_hz:g} Hz loop" if tracking.loop_bandwidth_hz else "no loop"
    yield (
        "The envelope bounds the smoothed error that interference causes, without noise or multipath, over code "
        f"offset, carrier phase and frame timing. It is for {tracking.discriminator} tracking at "
        f"{tracking.spacing_chips:g} chip, {loop}, {band} and {scenario.monitors.smoothing_s:g} s smoothing. It says "
        "what may happen, and most passes do far less."
    )
    data = {
        "lnav": "Almanac and reserved words are taken at their worst, and the other bits as random",
        "identical": "Bits match where they overlap, and are random elsewhere",
        "random": "Bits are random",
    }
    if bits in data:
        yield f"{data[bits]}. Their scatter counts to six sigmas, which is passed about once in 1e8 instants."
    if scenario.constellation and "sbas" in scenario.constellation.tracked_systems:
        yield (
            "SBAS satellites of one provider share their symbols as `signals.sbas_providers` says, by default wholly. "
            f"Their carriers are steered, so two that miss each other by under {STEERED_HZ:g} Hz are taken to meet."
        )
