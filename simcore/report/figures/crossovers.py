"""Figures of a `crossovers` result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import time_unit
from simcore.report.style import BLUE, RED

_GREY = "#b5b5b5"
_MARKED = 5


def figures(result: xr.Dataset) -> list[Figure]:
    shown = "the day of the worst event" if result.duration_s.item() > 86_400 else "the span"
    ghosts = " Dashed tracks are ghosts." if result.ghost.values.any() else ""
    drawn = [
        Figure(
            "sky",
            f"The satellites' tracks over {shown}, with north up and the zenith in the middle. For each of the worst "
            f"events, numbered by rank, a line joins the victim (filled) to the interferer (open).{ghosts}",
            partial(_sky, result),
            polar=True,
            size_in=(6.5, 6.3),
            informative=result.sizes["event"] > 0,
        ),
        Figure(
            "doppler",
            f"Each satellite's Doppler shift while it is above the mask, over {shown}. Two interfere where their "
            f"curves cross, or lie a multiple of 1 kHz apart. The worst events are numbered by rank.{ghosts}",
            partial(_doppler, result),
            size_in=(9.0, 5.0),
            informative=result.sizes["event"] > 0 and result.duration_s.item() >= 3600,
        ),
    ]
    if result.sizes["event"]:
        worst = _worst(result, 1)[0]
        drawn += [
            Figure(
                "severity",
                "The envelope of each event's smoothed error, by its time and by its dwell within 0.1 Hz of its line, "
                "which a near miss lacks. Slow events on the 0 kHz line are the worst, because there the code offset "
                "stands still.",
                partial(_severity, result),
                panels=2,
                informative=result.sizes["event"] > 1,
            ),
            Figure(
                "worst_event",
                f"How the Doppler difference of PRN {worst.prn_a.item()} and {worst.prn_b.item()} meets the "
                f"{worst.line_khz.item()} kHz line in the worst event, at {worst.utc.item()}. Its distance from the "
                "line is the frequency of the tone in the code error.",
                partial(_approach, result, worst),
            ),
        ]
    return drawn


def _worst(result: xr.Dataset, count: int = _MARKED) -> list[xr.Dataset]:
    return [result.isel(event=index) for index in np.argsort(result.severity_rank.values)[:count]]


def _above_mask(result: xr.Dataset, name: str) -> np.ndarray:
    return np.where(result.track_elevation_deg.values >= result.mask_deg.item(), result[name].values, np.nan)


def _number(axes: Any, text: str, x: float, y: float) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    axes.annotate(text, (x, y), (5, 5), textcoords="offset points", color=RED, fontsize=9, weight="bold", bbox=box)


def _label_track(axes: Any, prn: int, x: np.ndarray, y: np.ndarray, at: int, points: tuple[int, int]) -> None:
    axes.annotate(str(prn), (x[at], y[at]), points, textcoords="offset points", fontsize=7, color="#555555")


def _sky(result: xr.Dataset, axes: Any) -> None:
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    angles, radii = np.radians(result.track_azimuth_deg.values), 90 - _above_mask(result, "track_elevation_deg")
    for prn, ghost, angle, radius in zip(result.prn.values, result.ghost.values, angles, radii, strict=True):
        if np.isfinite(radius).any():
            axes.plot(angle, radius, "--" if ghost else "-", color=_GREY, linewidth=0.9)
            seen = np.flatnonzero(np.isfinite(radius))
            _label_track(axes, prn, angle, radius, int(seen[len(seen) // 4]), (5, -11))
    for event in _worst(result):
        ends = "ab" if event.victim_prn == event.prn_a else "ba"
        angle = np.radians([event[f"azimuth_{end}_deg"].item() for end in ends])
        radius = 90 - np.array([event[f"elevation_{end}_deg"].item() for end in ends])
        axes.plot(angle, radius, "o-", color=RED, markerfacecolor="white", linewidth=1)
        axes.plot(angle[0], radius[0], "o", color=RED)
        _number(axes, str(event.severity_rank.item()), angle[0], radius[0])
    axes.fill_between(np.linspace(0, 2 * np.pi, 181), 90 - result.mask_deg.item(), 90, color="#eeeeee", linewidth=0)
    axes.set_ylim(0, 90)
    axes.set_yticks([30, 60], ["60°", "30°"])
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])


def _doppler(result: xr.Dataset, axes: Any) -> None:
    time_s, prns = result.track_time_s.values, result.prn.values.tolist()
    unit_s, label = time_unit(time_s[-1] - time_s[0])
    curves_khz = _above_mask(result, "track_doppler_hz") / 1000
    for prn, ghost, curve in zip(prns, result.ghost.values, curves_khz, strict=True):
        seen = np.isfinite(curve)
        axes.plot(time_s / unit_s, curve, "--" if ghost else "-", color=BLUE, alpha=0.45, linewidth=0.9)
        for rise in np.flatnonzero(np.diff(seen, prepend=False) & seen):
            _label_track(axes, prn, time_s / unit_s, curve, int(rise), (2, 2))
    for event in _worst(result):
        at_s, curve = event.time_s.item(), result.track_doppler_hz.values[prns.index(event.prn_a.item())] / 1000
        if time_s[0] <= at_s <= time_s[-1]:
            ends_khz = np.interp(at_s, time_s, curve) - np.array([0, event.line_khz.item()])
            axes.plot([at_s / unit_s] * 2, ends_khz, "o-", color=RED, markersize=5)
            _number(axes, str(event.severity_rank.item()), at_s / unit_s, ends_khz[0])
    axes.set(xlabel=label, ylabel="Doppler shift (kHz)", xlim=(time_s[0] / unit_s, time_s[-1] / unit_s))


def _severity(result: xr.Dataset, by_time: Any, by_dwell: Any) -> None:
    unit_s, label = time_unit(result.duration_s.item())
    error_m, bound_m = result.max_smoothed_error_m.values, result.bound_m.item()
    steady, unbounded = result.line_khz.values == 0, result.unbounded.values
    size = 30 if len(error_m) < 50 else 9 if len(error_m) < 5000 else 3
    for axes, x in ((by_time, result.time_s.values / unit_s), (by_dwell, result.dwell_s.values)):
        groups = (~steady, _GREY, "o", "other lines"), (steady, BLUE, "o", "0 kHz line")
        marked = (result.dwell_s.values == 0, "#009E73", "s", "near misses"), (unbounded, RED, "^", "unbounded")
        for chosen, colour, marker, name in (*groups, *marked):
            if (chosen := chosen & ((axes is by_time) | (result.dwell_s.values > 0))).any():
                axes.scatter(
                    x[chosen], error_m[chosen], size, colour, marker=marker, linewidths=0, label=name, rasterized=True
                )
        axes.axhline(bound_m, color="black", linestyle="--", linewidth=1, label=f"{bound_m:g} m bound")
        axes.set_ylabel("largest smoothed error (m)")
        if error_m.max() > 10 * bound_m:
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.12 * max(bound_m, error_m.max()))
    by_time.set(xlabel=label, xlim=(0, result.duration_s.item() / unit_s))
    by_dwell.set(xlabel="dwell (s)", xscale="log" if result.dwell_s.values.any() else "linear")
    by_time.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)


def _approach(result: xr.Dataset, worst: xr.Dataset, axes: Any) -> None:
    at_s, dwell_s = worst.time_s.item(), worst.dwell_s.item()
    after_s = result.worst_time_s.values - at_s
    near = np.abs(after_s) <= (max(30, 25 * dwell_s) if dwell_s else 600)
    axes.plot(after_s[near], result.worst_difference_hz.values[near] - 1000 * worst.line_khz.item(), color=BLUE)
    axes.axhspan(-0.1, 0.1, color=RED, alpha=0.25, linewidth=0, label=f"within 0.1 Hz for {dwell_s:.1f} s")
    axes.set(xlabel=f"time from the event at {at_s:.1f} s (s)", ylabel="distance from the line (Hz)")
    axes.legend()
