"""One stretch of time: its events, and the bounds on a hazard in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

import orbits
from orbits.constants import DAY_S, FloatArray
from simcore.envelope.constants import BIN_S
from simcore.studies.integrity.events import Events, Skipped, plan_events
from simcore.studies.integrity.hazard_bounds import Bounds, HazardBounds, WorstBin
from simcore.studies.integrity.refining import Refiner
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.threats import Peak, expose_pair, find_pair_threat, find_peaks, find_threats, name_peaks
from simcore.studies.integrity.truth import Truth
from simcore.threats.listing import block_spans_s, followed_span_s

_LEAST_STRETCHES, _LONGEST_S = 8, 12 * DAY_S
"""With no trials, a longer stretch is quicker, since the errors found in it spare it work."""
_SMALL_STATION = 4 * 32
"""With no trials, a station with up to so many receivers times satellites is held for a whole day at once."""
_NAMED_EVENTS = 20
"""With no trials, the stretches share out a list of about so many events."""


class Stretch(NamedTuple):
    events: Events
    skipped: Skipped
    bounds: Bounds
    """With a first axis for the power difference."""


def _cut_pieces(setting: Setting) -> list[tuple[float, float]]:
    """Return the spans whose exposure is held at once."""
    sky, has_trials = setting.sky, setting.options.has_trials
    pieces = block_spans_s(sky.duration_s, len(sky.receivers) * (len(setting.powers_db) if has_trials else 1))
    is_small = len(sky.receivers) * len(sky.constellation.prns) <= _SMALL_STATION
    return _join_spans(pieces, 2 if is_small and not has_trials else 1)


def _join_spans(spans_s: list[tuple[float, float]], count: int) -> list[tuple[float, float]]:
    return [(spans_s[at][0], spans_s[at : at + count][-1][1]) for at in range(0, len(spans_s), count)]


def cut_span(setting: Setting) -> list[tuple[float, float]]:
    """Return the stretches of the scenario's span."""
    if setting.options.pair:
        return [(0.0, setting.sky.duration_s)]
    pieces = _cut_pieces(setting)
    longest = min(len(pieces) // _LEAST_STRETCHES, int(_LONGEST_S / pieces[0][1] / len(setting.powers_db)))
    return _join_spans(pieces, 1 if setting.options.has_trials else max(longest, 1))


def exposure_bytes(setting: Setting) -> float:
    """Return about the most memory that the arrays of a stretch take."""
    sky, (first_s, last_s) = setting.sky, followed_span_s(setting.scenario, _cut_pieces(setting)[0])
    prns = 2 if setting.options.pair else len(sky.constellation.prns)
    return 1e8 + (last_s - first_s) / BIN_S * prns * (140 + 30 * len(sky.receivers) + 5 * prns)


def study_stretch(setting: Setting, span_s: tuple[float, float]) -> Stretch:
    """Find a stretch's events, bound the harm of each, and bound the chance of a hazard with each monitor."""
    if setting.pair_event is not None:
        events, skipped, by_power = _study_pair(setting, setting.pair_event, span_s)
    else:
        study = _study_every_event if setting.options.has_trials else _study_worst
        events, skipped, by_power = study(setting, span_s)
    return Stretch(events, skipped, Bounds(*map(np.array, zip(*by_power, strict=True))))


def _with_stronger(bounds: Bounds, stronger: Iterable[HazardBounds]) -> Bounds:
    """Return the bounds together with those for more power difference, over any parts of the same time."""
    if not (found := [(each.bound_up_to_stronger(), each.largest_m()) for each in stronger]):
        return bounds
    chances, largest_m = (np.max(each, axis=0) for each in zip(*found, strict=True))
    return bounds._replace(stronger=chances, stronger_m=largest_m)


def _bound_stronger(
    setting: Setting, power_db: float | None, pieces_s: Iterable[tuple[float, float]], spans_s: FloatArray | None
) -> Iterator[HazardBounds]:
    refiner = Refiner(setting, power_db, setting.stronger_db)
    return (refiner.prepare(piece_s, spans_s) for piece_s in pieces_s if setting.stronger_db)


def _study_pair(
    setting: Setting, event: orbits.Crossovers, span_s: tuple[float, float]
) -> tuple[Events, Skipped, list[Bounds]]:
    threats = find_pair_threat(setting, event)
    events, skipped = plan_events(setting, threats, span_s)
    pair, counted_s = (int(events.victim[0]), int(events.interferer[0])), tuple(threats.stretch_s[:, 0])

    def prepare(power: int, more_db: float) -> HazardBounds:
        times_s, power_db = [*counted_s, *events.span_s[0, power]], setting.powers_db[power]
        exposure = expose_pair(setting, pair, (min(times_s), max(times_s)), power_db, more_db)
        return HazardBounds(Truth(setting, exposure, power_db, more_db), pair[:1], counted_s, events.span_s[:, power])

    more_db = setting.stronger_db
    by_power = [
        _with_stronger(prepare(power, 0.0).compute(), [prepare(power, more_db)] if more_db else [])
        for power in range(len(setting.powers_db))
    ]
    return events, skipped, by_power


def _study_every_event(setting: Setting, span_s: tuple[float, float]) -> tuple[Events, Skipped, list[Bounds]]:
    """List every event for the trials. That gives the exposure at the highest power difference in full."""
    threats, exposure = find_threats(setting, span_s)
    (events, skipped), by_power = plan_events(setting, threats, span_s), []
    for power, power_db in enumerate(setting.powers_db):
        spans_s = events.span_s[:, power]
        if power_db == setting.powers_db[-1]:
            bounds = HazardBounds(
                Truth(setting, exposure, power_db), setting.sky.tracked, setting.counted_s(span_s), spans_s
            )
        else:
            bounds = Refiner(setting, power_db).prepare(span_s, spans_s)
        by_power.append(_with_stronger(bounds.compute(), _bound_stronger(setting, power_db, [span_s], spans_s)))
    return events, skipped, by_power


def _study_worst(setting: Setting, span_s: tuple[float, float]) -> tuple[Events, Skipped, list[Bounds]]:
    """Bound all of the time, and list only the worst events. The bound with noise then stands for all the others."""
    by_power, peaks = zip(*(_bound_pieces(setting, span_s, power_db) for power_db in setting.powers_db), strict=True)
    worst = {
        Peak(each.envelope_m, each.time_s, int(each.victim), int(each.interferer))
        for bounds in by_power
        for each in map(WorstBin._make, bounds.worst)
        if each.interferer
    }
    count = max(math.ceil(_NAMED_EVENTS / len(cut_span(setting))), setting.options.aimed_cases, len(worst))
    threats = name_peaks(setting, [*sorted(worst, reverse=True), *sorted(peaks[-1], reverse=True)], count)
    events, _ = plan_events(setting, threats, span_s)
    chance = np.array([bounds.total[0, 0] for bounds in by_power])
    skipped = Skipped(np.full(len(chance), len(events)), chance, chance * (span_s[1] - span_s[0]), np.array(np.nan))
    return events, skipped, list(by_power)


def _bound_pieces(setting: Setting, span_s: tuple[float, float], power_db: float | None) -> tuple[Bounds, list[Peak]]:
    """Return a stretch's bounds at one power difference, and the peaks of its envelope."""
    pieces_s = [each for each in _cut_pieces(setting) if span_s[0] <= each[0] < span_s[1]]
    refiner, bounds, peaks = Refiner(setting, power_db), None, list[Peak]()
    for piece_s in pieces_s:
        piece = refiner.prepare(piece_s, None)
        bounds = piece.compute(bounds)
        peaks += find_peaks(setting, piece.truth.exposure, piece.counted)
        del piece  # or its memory would be held while the next is made
    assert bounds is not None
    return _with_stronger(bounds, _bound_stronger(setting, power_db, pieces_s, None)), peaks
