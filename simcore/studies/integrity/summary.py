"""A campaign's summary: its findings and tables, with the warnings and assumptions that go with them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import attributes
from simcore.scenario.basis import list_settings
from simcore.station.assumptions import monitor_warnings, signal_assumptions, unused_monitor_keys
from simcore.station.monitor_table import predicting_monitors
from simcore.station.scene import build_scene
from simcore.studies.integrity.answer import Verdicts, passed_a_bound
from simcore.studies.integrity.background import CAUSES_NOTE
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.findings import state_findings
from simcore.studies.integrity.follow_ups import build_follow_ups
from simcore.studies.integrity.tables import build_tables
from simcore.studies.integrity.totals import Totals
from simcore.text import counted
from simcore.threats.catalogue import state_assumptions, warn_of_limits

if TYPE_CHECKING:
    import xarray as xr

_COUNTED = (
    *("time_s", "victim_prn", "interferer_prn", "trials", "hazards"),
    *(f"hazard_{kind}{end}" for kind in ("rate", "estimate") for end in ("", "_low", "_high")),
    *("undetected_error_m", "least_warning_s", "alert_rate", "excluded_s", "needlessly_excluded_s"),
)
_BOUNDED = ("verdict", "hazard_bound", "average_hazard_bound", "natural_hazard_bound", "total_hazard_bound")


def summarise(campaign: Campaign, result: xr.Dataset, totals: Totals) -> dict[str, Any]:
    """Return the result's attributes."""
    setting, scenario = campaign.setting, campaign.setting.scenario
    assumptions = [
        *_bound_assumptions(campaign),
        *state_assumptions(scenario),
        *(_trial_assumptions(campaign) if campaign.trials.any() else ()),
        *([CAUSES_NOTE] if totals.cause_trials.any() else []),
        *setting.sky.notes,
        *signal_assumptions(scenario, build_scene(scenario, setting.sky, setting.sky.tracked), pair_alone=True),
    ]
    return attributes(
        "integrity",
        list(state_findings(campaign, result)),
        export=[*_COUNTED, *_BOUNDED] if setting.options.trials else [*_BOUNDED, "verdict_reason"],
        answer=Verdicts(campaign, result, passed_a_bound(result, totals.latest_m)).answer(),
        settings=list_settings(scenario, unused_monitor_keys(setting.options.monitors)),
        tables=build_tables(campaign, result),
        warnings=list(_warnings(campaign, result, totals)),
        assumptions=assumptions,
        scenarios=build_follow_ups(campaign, totals),
    )


def _warnings(campaign: Campaign, result: xr.Dataset, totals: Totals) -> Iterator[str]:
    setting, options = campaign.setting, campaign.setting.options
    yield from setting.sky.warnings
    yield from monitor_warnings(setting.scenario, options.monitors)
    yield from warn_of_limits(
        setting.scenario, int((result.interference_bound_m >= UNBOUNDED_M).values.any(axis=1).sum())
    )
    if passed_a_bound(result, totals.latest_m):
        yield "A simulation passed its bound, so the bounds and the upper ends are not safe for this scenario."
    if campaign.trials.sum(axis=0).max(initial=0) > options.trials:
        yield f"There are more events to simulate than the {counted(options.trials, 'trial')} asked for: each got one."


def _bound_assumptions(campaign: Campaign) -> Iterator[str]:
    setting, requirement = campaign.setting, campaign.setting.scenario.requirement
    yield (
        f"A hazard is a smoothed error past {requirement.bound_m:g} m with no alert standing then or within "
        f"{requirement.time_to_alert_s:g} s. A receiver's error needs that receiver's alert; the broadcast error, the "
        "mean over receivers, is covered by an alert at any of them."
    )
    yield (
        f"An approach lasts {requirement.approach_s:g} s, and any satellite's hazard counts against it. One during "
        "the worst event is taken to meet that event's hazard whenever there is one. The bounds are for these orbits, "
        "powers and atmosphere, and count an alert only if it already stands."
    )
    if setting.options.pair:
        yield "The results are for this one event and victim: no other satellite adds to the error."
    elif setting.options.power_difference_db:
        yield "One interferer at a time has the power difference, and screening then has no bound of its own."
    if set(setting.bounded) & set(predicting_monitors()):
        keys = setting.scenario.monitors.predicted
        yield (
            f"Prediction excludes from {keys.budget_m:g} m. Its bound assumes that each signal's C/N0 has a "
            f"Gaussian error of {keys.cn0_sigma_db:g} dB (illustrative) against a margin of "
            f"{keys.power_margin_db:g} dB, that each signal is tracked from when it appears, with every cycle slip "
            f"flagged, that code offsets are measured to {keys.offset_margin_chips:g} chip, and that the station knows "
            "its own receivers' correlators."
        )
    yield "The limit curve's defaults, and the ground's 1.5 s, have not been verified against the standard."


def _trial_assumptions(campaign: Campaign) -> Iterator[str]:
    least_s, most_s = campaign.events.half_window_s.min(), campaign.events.half_window_s.max()
    half_s = f"{least_s:g} to {most_s:g}" if most_s > least_s else f"{least_s:g}"
    yield (
        f"A trial has one interferer. Its errors count from {half_s} s either side of the receivers' crossovers, and "
        f"where the envelope peaks at each, after a warm-up of {campaign.setting.scenario.warmup_s:g} s. Unless "
        "pinned, it draws its code offset, carrier phases, data bits and their timing, atmosphere, multipath and noise."
    )
    yield (
        "The rare-event estimate favours harmful code offsets, forces noise and multipath past the bound, and weights "
        "the outcome. Phases and bits are only sampled, so its upper end allows for an unseen trial at the worst."
    )
