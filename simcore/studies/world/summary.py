"""A `world` study's result: its maps, its lists of the worst events, and what they say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.results import Described, attributes, table, variable
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.world.options import Options
from simcore.threats import catalogue
from simcore.threats.follow_up import follow_up
from simcore.threats.world_survey import at_equal_power

if TYPE_CHECKING:
    import xarray as xr

LAYERS = {
    "crossover_count": ("1", "crossovers in the span, grazing ones included"),
    "max_dwell_s": ("s", "longest time within 0.1 Hz of a line"),
    "max_smoothed_error_m": ("m", "largest smoothed code error that any event can cause"),
    "unbounded_count": ("1", "events in which the interferer can outweigh the victim's slope"),
    "worst_prn_a": ("1", "lower PRN of the site's worst event, or 0"),
    "worst_prn_b": ("1", "higher PRN of the site's worst event, or 0"),
    "worst_time_s": ("s", "time of the site's worst event, from the start"),
}


Found = tuple[orbits.Crossovers, FloatArray]
"""Events from the worst down, and the latitude and longitude of each."""


def result(
    scenario: Scenario, options: Options, sky: Sky, layers: Mapping[str, Any], worst: Found, geometry: Found
) -> xr.Dataset:
    """`layers` are flat. `geometry` is the worst at equal power."""
    import xarray as xr

    lat_deg, lon_deg = options.region.grid(options.step_deg)
    bound_m = scenario.requirement.bound_m
    findings, tables = _findings(sky, layers, bound_m, options.step_deg), []
    listed: dict[str, Described] = {}
    scenarios = {}
    unbounded = int(layers["unbounded_count"].sum())
    for dimension, name, title, (events, places_deg) in (
        ("event", "worst", "The worst events, one for each pair", worst),
        ("geometry", "geometry", "The worst geometries: the pairs that would do most harm at equal power", geometry),
    ):
        columns = _variables(scenario, sky, events, places_deg, dimension)
        listed |= {f"{dimension}_{key}": column for key, column in columns.items()}
        ranks = np.arange(1, len(events) + 1)
        listed[dimension] = variable(dimension, ranks, "1", "rank: 1 is the worst")
        for rank, place_deg in zip(ranks, places_deg.tolist(), strict=True):
            label = f"{name}-{rank}"
            scenarios[label] = follow_up(scenario, sky, events[rank - 1], label, orbits.Site(*place_deg))
        if not len(events):
            continue
        values = {key: column[1] for key, column in columns.items()}
        places = {f"{axis} (deg)": [f"{each:.4f}" for each in values[f"{axis}_deg"]] for axis in ("lat", "lon")}
        cells = catalogue.columns_of(values)
        unbounded = max(unbounded, int(values["unbounded"].sum()))
        if dimension == "event":
            place = _place_text(*places_deg[0])
            findings.insert(0, f"The worst event found is at {place}: {catalogue.worst_text(values, bound_m)}.")
        else:
            del cells["raw (m)"]
            cells["at 0 dB (m)"] = [catalogue.error_text(each) for each in values["equal_power_error_m"]]
        tables.append(table(title, {"rank": ranks, **places, **cells}))
    attrs = attributes(
        "world",
        findings,
        export=list(LAYERS),
        tables=tables,
        warnings=[*sky.warnings, *catalogue.unbounded_warnings(unbounded)],
        assumptions=[
            catalogue.definition(sky, options.max_line_khz),
            "Sites stand on the ellipsoid. The map holds the value at each node, and says nothing of the places "
            "between: a slow event can come and go within a kilometre. The lists come from a search between the nodes.",
            *catalogue.assumptions(scenario),
            *sky.notes,
        ],
        scenarios=scenarios,
    )
    start = sky.constellation.start
    return xr.Dataset(
        {
            **{
                name: variable("lat_deg lon_deg", layers[name].reshape(len(lat_deg), -1), *described)
                for name, described in LAYERS.items()
            },
            **listed,
            "bound_m": variable("", bound_m, "m", "smoothed error that must be flagged"),
            "step_deg": variable("", options.step_deg, "degree", "spacing of the grid"),
        },
        {
            "lat_deg": variable("lat_deg", lat_deg, "degree_north", "latitude"),
            "lon_deg": variable("lon_deg", lon_deg, "degree_east", "longitude"),
        },
        attrs | {"gps_week": start.week, "gps_tow_s": start.tow_s},
    )


def _variables(
    scenario: Scenario, sky: Sky, events: orbits.Crossovers, places_deg: FloatArray, dimension: str
) -> dict[str, Described]:
    equal_m = catalogue.rank(at_equal_power(sky), scenario, events).max_smoothed_error_m
    return {
        "lat_deg": variable(dimension, places_deg[:, 0], "degree_north", "latitude of the event's site"),
        "lon_deg": variable(dimension, places_deg[:, 1], "degree_east", "longitude of the event's site"),
        "utc": variable(dimension, catalogue.utc_text(sky.constellation.start, events.time_s), "1", "time, in UTC"),
        **catalogue.variables(events, catalogue.rank(sky, scenario, events), dimension),
        "equal_power_error_m": variable(dimension, equal_m, "m", "largest smoothed error if both were equally strong"),
    }


def _findings(sky: Sky, layers: Mapping[str, Any], bound_m: float, step_deg: float) -> list[str]:
    count, dwell_s, error_m = (layers[name] for name in ("crossover_count", "max_dwell_s", "max_smoothed_error_m"))
    grid = f"{len(count):,} site{'s' * (len(count) != 1)} of the {step_deg:g}-degree grid"
    if not count.any():
        return [f"No crossover falls at the {grid} in the {catalogue.span_text(sky)}."]
    return [
        f"In the {catalogue.span_text(sky)}, a site sees {count.min():,} to {count.max():,} crossovers. "
        f"The longest dwell at any is {dwell_s.max():.0f} s.",
        f"At {int((error_m > bound_m).sum()):,} of the {grid}, an event can pass {bound_m:g} m. A site's worst error, "
        f"in metres, is {catalogue.error_text(np.median(error_m))} at the median and "
        f"{catalogue.error_text(error_m.max())} at most.",
    ]


def _place_text(lat_deg: float, lon_deg: float) -> str:
    return f"{abs(lat_deg):.4f} {'S' if lat_deg < 0 else 'N'}, {abs(lon_deg):.4f} {'W' if lon_deg < 0 else 'E'}"
