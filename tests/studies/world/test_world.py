import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbits
from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.report.drawing import figures_of, image
from simcore.report.figures.world import read_coastlines_deg
from simcore.threats import catalogue
from simcore.threats import world_survey as surveying

DAY = {"constellation": {"source": "do229"}, "start": {"week": 703}, "duration_s": 86_400}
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
    return world(DAY, **AROUND_THE_PAPER, worst=3)


def check_against_the_catalogue(survey, lat_deg, lon_deg):
    sky = survey.sky
    site, events = survey.crossovers(surveying.site_rows(np.array([lat_deg]), np.array([lon_deg])))
    expected = sky.crossovers(orbits.Site(lat_deg, lon_deg), (0, sky.duration_s))

    def in_order(found):
        inside = (found.time_s > 240) & (found.time_s < sky.duration_s - 240)
        found = found[inside & (np.minimum(found.elevation_a_deg, found.elevation_b_deg) > sky.mask_deg + 0.01)]
        return found[np.lexsort((found.time_s, found.prn_b, found.prn_a))]

    ours, theirs = in_order(events), in_order(expected)
    for name in ("prn_a", "prn_b", "line_khz", "grazing"):
        assert getattr(ours, name).tolist() == getattr(theirs, name).tolist()
    assert np.abs((ours.time_s - theirs.time_s) * theirs.doppler_rate_hz_s).max() < 2e-3  # Hz
    np.testing.assert_allclose(ours.dwell_s, theirs.dwell_s, rtol=0.02)
    _, worst_m = survey.worst(site, events, survey.ceiling(events).max_smoothed_error_m)
    assert worst_m == pytest.approx(catalogue.rank(sky, survey.scenario, expected).max_smoothed_error_m.max(), 0.02)
    return ours


@settings(max_examples=6)
@given(st.floats(-89, 89), st.floats(-180, 360))
def test_the_scan_finds_the_catalogues_events_anywhere(survey, lat_deg, lon_deg):
    check_against_the_catalogue(survey, lat_deg, lon_deg)


def test_and_at_a_pole_and_for_a_graze(survey):
    check_against_the_catalogue(survey, 90.0, 180.0)
    crossing_deg, missing_deg = -25.1017, -25.2
    for _ in range(9):  # to just past where the paper's crossover ceases to exist
        middle_deg = (crossing_deg + missing_deg) / 2
        found = orbits.find_crossovers(
            survey.sky.constellation, orbits.Site(middle_deg, 2), (20e3, 23e3), pairs=[(3, 13)], graze_hz=0
        )
        crossing_deg, missing_deg = (middle_deg, missing_deg) if len(found) else (crossing_deg, middle_deg)
    assert check_against_the_catalogue(survey, missing_deg, 2.0).grazing.any()


def test_and_from_a_real_almanac_with_another_receiver(data):
    real = {
        "constellation": {"source": str(data / "orbits" / "yuma_week862.txt")},
        "start": "2016-03-02T00:00:00Z",
        "duration_s": 43_200,
        "tracking": {"spacing_chips": 0.3},
        "monitors": {"smoothing_s": 100},
    }
    check_against_the_catalogue(planned(real, mask_deg=10).survey, 1.35, 103.99)


def test_the_map_holds_the_catalogue_of_each_node(region):
    assert region.lat_deg.values.tolist() == [-27, -25, -23]
    node = region.sel(lat_deg=-23, lon_deg=2)
    listed = run_in_process(DAY | {"site": {"lat_deg": -23, "lon_deg": 2}, "studies": {"crossovers": {"worst": 1}}})
    listed = listed["crossovers"]
    assert node.crossover_count == listed.sizes["event"]
    assert node.max_dwell_s == pytest.approx(listed.dwell_s.max().item(), rel=0.01)
    assert node.max_smoothed_error_m == pytest.approx(listed.max_smoothed_error_m.max().item(), rel=0.01)
    assert all({"units", "long_name"} <= set(each.attrs) for each in region.variables.values())


def test_the_search_beats_the_grid_and_stays_in_the_region(region):
    assert region.event_max_smoothed_error_m[0] > 1.5 * region.max_smoothed_error_m.max()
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


def test_even_when_no_node_sees_it_and_its_scenario_reaches_the_listed_error():
    signals = {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False}
    paper = DAY | {"start": {"week": 703, "tow_s": 20990.895}, "duration_s": 600, "signals": signals}
    result = world(paper, lat_deg=[-26, -24], lon_deg=[1, 3], step_deg=2, worst=1)
    assert not ((result.worst_prn_a == 3) & (result.worst_prn_b == 13)).any()
    assert (result.event_prn_a[0], result.event_prn_b[0]) == (3, 13)
    follow_up = result.attrs["summary"]["scenarios"]["worst-1"]
    follow_up["studies"]["event"]["monitors"] = ["dsigma"]
    peak_m = np.abs(run_in_process(follow_up)["event"].smoothed_error_m).max()
    assert 0.85 < peak_m / result.event_max_smoothed_error_m[0] < 1.05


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
    study = planned(DAY | {"duration_s": 600}, step_deg=30, max_line_khz=0)
    assert study.options.region.shape(30) == (7, 12)
    worker = pickle.loads(pickle.dumps(study))
    monkeypatch.delattr(surveying, "propagate")
    assert worker.compute(worker.blocks()[0], None).sizes["site"] == 84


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
