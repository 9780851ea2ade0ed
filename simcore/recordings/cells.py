"""The cells of a CSV of observations, as programs and spreadsheets write them. Each raises ValueError with a cause."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta

from orbits.constants import GPS_PRNS
from simcore.recordings.rows import TICKS_PER_S, minute_ticks
from simcore.scenario.dates import parse_time
from simcore.scenario.spelling import UnexpectedError

MISSING = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "\\n"))
_GROUPING = "'\u2019 \u00a0\u202f\u2009"
_NUMBERS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}])(?:\d{{2,3}}\1)*\d{{3}})"
        rf"(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for point, other in (".,", ",.")
}
_UNGROUPED = {
    ".": str.maketrans("", "", "," + _GROUPING),
    ",": str.maketrans(",", ".", "." + _GROUPING),
}
_SERIAL = re.compile(r"[3-9]\d{4}(?:[.,]\d+)?", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30)  # of a spreadsheet's count of days
_FLAGS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}


def plain(cell: str) -> str:
    """Return a cell in lower case, without padding or the marks by which a spreadsheet keeps it as text."""
    return cell.strip().lstrip("'=").strip('"').strip().lower().replace("\u2212", "-")


def decimal_mark(pseudoranges: list[str], others: list[str]) -> str:
    """Find the file's decimal mark. A pseudorange has eight digits before it, which settles what "1,234" means."""
    for cell in map(plain, [*pseudoranges, *others]):
        fitting = [point for point, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        if len(fitting) == 1:
            return fitting[0]
    return "."


def number(cell: str, point: str) -> float:
    text = plain(cell)
    if text in MISSING:
        return math.nan
    if not _NUMBERS[point].fullmatch(text):
        mark = "comma" if point == "," else "point"
        raise ValueError(f"is not a number with a decimal {mark}, as the file's others are")
    value = float(text.translate(_UNGROUPED[point]))
    if math.isinf(value):
        raise ValueError("is too large")
    return value


def flag(cell: str, point: str) -> float:
    return _FLAGS[plain(cell)] if plain(cell) in _FLAGS else number(cell, point)


def gps_prn(cell: str) -> int:
    """Read a GPS PRN, or return 0 for a satellite of another system."""
    found = re.fullmatch(r"(gps|prn|sv|[grecjsi]|)[ _-]?(\d{1,3})(?:[.,]0*)?", plain(cell))
    if not found or not int(found[2]):
        raise ValueError("is not a PRN, such as 5 or G05")
    return int(found[2]) if found[1] in ("gps", "prn", "sv", "g", "") and int(found[2]) in GPS_PRNS else 0


def moment_ticks(cell: str, scale: str | None) -> int:
    """Return the GPS time in ticks of a date and time in `scale`: "gps", "utc", or None if the cell must name one."""
    text = plain(cell)
    if _SERIAL.fullmatch(text):
        # A spreadsheet's days are good to some microseconds, and epochs fall on whole milliseconds.
        elapsed = timedelta(milliseconds=round(float(text.replace(",", ".")) * 86_400_000))
        text = f"{_SERIAL_ZERO + elapsed:%Y-%m-%d %H:%M:%S.%f}"
    try:
        minute, seconds, named = parse_time(text, lenient=True)
    except UnexpectedError:
        raise ValueError("is not a date and time, such as 2024-06-24 08:20:00.5") from None
    except ValueError as error:
        raise ValueError(f"cannot be read: {str(error).removeprefix('is no date and time: ')}") from None
    if not (scale or named):
        raise ValueError("could be GPS time or UTC, which differ by many seconds: name the column gps_time or utc")
    if scale and named and scale != named:
        raise ValueError(f"is marked as {named.upper()} time, unlike its column: name the column time")
    if seconds >= 61:
        raise ValueError("has more seconds than a minute")
    return minute_ticks(minute, is_utc=(scale or named) == "utc") + round(seconds * TICKS_PER_S)
