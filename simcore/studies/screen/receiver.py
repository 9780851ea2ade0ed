"""One recording made ready for the monitors: repaired, tested for tones, and brought to the monitors' times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import monitors
from orbits.constants import FloatArray
from simcore.recordings.observations import Observations
from simcore.recordings.repair import Repaired, repair
from simcore.recordings.robust import median, sigma
from simcore.scenario.model import Scenario
from simcore.signals.noise import loop_gain
from simcore.station.recorded_fdcc import detector_for, find_tones
from simcore.studies.screen.inputs import Input
from simcore.studies.screen.options import Options
from simcore.studies.screen.places import NOMINAL, Geometry, predict
from simcore.studies.screen.timeline import Timeline, nearest

if TYPE_CHECKING:
    import xarray as xr

_WORST_RATE_MISFIT_M_S = 3.0  # about 20 km of position


def prepare(
    source: Input,
    measured: Sequence[Observations],
    scenario: Scenario,
    options: Options,
    timeline: Timeline,
    geometry: Geometry | None,
) -> xr.Dataset:
    """The first of `measured` is for the range monitors and the last for FDCC; a file of observations has just one."""
    import xarray as xr

    repaired = [repair(each) for each in measured]
    ranging = repaired[0].observations
    diagnostics: dict[str, Any] = {
        "notes": list(ranging.notes),
        "warnings": list(ranging.warnings),
        "no_carrier": repaired[0].no_carrier,
        "no_range": "",
    }
    # What a reader says of a file names that file, and what the receiver of samples says does not.
    diagnostics["file_notes"], diagnostics["file_warnings"] = (
        [
            text.replace(source.path, source.file_name) if source.observations else f"{source.name}: {text}"
            for text in said
        ]
        for said in (measured[0].notes, measured[0].warnings)
    )
    series = _at_ticks(source, repaired[0], scenario, timeline, diagnostics)
    series |= _against_orbits(source, ranging, series, timeline, geometry, diagnostics)
    del series["instant_s"]
    below = series["elevation_deg"] < (geometry.mask_deg if geometry else -np.inf)
    for name in ("code_m", "carrier_m", "cn0_dbhz"):
        series[name][below] = np.nan
    variables = {name: (("prn", "time_s"), values) for name, values in series.items()}

    found = np.full((3, len(ranging.prns), len(timeline.epoch_end_s)), np.nan)
    detector = detector_for(scenario.monitors.fdcc, source.interval_s)
    diagnostics |= {"no_fdcc": detector, "fdcc_threshold": np.nan, "coloured": []}
    if not isinstance(detector, str):
        own, white = repaired[-1].observations, options.fdcc_noise == "white" or ranging.independent
        tones = find_tones(own, own.time_s + source.offset_s, detector, timeline.epoch_end_s, white=white)
        found[:] = tones.statistic, tones.frequency_hz, tones.sigma_m
        found[:, below[:, nearest(timeline.time_s, timeline.epoch_end_s, timeline.dt_s)[0]]] = np.nan
        unbroken = f"no satellite has an epoch of {detector.epoch_s:g} s without a gap or a slip"
        diagnostics["no_fdcc"] = "" if np.isfinite(found).any() else f"{unbroken} (see `monitors.fdcc.epoch_s`)"
        diagnostics |= {"fdcc_threshold": detector.threshold, "coloured": np.array(own.prns)[tones.coloured].tolist()}
        diagnostics["fdcc_samples"] = detector.samples
    for name, values in zip(("fdcc_statistic", "fdcc_frequency_hz", "fdcc_sigma_m"), found, strict=True):
        variables[name] = (("prn", "epoch_end_s"), values)
    return xr.Dataset(variables, {"prn": list(ranging.prns)}, diagnostics)


def _at_ticks(
    source: Input, repaired: Repaired, scenario: Scenario, timeline: Timeline, diagnostics: dict[str, Any]
) -> dict[str, Any]:
    own = repaired.observations
    index, present = nearest(own.time_s + source.offset_s, timeline.time_s, source.interval_s)
    code_m = own.pseudorange_m
    slips = np.zeros(code_m.shape, int) if own.slip is None else np.cumsum(own.slip, axis=1)
    step = round(timeline.dt_s / source.interval_s)
    if own.carrier_m is not None and own.slip is not None and step > 1 and _is_unfiltered(own, own.carrier_m, step):
        # One in every few independent measurements would be far noisier than the code that the thresholds are for.
        bandwidth_hz = scenario.tracking.loop_bandwidth_hz
        tau_s = (
            source.interval_s / min(loop_gain(bandwidth_hz, source.interval_s), 1) if bandwidth_hz else timeline.dt_s
        )
        code_m = monitors.hatch(code_m, own.carrier_m, source.interval_s, tau_s, slip=own.slip, settle_s=tau_s / 2)
        diagnostics["notes"].append(
            f"Its code is independent, so all monitors but FDCC take it through a loop of {tau_s:.2g} s."
        )

    def picked(values: FloatArray | None) -> FloatArray:
        return np.where(present, np.full((len(code_m), 1), np.nan) if values is None else values[:, index], np.nan)

    return {
        "code_m": picked(code_m),
        "carrier_m": picked(own.carrier_m),
        "cn0_dbhz": picked(own.cn0_dbhz),
        "slip": np.diff(slips[:, index], prepend=0) > 0,
        "instant_s": np.where(present, repaired.instant_s[index] + source.offset_s, timeline.time_s),
    }


def _is_unfiltered(own: Observations, carrier_m: FloatArray, step: int) -> bool:
    """Whether neighbouring measurements differ as much as those a monitor's interval apart."""
    difference_m = own.pseudorange_m - carrier_m
    return own.independent or sigma(np.diff(difference_m)) > 0.9 * sigma(
        difference_m[:, step:] - difference_m[:, :-step]
    )


def _against_orbits(
    source: Input,
    own: Observations,
    series: dict[str, Any],
    timeline: Timeline,
    geometry: Geometry | None,
    diagnostics: dict[str, Any],
) -> dict[str, FloatArray]:
    """Directions, and the predicted range where it is good enough for B-values. `told` learns why it is not."""
    code_m = series["code_m"]
    unknown = {name: np.full(code_m.shape, np.nan) for name in ("range_m", "elevation_deg", "azimuth_deg")}
    place = geometry.places.get(source.name) if geometry else None
    diagnostics["placed"] = False
    if geometry is None or place is None:
        diagnostics["no_range"] = "its position is unknown: give it under `receivers`" if geometry else ""
        return unknown
    clock_from_m = None if own.ambiguous else code_m
    seen = predict(geometry.sky, place.site, own.prns, timeline.time_s, series["instant_s"], clock_from_m)
    if absent := np.array(own.prns)[(np.isfinite(code_m) & np.isnan(seen.range_m)).any(axis=1)].tolist():
        listed = ", ".join(map(str, absent))
        diagnostics["warnings"].append(
            f"PRN {listed}: no orbit for all of the time, and so no mask, B-value or match there."
        )

    smooth_m = code_m if own.carrier_m is None else series["carrier_m"]
    lag = max(min(round(10 / timeline.dt_s), code_m.shape[1] // 2), 1)
    rate_m_s = ((smooth_m - seen.range_m)[:, lag:] - (smooth_m - seen.range_m)[:, :-lag]) / (lag * timeline.dt_s)
    misfit_m_s = median(np.abs(median(rate_m_s - median(rate_m_s, axis=0), axis=1)))
    underground = np.count_nonzero(np.isfinite(code_m) & (seen.elevation_deg < -5)) > 0.3 * np.isfinite(code_m).sum()
    if underground or misfit_m_s > _WORST_RATE_MISFIT_M_S:
        diagnostics["no_range"] = "the orbits do not fit its measurements"
        fault = (
            "many of its satellites are under the horizon"
            if underground
            else f"its range rates are {misfit_m_s:.0f} m/s off"
        )
        diagnostics["warnings"].append(
            f"By the orbits and the position from {place.origin}, {fault}, so neither was used. "
            "Check the orbit file, the position and the date, and that the antenna was fixed."
        )
        return unknown
    diagnostics["placed"] = True
    if own.ambiguous:
        diagnostics["no_range"] = "pseudoranges from samples lack their whole milliseconds and an exact time"
    elif place.origin == NOMINAL:
        diagnostics["no_range"] = "its file gives no position: give it under `receivers`"
    range_m = unknown["range_m"] if diagnostics["no_range"] else seen.range_m
    return {"range_m": range_m, "elevation_deg": seen.elevation_deg, "azimuth_deg": seen.azimuth_deg}
