"""Figures of an event: errors, and each monitor's statistic against its threshold."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import (
    TIME,
    find_runs,
    legend_above,
    plot_by_receiver,
    plot_detections,
    plot_threshold,
    thin,
)
from simcore.report.figures.statistics import Statistic, find_statistics

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_PRNS = 2


def figures(result: xr.Dataset) -> list[Figure]:
    """List an overview, then the details of the satellites with the largest smoothed errors."""
    peaks_m = result.max_smoothed_error_m.fillna(0)
    prns = result.prn.values[np.argsort(-peaks_m.max("receiver").values, kind="stable")][:_MOST_PRNS]
    found = []
    if result.sizes["prn"] > _MOST_PRNS:
        caption = (
            "The largest smoothed error of each satellite at each receiver. The two worst are shown in detail below."
        )
        found.append(Figure("peaks", caption, partial(_peaks, result)))
    for rank, prn in enumerate(prns):
        one = result.sel(prn=prn)
        found += _fdcc_figures(one, int(prn), int(peaks_m.sel(prn=prn).values.argmax()), first=rank == 0)
        found += _monitor_figures(one, int(prn), first=rank == 0)
    return found


def _cite(one: xr.Dataset, weak: str, strong: str, *, first: bool) -> str:
    """Name the paper's figure that one of a pair's figures stands for. Its weak PRN 3 comes `first`."""
    is_papers = np.isfinite(one.code_offset_chips) and int(one.prn) == (3 if first else 13)
    return (weak if first else strong) if is_papers else ""


def _fdcc_figures(one: xr.Dataset, prn: int, worst: int, *, first: bool) -> list[Figure]:
    """Return one satellite's figures of the smoothed error and FDCC. `worst` is the index of its worst receiver."""
    paper, detects = partial(_cite, one, first=first), bool((one.fdcc_statistic > one.fdcc_threshold).any())
    return [
        Figure(
            f"smoothed_prn{prn}",
            f"PRN {prn}: the smoothed code error at each receiver against the bound, and when each monitor flags it at "
            "any receiver.",
            partial(_smoothed, one),
            in_paper=paper("Figure 8", "Figure 12"),
            panels=2,
        ),
        Figure(
            f"fdcc_prn{prn}",
            f"PRN {prn}: FDCC's largest statistic in each epoch, and the frequency of each detection. The first dips "
            "while the two satellites' data bits differ, and near 0 Hz, where the smoothed error grows.",
            partial(_fdcc, one),
            informative=detects or first,
            panels=2,
        ),
        Figure(
            f"fdcc_epoch_prn{prn}",
            f"PRN {prn} at {one.receiver.values[worst]}: FDCC's input, its first epoch (shaded) alone, and that "
            "epoch's spectrum.",
            partial(_epoch, one.isel(receiver=worst)),
            informative=detects,
            in_paper=paper("Figures 5 to 7", "Figures 9 to 11"),
            panels=3,
        ),
    ]


def _monitor_figures(one: xr.Dataset, prn: int, *, first: bool) -> list[Figure]:
    """Return one satellite's figures of the B-values and, for the `first` satellite, of the other monitors."""
    found, paper, several = [], partial(_cite, one, first=first), one.sizes["receiver"] > 1
    halved = " With two receivers the B-value is half their difference."
    halved = halved if one.sizes["receiver"] == 2 else ""
    if several and "b_value_unsmoothed_m" in one:
        caption = f"PRN {prn}: the unsmoothed code error, and its B-value against a threshold set by its own noise."
        draw = partial(_b_value, one, "code_error_m", "b_value_unsmoothed", "Code error (m)")
        found.append(
            Figure(f"b_value_unsmoothed_prn{prn}", caption + halved, draw, 2, in_paper=paper("Figure 2", "Figure 3"))
        )
    if first and several and "b_value_m" in one:
        draw = partial(_b_value, one, "smoothed_error_m", "b_value", "Smoothed error (m)")
        caption = f"PRN {prn}: the smoothed code error, and its B-value."
        found.append(Figure(f"b_value_prn{prn}", caption + halved, draw, 2, in_paper=paper("Figure 13", "")))
    others = [each for name, each in find_statistics(one).items() if not name.startswith(("fdcc", "b_value"))]
    if first and others:
        caption = f"PRN {prn}: the monitors built for other faults, with their thresholds dashed."
        found.append(Figure(f"other_monitors_prn{prn}", caption, partial(_others, one, others), panels=len(others)))
    return found


def _peaks(result: xr.Dataset, axes: Axes) -> None:
    for name, row in zip(result.receiver.values, result.max_smoothed_error_m.values, strict=True):
        axes.plot(range(len(row)), row, "o", markersize=4, label=f" {name}")
    plot_threshold(axes, result.bound_m, "bound", (1,))
    axes.set_xticks(range(result.sizes["prn"]), [str(prn) for prn in result.prn.values])
    axes.set(xlabel="PRN", ylabel="Largest smoothed error (m)", ylim=(0, None))
    legend_above(axes)


def _smoothed(one: xr.Dataset, errors: Axes, alerts: Axes) -> None:
    plot_by_receiver(errors, one.smoothed_error_m, "Smoothed error (m)", 1.2)
    plot_threshold(errors, one.bound_m, f"bound, {float(one.bound_m):g} m")
    legend_above(errors)
    time_s = one.time_s.values
    dt_s = time_s[1] - time_s[0] if len(time_s) > 1 else 1.0
    rows = {"error past the bound": find_runs(one.smoothed_error_m, lambda error_m: abs(error_m) > float(one.bound_m))}
    if len(lost := find_runs(one.lock_lost)):
        rows["lock lost"] = lost
    faults = len(rows)
    rows |= {name: find_runs(one.alert[at]) for at, name in enumerate(one.monitor.values)}
    for row, (begins, ends) in enumerate(runs.T for runs in rows.values()):
        bars = list(zip(time_s[begins], (ends - begins) * dt_s, strict=True))
        alerts.broken_barh(bars, (row - 0.35, 0.7), color="#D55E00" if row < faults else "0.3", linewidth=0.3)
    alerts.set_yticks(range(len(rows)), list(rows))
    alerts.set(xlabel=TIME, xlim=errors.get_xlim(), ylim=(len(rows) - 0.5, -0.5))


def _fdcc(one: xr.Dataset, statistics: Axes, frequencies: Axes) -> None:
    plot_by_receiver(statistics, one.fdcc_statistic, "FDCC statistic", 0.8, least=0.1)
    plot_threshold(statistics, one.fdcc_threshold, f"threshold, {float(one.fdcc_threshold):.2f}", (1,))
    statistics.set_yscale("log")
    legend_above(statistics)
    if not plot_detections(frequencies, one):
        frequencies.text(0.5, 0.5, "no detections", transform=frequencies.transAxes, ha="center", va="center")
    frequencies.set(xlabel=TIME, ylabel="Detected frequency (Hz)", xlim=statistics.get_xlim(), ylim=(0, None))


def _epoch(one: xr.Dataset, signal: Axes, epoch: Axes, spectrum: Axes) -> None:
    time_s, signal_m = one.sample_s.values, one.fdcc_signal_m.values
    within = time_s < time_s[0] + float(one.fdcc_epoch_s) - 1e-6
    signal.plot(time_s, signal_m, linewidth=0.8)
    signal.axvspan(time_s[0], time_s[within][-1], color="0.9", zorder=0)
    epoch.plot(time_s[within], signal_m[within], ".-", linewidth=0.8, markersize=3)
    for axes in (signal, epoch):
        axes.set(xlabel=TIME, ylabel="Code less its mean (m)")
        axes.ticklabel_format(axis="x", useOffset=False)
    spectrum.plot(one.frequency_hz, one.fdcc_spectrum, ".-", linewidth=0.8, markersize=3)
    plot_threshold(spectrum, one.fdcc_threshold, f"threshold, {float(one.fdcc_threshold):.2f}", (1,))
    spectrum.set(xlabel="Frequency (Hz)", ylabel="FDCC statistic", xlim=(0, None), ylim=(0, None))
    legend_above(spectrum)


def _b_value(one: xr.Dataset, error: str, monitor: str, label: str, errors: Axes, statistics: Axes) -> None:
    plot_by_receiver(errors, one[error], label, 0.8)
    legend_above(errors)
    if one.sizes["receiver"] == 2:
        time_s, half_m = thin(one[f"{monitor}_m"][0])
        statistics.plot(time_s, 2 * half_m, color="0.7", linewidth=0.8, label="whole difference")
        statistics.plot(time_s, half_m, color="C2", linewidth=0.9, label="B-value")
        statistics.set(xlabel=TIME, ylabel="Difference (m)", xlim=errors.get_xlim())
    else:
        plot_by_receiver(statistics, one[f"{monitor}_m"], "B-value (m)", 0.8)
    plot_threshold(statistics, one[f"{monitor}_threshold_m"], "threshold")
    legend_above(statistics)


def _others(one: xr.Dataset, shown: list[Statistic], *panels: Axes) -> None:
    for axes, (statistic, threshold, label, signs) in zip(panels, shown, strict=True):
        plot_by_receiver(axes, one[statistic], label)
        plot_threshold(axes, one[threshold], "threshold", signs)
    legend_above(panels[0])
