"""An event in words: when each monitor first flagged each satellite, against when its error passed the bound."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from orbits.constants import DWELL_HZ, LINE_HZ, FloatArray
from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer, attributes, cell, table
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_LENGTH_M
from simcore.station.assumptions import decisive_keys, monitor_warnings, signal_assumptions, unused_monitor_keys
from simcore.station.event_setup import EventSetup
from simcore.station.monitor_table import monitors_with_statistics, select_monitors
from simcore.station.variables import variable_names
from simcore.station.worst_case import BIT_MS, LONGEST_S, REACH_S, message_bits
from simcore.studies.event.extremes import Extremes
from simcore.text import listed, share_of
from simcore.threats.catalogue import error_text, state_assumptions, warn_of_limits

_MOST_ROWS = 500


def summarise(
    kind: str, scenario: Scenario, setup: EventSetup, extremes: Extremes, envelope_m: FloatArray
) -> dict[str, Any]:
    """Return the result's attributes: findings, the table of first alerts, warnings and assumptions."""
    pair_alone = setup.pair_geometry is not None
    reached, *others = _describe_errors(setup, extremes)
    envelope, first_alerts = _describe_envelope(setup, extremes, envelope_m), _first_alert_table(setup, extremes)
    has_passed = np.isfinite(extremes.values["bound_passed_s"]).any()
    answer = Answer(
        question=_ask(setup),
        verdict=" ".join([reached, *(_describe_timeliness(extremes) if has_passed else [envelope])]),
        advice="One simulation proves no monitor safe: an `integrity` study gives each a verdict.",
        margin=envelope if has_passed and pair_alone else "",
        also=others,
        limits=_describe_lost_locks(setup, extremes),
        table=first_alerts,
        decisive=decisive_keys(scenario, pair=setup.options.pair),
    )
    return attributes(
        kind,
        [*([envelope] if has_passed else []), *_describe_crossover(setup), *_describe_search(setup)],
        answer=answer,
        settings=list_settings(scenario, unused_monitor_keys(extremes.monitor_names)),
        export=["code_error_m", "smoothed_error_m", "broadcast_error_m", *_statistics(setup.options.monitors)],
        tables=[first_alerts],
        warnings=[*setup.sky.warnings, *_warnings(scenario, setup, extremes)],
        assumptions=[
            *setup.sky.notes,
            *signal_assumptions(scenario, setup.scene, pair_alone=pair_alone),
            *(state_assumptions(scenario) if pair_alone else ()),
        ],
    )


def _ask(setup: EventSetup) -> str:
    """Return the study's question, which names what was put at its worst."""
    options, geometry = setup.options, setup.pair_geometry
    if geometry is None:
        return "What happens in one simulation of all in view?"
    given = {
        "code offset": options.code_offset_chips,
        "carrier phase": options.carrier_phase_deg,
        "frame timing": options.frame_offset_s,
    }
    worst = listed(name for name, value in given.items() if value == "worst")
    how = f"at the worst {worst}" if worst else "in one simulation"
    return f"How far do PRN {listed(geometry.pair)} err {how}?"


def _first_alert_table(setup: EventSetup, extremes: Extremes) -> dict[str, Any]:
    values, receivers = extremes.values, list(setup.scene.receivers)
    peaks_m: Any = values["max_smoothed_error_m"]
    channels = sorted(np.ndindex(peaks_m.shape), key=lambda at: (-np.nan_to_num(peaks_m[:, at[1]]).max(), at[1], at[0]))
    shown = [at for at in channels if np.isfinite(values["max_interference_error_m"][at])][:_MOST_ROWS]
    times_s = {f"Passed {extremes.requirement.bound_m:g} m": values["bound_passed_s"]}
    times_s |= zip(extremes.monitor_names, values["first_alert_s"], strict=True)
    columns: dict[str, list[Any]] = {
        "PRN": [setup.scene.tracked[at[1]] for at in shown],
        "Receiver": [receivers[at[0]] for at in shown],
        "Largest smoothed error (m)": [cell(peaks_m[at], ".2f") for at in shown],
        **{name: [cell(float(time_s[at]), ".1f", "never") for at in shown] for name, time_s in times_s.items()},
    }
    return table("When each monitor first flagged each satellite (s), largest errors first", columns)


def _warnings(scenario: Scenario, setup: EventSetup, extremes: Extremes) -> Iterator[str]:
    yield from monitor_warnings(scenario, extremes.monitor_names)
    yield from warn_of_limits(scenario, 0) if setup.pair_geometry else ()
    if (pair := setup.pair_geometry) and not any(
        setup.span_s[0] <= pair.time_at(name) <= setup.span_s[1] for name in pair.receiver_time_s
    ):
        yield f"The pair's crossover, at {pair.time_s:.1f} s, is outside `from_s` to `to_s`."
    if (extremes.values["max_interference_error_m"] > CHIP_LENGTH_M / 4).any():
        yield (
            "An interferer pulled a channel far off its peak. Which zero it then follows depends on its whole past, so "
            "`from_s` and `warmup_s` change the result, and a simulation in several blocks restarts it at each."
        )
    if not scenario.signals.noise:
        yield "There is no noise, but the thresholds still allow for it."


def _statistics(names: tuple[str, ...]) -> list[str]:
    """Return the names of the statistics that run along `time_s`, which FDCC's does not."""
    chosen = select_monitors(names)
    shown = [name for name in monitors_with_statistics() if name in chosen and name != "fdcc"]
    return [variable_names(name)[0] for name in sorted(shown, key=lambda name: chosen[name].compares_receivers)]


def _describe_errors(setup: EventSetup, extremes: Extremes) -> Iterator[str]:
    """Yield the findings on the channel with the largest smoothed error, and on the broadcast error."""
    values, bound_m, scene = extremes.values, extremes.requirement.bound_m, setup.scene
    peaks_m, passed_s = values["max_smoothed_error_m"], values["bound_passed_s"]
    if np.isnan(peaks_m).all():
        yield "No smoothing filter settled, so there is no smoothed error: lengthen `warmup_s`."
        return
    receiver, row = at = divmod(int(np.nanargmax(peaks_m)), peaks_m.shape[1])
    who = f"PRN {scene.tracked[row]} at {list(scene.receivers)[receiver]}"
    if np.isnan(passed_s[at]):
        yield (
            f"No smoothed error passed {bound_m:g} m in this simulation: the largest was {peaks_m[at]:.2f} m, on {who}."
        )
    else:
        yield (
            f"The smoothed error of {who} passed {bound_m:g} m at {passed_s[at]:.1f} s, and reached "
            f"{peaks_m[at]:.2f} m."
        )
        channels = share_of(np.isfinite(passed_s).sum(), np.isfinite(peaks_m).sum(), "channel")
        yield f"Errors passed the bound on {channels}."
    first_alerts_s = dict(zip(extremes.monitor_names, values["first_alert_s"][:, receiver, row], strict=True))
    yield " ".join(_describe_first_alerts(first_alerts_s, passed_s[at]))
    if (
        "fdcc" in first_alerts_s
        and (values["undetected_error_m"][extremes.monitor_names.index("fdcc")] > bound_m).any()
    ):
        yield "FDCC's own detections lapse near 0 Hz, where the error peaks: `fdcc_policy` holds them."
    if len(scene.receivers) > 1:
        errors_m = values["max_broadcast_error_m"]
        prn = scene.tracked[np.nanargmax(errors_m)]
        yield f"The largest broadcast error was {np.nanmax(errors_m):.2f} m, on PRN {prn}."


def _describe_first_alerts(first_alerts_s: dict[str, float], passed_s: float) -> Iterator[str]:
    """Say when each monitor flagged one channel, against when its error passed the bound."""

    def describe(name: str) -> str:
        first_s = first_alerts_s[name]
        lead = f" ({abs(passed_s - first_s):.1f} s {'before' if first_s <= passed_s else 'after'})"
        return f"{name} at {first_s:.1f} s{lead if np.isfinite(passed_s) else ''}"

    if flagged := [name for name, first_s in first_alerts_s.items() if np.isfinite(first_s)]:
        flagged.sort(key=lambda name: round(float(first_alerts_s[name]), 1))
        yield f"The worst channel was flagged by {listed(map(describe, flagged))}."
    if silent := [name for name in first_alerts_s if name not in flagged]:
        yield f"{'It' if flagged else 'The worst channel'} was never flagged by {listed(silent, 'or')}."


def _describe_timeliness(extremes: Extremes) -> Iterator[str]:
    """Say which monitors flagged every error past the bound within the time to alert."""
    names, requirement = extremes.monitor_names, extremes.requirement
    undetected_m = zip(names, extremes.values["undetected_error_m"], strict=True)
    late = [name for name, error_m in undetected_m if (error_m > requirement.bound_m).any()]
    timely = [name for name in names if name not in late]
    in_time = f"every error past the bound within {requirement.time_to_alert_s:g} s"
    if timely:
        yield f"In this simulation {listed(timely)} flagged {in_time}{f'; {listed(late)} did not' if late else ''}."
    else:
        yield f"No monitor flagged {in_time}."


def _describe_lost_locks(setup: EventSetup, extremes: Extremes) -> list[str]:
    lost_s = np.fmin.reduce(extremes.values["lock_lost_s"], axis=0)
    lost = [f"PRN {prn} at {t:.1f} s" for prn, t in zip(setup.scene.tracked, lost_s, strict=True) if np.isfinite(t)]
    return [f"Interference broke the lock, which restarts the smoothing: first on {', '.join(lost)}."] if lost else []


def _describe_envelope(setup: EventSetup, extremes: Extremes, envelope_m: FloatArray) -> str:
    """Return the sentence that follows what one simulation reached, and says what others could."""
    if setup.pair_geometry is None:
        return "Other code offsets, phases and bits can give more: a `crossovers` study bounds them."
    largest_m, bound_m = float(envelope_m.max()), extremes.requirement.bound_m
    if largest_m >= UNBOUNDED_M:
        return "The pair's envelope is unbounded: at the worst code offset, lock can be lost."
    verdict = "may pass" if largest_m > bound_m or setup.sampler.settings.counts_young_errors else "cannot pass"
    return (
        f"Over every code offset, carrier phase and frame timing the pair's envelope is {error_text(largest_m)} m, so "
        f"its interference alone {verdict} {bound_m:g} m."
    )


def _describe_crossover(setup: EventSetup) -> list[str]:
    geometry, scene = setup.pair_geometry, setup.scene
    if geometry is None:
        return []

    def describe(name: str) -> str:
        time_s, miss_hz = geometry.time_at(name), geometry.receiver_miss_hz.get(name)
        if miss_hz is None:
            doppler_hz = scene.paths(name, time_s).doppler_hz[[scene.prns.index(prn) for prn in geometry.pair], 0]
            miss_hz = abs(doppler_hz[1] - doppler_hz[0] - geometry.line_khz * LINE_HZ)
            return f"are {miss_hz:.3g} Hz from it at {time_s:.2f} s at {name}"
        contact = f"turn back {miss_hz:.3g} Hz from it" if miss_hz > DWELL_HZ else "meet it"
        return f"{contact} at {time_s:.2f} s at {name}"

    (first, second), line = geometry.pair, f"the {-geometry.line_khz} kHz line"
    if all(geometry.receiver_miss_hz.get(name, np.inf) <= DWELL_HZ for name in scene.receivers):
        course = f"meet {line} at " + ", ".join(f"{t:.2f} s at {name}" for name, t in geometry.receiver_time_s.items())
    else:
        course = f"are nearest {line}: they " + ", ".join(map(describe, scene.receivers))
    offset_chips, phase_deg = geometry.offset_and_phase(scene, next(iter(scene.receivers)))
    return [
        f"PRN {first} and {second} {course}. "
        f"The code offset is {offset_chips:.2f} chips and the carrier phase {round(phase_deg) % 360} degrees."
    ]


def _describe_search(setup: EventSetup) -> list[str]:
    """Say what each `worst` searched, and name all that was left as it fell."""
    options, scene, geometry = setup.options, setup.scene, setup.pair_geometry
    offset, phase, timing = (
        each == "worst" for each in (options.code_offset_chips, options.carrier_phase_deg, options.frame_offset_s)
    )
    if geometry is None or not (offset or phase or timing):
        return []
    has_bits = message_bits(scene) > 1
    offsets = "every code offset" if geometry.line_khz else "the code offsets near a steep chip's ends"
    searched = {
        offsets: offset and timing,
        "the carrier phase": phase,
        f"the frame timing, bit by bit over {message_bits(scene) * BIT_MS / 1000:g} s": timing and has_bits,
    }
    left = {
        "the other code offsets" if offset else "the code offset": not (offset and timing),
        "the carrier phase": not phase,
        f"the phase at {', '.join(options.receiver_phases_deg)}": phase and bool(options.receiver_phases_deg),
        "the frame timing": not timing and has_bits,
        "the rest of the recording": timing and message_bits(scene) * BIT_MS == 1000 * LONGEST_S,
        "the data bits": has_bits,
        "the noise": scene.signals.noise,
        "multipath": bool(scene.signals.multipath),
    }
    sentences = []
    if offset and not timing:
        sentences.append(f"The `worst` code offset is the middle of the steepest chip at {geometry.slowest}.")
    if names := "; ".join(name for name, chosen in searched.items() if chosen):
        far = setup.span_s[0] < geometry.time_s - REACH_S or setup.span_s[1] > geometry.time_s + REACH_S
        near = f" within {REACH_S:g} s of the event" if far else ""
        sentences.append(f"Searched for the largest noise-free error at any receiver{near}: {names}.")
    if timing and has_bits:
        sentences.append(f"The frame offset is {scene.nav_data.shift_bits * BIT_MS / 1000:.2f} s.")
    if names := ", ".join(name for name, chosen in left.items() if chosen):
        sentences.append(f"Left as given, or as they fell: {names}.")
    return [" ".join(sentences)]
