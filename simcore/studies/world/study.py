"""A `world` study's blocks: the map and the search for leads, and then a round that follows the best leads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from orbits.constants import DAY_S, FloatArray, IntArray
from simcore.engine.job import Cost, Study
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.world import summary
from simcore.studies.world.options import Options
from simcore.studies.world.refine import Lead, refined
from simcore.threats import catalogue
from simcore.threats.world_survey import Survey, at_equal_power, site_rows

if TYPE_CHECKING:
    import xarray as xr

_SITE_DAY_CPU_S = 3e-3
_BLOCK_SITE_DAYS, _BATCH_SITE_DAYS, _MOST_BLOCKS = 600, 40, 3000
_NET_DEG, _NET_CELLS = 6.0, 16
"""The net that catches slow events has meshes no wider than this, and at least this many across the region."""
_LEADS_PER_EVENT, _LEADS_PER_BLOCK = 3, 10


@dataclass(frozen=True, eq=False)
class World(Study):
    scenario: Scenario
    options: Options
    loaded: Sky

    @property
    def sky(self) -> Sky:
        return self.loaded if self.options.mask_deg is None else replace(self.loaded, mask_deg=self.options.mask_deg)

    @cached_property
    def survey(self) -> Survey:
        return Survey.of(self.scenario, self.sky, self.options.max_line_khz)

    def __getstate__(self) -> dict[str, object]:
        """The orbits are propagated here, once, and not by each worker."""
        return {**self.__dict__, "survey": self.survey}

    @property
    def _days(self) -> float:
        return max(self.sky.duration_s / DAY_S, 0.05)

    @property
    def _sites(self) -> int:
        return math.prod(self.options.region.shape(self.options.step_deg))

    def _net(self) -> FloatArray:
        """Edges between neighbouring nodes, on (edge, end, latitude | longitude), whatever the map's step."""
        region = self.options.region
        lat_deg, lon_deg = (
            first + np.linspace(0, span, max(math.ceil(span / _NET_DEG), _NET_CELLS * (span > 0)) + 1)
            for first, span in ((region.south_deg, region.height_deg), (region.west_deg, region.width_deg))
        )
        nodes = np.stack(np.meshgrid(lat_deg, lon_deg, indexing="ij"), axis=-1)
        pairs = (nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:])
        return np.concatenate([np.stack(ends, axis=-2).reshape(-1, 2, 2) for ends in pairs])

    def cost(self) -> Cost:
        crowding = (len(self.sky.constellation.prns) / 32) ** 2
        site_days = (self._sites + len(self._net()) / 3) * self._days
        cpu_s = 0.5 + 0.5 * self.options.worst + _SITE_DAY_CPU_S * crowding * site_days
        return Cost(cpu_s=cpu_s, stored_bytes=1e4 + 40 * self._sites)

    def blocks(self) -> Sequence[tuple[str, Any]]:
        size = math.ceil(max(_BLOCK_SITE_DAYS / self._days, self._sites / _MOST_BLOCKS))
        edges = math.ceil(3 * _BLOCK_SITE_DAYS / self._days)
        return [
            *(("map", part) for part in _cut(range(self._sites), size)),
            *(("net", part) for part in _cut(range(len(self._net())), edges)),
        ]

    def more_blocks(self, done: Sequence[xr.Dataset]) -> Sequence[tuple[str, Any]]:
        kinds = [kind for kind, _ in self.blocks()]
        if len(done) > len(kinds):
            return ()
        leads: list[Lead] = []
        for source, count in (("net", _LEADS_PER_EVENT * self.options.worst), ("map", self.options.worst)):
            parts = [done[index]["leads"].values for index, kind in enumerate(kinds) if kind == source]
            rows = _best_by_pair(np.concatenate([np.empty((0, 8)), *parts]))
            for equal_power in (False, True):
                for _, a, b, line, *place, _ in rows[rows[:, 0] == equal_power][:count].tolist():
                    leads.append(Lead(equal_power, int(a), int(b), int(line), *place))
        return [("follow", part) for part in _cut(leads, _LEADS_PER_BLOCK)]

    def compute(self, block: tuple[str, Any], seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        kind, part = block
        if kind == "follow":
            return xr.Dataset(self._follow(part))
        batches = _cut(part, math.ceil(_BATCH_SITE_DAYS / self._days))
        if kind == "net":
            net = self._net()
            leads = [self._catch(net[batch]) for batch in batches]
            return xr.Dataset({"leads": (("lead", "column"), _best_by_pair(np.concatenate(leads)))})
        layers, leads = zip(*(self._map(np.array(batch)) for batch in batches), strict=True)
        joined = {name: ("site", np.concatenate([each[name] for each in layers])) for name in layers[0]}
        return xr.Dataset(joined | {"leads": (("lead", "column"), _best_by_pair(np.concatenate(leads)))})

    def _map(self, sites: IntArray) -> tuple[dict[str, Any], FloatArray]:
        lat_deg, lon_deg = self.options.region.grid(self.options.step_deg)
        lat_deg, lon_deg = lat_deg[sites // len(lon_deg)], lon_deg[sites % len(lon_deg)]
        site, events = self.survey.crossovers(site_rows(lat_deg, lon_deg))
        ceiling = self.survey.ceiling(events)
        index, worst_m = self.survey.worst(site, events, ceiling.max_smoothed_error_m)
        worst, at = events[index], site[index]

        def layer(values: Any, absent: float = 0) -> Any:
            filled = np.full(len(sites), absent, values.dtype)
            filled[at] = values
            return filled

        dwell_s = np.zeros(len(sites))
        np.maximum.at(dwell_s, site, events.dwell_s)
        layers = {
            "crossover_count": np.bincount(site, minlength=len(sites)),
            "max_dwell_s": dwell_s,
            "max_smoothed_error_m": layer(worst_m),
            "unbounded_count": np.bincount(site[ceiling.unbounded], minlength=len(sites)),
            "worst_prn_a": layer(worst.prn_a),
            "worst_prn_b": layer(worst.prn_b),
            "worst_time_s": layer(worst.time_s, np.nan),
        }
        return layers, _leads(False, worst, lat_deg[at], lon_deg[at], worst_m)

    def _catch(self, edges_deg: FloatArray) -> FloatArray:
        where, events = self.survey.slow_zeros(site_rows(*edges_deg.reshape(-1, 2).T).reshape(-1, 2, 6))
        edge = np.minimum(where.astype(np.int64), len(edges_deg) - 1)
        near, far = edges_deg[edge, 0], edges_deg[edge, 1]
        lat_deg, lon_deg = (near + (where - edge)[:, np.newaxis] * (far - near)).T
        # Where the rate is about to pass through zero, it is the curvature that limits the event.
        rate = np.abs(events.doppler_rate_hz_s) + np.abs(events.doppler_curvature_hz_s2) ** (2 / 3)
        events, leads = replace(events, doppler_rate_hz_s=rate), []
        for equal_power in (False, True):
            promise_m = self.survey.with_powers(equal_power).ceiling(events).max_smoothed_error_m
            leads.append(_leads(equal_power, events, lat_deg.clip(-90, 90), lon_deg, promise_m))
        return np.concatenate(leads)

    def _follow(self, leads: Sequence[Lead]) -> dict[str, Any]:
        found = [each for lead in leads if (each := refined(self.survey, self.options.region, lead))]
        if not found:
            return {}
        names = [field.name for field in fields(orbits.Crossovers)]
        events = orbits.Crossovers(*(np.concatenate([getattr(event, name) for _, event in found]) for name in names))
        places_deg = [(site.lat_deg, site.lon_deg) for site, _ in found]
        return catalogue.as_block(events) | {"place_deg": (("event", "column"), np.array(places_deg))}

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        kinds = [kind for kind, _ in self.blocks()]
        mapped = [done[index] for index in range(kinds.count("map"))]
        layers = {name: np.concatenate([block[name].values for block in mapped]) for name in summary.LAYERS}
        followed = [block for index in range(len(kinds), len(done)) if "time_s" in (block := done[index])]
        if followed:
            events = catalogue.from_blocks(orbits.Crossovers, followed)
            places_deg = np.concatenate([block["place_deg"].values for block in followed])
        else:
            events, places_deg = self.survey.events_of(np.empty((0, 14)))[1], np.empty((0, 2))
        keys, lists = np.column_stack([np.zeros(len(events)), events.prn_a, events.prn_b]), []
        for sky in (self.sky, at_equal_power(self.sky)):
            errors_m = catalogue.rank(sky, self.scenario, events).max_smoothed_error_m
            chosen = _worst_of_each(keys, errors_m)[: self.options.worst]
            lists.append((events[chosen], places_deg[chosen]))
        return summary.result(self.scenario, self.options, self.sky, layers, *lists)


def _cut(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _leads(
    equal_power: bool, events: orbits.Crossovers, lat_deg: FloatArray, lon_deg: FloatArray, error_m: FloatArray
) -> FloatArray:
    """Rows of the fields of `Lead`, and then its promise."""
    columns = events.prn_a, events.prn_b, events.line_khz, lat_deg, lon_deg, events.time_s, error_m
    return _best_by_pair(np.column_stack([np.full(len(events), equal_power), *columns]))


def _best_by_pair(leads: FloatArray) -> FloatArray:
    return leads[_worst_of_each(leads[:, :3], leads[:, -1])]


def _worst_of_each(keys: FloatArray, error_m: FloatArray) -> IntArray:
    """The index of the worst for each criterion and pair, from the worst down."""
    order = np.argsort(-error_m, kind="stable")
    return order[np.sort(np.unique(keys[order] @ [1e6, 1e3, 1], return_index=True)[1])]
