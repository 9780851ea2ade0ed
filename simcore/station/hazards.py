"""Whether alerts came in time for the errors that passed the required bound."""

from __future__ import annotations

import numpy as np

from monitors import held
from monitors.result import BoolArray, FloatArray
from simcore.scenario.monitors import Requirement


def unflagged_error_m(
    error_m: FloatArray, alert: BoolArray, withheld: BoolArray, dt_s: float, time_to_alert_s: float
) -> FloatArray:
    """Return the error's magnitude wherever no alert stands then or within the time to alert, and zero elsewhere.

    A value past the bound is a hazard. A satellite that is withheld does no harm. Time is the last axis.
    """
    covered = held(alert[..., ::-1], dt_s, time_to_alert_s)[..., ::-1]
    return np.where(covered | withheld | np.isnan(error_m), 0.0, np.abs(error_m))


def warning_s(error_m: FloatArray, alert: BoolArray, dt_s: float, requirement: Requirement) -> FloatArray:
    """Return the least time for which the alert had stood while the error was past the bound; negative if it was late.

    Times with no alert then or after do not count, and it is NaN if none is left.
    """
    tick = np.arange(alert.shape[-1], dtype=float)
    raised = np.maximum.accumulate(np.where(alert, 0, tick + 1), axis=-1)
    coming = np.fmin.accumulate(np.where(alert, tick, np.nan)[..., ::-1], axis=-1)[..., ::-1]
    lead_s = (tick - np.where(alert, raised, coming)) * dt_s
    return np.fmin.reduce(np.where(np.abs(error_m) > requirement.bound_m, lead_s, np.nan), axis=-1)
