"""The monitors' statistics, thresholds and alerts as the variables of a result."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from monitors.result import BoolArray, FloatArray, MonitorResult
from simcore.results import Described, variable
from simcore.station.monitor_table import MONITORS

CHANNEL = "receiver prn time_s"
EPOCHS = "receiver prn epoch_end_s"
_SUFFIXES = {"m": "_m", "m/s": "_m_s", "1": ""}


def variable_names(monitor: str) -> tuple[str, str]:
    """Return the names of a monitor's statistic and of its threshold. The figures pair them by this rule."""
    suffix = _SUFFIXES[MONITORS[monitor].units]
    return monitor + (suffix or "_statistic"), f"{monitor}_threshold{suffix}"


def _describe_statistic(name: str, dims: str, values: FloatArray) -> Described:
    """Describe a statistic, with the label that a figure gives its axis."""
    monitor = MONITORS[name]
    return variable(dims, values, monitor.units, monitor.statistic, label=monitor.label)


def monitor_variables(results: Mapping[str, MonitorResult]) -> dict[str, Described]:
    """Return each monitor's statistic, and its threshold beside it."""
    variables = {}
    for name, result in results.items():
        monitor, (statistic, threshold) = MONITORS[name], variable_names(name)
        dims = CHANNEL if np.ndim(result.threshold) else ""
        limit = np.broadcast_to(np.asarray(result.threshold, float), result.statistic.shape if dims else ())
        variables[statistic] = _describe_statistic(name, CHANNEL, result.statistic)
        variables[threshold] = variable(dims, limit, monitor.units, f"threshold of the {monitor.statistic}")
    return variables


def fdcc_variables(
    statistic: FloatArray, frequency_hz: FloatArray, threshold: float, epoch_end_s: ArrayLike
) -> dict[str, Described]:
    """Return FDCC's variables and their coordinate."""
    return {
        "epoch_end_s": variable("epoch_end_s", epoch_end_s, "s", "end of the FDCC epoch, after the start"),
        "fdcc_statistic": _describe_statistic("fdcc", EPOCHS, statistic),
        "fdcc_frequency_hz": variable(EPOCHS, frequency_hz, "Hz", "frequency of the largest FDCC test statistic"),
        "fdcc_threshold": variable("", threshold, "1", "threshold of the FDCC test statistic"),
    }


def alert_variables(alerts: Mapping[str, BoolArray]) -> dict[str, Described]:
    """Return `alert` and its coordinate `monitor`."""
    return {
        "monitor": variable("monitor", np.array(list(alerts), object), "1", "monitor"),
        "alert": variable(f"monitor {CHANNEL}", np.stack(list(alerts.values())), "1", "the monitor flags the channel"),
    }
