"""What an approach study assumed, and what it could not check, in sentences for its summary."""

from __future__ import annotations

import math
from collections.abc import Iterator

from orbits.constants import DAY_S
from simcore.scenario.fdcc import FdccSettings
from simcore.scenario.monitors import SlowToneSettings
from simcore.scenario.signals import TrackingSettings
from simcore.station.assumptions import monitor_warnings, signal_assumptions
from simcore.station.exclusions import OVERWHELMING_DB
from simcore.station.scene import build_scene
from simcore.studies.approach.setting import Setting
from simcore.text import counted
from simcore.threats.catalogue import state_assumptions

_FAR_M = 10_000.0
_REPEAT_S = DAY_S - 240
"""The geometry repeats after this long, which is a sidereal day."""


def warn(setting: Setting) -> Iterator[str]:
    """Yield the warnings, of which the first is always given."""
    scenario, options = setting.scenario, setting.options
    yield (
        "The protection levels, the error models, the airborne tests and the permitted correlators were not checked "
        "against the standards (DO-253, and Annex 10 for GAST D). Each constant is a key under `service` or `aircraft`."
    )
    yield from setting.sky.warnings
    yield from setting.aircraft.sky.power.warnings
    # A simulation here always begins early enough, whatever `warmup_s` is.
    yield from monitor_warnings(scenario.model_copy(update={"warmup_s": math.inf}), options.monitors)
    if (apart_m := math.hypot(*setting.sky.site.local_m(setting.path.threshold))) > _FAR_M:
        yield f"The threshold is {apart_m / 1000:.0f} km from the site, which is the station's reference point."
    if not options.flight and setting.sky.duration_s < _REPEAT_S:
        yield (
            "The span is shorter than the day in which the geometry repeats. The availability, the landings a day, "
            "their intervals and the worst moments hold for these hours alone."
        )
    detectors = scenario.monitors.fdcc, scenario.monitors.slow_tone, scenario.tracking.integration_s
    is_usual = detectors == (FdccSettings(), SlowToneSettings(), TrackingSettings().integration_s)
    if options.monitors and setting.gate and not options.flight and not is_usual:
        yield (
            "The gate on the simulated interference was checked for the default FDCC, slow tone and integration. "
            "A more sensitive detector may exclude more than is shown: compare with `near_line_hz: null`."
        )


def of_service(setting: Setting) -> Iterator[str]:
    """Yield the runway, and every constant of the aircraft's tests."""
    service, path, aircraft = setting.service, setting.path, setting.options.aircraft
    yield (
        f"The aircraft flies a straight {path.angle_deg:g} degree path at {path.speed_m_s:g} m/s, wings level, and "
        f"crosses the threshold at {path.crossing_height_m:g} m. It is guided by {service.short_s:g} s smoothing, "
        f"and its sigmas are for {service.long_s:g} s. "
        f"The station has {counted(len(setting.sky.receivers), 'receiver')}."
    )
    values = ", ".join(f"{name} {value}" for name, value in service.settings.model_dump().items())
    yield f"Not checked against the standard, or illustrative, under `service`: {values}."
    yield (
        f"Likewise under `aircraft`: {aircraft.spacing_chips:g} chip in {aircraft.bandwidth_hz / 1e6:g} MHz with a "
        f"loop of {aircraft.loop_bandwidth_hz:g} Hz, the further correlators, and {aircraft.zenith_cn0_dbhz:g} dB-Hz "
        f"at 0 dB of an antenna whose gain by elevation is {setting.aircraft.sky.power.pattern}."
    )


def of_span(setting: Setting) -> Iterator[str]:
    """Yield how the exclusions, the availability and the envelopes were found."""
    options, gate = setting.options, setting.gate
    if options.monitors:
        yield (
            "Every monitor's exclusions come from one simulation of every receiver through the whole span, with all in "
            "view, at the orbits' own code offsets and with no other fault. A flag at any receiver, or a monitor that "
            "has yet to settle, withdraws the satellite."
        )
    if options.monitors and gate:
        yield (
            f"To save time, a channel has noise and multipath alone unless an interferer is within {gate.within_hz:g} "
            f"Hz of a line, and above {gate.strong_dbhz:g} dB-Hz or its victim; or is {OVERWHELMING_DB:g} dB above its "
            "victim. It then has all its interferers. `near_line_hz: null` simulates them always, as `integrity` does."
        )
    yield (
        f"Guidance is tested every {options.step_s:g} s at 200 ft, with every satellite above the mask that is not "
        "excluded, B-values of zero, and no search for a better subset. No satellite or receiver fails or loses lock, "
        "and a rising satellite counts before the smoothing and the aircraft's filters have settled. An approach "
        f"needs guidance for {setting.scenario.requirement.approach_s:g} s, all at the limits of 200 ft, which are the "
        f"tightest. Landings are {options.landings_per_hour:g} an hour (illustrative), and every one needs GBAS."
    )
    yield (
        "Intervals are Student's over pieces of the span, with room for one unseen outage of ten minutes. They are for "
        "this constellation, whose geometry repeats daily, and leave out the chance of a satellite's outage."
    )
    yield from state_assumptions(setting.scenario)
    yield (
        "Position errors add each satellite's envelope at its worst sign, with no monitor and no B-value test. The "
        "geometry is all in view, or that without satellites that have just risen. With fewer satellites an error can "
        "be several times as large. `ground_share_bound` covers that for the station's error, and nothing does for the "
        "aircraft's own."
    )
    yield (
        "The aircraft's events come from a search, and not a bound, over the start of its approach. It is made at this "
        "one speed and heading, with the most exposed correlator. The other correlators follow the approaches it "
        "finds. A satellite counts there once the aircraft's filters have settled. Dense scans have passed this "
        "search by up to 6.3%, which is why 10% is to be allowed. All pairs at once are added for the listed "
        "approaches alone."
    )


def of_flight(setting: Setting) -> Iterator[str]:
    """Yield what the approach that was flown had in it."""
    yield (
        "The approach that is flown simulates all interference at every receiver and in the aircraft. Corrections "
        "arrive with no delay. The aircraft's own CCD and DSIGMA always run, even where the ground's monitor is `none`."
    )
    yield from signal_assumptions(setting.scenario, build_scene(setting.scenario, setting.sky, ()), pair_alone=False)
