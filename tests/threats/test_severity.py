import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from simcore.signals.codes import CHIP_LENGTH_M, cross_correlation
from simcore.threats.severity import MATCHING, UNBOUNDED_M, RankingReceiver, cross_correlations, own_slopes

CHANNEL = RankingReceiver(0.1, 30.0)


def matched(channel, a, b, line_khz, tone):
    return channel.matched(np.array([a]), np.array([b]), np.array([line_khz]), np.array([tone], float))


def errors_m(channel=CHANNEL, pair=(3, 13), advantage_db=10.0, apart_ms=0.0, tone=(0, 0.01, 0)):
    a, b = np.array(pair)[:, np.newaxis]
    pull = channel.pull(a, b, np.array([apart_ms * 299_792.458]), matched(channel, *pair, 0, tone))
    return [value.item() for value in channel.errors_m(pull, a, np.array([advantage_db]))]


def exhaustive(a, b, line_khz, tone, reach_s, tau_s=30.0, step_s=0.1, timings=10):
    """Every code offset and many frame timings, in even steps over a long stretch with no fading."""
    t = np.arange(-reach_s, reach_s, step_s)
    correlation = cross_correlation(a, b, -line_khz)
    slopes = np.roll(correlation, -1) - correlation
    offsets = np.arange(1023)[:, np.newaxis] if line_khz else np.abs(slopes).argmax(keepdims=True)[:, np.newaxis]
    lags = np.floor(offsets + 0.5 + line_khz * 1000 / 1540 * t).astype(int) % 1023
    carrier = np.exp(-2j * np.pi * (tone[0] * t + tone[1] * t**2 / 2 + tone[2] * t**3 / 6))
    pulls, weight = 0.1 * slopes[lags] * carrier, 1 - np.exp(-step_s / tau_s)
    gates = (MATCHING[((t + shift) % 30 / 1.2).astype(int) % 25] for shift in np.arange(timings) * 30 / timings)
    return max(np.abs(lfilter([weight], [1, weight - 1], pulls * gate)).max() for gate in gates)


@settings(max_examples=20)
@given(st.integers(1, 210), st.integers(1, 210), st.integers(-9, 9))
def test_batched_correlations_match_the_plain_one(a, b, line_khz):
    batched = cross_correlations(np.array([a]), np.array([b]), np.array([line_khz]))[0]
    turn = np.exp(1j * np.pi * line_khz / 1023)
    np.testing.assert_allclose(batched * turn, cross_correlation(a, b, line_khz), atol=1e-6)


def test_own_slopes_are_those_of_the_wide_and_narrow_codes():
    np.testing.assert_allclose(own_slopes()[[3, 7, 8]] * 1023, [1024, 960, 1088])


@pytest.mark.parametrize("advantage_db", [10, -10])
def test_raw_error_is_the_closed_form_for_a_slope_of_128(advantage_db):
    expected_m = CHIP_LENGTH_M * 0.05 * 10 ** (advantage_db / 20) * 128 / 1024
    assert errors_m(advantage_db=advantage_db)[0] == pytest.approx(expected_m, rel=1e-5)


def test_a_standing_tone_gives_the_filters_periodic_response_to_the_matching_slots():
    largest, _, smoothed = matched(CHANNEL, 3, 13, 0, (0, 0, 0))[:, 0]
    kept = np.exp(-1.2 / 30)
    newest_first = np.roll(MATCHING, -1)[::-1]
    assert smoothed / largest == pytest.approx((1 - kept) * newest_first @ kept ** np.arange(25) / (1 - kept**25), 1e-3)


@settings(max_examples=12)
@given(st.floats(-3.5, 0), st.floats(-3e-4, 3e-4), st.sampled_from([10.0, 30.0, 100.0]))
def test_the_0_khz_line_matches_an_exhaustive_search(log_rate, curvature, tau_s):
    tone = (0, 10**log_rate, curvature * (log_rate < -1.5 or -1e-3))
    expected = exhaustive(3, 13, 0, tone, min(400, 25 / np.sqrt(tone[1])), tau_s, 0.01, 25)
    assert matched(RankingReceiver(0.1, tau_s), 3, 13, 0, tone)[2, 0] == pytest.approx(expected, rel=0.05)


def test_a_graze_matches_an_exhaustive_search():
    tone = (0.04, 0, 1e-4)
    assert matched(CHANNEL, 3, 13, 0, tone)[2, 0] == pytest.approx(exhaustive(3, 13, 0, tone, 400, timings=25), 0.03)


@pytest.mark.parametrize(
    ("pair", "line_khz", "rate", "reach_s"), [((7, 13), 1, 0.5, 6), ((5, 21), -3, -0.3, 14), ((2, 24), -1, 0.04, 40)]
)
def test_a_drifting_code_matches_an_exhaustive_search(pair, line_khz, rate, reach_s):
    tone = (0, rate, 0)
    expected = exhaustive(*pair, line_khz, tone, reach_s, step_s=reach_s / 200)
    assert matched(CHANNEL, *pair, line_khz, tone)[2, 0] == pytest.approx(expected, rel=0.08)


def test_matching_bits_count_by_their_overlap_and_the_rest_for_one_run():
    raw_m, aligned_m, _ = errors_m(tone=(0, 0, 0))
    half_m, apart_m = (errors_m(apart_ms=apart_ms, tone=(0, 0, 0))[1] for apart_ms in (10, 20))
    assert apart_m / raw_m == pytest.approx(1 - np.exp(-4.8 / 30) + 2 * np.sqrt(0.02 / 60))
    assert half_m == pytest.approx((aligned_m + apart_m) / 2, rel=0.03)
    assert aligned_m > 3 * apart_m


def test_qzss_bits_never_match_and_sbas_symbols_only_scatter():
    raw_m, qzss_m, _ = errors_m(pair=(3, 193))
    assert qzss_m / raw_m == pytest.approx(1 - np.exp(-4.8 / 30) + 2 * np.sqrt(0.02 / 60))
    raw_m, sbas_m, _ = errors_m(pair=(3, 131))
    assert sbas_m / raw_m == pytest.approx(2 * np.sqrt(0.002 / 60))


def test_past_18_db_no_small_error_is_given():
    raw_m, _, unbounded = errors_m(advantage_db=18)
    assert raw_m == pytest.approx(14.5, abs=0.1)
    assert not unbounded
    assert errors_m(advantage_db=19) == [UNBOUNDED_M, UNBOUNDED_M, True]


def test_a_loop_keeps_the_smoothed_error_bounded_only_where_the_code_drifts():
    looped = RankingReceiver(0.1, 30.0, loop_bandwidth_hz=0.5)
    assert errors_m(looped, advantage_db=19) == [UNBOUNDED_M, UNBOUNDED_M, True]
    a, b = np.array([[3], [13]])
    pull = looped.pull(a, b, np.zeros(1), matched(looped, 3, 13, 5, (0, 0.5, 0)))
    limit_db = 20 * np.log10(0.1 * own_slopes()[3] / pull.raw)
    raw_m, smoothed_m, unbounded = looped.errors_m(pull, a, limit_db + np.array([-0.5, 0.5]), 5)
    assert (raw_m[1], *unbounded) == (UNBOUNDED_M, False, True)
    assert smoothed_m[1] == pytest.approx(smoothed_m[0] * 10 ** (1 / 20))
    assert looped.errors_m(pull, a, limit_db + 7, 5)[1] == UNBOUNDED_M
    assert CHANNEL.errors_m(pull, a, limit_db + 0.5, 5)[1] == UNBOUNDED_M
