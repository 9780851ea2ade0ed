from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monitors import Fdcc
from simcore.montecarlo.tally import run_trials
from simcore.scenario.monitors import MonitorSettings
from simcore.studies.threshold.bits import DataBits
from simcore.studies.threshold.range_trials import GaussMarkov, RangeTrials
from simcore.studies.threshold.tone_trials import Loop, Tone, ToneTrials

SHORT = {"rate_hz": 10.0, "epoch_s": 2.0}


def estimate(trials, method, count, seed=0):
    return run_trials(trials, method, count, np.random.default_rng(seed)).estimate()


def with_tone(quiet, ratio=1.0, frequency_hz=None, bits=None):
    tone = Tone(ratio * quiet.minimum_amplitude, frequency_hz or quiet.detector.reference_hz, None, bits)
    return replace(quiet, tone=tone)


def unsmoothed(k):
    settings = MonitorSettings(b_value={"k": k})
    return RangeTrials("b_value_unsmoothed", settings, 0.5, (GaussMarkov(0.2, 0.3),), 0.2, 10.0, 3)


QUIET = ToneTrials(Fdcc(**SHORT), Loop(), 1.0)
LEVEL = stats.chi2.isf(1e-8, 2)


@pytest.mark.parametrize(
    ("trials", "count", "exact"),
    [
        (QUIET, 5000, 9 * stats.chi2.sf(LEVEL, 2) + stats.chi2.sf(LEVEL, 1)),
        (with_tone(QUIET), 1500, 1e-9),
        (unsmoothed(6), 600, 2 * stats.norm.sf(6)),
    ],
)
def test_intervals_cover_the_closed_form_95_times_in_100(trials, count, exact):
    found = [estimate(trials, "importance", count, seed) for seed in range(200)]
    assert all(each.trusted for each in found)
    assert 180 <= sum(each.low <= exact <= each.high for each in found) <= 198
    rates = np.array([each.rate for each in found])
    assert abs(rates.mean() - exact) < 3.5 * stats.sem(rates)


def test_a_few_trials_are_not_trusted_and_their_wider_intervals_still_cover():
    faulty = with_tone(QUIET)
    for count in (3, 30, 300):
        found = [estimate(faulty, "importance", count, seed) for seed in range(60)]
        assert not any(each.trusted for each in found)
        assert sum(each.low <= 1e-9 <= each.high for each in found) >= 58


def test_identical_bits_match_the_closed_form_averaged_over_them():
    faulty = with_tone(ToneTrials(Fdcc(), Loop(), 1.0), bits=DataBits("identical", 0.0012))
    products = 1 - 0.12 * np.random.default_rng(5).integers(2, size=(20_000, 100))
    held = Fdcc().spectrum(products * faulty.tone.amplitude * Fdcc().tone(12.5, 0.0), 1.0)[:, 24]
    expected = stats.ncx2.cdf(faulty.threshold, 2, held).mean()
    assert estimate(faulty, "importance", 20_000).rate == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("rate_hz", [10, 40, 50, 200])
def test_bit_products_match_a_brute_force_average(rate_hz):
    found = DataBits("random", 0.007).draw_products(3, 12, rate_hz, np.random.default_rng(0))
    bits = 1 - 2 * np.random.default_rng(0).integers(2, size=(2, 3, 12 * 50 // rate_hz + 2), dtype=np.int8)
    own, other = bits.repeat(20, axis=-1)
    expected = (own[:, 20:] * other[:, 13:-7])[:, : 12_000 // rate_hz].reshape(3, 12, -1).mean(axis=-1)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_lnav_bits_agree_in_the_almanac_and_in_part_of_subframe_1():
    # At least the 12 s from subframe 4 on, and at most the 18 s to the end of subframe 1, less one epoch.
    products = DataBits("lnav", 0.0).draw_products(3000, 100, 50.0, np.random.default_rng(0))
    assert 10 / 30 < (products == 1).all(axis=1).mean() < 16 / 30


def test_a_tone_with_bits_passes_through_the_loop_as_a_steady_one_does():
    steady = with_tone(ToneTrials(Fdcc(), Loop(0.04), 1.0), frequency_hz=3.3)
    aligned = with_tone(steady, frequency_hz=3.3, bits=DataBits("identical", 0.0))
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(aligned.draw_signals(1, rng), steady.draw_signals(1, rng), atol=1e-3)


@pytest.mark.parametrize("monitor", ["ccd", "dsigma", "b_value", "b_value_unsmoothed"])
def test_the_real_range_monitors_follow_the_closed_form(monitor):
    settings = MonitorSettings(
        smoothing_s=3, ccd={"tau_s": 6, "threshold_m_s": 0.1}, dsigma={"long_tau_s": 8}, b_value={"k": 3}
    )
    noises, receivers = (GaussMarkov(0.4, 0.2), GaussMarkov(0.3, 0.9)), 3 if "value" in monitor else 1
    quiet = RangeTrials(monitor, settings, 0.5, noises, 0.5, 10.0, receivers)
    statistic = np.concatenate([batch.statistic for batch in quiet.run_direct(10_000, np.random.default_rng(0))])
    assert np.sqrt(np.mean(statistic**2)) == pytest.approx(quiet.sigma, rel=0.025)
    assert estimate(quiet, "importance", 4000).rate == pytest.approx(
        2 * stats.norm.sf(quiet.threshold / quiet.sigma), rel=0.09, abs=0
    )
    assert estimate(replace(quiet, fault=(0.1, 1.0)), "direct", 4000).rate == pytest.approx(0.1, abs=0.017)
