"""The cells of a CSV of observations, as programs and spreadsheets write them. Each raises ValueError with a cause."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta

from orbits.constants import GPS_PRNS
from simcore.recordings.rows import TICKS_PER_S, minute_ticks
from simcore.scenario.dates import parse_time
from simcore.scenario.spelling import UnexpectedError
from simcore.tables.headings import SYSTEMS, band_of, carrier_hz, parse_heading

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

WANTED, L1C, OTHER = "wanted", "L1C", "other"
"""These label a row's system or signal. WANTED is GPS or L1 C/A, and L1C is RINEX's C/A carrier or the newer signal."""
# The headings under which a number has one meaning, and the number of GPS or L1 C/A: u-blox's, Android's and RINEX's.
_GPS_CODES = {"gnssid": 0, "constellationtype": 1}
_L1_CODES = {"sigid": 0, "band": 1, "freq": 1, "frequency": 1}
_CA = re.compile(r"(?:gps|g)?(?:l1|l?1?ca|c?1c|c1?)")
_OTHER_SIGNAL = re.compile(r"(?:gps|g)?(?:[lcdspebg]?[1-9][a-z]{0,5}|[a-z])")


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
    """Read a number whose decimal mark is `point`, with any grouping of its digits. A missing one is NaN."""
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
    """Read a yes or a no as 1 or 0, and anything else as a number."""
    return _FLAGS[plain(cell)] if plain(cell) in _FLAGS else number(cell, point)


def gps_prn(cell: str) -> int:
    """Read a GPS PRN, or return 0 for a satellite of another system."""
    found = re.fullmatch(r"(gps|prn|sv|[grecjsi]|)[ _-]?(\d{1,3})(?:[.,]0*)?", plain(cell))
    if not found or not int(found[2]):
        raise ValueError("is not a PRN, such as 5 or G05")
    return int(found[2]) if found[1] in ("gps", "prn", "sv", "g", "") and int(found[2]) in GPS_PRNS else 0


def system_label(cell: str, heading: str) -> str:
    """Return WANTED for GPS and OTHER for another system. A number of unknown meaning is returned as it is."""
    text = plain(cell)
    if code := re.fullmatch(r"(\d{1,3})(?:[.,]0*)?", text, re.ASCII):
        return _label_code(int(code[1]), _GPS_CODES.get(heading))
    if text not in SYSTEMS and text not in ("g", "r", "e", "c", "j", "s", "i", "imes", "unknown"):
        raise ValueError("is not a system, such as GPS or G")
    return WANTED if text == "g" or SYSTEMS.get(text) == "GPS" else OTHER


def signal_label(cell: str, heading: str) -> str:
    """Return WANTED, L1C or OTHER for a signal's name or frequency. A number of unknown meaning stays a number."""
    text = plain(cell)
    if code := re.fullmatch(r"(\d{1,2})(?:[.,]0*)?", text, re.ASCII):
        return _label_code(int(code[1]), _L1_CODES.get(heading))
    if _NUMBERS["."].fullmatch(text) or _NUMBERS[","].fullmatch(text):
        frequency_hz = carrier_hz(number(text, "," if text.count(",") == 1 or text.count(".") > 1 else "."))
        if not 1e9 < frequency_hz < 3e9:
            raise ValueError("is not a signal or its carrier's frequency")
        return WANTED if band_of(frequency_hz) == "L1" else OTHER
    name, stated = re.sub(r"[\W_]", "", text), parse_heading(text)
    if name in ("l1c", "gpsl1c"):
        return L1C
    if _CA.fullmatch(name) or ("hz" in name and stated.bands == {"L1"}):
        return WANTED
    if text in MISSING or not (_OTHER_SIGNAL.fullmatch(name) or stated.bands or stated.systems):
        raise ValueError("is not a signal, such as L1CA, 1C or L2")
    return OTHER


def _label_code(code: int, wanted: int | None) -> str:
    return str(code) if wanted is None else WANTED if code == wanted else OTHER


def spreadsheet_days(cell: str) -> float | None:
    """Return the count of days by which a spreadsheet writes a date from 1982 to 2173, or None for any other cell."""
    text = plain(cell)
    return float(text.replace(",", ".")) if _SERIAL.fullmatch(text) else None


def moment_ticks(cell: str, scale: str | None) -> int:
    """Return the GPS time in ticks of a date and time in `scale`: "gps", "utc", or None if the cell must name one."""
    text = plain(cell)
    if days := spreadsheet_days(cell):
        # A spreadsheet's days are good to some microseconds, and epochs fall on whole milliseconds.
        elapsed = timedelta(milliseconds=round(days * 86_400_000))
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
