import random
from datetime import datetime, timedelta

import pytest

from simcore.recordings.cells import moment_ticks
from simcore.recordings.rows import TICKS_PER_S
from simcore.scenario.dates import gps_time

DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%B-%Y", "%b %d, %Y", "%a, %d %b %Y", "%Y-%j", "%Y%m%d"]
CLOCKS = ["%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S.%f %p", "%I:%M:%S.%f%p"]
AHEAD_OF_GPS_S = {"Z": -18, " UTC": -18, "+05:30": 19_800 - 18, " -0800": -28_800 - 18, "+230": 9000 - 18, " GPS": 0}


def test_a_csv_and_a_scenario_read_every_spelling_as_the_instant_that_was_written():
    rng = random.Random(0)
    for _ in range(2000):
        # From 2018 to 2025, when GPS time led UTC by 18 s.
        gps_ms = rng.randrange(1990 * 604_800_000, 2390 * 604_800_000)
        zone = rng.choice(list(AHEAD_OF_GPS_S))
        local = datetime(1980, 1, 6) + timedelta(milliseconds=gps_ms, seconds=AHEAD_OF_GPS_S[zone])
        text = local.strftime(rng.choice(DAYS) + rng.choice(["T", " ", ", ", ",", "  "]) + rng.choice(CLOCKS)) + zone
        assert moment_ticks(text, None) == gps_ms * TICKS_PER_S // 1000, text
        assert gps_time(text) == pytest.approx(divmod(gps_ms / 1000, 604_800), abs=1e-6, rel=0), text


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("04.02.2024 8:20:5", "2024-02-04 08:20:05"),
        ("2024-06-24 13:20 pm", "2024-06-24 13:20"),
        ("2024-06-24 0:20 am", "2024-06-24 00:20"),
        ("24 Juni 2024 08:19:60", "2024-06-24 08:20"),
        ("2024-06-24-05:00", "2024-06-24 05:00"),
        ("45467.25", "2024-06-24 06:00"),
    ],
)
def test_times_as_spreadsheets_and_loggers_write_them(written, meant):
    assert moment_ticks(written, "utc") == moment_ticks(meant, "utc")


@pytest.mark.parametrize("clock", ["25:20 pm", "24:00 pm", "13:20 am", "25:20", "12:60", "12:00:61"])
def test_an_impossible_clock_is_refused_in_a_csv_and_in_a_scenario(clock):
    for read in (lambda text: moment_ticks(text, "utc"), gps_time):
        with pytest.raises(ValueError, match=r"hour|minute|seconds|not a date and time"):
            read(f"2024-06-24 {clock}")


def test_a_time_with_no_zone_is_utc_in_a_scenario_and_takes_its_columns_scale_in_a_csv():
    text = "2024-06-23 00:00:00"
    assert gps_time(text) == (2320, 18)
    assert [moment_ticks(text, scale) / TICKS_PER_S - 2320 * 604_800 for scale in ("gps", "utc")] == [0, 18]
