import contextlib
import math
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore.scenario import spelling
from simcore.scenario.dates import gps_time

# GPS week 2295 began on Sunday 2023-12-31, and GPS time led UTC by 18 s.
NOON = (2295, 2 * 86_400 + 12 * 3600 + 18.0)
ATHENS_DEG = 39 + 12 / 60 + 42.6 / 3600


@pytest.mark.parametrize(
    "typed",
    [100_000, 1e5, "1e5", "1E+5", "100_000", "100 000", "100\u202f000", "100'000", "100,000.0", np.int64(10**5)],
)
def test_spellings_of_a_whole_number(typed):
    assert spelling.whole(typed) == 100_000
    assert type(spelling.whole(typed)) is int


def test_a_large_seed_keeps_every_digit():
    assert spelling.whole("9007199254740993") == 2**53 + 1


@pytest.mark.parametrize(("typed", "value"), [("\u22121.5", -1.5), (".5", 0.5), ("5.", 5), ("010", 10), ("1e-7", 1e-7)])
def test_spellings_of_a_number(typed, value):
    assert spelling.number(typed) == value


@pytest.mark.parametrize(
    ("read", "typed", "cause"),
    [
        (spelling.number, True, "a number"),
        (spelling.number, np.True_, "a number"),
        (spelling.number, "1,500", "could be 1500 or 1.500"),
        (spelling.number, "0,5", "write 0.5"),
        (spelling.number, "10 min", "bare number"),
        (spelling.number, "10^-7", "as 1e-7"),
        (spelling.number, "2x10^-7", "as 2e-7"),
        (spelling.number, "12:30", "a number"),
        (spelling.number, ".nan", "finite"),
        (spelling.number, math.inf, "finite"),
        (spelling.number, "1e999", "finite"),
        pytest.param(spelling.number, 10**400, "finite", id="huge"),
        (spelling.whole, 2.5, "whole number, not 2.5"),
        (spelling.whole, "1e30", "too large"),
        (spelling.switch, 1, "true or false"),
        (spelling.prn, "E11", "no L1 C/A code"),
        (spelling.prn, "G120", "G01 to G63"),
        (spelling.prn, 0, "1 to 210"),
        (spelling.prn, True, "a PRN"),
        (spelling.latitude, "-25.1 S", "both a sign and S"),
        (spelling.latitude, "25.1 E", "swapped"),
        (spelling.latitude, "25 61 00 S", "below 60"),
        (spelling.latitude, "25.5 30", "only the last"),
        (spelling.latitude, "25,1 S", "write 25.1 S"),
        (spelling.latitude, "25d06m06S", "seconds or south"),
        (spelling.latitude, "25 06 06s", "seconds or south"),
        (gps_time, "01/02/2024", "could be 2024-02-01 or 2024-01-02"),
        (gps_time, "24-01-02", "four digits"),
        (gps_time, "2024-02-30", "no date"),
        (gps_time, "2023-366", "no day 366"),
        (gps_time, "2024-01-02 12:00 CST", "CST"),
        (gps_time, "2024-01-02 13:00 pm", "1 to 12"),
        (gps_time, "2024-01-02 23:59:60", "leap second"),
        (gps_time, "1980-01-01", "before GPS time"),
        (gps_time, "0001-01-01T00:00+10:00", "from 1980"),
        (gps_time, 1704196800, "a UTC time"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(read, typed, cause):
    with pytest.raises(ValueError, match=cause):
        read(typed)


@pytest.mark.parametrize(
    ("typed", "prn"),
    [(3, 3), ("03", 3), ("G03", 3), ("g3", 3), ("PRN 3", 3), ("S31", 131), ("S131", 131), ("J02", 194), (3.0, 3)],
)
def test_prns_are_numbered_as_in_rinex(typed, prn):
    assert spelling.prn(typed) == prn


@pytest.mark.parametrize(
    "typed",
    [
        "39°12'42.6\"S",
        "39\u00ba 12\u2032 42.6\u2033 S",
        "39 12 42.6 S",
        "S 39 12 42.6",
        "-39:12:42.6",
        "\u221239 12 42.6",
        "39-12-42.6S",
        "39d12m42.6s S",
        "39d12m42.6sS",
        "-39d12m42.6s",
        "39°12.71' south",
        f"{ATHENS_DEG} S",
        f"{ATHENS_DEG}°S",
        f"{ATHENS_DEG}s",
    ],
)
def test_spellings_of_a_latitude(typed):
    assert spelling.latitude(typed) == pytest.approx(-ATHENS_DEG, abs=1e-12)


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 5999), st.sampled_from(["-{}", "{} W", "W{}"]))
def test_the_sign_covers_minutes_and_seconds(degrees, minutes, hundredths, form):
    typed = form.format(f"{degrees}°{minutes:02}'{hundredths / 100}\"")
    assert spelling.longitude(typed) * 360_000 == pytest.approx(-(degrees * 360_000 + minutes * 6000 + hundredths))


@pytest.mark.parametrize(
    "typed",
    [
        "2024-01-02T12:00:00Z",
        "2024-01-02T12:00:00.000+00:00",
        "2024-01-02 12:00",
        "2024-01-02 12:00:00 UTC",
        "2024-1-2 7:00 -05:00",
        "2024-01-02T17:30+0530",
        "2024-01-02T12Z",
        "20240102T120000Z",
        "2024/01/02 12:00",
        "2024-002 12:00",
        "2 Jan 2024 12:00",
        "02-JAN-2024 12:00",
        "Tuesday, January 2nd, 2024 at 12 pm",
        "Tue, 02 Jan 2024 12:00:00 GMT",
        "2024-01-02 12:00:18 GPS",
        datetime(2024, 1, 2, 12),
    ],
)
def test_spellings_of_a_time(typed):
    assert gps_time(typed) == NOON


@pytest.mark.parametrize("typed", ["2024-01-13", "13.01.2024", "1/13/2024", 20240113, date(2024, 1, 13), "2024-01-13Z"])
def test_a_date_alone_is_its_midnight(typed):
    assert gps_time(typed) == (2296, 6 * 86_400 + 18)


def test_the_leap_second_of_2016_is_a_second_of_its_own():
    times = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    assert [gps_time(time) for time in times] == [(1930, 16), (1930, 17), (1930, 18)]


@given(st.integers(0, 8 * 365 * 86_400), st.sampled_from(["%Y-%m-%dT%H:%M:%SZ", "%d %B %Y %I:%M:%S %p", "%Y-%j %X"]))
def test_times_since_2017_are_18_s_ahead_of_utc(seconds, form):
    moment = datetime(2017, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    assert gps_time(moment.strftime(form)) == divmod(1930 * 604_800 + seconds + 18, 604_800)


@given(st.lists(st.sampled_from([*"0123456789 .,:-+/_°'\"eEdmsSNWTZG\u0663\u00b2", "2024", "jan", "pm", "00"])))
def test_any_text_is_read_or_refused(pieces):
    for read in (spelling.number, spelling.whole, spelling.prn, spelling.latitude, gps_time):
        with contextlib.suppress(ValueError):
            assert np.isfinite(read("".join(pieces))).all()
