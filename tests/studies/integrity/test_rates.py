from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from simcore.studies.integrity.rates import describe_variables
from simcore.studies.integrity.totals import Totals

UNSEEN = -np.log(0.025)
"""The upper end of the 95% interval of a Poisson mean, when nothing was counted."""


@pytest.fixture
def campaign(short, plan_trials):
    """One event in 600 s, with 50 direct and 20 rare trials, and a hazard whose chance is at most 0.2."""
    planned = plan_trials(short, trials=50, rare_trials=20)
    return replace(planned, events=replace(planned.events, exceedance_bound=np.array([[0.2]])))


def interval(campaign, totals, name):
    variables = describe_variables(campaign, totals)
    return [variables[name + end][1].flat[0] for end in ("", "_low", "_high")]


def poisson(count):
    return np.array([count, *stats.chi2.ppf([0.025, 0.975], [2 * count, 2 * count + 2]) / 2])


def test_skipped_events_are_in_the_upper_ends_and_in_nothing_else(campaign):
    campaign = replace(
        campaign, skipped=campaign.skipped._replace(exposure_s=np.array([12.0]), exceedance=np.array([0.15]))
    )
    totals = Totals(campaign)
    # An unseen hazard meets the approaches that begin in 150 s, and in the 10 s of smoothing.
    for kind, unseen in (("rate", UNSEEN / 50), ("estimate", UNSEEN * 0.2 / 20)):
        expected = [0, 0, (unseen * 160 + 12) / 600]
        assert interval(campaign, totals, f"approach_hazard_{kind}") == pytest.approx(expected)
        assert interval(campaign, totals, f"worst_approach_hazard_{kind}") == pytest.approx([0, 0, 0.15])


def test_equal_hazards_give_the_poisson_interval(campaign):
    totals = Totals(campaign)
    for name, count, size in (("exposure_s", 6, 160.0), ("estimate", 3, 0.2)):
        totals.by_cell[name] += count * size
        totals.by_cell[f"{name}_squared"] += count * size**2
    assert interval(campaign, totals, "approach_hazard_rate") == pytest.approx(poisson(6) * 160 / 50 / 600)
    for name in ("hazard_estimate", "worst_approach_hazard_estimate"):
        assert interval(campaign, totals, name) == pytest.approx(poisson(3) * 0.2 / 20)
    assert describe_variables(campaign, totals)["effective_trials"][1].flat[0] == pytest.approx(3)


def test_the_time_excluded_has_students_interval_over_the_pieces(campaign):
    totals, fractions = Totals(campaign), np.array([0.2, 0.3, 0.25, 0.45, 0.35])
    totals.survey = [{"tracked_s": 6000.0, "excluded_s": np.full(2, 6000 * f), "error_m": 1.0} for f in fractions]
    expected = [fractions.mean(), *stats.ttest_1samp(fractions, 0).confidence_interval()]
    assert interval(campaign, totals, "excluded_fraction") == pytest.approx(expected)
