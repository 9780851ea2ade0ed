import numpy as np
import pytest
from scipy import signal

from monitors.noise_spectrum import estimate_noise_spectra

POLE = 0.8


def estimate(series_m):
    broken = np.broadcast_to(np.arange(series_m.shape[1]) == 0, series_m.shape)
    return estimate_noise_spectra(series_m, broken, 50)


def red_noise(shape, seed=0):
    return signal.lfilter([1], [1, -POLE], np.random.default_rng(seed).normal(size=shape))


def test_white_noise_with_a_tone_is_still_white():
    series_m = np.random.default_rng(0).normal(size=(2, 20_000)) + np.sin(2.0 * np.arange(20_000))
    assert estimate(series_m) == [None, None]


def test_satellites_with_the_same_first_order_noise_share_its_closed_form_spectrum():
    first, second = estimate(red_noise((2, 40_000)))
    assert first is second
    ratio = first.power * np.abs(1 - POLE * np.exp(-1j * np.linspace(0, np.pi, len(first.power)))) ** 2
    assert ratio[2:] == pytest.approx(np.median(ratio), rel=0.25)


def test_the_degrees_of_freedom_give_the_estimates_scatter_as_for_chi_square():
    spectra = [estimate(red_noise((1, 4000), seed))[0] for seed in range(150)]
    log_power = np.log([spectrum.power[5:30] for spectrum in spectra])
    assert np.mean(log_power.var(axis=0) * spectra[0].dof[5:30] / 2) == pytest.approx(1, abs=0.35)
