import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from monitors import Fdcc
from monitors.fdcc_bins import noise_colouring
from monitors.fdcc_theory import bin_miss, effective_bins

PAPER = Fdcc()
RED = tuple(1 / np.abs(1 - 0.9 * np.exp(-1j * np.linspace(0, np.pi, 2001))) ** 2)
DESIGNS = [
    {},
    {"epoch_s": 0.5},
    {"window": "hann"},
    {"padding": 4},
    {"window": "blackman", "padding": 3, "epoch_s": 0.7},
    {"estimate_sigma": True},
    {"estimate_sigma": True, "window": "hamming", "padding": 4},
    {"noise_spectrum": RED, "padding": 2},
]


def noise(detector, count, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, detector.samples))
    if detector.noise_spectrum is None:
        return white
    white[:, 0] /= np.sqrt(1 - 0.81)
    return signal.lfilter([np.sqrt(1 - 0.81)], [1, -0.9], white)


def test_the_papers_design_matches_scipys_distributions():
    assert PAPER.threshold == pytest.approx(stats.chi2.isf(1e-7 / 50, 2), rel=1e-12)
    assert PAPER.threshold == pytest.approx(40.060, abs=5e-4)
    assert PAPER.noncentrality == pytest.approx(150.584, abs=5e-4)
    assert stats.ncx2.cdf(PAPER.threshold, 2, PAPER.noncentrality) == pytest.approx(1e-9, rel=1e-6)
    assert 2 * PAPER.minimum_amplitude_m([5.658, 1.774]) == pytest.approx([19.638, 6.157], abs=5e-4)
    assert PAPER.false_detection_rate(PAPER.threshold) == pytest.approx(9.82e-8, rel=1e-3)


def test_the_spectrum_is_equation_9_with_the_nyquist_bin_halved():
    epoch = np.random.default_rng(0).normal(2e7, 3.0, 100)
    dft = np.exp(-2j * np.pi * np.outer(np.arange(1, 51), np.arange(100)) / 100) @ (epoch - epoch.mean())
    expected = np.abs(dft / 3.0) ** 2 / 50 * np.append(np.ones(49), 0.5)
    assert PAPER.spectrum(epoch, 3.0) == pytest.approx(expected, rel=1e-9)
    assert PAPER.frequencies_hz[[0, -1]].tolist() == [0.5, 25.0]


def test_padded_and_whitened_bins_are_generalised_least_squares_fits_of_a_tone():
    detector = Fdcc(noise_spectrum=RED, padding=2)
    epoch, time_s = noise(detector, 1)[0] + 40, np.arange(100) / 50
    inverse = np.linalg.inv(np.linalg.cholesky(0.9 ** np.abs(np.subtract.outer(np.arange(100), np.arange(100)))))

    def residual(*columns):
        return np.linalg.lstsq(inverse @ np.transpose(columns), inverse @ epoch)[1][0]

    tones = [np.exp(2j * np.pi * frequency * time_s) for frequency in detector.frequencies_hz[:-1]]
    gained = [residual(np.ones(100)) - residual(np.ones(100), tone.real, tone.imag) for tone in tones]
    # The detector fits the tone after whitening, which differs only through the epoch's first sample.
    assert detector.spectrum(epoch, 1.0)[:-1] == pytest.approx(gained, abs=1.0)


@pytest.mark.parametrize("design", DESIGNS)
def test_every_bin_has_two_independent_parts_of_unit_variance(design):
    detector = Fdcc(**design)
    colouring = noise_colouring(detector.noise_spectrum or (1, 1), detector.samples)
    first, second = detector.bins.parts(detector.bins.whiten(colouring.T))
    expected = np.ones(len(detector.frequencies_hz))
    assert (second**2).sum(axis=0) == pytest.approx(expected, abs=1e-8)
    expected[-1] -= detector.bins.has_real_bin
    assert (first**2).sum(axis=0) == pytest.approx(expected, abs=1e-8)
    assert np.abs((first * second).sum(axis=0)).max() < 1e-8


@pytest.mark.parametrize("design", DESIGNS)
def test_each_designs_threshold_holds_in_simulation_and_is_not_wasteful(design):
    detector = Fdcc(p_fd=0.02, **design)
    alerts = detector.run(noise(detector, 30_000), 1.0).alert
    assert 0.015 < alerts.mean() < 0.0225


@pytest.mark.parametrize("correlation", [0.3, 0.8, 0.99])
def test_two_correlated_bins_match_marcums_q_function(correlation):
    a2 = 40 / (1 - correlation**2)
    alone = stats.ncx2.sf(correlation**2 * a2, 2, a2) - stats.ncx2.sf(a2, 2, correlation**2 * a2)
    assert effective_bins(40.0, np.array([correlation]), None) == pytest.approx(1 + alone, rel=1e-4)


def test_an_estimated_sigma_follows_fishers_f():
    detector = Fdcc(estimate_sigma=True)
    assert detector.threshold == pytest.approx(2 * stats.f.isf(1e-7 / 50, 2, 97), rel=1e-6)
    assert stats.ncf.cdf(detector.threshold / 2, 2, 97, detector.noncentrality) == pytest.approx(1e-9, rel=1e-3)
    epochs = noise(detector, 3)
    assert detector.spectrum(1e3 * epochs, np.nan) == pytest.approx(detector.spectrum(epochs, 1.0))


@pytest.mark.parametrize(("dof", "leaked"), [(97, 1e-9), (97, 90.0), (22, 8.0), (997, 3.0), (997, 200.0)])
def test_a_miss_with_leaked_energy_is_a_poisson_mixture_of_f_distributions(dof, leaked):
    dofs = dof + 2 * np.arange(400)
    expected = stats.poisson.pmf(np.arange(400), leaked / 2) @ stats.ncf.cdf(50 / 2 * dofs / dof, 2, dofs, 250)
    assert bin_miss(50.0, 250.0, leaked, dof) == pytest.approx(expected, rel=1e-3)


def test_the_blind_band_matches_an_independent_calculation():
    ratios = PAPER.worst_phase_amplitude_m([12.5, 12.25, 0.25, 0.15, 0.1], 2.0) / PAPER.minimum_amplitude_m(2.0)
    assert ratios == pytest.approx([1, 1.57, 2.4, 5.9, 12.8], rel=0.02)
    assert np.isinf(PAPER.worst_phase_amplitude_m([0.0, 25.0], 1.0)).all()


@pytest.mark.parametrize("design", [{}, {"window": "hann"}, {"estimate_sigma": True}, {"noise_spectrum": RED}])
@pytest.mark.parametrize("frequency_hz", [0.2, 7.1, 24.93])
def test_the_worst_phase_amplitude_is_missed_no_more_than_allowed(design, frequency_hz):
    detector = Fdcc(p_md=0.05, **design)
    phase, amplitude = detector.worst_phase(frequency_hz)
    epochs = noise(detector, 4000)
    missed = [
        1 - detector.run(epochs + amplitude * detector.tone(frequency_hz, phase + turn), 1.0).alert.mean()
        for turn in (0, 0.8, 1.6)
    ]
    assert max(missed) < 0.062
    # Near the Nyquist frequency the other bins help as much as the strongest, so there the amplitude is cautious.
    assert missed[0] > 0.015 or frequency_hz > 24


@given(st.integers(0, 70), st.sampled_from([0, 0.25, 0.5, 0.9]), st.sampled_from([(), (2,), (2, 3), (0, 2)]))
def test_run_is_the_spectrum_of_each_epoch(length, overlap, shape):
    detector, rng = Fdcc(rate_hz=10, overlap=overlap, p_fd=0.3), np.random.default_rng(length)
    code, sigma = rng.standard_normal((*shape, length)), rng.uniform(0.5, 1.5, length)
    code[rng.random(code.shape) < 0.01] = np.nan
    result = detector.run(code, sigma)
    assert result.end_index.tolist() == list(range(20, length + 1, detector.hop))
    assert result.statistic.shape == (*shape, len(result.end_index))
    for k, end in enumerate(result.end_index):
        epochs = code[..., end - 20 : end]
        expected = detector.spectrum(epochs, sigma[end - 20 : end]).max(axis=-1)
        np.testing.assert_allclose(result.statistic[..., k], expected)
        assert np.array_equal(np.isnan(result.frequency_hz[..., k]), np.isnan(epochs).any(axis=-1))
        assert np.array_equal(result.alert[..., k], expected > detector.threshold)


def test_a_long_array_is_cut_up_without_losing_an_epoch():
    code = np.random.default_rng(0).standard_normal((2, 2, 70_000))
    code[1, 0, 65_000:65_100] += 3 * PAPER.tone(6.5, 1.0)
    result = PAPER.run(code + 2e7, np.ones((2, 1, 1)))
    assert np.argwhere(result.alert).tolist() == [[1, 0, 650]]
    assert result.frequency_hz[1, 0, 650] == 6.5
    np.testing.assert_allclose(result.statistic, PAPER.spectrum(code.reshape(2, 2, -1, 100), 1).max(axis=-1), 1e-6)


def test_a_span_shares_false_detections_among_its_tests():
    assert Fdcc(overlap=0.5).threshold == PAPER.threshold
    assert Fdcc(overlap=0.5, p_fd_span_s=150).threshold == pytest.approx(stats.chi2.isf(1e-7 / 150 / 50, 2))


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"epoch_s": 0.1}, "at least 8"),
        ({"epoch_s": 2.01}, "whole number"),
        ({"epoch_s": 1e9}, "at most 65,536"),
        ({"rate_hz": np.nan}, "rate_hz must be positive"),
        ({"p_fd": 0}, "p_fd must be"),
        ({"window": "kaiser"}, "one of rectangular"),
        ({"padding": 1.5}, "whole number"),
        ({"overlap": 0.999}, "leave a sample"),
        ({"p_fd_span_s": 1}, "from one test"),
        ({"noise_spectrum": (1, 0)}, "positive powers"),
    ],
)
def test_an_impossible_design_says_why(design, cause):
    with pytest.raises(ValueError, match=cause):
        Fdcc(**design)


def test_wrong_arrays_say_why():
    with pytest.raises(ValueError, match="100 samples"):
        PAPER.spectrum(np.zeros(99), 1.0)
    with pytest.raises(ValueError, match="sigma must be positive"):
        PAPER.run(np.zeros(100), 0.0)


def test_designing_a_detector_imports_nothing_slow():
    code = "import sys, monitors; monitors.Fdcc().threshold; assert not {'scipy', 'numba'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman"])
def test_windows_are_scipys_taken_at_the_middle_of_each_sample(window):
    assert Fdcc(window=window).bins.window == pytest.approx(signal.get_window(window, 200)[1::2], abs=1e-12)
