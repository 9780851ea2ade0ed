"""A campaign's tables: the paper's Table 2 from measurements, the rates per approach, and what alerts cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.results import cell, table
from simcore.station.monitor_table import MONITORS
from simcore.studies.integrity.background import CAUSES
from simcore.studies.integrity.campaign import Campaign

if TYPE_CHECKING:
    import xarray as xr

NEGLIGIBLE = 1e-15


def interval_text(result: xr.Dataset, name: str, spec: str = ".1e") -> list[str]:
    """Format each value of a one-dimensional variable with its 95% interval."""

    def text(value: float, low: float, high: float) -> str:
        if np.isnan(value):
            return "-"
        top = f"{high:{spec}}" if high > NEGLIGIBLE else f"{NEGLIGIBLE:g}"
        if value < NEGLIGIBLE:
            return f"{f'under {NEGLIGIBLE:g}' if value else 0} (up to {top})"
        return f"{value:{spec}} ({low:{spec}} to {top})"

    return list(map(text, *(result[name + end].values for end in ("", "_low", "_high"))))


def _first_db(flags: xr.DataArray) -> list[str]:
    """Return, for each monitor, the least power difference at which its flag is true."""
    powers_db = flags.power_difference_db.values
    rows = flags.transpose("monitor", ...).values
    return [f"{powers_db[row.argmax()]:g}" if row.any() else f"over {powers_db[-1]:g}" for row in rows]


def verdicts(at: xr.Dataset) -> list[str]:
    """Return each monitor's verdict on one kind of error, during the worst event and over all power differences."""
    risk, name = float(at.risk), "worst_approach_hazard_estimate"
    failed = (at[f"{name}_low"] > risk) | (at.worst_approach_hazard_rate > 0)
    unproven = (at[f"{name}_high"] >= risk) | ((at.hazard_estimate_high >= risk) & (at.trials > 0)).any("event")
    failed, met = failed.any("power_difference_db").values, ~unproven.any("power_difference_db").values
    return ["not met" if f else "met" if m else "not shown" for f, m in zip(failed, met, strict=True)]


def build_tables(campaign: Campaign, result: xr.Dataset) -> list[dict[str, Any]]:
    """Build the summary's tables. Those of one power difference show the one nearest the power received."""
    swept = bool(campaign.options.power_difference_db)
    natural_db = float(campaign.natural_db[campaign.interference_bound_m[:, 0].argmax()])
    power = int(np.abs(np.array(campaign.powers_db, float) - natural_db).argmin()) if swept else 0
    one, where = result.isel(power_difference_db=power), f" at {campaign.powers_db[power]:g} dB" if swept else ""
    return [
        _hazard_table(result.sel(error="receiver"), "a receiver's error", swept=swept),
        _hazard_table(result.sel(error="broadcast"), "the broadcast error", swept=swept),
        *(_approach_table(campaign, one.sel(error=error), where) for error in result.error.values),
        _alert_cost_table(one, where),
        *([_cause_table(result)] if result.cause_trials[0] else []),
    ]


def _hazard_table(at: xr.Dataset, title: str, *, swept: bool) -> dict[str, Any]:
    """Tabulate each monitor's verdict, hazards and warning time for one kind of error."""
    cells, ghosts = ["event", "power_difference_db"], at.isel(event=at.ghost.values)
    leads = zip(at.least_warning_s.min(cells).values, at.hazards.any(cells).values, strict=True)
    columns = {
        "Monitor": at.monitor.values,
        f"Meets {float(at.risk):g}": verdicts(at),
        f"Hazards in {int(at.trials.sum()):,}": at.hazards.sum(cells).values,
        "Largest unflagged (m)": [cell(v, ".2f") for v in at.undetected_error_m.max(cells).values],
        "Least warning (s)": ["missed" if missed else cell(lead_s, ".1f") for lead_s, missed in leads],
    }
    if ghosts.sizes["event"]:
        columns[f"From ghosts, in {int(ghosts.trials.sum()):,}"] = ghosts.hazards.sum(cells).values
    if swept:
        columns["First hazard (dB)"] = _first_db(at.hazards.any("event"))
        columns["Estimate past the risk (dB)"] = _first_db(at.worst_approach_hazard_estimate > at.risk)
    return table(f"The paper's Table 2, measured: {title}", columns)


def _approach_table(campaign: Campaign, at: xr.Dataset, where: str) -> dict[str, Any]:
    """Tabulate the hazards per approach, for one kind of error at one power difference."""
    # One pair's event, averaged over whatever span it was found in, says nothing of an airport.
    prefixes = {"Worst event": "worst_"} if campaign.options.pair else {"Time average": "", "Worst event": "worst_"}
    columns: dict[str, Any] = {"Monitor": at.monitor.values}
    for heading, prefix in prefixes.items():
        columns[f"{heading}, counted"] = interval_text(at, f"{prefix}approach_hazard_rate")
        columns[f"{heading}, estimated"] = interval_text(at, f"{prefix}approach_hazard_estimate")
    return table(f"Hazards per approach{where}, {at.error.item()} error, with 95% intervals", columns)


def _alert_cost_table(one: xr.Dataset, where: str) -> dict[str, Any]:
    """Tabulate how often and how long each monitor excludes the victim of the worst event, at one power difference."""
    event = int(np.lexsort([one.trials, one.hazard_estimate[:, 0, 0].fillna(-1)])[-1])
    worst = one.isel(event=event, monitor=slice(1, None))
    columns = {
        "Monitor": worst.monitor.values,
        "Flags the event": interval_text(worst, "alert_rate", ".2f"),
        "Takes it for": [MONITORS[name].built_for if name in MONITORS else "-" for name in worst.monitor.values],
        "Excluded (s)": [cell(v, ".0f") for v in worst.excluded_s.values],
        "Needlessly (s)": [cell(v, ".0f") for v in worst.needlessly_excluded_s.values],
    }
    if float(one.survey_tracked_s):
        columns["Satellite time lost, all in view as received"] = interval_text(worst, "excluded_fraction", ".1%")
    title = f"The cost of alerts, in the event at {float(worst.time_s):.0f} s{where}, the worst with no monitor"
    return table(title, columns)


def _cause_table(result: xr.Dataset) -> dict[str, Any]:
    """Tabulate how often each monitor flags the causes other than interference."""
    columns: dict[str, Any] = {"Monitor": result.monitor.values[1:]}
    for cause in CAUSES:
        rates = interval_text(result.sel(cause=cause), "cause_alert_rate", ".2f")
        columns[cause.replace("_", " ").capitalize()] = rates[1:]
    trials = int(result.cause_trials[0])
    return table(f"How often each monitor flags other causes, in {trials:,} trials of each", columns)
