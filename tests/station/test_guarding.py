"""Prediction on simulated and recorded measurements, withholding, and the hold of an alert."""

import numpy as np
import pytest

import simcore
from simcore.jobs import run_in_process

WORST = {"pair": [3, 13], "code_offset_chips": "worst", "carrier_phase_deg": "worst", "from_s": 300}
PREDICTING = ["predicted", "predicted_all_codes"]


def simulate(paper, options, **keys):
    scenario = paper | {"tracking": {}, "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}}} | keys
    return run_in_process(scenario | {"studies": {"event": options}})["event"].isel(receiver=0)


def test_prediction_lies_above_the_error_and_a_ghost_defeats_it_unless_all_codes_are_tracked(paper):
    ghost = {"constellation": {"source": "do229", "ghosts": [13]}}
    found = simulate(paper, WORST | {"monitors": [*PREDICTING, "slow_tone"]}, **ghost).sel(prn=3)
    assert (found.predicted_all_codes_m > np.abs(found.smoothed_error_m)).all()
    assert found.predicted_m.max() == 0
    assert found.undetected_error_m.sel(monitor="predicted") > 1.6
    assert (found.undetected_error_m.sel(monitor=["predicted_all_codes", "slow_tone"]) < 0.8).all()


def test_prediction_excludes_nothing_on_a_flat_chip_nor_the_stronger_satellite(paper):
    correlation = simcore.signals.cross_correlation(3, 13).real.round(4)
    flat = int(
        np.flatnonzero(
            np.all([np.roll(correlation, lag) == correlation.round(2).round(4) - 0.001 for lag in range(-3, 4)], axis=0)
        )[0]
    )
    found = simulate(paper, WORST | {"code_offset_chips": flat, "carrier_phase_deg": 0, "monitors": PREDICTING})
    assert not found.alert.any()
    steep = simulate(paper, WORST | {"carrier_phase_deg": 0, "monitors": PREDICTING})
    assert steep.alert.any("time_s").values.tolist() == [[True, False]] * 2


def test_a_satellite_is_withheld_until_its_monitor_has_settled(paper):
    options = WORST | {"from_s": 380, "monitors": ["dsigma", "predicted", "ccd+fdcc", "b_value"]}
    found = simulate(paper, options, warmup_s=0).sel(prn=3)
    times_s = [found.time_s.values[each] - 380 for each in found.withheld.values]
    assert [(each.min(), each.max()) for each in times_s[::2]] == [pytest.approx((60, 200), abs=1)] * 2
    assert not len(times_s[1]) and not len(times_s[3])
    assert (
        found.undetected_error_m.sel(monitor="dsigma") < 0.5 and found.undetected_error_m.sel(monitor="b_value") > 1.6
    )


def test_an_alert_is_held_for_the_set_time(paper):
    options = WORST | {"carrier_phase_deg": 0, "monitors": ["dsigma"], "power_difference_db": 14}
    plain, held = (simulate(paper, options, monitors={"alert_hold_s": hold_s}).alert[0, 0] for hold_s in (0, 20))
    assert held.time_s[held].max() == plain.time_s[plain].max() + 20
    assert held.time_s[held].min() == plain.time_s[plain].min()


def test_at_too_slow_a_rate_a_monitor_withholds_everything_and_says_so(paper):
    found = simulate(
        paper, WORST | {"carrier_phase_deg": 0, "monitors": ["slow_tone", "predicted"]}, monitors={"rate_hz": 0.1}
    )
    assert found.withheld.all() and not found.alert.any()
    assert any("too slow for these" in each for each in found.attrs["summary"]["warnings"])


def test_screen_predicts_from_an_exported_file_what_the_simulation_did(paper, tmp_path):
    scenario = paper | {"tracking": {}, "signals": {"cn0_dbhz": {3: 41.3, 13: 51.3}}}
    options = {key: WORST[key] for key in ("pair", "code_offset_chips")} | {"monitors": ["predicted", "slow_tone"]}
    event = run_in_process(scenario | {"studies": {"event": options}})["event"].isel(receiver=0)
    rows = event[["pseudorange_m", "carrier_m", "cn0_dbhz"]].to_dataframe().reset_index().drop(columns="receiver")
    rows.to_csv(tmp_path / "a.csv", index=False)
    screen = {"files": {"a": str(tmp_path / "a.csv")}, "monitors": [*PREDICTING, "slow_tone"]}
    screen = run_in_process({"start": paper["start"], "studies": {"screen": screen}})
    found = screen["screen"].isel(receiver=0).sel(prn=3)
    assert float(found.predicted_m.max()) == pytest.approx(float(event.predicted_m.sel(prn=3).max()), rel=0.25)
    assert found.alert.sel(monitor=["predicted", "predicted_all_codes", "slow_tone"]).any("time_s").all()
    assert "predicted" not in found.episode_monitor.values
    assert any("would have excluded" in each for each in found.attrs["summary"]["findings"])


def test_screen_refuses_a_monitor_that_needs_more_than_a_recording_holds(tmp_path):
    (tmp_path / "a.csv").touch()
    with pytest.raises(simcore.InputError, match="sdm cannot run on a recording"):
        run_in_process({"studies": {"screen": {"files": {"a": str(tmp_path / "a.csv")}, "monitors": ["sdm"]}}})
