from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbits
from simcore.recordings.iq.stream import read
from simcore.signals.codes import ca_code
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.iq.thermal import BATCH, FRAME, Noise
from simcore.signals.iq.waveform import code_lines, tabulate


def complex_samples(source, first, count):
    i, q = read(source, first, count)
    return i + 1j * q


def filtered_code(prn, bandwidth_hz, periods):
    """Square chips at 64 points each, through a brick wall, summed line by line at any time."""
    lines = np.fft.rfft(ca_code(prn).repeat(64))[: int(np.ceil(bandwidth_hz / 2000))] / (64 * 1023)
    turns = np.exp(2j * np.pi * np.outer(periods % 1 - 0.5 / (64 * 1023), np.arange(len(lines))))
    return 2 * (turns * lines).sum(axis=1).real - lines[0].real


@settings(max_examples=8)
@given(prn=st.integers(1, 210), rate_hz=st.floats(2e6, 8e6), fraction=st.floats(0.5, 1))
def test_tables_match_oversampled_chips_through_a_filter(prn, rate_hz, fraction):
    table = tabulate(code_lines(prn, rate_hz * fraction), rate_hz, 4, 3)
    columns = np.linspace(0, table.shape[1] - 1, 40).astype(int)
    expected = filtered_code(prn, rate_hz * fraction, (columns - 3 + 0.75) / (rate_hz / 1000))
    assert table[3, columns] == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("first", [-3_000_000, 450 * 4_500_000])
def test_samples_match_the_signal_equation_with_code_doppler_and_data(paper, build_scene, first):
    paper["signals"] |= {"ionosphere": True, "nav_data": "random"}
    scene, rate_hz, bandwidth_hz = build_scene(paper, pair=[3, 13]), 4.5e6, 4e6
    picked = np.arange(0, 900_000, 2999)
    time_s = (first + picked) / rate_hz
    paths, expected = scene.paths("north200", time_s), 0j
    for row, prn in enumerate(scene.prns):
        sent_ms = (0.895 + time_s - paths.code_delay_s[row]) * 1000
        bit = np.floor(sent_ms / 20).astype(int) + 20_990 * 50
        signs = scene.bits(prn, bit[0], 12)[bit - bit[0]]
        assert len(set(signs)) == 2
        amplitude = np.sqrt(10 ** (paths.cn0_dbhz[row] / 10) / bandwidth_hz)
        carrier = np.exp(2j * np.pi * paths.carrier_cycles[row])
        expected += amplitude * signs * filtered_code(prn, bandwidth_hz, sent_ms) * carrier
    made = complex_samples(Synthesiser(scene, "north200", rate_hz, bandwidth_hz), first, 900_000)[picked]
    assert np.abs(made - expected).max() < 3e-3 * np.abs(expected).max()


def test_any_cut_gives_the_same_samples_bit_for_bit(paper, build_scene):
    paper["signals"] |= {"noise": True, "receiver_clocks": True}
    scene = build_scene(paper, pair=[3, 13])
    # Sample 0 is also the edge of a frame, a batch and a page of geometry.
    whole = read(Synthesiser(scene, "north200", 5e6, 4e6), -100_000, 200_000)

    @settings(max_examples=15)
    @given(first=st.integers(-100_000, 50_000), count=st.integers(1, 50_000))
    def check(first, count):
        piece = read(Synthesiser(scene, "north200", 5e6, 4e6), first, count)
        assert np.array_equal(piece, whole[:, first + 100_000 :][:, :count])

    check()
    other = read(Synthesiser(replace(scene, seed=2), "north200", 5e6, 4e6), -100_000, 200_000)
    assert abs(np.corrcoef(whole[0], other[0])[0, 1]) < 0.1


@pytest.mark.parametrize("fraction", [0.4, 0.8, 1.0])
def test_noise_is_flat_in_its_band_absent_outside_and_steady_across_frames(fraction):
    noise, out = Noise(1, "a", fraction), np.empty((60, 2, BATCH * FRAME), np.float32)
    for batch, each in enumerate(out):
        noise.fill(batch - 30, each)
    samples = (out[:, 0] + 1j * out[:, 1]).ravel()
    power = np.abs(samples) ** 2
    assert power.reshape(-1, FRAME // 128, 128).mean(axis=(0, 2)) == pytest.approx(1, abs=0.03)
    assert np.mean(power**2) == pytest.approx(2, abs=0.03)
    assert abs(np.mean(samples**2)) < 0.01
    density = (np.abs(np.fft.fft(samples.reshape(-1, 1024) * np.hanning(1024))) ** 2).mean(axis=0) / (1024 * 3 / 8)
    frequency = np.abs(np.fft.fftfreq(1024))
    inside = density[frequency < fraction / 2 - 0.01] * fraction
    assert inside.mean() == pytest.approx(1, abs=0.01)
    assert inside.std() < 0.03
    assert (density[frequency > fraction / 2 + 0.02] < 1e-3).all()


def test_a_satellite_radiates_under_the_mask_and_is_silent_under_the_horizon(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13])

    def samples(**changes):
        return read(Synthesiser(replace(scene, **changes), "north200", 4e6, 4e6), 0, 50_000)

    assert samples().any()
    np.testing.assert_array_equal(samples(mask_deg=89.0), samples())
    assert not samples(receivers={"north200": orbits.Site(25.1, -178.0)}).any()
