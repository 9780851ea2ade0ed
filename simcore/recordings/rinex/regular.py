"""The epochs that are written exactly as the standard says, read all at once.

This only saves time. Any other epoch is left to `EpochWalker`, which reads one at a time and names every fault.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from orbits.constants import DAY_S, BoolArray, IntArray
from orbits.time import GpsTime, calendar
from simcore.recordings.rinex.fields import Lines
from simcore.recordings.rinex.records import Section
from simcore.recordings.rows import TICKS_PER_S

LEAST_EPOCHS = 50
"""A portion with fewer epochs than this is quicker to read one epoch at a time."""
# A letter stands for a digit of a field. A capital may also be a space, where only spaces come before it.
_FORMS = {2: " Yy Mm Dd Hh Nn Ss.sssssss  fCCc", 3: "> yyyy Mm Dd Hh Nn Ss.sssssss  fCCc"}
_OTHER_TIMES = ("BDT", "GLO", "UTC")
_ORIGIN = np.datetime64(calendar(GpsTime(0, 0)).date())


@dataclass(frozen=True, eq=False)
class _EpochLines:
    """The lines of a portion that look like epochs."""

    line: IntArray
    """This is the index of each such line."""
    table: IntArray
    """Each row is an epoch's line, time in ticks, flag and number of records, as in `Section.epochs`."""
    sound: BoolArray
    """This is true where the line is exactly as the standard says, and is no event."""


@dataclass(frozen=True)
class RegularRuns:
    """Takes whole runs of regular epochs, each of which ends just where the next begins."""

    lines: Lines
    _regular: dict[int, _EpochLines] = field(default_factory=dict)
    _stops: dict[int, IntArray] = field(default_factory=dict)

    def take(self, at: int, section: Section) -> int:
        """Add the run that begins at this line to the section, and give the line after it."""
        version = 2 if section.header.version < 3 else 3
        if version not in self._regular:
            self._regular[version] = _read_epochs(self.lines, version)
        regular, key = self._regular[version], section.lines_per_record
        first = regular.line.searchsorted(at)
        if first == len(regular.line) or regular.line[first] != at or section.header.time_system in _OTHER_TIMES:
            return at
        if key not in self._stops:
            ends, breaks = regular.line + section.length(regular.table[:, 3]), self.lines.breaks
            unbroken = np.searchsorted(breaks, regular.line + 1) == np.searchsorted(breaks, ends)
            followed = (ends == np.append(regular.line[1:], -1)) & np.append(regular.sound[1:], False)
            self._stops[key] = np.flatnonzero(~(regular.sound & unbroken & followed))
        stop = self._stops[key][self._stops[key].searchsorted(first)]
        if stop > first:
            section.epochs.append(regular.table[first:stop])
        return int(regular.line[stop])


def _read_epochs(lines: Lines, version: int) -> _EpochLines:
    """Parse every line that looks like an epoch of RINEX `version` (2, or 3 for any later), as GPS time."""
    form = _FORMS[version]
    mark = "." if version == 2 else ">"
    line = np.flatnonzero(lines.characters(np.arange(len(lines)), form.index(mark), 1)[:, 0] == ord(mark))
    if len(line) < LEAST_EPOCHS:
        return _EpochLines(line[:0], np.zeros((0, 4), np.int64), np.zeros(0, bool))
    (year, *rest, flag, count), fits = _read_fields(lines, line, form)
    ticks, is_date = _count_ticks(year + (version == 2) * np.where(year < 80, 2000, 1900), *rest)
    return _EpochLines(line, np.column_stack([line, ticks, flag, count]), fits & is_date & (flag <= 1))


def _read_fields(lines: Lines, line: IntArray, form: str) -> tuple[list[IntArray], BoolArray]:
    """Return the fields of these lines, from the year to the count, and whether each line has the form."""
    *columns, following = lines.characters(line, 0, len(form) + 1).T.copy()
    fits, fields = following - np.uint8(ord("0")) > 9, dict.fromkeys("ymdhnsfc", np.zeros(len(line), np.int64))
    for letter, column in zip(form, columns, strict=True):
        if letter.isalpha():
            digit, so_far = column - np.uint8(ord("0")), fields[letter.lower()]
            fits &= (digit < 10) | ((column == ord(" ")) & (so_far == 0) & letter.isupper())
            fields[letter.lower()] = 10 * so_far + digit * (digit < 10)
        else:
            fits &= column == ord(letter)
    return list(fields.values()), fits


def _count_ticks(*fields: IntArray) -> tuple[IntArray, BoolArray]:
    """Return the ticks of a year, month, day, hour, minute and ticks into the minute, and whether they are a date."""
    year, month, day, hour, minute, second = fields
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    is_date = (year >= 1980) & (year < 2200) & (month >= 1) & (month <= 12) & (date.astype(months.dtype) == months)
    is_date &= (hour < 24) & (minute < 60) & (second < 61 * TICKS_PER_S)
    ticks = ((date - _ORIGIN).astype(np.int64) * int(DAY_S) + 3600 * hour + 60 * minute) * TICKS_PER_S + second
    return ticks, is_date
