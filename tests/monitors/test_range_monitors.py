import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import monitors


def plain_hatch(code, carrier, slip, samples):
    smoothed, count = [], 0
    for k, (rho, phi) in enumerate(zip(code, carrier, strict=True)):
        count = 0 if np.isnan(rho + phi) else 1 if slip[k] else count + 1
        n = min(count, samples)
        smoothed.append(
            np.nan if not n else rho if count == 1 else rho / n + (1 - 1 / n) * (smoothed[-1] + phi - carrier[k - 1])
        )
    return smoothed


@given(st.integers(0, 10_000), st.integers(1, 40))
def test_hatch_is_the_textbook_recursion_through_gaps_and_slips(seed, samples):
    rng = np.random.default_rng(seed)
    carrier = 2e7 + np.cumsum(rng.normal(400, 1, 200))
    code, slip = carrier + rng.normal(17, 2, 200), rng.random(200) < 0.02
    code[rng.random(200) < 0.02], carrier[rng.random(200) < 0.02] = np.nan, np.nan
    smoothed = monitors.hatch(code, carrier, 0.5, samples / 2, slip=slip)
    np.testing.assert_allclose(smoothed, plain_hatch(code, carrier, slip, samples), atol=1e-6, rtol=0)


def test_hatch_is_withheld_until_it_has_settled_after_each_rise():
    code = np.where((np.arange(300) >= 50) & (np.arange(300) != 200), 1.0, np.nan)
    settled = np.flatnonzero(np.isfinite(monitors.hatch(code, np.zeros(300), 1.0, 30, settle_s=60)))
    np.testing.assert_array_equal(settled, [*range(109, 200), *range(260, 300)])


def test_ccd_and_dsigma_answer_a_ramp_as_their_closed_forms_do():
    time_s = np.arange(0, 2000, 0.5)
    ramp = 0.05 * time_s
    ccd = monitors.ccd(ramp, np.zeros_like(ramp), 0.5)
    np.testing.assert_allclose(
        ccd.statistic[1:], (0.05 * (1 - (1 + time_s / 100) * np.exp(-time_s / 100)))[1:], atol=2e-4
    )
    assert time_s[ccd.alert][0] == pytest.approx(322, abs=2)
    dsigma = monitors.dsigma(ramp, np.zeros_like(ramp), 0.5)
    assert dsigma.statistic[-1] == pytest.approx(-0.05 * (100 - 30))
    assert dsigma.alert[-1]
    assert (dsigma.threshold, ccd.threshold) == (0.976, 0.0415)


def test_ccd_ignores_a_slip_and_a_set_but_flags_30_s_unresolved():
    code, carrier, slip = np.zeros(600), np.zeros(600), np.arange(600) == 50
    carrier[50:] = 1000.0
    code[100:200] = np.nan
    carrier[300:340] = np.nan
    result = monitors.ccd(code, carrier, 1.0, slip=slip)
    assert np.nanmax(np.abs(result.statistic)) == 0
    assert np.flatnonzero(result.alert)[0] == 330
    assert not result.alert[450:].any()
    assert np.flatnonzero(monitors.ccd(code, carrier, 1.0, slip=slip, in_view=True).alert)[0] == 129


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_b_values_are_equation_5_whatever_each_receiver_lacks(seed, receivers):
    rng = np.random.default_rng(seed)
    corrections = np.where(rng.random((receivers, 4, 3)) < 0.3, np.nan, rng.normal(size=(receivers, 4, 3)))
    result = monitors.b_values(corrections, k=5, sigma_m=0.2)
    for j, i, t in np.ndindex(corrections.shape):
        others = [c for k, c in enumerate(corrections[:, i, t]) if k != j and np.isfinite(c)]
        if others and np.isfinite(corrections[j, i, t]):
            assert result.statistic[j, i, t] == pytest.approx(
                np.mean([*others, corrections[j, i, t]]) - np.mean(others)
            )
            assert result.threshold[i, t] == pytest.approx(1 / np.sqrt(len(others)))
        else:
            assert np.isnan(result.statistic[j, i, t])
            assert not result.alert[j, i, t]


def test_receiver_clocks_cancel_though_the_receivers_see_different_satellites():
    rng = np.random.default_rng(1)
    pseudorange = rng.normal(0, 10, (1, 6, 20)) + rng.normal(0, 1e5, (3, 1, 20))
    pseudorange[0, 5, :10], pseudorange[1, 0, 5:], pseudorange[2, :, 15:] = np.nan, np.nan, np.nan
    corrections = monitors.pseudorange_corrections(pseudorange)
    np.testing.assert_array_equal(np.isnan(corrections), np.isnan(pseudorange))
    assert np.nanmax(np.abs(monitors.b_values(corrections).statistic)) < 1e-9
    assert np.isnan(monitors.pseudorange_corrections(pseudorange[:, 1:2])).all()


def test_the_unsmoothed_threshold_follows_the_sampled_noise_clock_included():
    sigma_m = np.array([0.1, 0.2, 1.5, 2.0])[:, None] * np.array([1.0, 2.0, 1.0])[:, None, None]
    code = sigma_m * np.random.default_rng(2).normal(size=(3, 4, 40_000))
    code[1, 3] = np.nan
    result = monitors.unsmoothed_b_values(monitors.pseudorange_corrections(code), sigma_m, k=3)
    np.testing.assert_allclose(result.threshold[..., 0], 3 * result.statistic.std(axis=-1), rtol=0.02)


def test_ground_accuracy_curves_match_annex_10():
    assert monitors.ground_sigma_m("A", 90, 1) == pytest.approx(np.hypot(0.5 + 1.65 * np.exp(-90 / 14.3), 0.08))
    np.testing.assert_allclose(monitors.ground_sigma_m("C", [10, 90], 4), [0.1265, 0.0861], atol=1e-4)
    with pytest.raises(ValueError, match="A, B or C"):
        monitors.ground_sigma_m("D", 10, 2)


def test_designator_b_and_the_35_degree_step_of_c_match_annex_10():
    assert monitors.ground_sigma_m("B", 15.5, 3) == pytest.approx(np.hypot((0.16 + 1.07 / np.e) / np.sqrt(3), 0.08))
    single_m = np.array([0.24, 0.15 + 0.84 * np.exp(-36 / 15.5)])
    assert monitors.ground_sigma_m("C", [35, 36], 1) == pytest.approx(np.hypot(single_m, 0.04))


def test_a_correction_is_range_less_pseudorange_so_that_adding_it_removes_the_error():
    range_m, error_m = np.array([[2.0e7], [2.2e7], [2.5e7]]), np.array([[3.0], [-1.0], [-2.0]])
    assert monitors.pseudorange_corrections([range_m + error_m + 500], range_m)[0] == pytest.approx(-error_m)
