import numpy as np
import pytest
from scipy import stats

import monitors

TIME_S = np.arange(0, 1500, 2.0)


def sweep(rate_hz_s, crossover_s=600):
    """A tone as FDCC sees it: in bins, only while the data bits match, and not near zero."""
    true_hz = np.abs(rate_hz_s * (TIME_S - 1 - crossover_s))
    return true_hz, (TIME_S % 30 >= 18) & (true_hz > 0.3) & (true_hz < 24), np.maximum(np.round(2 * true_hz) / 2, 0.5)


@pytest.mark.parametrize("rate_hz_s", [0.003, 0.012, 0.05, 0.3])
@pytest.mark.parametrize("crossover_s", [600, 611, 622])
def test_the_policy_covers_the_blind_band_and_readmits_sooner_than_a_latch(rate_hz_s, crossover_s):
    true_hz, detected, seen_hz = sweep(rate_hz_s, crossover_s)
    excluded, latched = monitors.projected_exclusion(detected, seen_hz, 2.0), monitors.held(detected, 2.0, 300)
    assert excluded[true_hz < 0.4].all()
    assert not excluded[-1]
    assert excluded.sum() < 0.7 * latched.sum()


def test_the_policy_is_causal_and_a_lone_detection_is_forgotten():
    _, detected, seen_hz = sweep(0.012)
    whole = monitors.projected_exclusion(detected, seen_hz, 2.0)
    np.testing.assert_array_equal(monitors.projected_exclusion(detected[:290], seen_hz[:290], 2.0), whole[:290])
    lone = monitors.projected_exclusion(TIME_S == 100, np.full(750, 10.0), 2.0)
    assert 104 <= TIME_S[lone][0] <= 112
    assert TIME_S[lone][-1] == 100 + 36 + 30
    assert TIME_S[monitors.projected_exclusion(TIME_S == 100, np.full(750, 1.0), 2.0)][-1] == 100 + 300 + 30


def test_a_tone_is_shared_only_at_the_same_time_and_frequency():
    detected = np.array([[1, 1, 1, 0], [1, 1, 0, 1], [0, 0, 0, 0]], bool)
    frequency_hz = np.array([[3.0, 3.0, 3.0, 3.0], [3.5, 9.0, 3.0, 3.0], [3.0, 3.0, 3.0, 3.0]])
    np.testing.assert_array_equal(monitors.shared_tones(detected, frequency_hz), [[1, 0, 0, 0], [1, 0, 0, 0], [0] * 4])


def test_deformation_is_chi_square_in_noise_blind_to_power_and_delay_and_sees_a_tilt():
    x = np.array([-0.2, -0.1, -0.05, 0.05, 0.1, 0.2])
    peak = {"shape": 1 - np.abs(x), "slope": -np.sign(x), "correlation": 1 - np.abs(x[:, None] - x)}
    noise = 0.01 * np.linalg.cholesky(peak["correlation"]) @ np.random.default_rng(1).normal(size=(3000, 6, 60))
    moved = (1.3 * (1 - np.abs(x - 0.02)))[:, None]
    result = monitors.signal_deformation(moved + noise, 0.01, 1.0, **peak, tau_s=10, floor=0)
    for tick in (0, 9, 15, 59):
        assert stats.kstest(result.statistic[:, tick], stats.chi2(4).cdf).pvalue > 0.001
    assert result.threshold == pytest.approx(stats.chi2.isf(1e-7, 4))
    assert (
        monitors.signal_deformation(moved + noise + 0.1 * x[:, None], 0.01, 1.0, **peak, tau_s=10).alert[:, -1].mean()
        > 0.99
    )


def test_screening_flags_the_weaker_satellite_near_any_line_unless_the_other_is_a_ghost():
    doppler_hz = np.array([[100.0] * 4, [100.3, 2099.8, 600.0, 103.0]])
    cn0_dbhz = np.array([[40.0] * 4, [46.0, 46.0, 60.0, 51.0]])
    table = {5: 0.5, 10: 5}
    np.testing.assert_array_equal(monitors.screen_geometry(doppler_hz, cn0_dbhz, table), [[1, 1, 0, 1], [0] * 4])
    assert not monitors.screen_geometry(doppler_hz, cn0_dbhz, table, known=[True, False]).any()


@pytest.mark.parametrize(("index", "gain"), [(0, 1), (3, 1 / 4), (199, 1 / 7)])
def test_deformation_of_three_taps_is_their_second_difference_over_noise_and_floor(index, gain):
    peak = {"shape": [1, 1, 1], "slope": [-1, 0, 1], "correlation": np.eye(3)}
    taps = np.tile([[1.0], [0.9], [1.0]], 200)
    result = monitors.signal_deformation(taps, 0.05, 1.0, **peak, tau_s=4, floor=0.02)
    assert result.statistic[index] == pytest.approx(0.2**2 / 6 / (0.05**2 * gain + 0.02**2))


@pytest.mark.parametrize("resolution_hz", [0.5, 2.0])
def test_a_lone_tone_excludes_once_three_sigmas_of_its_projection_reach_the_guard_band(resolution_hz):
    age_s = 2.5 * 2.0  # from the middle of its epoch to the end of the next but one
    reach_hz = 0.5 + 3 * np.hypot(resolution_hz / 2, 0.35 * age_s) + 1e-4 * age_s**2 / 2
    tones_hz = [[reach_hz - 1e-4], [reach_hz + 1e-4]]
    excluded = monitors.projected_exclusion([[True], [True]], tones_hz, 2.0, resolution_hz=resolution_hz)
    assert excluded.tolist() == [[True], [False]]
