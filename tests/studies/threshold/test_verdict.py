import numpy as np
import pytest
from scipy import stats

from simcore.montecarlo.tally import Estimate, Tally
from simcore.studies.threshold.verdict import trials_needed, verdict


def test_a_verdict_needs_the_whole_interval_on_one_side_of_the_limit():
    estimate = Tally(None, 1000, 100).estimate()
    found = [verdict(estimate, limit) for limit in (0.07, 0.09, 0.11, 0.13)]
    assert found == ["not met", "too few trials", "too few trials", "met"]


def test_the_weighted_trials_needed_shrink_the_interval_to_the_limit():
    estimate = Estimate(1e-7, 0.9e-7, 1.1e-7, 5000, 2000, 400.0, 0.05, weighted=True)
    error = 0.05 * np.sqrt(5000 / trials_needed(estimate, 1.02e-7, np.nan))
    assert np.exp(stats.norm.isf(0.025) * error) == pytest.approx(1.02)


def test_the_trials_said_to_be_needed_do_decide():
    none_seen = Tally(None, 100_000).estimate()
    assert verdict(none_seen, 1.1e-7) == "too few trials"
    assert trials_needed(none_seen, 1e-7, np.nan) == pytest.approx(-np.log(0.025) / 1e-7, rel=0.04)
    needed = trials_needed(none_seen, 1.1e-7, 9.82e-8)
    for factor, expected in ((1.1, "met"), (0.8, "too few trials")):
        count = round(needed * factor)
        assert verdict(Tally(None, count, round(count * 9.82e-8)).estimate(), 1.1e-7) == expected
    assert trials_needed(none_seen, 1e-20, 1e-7) == pytest.approx(1e7, rel=0.01)
    assert trials_needed(none_seen, 1e-9, 1e-9) == np.inf
    assert np.isnan(trials_needed(none_seen, 1e-3, 0.0))
