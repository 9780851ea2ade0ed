import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore.scenario.signals import SignalSettings
from simcore.signals.antenna import read_pattern
from simcore.signals.power import build_power_model

TABLE = {5.0: -7.5, 45.0: 1.25, 90.0: 0.0}


def test_the_default_antenna_is_within_1_5_db_of_two_real_stations(reference):
    rows = np.genfromtxt(reference / "cn0_vs_elevation.csv", delimiter=",", names=True)
    elevation = np.radians(rows["elev_lo_deg"] + 2.5)
    range_m = np.sqrt(26_560e3**2 - (6371e3 * np.cos(elevation)) ** 2) - 6371e3 * np.sin(elevation)
    cn0_dbhz = build_power_model(SignalSettings()).cn0_dbhz(1, 0, np.degrees(elevation), range_m)
    np.testing.assert_allclose(cn0_dbhz, rows["s1c_median_dbhz"], atol=1.5)


def test_range_antenna_offsets_and_flex_power_add_up():
    flex = [{"prns": [5, 6], "from_s": 100, "to_s": 200}]
    power = build_power_model(SignalSettings(antenna=TABLE, cn0_dbhz={6: 40}, power_offset_db={5: -1}, flex_power=flex))
    cn0_dbhz = power.cn0_dbhz([[4], [5], [6]], [50, 150, 250], 25, 2 * 20_200e3)
    plain = 50.5 + (-7.5 + 1.25) / 2 - 6.0206
    np.testing.assert_allclose(cn0_dbhz, [[plain] * 3, [plain - 1, plain + 1.5, plain - 1], [40, 42.5, 40]], atol=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        b"elevation_deg,gain_db\n5,-7.5\n45,1.25\n90,0\n",
        b"Antenna one\nGain,Elevation\ndB,deg\n-7.5,5\n1.25,45\n0,90\n",
        b"# measured\n90 0\n5   -7.5\n45 1.25",
        b'\xef\xbb\xbfsep=;\r\n"Gain (dBic)";"Elevation";Note\r\n-7,5;5;low\r\n1,25;45;\r\n0;90;\r\n;;\r\n',
        "el\tgain\n5\N{DEGREE SIGN}\t\N{MINUS SIGN}7.5\n45\t1.25\n90\t0\n".encode("utf-16"),
        b'5,"-7,5"\n45,"1,25"\n90,0\n',
    ],
)
def test_an_antenna_table_reads_as_people_save_it(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert read_pattern(str(tmp_path / "a.csv")) == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5,-7\n45,high\n", "a.csv:2: expected an elevation"),
        ("5,-7,5\n45,1,25\n", "a.csv:1: expected an elevation"),
        ("5,36\n45,48\n", "a.csv:1: the gain 36 is outside"),
        ("5,1\n5,2\n", "a.csv:2: the elevation 5 is given twice"),
        ("zenith_angle,gain\n5,1\n45,2\n", "a.csv:1: the angle must be the elevation"),
        ("5,nan\n6,1\n", "a.csv:1: the gain nan"),
        ("", "two elevations or more"),
    ],
)
def test_a_bad_antenna_table_is_refused_at_its_line(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_pattern(str(tmp_path / "a.csv"))


@given(st.text('0123456789.,;-"\t \nelgain#', max_size=60))
def test_any_text_gives_a_sane_table_or_a_value_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(text)
    with contextlib.suppress(ValueError):
        table = read_pattern(str(path))
        assert list(table) == sorted(table)
        assert np.isfinite(list(table.items())).all()
