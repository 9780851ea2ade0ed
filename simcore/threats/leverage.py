"""How far an error in one range can move an aircraft at 200 ft, and the ground's envelope carried through that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import orbits
from monitors import held, screen_projection
from monitors.protection import choose_multiplier
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.scenario.model import Scenario
from simcore.station.guidance import Service
from simcore.threats.exposure import ALL
from simcore.threats.listing import followed_span_s, list_events
from simcore.threats.passage import Passage

_STEP_S = 10.0


@dataclass(frozen=True, eq=False)
class Leverage:
    """How far each range moves the position, in steps of time. Each value is the worse of those at a step's ends."""

    prns: tuple[int, ...]
    first_s: float
    sizes: FloatArray
    """The magnitudes of s_vert and s_lat, on (vertical | lateral, prn, step). They are zero for what is not used."""
    levels_m: FloatArray
    """The protection levels with all in view, no fault and no D_V or D_L, on (axis, step)."""
    allowed_m: FloatArray
    """K_ffmd times each range's sigma, on (prn, step). It is infinite for what is not in view."""
    settled: BoolArray
    """Whether a satellite has been in view for long enough for the aircraft's filters, on (prn, step)."""

    def _steps(self, time_s: FloatArray) -> IntArray:
        return ((time_s - self.first_s) // _STEP_S).astype(int).clip(0, self.levels_m.shape[1] - 1)

    def carry_m(self, prn: int, time_s: FloatArray, error_m: FloatArray) -> FloatArray:
        """Return one satellite's envelope in the position, on (axis, ...), for bins that begin at these times."""
        if prn not in self.prns:
            return np.zeros((2, *error_m.shape))
        own = self.sizes[:, self.prns.index(prn)]
        sizes = np.maximum(own[:, self._steps(time_s)], own[:, self._steps(time_s + BIN_S)])
        return np.where((error_m >= UNBOUNDED_M) & (sizes > 0), UNBOUNDED_M, sizes * error_m)

    def carry_all_m(self, prns: Sequence[int], time_s: FloatArray, error_m: FloatArray) -> FloatArray:
        """Return the position's envelope from several satellites' on (prn, ...). Signs are unknown, so sizes add."""
        parts_m = [self.carry_m(prn, time_s, own_m) for prn, own_m in zip(prns, error_m, strict=True)]
        return np.minimum(np.sum(parts_m, axis=0), UNBOUNDED_M)

    def bound_share(self, prns: Sequence[int], time_s: FloatArray, error_m: FloatArray) -> FloatArray:
        """Bound the position error over the protection level, for envelopes on (prn, bin) and any subset of satellites.

        By Cauchy and Schwarz, sum(|s| e) is at most the root sum square of s sigma times that of e / sigma. The first
        of those is the fault-free level over K_ffmd, so the bound needs no geometry, and holds on either axis.
        """
        own_m = error_m[[list(prns).index(prn) for prn in self.prns]]
        allowed_m = np.minimum(*(self.allowed_m[:, self._steps(time_s + late_s)] for late_s in (0, BIN_S)))
        is_unbounded = ((own_m >= UNBOUNDED_M) & np.isfinite(allowed_m)).any(axis=0)
        return np.where(is_unbounded, np.inf, np.linalg.norm(own_m / allowed_m, axis=0))

    def keep_settled_m(self, prns: Sequence[int], time_s: FloatArray, error_m: FloatArray) -> FloatArray:
        """Return envelopes on (prn, ...) with zero where the aircraft cannot yet, or no longer, use the satellite."""
        steps, never = self._steps(time_s + BIN_S / 2), np.zeros(time_s.shape, bool)
        return error_m * [self.settled[self.prns.index(prn), steps] if prn in self.prns else never for prn in prns]

    def level_at_m(self, time_s: FloatArray) -> FloatArray:
        """Return the vertical and the lateral protection level at these times, on (axis, time)."""
        return self.levels_m[:, self._steps(time_s)]


def find_leverage(scenario: Scenario, service: Service, span_s: tuple[float, float]) -> Leverage:
    """Return the leverage with all in view, or without the satellites that have just risen, whichever is larger.

    An aircraft leaves those out until its filters have settled. A geometry that fails its screening has no leverage.
    """
    settings, settle_s = service.settings, scenario.monitors.settle_taus * service.long_s
    first, last = math.floor((span_s[0] - settle_s) / _STEP_S) - 1, math.ceil(span_s[1] / _STEP_S) + 1
    time_s = _STEP_S * np.arange(first, last + 1, dtype=float)
    in_view, limits = service.at_decision_height(time_s), (settings.s_vert_limit, settings.s_vert_pair_limit)
    sizes, waiting = np.zeros((2, *in_view.used.shape)), held(~in_view.used, _STEP_S, settle_s)
    for guidance in (in_view, in_view.without(waiting)):
        refused = screen_projection(guidance.projection[0], *(each or math.inf for each in limits))
        sizes = np.fmax(sizes, np.abs(guidance.projection) * ~refused)
    levels_m = np.array([each.h0_m for each in in_view.levels]) - np.nan_to_num(in_view.difference_m)
    k_ffmd = choose_multiplier(settings.k_ffmd, in_view.receivers)
    allowed_m = np.where(in_view.used, k_ffmd * in_view.sigma_m, np.inf)
    return Leverage(
        in_view.prns,
        time_s[0],
        np.maximum(sizes[..., 1:], sizes[..., :-1]),
        np.minimum(levels_m[:, 1:], levels_m[:, :-1]),
        np.minimum(allowed_m[:, 1:], allowed_m[:, :-1]),
        ~(waiting[:, 1:] & waiting[:, :-1]),
    )


class CarriedEvent(NamedTuple):
    """One of the station's events as an aircraft at 200 ft meets it."""

    victim_prn: int
    """The satellite with the larger part in the vertical error."""
    interferer_prn: int
    line_khz: int
    peak_s: float
    """The vertical error is largest at this time, to which `broadcast_error_m` and `vpl_m` also belong."""
    broadcast_error_m: float
    vpl_m: float
    vertical_error_m: float
    lateral_error_m: float
    lpl_m: float
    """This is the lateral protection level at the moment of the largest lateral error."""


class CarriedErrors(NamedTuple):
    """A span's events, and the sum over all satellites of what all their interferers can do, in each bin."""

    events: list[CarriedEvent]
    time_s: FloatArray
    """When each bin begins."""
    error_m: FloatArray
    """This and `level_m` are on (vertical | lateral, bin)."""
    level_m: FloatArray
    share_bound: FloatArray
    """This bounds the error over the protection level for any subset of the satellites, in each bin."""


def _broadcast_m(passage: Passage, places: list[int], own: IntArray) -> FloatArray:
    """Return the mean of the receivers' envelopes on (victim, bin). It has no bound if one of them has none."""
    errors_m = np.array([[envelopes[at].error_m[own] for at in places] for envelopes in passage.envelopes])
    return np.where(errors_m.max(axis=1) >= UNBOUNDED_M, UNBOUNDED_M, errors_m.mean(axis=1))


def carry_ground_errors(scenario: Scenario, service: Service, span_s: tuple[float, float]) -> CarriedErrors:
    """Carry each of a span's events, and all of them together, through the geometry of its moment."""
    sky, leverage = service.sky, find_leverage(scenario, service, followed_span_s(scenario, span_s))
    sites, events = list(dict.fromkeys(sky.receivers.values())), []
    places = [sites.index(site) for site in sky.receivers.values()]

    def visit(event: orbits.Crossovers, passage: Passage, own: IntArray) -> None:
        own = own[np.abs(passage.time_s[own] - sky.duration_s / 2) <= (sky.duration_s + BIN_S) / 2]
        if not (len(own) and span_s[0] <= event.time_s[0] < span_s[1]):
            return
        prns, time_s = (int(event.prn_a[0]), int(event.prn_b[0])), passage.time_s[own]
        broadcast_m = _broadcast_m(passage, places, own)
        parts_m = np.array([leverage.carry_m(prn, time_s - BIN_S / 2, broadcast_m[at]) for at, prn in enumerate(prns)])
        vertical_m, lateral_m = np.minimum(parts_m.sum(axis=0), UNBOUNDED_M)
        # Where nothing bounds the error, the peak is taken to be where the pair is nearest its line.
        peak = np.lexsort([passage.envelopes[0][0].tone_hz[own], -vertical_m])[0]
        side_peak, levels_m = lateral_m.argmax(), leverage.level_at_m(time_s)
        side = int(parts_m[:, 0, peak].argmax())
        at_peak = time_s[peak], broadcast_m[side, peak], levels_m[0, peak], vertical_m[peak]
        who = prns[side], prns[1 - side], abs(int(event.line_khz[0]))
        events.append(CarriedEvent(*who, *at_peak, lateral_m[side_peak], levels_m[1, side_peak]))

    exposure = list_events(sky, scenario, span_s, visit=visit).exposure
    inside = slice(exposure.index(span_s[0]), exposure.index(span_s[1]) + 1)
    time_s, by_prn_m = exposure.time_s[inside], exposure.error_m(ALL)[:, inside]
    events.sort(key=lambda each: each.peak_s)
    total_m = leverage.carry_all_m(exposure.prns, time_s, by_prn_m)
    share_bound = leverage.bound_share(exposure.prns, time_s, by_prn_m)
    return CarriedErrors(events, time_s, total_m, leverage.level_at_m(time_s + BIN_S / 2), share_bound)
