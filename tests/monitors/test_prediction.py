"""The measuring half of `predicted`, with an envelope that only notes what it is given, and `slow_tone`."""

import numpy as np
import pytest

import monitors
from simcore.threats import forward_envelope

WAVELENGTH_M = 299_792_458 / 1575.42e6
TIME_S = np.arange(0, 400, 0.5)


class Noting:
    smoothing_s = 30.0

    def __init__(self, steady_m=0.0, sigma_m=0.0):
        self.courses, self.found = {}, (steady_m, sigma_m)

    def smoothed_m(self, victim, interferer, course, *, timed):
        self.courses[victim, interferer] = course
        return tuple(each * (course.ratio > 0) for each in self.found)

    def raw_m(self, victim, ratio):
        return 2 * ratio


def signals(*cycles, dbhz=(41, 47)):
    """The first signal stands still, and each other's carrier turns by these cycles against it."""
    range_m = 2.2e7 + np.array([0 * TIME_S, *(5420 - WAVELENGTH_M * each for each in cycles)])
    return range_m, range_m + 1000 * np.arange(len(range_m))[:, np.newaxis], np.add.outer(dbhz, 0 * TIME_S)


def test_the_course_is_forecast_from_the_carriers_the_pseudoranges_and_the_powers():
    envelope, cycles = Noting(), 1000.3 * TIME_S + 0.01 * TIME_S**2 + 2e-5 * TIME_S**3
    monitors.predicted(*signals(cycles), 0.5, envelope, frame_s=37, power_margin_db=1)
    course = envelope.courses[0, 1]
    start_s = 7 + 3 * (course.first_step + np.arange(len(course.ratio)))
    late, middle_s = start_s > 30, start_s + 1.5
    np.testing.assert_allclose(
        course.doppler_hz[late], (1000.3 + 0.02 * middle_s + 6e-5 * middle_s**2)[late], atol=1e-5
    )
    np.testing.assert_allclose(course.doppler_hz, 1000.3 + 0.02 * middle_s + 6e-5 * middle_s**2, atol=0.03)
    np.testing.assert_allclose(course.rate_hz_s[late], (0.02 + 1.2e-4 * middle_s)[late], atol=1e-6)
    delay_m = 5420 - WAVELENGTH_M * (1000.3 * start_s + 0.01 * start_s**2 + 2e-5 * start_s**3)
    np.testing.assert_allclose(course.delay_s * 299_792_458, delay_m, atol=0.1)
    np.testing.assert_allclose(course.ratio, 10 ** (7 / 20))
    np.testing.assert_allclose(envelope.courses[1, 0].ratio, 10 ** (-5 / 20))


def test_steady_parts_add_scatters_add_in_power_and_a_young_filter_adds_its_mean():
    found = monitors.predicted(*signals(TIME_S, TIME_S, dbhz=(41, 41, 41)), 0.5, Noting(0.1, 0.02), sigmas=8)
    settled_m = 0.2 + 8 * 0.02 * np.sqrt(2)
    assert found.statistic[0, -1] == pytest.approx(settled_m, rel=1e-4)
    assert found.statistic[0, 120] >= settled_m * (1 + np.exp(-1))
    assert np.isnan(found.statistic[:, :72]).all() and np.isfinite(found.statistic[:, 72:]).all()


def test_a_new_interferer_is_at_its_worst_until_its_doppler_is_known_and_a_slip_restarts_the_victim():
    code_m, carrier_m, cn0_dbhz = signals(TIME_S)
    code_m[1, TIME_S < 202] = np.nan
    slip = np.outer([1, 0], TIME_S == 300)
    bound_m = monitors.predicted(code_m, carrier_m, cn0_dbhz, 0.5, Noting(), power_margin_db=0, slip=slip).statistic[0]
    assert bound_m[TIME_S == 201.5] == 0
    assert bound_m[TIME_S == 202] == pytest.approx(2 * 10 ** (6 / 20) * (1 - np.exp(-0.1)))
    assert bound_m[TIME_S == 215] == pytest.approx(2 * 10 ** (6 / 20) * (1 - np.exp(-0.5)))
    assert bound_m[TIME_S == 219] == 0
    assert np.isnan(bound_m[(TIME_S >= 300) & (TIME_S < 336)]).all()


def test_a_victim_that_seems_stronger_for_part_of_a_frame_is_not_believed():
    (code_m, carrier_m, cn0_dbhz), envelope = signals(TIME_S), Noting()
    cn0_dbhz[0] += 2 * (TIME_S % 30 < 18)
    monitors.predicted(code_m, carrier_m, cn0_dbhz, 0.5, envelope, power_margin_db=0)
    np.testing.assert_allclose(envelope.courses[0, 1].ratio, 10 ** (6 / 20))


@pytest.mark.parametrize(("seed", "line_hz", "frame_s"), [(0, 0, 11.3), (1, 0, None), (2, 2000, 4.0), (3, -1000, None)])
def test_nothing_that_comes_later_changes_a_prediction(seed, line_hz, frame_s):
    rng, envelope = np.random.default_rng(seed), forward_envelope([3, 13, 7])
    turning = line_hz * TIME_S + 0.004 * (TIME_S - 250) ** 2, 0.02 * (TIME_S - 150) ** 2
    code_m, carrier_m, cn0_dbhz = signals(*turning, dbhz=(40, 44, 46))
    cn0_dbhz += 0.4 * rng.normal(size=code_m.shape) + np.outer([-1, 1, 0], TIME_S / 200)
    measured = [code_m + rng.normal(size=code_m.shape), carrier_m + 0.002 * rng.normal(size=code_m.shape), cn0_dbhz]
    measured[0][2, (TIME_S < 20) | ((TIME_S > 130) & (TIME_S < 140))] = np.nan
    whole_m = monitors.predicted(*measured, 0.5, envelope, frame_s=frame_s).statistic
    assert np.nanmax(whole_m[0]) > 0.5
    for stop in [*rng.integers(73, len(TIME_S), 10), 279, 280, 281, 283]:
        part_m = monitors.predicted(*(each[:, :stop] for each in measured), 0.5, envelope, frame_s=frame_s).statistic
        np.testing.assert_allclose(part_m, whole_m[:, :stop], rtol=1e-5)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="at most 5 s"):
        monitors.predicted(*signals(TIME_S), 30, Noting())
    with pytest.raises(ValueError, match=r"on \(signal, time\)"):
        monitors.predicted(TIME_S, TIME_S, TIME_S, 1, Noting())
    with pytest.raises(ValueError, match="at least five samples"):
        monitors.slow_tone(TIME_S, 0, 5.0)


def test_the_slow_tones_amplitude_is_the_padded_transforms_largest():
    code_m = np.random.default_rng(0).normal(size=(2, 60)) + 2e7
    found = monitors.slow_tone(code_m, 0.0, 0.5).statistic
    for end in (20, 41, 60):
        window_m = code_m[:, end - 20 : end] - code_m[:, end - 20 : end].mean(axis=1, keepdims=True)
        np.testing.assert_allclose(found[:, end - 1], np.abs(np.fft.rfft(window_m, 40))[:, 2:20].max(axis=1) / 10, 1e-6)
    assert np.isnan(found[:, :19]).all()


def test_a_slow_tone_is_held_a_fast_sweep_is_ignored_and_no_window_spans_a_slip():
    slow = monitors.slow_tone(2 * np.sin(2 * np.pi * 0.2 * TIME_S) * (TIME_S < 50), 0.0, 0.5, hold_s=100)
    assert 150 <= TIME_S[slow.alert].max() < 155
    fine_s = np.arange(0, 60, 0.02)
    assert not monitors.slow_tone(2 * np.cos(np.pi * 0.3 * (fine_s - 30) ** 2), 0.0, 0.02).alert.any()
    stepped = monitors.slow_tone(100.0 * (TIME_S >= 100), 0.0, 0.5, slip=TIME_S == 100)
    assert np.nanmax(stepped.statistic) < 1e-9 and np.isnan(stepped.statistic).sum() == 2 * 19


def test_noise_trips_the_slow_tone_no_more_often_than_allowed():
    code_m = np.random.default_rng(1).normal(0, 3, (4000, 20))
    found = monitors.slow_tone(code_m, 0.0, 0.5, floor_m=0.1, noise_m2_hz=3**2 * 0.5, p_fd=0.05)
    assert 0.025 < found.alert[:, -1].mean() < 0.056
