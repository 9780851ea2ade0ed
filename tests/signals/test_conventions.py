"""Signs and factors that a comparison of two parts of the model would miss, because both parts share them."""

from dataclasses import replace

import numpy as np
import pytest

import orbits
from simcore.scenario.signals import SignalSettings
from simcore.signals import local
from simcore.signals.codes import WAVELENGTH_M, ca_code, cross_correlation
from simcore.signals.elements import osculating_elements
from simcore.signals.iq.synthesis import Synthesiser
from simcore.signals.iq.waveform import code_lines, late_minus_early
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig, loop_gain
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.signals.power import build_power_model
from simcore.signals.shapes import Autocorrelation, evaluate_taps

PLAIN = ReceiverConfig(0.1, 0.4, 0.02, None, None)


@pytest.fixture
def scene(paper, build_scene):
    return build_scene(paper, pair=[3, 13])


def test_the_doppler_rate_is_the_derivative_of_the_doppler(scene):
    paths = scene.paths("north200", [103.0, 104.0, 105.0])
    np.testing.assert_allclose(paths.doppler_rate_hz_s[:, 1], np.diff(paths.doppler_hz[:, ::2])[:, 0] / 2, atol=1e-3)


def test_a_satellite_under_the_mask_has_no_signal(scene):
    """At the crossover the two stand at 69.4 and 59.9 degrees."""
    paths = replace(scene, mask_deg=65).paths("north200", 452.0)
    np.testing.assert_array_equal(paths.cn0_dbhz[:, 0], [41.3, np.nan])


def test_a_frame_offset_runs_the_message_ahead(scene):
    ahead = replace(scene, nav_data=replace(scene.nav_data, shift_bits=7))
    np.testing.assert_array_equal(ahead.bits(3, 1000, 300), scene.bits(3, 1007, 300))


def test_a_delayed_satellite_broadcasts_a_slow_clock(scene):
    """By IS-GPS-200, Figure 20-1, af0 is the first 22 bits of word 10 of subframe 1, in units of 2^-31 s."""
    scene = replace(scene, nav_data=replace(scene.nav_data, true_elements=True))
    bits = replace(scene, delay_shift_s={13: 1e-4}).bits(13, 20_970 * 50, 300) < 0
    field = int("".join(map(str, (bits[270:292] ^ bits[269]).astype(int))), 2)
    assert ((field + 2**21) % 2**22 - 2**21) / 2**31 == pytest.approx(-1e-4, abs=1e-9)


def test_osculating_elements_keep_the_satellites_clock(scene):
    class Drifting:
        start = scene.constellation.start

        def state(self, prn, time_s):
            position, velocity, _, rate = scene.constellation.state(prn, time_s)
            return position, velocity, np.where(time_s > 0, 2e-4 + 1e-9 * time_s, np.nan), rate * 0 + 1e-9

    elements = osculating_elements(Drifting(), 3, 0.0)
    assert (elements.af0, elements.af1) == pytest.approx((2e-4, 1e-9), rel=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_off_0_khz_the_pairs_phase_stands_still_at_the_crossover(scene, order):
    site = scene.receivers["north200"]
    found = orbits.find_crossovers(scene.constellation, site, (0, 7200))
    crossover = found[np.flatnonzero((np.abs(found.line_khz) == 2) & ~found.grazing)[:1]]
    pair = int(crossover.prn_a[0]), int(crossover.prn_b[0])
    scene = replace(scene, prns=pair, tracked=pair)
    geometry = find_pair_geometry(scene, pair[::order], crossover)
    _, cycles = geometry.offset_and_phase_history(scene, "north200", geometry.time_s + np.array([-0.1, 0.1]))
    assert cycles[1] == pytest.approx(cycles[0], abs=0.01)


def test_the_slopes_off_0_khz_are_those_of_a_sum_over_chips():
    """Half a chip further on, the correlation has moved by half the slope, and turned by a quarter chip of carrier."""
    per_chip = 2j * np.pi * 4 / 1023
    replica, code = ca_code(5).repeat(2) * np.exp(per_chip * (np.arange(2046) + 0.5) / 2), ca_code(9).repeat(2)
    halfway = np.array([(replica * np.roll(code, 2 * lag + 1)).mean() for lag in range(1023)])
    expected = 2 * (halfway * np.exp(-per_chip / 4) - cross_correlation(5, 9, 4))
    np.testing.assert_allclose(PairGeometry((5, 9), 4, 0.0, {}).slopes(), expected, atol=1e-9)


def test_a_loop_is_read_at_its_last_value_and_no_loop_is_averaged():
    code_m = np.array([[1.0, 2.0, 6.0]])
    assert (replace(PLAIN, loop_bandwidth_hz=0.5).read_code(code_m), PLAIN.read_code(code_m)) == (6, 3)


def test_the_loops_impulse_response_has_the_noise_bandwidth_asked_for():
    response = local.first_order(np.eye(1, 200, 1)[0], loop_gain(4.0, 0.02))
    assert (response**2).sum() / (2 * 0.02) == pytest.approx(4.0)


def test_sbas_and_qzss_have_the_zenith_power_at_geostationary_height():
    power = build_power_model(SignalSettings(antenna={0: 0, 90: 0}, zenith_cn0_dbhz=48))
    np.testing.assert_allclose(power.cn0_dbhz([131, 193], 0, 90, 35_786e3), 48)


def test_a_taps_noise_is_that_of_one_correlator(scene):
    noisy = replace(scene, prns=(3,), tracked=(3,), signals=SignalSettings())
    taps = measure(noisy, "north200", replace(PLAIN, taps_chips=(0.2,)), 0, 10_000).taps
    assert taps.std() == pytest.approx(1 / np.sqrt(2 * 0.02 * 10**4.13), rel=0.03)


def test_an_ideal_codes_taps_lie_on_the_triangle():
    peak, slope, correlation = evaluate_taps(Autocorrelation(None, None), (-0.1, 0.3))
    np.testing.assert_allclose([peak, slope, correlation[0]], [[0.9, 0.7], [1, -1], [1, 0.6]])


def test_a_channel_that_loses_lock_gives_nothing_for_at_least_a_second(paper, build_scene):
    scene = build_scene(paper, pair=[3, 13], code_offset_chips="worst", power_difference_db=40)
    lost = np.isnan(measure(scene, "north200", replace(PLAIN, follows_prompt=False), 0, 30_000).code_m[0])
    starts, ends = (np.flatnonzero(np.diff(lost.astype(int)) == edge) for edge in (1, -1))
    assert min(ends[ends > start][0] - start for start in starts[:-1]) == 50


def test_the_receivers_clock_lengthens_code_and_carrier_alike(scene):
    clocked, time_s = replace(scene, signals=SignalSettings(receiver_clocks=True)), np.array([10.0, 200.0])
    late, true = (Synthesiser(each, "north200", 4e6, 4e6).arrivals(time_s) for each in (clocked, scene))
    clock_m = local.clock_m(clocked, "north200", time_s)
    np.testing.assert_allclose((true.sent_s - late.sent_s)[0] * orbits.SPEED_OF_LIGHT_M_S, clock_m, atol=1e-3)
    np.testing.assert_allclose((true.carrier_cycles - late.carrier_cycles)[0] * WAVELENGTH_M, clock_m, atol=1e-3)


def test_late_less_early_is_the_delayed_code_less_the_advanced_one():
    lines = code_lines(7, 4e6)
    late, early = (np.roll(np.fft.irfft(lines, 10_230), tenths) for tenths in (2, -2))
    np.testing.assert_allclose(np.fft.irfft(late_minus_early(lines, 0.4), 10_230), late - early, atol=1e-12)
