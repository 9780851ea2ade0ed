"""From each step's availability to outages, interrupted approaches and landings lost."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import DAY_S, HOUR_S, BoolArray, FloatArray
from simcore.envelope.bound import find_runs
from simcore.montecarlo.intervals import piecewise_fraction
from simcore.station.guidance import CAUSES
from simcore.studies.approach.setting import Setting
from simcore.threats.catalogue import utc_text

_PIECE_S, _LONG_PIECE_S = 600.0, 1800.0
"""Intervals take pieces of time as their sample. Satellite time uses the shorter, as `integrity` does."""


class Timeline(NamedTuple):
    """The steps of a whole span. `tracked_s` is on (step,), and the rest are on (monitor, step) with `none` first."""

    tracked_s: FloatArray
    excluded_s: FloatArray
    cause: np.ndarray
    """This is the index in `CAUSES` of the first test that fails, or negative where there is guidance."""
    newly_excluded: BoolArray
    """Whether a satellite is excluded that was not in the step before, and rose long enough ago to have been in use."""


def _any_within(flags: BoolArray, count: int) -> BoolArray:
    """Return whether any of each run of `count` steps is set."""
    sums = np.pad(np.cumsum(flags, axis=-1), ((0, 0), (1, 0)))
    return sums[:, count:] > sums[:, : sums.shape[1] - count]


def _chance_ahead(flags: BoolArray, steps: float) -> FloatArray:
    """Return the chance that a flight of so many steps, begun at any moment of each, enters a later one that is set."""
    fewer, more = (_any_within(flags[:, 1:], count) for count in (math.floor(steps), math.ceil(steps)))
    return steps % 1 * more + (1 - steps % 1) * fewer[:, : more.shape[1]]


def _fraction(setting: Setting, part: Any, whole: Any, piece_s: float, unseen: float) -> FloatArray:
    """Return a part of a whole and the ends of its interval on (3, monitor), from amounts on (monitor, step)."""
    starts = np.arange(0, part.shape[1], max(round(piece_s / setting.options.step_s), 1))
    pieces = (np.add.reduceat(each.astype(float), starts, axis=1).T for each in np.broadcast_arrays(part, whole))
    return np.array(piecewise_fraction(next(pieces), next(pieces), unseen))


def describe_availability(setting: Setting, timeline: Timeline) -> dict[str, Any]:
    """Return the figures of each monitor, each with the ends of its interval."""
    options, lost = setting.options, timeline.cause >= 0
    steps = round(setting.scenario.requirement.approach_s / options.step_s, 9)
    spoilt, ahead = _any_within(lost, min(math.ceil(steps), setting.steps)), min(steps, setting.steps - 1)
    begun = ~lost[:, : setting.steps - math.ceil(ahead)]

    def share(part: Any, whole: Any = True) -> FloatArray:
        return _fraction(setting, part, whole, _LONG_PIECE_S, _PIECE_S / options.step_s)

    landings = options.landings_per_hour * DAY_S / HOUR_S * share(spoilt & ~spoilt[0])
    by_exclusion = {
        "interruption_probability": share(begun * _chance_ahead(lost & ~lost[0], ahead), begun),
        "exclusion_probability": share(begun * _chance_ahead(timeline.newly_excluded, ahead), begun),
        "landings_lost_per_day": landings,
        "excluded_fraction": _fraction(setting, timeline.excluded_s, timeline.tracked_s, _PIECE_S, _PIECE_S),
    }
    for figures in by_exclusion.values():
        figures[:, 0] = 0.0
    found = {"availability": 1 - share(lost)[[0, 2, 1]], "approach_availability": 1 - share(spoilt)[[0, 2, 1]]}
    ends = "", "_low", "_high"
    return {
        name + end: row for name, rows in (found | by_exclusion).items() for end, row in zip(ends, rows, strict=True)
    }


def describe_outages(setting: Setting, timeline: Timeline) -> dict[str, Any]:
    """Return every run of steps without guidance, by monitor and then by time."""
    runs = [(at, *run) for at, cause in enumerate(timeline.cause) for run in find_runs(cause >= 0)]
    monitor, first, stop = np.array(runs, np.int64).reshape(-1, 3).T
    start_s = first.astype(float) * setting.options.step_s
    return {
        "outage": np.arange(len(runs)),
        "outage_monitor": np.array(setting.names, object)[monitor],
        "outage_utc": utc_text(setting.sky.constellation.start, start_s),
        "outage_start_s": start_s,
        "outage_length_s": np.minimum(stop * setting.options.step_s, setting.sky.duration_s) - start_s,
        "outage_cause": np.array(CAUSES, object)[timeline.cause[monitor, first]],
    }
