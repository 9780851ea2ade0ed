"""The correlator-level model against a plain correlation of sampled signals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import orbits
from simcore.signals.codes import CHIP_LENGTH_M, CHIP_RATE_HZ, WAVELENGTH_M, ca_code
from simcore.signals.measure import measure
from simcore.signals.navigation import symbol_ms
from simcore.signals.noise import ReceiverConfig
from simcore.signals.shapes import peak_raw_error_m

RATE_HZ = 23.7123e6
TAPS = (-0.2, 0.1)


def sampled(scene, sample, integration_s, bandwidth_hz):
    """The first tracked PRN's correlator, as a function of the replica's delay, over the interval of one sample."""
    receiver, target = next(iter(scene.receivers)), scene.prns.index(scene.tracked[0])
    whole_s, part_s = divmod(scene.constellation.start.tow_s, 1)
    coarse_s = sample * integration_s + np.linspace(-0.04, 0.02, 31)
    paths = scene.paths(receiver, coarse_s)
    sent_s = part_s + coarse_s - paths.code_delay_s
    ends_s = integration_s * round(np.interp(sample * integration_s, coarse_s, sent_s[target]) / integration_s)
    size = 2 ** int(np.ceil(np.log2(RATE_HZ * integration_s * 1.02)))
    time_s = np.interp(ends_s - integration_s / 2, sent_s[target], coarse_s) + (np.arange(size) - size / 2) / RATE_HZ

    def bits(prn, at_s):
        index = np.floor(at_s * 1000 / symbol_ms(prn)).astype(int) + int(whole_s) * 1000 // symbol_ms(prn)
        return scene.bits(prn, int(index.min()), int(np.ptp(index)) + 1)[index - index.min()]

    signal = np.zeros(size, complex)
    for row, prn in enumerate(scene.prns):
        if paths.elevation_deg[row, 0] > 0:
            at_s = np.interp(time_s, coarse_s, sent_s[row])
            # The mean of the code over each sample, so that the sampling does not move the chips' edges.
            edges = np.append(at_s, 2 * at_s[-1] - at_s[-2]) * CHIP_RATE_HZ - CHIP_RATE_HZ / RATE_HZ / 2
            chips = np.arange(int(edges[0]) - 1, int(edges[-1]) + 2)
            values = ca_code(prn)[chips % 1023] * bits(prn, (chips + 0.5) / CHIP_RATE_HZ)
            code = np.diff(np.interp(edges, chips + 1, np.cumsum(values))) / np.diff(edges)
            cycles = np.interp(time_s, coarse_s, paths.carrier_cycles[row] - paths.carrier_cycles[target])
            signal += (
                10 ** ((paths.arriving_dbhz[row, 15] - paths.cn0_dbhz[target, 15]) / 20)
                * code
                * np.exp(2j * np.pi * cycles)
            )
    if bandwidth_hz:
        signal = np.fft.ifft(np.fft.fft(signal) * (np.abs(np.fft.fftfreq(size, 1 / RATE_HZ)) < bandwidth_hz / 2))
    running, at_s = np.cumsum(signal), np.interp(time_s + 0.5 / RATE_HZ, coarse_s, sent_s[target])
    chips = round(ends_s * CHIP_RATE_HZ) + np.arange(-round(integration_s * CHIP_RATE_HZ), 1)
    replica = ca_code(scene.tracked[0])[chips[:-1] % 1023] * bits(scene.tracked[0], (chips[:-1] + 0.5) / CHIP_RATE_HZ)
    return lambda delay: (
        np.diff(np.interp((chips + delay) / CHIP_RATE_HZ, at_s, running)) @ replica / (RATE_HZ * integration_s)
    )


def compare(scene, samples, *, integration_s=0.02, bandwidth_hz=None, advantage_db=10.0):
    """Hold the model to 2% of Eq. 6's envelope, and give the code errors at 0.4 chip."""
    design = ReceiverConfig(0.2, 0.4, integration_s, None, bandwidth_hz, TAPS)
    model = measure(scene, next(iter(scene.receivers)), design, samples[0], samples[-1] - samples[0] + 1)
    for sample in samples:
        tap, k = sampled(scene, sample, integration_s, bandwidth_hz), sample - samples[0]
        for spacing, error_m in ((0.4, model.independent_m[0, k]), (0.2, model.code_m[0, k])):
            zero = brentq(lambda x, d=spacing, c=tap: ((c(x + d / 2) - c(x - d / 2)) / c(x)).real, -0.3, 0.3, xtol=1e-6)
            assert error_m == pytest.approx(zero * CHIP_LENGTH_M, abs=0.02 * peak_raw_error_m(spacing, advantage_db))
        assert model.carrier_m[0, k] == pytest.approx(-np.angle(tap(zero)) / 2 / np.pi * WAVELENGTH_M, abs=2e-4)
        in_phase = [(tap(zero + offset) * np.exp(-1j * np.angle(tap(zero)))).real for offset in TAPS]
        np.testing.assert_allclose(model.taps[0, :, k], in_phase, atol=0.004)
    return model.independent_m[0, np.array(samples) - samples[0]]


def crossing(paper, build_scene, line_khz, **options):
    """A scene at the day's first crossover of that line, with random bits and 10 dB between the pair."""
    sky = orbits.load("do229", orbits.GpsTime(703, 20990.895), (0, 86_400))
    found = orbits.find_crossovers(sky, orbits.Site(-25.1017, 2.0).offset(0, 200), (1000, 86_400))
    at = np.flatnonzero((found.line_khz == line_khz) & (np.minimum(found.elevation_a_deg, found.elevation_b_deg) > 7))[
        0
    ]
    time_s, pair = float(found.time_s[at]), [int(found.prn_a[at]), int(found.prn_b[at])]
    scenario = {**paper, "duration_s": 86_400, "signals": {"noise": False, "nav_data": "random"}}
    options = {"code_offset_chips": "worst", "power_difference_db": 10, "carrier_phase_deg": 20, **options}
    return build_scene(scenario, pair=pair, near_s=time_s, **options), round(time_s * 50)


@pytest.mark.parametrize("line_khz", [0, 1, -3, 5])
def test_matches_sampled_signals_on_each_line_with_bit_edges_inside_the_interval(paper, build_scene, line_khz):
    scene, at = crossing(paper, build_scene, line_khz)
    errors_m = compare(scene, [at - 1, at, at + 1, at + 333])
    assert np.abs(errors_m).max() > 7


def test_matches_sampled_signals_between_lines_and_where_the_taps_straddle_a_chip(paper, build_scene):
    scene, at = crossing(paper, build_scene, 1, code_offset_chips=1022.97)
    compare(scene, [at, at + 3])
    for later in (2_000, 9_000, 25_000):
        compare(scene, [at + later])


@pytest.mark.parametrize("bandwidth_hz", [4e6, 10e6])
def test_matches_filtered_samples(paper, build_scene, bandwidth_hz):
    scene, at = crossing(paper, build_scene, -1)
    assert np.abs(compare(scene, [at, at + 20, at + 41], bandwidth_hz=bandwidth_hz)).max() > 5


def test_matches_sampled_signals_with_a_short_integration(paper, build_scene):
    scene, at = crossing(paper, build_scene, 2)
    assert np.abs(compare(scene, list(range(4 * at, 4 * at + 9)), integration_s=0.005)).max() > 10


def test_matches_sampled_signals_with_sbas_symbols(paper, build_scene):
    scene, at = crossing(paper, build_scene, 0)
    victim, other = scene.prns
    constellation = scene.constellation.select(scene.prns).renumbered({other: 131})
    changes = {"prns": (victim, 131), "tracked": (victim,), "power_over": (131, victim, 10.0)}
    sbas = replace(scene, constellation=constellation, **changes)
    found = [
        compare(replace(sbas, delay_shift_s={131: chips / CHIP_RATE_HZ}), [at, at + 1]) for chips in (0, 300.3, 611.7)
    ]
    assert np.abs(found).max() > 0.5


def test_an_sbas_victim_matches_sampled_signals(paper, build_scene):
    scene, at = crossing(paper, build_scene, 0)
    constellation = scene.constellation.select(scene.prns).renumbered(dict(zip(scene.prns, (131, 133), strict=True)))
    sbas = replace(scene, constellation=constellation, prns=(131, 133), tracked=(131,), power_over=(133, 131, 10.0))
    apart_s = float(np.diff(sbas.paths(next(iter(sbas.receivers)), at * 0.02).code_delay_s[:, 0])[0])
    # Offsets at which two WAAS satellites really met, where their shared symbols partly overlap.
    shifts_s = [chips / CHIP_RATE_HZ - apart_s for chips in (725.5, 1201.5, 679.5)]
    assert np.abs([compare(replace(sbas, delay_shift_s={133: each}), [at]) for each in shifts_s]).max() > 0.5


def test_matches_sampled_signals_with_all_in_view_and_an_atmosphere(paper, build_scene):
    signals = {"noise": False, "ionosphere": True, "troposphere": True, "cn0_dbhz": {3: 38.0, 13: 48.0}}
    scene = build_scene({**paper, "signals": signals})
    assert len(scene.prns) >= 7
    compare(replace(scene, tracked=(3,)), [350, 22_600], advantage_db=14.0)


@pytest.mark.parametrize(("line_khz", "bandwidth_hz"), [(0, None), (-3, None), (1, 10e6), (0, 4e6)])
def test_a_double_delta_matches_sampled_signals_across_a_corner(
    paper, build_scene, monkeypatch, line_khz, bandwidth_hz
):
    """All of its error lies in a corner, which sampling rounds: so the samples are ten times as close, for 2 ms."""
    monkeypatch.setitem(globals(), "RATE_HZ", 10 * RATE_HZ)
    scene, at = crossing(paper, build_scene, line_khz)
    delay_s = scene.paths("north200", at / 50).code_delay_s[:, 0]
    middle = (delay_s[1] - delay_s[0]) * CHIP_RATE_HZ
    design, errors_m = ReceiverConfig(0.2, 0.4, 0.002, None, bandwidth_hz, discriminator="double_delta"), []
    for shift in (0.0, 0.35, 0.42, 0.6, -0.41):
        scene, _ = crossing(paper, build_scene, line_khz, code_offset_chips=middle + shift)
        model, tap = measure(scene, "north200", design, 10 * at, 1), sampled(scene, 10 * at, 0.002, bandwidth_hz)
        zero = brentq(
            lambda x, c=tap: ((c(x + 0.1) - c(x - 0.1) - (c(x + 0.2) - c(x - 0.2)) / 2) / c(x)).real, -0.1, 0.1
        )
        wide = brentq(lambda x, c=tap: ((c(x + 0.2) - c(x - 0.2)) / c(x)).real, -0.3, 0.3)
        errors_m.append(model.code_m[0, 0])
        assert errors_m[-1] == pytest.approx(zero * CHIP_LENGTH_M, abs=0.02 * peak_raw_error_m(0.2, 10))
        assert model.independent_m[0, 0] == pytest.approx(wide * CHIP_LENGTH_M, abs=0.02 * peak_raw_error_m(0.4, 10))
    assert np.abs(errors_m).max() > 2
