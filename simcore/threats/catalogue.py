"""Crossovers ranked by the worst error that each can cause, and the variables that describe them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import DAY_S, HOUR_S, BoolArray, FloatArray, IntArray
from orbits.time import date_text
from simcore.results import Described, variable
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats.severity import UNBOUNDED_M, RankingReceiver


@dataclass(frozen=True, eq=False)
class Severity:
    """One value for each event, that of its worse tracked victim. A ghost's errors are zero, as it is no victim."""

    power_difference_db: FloatArray
    """PRN a's less PRN b's."""
    max_raw_error_m: FloatArray
    max_smoothed_error_m: FloatArray
    victim_prn: IntArray
    unbounded: BoolArray
    """The interferer can outweigh the victim's own slope. An error that nothing bounds is given as one chip, 293 m."""
    raw_error_m: FloatArray
    """On (PRN a | PRN b as the victim, event)."""
    smoothed_error_m: FloatArray
    """Likewise."""


_shared_channel = lru_cache(maxsize=16)(RankingReceiver)
"""A channel keeps its tables, which a search that ranks a few events at a time would otherwise keep remaking."""


def channel(scenario: Scenario) -> RankingReceiver:
    """The scenario's receiver."""
    tracking, smoothing_s = scenario.tracking, scenario.monitors.smoothing_s
    return _shared_channel(
        tracking.spacing_chips, smoothing_s, scenario.signals.bandwidth_hz, tracking.loop_bandwidth_hz
    )


def tones(events: orbits.Crossovers) -> FloatArray:
    """On (event, offset | rate | curvature): how the Doppler difference passes its line."""
    return np.column_stack([events.offset_hz, events.doppler_rate_hz_s, events.doppler_curvature_hz_s2])


def rank(sky: Sky, scenario: Scenario, events: orbits.Crossovers, matched: FloatArray | None = None) -> Severity:
    """The largest errors over code offset, carrier phase and LNAV frame timing, in the order of `events`.

    `matched` stands in for `RankingReceiver.matched`, which is nearly all of the work.
    """
    receiver, prns = channel(scenario), np.array([events.prn_a, events.prn_b])
    if matched is None:
        matched = receiver.matched(events.prn_a, events.prn_b, events.line_khz, tones(events))
    pull = receiver.pull(events.prn_a, events.prn_b, events.range_a_m - events.range_b_m, matched)
    difference_db = sky.power.cn0_dbhz(events.prn_a, events.time_s, events.elevation_a_deg, events.range_a_m)
    difference_db -= sky.power.cn0_dbhz(events.prn_b, events.time_s, events.elevation_b_deg, events.range_b_m)
    tracked = np.isin(prns, sky.tracked)
    advantage_db = np.array([-difference_db, difference_db])
    raw_m, smoothed_m, unbounded = receiver.errors_m(pull, prns, advantage_db, events.line_khz)
    raw_m, smoothed_m = raw_m * tracked, smoothed_m * tracked
    return Severity(
        power_difference_db=difference_db,
        max_raw_error_m=raw_m.max(axis=0),
        max_smoothed_error_m=smoothed_m.max(axis=0),
        victim_prn=np.where(smoothed_m[0] >= smoothed_m[1], *prns),
        unbounded=(unbounded[0] & tracked[0]) | (unbounded[1] & tracked[1]),
        raw_error_m=raw_m,
        smoothed_error_m=smoothed_m,
    )


def variables(events: orbits.Crossovers, severity: Severity, dimension: str = "event") -> dict[str, Described]:
    """The variables of a catalogue, in the order of its columns."""
    columns = {
        "time_s": (events.time_s, "s", "time of the crossover, from the start"),
        "prn_a": (events.prn_a, "1", "lower PRN"),
        "prn_b": (events.prn_b, "1", "higher PRN"),
        "line_khz": (events.line_khz, "kHz", "Doppler difference, a less b"),
        "doppler_rate_hz_s": (events.doppler_rate_hz_s, "Hz/s", "rate of the Doppler difference, a less b"),
        "power_difference_db": (severity.power_difference_db, "dB", "received power, a less b"),
        "dwell_s": (events.dwell_s, "s", "time within 0.1 Hz of the line"),
        "grazing": (events.grazing, "1", "came within 0.1 Hz of the line without crossing it"),
        "elevation_a_deg": (events.elevation_a_deg, "degree", "elevation of PRN a"),
        "elevation_b_deg": (events.elevation_b_deg, "degree", "elevation of PRN b"),
        "azimuth_a_deg": (events.azimuth_a_deg, "degree", "azimuth of PRN a, clockwise from north"),
        "azimuth_b_deg": (events.azimuth_b_deg, "degree", "azimuth of PRN b, clockwise from north"),
        "victim_prn": (severity.victim_prn, "1", "the tracked satellite with the larger error"),
        "max_raw_error_m": (severity.max_raw_error_m, "m", "largest unsmoothed code error at any code offset"),
        "max_smoothed_error_m": (
            severity.max_smoothed_error_m,
            "m",
            "largest smoothed code error at any code offset, carrier phase and LNAV frame timing",
        ),
        "unbounded": (severity.unbounded, "1", "the interferer can outweigh the victim's slope; 293 m marks no bound"),
    }
    return {name: variable(dimension, *column) for name, column in columns.items()}


def worst_first(severity: Severity) -> IntArray:
    """The events' indices, by falling smoothed error."""
    return np.argsort(-severity.max_smoothed_error_m, kind="stable")


_Columns = TypeVar("_Columns", orbits.Crossovers, Severity)


def as_block(columns: orbits.Crossovers | Severity) -> dict[str, tuple[tuple[str, ...], Any]]:
    """Every field, as variables of a block's result."""
    arrays = {field.name: getattr(columns, field.name) for field in fields(columns)}
    return {name: (("victim", "event")[-values.ndim :], values) for name, values in arrays.items()}


def from_blocks(kind: type[_Columns], blocks: Sequence[Any]) -> _Columns:
    """The inverse of `as_block`, for one block after another."""
    return kind(*(np.concatenate([block[field.name].values for block in blocks], axis=-1) for field in fields(kind)))


def span_text(sky: Sky) -> str:
    unit_s, unit = (DAY_S, "days") if sky.duration_s >= 2 * DAY_S else (HOUR_S, "h")
    length = f"{sky.duration_s:g} s" if sky.duration_s < 2 * HOUR_S else f"{sky.duration_s / unit_s:.4g} {unit}"
    return f"{length} from {date_text(sky.constellation.start, 0.0)}"


def utc_text(start: orbits.GpsTime, time_s: FloatArray) -> NDArray[np.object_]:
    """ISO 8601, to a hundredth of a second."""
    moments = (start.utc(each) + timedelta(milliseconds=5) for each in time_s.tolist())
    return np.array([moment.isoformat(timespec="milliseconds")[:22] + "Z" for moment in moments], object)


def error_text(error_m: float) -> str:
    return "unbounded" if error_m >= UNBOUNDED_M else f"{error_m:.2f}"


def columns_of(events: Mapping[str, Any]) -> dict[str, list[str]]:
    """A summary table's columns, from the values of `variables` and `utc`."""
    victim, a, b = events["victim_prn"], events["prn_a"], events["prn_b"]
    advantage_db = np.where(victim == a, -1, 1) * events["power_difference_db"]
    dwells = zip(events["dwell_s"], events["grazing"], strict=True)
    return {
        "UTC": [text[:19].replace("T", " ") for text in events["utc"]],
        "victim": [str(prn) for prn in victim],
        "by PRN": [str(prn) for prn in a + b - victim],
        "kHz": [str(line) for line in events["line_khz"]],
        "over (dB)": [f"{each:+z.1f}" for each in advantage_db],
        "dwell (s)": [f"{dwell_s:.1f}" + " graze" * bool(grazing) for dwell_s, grazing in dwells],
        "raw (m)": [error_text(each) for each in events["max_raw_error_m"]],
        "smoothed (m)": [error_text(each) for each in events["max_smoothed_error_m"]],
    }


def worst_text(events: Mapping[str, Any], bound_m: float) -> str:
    """The first of these events, as the end of a sentence."""
    first = {name: cells[0] for name, cells in columns_of(events).items()}
    error_m = events["max_smoothed_error_m"][0]
    size = "an unbounded smoothed error" if error_m >= UNBOUNDED_M else f"up to {error_m:.2f} m of smoothed error"
    return (
        f"PRN {first['by PRN']} on PRN {first['victim']} at {first['UTC']} UTC ({events['time_s'][0]:.1f} s), which "
        f"dwells {events['dwell_s'][0]:.1f} s on the {first['kHz']} kHz line and can cause {size}: "
        f"{'over' if error_m > bound_m else 'under'} the {bound_m:g} m bound"
    )


def unbounded_warnings(count: int) -> list[str]:
    text = (
        f"In {count:,} event{'s' * (count != 1)} the interferer is strong enough to outweigh the victim's own slope at "
        "the worst code offset, so the raw error can jump and lock can be lost. `unbounded` marks this, and "
        f"{UNBOUNDED_M:.0f} m (one chip) stands for an error with no bound. The smoothed error keeps a figure only "
        "where the steepest chip passes too quickly for the tracking loop to follow. Simulate such events."
    )
    return [text] * (count > 0)


def definition(sky: Sky, max_line_khz: int | None) -> str:
    """What is counted."""
    lines = "any multiple of 1 kHz" if max_line_khz is None else f"a multiple of 1 kHz up to {max_line_khz} kHz"
    return (
        f"An event is one pair of satellites, both above {sky.mask_deg:g} degrees and at least one tracked, whose "
        f"Doppler difference at the site crosses {lines}, or turns back within 0.1 Hz of it."
    )


def assumptions(scenario: Scenario) -> Iterator[str]:
    """What the errors of `rank` mean."""
    receiver, signals = channel(scenario), scenario.signals
    band = "unlimited bandwidth" if receiver.bandwidth_hz is None else f"a {receiver.bandwidth_hz / 1e6:g} MHz filter"
    yield (
        "An event's errors are the largest over code offset, carrier phase and LNAV frame timing, for one interferer "
        f"at {receiver.spacing_chips:g} chip, {band} and {receiver.smoothing_s:g} s smoothing, with no noise or "
        "multipath. They say what can happen, and most passes do less. The allowance for unmatched data bits is "
        "statistical, so the figure ranks events and is no strict bound."
    )
    if signals.nav_data != "lnav":
        yield f"The ranking is for LNAV, although `signals.nav_data` is {signals.nav_data}."
    if signals.troposphere or signals.ionosphere:
        yield "Event times leave out the atmosphere, whose Doppler can move a slow event of a low satellite."
