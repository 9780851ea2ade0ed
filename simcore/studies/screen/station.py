"""All the recordings together: each monitor run where the data supports it, with the reason where it does not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

import monitors
from monitors.result import BoolArray, FloatArray, compared
from simcore.recordings.robust import median, sigma
from simcore.scenario.model import Scenario
from simcore.scenario.monitors import MonitorSettings
from simcore.station.monitor_table import Monitor, range_monitors
from simcore.station.observables import FdccEpochs, Observables
from simcore.studies.screen.places import RECORDED, Geometry, misplacement
from simcore.studies.screen.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

SCREENED = ("fdcc", *range_monitors())
_LEAST_SAMPLES_PER_TAU = 5
_NOISE_LAG_S, _NOISE_STRETCH_S = 5.0, 300.0
_LEAST_NOISE_SAMPLES = 10
_MOST_NOISE_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class RecordedStation:
    """Arrays are on (receiver, prn, time), warm-up included."""

    names: tuple[str, ...]
    prns: tuple[int, ...]
    arrays: dict[str, Any]
    """Those of each receiver, stacked."""
    diagnostics: list[dict[str, Any]]
    """What was noticed in each receiver."""
    results: dict[str, monitors.MonitorResult] = field(default_factory=dict)
    """Of the range monitors."""
    alerts: dict[str, BoolArray] = field(default_factory=dict)
    skipped: dict[str, list[str]] = field(default_factory=dict)
    """By monitor and receiver, why it tested nothing; empty if it ran."""
    warnings: list[str] = field(default_factory=list)

    @property
    def fdcc_thresholds(self) -> FloatArray:
        return np.array([each["fdcc_threshold"] for each in self.diagnostics], float)


def run_monitors(
    names: Sequence[str], done: Sequence[xr.Dataset], scenario: Scenario, timeline: Timeline, geometry: Geometry | None
) -> RecordedStation:
    station, settings, dt_s = _stacked(names, list(done)), scenario.monitors, timeline.dt_s
    arrays = station.arrays
    detected = arrays["fdcc_statistic"] > station.fdcc_thresholds[:, np.newaxis, np.newaxis]
    epochs = FdccEpochs(detected, arrays["fdcc_frequency_hz"], timeline.epoch_end_s, timeline.hop_s, timeline.time_s)
    station.alerts["fdcc"] = epochs.at_monitor_times(detected)
    station.skipped["fdcc"] = [each["no_fdcc"] for each in station.diagnostics]

    difference_m, nothing = arrays["code_m"] - arrays["carrier_m"], np.broadcast_to(np.nan, arrays["slip"].shape)
    in_view = monitors.held(np.isfinite(difference_m), dt_s, settings.ccd.unresolved_s)
    alone = Observables(difference_m, np.zeros(1), dt_s, nothing, slip=arrays["slip"], in_view=in_view)
    arrays["code_minus_carrier_m"] = levelled_m = _levelled(difference_m, arrays["slip"])
    arrays["smoothed_code_minus_carrier_m"] = (
        replace(alone, code_m=levelled_m).smooth(settings) if dt_s <= settings.smoothing_s else nothing
    )
    unplaced = _unplaced(station, scenario, geometry)
    together = alone if all(unplaced) else _against_ranges(station, settings, dt_s, geometry)

    for name, monitor in range_monitors().items():
        compares, fastest_s = monitor.compares_receivers, min(monitor.time_constants_s(settings), default=np.inf)
        reasons = [each["no_carrier"] if "carrier" in monitor.needs else "" for each in station.diagnostics]
        if dt_s * _LEAST_SAMPLES_PER_TAU > fastest_s:
            reasons = [f"a measurement every {dt_s:g} s is too few for its filter of {fastest_s:g} s"] * len(names)
        if compares:
            reasons = [first or second for first, second in zip(unplaced, reasons, strict=True)]
        result = compared(nothing, nothing if compares else np.nan)
        if not all(reasons):
            found = cast(monitors.MonitorResult, monitor.run(together if compares else alone, settings))
            # CCD also flags a satellite that it has not seen for a while, which in a recording is only a gap.
            result = compared(found.statistic, found.threshold)
        station.results[name], station.alerts[name] = result, result.alert
        idle = _why_idle(monitor, settings.settle_taus * monitor.settling_tau_s(settings))
        tested = [np.isfinite(own[:, timeline.shown]).any() for own in result.statistic + result.threshold]
        station.skipped[name] = ["" if ran else reason or idle for ran, reason in zip(tested, reasons, strict=True)]
    return station


def _stacked(names: Sequence[str], blocks: list[xr.Dataset]) -> RecordedStation:
    prns = sorted({int(prn) for block in blocks for prn in block.prn.values})
    arrays = {
        str(name): np.array(
            [block[name].reindex(prn=prns, fill_value=False if name == "slip" else np.nan) for block in blocks]
        )
        for name in blocks[0].data_vars
    }
    return RecordedStation(tuple(names), tuple(prns), arrays, [block.attrs for block in blocks])


def _why_idle(monitor: Monitor, settle_s: float) -> str:
    if monitor.compares_receivers and "carrier" not in monitor.needs:
        return f"it never shares two satellites with the other receivers for {_LEAST_NOISE_SAMPLES} measurements"
    shared = "no two satellites are held by all receivers" if monitor.compares_receivers else "no satellite is held"
    return f"{shared} for the {settle_s:g} s that its filter needs to settle (see `monitors.settle_taus`)"


def _unplaced(station: RecordedStation, scenario: Scenario, geometry: Geometry | None) -> list[str]:
    """Why each receiver can have no B-values; empty if it can."""
    count = len(station.names)
    if count < 2:
        return ["it needs two receivers"]
    if geometry is None:
        lacking = "the date: give `start`" if scenario.constellation else "orbits: give `constellation.source`"
        return [f"it needs {lacking}"] * count
    reasons = [each["no_range"] for each in station.diagnostics]
    return [reason or "no other receiver can be compared with it" * (reasons.count("") < 2) for reason in reasons]


def _levelled(difference_m: FloatArray, slip: BoolArray) -> FloatArray:
    """Less the mean of each unbroken arc, since the carrier's count begins anywhere."""
    held = np.isfinite(difference_m)
    arc = np.cumsum((slip | np.isnan(np.diff(difference_m, prepend=np.nan)))[held]) - 1
    levelled_m = np.full(difference_m.shape, np.nan)
    levelled_m[held] = difference_m[held] - (np.bincount(arc, difference_m[held]) / np.bincount(arc))[arc]
    return levelled_m


def _against_ranges(
    station: RecordedStation, settings: MonitorSettings, dt_s: float, geometry: Geometry | None
) -> Observables:
    arrays = station.arrays
    code_m, carrier_m = arrays["code_m"] - arrays["range_m"], arrays["carrier_m"] - arrays["range_m"]
    placed = [row for row, each in enumerate(station.diagnostics) if not each["no_range"]]
    origins = [geometry.places[station.names[row]].origin if geometry else "" for row in placed]
    placed = [row for _, row in sorted(zip([origin == RECORDED for origin in origins], placed, strict=True))]
    for row in placed[1:]:
        name, reference = station.names[row], station.names[placed[0]]
        off = misplacement(
            code_m[row] - code_m[placed[0]], arrays["elevation_deg"][row], arrays["azimuth_deg"][row], dt_s
        )
        if off and geometry:
            east, north, up = off[0]
            moved = geometry.places[name].origin == RECORDED
            station.warnings.append(
                f"Against {reference}, the code puts {name} {east:.1f} m east, {north:.1f} m north "
                f"and {up:.1f} m up of "
                + (
                    "the position in its file. B-values use that fit, which may absorb part of a lasting fault."
                    if moved
                    else "its position in the scenario, which B-values use. Check the survey."
                )
            )
            code_m[row] -= moved * off[1]
            carrier_m[row] -= moved * off[1]

    elevation_deg = np.fmax.reduce(arrays["elevation_deg"], axis=0)
    count, allowed = np.isfinite(code_m).sum(axis=0).clip(1), settings.b_value.sigma_m
    ground_m = monitors.ground_sigma_m(allowed, elevation_deg, count) if isinstance(allowed, str) else allowed
    noise_m = np.array([_noise_m(*each, dt_s) for each in zip(code_m, arrays["cn0_dbhz"], strict=True)])
    # What smoothing removes is measured. What it leaves is allowed for, as in the smoothed B-value.
    return Observables(
        code_m, carrier_m, dt_s, np.hypot(noise_m, ground_m * np.sqrt(count)), elevation_deg, arrays["slip"]
    )


def _noise_m(code_m: FloatArray, cn0_dbhz: FloatArray, dt_s: float) -> FloatArray:
    """The sigma of one receiver's unsmoothed code, on (prn, time), from its changes over a few seconds."""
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
