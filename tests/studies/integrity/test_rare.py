import numpy as np
import pytest
from scipy import stats

from simcore.engine.serial import compute_study
from simcore.studies.integrity.offsets import draw_offset
from simcore.studies.integrity.rare import RareEventEstimator
from simcore.studies.integrity.trial import EventCase

TICK_SIGMA_M = 293.05 * np.sqrt(0.1 / (4 * 0.5 * 10**4.13 * 1.001))
"""The thermal noise of half a second of code at 41.3 dB-Hz and 0.1 chip."""


def first_case(campaign):
    return EventCase(campaign.setting, campaign.events[0], 0)


@pytest.fixture
def white(short):
    """Three receivers side by side, whose noise is independent from one tick to the next."""
    receivers = {name: {"north_m": 200, "up_m": up_m} for up_m, name in enumerate("abc")}
    return {**short, "receivers": receivers, "tracking": {"loop_bandwidth_hz": None}}


def test_the_smoothed_sigma_is_the_hatch_filters_and_the_broadcast_has_it_over_root_m(white, plan_trials):
    signals = white["signals"] | {"multipath": {"zenith_m": 0.2, "horizon_m": 0.2, "tau_s": 5}}
    sigma_m = RareEventEstimator(first_case(plan_trials({**white, "signals": signals})))._sigma_m
    gain = 0.5 / 10
    expected_m = np.sqrt(TICK_SIGMA_M**2 * gain / (2 - gain) + 0.2**2 * 5 / (5 + 10))
    for tick in (-1, -60):
        np.testing.assert_allclose(sigma_m[:, tick], expected_m / np.sqrt([1, 1, 1, 3]), rtol=0.015)
    # A filter ten ticks old is their plain mean.
    correlation = np.exp(-0.5 / 5 * np.abs(np.subtract.outer(range(10), range(10))))
    assert sigma_m[0, 9] == pytest.approx(np.sqrt(TICK_SIGMA_M**2 / 10 + 0.2**2 * correlation.mean()), rel=0.015)


def test_both_hazard_estimates_match_the_gaussian_tail(white, plan):
    scenario = {**white, "warmup_s": 2, "monitors": {"smoothing_s": 0.5}, "requirement": {"bound_m": 2.6}}
    study = plan(scenario, trials=1, rare_trials=40, power_difference_db=-40, code_offset_chips=7)
    ticks = first_case(study.plan_campaign([study.compute(study.blocks()[0], None)])).in_window.sum()
    expected = 2 * ticks * np.array([3, 1]) * stats.norm.sf(2.6 / TICK_SIGMA_M * np.sqrt([1, 3]))
    assert expected[1] < 1e-12
    found = compute_study(study, 1, "integrity").hazard_estimate.sel(monitor="none").squeeze()
    np.testing.assert_allclose(found, expected, rtol=0.35)


def test_weighted_offsets_average_as_uniform_ones_do():
    probabilities, rng = np.linspace(1, 3, 1023) / 2046, np.random.default_rng(0)
    offsets, weights = np.transpose([draw_offset(probabilities, rng) for _ in range(2000)])
    assert np.mean(weights * offsets) == pytest.approx(1023 / 2, rel=0.03)


def test_a_trial_is_weighted_by_its_offsets_weight(short, plan_trials, monkeypatch):
    estimator, found = RareEventEstimator(first_case(plan_trials(short))), []
    for weight in (1.0, 0.25):
        monkeypatch.setattr("simcore.studies.integrity.rare.draw_offset", lambda *_, weight=weight: (7.0, weight))
        found.append(np.array(list(estimator.run_trial(0).values())))
    assert found[0].any()
    np.testing.assert_allclose(found[1], found[0] / 4)
