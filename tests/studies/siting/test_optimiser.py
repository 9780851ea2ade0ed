import numpy as np
import pytest
import shapely

from simcore.errors import InputError
from simcore.jobs import build_job, run_in_process
from simcore.report.drawing import figures_of, image
from simcore.scenario import parse_scenario
from simcore.station.sky import load_sky
from simcore.studies.siting.search import distinct
from simcore.threats.baselines import find_events_within, fit_surroundings
from simcore.threats.layout import threats

FIELD = [[-300, -200], [300, -200], [300, 200], [-300, 200]]
RUNWAY = [[-400, -40], [400, -40], [400, 40], [-400, 40]]
SQUARE = [[0, 0], [100, 0], [100, 100], [0, 100]]
WANTED = {"receivers": 3, "allowed": FIELD, "keep_out": RUNWAY, "clearance_m": 10, "searches": 1}


@pytest.fixture(scope="module")
def optimised(paper):
    scenario = paper([(0, 100), (200, 100)], {"siting": {"optimize": WANTED}}, duration_s=2400)
    return scenario, run_in_process(scenario)["siting"]


def places_of(result):
    return np.stack([result.layout_east_m, result.layout_north_m], axis=-1)


def test_the_optimiser_beats_the_best_of_1000_random_layouts(optimised):
    given, result = optimised
    scenario, rng = parse_scenario(given), np.random.default_rng(5)
    sky = load_sky(scenario)
    _, each = threats(sky, scenario, fit_surroundings(sky, find_events_within(sky, (0, 2400), 400, 0)))
    drawn_m = rng.uniform([-300, 50, 0], [300, 200, 0], (3000, 3, 3))
    drawn_m[..., 1] *= rng.choice([-1, 1], (3000, 3))
    apart = np.linalg.norm(drawn_m - np.roll(drawn_m, 1, axis=1), axis=-1).min(axis=1) >= 100
    assert apart.sum() >= 1000
    # The random layouts are spared the events off 0 kHz, which can only favour them.
    errors_m = [max(threat.passed(places_m).error_m[0] for threat in each) for places_m in drawn_m[apart][:1000]]
    assert result.layout_undetected_error_m[0] < min(errors_m)


def test_layouts_keep_to_the_ground_and_come_best_first(optimised):
    _, result = optimised
    places_m = places_of(result)
    assert places_m.shape[1:] == (3, 2)
    assert (np.diff(result.layout_undetected_error_m) >= 0).all()
    assert shapely.intersects_xy(shapely.Polygon(FIELD), *places_m.T).all()
    assert (shapely.distance(shapely.Polygon(RUNWAY), shapely.points(places_m)) >= 10).all()
    assert (np.linalg.norm(places_m - np.roll(places_m, 1, axis=1), axis=-1) >= 100).all()
    assert result.layout_undetected_error_m[0] < 0.8 * result.undetected_broadcast_error_m.max()
    assert image(figures_of(result)[0], "svg").count(b"layout 1") == 1


def test_a_recommended_layouts_scenario_gives_its_figures(optimised):
    _, result = optimised
    again = run_in_process(result.attrs["summary"]["scenarios"]["layout-1"])["siting"]
    error_m, failed_m = again.undetected_broadcast_error_m.values, again.failed_undetected_broadcast_error_m.values
    assert error_m.max() == pytest.approx(result.layout_undetected_error_m[0].item(), rel=1e-6)
    assert max(failed_m.max(), error_m.max()) == pytest.approx(result.layout_failed_error_m[0].item(), rel=1e-6)
    assert again.blind.sum() == result.layout_blind_count[0]


def test_the_search_is_seeded_keeps_fixed_receivers_and_can_plan_for_a_failure(siting):
    def found(seed, failures=0):
        wanted = WANTED | {"fixed": ["r0"], "failures": failures, "layouts": 1}
        return siting([(0, 0)], {"optimize": wanted}, seed=seed)

    first, again, other, robust = found(1), found(1), found(2), found(1, failures=1)
    np.testing.assert_array_equal(places_of(first), places_of(again))
    assert not np.array_equal(places_of(first), places_of(other))
    assert places_of(first)[0, 0].tolist() == [0, 0]
    assert first.layout_receiver.values.tolist() == ["r0", "new1", "new2"]
    assert any("r0 is not on usable ground" in warning for warning in first.attrs["summary"]["warnings"])
    assert robust.layout_failed_error_m[0] <= first.layout_failed_error_m[0]


def test_ground_that_only_just_fits_is_used(siting):
    result = siting([(0, 0)], {"optimize": {"receivers": 4, "allowed": SQUARE, "searches": 1}})
    assert sorted(places_of(result)[0].tolist()) == sorted(SQUARE)


def test_a_span_with_no_event_recommends_nothing(siting):
    result = siting([(0, 0)], {"optimize": WANTED}, duration_s=0.5)
    assert result.sizes["layout"] == 0
    assert any("No layout is recommended" in warning for warning in result.attrs["summary"]["warnings"])


def test_a_layout_is_not_given_twice_in_another_order():
    free_m = np.array([[[0, 0], [200, 0]], [[201, 0], [0, 3]], [[0, 0], [0, 200]]], float)
    assert distinct(free_m, np.array([2.0, 1.0, 3.0]), 3, 50) == [1, 2]


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ({"receivers": 5, "allowed": SQUARE}, r"cannot be met.*widest found keeps them (69|70)\.?\d? m"),
        ({"allowed": SQUARE, "keep_out": FIELD}, "cannot be met: it covers all"),
        ({"allowed": FIELD, "fixed": ["r0", "r1"]}, "cannot be met: two of the fixed receivers are only 30.0 m"),
        ({"allowed": [[2e4, 0], [3e4, 0], [2e4, 50]]}, "over 10 km"),
        ({"allowed": FIELD, "fixed": ["r0", "r1"], "receivers": 2}, "none to place"),
        ({"allowed": FIELD, "fixed": "r7"}, "r0, r1"),
        ({"allowed": [[0, 0], [100, 100], [100, 0], [0, 100]]}, "self-intersection at 50 m east, 50 m north"),
        ({"allowed": [[0, 0], [100, 100]]}, "three different corners"),
        ({"allowed": [[2.0, -25.1], [2.01, -25.1], [2.0, -25.11]]}, "degrees go in a GeoJSON file"),
        ({"allowed": [[5e5, 7e6], [6e5, 7e6], [5e5, 8e6]]}, "metres east and north"),
        ({"allowed": []}, "holds no polygon"),
        ({}, "allowed"),
    ],
)
def test_constraints_that_cannot_be_met_are_refused_before_any_work(paper, wanted, words):
    with pytest.raises(InputError, match=words):
        build_job(parse_scenario(paper([(0, 0), (30, 0)], {"siting": {"optimize": wanted}})))
