"""Recordings put at their true times: set on one axis, and moved where their dates are plainly off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orbits import GpsTime
from orbits.constants import DAY_S, FloatArray
from orbits.time import GPS_LESS_BDT_S, calendar
from simcore.errors import KeyPath, SettingError
from simcore.recordings.robust import median
from simcore.scenario.model import Scenario
from simcore.station.recorded.geometry import Geometry, RecordingSet, build_geometry, predict_ranges
from simcore.station.recorded.timeline import ROLLOVER_S, Recording, Timeline, build_timeline

_TESTED_EPOCHS = 12
_LEAST_MISFIT_M = 100.0  # a second moves the ranges apart by several times this
_LEAST_GAIN = 10.0
_MOST_OFFSET_S = 120
_SATELLITES_FOR_A_SCALE, _SATELLITES_FOR_ANY_OFFSET = 3, 5


def arrange_recordings(
    scenario: Scenario, inputs: Sequence[Recording], key: KeyPath, mask_deg: float | None = None
) -> RecordingSet:
    """Give recordings their shared times and geometry. Time 0 is `start`, or else the first recording's."""
    start = GpsTime(scenario.start.week, scenario.start.tow_s) if scenario.start else None

    def arrange(shifts_s: FloatArray) -> RecordingSet:
        moved = [
            replace(each, epoch=each.epoch + shift_s) if each.epoch else each
            for each, shift_s in zip(inputs, shifts_s, strict=True)
        ]
        zero, placed = _set_on_one_axis(moved, start, key)
        timeline = build_timeline(scenario, zero, placed, key)
        return RecordingSet(scenario, placed, timeline, build_geometry(scenario, placed, timeline, mask_deg))

    rollovers_s = _rollovers_between(inputs, start)
    try:
        arranged = arrange(rollovers_s)
    except SettingError as error:
        if start or error.key != ("constellation", "source"):
            raise
        for step_s in ROLLOVER_S * np.array([1, 2, -1]):  # the orbits may be of another cycle of the week number
            try:
                arranged = arrange(rollovers_s + step_s)
            except (SettingError, ValueError):
                continue
            rollovers_s += step_s
            break
        else:
            raise error from None
    offsets_s = np.array([_find_offset_s(each, arranged.timeline, arranged.geometry) for each in arranged.inputs])
    if offsets_s.any():
        arranged = arrange(rollovers_s + offsets_s)
    told = zip(arranged.inputs, rollovers_s, offsets_s, strict=True)
    return replace(arranged, inputs=tuple(_tell_of_moves(*each) for each in told))


def _set_on_one_axis(
    inputs: Sequence[Recording], start: GpsTime | None, key: KeyPath
) -> tuple[GpsTime | None, tuple[Recording, ...]]:
    epochs = [each.epoch for each in inputs if each.epoch is not None]
    if start is None and 0 < len(epochs) < len(inputs):
        undated = next(each for each in inputs if each.epoch is None)
        cause = f"{undated.path} has no date, and other recordings have. Give the moment of its time 0 as `start`."
        raise SettingError((*key, "files", undated.name), cause)
    zero = start or min(epochs, default=None)
    return zero, tuple(replace(each, offset_s=each.epoch - zero if each.epoch and zero else 0.0) for each in inputs)


def _rollovers_between(inputs: Sequence[Recording], start: GpsTime | None) -> FloatArray:
    """Return the whole cycles of 1,024 weeks that bring each recording to `start`, or else to the latest recording."""
    anchor = start or max((each.epoch for each in inputs if each.epoch), default=None)
    shifts_s = np.zeros(len(inputs))
    for row, each in enumerate(inputs):
        if anchor and each.epoch:
            behind_s = anchor - each.epoch - sum(each.span_s) / 2
            whole_s = ROLLOVER_S * round(behind_s / ROLLOVER_S)
            reach_s = DAY_S + (each.span_s[1] - each.span_s[0]) / 2
            shifts_s[row] = whole_s * (abs(behind_s - whole_s) < reach_s <= abs(behind_s))
    return shifts_s


def _find_offset_s(source: Recording, timeline: Timeline, geometry: Geometry | None) -> int:
    """Return the whole seconds to add to a recording's epochs for its pseudoranges to fit the orbits, or else 0.

    A receiver's clock error is in its pseudoranges too, and is no such offset. A wrong time scale is not in them.
    """
    own, place = source.observations, geometry.places.get(source.name) if geometry else None
    if geometry is None or place is None or own is None or source.epoch is None or own.details["ambiguous"]:
        return 0
    time_s = own.time_s + source.offset_s
    inside = np.flatnonzero((time_s >= timeline.time_s[0]) & (time_s <= timeline.time_s[-1]))
    at = inside[:: math.ceil(len(inside) / _TESTED_EPOCHS) or 1]
    if not len(at) or not set(own.prns).intersection(geometry.sky.constellation.prns):
        return 0
    code_m = own.unpack().l1.pseudorange_m[:, at]

    def misfit_m(offset_s: float) -> FloatArray:
        moved_s = time_s[at] + offset_s
        left_m = code_m - predict_ranges(geometry.sky, place.site, own.prns, moved_s, moved_s, code_m).range_m
        left_m[:, np.isfinite(left_m).sum(axis=0) < _SATELLITES_FOR_A_SCALE] = np.nan
        return left_m

    def spread_m(left_m: FloatArray) -> float:
        """The misfit that three quarters of the satellites keep within, less the clock."""
        apart_m = np.abs(left_m - median(left_m, axis=0))
        return float(np.nanquantile(apart_m, 0.75)) if np.isfinite(apart_m).any() else math.nan

    before_m = misfit_m(0)
    if not spread_m(before_m) > _LEAST_MISFIT_M:
        return 0
    leap_s = _leap_seconds(source.epoch)
    choices = {leap_s, -leap_s, GPS_LESS_BDT_S}
    if np.isfinite(before_m).sum(axis=0).max() >= _SATELLITES_FOR_ANY_OFFSET:
        rate_m_s = before_m - misfit_m(1)
        rate_m_s, centred_m = (each - median(each, axis=0) for each in (rate_m_s, before_m + 0 * rate_m_s))
        fitted_s = np.nansum(rate_m_s * centred_m) / max(np.nansum(rate_m_s**2), 1.0)
        choices.add(round(float(np.clip(fitted_s, -_MOST_OFFSET_S, _MOST_OFFSET_S))))
    left_m, best_s = min((np.nan_to_num(spread_m(misfit_m(each)), nan=np.inf), each) for each in choices)
    return best_s if left_m < spread_m(before_m) / _LEAST_GAIN else 0


def _leap_seconds(time: GpsTime) -> int:
    return round(GpsTime.from_utc(calendar(time)) - time)


def _tell_of_moves(source: Recording, rollover_s: float, offset_s: float) -> Recording:
    if source.epoch is None:
        return source
    told = []
    if rollover_s:
        written, taken = (f"{calendar(source.epoch - each):%Y-%m-%d}" for each in (rollover_s, 0.0))
        told.append(
            f"{source.file_name} is dated {written}, which is {abs(rollover_s) / ROLLOVER_S * 1024:,.0f} weeks "
            f"{'early' if rollover_s > 0 else 'late'} for the scenario's other inputs, as when a receiver misses the "
            f"rollover of the GPS week. It was moved to {taken}."
        )
    if offset_s:
        leap_s = _leap_seconds(source.epoch)
        causes = {GPS_LESS_BDT_S: "in BeiDou time, ", -leap_s: "GPS time that was taken for UTC, ", leap_s: "UTC, "}
        told.append(
            f"The epochs of {source.file_name} are {causes.get(int(offset_s), '')}{abs(offset_s):g} s "
            f"{'early' if offset_s > 0 else 'late'}: only then do its pseudoranges fit the orbits. They were moved to "
            "GPS time."
        )
    return replace(source, moves=tuple(f"{source.name}: {text}" for text in told))
