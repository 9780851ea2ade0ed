"""What one layout does with each event, whole and with each receiver failed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.results import Described, variable
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS, WAVELENGTH_M
from simcore.threats.baselines import CONTACT, CROSSES, MISSES, Crossings, Surroundings, place_terms
from simcore.threats.layout import Threat, threshold_m
from simcore.threats.severity import DRIFT_CHIPS_S


def blindness(near: Surroundings, met: Crossings, fraction: float) -> tuple[FloatArray, BoolArray]:
    """The spread of crossover times, and whether it is blind, on (event, whole layout | each receiver failed).

    The spread is NaN where a working receiver misses the line. A lone receiver stays, as nothing is left without it.
    """
    count = met.time_s.shape[1]
    working = np.vstack([np.ones(count, bool), ~np.eye(count, dtype=bool) | (count == 1)])

    def spread(values: FloatArray) -> FloatArray:
        each = values[:, np.newaxis]
        return np.where(working, each, -np.inf).max(axis=2) - np.where(working, each, np.inf).min(axis=2)

    worst_contact = np.where(working, met.contact[:, np.newaxis], CROSSES).min(axis=2)
    spread_s = np.where(worst_contact == MISSES, np.nan, spread(met.time_s))
    return spread_s, near.is_blind(spread_s, spread(met.shift_hz), worst_contact == CROSSES, fraction)


def assess(
    near: Surroundings, threats: Sequence[Threat], places_m: FloatArray, fraction: float
) -> dict[str, Described]:
    """The variables of a `siting` result that depend on the layout."""
    events, met, count = near.events, near.find_crossings(places_m), len(places_m)
    spread_s, blind = blindness(near, met, fraction)
    found = np.full((len(events), 1 + count, 4), np.nan)
    single_m, limit_m = np.empty(len(events)), np.empty(len(events))
    for at, threat in enumerate(threats):
        passed = threat.passed(places_m, failures=True)
        found[at, : len(passed.found)], single_m[at] = passed.found, passed.single_m
        limits_m = threshold_m(threat.scenario.monitors.b_value, threat.elevations_deg, count)
        limit_m[at] = limits_m[int(passed.found[0, 3])]
    error_m, after_s, offset_chips, victim = np.moveaxis(found, -1, 0)

    # An `event` study sets the code offset at its first receiver's crossover.
    first_s = met.time_s[:, :1]
    cycles = (place_terms(places_m[0]) @ near.cycles * first_s ** np.arange(near.cycles.shape[2])).sum(axis=1)
    moved_chips = cycles * WAVELENGTH_M / CHIP_LENGTH_M + DRIFT_CHIPS_S * events.line_khz * first_s[:, 0]
    offset_chips = (offset_chips[:, 0] + moved_chips) % CODE_CHIPS

    times_s = np.where(met.contact == MISSES, np.nan, events.time_s[:, np.newaxis] + met.time_s)
    prn = np.where(victim[:, 0] == 0, events.prn_a, events.prn_b)
    passes = "largest broadcast error that passes every B-value"
    each, failed = "event receiver", "event failed_receiver"
    return {
        "crossover_spread_s": variable("event", spread_s[:, 0], "s", "latest crossover less the earliest"),
        "blind": variable("event", blind[:, 0], "1", "the layout is blind to the event"),
        "max_receiver_error_m": variable("event", single_m, "m", "largest smoothed error at any one receiver"),
        "undetected_broadcast_error_m": variable("event", error_m[:, 0], "m", passes),
        "undetected_prn": variable("event", prn, "1", "satellite that has that error"),
        "undetected_time_s": variable("event", events.time_s + after_s[:, 0], "s", "when it has it, from the start"),
        "undetected_code_offset_chips": variable(
            "event", offset_chips, "chip", "delay of PRN b that causes it, at the first receiver's crossover"
        ),
        "b_value_threshold_m": variable("event", limit_m, "m", "threshold of that satellite's B-values"),
        "crossover_s": variable(each, times_s, "s", "time of the crossover at the receiver, from the start"),
        "contact": variable(each, met.contact, "1", CONTACT),
        "failed_crossover_spread_s": variable(failed, spread_s[:, 1:], "s", "spread without the receiver"),
        "failed_blind": variable(failed, blind[:, 1:], "1", "the layout without the receiver is blind to the event"),
        "failed_undetected_broadcast_error_m": variable(failed, error_m[:, 1:], "m", f"{passes}, without the receiver"),
    }
