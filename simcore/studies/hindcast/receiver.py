"""All that a hindcast finds at one receiver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.scenario.model import Scenario
from simcore.scenario.signals import TrackingSettings
from simcore.signals.noise import code_sigma_m, loop_gain
from simcore.station.recorded.geometry import Geometry
from simcore.station.sky import Sky
from simcore.studies.hindcast.combinations import form_combinations
from simcore.studies.hindcast.comparison import SystemComparison, compare_system, shows_in_quadrature
from simcore.studies.hindcast.events import Event, find_events
from simcore.studies.hindcast.loop_fit import LoopFit, fit_loop
from simcore.studies.hindcast.multipath_fit import MultipathFit, fit_multipath
from simcore.studies.hindcast.options import Options
from simcore.studies.hindcast.power_fit import PowerFit, fit_power
from simcore.studies.hindcast.tracks import Tracks

_ORBIT_STEP_S = 30.0


@dataclass(frozen=True, eq=False)
class SystemFindings:
    """One system's comparison at one receiver, with the tracking that fits it and its largest events."""

    compared: SystemComparison
    loop: LoopFit
    events: list[Event]
    out_of_phase: bool
    """Whether the code misses the predicted error, but has it a quarter of a cycle away."""


def examine_systems(
    tracks: Tracks, time_s: FloatArray, scenario: Scenario, options: Options
) -> dict[str, SystemFindings]:
    """Examine each of the wanted systems that the recording has. `time_s` is the study's time at each epoch."""
    found: dict[str, SystemFindings] = {}
    for system in options.systems:
        if len(rows := tracks.rows_of(system)):
            compared = compare_system(tracks, rows, scenario, options.carrier_loop_bandwidth_hz)
            loop = fit_loop(compared, has_cn0=tracks.cn0_dbhz is not None)
            errors_m = compared.code.errors_m if loop.errors_m is None else loop.errors_m[:, 0]
            out_of_phase = loop.errors_m is None and shows_in_quadrature(compared, scenario.tracking)
            found[system] = SystemFindings(compared, loop, find_events(compared, errors_m, time_s), out_of_phase)
    return found


def fitted_tracking(
    tracking: TrackingSettings, discriminator: str, bandwidth_hz: float, spacing_chips: float
) -> TrackingSettings:
    """Return the tracking with those values that are not NaN. A discriminator is taken only with its spacing."""
    values = {"loop_bandwidth_hz": bandwidth_hz, "spacing_chips": spacing_chips}
    known = {key: float(f"{value:.3g}") for key, value in values.items() if value > 0}
    return tracking.model_copy(update={**known, "discriminator": discriminator} if spacing_chips > 0 else known)


def measure_site(
    tracks: Tracks,
    time_s: FloatArray,
    geometry: Geometry | None,
    name: str,
    scenario: Scenario,
    gps: SystemFindings | None,
) -> tuple[PowerFit, MultipathFit]:
    """Fit what needs the elevations: the power model, and the multipath of GPS."""
    if geometry is None or name not in geometry.places:
        return PowerFit(), MultipathFit()
    sky, loop = geometry.sky, gps.loop if gps else LoopFit()
    elevation_deg, range_m = _find_elevation_and_range(tracks, time_s, sky, geometry.places[name].site)
    cn0_dbhz, power = tracks.cn0_dbhz, PowerFit()
    if cn0_dbhz is None:
        cn0_dbhz = sky.power.cn0_dbhz(tracks.prns[:, np.newaxis], time_s, elevation_deg, range_m)
    else:
        power = fit_power(tracks.prns, time_s, cn0_dbhz, elevation_deg, range_m)
    likelier = gps.compared.likelier if gps else scenario.tracking
    tracking = fitted_tracking(
        scenario.tracking, likelier.discriminator, loop.bandwidth_hz.value, loop.spacing_chips.value
    )
    step_s, rows = tracking.integration_s, tracks.rows_of("gps")
    # With no loop, a report is the mean of the measurements since the last, which is as quiet as a loop of this gain.
    gain = loop_gain(tracking.loop_bandwidth_hz or scenario.monitors.rate_hz / 2, step_s)
    thermal_m = code_sigma_m(
        cn0_dbhz[rows],
        tracking.spacing_chips,
        step_s,
        scenario.signals.bandwidth_hz,
        discriminator=tracking.discriminator,
    )
    thermal_m *= np.sqrt(gain / (2 - gain)) if scenario.signals.noise else 0.0
    elevation_deg = elevation_deg[rows]
    del range_m
    return power, fit_multipath(
        form_combinations(tracks, rows), elevation_deg, thermal_m, tracks.interval_s, step_s / gain
    )


def _find_elevation_and_range(tracks: Tracks, time_s: FloatArray, sky: Sky, site: orbits.Site) -> FloatArray:
    """Return the elevation in degrees and the range in metres on (prn, time), or NaN where there is no orbit."""
    knots_s = np.unique(np.append(time_s[:: max(round(_ORBIT_STEP_S / tracks.interval_s), 1)], time_s[-1]))
    rows = np.flatnonzero(np.isin(tracks.prns, sky.constellation.prns))
    found = np.full((2, *tracks.code_m.shape), np.nan)
    if len(rows):
        view = orbits.observe(sky.constellation, site, knots_s, tracks.prns[rows].tolist())
        for part, values in zip(found, (view.elevation_deg, view.range_m), strict=True):
            part[rows] = [np.interp(time_s, knots_s, row) for row in values]
    return found
