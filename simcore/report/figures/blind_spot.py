"""Figures of a `blind_spot` result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import pieces
from simcore.report.style import BLUE, RED

_CROSSES = 2


def figures(result: xr.Dataset) -> list[Figure]:
    count = result.sizes["event"]
    if not count:
        return []
    event = result.isel(event=int(np.argmax(result.dwell_s.values))).load()
    name = f"the PRN {event.prn_a.item()}/{event.prn_b.item()} crossover at {event.time_s.item():.1f} s"
    name += f" (the slowest of {count})" if count > 1 else ""
    drawn = [
        Figure(
            "crossover_offset",
            f"When the moving receiver sees {name}, against its angle round the site. "
            "Dots mark the blind angles. A dotted stretch only grazes the line, and in a gap the "
            "crossover does not exist at both receivers.",
            partial(_offsets, event),
            informative=bool(event.crossover_offset_s.notnull().any()),
            in_paper="Figure 14" if (event.prn_a, event.prn_b) == (3, 13) else "",
        ),
        Figure(
            "blind_sectors",
            f"The site from above, with the places of the moving receiver that are blind to {name}.",
            partial(_sectors, event),
            informative=bool(event.blind.any() or event.blind_angle_deg.notnull().any()),
            polar=True,
            size_in=(6.5, 6.0),
        ),
    ]
    if count > 1:
        caption = f"How many of the {count:,} events the layout is blind to, by the direction of the moving receiver."
        drawn.append(Figure("blind_counts", caption, partial(_counts, result), polar=True, size_in=(6.5, 6.0)))
    return drawn


def _lengths(result: xr.Dataset) -> list[tuple[int, str, Any]]:
    """Return the index, label and colour of up to ten baseline lengths, from the shortest to the longest."""
    from matplotlib import colormaps

    order = np.argsort(result.baseline_m.values)
    shown = order[np.unique(np.linspace(0, len(order) - 1, 10).round().astype(int))]
    colours = colormaps["viridis"](np.linspace(0.25, 0.85, len(shown)))
    return [(at, f"{result.baseline_m.values[at]:g} m", colour) for at, colour in zip(shown, colours, strict=True)]


def _closed(values: np.ndarray) -> np.ndarray:
    return np.append(values, values[:1])


def _offsets(event: xr.Dataset, axes: Any) -> None:
    angle_deg = np.append(event.angle_deg.values, 360)
    for at, label, colour in _lengths(event):
        offset_s = _closed(event.crossover_offset_s.values[at])
        crosses = _closed(event.contact.values[at]) == _CROSSES
        axes.plot(angle_deg, np.where(crosses, offset_s, np.nan), color=colour, label=label)
        axes.plot(angle_deg, np.where(crosses, np.nan, offset_s), ":", color=colour)
    zeros_deg, within_s = event.blind_angle_deg.values.ravel(), event.blind_within_s.item()
    if np.isfinite(zeros_deg).any():
        fixed_s = np.nan_to_num(event.fixed_offset_s.values)
        band_s = fixed_s.max() - within_s, fixed_s.min() + within_s
        axes.axhspan(*band_s, color=RED, alpha=0.25, linewidth=0, label="blind")
        axes.plot(zeros_deg, np.zeros_like(zeros_deg), "o", color=RED, clip_on=False, zorder=3)
    axes.set_xticks(range(0, 361, 45), ["0\nE", "45", "90\nN", "135", "180\nW", "225", "270\nS", "315", "360\nE"])
    axes.set(xlim=(0, 360), xlabel="Angle, counterclockwise from east (deg)", ylabel="Crossover after the site's (s)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _compass(axes: Any) -> None:
    axes.set_thetagrids(range(0, 360, 45), ["E", "45°", "N", "135°", "W", "225°", "S", "315°"])
    axes.set_rlabel_position(67.5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=4)


def _sectors(event: xr.Dataset, axes: Any) -> None:
    angle = np.radians(np.append(event.angle_deg.values, 360))
    labels = {"swept": "swept", "absent": "no crossing", "blind": "blind"}
    for at, length_m in enumerate(event.baseline_m.values):
        axes.plot(np.linspace(0, 2 * np.pi, 361), np.full(361, length_m), color=BLUE, label=labels.pop("swept", ""))
        absent = _closed(event.contact.values[at]) != _CROSSES
        if absent.any():
            axes.plot(angle, np.where(absent, length_m, np.nan), color="0.6", lw=4, label=labels.pop("absent", ""))
        for from_deg, width_deg in zip(event.blind_from_deg.values[at], event.blind_width_deg.values[at], strict=True):
            if width_deg > 0:
                arc = np.radians(from_deg + np.linspace(0, width_deg, 60))
                style = {"color": RED, "lw": 9, "solid_capstyle": "butt", "zorder": 3}
                axes.plot(arc, np.full(60, length_m), label=labels.pop("blind", ""), **style)
    for zero_deg in event.blind_angle_deg.values[np.argmax(event.baseline_m.values)]:
        axes.plot(np.radians([zero_deg] * 2), [0, event.baseline_m.values.max()], "--", color=RED, lw=1)
    east_m, north_m = event.fixed_east_m.values, event.fixed_north_m.values
    axes.plot(np.arctan2(north_m, east_m), np.hypot(east_m, north_m), "k^", label="fixed receiver", zorder=4)
    axes.set_ylim(0, 1.12 * max(event.baseline_m.values.max(), np.hypot(east_m, north_m).max()))
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.yaxis.get_major_locator().base.set_params(nbins=5)
    _compass(axes)


def _counts(result: xr.Dataset, axes: Any) -> None:
    angle = np.radians(np.append(result.angle_deg.values, 360))
    counts: Any = sum(piece.values.sum(axis=0) for piece in pieces(result.blind, axis=0))
    for at, label, colour in _lengths(result):
        axes.plot(angle, _closed(counts[at]), color=colour, label=label)
    axes.set_ylim(0, 1.05 * max(counts.max(), 1))
    axes.set_title("Events that the layout is blind to")
    _compass(axes)
