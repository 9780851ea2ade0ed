"""A scenario's monitors run on measurements, simulated or recorded, and their variables in a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import monitors
from monitors.result import BoolArray, FloatArray
from simcore.scenario.monitors import MonitorSettings
from simcore.studies.results import Described, variable

CHANNEL = "receiver prn time_s"

# The suffix of each monitor's variables, their units, and what its statistic is.
_STATISTICS = {
    "ccd": ("_m_s", "m/s", "code-carrier divergence"),
    "dsigma": ("_m", "m", "longer smoothing less shorter"),
    "b_value": ("_m", "m", "B-value of the smoothed corrections"),
    "b_value_unsmoothed": ("_m", "m", "B-value of the unsmoothed corrections"),
    "sdm": ("_statistic", "1", "deformation of the correlation peak"),
}


@dataclass(frozen=True)
class Channels:
    """Measurements on (receiver, prn, time) at a constant interval, with NaN where there are none."""

    code_m: FloatArray
    """Pseudorange less the predicted range. The receiver's clock and the atmosphere are still in it."""
    carrier_m: FloatArray
    """Carrier phase, less the same range."""
    dt_s: float
    code_sigma_m: FloatArray
    """Sigma of one code measurement without a fault: noise and multipath."""
    elevation_deg: FloatArray | None = None
    """On (prn, time)."""
    slip: BoolArray | bool = False
    in_view: BoolArray | None = None
    """Where there should be a measurement; by default, where there is code."""
    remove_clock: bool = True
    """Otherwise corrections are code less carrier, as they must be with one pair of satellites."""


def smoothed_m(channels: Channels, settings: MonitorSettings) -> FloatArray:
    """The smoothed code, where its filter has settled."""
    tau_s = settings.smoothing_s
    return monitors.hatch(
        channels.code_m,
        channels.carrier_m,
        channels.dt_s,
        tau_s,
        slip=channels.slip,
        settle_s=settings.settle_taus * tau_s,
    )


def run_ccd(channels: Channels, settings: MonitorSettings) -> monitors.MonitorResult:
    return monitors.ccd(
        channels.code_m,
        channels.carrier_m,
        channels.dt_s,
        **settings.ccd.model_dump(),
        slip=channels.slip,
        in_view=channels.in_view,
        settle_s=settings.settle_taus * settings.ccd.tau_s,
    )


def run_dsigma(channels: Channels, settings: MonitorSettings) -> monitors.MonitorResult:
    return monitors.dsigma(
        channels.code_m,
        channels.carrier_m,
        channels.dt_s,
        short_tau_s=settings.smoothing_s,
        **settings.dsigma.model_dump(),
        slip=channels.slip,
        settle_s=settings.settle_taus * settings.dsigma.long_tau_s,
    )


def _corrections_m(code_m: FloatArray, channels: Channels) -> FloatArray:
    return monitors.pseudorange_corrections(code_m) if channels.remove_clock else channels.carrier_m - code_m


def run_b_value(channels: Channels, settings: MonitorSettings) -> monitors.MonitorResult:
    corrections_m = _corrections_m(smoothed_m(channels, settings), channels)
    return monitors.b_values(corrections_m, **settings.b_value.model_dump(), elevation_deg=channels.elevation_deg)


def run_b_value_unsmoothed(channels: Channels, settings: MonitorSettings) -> monitors.MonitorResult:
    return monitors.unsmoothed_b_values(
        _corrections_m(channels.code_m, channels),
        channels.code_sigma_m,
        k=settings.b_value.k,
        clock_removed=channels.remove_clock,
    )


RANGE_MONITORS = {
    "ccd": run_ccd,
    "dsigma": run_dsigma,
    "b_value": run_b_value,
    "b_value_unsmoothed": run_b_value_unsmoothed,
}
"""The monitors that need only code and carrier, by name."""


def standing(epoch_alert: BoolArray, epoch_end_s: FloatArray, hop_s: float, time_s: FloatArray) -> BoolArray:
    """Alerts raised at the end of each epoch, on the monitors' times: each stands until the next epoch ends."""
    if not len(epoch_end_s):
        return np.zeros((*epoch_alert.shape[:-1], len(time_s)), bool)
    latest = np.searchsorted(epoch_end_s, time_s + 1e-6) - 1
    # Monitors slower than the epochs must not skip the epochs between two of their times.
    first = np.minimum(np.concatenate([latest[:1], latest[:-1] + 1]), latest).clip(0)
    raised = np.concatenate([np.zeros_like(epoch_alert[..., :1], int), np.cumsum(epoch_alert, axis=-1)], axis=-1)
    current = (latest >= 0) & (time_s - epoch_end_s[latest] < hop_s - 1e-6)
    return (raised[..., latest + 1] > raised[..., first]) & current


def monitor_variables(results: Mapping[str, monitors.MonitorResult]) -> dict[str, Described]:
    """Each monitor's statistic, and its threshold beside it."""
    variables = {}
    for name, result in results.items():
        suffix, units, long_name = _STATISTICS[name]
        variables[name + suffix] = variable(CHANNEL, result.statistic, units, long_name)
        threshold = np.asarray(result.threshold, float)
        dims = CHANNEL if threshold.ndim else ""
        threshold = np.broadcast_to(threshold, result.statistic.shape) if dims else threshold
        key = f"{name}_threshold{suffix.removesuffix('_statistic')}"
        variables[key] = variable(dims, threshold, units, f"threshold of the {long_name}")
    return variables


def fdcc_variables(
    statistic: FloatArray, frequency_hz: FloatArray, threshold: float, epoch_end_s: ArrayLike
) -> dict[str, Described]:
    """FDCC's variables, and their coordinate."""
    dims = "receiver prn epoch_end_s"
    return {
        "epoch_end_s": variable("epoch_end_s", epoch_end_s, "s", "end of the FDCC epoch, after the start"),
        "fdcc_statistic": variable(dims, statistic, "1", "largest FDCC test statistic over the frequencies"),
        "fdcc_frequency_hz": variable(dims, frequency_hz, "Hz", "frequency of the largest FDCC test statistic"),
        "fdcc_threshold": variable("", threshold, "1", "threshold of the FDCC test statistic"),
    }


def alert_variables(alerts: Mapping[str, BoolArray]) -> dict[str, Described]:
    """`alert`, and its coordinate `monitor`."""
    return {
        "monitor": variable("monitor", np.array(list(alerts), object), "1", "monitor"),
        "alert": variable(f"monitor {CHANNEL}", np.stack(list(alerts.values())), "1", "the monitor flags the channel"),
    }
