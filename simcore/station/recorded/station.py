"""All the recordings together: each monitor run where the data supports it, with the reason where it does not.

A filter needs the whole past of one channel, and a comparison every channel at one time. So the arrays wait in a spool,
and are gone through by channel or by time. How they are cut changes no value.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import xarray as xr

import monitors
from monitors.result import BoolArray, FloatArray, compared
from orbits.constants import IntArray
from simcore.recordings.robust import median, sigma
from simcore.scenario.monitors import MonitorSettings
from simcore.signals.noise import code_sigma_m
from simcore.station.monitor_table import Monitor, allowed_ground_sigma_m, predicting_monitors, range_monitors
from simcore.station.observables import FdccEpochs, Observables
from simcore.station.recorded.arrays import EVERY_CHANNEL, ChannelArrays, one_receiver
from simcore.station.recorded.geometry import MOST_HELD_CELLS, RECORDED, Geometry, RecordingSet, fit_position_error
from simcore.station.recorded.receiver import RANGING, Diagnostics
from simcore.station.spool import Spool, open_spool
from simcore.station.tiles import ALL, Channels

_LEAST_SAMPLES_PER_TAU = 5
_NOISE_LAG_S, _NOISE_STRETCH_S = 5.0, 300.0
_LEAST_NOISE_SAMPLES = 10
_MOST_NOISE_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Tested:
    """What one monitor tested after the warm-up."""

    counts: IntArray
    """The number of tests, on (receiver, prn)."""
    peak: float
    """The largest statistic, over its threshold."""


@dataclass(frozen=True, eq=False)
class RecordedStation(RecordingSet):
    """Every recording and what the monitors made of it. Arrays are on (receiver, prn, time), warm-up included."""

    prns: tuple[int, ...]
    arrays: ChannelArrays
    """The variables that `RecordedReceiver.prepare` gave, those formed from them, and the monitors' results."""
    diagnostics: list[Diagnostics]
    """What was noticed in each receiver."""
    thresholds: dict[str, float] = field(default_factory=dict)
    """The thresholds that are one number. The others are among the arrays."""
    tested: dict[str, Tested] = field(default_factory=dict)
    skipped: dict[str, list[str]] = field(default_factory=dict)
    """By monitor and receiver, why it tested nothing; empty if it ran."""
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.inputs]

    @property
    def fdcc_thresholds(self) -> FloatArray:
        return np.array([each.fdcc_threshold for each in self.diagnostics], float)

    @property
    def range_monitors(self) -> list[str]:
        """The names of the monitors that take code and carrier: all but FDCC."""
        return [name for name in self.skipped if name != "fdcc"]

    @cached_property
    def recorded(self) -> IntArray:
        """The number of pseudoranges above the mask after the warm-up, on (receiver, prn)."""
        runs = self.arrays.by_time(self.timeline.shown)
        return np.sum([np.isfinite(self.arrays.read("code_m", run=run)).sum(axis=-1) for run in runs], axis=0)

    def tested_s(self, name: str) -> FloatArray:
        """Return the time that a monitor tested, on (receiver, prn)."""
        hop_s = self.timeline.hop_s if self.arrays.epochs else 0.0
        return self.tested[name].counts.astype(float) * (hop_s if name == "fdcc" else self.timeline.dt_s)

    def read_result(self, name: str, channels: Channels = EVERY_CHANNEL, run: slice = ALL) -> monitors.MonitorResult:
        """Return a part of a monitor's result, before its alerts are held. FDCC's is on its epochs."""
        statistic = self.arrays.read(f"{name}_statistic", channels, run)
        if name == "fdcc":
            return compared(statistic, self.fdcc_thresholds[channels.receivers, np.newaxis, np.newaxis])
        if name in self.thresholds:
            return compared(statistic, self.thresholds[name])
        return compared(statistic, self.arrays.read(f"{name}_threshold", channels, run))

    def write_result(
        self, name: str, result: monitors.MonitorResult, channels: Channels = EVERY_CHANNEL, run: slice = ALL
    ) -> None:
        """Keep a part of a statistic and its threshold, and not the monitor's own alerts.

        CCD also flags a satellite that it has not seen for a while, which in a recording is only a gap.
        """
        self.arrays.write(f"{name}_statistic", result.statistic, channels, run)
        if np.ndim(result.threshold):
            threshold = np.broadcast_to(result.threshold, result.statistic.shape)
            self.arrays.write(f"{name}_threshold", threshold, channels, run)
        else:
            self.thresholds[name] = float(result.threshold)


@contextlib.contextmanager
def run_monitors(
    recordings: RecordingSet, prepared: Sequence[xr.Dataset], named: Sequence[str]
) -> Iterator[RecordedStation]:
    """Join the prepared recordings, and run each monitor on the receivers whose data supports it."""
    with open_spool(on_disk=recordings.cells_per_receiver * len(prepared) > MOST_HELD_CELLS) as spool:
        station = _stack_receivers(recordings, prepared, spool)
        _run_each_monitor(station, named)
        yield station


def _run_each_monitor(station: RecordedStation, named: Sequence[str]) -> None:
    settings, dt_s, incomparable = station.scenario.monitors, station.timeline.dt_s, _why_incomparable(station)
    chosen, predicting = range_monitors(named), predicting_monitors(named)
    reasons = {name: _why_unsupported(station, each, settings, dt_s) for name, each in (chosen | predicting).items()}
    comparing = {name: each for name, each in chosen.items() if each.compares_receivers}
    for name in comparing:
        reasons[name] = [first or second for first, second in zip(incomparable, reasons[name], strict=True)]
    for name in predicting:
        reasons[name] = [
            why or each.no_prediction for why, each in zip(reasons[name], station.diagnostics, strict=True)
        ]
        station.thresholds[name] = settings.predicted.budget_m
    running = {name: each for name, each in chosen.items() if not all(reasons[name])}
    comparing = {name: each for name, each in comparing.items() if name in running}

    for channels in station.arrays.by_channel():
        alone = _form_code_minus_carrier(station, channels)
        nothing = np.broadcast_to(np.nan, alone.code_m.shape)
        for name, monitor in chosen.items():
            if name not in running:
                station.write_result(
                    name, compared(nothing, nothing if monitor.compares_receivers else np.nan), channels
                )
            elif name not in comparing:
                station.write_result(name, cast(monitors.MonitorResult, monitor.run(alone, settings)), channels)
    if station.geometry and not all(incomparable):
        _subtract_ranges(station, station.geometry)
        _compare_receivers(station, comparing)

    station.skipped["fdcc"] = [each.no_fdcc for each in station.diagnostics]
    _hold_alerts(station, "fdcc", settings.alert_hold_s)
    for name, monitor in (chosen | predicting).items():
        _hold_alerts(station, name, monitor.hold_s(settings) + settings.alert_hold_s)
        idle = _why_idle(monitor, settings.settle_taus * monitor.settling_tau_s(settings))
        tested = zip(station.tested[name].counts, reasons[name], strict=True)
        station.skipped[name] = ["" if counts.any() else reason or idle for counts, reason in tested]


def _hold_alerts(station: RecordedStation, name: str, hold_s: float) -> None:
    """Keep a monitor's held alerts on the monitors' times, and note what it tested."""
    arrays, timeline = station.arrays, station.timeline
    counts, peak = np.zeros((arrays.receivers, arrays.prns), np.int64), np.nan
    for channels in arrays.by_channel():
        result = station.read_result(name, channels)
        alert, shown = result.alert, timeline.shown
        if name == "fdcc":
            frequency_hz = arrays.read("fdcc_frequency_hz", channels)
            epochs = FdccEpochs(alert, frequency_hz, timeline.epoch_end_s, timeline.hop_s, timeline.time_s)
            alert, shown = epochs.at_monitor_times(alert), ALL
        arrays.write(f"{name}_alert", monitors.held(alert, timeline.dt_s, hold_s), channels)
        counts[channels] = np.isfinite(result.statistic + result.threshold)[..., shown].sum(axis=-1)
        peak = np.fmax.reduce((np.abs(result.statistic) / result.threshold)[..., shown], axis=None, initial=peak)
    station.tested[name] = Tested(counts, float(peak))


def _form_code_minus_carrier(station: RecordedStation, channels: Channels) -> Observables:
    """Return code less carrier, which needs no orbits, and keep it in the station's arrays, raw and smoothed."""
    arrays, scenario, dt_s = station.arrays, station.scenario, station.timeline.dt_s
    code_m, carrier_m, cn0_dbhz, slip = (arrays.read(name, channels) for name in RANGING)
    difference_m, nothing, settings = code_m - carrier_m, np.broadcast_to(np.nan, slip.shape), scenario.monitors
    in_view = monitors.held(np.isfinite(difference_m), dt_s, settings.ccd.unresolved_s)
    noise_m = code_sigma_m(cn0_dbhz, scenario.tracking.spacing_chips, 1.0, scenario.signals.bandwidth_hz)
    alone = Observables(difference_m, np.zeros(1), dt_s, nothing, None, slip, in_view, noise_m2_hz=noise_m**2)
    levelled_m = _level_arcs(difference_m, slip)
    smoothed_m = replace(alone, code_m=levelled_m).smooth(settings) if dt_s <= settings.smoothing_s else nothing
    arrays.write("code_minus_carrier_m", levelled_m, channels)
    arrays.write("smoothed_code_minus_carrier_m", smoothed_m, channels)
    return alone


def _why_unsupported(station: RecordedStation, monitor: Monitor, settings: MonitorSettings, dt_s: float) -> list[str]:
    """Say for each receiver why its rate or its lack of a carrier rules a monitor out, or nothing if neither does."""
    fastest_s = min(monitor.time_constants_s(settings), default=np.inf)
    if dt_s * _LEAST_SAMPLES_PER_TAU > fastest_s:
        return [f"a measurement every {dt_s:g} s is too few for its filter of {fastest_s:g} s"] * len(station.names)
    if dt_s > (coarsest_s := monitor.coarsest_s(settings)):
        return [f"it needs a measurement at least every {coarsest_s:g} s"] * len(station.names)
    return [each.no_carrier if "carrier" in monitor.needs else "" for each in station.diagnostics]


def _stack_receivers(recordings: RecordingSet, blocks: Sequence[xr.Dataset], spool: Spool) -> RecordedStation:
    """Join the prepared recordings on all the PRNs that any of them holds. One block is in memory at a time."""
    timeline, diagnostics = recordings.timeline, []
    # Which satellites a file of samples holds is known only once it has been tracked.
    held = [
        each.observations.prns if each.observations else blocks[row].prn.values.tolist()
        for row, each in enumerate(recordings.inputs)
    ]
    prns = sorted(set().union(*held))
    arrays = ChannelArrays(spool, len(blocks), len(prns), len(timeline.time_s), len(timeline.epoch_end_s))
    for row in range(len(blocks)):
        block = blocks[row]
        diagnostics.append(Diagnostics(**block.attrs))
        for name in map(str, block.data_vars):
            values = block[name].reindex(prn=prns, fill_value=False if name == "slip" else np.nan).values
            arrays.write(name, values[np.newaxis], one_receiver(row))
        del block
    shared = recordings.scenario, recordings.inputs, timeline, recordings.geometry
    return RecordedStation(*shared, tuple(prns), arrays, diagnostics)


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


def _subtract_ranges(station: RecordedStation, geometry: Geometry) -> None:
    """Keep code and carrier less the predicted ranges, in which receivers can be compared, and the code's noise.

    An antenna's position is checked against a reference, which is a surveyed one if there is any.
    """
    arrays, names = station.arrays, station.names
    placed = [row for row, each in enumerate(station.diagnostics) if not each.no_range]
    reference, *others = sorted(placed, key=lambda row: geometry.places[names[row]].origin == RECORDED)
    for row in (reference, *others, *sorted(set(range(len(names))) - set(placed))):
        misplaced_m = _check_position(station, geometry, row, reference) if row in others else 0.0
        for name in ("carrier_m", "code_m"):
            left_m = arrays.of_receiver(name, row) - arrays.of_receiver("range_m", row) - misplaced_m
            arrays.write(f"residual_{name}", left_m[np.newaxis], one_receiver(row))
        noise_m = _estimate_noise_m(left_m, arrays.of_receiver("cn0_dbhz", row), station.timeline.dt_s)
        arrays.write("noise_m", noise_m[np.newaxis], one_receiver(row))
        del misplaced_m, left_m, noise_m


def _check_position(station: RecordedStation, geometry: Geometry, row: int, reference: int) -> FloatArray | float:
    """Warn if an antenna is not where it was said to be, and return the range errors to be taken out.

    Only a position from a file's header is corrected.
    """
    read, names = station.arrays.of_receiver, station.names
    apart_m = read("code_m", row) - read("range_m", row) - read("residual_code_m", reference)
    fit = fit_position_error(apart_m, read("elevation_deg", row), read("azimuth_deg", row), station.timeline.dt_s)
    if fit is None:
        return 0.0
    (east, north, up), error_m = fit
    from_file = geometry.places[names[row]].origin == RECORDED
    origin = "its position in the scenario, which B-values use. Check the survey."
    if from_file:
        origin = "the position in its file. B-values use that fit, which may absorb part of a lasting fault."
    offset = f"{east:.1f} m east, {north:.1f} m north and {up:.1f} m up"
    station.warnings.append(f"Against {names[reference]}, the code puts {names[row]} {offset} of {origin}")
    return error_m if from_file else 0.0


def _compare_receivers(station: RecordedStation, comparing: dict[str, Monitor]) -> None:
    """Smooth each channel over all its times, and then compare all channels over a few times at once."""
    arrays, settings, dt_s = station.arrays, station.scenario.monitors, station.timeline.dt_s
    residuals = ("residual_code_m", "residual_carrier_m")
    for channels in arrays.by_channel() if any("carrier" in each.needs for each in comparing.values()) else ():
        code_m, carrier_m, slip = (arrays.read(name, channels) for name in (*residuals, "slip"))
        given = Observables(code_m, carrier_m, dt_s, np.full(1, np.nan), slip=slip)
        arrays.write("smoothed_residual_m", given.smooth(settings), channels)
    for run in arrays.by_time():
        read = partial(arrays.read, run=run)
        code_m, carrier_m = map(read, residuals)
        elevation_deg, count = np.fmax.reduce(read("elevation_deg"), axis=0), np.isfinite(code_m).sum(axis=0).clip(1)
        # What smoothing removes is measured. What it leaves is allowed for, as in the smoothed B-value.
        sigma_m = np.hypot(read("noise_m"), allowed_ground_sigma_m(settings, elevation_deg, count) * np.sqrt(count))
        smoothed = partial(read, "smoothed_residual_m")
        given = Observables(code_m, carrier_m, dt_s, sigma_m, elevation_deg, read_smoothed_m=smoothed)
        for name, monitor in comparing.items():
            station.write_result(name, cast(monitors.MonitorResult, monitor.run(given, settings)), run=run)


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
