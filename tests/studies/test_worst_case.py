"""`event` and `integrity` on whatever the catalogue lists, held against the envelope and against plain trials."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from simcore.errors import InputError
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.studies.integrity.trial import EventCase

ALL_WORST = dict.fromkeys(("code_offset_chips", "carrier_phase_deg", "frame_offset_s"), "worst")


def case(name):
    return yaml.safe_load((Path(__file__).parent / "cases" / f"{name}.yaml").read_text())


def run(scenario, kind, **options):
    return run_in_process({**scenario, "studies": {kind: options}})[kind]


def plan(scenario, kind, **options):
    return build_job(as_scenario({**scenario, "studies": {kind: options}})).studies[kind]


def reordered(scenario):
    return {**scenario, "receivers": dict(reversed(scenario["receivers"].items()))}


def findings(result):
    return " ".join(result.attrs["summary"]["findings"])


@pytest.fixture(scope="module")
def near_miss():
    scenario = case("near_miss")
    return scenario, run(scenario, "crossovers")


def test_the_worst_frame_timing_reaches_what_timings_given_by_hand_do_and_replays(paper):
    scenario, options = {**paper, "tracking": {}}, {"pair": [3, 13], "monitors": ["ccd"], **ALL_WORST}
    worst = run(scenario, "event", **options)
    by_hand = run(scenario, "event", **options | {"frame_offset_s": 3})
    assert 1.6 < by_hand.max_smoothed_error_m.max() <= worst.max_smoothed_error_m.max()
    assert (worst.max_smoothed_error_m <= worst.envelope_m).all()
    again = run(scenario, "event", **options | {name: float(worst[name]) for name in ALL_WORST})
    np.testing.assert_allclose(again.max_smoothed_error_m, worst.max_smoothed_error_m, atol=1e-3)
    assert "bit by bit over 750 s" in findings(worst)
    assert "as they fell: the data bits." in findings(worst)
    assert "as they fell: the other code offsets, the frame timing, the data bits." in findings(by_hand)


def test_off_0_khz_the_search_beats_a_scan_of_the_frame_at_the_same_offset_and_phase():
    scenario = {**case("chip_end"), "warmup_s": 100, "monitors": {"smoothing_s": 10}}
    time_s = plan(scenario, "event", pair=[7, 13]).setup.pair_geometry.time_s
    options = {"pair": [7, 13], "code_offset_chips": 229.7, "carrier_phase_deg": 40, "monitors": ["fdcc"]}
    options |= {"from_s": time_s - 20, "to_s": time_s + 20}
    peaks_m = [
        float(run(scenario, "event", **options, frame_offset_s=each).max_smoothed_error_m.max())
        for each in ("worst", *range(0, 30, 5))
    ]
    assert peaks_m[0] >= max(peaks_m[1:]) > 0


def test_at_a_chips_end_the_error_passes_the_bound_and_not_the_catalogues_envelope():
    results = run_in_process(case("chip_end"))
    event, listed_m = results["event"], float(results["crossovers"].max_smoothed_error_m.max())
    assert 1.6 < event.max_smoothed_error_m.max() <= event.envelope_m.max()
    assert float(event.envelope_m.max()) == pytest.approx(listed_m, rel=0.01)


def test_a_harmless_draw_of_a_harmful_event_is_not_called_safe(paper):
    result = run(paper, "event", pair=[3, 13], code_offset_chips=7.5, monitors=["ccd"])
    assert "No smoothed error passed 1.6 m in this simulation" in findings(result)
    assert "may pass 1.6 m" in findings(result)
    weak = run(paper, "event", pair=[3, 13], power_difference_db=-1, monitors=["ccd"])
    assert "cannot pass 1.6 m" in findings(weak)
    assert weak.envelope_m.sel(prn=3) < weak.envelope_m.sel(prn=13) < 1.6
    with pytest.raises(InputError, match="give `pair` too"):
        plan(paper, "event", frame_offset_s="worst")


def test_a_near_miss_is_as_harmful_in_any_order_of_the_receivers(near_miss):
    scenario = {**near_miss[0], "signals": near_miss[0]["signals"] | {"noise": False}}
    options = {"pair": [3, 13], "monitors": ["ccd"], **ALL_WORST}
    one, other = (run(each, "event", **options) for each in (scenario, reordered(scenario)))
    for name in ("smoothed_error_m", "envelope_m", "crossover_s", "frame_offset_s"):
        xr.testing.assert_allclose(one[name], other.sel(receiver=one.receiver)[name], atol=1e-4)
    assert 1.6 < one.max_smoothed_error_m.max() <= one.envelope_m.max()
    assert "turn back 0.127 Hz from it" in findings(one)


def test_every_follow_up_is_of_the_event_that_it_names():
    scenario = {
        **case("near_miss"),
        "start": {"week": 703, "tow_s": 35_500},
        "duration_s": 1500,
        "receivers": {"a": {}},
    }
    scenario["signals"] = {"cn0_dbhz": {prn: 55 if prn % 2 else 41 for prn in range(1, 25)}}
    listed = run(scenario, "crossovers", worst=100)
    under_mask = np.minimum(listed.elevation_a_deg, listed.elevation_b_deg) < 5
    off_line = listed.near_miss & (listed.doppler_rate_hz_s != 0)
    # Harm at the span's end can belong to a crossing beyond it, which the follow-up then finds.
    inside = (listed.time_s > 400) & (listed.time_s < 1100)
    for kind in (listed.near_miss & ~off_line, off_line & inside, under_mask & ~listed.near_miss):
        for at in np.flatnonzero(kind)[[0]]:
            event = listed.isel(event=at)
            follow_up = listed.attrs["summary"]["scenarios"][f"worst-{int(event.severity_rank)}"]
            geometry = build_job(as_scenario(follow_up)).studies["event"].setup.pair_geometry
            shift_s = follow_up["start"]["tow_s"] - scenario["start"]["tow_s"]
            assert geometry.time_s + shift_s == pytest.approx(float(event.time_s), abs=0.02)
            assert geometry.line_khz == -event.line_khz


def test_integrity_quotes_the_catalogues_envelope_and_no_order_of_the_receivers_hides_a_near_miss(near_miss):
    scenario, listed = near_miss
    options = scenario["studies"]["integrity"] | {"trials": 3, "harmless_risk": 1, "aimed_cases": 0, "rare_trials": 1}
    one, other = (run(each, "integrity", **options) for each in (scenario, reordered(scenario)))
    assert list(other.receiver) == ["north2", "north1", "south"]
    xr.testing.assert_equal(one, other.sel(receiver=one.receiver))
    worst = one.isel(event=int(one.interference_bound_m.values.argmax()))
    assert worst.near_miss
    assert worst.interference_bound_m == listed.max_smoothed_error_m.max() > 1.6
    assert (one.max_interference_error_m <= one.interference_bound_m).all()
    assert one.worst_approach_hazard_estimate_high.min() > 1e-3
    assert "is met" not in findings(one)


def test_a_sweeps_envelopes_are_the_catalogues_at_each_power_and_its_window_holds_every_peak(near_miss):
    from simcore.threats import error_envelope

    scenario, listed = near_miss
    study = plan(scenario, "integrity", pair=[3, 13], power_difference_db=[4, 10, 12], window_s=5)
    campaign = study.plan_campaign([study.compute(study.blocks()[0], None)])
    low_m, same_m, high_m = campaign.events.interference_bound_m[0]
    assert same_m == pytest.approx(float(listed.max_smoothed_error_m.max()), rel=0.005)
    # A harmless event is bounded at a lower power by scaling with the amplitude.
    assert low_m < same_m * 10 ** (-6 / 20) < high_m * 10 ** (-8 / 20)
    first_s, last_s = EventCase(study.setting, campaign.events, 1).span_s
    peaks_s = error_envelope(scenario, 3, 13).error_m.idxmax("time_s")
    assert ((first_s < peaks_s) & (peaks_s < last_s)).all()
