"""Measurements as a file lists them, one row to a satellite and epoch, gathered into arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from orbits import GpsTime
from orbits.constants import WEEK_S, FloatArray, IntArray
from simcore.errors import InputError
from simcore.recordings.observations import Observations
from simcore.text import counted

TICKS_PER_S = 10**7
"""Times are counted in RINEX's own unit, since a float of GPS seconds is coarser than that."""
_WEEK_TICKS = int(WEEK_S) * TICKS_PER_S
MOST_CELLS = 50_000_000
SAME_RANGE_M = 0.05
"""Two messages may carry one pseudorange, rounded differently: RTCM's coarsest step is 0.02 m."""
_MOST_WARNINGS = 10
CUT_OFF = "the file is cut off in its last epoch, which is left out."
SLIP, HALF_CYCLE = 1, 2
"""Bits of RINEX's loss-of-lock indicator."""


@dataclass
class Source:
    """A file that is being read, and what has been noticed in it."""

    path: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    expanded: bool = False
    """This is true if line numbers are those of the text after Hatanaka's compression is undone."""
    receiver: str = ""
    """This is the name in a CSV's column of receivers, if it has one."""

    def at(self, line: int | None) -> str:
        """Return the file and line as a message names them."""
        return self.path if line is None else f"{self.path}:{line}" + (" (once expanded)" if self.expanded else "")

    def error(self, line: int | None, cause: str) -> InputError:
        return InputError(f"{self.at(line)}: {cause}")

    def warn(self, line: int | None, cause: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(f"{self.at(line)}: {cause}")
        elif len(self.warnings) == _MOST_WARNINGS:
            self.warnings.append(f"{self.path}: there are further faults, which are not listed.")


def ticks_of(time: GpsTime) -> int:
    """Return a time as ticks since the start of GPS week 0."""
    return time.week * _WEEK_TICKS + round(time.tow_s * TICKS_PER_S)


@lru_cache(maxsize=4)
def minute_ticks(minute: datetime, *, is_utc: bool) -> int:
    """Return the GPS time of a whole minute in UTC or GPS time. Raises ValueError outside the years 1980 to 2199."""
    if not 1980 <= minute.year < 2200:
        raise ValueError("is not a date and time since 1980, with four digits in its year")
    return ticks_of(GpsTime.from_utc(minute) if is_utc else GpsTime.from_calendar(minute))


def time_of(ticks: int) -> GpsTime:
    """Return the time that is this many ticks after the start of GPS week 0."""
    week, rest = divmod(int(ticks), _WEEK_TICKS)
    return GpsTime(week, rest / TICKS_PER_S)


def gather(
    source: Source,
    line: IntArray,
    ticks: IntArray,
    prn: IntArray,
    lli: IntArray,
    values: Mapping[str, FloatArray],
    *,
    dated: bool = True,
    position_m: tuple[float, float, float] | None = None,
) -> Observations:
    """Arrange a file's rows on (prn, time).

    `line`, `ticks`, `prn` and `lli` give each row's line number, time, satellite and loss-of-lock indicator. `values`
    holds its measurements under the names of the fields of `Observations`, with zero for a missing one. The ticks count
    from week 0 if they are `dated`.
    """
    values = {name: np.where(column == 0, np.nan, column) for name, column in values.items()}
    rows = np.flatnonzero(np.isfinite(values["pseudorange_m"]))
    if not len(rows):
        raise source.error(None, " ".join(["holds no GPS L1 C/A pseudorange.", *source.warnings[:1]]))
    times, column = np.unique(ticks[rows], return_inverse=True)
    prns, row = np.unique(prn[rows], return_inverse=True)
    shape = (len(prns), len(times))
    if shape[0] * shape[1] > MOST_CELLS:
        cause = f"has {shape[1]:,} epochs of {shape[0]} satellites, over the limit of {MOST_CELLS:,} in all: split it."
        raise source.error(None, cause)
    cells, first, which = np.unique(row * shape[1] + column, return_index=True, return_inverse=True)
    if len(cells) < len(rows):
        _warn_of_repeats(source, line[rows], values["pseudorange_m"][rows], first[which])
    if 2 * len(times) > len(cells) > 100 and np.quantile(np.diff(np.sort(cells)), 0.5) > 1:
        raise source.error(None, "each satellite has times of its own. Give the time of reception, which they share.")

    def spread(column: np.ndarray, missing: Any) -> Any:
        return fill_cells(shape, cells, column[rows[first]], missing)

    arrays = {name: spread(column, np.nan) for name, column in values.items() if np.isfinite(column[rows]).any()}
    zero = int(times[0]) // TICKS_PER_S * TICKS_PER_S if dated else 0
    return Observations(
        epoch=time_of(zero) if dated else None,
        time_s=(times - zero) / TICKS_PER_S,
        prns=tuple(prns.tolist()),
        slip=spread(lli & SLIP > 0, missing=False),
        half_cycle=spread(lli & HALF_CYCLE > 0, missing=False),
        position_m=position_m,
        notes=tuple(source.notes),
        warnings=tuple(source.warnings),
        **arrays,
    )


def fill_cells(shape: tuple[int, ...], cells: IntArray, values: np.ndarray, missing: Any) -> Any:
    """Return an array that has `values` at these flat indices, and `missing` everywhere else."""
    full = np.full(shape, missing)
    full.ravel()[cells] = values
    return full


def _warn_of_repeats(source: Source, line: IntArray, pseudorange_m: FloatArray, original: IntArray) -> None:
    """Warn of rows that repeat a satellite and time, or refuse the file if many of them differ.

    `original` is the index of the first row with each row's satellite and time.
    """
    repeated = original != np.arange(len(original))
    differing = np.abs(pseudorange_m - pseudorange_m[original]) > SAME_RANGE_M
    if differing.sum() > max(0.2 * len(original), 20):
        cause = (
            "this satellite already has another pseudorange at this time, as do many others. "
            "The times may have been rounded, or the file may hold several receivers or signals."
        )
        raise source.error(int(line[differing.argmax()]), cause)
    repeats = f"{counted(repeated.sum(), 'measurement')} repeat{'s' if repeated.sum() == 1 else ''}"
    cause = f"{repeats} an earlier epoch, {differing.sum() or 'none'} with another value."
    source.warn(int(line[repeated.argmax()]), f"{cause} The first of each is used.")
