import numpy as np
import pytest
import xarray as xr

from simcore.errors import InputError
from simcore.jobs import run_in_process
from simcore.studies.event import study

WORST = {"pair": [3, 13], "code_offset_chips": "worst"}
THREE = {"origin": {}, "north200": {"north_m": 200}, "north400": {"north_m": 400}}


def event(scenario, signals=(), **options):
    return run_in_process({**scenario, "signals": scenario["signals"] | dict(signals), "studies": {"event": options}})[
        "event"
    ]


def over_phase(paper, nav_data, step_deg=10):
    results = [event(paper, {"nav_data": nav_data}, **WORST, carrier_phase_deg=p) for p in range(0, 180, step_deg)]
    return xr.concat([abs(r[["smoothed_error_m", "ccd_m_s", "dsigma_m"]].sel(prn=3)).max() for r in results], "phase")


def test_the_papers_geometry_matches_the_independent_implementation(paper):
    result = event({**paper, "receivers": THREE}, **WORST, carrier_phase_deg=33)
    np.testing.assert_allclose(result.crossover_s, [484.24, 452.56, 422.06], atol=0.05)
    north = result.sel(receiver="north200")
    np.testing.assert_allclose(north.elevation_deg.sel(time_s=452.5), [69.4, 59.9], atol=0.06)
    assert abs(np.diff(north.doppler_hz.sel(time_s=7))[0]) == pytest.approx(5.33, abs=0.01)
    assert (float(result.code_offset_chips) % 1, float(result.carrier_phase_deg)) == pytest.approx((0.5, 33), abs=1e-3)
    assert all({"units", "long_name"} <= set(v.attrs) for v in result.variables.values())


def test_constant_data_matches_the_independent_implementation_within_3_percent(paper):
    peaks = over_phase(paper, "constant", step_deg=6)
    assert float(peaks.smoothed_error_m.min()) == pytest.approx(0.46, rel=0.03)
    assert float(peaks.smoothed_error_m.max()) == pytest.approx(1.83, rel=0.03)
    assert float(peaks.ccd_m_s.max()) == pytest.approx(0.0060, rel=0.03)
    assert float(peaks.dsigma_m.max()) == pytest.approx(1.19, rel=0.03)
    worst = event(paper, {"nav_data": "constant"}, **WORST, carrier_phase_deg="worst")
    assert float(worst.max_smoothed_error_m.max()) >= float(peaks.smoothed_error_m.max()) - 1e-3
    np.testing.assert_allclose(worst.max_interference_error_m[0], [5.79, 0.58], rtol=0.03)


def test_a_real_carrier_reference_adds_a_bias_that_ccd_and_dsigma_see(paper):
    options = {**WORST, "carrier_phase_deg": "worst"}
    ideal = event(paper, {"nav_data": "constant"}, **options).sel(prn=3)
    tracking = {"loop_bandwidth_hz": None, "carrier_reference": "prompt"}
    real = event({**paper, "tracking": tracking}, {"nav_data": "constant"}, **options).sel(prn=3)
    assert float(real.max_smoothed_error_m[0]) == pytest.approx(float(ideal.max_smoothed_error_m[0]), rel=0.01)
    # At 130 s the interferer is 0.39 chip from the middle of its steepest chip, and turns the prompt by up to 0.15 rad.
    prompt = 10**0.5 * (128 * 0.39 - 1) / 1023
    means_m = [abs(float(r.code_error_m.sel(time_s=slice(110, 150)).mean())) for r in (ideal, real)]
    assert means_m == pytest.approx([0, 5.79 * prompt / 2], abs=0.06)


def test_data_bits_spread_the_error(paper):
    def peak_m(nav_data, seed=1, phase="worst"):
        result = event({**paper, "seed": seed}, {"nav_data": nav_data}, **WORST, carrier_phase_deg=phase)
        return float(result.max_smoothed_error_m.max())

    assert peak_m("identical") == pytest.approx(1.72, abs=0.06)
    assert 0.15 < np.median([peak_m("random", seed, 0) for seed in range(7)]) < 0.3
    assert 1.2 < peak_m("lnav") / 1.2 < 1.6


def test_fdcc_sees_the_tone_early_is_blind_at_the_crossover_and_the_policy_holds(paper):
    scenario = {**paper, "tracking": {}}
    options = {**WORST, "carrier_phase_deg": "worst", "snapshot_s": 6, "monitors": ["fdcc", "fdcc_policy", "sdm+ccd"]}
    result = event(scenario, {"noise": True, "nav_data": "constant"}, **options).isel(receiver=0)
    weak = result.sel(prn=3)
    assert float(weak.fdcc_frequency_hz.sel(epoch_end_s=8)) == 5.5
    assert float(weak.fdcc_spectrum.max()) == pytest.approx(float(weak.fdcc_statistic.sel(epoch_end_s=8)), rel=1e-3)
    assert float(weak.fdcc_spectrum.max()) > 40.06
    assert float(result.fdcc_statistic.sel(prn=13, epoch_end_s=8)) < 40.06
    assert float(weak.bound_passed_s) == float(weak.time_s[abs(weak.smoothed_error_m) > 1.6][0])
    assert list(weak.undetected_error_m > 1.6) == [True, False, False]
    assert "passed 1.6 m at" in result.attrs["summary"]["findings"][0]


def test_blocks_and_slabs_leave_no_seam(paper, monkeypatch):
    settings = {"smoothing_s": 5, "ccd": {"tau_s": 8}, "dsigma": {"long_tau_s": 8}, "sdm": {"tau_s": 5}}
    settings |= {"exclusion": {"hold_s": 40, "memory_s": 60}, "fdcc": {"overlap": 0.25}}
    scenario = {**paper, "receivers": THREE, "tracking": {}, "monitors": settings, "warmup_s": 40}
    signals = {"noise": True, "multipath": True, "ionosphere": True, "receiver_clocks": True}
    options = {**WORST, "monitors": ["fdcc", "fdcc_policy", "ccd", "dsigma", "b_value", "sdm"]}
    whole = event(scenario, signals, **options)
    monkeypatch.setattr(study.EventStudy, "block_s", 47.0)
    monkeypatch.setattr(study, "_SLAB_S", 90.0)
    xr.testing.assert_allclose(event(scenario, signals, **options), whole, rtol=1e-4, atol=1e-5)


def test_all_in_view_copes_with_clocks_rises_and_sets_and_a_ghost_is_not_tracked(paper):
    scenario = {**paper, "receivers": THREE, "tracking": {}, "duration_s": 1500}
    scenario["constellation"] = {"source": "do229", "ghosts": [13]}
    signals = {"noise": True, "receiver_clocks": True, "troposphere": True, "ionosphere": True, "cn0_dbhz": {}}
    result = event(scenario, signals)
    assert 13 not in result.prn
    present = np.isfinite(result.code_error_m[0])
    assert (present.any("time_s") & ~present.all("time_s")).any()
    assert not result.lock_lost.any()
    assert not result.alert.sel(monitor=["ccd", "dsigma", "b_value"]).any()
    assert float(abs(result.b_value_m).max()) < 0.3
    xr.testing.assert_allclose(result.broadcast_error_m, result.smoothed_error_m.mean("receiver"))


def test_loss_of_lock_is_reported(paper):
    result = event(paper, {"nav_data": "constant"}, **WORST, power_difference_db=27)
    assert result.lock_lost.sel(prn=3).any()
    assert not result.lock_lost.sel(prn=13).any()
    assert np.isnan(result.code_error_m.values[result.lock_lost.values]).all()
    assert any("broke the lock" in finding for finding in result.attrs["summary"]["findings"])


def test_other_faults_trip_the_monitors_built_for_them(paper):
    scenario = {**paper, "receivers": THREE}
    front = event(scenario, {"ionospheric_gradient": {"prn": 13, "from_s": 100}}, pair=[3, 13]).sel(prn=13)
    assert list(front.alert.any(["receiver", "time_s"])) == [False, True, True, False, False]
    step = event(
        scenario, {"receiver_fault": {"prn": 13, "from_s": 100, "receiver": "north400", "step_m": 3}}, pair=[3, 13]
    )
    np.testing.assert_allclose(step.b_value_m.sel(prn=13, time_s=300), [0.5, 0.5, -1.0], atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pair": [3, 20]}, "do not cross between 0 and 600 s.\nTheir nearest crossover is at"),
        ({"pair": [3, 30]}, "PRN 30 is not among"),
        ({"code_offset_chips": "worst"}, "give `pair` too"),
        ({"monitors": ["fdc"]}, "no monitor 'fdc'"),
        ({"pair": [3, 13], "receiver_phases_deg": {"west": 0}}, "no such receiver"),
        ({"to_s": 60_000}, "within three hours of the span"),
        ({"from_s": 1.1, "to_s": 1.2}, "none of the monitors' times"),
    ],
)
def test_bad_options_are_refused_with_their_cause(paper, options, message):
    with pytest.raises(InputError, match=message):
        event(paper, **options)
