"""The combinations of a receiver's measurements in which the range cancels, and the error of L1 C/A stays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orbits.constants import L1_HZ, BoolArray, FloatArray, IntArray
from simcore.envelope.bound import find_runs
from simcore.recordings.rinex.bands import BANDS
from simcore.recordings.robust import median, sigma
from simcore.studies.hindcast.tracks import Series, Tracks, by_rows

CODE, CARRIER = "code", "carrier"
CODE_ALONE, CARRIER_ALONE = "code less L1 carrier", "L1 carrier less the other satellites'"
_CODE_WITH, _CARRIER_WITH = "code less L1 and {} carriers", "L1 carrier less {}"
NAMES = (CODE_ALONE, *map(_CODE_WITH.format, BANDS), *map(_CARRIER_WITH.format, BANDS), CARRIER_ALONE)
AIDED = tuple(_CARRIER_WITH.format(name) for name, band in BANDS.items() if band.aided)
"""In these combinations the second carrier follows L1's loop, so the error that is sought cancels too."""
INDEPENDENT = tuple(_CARRIER_WITH.format(name) for name, band in BANDS.items() if not band.aided)

_SLIP_SIGMAS = 7.0
_LEAST_CARRIER_SLIP_M = 0.04
"""One cycle on both L1 and L2 parts them by 5.4 cm. Interference seldom turns a carrier by 1 cm."""
_LEAST_CODE_STEP_M = 100.0
"""A larger step of the code from the carrier is the receiver's doing. A smaller one may be the error that is sought."""
_FAST_S = 2.0
"""Up to this interval, three differences take the range out of a carrier. Beyond it five are needed."""


@dataclass(frozen=True)
class Trend:
    """The polynomial that is fitted around each epoch and taken out, to show an error by itself."""

    degree: int
    least_epochs: int
    span_s: float


@dataclass(frozen=True, eq=False)
class Combination:
    """One system's measurements, combined so that they hold the code's or the carrier's error with a gain of one."""

    name: str
    observable: str
    series: Series
    trend: Trend
    differences: int = 1
    """How often it must be differenced in time to lose its ambiguity, and what it still has of the range."""
    has_clock: bool = False
    """Whether it still holds the receiver's clock, which only the other satellites can remove."""


def form_combinations(tracks: Tracks, rows: IntArray) -> Iterator[Combination]:
    """Yield every combination that the recording offers for the satellites of one system."""
    own = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)  # they are neighbours, and a slice copies nothing
    carrier = Series(tracks.carrier.values_m[own], tracks.carrier.joined[own])
    code = _cut_steps(Series(tracks.code_m[own] - carrier.values_m, carrier.joined), _LEAST_CODE_STEP_M)
    slow = Trend(1, 5, 600.0)
    yield Combination(CODE_ALONE, CODE, code, slow)
    for name, whole in tracks.less_other.items():
        apart = _cut_steps(Series(whole.values_m[own], whole.joined[own]), _LEAST_CARRIER_SLIP_M)
        if apart.joined.any():
            per_ionosphere = (L1_HZ / BANDS[name].frequency_hz) ** 2 - 1
            free = Series(code.values_m - 2 * (apart.values_m / per_ionosphere), code.joined & apart.joined)
            yield Combination(_CODE_WITH.format(name), CODE, free, slow)
            yield Combination(_CARRIER_WITH.format(name), CARRIER, apart, Trend(2, 9, 60.0))
    differences = 3 if tracks.interval_s <= _FAST_S else 5
    yield Combination(CARRIER_ALONE, CARRIER, carrier, Trend(5, 13, 60.0), differences, has_clock=True)


def _cut_steps(series: Series, least_m: float) -> Series:
    """Break the arcs at steps that stand out from those around them: slips that the receiver did not flag."""

    def is_smooth(values_m: FloatArray, joined: BoolArray) -> BoolArray:
        steps_m = Series(values_m, joined).steps_m()
        around_m = median(np.stack([np.roll(steps_m, k, axis=1) for k in range(-2, 3)]), axis=0)
        limit_m = np.fmax(least_m, _SLIP_SIGMAS * sigma(np.diff(steps_m), axis=1))[:, np.newaxis]
        return joined & (np.abs(steps_m - around_m) <= limit_m)

    return Series(series.values_m, by_rows(is_smooth, series.values_m, series.joined, dtype=bool))


def split_arcs(series: Series) -> Iterator[tuple[int, slice]]:
    """Yield the row and the columns of each unbroken arc of two epochs or more."""
    for row, joined in enumerate(series.joined):
        for begin, end in find_runs(joined):
            yield row, slice(begin - 1, end)


def remove_trend(combination: Combination, interval_s: float) -> FloatArray:
    """Return the combination less its local trend: the measured error, with the noise and multipath."""
    from scipy.signal import savgol_filter

    series, trend = combination.series, combination.trend
    window = max(round(trend.span_s / interval_s), trend.least_epochs) // 2 * 2 + 1
    error_m = np.full(series.values_m.shape, np.nan)
    for row, arc in split_arcs(series):
        values_m = series.values_m[row, arc] - series.values_m[row, arc.start]
        if len(values_m) >= (window if combination.has_clock else trend.least_epochs):
            length = min(window, (len(values_m) - 1) // 2 * 2 + 1)
            error_m[row, arc] = values_m - savgol_filter(values_m, length, trend.degree)
        if combination.has_clock:  # a trend that is not centred keeps another part of the clock
            error_m[row, arc][: window // 2] = error_m[row, arc][-(window // 2) :] = np.nan
    return remove_clock(error_m) if combination.has_clock else error_m


def remove_clock(values: FloatArray) -> FloatArray:
    """Take the mean over the satellites from each epoch, in place. An epoch with a single satellite becomes NaN."""
    count = np.isfinite(values).sum(axis=0)
    values -= values.sum(axis=0, where=~np.isnan(values)) / np.where(count > 1, count, np.nan)
    return values
