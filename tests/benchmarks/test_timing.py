"""The benchmarks' figures and refusals, on made-up timings."""

import itertools
import random

import pytest

from benchmarks.timing import Figure, interleave, measure_tick_s, rounded

SAMPLES = 7 * 4e6 * 20 / 1e6
"""Millions of channel-samples in the 20 s by which one file of seven satellites is longer than another."""


def timed(*times_s):
    return Figure.timed(times_s, tick_s=1e-6)


def test_a_clear_difference_gives_the_tracking_rate_of_604():
    rate = SAMPLES / (timed(2.127, 2.15, 2.11) - timed(1.2, 1.19, 1.22))
    assert rate.text("million a second") == "604 million a second (583 to 629, 3 repeats)"


@pytest.mark.parametrize(
    ("short_s", "reason"),
    [
        ((2.05315, 1.2, 2.1), "lost in their scatter"),
        ((2.05315, 2.05315, 2.05315), "lost in their scatter"),  # the repeats agree, by luck or by a shared fault
        ((2.05315,), "needs repeats"),
    ],
)
def test_the_rate_of_7583_from_a_slow_short_timing_is_refused(short_s, reason):
    long_s = timed(2.127, 2.127, 2.127)
    assert SAMPLES / (long_s.value - timed(*short_s).value) == pytest.approx(7583, abs=1)
    rate = SAMPLES / (long_s - timed(*short_s))
    assert rate.text().startswith("NOT RESOLVED") and reason in rate.text()
    assert "7,58" not in rate.text()
    assert (rate / timed(86, 87)).judge(1) == "not judged"


def test_one_slow_repeat_never_moves_a_rate_that_is_given():
    rng, given = random.Random(1), 0
    for _ in range(2000):
        short_s, long_s = ([true_s * rng.uniform(0.98, 1.02) for _ in range(3)] for true_s in (1.2, 2.127))
        rng.choice([short_s, long_s])[0] += rng.uniform(0, 1)
        rate = SAMPLES / (timed(*long_s) - timed(*short_s))
        if not rate.refusal:
            given += 1
            assert rate.value == pytest.approx(604, rel=0.08)
    assert 500 < given < 1500


@pytest.mark.parametrize("short_s", [(2.0, 2.0), (3.0, 3.1)])
def test_a_difference_of_nothing_or_less_is_refused_and_divides_nothing(short_s):
    assert "lost in their scatter" in (1 / (timed(2.0, 2.0) - timed(*short_s))).text()


def test_a_time_near_the_tick_is_refused_on_either_side_of_a_ratio():
    brief_s = Figure.timed([0.02, 0.02, 0.02], tick_s=0.01)
    for figure in (brief_s, brief_s / timed(3, 3), timed(3, 3) / brief_s, brief_s + timed(3, 3), 1000 * brief_s):
        assert "too near the clock's tick of 0.01 s" in figure.text()
    assert not Figure.timed([1.0, 1.01], tick_s=0.01).refusal


def test_the_tick_is_the_least_step_that_the_clock_takes():
    readings = (0.016 * (count // 7) for count in itertools.count())
    assert measure_tick_s(lambda: next(readings)) == pytest.approx(0.016)


def test_wide_scatter_is_refused_unless_it_is_one_repeat_among_many():
    assert timed(1, 1.1, 2.5).text("s") == "NOT RESOLVED (repeats scatter from 1.00 to 2.50)"
    assert timed(0.9, 1, 1, 1.1, 1.1, 1.2, 9).text("s") == "1.10 s (1.00 to 1.20, 7 repeats)"
    assert (timed(1, 1.5) / timed(1, 1.5)).refusal


def test_a_ratios_spread_is_that_of_every_pairing_of_its_repeats():
    old_s, new_s = (9.0, 10.0, 10.5), (3.9, 4.0, 4.4)
    ratio, pairings = timed(*old_s) / timed(*new_s), [old / new for old in old_s for new in new_s]
    assert (ratio.value, ratio.low, ratio.high) == (2.5, min(pairings), max(pairings))
    assert [ratio.judge(target) for target in (2, 2.5, 5)] == ["met", "within the spread", "missed"]
    assert [ratio.judge(target, at_most=True) for target in (2, 2.5, 5)] == ["missed", "within the spread", "met"]


def test_a_single_timing_says_so_in_all_that_is_made_from_it():
    assert timed(441).text("s") == "441 s (measured once)"
    assert (timed(400, 440, 480) / timed(200)).text() == "2.20 (2.00 to 2.40, with a part measured once)"


def test_sides_alternate_until_another_round_would_pass_the_budget():
    calls = []
    sides = {name: lambda name=name: calls.append(name) or len(calls) for name in "ab"}
    assert interleave(sides, 9, budget_s=75, clock=lambda: 10 * len(calls)) == {"a": [1, 4, 5], "b": [2, 3, 6]}
    assert len(interleave(sides, 9, budget_s=0, clock=lambda: 10 * len(calls))["a"]) == 1


def test_numbers_have_three_digits_and_no_exponent():
    assert [rounded(each) for each in (13_049, 999.6, 9.996, 0.012345)] == ["13,000", "1,000", "10.0", "0.0123"]
