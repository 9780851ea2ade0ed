import numpy as np
import pytest
from scipy import stats

import monitors
import simcore
from simcore.jobs import run_in_process
from simcore.scenario.monitors import Requirement
from simcore.station.hazards import unflagged_error_m, warning_s


def integrity(scenario, **options):
    options = {"pair": [3, 13], "window_s": 25, "cause_trials": 0, "rare_trials": 1, "aimed_cases": 0, **options}
    options.setdefault("stronger_db", 0)
    return run_in_process({**scenario, "studies": {"integrity": options}})["integrity"]


def test_a_hazard_is_an_error_past_the_bound_with_no_alert_within_the_time_to_alert():
    error_m, tick = np.where(np.arange(20) >= 10, 2.0, 1.0), np.arange(20)
    for raised, lapses, hazard, lead_s in (
        (4, 20, False, 6),
        (12, 20, False, -2),
        (13, 20, True, -3),
        (4, 15, True, 6),
    ):
        alert = (tick >= raised) & (tick < lapses)
        assert (unflagged_error_m(error_m, alert, np.False_, 1.0, 2.0).max() > 1.6) == hazard
        assert warning_s(error_m, alert, 1.0, Requirement()) == lead_s
    assert np.isnan(warning_s(error_m, tick < 5, 1.0, Requirement()))
    assert warning_s(error_m, (tick < 12) | (tick > 16), 1.0, Requirement()) == -5


def test_a_sweep_shows_fdcc_blind_its_policy_protecting_and_screening_missing_a_ghost(short):
    scenario = {**short, "constellation": {"source": "do229", "ghosts": [13]}, "warmup_s": 150}
    result = integrity(scenario, trials=10, power_difference_db=[-10, 12], code_offset_chips="worst").isel(event=0)
    assert result.hazard_rate.dims == ("power_difference_db", "monitor", "error")
    assert not result.hazards.sel(power_difference_db=-10).any()
    assert float(result.hazard_rate_high.sel(power_difference_db=-10).max()) == pytest.approx(1 - 0.025 ** (1 / 10))
    assert float(result.hazard_estimate_high.sel(power_difference_db=-10).max()) < 1e-9
    strong = result.hazards.sel(power_difference_db=12, error="receiver")
    assert strong.sel(monitor="none") == strong.sel(monitor="screening") >= 8
    assert strong.sel(monitor="fdcc") >= 5
    assert not strong.sel(monitor=["fdcc_policy", "fdcc_latched", "screening_all_codes"]).any()
    assert not result.lock_loss_rate.any()


def test_loss_of_lock_is_counted_as_such(short):
    scenario = {**short, "tracking": {"loop_bandwidth_hz": None}}
    result = integrity(scenario, trials=8, power_difference_db=30, monitors=["ccd"])
    lost = round(8 * result.lock_loss_rate.item())
    assert lost > 0
    assert any(f"lost lock in {lost} trials" in finding for finding in result.attrs["summary"]["findings"])


def test_the_worst_trial_replays_exactly(short):
    scenario = {**short, "signals": short["signals"] | {"multipath": True, "ionosphere": True, "bandwidth_hz": 8e6}}
    result = integrity(scenario, trials=12, power_difference_db=16, monitors=["dsigma", "b_value"])
    replays = result.attrs["summary"]["scenarios"]
    for name, monitor in (("worst_trial", "none"), ("worst_trial_b_value", "b_value")):
        event = run_in_process(replays[name])["event"].sel(prn=3)
        seen_m = event.max_smoothed_error_m if monitor == "none" else event.undetected_error_m.sel(monitor=monitor)
        assert float(seen_m.max()) == pytest.approx(
            float(result.undetected_error_m.sel(monitor=monitor).max()), abs=1e-4
        )


def test_pinning_everything_makes_every_trial_the_same_event(short):
    pins = {"code_offset_chips": "worst", "carrier_phase_deg": "worst", "frame_offset_s": 3, "atmosphere_scale": [1, 1]}
    result = integrity(short, trials=3, pinned=["data", "multipath", "noise"], monitors=["fdcc"], **pins)
    assert np.ptp(result.point_error_m.values) == 0
    assert float(result.point_error_m[0]) > 2


def test_the_rare_event_estimate_matches_the_gaussian_tail_far_beyond_the_trials(short):
    """With no interference and a filter of one tick, each tick is an independent Gaussian test."""
    scenario = {**short, "receivers": {"a": {"north_m": 200}}, "tracking": {"loop_bandwidth_hz": None}, "warmup_s": 2}
    scenario |= {"monitors": {"smoothing_s": 0.5}, "requirement": {"bound_m": 4.0}}
    result = integrity(
        scenario, trials=1, rare_trials=4, monitors=["ccd"], power_difference_db=-40, code_offset_chips=7
    )
    ticks = 2 * (np.ceil(452.56 + 25.5) - np.floor(452.56 - 25)) + 1
    expected = 2 * ticks * stats.norm.sf(4.0 / (293.05 * np.sqrt(0.1 / (4 * 0.5 * 10**4.13 * 1.001))))
    assert expected < 1e-9
    assert float(result.hazard_estimate.sel(monitor="none", error="receiver").squeeze()) == pytest.approx(
        expected, rel=0.03
    )


def test_no_trial_passes_the_bound_by_which_events_are_skipped(short):
    scenario = {
        **short,
        "monitors": {},
        "duration_s": 500,
        "warmup_s": 60,
        "receivers": {"a": {}},
        "signals": {"noise": False},
    }
    options = {"pair": None, "window_s": 30, "monitors": ["ccd"], "survey_s": 0, "power_difference_db": [6, 14]}
    every = integrity(scenario, trials=30, harmless_m=0, code_offset_chips="worst", **options)
    assert every.sizes["event"] >= 8
    assert (every.max_interference_error_m <= every.interference_bound_m).all()
    assert float((every.max_interference_error_m / every.interference_bound_m).max()) > 0.35
    assert list(every.trials.sum("event")) == [30, 30]

    some = integrity(scenario, trials=2, harmless_risk=1, **options)
    assert list(some.skipped_events) == list((every.interference_bound_m < 0.8).sum("event"))
    assert ((some.trials > 0) == (some.interference_bound_m >= 0.8)).all()


def test_the_time_average_weights_each_event_by_its_own_trials(short):
    scenario = {**short, "duration_s": 500, "receivers": {"a": {}}, "requirement": {"bound_m": 0.9, "approach_s": 200}}
    result = integrity(scenario, pair=None, trials=50, monitors=["ccd"], survey_s=0, power_difference_db=12)
    none = result.sel(monitor="none", error="receiver").squeeze("power_difference_db")
    assert np.ptp(none.trials.values) > 1
    # Each hazard meets the approaches that begin in the 200 s before it, or while it lasts: at most the 60 s window.
    per_second = float(none.hazard_rate.sum()) / 500
    assert 0 < 200 * per_second <= float(none.approach_hazard_rate) < 260 * per_second
    assert float(none.worst_approach_hazard_rate) == float(none.hazard_rate.max())


def test_neither_the_end_of_the_span_nor_a_short_warm_up_hides_a_hazard(short):
    options = {"trials": 4, "power_difference_db": 14, "code_offset_chips": "worst", "monitors": ["dsigma"]}
    whole, cut = integrity(short, **options), integrity({**short, "duration_s": 453, "warmup_s": 0}, **options)
    np.testing.assert_array_equal(cut.undetected_error_m, whole.undetected_error_m)
    assert "pinned: code_offset_chips worst" in " ".join(cut.attrs["summary"]["findings"])
    replayed = run_in_process(cut.attrs["summary"]["scenarios"]["worst_trial"])["event"]
    assert float(replayed.max_smoothed_error_m.max()) == pytest.approx(float(cut.undetected_error_m.max()), abs=1e-4)


def test_a_skipped_events_risk_keeps_the_requirement_from_being_met(short):
    signals = {"multipath": {"zenith_m": 0.1, "horizon_m": 1.0}}
    scenario = {**short, "duration_s": 900, "signals": signals, "receivers": {"a": {}}}
    result = integrity(scenario, pair=None, trials=2, monitors=[], survey_s=0, harmless_m=1.2, harmless_risk=1)
    assert result.skipped_events.item() > 0
    assert float(result.worst_approach_hazard_estimate_high.min()) > 1e-9


def test_other_causes_are_told_apart_and_the_survey_counts_time_lost(short):
    scenario = {**short, "receivers": {"a": {}, "b": {"north_m": 60}}, "duration_s": 500}
    names = ["fdcc", "fdcc_shared", "ccd", "b_value"]
    result = integrity(scenario, trials=1, cause_trials=5, survey_s=500, monitors=names).sel(monitor=names)
    flagged = result.cause_alert_rate.to_pandas() > 0.5
    assert list(flagged.loc["fast_multipath"][:2]) == [True, False]
    assert not flagged.loc["no_fault"][["fdcc", "fdcc_shared", "b_value"]].any()
    assert list(flagged.loc["ionospheric_gradient"]) == [False, False, True, False]
    assert flagged.loc["receiver_fault"]["b_value"]
    assert 0 < float(result.excluded_fraction.sel(monitor="fdcc")) < 0.3


def test_a_users_own_monitor_is_compared_like_a_built_in_one(short):
    def mine(given: simcore.MonitorInput):
        return monitors.dsigma(
            given.pseudorange_m, given.carrier_m, given.dt_s, short_tau_s=10, long_tau_s=20, settle_s=40
        )

    options = {"trials": 6, "power_difference_db": 14, "code_offset_chips": "worst", "monitors": ["dsigma"]}
    result = integrity(short, custom_monitors={"mine": mine}, **options)
    assert result.excluded_s.sel(monitor="mine").item() == result.excluded_s.sel(monitor="dsigma").item() > 0
    with pytest.raises(simcore.InputError, match="must return booleans of shape"):
        integrity(short, custom_monitors={"mine": lambda given: 1.0}, **options)
    with pytest.raises(simcore.InputError, match="must be a Python function"):
        integrity(short, custom_monitors={"mine": "os.system"}, **options)
