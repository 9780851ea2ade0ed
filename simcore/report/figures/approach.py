"""Figures of an `approach` result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import LIMIT, legend_above, thin, time_unit
from simcore.report.style import BLUE, COLOURS, PINK, RED

_UNCHECKED = " The protection levels' formulas and constants were not checked against the standard."
_MONITOR_COLOURS = ("#000000", *COLOURS[:6])
_DECISION_HEIGHT_M = 60.96


def figures(result: xr.Dataset) -> list[Figure]:
    flight = Figure(
        "flight",
        "One approach through the full simulation: the solved position's error against height, with each monitor on "
        "the ground. The shading is the protection level with none, and the dotted line marks 200 ft. A curve is "
        "broken where guidance is lost. The middle panel enlarges the first." + _UNCHECKED,
        partial(_flight, result),
        panels=3,
    )
    if "availability" not in result:
        return [flight]
    drawn = [
        Figure(
            "protection_level",
            "The vertical protection level at 200 ft through the span, against the alert limit, with each monitor's "
            "exclusions. Bars along the top mark outages, from any cause." + _UNCHECKED,
            partial(_protection_level, result),
            panels=result.sizes["monitor"],
            size_in=(9.0, 0.9 + 1.55 * result.sizes["monitor"]),
        ),
        Figure(
            "availability",
            "The time without guidance, and the approaches that an exclusion interrupts, by monitor. Whiskers are 95% "
            "intervals." + _UNCHECKED,
            partial(_availability, result),
            panels=2,
            size_in=(9.0, 2.0 + 0.7 * result.sizes["monitor"]),
            informative=bool((result.availability < 1).any() or (result.interruption_probability > 0).any()),
        ),
        flight,
        Figure(
            "ground_error",
            "The envelope of the station's self-interference in the aircraft's position, with all in view and no "
            "monitor, against the protection level without D_V. Dots are single events." + _UNCHECKED,
            partial(_ground_error, result),
            panels=2,
        ),
    ]
    if result.sizes["air_event"]:
        caption = (
            f"The envelope of the aircraft's own worst event, PRN {result.air_interferer_prn.values[0]} on PRN "
            f"{result.air_victim_prn.values[0]}, along the worst approach that was found, by correlator. The permitted "
            "spacings and bandwidths were not checked against the standard."
        )
        drawn.append(Figure("air_envelope", caption, partial(_air_envelope, result)))
    return drawn


def _colour(at: int) -> str:
    return _MONITOR_COLOURS[at % len(_MONITOR_COLOURS)]


def _against_time(result: xr.Dataset, axes: Any) -> float:
    """Label a time axis, and return its unit in seconds."""
    time_s = result.time_s.values
    unit_s, label = time_unit(time_s[-1])
    axes.set(xlabel=label, xlim=(0, max(time_s[-1], 1.0) / unit_s))
    return unit_s


def _thin(values: xr.DataArray, unit_s: float, highest_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a series to draw against that axis. An infinite level is cut off, so that it runs off the top."""
    time_s, values_m = thin(values)
    return time_s / unit_s, np.minimum(values_m, highest_m)


def _protection_level(result: xr.Dataset, *panels: Any) -> None:
    top_m = 1.5 * result.val_m.item()
    for at, (name, axes) in enumerate(zip(result.monitor.values.tolist(), panels, strict=True)):
        unit_s = _against_time(result, axes)
        axes.plot(*_thin(result.vpl_m[at], unit_s, 2 * top_m), color=_colour(at), linewidth=0.9)
        axes.axhline(result.val_m.item(), label="alert limit", **LIMIT)
        own = result.outage_monitor.values == name
        spans = zip(
            result.outage_start_s.values[own] / unit_s, result.outage_length_s.values[own] / unit_s, strict=True
        )
        axes.broken_barh(list(spans), (0.92 * top_m, top_m), color=RED, linewidth=0.6, zorder=3, label="outage")
        axes.set_title(f"{name}: {100 * result.availability.values[at]:.2f}% available", loc="right")
        axes.set(ylabel="VPL (m)", ylim=(0, top_m), xlabel=axes.get_xlabel() if axes is panels[-1] else "")
    legend_above(panels[0])


def _availability(result: xr.Dataset, by_time: Any, by_approach: Any) -> None:
    def per_cent(name: str) -> np.ndarray:
        return 100 * np.nan_to_num([result[name + end].values for end in ("", "_low", "_high")])

    rows, available = np.arange(result.sizes["monitor"]), per_cent("availability")
    landings = result.landings_lost_per_day.values
    panels = (
        (
            by_time,
            100 - available[[0, 2, 1]],
            [f"{each:.2f}% available" for each in available[0]],
            "time without guidance (%)",
        ),
        (
            by_approach,
            per_cent("interruption_probability"),
            [f"{each:.1f} landings lost a day" for each in landings],
            "approaches interrupted by an exclusion (%)",
        ),
    )
    for axes, (value, low, high), notes, label in panels:
        whiskers = np.maximum([value - low, high - value], 0)
        axes.barh(
            rows, value, 0.6, xerr=whiskers, color=[_colour(at) for at in range(len(rows))], capsize=3, ecolor="0.35"
        )
        for row, note in enumerate(notes):
            axes.annotate(note, (high[row], row), (8, 0), textcoords="offset points", va="center", fontsize=9)
        axes.set_yticks(rows, result.monitor.values.tolist())
        axes.set(xlabel=label, xlim=(0, 1.35 * max(high.max(), 0.1)), ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="y", visible=False)


def _flight(result: xr.Dataset, vertical: Any, enlarged: Any, lateral: Any) -> None:
    flown = result.isel(flight_time_s=result.flight_on_approach.values)
    height_m, names = flown.flight_height_m.values, result.monitor.values.tolist()
    # Monitors that exclude nothing lie on `none`, so each is drawn thinner than the one before.
    widths = np.linspace(2.8, 0.8, len(names)) if len(names) > 1 else [1.5]
    for axes, name in ((vertical, "vertical"), (enlarged, "vertical"), (lateral, "lateral")):
        errors_m = flown[f"flight_{name}_error_m"].where(flown.flight_available).values
        for at, monitor in enumerate(names):
            axes.plot(height_m, errors_m[at], color=_colour(at), linewidth=widths[at], label=f" {monitor}")
        axes.axvline(_DECISION_HEIGHT_M, color="0.4", linestyle=":", linewidth=0.9)
        axes.set(ylabel=f"{name} error (m)", xlim=(height_m.max(), 0))
    for axes, initial in ((vertical, "v"), (lateral, "l")):
        level_m, limit_m = flown[f"flight_{initial}pl_m"].values[0], flown[f"flight_{initial}al_m"].values
        level_m = np.where(np.isfinite(level_m), level_m, np.nan)
        axes.fill_between(height_m, -level_m, level_m, color="0.9", label="protection level")
        reach_m = max(*np.abs(axes.get_ylim()), 1.2 * limit_m.min() * (axes is vertical))
        axes.plot(height_m, limit_m, label="alert limit", **LIMIT)
        axes.plot(height_m, -limit_m, **LIMIT)
        axes.set_ylim(-reach_m, reach_m)
    part_m = flown.flight_vertical_interference_m.values[0]
    shown = enlarged.fill_between(height_m, 0, part_m, color=PINK, alpha=0.45, linewidth=0)
    enlarged.legend([shown], ["self-interference alone, with no monitor"], loc="best")
    lateral.set_xlabel("height above the threshold (m)")
    legend_above(vertical, ncols=6, columnspacing=1.0)


def _ground_error(result: xr.Dataset, vertical: Any, lateral: Any) -> None:
    for axes, name, initial in ((vertical, "vertical", "v"), (lateral, "lateral", "l")):
        unit_s, limit_m = _against_time(result, axes), result[f"{initial}al_m"].item()
        error_m, level_m = result[f"ground_{name}_error_m"].values, result[f"{initial}pl_h0_m"].values
        axes.plot(
            *_thin(result[f"{initial}pl_h0_m"], unit_s, 10 * limit_m),
            color="black",
            linewidth=0.9,
            label="protection level",
        )
        axes.plot(
            *_thin(result[f"ground_{name}_error_m"], unit_s, 10 * limit_m),
            color=BLUE,
            linewidth=0.7,
            label="all interference at once",
        )
        if axes is vertical:
            events = result.event_peak_s.values / unit_s, result.event_vertical_error_m.values
            axes.scatter(*events, 5, RED, zorder=3, label="one event", rasterized=True)
        top_m = 1.1 * min(max(error_m.max(), np.minimum(level_m, limit_m).max()), 3 * limit_m)
        if axes is vertical or top_m > limit_m:
            axes.axhline(limit_m, label="alert limit", **LIMIT)
            top_m = max(top_m, 1.1 * limit_m)
        axes.set(ylabel=f"{name} error (m)", ylim=(0, top_m))
    legend_above(vertical)


def _air_envelope(result: xr.Dataset, axes: Any) -> None:
    height_m = result.path_height_m.values
    named = zip(result.correlator_spacing_chips.values, result.correlator_bandwidth_hz.values, strict=True)
    for at, (spacing_chips, bandwidth_hz) in enumerate(named):
        label = f"{spacing_chips:g} chip, {bandwidth_hz / 1e6:g} MHz" + ("" if at else " (flown)")
        style = "-" if at < len(COLOURS) else "-."
        axes.plot(height_m, result.air_envelope_m.values[at, 0], style, linewidth=1.3 if at else 2.4, label=label)
    axes.axhline(result.bound_m.item(), label=f"the ground's {result.bound_m.item():g} m bound", **LIMIT)
    axes.set(xlabel="height above the threshold (m)", ylabel="smoothed range error (m)", xlim=(height_m.max(), 0))
    axes.set_ylim(bottom=0)
    legend_above(axes, ncols=4)
