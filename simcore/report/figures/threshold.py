"""Figures of a `threshold` result."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.style import COLOURS, RED

Cases = list[tuple[str, xr.Dataset]]

_MOST_CASES = 6
_RATES = ("false_detection", "missed_detection")
_HYPOTHESES = ("No fault (H0)", "With the fault (H1)")


def figures(result: xr.Dataset) -> list[Figure]:
    drawn = []
    for index, monitor in enumerate(result.monitor.values.tolist()):
        own = result.isel(monitor=index).load()
        name = result.monitor.attrs.get("labels", result.monitor.values)[index]
        label, first = _cases(own, "histogram")[0]
        drawn += [
            Figure(
                f"{monitor}_histograms",
                f"The statistic of {name} without and with the fault{f' ({label})' if label else ''}. "
                "Lines are the closed form, where there is one.",
                partial(_histograms, first),
                in_paper="Figure 4, which is of one bin and not the largest" if monitor == "fdcc" else "",
            ),
            Figure(
                f"{monitor}_tails",
                f"The chance that {name} decides wrongly, if its threshold were at each level. Points are trials, with "
                "95% intervals; lines are the closed form, an upper bound if FDCC's bins are correlated; diamonds mark "
                "the allowance at the real threshold." + _note_omitted(own, "tail"),
                partial(_tails, own),
                panels=2,
            ),
        ]
        if own.threshold.size > 1:
            caption = (
                f"The two rates of {name} over the sweep, with 95% intervals. Dashes mark the allowance, and a "
                "triangle is an upper limit."
            )
            drawn.append(Figure(f"{monitor}_sweep", caption, partial(_sweep, own), panels=2))
        if monitor == "fdcc":
            drawn += _fdcc_figures(own)
    return drawn


def _fdcc_figures(own: xr.Dataset) -> list[Figure]:
    return [
        Figure(
            "fdcc_detection",
            "Detection against the tone's amplitude, and below it the misses that remain. Points are direct "
            "trials, lines the closed form, and squares the main estimates." + _note_omitted(own, "detection_rate"),
            partial(_detection, own),
            panels=2,
        ),
        Figure(
            "fdcc_blind_band",
            "The least amplitude that FDCC detects at the worst phase, over the band and near 0 Hz, where a "
            "crossover's tone is. In the shaded band twice the minimum detectable amplitude is not enough."
            + _note_omitted(own, "worst_phase_amplitude_m"),
            partial(_band, _cases(own, "worst_phase_amplitude_m")),
            panels=2,
        ),
    ]


def _varying(result: xr.Dataset, values: xr.DataArray) -> list[str]:
    """List the swept options that change these values."""
    bare = values.variable
    return [str(dim) for dim in result.threshold.dims if not bare.broadcast_equals(bare.isel({dim: 0}))]


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _choose_cases(result: xr.Dataset, dims: list[str]) -> Cases:
    """Choose a few evenly spread combinations of `dims`, and label each."""
    shape = [result.sizes[dim] for dim in dims]
    cases = []
    for flat in np.unique(np.linspace(0, np.prod(shape) - 1, _MOST_CASES).round().astype(int)):
        case = result.isel(dict(zip(dims, np.unravel_index(flat, shape), strict=True))) if dims else result
        cases.append((", ".join(f"{dim} {_text(case[dim].values.tolist())}" for dim in dims), case))
    return cases


def _cases(result: xr.Dataset, name: str) -> Cases:
    dims = _varying(result, result[name])
    return _choose_cases(result.isel({dim: 0 for dim in result.threshold.dims if dim not in dims}), dims)


def _note_omitted(result: xr.Dataset, name: str) -> str:
    count = int(np.prod([result.sizes[dim] for dim in _varying(result, result[name])]))
    return f" At most {_MOST_CASES} of the {count} cases are shown." if count > _MOST_CASES else ""


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8)


def _statistic(case: xr.Dataset) -> str:
    units = case.statistic_units.values.ravel()[0]
    return "Test statistic" if units == "1" else f"Magnitude of the statistic ({units})"


def _plot_rates(axes: Any, x: Any, case: xr.Dataset, name: str, marker: str, **style: Any) -> None:
    rate, low, high = (np.atleast_1d(case[name + end].values) for end in ("", "_low", "_high"))
    bars = np.maximum([rate - low, high - rate], 0)
    axes.errorbar(np.atleast_1d(x), rate, bars, fmt=marker, elinewidth=0.9, **{"markersize": 3} | style)


def _histograms(case: xr.Dataset, axes: Any) -> None:
    reach = threshold = float(case.threshold)
    for index, (title, rate) in enumerate(zip(_HYPOTHESES, _RATES, strict=True)):
        own, trials = case.isel(hypothesis=index), int(case[f"{rate}_trials"])
        # Only a tenth of weighted trials fall in the body of the distribution.
        merged = 4 if trials < (200_000 if case[f"{rate}_weighted"] else 20_000) else 1
        merged = merged if index or case.statistic_units != "1" else 1
        levels, theory = own.histogram_level.values[::merged], own.tail_theory.values[::merged]
        width = levels[1] - levels[0]
        density = own.histogram.values.reshape(-1, merged).sum(axis=1) / (trials * width)
        kind = "weighted trials" if case[f"{rate}_weighted"] else "trials"
        style = {"color": COLOURS[index], "label": f"{title}: {trials:,} {kind}"}
        axes.stairs(density, np.append(levels, levels[-1] + width), fill=True, alpha=0.45, **style)
        axes.plot(levels[1:] - width / 2, np.abs(np.diff(theory)) / width, color=COLOURS[index])
        reach = max(reach, levels[density >= 1e-3 * density.max()].max() + width)
    axes.axvline(threshold, color="black", linestyle="--", label=f"Threshold {threshold:.5g}")
    axes.set(xlabel=_statistic(case), ylabel="Probability density", xlim=(0, 1.05 * reach), ylim=(0, None))
    axes.legend()


def _tails(result: xr.Dataset, *panels: Any) -> None:
    for index, (axes, rate) in enumerate(zip(panels, _RATES, strict=True)):
        floor = min(float(result[f"{rate}_rate_allowed"].min()) / 300, 1e-6)
        shown = []
        for (label, case), colour in zip(_cases(result.isel(hypothesis=index), "tail"), COLOURS, strict=False):
            levels, theory, tail = case.histogram_level.values, case.tail_theory.values, case["tail"].values
            axes.plot(levels, theory, color=colour, linewidth=1)
            seen = np.flatnonzero((tail > floor) & (tail < 0.9))
            seen = seen[:: len(seen) // 45 + 1]
            _plot_rates(axes, levels[seen], case.isel(bin=seen), "tail", "o", color=colour, label=label or None)
            mark = float(case.threshold), float(case[f"{rate}_rate_allowed"])
            axes.plot(*mark, "D", color=colour, markerfacecolor="none", markersize=8)
            shown += [mark[0], *levels[seen], *levels[(theory > floor) & (theory < 0.9)]]
        margin = 0.03 * (max(shown) - min(shown)) or 0.5 * max(shown)
        axes.set_xlim(min(shown) - margin, max(shown) + margin)
        axes.set_ylim(floor, 2)
        axes.set(yscale="log", ylabel=("False detection", "Missed detection")[index], title=_HYPOTHESES[index])
        _legend(axes)
    panels[-1].set_xlabel(_statistic(result))


def _sweep(result: xr.Dataset, *panels: Any) -> None:
    for axes, rate in zip(panels, _RATES, strict=True):
        name = f"{rate}_rate"
        dims = _varying(result, result[f"{name}_high"]) or [str(result.threshold.dims[0])]
        along = max(dims, key=result.sizes.__getitem__)
        values = result[along].values
        numeric = values.dtype.kind in "if" and len(values) > 3
        numeric = numeric and np.ptp(values) < 100 * np.diff(np.sort(values)).min()
        x = values if numeric else np.arange(len(values))
        held = result.isel({dim: 0 for dim in result.threshold.dims if dim not in dims})
        floor = float(held[f"{name}_allowed"].min()) * 1e-6
        axes.set_yscale("log")
        for order, (label, case) in enumerate(_choose_cases(held, [dim for dim in dims if dim != along])):
            at, colour, seen = x + (0 if numeric else 0.03 * order), COLOURS[order], case[name].values > floor
            _plot_rates(
                axes, at[seen], case.isel({along: seen}), name, "o", color=colour, label=label or None, markersize=5
            )
            # With no event, or a rate off the scale, only the upper limit is drawn.
            axes.plot(at[~seen], np.maximum(case[f"{name}_high"].values[~seen], floor), "v", color=colour)
            axes.plot(x, case[f"{name}_allowed"].values, "_", color="black", markersize=22)
        if not numeric:
            step = len(x) // 12 + 1
            axes.set_xticks(x[::step], [_text(value) for value in values.tolist()[::step]])
        low, high = axes.get_ylim()
        axes.set(xlabel=along, ylabel=rate.replace("_", " ").capitalize(), ylim=(max(low, floor) / 3, min(high * 3, 3)))
        _legend(axes)


def _detection(result: xr.Dataset, detected: Any, missed: Any) -> None:
    dims = _varying(result, result.detection_rate)
    floor = float(result.missed_detection_rate_allowed.min()) / 300
    reach = 0.0
    for (label, cases), colour in zip(_choose_cases(result, dims), COLOURS, strict=False):
        case = cases.isel(dict.fromkeys(cases.threshold.dims, 0))
        amplitude_m = case.curve_ratio.values * float(case.minimum_amplitude_m)
        theory, rate = case.missed_curve_theory.values, case.detection_rate.values
        _plot_rates(detected, amplitude_m, case, "detection_rate", "o", color=colour, label=label or None)
        detected.plot(amplitude_m, 1 - theory, color=colour, linewidth=1)
        missed.plot(amplitude_m, theory, color=colour, linewidth=1)
        missed.plot(amplitude_m[rate < 1], 1 - rate[rate < 1], "o", color=colour, markersize=3)
        tried_m, estimates = cases.tone_amplitude_m.values.ravel(), cases.missed_detection_rate.values.ravel()
        missed.plot(tried_m[estimates > 0], estimates[estimates > 0], "s", color=colour, markerfacecolor="none")
        missed.axhline(float(case.missed_detection_rate_allowed), color="black", linestyle="--", linewidth=0.8)
        reach = max(reach, *tried_m, *amplitude_m[rate < 1], float(case.minimum_amplitude_m))
    detected.set(ylabel="Detection", xlim=(0, 1.2 * reach), ylim=(-0.03, 1.03))
    missed.set(xlabel="Amplitude of the tone (m)", ylabel="Missed detection", xlim=(0, 1.2 * reach), ylim=(floor, 2))
    missed.set_yscale("log")
    _legend(detected)


def _band(cases: Cases, whole: Any, near: Any) -> None:
    least_m = [float(case.minimum_amplitude_m) for _, case in cases]
    edge_hz = max(float(case.blind_below_hz) for _, case in cases)
    for (label, case), colour in zip(cases, COLOURS, strict=False):
        curve = case.worst_phase_amplitude_m.dropna("band_hz")
        for axes in (whole, near):
            axes.plot(curve.band_hz, np.minimum(curve.values, 1e9), color=colour, linewidth=1, label=label or None)
            axes.axvspan(0, float(case.blind_below_hz), color=RED, alpha=0.25 / len(cases), linewidth=0)
    for axes in (whole, near):
        for factor, style, words in ((1, ":", "Minimum detectable amplitude"), (2, "--", "Twice that")):
            label = f"{words}, {factor * least_m[0]:.3g} m" if len(cases) == 1 else f"{words} (first case)"
            axes.axhline(factor * least_m[0], color="black", linestyle=style, linewidth=0.8, label=label)
        axes.set_ylabel("Amplitude (m)")
    whole.set(xlim=(0, None), ylim=(0, 3 * max(least_m)))
    near.set(xlabel="Frequency of the tone (Hz)", xlim=(0, 4 * edge_hz), ylim=(0.7 * min(least_m), 100 * max(least_m)))
    near.set_yscale("log")
    _legend(near)
