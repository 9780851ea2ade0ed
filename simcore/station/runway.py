"""A runway's glide path, and an aircraft on it as one more receiver of the scenario's sky."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

import orbits
from monitors.protection import FOOT_M
from orbits.constants import FloatArray
from simcore.errors import KeyPath, SettingError
from simcore.scenario.landing import AircraftSettings
from simcore.scenario.model import Scenario
from simcore.signals.power import build_power_model
from simcore.station.sky import Sky

DECISION_HEIGHT_M = 200 * FOOT_M
"""From this height down the alert limits are at their least."""
AIRCRAFT = "aircraft"
"""The aircraft's name as a receiver."""
_OWN_SIGNAL_KEYS = ("antenna", "antenna_columns", "antenna_azimuth_deg", "zenith_cn0_dbhz", "bandwidth_hz")


@dataclass(frozen=True)
class GlidePath:
    """A straight line down to a runway, flown at a constant speed. `before_s` is the time left to the threshold."""

    threshold: orbits.Site
    heading_deg: float
    angle_deg: float
    crossing_height_m: float
    speed_m_s: float
    """Along the threshold's horizontal."""

    @property
    def velocity_m_s(self) -> FloatArray:
        """Along the threshold's east, north and up."""
        heading, slope = math.radians(self.heading_deg), math.tan(math.radians(self.angle_deg))
        return self.speed_m_s * np.array([math.sin(heading), math.cos(heading), -slope])

    def height_m(self, before_s: ArrayLike) -> FloatArray:
        """Return the height above the threshold's horizontal plane."""
        return self.crossing_height_m - self.velocity_m_s[2] * np.asarray(before_s, float)

    @property
    def decision_s(self) -> float:
        """The time from 200 ft to the threshold."""
        return float((self.crossing_height_m - DECISION_HEIGHT_M) / self.velocity_m_s[2])

    def place(self, before_s: float) -> orbits.Site:
        east_m, north_m, _ = -before_s * self.velocity_m_s
        return self.threshold.offset(east_m, north_m, float(self.height_m(before_s)))

    def flown(self, arrival_s: float, before_s: float = 0.0) -> orbits.MovingSite:
        """Return the aircraft that crosses the threshold at a time, described from where it is `before_s` earlier."""
        place = self.place(before_s)
        east, north, up = (place.axes @ (self.velocity_m_s @ self.threshold.axes)).tolist()
        return orbits.MovingSite(place.lat_deg, place.lon_deg, place.height_m, (east, north, up), arrival_s - before_s)


@dataclass(frozen=True, eq=False)
class Aircraft:
    """The scenario and the sky as an aircraft has them, for all that takes a ground receiver's."""

    scenario: Scenario
    sky: Sky
    """Its one receiver stands at the site until `at` places it."""

    def at(self, site: orbits.Site) -> Sky:
        return replace(self.sky, receivers={AIRCRAFT: site})

    def with_correlator(self, spacing_chips: float, bandwidth_hz: float) -> Aircraft:
        tracking = self.scenario.tracking.model_copy(update={"spacing_chips": spacing_chips})
        signals = self.scenario.signals.model_copy(update={"bandwidth_hz": bandwidth_hz})
        return replace(self, scenario=self.scenario.model_copy(update={"tracking": tracking, "signals": signals}))


def _name_aircraft_keys(text: str) -> str:
    """Return advice about an antenna's file with the aircraft's keys in place of the station's."""
    return text.replace("`signals.antenna_", "`aircraft.antenna_")


def build_aircraft(scenario: Scenario, sky: Sky, settings: AircraftSettings, key: KeyPath) -> Aircraft:
    """Give the scenario the aircraft's antenna, correlator, loop and monitors. Rates and smoothing are shared."""
    own = {name: getattr(settings, name) for name in _OWN_SIGNAL_KEYS}
    own |= {"multipath": settings.multipath or scenario.signals.multipath, "receiver_fault": None}
    loop = {"discriminator": "early_late", "loop_bandwidth_hz": settings.loop_bandwidth_hz, "carrier_reference": None}
    signals = scenario.signals.model_copy(update=own)
    tracking = scenario.tracking.model_copy(update=loop | {"spacing_chips": settings.spacing_chips})
    monitors = scenario.monitors.model_copy(
        update={"ccd": settings.ccd, "dsigma": settings.dsigma, "alert_hold_s": 0.0}
    )
    try:
        power = build_power_model(signals)
    except SettingError as error:
        raise SettingError((*key, "antenna"), _name_aircraft_keys(error.cause)) from None
    power = replace(power, warnings=tuple(f"On the aircraft: {_name_aircraft_keys(text)}" for text in power.warnings))
    mask_deg = sky.mask_deg if settings.mask_deg is None else settings.mask_deg
    return Aircraft(
        scenario.model_copy(update={"signals": signals, "tracking": tracking, "monitors": monitors}),
        replace(sky, power=power, mask_deg=mask_deg, receivers={AIRCRAFT: sky.site}),
    )
