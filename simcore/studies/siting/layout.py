"""What one layout does with each event, whole and with each receiver failed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Described, variable
from simcore.signals.codes import CODE_CHIPS
from simcore.studies.siting.combined import CombinedError
from simcore.studies.siting.station import Met, StationBlock, Undetected, pair_of
from simcore.threats.baselines import CONTACT, CROSSES, MISSES, Crossings, Surroundings, fit_surroundings
from simcore.threats.listing import Listing, join_events, time_order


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


class _Judged(NamedTuple):
    """What is kept of an `Undetected`. Its time and its shift of the code offset are NaN if it has no bound."""

    event: orbits.Crossovers
    error_m: FloatArray
    prn: int
    threshold_m: float
    time_s: float
    shift_chips: float


def _summarise(met: Met, found: Undetected) -> _Judged:
    exposure, is_bounded = found.exposures[found.victim], met.smoothed_m.max() < UNBOUNDED_M
    others = len(exposure.envelopes) - 1
    threshold_m = exposure.allowed_m[0, found.at] / others if others else np.nan
    time_s = met.passage.time_s[met.bins][found.at] if is_bounded else np.nan
    shift_chips = found.worst_shift_chips() if is_bounded else np.nan
    return _Judged(met.event, found.error_m, found.pair[found.victim], threshold_m, time_s, shift_chips)


def _judge_events(block: StationBlock) -> tuple[Listing, list[_Judged], FloatArray]:
    """Return a block's listing, what passes in each of its events, and `CombinedError.errors_m`."""
    combined, judged = CombinedError(block), []

    def visit(met: Met) -> None:
        if met.is_inside or combined.overlaps(met.passage.bins[met.bins]):
            found = block.judge(met)
            combined.add(found, is_inside=met.is_inside)
            if met.is_inside:
                judged.append(_summarise(met, found))

    listing = block.list_events(visit=visit)
    order = time_order(join_events([listing.events[:0], *(each.event for each in judged)]))
    return listing, [judged[at] for at in order], combined.errors_m(listing)


def assess(
    block: StationBlock, places_m: FloatArray, fraction: float
) -> tuple[Listing, dict[str, Described], FloatArray]:
    """Return a block's listing, its events' variables that depend on the layout, and `CombinedError.errors_m`."""
    listing, judged, combined_m = _judge_events(block)
    events, near = listing.events, fit_surroundings(block.sky, listing.events)
    met = near.find_crossings(places_m)
    error_m, prn = np.full((len(events), 1 + len(places_m)), np.nan), np.zeros(len(events), events.prn_a.dtype)
    time_s, offset_chips, limit_m = np.full((3, len(events)), np.nan)
    for at, found in enumerate(judged):
        error_m[at, : len(found.error_m)], prn[at] = found.error_m, found.prn
        time_s[at], limit_m[at] = found.time_s, found.threshold_m
        # An `event` study sets the code offset at its first receiver's crossover.
        natural_chips = block.natural_offset_chips(pair_of(events, at), events.time_s[at] + met.time_s[at, 0])
        offset_chips[at] = (natural_chips + found.shift_chips) % CODE_CHIPS

    passes, single_m = "largest broadcast error that passes every B-value", listing.errors.worst_m
    variables = describe_geometry(near, met, fraction) | {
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
    }
    return listing, variables, combined_m
