"""A siting result in words and tables, and its recommended layouts as scenarios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.results import attributes, cell, table
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.siting.ground import Ground
from simcore.studies.siting.options import Options
from simcore.threats import catalogue
from simcore.threats.baselines import BLIND_RULE, CROSSES
from simcore.threats.catalogue import error_text
from simcore.threats.layout import threshold_m
from simcore.threats.severity import UNBOUNDED_M

if TYPE_CHECKING:
    import xarray as xr

_LISTED = 10


def summarise(
    result: xr.Dataset, scenario: Scenario, options: Options, sky: Sky, ground: Ground | None
) -> dict[str, Any]:
    warnings = [*sky.warnings, *(ground.warnings if ground else ())]
    warnings += catalogue.unbounded_warnings(int(result.unbounded.sum()))
    findings, tables = _recommendation(result, options)
    if not result.sizes["event"]:
        findings.append(f"No crossover falls in the {catalogue.span_text(sky)}.")
    elif result.sizes["receiver"] > 1 or not findings:
        findings += _findings(result, sky)
        tables += _tables(result)
    if ground and not result.sizes["layout"]:
        warnings.append("No layout is recommended, since the span has no event with a bounded error to judge it by.")
    if sky.duration_s < 86_164:
        warnings.append("The span is under a day, so it holds only some of the events that the site will see.")
    if scenario.tracking.loop_bandwidth_hz is None:
        warnings.append(
            "With no tracking loop, a code offset within one spacing of a whole chip rectifies the error into a bias, "
            "which these figures leave out and which can double them. Real receivers have a loop: set its bandwidth."
        )
    elif scenario.monitors.rate_hz < 4 * scenario.tracking.loop_bandwidth_hz:
        warnings.append(
            "`monitors.rate_hz` is under four times the loop's bandwidth, so tones at multiples of it fold down into "
            "the smoothing. These figures leave that out: simulate the worst events."
        )
    if result.sizes["receiver"] == 1 and not ground:
        warnings.append("One receiver has no B-value, so every error passes: list the layout under `receivers`.")
    export = [str(name) for name, values in result.data_vars.items() if values.dims == ("event",)]
    start = sky.constellation.start
    return attributes(
        "siting",
        findings,
        export=export,
        tables=tables,
        warnings=warnings,
        assumptions=[*_assumptions(scenario, options, sky), *sky.notes],
        scenarios={f"layout-{number}": _scenario(result, scenario, options, number) for number in result.layout.values},
    ) | {"gps_week": start.week, "gps_tow_s": start.tow_s}


def _metres(error_m: float) -> str:
    return "an unbounded error" if error_m >= UNBOUNDED_M else f"{error_m:.2f} m"


def _against(error_m: float, result: xr.Dataset) -> str:
    return f"{'over' if error_m > result.bound_m else 'under'} the {result.bound_m.item():g} m bound"


def _findings(result: xr.Dataset, sky: Sky) -> list[str]:
    count, receivers = result.sizes["event"], result.sizes["receiver"]
    worst = result.isel(event=int(result.undetected_broadcast_error_m.values.argmax()))
    error_m, victim = worst.undetected_broadcast_error_m.item(), worst.undetected_prn.item()
    findings = [
        f"With the scenario's {receivers} receiver{'s' * (receivers > 1)}, {_metres(error_m)} can reach the broadcast "
        f"correction past every B-value: {_against(error_m, result)}. That is PRN "
        f"{worst.prn_a.item() + worst.prn_b.item() - victim} on PRN {victim} at {worst.time_s.item():.1f} s."
    ]
    blind, matters = result.blind.values, result.matters.values
    strength = f"strong enough to pass {result.matters_m.item():g} m at one receiver"
    findings.append(
        f"That layout is blind to {blind.sum():,} of the {count:,} events in the {catalogue.span_text(sky)}. "
        + (
            f"Events {strength}: {matters.sum():,}, and it is blind to {(blind & matters).sum() or 'none'} of them."
            if matters.any()
            else f"No event is {strength}: the strongest reaches {result.max_receiver_error_m.max().item():.2f} m."
        )
    )
    if receivers > 1:
        failed_m = result.failed_undetected_broadcast_error_m.values.max(axis=0)
        findings.append(
            f"With one receiver failed, {_metres(failed_m.max())} can pass, {_against(failed_m.max(), result)}: "
            f"{result.failed_receiver.values[failed_m.argmax()]} is the worst to lose."
        )
    crossed = result.contact.values == CROSSES
    if partial := int((crossed.any(axis=1) & ~crossed.all(axis=1)).sum()):
        findings.append(f"Crossovers that exist at some receivers and not at others: {partial}. `contact` says where.")
    return findings


def _tables(result: xr.Dataset) -> list[dict[str, Any]]:
    worst = result.isel(event=np.argsort(-result.undetected_broadcast_error_m.values, kind="stable")[:_LISTED])
    victim = worst.undetected_prn.values
    events = {
        "time (s)": [f"{time_s:.1f}" for time_s in worst.time_s.values],
        "victim": victim,
        "by PRN": worst.prn_a.values + worst.prn_b.values - victim,
        "kHz": worst.line_khz.values,
        "spread (s)": [cell(spread_s, ".2f", "partial") for spread_s in worst.crossover_spread_s.values],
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
            "at (s)": [f"{time_s:.1f}" for time_s in result.time_s.values[errors_m.argmax(axis=0)]],
        }
        tables.append(table("The scenario's layout with each receiver failed", failures))
    return tables


def _recommendation(result: xr.Dataset, options: Options) -> tuple[list[str], list[dict[str, Any]]]:
    if not result.sizes["layout"] or options.optimize is None:
        return [], []
    best, count = result.isel(layout=0), result.sizes["layout"]
    error_m, failed_m = best.layout_undetected_error_m.item(), best.layout_failed_error_m.item()
    aim = ("first", "second")[options.optimize.failures]
    lost = int((result.undetected_broadcast_error_m >= UNBOUNDED_M).sum())
    findings = [
        f"The best layout found for {best.sizes['layout_receiver']} receivers lets {error_m:.2f} m reach the broadcast "
        f"correction past every B-value, {_against(error_m, result)}, and {failed_m:.2f} m with any one receiver "
        f"failed, {_against(failed_m, result)}. The search minimised the {aim}."
        + f" Both leave out the events whose error has no bound ({lost}), which no layout is shown to catch."
        * bool(lost)
    ]
    if count < options.optimize.layouts:
        findings.append(f"The searches ended at only {count} different layout{'s' * (count > 1)}.")
    layouts = {
        "layout": result.layout.values,
        "undetected (m)": [f"{each:.3f}" for each in result.layout_undetected_error_m.values],
        "one failed (m)": [f"{each:.3f}" for each in result.layout_failed_error_m.values],
        "blind events": result.layout_blind_count.values,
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


def _assumptions(scenario: Scenario, options: Options, sky: Sky) -> list[str]:
    settings = scenario.monitors.b_value
    counts = {len(sky.receivers), options.optimize.receivers if options.optimize else 1} - {1}
    thresholds = []
    for count in sorted(counts):
        ends = dict.fromkeys(f"{each:.2f}" for each in threshold_m(settings, np.array([90, sky.mask_deg]), count))
        thresholds.append(f"{' to '.join(ends)} m with {count} receivers")
    sigma = f"designator {settings.sigma_m}" if isinstance(settings.sigma_m, str) else f"{settings.sigma_m:g} m"
    sentences = [
        "The undetected error is the largest mean of the receivers' smoothed errors at any instant at which every "
        "smoothed B-value is within its threshold, over the pair's code offset and each receiver's carrier phase. No "
        "credit is taken for an earlier alert, or for any other monitor.",
        f"B-value thresholds follow K_B {settings.k:g} and sigma {sigma}"
        + "".join(f"; {each}" for each in thresholds)
        + ". The defaults are illustrative.",
        BLIND_RULE.format(options.blind_fraction) + " This is geometry alone: `matters` gives the event's strength.",
        catalogue.definition(sky, options.max_line_khz) + " Those that only a receiver of the layout has count too.",
        "The layout's errors take the data bits at their worst, and the interferer's pull on the carrier, so they are "
        "larger than the catalogue's `max_smoothed_error_m`. They are for one interferer, with no noise or multipath.",
        *(each.replace("An event's errors", "The catalogue's errors") for each in catalogue.assumptions(scenario)),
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
