"""A siting study in two rounds: the scenario's layout against each stretch of time, and then the searches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from orbits.constants import HOUR_S, FloatArray
from simcore.engine.job import Cost, Study
from simcore.results import Described, variable
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.siting import summary
from simcore.studies.siting.ground import Ground, least_separation_m
from simcore.studies.siting.layout import assess, blindness
from simcore.studies.siting.options import Options
from simcore.studies.siting.search import Objective, distinct, search
from simcore.threats import baselines, catalogue
from simcore.threats.baselines import MISSES
from simcore.threats.layout import threats
from simcore.threats.severity import UNBOUNDED_M

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_S = 6 * HOUR_S


@dataclass(frozen=True, eq=False)
class _Search:
    events: orbits.Crossovers
    ceilings_m: FloatArray


@dataclass(frozen=True, eq=False)
class Siting(Study):
    scenario: Scenario
    options: Options
    sky: Sky
    places_m: FloatArray
    ground: Ground | None

    def cost(self) -> Cost:
        events, wanted = baselines.expected_events(self.sky), self.options.optimize
        cpu_s = 0.5 + events * 3e-3 * len(self.places_m)
        cpu_s += events * 3e-3 + wanted.searches * wanted.receivers * (0.7 + events * 5e-4) if wanted else 0
        return Cost(cpu_s=cpu_s, stored_bytes=1e4 + events * (200 + 30 * len(self.places_m)))

    def blocks(self) -> Sequence[tuple[float, float]]:
        return baselines.split_span_s(self.sky.duration_s, _BLOCK_S)

    def more_blocks(self, done: Sequence[xr.Dataset]) -> Sequence[_Search]:
        if self.options.optimize is None or len(done) > len(self.blocks()):
            return ()
        wanted = self._searched(list(done))
        return [wanted] * self.options.optimize.searches if len(wanted.events) else ()

    def _searched(self, stretches: Sequence[xr.Dataset]) -> _Search:
        """By falling ceiling. No layout changes an unbounded event's figure, so those are left out."""
        ceilings_m = np.concatenate([block.ceiling_m.values for block in stretches])
        errors_m = np.concatenate([block.max_receiver_error_m.values for block in stretches])
        order = np.lexsort((-errors_m, -ceilings_m))
        order = order[errors_m[order] < UNBOUNDED_M]
        return _Search(catalogue.from_blocks(orbits.Crossovers, stretches)[order], ceilings_m[order])

    def _objective(self, block: _Search, failures: bool) -> Objective:
        return Objective(self.sky, self.scenario, block.events, block.ceilings_m, failures)

    def compute(self, block: tuple[float, float] | _Search, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        if isinstance(block, _Search):
            assert self.ground is not None and self.options.optimize is not None
            objective = self._objective(block, bool(self.options.optimize.failures))
            free_m, errors_m = search(objective, self.ground, np.random.default_rng(seed))
            return xr.Dataset({"free_m": (("layout", "placed", "axis"), free_m), "error_m": ("layout", errors_m)})

        reach_m = float(np.linalg.norm(self.places_m, axis=1).max())
        ground_reach_m = self.ground.reach_m if self.ground else 0.0
        events = baselines.find_events_within(self.sky, block, max(reach_m, ground_reach_m), self.options.max_line_khz)
        near = baselines.fit_surroundings(self.sky, events)
        severity, each = threats(self.sky, self.scenario, near)
        layout = assess(near, each, self.places_m, self.options.blind_fraction)
        ceilings_m = [threat.ceiling_m(ground_reach_m) if self.ground else math.inf for threat in each]
        columns = catalogue.as_block(events) | catalogue.as_block(severity)
        return xr.Dataset({**columns, **layout, "ceiling_m": ("event", np.array(ceilings_m, float))})

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        blocks, sky = list(done), self.sky
        stretches, searches = blocks[: len(self.blocks())], blocks[len(self.blocks()) :]
        events = catalogue.from_blocks(orbits.Crossovers, stretches)
        severity = catalogue.from_blocks(catalogue.Severity, stretches)
        known = [*catalogue.as_block(events), *catalogue.as_block(severity), "ceiling_m"]
        layout = xr.concat([block.drop_vars(known) for block in stretches], "event")
        utc = variable("event", catalogue.utc_text(sky.constellation.start, events.time_s), "1", "time, in UTC")
        result = xr.Dataset({"utc": utc, **catalogue.variables(events, severity)}).merge(layout)
        result = result.isel(event=(result.contact.values != MISSES).any(axis=1) | (events.dwell_s > 0))

        matters_m = self.options.matters_m or self.scenario.requirement.bound_m
        names = np.array(list(sky.receivers), object)
        strong = result.max_receiver_error_m.values > matters_m
        result = result.assign(
            {
                "matters": variable("event", strong, "1", "one receiver's smoothed error can pass `matters_m`"),
                "matters_m": variable("", matters_m, "m", "smoothed error above which an event matters"),
                "bound_m": variable("", self.scenario.requirement.bound_m, "m", "smoothed error that must be flagged"),
                **self._places("receiver", "receiver", self.places_m),
                **self._recommended(stretches, searches),
                **self._outlines(),
            }
        ).assign_coords(
            event=variable("event", np.arange(len(strong)), "1", "event, in order of time"),
            receiver=variable("receiver", names, "1", "receiver"),
            failed_receiver=variable("failed_receiver", names, "1", "the receiver that has failed"),
        )
        result.attrs = summary.summarise(result, self.scenario, self.options, sky, self.ground)
        return result

    def _places(self, prefix: str, dims: str, places_m: FloatArray) -> dict[str, Described]:
        sites = [self.sky.site.offset(*place) for place in places_m.reshape(-1, 3).tolist()]
        degrees = np.reshape([(site.lat_deg, site.lon_deg) for site in sites], (*places_m.shape[:-1], 2))
        return {
            f"{prefix}_east_m": variable(dims, places_m[..., 0], "m", "east of the site"),
            f"{prefix}_north_m": variable(dims, places_m[..., 1], "m", "north of the site"),
            f"{prefix}_lat_deg": variable(dims, degrees[..., 0], "degree", "latitude"),
            f"{prefix}_lon_deg": variable(dims, degrees[..., 1], "degree", "longitude"),
        }

    def _outlines(self) -> dict[str, Described]:
        outlines = self.ground.outlines_m() if self.ground else {}
        corners_m = np.concatenate([np.empty((0, 2)), *outlines.values()])
        kinds = np.repeat(np.arange(len(outlines), dtype=np.int8), [len(each) for each in outlines.values()])
        return {
            "outline_east_m": variable("corner", corners_m[:, 0], "m", "east of the site; NaN ends a ring"),
            "outline_north_m": variable("corner", corners_m[:, 1], "m", "north of the site; NaN ends a ring"),
            "outline_kind": variable("corner", kinds, "1", "0 allowed, 1 kept out with its clearance, 2 usable"),
        }

    def _recommended(self, stretches: Sequence[xr.Dataset], searches: Sequence[xr.Dataset]) -> dict[str, Described]:
        """The best few layouts. The dimensions are there, and empty, with no search."""
        ground, wanted = self.ground, self.options.optimize
        names: list[str] = []
        layouts_m, rows = np.empty((0, 0, 3)), []
        if searches and ground and wanted:
            free_m, errors_m = (
                np.concatenate([each[name].values for each in searches]) for name in ("free_m", "error_m")
            )
            free_m = free_m[distinct(free_m, errors_m, wanted.layouts, ground.separation_m / 2)]
            layouts_m = ground.layouts_m(np.take_along_axis(free_m, free_m[..., :1].argsort(axis=1), axis=1))
            new = (f"new{number}" for number in range(1, 2 * wanted.receivers + 1))
            names = [*wanted.fixed, *(name for name in new if name not in wanted.fixed)][: wanted.receivers]
            whole = self._objective(self._searched(stretches), failures=False)
            failing = replace(whole, failures=True, suspects=[])
            near = baselines.fit_surroundings(self.sky, catalogue.from_blocks(orbits.Crossovers, stretches))
            for places_m in layouts_m:
                worst_m, met = whole(places_m), near.find_crossings(places_m)
                blind = blindness(near, met, self.options.blind_fraction)[1][:, 0]
                seen = (met.contact != MISSES).any(axis=1) | (near.events.dwell_s > 0)
                rows.append((worst_m, failing(places_m), whole.events.time_s[whole.worst_event], (blind & seen).sum()))
        error_m, failed_m, time_s, blind_count = np.reshape(rows, (-1, 4)).T
        fixed = np.arange(len(names)) < len(wanted.fixed if wanted else ())
        described: dict[str, Any] = {
            "layout": ("layout", np.arange(1, len(rows) + 1), "1", "recommended layout: 1 is the best"),
            "layout_receiver": ("layout_receiver", np.array(names, object), "1", "receiver of a recommended layout"),
            "layout_fixed": ("layout_receiver", fixed, "1", "the receiver was not moved"),
            "layout_undetected_error_m": ("layout", error_m, "m", "worst undetected broadcast error"),
            "layout_failed_error_m": ("layout", failed_m, "m", "the same with any one receiver failed, or none"),
            "layout_worst_time_s": ("layout", time_s, "s", "time of the worst event, from the start"),
            "layout_blind_count": ("layout", blind_count.astype(int), "1", "events that the layout is blind to"),
            "layout_separation_m": ("layout", least_separation_m(layouts_m), "m", "least distance between receivers"),
        }
        places = self._places("layout", "layout layout_receiver", layouts_m)
        return {name: variable(*each) for name, each in described.items()} | places
