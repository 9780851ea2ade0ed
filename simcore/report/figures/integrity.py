"""Figures of an integrity campaign."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import LIMIT
from simcore.report.figures.verdict import verdict_figures

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MARKERS = "osD^v<>PXph*"
_FLOOR = 1e-12


def figures(result: xr.Dataset) -> list[Figure]:
    found = verdict_figures(result) if "hazard_bound" in result else []
    if not result.trials.any():
        return found
    if result.sizes["power_difference_db"] > 1:
        for error, whose in (("receiver", "at any receiver"), ("broadcast", "in the broadcast correction")):
            caption = (
                f"Hazards {whose} for an approach during the worst event. Above: counted, with 95% intervals; the "
                "shading is what the trials cannot exclude where none was seen. Below: the rare-event estimate, drawn "
                "on the axis where it is smaller; the result holds its intervals."
            )
            own = result.sel(error=error)
            draw, seen = partial(_sweep, own), _has_hazards(own)
            found.append(Figure(f"hazard_{error}", caption, draw, 2, size_in=(8.0, 7.0), informative=seen))
    else:
        several = result.sizes["event"] > 1 or bool(result.skipped_events.any())
        name, when = ("approach", "averaged over time") if several else ("worst_approach", "made during the event")
        caption = (
            f"Hazards per approach, {when}: the rare-event estimate with its 95% interval, and the counted rate where "
            "a hazard was seen. A line with no point is only an upper bound."
        )
        draw = partial(_by_monitor, result.isel(power_difference_db=0), name)
        found.append(Figure("hazard", caption, draw, size_in=(8.0, 5.5), informative=_has_hazards(result)))
    if result.sizes["event"] > 1:
        caption = (
            "Each simulated event's largest smoothed interference error against its envelope, "
            "coloured by its share of the trials. Every point should be under the diagonal."
        )
        found.append(Figure("bounds", caption, partial(_bounds, result)))
    shown = [
        name for name in result.statistic.values if result.point_statistic_ratio.sel(statistic=name).notnull().any()
    ]
    for first in range(0, len(shown), 3):
        names = shown[first : first + 3]
        caption = (
            "Each trial's largest smoothed error against a monitor's statistic within the time to alert of it. "
            "Trials in the shaded corner have an error past the bound and a statistic under its threshold."
        )
        draw = partial(_scatter, result, names)
        name, size_in = f"error_against_{'_'.join(names)}", (8.0, 2.6 * len(names))
        has_passed = bool((result.point_error_m > result.bound_m).any())
        found.append(Figure(name, caption, draw, len(names), size_in=size_in, informative=has_passed))
    return found


def _has_hazards(result: xr.Dataset) -> bool:
    """Tell whether any hazard was counted, or estimated to be likely enough to draw."""
    return bool(result.hazards.any() or (result.worst_approach_hazard_estimate > _FLOOR).any())


def _sweep(result: xr.Dataset, counted: Axes, estimated: Axes) -> None:
    power_db, name = result.power_difference_db.values, "worst_approach_hazard"
    nudge_db = 0.3 * np.diff(power_db).min() / result.sizes["monitor"]
    for row, monitor in enumerate(result.monitor.values):
        one, x = result.isel(monitor=row), power_db + (row - result.sizes["monitor"] / 2) * nudge_db
        colour, marker = f"C{row - 1}" if row else "black", _MARKERS[row % len(_MARKERS)]
        style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1}
        rate, low, high = (
            one[f"{name}_rate{end}"].where(one[f"{name}_rate"] > 0).values for end in ("", "_low", "_high")
        )
        counted.errorbar(x, rate, [rate - low, high - rate], elinewidth=0.5, label=f" {monitor}", **style)  # type: ignore[arg-type]
        estimated.plot(x, one[f"{name}_estimate"].clip(_FLOOR), clip_on=False, **style)  # type: ignore[arg-type]
    unseen = result[f"{name}_rate_high"].where(result[f"{name}_rate"] == 0).min("monitor").fillna(0)
    counted.fill_between(power_db, _FLOOR, unseen.clip(_FLOOR), color="0.92", zorder=0)
    counted.set(yscale="log", ylim=(0.2 / int(result.trials.max()), 1.3), ylabel="Hazards per approach, counted")
    counted.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    estimated.axhline(float(result.risk), label=f"allowed, {float(result.risk):g}", **LIMIT)
    estimated.set(yscale="log", ylim=(_FLOOR, 2), ylabel="Hazards per approach, estimated", xlim=counted.get_xlim())
    estimated.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    for axes in (counted, estimated):
        axes.set_xlabel("Interferer over victim (dB)")


def _by_monitor(result: xr.Dataset, name: str, axes: Axes) -> None:
    rows = np.arange(result.sizes["monitor"])
    for side, error in enumerate(result.error.values):
        one, y = result.sel(error=error), rows + 0.3 * side - 0.15
        estimate, low, high = (one[f"{name}_hazard_estimate{end}"].values for end in ("", "_low", "_high"))
        axes.hlines(y, low.clip(_FLOOR), high.clip(_FLOOR), color=f"C{side}", linewidth=1)
        shown = np.where(estimate > _FLOOR, estimate, np.nan)
        axes.plot(shown, y, "o", color=f"C{side}", markersize=4, label=f"{error}, estimated")
        counted = one[f"{name}_hazard_rate"].where(lambda rate: rate > 0)
        axes.plot(counted, y, "|", color=f"C{side}", markersize=10, label=f"{error}, counted")
    axes.axvline(float(result.risk), label=f"allowed, {float(result.risk):g}", **LIMIT)
    axes.set_yticks(rows, list(result.monitor.values))
    axes.set(xscale="log", xlim=(_FLOOR, 1), ylim=(rows[-1] + 0.6, -0.6), xlabel="Hazards per approach")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def _bounds(result: xr.Dataset, axes: Axes) -> None:
    tried = result.trials.values > 0
    bound_m, seen_m = result.interference_bound_m.values[tried], result.max_interference_error_m.values[tried]
    points = axes.scatter(bound_m, seen_m.clip(0.01), c=result.trials.values[tried], s=10, norm="log", rasterized=True)
    axes.figure.colorbar(points, ax=axes, label="Trials")
    axes.set(xscale="log", yscale="log", xlabel="Envelope (m)", ylabel="Largest in the trials (m)")
    axes.plot([bound_m.min(), bound_m.max()], [bound_m.min(), bound_m.max()], **LIMIT)


def _scatter(result: xr.Dataset, names: list[str], *panels: Axes) -> None:
    error_m, bound_m = result.point_error_m.values.clip(0.01), float(result.bound_m)
    swept = result.sizes["power_difference_db"] > 1
    colours = result.power_difference_db.values[result.point_power_index.values] if swept else "C0"
    for axes, name in zip(panels, names, strict=True):
        ratio = result.point_statistic_ratio.sel(statistic=name).values.clip(1e-3)
        points = axes.scatter(ratio, error_m, c=colours, s=5, linewidths=0, rasterized=True)
        left, right = min(np.nanmin(ratio), 0.1) / 1.3, max(np.nanmax(ratio), 2) * 1.3
        top = max(error_m.max(), 2 * bound_m) * 1.3
        axes.fill_between([left, 1], bound_m, top, color="#D55E00", alpha=0.12, linewidth=0, zorder=0)
        axes.axhline(bound_m, **LIMIT)
        axes.axvline(1, **LIMIT)
        axes.set(xscale="log", yscale="log", xlim=(left, right), ylim=(None, top), ylabel="Smoothed error (m)")
        axes.set_xlabel(f"Statistic of {name} over its threshold")
        if swept:
            axes.figure.colorbar(points, ax=axes, label="Power difference (dB)")
