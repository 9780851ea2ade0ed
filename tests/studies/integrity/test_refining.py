"""The bounds from the refined quick form, against an envelope that is worked out everywhere."""

import numpy as np
import pytest

from monitors import held, screen_geometry
from simcore.envelope.constants import BIN_S
from simcore.jobs import run_in_process
from simcore.station.scene import build_scene
from simcore.studies.integrity import stretch
from simcore.studies.integrity.campaign import plan_campaign
from simcore.studies.integrity.hazard_bounds import HazardBounds, WorstBin, join_bounds
from simcore.studies.integrity.refining import Refiner
from simcore.studies.integrity.study import Block
from simcore.studies.integrity.truth import DOPPLER_DOUBT_HZ, Truth
from simcore.threats.exposure import UNSEEN
from simcore.threats.listing import begin_exposure
from simcore.threats.quick_exposure import QuickExposure
from validation.refining import compare, expose_in_full

MONITORS = ["screening", "screening_all_codes", "predicted", "predicted_all_codes"]
OPTIONS = {"trials": 0, "aimed_cases": 0, "survey_s": 0, "monitors": MONITORS}


@pytest.fixture
def station(paper):
    """The paper's event with all in view, a ghost and a step of power."""
    signals = {"power_offset_db": {13: 6}, "flex_power": [{"prns": [13], "from_s": 450}], "troposphere": True}
    constellation = {"source": "do229", "ghosts": [13]}
    return paper | {"constellation": constellation, "duration_s": 1500, "signals": signals, "tracking": {}}


@pytest.fixture
def one_victim(paper):
    """The paper's event with only PRN 3 tracked, and all but PRN 13 too weak to harm it."""
    ghosts = [prn for prn in range(1, 25) if prn != 3]
    signals = {"cn0_dbhz": dict.fromkeys(ghosts, 30) | paper["signals"]["cn0_dbhz"]}
    return paper | {"constellation": {"source": "do229", "ghosts": ghosts}, "signals": signals, "tracking": {}}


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
    setting, pieces_s = plan(station, pair=None, **OPTIONS).setting, [(0.0, 900.0), (900.0, 1500.0)]
    apart = join_bounds([Refiner(setting, None).prepare(each, None).compute() for each in pieces_s])
    monkeypatch.setattr(stretch, "_cut_pieces", lambda _: pieces_s)
    found = stretch.study_stretch(setting, (0.0, 1500.0))
    for name in ("missed", "average", "total", "fault_free", "unexcluded_m", "screening_hz", "worst"):
        np.testing.assert_allclose(getattr(found.bounds, name)[0], getattr(apart, name), rtol=0.01, atol=1e-15)
    assert found.events.interference_bound_m.max() == pytest.approx(apart.unexcluded_m.max(), rel=0.1)


@pytest.mark.parametrize("pair", [None, [3, 13]])
def test_the_stronger_verdict_is_that_of_a_stronger_interferer(one_victim, pair):
    def judge(offset_db, **options):
        others = {prn: 41.3 + offset_db - 12 * (prn != 13) for prn in range(1, 25) if prn != 3}
        monitors = {"screening": {"table": {0.5: 10}}}
        scenario = one_victim | {"monitors": monitors, "signals": {"cn0_dbhz": others | {3: 41.3}}}
        return run_in_process(scenario | {"studies": {"integrity": OPTIONS | options | {"pair": pair}}})["integrity"]

    weak, strong = judge(1), judge(4, stronger_db=0)
    assert (weak.verdict == "met").all() and "stronger_verdict" not in strong
    assert (weak.stronger_verdict == strong.verdict).all()
    assert set(strong.verdict.values.ravel()) == {"met", "not shown"}
    np.testing.assert_allclose(weak.stronger_hazard_bound, np.maximum(strong.hazard_bound, weak.hazard_bound), rtol=0.3)
    assert weak.stronger_error_m.item() == pytest.approx(strong.unexcluded_error_m.max().item(), rel=1e-3)


def test_a_screening_row_that_only_the_full_added_power_reaches_gives_no_margin(paper):
    def judge(row_db, power_db=1.5, **options):
        options = OPTIONS | {"pair": [3, 13], "power_difference_db": power_db} | options
        scenario = paper | {"tracking": {}, "monitors": {"screening": {"table": {row_db: 50}}}}
        result = run_in_process(scenario | {"studies": {"integrity": options}})["integrity"]
        return result.sel(monitor="screening_all_codes", error="receiver")

    late, early = judge(4.5), judge(1.7)
    assert late.verdict == judge(4.5, 4.5, stronger_db=0).verdict.item() == "met"
    assert late.stronger_verdict == judge(4.5, 4.2, stronger_db=0).verdict.item() == "not shown"
    assert early.stronger_verdict == "met"


def test_an_event_of_the_span_counts_whole_where_only_its_part_outside_is_dangerous(plan_trials):
    # PRN 12 and 13 cross a line 9 s after the start, and their envelope peaks 6 minutes before that.
    scenario = {
        "constellation": {"source": "do229"},
        "site": {"lat_deg": 40, "lon_deg": 2},
        "signals": {"power_offset_db": {13: 7}},
        "requirement": {"bound_m": 1.35},
    }
    holding, after = (
        plan_trials(
            scenario | {"start": {"week": 703, "tow_s": tow_s}, "duration_s": 35_650 - tow_s}, pair=None, trials=0
        )
        for tow_s in (35_610, 35_630)
    )
    assert holding.events.interference_bound_m.max() > 1.35 and holding.bounds.unexcluded_m.max() > 1.35
    assert after.bounds.unexcluded_m.max() < 1


def test_an_event_that_peaks_after_the_span_is_named_by_its_part_within(one_victim, plan_trials):
    campaign = plan_trials(one_victim | {"duration_s": 440}, pair=None, trials=0, aimed_cases=1)
    (aimed,) = campaign.aimed_events(0)
    assert (campaign.events.victim[aimed], campaign.events.interferer[aimed]) == (3, 13)
    assert 1.6 < campaign.events.interference_bound_m[aimed, 0] < 0.9 * campaign.bounds.unexcluded_m.max()


def test_the_next_crossing_does_not_count_though_the_envelope_stays_dangerous_up_to_it(one_victim, plan_trials):
    campaign = plan_trials(one_victim, pair=None, trials=0, power_difference_db=10)
    worst = WorstBin(*campaign.bounds.worst[0, 0])
    assert 0 < worst.time_s < 600 and worst.envelope_m == pytest.approx(
        campaign.events.interference_bound_m.max(), 0.01
    )


def test_an_event_that_two_stretches_share_is_listed_once(one_victim, plan, monkeypatch):
    study, pieces_s = plan(one_victim, pair=None, trials=0), [(0.0, 480.0), (480.0, 600.0)]
    monkeypatch.setattr(stretch, "_cut_pieces", lambda _: pieces_s)
    blocks = [study.compute(Block(each), None) for each in pieces_s]
    first, second, both = (plan_campaign(study.setting, each) for each in (blocks[:1], blocks[1:], blocks))
    assert [(each.events.interference_bound_m > 4).sum() for each in (first, second, both)] == [1, 1, 1]
    assert both.skipped.events.item() == len(both.events)


def test_an_interferer_that_is_tracked_before_its_victim_is_unseen_in_neither_exposure(plan):
    scenario = {
        "constellation": {"source": "do229"},
        "start": {"week": 703, "tow_s": 60_500},
        "duration_s": 200,
        "site": {"lat_deg": -32.87, "lon_deg": 134.7},
    }
    setting = plan(scenario, pair=None, trials=0).setting
    whole = setting.sky, setting.scenario, (0, 200), None
    quick, full = QuickExposure(*whole).exposure.error_m(UNSEEN), expose_in_full(*whole).error_m(UNSEEN)
    assert full.any() and (quick >= full - 1e-4).all()


def test_errors_that_count_too_early_are_unbounded_even_with_no_interferer(paper, plan):
    setting = plan(paper | {"monitors": {"settle_taus": 0.5}}, pair=None, trials=0).setting
    truth = Truth(setting, begin_exposure(setting.sky, setting.scenario, (0, 600), None), None)
    bounds = HazardBounds(truth, setting.sky.tracked, (0, 600), np.empty((0, 2))).compute()
    assert (bounds.missed == 1).all() and (bounds.average == 1).all()


def test_a_year_is_cut_into_few_stretches_that_hold_a_day_at_a_time(station, plan):
    day, year = (plan(station | {"duration_s": days * 86_400}, pair=None, **OPTIONS) for days in (1, 365))
    spans_s = np.array(stretch.cut_span(year.setting))
    assert len(spans_s) < 50 and (spans_s[1:, 0] == spans_s[:-1, 1]).all() and np.ptp(spans_s) == 365 * 86_400
    assert year.cost().memory_bytes == day.cost().memory_bytes
