import csv
import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from orbits import SPEED_OF_LIGHT_M_S
from simcore.errors import InputError
from simcore.recordings.iq import SampleFormat, acquire_file, correlators, track_file
from simcore.recordings.iq.acquisition import Acquired
from simcore.recordings.iq.channel import allocate_scratch, replicas, table_steps
from simcore.recordings.iq.misreading import likelier_type
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.iq.pull_in import pull_in
from simcore.recordings.iq.stream import Band, read
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.iq.waveform import code_lines
from simcore.signals.noise import code_sigma_m
from tests.files import fresh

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


def test_lock_holds_through_the_longer_real_recording(data, reference, monkeypatch):
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (*listed(reference, POCKET), 1, 2))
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


@pytest.fixture(scope="module")
def synthesised():
    """The longest run of samples so far of each sky. A shorter run is its beginning, so none is made twice."""
    return {}


@pytest.fixture
def sky(paper, build_scene, synthesised, monkeypatch):
    """Samples of PRN 3 and 13, by default far from their crossover, and a search of only a few codes."""
    for module in ("receiver", "misreading"):
        monkeypatch.setattr(f"simcore.recordings.iq.{module}.SEARCHED_PRNS", (3, 5, 13, 20))

    def make(seconds, rate_hz=RATE_HZ, cn0_dbhz=(44, 46), nav_data="lnav", from_s=0, offset_chips=100.5):
        paper["signals"] = {"cn0_dbhz": dict(zip((3, 13), cn0_dbhz, strict=True)), "nav_data": nav_data}
        scene = build_scene(paper, pair=[3, 13], code_offset_chips=offset_chips)
        key, count = (rate_hz, cn0_dbhz, nav_data, from_s, offset_chips), int(seconds * rate_hz)
        if len(synthesised.get(key, ())) < count:
            parts = read(Synthesiser(scene, "north200", rate_hz, 2.2e6), int(from_s * rate_hz), count)
            synthesised[key] = np.empty(count, np.complex64)
            synthesised[key].real, synthesised[key].imag = parts
        return scene, synthesised[key][:count].copy()

    return make


def tracked_from(path, samples, spacings=(0.4,), integration_s=0.02, **stated):
    samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32, copy=False).tofile(fresh(path))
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
    samples.tofile(tmp_path / "a")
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
    scene, samples = sky(4)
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


def breaks_in(tracked):
    """The time and the size of each loss that the warnings name."""
    found = re.findall(r"([\d.]+) s \((?:about (\d+)|whole)", " ".join(tracked.warnings))
    return [(float(time_s), int(size or 0)) for time_s, size in found]


def without(samples, rate_hz, drops):
    """Take samples out, at times that are counted in what is left."""
    for at_s, count in drops:
        samples = np.delete(samples, np.s_[round(at_s * rate_hz) : round(at_s * rate_hz) + count], axis=0)
    return samples


def test_each_loss_of_samples_is_named_and_both_sides_are_measured(sky, tmp_path):
    drops = [(0.25, 965), (0.7, 1), (1.1, 3), (1.5, 2500 * 31 + 1700)]
    samples = without(sky(1.9, 2.5e6, nav_data="random")[1], 2.5e6, drops)
    (tracked,) = tracked_from(tmp_path / "a", samples, sample_rate_hz=2.5e6)
    assert np.array(breaks_in(tracked)) == pytest.approx(np.array(drops) % 2500, abs=0.02)
    assert len(tracked.warnings) == 1
    assert tracked.slip.sum(axis=1).tolist() == [4, 4]
    assert (np.isfinite(tracked.pseudorange_m).sum(axis=1) > 70).all()
    assert np.nanmax(np.abs(np.diff(tracked.pseudorange_m - tracked.carrier_m))) < 35  # a sample is 120 m
    assert np.nanmedian(tracked.cn0_dbhz, axis=1) == pytest.approx([43.6, 45.6], abs=2)


@pytest.mark.parametrize("at_s", [0.044, 0.087])
def test_a_loss_in_the_shortest_recording_is_named(sky, tmp_path, at_s):
    samples = without(sky(0.101, nav_data="random")[1], RATE_HZ, [(at_s, 965)])
    (tracked,) = tracked_from(tmp_path / "a", samples)
    assert breaks_in(tracked) == [(pytest.approx(at_s, abs=0.002), 965)]
    assert np.nanmin(tracked.cn0_dbhz) > 41


def test_whole_periods_lost_from_the_real_recording(data, tmp_path, monkeypatch):
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (16, 18, 26, 29, 31, 32))
    without(np.fromfile(data / "iq" / POCKET, "i1").reshape(-1, 2), 4e6, [(0.3, 4000 * 7)]).tofile(tmp_path / "a")
    (tracked,) = track_file(tmp_path / "a", FORMATS[POCKET].model_copy(update={"max_doppler_hz": 5e3}), [0.4])
    assert breaks_in(tracked) == [(pytest.approx(0.3, abs=0.03), 0)]
    assert (tracked.slip.sum(axis=1) == 1).all()


def test_self_interference_as_large_as_a_sample_is_not_taken_for_a_loss(sky, tmp_path):
    _, samples = sky(2, cn0_dbhz=(44, 62), nav_data="random", from_s=440, offset_chips="worst")
    (tracked,) = tracked_from(tmp_path / "a", samples)
    assert np.nanmax(np.abs(np.diff(tracked.pseudorange_m - tracked.carrier_m))) > 100
    assert breaks_in(tracked) == []


def test_a_jolt_of_the_oscillator_is_not_taken_for_a_loss(sky, tmp_path):
    _, samples = sky(0.7)
    samples[int(0.45 * RATE_HZ) :] *= np.exp(1j)
    assert tracked_from(tmp_path / "a", samples)[0].warnings == ()


def test_captures_ten_minutes_apart_are_measured_at_their_own_times(sky, tmp_path):
    (scene, first), (_, second) = sky(0.4, 2.5e6), sky(0.4, 2.5e6, from_s=600)
    np.append(first, second).astype("c8").tofile(tmp_path / "a.sigmf-data")
    captures = [
        {"core:sample_start": number, "core:datetime": f"2024-01-01T12:{minute}:00.000Z"}
        for number, minute in ((0, 10), (len(first), 20))
    ]
    content = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 2.5e6}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(content))
    (tracked,) = track_file(tmp_path / "a.sigmf-meta", SampleFormat(bandwidth_hz=2.2e6, max_doppler_hz=5e3), [0.4])
    held = np.isfinite(tracked.pseudorange_m).all(axis=0)
    time_s = tracked.time_s[held]
    assert min((time_s < 0.4).sum(), (time_s > 600).sum()) > 15
    late_s = tracked.pseudorange_m[:, held] / SPEED_OF_LIGHT_M_S - scene.paths("north200", time_s).code_delay_s
    assert np.ptp(late_s, axis=1).max() * SPEED_OF_LIGHT_M_S < 40
    assert ["time jumps at 0.400 s (by +599.6 s)" in each for each in tracked.warnings] == [True]


def pack(numbers, bits, order=-1):
    """Two's complement, with the first number in the highest bits unless `order` is 1."""
    codes = np.floor(numbers * (3 if bits == 4 else 1)).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(int)
    return (codes.reshape(-1, 8 // bits) % 2**bits << np.arange(0, 8, bits)[::order]).sum(axis=1).astype("u1")


def test_packed_samples_lose_what_their_quantiser_should(sky, tmp_path, monkeypatch):
    _, samples = sky(0.2, 2.2e6)
    numbers, stated = samples.astype("c8").view("f4"), {"sample_rate_hz": 2.2e6, "max_doppler_hz": 4e3}
    monkeypatch.setattr("simcore.recordings.iq.receiver.SEARCHED_PRNS", (3, 13))

    def cn0_dbhz(content, datatype):
        content.tofile(fresh(tmp_path / "a"))
        return np.mean(
            [each.cn0_dbhz for each in acquire_file(tmp_path / "a", SampleFormat(datatype=datatype, **stated))]
        )

    packed = np.array([cn0_dbhz(pack(numbers / numbers.std(), bits), f"ci{bits}") for bits in (1, 2, 4)])
    assert cn0_dbhz(numbers, "cf32") - packed == pytest.approx([1.96, 0.55, 0.05], abs=0.3)


WRITERS = {
    "ci8": lambda x: np.rint(20 * x).astype("i1"),
    "cu8": lambda x: np.rint(20 * x + 127.5).astype("u1"),
    "ci16_le": lambda x: np.rint(20 * x).astype("<i2") * 8,
    "ci16_be": lambda x: np.rint(4000 * x).astype(">i2"),
    "cf32_le": lambda x: x.astype("<f4"),
    "ci2, bit_order: msb_first, levels: twos": lambda x: pack(x, 2),
    "ci2, bit_order: lsb_first": lambda x: pack(x, 2, 1),
    "ci1, bit_order: msb_first": lambda x: pack(x, 1),
}


MISREADINGS = [
    ("ci16_le", {"datatype": "ci8"}),
    ("ci8", {"datatype": "ci16"}),
    ("ci8", {"datatype": "cu8"}),
    ("cu8", {"datatype": "ci8"}),
    ("ci16_be", {"datatype": "ci16"}),
    ("cf32_le", {"datatype": "ci16"}),
    ("ci16_le", {"datatype": "cf32"}),
    ("ci2, bit_order: msb_first, levels: twos", {"datatype": "ci2", "levels": "sign_magnitude"}),
    ("ci2, bit_order: lsb_first", {"datatype": "ci2"}),
    ("ci1, bit_order: msb_first", {"datatype": "ci8"}),
]


def test_a_wrong_type_is_refused_with_the_right_one(sky, tmp_path, monkeypatch):
    numbers = sky(0.11, 2.2e6, cn0_dbhz=(48, 50))[1].astype("c8").view("f4")
    for module in ("receiver", "misreading"):
        monkeypatch.setattr(f"simcore.recordings.iq.{module}.SEARCHED_PRNS", (3, 13))
    monkeypatch.setattr("simcore.recordings.iq.acquisition.SEARCH_PERIODS", 8)
    for written, stated in MISREADINGS:
        WRITERS[written](numbers / numbers.std()).tofile(fresh(tmp_path / "a"))
        with pytest.raises(InputError, match=f"Read as `datatype: {written}.* hold PRN 3, 13"):
            track_file(tmp_path / "a", SampleFormat(sample_rate_hz=2.2e6, max_doppler_hz=4e3, **stated))


def test_clipped_samples_are_not_refused_for_looking_like_another_type(sky, tmp_path):
    numbers = sky(0.11)[1].astype("c8").view("f4")
    (400 * numbers / numbers.std()).clip(-127, 127).astype("i1").tofile(tmp_path / "a")
    stated = SampleFormat(datatype="ci8", sample_rate_hz=RATE_HZ, max_doppler_hz=4e3)
    assert likelier_type(open_recording(tmp_path / "a", stated)) is not None
    assert track_file(tmp_path / "a", stated)[0].prns == (3, 13)


def test_noise_in_i_alone_gives_no_handover(tmp_path):
    np.random.default_rng(0).normal(size=500_000).astype("c8").tofile(tmp_path / "a")
    recording = open_recording(tmp_path / "a", SampleFormat(datatype="cf32", sample_rate_hz=2e6))
    assert pull_in(recording, recording.band, [Acquired(12, 0.0, 100.0, 32.0)], recording.count) == []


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
    _, samples = sky(1.5)  # 19 MB more than the short one
    tracked_from(tmp_path / "short", samples[: len(samples) // 3])
    samples.tofile(tmp_path / "long")
    peaks = []
    for name in ("short", "long"):
        tracemalloc.start()
        track_file(
            tmp_path / name,
            SampleFormat(datatype="cf32", sample_rate_hz=RATE_HZ, bandwidth_hz=2.2e6, max_doppler_hz=4e3),
        )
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
