from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from simcore.errors import InputError
from simcore.jobs import build_job, run_in_process
from simcore.report.figures.iq import figures
from simcore.scenario import parse_scenario
from simcore.signals.measure import measure
from simcore.signals.noise import CARRIER, CODE, INDEPENDENT, tap_sigma
from simcore.station.iq_tracking import track_errors

EVENT = {"pair": [3, 13], "code_offset_chips": "worst", "carrier_phase_deg": 40}


def planned(scenario, **options):
    study = build_job(parse_scenario({**scenario, "studies": {"iq": options}})).studies["iq"]
    return study, study.setup.scene, study.setup.sampler.design


@pytest.mark.parametrize(
    ("rate_hz", "bandwidth_hz", "tracking", "first", "count"),
    [
        (25e6, 20e6, {}, 22_600, 25),  # the paper's front end, at the crossover
        (4.092e6, 4e6, {}, 300, 100),  # four samples to a chip, where the error beats at 5 Hz
        (5.4321e6, 4e6, {"carrier_reference": "prompt"}, 300, 100),
        (4e6, 4e6, {"loop_bandwidth_hz": 2}, 21_000, 200),
        (4e6, 4e6, {"loop_bandwidth_hz": 2, "carrier_reference": "ideal", "integration_s": 0.005}, 84_000, 400),
    ],
)
def test_noise_free_errors_match_the_correlator_model_to_2_percent_of_the_peak(
    paper, rate_hz, bandwidth_hz, tracking, first, count
):
    paper["signals"] |= {"bandwidth_hz": bandwidth_hz, "receiver_clocks": True, "ionosphere": True}
    paper["tracking"] |= tracking
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=rate_hz, monitors=["sdm"])
    samples, model = (how(scene, "north200", design, first, count) for how in (study.measure, measure))
    for name in ("code_m", "independent_m"):
        peak_m = np.abs(getattr(model, name)).max(axis=1)
        assert peak_m[0] > 3
        assert (np.abs(getattr(samples, name) - getattr(model, name)).max(axis=1) < 0.02 * peak_m).all()
    assert samples.carrier_m == pytest.approx(model.carrier_m, abs=2e-4)
    assert samples.taps == pytest.approx(model.taps, abs=2e-3)


@pytest.mark.parametrize(("bandwidth_hz", "loop_hz"), [(20e6, None), (8e6, 2), (4e6, None)])
def test_a_double_delta_matches_the_correlator_model_to_2_percent_of_the_peak(paper, bandwidth_hz, loop_hz):
    paper["signals"] |= {"bandwidth_hz": bandwidth_hz}
    paper["tracking"] = {"discriminator": "double_delta", "loop_bandwidth_hz": loop_hz}
    middle = planned(paper, **EVENT)[0].setup
    offset = middle.pair_geometry.offset_and_phase(middle.scene, "north200")[0] + 0.44
    study, scene, design = planned(paper, **EVENT | {"code_offset_chips": offset})
    samples, model = (how(scene, "north200", design, 22_600, 25) for how in (study.measure, measure))
    for name in ("code_m", "independent_m"):
        peak_m = np.abs(getattr(model, name)[0]).max()
        assert peak_m > 1
        assert np.abs(getattr(samples, name) - getattr(model, name))[0].max() < 0.02 * peak_m


@pytest.mark.parametrize("discriminator", ["early_late", "double_delta"])
def test_noise_matches_the_model_in_size_and_between_spacings_and_is_white(paper, discriminator):
    paper["signals"] = {"cn0_dbhz": {3: 51.3, 13: 51.3}, "bandwidth_hz": 4e6}
    paper["tracking"] |= {"discriminator": discriminator, "integration_s": 0.002, "carrier_reference": "prompt"}
    study, scene, design = planned(paper, pair=[3, 13], code_offset_chips=100.5)
    errors_m = track_errors(scene, "north200", design, 0, 4000, study.band)
    errors_m -= track_errors(
        replace(scene, signals=scene.signals.model_copy(update={"noise": False})),
        "north200",
        design,
        0,
        4000,
        study.band,
    )
    for prn, measured_m in zip(scene.tracked, errors_m, strict=True):
        mixing = design.mixing(prn)[[CODE, INDEPENDENT, CARRIER]] * tap_sigma(51.3, 0.002)
        sigmas_m = np.linalg.norm(mixing, axis=1)
        assert measured_m.std(axis=1) == pytest.approx(sigmas_m, rel=0.05)
        assert np.corrcoef(measured_m) == pytest.approx(mixing @ mixing.T / np.outer(sigmas_m, sigmas_m), abs=0.05)
        assert abs(np.corrcoef(measured_m[1, 1:], measured_m[1, :-1])[0, 1]) < 0.05


def test_blocks_join_with_no_seam(paper):
    paper["signals"] |= {"noise": True}
    paper["tracking"] = {"loop_bandwidth_hz": 2}
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=2.5e6)
    whole = track_errors(scene, "north200", design, 22_000, 150, study.band)
    later = track_errors(scene, "north200", design, 22_100, 50, study.band)
    assert np.array_equal(later, track_errors(scene, "north200", design, 22_100, 50, study.band))
    assert np.abs(later - whole[..., 100:]).max() < 0.005 * whole[:, 1].std()


def test_multipath_and_a_fault_reach_the_code_but_not_the_interference(paper):
    fault = {"prn": 13, "from_s": 450.5, "ramp_m_s": 4, "tone_m": 2}
    paper["signals"] |= {"multipath": {"zenith_m": 2, "horizon_m": 2}, "receiver_fault": fault}
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=4e6)
    samples, model = (how(scene, "north200", design, 22_500, 100) for how in (study.measure, measure))
    assert np.ptp((model.code_m - model.code_interference_m)[1]) > 5
    # The model takes a fault at the end of an integration, and samples hold its mean.
    assert samples.code_m[1] == pytest.approx(model.code_m[1], abs=0.8)
    assert samples.code_interference_m == pytest.approx(model.code_interference_m, abs=0.1)


@pytest.mark.parametrize("prn", [3, 13])
def test_a_satellite_is_measured_just_while_it_is_above_the_mask(paper, prn):
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=2.5e6)
    row = scene.prns.index(prn)
    scene = replace(scene, mask_deg=scene.paths("north200", 101.0).elevation_deg[row, 0])
    samples, model = (how(scene, "north200", design, 5000, 100).code_m[row] for how in (study.measure, measure))
    assert 35 <= np.isfinite(samples).sum() <= np.isfinite(model).sum() <= 51


def test_the_match_holds_at_18_db_where_the_error_is_far_from_linear(paper):
    paper["signals"] |= {"nav_data": "constant"}
    paper["tracking"] = {"loop_bandwidth_hz": 2}
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=8e6, power_difference_db=18)
    samples, model = (how(scene, "north200", design, 20_000, 100) for how in (study.measure, measure))
    assert np.abs(model.independent_m).max() > 60
    assert samples.independent_m == pytest.approx(model.independent_m, abs=0.6)


def test_a_code_that_leaves_its_peak_loses_the_lock_of_that_channel_alone(paper):
    paper["signals"] |= {"receiver_fault": {"prn": 3, "from_s": 102, "step_m": 3000}}
    study, scene, design = planned(paper, **EVENT, sample_rate_hz=2.5e6)
    weak_m, strong_m = track_errors(scene, "north200", design, 5000, 200, study.band)[:, 0]
    assert np.isfinite(weak_m[:40]).all()
    assert np.isnan(weak_m[100:]).all()
    assert np.isfinite(strong_m).all()


def test_a_run_has_every_variable_of_an_event_and_its_recording_can_be_screened(paper, tmp_path, monkeypatch):
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (3, 13))
    paper["signals"] = {"cn0_dbhz": {3: 47.3, 13: 57.3}, "bandwidth_hz": 2.5e6, "nav_data": "identical"}
    options = {**EVENT, "to_s": 4, "monitors": ["fdcc"]}
    studies = {"event": options, "iq": {**options, "sample_rate_hz": 2.5e6, "sigmf": str(tmp_path / "a")}}
    results = run_in_process({**paper, "warmup_s": 0, "studies": studies})
    event, iq = results["event"], results["iq"]
    assert all(iq[name].dims == event[name].dims and iq[name].shape == event[name].shape for name in event.variables)
    assert iq.model_interference_error_m.values == pytest.approx(event.interference_error_m.values, abs=1e-3)
    assert iq.max_model_difference_m.values == pytest.approx(
        abs(iq.interference_error_m - event.interference_error_m).max("time_s").values, abs=1e-3
    )
    assert (iq.fdcc_statistic.sel(prn=3) > iq.fdcc_threshold).all()
    assert iq.fdcc_frequency_hz.sel(prn=3).values == pytest.approx(5.4, abs=0.5)
    assert "a.sigmf-meta" in iq.attrs["summary"]["findings"][-1]
    panels = Figure().subplots(2)
    figures(iq)[0].draw(*panels)
    assert len(panels[0].lines) == 3

    screened = run_in_process({"studies": {"screen": {"files": {"a": str(tmp_path / "a.sigmf-meta")}}}})["screen"]
    assert np.nanmax(screened.fdcc_statistic.sel(prn=3)) > screened.fdcc_threshold.max()


def test_the_band_follows_from_whichever_of_rate_and_bandwidth_is_given(paper):
    study, _, design = planned(paper, pair=[3, 13])
    assert (study.band.sample_rate_hz, design.bandwidth_hz) == (20e6, 20e6)
    assert "filtered to 20 MHz" in study.setup.sky.warnings[-1]
    paper["signals"]["bandwidth_hz"] = 8e6
    assert planned(paper, pair=[3, 13])[0].band.sample_rate_hz == 10e6
    with pytest.raises(InputError, match="sample_rate_hz: 4 MHz cannot hold the 8 MHz"):
        planned(paper, pair=[3, 13], sample_rate_hz=4e6)


def test_each_receiver_gets_a_file_of_its_own_inside_the_folder(paper, tmp_path):
    paper["receivers"] = {"a/b": {}, "A:B": {"north_m": 1}}
    study = planned(paper, pair=[3, 13], sigmf=str(tmp_path / "x.sigmf-meta"))[0]
    metas = [target.meta for target in study.recordings.targets.values()]
    assert metas == [tmp_path / "x-1-a_b.sigmf-meta", tmp_path / "x-2-A_B.sigmf-meta"]


@pytest.mark.parametrize(
    ("sigmf", "cause"),
    [
        ({"path": "theirs"}, "not written by"),
        ({"path": "theirs.sigmf-data/a"}, "not a folder"),
        ({"path": "."}, "is a folder"),
        ({"path": "a" * 300}, "too long"),
        ({"path": "a", "from_s": 5, "to_s": 5}, "in order"),
        ({"path": "a", "from_s": -300, "datatype": "cf32"}, "over the limit"),
    ],
)
def test_a_recording_that_cannot_be_written_is_refused_before_any_work(paper, tmp_path, monkeypatch, sigmf, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "theirs.sigmf-data").write_bytes(b"keep")
    with pytest.raises(InputError, match=f"studies.iq.sigmf.*{cause}"):
        planned(paper, pair=[3, 13], sample_rate_hz=200e6, sigmf=sigmf)


def test_only_a_study_that_writes_sigmf_sends_the_true_elements_and_it_says_so(paper, tmp_path):
    options = EVENT | {"sample_rate_hz": 2.5e6, "to_s": 0.5, "monitors": ["ccd"]}
    assert not planned(paper, **options)[1].nav_data.true_elements
    study, scene, _ = planned(paper, **options, sigmf=str(tmp_path / "event"))
    assert scene.nav_data.true_elements
    summary = study._extend_summary({"findings": [], "assumptions": []}, np.zeros(1), np.zeros(1))
    assert "true two-body elements" in summary["assumptions"][-1]
