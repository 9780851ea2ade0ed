"""Figures of a `world` result."""

from __future__ import annotations

from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from simcore.report.figures.figure import Figure

_MAPS = {
    "max_smoothed_error_m": (
        "worst_error",
        "largest smoothed error (m)",
        "The largest envelope of any event's smoothed error at each site of the grid, for one interferer at a time. "
        "Blue sites have an unbounded event. Numbered rings are the worst events found between the nodes, by rank.",
    ),
    "max_dwell_s": (
        "longest_dwell",
        "longest dwell (s)",
        "The longest time for which a pair stays within 0.1 Hz of a 1 kHz line, at each site of the grid. Long dwells "
        "lie along narrow strips, which a grid samples only by chance.",
    ),
    "crossover_count": ("count", "crossovers in the span", "How many crossovers each site of the grid sees."),
}


def figures(result: xr.Dataset) -> list[Figure]:
    west, east, south, north = _edges_deg(result)
    size_in = 9.0, float(np.clip(7.3 * (north - south) / (east - west), 2.5, 6.0)) + 0.7
    return [
        Figure(
            name,
            f"{caption} Coastlines: Natural Earth.",
            partial(_map, result, layer, label),
            size_in=size_in,
            informative=bool(result[layer].max() > result[layer].min()),
        )
        for layer, (name, label, caption) in _MAPS.items()
    ]


@cache
def read_coastlines_deg() -> np.ndarray:
    """Return rows of longitude and latitude, with NaN between stretches of coast."""
    lines = files("simcore.report.figures").joinpath("coastlines.txt").read_text("ascii").splitlines()
    numbers = " nan nan ".join(line for line in lines if not line.startswith("#")).split()
    return np.array(numbers, float).reshape(-1, 2) / 10


def _edges_deg(result: xr.Dataset) -> tuple[float, float, float, float]:
    lon, lat, half = result.lon_deg.values, result.lat_deg.values, result.step_deg.item() / 2
    return lon[0] - half, lon[-1] + half, lat[0] - half, lat[-1] + half


def _map(result: xr.Dataset, layer: str, label: str, axes: Any) -> None:
    from matplotlib import colormaps
    from matplotlib.patheffects import withStroke

    values = result[layer].values
    west, east, south, north = extent = _edges_deg(result)
    unbounded = (result.unbounded_count.values > 0) & (layer == "max_smoothed_error_m")
    sizes = values[~unbounded] if not unbounded.all() else np.zeros(1)
    # A few sites that happen to lie on a slow event would leave the rest of the map one colour.
    top = np.percentile(sizes, 99.5, method="higher") if layer != "crossover_count" else sizes.max()
    limits = {"vmin": sizes.min() if sizes.min() < top else 0, "vmax": top or 1}
    colours, shown = colormaps["YlOrRd"].with_extremes(bad="#5b8fd6"), np.ma.masked_array(values, unbounded)
    image = axes.imshow(shown, colours, origin="lower", extent=extent, interpolation="nearest", **limits)
    axes.figure.colorbar(image, ax=axes, label=label, extend="max" if sizes.max() > top else "neither", shrink=0.85)
    lon_deg, lat_deg = read_coastlines_deg().T
    for turn in (-360, 0, 360, 720):
        axes.plot(lon_deg + turn, lat_deg, color="#222222", linewidth=0.6)
    if layer == "max_smoothed_error_m" and result.sizes["event"]:
        lon_deg, lat_deg = (result.event_lon_deg.values - west) % 360 + west, result.event_lat_deg.values
        halo = [withStroke(linewidth=2.5, foreground="white")]
        axes.plot(lon_deg, lat_deg, "o", color="black", fillstyle="none", markersize=7, path_effects=halo)
        for rank, place in enumerate(zip(lon_deg[:20], lat_deg[:20], strict=True), 1):
            axes.annotate(str(rank), place, (5, 4), textcoords="offset points", fontsize=9, path_effects=halo)
        # The region can reach up to a step beyond its last nodes.
        east, north = max(east, lon_deg.max()), max(north, lat_deg.max())
    axes.set(xlim=(west, east), ylim=(max(south, -90), min(north, 90)))
    axes.set(xlabel="longitude (degrees east)", ylabel="latitude (degrees north)")
    axes.grid(visible=False)
