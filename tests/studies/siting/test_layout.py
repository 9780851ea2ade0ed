from pathlib import Path

import numpy as np
import pytest
import yaml

from simcore.errors import InputError
from simcore.jobs import build_job, run_in_process
from simcore.report.drawing import figures_of, image
from simcore.scenario import parse_scenario
from simcore.station.sky import load_sky
from simcore.studies.siting.layout import assess
from simcore.studies.siting.station import StationBlock
from simcore.threats.baselines import CROSSES, MISSES, receiver_places_m
from simcore.threats.layout_kernels import passing_m

NEAR_MISS = yaml.safe_load(Path(__file__).with_name("near_miss.yaml").read_text())
EVERY = {"constellation": {"source": "do229"}}
ALONG = np.array([np.cos(np.radians(1.35)), np.sin(np.radians(1.35))])
PAIR, NORTH, TRIANGLE = [(0, 0), (200, 0)], [(0, 0), (0, 200)], [(0, 0), (200, 0), (100, 173)]
CONSTANT = {"signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False, "nav_data": "constant"}}
IDEAL = CONSTANT | {"tracking": {"loop_bandwidth_hz": None}}


def papers_event(result):
    return result.isel(event=np.flatnonzero((result.prn_a == 3) & (result.prn_b == 13))[0])


def passed_m(largest_m, event):
    """The most that passes an event's B-values at any time, from the largest errors on (receiver, time)."""
    allowed_m = np.nan_to_num((len(largest_m) - 1) * event.b_value_threshold_m.item(), nan=1e9)
    return max(passing_m(each, -1, allowed_m) for each in np.array(largest_m).T.copy())


@pytest.fixture(scope="module")
def near_miss():
    return run_in_process(NEAR_MISS)


def test_the_events_and_their_envelopes_are_exactly_those_of_crossovers(near_miss):
    siting, crossovers = near_miss["siting"], near_miss["crossovers"]
    assert (siting.line_khz != 0).any()
    for name in ("time_s", "prn_a", "near_miss", "max_smoothed_error_m", "floor_m", "max_combined_error_m"):
        np.testing.assert_array_equal(siting[name], crossovers[name])
    np.testing.assert_array_equal(siting.max_receiver_error_m, crossovers.max_smoothed_error_m)
    assert (siting.undetected_broadcast_error_m <= siting.max_receiver_error_m).all()


@pytest.mark.parametrize("receivers", [8, 9])
def test_and_a_long_span_is_cut_into_the_same_blocks(paper, monkeypatch, receivers):
    given = paper([(50 * n, 0) for n in range(receivers)], {"siting": {}, "crossovers": {}}, duration_s=100_000)
    studies = build_job(parse_scenario(given)).studies
    assert studies["crossovers"].blocks() == studies["siting"].blocks()


def test_a_near_miss_at_the_site_that_two_receivers_cross_is_over_the_bound(near_miss):
    event, findings = papers_event(near_miss["siting"]), " ".join(near_miss["siting"].attrs["summary"]["findings"])
    assert event.near_miss
    assert event.contact.values.tolist() == [MISSES, CROSSES, CROSSES]
    assert event.matters
    assert event.undetected_broadcast_error_m > 3.06  # what trials of this station reach
    assert "over the 1.6 m bound" in findings
    assert "under the 1.6" not in findings


def test_only_the_code_offset_depends_on_the_order_of_the_receivers(near_miss):
    turned = {name: NEAR_MISS["receivers"][name] for name in ("north2", "south", "north1")}
    first = near_miss["siting"]
    again = run_in_process(NEAR_MISS | {"receivers": turned, "studies": {"siting": {}}})["siting"]
    assert again.attrs["summary"]["findings"] == first.attrs["summary"]["findings"]
    again = again.isel(receiver=[1, 2, 0], failed_receiver=[1, 2, 0])
    for name in set(first.variables) - {"undetected_code_offset_chips"}:
        np.testing.assert_array_equal(again[name], first[name], err_msg=name)


def test_under_the_bound_is_said_only_when_all_interferers_together_are(siting):
    def judged(bound_m):
        result = siting([(0, 0), (0, 900)], {"max_line_khz": None}, requirement={"bound_m": bound_m})
        return result, " ".join(result.attrs["summary"]["findings"])

    result, _ = judged(1.6)
    alone_m, together_m = result.undetected_broadcast_error_m.max().item(), result.combined_undetected_error_m.item()
    assert alone_m + result.floor_m <= together_m + 1e-6 < result.max_combined_error_m
    assert result.combined_failed_error_m == result.max_combined_error_m
    assert "under the" not in judged(alone_m + 0.01)[1]
    assert judged(together_m + 0.5)[1].count("under the") == 1


def test_an_event_of_the_block_before_counts_among_the_other_interferers(paper):
    sky = {"source": "do229", "ghosts": [prn for prn in range(1, 25) if prn != 3]}
    scenario = parse_scenario(paper(NORTH, {"siting": {}}, constellation=sky))
    block = StationBlock(sky := load_sky(scenario), scenario, (490, 600), 0)
    listing, _, combined_m = assess(block, receiver_places_m(sky, sky.receivers, ()), 0.1)
    assert listing.errors.worst_m.max(initial=0) + listing.floor_m < 1.6 < combined_m.min()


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
        np.testing.assert_allclose(failed_m, rest.undetected_broadcast_error_m, rtol=1e-3)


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


def reached_m(paper, places, event, changes, **options):
    """The most that passes the B-values in full simulations. Six phases give each receiver's error at all."""
    runs_m = [simulate(paper, places, event, phase, changes, **options).smoothed_error_m for phase in range(0, 360, 60)]
    errors_m = np.fft.irfft(np.fft.rfft(runs_m, axis=0)[:3], 72, axis=0) * 12
    return max(passed_m((sign * errors_m).max(axis=0).clip(0), event) for sign in (1, -1))


@pytest.mark.parametrize(
    ("places", "sigma_m", "cn0_dbhz"),
    [
        (PAIR, 0.2, {3: 41.3, 13: 51.3}),
        (TRIANGLE, 0.03, {3: 41.3, 13: 51.3}),
        ([(0, 0), (-340, -550), (680, -550)], 0.2, {3: 41.3, 13: 51.3}),
        (TRIANGLE, 0.2, {3: 51.3, 13: 41.3}),
    ],
    ids=["blind", "tight thresholds", "wide", "PRN b the victim"],
)
def test_a_full_simulation_stays_under_the_figure_and_within_1_5_times(paper, siting, places, sigma_m, cn0_dbhz):
    changes = {"signals": CONSTANT["signals"] | {"cn0_dbhz": cn0_dbhz}, "monitors": {"b_value": {"sigma_m": sigma_m}}}
    event = papers_event(siting(places, **changes))
    assert event.undetected_prn == min(cn0_dbhz, key=cn0_dbhz.get)
    assert 1 < event.undetected_broadcast_error_m.item() / reached_m(paper, places, event, changes) < 1.5


@pytest.fixture(scope="module")
def alone(siting):
    return siting([(0, 0)], {"max_line_khz": None}, **CONSTANT, **EVERY)


def test_one_receiver_passes_its_whole_envelope(alone):
    np.testing.assert_allclose(alone.undetected_broadcast_error_m, alone.max_receiver_error_m, rtol=1e-3)
    assert np.isnan(alone.b_value_threshold_m).all()


@pytest.mark.parametrize("pair", [(7, 13), (16, 23)], ids=["PRN a the victim", "PRN b the victim"])
def test_off_0_khz_a_full_simulation_stays_under_the_figure_and_within_twice(paper, alone, pair):
    event = alone.isel(event=np.flatnonzero((alone.prn_a == pair[0]) & (alone.prn_b == pair[1]))[0])
    assert event.line_khz != 0
    assert 1 < event.undetected_broadcast_error_m.item() / reached_m(paper, [(0, 0)], event, CONSTANT) < 2


def test_one_stream_of_lnav_bits_stays_under_the_figure_for_the_worst_and_within_three_times(paper, siting):
    event = papers_event(siting(PAIR))
    assert 1 < event.undetected_broadcast_error_m.item() / reached_m(paper, PAIR, event, {}, frame_offset_s=27) < 3


def test_blind_receivers_can_hide_the_whole_event_and_others_cannot(paper, siting):
    """The least, over the second receiver's phase, of the largest B-value while the first has its worst error."""
    event = papers_event(siting([(0, 0)], **IDEAL))

    def least_b_value_m(places):
        # In the middle of this steepest chip the error is the real part of one response, turned by the phase.
        runs = [simulate(paper, places, event, phase, IDEAL, code_offset_chips=521.5) for phase in (0, 90)]
        first, second = runs[0].smoothed_error_m.values - 1j * runs[1].smoothed_error_m.values
        worst = first * np.exp(-1j * np.angle(first[np.abs(first).argmax()]))
        turned = second * np.exp(1j * np.radians(np.arange(360)))[:, np.newaxis]
        return np.abs((worst - turned).real / 2).max(axis=1).min()

    assert least_b_value_m(PAIR) < 0.1 * 1.83
    assert least_b_value_m(NORTH) > 0.3 * 1.83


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
    ghost = papers_event(siting(PAIR, constellation={"source": "do229", "ghosts": [*range(1, 13), *range(14, 25)]}))
    assert ghost.undetected_prn == 13
    assert ghost.undetected_broadcast_error_m < 0.15 * papers_event(siting(PAIR)).undetected_broadcast_error_m
    loud = siting(PAIR, signals={"cn0_dbhz": {3: 30, 13: 52}})
    assert papers_event(loud).undetected_broadcast_error_m > 290
    assert "unbounded" in loud.attrs["summary"]["findings"][0]


@pytest.mark.parametrize("duration_s", [0.5, 600])
def test_a_result_is_described_and_drawn_with_or_without_events(paper, duration_s):
    studies = {"siting": {"max_line_khz": 1}, "blind_spot": {"step_deg": 30}}
    sky = {"source": "do229", "ghosts": [*range(4, 13), *range(14, 25)]}
    for result in run_in_process(paper(PAIR, studies, duration_s=duration_s, constellation=sky)).values():
        assert all({"units", "long_name"} <= set(each.attrs) for each in result.variables.values())
        assert result.attrs["summary"]["findings"]
        assert all(image(figure, "svg").startswith(b"<?xml") for figure in figures_of(result))


def test_too_many_receivers_are_refused(siting):
    with pytest.raises(InputError, match="at most 12"):
        siting([(n, 0) for n in range(13)])
