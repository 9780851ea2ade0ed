"""A campaign's events with their envelopes, and what those say of the chance of an error past the bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import FloatArray, IntArray
from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.signals import local
from simcore.signals.noise import code_sigma_m
from simcore.station.event_setup import choose_pair_event
from simcore.station.sampling import Sampler
from simcore.station.sky import Sky
from simcore.studies.integrity.options import Options
from simcore.threats.envelope.constants import BIN_S, SIGMAS
from simcore.threats.listing import Listing, Passage, follow_pair, is_near_miss, list_events
from simcore.threats.pair_event import REACH_S, has_own_time, list_pair_events

_SKY_STEP_S = 300.0


@dataclass(frozen=True, eq=False)
class Threats:
    """The events at the highest power difference. Arrays are on (PRN a | PRN b as the victim, event)."""

    events: orbits.Crossovers
    error_m: FloatArray
    others_m: FloatArray
    """What the other satellites can add at the same time."""
    stretch_s: FloatArray
    """On (first | last, event): the time for which each envelope stands."""
    floor_m: float
    """The most that all that is not listed adds to any error; NaN where only one event is studied."""


def find_threats(sky: Sky, scenario: Scenario, options: Options, key: KeyPath) -> Threats:
    """List every event at any receiver, or the one that `pair` names."""
    top_db = max(options.power_difference_db, default=None)
    if options.pair:
        return _find_pair_threat(sky, scenario, options.pair, options.near_s, top_db, key)
    listing = list_events(sky, scenario, (0.0, sky.duration_s), advantage_db=top_db)
    errors = listing.errors
    # A power difference that is imposed is that of one interferer at a time.
    others_m = _others_m(listing) if top_db is None else np.zeros_like(errors.smoothed_m)
    return Threats(listing.events, errors.smoothed_m, others_m, np.array([errors.from_s, errors.to_s]), listing.floor_m)


def _others_m(listing: Listing) -> FloatArray:
    """Return what other satellites can add to each event, on (victim, event).

    Where listed events on one victim coincide, their sum is charged to the largest, and the rest get the floor.
    """
    errors, victim = listing.errors, listing.errors.victim_prn(listing.events)
    worst_m, leads = errors.worst_m, np.ones(len(victim), bool)
    for at in range(len(victim)):
        near = (victim == victim[at]) & (np.abs(errors.peak_s - errors.peak_s[at]) <= 2 * REACH_S)
        leads[at] = not (near & (worst_m > worst_m[at]) & (errors.combined_m >= errors.combined_m[at])).any()
    return np.where(leads & (errors.smoothed_m == worst_m), errors.combined_m - worst_m, listing.floor_m)


def _find_pair_threat(
    sky: Sky, scenario: Scenario, pair: tuple[int, int], near_s: float | None, top_db: float | None, key: KeyPath
) -> Threats:
    span_s = (0.0, sky.duration_s)
    event = choose_pair_event(
        sky, pair, near_s, key, lambda *_: list_pair_events(sky, scenario, pair, near_s, top_db, span_s)
    )
    time_s, listing = event.time_s[0], list_events(sky, scenario, span_s, advantage_db=top_db, pair=pair)
    holds = (listing.errors.from_s <= time_s) & (time_s <= listing.errors.to_s) & has_own_time(listing.events)
    if len(owner := np.flatnonzero(holds)[:1]):
        listed, errors = listing.events[owner], listing.errors[owner]
        # Where the site has a near miss, a receiver may cross twice, and `near_s` tells the two apart.
        event = event if is_near_miss(listed)[0] else listed
        error_m, stretch_s = errors.smoothed_m, np.array([errors.from_s, errors.to_s])
    else:
        stretch_s = time_s + np.array([[-REACH_S], [REACH_S]])
        passage, own = _follow(sky, scenario, event, stretch_s[:, 0], top_db)
        error_m = passage.error_m[:, own].max(axis=1, keepdims=True)
    return Threats(event, error_m, np.zeros((2, 1)), stretch_s, np.nan)


def _follow(
    sky: Sky, scenario: Scenario, event: orbits.Crossovers, stretch_s: FloatArray, advantage_db: float | None
) -> tuple[Passage, IntArray]:
    """Return the passage of a list of one event, and the bins of its stretch."""
    pair = int(event.prn_a[0]), int(event.prn_b[0])
    passage = follow_pair(sky, scenario, pair, (stretch_s[0], stretch_s[1]), advantage_db)
    time_s = _middles_s(passage)
    return passage, np.flatnonzero((time_s > stretch_s[0]) & (time_s < stretch_s[1]))


def _middles_s(passage: Passage) -> FloatArray:
    """Return `Passage.time_s` without working out its envelopes."""
    return passage.pairs[0][0].tracks.frame_s + BIN_S * (np.array(passage.bins) + 0.5)


class Course(NamedTuple):
    """One victim's envelope through its event."""

    time_s: FloatArray
    error_m: FloatArray
    """On (power difference, receiver, time)."""

    def cover_s(self, limit_m: float) -> tuple[float, float]:
        """Return the span that holds each receiver's peak, and every time at which the envelope reaches a limit."""
        peaks = self.error_m.argmax(axis=-1)[self.error_m.any(axis=-1)]
        times_s = self.time_s[[*peaks, *np.flatnonzero(self.error_m.max(axis=(0, 1)) >= limit_m)]]
        return (times_s.min() - BIN_S / 2, times_s.max() + BIN_S / 2) if len(times_s) else (np.nan, np.nan)

    def outside_m(self, span_s: Sequence[float]) -> FloatArray:
        """Return the largest envelope outside a span, at each power difference."""
        outside = (self.time_s - BIN_S / 2 < span_s[0]) | (self.time_s + BIN_S / 2 > span_s[1])
        return self.error_m.max(axis=(1, 2), where=outside, initial=0)


def follow_event(
    sky: Sky, scenario: Scenario, threats: Threats, index: int, side: int, powers_db: Sequence[float | None]
) -> Course:
    """Return the envelope of one event's victim, at each power difference."""
    passage, own = _follow(sky, scenario, threats.events[[index]], threats.stretch_s[:, index], None)
    envelopes = [
        [replace(pair, advantage_db=power_db, shared={}).envelope(passage.bins) for pair in passage.pairs[side]]
        for power_db in powers_db
    ]
    return Course(_middles_s(passage)[own], np.array([[each.error_m[own] for each in row] for row in envelopes]))


def exceedance_bound(scenario: Scenario, error_m: FloatArray, sigma_m: FloatArray, tests: FloatArray) -> FloatArray:
    """Return the union bound on the error passing the requirement's, in either direction, in any of so many tests.

    `error_m` is an envelope, and `sigma_m` is the noise's. An envelope counts the bits' scatter to `SIGMAS`, which it
    can pass. The chance is greatest when the envelope is all scatter or has none, so the worse of the two is taken.
    """
    bound_m = scenario.requirement.bound_m
    sigmas = (bound_m - error_m) / sigma_m
    if scenario.signals.nav_data != "constant":
        sigmas = np.minimum(sigmas, bound_m / np.hypot(sigma_m, error_m / SIGMAS))
    return np.minimum(2 * tests * gaussian_tail(sigmas), 1.0)


def floor_exceedance(sky: Sky, scenario: Scenario, sampler: Sampler, floor_m: FloatArray) -> FloatArray:
    """Return a bound on the chance that any satellite passes the bound in an approach, outside the listed events.

    It is on (floor, time), for approaches spread over the span.
    """
    time_s = np.linspace(0, sky.duration_s, min(int(sky.duration_s / _SKY_STEP_S), 2000) + 2)
    view = orbits.observe(sky.constellation, sky.site, time_s, sky.tracked)
    # A satellite climbs by under 3 degrees from one look to the next, and is noisiest at the mask.
    seen, elevation_deg = view.elevation_deg > sky.mask_deg - 3, np.fmax(view.elevation_deg - 3, sky.mask_deg)
    cn0_dbhz = sky.power.cn0_dbhz(np.array(view.prns)[:, np.newaxis], time_s, elevation_deg, view.range_m)
    sigma_m = smoothed_sigma_m(scenario, sampler, cn0_dbhz, elevation_deg)
    tests = np.array(len(sky.receivers) * (scenario.requirement.approach_s / sampler.dt_s + 1))
    each = exceedance_bound(scenario, floor_m[:, np.newaxis, np.newaxis], sigma_m, tests)
    return np.minimum(each.sum(axis=1, where=seen), 1.0)


def gaussian_tail(sigmas: FloatArray) -> FloatArray:
    from scipy.special import ndtr

    return ndtr(-sigmas)


def smoothed_sigma_m(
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
