"""A campaign in words: the paper's Table 2 from measurements, and the trials worth replaying."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.studies.assumptions import monitor_warnings, signal_assumptions
from simcore.studies.integrity.background import CAUSES, CAUSES_NOTE
from simcore.studies.integrity.campaign import MARGIN, Campaign
from simcore.studies.integrity.totals import Totals
from simcore.studies.integrity.trial import Case
from simcore.studies.results import attributes, cell, table
from simcore.studies.staging import scene_of

if TYPE_CHECKING:
    import xarray as xr

_NEGLIGIBLE = 1e-15
_BUILT_FOR = {
    "ccd": "divergence",
    "dsigma": "an ionospheric gradient",
    "b_value": "a receiver fault",
    "b_value_unsmoothed": "a receiver fault",
    "sdm": "a satellite fault",
}


def attributes_of(campaign: Campaign, result: xr.Dataset, totals: Totals) -> dict[str, Any]:
    scenario, options, requirement = campaign.scenario, campaign.options, campaign.scenario.requirement
    assumptions = [
        f"A hazard is a smoothed error past {requirement.bound_m:g} m with no alert standing then or within "
        f"{requirement.time_to_alert_s:g} s. A receiver's error needs that receiver's alert; the broadcast error, the "
        "mean over receivers, is covered by an alert at any of them.",
        f"An approach lasts {requirement.approach_s:g} s, and any satellite's hazard counts against it. One during "
        "the worst event is taken to meet that event's hazard whenever there is one.",
        "The rare-event estimate favours harmful code offsets, forces noise and multipath past the bound, and weights "
        "the outcome. Phases and bits are only sampled, so its upper end allows for an unseen trial at the worst.",
        *([CAUSES_NOTE] if totals.cause_trials.any() else []),
        *campaign.sky.notes,
        *signal_assumptions(scenario, scene_of(scenario, campaign.sky, campaign.sky.tracked), pair_alone=True),
    ]
    warnings = [*campaign.sky.warnings, *monitor_warnings(scenario, options.monitors)]
    if (result.max_interference_error_m > result.interference_bound_m + 0.02).any():
        warnings.append(
            "A trial passed its event's interference bound, so the bounds on skipped events and the estimates' upper "
            "ends are not safe for this scenario. `harmless_m: 0` simulates every event."
        )
    if campaign.trials.sum(axis=0).max(initial=0) > options.trials:
        warnings.append(
            f"There are more events to simulate than the {options.trials:,} trials asked for: each got one."
        )
    simulated = bool(campaign.trials.any())
    return attributes(
        "integrity",
        [
            *(_findings(campaign, result) if simulated else ["No event can do harm enough to simulate."]),
            *_skipped(campaign, result),
        ],
        export=["time_s", "victim_prn", "interferer_prn", "trials", "hazards"]
        + [f"hazard_{kind}{end}" for kind in ("rate", "estimate") for end in ("", "_low", "_high")]
        + ["undetected_error_m", "least_warning_s", "alert_rate", "excluded_s", "needlessly_excluded_s"],
        tables=_tables(campaign, result) if simulated else [],
        warnings=warnings,
        assumptions=assumptions,
        scenarios=_replays(campaign, totals) if simulated else {},
    )


def _interval(result: xr.Dataset, name: str, spec: str = ".1e") -> list[str]:
    def text(value: float, low: float, high: float) -> str:
        if np.isnan(value):
            return "-"
        top = f"{high:{spec}}" if high > _NEGLIGIBLE else f"{_NEGLIGIBLE:g}"
        if value < _NEGLIGIBLE:
            return f"{f'under {_NEGLIGIBLE:g}' if value else 0} (up to {top})"
        return f"{value:{spec}} ({low:{spec}} to {top})"

    return list(map(text, *(result[name + end].values for end in ("", "_low", "_high"))))


def _first_db(flags: xr.DataArray) -> list[str]:
    """By monitor, the least power difference at which something holds."""
    powers_db = flags.power_difference_db.values
    return [
        f"{powers_db[row.argmax()]:g}" if row.any() else f"over {powers_db[-1]:g}"
        for row in flags.transpose("monitor", ...).values
    ]


def _verdicts(at: xr.Dataset) -> list[str]:
    """Of one error, for an approach during the worst event, at every power difference together."""
    risk, name = float(at.risk), "worst_approach_hazard_estimate"
    failed = (
        (at[f"{name}_low"] > risk).any("power_difference_db") | at.hazards.any(["event", "power_difference_db"])
    ).values
    met = (at.hazard_estimate_high.max(["event", "power_difference_db"]) < risk).values
    return ["not met" if f else "met" if m else "not shown" for f, m in zip(failed, met, strict=True)]


def _findings(campaign: Campaign, result: xr.Dataset) -> list[str]:
    names, swept, total = campaign.options.names, bool(campaign.options.power_difference_db), int(campaign.trials.sum())
    hazards = result.hazards.sum(["event", "power_difference_db"])
    at_receiver, broadcast = hazards.values.T
    if campaign.options.pair:
        what = f"PRN {campaign.interferer[0]} on PRN {campaign.victim[0]} at {campaign.events.time_s[0]:.1f} s"
    else:
        what = f"{len(campaign.events):,} events in {campaign.sky.duration_s / 86_400:.3g} days"
    powers = (
        f", from {campaign.powers_db[0]:g} to {campaign.powers_db[-1]:g} dB" * (len(campaign.powers_db) > 1)
        if swept
        else ""
    )
    findings = [
        f"In {total:,} trials of {what}{powers}, the smoothed error passed {float(result.bound_m):g} m at a receiver "
        f"{at_receiver[0]:,} times, and in the broadcast correction {broadcast[0]:,} times. The largest was "
        f"{float(result.undetected_error_m.max()):.2f} m."
    ]
    if at_receiver[0]:
        missed = [f"{name} ({count:,})" for name, count in zip(names[1:], at_receiver[1:], strict=True) if count]
        caught = [name for name, count in zip(names[1:], at_receiver[1:], strict=True) if not count]
        findings += [
            f"These monitors let a receiver's error pass unflagged, in so many trials: {', '.join(missed)}."
        ] * bool(missed)
        findings += [f"These flagged every one in time: {', '.join(caught)}."] * bool(caught)
    verdicts = _verdicts(result.sel(error="receiver"))
    met = [name for name, verdict in zip(names, verdicts, strict=True) if verdict == "met"]
    findings.append(
        f"A risk of {float(result.risk):g} per approach during the worst event is "
        + (f"met by {', '.join(met)}." if met else "shown for no monitor.")
        + " Where no hazard was seen, the tables give the bound that these trials support."
    )
    if lost := round(float((result.lock_loss_rate * result.trials).sum())):
        findings.append(
            f"A receiver lost lock in {lost:,} trials. It then has no error to flag until it has settled again."
        )
    return findings


def _skipped(campaign: Campaign, result: xr.Dataset) -> list[str]:
    if not campaign.skipped_events.any():
        return []
    harmless_m = campaign.options.harmless_limit_m(campaign.scenario.requirement.bound_m)
    return [
        f"Up to {campaign.skipped_events.max():,} events were bounded and not simulated, as {MARGIN:g} times their "
        f"worst interference error is under {harmless_m:g} m. With noise and multipath they add at most "
        f"{float(result.skipped_hazard_bound.max()):.1e} per approach, which is in the upper ends of the time averages."
    ]


def _tables(campaign: Campaign, result: xr.Dataset) -> list[dict[str, Any]]:
    names, cells, swept = (
        campaign.options.names,
        ["event", "power_difference_db"],
        bool(campaign.options.power_difference_db),
    )
    tables = []
    for error, title in (("receiver", "a receiver's error"), ("broadcast", "the broadcast error")):
        at = result.sel(error=error)
        ghosts = at.isel(event=at.ghost.values)
        columns = {
            "Monitor": names,
            f"Meets {float(result.risk):g}": _verdicts(at),
            f"Hazards in {int(at.trials.sum()):,}": at.hazards.sum(cells).values,
            "Largest unflagged (m)": [cell(v, ".2f") for v in at.undetected_error_m.max(cells).values],
            "Least warning (s)": [cell(v, ".1f") for v in at.least_warning_s.min(cells).values],
        }
        if ghosts.sizes["event"]:
            columns[f"From ghosts, in {int(ghosts.trials.sum()):,}"] = ghosts.hazards.sum(cells).values
        if swept:
            columns["First hazard (dB)"] = _first_db(at.hazards.any("event"))
            columns["Estimate past the risk (dB)"] = _first_db(at.worst_approach_hazard_estimate > at.risk)
        tables.append(table(f"The paper's Table 2, measured: {title}", columns))

    # A sweep is shown where it is nearest the power received, as the other differences are imposed.
    natural_db = float(campaign.natural_db[campaign.interference_bound_m[:, 0].argmax()])
    power = int(np.abs(np.array(campaign.powers_db, float) - natural_db).argmin()) if swept else 0
    one, where = result.isel(power_difference_db=power), f" at {campaign.powers_db[power]:g} dB" if swept else ""
    for error in result.error.values:
        at = one.sel(error=error)
        columns = {
            "Monitor": names,
            "Time average, counted": _interval(at, "approach_hazard_rate"),
            "Time average, estimated": _interval(at, "approach_hazard_estimate"),
            "Worst event, counted": _interval(at, "worst_approach_hazard_rate"),
            "Worst event, estimated": _interval(at, "worst_approach_hazard_estimate"),
        }
        tables.append(table(f"Hazards per approach{where}, {error} error, with 95% intervals", columns))

    worst = one.isel(event=int(one.worst_event))
    columns = {
        "Monitor": names,
        "Flags the event": _interval(worst, "alert_rate", ".2f"),
        "Takes it for": [_BUILT_FOR.get(name, "-") for name in names],
        "Excluded (s)": [cell(v, ".0f") for v in worst.excluded_s.values],
        "Needlessly (s)": [cell(v, ".0f") for v in worst.needlessly_excluded_s.values],
    }
    if float(result.survey_tracked_s):
        columns["Satellite time lost, all in view"] = _interval(result, "excluded_fraction", ".1%")
    tables.append(
        table(f"The cost of alerts, in the worst event{where}", {key: values[1:] for key, values in columns.items()})
    )
    if trials := int(result.cause_trials[0]):
        columns = {
            cause.replace("_", " ").capitalize(): _interval(result.sel(cause=cause), "cause_alert_rate", ".2f")[1:]
            for cause in CAUSES
        }
        tables.append(
            table(
                f"How often each monitor flags other causes, in {trials:,} trials of each",
                {"Monitor": names[1:], **columns},
            )
        )
    return tables


def _replays(campaign: Campaign, totals: Totals) -> dict[str, dict[str, Any]]:
    """The trial with the largest error, and for each monitor with a hazard the one with its largest unflagged error."""
    base = campaign.scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    for fault in ("ionospheric_gradient", "receiver_fault"):
        base.get("signals", {}).pop(fault, None)
    replays: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(campaign.options.names):
        if totals.worst_m[row] > (campaign.scenario.requirement.bound_m if row else 0):
            event, power, number = totals.worst_trial[row].tolist()
            drawn = Case(campaign, event, power).draw(number) | {"monitors": campaign.options.monitors or None}
            options = {
                key: list(value) if isinstance(value, tuple) else value
                for key, value in drawn.items()
                if value is not None
            }
            label = f"worst_trial_{name}".replace("+", "_") if row else "worst_trial"
            replays[label] = {
                **base,
                "name": label if name not in campaign.options.custom_monitors else "worst_trial",
                "studies": {"event": options},
            }
    return replays
