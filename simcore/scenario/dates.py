"""Dates and times as people type them, as GPS time."""

from __future__ import annotations

import calendar
import re
from datetime import UTC, date, datetime, timedelta, timezone

from simcore.scenario.spelling import UnexpectedError, tidied

_EXPECTED = "a UTC time such as 2024-01-01T12:00:00Z, or {week: 2295, tow_s: 129618}"
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?P<day>.+?)(?:t|,? (?:at )?|_)(?P<hour>[0-9]{1,2})"
    r"(?::(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>.*)"
)
_COMPACT_CLOCK = re.compile(
    r"(?P<day>[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2})[t ](?P<hour>[0-9]{2})"
    r"(?:(?P<minute>[0-9]{2})(?P<second>[0-9]{2}(?:\.[0-9]+)?)?)?(?P<half>) ?(?P<zone>[^0-9:]\S*|)"
)


def gps_time(value: object) -> tuple[int, float]:
    """The GPS week and seconds of a date or time. It is UTC unless it has an offset or ends in GPS."""
    from orbits import GpsTime, OrbitError

    in_gps, seconds = False, 0.0
    if isinstance(value, datetime):
        moment = value
    elif isinstance(value, date):
        moment = datetime(value.year, value.month, value.day)
    elif isinstance(value, str) or (isinstance(value, int) and 19_800_000 < value < 21_000_000):
        moment, seconds, in_gps = _moment(tidied(str(value)).lower())
    else:
        raise UnexpectedError(_EXPECTED)
    if not 1980 <= moment.year <= 2094:
        raise ValueError(f"the year must be from 1980, when GPS time began, to 2094, not {moment.year}")
    try:
        # The seconds are added in the GPS scale, which is what makes 23:59:60 come out right.
        minute = GpsTime.from_calendar(moment) if in_gps else GpsTime.from_utc(moment)
        if seconds >= 60 and (in_gps or GpsTime.from_utc(moment + timedelta(minutes=1)) - minute <= seconds):
            raise ValueError("the seconds must be below 60, except in a leap second")
    except OrbitError as error:
        raise ValueError(str(error)) from None
    time = minute + seconds
    return time.week, time.tow_s


def _moment(text: str) -> tuple[datetime, float, bool]:
    """The minute, the seconds into it, and whether they are in the GPS scale."""
    if len(text) > 100:
        raise UnexpectedError(_EXPECTED)
    clock = _COMPACT_CLOCK.fullmatch(text) or _CLOCK.fullmatch(text)
    if clock:
        day, zone = clock["day"], clock["zone"]
        hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
        seconds = float((clock["second"] or "0").replace(",", "."))
        if clock["half"]:
            if not 1 <= hour <= 12:
                raise ValueError("with am or pm, the hour must be from 1 to 12")
            hour = hour % 12 + 12 * (clock["half"] == "p")
    else:
        day = re.sub(r" ?(utc|gmt|z|gpst?)$", "", text)
        zone, hour, minute, seconds = text[len(day) :].strip(), 0, 0, 0.0
    year, month, day_of_month = _day(day)
    in_gps = zone in ("gps", "gpst")
    offset = UTC if in_gps else _zone(zone)
    try:
        return datetime(year, month, day_of_month, hour, minute, tzinfo=offset), seconds, in_gps
    except ValueError as error:
        raise ValueError(f"is no date and time: {error}") from None


def _zone(zone: str) -> timezone:
    if zone.strip("()") in ("", "z", "ut", "utc", "gmt"):
        return UTC
    match = re.fullmatch(r"(?:utc|gmt)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", zone)
    if not match:
        raise ValueError(f"the time zone {zone.upper()!r} is unknown or ambiguous: give Z, GPS, or such as -05:00")
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def _day(text: str) -> tuple[int, int, int]:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", text)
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
        months = [n for n, name in enumerate(_MONTHS.split(), 1) if len(word) >= 3 and name.startswith(word)]
        if not months:
            raise ValueError(f"{word!r} is no English month: write the date as in 2024-01-31")
        return year, months[0], others[0]
    first, second = others
    if len(parts[0]) == 4:
        return year, first, second
    if len(parts[1]) == 4:
        raise UnexpectedError(_EXPECTED)
    if first != second and max(others) <= 12:
        raise ValueError(
            f"{text} could be {year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}: write one of those"
        )
    return year, min(others), max(others)
