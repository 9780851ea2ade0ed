import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbits
from orbits.crossovers import find_same_event
from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.report.drawing import figures_of, image
from simcore.report.figures.world import read_coastlines_deg
from simcore.threats import world_survey as surveying
from simcore.threats.listing import is_near_miss, list_events
from simcore.threats.passage import build_passage
from simcore.threats.world_climb import Lead, climb
from simcore.threats.world_node import Surveyor
from simcore.threats.world_orbits import site_row
from simcore.threats.world_scan import find_meetings

DAY = {"constellation": {"source": "do229"}, "start": {"week": 703}, "duration_s": 86_400}
PAPER = DAY | {
    "start": {"week": 703, "tow_s": 20990.895},
    "duration_s": 600,
    "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False},
}
AROUND_THE_PAPER = {"lat_deg": [-27, -23], "lon_deg": [0, 4], "step_deg": 2}


def world(scenario, **options):
    return run_in_process(scenario | {"studies": {"world": options}})["world"]


def planned(scenario, **options):
    return build_job(as_scenario(scenario | {"studies": {"world": options}})).studies["world"]


@pytest.fixture(scope="module")
def survey():
    return planned(DAY | {"constellation": {"source": "do229", "ghosts": [4, 9]}}).survey


@pytest.fixture(scope="module")
def region():
    return world(DAY | {"duration_s": 28_800}, **AROUND_THE_PAPER, worst=2)


def standing_at(survey, site):
    surveyor = Surveyor(survey)
    surveyor.move_to(site)
    return surveyor


def find_worst_event(survey, site):
    return standing_at(survey, site).find_worst_event()


def check_the_crossovers(survey, lat_deg, lon_deg):
    """Hold the scan's events against the catalogue's, and its tally, which finds few of them, against all."""
    sky, site, limits = survey.sky, orbits.Site(lat_deg, lon_deg), (survey.sine_mask, 0.1)
    view, pairs = survey.view(site_row(site)), combinations(range(len(survey.table)), 2)
    rows = [find_meetings(view, a, b, 0, view.shape[2], limits) for a, b in pairs if survey.is_tracked[[a, b]].any()]
    events = survey.counted_events_of(np.concatenate(rows))[1]
    assert standing_at(survey, site).tally_crossovers() == (len(events), pytest.approx(events.dwell_s.max()))
    expected = orbits.find_crossovers(sky.constellation, site, (0, sky.duration_s), mask_deg=sky.mask_deg)
    expected = expected[np.isin(expected.prn_a, sky.tracked) | np.isin(expected.prn_b, sky.tracked)]

    def in_order(found):
        inside = (found.time_s > 240) & (found.time_s < sky.duration_s - 240)
        found = found[inside & (np.minimum(found.elevation_a_deg, found.elevation_b_deg) > sky.mask_deg + 0.01)]
        return found[np.lexsort((found.time_s, found.prn_b, found.prn_a))]

    ours, theirs = in_order(events), in_order(expected)
    for name in ("prn_a", "prn_b", "line_khz", "grazing"):
        assert getattr(ours, name).tolist() == getattr(theirs, name).tolist()
    assert np.abs((ours.time_s - theirs.time_s) * theirs.doppler_rate_hz_s).max() < 2e-3  # Hz
    np.testing.assert_allclose(ours.dwell_s, theirs.dwell_s, rtol=0.02)
    return ours


def check_the_worst_event(survey, lat_deg, lon_deg):
    """Hold a node against the listing of every event there, and return the worst of those."""
    site = orbits.Site(lat_deg, lon_deg)
    span_s, sky = (0, survey.sky.duration_s), surveying.at_site(survey.sky, site)
    listing = list_events(sky, survey.scenario, span_s, max_line_khz=survey.max_line_khz)
    ours, theirs = find_worst_event(survey, site), listing.events[listing.errors.worst_m.argmax()]
    assert ours.error_m == pytest.approx(listing.errors.worst_m.max(), rel=1e-3)
    assert (ours.prn_a, ours.prn_b, ours.line_khz) == (theirs.prn_a, theirs.prn_b, theirs.line_khz)
    assert ours.time_s == pytest.approx(theirs.time_s.item(), abs=BIN_S)
    assert ours.unbounded_count == listing.errors.unbounded.sum()
    return theirs


@settings(max_examples=4)
@given(st.floats(-89, 89), st.floats(-180, 360))
def test_the_scan_finds_the_catalogues_crossovers_anywhere(survey, lat_deg, lon_deg):
    check_the_crossovers(survey, lat_deg, lon_deg)


@pytest.mark.parametrize(("seed", "duration_s", "top_khz"), [(0, 7200, 15), (1, 14_400, 0), (2, 3600, 2), (3, 300, 15)])
def test_a_random_node_has_the_catalogues_worst_event(seed, duration_s, top_khz):
    rng = np.random.default_rng(seed)
    given = DAY | {"start": {"week": 703, "tow_s": rng.uniform(0, 8e4)}, "duration_s": duration_s}
    check_the_worst_event(planned(given, max_line_khz=top_khz).survey, rng.uniform(-80, 80), rng.uniform(-180, 180))


def test_the_tally_keeps_to_the_lines_that_count():
    survey = planned(DAY | {"duration_s": 30_000}, max_line_khz=2).survey
    site = orbits.Site(40, 9)
    found = orbits.find_crossovers(survey.sky.constellation, site, (0, 30_000), mask_deg=5)
    assert standing_at(survey, site).tally_crossovers()[0] == (np.abs(found.line_khz) <= 2).sum() < len(found)


def test_and_so_does_a_pole(survey):
    check_the_crossovers(survey, 90.0, 180.0)
    check_the_worst_event(planned(DAY | {"duration_s": 3600}).survey, 90.0, 180.0)


def test_and_a_graze_and_a_near_miss(survey):
    crossing_deg, missing_deg = -25.1017, -25.2
    for _ in range(9):  # to just past where the paper's crossover ceases to exist
        middle_deg = (crossing_deg + missing_deg) / 2
        found = orbits.find_crossovers(
            survey.sky.constellation, orbits.Site(middle_deg, 2), (20e3, 23e3), pairs=[(3, 13)], graze_hz=0
        )
        crossing_deg, missing_deg = (middle_deg, missing_deg) if len(found) else (crossing_deg, middle_deg)
    assert check_the_crossovers(survey, missing_deg, 2.0).grazing.any()
    paper = planned(PAPER | {"duration_s": 1500}).survey
    graze, near_miss = (check_the_worst_event(paper, missing_deg - each_deg, 2.0) for each_deg in (0, 0.002))
    assert (graze.prn_a, graze.prn_b, graze.grazing, is_near_miss(graze)) == (3, 13, True, False)
    assert (near_miss.prn_a, near_miss.prn_b, is_near_miss(near_miss)) == (3, 13, True)


def test_and_an_interferer_under_the_mask():
    constellation = planned(PAPER).sky.constellation
    elevation_deg = orbits.observe(constellation, orbits.Site(-25.1017, 2), 484, (3, 13)).elevation_deg
    victim, interferer = (3, 13) if elevation_deg[0] > elevation_deg[1] else (13, 3)
    signals = {"cn0_dbhz": {victim: 41.3, interferer: 51.3}}
    worst = check_the_worst_event(
        planned(PAPER | {"signals": signals}, mask_deg=elevation_deg.mean()).survey, -25.1017, 2
    )
    assert (worst.prn_a, worst.prn_b) == (3, 13)
    assert min(worst.elevation_a_deg, worst.elevation_b_deg) < elevation_deg.mean()


@pytest.mark.parametrize("transient", ["restarts", "steps"])
def test_and_an_event_that_a_rise_or_a_flex_step_makes_worse(transient):
    site, signals = orbits.Site(-25.1017, 2), PAPER["signals"] | {"nav_data": "constant"}
    seen = orbits.observe(planned(PAPER).sky.constellation, site, np.array([440.0, 450.0]), (3, 13)).elevation_deg
    rising = int(np.diff(seen).argmax())
    victim, interferer = (3, 13)[rising], (13, 3)[rising]
    signals["cn0_dbhz"], mask_deg = {victim: 41.3, interferer: 51.3}, seen[rising, 1] if transient == "restarts" else 5
    if transient == "steps":
        signals["flex_power"] = [{"prns": [interferer], "gain_db": 3, "from_s": 500}]
    survey = planned(PAPER | {"signals": signals, "duration_s": 900}, mask_deg=mask_deg).survey
    check_the_worst_event(survey, site.lat_deg, site.lon_deg)
    without = replace(tracks := survey.tracks(site), **{transient: None})
    bins = range(tracks.bin_at(0), tracks.bin_at(900))
    settled_m = build_passage(survey.scenario, [without], (victim, interferer), bins).error_m[0].max()
    assert find_worst_event(survey, site).error_m > 1.01 * settled_m


def test_and_a_strong_ghost_with_its_unbounded_events():
    strong = {"constellation": {"source": "do229", "ghosts": [13]}, "signals": {"cn0_dbhz": {13: 70}}}
    survey = planned(PAPER | strong | {"duration_s": 5400}, mask_deg=40).survey
    check_the_worst_event(survey, -25.0, 2.0)
    assert find_worst_event(survey, orbits.Site(-25.0, 2.0)).unbounded_count > 1


def test_and_a_lock_that_double_delta_lost_long_before_the_span():
    given = PAPER | {
        "constellation": {"source": "do229", "ghosts": [prn for prn in range(1, 25) if prn != 3]},
        "start": {"week": 703, "tow_s": 25_990.895},
        "signals": {"cn0_dbhz": dict.fromkeys(range(1, 25), 20) | {3: 38, 13: 62}},
        "tracking": {"discriminator": "double_delta"},
    }
    survey = planned(given).survey
    check_the_worst_event(survey, -25.1017, 2)
    assert find_worst_event(survey, orbits.Site(-25.1017, 2)).unbounded_count == 1


def test_or_lost_on_a_line_that_does_not_count():
    given = DAY | {
        "constellation": {"source": "do229", "ghosts": [prn for prn in range(1, 25) if prn not in (8, 23)]},
        "start": {"week": 703, "tow_s": 62_821},
        "duration_s": 300,
        "signals": {"cn0_dbhz": {23: 60}},
        "tracking": {"discriminator": "double_delta"},
    }
    survey = planned(given, max_line_khz=0, mask_deg=0).survey
    check_the_worst_event(survey, -48, 134)
    assert find_worst_event(survey, orbits.Site(-48, 134)).unbounded_count == 1


@pytest.mark.parametrize(
    ("duration_s", "flex"),
    [(600, []), (2400, [{"prns": [133], "gain_db": 8, "to_s": 600}])],
    ids=["after the span", "after the strongest stretch"],
)
def test_and_two_steered_satellites_whose_nearest_approach_comes_later(data, duration_s, flex):
    source = str(data / "orbits" / "BRDC00IGS_R_20230010000_01D_MN.rnx.gz")
    given = {
        "constellation": {"source": source, "systems": ["sbas"], "tracked_systems": ["sbas"]},
        "start": {"week": 2243, "tow_s": 21_000},  # PRN 131 and 133 come within 0.24 Hz some 1,500 s later
        "duration_s": duration_s,
        "signals": {"flex_power": flex, "sbas_providers": {"WAAS": {"prns": [131, 133]}}},
    }
    survey, site = planned(given).survey, orbits.Site(39.9950663, -105.2626089)
    listing = list_events(surveying.at_site(survey.sky, site), survey.scenario, (0, duration_s))
    ours = find_worst_event(survey, site)
    assert (ours.prn_a, ours.prn_b) == (131, 133)
    assert ours.error_m == pytest.approx(listing.errors.worst_m.max(), rel=1e-3)


def test_and_a_real_almanac_with_another_receiver_and_an_atmosphere(data):
    real = {
        "constellation": {"source": str(data / "orbits" / "yuma_week862.txt")},
        "start": "2016-03-02T00:00:00Z",
        "duration_s": 3600,
        "signals": {"troposphere": True},
        "monitors": {"smoothing_s": 100},
    }
    survey = planned(real, mask_deg=10).survey
    check_the_crossovers(survey, 1.35, 103.99)
    check_the_worst_event(survey, 1.35, 103.99)


def test_the_map_holds_the_crossovers_study_of_each_node():
    hours = DAY | {"duration_s": 1800}
    result = world(hours, lat_deg=[-27, -23], lon_deg=[0, 2], step_deg=2, worst=1)
    assert result.lat_deg.values.tolist() == [-27, -25, -23]

    def crossovers(lat_deg, lon_deg):
        site = {"lat_deg": lat_deg, "lon_deg": lon_deg}
        return run_in_process(hours | {"site": site, "studies": {"crossovers": {"worst": 1}}})["crossovers"]

    node, listed = result.sel(lat_deg=-23, lon_deg=2), crossovers(-23, 2)
    true = ~listed.near_miss & (np.minimum(listed.elevation_a_deg, listed.elevation_b_deg) >= 5)
    assert node.crossover_count == true.sum()
    assert node.max_dwell_s == pytest.approx(listed.dwell_s[true].max().item(), rel=0.01)
    assert node.max_smoothed_error_m == pytest.approx(listed.max_smoothed_error_m.max().item(), rel=0.01)
    assert all({"units", "long_name"} <= set(each.attrs) for each in result.variables.values())
    for name in ("event", "geometry"):
        found = {key.removeprefix(f"{name}_"): each.item() for key, each in result.items() if each.dims == (name,)}
        listed = crossovers(found["lat_deg"], found["lon_deg"])
        same = listed.isel(event=np.abs(listed.time_s.values - found["time_s"]).argmin())
        for key in ("time_s", "prn_a", "prn_b", "victim_prn", "max_raw_error_m", "max_smoothed_error_m"):
            assert found[key] == pytest.approx(same[key].item(), rel=1e-3)


def test_the_search_beats_the_grid_and_stays_in_the_region(region):
    assert region.event_max_smoothed_error_m[0] > 1.25 * region.max_smoothed_error_m.max()
    assert (np.diff(region.event_max_smoothed_error_m) <= 0).all()
    assert (np.abs(region.event_lat_deg + 25) <= 2).all()
    assert (np.abs(region.event_lon_deg - 2) <= 2).all()


def test_the_papers_event_is_found_unaided(region):
    pairs = list(zip(region.geometry_prn_a.values.tolist(), region.geometry_prn_b.values.tolist(), strict=True))
    found = region.isel(geometry=pairs.index((3, 13)))
    assert found.geometry_line_khz == 0
    assert found.geometry_time_s == pytest.approx(21_475, abs=1500)
    assert found.geometry_lat_deg == pytest.approx(-25.1, abs=0.2)
    assert found.geometry_dwell_s > 20.6


def test_even_when_no_node_sees_it_and_its_scenario_searches_for_the_worst():
    result = world(PAPER, lat_deg=[-26, -24], lon_deg=[1, 3], step_deg=2, worst=1)
    assert not ((result.worst_prn_a == 3) & (result.worst_prn_b == 13)).any()
    assert (result.event_prn_a[0], result.event_prn_b[0]) == (3, 13)
    follow_up = result.attrs["summary"]["scenarios"]["worst-1"]
    study = follow_up["studies"]["event"]
    assert study["pair"] == [3, 13]
    assert study["code_offset_chips"] == study["carrier_phase_deg"] == study["frame_offset_s"] == "worst"
    assert follow_up["site"]["lat_deg"] == result.event_lat_deg[0]


def test_a_climb_from_a_fast_crossing_ends_on_a_slow_one(survey):
    site, area = orbits.Site(-24.5, 2.0), planned(DAY, **AROUND_THE_PAPER).options.region
    fast = find_same_event(survey.sky.constellation, site, (3, 13), 0, 21_475, 6000, mask_deg=5)[0]
    start = Lead(True, 3, 13, 0, site.lat_deg, site.lon_deg, fast.time_s.item())
    end = climb(survey.with_powers(equal_power=True), area, start)
    slow = find_same_event(survey.sky.constellation, end.site, (3, 13), 0, end.time_s, 60, mask_deg=5)[0]
    assert fast.dwell_s < 10
    assert slow.dwell_s > 5 * survey.scenario.monitors.smoothing_s


def test_a_summary_claims_no_bound_between_the_nodes_and_names_what_is_unbounded():
    result = world(PAPER | {"signals": {"cn0_dbhz": {13: 66}}}, lat_deg=[-25, -25], lon_deg=[2, 4], step_deg=2, worst=1)
    summary = result.attrs["summary"]
    assert result.max_smoothed_error_m.max() == result.event_max_smoothed_error_m == UNBOUNDED_M
    assert "unbounded at" in summary["findings"][0]
    assert any("lock can be lost" in each for each in summary["warnings"])
    assert any("says nothing of the places between" in each for each in summary["assumptions"])
    assert image(figures_of(result)[0], "svg")


def test_a_region_crosses_the_date_line():
    result = world(DAY | {"duration_s": 3600}, lat_deg=[10, 10], lon_deg=[178, -178], step_deg=2, worst=1)
    assert result.lon_deg.values.tolist() == [178, 180, 182]
    assert abs(result.event_lon_deg.item()) >= 178


def test_a_sky_with_no_event_gives_an_empty_map():
    result = world(DAY | {"duration_s": 60}, lat_deg=[0, 0], lon_deg=[0, 0], mask_deg=85, max_line_khz=0)
    assert result.crossover_count.item() == result.sizes["event"] == 0
    assert "No crossover" in result.attrs["summary"]["findings"][0]
    assert image(figures_of(result)[0], "svg")


def test_the_whole_earth_has_each_meridian_once_and_is_propagated_once(monkeypatch):
    study = planned(DAY | {"duration_s": 600}, step_deg=60, max_line_khz=0)
    assert study.options.region.shape(60) == (4, 6)
    worker = pickle.loads(pickle.dumps(study))
    monkeypatch.delattr(surveying, "propagate")
    assert worker.compute(worker.blocks()[0], None).sizes["site"] == 24


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [(DAY, {"step_deg": 0.01}, "over the limit"), (DAY | {"duration_s": 4e6}, {}, "at most 31 days")],
)
def test_too_much_work_is_refused(scenario, options, words):
    with pytest.raises(InputError, match=words):
        planned(scenario, **options)


def test_the_maps_draw_with_coastlines(region):
    assert [figure.name for figure in figures_of(region)] == ["worst_error", "longest_dwell", "count"]
    assert b"largest smoothed error (m)" in image(figures_of(region)[0], "svg")
    coast_deg = read_coastlines_deg()
    assert np.nanmin(np.hypot(*(coast_deg - [20.0, -34.8]).T)) < 0.3  # Cape Agulhas
    assert np.nanmax(np.abs(np.diff(coast_deg[:, 0]))) < 90  # no stroke runs across the map
