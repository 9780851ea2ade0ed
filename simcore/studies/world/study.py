"""A `world` study's blocks: the map and the search for leads, and then a round that follows the best leads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import orbits
from orbits.constants import DAY_S, FloatArray, IntArray
from simcore.engine.job import Cost, Study
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.world import summary
from simcore.studies.world.found import Found, follow_lead
from simcore.studies.world.options import Options
from simcore.threats.world_climb import Lead, promise, settle
from simcore.threats.world_orbits import site_rows
from simcore.threats.world_survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_SITE_CPU_S, _SITE_DAY_CPU_S, _EDGE_DAY_CPU_S, _LEAD_CPU_S = 1e-3, 0.011, 3e-3, 0.1
"""The cost of a site's worst events, of a day there and on an edge of the net with 32 satellites, and of a climb."""
_BLOCK_SITE_DAYS, _BLOCK_EDGE_DAYS, _BATCH_EDGE_DAYS, _MOST_BLOCKS = 360, 1800, 40, 3000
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
        """Propagate the orbits here, once, and not in each worker."""
        return {**self.__dict__, "survey": self.survey}

    @property
    def _days(self) -> float:
        return max(self.sky.duration_s / DAY_S, 0.05)

    @property
    def _sites(self) -> int:
        return math.prod(self.options.region.shape(self.options.step_deg))

    def _net(self) -> FloatArray:
        """Return the edges between neighbouring nodes, on (edge, end, latitude | longitude), at any `step_deg`."""
        region = self.options.region
        lat_deg, lon_deg = (
            first + np.linspace(0, span, max(math.ceil(span / _NET_DEG), _NET_CELLS * (span > 0)) + 1)
            for first, span in ((region.south_deg, region.height_deg), (region.west_deg, region.width_deg))
        )
        nodes = np.stack(np.meshgrid(lat_deg, lon_deg, indexing="ij"), axis=-1)
        pairs = (nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:])
        return np.concatenate([np.stack(ends, axis=-2).reshape(-1, 2, 2) for ends in pairs])

    @property
    def _effort(self) -> float:
        """How many times as long a site takes as with the default signals and smoothing, as measured."""
        signals, smoothing_s = self.scenario.signals, self.scenario.monitors.smoothing_s
        atmosphere = 3.0 if signals.troposphere or signals.ionosphere else 0.0
        return atmosphere + (2.2 if signals.nav_data_kind == "constant" else 1.0) * max(smoothing_s / 30, 1.0) ** 0.25

    def cost(self) -> Cost:
        crowding = (len(self.sky.constellation.prns) / 32) ** 2
        site_s = (_SITE_CPU_S + _SITE_DAY_CPU_S * crowding * self._days) * self._effort
        net_s = _EDGE_DAY_CPU_S * crowding * self._days * len(self._net())
        leads = (2 * _LEADS_PER_EVENT + 1) * self.options.worst
        cpu_s = 5 + site_s * self._sites + net_s + _LEAD_CPU_S * leads
        return Cost(cpu_s=cpu_s, stored_bytes=1e4 + 40 * self._sites, memory_bytes=1e8 + 75 * self._sites)

    def blocks(self) -> Sequence[tuple[str, Any]]:
        size = math.ceil(max(_BLOCK_SITE_DAYS / self._days, self._sites / _MOST_BLOCKS))
        edges = math.ceil(_BLOCK_EDGE_DAYS / self._days)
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
                leads += map(_as_lead, rows[rows[:, 0] == equal_power][:count])
        return [("follow", part) for part in _cut(leads, _LEADS_PER_BLOCK)]

    def compute(self, block: tuple[str, Any], seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        kind, part = block
        if kind == "follow":
            found = [follow_lead(self.survey, self.options.region, lead) for lead in part]
            return xr.Dataset(Found.from_blocks([xr.Dataset(each.as_block()) for each in found]).as_block())
        if kind == "net":
            net, batches = self._net(), _cut(part, math.ceil(_BATCH_EDGE_DAYS / self._days))
            caught = _best_by_pair(np.concatenate([self._catch(net[batch]) for batch in batches]))
            return xr.Dataset({"leads": (("lead", "column"), self._settle(caught))})
        layers, leads = self._map(np.array(part))
        return xr.Dataset(
            {name: ("site", each) for name, each in layers.items()} | {"leads": (("lead", "column"), leads)}
        )

    def _map(self, sites: IntArray) -> tuple[dict[str, Any], FloatArray]:
        """Return the layers at these nodes, and their worst events as leads."""
        from simcore.threats.world_node import NodeEvent, Surveyor

        lat_deg, lon_deg = self.options.region.grid(self.options.step_deg)
        lat_deg, lon_deg = lat_deg[sites // len(lon_deg)], lon_deg[sites % len(lon_deg)]
        # A pole's nodes are one place, except to the ionosphere's model, which takes local time from the longitude.
        is_pole = (np.abs(lat_deg) == 90) & (not self.scenario.signals.ionosphere)
        places = list(zip(lat_deg.tolist(), np.where(is_pole, 0.0, lon_deg).tolist(), strict=True))
        surveyor, by_place = Surveyor(self.survey), {}
        for place in dict.fromkeys(places):
            surveyor.move_to(orbits.Site(*place))
            by_place[place] = *surveyor.tally_crossovers(), *surveyor.find_worst_event()
        count, dwell_s, *columns = map(np.array, zip(*(by_place[place] for place in places), strict=True))
        worst = dict(zip(NodeEvent._fields, columns, strict=True))
        layers = {
            "crossover_count": count,
            "max_dwell_s": dwell_s,
            "max_smoothed_error_m": worst["error_m"],
            "unbounded_count": worst["unbounded_count"],
            "worst_prn_a": worst["prn_a"],
            "worst_prn_b": worst["prn_b"],
            "worst_time_s": worst["time_s"],
        }
        leads = worst["prn_a"], worst["prn_b"], worst["line_khz"], lat_deg, lon_deg, worst["time_s"], worst["error_m"]
        return layers, _leads(leads, equal_power=False)

    def _catch(self, edges_deg: FloatArray) -> FloatArray:
        """Return each pair's most promising slow event on these edges, as leads with their promise for an error."""
        where, events = self.survey.slow_zeros(site_rows(*edges_deg.reshape(-1, 2).T).reshape(-1, 2, 6))
        edge = np.minimum(where.astype(np.int64), len(edges_deg) - 1)
        near, far = edges_deg[edge, 0], edges_deg[edge, 1]
        lat_deg, lon_deg = (near + (where - edge)[:, np.newaxis] * (far - near)).T
        columns = events.prn_a, events.prn_b, events.line_khz, lat_deg.clip(-90, 90), lon_deg, events.time_s
        return np.concatenate(
            [
                _leads((*columns, promise(self.survey.with_powers(equal_power=equal), events)), equal_power=equal)
                for equal in (False, True)
            ]
        )

    def _settle(self, caught: FloatArray) -> FloatArray:
        """Return the leads moved onto their line, with the envelope in place of the promise."""
        surveys = self.survey, self.survey.with_powers(equal_power=True)
        leads = (replace(_as_lead(row), error_m=0.0) for row in caught)
        settled = [astuple(settle(surveys[lead.equal_power], self.options.region, lead)) for lead in leads]
        return np.array(settled, float).reshape(-1, 8)

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        kinds = [kind for kind, _ in self.blocks()]
        layers: dict[str, Any] = {}
        for index, (_, part) in enumerate(self.blocks()[: kinds.count("map")]):
            block = done[index]
            layers = layers or {name: np.empty(self._sites, block[name].dtype) for name in summary.LAYERS}
            for name, values in layers.items():
                values[part.start : part.stop] = block[name].values
        followed = [done[index] for index in range(len(kinds), len(done))]
        found = Found.from_blocks(followed) if followed else Found.empty(self.survey)
        # Unbounded events are all alike in error, so the error at equal power orders them.
        found = found[np.argsort(-found.equal_power_m, kind="stable")]
        keys = np.column_stack([np.zeros(len(found.events)), found.events.prn_a, found.events.prn_b])
        worst, geometry = (
            found[_worst_of_each(keys, errors_m)[: self.options.worst]]
            for errors_m in (found.errors.worst_m, found.equal_power_m)
        )
        return summary.result(self.scenario, self.options, self.sky, layers, worst, geometry)


def _cut(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _as_lead(row: FloatArray) -> Lead:
    equal_power, a, b, line_khz, *rest = row.tolist()
    return Lead(bool(equal_power), int(a), int(b), int(line_khz), *rest)


def _leads(columns: Sequence[Any], *, equal_power: bool) -> FloatArray:
    """Return each pair's best lead as a row of the fields of `Lead`, from the columns of all but the first field."""
    return _best_by_pair(np.column_stack([np.full(len(columns[0]), equal_power), *columns])[columns[-1] > 0])


def _best_by_pair(leads: FloatArray) -> FloatArray:
    return leads[_worst_of_each(leads[:, :3], leads[:, -1])]


def _worst_of_each(keys: FloatArray, error_m: FloatArray) -> IntArray:
    """Return the index of the worst for each criterion and pair, from the worst down."""
    order = np.argsort(-error_m, kind="stable")
    return order[np.sort(np.unique(keys[order] @ [1e6, 1e3, 1], return_index=True)[1])]
