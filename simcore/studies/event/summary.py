"""An event in words: when each monitor first flagged each satellite, against when its error passed the bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from simcore.results import attributes, cell, table
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_LENGTH_M
from simcore.station.assumptions import monitor_warnings, signal_assumptions
from simcore.station.event_setup import EventSetup
from simcore.station.monitor_table import monitors_with_statistics, select_monitors
from simcore.station.variables import variable_names
from simcore.studies.event.extremes import Extremes

_MOST_ROWS = 60


def summarise(kind: str, scenario: Scenario, setup: EventSetup, extremes: Extremes) -> dict[str, Any]:
    scene, values, names = setup.scene, extremes.values, setup.options.monitors
    receivers = list(scene.receivers)
    peaks_m: Any = values["max_smoothed_error_m"]
    channels = sorted(np.ndindex(peaks_m.shape), key=lambda at: (-np.nan_to_num(peaks_m[:, at[1]]).max(), at[1], at[0]))
    shown = [at for at in channels if np.isfinite(values["max_interference_error_m"][at])][:_MOST_ROWS]
    first_alerts: dict[str, list[Any]] = {
        "PRN": [scene.tracked[at[1]] for at in shown],
        "Receiver": [receivers[at[0]] for at in shown],
        "Largest smoothed error (m)": [cell(peaks_m[at], ".2f") for at in shown],
        f"Passed {scenario.requirement.bound_m:g} m": [
            cell(float(values["bound_passed_s"][at]), ".1f", "never") for at in shown
        ],
        **{
            name: [cell(values["first_alert_s"][k][at], ".1f", "never") for at in shown] for k, name in enumerate(names)
        },
    }
    warnings = [*setup.sky.warnings, *monitor_warnings(scenario, names)]
    pair_geometry = setup.pair_geometry
    if pair_geometry and not setup.span_s[0] <= pair_geometry.time_s <= setup.span_s[1]:
        warnings.append(f"The pair's crossover, at {pair_geometry.time_s:.1f} s, is outside `from_s` to `to_s`.")
    if (values["max_interference_error_m"] > CHIP_LENGTH_M / 4).any():
        warnings.append(
            "An interferer pulled a channel far off its peak. Which zero it then follows depends on its whole past, so "
            "`from_s` and `warmup_s` change the result, and a simulation in several blocks restarts it at each."
        )
    if not scenario.signals.noise:
        warnings.append("There is no noise, but the thresholds still allow for it.")
    return attributes(
        kind,
        [*_findings(scenario, setup, extremes), *_crossover(setup)],
        export=["code_error_m", "smoothed_error_m", "broadcast_error_m", *_statistics(names)],
        tables=[table("When each monitor first flagged each satellite (s), largest errors first", first_alerts)],
        warnings=warnings,
        assumptions=[*setup.sky.notes, *signal_assumptions(scenario, scene, pair_alone=pair_geometry is not None)],
    )


def _statistics(names: tuple[str, ...]) -> list[str]:
    """Return the names of the statistics that run along `time_s`, which FDCC's does not."""
    chosen = select_monitors(names)
    shown = [name for name in monitors_with_statistics() if name in chosen and name != "fdcc"]
    return [variable_names(name)[0] for name in sorted(shown, key=lambda name: chosen[name].compares_receivers)]


def _findings(scenario: Scenario, setup: EventSetup, extremes: Extremes) -> list[str]:
    values, requirement, scene = extremes.values, scenario.requirement, setup.scene
    receivers, peaks_m, passed_s = list(scene.receivers), values["max_smoothed_error_m"], values["bound_passed_s"]
    if np.isnan(peaks_m).all():
        return [
            "No smoothing filter settled, so there is no smoothed error: lengthen `warmup_s`.",
            *_locks(setup, extremes),
        ]
    at = np.unravel_index(np.nanargmax(peaks_m), peaks_m.shape)
    who = f"PRN {scene.tracked[at[1]]} at {receivers[at[0]]}"
    if np.isnan(passed_s[at]):
        findings = [
            f"No smoothed error passed {requirement.bound_m:g} m: the largest was {peaks_m[at]:.2f} m, on {who}."
        ]
    else:
        findings = [
            f"The smoothed error of {who} passed {requirement.bound_m:g} m at {passed_s[at]:.1f} s, and reached "
            f"{peaks_m[at]:.2f} m. It did so on {np.isfinite(passed_s).sum()} of {np.isfinite(peaks_m).sum()} channels."
        ]
    flagged, silent = [], []
    for k, name in enumerate(setup.options.monitors):
        first_s = values["first_alert_s"][k][at]
        lead = (
            ""
            if np.isnan(passed_s[at])
            else f" ({abs(passed_s[at] - first_s):.1f} s {'before' if first_s <= passed_s[at] else 'after'})"
        )
        silent += [name] * int(np.isnan(first_s))
        flagged += [f"{name} at {first_s:.1f} s{lead}"] * int(np.isfinite(first_s))
    sentences = (
        [f"First to last, it was flagged by {', '.join(sorted(flagged, key=lambda text: float(text.split()[2])))}."]
        if flagged
        else []
    )
    sentences += [f"It was never flagged by {', '.join(silent)}."] if silent else []
    findings.append(" ".join(sentences))
    if np.isfinite(passed_s).any():
        missed = [(each > requirement.bound_m).any() for each in values["undetected_error_m"]]
        late, timely = (
            [n for n, m in zip(setup.options.monitors, missed, strict=True) if m == flag] for flag in (True, False)
        )
        in_time = f"every error past the bound within {requirement.time_to_alert_s:g} s"
        findings.append(
            (f"These flagged {in_time}: {', '.join(timely)}." if timely else f"No monitor flagged {in_time}.")
            + (f" These did not: {', '.join(late)}." if late and timely else "")
            + (" FDCC's own detections lapse near 0 Hz: `fdcc_policy` holds them." if "fdcc" in late else "")
        )
    if len(receivers) > 1:
        prn = scene.tracked[np.nanargmax(values["max_broadcast_error_m"])]
        findings.append(
            f"The largest broadcast error was {np.nanmax(values['max_broadcast_error_m']):.2f} m, on PRN {prn}."
        )
    return findings + _locks(setup, extremes)


def _locks(setup: EventSetup, extremes: Extremes) -> list[str]:
    lost_s = np.fmin.reduce(extremes.values["lock_lost_s"], axis=0)
    lost = [f"PRN {prn} at {t:.1f} s" for prn, t in zip(setup.scene.tracked, lost_s, strict=True) if np.isfinite(t)]
    return [f"Interference broke the lock, which restarts the smoothing: first on {', '.join(lost)}."] if lost else []


def _crossover(setup: EventSetup) -> list[str]:
    pair_geometry, scene = setup.pair_geometry, setup.scene
    if pair_geometry is None:
        return []
    times = [
        f"{cell(t, '.2f', 'never')}{' s' * int(np.isfinite(t))} at {name}"
        for name, t in pair_geometry.receiver_time_s.items()
    ]
    offset_chips, phase_deg = pair_geometry.relative(scene, next(iter(scene.receivers)))
    return [
        f"PRN {pair_geometry.pair[0]} and {pair_geometry.pair[1]} meet the {-pair_geometry.line_khz} kHz line at "
        f"{', '.join(times)}. "
        f"The code offset is {offset_chips:.2f} chips and the carrier phase {round(phase_deg) % 360} degrees."
    ]
