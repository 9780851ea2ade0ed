import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbits import GpsTime
from simcore.errors import InputError
from simcore.jobs import build_job
from simcore.recordings import read_observations
from simcore.scenario import parse_scenario
from tests.recordings.receivers import START, WAVELENGTH, assert_same, moment, only, record, table

SHORT = record(seconds=2, rate_hz=2)
CLEAN = table(SHORT)
HEADING, *ROWS = (line.split(",") for line in CLEAN.splitlines())


def written(cell=lambda text: text, delimiter=",", heading=HEADING, rows=ROWS):
    return "".join(delimiter.join(row) + "\n" for row in [heading, *([cell(each) for each in row] for row in rows)])


def grouped(text, marks=",."):
    return f"{float(text):,.3f}".translate(str.maketrans(",.", marks)) if "." in text else text


def labelled(name, wanted, *others):
    """The clean table, with rows of other signals before each of its own, under the same PRN and time."""
    rows = [
        [*row[:3], f"{float(row[3]) + 4 * (label != wanted):.3f}", *row[4:], label]
        for row in ROWS
        for label in (*others, wanted)
    ]
    return written(heading=[*HEADING, name], rows=rows)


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
        written(heading=["rcvWeek", "rcvTow", "svId", "prMes", "ADR (m)", "cno"]),
        written(heading=["", *HEADING], rows=[[str(at), *row] for at, row in enumerate(ROWS)]),
        written(
            heading=["WNc [w]", "TOW [ms]", "SVID", "PR_L2 [m]", "GPS L1 C/A pseudorange [km]", "Phase", "Cn0DbHz"],
            rows=[["", "", "", "", "", "m", ""]]
            + [[w, f"{float(t) * 1e3}", p, "2.2e7", f"{float(c) / 1e3:.6f}", *rest] for w, t, p, c, *rest in ROWS],
        ),
        labelled("gnssId", "0", "2", "6"),
        labelled("ConstellationType", "1", "6"),
        labelled("gnss_id", "gps", "galileo"),
        labelled("System", "G", "E", "R"),
        labelled("signal", "L1", "L2", "L5"),
        labelled("Signal type", "GPS_L1_CA", "GPS_L1C", "L1P", "L2C"),
        labelled("code", "L1C", "L2W"),
        labelled("obs code", "1C", "1W", "5Q"),
        labelled("sigId", "0", "3"),
        labelled("band", "1", "2"),
        labelled("CarrierFrequencyHz", "1.57542003E9", "1176450000"),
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


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (3, "2O0", "pseudorange_m '2O0' is not a number"),
        (3, "inf", "pseudorange_m is too large"),
        (3, '"2', "pseudorange_m '2,"),
        (3, "2,5", "has 7 cells"),
        (2, "five", "prn 'five' is not a PRN"),
        (1, "-3", "tow_s is '-3', which is not a time"),
        (0, "#N/A", "gps_week is '#N/A'"),
    ],
)
def test_a_bad_row_costs_only_itself(read, column, cell, message):
    found = read(written(rows=[*ROWS[:2], [*ROWS[2][:column], cell, *ROWS[2][column + 1 :]], *ROWS[3:]]))
    assert len(found.warnings) == 1
    assert f"site.obs:4: {message}" in found.warnings[0]
    sound = np.isfinite(found.pseudorange_m)
    assert (~sound).sum() == 1
    np.testing.assert_allclose(found.pseudorange_m[sound], SHORT.pseudorange_m[sound], atol=1e-3, rtol=0)


def test_a_row_cut_in_the_middle_of_the_file_is_left_out(read):
    found = read(written(rows=[*ROWS[:2], [*ROWS[2][:3], ROWS[2][3][:7]], *ROWS[3:]]))
    assert "site.obs:4: is cut short" in found.warnings[0]
    assert np.isnan(found.pseudorange_m).sum() == 1


def test_two_candidates_are_listed_and_the_scenario_names_one(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(written(heading=[*HEADING, "C1C"], rows=[[*row, "21000000"] for row in ROWS]))

    def plan(**columns):
        return build_job(parse_scenario({"studies": {"screen": {"files": {"a": path}, "columns": columns}}}))

    with pytest.raises(InputError, match="both give pseudorange_m: 4 'pseudorange_m', 7 'C1C'"):
        plan()
    with pytest.raises(InputError, match=r"'P1', in the study's `columns`, is no column's heading"):
        plan(pseudorange_m="P1")
    chosen = plan(pseudorange_m="c1c", carrier_m=None).studies["screen"].inputs[0].observations.unpack().l1
    assert (chosen.pseudorange_m == 2.1e7).all()
    assert chosen.carrier_m is None
    assert "'C1C' as pseudorange_m" in chosen.notes[0]
    assert_same(plan(pseudorange_m=4).studies["screen"].inputs[0].observations.unpack().l1, SHORT)


def test_numbers_of_unknown_meaning_are_warned_of(read):
    assert "is taken to mean GPS" in read(labelled("system", "1")).warnings[0]
    assert "PRN 40 is taken for GPS" in read(CLEAN + "2300,21000,40,22000000.000,1,45\n").warnings[0]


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
        (CLEAN.replace(",45", ",4S"), "site.obs:2: cn0_dbhz '4S.*' is not a number.* rows cannot be read"),
        (CLEAN.replace("pseudorange_m", "L2 pseudorange"), "'L2 pseudorange' is for L2. The columns are 1 'gps_week'"),
        (labelled("system", "1", "3"), "'system' holds 1, 3, and programs differ"),
        (CLEAN.replace(".", ","), "site.obs:2: has 10 cells under a heading of 6"),
        (re.sub(r"2100.\.500", "", CLEAN), "tow_s is '', which is not a time"),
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
    st.sampled_from(
        [
            table(only(SHORT, slice(2))),
            labelled("signal", "L1", "L2")[:900],
            dated("utc", "{:%Y-%m-%dT%H:%M:%S.%f}Z")[:900],
        ]
    ),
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


def test_a_block_of_zero_bytes_costs_only_the_rows_that_it_touches(tmp_path):
    text = "gps_week,tow_s,prn,pseudorange_m\n" + "".join(f"2320,{at},5,{21_000_000 + at}.5\n" for at in range(40))
    first, last = text.index("21000010") + 7, text.index("21000013") + 7
    (tmp_path / "cut.csv").write_text(text[:first] + "\0" * (last - first) + text[last:])
    found = read_observations(tmp_path / "cut.csv")
    assert found.time_s.tolist() == [*range(10), *range(14, 40)]
    assert (found.pseudorange_m[0] == 21_000_000.5 + found.time_s).all()
    assert "cut.csv:12: holds a block of zero bytes" in found.warnings[0]


def test_a_heading_may_be_repeated_in_another_hand_and_a_different_one_is_refused(read):
    first = written(rows=ROWS[:4])
    assert_same(found := read(first + written(heading=[f'"{each.upper()}"' for each in HEADING], rows=ROWS[4:])), SHORT)
    assert not found.warnings
    assert not read(first + "# week, tow, prn, pseudorange were checked\n" + written(rows=ROWS[4:])).warnings
    swapped, other_band = [*HEADING[:3], HEADING[4], HEADING[3], HEADING[5]], [*HEADING[:3], "PR L2", *HEADING[4:]]
    for heading in (swapped, other_band):
        with pytest.raises(InputError, match=r"site\.obs:6: is a heading unlike that of line 1"):
            read(first + written(heading=heading, rows=ROWS[4:]))


@pytest.mark.parametrize(
    ("key", "wanted", "other"), [("system", "GPS", "Galileo"), ("system", "G", "E"), ("signal", "L1", "L2")]
)
def test_systems_or_signals_under_an_unknown_heading_are_not_taken_for_gps(read, key, wanted, other):
    with pytest.raises(InputError, match=f"column 7 'Kind' holds {other.upper()}.* as {{{key}: 7}}"):
        read(labelled("Kind", wanted, other))
    assert_same(read(labelled("Kind", wanted, other), columns={key: 7}), SHORT)
    for harmless in (wanted, "C"):
        assert_same(read(labelled("Kind", harmless)), SHORT)


def test_a_column_that_is_named_against_its_heading_is_warned_of(read):
    found = read(CLEAN.replace("pseudorange_m", "PR (ft)"), columns={"pseudorange_m": 4})
    assert "'PR (ft)' is in ft, and is read as pseudorange_m" in found.warnings[0]


def timed(heading, times, prns=(5,)):
    """A table with each satellite's rows together, whose pseudoranges count the epochs."""
    rows = [f"{time},{prn},{21_000_000 + at}.5\n" for prn in prns for at, time in enumerate(times)]
    return f"{heading},prn,pseudorange_m\n" + "".join(rows)


def test_five_days_with_no_week_stay_in_order_across_the_end_of_the_week(read):
    elapsed_s = 3600 * np.arange(121)
    tow_s = (400_000 + elapsed_s) % 604_800
    first = GpsTime(2300, 400_000)
    for near in (None, first, first + 5 * 86_400):
        found = read(timed("tow_s", tow_s), near=near)
        assert found.epoch == (near and first)
        assert (found.time_s - found.time_s[0]).tolist() == elapsed_s.tolist()
        assert (np.diff(found.pseudorange_m) == 1).all()
    with pytest.raises(InputError, match="several days out of order: add a column gps_week"):
        read(timed("tow_s", tow_s, prns=(5, 7)))


@pytest.mark.parametrize(("heading", "step_s"), [("gps_time", 1), ("utc", 0.02)])
def test_seconds_do_not_pass_for_a_spreadsheets_count_of_days(read, heading, step_s):
    with pytest.raises(InputError, match=rf"site.obs:2: '{heading}' holds numbers such as 45467, .* tow_s or time_s"):
        read(timed(heading, 45_467 + step_s * np.arange(4)))
    assert read(timed(heading, 45_467 + 30 / 86_400 * np.arange(4))).interval_s == 30


@pytest.mark.parametrize("heading", ["time_ms", "TimeMs", "timems", "TIMEMS"])
def test_milliseconds_are_read_as_such_however_their_heading_is_joined(read, heading):
    assert read(timed(heading, [0, 500, 1000])).time_s.tolist() == [0, 0.5, 1]
