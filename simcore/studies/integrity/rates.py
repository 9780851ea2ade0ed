"""A campaign's totals as rates with their intervals: the variables of its result."""

from __future__ import annotations

import numpy as np

from orbits.constants import FloatArray
from simcore.montecarlo.intervals import binomial_interval, piecewise_fraction, weighted_sum_interval
from simcore.results import Described, variable
from simcore.studies.integrity.background import CAUSES, SURVEY_PIECE_S
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.totals import Totals
from simcore.studies.integrity.trial import STATISTICS
from simcore.threats.listing import is_near_miss

_POWER = "power_difference_db"
_CELL = f"event {_POWER}"
_BOTH = f"{_CELL} monitor error"
_OVERALL = f"{_POWER} monitor error"
Variables = dict[str, Described]


def describe_variables(campaign: Campaign, totals: Totals) -> Variables:
    """Return every variable of the result, with its units and long name."""
    by_event = _event_variables(campaign, totals)
    by_approach = _average_approach(campaign, totals) | _worst_approach(campaign, by_event)
    if not campaign.setting.options.trials:  # nothing was counted, and only the upper ends mean anything
        for name, (_, values, _) in by_approach.items():
            values[:] = np.nan if name.endswith(("_rate", "_estimate")) and not values.any() else values
    return (
        _plan_variables(campaign) | by_event | by_approach | _missed_detection(totals) | _background_variables(totals)
    )


def _missed_detection(totals: Totals) -> Variables:
    """Describe how often each monitor missed the trials whose interference error passed each level."""
    dims, passed = f"{_OVERALL} time_to_alert_s error_m", np.broadcast_to(totals.missed[:, :1], totals.missed.shape)
    text = "share of the trials with an interference error past `error_m` in which no alert came in time"
    return _counted_rate("missed_detection_rate", dims, totals.missed, passed, text)


def _with_interval(name: str, dims: str, values: tuple[FloatArray, ...], long_name: str) -> Variables:
    """Describe a probability and the two ends of its interval, as `name`, `name_low` and `name_high`."""
    ends = {"": long_name, "_low": f"{long_name}: lower end of the 95% interval", "_high": f"{long_name}: upper end"}
    capped = (np.minimum(each, 1.0) for each in values)
    return {name + end: variable(dims, each, "1", ends[end]) for end, each in zip(ends, capped, strict=True)}


def _ratio(values: FloatArray, count: np.ndarray) -> FloatArray:
    """Divide values by a count on their leading axes, giving NaN where the count is zero."""
    count = count.reshape(count.shape + (1,) * (values.ndim - count.ndim))
    return np.where(count > 0, values / np.where(count > 0, count, 1), np.nan)


def _counted_rate(name: str, dims: str, count: FloatArray, trials: np.ndarray, long_name: str) -> Variables:
    """Describe a count over its trials, with the exact binomial interval."""
    interval = binomial_interval(count, trials.reshape(trials.shape + (1,) * (count.ndim - trials.ndim)))
    return _with_interval(name, dims, (_ratio(count, trials), *interval), long_name)


def _plan_variables(campaign: Campaign) -> Variables:
    """Describe what is known before any trial: the coordinates, the events and their bounds."""
    events, requirement = campaign.events.crossovers, campaign.setting.scenario.requirement
    powers_db = np.array(campaign.setting.powers_db, float)
    ghost = np.isin(campaign.events.interferer, list(campaign.setting.sky.ghosts))
    return {
        _POWER: variable(_POWER, powers_db, "dB", "interferer over victim; NaN is as received"),
        "monitor": variable("monitor", np.array(campaign.setting.options.names, object), "1", "monitor"),
        "error": variable(
            "error", np.array(["receiver", "broadcast"], object), "1", "at any receiver, or in their mean"
        ),
        "receiver": variable("receiver", np.array(list(campaign.setting.sky.receivers), object), "1", "receiver"),
        "time_s": variable("event", events.time_s, "s", "time of the event, from the start"),
        "victim_prn": variable("event", campaign.events.victim, "1", "PRN of the satellite whose error is judged"),
        "interferer_prn": variable("event", campaign.events.interferer, "1", "PRN of the other"),
        "ghost": variable("event", ghost, "1", "the interferer is not tracked"),
        "line_khz": variable("event", events.line_khz, "kHz", "Doppler difference, lower PRN less higher"),
        "dwell_s": variable("event", events.dwell_s, "s", "time within 0.1 Hz of the line"),
        "near_miss": variable("event", is_near_miss(events), "1", "stays over 0.1 Hz from the line at the site"),
        "received_difference_db": variable(
            "event", campaign.events.natural_db, "dB", "interferer over victim, as received"
        ),
        "trials": variable(_CELL, campaign.trials, "1", "trials; none where the event is harmless"),
        "rare_trials": variable(_CELL, campaign.rare_trials, "1", "further trials, for the rare-event estimate"),
        "interference_bound_m": variable(
            _CELL,
            campaign.events.interference_bound_m,
            "m",
            "envelope of the smoothed interference error, at any receiver",
        ),
        "skipped_events": variable(_POWER, campaign.skipped.events, "1", "listed events that are not simulated"),
        "floor_m": variable(
            "",
            campaign.skipped.floor_m,
            "m",
            "most that all that is not listed adds; NaN for a pair, or with no trials",
        ),
        "bound_m": variable("", requirement.bound_m, "m", "smoothed error that must be flagged"),
        "risk": variable("", requirement.risk, "1", "probability of a hazard allowed per approach"),
    }


def _event_variables(campaign: Campaign, totals: Totals) -> Variables:
    """Describe the rates and extremes of each event at each power difference."""
    sums, trials = totals.by_cell, campaign.trials.astype(float)
    count = np.maximum(campaign.rare_trials, 1)[..., np.newaxis, np.newaxis]
    cap = campaign.events.exceedance_bound[..., np.newaxis, np.newaxis]
    estimate = _ratio(sums["estimate"], campaign.rare_trials)
    effective = sums["estimate"] ** 2 / np.maximum(sums["estimate_squared"], 1e-300)
    # Trials may have missed the rare offsets and phases that do most harm: the upper end allows for the very worst.
    low, high = weighted_sum_interval(np.nan_to_num(estimate), sums["estimate_squared"] / count**2, cap / count)
    high = np.maximum(np.minimum(high, cap), np.nan_to_num(estimate))
    by_monitor = f"{_CELL} monitor"
    return {
        "hazards": variable(
            _BOTH, sums["hazards"].astype(np.int64), "1", "trials with an error past the bound and no alert in time"
        ),
        "interference_hazards": variable(
            _BOTH, sums["interference_hazards"].astype(np.int64), "1", "the same, for the error of interference alone"
        ),
        **_counted_rate("hazard_rate", _BOTH, sums["hazards"], trials, "hazards per trial"),
        **_with_interval(
            "hazard_estimate", _BOTH, (estimate, low, high), "rare-event estimate of the hazards per trial"
        ),
        "effective_trials": variable(
            _BOTH, effective, "1", "equal trials that the estimate is worth; under 10 it is rough"
        ),
        **_counted_rate(
            "receiver_hazard_rate",
            f"{by_monitor} receiver",
            sums["receiver_hazards"],
            trials,
            "hazards per trial at one receiver",
        ),
        **_counted_rate("alert_rate", by_monitor, sums["alerted"], trials, "trials in which the monitor flags"),
        **_counted_rate("lock_loss_rate", _CELL, sums["lock_lost"], trials, "trials in which a receiver loses lock"),
        "undetected_error_m": variable(
            _BOTH, sums["undetected_m"], "m", "largest smoothed error with no alert in time"
        ),
        "max_interference_error_m": variable(
            _CELL, sums["interference_m"], "m", "largest smoothed error without noise"
        ),
        "least_warning_s": variable(
            _BOTH, sums["least_warning_s"], "s", "least lead of an alert on an error past the bound, if any came"
        ),
        "mean_warning_s": variable(
            _BOTH, _ratio(sums["warning_s"], sums["warned"]), "s", "mean lead, where there was an alert"
        ),
        "excluded_s": variable(
            by_monitor, _ratio(sums["excluded_s"], trials), "s", "mean time excluded, within the window"
        ),
        "needlessly_excluded_s": variable(
            by_monitor, _ratio(sums["needless_s"], trials), "s", "that part of it with every error inside the bound"
        ),
    }


def _average_approach(campaign: Campaign, totals: Totals) -> Variables:
    """Describe the hazards of an approach at a random time: each hazard's exposure, out of the whole span."""
    sums, span_s, requirement = totals.by_cell, campaign.setting.sky.duration_s, campaign.setting.scenario.requirement
    cap = campaign.events.exceedance_bound[..., np.newaxis, np.newaxis]
    one_s = requirement.approach_s + campaign.setting.scenario.monitors.smoothing_s
    skipped = (campaign.skipped.exposure_s / span_s)[:, np.newaxis, np.newaxis]
    found: Variables = {}
    for name, sum_name, trials, largest, text in (
        ("rate", "exposure_s", campaign.trials, 1.0, "hazards"),
        ("estimate", "estimate_s", campaign.rare_trials, cap, "rare-event estimate of the hazards"),
    ):
        weight = ((trials > 0) / np.maximum(trials, 1) / span_s)[..., np.newaxis, np.newaxis]
        total = (weight * sums[sum_name]).sum(axis=0)
        squares = (weight**2 * sums[f"{sum_name}_squared"]).sum(axis=0)
        low, high = weighted_sum_interval(total, squares, (weight * one_s * largest).max(axis=0, initial=0))
        text += " per approach, averaged over time"
        found |= _with_interval(f"approach_hazard_{name}", _OVERALL, (total, low, high + skipped), text)
    text = "what all that is not simulated adds to the upper ends per approach"
    return found | {"skipped_hazard_bound": variable(_POWER, np.minimum(skipped[:, 0, 0], 1.0), "1", text)}


def _worst_approach(campaign: Campaign, by_event: Variables) -> Variables:
    """Describe the hazards of an approach during each monitor's worst event, which may be one that was skipped."""
    cap = campaign.events.exceedance_bound[..., np.newaxis, np.newaxis]
    found: Variables = {}
    # The trials may have missed the worst event, so the most tried one is a candidate too.
    candidate = _is_largest(np.nan_to_num(by_event["hazard_estimate"][1]))
    candidate |= (campaign.trials == campaign.trials.max(axis=0, initial=0))[..., np.newaxis, np.newaxis]
    for name, text in (("rate", "hazards"), ("estimate", "rare-event estimate of the hazards")):
        value, low, high = (np.nan_to_num(by_event[f"hazard_{name}{end}"][1]) for end in ("", "_low", "_high"))
        high = np.where(candidate | _is_largest(value), np.maximum(np.minimum(high, cap), value), 0)
        value, low, high = (each.max(axis=0, initial=0) for each in (value, low, high))
        high = np.maximum(high, campaign.skipped.exceedance[:, np.newaxis, np.newaxis])
        text += " per approach during the monitor's worst event"
        found |= _with_interval(f"worst_approach_hazard_{name}", _OVERALL, (value, low, high), text)
    return found


def _is_largest(by_event: FloatArray) -> np.ndarray:
    """Mark the events whose value is the largest, unless that is zero."""
    return (by_event == by_event.max(axis=0, initial=0)) & (by_event > 0)


def _background_variables(totals: Totals) -> Variables:
    """Describe the other causes of alerts, the all-in-view survey and the sample of trials."""
    points, tracked_s = np.concatenate(totals.points), np.array([piece["tracked_s"] for piece in totals.survey])
    excluded_s = np.array([piece["excluded_s"] for piece in totals.survey]).reshape(-1, len(totals.worst_m))
    fraction = piecewise_fraction(excluded_s, tracked_s[:, np.newaxis], SURVEY_PIECE_S)
    largest_m = np.fmax.reduce([piece["error_m"] for piece in totals.survey], initial=np.nan)
    return {
        "cause": variable("cause", np.array(CAUSES, object), "1", "what is present in place of an interferer"),
        "cause_trials": variable("cause", totals.cause_trials.astype(np.int64), "1", "trials"),
        **_counted_rate(
            "cause_alert_rate",
            "cause monitor",
            totals.cause_flags,
            totals.cause_trials,
            "trials in which the monitor flags",
        ),
        "survey_tracked_s": variable("", tracked_s.sum(), "s", "satellite time in the survey with all in view"),
        "survey_max_error_m": variable("", largest_m, "m", "largest smoothed error in the survey"),
        **_with_interval("excluded_fraction", "monitor", fraction, "part of the survey's satellite time excluded"),
        "statistic": variable("statistic", np.array(STATISTICS, object), "1", "monitor with a test statistic"),
        "point_power_index": variable(
            "point", points[:, 0].astype(np.int64), "1", "index of a sampled trial's power difference"
        ),
        "point_error_m": variable("point", points[:, 1], "m", "largest smoothed error of a sampled trial"),
        "point_statistic_ratio": variable(
            "point statistic", points[:, 2:], "1", "statistic over threshold, within the time to alert of it"
        ),
    }
