"""One pair of satellites simulated from plain keywords, for a researcher's own code."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Literal

import numpy as np

import orbits
from monitors import hatch
from simcore.errors import InputError
from simcore.results import variable
from simcore.scenario.monitors import MonitorSettings
from simcore.scenario.place import SiteSettings, Start
from simcore.scenario.signals import SignalSettings, TrackingSettings
from simcore.signals.measure import measure
from simcore.signals.navigation import BroadcastOrbits, NavData
from simcore.signals.noise import ReceiverConfig
from simcore.signals.pair import find_pair_geometry
from simcore.signals.power import build_power_model
from simcore.signals.sbas import find_providers
from simcore.signals.scene import Scene
from simcore.signals.subframes import load_subframes

if TYPE_CHECKING:
    import xarray as xr

_WARMUP_S = 300.0


def simulate_pair(
    victim: int,
    interferer: int,
    *,
    start: orbits.GpsTime | Mapping[str, float] | str,
    duration_s: float,
    lat_deg: float,
    lon_deg: float,
    height_m: float = 0.0,
    source: str | os.PathLike[str] = "do229",
    cn0_dbhz: Mapping[int, float] | None = None,
    code_offset_chips: float | Literal["natural", "worst"] = "natural",
    carrier_phase_deg: float | Literal["natural"] = "natural",
    frame_offset_s: float = 0.0,
    nav_data: str | os.PathLike[str] | Mapping[str, object] = "lnav",
    spacing_chips: float = 0.1,
    discriminator: Literal["early_late", "double_delta"] = "early_late",
    bandwidth_hz: float | None = None,
    loop_bandwidth_hz: float | None = 0.5,
    rate_hz: float = 2.0,
    smoothing_s: float = 30.0,
    noise: bool = True,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate one receiver's errors on one satellite while another's Doppler crosses its own.

    This is the model of the `event` study, with its defaults: 20 ms integrations, a 5 degree mask, no atmosphere, and
    a warm-up of 300 s before `start`.

    Args:
        victim: The PRN that is tracked.
        interferer: The PRN of the only other signal.
        start: The zero of `time_s`: `{"week": 703, "tow_s": 0}`, an `orbits.GpsTime`, or a UTC time as text.
        duration_s: Length of the span. The pair must cross in it, and its first crossover is the one meant below.
        lat_deg: The receiver's WGS-84 latitude, north positive.
        lon_deg: Its longitude, east positive.
        height_m: Its height above the ellipsoid.
        source: "do229", or the path of an orbit file.
        cn0_dbhz: Fixed C/N0 by PRN. A satellite that is left out follows its elevation and range.
        code_offset_chips: The interferer's code delay behind the victim's at the crossover. "natural" is what the
            orbits give, and "worst" is the nearest offset at which the cross-correlation is steepest.
        carrier_phase_deg: The interferer's carrier phase relative to the victim's at the crossover, or "natural".
        frame_offset_s: How far the navigation messages run ahead of GPS time. It is rounded to whole bits.
        nav_data: As `signals.nav_data`: "lnav", "lnav_differing", "identical", "random", "constant", the path of
            recorded subframes, or `{"file": path, "prns": {3: 15}}`.
        spacing_chips: Early-to-late correlator spacing.
        discriminator: Early minus late; or that, less half the same at twice the spacing.
        bandwidth_hz: Two-sided bandwidth of an ideal front-end filter, or None for no filter.
        loop_bandwidth_hz: Noise bandwidth of the carrier-aided code loop. With None there is no loop, and the
            measurements between two times of the result are averaged.
        rate_hz: Rate of the result and of the smoothing filter. It must divide 50 Hz.
        smoothing_s: Time constant of the carrier smoothing.
        noise: Whether to add thermal noise.
        seed: Seeds the noise and the data bits.

    Returns:
        On `time_s`, the victim's `code_error_m`, `smoothed_error_m` and `carrier_error_m`, and `doppler_difference_hz`,
        the interferer's less the victim's; and the scalar `crossover_s`. An error is NaN while the victim is under the
        mask or out of lock, and the smoothed one until its filter has run for two time constants.

    Raises:
        ValueError: An argument is wrong, or the pair does not cross in the span.

    >>> where = dict(start={"week": 703, "tow_s": 20990.895}, duration_s=600, lat_deg=-25.0999, lon_deg=2)
    >>> ideal = dict(nav_data="constant", loop_bandwidth_hz=None, noise=False)
    >>> event = simulate_pair(3, 13, cn0_dbhz={3: 41.3, 13: 51.3}, code_offset_chips="worst", **where, **ideal)
    >>> round(float(event.crossover_s)), round(float(abs(event.code_error_m).max()), 1)
    (453, 5.8)
    """
    import xarray as xr

    _check_number("code_offset_chips", code_offset_chips, "natural", "worst")
    _check_number("carrier_phase_deg", carrier_phase_deg, "natural")
    _check_number("frame_offset_s", frame_offset_s)
    place, epoch = SiteSettings(lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m), Start.model_validate(start)
    signals = SignalSettings.model_validate(
        {"cn0_dbhz": dict(cn0_dbhz or {}), "nav_data": nav_data, "noise": noise, "bandwidth_hz": bandwidth_hz}
    )
    tracking = TrackingSettings(
        spacing_chips=spacing_chips, discriminator=discriminator, loop_bandwidth_hz=loop_bandwidth_hz
    )
    settings = MonitorSettings(rate_hz=rate_hz, smoothing_s=smoothing_s)
    step = 1 / (rate_hz * tracking.integration_s)
    if abs(step - round(step)) > 1e-6 or rate_hz * smoothing_s < 1:
        raise InputError(f"`rate_hz` must divide 50 Hz and be at least 1 / `smoothing_s`, not {rate_hz:g}.")

    sky = orbits.load(source, orbits.GpsTime(epoch.week, epoch.tow_s), (0, duration_s))
    site, prns = orbits.Site(place.lat_deg, place.lon_deg, place.height_m), tuple(sorted({victim, interferer}))
    if len(prns) < 2 or not {*signals.cn0_dbhz} <= {*prns} <= {*sky.prns}:
        raise InputError(f"`victim` and `interferer` must be two of PRN {sky.prns}, and `cn0_dbhz` may name no other.")
    found = orbits.find_crossovers(sky, site, (0, duration_s), mask_deg=place.mask_deg, pairs=[(prns[0], prns[1])])
    if not len(found):
        raise InputError(f"PRN {victim} and {interferer} do not cross in the span: change `start` or `duration_s`.")
    data = NavData(
        signals.nav_data_kind,
        BroadcastOrbits(sky),
        seed,
        round(frame_offset_s * 50),
        load_subframes(signals),
        providers=find_providers(signals),
    )
    power = build_power_model(signals)
    scene = Scene(sky, prns, (victim,), site, {"site": site}, place.mask_deg, signals, power, data, seed, seed)
    pair = find_pair_geometry(scene, (victim, interferer), found[[0]])
    offset = pair.steepest_offset(scene) if code_offset_chips == "worst" else code_offset_chips
    scene = scene if isinstance(offset, str) else pair.with_offset(scene, offset)
    scene = pair.with_phases(scene, None if isinstance(carrier_phase_deg, str) else carrier_phase_deg, {})

    loop = tracking.integration_s, tracking.loop_bandwidth_hz
    design = ReceiverConfig(
        spacing_chips,
        spacing_chips,
        *loop,
        bandwidth_hz,
        follows_prompt=tracking.follows_prompt,
        discriminator=discriminator,
    )
    step, ticks = round(step), np.arange(-math.floor(_WARMUP_S * rate_hz), math.floor(duration_s * rate_hz + 1e-9) + 1)
    measured = measure(scene, "site", design, int(ticks[0] - 1) * step + 1, len(ticks) * step)
    code_m, carrier_m = design.read_code(measured.code_m.reshape(-1, step)), measured.carrier_m[0, step - 1 :: step]
    smoothed_m = hatch(code_m, carrier_m, 1 / rate_hz, smoothing_s, settle_s=settings.settle_taus * smoothing_s)
    doppler_hz = scene.paths("site", ticks / rate_hz).doppler_hz[[prns.index(victim), prns.index(interferer)]]
    variables = {
        "time_s": variable("time_s", ticks / rate_hz, "s", "time after the start"),
        "code_error_m": variable("time_s", code_m, "m", "code error"),
        "smoothed_error_m": variable("time_s", smoothed_m, "m", "error of the smoothed code"),
        "carrier_error_m": variable("time_s", carrier_m, "m", "carrier error"),
        "doppler_difference_hz": variable("time_s", doppler_hz[1] - doppler_hz[0], "Hz", "Doppler difference"),
        "crossover_s": variable("", pair.time_s, "s", "time of the pair's crossover"),
    }
    return xr.Dataset(variables).sel(time_s=slice(0, None))


def _check_number(name: str, value: object, *words: str) -> None:
    if not (value in words if isinstance(value, str) else isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"`{name}` must be {' or '.join(['a finite number', *map(repr, words)])}, not {value!r}.")
