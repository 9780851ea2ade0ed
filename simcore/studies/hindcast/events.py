"""The moments at which a pair met a line, each with its predicted and measured error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.signals.mean_error import PairStates
from simcore.studies.hindcast.comparison import SystemComparison

MOST_EVENTS = 20
_NEAR_HZ, _REACH_S = 0.25, 600.0
"""An event lasts while its tone is this near to its slowest, but at most this long either side."""
_LEAST_EPOCHS = 8


@dataclass(frozen=True)
class Event:
    """One victim's error in one meeting with an interferer, from `first_s` to `last_s`.

    Every statistic but `carrier_peak_m` is of the code.
    """

    prn: int
    interferer_prn: int
    line_khz: int
    time_s: float
    first_s: float
    last_s: float
    code_offset_chips: float
    predicted_peak_m: float
    predicted_rms_m: float
    measured_rms_m: float
    correlation: float
    carrier_peak_m: float
    """This is taken over the whole meeting, since the carrier's loop also passes the faster tones on its flanks."""


def find_events(compared: SystemComparison, errors_m: FloatArray, time_s: FloatArray) -> list[Event]:
    """List the meetings with the largest code errors, and the one with the largest carrier error.

    `errors_m` is the predicted code error of each row of the meetings, and `time_s` the time of each epoch.
    """
    meetings = compared.predictor.meetings
    states, (row, column) = meetings.states, np.divmod(meetings.cell, meetings.shape[1])
    found = sorted(_find_meetings(states, time_s[column]), key=lambda each: -np.abs(errors_m[each[1]]).max())
    carrier_m, events = np.abs(compared.carrier.errors_m), []
    by_carrier = np.argsort([-carrier_m[whole].max() for _, _, whole in found], kind="stable")
    for index in sorted({*range(min(len(found), MOST_EVENTS)), *by_carrier[:1].tolist()}):
        nearest, during, whole = found[index]
        own_m, measured_m = errors_m[during], compared.code.measured_m[row[during], column[during]]
        known = np.isfinite(measured_m)
        events.append(
            Event(
                int(states.victim[nearest]),
                int(states.interferer[nearest]),
                int(states.line_khz[nearest]),
                time_s=float(time_s[column[nearest]]),
                first_s=float(time_s[column[during[0]]]),
                last_s=float(time_s[column[during[-1]]]),
                code_offset_chips=float(states.offset_chips[nearest]),
                predicted_peak_m=float(np.abs(own_m).max()),
                predicted_rms_m=math.sqrt(np.mean(own_m**2)),
                measured_rms_m=math.sqrt(np.mean(measured_m[known] ** 2)) if known.any() else math.nan,
                correlation=correlate(own_m, measured_m),
                carrier_peak_m=float(carrier_m[whole].max()),
            )
        )
    return events


def correlate(predicted_m: FloatArray, measured_m: FloatArray) -> float:
    """Return Pearson's correlation where both are known, or NaN if that is too few or either is constant."""
    known = np.isfinite(predicted_m + measured_m)
    if known.sum() < _LEAST_EPOCHS or not (np.ptp(predicted_m[known]) and np.ptp(measured_m[known])):
        return math.nan
    return float(np.corrcoef(predicted_m[known], measured_m[known])[0, 1])


def _find_meetings(states: PairStates, time_s: FloatArray) -> Iterator[tuple[int, IntArray, IntArray]]:
    """Yield three things for each meeting: the row of its slowest tone, the rows of its event, and all its rows."""
    changes = np.diff([states.victim, states.interferer, states.line_khz]).any(axis=0) | (np.diff(time_s) > _REACH_S)
    for run in np.split(np.arange(len(states)), np.flatnonzero(changes) + 1) if len(states) else ():
        hertz, own_s = np.abs(states.tone_hz[run]), time_s[run]
        free = np.ones(len(run), bool)
        slowest: list[int] = []
        while free.any():
            at = np.flatnonzero(free)[hertz[free].argmin()]
            around = np.abs(own_s - own_s[at]) <= _REACH_S
            free &= ~around
            # The slowest of what is left may be only the flank of a meeting that was taken before.
            if not slowest or (hertz[at] <= hertz[around].min() and hertz[at] < _NEAR_HZ):
                slowest.append(int(at))
        owner = np.abs(own_s - own_s[slowest, np.newaxis]).argmin(axis=0)
        for number, centre in enumerate(slowest):
            during = (np.abs(own_s - own_s[centre]) <= _REACH_S) & (hertz <= hertz[centre] + _NEAR_HZ)
            yield int(run[centre]), run[during], run[owner == number]
