import csv
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from orbits import SPEED_OF_LIGHT_M_S
from simcore.errors import InputError
from simcore.recordings.iq import SampleFormat, acquire_file, correlators, track_file
from simcore.recordings.iq.channel import allocate_scratch, replicas, table_steps
from simcore.recordings.iq.stream import Band, read
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.iq.waveform import code_lines
from simcore.signals.noise import code_sigma_m

POCKET, CTTC = "L1_20211202_084700_4MHz_IQ.bin", "GSoC_CTTC_capture_2012_07_26_4Msps_4ms.dat"
FORMATS = {
    POCKET: SampleFormat(datatype="ci8", sample_rate_hz=4e6, q_sign=-1, max_doppler_hz=5e3),
    CTTC: SampleFormat(datatype="cf32", sample_rate_hz=4e6),
}
RATE_HZ = 2_345_678.9


def listed(reference, name):
    with (reference / "iq_acquisition.csv").open() as file:
        return {int(row["prn"]): row for row in csv.DictReader(file) if row["file"] == name}


@pytest.mark.parametrize("name", FORMATS)
def test_the_search_finds_the_reference_satellites_in_real_recordings(data, reference, name):
    found = {each.prn: each for each in acquire_file(data / "iq" / name, FORMATS[name])}
    for prn, row in listed(reference, name).items():
        assert found[prn].doppler_hz == pytest.approx(float(row["doppler_hz"]), abs=125)
        assert found[prn].code_start == pytest.approx(float(row["code_start_samples"]), abs=1)
        assert found.pop(prn).cn0_dbhz == pytest.approx(float(row["cn0_dbhz_approx"]), abs=1)
    assert all(each.cn0_dbhz < 40 for each in found.values())


def test_lock_holds_through_the_longer_real_recording(data, reference):
    (tracked,) = track_file(data / "iq" / POCKET, FORMATS[POCKET], [0.4])
    assert set(tracked.prns) >= set(listed(reference, POCKET))
    assert (np.isfinite(tracked.carrier_m).sum(axis=1) == 24).all()
    assert not tracked.slip.any()
    assert tracked.warnings == ()
    # Between satellites the oscillator cancels, and a locked carrier then follows a straight line to millimetres.
    for code_m, carrier_m in zip(tracked.pseudorange_m, tracked.carrier_m, strict=True):
        apart_m = carrier_m - tracked.carrier_m[tracked.prns.index(26)]
        kept = np.isfinite(apart_m)
        line = np.polynomial.Polynomial.fit(tracked.time_s[kept], apart_m[kept], 1)
        assert np.std(apart_m[kept] - line(tracked.time_s[kept])) < 0.005
        assert np.nanstd(code_m - carrier_m) < 10


def test_a_recording_too_short_to_track_says_what_it_holds(data):
    with pytest.raises(InputError, match=r"holds 4 ms .* finds PRN 2, 12, 25, 29"):
        track_file(data / "iq" / CTTC, FORMATS[CTTC])


def test_the_folding_correlator_matches_a_plain_sum():
    band, rng = Band(RATE_HZ, 0.0, 2.2e6), np.random.default_rng(1)
    start, length, frequency, lag = 10.37, band.period * (1 - 3e-6), 0.123, 2
    samples = rng.normal(size=(2, 12_000)).astype(np.float32)
    folded, used = allocate_scratch(band), np.zeros(table_steps(band), bool)
    phasors = np.empty((2, 512), np.float32)
    centre = correlators.fold(samples, start, length, band.period, 1, 0.2, frequency, folded, used, phasors)
    n = np.arange(11, np.ceil(start + length)).astype(int)
    lines = code_lines(7, band.bandwidth_hz)
    periods = (n - start - (lag - centre) / table_steps(band)) / length
    code = 2 * (np.exp(2j * np.pi * np.outer(periods, np.arange(len(lines)))) * lines).sum(axis=1).real - lines[0].real
    plain = np.sum((samples[0, n] + 1j * samples[1, n]) * np.exp(-2j * np.pi * (0.2 + frequency * (n - start))) * code)
    assert correlators.correlate(folded, used, replicas(7, band, ()), 0, lag) == pytest.approx(plain, abs=0.3)
    assert abs(plain) > 20


@pytest.fixture
def sky(paper, build_scene, monkeypatch):
    """Samples of PRN 3 and 13, far from their crossover, and a search of only a few codes."""
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (3, 5, 13, 20))

    def make(seconds, rate_hz=RATE_HZ, cn0_dbhz=(44, 46), nav_data="lnav"):
        paper["signals"] = {"cn0_dbhz": dict(zip((3, 13), cn0_dbhz, strict=True)), "nav_data": nav_data}
        scene = build_scene(paper, pair=[3, 13], code_offset_chips=100.5)
        i, q = read(Synthesiser(scene, "north200", rate_hz, 2.2e6), 0, int(seconds * rate_hz))
        return scene, i + 1j * q

    return make


def tracked_from(path, samples, spacings=(0.4,), integration_s=0.02, **stated):
    samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32).tofile(path)
    stated = {"datatype": "cf32", "sample_rate_hz": RATE_HZ, "bandwidth_hz": 2.2e6, "max_doppler_hz": 5e3} | stated
    return track_file(path, SampleFormat(**stated), spacings, integration_s)


def errors_m(scene, tracked):
    """Of the code, less whole milliseconds, and of the carrier, less its mean."""
    paths = scene.paths("north200", tracked.time_s)
    late_s = tracked.pseudorange_m / SPEED_OF_LIGHT_M_S - paths.code_delay_s
    carrier_m = tracked.carrier_m + WAVELENGTH_M * paths.carrier_cycles
    whole_s = np.nanmedian(late_s, axis=1, keepdims=True).round(3)
    return SPEED_OF_LIGHT_M_S * (late_s - whole_s), carrier_m - np.nanmean(carrier_m, axis=1, keepdims=True)


def assert_follows(scene, tracked, carrier_m=0.01):
    assert tracked.prns == (3, 13)
    code_m, phase_m = errors_m(scene, tracked)
    assert (np.abs(np.nanmean(code_m, axis=1)) < 4 * np.nanstd(code_m, axis=1) / np.sqrt(len(tracked.time_s))).all()
    assert np.nanmax(np.abs(phase_m)) < carrier_m
    assert np.nanmax(np.abs(tracked.doppler_hz - scene.paths("north200", tracked.time_s).doppler_hz)) < 3


@pytest.mark.parametrize("integration_s", [0.02, 0.004])
def test_a_cold_start_gives_the_true_ranges_with_white_noise_of_the_predicted_size(sky, tmp_path, integration_s):
    scene, samples = sky(4)
    for tracked, spacing in zip(tracked_from(tmp_path / "a", samples, (0.1, 1), integration_s), (0.1, 1), strict=True):
        assert_follows(scene, tracked, 0.015)
        assert (tracked.spacing_chips, tracked.interval_s) == pytest.approx((spacing, integration_s))
        assert tracked.independent
        assert tracked.warnings == ()
        assert not tracked.slip.any()
        assert np.nanmean(tracked.cn0_dbhz, axis=1) == pytest.approx([43.6, 45.6], abs=1)
        code_m = errors_m(scene, tracked)[0][:, 6:-6]
        assert code_m.std(axis=1) == pytest.approx(code_sigma_m([44, 46], spacing, integration_s, 2.2e6), rel=0.15)
        assert abs(np.mean(code_m[:, 1:] * code_m[:, :-1])) < 0.15 * np.mean(code_m**2)


def test_a_double_delta_gives_the_true_ranges_with_its_own_noise_beside_an_early_minus_late(sky, tmp_path):
    scene, samples = sky(4)
    samples.astype(np.complex64).tofile(tmp_path / "a")
    stated = SampleFormat(datatype="cf32", sample_rate_hz=RATE_HZ, bandwidth_hz=2.2e6, max_doppler_hz=5e3)
    names, spacings = ("double_delta", "early_late"), (0.1, 0.4)
    found = track_file(tmp_path / "a", stated, spacings, discriminator=names)
    for tracked, name, spacing in zip(found, names, spacings, strict=True):
        assert_follows(scene, tracked, 0.015)
        assert tracked.spacing_chips == spacing
        sigma_m = code_sigma_m([44, 46], spacing, 0.02, 2.2e6, discriminator=name)
        assert errors_m(scene, tracked)[0][:, 6:-6].std(axis=1) == pytest.approx(sigma_m, rel=0.15)
    assert "double-delta" in found[0].notes[0]
    assert "double-delta" not in found[1].notes[0]
    for wrong in ("strobe", ["double_delta"]):
        with pytest.raises(InputError, match="`discriminator` must be"):
            track_file(tmp_path / "a", stated, spacings, discriminator=wrong)


@pytest.mark.parametrize("if_hz", [1.3e6, -1.3e6])
def test_real_samples_at_an_if(sky, tmp_path, if_hz):
    scene, samples = sky(0.6, 5.2e6)
    real = (samples * np.resize(np.exp(2j * np.pi * if_hz / 5.2e6 * np.arange(4)), len(samples))).real
    (tracked,) = tracked_from(tmp_path / "a", real, datatype="rf32", sample_rate_hz=5.2e6, if_hz=if_hz)
    assert_follows(scene, tracked)
    assert tracked.warnings == ()


def test_a_wrong_sign_of_q_is_noticed_and_corrected(sky, tmp_path):
    scene, samples = sky(1)
    (tracked,) = tracked_from(tmp_path / "a", samples.conj())
    assert_follows(scene, tracked)
    assert ["q_sign" in warning for warning in tracked.warnings] == [True]


def test_a_tuning_error_does_not_become_divergence(sky, tmp_path):
    _, samples = sky(3)
    (tracked,) = tracked_from(tmp_path / "a", samples, if_hz=-900)
    assert ["tuning" in warning for warning in tracked.warnings] == [True]
    divergence_m = (tracked.pseudorange_m - tracked.carrier_m)[:, 2:-2]
    assert np.abs(np.polyfit(tracked.time_s[2:-2], divergence_m.T, 1)[0]).max() < 2  # uncorrected, 171 m/s


def test_an_outage_leaves_a_gap_then_a_slip_and_the_same_millisecond(sky, tmp_path):
    scene, samples = sky(4.5)
    gap = slice(int(1.8 * RATE_HZ), int(2.6 * RATE_HZ))
    samples[gap] = np.random.default_rng(0).permutation(samples[gap])
    (tracked,) = tracked_from(tmp_path / "a", samples)
    code_m = errors_m(scene, tracked)[0]
    assert np.isnan(code_m[:, (tracked.time_s > 1.8) & (tracked.time_s < 2.58)]).all()
    assert np.isfinite(code_m[:, [10, -10]]).all()
    assert np.nanmax(np.abs(code_m)) < 40
    assert tracked.slip.sum(axis=1).tolist() == [1, 1]
    assert "Lock was lost on PRN" in tracked.warnings[0]


@pytest.mark.parametrize("filling", [0, 1])
def test_a_dropout_too_short_to_lose_the_lock_gives_no_wild_measurement(sky, tmp_path, filling):
    scene, samples = sky(2)
    gap = slice(int(1.005 * RATE_HZ), int(1.1 * RATE_HZ))
    samples[gap] = filling * np.random.default_rng(0).permutation(samples[gap])
    (tracked,) = tracked_from(tmp_path / "a", samples)
    code_m = errors_m(scene, tracked)[0]
    assert np.nanmax(np.abs(code_m)) < 30
    assert (np.isfinite(code_m).sum(axis=1) > 85).all()
    assert tracked.slip.any(axis=1).all()
    assert tracked.warnings == ()


def test_a_very_strong_signal_is_not_taken_for_other_satellites(sky, tmp_path):
    _, samples = sky(0.3, cn0_dbhz=(10, 65))
    assert tracked_from(tmp_path / "a", samples)[0].prns == (13,)


def test_a_weak_signal_and_one_without_data_are_tracked(sky, tmp_path):
    for changes in ({"cn0_dbhz": (36, 36)}, {"nav_data": "constant"}):
        scene, samples = sky(1.5, **changes)
        assert_follows(scene, tracked_from(tmp_path / "a", samples)[0], 0.015)


def test_noise_alone_is_refused_with_what_to_check(sky, tmp_path):
    with pytest.raises(InputError, match=r"no GPS satellite could be tracked.*`if_hz`"):
        tracked_from(tmp_path / "a", sky(0.3, cn0_dbhz=(10, 10))[1])


def test_memory_does_not_grow_with_the_samples(sky, tmp_path):
    _, samples = sky(3)
    tracked_from(tmp_path / "short", samples[: len(samples) // 6])
    samples.astype(np.complex64).tofile(tmp_path / "long")
    peaks = []
    for name in ("short", "long"):
        tracemalloc.start()
        track_file(tmp_path / name, SampleFormat(datatype="cf32", sample_rate_hz=RATE_HZ, bandwidth_hz=2.2e6))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6


@pytest.mark.parametrize(("spacings", "integration_s"), [((), 0.02), ((2,), 0.02), ((0.1,), 0.003)])
def test_impossible_correlators_are_refused(spacings, integration_s):
    with pytest.raises(InputError, match=r"spacings|divide a data bit"):
        track_file("a.bin", None, spacings, integration_s)


def test_checking_a_scenario_need_not_load_the_heavy_libraries():
    code = (
        "import sys, simcore.recordings.iq, simcore.studies.iq; print(*{'numba', 'scipy', 'xarray'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
