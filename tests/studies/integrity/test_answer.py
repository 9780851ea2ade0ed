"""That the answer is never stronger than the verdicts under it."""

from dataclasses import replace

import pytest

from orbits.coverage import _ACCURACY
from simcore.jobs import as_scenario, build_job
from simcore.studies.integrity.answer import Verdicts
from simcore.threats.catalogue import state_dates
from tests.studies.integrity.test_verdicts import PAPER

BEST = "predicted_all_codes"


@pytest.fixture(scope="module")
def weak():
    """A campaign and its result, in which every verdict is met."""
    options = {"pair": [3, 13], "trials": 0, "aimed_cases": 0, "power_difference_db": [-12, -10], "monitors": [BEST]}
    study = build_job(as_scenario(PAPER | {"studies": {"integrity": options}})).studies["integrity"]
    done = [study.compute(block, None) for block in study.blocks()]
    result = study.reduce(done)
    assert (result.verdict == "met").all()
    return study.plan_campaign(done), result


def answer(weak, *, span_s=None, powers_db=(), warnings=(), is_broken=False, stronger=None, values=(), **verdicts):
    """Answer for the result with these verdicts in its last cell: the broadcast error at the highest power."""
    campaign, result = weak[0], weak[1].copy(deep=True)
    for name, verdict in verdicts.items():
        result.verdict.loc[-10, name, "broadcast"] = verdict
    for name, value in dict(values).items():
        result[name].values[...] = value
    result["stronger_verdict"], result["stronger_hazard_bound"] = result.verdict.copy(), result.hazard_bound
    result["stronger_error_m"], result["stronger_db"] = ("power_difference_db", [2.0, 2.5]), 3.0
    if stronger:
        result.stronger_verdict.loc[-10, stronger, "broadcast"] = "not shown"
    if span_s:
        options, sky = (
            campaign.setting.options.model_copy(update={"pair": None, "power_difference_db": powers_db}),
            campaign.setting.sky,
        )
        setting = replace(campaign.setting, options=options, sky=replace(sky, duration_s=span_s, warnings=warnings))
        campaign = replace(campaign, setting=setting)
    return Verdicts(campaign, result, is_broken).answer()


@pytest.mark.parametrize(
    ("changes", "outcome", "headline"),
    [
        ({"span_s": 86_400}, "met", "Met with no monitor"),
        ({}, "conditional", "For this one event, at -12 and -10 dB: met with no monitor"),
        ({"span_s": 86_400, "powers_db": (-10,)}, "conditional", "At -10 dB: met with no monitor"),
        ({"span_s": 86_400, "warnings": ("The orbits end.",)}, "conditional", "Subject to the warnings: met with no"),
        ({"span_s": 86_400, "powers_db": (0, 2, 4, 6, 8)}, "conditional", "At 5 steps from 0 to 8 dB: met"),
        ({"span_s": 21_600}, "conditional", "For these 6 h: met with no monitor"),
        ({"span_s": 86_400, "none": "not shown"}, "conditional", f"Met with the monitor {BEST}; not shown without one"),
        ({"span_s": 86_400, "none": "not shown", BEST: "not shown"}, "not shown", "Not shown with or without"),
        ({"span_s": 86_400, "none": "not met", BEST: "not shown"}, "not met", "Not met without a monitor, and no"),
        ({"span_s": 86_400, "is_broken": True}, "not shown", "Not shown: a simulation passed its bound"),
    ],
)
def test_the_headline_is_the_worst_of_every_power_and_error_and_names_its_scope(weak, changes, outcome, headline):
    found = answer(weak, **changes)
    assert (found.outcome, found.headline[: len(headline)]) == (outcome, headline)
    assert ("is met" in found.verdict) == (BEST not in changes and "is_broken" not in changes)


def test_the_margin_says_how_the_verdict_moves_with_more_power(weak):
    kept = answer(weak).margin
    assert "3 dB more power difference it is still met" in kept and "the largest envelope is 2.50 m" in kept
    lost = answer(weak, stronger="none")
    assert "no longer shown to be met" in lost.margin and f"then met by {BEST}" in lost.margin
    assert "met up to -12 dB, and no longer at -10 dB" in answer(weak, none="not shown").margin


def test_a_bound_that_was_passed_leaves_no_table_that_says_met(weak):
    assert answer(weak).table and not answer(weak, is_broken=True).table


def test_the_limits_claim_only_the_errors_that_the_scenario_has(weak):
    assert not weak[0].setting.scenario.signals.multipath
    limit = answer(weak, values={"total_hazard_bound": 0, "under_limit": True}).limits[0]
    assert "multipath added" not in limit and limit.endswith("multipath.")
    assert "not shown with noise" in answer(weak, values={"total_hazard_bound": float("nan")}).limits[0]


def test_a_verdict_of_met_names_the_dates_the_orbits_and_the_warnings_that_limit_it(weak):
    day, year = (" ".join(answer(weak, span_s=days * 86_400.0).limits) for days in (1, 365))
    assert "these dates only" in day and "these dates only" not in year and "built-in orbits" in year
    assert "warnings" not in day and "warnings" in " ".join(answer(weak, span_s=86_400, warnings=("Gap.",)).limits)


def test_the_cost_keeps_the_errors_left_in_use_with_no_monitor_no_survey_or_no_bound(weak):
    left = {"unexcluded_error_m": 1.0, "sigma_inflation": 1.8}
    for verdict in ("met", "not shown"):
        assert "grow 1.80 times" in answer(weak, span_s=86_400, values=left, none=verdict).cost
    assert "no bound" in answer(weak, span_s=86_400, values={"unexcluded_error_m": 1e3}, none="not shown").cost


def test_a_bound_just_within_the_risk_is_no_margin_of_1_times(weak):
    assert "a margin of under 10%" in answer(weak, values={"hazard_bound": 0.95e-9}).margin


def test_a_year_from_an_almanac_is_said_to_give_statistics_and_not_dates(weak):
    assert any("statistics, not dates" in text for text in answer(weak, span_s=365 * 86_400.0).limits)
    assert not any("statistics" in text for text in answer(weak, span_s=86_400).limits)


def test_only_orbits_that_drift_are_said_to(weak):
    year = replace(weak[0].setting.sky, duration_s=365 * 86_400.0)
    drifting = {kind.name for kind, note in _ACCURACY.items() if state_dates(replace(year, notes=(note,)))}
    assert drifting == {"ALMANAC", "ELEMENTS"}
