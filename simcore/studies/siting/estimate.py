"""What passes a layout's B-values, estimated fast enough for a search. No reported figure rests on it.

A place changes an event almost only through its shift of the Doppler difference and through its code offset. So the
site's envelope is worked out once for each step of that shift, and remembered.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import L1_HZ, BoolArray, FloatArray
from simcore.envelope.bound import Envelope
from simcore.envelope.constants import BIN_S
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_LENGTH_M, WAVELENGTH_M
from simcore.station.sky import Sky
from simcore.studies.siting.station import pair_of
from simcore.threats import baselines
from simcore.threats.baselines import WINDOW_S, Surroundings
from simcore.threats.layout import allowance_m, restart_bins, spread_shares, tabulate
from simcore.threats.listing import Listing, join_events
from simcore.threats.passage import build_passage, lead_s
from simcore.threats.tracks import build_tracks

_CELLS_PER_CHIP = 16
_FINEST_HZ = 0.02
_NEAR_S, _NEAR_TAUS = 600.0, 4
_FAR_OFF = 5
"""No place changes a near miss much if it stays this many times as far from the line as a place can shift it."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The events that a search tries, with one value for each."""

    events: orbits.Crossovers
    peak_s: FloatArray
    reach_m: FloatArray
    """About the largest error at any place on the ground; infinite where that is hard to say."""

    def __getitem__(self, chosen: NDArray[np.intp]) -> Candidates:
        return Candidates(self.events[chosen], self.peak_s[chosen], self.reach_m[chosen])


def find_candidates(
    sky: Sky, listing: Listing, span_s: tuple[float, float], radius_m: float, max_line_khz: int | None
) -> Candidates:
    """Return the listed events with a bound, and the unlisted near misses that a move within `radius_m` could close."""
    listed, errors = listing.events, listing.errors
    others = baselines.find_events_within(sky, span_s, radius_m, max_line_khz)
    same_pair = (others.prn_a[:, np.newaxis] == listed.prn_a) & (others.prn_b[:, np.newaxis] == listed.prn_b)
    others = others[~(same_pair & (np.abs(others.time_s[:, np.newaxis] - listed.time_s) < BIN_S)).any(axis=1)]
    reach_m = errors.worst_m * _growth(baselines.fit_surroundings(sky, listed), radius_m)
    bounded = ~errors.unbounded
    return Candidates(
        join_events([listed[bounded], others]),
        np.concatenate([errors.peak_s[bounded], others.time_s]),
        np.concatenate([np.where(np.isnan(reach_m), np.inf, reach_m)[bounded], np.full(len(others), np.inf)]),
    )


def _growth(near: Surroundings, radius_m: float) -> FloatArray:
    """Return how far a place can raise each event's error, which grows as the root of the time near the line.

    It is NaN where a place can come near a turning point.
    """
    events, shift_hz = near.events, radius_m * np.linalg.norm(near.gradient_hz_m, axis=1)
    squared = events.doppler_rate_hz_s**2
    slowest = squared - 2 * np.abs(events.doppler_curvature_hz_s2) * shift_hz
    steady = (slowest > squared / 4) & ~events.grazing
    growth = np.divide(squared, slowest, out=np.full(len(events), np.nan), where=steady) ** 0.25
    return np.where(np.abs(events.offset_hz) > _FAR_OFF * shift_hz, 1.0, growth)


@dataclass(frozen=True, eq=False)
class RememberedEvent:
    """One event's worse victim, for a layout of so many receivers anywhere within `radius_m` of the site."""

    sky: Sky
    scenario: Scenario
    near: Surroundings
    """A list of one."""
    peak_s: float
    receivers: int
    radius_m: float
    _tables: dict[int, FloatArray] = field(default_factory=dict, repr=False)

    @cached_property
    def _span_s(self) -> tuple[float, float]:
        """The times at which some place's envelope may peak."""
        time_s, rate = self.near.events.time_s[0], abs(self.near.events.doppler_rate_hz_s[0])
        moved_s = min(self.radius_m * np.linalg.norm(self.near.gradient_hz_m) / max(rate, 1e-9), _NEAR_S)
        around_s = moved_s + _NEAR_TAUS * self.scenario.monitors.smoothing_s
        return min(time_s, self.peak_s) - around_s, max(time_s, self.peak_s) + around_s

    @cached_property
    def _tracks(self) -> Tracks:
        wide_s = self._span_s[0] - lead_s(self.scenario), self._span_s[1]
        return build_tracks(self.sky, self.scenario, self.sky.site, wide_s, pair_of(self.near.events, 0))

    @cached_property
    def _bins(self) -> slice:
        return slice(math.ceil(lead_s(self.scenario) / BIN_S), None)

    def _envelopes(self, shift_hz: float, roles: slice) -> list[Envelope]:
        """Return the envelopes of PRN a and PRN b as victims, where PRN a's Doppler is this much higher."""
        tracks, only_a = self._tracks, np.array([[1.0], [0.0]])
        after_s = tracks.first_s + tracks.node_s * np.arange(tracks.delay_s.shape[1]) - self.near.events.time_s[0]
        doppler_hz, delay_s = (
            tracks.doppler_hz + only_a * shift_hz,
            tracks.delay_s - only_a * shift_hz / L1_HZ * after_s,
        )
        first, last = map(tracks.bin_at, self._span_s)
        bins, moved = range(first - self._bins.start, last), replace(tracks, doppler_hz=doppler_hz, delay_s=delay_s)
        passage = build_passage(self.scenario, [moved], pair_of(self.near.events, 0), bins)
        return [pairs[0].envelope(bins) for pairs in passage.pairs[roles]]

    @cached_property
    def _at_site(self) -> Envelope:
        return max(self._envelopes(0.0, slice(2)), key=lambda each: each.error_m[self._bins].max())

    @cached_property
    def _role(self) -> int:
        return pair_of(self.near.events, 0).index(self._at_site.victim)

    @cached_property
    def _step_hz(self) -> float:
        """The shift that moves the crossover by a bin."""
        return max(abs(self.near.events.doppler_rate_hz_s[0]) * BIN_S, _FINEST_HZ)

    @cached_property
    def _effects(self) -> FloatArray:
        """What each of `baselines.place_terms` adds, on (steps of shift | chips of the interferer's delay, term)."""
        path_m = self.near.path_m[0]
        steps = -path_m[:, 1] / (WAVELENGTH_M * WINDOW_S * self._step_hz)
        return np.pad([steps, (2 * self._role - 1) * path_m[:, 0] / CHIP_LENGTH_M], ((0, 0), (1, 0)))

    @cached_property
    def _shares(self) -> NDArray[np.float32]:
        return spread_shares([self._at_site], self._bins, _CELLS_PER_CHIP)

    @cached_property
    def _allowed_m(self) -> FloatArray:
        site = self._at_site
        return allowance_m(self.sky, self.scenario, site.victim, site.time_s[self._bins], self.receivers)

    @cached_property
    def _restarts(self) -> BoolArray:
        return restart_bins(self._tracks, self._at_site)

    def _table(self, steps: int) -> FloatArray:
        if steps not in self._tables:
            role = slice(self._role, self._role + 1)
            envelope = self._envelopes(steps * self._step_hz, role)[0] if steps else self._at_site
            self._tables[steps] = tabulate(envelope, self._restarts, self._bins)
        return self._tables[steps]

    def estimate_m(self, terms: FloatArray, cases: int, floor_m: float, enough_m: float) -> float:
        """Return about the most that passes in so many cases, for receivers with these `baselines.place_terms`.

        It is at least `floor_m`, and any value over `enough_m` may stand for a larger one.
        """
        from simcore.threats.layout_kernels import WORST_M, passing_by_bin_m, search_offsets

        steps, added_chips = self._effects @ terms.T
        tables = np.array([self._table(round(each)) for each in steps.tolist()])
        for case, ceilings_m in enumerate(passing_by_bin_m(tables[..., WORST_M], self._allowed_m, cases, floor_m)):
            layout = tables, added_chips, self._shares, self._allowed_m[min(case, 1)]
            floor_m, _ = search_offsets(*layout, case - 1, ceilings_m, (floor_m, enough_m), True)
        return floor_m
