"""A campaign's tables: the paper's Table 2 from measurements, the rates per approach, and what alerts cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.results import cell, table
from simcore.station.monitor_table import MONITORS
from simcore.studies.integrity.background import CAUSES
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.verdicts import MET, NOT_MET, NOT_SHOWN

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


def chance_text(chance: float) -> str:
    """Format an upper bound, rounded up."""
    if np.isnan(chance):
        return "-"
    if not NEGLIGIBLE < chance < 1:
        return "1" if chance >= 1 else f"under {NEGLIGIBLE:g}"
    unit = 10 ** (np.floor(np.log10(chance)) - 1)
    return f"{np.ceil(chance / unit - 1e-9) * unit:.1e}"


def overall_verdicts(at: xr.Dataset) -> list[str]:
    """Return each monitor's verdict on one kind of error, over all power differences."""
    rows = at.verdict.transpose("monitor", ...).values.tolist()
    return [next(verdict for verdict in (NOT_MET, NOT_SHOWN, MET) if verdict in row) for row in rows]


def build_tables(campaign: Campaign, result: xr.Dataset) -> list[dict[str, Any]]:
    """Build the summary's tables. Those of one power difference show the one nearest the power received."""
    setting, events = campaign.setting, campaign.events
    swept = bool(setting.options.power_difference_db)
    tables = [_verdict_table(result, swept=swept), *_screening_tables(result)]
    if not campaign.trials.any():
        return tables + ([_cause_table(result)] if result.cause_trials[0] else [])
    natural_db = float(events.natural_db[events.interference_bound_m[:, 0].argmax()])
    power = int(np.abs(np.array(setting.powers_db, float) - natural_db).argmin()) if swept else 0
    one, where = result.isel(power_difference_db=power), f" at {setting.powers_db[power]:g} dB" if swept else ""
    return [
        *tables,
        _hazard_table(result, swept=swept),
        _approach_table(one, where, averaged=not setting.options.pair),
        _alert_cost_table(one, where),
        *([_cause_table(result)] if result.cause_trials[0] else []),
    ]


def _verdict_table(result: xr.Dataset, *, swept: bool) -> dict[str, Any]:
    """Tabulate each monitor's verdict, its bounds at the worst power difference, and what it costs."""
    receiver, broadcast = (result.sel(error=error) for error in result.error.values)

    def largest(bound: xr.DataArray) -> list[str]:
        return [chance_text(each) for each in bound.values.max(axis=0)]

    columns = {"Monitor": result.monitor.values, "A receiver": overall_verdicts(receiver)}
    columns |= {"Bound": largest(receiver.hazard_bound), "Average offset": largest(receiver.average_hazard_bound)}
    if receiver.natural_hazard_bound.notnull().any():
        columns["True offset"] = largest(receiver.natural_hazard_bound)
    if swept:
        columns["First fails (dB)"] = _first_db(receiver.verdict != MET)
    columns |= {"Broadcast": overall_verdicts(broadcast), "Its bound": largest(broadcast.hazard_bound)}
    if float(result.survey_tracked_s):
        columns["Satellite time lost"] = interval_text(result, "excluded_fraction", ".2%")
    return table(
        f"The verdict on {float(result.bound_m):g} m and {float(result.risk):g}, from interference alone", columns
    )


def _screening_tables(result: xr.Dataset) -> list[dict[str, Any]]:
    """Tabulate what screening would need, if anything can pass the bound."""
    columns = {
        "Interferer stronger by at least (dB)": [f"{each:g}" for each in result.screening_power_db.values],
        "Screen within (Hz) of a line": [f"{each:g}" for each in result.screening_distance_hz.values],
    }
    return [table("A screening table for this station and span", columns)] if result.screening_power_db.size else []


def _hazard_table(result: xr.Dataset, *, swept: bool) -> dict[str, Any]:
    """Tabulate each monitor's hazards and warning time, as the trials counted them."""
    at, cells = result.sel(error="receiver"), ["event", "power_difference_db"]
    leads = zip(at.least_warning_s.min(cells).values, at.hazards.any(cells).values, strict=True)
    level = {"power_difference_db": slice(None), "error_m": float(result.bound_m)}
    passed = at.interference_hazards.sel(monitor="none").sum("event")
    late = (at.missed_detection_rate.sel(level).fillna(0) * passed).sum("power_difference_db").round().astype(int)
    columns = {
        "Monitor": at.monitor.values,
        f"Hazards in {int(at.trials.sum()):,}": at.hazards.sum(cells).values,
        **{
            f"Without noise, at {each_s:g} s": late.sel(time_to_alert_s=each_s).values
            for each_s in late.time_to_alert_s.values
        },
        "Largest unflagged (m)": [cell(v, ".2f") for v in at.undetected_error_m.max(cells).values],
        "Least warning (s)": ["missed" if missed else cell(lead_s, ".1f") for lead_s, missed in leads],
        "In the broadcast": result.hazards.sel(error="broadcast").sum(cells).values,
    }
    if (ghosts := at.isel(event=at.ghost.values)).sizes["event"]:
        columns[f"From ghosts, in {int(ghosts.trials.sum()):,}"] = ghosts.hazards.sum(cells).values
    if swept:
        columns["First hazard (dB)"] = _first_db(at.hazards.any("event"))
    return table("The paper's Table 2, measured: a receiver's error", columns)


def _approach_table(one: xr.Dataset, where: str, *, averaged: bool) -> dict[str, Any]:
    """Tabulate the hazards per approach at one power difference. One pair's time average says nothing of an airport."""
    receiver, broadcast = (one.sel(error=error) for error in one.error.values)
    columns = {
        "Monitor": one.monitor.values,
        "Worst event, counted": interval_text(receiver, "worst_approach_hazard_rate"),
        "Estimated": interval_text(receiver, "worst_approach_hazard_estimate"),
        "Estimated in the broadcast": interval_text(broadcast, "worst_approach_hazard_estimate"),
    }
    if averaged:
        columns["Time average, estimated"] = interval_text(receiver, "approach_hazard_estimate")
    return table(f"Hazards per approach{where}, with noise and multipath, and their 95% intervals", columns)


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
