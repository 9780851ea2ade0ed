"""The cells of a CSV of observations, as programs and spreadsheets write them. Each raises ValueError with a cause."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta

from orbits import GpsTime
from orbits.constants import GPS_PRNS
from simcore.recordings.rows import TICKS_PER_S, ticks_of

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
_MOMENT = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d\d?|[a-z]{3,9})[-/., ] ?(\d{1,4})"
    r"(?:[t, ] *(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?)? *([ap]m)? *(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_SERIAL = re.compile(r"[3-9]\d{4}(?:[.,]\d+)?", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30)  # of a spreadsheet's count of days
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FLAGS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}


def plain(cell: str) -> str:
    """In lower case, without the padding and the marks by which a spreadsheet keeps a cell as text."""
    return cell.strip().lstrip("'=").strip('"').strip().lower().replace("\u2212", "-")


def decimal_mark(pseudoranges: list[str], others: list[str]) -> str:
    """A pseudorange has eight digits before its mark, so it settles what "1,234" means elsewhere."""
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
    """0 for a satellite of another system."""
    found = re.fullmatch(r"(gps|prn|sv|[grecjsi]|)[ _-]?(\d{1,3})(?:[.,]0*)?", plain(cell))
    if not found or not int(found[2]):
        raise ValueError("is not a PRN, such as 5 or G05")
    return int(found[2]) if found[1] in ("gps", "prn", "sv", "g", "") and int(found[2]) in GPS_PRNS else 0


def moment_ticks(cell: str, scale: str | None) -> int:
    """GPS time of a date and time in the scale "gps" or "utc"; with no scale it must name its zone."""
    text = plain(cell)
    if _SERIAL.fullmatch(text):
        # A spreadsheet's days are good to some microseconds, and epochs fall on whole milliseconds.
        elapsed = timedelta(milliseconds=round(float(text.replace(",", ".")) * 86_400_000))
        text = f"{_SERIAL_ZERO + elapsed:%Y-%m-%d %H:%M:%S.%f}"
    found = _MOMENT.fullmatch(text)
    if not found:
        raise ValueError("is not a date and time, such as 2024-06-24 08:20:00.5")
    hour, minute, second, half, zone = found.groups()[4:]
    if scale is None and not zone:
        raise ValueError("could be GPS time or UTC, which differ by many seconds: name the column gps_time or utc")
    if scale == "gps" and zone:
        raise ValueError("has a time zone, which GPS time has not: name the column utc if it is UTC")
    year, month, day = _date(*found.groups()[:4])
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    seconds = float((second or "0").replace(",", "."))
    try:
        number_of_month = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        moment = datetime(int(year), number_of_month, int(day), hours, int(minute or 0))
        if not (1980 <= moment.year < 2200 and seconds < 61):
            raise ValueError
        if zone and zone[0] in "+-":
            moment = datetime.fromisoformat(moment.isoformat() + zone)
        whole = GpsTime.from_calendar(moment) if scale == "gps" else GpsTime.from_utc(moment)
    except ValueError:
        raise ValueError("is not a date and time since 1980, with four digits in its year") from None
    return ticks_of(whole) + round(seconds * TICKS_PER_S)


def _date(first: str, mark: str, second: str, third: str) -> tuple[str, str, str]:
    """The year, month and day."""
    if len(third) < 4:
        return first, second, third
    if first.isalpha() or (second.isdigit() and int(second) > 12):
        return third, first, second
    if second.isalpha() or mark == "." or int(first) > 12 or int(first) == int(second):
        return third, second, first
    raise ValueError("could have the day or the month first: write the year first, as in 2024-06-24")
