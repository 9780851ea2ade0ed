import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import orbits
from simcore.errors import InputError
from simcore.jobs import run_in_process
from simcore.report.drawing import figures_of, image
from simcore.scenario import parse_scenario
from simcore.signals.codes import CHIP_LENGTH_M, cross_correlation
from simcore.station.sky import load_sky
from simcore.threats.baselines import CROSSES, MISSES, fit_surroundings
from simcore.threats.layout import threats
from simcore.threats.layout_kernels import passing_m

ALONG = np.array([np.cos(np.radians(1.35)), np.sin(np.radians(1.35))])
PAIR, NORTH, TRIANGLE = [(0, 0), (200, 0)], [(0, 0), (0, 200)], [(0, 0), (200, 0), (100, 173)]
CONSTANT = {"signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False, "nav_data": "constant"}}
IDEAL = CONSTANT | {"tracking": {"loop_bandwidth_hz": None}}


def papers_event(result):
    return result.isel(event=np.flatnonzero((result.prn_a == 3) & (result.prn_b == 13))[0])


def best_errors_m(largest_m, threshold_m):
    """By linear programming on Eq. 5: the errors with the largest mean whose B-values all pass."""
    count = len(largest_m)
    b_values = 1 / count - (1 - np.eye(count)) / (count - 1)
    rows, bounds = np.vstack([b_values, -b_values]), [(-each, each) for each in largest_m]
    return linprog(-np.ones(count), rows, np.full(2 * count, threshold_m), bounds=bounds).x


@given(st.lists(st.integers(0, 60), min_size=2, max_size=6), st.floats(0.01, 2))
def test_the_closed_form_matches_a_linear_programme(tenths, threshold_m):
    largest_m = np.array(tenths) / 10
    expected_m, allowed_m = best_errors_m(largest_m, threshold_m).mean(), (len(tenths) - 1) * threshold_m
    assert passing_m(largest_m, -1, allowed_m) == pytest.approx(expected_m, abs=1e-6)
    assert passing_m(np.append(0.05, largest_m), 0, allowed_m) == pytest.approx(expected_m, abs=1e-6)


@pytest.mark.parametrize(
    ("places", "blind"),
    [
        (PAIR, True),
        (np.outer([-400, 0, 150, 900], ALONG).tolist(), True),
        ((np.outer([-100, 50, 300], ALONG) + np.array([0, 250])).tolist(), True),
        (NORTH, False),
        (TRIANGLE, False),
    ],
)
def test_rows_along_the_papers_baseline_are_blind_and_a_triangle_is_not(siting, places, blind):
    event = papers_event(siting(places))
    assert event.blind == blind
    assert event.matters


def test_times_match_the_independent_values_and_strength_is_apart_from_blindness(siting):
    event = papers_event(siting([(0, 0), (0, 200), (0, 400)]))
    np.testing.assert_allclose(event.crossover_s, [484.24, 452.56, 422.06], atol=0.05)
    np.testing.assert_allclose(event.failed_crossover_spread_s, [30.50, 62.18, 31.68], atol=0.05)
    weak = papers_event(siting(PAIR, signals={}))
    assert weak.blind
    assert not weak.matters
    assert not papers_event(siting(PAIR, {"blind_fraction": 0.05})).blind


def test_a_failed_receiver_gives_what_the_smaller_layout_does(siting):
    changes = {"monitors": {"b_value": {"k": 2, "sigma_m": "C"}}}
    whole = siting(TRIANGLE, {"max_line_khz": 1}, **changes)
    assert (whole.line_khz != 0).any()
    assert papers_event(whole).failed_blind.values.tolist() == [False, False, True]
    for at in range(3):
        rest = siting(TRIANGLE[:at] + TRIANGLE[at + 1 :], {"max_line_khz": 1}, **changes)
        failed_m = whole.failed_undetected_broadcast_error_m[:, at]
        np.testing.assert_allclose(failed_m, rest.undetected_broadcast_error_m, rtol=0.02)


def test_surveyed_coordinates_give_what_offsets_do(siting):
    offsets = siting(TRIANGLE)
    places = zip(offsets.receiver_lat_deg.values, offsets.receiver_lon_deg.values, strict=True)
    surveyed = siting([], receivers={f"r{n}": {"lat_deg": lat, "lon_deg": lon} for n, (lat, lon) in enumerate(places)})
    np.testing.assert_allclose(surveyed.undetected_broadcast_error_m, offsets.undetected_broadcast_error_m, rtol=1e-4)
    np.testing.assert_allclose(surveyed.crossover_s, offsets.crossover_s, atol=1e-3)


def simulate(paper, places, event, phases_deg, changes, **options):
    """The victim of an event of a siting result, in a full simulation at the offset that the result gives."""
    study = {
        "pair": [event.prn_a.item(), event.prn_b.item()],
        "near_s": event.time_s.item(),
        "code_offset_chips": event.undetected_code_offset_chips.item(),
        "receiver_phases_deg": {f"r{n}": phase for n, phase in enumerate(np.broadcast_to(phases_deg, len(places)))},
        "from_s": max(event.undetected_time_s.item() - 70, 0),
        "to_s": min(event.undetected_time_s.item() + 40, 600),
        "monitors": ["b_value"],
    }
    scenario = paper(places, {"event": study | options}, warmup_s=90, **changes)
    return run_in_process(scenario)["event"].sel(prn=event.undetected_prn.item())


def responses(*arguments):
    """On (receiver, time): the smoothed error at a phase is the real part of this, turned by that phase."""
    *before, changes = arguments
    return sum(simulate(*before, phase, changes).smoothed_error_m * unit for phase, unit in ((0, 1), (90, -1j)))


@pytest.mark.parametrize(("places", "sigma_m"), [(PAIR, 0.2), (NORTH, 0.2), (NORTH, 0.02), (TRIANGLE, 0.03)])
def test_a_full_simulation_reaches_the_figure_with_no_b_value_over_its_threshold(paper, siting, places, sigma_m):
    changes = IDEAL | {"monitors": {"b_value": {"sigma_m": sigma_m}}}
    event = papers_event(siting(places, **changes))
    figure_m, threshold_m = event.undetected_broadcast_error_m.item(), event.b_value_threshold_m.item()
    response = responses(paper, places, event, changes)
    passing = [best_errors_m(np.abs(each), threshold_m).mean() for each in response.values.T[::8]]
    assert max(passing) <= 1.02 * figure_m

    then = response.sel(time_s=event.undetected_time_s, method="nearest")
    errors_m = best_errors_m(np.abs(then.values), 0.95 * threshold_m)
    phases_deg = np.degrees(np.arccos(np.clip(errors_m / np.abs(then.values), -1, 1)) - np.angle(then.values))
    setup = simulate(paper, places, event, phases_deg, changes).sel(time_s=then.time_s)
    assert setup.broadcast_error_m.item() == pytest.approx(figure_m, rel=0.04)
    assert (np.abs(setup.b_value_m) < threshold_m).all()
    assert not setup.alert.any()


def test_one_receiver_has_the_independent_peak_of_the_papers_event(siting):
    assert papers_event(siting([(0, 200)], **IDEAL)).undetected_broadcast_error_m == pytest.approx(1.83, rel=0.03)


def test_the_figure_off_0_khz_covers_a_full_simulation_closely(paper, siting):
    result = siting(TRIANGLE, {"max_line_khz": 9}, **IDEAL)
    others = result.isel(event=(result.line_khz != 0) & (result.time_s > 100) & (result.time_s < 550))
    assert others.sizes["event"] >= 2
    for at in range(2):
        event = others.isel(event=at)
        reached_m = np.abs(responses(paper, TRIANGLE, event, IDEAL)).mean("receiver").max()
        assert 0.8 < reached_m / event.undetected_broadcast_error_m < 1


@pytest.mark.parametrize("changes", [CONSTANT, {}], ids=["constant", "lnav"])
def test_the_figure_covers_a_real_loop_at_the_end_of_a_chip(paper, siting, changes):
    event = papers_event(siting([(0, 0)], **changes))
    end = {"code_offset_chips": np.floor(event.undetected_code_offset_chips.item()) + 0.92, "frame_offset_s": 28}
    runs = [simulate(paper, [(0, 0)], event, phase, changes, **end) for phase in (135, 165, 315, 345)]
    reached_m = max(np.abs(run.broadcast_error_m).max() for run in runs)
    assert 0.8 < reached_m / event.undetected_broadcast_error_m <= 1.02


def test_blind_receivers_can_hide_the_whole_event_and_others_cannot(paper, siting):
    """The least, over the second receiver's phase, of the largest B-value while the first has its worst error."""

    def least_b_value_m(places):
        first, second = responses(paper, places, papers_event(siting(places, **IDEAL)), IDEAL).values
        worst = first * np.exp(-1j * np.angle(first[np.abs(first).argmax()]))
        turned = second * np.exp(1j * np.radians(np.arange(360)))[:, np.newaxis]
        return np.abs((worst - turned).real / 2).max(axis=1).min()

    assert least_b_value_m(PAIR) < 0.1 * 1.83
    assert least_b_value_m(NORTH) > 0.3 * 1.83


def test_a_blind_baseline_still_gains_by_its_shift_of_the_code_delay(paper):
    changes = IDEAL | {"duration_s": 30_000, "monitors": {"b_value": {"k": 1000}}}
    scenario = parse_scenario(paper(PAIR, {"siting": {}}, **changes))
    sky = load_sky(scenario)
    near = fit_surroundings(sky, sky.crossovers(sky.site, (0, 30_000), 0))
    shares = []
    for at, threat in enumerate(threats(sky, scenario, near)[1]):
        east, north, _ = near.gradient_hz_m[at]
        place_m = 1500 * np.array([-north, east, 0]) / np.hypot(east, north)
        sites, time_s = (sky.site, sky.site.offset(*place_m)), near.events.time_s[at]
        here, there = (np.diff(orbits.observe(sky.constellation, s, time_s, threat.pair).range_m[:, 0]) for s in sites)
        chips = (there - here).item() / CHIP_LENGTH_M
        if 0.15 < chips % 1 < 0.85:
            correlation = cross_correlation(*threat.pair).real
            slopes = np.abs(np.roll(correlation, -1) - correlation)
            together = max((slopes + np.roll(slopes, -int(lag))).max() for lag in (np.floor(chips), np.ceil(chips)))
            shares.append(together / 2 / slopes.max())
            passed = threat.passed(np.array([np.zeros(3), place_m]))
            assert passed.error_m[0] / passed.single_m == pytest.approx(shares[-1], rel=0.01)
    assert min(shares) < 0.8


def test_a_crossover_that_only_one_receiver_has_is_listed(siting):
    changes = {"site": {"lat_deg": -25.13, "lon_deg": 2.0}, "duration_s": 1500}
    result = siting([(0, 0), (0, 3000)], **changes)
    event = papers_event(result)
    assert event.contact.values.tolist() == [MISSES, CROSSES]
    assert np.isnan(event.crossover_spread_s)
    assert not event.blind
    assert event.max_receiver_error_m > 1.6
    assert event.undetected_broadcast_error_m < 0.7 * event.max_receiver_error_m
    assert any("not at others" in finding for finding in result.attrs["summary"]["findings"])


def test_a_ghost_is_no_victim_and_an_overwhelming_one_has_no_bound(siting):
    ghost = papers_event(siting(PAIR, constellation={"source": "do229", "ghosts": [3]}))
    assert ghost.undetected_prn == 13
    assert ghost.undetected_broadcast_error_m < 0.25
    loud = siting(PAIR, signals={"cn0_dbhz": {3: 30, 13: 52}})
    assert papers_event(loud).undetected_broadcast_error_m > 290
    assert "unbounded" in loud.attrs["summary"]["findings"][0]


def test_no_receiver_within_reach_passes_an_events_ceiling(paper):
    scenario = parse_scenario(paper(PAIR, {"siting": {}}, duration_s=3000))
    sky = load_sky(scenario)
    _, each = threats(sky, scenario, fit_surroundings(sky, sky.crossovers(sky.site, (0, 3000))))
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, (len(each), 3))
    places_m = 1000 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    ratios = [
        threat.passed(own_m).single_m / threat.ceiling_m(1000) for threat, own_m in zip(each, places_m, strict=True)
    ]
    assert 0.8 < max(ratios) <= 1


@pytest.mark.parametrize("duration_s", [0.5, 600])
def test_a_result_is_described_and_drawn_with_or_without_events(paper, duration_s):
    studies = {"siting": {"max_line_khz": 1}, "blind_spot": {"step_deg": 30}}
    for result in run_in_process(paper(PAIR, studies, duration_s=duration_s)).values():
        assert all({"units", "long_name"} <= set(each.attrs) for each in result.variables.values())
        assert result.attrs["summary"]["findings"]
        assert all(image(figure, "svg").startswith(b"<?xml") for figure in figures_of(result))


@pytest.mark.parametrize(("loop_hz", "words"), [(None, "no tracking loop"), (2, "fold down"), (0.5, None)])
def test_receivers_that_the_figure_does_not_cover_are_warned_of(siting, loop_hz, words):
    _, *warnings = siting(PAIR, tracking={"loop_bandwidth_hz": loop_hz}).attrs["summary"]["warnings"]
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_too_many_receivers_are_refused(siting):
    with pytest.raises(InputError, match="at most 12"):
        siting([(n, 0) for n in range(13)])
