"""The hindcast on RINEX from the correlator model, where the truth is known, and on a real day."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import simcore
from simcore.errors import InputError
from simcore.recordings.simulated import observations_of
from simcore.scenario import parse_scenario
from simcore.studies.hindcast import tracks
from simcore.studies.hindcast.loop_fit import LoopFit
from tests.orbits.conftest import Samples
from tests.studies.hindcast.recorded import (
    FREQUENCY_HZ,
    PAIR,
    PLACE,
    POWERS,
    C,
    estimate,
    hindcast,
    mixed_rinex,
    said,
    simulate,
    write_rinex,
)

WAVELENGTH_M = C / FREQUENCY_HZ["1"]


@pytest.fixture(scope="module")
def event():
    return simulate({**PAIR, "carrier_phase_deg": 100}, signals=POWERS)


@pytest.fixture(scope="module")
def found(event, tmp_path_factory):
    return hindcast(write_rinex(tmp_path_factory.mktemp("hindcast") / "site.obs", event))


@pytest.fixture
def no_loop_fit(monkeypatch):
    """Skip the fit of the tracking, which is most of a hindcast's work and changes neither prediction nor gain."""
    monkeypatch.setattr("simcore.studies.hindcast.receiver.fit_loop", lambda *_, **__: LoopFit())


def contains(interval, value):
    return interval[0] < value < interval[2]


@pytest.mark.parametrize(
    ("tracking", "bandwidth_hz"),
    [
        ({"spacing_chips": 0.3, "loop_bandwidth_hz": 0.2}, 4e6),
        ({"discriminator": "double_delta", "spacing_chips": 0.2}, None),
        ({"loop_bandwidth_hz": None}, None),
    ],
)
def test_the_prediction_is_the_correlator_model_on_every_line(tmp_path, no_loop_fit, tracking, bandwidth_hz):
    """With no bit edges nothing scatters, so all in view must agree epoch by epoch, but for the tones beyond 8 Hz."""
    signals = {"nav_data": "constant", "noise": False, "bandwidth_hz": bandwidth_hz, "antenna": {0: 0, 90: 0}}
    given = {"signals": signals, "tracking": tracking, "start": {"week": 703, "tow_s": 21000}}
    truth = simulate({}, duration_s=600, **given)
    result = hindcast(write_rinex(tmp_path / "a.obs", truth), {"carrier_loop_bandwidth_hz": None}, **given)
    assert len(set(np.abs(result.event_line_khz.values))) > 2
    predicted, true = result.predicted_code_error_m.values, truth.interference_error_m.sel(prn=result.prn).values
    large = np.abs(predicted) > 0.2 * np.nanmax(np.abs(predicted))
    assert large.sum() > 20 and np.std(predicted[large] - true[large]) < 0.08 * np.std(true[large])
    assert estimate(result, "code_gain")[1] == pytest.approx(1, abs=0.02)
    assert estimate(result, "carrier_gain")[1] == pytest.approx(1, abs=0.02)


def test_an_event_in_lnav_with_noise_has_gains_of_one_and_is_named(found):
    assert contains(estimate(found, "code_gain"), 1) and estimate(found, "code_gain")[0] > 0.85
    assert contains(estimate(found, "carrier_gain"), 1) and estimate(found, "carrier_gain")[0] > 0.6
    first = found.isel(event=0)
    assert (first.event_prn, first.event_interferer_prn, first.event_line_khz) == (3, 13, 0)
    assert first.event_time_s == pytest.approx(453, abs=30)
    assert "Self-interference is there in the code and the carrier of GPS at site" in said(found)
    assert "on PRN 3 from PRN 13" in said(found)


def test_one_satellite_at_a_time_gives_the_result_of_all_together(event, found, tmp_path, monkeypatch):
    monkeypatch.setattr(tracks, "PART_CELLS", 1)
    cut = hindcast(write_rinex(tmp_path / "site.obs", event))
    cut.attrs["summary"]["settings"] = found.attrs["summary"]["settings"]  # which name the file's folder
    xr.testing.assert_identical(cut, found)


def test_spacing_and_loop_are_recovered_into_a_scenario_that_runs(tmp_path):
    truth = simulate(signals=POWERS, tracking={"spacing_chips": 0.3, "loop_bandwidth_hz": 0.2})
    result = hindcast(write_rinex(tmp_path / "a.obs", truth))
    assert contains(estimate(result, "spacing_chips"), 0.3) and contains(estimate(result, "loop_bandwidth_hz"), 0.2)
    follow_up = parse_scenario(result.attrs["summary"]["scenarios"]["calibrated"])
    assert follow_up.tracking.spacing_chips == pytest.approx(0.3, rel=0.15)
    assert follow_up.tracking.loop_bandwidth_hz == pytest.approx(0.2, rel=0.15)
    assert (follow_up.site.lat_deg, set(follow_up.studies)) == (pytest.approx(-25.1), {"crossovers", "integrity"})
    assert "could not fix C/N0 against elevation" in said(result)


def test_a_loop_too_slow_to_fix_does_not_pass_for_a_narrow_spacing(tmp_path):
    truth = simulate(signals=POWERS, tracking={"spacing_chips": 0.3, "loop_bandwidth_hz": 0.02})
    result = hindcast(write_rinex(tmp_path / "a.obs", truth), warmup_s=0)
    assert result.spacing_chips.isnull().all() and "only repeats your values" in said(result)
    assert result.event_predicted_peak_m[0] == pytest.approx(np.abs(truth.interference_error_m).max(), rel=0.25)
    assert parse_scenario(result.attrs["summary"]["scenarios"]["calibrated"]).warmup_s == 0


def test_unequal_powers_without_cn0_fix_the_loop_and_not_the_spacing(event, tmp_path):
    result = hindcast(write_rinex(tmp_path / "a.obs", event, lambda own: replace(own, cn0_dbhz=None)))
    assert contains(estimate(result, "loop_bandwidth_hz"), 0.5) and result.spacing_chips.isnull().all()


@pytest.mark.parametrize("cycles", [0.25, 0.5, 0.75])
def test_a_carrier_with_the_wrong_fraction_of_a_cycle_is_not_taken_for_no_interference(event, tmp_path, cycles):
    def shift(own):
        return replace(own, carrier_m=own.carrier_m + np.array([[0], [cycles * WAVELENGTH_M]]))

    text = said(hindcast(write_rinex(tmp_path / "a.obs", event, shift)))
    assert "at the wrong phase" in text and "No self-interference" not in text


def test_the_largest_carrier_error_is_that_of_the_whole_meeting(found):
    assert found.event_carrier_peak_m.max() == pytest.approx(np.abs(found.predicted_carrier_error_m).max())


def without_interference(event):
    """The same noise and geometry, with the code's interference taken out and the carrier's replaced by noise."""
    noise_m = np.random.default_rng(0).normal(0, 0.001, event.carrier_m.shape)
    return event.assign(
        pseudorange_m=event.pseudorange_m - event.interference_error_m,
        carrier_m=event.carrier_m - event.carrier_error_m + noise_m,
    )


def spoil(observations):
    """Add unflagged slips and half cycles, two clock jumps of the code alone, and a restless divergence."""
    time_s, rng = observations.time_s, np.random.default_rng(1)
    ionosphere_m = np.cumsum(np.cumsum(rng.normal(0, 2e-4, observations.carrier_m.shape), axis=1), axis=1)
    cycles = np.outer([1, 0], 7 * (time_s > 445) + 0.5 * ((time_s > 100) & (time_s < 130)) - 4000 * (time_s > 470))
    jumps_m = C / 1000 * ((time_s > 200).astype(int) + (time_s > 460))
    return replace(
        observations,
        pseudorange_m=observations.pseudorange_m + ionosphere_m + jumps_m,
        carrier_m=observations.carrier_m + WAVELENGTH_M * cycles,
    )


def test_slips_half_cycles_clock_jumps_and_the_ionosphere_neither_fake_nor_hide_a_gain(event, tmp_path):
    absent = hindcast(write_rinex(tmp_path / "a.obs", without_interference(event), spoil))
    assert contains(estimate(absent, "code_gain"), 0) and estimate(absent, "code_gain")[2] < 0.1
    assert np.abs(estimate(absent, "carrier_gain")).max() < 0.25
    assert "No self-interference was found" in said(absent) and absent.spacing_chips.isnull().all()
    present = hindcast(write_rinex(tmp_path / "b.obs", event, spoil))
    assert estimate(present, "code_gain")[1] == pytest.approx(1, abs=0.1)


def test_a_carrier_that_may_be_half_a_cycle_out_predicts_nothing(event, tmp_path, no_loop_fit):
    def doubt(observations):
        flags = np.outer([False, True], observations.time_s > 440)
        return replace(observations, carrier_m=observations.carrier_m + flags * WAVELENGTH_M / 2, half_cycle=flags)

    result = hindcast(write_rinex(tmp_path / "a.obs", event, doubt), start=PLACE["start"])
    assert not np.nan_to_num(result.predicted_code_error_m.sel(time_s=slice(441, None))).any()
    assert contains(estimate(result, "code_gain"), 1)


def test_a_second_carrier_removes_the_ionosphere_and_an_aided_one_is_never_chosen(event, tmp_path, no_loop_fit):
    """L2W has the least noise here, and L1's error as a real one has."""
    own, rng = observations_of(event, "site"), np.random.default_rng(2)
    # One delay for both satellites, since their relative phase must stay the one that was simulated.
    delay_m = np.cumsum(rng.normal(0, 0.0005, len(own.time_s)))
    clean_m = own.carrier_m - event.carrier_error_m.values[0] + rng.normal(0, 0.0005, own.carrier_m.shape)

    def cycles(range_m, band):
        return (range_m - delay_m * (FREQUENCY_HZ["1"] / FREQUENCY_HZ[band]) ** 2) * FREQUENCY_HZ[band] / C

    columns = {"C1C": own.pseudorange_m + delay_m, "S1C": own.cn0_dbhz, "L1C": cycles(own.carrier_m, "1")}
    columns |= {"L2W": cycles(own.carrier_m, "2"), "L5Q": cycles(clean_m, "5")}
    values = {f"G{prn:02}": {kind: rows[k] for kind, rows in columns.items()} for k, prn in enumerate(own.prns)}
    path = tmp_path / "a.obs"
    path.write_text(mixed_rinex({"G": list(columns)}, PLACE["start"]["tow_s"] + own.time_s, values))
    result = hindcast(path).isel(receiver=0, system=0)
    assert result.carrier_combination == "L1 carrier less L5" and "L1 carrier less L5 shows" in said(result)
    assert 0.5 < result.carrier_gain_low < 1 < result.carrier_gain_high
    assert result.gain.sel(combination="L1 carrier less L2W") == pytest.approx(0, abs=0.1)


def test_a_fast_file_is_thinned_and_receivers_with_different_times_are_joined(event, tmp_path):
    fast = write_rinex(
        tmp_path / "fast.obs", simulate({**PAIR, "from_s": 380}, signals=POWERS, monitors={"rate_hz": 10})
    )
    files = {
        "slow": str(write_rinex(tmp_path / "slow.obs", event.isel(time_s=slice(0, None, 4)))),
        "$fast<b>": str(fast),
    }
    run = simcore.compute({"studies": {"hindcast": {"files": files}}})
    result = run["hindcast"].to_dataset()
    np.testing.assert_allclose(result.interval_s, [2, 0.5], rtol=1e-6)
    np.testing.assert_allclose(result.code_gain, 1, atol=0.12)
    assert set(result.attrs["summary"]["scenarios"]) == {"calibrated_slow", "calibrated_$fast<b>"}
    assert {"hindcast/gains", "hindcast/events2", "hindcast/binned1"} <= set(simcore.list_figures(run))
    assert len(simcore.draw_figure(run, "hindcast/events2").axes[0].lines) == 3


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda event: event.isel(time_s=slice(895, 915)), "its unbroken arcs are too short"),
        (lambda event: event.isel(time_s=slice(905, 907)), "its unbroken arcs are too short"),
        (lambda event: event.sel(prn=[3]), "no two of its satellites"),
        (lambda event: event.assign(carrier_m=event.carrier_m * np.nan), "no usable carrier phase"),
    ],
)
def test_a_file_that_cannot_tell_says_why_and_gives_no_gain(event, tmp_path, change, why):
    result = hindcast(write_rinex(tmp_path / "a.obs", change(event)))
    assert "The file cannot tell" in said(result) and why in said(result)
    assert result.code_gain.isnull().all() and result.carrier_gain.isnull().all()


def test_a_file_without_the_wanted_system_or_a_date_is_refused(event, tmp_path):
    with pytest.raises(InputError, match=r"a\.obs: has no satellite of sbas, only of gps"):
        hindcast(write_rinex(tmp_path / "a.obs", event.isel(time_s=slice(0, 5))), {"systems": ["sbas"]})
    (tmp_path / "b.csv").write_text("time_s,prn,pseudorange_m\n0,3,20000000.125\n1,3,20000001.250\n")
    with pytest.raises(InputError, match=r"b\.csv: has no date"):
        hindcast(tmp_path / "b.csv")


def test_l1cb_that_a_receiver_files_as_ca_is_left_out(tmp_path):
    orbits = Samples(tmp_path)
    records = [orbits.record(1, 0), *(orbits.record(n, 0, system="J", health=h) for n, h in ((2, 1), (4, 16)))]
    time_s = np.arange(5.0)
    values = {name: {"C1C": 3e7 + time_s, "L1C": 5.25 * time_s + 1, "L5Q": time_s + 1} for name in ("J02", "J04")}
    path = orbits.write(mixed_rinex({"J": ["C1C", "L1C", "L5Q"]}, time_s, values, week=2243), "a.obs")
    result = hindcast(path, constellation={"source": orbits.write(orbits.rinex(records))})
    assert result.prn.values.tolist() == [194]
    assert "PRN 196 are left out" in said(result, "warnings")


def test_nist_has_its_four_bursts_and_three_quiet_meetings(data):
    """The times, pairs and offsets are those of an independent first-order analysis."""
    path = data / "stations" / "NIST00USA_R_20230010000_01D_30S_MO.crx.gz"
    result = hindcast(path, {"systems": ["sbas"]}).isel(receiver=0, system=0)
    assert result.fitted_correlation > 0.5
    assert not result.has_cn0 and result.spacing_chips_low < 0.5 < result.spacing_chips_high
    for hours, prn in ((6.07, 131), (9.22, 135), (10.15, 133), (20.9, 131)):
        burst = result.sel(prn=prn, time_s=slice(hours * 3600 - 600, hours * 3600 + 600))
        assert burst.fitted_code_error_m.std() > 1
        assert np.corrcoef(burst.fitted_code_error_m, burst.measured_code_error_m)[0, 1] > 0.65
    for hours, prn in ((12.35, 131), (21.78, 135), (23.4, 133)):
        flat = result.sel(prn=prn, time_s=slice(hours * 3600 - 600, hours * 3600 + 600))
        assert flat.fitted_code_error_m.std() < 0.2 and flat.measured_code_error_m.std() < 0.8
