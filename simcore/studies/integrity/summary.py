"""A campaign in words: its findings and assumptions, and the trials worth replaying."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from simcore.results import attributes
from simcore.station.assumptions import monitor_warnings, signal_assumptions
from simcore.station.scene import build_scene
from simcore.studies.integrity.background import CAUSES_NOTE
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.tables import NEGLIGIBLE, build_tables, interval_text, verdicts
from simcore.studies.integrity.totals import Totals
from simcore.studies.integrity.trial import EventCase
from simcore.threats.catalogue import error_text, state_assumptions, warn_of_limits
from simcore.threats.envelope.constants import UNBOUNDED_M

if TYPE_CHECKING:
    import xarray as xr


def summarise(campaign: Campaign, result: xr.Dataset, totals: Totals) -> dict[str, Any]:
    """Return the result's attributes: its findings, tables, warnings, assumptions and scenarios to replay."""
    scenario, options, requirement = campaign.scenario, campaign.options, campaign.scenario.requirement
    assumptions = [
        f"A hazard is a smoothed error past {requirement.bound_m:g} m with no alert standing then or within "
        f"{requirement.time_to_alert_s:g} s. A receiver's error needs that receiver's alert; the broadcast error, the "
        "mean over receivers, is covered by an alert at any of them.",
        f"An approach lasts {requirement.approach_s:g} s, and any satellite's hazard counts against it. One during "
        "the worst event is taken to meet that event's hazard whenever there is one.",
        "The rare-event estimate favours harmful code offsets, forces noise and multipath past the bound, and weights "
        "the outcome. Phases and bits are only sampled, so its upper end allows for an unseen trial at the worst.",
        *_window_assumption(campaign),
        *state_assumptions(scenario),
        *_power_assumption(campaign),
        *([CAUSES_NOTE] if totals.cause_trials.any() else []),
        *campaign.sky.notes,
        *signal_assumptions(scenario, build_scene(scenario, campaign.sky, campaign.sky.tracked), pair_alone=True),
    ]
    warnings = [*campaign.sky.warnings, *monitor_warnings(scenario, options.monitors)]
    warnings += warn_of_limits(scenario, int((campaign.interference_bound_m >= UNBOUNDED_M).any(axis=1).sum()))
    if (result.max_interference_error_m > result.interference_bound_m + 0.02).any():
        warnings.append(
            "A trial passed its event's envelope, so the bounds on skipped events and the estimates' upper "
            "ends are not safe for this scenario. `harmless_m: 0` simulates every event."
        )
    if campaign.trials.sum(axis=0).max(initial=0) > options.trials:
        warnings.append(
            f"There are more events to simulate than the {options.trials:,} trials asked for: each got one."
        )
    simulated = bool(campaign.trials.any())
    findings = _findings(campaign, result) if simulated else ["No event's envelope is large enough to simulate."]
    return attributes(
        "integrity",
        findings + _skipped_finding(campaign, result),
        export=["time_s", "victim_prn", "interferer_prn", "trials", "hazards"]
        + [f"hazard_{kind}{end}" for kind in ("rate", "estimate") for end in ("", "_low", "_high")]
        + ["undetected_error_m", "least_warning_s", "alert_rate", "excluded_s", "needlessly_excluded_s"],
        tables=build_tables(campaign, result) if simulated else [],
        warnings=warnings,
        assumptions=assumptions,
        scenarios=_build_replays(campaign, totals) if simulated else {},
    )


def _pinned_text(campaign: Campaign) -> str:
    """List what the options hold fixed that a trial would otherwise draw."""
    names = ("code_offset_chips", "carrier_phase_deg", "frame_offset_s", "atmosphere_scale", "window_s")
    given = {name: getattr(campaign.options, name) for name in names}
    fixed = [f"{name} {value}" for name, value in given.items() if value not in ("random", None)]
    return ", ".join([*fixed, *campaign.options.pinned])


def _window_assumption(campaign: Campaign) -> list[str]:
    if not len(campaign.events):
        return []
    least_s, most_s = campaign.half_window_s.min(), campaign.half_window_s.max()
    half_s = f"{least_s:g} to {most_s:g}" if most_s > least_s else f"{least_s:g}"
    return [
        f"Errors count from {half_s} s either side of the receivers' crossovers, and where the envelope peaks at "
        f"each, after a warm-up of {campaign.scenario.warmup_s:g} s. Unless pinned, each trial draws its code "
        "offset, carrier phases, data bits and their timing, atmosphere, multipath and noise."
    ]


def _power_assumption(campaign: Campaign) -> list[str]:
    options = campaign.options
    if options.pair:
        return ["The rates are for this one event and victim: no other satellite adds to the error."]
    if options.power_difference_db:
        return [
            "In an event, one interferer has the power difference and no other adds to the error. Outside the events, "
            "all are taken to have it at once."
        ]
    return ["A trial has one interferer. The upper ends allow for what the others can add at the same time."]


def _findings(campaign: Campaign, result: xr.Dataset) -> list[str]:
    """State how often the bound was passed, which monitors missed that, and which meet the risk."""
    names, total = campaign.options.names, int(campaign.trials.sum())
    at_receiver, broadcast = result.hazards.sum(["event", "power_difference_db"]).values.T
    if campaign.options.pair:
        what = f"PRN {campaign.interferer[0]} on PRN {campaign.victim[0]} at {campaign.events.time_s[0]:.1f} s"
    else:
        what = f"{len(campaign.events):,} events in {campaign.sky.duration_s / 86_400:.3g} days"
    powers_db = campaign.options.power_difference_db
    powers = f", from {powers_db[0]:g} to {powers_db[-1]:g} dB" if len(powers_db) > 1 else ""
    findings = [
        f"In {total:,} trials of {what}{powers}, the smoothed error passed {float(result.bound_m):g} m at a receiver "
        f"{at_receiver[0]:,} times, and in the broadcast correction {broadcast[0]:,} times. The largest was "
        f"{float(result.undetected_error_m.max()):.2f} m."
    ]
    if not campaign.options.pair and not powers_db:
        none = result.sel(monitor=["none"], error="receiver").isel(power_difference_db=0)
        average, worst = (interval_text(none, f"{which}approach_hazard_estimate")[0] for which in ("", "worst_"))
        findings.append(
            f"With no monitor, the estimated chance of that at a receiver is {average} per approach, and {worst} for "
            "an approach during the worst event."
        )
    if pins := _pinned_text(campaign):
        findings[0] += f" Every rate holds only for what was pinned: {pins}."
    counts = dict(zip(names[1:], at_receiver[1:], strict=True)) if at_receiver[0] else {}
    if missed := ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count):
        findings.append(f"These monitors let a receiver's error pass unflagged (the trials are in brackets): {missed}.")
    if caught := ", ".join(name for name, count in counts.items() if not count):
        findings.append(f"These flagged every one in time: {caught}.")
    findings.append(
        f"The risk allowed for a receiver's error is {float(result.risk):g} per approach during the worst event. "
        f"{_verdict_sentence(dict(zip(names, verdicts(result.sel(error='receiver')), strict=True)))} "
        "Where no hazard was seen, the tables give the bound that these trials support."
    )
    if lost := round(float((result.lock_loss_rate * result.trials).sum())):
        findings.append(
            f"A receiver lost lock in {lost:,} trials. It then has no error to flag until it has settled again."
        )
    return findings


def _verdict_sentence(by_monitor: dict[str, str]) -> str:
    """Say which monitors meet the risk and how many fail it. `by_monitor` holds the verdicts, `none` included."""
    if by_monitor["none"] == "met":
        return "It is met even without a monitor."
    found = [verdict for name, verdict in by_monitor.items() if name != "none"]
    if set(found) == {"not met"}:
        return f"None of the {len(found)} monitors meets it." if len(found) > 1 else "The monitor does not meet it."
    met = ", ".join(name for name, verdict in by_monitor.items() if verdict == "met")
    failed = f" It is not met by {found.count('not met')} of the {len(found)} monitors." if "not met" in found else ""
    return (f"It is met by {met}." if met else "These trials do not show that any monitor meets it.") + failed


def _skipped_finding(campaign: Campaign, result: xr.Dataset) -> list[str]:
    """State the bound on all that no trial covers."""
    options, parts = campaign.options, []
    if skipped := campaign.skipped_events.max():
        harmless_m = options.harmless_limit_m(campaign.scenario.requirement.bound_m)
        parts.append(
            f"Up to {skipped:,} events were bounded and not simulated, as their envelopes are under {harmless_m:g} m."
        )
    if options.pair:
        envelope = error_text(campaign.interference_bound_m.max())
        return [f"The event's envelope is {envelope}{' m' * (envelope != 'unbounded')}."]
    parts.append(f"The envelope of all that is not listed is {error_text(campaign.floor_m)} m.")
    added = max(float(result.skipped_hazard_bound.max()), NEGLIGIBLE)
    parts.append(
        f"With noise and multipath, all that was not simulated adds at most {added:.1e} per approach, which the upper "
        "ends include."
    )
    return [" ".join(parts)]


def _build_replays(campaign: Campaign, totals: Totals) -> dict[str, dict[str, Any]]:
    """Return `event` scenarios that replay the largest error, and each monitor's largest unflagged hazard."""
    base = campaign.scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    for fault in ("ionospheric_gradient", "receiver_fault"):
        base.get("signals", {}).pop(fault, None)
    replays: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(campaign.options.names):
        if totals.worst_m[row] > (campaign.scenario.requirement.bound_m if row else 0):
            event, power, number = totals.worst_trial[row].tolist()
            drawn = EventCase(campaign, event, power).draw(number) | {"monitors": campaign.options.monitors or None}
            options = {key: list(v) if isinstance(v, tuple) else v for key, v in drawn.items() if v is not None}
            label = f"worst_trial_{name}".replace("+", "_") if row else "worst_trial"
            title = "worst_trial" if name in campaign.options.custom_monitors else label
            replays[label] = {**base, "name": title, "studies": {"event": options}}
    return replays
