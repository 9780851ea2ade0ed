import subprocess
import sys

import numpy as np
import pytest

import simcore
from simcore.signals import peak_raw_error_m, simulate_pair

SITE = {"lat_deg": -25.0999, "lon_deg": 2.0}
SPAN = {"start": {"week": 703, "tow_s": 20990.895}, "duration_s": 600}
POWERS = {3: 41.3, 13: 51.3}


@pytest.mark.parametrize(
    ("pair", "event", "signals", "tracking", "monitors"),
    [
        ((3, 13), {}, {}, {}, {}),
        (
            (3, 13),
            {"code_offset_chips": "worst", "carrier_phase_deg": 40, "frame_offset_s": 7.3},
            {"cn0_dbhz": POWERS, "bandwidth_hz": 8e6},
            {"spacing_chips": 0.2, "loop_bandwidth_hz": 0.2},
            {"rate_hz": 5, "smoothing_s": 100},
        ),
        (
            (13, 3),
            {"code_offset_chips": 100.4},
            {"nav_data": "random", "noise": False},
            {"loop_bandwidth_hz": None},
            {},
        ),
    ],
)
def test_simulate_pair_equals_the_event_study(pair, event, signals, tracking, monitors):
    site = {**SITE, "height_m": 120}
    ours = simulate_pair(*pair, **SPAN, **site, **event, **signals, **tracking, **monitors, seed=4)
    groups = {"site": site, "signals": signals, "tracking": tracking, "monitors": monitors}
    study = simcore.compute(
        constellation={"source": "do229"}, **SPAN, **groups, seed=4, studies={"event": {"pair": pair, **event}}
    )["event"].to_dataset()
    victim, interferer = (study.sel(prn=prn, receiver="site") for prn in pair)
    for name in ("time_s", "code_error_m", "smoothed_error_m", "carrier_error_m", "crossover_s"):
        np.testing.assert_allclose(ours[name], victim[name], atol=1e-6, equal_nan=False, err_msg=name)
    np.testing.assert_allclose(ours.doppler_difference_hz, interferer.doppler_hz - victim.doppler_hz, atol=1e-9)
    assert all({"units", "long_name"} <= set(each.attrs) for each in ours.variables.values())


def test_the_papers_event_has_the_independently_computed_errors():
    quiet = {"cn0_dbhz": POWERS, "nav_data": "constant", "noise": False, "loop_bandwidth_hz": None}
    event = simulate_pair(3, 13, **SPAN, **SITE, **quiet, code_offset_chips="worst", carrier_phase_deg=140)
    assert event.crossover_s == pytest.approx(452.56, abs=0.2)
    assert abs(event.code_error_m).max() == pytest.approx(5.79, rel=0.03)
    assert abs(event.smoothed_error_m).max() == pytest.approx(1.83, rel=0.03)
    np.testing.assert_allclose(peak_raw_error_m(0.1, [10, -10]), [5.91, 0.591], rtol=2e-3)


def test_the_offset_and_phase_that_are_asked_for_are_the_second_prns_less_the_firsts(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips=100.4, carrier_phase_deg=70)
    paths = scene.paths("north200", 452.56)
    assert np.diff(paths.code_delay_s[:, 0])[0] * 1.023e6 % 1023 == pytest.approx(100.4, abs=1e-3)
    assert np.diff(paths.carrier_cycles[:, 0])[0] % 1 * 360 == pytest.approx(70, abs=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"interferer": 3}, "must be two of PRN"),
        ({"interferer": 31}, "must be two of PRN"),
        ({"cn0_dbhz": {4: 40}}, "`cn0_dbhz` may name no other"),
        ({"cn0_dbhz": {3: -160}}, "cn0_dbhz"),
        ({"duration_s": 60}, "do not cross"),
        ({"duration_s": -1}, "span"),
        ({"code_offset_chips": "best"}, "`code_offset_chips` must be a finite number or 'natural' or 'worst'"),
        ({"carrier_phase_deg": "worst"}, "`carrier_phase_deg` must be"),
        ({"frame_offset_s": np.nan}, "`frame_offset_s` must be"),
        ({"rate_hz": 3}, "must divide 50 Hz"),
        ({"smoothing_s": 0.1}, "smoothing_s"),
        ({"lat_deg": 100}, "lat_deg"),
        ({"spacing_chips": 0}, "spacing_chips"),
        ({"nav_data": "none"}, "nav_data"),
        ({"source": "absent.nav"}, "absent.nav"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate_pair(**{"victim": 3, "interferer": 13, **SPAN, **SITE, **change})


def test_importing_the_library_loads_neither_numba_nor_xarray():
    code = "import sys; from simcore.signals import *; assert not {'numba', 'xarray'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
