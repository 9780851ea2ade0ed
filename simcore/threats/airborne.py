"""The aircraft's own events: a search over the start of its approach, and what its CCD and DSIGMA make of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from monitors import MonitorResult
from orbits.constants import FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.envelope.receiver import Receiver
from simcore.signals.measure import measure
from simcore.station.aiming import REACH_S, Aimed, aim
from simcore.station.flight import AIRBORNE_MONITORS
from simcore.station.hazards import unflagged_error_m
from simcore.station.monitor_table import MONITORS
from simcore.station.observables import Observables
from simcore.station.runway import Aircraft, GlidePath
from simcore.station.sampling import build_sampler
from simcore.threats.approach_tracks import ApproachTracks, build_approach_tracks
from simcore.threats.leverage import Leverage

SAME_EVENT_S = 600.0
"""Two peaks of one pair are the same event if they are less than this far apart."""
_APPROACHES_AT_ONCE = 64
_CLIMBS, _CLIMB_POINTS = 3, 7
_SETTLED_TAUS = 4
MEASURES = ("error_m", "vertical_error_m")
"""The fields of an `AirEvent` by which the worst are chosen."""


class AirEvent(NamedTuple):
    """A pair of satellites, during the approach that reaches the threshold at `arrival_s`."""

    victim_prn: int
    """The victim is the satellite with the larger range error."""
    interferer_prn: int
    line_khz: int
    arrival_s: float
    peak_s: float
    error_m: float
    vertical_error_m: float
    """This and the lateral error add both satellites' errors, through each moment's geometry at 200 ft."""
    lateral_error_m: float

    @property
    def pair(self) -> tuple[int, int]:
        return int(self.victim_prn), int(self.interferer_prn)

    @property
    def sorted_pair(self) -> tuple[int, int]:
        return min(self.pair), max(self.pair)


def most_exposed(aircraft: Aircraft, correlators: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Return the spacing and bandwidth whose discriminator is most disturbed by a cross-correlation at its worst."""
    lags = np.linspace(0, 1, 201)[:, np.newaxis] - np.arange(-4, 6)

    def size(correlator: tuple[float, float]) -> float:
        outputs = Receiver.of(aircraft.with_correlator(*correlator).scenario).shapes(lags)[..., 1]
        return float(np.abs(outputs).sum(axis=1).max())

    return max(correlators, key=size)


def describe_approaches(
    tracks: ApproachTracks, leverage: Leverage, pair: tuple[int, int], arrival_s: FloatArray, *, quick: bool = False
) -> Iterator[AirEvent]:
    """Yield a pair's peak in each approach. The `quick` form of the envelope lies above the full one."""
    for first in range(0, len(arrival_s), _APPROACHES_AT_ONCE):
        batch_s = arrival_s[first : first + _APPROACHES_AT_ONCE]
        along = tracks.envelopes(pair, batch_s, -1 if quick else np.inf)
        along = along._replace(error_m=leverage.keep_settled_m(pair, along.time_s, along.error_m))
        peaks = np.arange(len(batch_s)), along.error_m.max(axis=0).argmax(axis=1)
        peak_s = np.clip(along.time_s[peaks] + BIN_S / 2, batch_s - tracks.approach_s, batch_s)
        errors_m = along.error_m[:, *peaks]
        victim = np.take(pair, errors_m.argmax(axis=0))
        moved_m = leverage.carry_all_m(pair, along.time_s, along.error_m).max(axis=2)
        who = victim, sum(pair) - victim, along.line_khz[peaks].astype(int)
        columns = *who, batch_s, peak_s, errors_m.max(axis=0), *moved_m
        yield from map(AirEvent, *(each.tolist() for each in columns))


def _is_same(one: AirEvent, other: AirEvent) -> bool:
    return one.sorted_pair == other.sorted_pair and abs(one.peak_s - other.peak_s) < SAME_EVENT_S


def keep_worst(events: Iterable[AirEvent], measure_name: str, count: int) -> list[AirEvent]:
    """Return the worst approach of each of the worst events, by one of `MEASURES`, the worst first."""
    kept: list[AirEvent] = []
    for event in sorted(events, key=lambda each: -getattr(each, measure_name)):
        if len(kept) < count and getattr(event, measure_name) > 0 and not any(_is_same(event, each) for each in kept):
            kept.append(event)
    return kept


def search_approaches(
    aircraft: Aircraft, path: GlidePath, leverage: Leverage, span_s: tuple[float, float], count: int
) -> list[AirEvent]:
    """Return the `count` worst events by each of `MEASURES`, among approaches that arrive at any time in a span.

    Every pair's approaches are screened by the envelope's quick form. The full form is computed for all that could be
    among the worst. The arrival time of each of those is then refined, between those of its neighbours, to make it
    worse.
    """
    tracks, screened, arrivals = build_approach_tracks(aircraft, path, span_s), list[AirEvent](), {}
    for pair in tracks.pairs():
        arrival_s, gap_s = tracks.choose_arrivals_s(pair, span_s)
        arrivals[pair] = arrival_s, gap_s
        screened += describe_approaches(tracks, leverage, pair, arrival_s, quick=True)

    @cache
    def in_full(pair: tuple[int, int], arrival_s: float) -> AirEvent:
        return next(describe_approaches(tracks, leverage, pair, np.array([arrival_s])))

    def climb(event: AirEvent, measure_name: str) -> AirEvent:
        reach_s = float(np.interp(event.arrival_s, *arrivals[event.sorted_pair]))
        for _ in range(_CLIMBS):
            tried_s = (event.arrival_s + reach_s * np.linspace(-1, 1, _CLIMB_POINTS)).round(3).clip(*span_s)
            tried = (event, *(in_full(event.sorted_pair, each_s) for each_s in tried_s.tolist()))
            event, reach_s = max(tried, key=lambda each: getattr(each, measure_name)), 2 * reach_s / _CLIMB_POINTS
        return event

    found = []
    for name in MEASURES:
        worst: list[AirEvent] = []
        for event in sorted(screened, key=lambda each: -getattr(each, name)):
            if getattr(event, name) <= (getattr(worst[-1], name) if len(worst) == count else 0):
                break
            worst = keep_worst([*worst, in_full(event.sorted_pair, event.arrival_s)], name, count)
        found += [climb(event, name) for event in worst]
    return found


def follow_approach(
    aircraft: Aircraft, path: GlidePath, leverage: Leverage, event: AirEvent, before_s: FloatArray
) -> FloatArray:
    """Return an event's envelope at these times before the threshold, for the aircraft's correlator."""
    tracks = build_approach_tracks(aircraft, path, (event.arrival_s, event.arrival_s), event.pair)
    along = tracks.envelopes(event.pair, np.array([event.arrival_s]))
    error_m = leverage.keep_settled_m(event.pair, along.time_s, along.error_m)
    return error_m[0, 0, _bins_at(along.time_s[0], event.arrival_s - before_s)]


def follow_all(aircraft: Aircraft, path: GlidePath, arrival_s: float, time_s: FloatArray) -> dict[int, FloatArray]:
    """Return each satellite's envelope from all its interferers, at these times of any one approach."""
    tracks = build_approach_tracks(aircraft, path, (arrival_s, arrival_s))
    begins_s, error_m = tracks.all_together(arrival_s)
    return dict(zip(tracks.worst.prns, error_m[:, _bins_at(begins_s, time_s)], strict=True))


def _bins_at(begins_s: FloatArray, time_s: FloatArray) -> IntArray:
    """Return the index of the bin that holds each time, given when the bins begin."""
    return (np.searchsorted(begins_s, time_s, "right") - 1).clip(0)


def combine_approach(aircraft: Aircraft, path: GlidePath, leverage: Leverage, arrival_s: float) -> FloatArray:
    """Return an approach's largest error in any range, vertically and laterally, from all pairs at once."""
    tracks = build_approach_tracks(aircraft, path, (arrival_s, arrival_s))
    time_s, error_m = tracks.all_together(arrival_s)
    error_m = leverage.keep_settled_m(tracks.worst.prns, time_s, error_m)
    return np.array([error_m.max(), *leverage.carry_all_m(tracks.worst.prns, time_s, error_m).max(axis=1)])


def aim_in_air(aircraft: Aircraft, path: GlidePath, pair: tuple[int, int], arrival_s: float, peak_s: float) -> Aimed:
    """Search for a pair's worst in the aircraft, near a time and within its approach."""
    begins_s = arrival_s - aircraft.scenario.requirement.approach_s
    span_s = max(peak_s - REACH_S, begins_s), min(peak_s + REACH_S, arrival_s)
    return aim(aircraft.scenario, aircraft.at(path.flown(arrival_s)), pair, span_s)


class Response(NamedTuple):
    """The largest magnitudes during an aimed approach, from self-interference alone."""

    error_m: float
    unflagged_error_m: float
    """This is the largest error that neither monitor flags, then or within the time to alert."""
    ccd_m_s: float
    dsigma_m: float


def monitor_response(aircraft: Aircraft, path: GlidePath, event: AirEvent) -> Response:
    """Simulate an event at its worst code offset, phase and timing, and run the aircraft's monitors on it."""
    scenario, scene = aircraft.scenario, aim_in_air(aircraft, path, event.pair, event.arrival_s, event.peak_s).scene
    settings, sampler = scenario.monitors, build_sampler(scenario, ())
    begins_s = event.arrival_s - scenario.requirement.approach_s
    slowest_s = max(settings.ccd.tau_s, settings.dsigma.long_tau_s)
    lead_s = max(_SETTLED_TAUS, settings.settle_taus + 1) * max(slowest_s, settings.smoothing_s)
    sampled = sampler.sample(scene, sampler.ticks(begins_s - lead_s, event.arrival_s), measure)
    given = Observables(sampled.code_error_m, sampled.carrier_error_m, sampler.dt_s, np.zeros(1))
    ccd, dsigma = [cast(MonitorResult, MONITORS[name].run(given, settings)) for name in AIRBORNE_MONITORS]
    error_m, withheld = given.smooth(settings), np.isnan(ccd.statistic + dsigma.statistic)
    left_m = unflagged_error_m(
        error_m, ccd.alert | dsigma.alert, withheld, sampler.dt_s, scenario.requirement.time_to_alert_s
    )
    series = np.abs([error_m, left_m, ccd.statistic, dsigma.statistic])[:, 0, 0, sampled.time_s >= begins_s]
    return Response(*np.fmax.reduce(series, axis=1).tolist())
