"""The variables of a screening's result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simcore.results import Described, variable
from simcore.station.recorded.station import RecordedStation
from simcore.station.variables import CHANNEL, EPOCHS, alert_variables, fdcc_variables, monitor_variables
from simcore.threats.episodes import Episode

_SERIES = {
    "code_minus_carrier_m": ("m", "code less carrier, less its mean over each unbroken arc"),
    "smoothed_code_minus_carrier_m": (
        "m",
        "smoothed code less carrier, less the same mean, once its filter has settled",
    ),
    "cn0_dbhz": ("dB-Hz", "recorded carrier-to-noise density ratio"),
    "elevation_deg": ("degree", "elevation, by the orbits"),
}
# The field of `Episode`, its type, its units and its meaning.
_EPISODES = {
    "episode_monitor": ("monitor", object, "1", "monitor that raised the alerts"),
    "episode_prn": ("prn", int, "1", "PRN that was flagged"),
    "episode_first_s": ("first_s", float, "s", "first alert"),
    "episode_last_s": ("last_s", float, "s", "last alert"),
    "episode_peak": ("peak", float, "1", "largest statistic, over its threshold"),
    "episode_elevation_deg": ("elevation_deg", float, "degree", "elevation at the first alert"),
    "episode_cause": ("cause", object, "1", "crossover, unexplained, or unchecked for want of an orbit or a position"),
    "episode_interferer_prn": ("interferer", int, "1", "the other PRN of the crossover; 0 if there is none"),
    "episode_line_khz": ("line_khz", float, "kHz", "Doppler difference, the flagged PRN's less the interferer's"),
    "episode_crossover_s": ("crossover_s", float, "s", "predicted time of the crossover, or of its nearest approach"),
    "episode_predicted_raw_error_m": ("predicted_raw_m", float, "m", "largest unsmoothed error of that crossover"),
    "episode_predicted_error_m": ("predicted_m", float, "m", "its envelope, at the measured C/N0 where there is one"),
    "episode_natural_error_m": ("natural_m", float, "m", "the same at the true code offset; NaN without ephemerides"),
}


def describe_variables(station: RecordedStation, episodes: Sequence[Episode]) -> dict[str, Described]:
    """Return the result's variables. A skipped monitor's statistic is NaN, and `skipped` says why."""
    arrays, timeline, names = station.arrays, station.timeline, np.array(station.names, object)
    rates_hz, shown = [1 / each.interval_s for each in station.inputs], timeline.shown
    restarts = arrays["slip"] & np.isfinite(arrays["code_minus_carrier_m"])
    fdcc = fdcc_variables(arrays["fdcc_statistic"], arrays["fdcc_frequency_hz"], np.nan, timeline.epoch_end_s)
    # Each receiver has a design for its own rate.
    fdcc["fdcc_threshold"] = (("receiver",), station.fdcc_thresholds, fdcc["fdcc_threshold"][2])
    hop_s = timeline.hop_s if len(timeline.epoch_end_s) else 0
    tested_s = [np.isfinite(arrays["fdcc_statistic"]).sum(axis=-1) * hop_s]
    for result in station.results.values():
        tested_s.append(np.isfinite(result.statistic + result.threshold)[..., shown].sum(axis=-1) * timeline.dt_s)
    skipped = np.array(list(station.skipped.values()), object)
    whole = {
        "receiver": variable("receiver", names, "1", "receiver"),
        "prn": variable("prn", np.array(station.prns), "1", "PRN of the tracked satellite"),
        "time_s": variable("time_s", timeline.time_s, "s", "time after the start"),
        **{name: variable(CHANNEL, arrays[name], *described) for name, described in _SERIES.items()},
        "recorded": variable(CHANNEL, np.isfinite(arrays["code_m"]), "1", "there is a pseudorange, above the mask"),
        "slip": variable(CHANNEL, restarts, "1", "a new arc of the carrier begins, and smoothing restarts"),
        **monitor_variables(station.results),
        **fdcc,
        "fdcc_sigma_m": variable(EPOCHS, arrays["fdcc_sigma_m"], "m", "estimated noise of FDCC's code"),
        **alert_variables(station.alerts),
        "rate_hz": variable("receiver", np.array(rates_hz), "Hz", "rate of the recorded measurements"),
        "tested_s": variable("monitor receiver prn", np.array(tested_s, float), "s", "time that the monitor tested"),
        "skipped": variable("monitor receiver", skipped, "1", "why the monitor tested nothing; empty if it ran"),
        "episode": variable("episode", np.arange(len(episodes)), "1", "number of a run of alerts, in order of time"),
        "episode_receiver": variable("episode", names[[each.receiver for each in episodes]], "1", "receiver flagged"),
        **{
            name: variable("episode", np.array([getattr(each, field) for each in episodes], kind), *described)
            for name, (field, kind, *described) in _EPISODES.items()
        },
    }
    return {
        name: (dims, data[..., shown] if dims[-1:] == ("time_s",) else data, attrs)
        for name, (dims, data, attrs) in whole.items()
    }
