import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from monitors import Fdcc
from simcore.montecarlo.kernel import Kernel, fill_bits, new_state, to_normals
from simcore.montecarlo.tally import run_trials
from simcore.studies.threshold.tone_trials import Loop, ToneTrials


def normals(state, rows):
    buffer = np.empty((rows, 16), np.float32)
    fill_bits(state, buffer, rows)
    to_normals(buffer, rows)
    return buffer


@given(
    samples=st.integers(8, 130),
    window=st.sampled_from(["rectangular", "hann", "blackman"]),
    padding=st.integers(1, 3),
    estimate_sigma=st.booleans(),
    spectrum=st.sampled_from([None, (4, 1, 2), Loop(0.04).spectrum(130)]),
)
def test_the_kernel_matches_the_double_precision_detector(samples, window, padding, estimate_sigma, spectrum):
    detector = Fdcc(samples, 1, window=window, padding=padding, estimate_sigma=estimate_sigma, noise_spectrum=spectrum)
    rng = np.random.default_rng(samples)
    epochs = rng.normal(2, 1, (37, samples)) + rng.uniform(0, 2, (37, 1)) * detector.tone(samples / 5, 1.0)
    expected = detector.spectrum(epochs, 1.0).max(axis=-1)
    np.testing.assert_allclose(Kernel(detector).statistics(epochs), expected, rtol=2e-4)


def test_trials_are_the_detector_on_the_generators_samples():
    detector, loop = Fdcc(), Loop(0.3)
    signals = np.random.default_rng(0).standard_normal((160, 100))
    white = normals(new_state(np.random.default_rng(1)), 1000).reshape(10, 100, 16).swapaxes(1, 2).reshape(160, 100)
    expected = detector.run(signals + white @ loop.colouring(100), 1.0).statistic[:, 0]
    found = Kernel(detector).run_trials(new_state(np.random.default_rng(1)), 160, 0.7, signals)
    np.testing.assert_allclose(found, expected, rtol=3e-6)


def test_the_random_bits_are_numpys_sfc64():
    state, buffer = new_state(np.random.default_rng(0)), np.empty((50, 16), np.float32)
    peer = np.random.SFC64()
    peer.state = peer.state | {"state": {"state": state[:, 5].copy()}}
    for _ in range(2):
        fill_bits(state, buffer, 50)
        assert np.array_equal(buffer.view(np.uint64)[:, 5], peer.random_raw(50))


def test_box_and_mullers_transform_is_right_to_the_end_of_the_tail():
    rng = np.random.default_rng(0)
    words = rng.integers(2**32, size=(5000, 16), dtype=np.uint32)
    words[:, :8] >>= rng.integers(32, size=(5000, 8), dtype=np.uint32)
    words[0], words[1] = 0, 2**32 - 1
    first, second = words[:, :8].astype(np.int64), words[:, 8:].view(np.int32).astype(np.int64)
    radius = np.sqrt(-2 * np.log(((first >> 1) * 256 + (second & 255) + 0.5) / 2**39))
    expected = radius * (1 - 2 * (first & 1)) * np.exp(1j * np.pi * (second | 255) / 2**32)
    buffer = words.view(np.float32)
    to_normals(buffer, 5000)
    errors = np.abs(buffer[:, :8] + 1j * buffer[:, 8:] - expected)
    assert radius.max() > 7.4
    assert errors[radius > 0.1].max() < 3e-6
    assert errors.max() < 4e-4


def test_the_noise_is_normal_in_its_tails_and_uncorrelated():
    state, edges = new_state(np.random.default_rng(2)), np.array([3, 3.5, 4, 4.5, 5, 5.5])
    tails = np.concatenate([part[np.abs(part) > 3] for part in (normals(state, 50_000) for _ in range(125))])
    for side in (tails, -tails):
        expected = 1e8 * stats.norm.sf(edges)
        assert (np.abs((side[:, np.newaxis] > edges).sum(axis=0) - expected) < 4 * np.sqrt(expected)).all()
    sample = normals(state, 100_000)
    assert stats.kstest(sample[:20_000].ravel(), "norm").pvalue > 0.001
    for values in (sample, sample**2):
        assert np.abs(np.corrcoef(np.hstack([values[1:], values[:-1]]).T) - np.eye(32)).max() < 0.015


def test_direct_trials_follow_the_closed_form_in_constant_memory():
    trials = ToneTrials(Fdcc(p_fd=1e-4), Loop(), 1.0)
    peaks = []
    for count in (100_000, 10_000_000):
        tracemalloc.start()
        tally = run_trials(trials, "direct", count, np.random.default_rng(3))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert tally.trials == tally.histogram[0].sum() == 10_000_000
    passed = 1 - stats.chi2.cdf(trials.levels, 2) ** 49 * stats.chi2.cdf(trials.levels, 1)
    assert tally.events == pytest.approx(1e7 * passed[40], abs=4 * np.sqrt(1000))
    expected = -1e7 * np.diff(passed)
    misfit = (tally.histogram[0, :-1] - expected)[expected > 20] ** 2 / expected[expected > 20]
    assert stats.chi2.sf(misfit.sum(), len(misfit)) > 0.001
