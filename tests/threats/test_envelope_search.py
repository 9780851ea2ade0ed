"""The envelope, held against the full simulation by the search that `validation/` runs at length."""

from dataclasses import replace

import numpy as np
import pytest

from simcore.envelope import bound, encounter, pair
from simcore.envelope.constants import BIT_S, PAGE_LINE, UNBOUNDED_M
from validation import envelope_cases as cases
from validation.envelope_messages import read_recorded
from validation.envelope_search import attack_case, draw_sky, hold_sky_against_listing, search

NO_LOOP = {"loop_bandwidth_hz": None}


def turn_at(tone_hz, bits, advantage_db=3.0, line_khz=0, settings=None, **more):
    """Return a case in which a pair's Doppler difference turns back this far from a line."""
    satellites, place, time_s = cases.draw_event(np.random.default_rng(3), "do229", line_khz, tone_hz, turning=True)
    return cases.Case("do229", satellites, satellites, place, time_s, settings or {}, advantage_db, bits, **more)


def reach(case):
    return attack_case(np.random.default_rng(0), case, steps=4).outcome


def test_a_seeded_search_cannot_pass_the_envelope():
    findings = [finding for _, finding in zip(range(3), search(5, with_data=False), strict=False)]
    worst = max(findings, key=lambda each: each.outcome.share)
    assert 0.3 < worst.outcome.share <= 1, worst


@pytest.mark.parametrize("line_khz", [0, 1])
@pytest.mark.parametrize(("bits", "natural"), [("worst", False), ("constant", False), ("identical", True)])
def test_the_search_comes_near_the_envelope_of_a_graze_but_not_past_it(bits, natural, line_khz):
    share = reach(turn_at(0.0, bits, line_khz=line_khz, natural=natural)).share
    assert (0 if natural else 0.6) < share <= 1


def test_the_joint_bound_lowers_a_strong_graze_and_is_not_passed():
    case = turn_at(0.0, "worst", 12.0)
    envelope = case.build_attack().envelope
    assert envelope.error_m.max() < 0.9 * envelope.parts_m.sum(axis=0).max()
    assert 0.6 < reach(case).share <= 1


def test_random_bits_stay_under_the_scatter_of_double_delta_behind_a_narrow_filter():
    settings = {"bandwidth_hz": 5e6, "smoothing_s": 15.0, "discriminator": "double_delta"}
    case = cases.Case("do229", (24, 17), (8, 26), (13.80369341, -41.83204586), 76_095.5, settings, 13.9, "random")
    outcome, _ = case.build_attack().climb(np.random.default_rng(0), 76_049.9, runs=100, offsets=3, steps=20)
    assert 0.4 < outcome.share < 0.8  # six sigmas lie well beyond the reach of a search


def test_an_interferer_that_rises_on_the_line_stays_under_the_envelope():
    satellites, place, time_s = cases.draw_rise(np.random.default_rng(0), "do229", 0, 0.05, has_atmosphere=True)
    case = cases.Case("do229", satellites, satellites, place, time_s, {"atmosphere": True}, 10.0, "constant")
    assert 0.1 < reach(case).share <= 1


def test_the_envelope_follows_the_troposphere_of_an_interferer_just_over_the_horizon():
    place, time_s = (62.351205915, -95.749690359), 7069.6
    attack = cases.Case(
        "do229", (22, 11), (22, 11), place, time_s, {"atmosphere": True}, 0.0, "constant"
    ).build_attack()
    rng = np.random.default_rng(0)
    climbs = (attack.climb(rng, time_s + late_s, runs=1, offsets=1, steps=3) for late_s in (-60, -20, 15, 50, 90, 130))
    assert 0.8 < max(outcome.share for outcome, _ in climbs) <= 1


def test_the_parity_of_a_run_folds_down_a_tone_at_the_word_rate():
    assert 0.2 < reach(turn_at(5 / 3, "worst")).share <= 1


def test_constant_data_from_sbas_is_rectified_as_any_other_is():
    case = turn_at(0.25, "constant", 12.0)
    assert 0.5 < reach(replace(case, prns=(12, 133))).share <= 1


def test_bit_edges_leave_a_slope_on_a_flat_chip_which_the_true_offsets_envelope_covers(monkeypatch):
    settings, place = {"spacing_chips": 1.0, "smoothing_s": 5.0, "rate_hz": 0.5}, (50.473889518, 97.411500856)
    case = cases.Case("do229", (23, 16), (23, 22), place, 35_543.7, settings, 14.4, "worst", natural=True)
    assert reach(case).share <= 1
    monkeypatch.setattr(bound, "edge_shares", lambda victim, interferer: np.zeros(1023))
    assert reach(case).share > 1.2


@pytest.mark.parametrize("tone_hz", [49.3, 100.1])
def test_a_side_line_worked_out_word_by_word_is_lower_than_its_closed_form_and_is_not_passed(tone_hz, monkeypatch):
    case = turn_at(tone_hz, "worst", 12.0)
    by_word_m = case.build_attack().bound_m.max()
    assert 0.25 < reach(case).share <= 1
    monkeypatch.setattr(encounter, "SMALL_SIDE_M", np.inf)
    assert by_word_m < 0.9 * case.build_attack().bound_m.max()


def test_a_seldom_read_loop_off_the_0_khz_line_needs_several_timings_of_its_readings(monkeypatch):
    settings, place = (
        {"bandwidth_hz": 5e6, "carrier_reference": "ideal", "rate_hz": 0.5},
        (-48.390976445, 150.836928663),
    )
    case = cases.Case("do229", (17, 13), (14, 4), place, 12_941.4, settings, 5.6, "constant")
    attack, rng = case.build_attack(), np.random.default_rng(0)
    climbs = [attack.climb(rng, 13_078.3, runs=1, offsets=3, steps=25) for _ in range(2)]
    assert 0.8 < max(outcome.share for outcome, _ in climbs) < 0.95
    monkeypatch.setattr(encounter, "DRIFT_TIMINGS", 1)
    assert case.build_attack().bound_at_m(13_078.3) < 0.93 * attack.bound_at_m(13_078.3)


def test_a_seldom_read_loop_shows_the_narrow_slopes_of_a_double_delta_and_stays_under_the_envelope():
    settings = {"discriminator": "double_delta", "rate_hz": 0.5, "loop_bandwidth_hz": 2.0, "atmosphere": True}
    case = cases.Case("do229", (6, 17), (6, 17), (67.699017729, 49.427292585), 73_323.1, settings, 5.25, "constant")
    attack = case.build_attack()
    assert attack.bound_at_m(73_356.8) > 0.1205  # which a long search reached
    assert 0.3 < attack.climb(np.random.default_rng(0), 73_356.8, runs=1, offsets=2, steps=10)[0].share <= 1


def test_a_filter_that_starts_at_a_rise_passes_the_settled_envelope_but_not_its_own(monkeypatch):
    case = turn_at(0.02, "constant", settings=NO_LOOP, risen_s=0.0)
    assert reach(case).share <= 1
    monkeypatch.setattr(pair.Pair, "_add_transients", lambda self, terms, bins: terms)
    assert reach(case).share > 1.1


def test_a_step_of_flex_power_stays_under_the_envelope():
    assert 0.6 < reach(turn_at(0.05, "constant", settings=NO_LOOP, flex_s=-40.0)).share <= 1


@pytest.mark.parametrize("settings", [{}, NO_LOOP])
def test_the_envelope_is_unbounded_where_lock_is_lost(settings):
    case = turn_at(0.0, "constant", 22.0, settings=settings)
    outcome = reach(case)
    assert outcome.lost
    assert outcome.share <= 1
    assert case.build_attack().bound_m.max() == UNBOUNDED_M


def test_the_envelope_is_unbounded_where_one_measurement_that_holds_a_bit_edge_loses_lock():
    settings = NO_LOOP | {"integration_s": 0.001, "discriminator": "double_delta", "rate_hz": 5.0, "smoothing_s": 5.0}
    case = cases.Case("do229", (4, 18), (8, 1), (32.946430924, -119.247030362), 56_671.0, settings, 18.9, "random")
    attack = case.build_attack()
    aimed = attack.aim(np.random.default_rng(0), case.time_s, runs=1, offsets=1)
    outcome = attack.simulate(replace(aimed, shift_chips=0.0), case.time_s)
    assert outcome.lost
    assert outcome.share <= 1
    assert replace(case, bits="constant").build_attack().bound_m.max() < UNBOUNDED_M


def test_no_recorded_page_has_a_stronger_line_than_the_envelope_allows(data):
    pages = np.concatenate(read_recorded().pages).astype(float)
    turns = np.arange(1.25, 48.75, 0.05) * BIT_S  # nearer a multiple of the bit rate, inverted words make the lines
    early, late = (
        (pages[:, 0] * np.roll(pages[:, 1], bits, axis=1)) @ np.exp(2j * np.pi * np.outer(np.arange(240), turns)) / 240
        for bits in (1, 0)
    )
    for split in np.linspace(0, 1, 11):
        first, second = split * np.sinc(turns * split), (1 - split) * np.sinc(turns * (1 - split))
        lines = abs(first * early + second * late * np.exp(1j * np.pi * turns))
        assert (lines / np.hypot(*np.minimum([[split], [1 - split]], 1 / (np.pi * turns)))).max() < PAGE_LINE


@pytest.mark.parametrize("kind", ["lnav", "constant"])
def test_no_stretch_of_an_all_in_view_simulation_passes_what_is_listed_and_the_floor(kind):
    of_listed, of_largest = hold_sky_against_listing(draw_sky(np.random.default_rng(1), 900, [kind]))
    assert 0.02 < of_listed <= 1
    assert 0.02 < of_largest <= 1
