"""Crossovers ranked by the worst error that each can cause, and the variables that describe them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.scenario.model import Scenario
from simcore.signals.severity import Channel
from simcore.studies.results import Described, variable
from simcore.studies.sky import Sky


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


def channel(scenario: Scenario) -> Channel:
    """The scenario's receiver."""
    tracking = scenario.tracking
    return Channel(
        tracking.spacing_chips, scenario.monitors.smoothing_s, scenario.signals.bandwidth_hz, tracking.loop_bandwidth_hz
    )


def tones(events: orbits.Crossovers) -> FloatArray:
    """On (event, offset | rate | curvature): how the Doppler difference passes its line."""
    return np.column_stack([events.offset_hz, events.doppler_rate_hz_s, events.doppler_curvature_hz_s2])


def rank(sky: Sky, scenario: Scenario, events: orbits.Crossovers, matched: FloatArray | None = None) -> Severity:
    """The largest errors over code offset, carrier phase and LNAV frame timing, in the order of `events`.

    `matched` stands in for `Channel.matched`, which is nearly all of the work.
    """
    receiver, prns = channel(scenario), np.array([events.prn_a, events.prn_b])
    if matched is None:
        matched = receiver.matched(events.prn_a, events.prn_b, events.line_khz, tones(events))
    pull = receiver.pull(events.prn_a, events.prn_b, events.range_a_m - events.range_b_m, matched)
    difference_db = sky.power.cn0_dbhz(events.prn_a, events.time_s, events.elevation_a_deg, events.range_a_m)
    difference_db -= sky.power.cn0_dbhz(events.prn_b, events.time_s, events.elevation_b_deg, events.range_b_m)
    tracked = np.isin(prns, sky.tracked)
    errors = receiver.errors_m(pull, prns, np.array([-difference_db, difference_db]))
    raw_m, smoothed_m, unbounded = (values * tracked for values in errors)
    return Severity(
        power_difference_db=difference_db,
        max_raw_error_m=raw_m.max(axis=0),
        max_smoothed_error_m=smoothed_m.max(axis=0),
        victim_prn=np.where(smoothed_m[0] >= smoothed_m[1], *prns),
        unbounded=unbounded.any(axis=0),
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
