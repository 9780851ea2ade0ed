"""A `world` study's result: its maps, its lists of the worst events, and what they say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer, Described, attributes, table, variable
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.station.assumptions import ENVELOPE_ONLY, decisive_keys
from simcore.station.sky import Sky
from simcore.studies.world.found import Found
from simcore.studies.world.options import Options
from simcore.text import counted, share_of
from simcore.threats import catalogue
from simcore.threats.follow_up import follow_up

if TYPE_CHECKING:
    import xarray as xr

LAYERS = {
    "crossover_count": ("1", "crossovers above the mask in the span, grazing ones included"),
    "max_dwell_s": ("s", "longest time within 0.1 Hz of a line"),
    "max_smoothed_error_m": ("m", "largest envelope of any event's smoothed code error, one interferer at a time"),
    "unbounded_count": ("1", "events in which the victim can lose lock"),
    "worst_prn_a": ("1", "lower PRN of the site's worst event, or 0"),
    "worst_prn_b": ("1", "higher PRN of the site's worst event, or 0"),
    "worst_time_s": ("s", "time of the site's worst event, from the start"),
}


def result(
    scenario: Scenario, options: Options, sky: Sky, layers: Mapping[str, Any], worst: Found, geometry: Found
) -> xr.Dataset:
    """Return the result, from flat layers and from both lists in order. `geometry` is the worst at equal power."""
    import xarray as xr

    lat_deg, lon_deg = options.region.grid(options.step_deg)
    bound_m = scenario.requirement.bound_m
    (verdict, *also), worst_found, tables = _findings(sky, layers, bound_m, options.step_deg), "", []
    listed: dict[str, Described] = {}
    scenarios = {}
    unbounded = int(layers["unbounded_count"].sum())
    for dimension, name, title, found in (
        ("event", "worst", "The worst events, one for each pair", worst),
        ("geometry", "geometry", "The worst geometries: the pairs that would do most harm at equal power", geometry),
    ):
        events, places_deg, columns = found.events, found.place_deg, _variables(sky, found, dimension)
        listed |= {f"{dimension}_{key}": column for key, column in columns.items()}
        ranks = np.arange(1, len(events) + 1)
        listed[dimension] = variable(dimension, ranks, "1", "rank: 1 is the worst")
        for rank, place_deg in zip(ranks, places_deg.tolist(), strict=True):
            label, peak_s = f"{name}-{rank}", found.errors.peak_s[rank - 1]
            scenarios[label] = follow_up(scenario, sky, events[rank - 1], peak_s, label, orbits.Site(*place_deg))
        if not len(events):
            continue
        values = {key: column[1] for key, column in columns.items()}
        places = {f"{axis} (deg)": [f"{each:.4f}" for each in values[f"{axis}_deg"]] for axis in ("lat", "lon")}
        cells = catalogue.table_columns(values)
        unbounded = max(unbounded, int(values["unbounded"].sum()))
        if dimension == "event":
            place = _place_text(*places_deg[0])
            worst_found = f"The worst event found is at {place}: {catalogue.worst_text(values)}."
        else:
            del cells["raw (m)"]
            cells["at 0 dB (m)"] = [catalogue.error_text(each) for each in values["equal_power_error_m"]]
        tables.append(table(title, {"rank": ranks, **places, **cells}))
    answer = Answer(
        question="Where on Earth is self-interference worst?",
        verdict=verdict,
        worst=worst_found,
        advice="Run the follow-up scenario `worst-1` to simulate that event." if worst_found else "",
        also=also,
        limits=["A slow event can fall between the nodes, so the map clears no site.", *catalogue.state_dates(sky)],
        table=tables[0] if tables else None,
        decisive=decisive_keys(scenario),
    )
    attrs = attributes(
        "world",
        [],
        answer=answer,
        settings=list_settings(scenario, ENVELOPE_ONLY),
        export=list(LAYERS),
        tables=tables,
        warnings=[*sky.warnings, *catalogue.warn_of_limits(scenario, unbounded)],
        assumptions=[
            catalogue.define_event(sky, scenario, options.max_line_khz),
            "A site is one receiver on the ellipsoid, and each figure is for one interferer at a time. A `crossovers` "
            "study adds a station's other receivers, and all its interferers together.",
            "The map holds the value at each node, and says nothing of the places between: a slow event can come and "
            "go within a kilometre. The lists come from a local search between the nodes, so a worse place may exist.",
            *catalogue.state_assumptions(scenario),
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


def _variables(sky: Sky, found: Found, dimension: str) -> dict[str, Described]:
    lat_deg, lon_deg = found.place_deg.T
    return {
        "lat_deg": variable(dimension, lat_deg, "degree_north", "latitude of the event's site"),
        "lon_deg": variable(dimension, lon_deg, "degree_east", "longitude of the event's site"),
        **catalogue.describe_events(sky, found.events, found.errors, dimension),
        "equal_power_error_m": variable(dimension, found.equal_power_m, "m", "envelope if both were equally strong"),
    }


def _findings(sky: Sky, layers: Mapping[str, Any], bound_m: float, step_deg: float) -> list[str]:
    count, dwell_s, error_m = (layers[name] for name in ("crossover_count", "max_dwell_s", "max_smoothed_error_m"))
    grid, span = f"of the {step_deg:g}-degree grid", catalogue.span_text(sky)
    fewest = f"{count.min():,} to " if count.min() < count.max() else ""
    rates = (
        f"In the {span}, a site sees {fewest}{counted(count.max(), 'crossover')}. "
        f"The longest dwell at any is {dwell_s.max():.0f} s."
        if count.any()
        else f"No crossover falls at any site {grid} in the {span}."
    )
    if not error_m.any():
        return [rates]
    median, largest = map(catalogue.metres_text, (np.quantile(error_m, 0.5, method="higher"), error_m.max()))
    unbounded = int((error_m >= UNBOUNDED_M).sum())
    return [
        f"One interferer's envelope passes {bound_m:g} m at {share_of((error_m > bound_m).sum(), len(count), 'site')} "
        f"{grid}. A site's largest is {median} at the median, and {largest} at "
        + (f"{counted(unbounded, 'site')}." if unbounded else "the worst node."),
        rates,
    ]


def _place_text(lat_deg: float, lon_deg: float) -> str:
    return f"{abs(lat_deg):.4f} {'S' if lat_deg < 0 else 'N'}, {abs(lon_deg):.4f} {'W' if lon_deg < 0 else 'E'}"
