"""Whether alerts came in time for the errors that passed the required bound."""

from __future__ import annotations

import numpy as np

from monitors import held
from monitors.inputs import count_samples
from monitors.result import BoolArray, FloatArray
from simcore.scenario.monitors import Requirement


def find_unflagged(alert: BoolArray, withheld: BoolArray, dt_s: float, time_to_alert_s: float) -> BoolArray:
    """Return where a satellite is not withheld, and no alert stands then or within the time to alert."""
    ahead = int(min(count_samples(time_to_alert_s, dt_s), alert.shape[-1]))
    padded = np.zeros((*alert.shape[:-1], alert.shape[-1] + ahead), bool)
    padded[..., : alert.shape[-1]] = alert
    return ~(held(padded, 1.0, ahead)[..., ahead:] | withheld)


def unflagged_error_m(
    error_m: FloatArray, alert: BoolArray, withheld: BoolArray, dt_s: float, time_to_alert_s: float
) -> FloatArray:
    """Return the error's magnitude wherever no alert stands then or within the time to alert, and zero elsewhere.

    A value past the bound is a hazard. A satellite that is withheld does no harm. Time is the last axis.
    """
    return np.where(find_unflagged(alert, withheld, dt_s, time_to_alert_s), np.fmax(np.abs(error_m), 0.0), 0.0)


def warning_s(error_m: FloatArray, alert: BoolArray, dt_s: float, requirement: Requirement) -> FloatArray:
    """Return the least time for which the alert had stood while the error was past the bound; negative if it was late.

    Times with no alert then or after do not count, and it is NaN if none is left.
    """
    count, past = alert.shape[-1], np.abs(error_m) > requirement.bound_m
    tick, never = np.arange(count, dtype=np.int32), np.int32(2 * count)
    raised = np.maximum.accumulate((tick + 1) * ~alert, axis=-1)
    coming = np.minimum.accumulate(np.where(alert, tick, never)[..., ::-1], axis=-1)[..., ::-1]
    lead = np.where(past & (coming < never), tick - np.where(alert, raised, coming), never).min(axis=-1)
    return np.where(lead < never, lead * dt_s, np.nan)
