from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from simcore.montecarlo.experiment import HISTOGRAM_BINS, Batch, Weighting
from simcore.montecarlo.tally import Tally, count_batches

STATISTIC = np.random.default_rng(0).uniform(0, 10, 4000)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 4000) * 1e-6


def tally_of(weighting, *, faulty):
    """Count the same trials in four batches, with an alert above 7 and bins one wide."""
    experiment = SimpleNamespace(faulty=faulty, levels=np.arange(HISTOGRAM_BINS, dtype=float))
    parts = zip(STATISTIC.reshape(4, -1), np.log(WEIGHTS).reshape(4, -1), strict=True)
    return count_batches([Batch(values, values > 7, logs) for values, logs in parts], experiment, weighting)


def test_direct_trials_have_the_binomial_standard_error():
    found = tally_of(None, faulty=False).estimate()
    assert found.rate == np.mean(STATISTIC > 7)
    assert found.relative_error == pytest.approx(stats.sem(STATISTIC > 7, ddof=0) / found.rate)


@pytest.mark.parametrize("faulty", [False, True])
def test_weighted_trials_give_the_sample_mean_and_its_standard_error(faulty):
    tally = tally_of(Weighting(-12.0, bounded=False), faulty=faulty)
    values = WEIGHTS * ((STATISTIC > 7) != faulty)
    expected = values.mean() * np.exp(stats.norm.ppf([0.5, 0.025, 0.975]) * stats.sem(values, ddof=0) / values.mean())
    found = tally.estimate()
    np.testing.assert_allclose([found.rate, found.low, found.high], expected)
    np.testing.assert_allclose(tally.tail(below=faulty)[:, 7], expected)
    assert tally.weights[2] == pytest.approx(values.max() * np.exp(12))


def test_with_no_event_the_upper_end_is_the_binomial_one_times_the_largest_possible_weight():
    for bounded, most in ((True, np.exp(-3)), (False, 10)):
        found = Tally(Weighting(-3.0, bounded=bounded), 1000).estimate()
        assert found.high == pytest.approx(most * (1 - 0.025 ** (1 / 1000)))


def test_one_heavy_weight_is_not_trusted():
    even = Tally(Weighting(-20.0, bounded=False), 10_000, 5000, np.array([1000.0, 1500.0, 1.0]))
    assert even.estimate().trusted
    heavy = replace(even, weights=np.array([1000.0, 1500.0, 30.0])).estimate()
    assert not heavy.trusted
    assert heavy.high > 1e-4
