"""All the recordings together: each monitor run where the data supports it, with the reason where it does not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import xarray as xr

import monitors
from monitors.result import BoolArray, FloatArray, compared
from simcore.recordings.robust import median, sigma
from simcore.scenario.monitors import MonitorSettings
from simcore.signals.noise import code_sigma_m
from simcore.station.monitor_table import Monitor, allowed_ground_sigma_m, predicting_monitors, range_monitors
from simcore.station.observables import FdccEpochs, Observables
from simcore.station.recorded.geometry import RECORDED, Geometry, RecordingSet, fit_position_error
from simcore.station.recorded.receiver import Diagnostics

_LEAST_SAMPLES_PER_TAU = 5
_NOISE_LAG_S, _NOISE_STRETCH_S = 5.0, 300.0
_LEAST_NOISE_SAMPLES = 10
_MOST_NOISE_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class RecordedStation(RecordingSet):
    """Every recording and what the monitors made of it. Arrays are on (receiver, prn, time), warm-up included."""

    prns: tuple[int, ...]
    arrays: dict[str, Any]
    """The variables that `RecordedReceiver.prepare` gave, stacked over the receivers."""
    diagnostics: list[Diagnostics]
    """What was noticed in each receiver."""
    results: dict[str, monitors.MonitorResult] = field(default_factory=dict)
    """The statistics of the monitors that take code and carrier."""
    alerts: dict[str, BoolArray] = field(default_factory=dict)
    skipped: dict[str, list[str]] = field(default_factory=dict)
    """By monitor and receiver, why it tested nothing; empty if it ran."""
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def fdcc_thresholds(self) -> FloatArray:
        return np.array([each.fdcc_threshold for each in self.diagnostics], float)


def run_monitors(recordings: RecordingSet, prepared: Sequence[xr.Dataset], named: Sequence[str]) -> RecordedStation:
    """Join the prepared recordings, and run each monitor on the receivers whose data supports it."""
    station, timeline, geometry = _stack_receivers(recordings, list(prepared)), recordings.timeline, recordings.geometry
    arrays, settings, dt_s = station.arrays, station.scenario.monitors, timeline.dt_s
    detected = arrays["fdcc_statistic"] > station.fdcc_thresholds[:, np.newaxis, np.newaxis]
    epochs = FdccEpochs(detected, arrays["fdcc_frequency_hz"], timeline.epoch_end_s, timeline.hop_s, timeline.time_s)
    station.alerts["fdcc"] = monitors.held(epochs.at_monitor_times(detected), dt_s, settings.alert_hold_s)
    station.skipped["fdcc"] = [each.no_fdcc for each in station.diagnostics]

    alone = _form_code_minus_carrier(station, settings, dt_s)
    incomparable = _why_incomparable(station)
    together = alone if geometry is None or all(incomparable) else _subtract_ranges(station, geometry)
    for name, monitor in range_monitors(named).items():
        reasons = _why_unsupported(station, monitor, settings, dt_s)
        if monitor.compares_receivers:
            reasons = [first or second for first, second in zip(incomparable, reasons, strict=True)]
        nothing = np.broadcast_to(np.nan, alone.code_m.shape)
        result = compared(nothing, nothing if monitor.compares_receivers else np.nan)
        if not all(reasons):
            given = together if monitor.compares_receivers else alone
            found = cast(monitors.MonitorResult, monitor.run(given, settings))
            # CCD also flags a satellite that it has not seen for a while, which in a recording is only a gap.
            result = compared(found.statistic, found.threshold)
        _keep_result(station, name, monitor, result, reasons)
    for name, monitor in predicting_monitors(named).items():
        unsupported = zip(_why_unsupported(station, monitor, settings, dt_s), station.diagnostics, strict=True)
        reasons = [reason or each.no_prediction for reason, each in unsupported]
        _keep_result(station, name, monitor, compared(arrays.pop(name), settings.predicted.budget_m), reasons)
    return station


def _keep_result(
    station: RecordedStation, name: str, monitor: Monitor, result: monitors.MonitorResult, reasons: list[str]
) -> None:
    """Note a monitor's result and its held alerts, and for each receiver why it tested nothing."""
    settings, timeline = station.scenario.monitors, station.timeline
    station.results[name] = result
    station.alerts[name] = monitors.held(result.alert, timeline.dt_s, monitor.hold_s(settings) + settings.alert_hold_s)
    idle = _why_idle(monitor, settings.settle_taus * monitor.settling_tau_s(settings))
    tested = [np.isfinite(own[:, timeline.shown]).any() for own in result.statistic + result.threshold]
    station.skipped[name] = ["" if ran else reason or idle for ran, reason in zip(tested, reasons, strict=True)]


def _form_code_minus_carrier(station: RecordedStation, settings: MonitorSettings, dt_s: float) -> Observables:
    """Return code less carrier, which needs no orbits, and keep it in the station's arrays, raw and smoothed."""
    arrays = station.arrays
    difference_m, nothing = arrays["code_m"] - arrays["carrier_m"], np.broadcast_to(np.nan, arrays["slip"].shape)
    in_view = monitors.held(np.isfinite(difference_m), dt_s, settings.ccd.unresolved_s)
    scenario = station.scenario
    noise_m = code_sigma_m(arrays["cn0_dbhz"], scenario.tracking.spacing_chips, 1.0, scenario.signals.bandwidth_hz)
    alone = Observables(difference_m, np.zeros(1), dt_s, nothing, None, arrays["slip"], in_view, noise_m2_hz=noise_m**2)
    arrays["code_minus_carrier_m"] = levelled_m = _level_arcs(difference_m, arrays["slip"])
    smoothed_m = replace(alone, code_m=levelled_m).smooth(settings) if dt_s <= settings.smoothing_s else nothing
    arrays["smoothed_code_minus_carrier_m"] = smoothed_m
    return alone


def _why_unsupported(station: RecordedStation, monitor: Monitor, settings: MonitorSettings, dt_s: float) -> list[str]:
    """Say for each receiver why its rate or its lack of a carrier rules a monitor out, or nothing if neither does."""
    fastest_s = min(monitor.time_constants_s(settings), default=np.inf)
    if dt_s * _LEAST_SAMPLES_PER_TAU > fastest_s:
        return [f"a measurement every {dt_s:g} s is too few for its filter of {fastest_s:g} s"] * len(station.names)
    if dt_s > (coarsest_s := monitor.coarsest_s(settings)):
        return [f"it needs a measurement at least every {coarsest_s:g} s"] * len(station.names)
    return [each.no_carrier if "carrier" in monitor.needs else "" for each in station.diagnostics]


def _stack_receivers(recordings: RecordingSet, blocks: list[xr.Dataset]) -> RecordedStation:
    """Join the prepared recordings on all the PRNs that any of them holds."""
    prns = sorted({int(prn) for block in blocks for prn in block.prn.values})
    arrays = {
        str(name): np.array(
            [block[name].reindex(prn=prns, fill_value=False if name == "slip" else np.nan) for block in blocks]
        )
        for name in blocks[0].data_vars
    }
    shared = recordings.scenario, recordings.inputs, recordings.timeline, recordings.geometry
    return RecordedStation(*shared, tuple(prns), arrays, [Diagnostics(**block.attrs) for block in blocks])


def _why_idle(monitor: Monitor, settle_s: float) -> str:
    """Say why a monitor that was run had nothing to test."""
    if monitor.compares_raw_code:
        return f"it never shares two satellites with the other receivers for {_LEAST_NOISE_SAMPLES} measurements"
    if not settle_s and not monitor.compares_receivers:
        return "no satellite is held for long enough, with no gap and no slip"
    shared = "no two satellites are held by all receivers" if monitor.compares_receivers else "no satellite is held"
    return f"{shared} for the {settle_s:g} s that its filter needs to settle (see `monitors.settle_taus`)"


def _why_incomparable(station: RecordedStation) -> list[str]:
    """Say for each receiver why it can have no B-values, or nothing if it can."""
    count = len(station.names)
    if count < 2:
        return ["it needs two receivers"]
    if station.geometry is None:
        lacking = "the date: give `start`" if station.scenario.constellation else "orbits: give `constellation.source`"
        return [f"it needs {lacking}"] * count
    reasons = [each.no_range for each in station.diagnostics]
    return (
        reasons if reasons.count("") > 1 else [each or "no other receiver can be compared with it" for each in reasons]
    )


def _level_arcs(difference_m: FloatArray, slip: BoolArray) -> FloatArray:
    """Subtract the mean of each unbroken arc, which removes the carrier's ambiguity."""
    held = np.isfinite(difference_m)
    arc = np.cumsum((slip | np.isnan(np.diff(difference_m, prepend=np.nan)))[held]) - 1
    levelled_m = np.full(difference_m.shape, np.nan)
    levelled_m[held] = difference_m[held] - (np.bincount(arc, difference_m[held]) / np.bincount(arc))[arc]
    return levelled_m


def _subtract_ranges(station: RecordedStation, geometry: Geometry) -> Observables:
    """Return code and carrier less the predicted ranges, in which receivers can be compared."""
    arrays, settings, dt_s = station.arrays, station.scenario.monitors, station.timeline.dt_s
    misplaced_m = _check_positions(station, dt_s, geometry)
    code_m, carrier_m = (arrays[name] - arrays["range_m"] - misplaced_m for name in ("code_m", "carrier_m"))
    elevation_deg, count = np.fmax.reduce(arrays["elevation_deg"], axis=0), np.isfinite(code_m).sum(axis=0).clip(1)
    noise_m = np.array([_estimate_noise_m(*each, dt_s) for each in zip(code_m, arrays["cn0_dbhz"], strict=True)])
    # What smoothing removes is measured. What it leaves is allowed for, as in the smoothed B-value.
    sigma_m = np.hypot(noise_m, allowed_ground_sigma_m(settings, elevation_deg, count) * np.sqrt(count))
    return Observables(code_m, carrier_m, dt_s, sigma_m, elevation_deg, arrays["slip"])


def _check_positions(station: RecordedStation, dt_s: float, geometry: Geometry) -> FloatArray:
    """Warn of antennas that are not where they were said to be, and return the range errors to be taken out.

    Only a position from a file's header is corrected. A surveyed antenna is the reference if there is one.
    """
    arrays, names = station.arrays, station.names
    code_m, misplaced_m = arrays["code_m"] - arrays["range_m"], np.zeros(arrays["code_m"].shape)
    placed = [row for row, each in enumerate(station.diagnostics) if not each.no_range]
    reference, *others = sorted(placed, key=lambda row: geometry.places[names[row]].origin == RECORDED)
    for row in others:
        directions_deg = arrays["elevation_deg"][row], arrays["azimuth_deg"][row]
        if fit := fit_position_error(code_m[row] - code_m[reference], *directions_deg, dt_s):
            (east, north, up), error_m = fit
            origin = "its position in the scenario, which B-values use. Check the survey."
            if geometry.places[names[row]].origin == RECORDED:
                origin = "the position in its file. B-values use that fit, which may absorb part of a lasting fault."
                misplaced_m[row] = error_m
            offset = f"{east:.1f} m east, {north:.1f} m north and {up:.1f} m up"
            station.warnings.append(f"Against {names[reference]}, the code puts {names[row]} {offset} of {origin}")
    return misplaced_m


def _estimate_noise_m(code_m: FloatArray, cn0_dbhz: FloatArray, dt_s: float) -> FloatArray:
    """Return the sigma of one receiver's unsmoothed code, on (prn, time), from its changes over a few seconds."""
    lag, total = max(round(_NOISE_LAG_S / dt_s), 1), code_m.shape[1]
    change_m = np.full(code_m.shape, np.nan)
    change_m[:, lag:] = code_m[:, lag:] - code_m[:, :-lag]
    change_m -= median(change_m, axis=0)
    noise_m = np.full(code_m.shape, np.nan)
    pieces = max(round(total / max(_NOISE_STRETCH_S / dt_s, 6 * _LEAST_NOISE_SAMPLES)), 1)
    for piece in np.array_split(np.arange(total), pieces):
        enough = np.isfinite(change_m[:, piece]).sum(axis=1) >= _LEAST_NOISE_SAMPLES
        own_m = np.where(enough, sigma(change_m[:, piece], axis=1) / np.sqrt(2), np.nan)
        # A lasting fault must not pass for noise, so a satellite is held near what its C/N0 gives the others.
        weakness = 10 ** (-median(cn0_dbhz[:, piece], axis=1).clip(0, 100) / 20)
        if np.isfinite(own_m * weakness).sum() > 3:
            own_m = np.where(enough, np.fmin(own_m, _MOST_NOISE_RATIO * median(own_m / weakness) * weakness), np.nan)
        noise_m[:, piece] = own_m[:, np.newaxis]
    # A satellite that is barely seen gets the worst of the others' noise, rather than spoil their clock's.
    return np.where(np.isnan(noise_m), np.fmax.reduce(noise_m, axis=0), noise_m)
