import numpy as np

from simcore.scenario.monitors import MonitorSettings
from simcore.station.observables import FdccEpochs, Observables


def alerts(detected_at_s, time_s):
    end_s = np.arange(2.0, 21, 2)
    detected = np.isin(end_s, detected_at_s)
    return time_s[FdccEpochs(detected, np.zeros(10), end_s, 2.0, time_s).at_monitor_times(detected)].tolist()


def test_a_detection_stands_from_the_end_of_its_epoch_to_the_end_of_the_next():
    assert alerts([6, 20], np.arange(25.0)) == [6, 7, 20, 21]


def test_slow_monitors_see_a_detection_that_came_between_two_of_their_times():
    assert alerts([8], np.arange(0.0, 21, 6)) == [12]


def test_smoothed_code_counts_after_the_given_number_of_time_constants():
    code_m = np.full((1, 1, 60), 3.0)
    smoothed_m = Observables(code_m, 0 * code_m, 0.5, code_m).smooth(MonitorSettings(smoothing_s=4, settle_taus=3))
    assert np.isnan(smoothed_m[..., :23]).all()
    np.testing.assert_allclose(smoothed_m[..., 24:], 3.0)
