import numpy as np
import pytest
from scipy import stats

from simcore.montecarlo.intervals import binomial_interval, fractional_interval, weighted_sum_interval


def test_intervals_match_scipy_and_the_weighted_one_covers():
    exact = stats.binomtest(3, 50).proportion_ci()
    assert binomial_interval(3, 50) == pytest.approx((exact.low, exact.high))
    assert weighted_sum_interval(0, 0, 0.01) == pytest.approx((0, 0.01 * stats.chi2.ppf(0.975, 2) / 2))
    weights, means = np.array([1.0, 0.1, 0.01]), np.array([0.3, 4.0, 50.0])
    counts = np.random.default_rng(1).poisson(means, (4000, 3))
    low, high = weighted_sum_interval(counts @ weights, counts @ weights**2, 1.0)
    assert np.mean((low <= means @ weights) & (means @ weights <= high)) > 0.95


def test_equal_weights_give_garwoods_poisson_interval():
    expected = 0.3 * stats.chi2.ppf([0.025, 0.975], [2 * 7, 2 * 8]) / 2
    assert weighted_sum_interval(7 * 0.3, 7 * 0.3**2, 0.3) == pytest.approx(tuple(expected))


def test_a_fractional_count_is_rounded_down_for_the_lower_end_alone():
    assert fractional_interval(3.5, 50) == pytest.approx(
        (stats.beta.ppf(0.025, 3, 48), stats.beta.isf(0.025, 4.5, 46.5))
    )
