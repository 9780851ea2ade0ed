"""The epochs that are written exactly as the standard says, read all at once.

This is a short cut. Any other epoch is left to the walk from one to the next, which also names every fault.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orbits.constants import DAY_S, BoolArray, IntArray
from orbits.time import GpsTime, calendar
from simcore.recordings.rinex.fields import Lines
from simcore.recordings.rows import TICKS_PER_S

LEAST_EPOCHS = 50
"""Fewer are read sooner one by one."""
# A letter stands for a digit of a field. A capital may also be a space, where only spaces come before it.
_FORMS = {2: " Yy Mm Dd Hh Nn Ss.sssssss  fCCc", 3: "> yyyy Mm Dd Hh Nn Ss.sssssss  fCCc"}
_ORIGIN = np.datetime64(calendar(GpsTime(0, 0)).date())


@dataclass(frozen=True, eq=False)
class Regular:
    line: IntArray
    """The number of each line that looks like an epoch."""
    table: IntArray
    """Rows as in `Section.epochs`."""
    sound: BoolArray


def regular_epochs(lines: Lines, version: int) -> Regular:
    """Parse every line that looks like an epoch of RINEX `version` (2, or 3 for any later), as GPS time."""
    form = _FORMS[version]
    mark = "." if version == 2 else ">"
    line = np.flatnonzero(lines.characters(np.arange(len(lines)), form.index(mark), 1)[:, 0] == ord(mark))
    if len(line) < LEAST_EPOCHS:
        return Regular(line[:0], np.zeros((0, 4), np.int64), np.zeros(0, bool))
    sound, fields = np.ones(len(line), bool), dict.fromkeys("ymdhnsfc", np.zeros(len(line), np.int64))
    for letter, column in zip(form, lines.characters(line, 0, len(form)).T.copy(), strict=True):
        if letter.isalpha():
            digit, so_far = column - np.uint8(ord("0")), fields[letter.lower()]
            sound &= (digit < 10) | ((column == ord(" ")) & (so_far == 0) & letter.isupper())
            fields[letter.lower()] = 10 * so_far + digit * (digit < 10)
        else:
            sound &= column == ord(letter)
    year, month, day, hour, minute, second, flag, count = fields.values()
    year = year + (version == 2) * np.where(year < 80, 2000, 1900)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    sound &= (year >= 1980) & (year < 2200) & (month >= 1) & (month <= 12) & (date.astype(months.dtype) == months)
    sound &= (hour < 24) & (minute < 60) & (second < 61 * TICKS_PER_S) & (flag <= 1)
    ticks = ((date - _ORIGIN).astype(np.int64) * int(DAY_S) + 3600 * hour + 60 * minute) * TICKS_PER_S + second
    return Regular(line, np.column_stack([line, ticks, flag, count]), sound)
