import numpy as np

from simcore.scenario.monitors import Requirement
from simcore.station.hazards import unflagged_error_m, warning_s

TICK = np.arange(10)


def test_an_alert_covers_the_time_to_alert_before_it_and_errors_of_either_sign_count():
    unflagged_m = unflagged_error_m(-1.0 - TICK, TICK == 5, TICK == 8, 0.1, 0.3)
    assert unflagged_m.tolist() == [1, 2, 0, 0, 0, 0, 7, 8, 0, 10]


def test_the_warning_is_the_seconds_from_the_alert_to_the_first_error_past_the_bound():
    error_m = np.where(TICK >= 5, -2.0, 1.0)
    assert warning_s(error_m, TICK >= 2, 0.5, Requirement()) == 1.5
    assert warning_s(error_m, TICK >= 7, 0.5, Requirement()) == -1.0
