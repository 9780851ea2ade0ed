import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore.errors import InputError
from tests.recordings.receivers import START, WAVELENGTH, assert_same, moment, only, record, table

SHORT = record(seconds=2, rate_hz=2)
CLEAN = table(SHORT)
HEADING, *ROWS = (line.split(",") for line in CLEAN.splitlines())


def written(cell=lambda text: text, delimiter=",", heading=HEADING, rows=ROWS):
    return "".join(delimiter.join(row) + "\n" for row in [heading, *([cell(each) for each in row] for row in rows)])


def grouped(text, marks=",."):
    return f"{float(text):,.3f}".translate(str.maketrans(",.", marks)) if "." in text else text


def dated(name, form, lag_s=0):
    rows = [[form.format(moment(float(row[1]) - START.tow_s - lag_s)), *row[2:]] for row in ROWS]
    return written(heading=[name, *HEADING[2:]], rows=rows)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", "   "),
        CLEAN + CLEAN.splitlines()[0] + "\n",
        "sep=;\n" + written(lambda text: text.replace(".", ","), ";"),
        written(lambda text: grouped(text, ".,"), ";"),
        written(lambda text: grouped(text, "\u202f,"), ";"),
        written(lambda text: f'"{grouped(text)}"'),
        written(lambda text: f" {text} "),
        written(lambda text: f"{float(text):.12E}" if "." in text else text),
        ("Runway 27 at 25° S,,,\n,,,\n" + CLEAN.replace("\n", ",,\n,,,,,\n")).encode("cp1252"),
        written(heading=["GPS week", "TOW (s)", "PRN", "Pseudorange [m]", "Carrier phase (m)", "C/N0 (dB-Hz)"]),
        written(
            rows=[[*row[:2], f"G{int(row[2]):02}", *row[3:]] for row in ROWS] + [[*ROWS[0][:2], "E11", "1", "1", ""]]
        ),
        written(rows=sorted(ROWS, key=lambda row: row[2])),
        written(
            heading=[*HEADING[:4], "L1C", "remark"],
            rows=[[*row[:4], f"{float(row[4]) / WAVELENGTH}", "x"] for row in ROWS],
        ),
        dated("gps_time", "{:%Y-%m-%d %H:%M:%S.%f}"),
        dated("gps_time", "{:%d.%m.%Y %H:%M:%S.%f}"),
        dated("gps_time", '"{:%b %d, %Y %I:%M:%S.%f %p}"'),
        written(
            heading=["gps_time", *HEADING[2:]],
            rows=[[f"{45_326 + float(row[1]) / 86_400:.10f}", *row[2:]] for row in ROWS],
        ),
        written(rows=[["", "s", "", "m", "m", "dB-Hz"], *ROWS]),
        dated("utc", "{:%Y/%m/%d %H:%M:%S.%f}", 18),
        dated("time", "{:%Y-%m-%dT%H:%M:%S.%f}+01:00", 18 - 3600),
    ],
    ids=lambda content: "",
)
def test_a_spreadsheets_csv_gives_the_clean_result(read, content):
    found = read(content)
    assert_same(found, SHORT)
    assert not found.warnings


@pytest.mark.parametrize("missing", ["", "0", "#N/A", "NaN", "-"])
def test_missing_cells(read, missing):
    found = read(written(rows=[[*ROWS[0][:4], missing, "45"], *ROWS[1:]]))
    assert np.isnan(found.carrier_m).sum() == np.isnan(found.carrier_m[0, 0]) == 1


def test_times_without_a_week_and_tables_of_several_receivers(read):
    weekless = written(heading=HEADING[1:], rows=[row[1:] for row in ROWS])
    assert read(weekless).epoch is None
    assert_same(read(weekless, near=START + 5000), SHORT)
    rows = [
        [name, *row[:3], f"{float(row[3]) + error}", *row[4:]] for name, error in (("a", 9), ("b", 0)) for row in ROWS
    ]
    both = written(heading=["receiver", *HEADING], rows=rows)
    assert_same(read(both, receiver="b"), SHORT)
    with pytest.raises(InputError, match="holds the receivers a, b"):
        read(both, receiver="c")


def test_a_row_cut_in_a_number_is_left_out(read):
    found = read(CLEAN[:-14])
    assert "cut off" in found.warnings[0]
    assert np.isnan(found.carrier_m[-1, -1])
    assert_same(read(table(only(SHORT, slice(2)))[:-1]), only(SHORT, slice(2)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("just some words\n", "is not RINEX observations, nor a CSV"),
        (CLEAN.splitlines()[0], "site.obs:1: has a heading, but no rows"),
        (CLEAN.replace("pseudorange_m", "range"), "site.obs:1: the heading has no column pseudorange_m"),
        (CLEAN.replace("tow_s", "when"), "the heading has no time"),
        (CLEAN.replace("carrier_m", "phase"), "name it carrier_m or carrier_cycles"),
        (CLEAN.replace("cn0_dbhz", "C1C"), "two columns both give pseudorange_m"),
        (CLEAN.replace(ROWS[2][3], "2O0"), "site.obs:4: pseudorange_m '2O0' is not a number"),
        (CLEAN.replace(ROWS[2][3], "inf"), "site.obs:4: pseudorange_m is too large"),
        (CLEAN.replace(".", ","), "site.obs:2: has 10 cells under a heading of 6"),
        (CLEAN.replace("21000.500", ""), "tow_s is '', which is not a time"),
        (re.sub(r"2\d{7}\.\d+", lambda found: f"{float(found[0]):.2E}", CLEAN), "has lost its last digits"),
        (dated("time", "{:%Y-%m-%d %H:%M:%S.%f}"), "could be GPS time or UTC"),
        (dated("gps_time", "{:%d/%m/%Y %H:%M:%S}"), r"could be 2024-\d\d-\d\d or 2024-"),
        (dated("utc", "{:%Y-%m-%d} 25:20 pm"), "the hour must be from 1 to 12"),
        (dated("utc", "{:%Y-%m-%d %H:%M:%S} GPS"), "is marked as GPS time"),
        (re.sub(r"\n2300,[\d.]+", "\n2300,21000", table(record(seconds=9))), "times may have been rounded"),
    ],
    ids=lambda content: "",
)
def test_a_bad_table_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=300)
@given(
    st.sampled_from([table(only(SHORT, slice(2))), dated("utc", "{:%Y-%m-%dT%H:%M:%S.%f}Z")[:900]]),
    st.lists(st.tuples(st.integers(0, 800), st.integers(0, 9), st.text('019 .,;-\n"eG#٣', max_size=4)), max_size=4),
)
@pytest.mark.filterwarnings("error")
def test_a_damaged_table_is_read_or_refused(read, text, edits):
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    try:
        found = read(text)
    except InputError as error:
        assert "site.obs" in str(error)
    else:
        assert (np.diff(found.time_s) > 0).all()
        assert not np.isinf(found.pseudorange_m).any()
