"""A siting result in words and tables, and its recommended layouts as scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer, attributes, cell, table
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.station.assumptions import ENVELOPE_ONLY, decisive_keys
from simcore.station.sky import Sky
from simcore.studies.siting.ground import Ground
from simcore.studies.siting.options import Options
from simcore.text import counted, share_of
from simcore.threats import catalogue
from simcore.threats.baselines import BLIND_RULE, CROSSES
from simcore.threats.catalogue import error_text
from simcore.threats.layout import threshold_m

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 10


def summarise(
    result: xr.Dataset, scenario: Scenario, options: Options, sky: Sky, ground: Ground | None
) -> dict[str, Any]:
    """Return the attributes of a result: its findings, tables, warnings, assumptions and follow-up scenarios."""
    warnings = [*sky.warnings, *(ground.warnings if ground else ())]
    warnings += catalogue.warn_of_limits(scenario, int(result.unbounded.sum()))
    recommended, tables = _recommendation(result, options)
    verdicts, worst, findings = recommended[:1], "", recommended[1:]
    is_judged = result.sizes["receiver"] > 1 or not recommended
    if not result.sizes["event"]:
        verdicts += [f"No crossover falls in the {catalogue.span_text(sky)}.", _all_interferers(result, scenario)]
    elif is_judged:
        verdicts.insert(0, _all_interferers(result, scenario))
        worst, *others = _findings(result, sky)
        findings += others
        tables += _tables(result, sky)
    error_m, bound_m = result.combined_undetected_error_m.item(), result.bound_m.item()
    advice = "Let `optimize` search for a better layout, or add a monitor." if error_m > bound_m else ""
    has_margin = is_judged and not scenario.monitors.counts_young_errors
    answer = Answer(
        question="How large an error can pass the B-values into the broadcast correction?",
        verdict=" ".join(verdicts),
        worst=worst,
        advice="Run the follow-up scenario `layout-1`, to judge the best layout whole." if recommended else advice,
        margin=catalogue.state_margin(error_m, bound_m) if has_margin else "",
        limits=[*(catalogue.state_span(sky) if error_m <= bound_m else ()), *catalogue.state_dates(sky)],
        table=tables[1 if recommended else 0] if tables else None,
        decisive=[*decisive_keys(scenario), "monitors.b_value.k", "monitors.b_value.sigma_m"],
    )
    if ground and not result.sizes["layout"]:
        warnings.append("No layout is recommended, since the span has no event with a bounded error to judge it by.")
    if sky.duration_s < catalogue.SIDEREAL_DAY_S:
        warnings.append(catalogue.UNDER_A_DAY)
    if result.sizes["receiver"] == 1 and not ground:
        warnings.append("One receiver has no B-value, so every error passes: list the layout under `receivers`.")
    export = [str(name) for name, values in result.data_vars.items() if values.dims == ("event",)]
    start = sky.constellation.start
    return attributes(
        "siting",
        findings,
        export=export,
        answer=answer,
        settings=list_settings(scenario, ENVELOPE_ONLY),
        tables=tables,
        warnings=warnings,
        assumptions=[*_assumptions(scenario, options, sky, result.floor_m.item()), *sky.notes],
        scenarios={f"layout-{number}": _scenario(result, scenario, options, number) for number in result.layout.values},
    ) | {"gps_week": start.week, "gps_tow_s": start.tow_s}


def _metres(error_m: float) -> str:
    return "an unbounded error" if error_m >= UNBOUNDED_M else f"up to {error_text(error_m)} m"


def _if_over(error_m: float, result: xr.Dataset) -> str:
    """Return a verdict on one interferer's error. It can never show that a layout is under the bound."""
    return f", over the {result.bound_m.item():g} m bound" if error_m > result.bound_m else ""


def _all_interferers(result: xr.Dataset, scenario: Scenario) -> str:
    """Return the only sentence that may call a layout under the bound."""

    def judged(error_m: float) -> str:
        is_under = error_m <= result.bound_m and not scenario.monitors.counts_young_errors
        verdict = "under" if is_under else "which is not shown to be within"
        return f"{_metres(error_m)}, {verdict} the {result.bound_m.item():g} m bound"

    text = "With all of a satellite's interferers together, the scenario's layout lets through "
    whole, failed = judged(result.combined_undetected_error_m.item()), judged(result.combined_failed_error_m.item())
    if result.sizes["receiver"] == 1:
        return f"{text}{whole}."
    return f"{text}{whole}; and with any one receiver failed {'the same' if failed == whole else failed}."


def _findings(result: xr.Dataset, sky: Sky) -> list[str]:
    count, receivers = result.sizes["event"], result.sizes["receiver"]
    worst = result.isel(event=int(result.undetected_broadcast_error_m.values.argmax()))
    error_m, victim = worst.undetected_broadcast_error_m.item(), worst.undetected_prn.item()
    findings = [
        f"With the scenario's {counted(receivers, 'receiver')}, one interferer can put {_metres(error_m)} "
        f"into the broadcast correction past every B-value{_if_over(error_m, result)}. That is PRN "
        f"{worst.prn_a.item() + worst.prn_b.item() - victim} on PRN {victim} at "
        f"{catalogue.moment_text(sky, worst.time_s.item())}."
    ]
    if receivers > 1:
        failed_m = result.failed_undetected_broadcast_error_m.values.max(axis=0)
        costliest = min(result.failed_receiver.values[failed_m == failed_m.max()])
        findings.append(
            f"With one receiver failed, it can pass {_metres(failed_m.max())}{_if_over(failed_m.max(), result)}: "
            f"{costliest} is the worst to lose."
        )
    blind, matters = result.blind.values, result.matters.values
    limit = f"{result.matters_m.item():g} m at one receiver"
    findings.append(
        f"That layout is blind to {share_of(blind.sum(), count, 'event')} in the {catalogue.span_text(sky)}. "
        + (
            f"It is blind to {share_of((blind & matters).sum(), matters.sum(), 'event')} whose envelope passes {limit}."
            if matters.any()
            else f"No envelope passes {limit}: the largest is {error_text(result.max_receiver_error_m.max().item())} m."
        )
    )
    crossed = result.contact.values == CROSSES
    if partial := int((crossed.any(axis=1) & ~crossed.all(axis=1)).sum()):
        findings.append(f"The line is crossed at some receivers and not at others in {counted(partial, 'event')}.")
    return findings


def _tables(result: xr.Dataset, sky: Sky) -> list[dict[str, Any]]:
    worst = result.isel(event=np.argsort(-result.undetected_broadcast_error_m.values, kind="stable")[:_LISTED])
    victim = worst.undetected_prn.values
    events = {
        "time": [catalogue.moment_text(sky, time_s) for time_s in worst.time_s.values],
        "victim": victim,
        "by PRN": worst.prn_a.values + worst.prn_b.values - victim,
        "kHz": worst.line_khz.values,
        "spread (s)": [cell(spread_s, ".2f", "missed") for spread_s in worst.crossover_spread_s.values],
        "blind": np.where(worst.blind.values, "yes", "no"),
        "matters": np.where(worst.matters.values, "yes", "no"),
        "one receiver (m)": map(error_text, worst.max_receiver_error_m.values),
        "undetected (m)": map(error_text, worst.undetected_broadcast_error_m.values),
    }
    tables = [table("The scenario's layout: its worst events", events)]
    if result.sizes["receiver"] > 1:
        blind = np.column_stack([result.blind.values, result.failed_blind.values])
        errors_m = np.column_stack([result.undetected_broadcast_error_m, result.failed_undetected_broadcast_error_m])
        failures = {
            "failed": ["(none)", *result.failed_receiver.values],
            "blind events": blind.sum(axis=0),
            "of which matter": blind[result.matters.values].sum(axis=0),
            "undetected (m)": map(error_text, errors_m.max(axis=0)),
            "at": [catalogue.moment_text(sky, time_s) for time_s in result.time_s.values[errors_m.argmax(axis=0)]],
        }
        tables.append(table("The scenario's layout with each receiver failed", failures))
    return tables


def _recommendation(result: xr.Dataset, options: Options) -> tuple[list[str], list[dict[str, Any]]]:
    if not result.sizes["layout"] or options.optimize is None:
        return [], []
    best, count = result.isel(layout=0), result.sizes["layout"]
    error_m, failed_m = best.layout_undetected_error_m.item(), best.layout_failed_error_m.item()
    aim = ("first", "second")[options.optimize.failures]
    findings = [
        f"The best layout found for {best.sizes['layout_receiver']} receivers lets one interferer put "
        f"{_metres(error_m)} into the broadcast correction past every B-value{_if_over(error_m, result)}, and "
        f"{_metres(failed_m)} with any one receiver failed{_if_over(failed_m, result)}. The search minimised the "
        f"{aim}. Other interferers add to both."
    ]
    if lost := best.layout_unbounded_count.item():
        findings[0] += (
            f" Both leave out {counted(lost, 'event')} whose error has no bound, which no layout is shown to catch."
        )
    if count < options.optimize.layouts:
        findings.append(f"The searches ended at only {counted(count, 'different layout')}.")
    layouts = {
        "layout": result.layout.values,
        "undetected (m)": map(error_text, result.layout_undetected_error_m.values),
        "one failed (m)": map(error_text, result.layout_failed_error_m.values),
        "blind crossovers": result.layout_blind_count.values,
        "least separation (m)": [f"{each:.0f}" for each in result.layout_separation_m.values],
    }
    places = {
        "receiver": best.layout_receiver.values,
        "fixed": np.where(best.layout_fixed.values, "yes", "no"),
        "east (m)": [f"{each:.1f}" for each in best.layout_east_m.values],
        "north (m)": [f"{each:.1f}" for each in best.layout_north_m.values],
        "latitude": [f"{each:.6f}" for each in best.layout_lat_deg.values],
        "longitude": [f"{each:.6f}" for each in best.layout_lon_deg.values],
    }
    return findings, [table("Recommended layouts", layouts), table("Layout 1", places)]


def _assumptions(scenario: Scenario, options: Options, sky: Sky, floor_m: float) -> list[str]:
    settings = scenario.monitors.b_value
    counts = {len(sky.receivers), options.optimize.receivers if options.optimize else 1} - {1}
    thresholds = []
    for count in sorted(counts):
        ends = dict.fromkeys(f"{each:.2f}" for each in threshold_m(settings, np.array([90, sky.mask_deg]), count))
        thresholds.append(f"{' to '.join(ends)} m with {count} receivers")
    sigma = f"designator {settings.sigma_m}" if isinstance(settings.sigma_m, str) else f"{settings.sigma_m:g} m"
    sentences = [
        "The undetected error is the largest mean of the receivers' smoothed errors, each within its own envelope, at "
        "any instant at which every smoothed B-value is within its threshold. On the 0 kHz line the receivers' code "
        "offsets differ as their places make them, and elsewhere each has its worst. No credit is taken for an earlier "
        "alert, or for any other monitor.",
        f"B-value thresholds follow K_B {settings.k:g} and sigma {sigma}"
        + "".join(f"; {each}" for each in thresholds)
        + ". The defaults are illustrative.",
        BLIND_RULE.format(options.blind_fraction) + " This is geometry alone: `matters` gives the event's strength.",
        catalogue.define_event(sky, scenario, options.max_line_khz),
        f"All that is not listed adds at most {error_text(floor_m)} m to any satellite's error.",
        *catalogue.state_assumptions(scenario),
    ]
    if options.optimize:
        sentences.append("The search is seeded and does not prove its layout the best. It knows nothing of multipath.")
    return sentences


def _scenario(result: xr.Dataset, scenario: Scenario, options: Options, number: int) -> dict[str, Any]:
    layout = result.sel(layout=number)
    given = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    given.get("signals", {}).pop("receiver_fault", None)  # it may name a receiver that is gone
    columns = (layout.layout_receiver, layout.layout_fixed, layout.layout_east_m, layout.layout_north_m)
    given["receivers"] = {
        name: scenario.receivers[name].model_dump(mode="json", exclude_defaults=True)
        if fixed
        else {"east_m": east_m, "north_m": north_m}
        for name, fixed, east_m, north_m in zip(*(column.values.tolist() for column in columns), strict=True)
    }
    study = options.model_dump(mode="json", exclude_defaults=True, exclude={"optimize"})
    given |= {"name": f"layout-{number}", "studies": {"siting": study}}
    return {key: given[key] for key in Scenario.model_fields if key in given}
