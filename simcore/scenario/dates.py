"""The one parser of dates and clock times as people type them, in a scenario, a CSV or a command's flag."""

from __future__ import annotations

import calendar
import re
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from orbits import GpsTime
from simcore.scenario.spelling import UnexpectedError, tidied

_EXPECTED = "a UTC time such as 2024-01-01T12:00:00Z, or {week: 2295, tow_s: 129618}"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<day>.+?)(?:[t,_]|,? (?:at )?|(?<=[0-9])t )(?P<hour>[0-9]{1,2})"
    r"(?::(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{1,2}(?:[.,][0-9]+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>.*)"
)
_COMPACT_CLOCK = re.compile(
    r"(?P<day>[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2})[t ](?P<hour>[0-9]{2})"
    r"(?:(?P<minute>[0-9]{2})(?P<second>[0-9]{2}(?:\.[0-9]+)?)?)?(?P<half>) ?(?P<zone>[^0-9:]\S*|)"
)
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DATE_WITH_ZONE = re.compile(
    rf"(.+?) ?(utc|gmt|z|gpst?)|(?!{_WEEKDAY})((?:\w+[-/., ]+){{2}}[0-9]+) ?([-+][0-9]{{2}}(?::?[0-9]{{2}})?)"
)


def gps_time(value: object) -> tuple[int, float]:
    """Return the GPS week and seconds of a scenario's date or time: UTC, unless it has an offset or ends in GPS."""
    scale, seconds = None, 0.0
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
    elif isinstance(value, str) or (isinstance(value, int) and 19_800_000 < value < 21_000_000):
        moment, seconds, scale = parse_time(str(value))
    else:
        raise UnexpectedError(_EXPECTED)
    if not 1980 <= moment.year <= 2094:
        raise ValueError(f"the year must be from 1980, when GPS time began, to 2094, not {moment.year}")
    # The seconds are added in the GPS scale, which is what makes 23:59:60 come out right.
    minute = GpsTime.from_calendar(moment) if scale == "gps" else GpsTime.from_utc(moment)
    if seconds >= 60 and (scale == "gps" or GpsTime.from_utc(moment + timedelta(minutes=1)) - minute <= seconds):
        raise ValueError("the seconds must be below 60, except in a leap second")
    time = minute + seconds
    return time.week, time.tow_s


def parse_time(text: str, *, lenient: bool = False) -> tuple[datetime, float, str | None]:
    """Return the whole minute, the seconds into it, and the time scale that the text names: "gps", "utc" or None.

    `lenient` is for files that programs write. It also takes 04.02.2024 as 4 February, 13:20 pm and 0:20 am.
    """
    text = tidied(text).lower()
    if len(text) > 100:
        raise UnexpectedError(_EXPECTED)
    day, hour, minute, second, half, zone = text, "", "", "", "", ""
    if clock := _COMPACT_CLOCK.fullmatch(text) or _CLOCK.fullmatch(text):
        day, hour, minute, second, half, zone = clock.groups("")
    elif dated := _DATE_WITH_ZONE.fullmatch(text):
        day, zone = filter(None, dated.groups())
    scale = "gps" if zone in ("gps", "gpst") else "utc" if zone else None
    year, month, day_of_month = _parse_day(day, lenient=lenient)
    hours, offset = _hour_of_day(int(hour or 0), half, lenient=lenient), _parse_zone(zone) if scale == "utc" else UTC
    try:
        moment = datetime(year, month, day_of_month, hours, int(minute or 0), tzinfo=offset)
    except ValueError as error:
        raise ValueError(f"is no date and time: {error}") from None
    return moment, float(second.replace(",", ".") or 0), scale


def _hour_of_day(hour: int, half: str, *, lenient: bool) -> int:
    """Return the hour on the 24-hour clock. `half` is "a" for am, "p" for pm, or empty."""
    if half and not (1 <= hour <= 12 or (lenient and (hour == 0 or (half == "p" and hour < 24)))):
        raise ValueError("with am or pm, the hour must be from 1 to 12")
    return hour % 12 + (12 if half == "p" else 0) if half else hour


def _parse_zone(zone: str) -> timezone:
    """Read a name of UTC, or an offset from it such as -05:00."""
    if zone.strip("()") in ("", "z", "ut", "utc", "gmt"):
        return UTC
    match = re.fullmatch(r"(?:utc|gmt)? ?([-+])([01]?[0-9]|2[0-3](?![0-9]$))(?::?([0-5][0-9]))?", zone)
    if not match:
        raise ValueError(f"the time zone {zone.upper()!r} is unknown or ambiguous: give Z, GPS, or such as -05:00")
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


@lru_cache(maxsize=16)
def _parse_day(text: str, *, lenient: bool) -> tuple[int, int, int]:
    """Return the year, month and day. The cache serves a CSV, whose rows repeat their date."""
    text = re.sub(f"^{_WEEKDAY}", "", text)
    if re.fullmatch("[0-9]{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if match := re.fullmatch("([0-9]{4})[-/: ]([0-9]{3})", text):
        year, ordinal = int(match[1]), int(match[2])
        if not (year and 1 <= ordinal <= 365 + calendar.isleap(year)):
            raise ValueError(f"{year} has no day {ordinal}")
        day = date(year, 1, 1) + timedelta(days=ordinal - 1)
        return day.year, day.month, day.day
    plain = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text)
    parts = re.findall("[0-9]+|[a-z]+", plain)
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(digits) < 2 or re.search(r"[^0-9a-z ,./-]", plain):
        raise UnexpectedError(_EXPECTED)
    if sorted(len(part) > 2 for part in digits)[-2:] != [False, True] or max(map(len, digits)) != 4:
        raise ValueError("write the year in four digits and first, as in 2024-01-31")
    year = int(max(digits, key=len))
    others = [int(part) for part in digits if len(part) < 4]
    if len(others) == 1:
        word = next(part for part in parts if part.isalpha())
        if word[:3] not in _MONTHS:
            raise ValueError(f"{word!r} is no English month: write the date as in 2024-01-31")
        return year, _MONTHS.index(word[:3]) + 1, others[0]
    first, second = others
    if len(parts[0]) == 4:
        return year, first, second
    if len(parts[1]) == 4:
        raise UnexpectedError(_EXPECTED)
    if first == second or max(others) > 12:
        return year, min(others), max(others)
    if lenient and text.startswith(f"{parts[0]}."):
        return year, second, first
    readings = f"{year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
    raise ValueError(f"{text} could be {readings}: write one of those")
