"""The bounds from the refined quick form, against an envelope that is worked out everywhere."""

import numpy as np
import pytest

from monitors import held, screen_geometry
from simcore.envelope.constants import BIN_S
from simcore.jobs import run_in_process
from simcore.station.scene import build_scene
from simcore.studies.integrity import stretch
from simcore.studies.integrity.hazard_bounds import join_bounds
from simcore.studies.integrity.refining import Refiner
from simcore.studies.integrity.truth import DOPPLER_DOUBT_HZ, Truth
from simcore.threats.listing import begin_exposure
from validation.refining import compare

MONITORS = ["screening", "screening_all_codes", "predicted", "predicted_all_codes"]
OPTIONS = {"trials": 0, "aimed_cases": 0, "survey_s": 0, "monitors": MONITORS}


@pytest.fixture
def station(paper):
    """The paper's event with all in view, a ghost and a step of power."""
    signals = {"power_offset_db": {13: 6}, "flex_power": [{"prns": [13], "from_s": 450}], "troposphere": True}
    constellation = {"source": "do229", "ghosts": [13]}
    return paper | {"constellation": constellation, "duration_s": 1500, "signals": signals, "tracking": {}}


@pytest.mark.parametrize("options", [{}, {"power_difference_db": 7}])
def test_the_refined_bounds_are_those_of_the_full_envelope(station, options):
    found = compare(station | {"studies": {"integrity": OPTIONS | options}})
    assert found.is_safe and found.same_table
    assert found.errors_m[1] < 1e-3 and found.hazard < 1.01


def test_the_screened_bins_are_those_of_the_monitor_on_the_simulated_paths(station, plan):
    setting = plan(station | {"monitors": {"screening": {"table": {-3: 8, 4: 60}}}}, pair=None, **OPTIONS).setting
    sky, exposure = setting.sky, begin_exposure(setting.sky, setting.scenario, (0, 1500), None)
    truth, scene = Truth(setting, exposure, None), build_scene(setting.scenario, sky, exposure.prns)
    paths = [scene.paths(name, np.floor(2 * exposure.time_s) / 2) for name in sky.receivers]
    doppler_hz, tracked, arriving = (
        np.array([getattr(each, name) for each in paths]) for name in ("doppler_hz", "cn0_dbhz", "arriving_dbhz")
    )
    np.testing.assert_allclose(truth.cn0_dbhz, np.fmin.reduce(arriving), atol=2e-3)
    table, seen = {-3: 8 - DOPPLER_DOUBT_HZ, 4: 60 - DOPPLER_DOUBT_HZ}, np.array(exposure.prns) != 13
    for name, cn0_dbhz, known in (("screening", tracked, seen), ("screening_all_codes", arriving, True)):
        flags = screen_geometry(doppler_hz, cn0_dbhz, table, known=known) & np.isfinite(tracked)
        assert flags.any() and (truth.screened[name] == held(flags, BIN_S, truth.screening_hold_s).all(axis=0)).all()


def test_a_satellite_counts_up_to_the_very_end_of_its_orbit(data, plan):
    scenario = {
        "constellation": {"source": str(data / "orbits" / "KMS300DNK_R_20221591000_01H_MN.rnx.gz")},
        "start": "2022-06-08T12:30:00Z",
        "duration_s": 5000,
        "site": {"lat_deg": 55.7, "lon_deg": 12.5},
    }
    setting = plan(scenario, pair=None, **OPTIONS).setting
    exposure = begin_exposure(setting.sky, setting.scenario, (0, 5000), None)
    scene = build_scene(setting.scenario, setting.sky, exposure.prns)
    tracked = np.isfinite(scene.paths(next(iter(scene.receivers)), exposure.time_s).cn0_dbhz)
    ends_high = tracked[:, :-1] & ~tracked[:, 1:] & (Truth(setting, exposure, None).elevation_deg[:, :-1] > 10)
    assert ends_high.any() and Truth(setting, exposure, None).in_use[tracked].all()


def test_a_stretch_that_remembers_its_pieces_has_the_largest_of_their_bounds(station, plan, monkeypatch):
    setting, pieces_s = plan(station, pair=None, stronger_db=0, **OPTIONS).setting, [(0.0, 900.0), (900.0, 1500.0)]
    apart = join_bounds([Refiner(setting, None).prepare(each, None).compute() for each in pieces_s])
    monkeypatch.setattr(stretch, "_cut_pieces", lambda _: pieces_s)
    found = stretch.study_stretch(setting, (0.0, 1500.0))
    for name in ("missed", "average", "total", "fault_free", "unexcluded_m", "screening_hz", "worst"):
        np.testing.assert_allclose(getattr(found.bounds, name)[0], getattr(apart, name), rtol=0.01, atol=1e-15)
    assert found.events.interference_bound_m.max() == pytest.approx(apart.unexcluded_m.max(), rel=0.1)


@pytest.mark.parametrize("pair", [None, [3, 13]])
def test_the_stronger_verdict_is_that_of_a_stronger_interferer(station, pair):
    def judge(offset_db, **options):
        others = {prn: 41.3 + offset_db - 12 * (prn != 13) for prn in range(1, 25) if prn != 3}
        constellation = {"source": "do229", "ghosts": list(others)}
        scenario = station | {"constellation": constellation, "signals": {"cn0_dbhz": others | {3: 41.3}}}
        return run_in_process(scenario | {"studies": {"integrity": OPTIONS | options | {"pair": pair}}})["integrity"]

    weak, strong = judge(1), judge(4, stronger_db=0)
    assert (weak.verdict == "met").all() and "stronger_verdict" not in strong
    assert (weak.stronger_verdict == strong.verdict).all()
    assert set(strong.verdict.values.ravel()) == {"met", "not shown"}
    np.testing.assert_allclose(weak.stronger_hazard_bound, np.maximum(strong.hazard_bound, weak.hazard_bound), rtol=0.3)
    assert weak.stronger_error_m.item() == pytest.approx(strong.unexcluded_error_m.max().item(), rel=1e-3)


def test_a_year_is_cut_into_few_stretches_that_hold_a_day_at_a_time(station, plan):
    day, year = (plan(station | {"duration_s": days * 86_400}, pair=None, **OPTIONS) for days in (1, 365))
    spans_s = np.array(stretch.cut_span(year.setting))
    assert len(spans_s) < 50 and (spans_s[1:, 0] == spans_s[:-1, 1]).all() and np.ptp(spans_s) == 365 * 86_400
    assert year.cost().memory_bytes == day.cost().memory_bytes
