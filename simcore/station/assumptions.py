"""What a simulation of measurements assumed, in sentences for its summary."""

from __future__ import annotations

from collections.abc import Iterable

from simcore.scenario.model import Scenario
from simcore.signals.scene import Scene
from simcore.station.monitor_table import THRESHOLDS_NOTE, select_monitors, settling_s
from simcore.text import counted

_READERS = {
    "ccd": ("ccd",),
    "dsigma": ("dsigma",),
    "exclusion": ("fdcc_latched", "fdcc_policy", "fdcc_shared"),
    "sdm": ("sdm",),
    "screening": ("screening", "screening_all_codes"),
    "predicted": ("predicted", "predicted_all_codes"),
    "slow_tone": ("slow_tone",),
}
"""The groups under `monitors` that only these monitors read."""
ENVELOPE_ONLY = tuple(f"monitors.{key}" for key in (*_READERS, "fdcc", "alert_hold_s"))
"""The groups that a study of envelopes leaves unused, since it runs no monitor."""
_DECISIVE = (
    *("constellation.source", "constellation.ghosts", "signals.antenna", "signals.cn0_dbhz", "signals.flex_power"),
    *("signals.nav_data", "signals.bandwidth_hz", "tracking.spacing_chips", "tracking.loop_bandwidth_hz"),
    "monitors.smoothing_s",
)
"""The settings that set the size of an interference error."""


def unused_monitor_keys(names: Iterable[str]) -> list[str]:
    """List the groups under `monitors` that none of these monitors reads."""
    chosen = select_monitors(names)
    return [f"monitors.{key}" for key, readers in _READERS.items() if not any(name in chosen for name in readers)]


def decisive_keys(scenario: Scenario, names: Iterable[str] = (), pair: Iterable[int] | None = None) -> list[str]:
    """List the settings that set the size of the error, and those that the bounds of these monitors rest on."""
    fixed, chosen = scenario.signals.cn0_dbhz, set(select_monitors(names))
    idle = {
        "signals.cn0_dbhz": not fixed,
        "signals.antenna": pair and all(prn in fixed for prn in pair),
        "constellation.ghosts": pair and not (scenario.constellation and scenario.constellation.ghosts),
    }
    keys = [key for key in _DECISIVE if not idle.get(key)]
    if chosen.intersection(_READERS["predicted"]):
        keys += ["monitors.predicted.cn0_sigma_db", "monitors.predicted.power_margin_db"]
    return [*keys, "monitors.screening.table"] if chosen.intersection(_READERS["screening"]) else keys


def signal_assumptions(scenario: Scenario, scene: Scene, *, pair_alone: bool) -> list[str]:
    """Say which errors were modelled and how they were tracked. `pair_alone` means that only two signals exist."""
    signals, tracking, monitors = scenario.signals, scenario.tracking, scenario.monitors
    switches = {
        "thermal noise": signals.noise,
        "ionosphere": signals.ionosphere,
        "troposphere": signals.troposphere,
        "multipath": signals.multipath,
        "receiver clocks": signals.receiver_clocks,
        "band-limiting": signals.bandwidth_hz,
    }
    on = ", ".join(name for name, value in switches.items() if value)
    off = ", ".join(name for name, value in switches.items() if not value)
    loop = f"a carrier-aided loop of {tracking.loop_bandwidth_hz:g} Hz" if tracking.loop_bandwidth_hz else "no loop"
    sentences = [
        f"Modelled: {on or 'self-interference alone'}. Left out: {off or 'none of the switchable errors'}.",
        f"Code is tracked by {tracking.discriminator} at {tracking.spacing_chips:g} chip with {loop}; FDCC has its own "
        f"independent measurements at {monitors.fdcc.spacing_chips:g} chip. "
        f"The navigation data is `{signals.nav_data}`.",
        "The discriminators are coherent, at the carrier phase of "
        + ("the disturbed prompt." if tracking.follows_prompt else "the signal itself, which no real receiver knows."),
        "Errors leave out the atmosphere and the clocks, which corrections remove; the monitors see both.",
        f"Errors and alerts count once their filter has run for {counted(monitors.settle_taus, 'time constant')}. "
        "A satellite is withheld until the monitor that guards it has settled.",
        THRESHOLDS_NOTE,
    ]
    if pair_alone:
        sentences.append(
            "Only a pair's two signals are simulated at once, so B-values use code less carrier, with no clock term."
        )
    if signals.ionosphere is True and scene.constellation.klobuchar is None:
        sentences.append("The orbit source has no Klobuchar coefficients: illustrative ones are used.")
    return sentences


def monitor_warnings(scenario: Scenario, names: Iterable[str]) -> list[str]:
    """Warn of monitors that lack a second receiver, and of a warm-up too short for the filters."""
    warnings = []
    idle = sorted(name for name, monitor in select_monitors(names).items() if monitor.compares_receivers)
    if len(scenario.receivers) < 2 and idle:
        warnings.append(f"With one receiver these monitors can never flag: {', '.join(idle)}.")
    dt_s, chosen = 1 / scenario.monitors.rate_hz, select_monitors(names)
    if slow := [name for name, monitor in chosen.items() if dt_s > monitor.coarsest_s(scenario.monitors)]:
        warnings.append(f"`monitors.rate_hz` is too slow for these, which withhold every satellite: {', '.join(slow)}.")
    needed_s = settling_s(scenario.monitors)
    if scenario.warmup_s < needed_s:
        warnings.append(f"Some filters need {needed_s:g} s to settle, which is more than `warmup_s`: they begin late.")
    return warnings
