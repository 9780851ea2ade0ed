"""What one layout does with each event, whole and with each receiver failed."""

from __future__ import annotations

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import BIN_S
from simcore.results import Described, variable
from simcore.studies.siting.combined import CombinedError
from simcore.studies.siting.station import StationBlock
from simcore.threats.baselines import CONTACT, CROSSES, MISSES, Crossings, Surroundings, fit_surroundings
from simcore.threats.listing import Listing


def blindness(near: Surroundings, met: Crossings, fraction: float) -> tuple[FloatArray, BoolArray]:
    """Return the spread of crossover times, and whether it is blind, on (event, whole layout | each receiver failed).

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


def describe_geometry(near: Surroundings, met: Crossings, fraction: float) -> dict[str, Described]:
    """Return the variables that say when each receiver meets each event."""
    spread_s, blind = blindness(near, met, fraction)
    times_s = np.where(met.contact == MISSES, np.nan, near.events.time_s[:, np.newaxis] + met.time_s)
    each, failed = "event receiver", "event failed_receiver"
    return {
        "crossover_spread_s": variable("event", spread_s[:, 0], "s", "latest crossover less the earliest"),
        "blind": variable("event", blind[:, 0], "1", "the layout is blind to the event"),
        "crossover_s": variable(each, times_s, "s", "time of the crossover at the receiver, from the start"),
        "contact": variable(each, met.contact, "1", CONTACT),
        "failed_crossover_spread_s": variable(failed, spread_s[:, 1:], "s", "spread without the receiver"),
        "failed_blind": variable(failed, blind[:, 1:], "1", "the layout without the receiver is blind to the event"),
    }


def assess(
    block: StationBlock, listing: Listing, places_m: FloatArray, fraction: float
) -> tuple[dict[str, Described], FloatArray]:
    """Return the variables of a block's events that depend on the layout, and `CombinedError.errors_m`."""
    events, count, combined = listing.events, len(places_m), CombinedError(block)
    near = fit_surroundings(block.sky, events)
    met = near.find_crossings(places_m)
    error_m, prn = np.full((len(events), 1 + count), np.nan), np.zeros(len(events), events.prn_a.dtype)
    time_s, offset_chips, limit_m = np.full((3, len(events)), np.nan)
    for event in range(len(events)):
        found = block.judge(listing, event)
        combined.add(found)
        error_m[event, : len(found.error_m)], prn[event] = found.error_m, found.pair[found.victim]
        if count > 1:
            limit_m[event] = found.exposures[found.victim].allowed_m[0, found.at] / (count - 1)
        if not listing.errors.unbounded[event]:
            time_s[event] = listing.errors.from_s[event] + (found.at + 0.5) * BIN_S
            # An `event` study sets the code offset at its first receiver's crossover.
            offset_chips[event] = block.worst_offset_chips(found, events.time_s[event] + met.time_s[event, 0])
    combined.add_neighbours()

    passes, single_m = "largest broadcast error that passes every B-value", listing.errors.worst_m
    return describe_geometry(near, met, fraction) | {
        "max_receiver_error_m": variable("event", single_m, "m", "envelope of the smoothed error at any one receiver"),
        "undetected_broadcast_error_m": variable("event", error_m[:, 0], "m", passes),
        "undetected_prn": variable("event", prn, "1", "satellite that has that error"),
        "undetected_time_s": variable("event", time_s, "s", "when it has it, from the start"),
        "undetected_code_offset_chips": variable(
            "event", offset_chips, "chip", "delay of PRN b that causes it, at the first receiver's crossover"
        ),
        "b_value_threshold_m": variable("event", limit_m, "m", "threshold of that satellite's B-values"),
        "failed_undetected_broadcast_error_m": variable(
            "event failed_receiver", error_m[:, 1:], "m", f"{passes}, without the receiver"
        ),
    }, combined.errors_m(listing)
