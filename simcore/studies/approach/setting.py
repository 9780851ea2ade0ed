"""What every block of an approach study shares: the checked options, the station, the runway and the aircraft."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.station.exclusions import NearLines
from simcore.station.guidance import Service
from simcore.station.runway import AIRCRAFT, Aircraft, GlidePath, build_aircraft
from simcore.station.sampling import build_sampler
from simcore.station.sky import Sky, join_list, load_sky, receiver_site
from simcore.studies.approach.options import FlightSettings, Options

_LONGEST_APPROACH_S = 600.0


@dataclass(frozen=True, eq=False)
class Setting:
    """The scenario and options of an approach study, with the service and the aircraft that they describe."""

    scenario: Scenario
    options: Options
    service: Service
    aircraft: Aircraft

    @property
    def sky(self) -> Sky:
        return self.service.sky

    @property
    def path(self) -> GlidePath:
        return self.service.path

    @property
    def names(self) -> tuple[str, ...]:
        """The monitors that are compared, with `none` first."""
        return ("none", *self.options.monitors)

    @property
    def gate(self) -> NearLines | None:
        """The rule for when interference is simulated for the exclusions, or None if it always is."""
        options = self.options
        return None if options.near_line_hz is None else NearLines(options.near_line_hz, options.strong_dbhz)

    @property
    def steps(self) -> int:
        """The number of steps in the span. The last may be short."""
        return math.ceil(self.sky.duration_s / self.options.step_s - 1e-9)

    def time_s(self, steps: range) -> FloatArray:
        """Return when each of these steps begins."""
        return self.options.step_s * np.arange(steps.start, steps.stop, dtype=float)

    def span_s(self, steps: range) -> tuple[float, float]:
        """Return when a run of steps begins and ends."""
        return steps.start * self.options.step_s, min(steps.stop * self.options.step_s, self.sky.duration_s)

    def cut(self, length_s: float) -> list[range]:
        """Return the steps in runs of about this length."""
        size = math.ceil(self.steps / max(round(self.sky.duration_s / length_s), 1))
        return [range(self.steps)[first : first + size] for first in range(0, self.steps, size)]

    def times_of(self, flight: FlightSettings) -> tuple[float, float]:
        """Return when a flight crosses the threshold and when its error is to peak, before any search for that."""
        arrival_s, peak_s, decision_s = flight.arrival_s, flight.peak_s, self.path.decision_s
        if arrival_s is None:
            arrival_s = self.sky.duration_s if peak_s is None else peak_s + decision_s
        return arrival_s, arrival_s - decision_s if peak_s is None else peak_s


def prepare_setting(scenario: Scenario, options: Options, key: KeyPath) -> Setting:
    """Check the options against the scenario, and read its files."""
    sky, sampler = load_sky(scenario), build_sampler(scenario, options.monitors)
    if AIRCRAFT in sky.receivers:
        raise SettingError(("receivers", AIRCRAFT), "is the name that an `approach` study gives its aircraft.")
    if options.step_s < sampler.dt_s:
        raise SettingError((*key, "step_s"), f"must be at least the monitors' interval, {sampler.dt_s:g} s.")
    own = options.aircraft
    for name, tau_s in (("ccd", own.ccd.tau_s), ("dsigma", own.dsigma.long_tau_s)):
        if tau_s < sampler.dt_s:
            raise SettingError((*key, "aircraft", name), f"has a filter shorter than the {sampler.dt_s:g} s of a tick.")
    threshold = receiver_site(sky.site, options.threshold)
    path = GlidePath(threshold, options.heading_deg, options.glide_path_deg, options.crossing_height_m, own.speed_m_s)
    if not path.decision_s <= scenario.requirement.approach_s <= _LONGEST_APPROACH_S:
        cause = f"must be from {path.decision_s:.1f} s, which the last 200 ft take, to {_LONGEST_APPROACH_S:g} s."
        raise SettingError(("requirement", "approach_s"), cause)
    aircraft, short_s = build_aircraft(scenario, sky, own, (*key, "aircraft")), scenario.monitors.smoothing_s
    service = Service(sky, path, options.service, aircraft.sky.mask_deg, short_s, max(own.dsigma.long_tau_s, short_s))
    setting = Setting(scenario, options, service, aircraft)
    if options.flight:
        _check_flight(setting, options.flight, (*key, "flight"))
    return setting


def _check_flight(setting: Setting, flight: FlightSettings, key: KeyPath) -> None:
    """Refuse a flight whose times lie outside the span or the approach, or whose pair is not in view."""
    sky, (arrival_s, peak_s) = setting.sky, setting.times_of(flight)
    for name in ("arrival_s", "peak_s"):
        if not 0 <= (getattr(flight, name) or 0) <= sky.duration_s:
            raise SettingError((*key, name), f"must be within the span, 0 to {sky.duration_s:g} s.")
    if flight.pair is None:
        if flight.peak_s is not None or flight.at != "ground":
            raise SettingError(
                (*key, "at" if flight.peak_s is None else "peak_s"), "describes a pair: give `pair` too."
            )
        return
    begins_s, (victim, interferer) = arrival_s - setting.scenario.requirement.approach_s, flight.pair
    if not begins_s - 1e-3 <= peak_s <= arrival_s + 1e-3:
        raise SettingError((*key, "peak_s"), f"must be during the approach, from {begins_s:g} to {arrival_s:g} s.")
    view = orbits.observe(sky.constellation, sky.site, peak_s)
    # An event's envelope outlasts the setting of either satellite by a little.
    up = [prn for prn, elevation_deg in zip(view.prns, view.elevation_deg[:, 0], strict=True) if elevation_deg > -2]
    if victim not in sky.tracked or not {victim, interferer} <= set(up):
        cause = f"needs a tracked victim and an interferer, both in view at {peak_s:g} s. In view: PRN {join_list(up)}."
        raise SettingError((*key, "pair"), cause)
