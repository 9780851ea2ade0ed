"""The times at which the monitors look at every recording."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orbits import GpsTime
from orbits.constants import BoolArray, FloatArray, IntArray
from orbits.time import calendar
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.studies.screen.inputs import Input

_MOST_CELLS = 25_000_000  # a day of four receivers and 32 satellites at 2 Hz is 22 million
_EARLY_S = 1e-6
USUAL_SATELLITES = 12
_MOST_PHASES = 50


@dataclass(frozen=True, eq=False)
class Timeline:
    zero: GpsTime | None
    """None if no recording has a date."""
    dt_s: float
    time_s: FloatArray
    """The monitors' times, with the warm-up."""
    shown_from_s: float
    """The warm-up ends here."""
    hop_s: float
    epoch_end_s: FloatArray
    """FDCC's times, after the warm-up."""

    @property
    def shown(self) -> slice:
        return slice(int(np.searchsorted(self.time_s, self.shown_from_s - _EARLY_S)), None)


def nearest(times_s: FloatArray, wanted_s: FloatArray, interval_s: float) -> tuple[IntArray, BoolArray]:
    """The index of the epoch nearest each wanted time, and whether it is within half an interval of it."""
    # The nudge settles every tie the same way, whatever the rounding.
    index = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, wanted_s - _EARLY_S)
    return index, np.abs(times_s[index] - wanted_s + _EARLY_S) <= interval_s / 2


def moment_text(zero: GpsTime | None, time_s: float) -> str:
    return f"{calendar(zero + round(time_s)):%Y-%m-%d %H:%M:%S} GPS time" if zero else f"{time_s:g} s"


def build_timeline(scenario: Scenario, zero: GpsTime | None, inputs: Sequence[Input], key: KeyPath) -> Timeline:
    firsts_s, lasts_s = np.array([np.add(each.span_s, each.offset_s) for each in inputs]).T
    from_s = 0.0 if scenario.start else firsts_s.min()
    to_s = from_s + scenario.duration_s if scenario.duration_s else math.inf
    for each, first_s, last_s in zip(inputs, firsts_s, lasts_s, strict=True):
        if last_s < from_s or first_s > to_s:
            cause = (
                f"{each.path} runs from {moment_text(zero, first_s)} to {moment_text(zero, last_s)}, outside the span "
                f"that begins at {moment_text(zero, from_s)}. Move `start`, or leave out `start` and `duration_s`."
            )
            raise SettingError((*key, "files", each.name), cause)
    first_s, last_s = max(firsts_s.min(), from_s - scenario.warmup_s), min(lasts_s.max(), to_s)

    slowest, settings = max(inputs, key=lambda each: each.interval_s), scenario.monitors
    step = max(math.floor(1 / settings.rate_hz / slowest.interval_s + 1e-6), 1)
    dt_s, hop_s = step * slowest.interval_s, settings.fdcc.epoch_s * (1 - settings.fdcc.overlap)
    if min(each.interval_s for each in inputs) * 4 > settings.fdcc.epoch_s:  # far too slow for FDCC
        hop_s = math.inf
    satellites = max(len(each.observations.prns) if each.observations else USUAL_SATELLITES for each in inputs)
    if (last_s - first_s) / min(dt_s, hop_s) * len(inputs) * satellites > _MOST_CELLS:
        cause = (
            f"the recordings span {moment_text(zero, first_s)} to {moment_text(zero, last_s)}, which is over the limit "
            f"of {_MOST_CELLS:,} measurements of all receivers and satellites. Choose a part with `start` and "
            "`duration_s`, or lower `monitors.rate_hz`."
        )
        raise SettingError((*key, "files"), cause)

    time_s = _best_ticks(slowest, step, first_s, last_s)
    shown_from_s = max(from_s, first_s)
    if not (time_s >= shown_from_s - _EARLY_S).any():
        raise SettingError((*key, "files"), "no epoch of the recordings is within `start` and `duration_s`.")
    ends = np.arange(math.floor(shown_from_s / hop_s) + 1, math.floor(last_s / hop_s + _EARLY_S) + 1)
    return Timeline(zero, dt_s, time_s, shown_from_s, hop_s, ends * hop_s)


def _best_ticks(slowest: Input, step: int, first_s: float, last_s: float) -> FloatArray:
    """Every `step`th epoch of the slowest recording, beginning where that meets the fewest of its gaps."""
    interval_s, dt_s = slowest.interval_s, step * slowest.interval_s

    def ticks(phase_s: float) -> FloatArray:
        slack_s = interval_s / 4
        first, last = math.ceil((first_s - slack_s - phase_s) / dt_s), math.floor((last_s + slack_s - phase_s) / dt_s)
        return np.round(phase_s + dt_s * np.arange(first, last + 1), 7)

    if slowest.observations is None:
        return ticks(0.0)
    own_s = slowest.observations.time_s + slowest.offset_s
    phase_s = round(float(own_s[np.searchsorted(own_s[:-1], first_s)] % interval_s), 7) % interval_s
    choices = (ticks(phase_s + shift * interval_s) for shift in range(min(step, _MOST_PHASES)))
    return max(choices, key=lambda each: round(nearest(own_s, each, interval_s)[1].mean(), 2) if len(each) else -1)
