"""Errors and alerts, held against the requirement."""

from __future__ import annotations

import numpy as np

from monitors import held
from monitors.result import BoolArray, FloatArray
from simcore.scenario.monitors import Requirement


def unflagged_error_m(error_m: FloatArray, alert: BoolArray, dt_s: float, requirement: Requirement) -> FloatArray:
    """The error's magnitude wherever no alert stands then or within the time to alert, and zero elsewhere.

    A value past the bound is a hazard. Time is the last axis.
    """
    covered = held(alert[..., ::-1], dt_s, requirement.time_to_alert_s + 1e-9)[..., ::-1]
    return np.where(covered | np.isnan(error_m), 0.0, np.abs(error_m))


def warning_s(error_m: FloatArray, alert: BoolArray, dt_s: float, requirement: Requirement) -> FloatArray:
    """For how long the alert had stood when the error first passed the bound; negative if it came only later.

    It is NaN where the error never passed the bound, or no alert stood then or after.
    """
    error_m, alert = np.broadcast_arrays(error_m, alert)
    beyond, tick = np.abs(error_m) > requirement.bound_m, np.arange(alert.shape[-1])
    first = beyond.argmax(axis=-1)[..., np.newaxis]
    later = alert & (tick >= first)
    reached = later.argmax(axis=-1)[..., np.newaxis]
    raised = np.where(~alert & (tick < reached), tick + 1, 0).max(axis=-1)
    return np.where(beyond.any(axis=-1) & later.any(axis=-1), (first[..., 0] - raised) * dt_s, np.nan)
