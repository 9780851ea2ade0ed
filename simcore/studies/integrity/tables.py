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

_NEGLIGIBLE = 1e-15


def interval_text(result: xr.Dataset, name: str, spec: str = ".1e") -> list[str]:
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


def verdicts(at: xr.Dataset) -> list[str]:
    """Of one error, for an approach during the worst event, at every power difference together."""
    risk, name = float(at.risk), "worst_approach_hazard_estimate"
    failed = (at[f"{name}_low"] > risk) | (at.worst_approach_hazard_rate > 0)
    unproven = (at[f"{name}_high"] >= risk) | ((at.hazard_estimate_high >= risk) & (at.trials > 0)).any("event")
    failed, met = failed.any("power_difference_db").values, ~unproven.any("power_difference_db").values
    return ["not met" if f else "met" if m else "not shown" for f, m in zip(failed, met, strict=True)]


def build_tables(campaign: Campaign, result: xr.Dataset) -> list[dict[str, Any]]:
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
            f"Meets {float(result.risk):g}": verdicts(at),
            f"Hazards in {int(at.trials.sum()):,}": at.hazards.sum(cells).values,
            "Largest unflagged (m)": [cell(v, ".2f") for v in at.undetected_error_m.max(cells).values],
            "Least warning (s)": [
                "missed" if missed else cell(lead_s, ".1f")
                for lead_s, missed in zip(
                    at.least_warning_s.min(cells).values, at.hazards.any(cells).values, strict=True
                )
            ],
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
        columns = {"Monitor": names}
        # One pair's event, averaged over whatever span it was found in, says nothing of an airport.
        for heading, prefix in [("Time average", ""), ("Worst event", "worst_")][bool(campaign.options.pair) :]:
            columns[f"{heading}, counted"] = interval_text(at, f"{prefix}approach_hazard_rate")
            columns[f"{heading}, estimated"] = interval_text(at, f"{prefix}approach_hazard_estimate")
        tables.append(table(f"Hazards per approach{where}, {error} error, with 95% intervals", columns))

    worst = one.isel(event=int(np.lexsort([one.trials, one.hazard_estimate[:, 0, 0].fillna(-1)])[-1]))
    columns = {
        "Monitor": names,
        "Flags the event": interval_text(worst, "alert_rate", ".2f"),
        "Takes it for": [MONITORS[name].built_for if name in MONITORS else "-" for name in names],
        "Excluded (s)": [cell(v, ".0f") for v in worst.excluded_s.values],
        "Needlessly (s)": [cell(v, ".0f") for v in worst.needlessly_excluded_s.values],
    }
    if float(result.survey_tracked_s):
        columns["Satellite time lost, all in view as received"] = interval_text(result, "excluded_fraction", ".1%")
    tables.append(
        table(
            f"The cost of alerts, in the event at {float(worst.time_s):.0f} s{where}, the worst with no monitor",
            {key: values[1:] for key, values in columns.items()},
        )
    )
    if trials := int(result.cause_trials[0]):
        columns = {
            cause.replace("_", " ").capitalize(): interval_text(result.sel(cause=cause), "cause_alert_rate", ".2f")[1:]
            for cause in CAUSES
        }
        tables.append(
            table(
                f"How often each monitor flags other causes, in {trials:,} trials of each",
                {"Monitor": names[1:], **columns},
            )
        )
    return tables
