"""Figures of a `siting` result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.style import BLUE, GREEN, ORANGE, PINK, RED
from simcore.text import counted

_UNBOUNDED_M = 293.0


def figures(result: xr.Dataset) -> list[Figure]:
    result = result.load()
    plan = "The scenario's receivers, from above."
    if result.sizes["layout"]:
        plan = "The site from above: the ground that may be used, the scenario's receivers and the recommended layouts."
    has_layout = result.sizes["receiver"] > 1 or result.sizes["layout"] > 0
    drawn = [Figure("site_plan", plan, partial(_plan, result), size_in=(9.0, 6.0), informative=has_layout)]
    bounded = result.isel(event=result.undetected_broadcast_error_m.values < _UNBOUNDED_M)
    if not bounded.sizes["event"]:
        return drawn
    left = result.sizes["event"] - bounded.sizes["event"]
    note = f" It leaves out {counted(left, 'event')} whose error has no bound." if left else ""
    if has_layout:
        caption = (
            "The worst broadcast error that one interferer can pass through every B-value, for each layout, whole and "
            "with a receiver failed."
        )
        rows = 2 + result.sizes["receiver"] + 2 * result.sizes["layout"]
        drawn.append(Figure("layouts", caption + note, partial(_layouts, bounded), size_in=(9.0, 1.6 + 0.3 * rows)))
    caption = (
        "Every event with the scenario's layout: the broadcast error that can pass, in time (top) and against "
        "the envelope at the worst receiver (bottom). On the diagonal, the layout takes nothing off."
    )
    draw, several = partial(_events, bounded), bounded.sizes["event"] > 1
    return [*drawn, Figure("events", caption + note, draw, panels=2, size_in=(9.0, 7.0), informative=several)]


def _round_up(error_m: float) -> str:
    return f"{np.ceil(error_m * 100 - 1e-6) / 100:.2f}"


def _plan(result: xr.Dataset, axes: Any) -> None:
    _draw_ground(result, axes)
    _mark_layouts(result, axes)
    fixed = np.isin(result.receiver.values.tolist(), result.layout_receiver.values[result.layout_fixed.values].tolist())
    for chosen, colour, label in (
        (~fixed, "#555555", "scenario's receiver"),
        (fixed, "black", "fixed in every layout"),
    ):
        if chosen.any():
            own = result.isel(receiver=chosen)
            look = {"marker": "^", "markersize": 8, "fillstyle": "full" if chosen is fixed else "none", "label": label}
            _mark(axes, own, "receiver", own.receiver.values, -13, colour, **look)
    axes.plot(0, 0, "k+", markersize=10, label="site")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="East of the site (m)", ylabel="North of the site (m)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_ground(result: xr.Dataset, axes: Any) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    corners_m = np.column_stack([result.outline_east_m.values, result.outline_north_m.values])
    styles: dict[int, dict[str, Any]] = {
        2: {"facecolor": "#e2f1e6", "edgecolor": "none", "label": "usable"},
        1: {"facecolor": "#eeeeee", "edgecolor": "#aaaaaa", "hatch": "//", "label": "kept out"},
        0: {"facecolor": "none", "edgecolor": "#555555", "label": "allowed"},
    }
    for kind, style in styles.items():
        own_m = corners_m[result.outline_kind.values == kind]
        rings = [ring[:-1] for ring in np.split(own_m, np.flatnonzero(np.isnan(own_m[:, 0])) + 1) if len(ring)]
        if rings:
            patch = PathPatch(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)), **style)
            # A keep-out may reach far beyond the site, and must not set the scale.
            (axes.add_artist if kind == 1 else axes.add_patch)(patch)


def _mark(axes: Any, places: xr.Dataset, prefix: str, names: Any, rise: int, colour: str, **style: Any) -> None:
    """Mark the receivers at PREFIX_east_m and PREFIX_north_m, and write their `names` `rise` points above them."""
    east_m, north_m = places[f"{prefix}_east_m"].values, places[f"{prefix}_north_m"].values
    axes.plot(east_m, north_m, linestyle="none", color=colour, **style)
    for name, place in zip(names, zip(east_m, north_m, strict=True), strict=False):
        axes.annotate(name, place, xytext=(0, rise), textcoords="offset points", ha="center", va="center", color=colour)


def _mark_layouts(result: xr.Dataset, axes: Any) -> None:
    """Mark the four best layouts. The best is drawn larger and filled, and only its receivers are named."""
    for at, number in enumerate(result.layout.values[:4]):
        layout = result.isel(layout=at, layout_receiver=~result.layout_fixed.values)
        style = {"markersize": 7, "fillstyle": "none", "zorder": 5} if at else {"markersize": 10, "zorder": 4}
        label = f"layout {number}: {_round_up(layout.layout_undetected_error_m.item())} m"
        names, colour = () if at else layout.layout_receiver.values, (RED, BLUE, GREEN, PINK)[at]
        _mark(axes, layout, "layout", names, 13, colour, marker="osDv"[at], label=label, **style)


def _layouts(result: xr.Dataset, axes: Any) -> None:
    bars = [("scenario's layout", result.undetected_broadcast_error_m.values.max(), BLUE, 1.0)]
    if result.sizes["receiver"] > 1:
        failed_m = result.failed_undetected_broadcast_error_m.values.max(axis=0)
        bars += [(f"without {name}", m, BLUE, 0.45) for name, m in zip(result.receiver.values, failed_m, strict=True)]
    if result.get("combined_undetected_error_m", _UNBOUNDED_M) < _UNBOUNDED_M:
        bars.append(("whole, with all interferers", result.combined_undetected_error_m.item(), ORANGE, 1.0))
    for at, number in enumerate(result.layout.values):
        bars.append((f"layout {number}", result.layout_undetected_error_m.values[at], GREEN, 1.0))
        bars.append(("with one failed", result.layout_failed_error_m.values[at], GREEN, 0.45))
    for row, (_, error_m, colour, alpha) in enumerate(bars):
        axes.bar_label(axes.barh(row, error_m, color=colour, alpha=alpha), [_round_up(error_m)], padding=3)
    axes.axvline(result.bound_m.item(), color="black", linestyle="--", label=f"{result.bound_m.item():g} m bound")
    axes.set_yticks(range(len(bars)), [bar[0] for bar in bars])
    axes.invert_yaxis()
    axes.margins(x=0.08)
    axes.grid(visible=False, axis="y")
    axes.set_xlabel("Worst undetected broadcast error (m)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _events(result: xr.Dataset, by_time: Any, by_strength: Any) -> None:
    error_m, single_m = result.undetected_broadcast_error_m.values, result.max_receiver_error_m.values
    blind, bound_m = result.blind.values, result.bound_m.item()
    unit_s, unit = (86_400, "days") if result.time_s.values.max() > 3 * 86_400 else (3600, "h")
    for axes, across in ((by_time, result.time_s.values / unit_s), (by_strength, single_m)):
        for chosen, style in ((~blind, {"c": BLUE, "label": "not blind"}), (blind, {"c": RED, "label": "blind"})):
            marker = "D" if chosen is blind else "o"
            axes.scatter(across[chosen], error_m[chosen], s=10, marker=marker, rasterized=True, **style)
        axes.axhline(bound_m, color="black", linestyle="--", label=f"{bound_m:g} m bound")
        axes.set(ylabel="Undetected broadcast error (m)", ylim=(0, 1.1 * max(error_m.max(), bound_m)))
    by_strength.axline((0, 0), slope=1, color="#999999", linewidth=0.8)
    by_strength.axvline(result.matters_m.item(), color=ORANGE, linestyle=":", label="matters from here")
    by_time.set_xlabel(f"Time from the start ({unit})")
    by_strength.set(xlabel="Envelope at the worst receiver (m)", xlim=(0, None))
    for axes in (by_time, by_strength):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
