"""A campaign's tables: the verdicts, what the trials counted, the rates per approach, and what alerts cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.results import MERGE_ROWS, cell, table
from simcore.station.monitor_table import MONITORS
from simcore.studies.integrity.background import CAUSES
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.verdicts import MET, NOT_MET, NOT_SHOWN
from simcore.text import counted, plain_exponents

if TYPE_CHECKING:
    import xarray as xr

NEGLIGIBLE = 1e-15
_MOST_APART = 7


def interval_text(result: xr.Dataset, name: str, spec: str | None = None) -> list[str]:
    """Format each value of a one-dimensional variable with its 95% interval."""

    def number(value: float) -> str:
        return _chance_digits(value) if spec is None else format(value, spec)

    def text(value: float, low: float, high: float) -> str:
        if np.isnan(value):
            return "-"
        top = number(high) if high > NEGLIGIBLE else f"{NEGLIGIBLE:g}"
        if value < NEGLIGIBLE:
            return f"{f'under {NEGLIGIBLE:g}' if value else 0} (up to {top})"
        return f"{number(value)} ({number(low)} to {top})"

    return list(map(text, *(result[name + end].values for end in ("", "_low", "_high"))))


def _chance_digits(chance: float) -> str:
    return f"{chance:.2g}" if chance > 0.01 or not chance else plain_exponents(f"{chance:.1e}")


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
    return _chance_digits(np.ceil(chance / unit - 1e-9) * unit)


def overall_verdicts(verdicts: xr.DataArray) -> list[str]:
    """Return each monitor's worst verdict, over all else that they run along."""
    rows = [row.ravel().tolist() for row in verdicts.transpose("monitor", ...).values]
    return [next(verdict for verdict in (NOT_MET, NOT_SHOWN, MET) if verdict in row) for row in rows]


def _largest(bound: xr.DataArray) -> list[str]:
    return [chance_text(row.max()) for row in bound.transpose("monitor", ...).values]


def _stronger_column(result: xr.Dataset) -> dict[str, list[str]]:
    if "stronger_verdict" not in result:
        return {}
    return {f"At +{float(result.stronger_db):g} dB": overall_verdicts(result.stronger_verdict)}


def short_table(result: xr.Dataset) -> dict[str, Any]:
    """Tabulate the verdicts, the best first. Of many monitors, those that fall short alike share a range of cost."""
    columns = {"Verdict": overall_verdicts(result.verdict), "Bound": _largest(result.hazard_bound)}
    if result.sizes["power_difference_db"] > 1:
        columns["Falls short from (dB)"] = _first_db((result.verdict != MET).any("error"))
    columns |= _stronger_column(result)
    names, costs = result.monitor.values.tolist(), interval_text(result, "excluded_fraction", ".2%")
    groups: dict[tuple[str, ...], list[int]] = {}
    for at, cells in enumerate(zip(*columns.values(), strict=True)):
        shares_range = at and cells[0] != MET and len(names) > _MOST_APART and float(result.survey_tracked_s)
        groups.setdefault((*cells, "" if shares_range else costs[at]), []).append(at)
    order = sorted(groups, key=lambda cells: (MET, NOT_SHOWN, NOT_MET).index(cells[0]))

    def cost(rows: list[int]) -> str:
        if len({costs[at] for at in rows}) == 1:
            return costs[rows[0]] if rows[-1] else "0"
        low, high = result.excluded_fraction_low.values[rows], result.excluded_fraction_high.values[rows]
        return f"{low.min():.2%} to {high.max():.2%}"

    def name(rows: list[int]) -> str:
        """List a row's monitors, unless they are so many that the other rows tell who they are more briefly."""
        is_nearly_all = len(rows) > max(_MOST_APART, 0.75 * len(names)) and rows[0] > 0
        return f"the other {len(rows)}" if is_nearly_all else ", ".join(names[at] for at in rows)

    shown = {"Monitor": [name(groups[cells]) for cells in order]}
    shown |= {heading: [cells[at] for cells in order] for at, heading in enumerate(columns)}
    if float(result.survey_tracked_s):
        shown["Satellite time lost (95%)"] = [cost(groups[cells]) for cells in order]
    return table("Each monitor, at a receiver or in the broadcast, whichever is worse", shown)


def build_tables(campaign: Campaign, result: xr.Dataset) -> list[dict[str, Any]]:
    """Build the summary's tables. Those of one power difference show the one nearest the power received."""
    setting, events = campaign.setting, campaign.events
    swept = bool(setting.options.power_difference_db)
    tables = [_verdict_table(result, swept=swept)]
    if campaign.trials.any():
        natural_db = float(events.natural_db[events.interference_bound_m[:, 0].argmax()])
        power = int(np.abs(np.array(setting.powers_db, float) - natural_db).argmin()) if swept else 0
        one, where = result.isel(power_difference_db=power), f" at {setting.powers_db[power]:g} dB" if swept else ""
        tables += [
            _hazard_table(result, swept=swept),
            _approach_table(one, where, averaged=not setting.options.pair),
            _alert_cost_table(one, where),
        ]
    if result.cause_trials[0]:
        tables.append(_cause_table(result))
    verdicts, *others = (each | {MERGE_ROWS: True} for each in tables)
    return [verdicts, *_screening_tables(result), *others]


def _verdict_table(result: xr.Dataset, *, swept: bool) -> dict[str, Any]:
    """Tabulate each monitor's verdict, its bounds at the worst power difference, and what it costs."""
    receiver, broadcast = (result.sel(error=error) for error in result.error.values)
    columns = {"Monitor": result.monitor.values, "A receiver": overall_verdicts(receiver.verdict)}
    columns |= {"Bound": _largest(receiver.hazard_bound), "Average offset": _largest(receiver.average_hazard_bound)}
    if receiver.natural_hazard_bound.notnull().any():
        columns["True offset"] = _largest(receiver.natural_hazard_bound)
    if swept:
        columns["First fails (dB)"] = _first_db(receiver.verdict != MET)
    columns |= {"Broadcast": overall_verdicts(broadcast.verdict), "Its bound": _largest(broadcast.hazard_bound)}
    columns |= _stronger_column(result)
    if float(result.survey_tracked_s):
        columns["Satellite time lost"] = interval_text(result, "excluded_fraction", ".2%")
    asked = plain_exponents(f"{float(result.bound_m):g} m and {float(result.risk):g}")
    return table(f"The verdict on {asked}, from interference alone", columns)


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
    return table("What the trials counted, in a receiver's error", columns)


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
    return table(f"How often each monitor flags other causes, in {counted(trials, 'trial')} of each", columns)
