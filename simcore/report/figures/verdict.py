"""Figures of an integrity study's bounds."""

from __future__ import annotations

import textwrap
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simcore.report.figures.figure import Figure
from simcore.report.figures.series import LIMIT

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_FLOOR = 1e-13
_STYLES = ("-", "--", "-.", ":")


def verdict_figures(result: xr.Dataset) -> list[Figure]:
    """List missed detection against the size of the error, and the bound against the power difference."""
    at = result.sel(error="receiver")
    counted = bool(at.missed_detection_rate.notnull().any())
    swept = result.sizes["power_difference_db"] > 1
    caption = (
        "The bound on the chance that an approach during the worst event meets an interference error past each size "
        f"with no alert, at any receiver{' and power difference' * swept}. It holds for any time to alert, and is "
        "drawn on the axis where it is smaller."
    ) + counted * (
        " Below: the share of the trials past each size that each monitor missed, at the shorter time to alert (solid) "
        "and the longer (dotted). The result holds their intervals."
    )
    draw, reaches = partial(_missed_detection, at), bool((at.missed_detection_bound > _FLOOR).any())
    found = [
        Figure("missed_detection", caption, draw, 1 + counted, size_in=(8.0, 4.0 + 3.5 * counted), informative=reaches)
    ]
    if swept:
        caption = (
            "The bound on an unflagged interference error at any receiver: at the worst code offset, and on average."
        )
        found.append(Figure("hazard_bound", caption, partial(_by_power, at), 2, size_in=(8.0, 6.0)))
    return found


def _group_alike(values: xr.DataArray) -> dict[str, np.ndarray]:
    """Return one curve for all the monitors that share it, by its label."""
    groups: dict[bytes, list[str]] = {}
    rows = dict(zip(values.monitor.values.tolist(), values.transpose("monitor", ...).values.clip(_FLOOR), strict=True))
    for name, row in rows.items():
        groups.setdefault(row.tobytes(), []).append(name)
    labels = {
        names[0]: ", ".join(names) if len(names) < 4 else f"{names[0]}, and {len(names) - 1} alike"
        for names in groups.values()
    }
    return {" " + textwrap.fill(label, 26): rows[name] for name, label in labels.items()}


def _legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def _missed_detection(at: xr.Dataset, axes: Axes, counted: Axes | None = None) -> None:
    error_m = at.error_m.values
    for row, (label, bound) in enumerate(_group_alike(at.missed_detection_bound.max("power_difference_db")).items()):
        axes.step(error_m, bound, where="post", label=label, linestyle=_STYLES[row % 4], clip_on=False)
    limit, step = at.missed_detection_limit.values, int(np.searchsorted(error_m, float(at.bound_m)))
    # The limit falls at once at the bound, from where its slope would have taken it.
    before = (
        np.exp(np.polyval(np.polyfit(error_m[step - 2 : step], np.log(limit[step - 2 : step]), 1), error_m[step]))
        if step > 1
        else 1.0
    )
    corner = np.insert(error_m, step, error_m[step]), np.insert(limit, step, max(before, limit[step]))
    axes.fill_between(*corner, 2, color="0.9", zorder=0, label="over the limit")
    axes.set(yscale="log", ylim=(_FLOOR, 2), xlim=(0, error_m[-1]), ylabel="Missed detection, bound")
    axes.set_xlabel("Error from interference (m)")
    _legend(axes)
    if counted is None:
        return
    # The highest power has most trials with large errors.
    rates = at.missed_detection_rate.isel(power_difference_db=-1)
    for row, name in list(enumerate(at.monitor.values))[1:]:
        colour, marker = f"C{row - 1}", "os^v"[(row - 1) // 7 % 4]
        counted.plot(error_m, rates[row, 0], color=colour, marker=marker, markersize=3, linewidth=1, label=f" {name}")
        counted.plot(error_m, rates[row, -1], color=colour, linestyle=":", linewidth=1)
    where = f" at {float(rates.power_difference_db):g} dB" if at.sizes["power_difference_db"] > 1 else ""
    counted.set(ylim=(-0.03, 1.03), xlim=(0, error_m[-1]), ylabel=f"Missed detection, counted{where}")
    counted.set_xlabel("Error from interference (m)")
    if at.sizes["monitor"] > 1:
        _legend(counted)


def _by_power(at: xr.Dataset, *panels: Axes) -> None:
    names = {"hazard_bound": "Bound, worst offset", "average_hazard_bound": "Bound, average offset"}
    for axes, (name, title) in zip(panels, names.items(), strict=True):
        for row, (label, bound) in enumerate(_group_alike(at[name]).items()):
            axes.plot(
                at.power_difference_db,
                bound,
                marker="o",
                markersize=3,
                linestyle=_STYLES[row % 4],
                label=label,
                clip_on=False,
            )
        axes.axhline(float(at.risk), label=f"allowed, {float(at.risk):g}", **LIMIT)
        axes.set(yscale="log", ylim=(_FLOOR, 2), ylabel=title, xlabel="Interferer over victim (dB)")
        _legend(axes)
