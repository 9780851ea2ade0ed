"""GPS time, and its relation to UTC and to Skyfield's time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import DAY_S, WEEK_S, FloatArray
from orbits.errors import OrbitError

_ORIGIN = datetime(1980, 1, 6, tzinfo=UTC)
_ORIGIN_JD = 2444244.5
TAI_LESS_GPS_S = 19.0
GPS_LESS_BDT_S = 14
_LAST_WEEK = 100_000
_LONGEST_SPAN_DAYS = 4000


@cache
def _timescale() -> Any:
    """Return Skyfield's built-in time scale, which needs no download."""
    from skyfield.api import load

    return load.timescale()


@cache
def _leaps() -> list[tuple[float, float]]:
    """Return when each leap second ended, in UTC calendar seconds since the GPS origin, and GPS less UTC from then."""
    leaps = zip(_timescale().leap_dates.tolist(), _timescale().leap_offsets.tolist(), strict=True)
    return [((date - _ORIGIN_JD) * DAY_S, offset - TAI_LESS_GPS_S) for date, offset in leaps if date > _ORIGIN_JD]


@dataclass(frozen=True, order=True)
class GpsTime:
    """A time in the GPS scale. Add or subtract seconds for another time, or subtract two for the seconds between.

    Attributes:
        week: The full week number since 1980-01-06, with no rollover.
        tow_s: The seconds into the week. Any outside it are carried into the week number.

    >>> GpsTime(2243, 604_799) + 2
    GpsTime(week=2244, tow_s=1.0)
    """

    week: int
    tow_s: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.tow_s) and math.isfinite(self.week) and self.week == int(self.week)):
            raise OrbitError(f"week {self.week}, {self.tow_s} s is not a GPS time: give a whole week and seconds")
        weeks, tow_s = divmod(float(self.tow_s), WEEK_S)
        if tow_s == WEEK_S:  # a tiny negative number rounds up
            weeks, tow_s = weeks + 1, 0.0
        if abs(self.week + weeks) > _LAST_WEEK:
            raise OrbitError(f"week {self.week}, {self.tow_s:g} s is beyond GPS week {_LAST_WEEK}")
        object.__setattr__(self, "week", int(self.week + weeks))
        object.__setattr__(self, "tow_s", tow_s)

    @classmethod
    def from_calendar(cls, moment: datetime) -> GpsTime:
        """Return the time of a date that is already in the GPS scale, as RINEX and SP3 files write it.

        Args:
            moment: The date and time. Its zone is ignored.
        """
        elapsed = moment.replace(tzinfo=UTC) - _ORIGIN
        week, day = divmod(elapsed.days, 7)
        return cls(week, day * DAY_S + elapsed.seconds + elapsed.microseconds / 1e6)

    @classmethod
    def from_utc(cls, moment: datetime) -> GpsTime:
        """Return the GPS time of a civil time, with the leap seconds that Skyfield knows.

        Args:
            moment: The date and time. With no zone it is taken as UTC.

        >>> from datetime import datetime
        >>> GpsTime.from_utc(datetime(2023, 1, 1))
        GpsTime(week=2243, tow_s=18.0)
        """
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        elapsed_s = (moment - _ORIGIN).total_seconds()
        if elapsed_s < 0:
            raise OrbitError(f"{moment:%Y-%m-%d} is before GPS time began, on 1980-01-06")
        return cls.from_calendar(moment) + next((lead for at, lead in reversed(_leaps()) if elapsed_s >= at), 0.0)

    def utc(self, offset_s: float = 0.0) -> datetime:
        """Return a datetime in UTC. A leap second, which datetime cannot hold, reads as the next second.

        Args:
            offset_s: Seconds after this time.

        >>> print(GpsTime(2243, 0).utc(18))
        2023-01-01 00:00:00+00:00
        """
        elapsed_s = self.week * WEEK_S + (self.tow_s + float(offset_s))
        lead_s = next((lead for at, lead in reversed(_leaps()) if elapsed_s >= at + lead), 0.0)
        return calendar(self + (float(offset_s) - lead_s))

    def skyfield(self, time_s: ArrayLike = 0.0) -> Any:
        """Return Skyfield's `Time`, in the shape of `time_s`.

        Args:
            time_s: Seconds after this time: one number, or an array.
        """
        seconds = self.tow_s + TAI_LESS_GPS_S + np.asarray(time_s, dtype=float)
        return _timescale().tai(1980, 1, 6 + 7 * self.week, 0, 0, seconds)

    def __add__(self, seconds: float) -> GpsTime:
        return GpsTime(self.week, self.tow_s + float(seconds))

    @overload
    def __sub__(self, other: GpsTime) -> float: ...
    @overload
    def __sub__(self, other: float) -> GpsTime: ...
    def __sub__(self, other: GpsTime | float) -> GpsTime | float:
        if isinstance(other, GpsTime):
            return (self.week - other.week) * WEEK_S + (self.tow_s - other.tow_s)
        return self + -other


def calendar(time: GpsTime) -> datetime:
    """Return the date and time in the GPS scale: the inverse of `GpsTime.from_calendar`."""
    return _ORIGIN + timedelta(weeks=time.week, seconds=time.tow_s)


def seconds_after(start: GpsTime, time: Any) -> FloatArray:
    """Return the seconds from `start` to a Skyfield time. Adding its Julian date's halves first would lose 20 us."""
    whole_s = (time.whole - _ORIGIN_JD - 7 * start.week) * DAY_S - start.tow_s
    return whole_s + time.tai_fraction * DAY_S - TAI_LESS_GPS_S


def date_text(start: GpsTime, time_s: float) -> str:
    """Return the UTC date and time at `time_s` after `start`, for a message."""
    return f"{start.utc(round(start.tow_s + time_s) - start.tow_s):%Y-%m-%d %H:%M:%S} UTC"


def validate_span(span_s: tuple[float, float]) -> tuple[float, float]:
    """Return a span as two floats, or say why it is not one."""
    try:
        first_s, last_s = (float(end) for end in span_s)
    except (TypeError, ValueError):
        raise OrbitError(f"a span is two times in seconds, (first, last), and not {span_s!r}") from None
    span = f"the span from {first_s:g} to {last_s:g} s"
    if not first_s <= last_s:
        raise OrbitError(f"{span} does not run forwards")
    if not max(abs(first_s), abs(last_s)) <= _LONGEST_SPAN_DAYS * DAY_S:
        raise OrbitError(f"{span} goes over {_LONGEST_SPAN_DAYS} days from the start")
    return first_s, last_s
