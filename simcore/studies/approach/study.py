"""An approach study in two rounds: the span, and then its worst moments. Or else one flight alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbits.constants import DAY_S, HOUR_S
from simcore.engine.job import Cost, Slab, Study
from simcore.signals.scene import Scene
from simcore.station.runway import AIRCRAFT
from simcore.station.scene import build_scene
from simcore.studies.approach import blocks
from simcore.studies.approach.availability import Timeline, describe_availability, describe_outages
from simcore.studies.approach.blocks import Arrays
from simcore.studies.approach.options import FlightSettings
from simcore.studies.approach.setting import Setting
from simcore.studies.approach.summary import ground_flight, summarise_flight, summarise_runway
from simcore.studies.approach.variables import describe
from simcore.threats.airborne import MEASURES, AirEvent, keep_worst

if TYPE_CHECKING:
    import xarray as xr

_FLIGHT_CPU_S, _FLIGHT_BYTES = 1.5, 5e5
"""A flight takes about this much CPU time and storage for each receiver."""
_TICKS_AT_ONCE, _TICK_BYTES = 1.05e6, 250
"""A block of exclusions has this many ticks for all receivers and all the sky's satellites, of about this size each."""
_SHORTEST_S = 600.0


class Block(NamedTuple):
    """One call of a function of `blocks`."""

    work: Callable[..., Arrays]
    """It is called with the setting, and then `arguments`."""
    arguments: tuple[Any, ...]


def _read(block: xr.Dataset) -> Arrays:
    return {str(name): each.values for name, each in block.data_vars.items()}


def _join(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


@dataclass(frozen=True, eq=False)
class FlightStudy(Study):
    """The one approach that `flight` describes."""

    setting: Setting

    def blocks(self) -> Sequence[Block]:
        return [Block(blocks.fly_one, (self.setting.options.flight,))]

    def compute(self, block: Block, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        # The noise is addressed by time from the scenario's seed, as in an `event` study.
        arrays = block.work(self.setting, *block.arguments)
        return xr.Dataset({name: ([f"{name}_{at}" for at in range(a.ndim)], a) for name, a in arrays.items()})

    def _describe_flight(self, block: xr.Dataset) -> Arrays:
        """Return the arrays of a flight's block, with their coordinates and the aircraft's thresholds."""
        setting, aircraft = self.setting, self.setting.options.aircraft
        return _read(block) | {
            "monitor": np.array(setting.names, object),
            "flight_receiver": np.array([*setting.sky.receivers, AIRCRAFT], object),
            "air_ccd_threshold_m_s": aircraft.ccd.threshold_m_s,
            "air_dsigma_threshold_m": aircraft.dsigma.threshold_m,
        }

    def _finish(self, found: Arrays, attrs: dict[str, Any]) -> xr.Dataset:
        import xarray as xr

        start = self.setting.sky.constellation.start
        return xr.Dataset(describe(found), attrs=attrs | {"gps_week": start.week, "gps_tow_s": start.tow_s})

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset | Iterator[Slab | xr.Dataset]:
        found = self._describe_flight(done[0])
        return self._finish(found, summarise_flight(self.setting, found))

    def flown_scene(self, flight: xr.Dataset) -> Scene:
        """Return the satellites of a stored flight, with their clocks as they were set, for a navigation file."""
        prns = flight.prn.values.tolist()
        shifts_s = dict(zip(prns, flight.delay_shift_s.values.tolist(), strict=True))
        return replace(build_scene(self.setting.scenario, self.setting.sky, prns), delay_shift_s=shifts_s)

    @property
    def _ticks_per_s(self) -> float:
        sky = self.setting.sky
        return len(sky.receivers) * len(sky.constellation.prns) * self.setting.scenario.monitors.rate_hz

    def cost(self) -> Cost:
        receivers = len(self.setting.sky.receivers) + 1
        memory_bytes = 1e8 + _TICK_BYTES * self._ticks_per_s * 2 * _SHORTEST_S
        return Cost(_FLIGHT_CPU_S * receivers, _FLIGHT_BYTES * receivers, memory_bytes=memory_bytes)


@dataclass(frozen=True, eq=False)
class RunwayStudy(FlightStudy):
    """A runway through the span. The flight is that of the ground's worst moment."""

    def blocks(self) -> Sequence[Block]:
        setting, sky = self.setting, self.setting.sky
        short = setting.cut(min(max(_TICKS_AT_ONCE / self._ticks_per_s, _SHORTEST_S), 2 * HOUR_S))
        long = setting.cut(DAY_S / (2 if len(sky.receivers) <= 8 else 8))
        # The longest go first, so that the workers finish together.
        work = (blocks.study_ground, long), (blocks.search_air, long), (blocks.study_availability, short)
        return [Block(function, (steps,)) for function, runs in work for steps in runs]

    def _results(self, done: Sequence[xr.Dataset], work: Callable[..., Arrays]) -> Iterator[Arrays]:
        """Yield the results of the first round's blocks of one kind."""
        return (_read(done[at]) for at, block in enumerate(self.blocks()) if block.work is work)

    def _air_events(self, done: Sequence[xr.Dataset]) -> list[AirEvent]:
        """Return the aircraft's worst events of the whole span, by falling range error."""
        found = _join(list(self._results(done, blocks.search_air)))
        events = list(map(AirEvent, *(found[f"air_{name}"].tolist() for name in AirEvent._fields)))
        kept = {each for name in MEASURES for each in keep_worst(events, name, self.setting.options.worst)}
        return sorted(kept, key=lambda each: (-each.error_m, each))

    def more_blocks(self, done: Sequence[xr.Dataset]) -> Sequence[Block]:
        """Return the second round: the ground's worst moment flown, and the aircraft's worst events examined."""
        if len(done) > len(self.blocks()):
            return ()
        ground, events = _join(list(self._results(done, blocks.study_ground))), self._air_events(done)
        vertical_m = ground["event_vertical_error_m"]
        flight = ground_flight(ground, int(vertical_m.argmax())) if vertical_m.any() else FlightSettings()
        return [
            Block(blocks.fly_one, (flight,)),
            *(
                Block(blocks.follow_correlator, (each, events))
                for each in self.setting.options.aircraft.all_correlators
            ),
            *(Block(blocks.examine_air_event, (event,)) for event in events),
        ]

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        """Yield the series of one block after another, and then the totals, the events and the flight."""
        import xarray as xr

        setting, ground = self.setting, _join(list(self._results(done, blocks.study_ground)))
        series = {name: ground.pop(name) for name in list(ground) if name.startswith("ground_")}
        labels = {"prn": np.array(setting.sky.tracked), "monitor": np.array(setting.names, object)}
        kept, first, before = [], 0, None
        for part in self._results(done, blocks.study_availability):
            excluded, steps = part["excluded"], slice(first, first + len(part["time_s"]))
            earlier = np.concatenate([excluded[..., :1] if before is None else before, excluded[..., :-1]], axis=-1)
            own = {name: part.pop(name) for name in ("tracked_s", "excluded_s", "cause")}
            newly = (excluded & ~earlier & part.pop("settled")).any(axis=1)
            kept.append(own | {"newly_excluded": newly, "vpl_m": part["vpl_m"][0]})
            first, before = steps.stop, excluded[..., -1:]
            yield Slab(
                xr.Dataset(describe(labels | part | {name: each[steps] for name, each in series.items()})), ("time_s",)
            )
        whole = _join(kept)
        series["vpl_m"], timeline = whole.pop("vpl_m"), Timeline(**whole)
        val_m, lal_m = setting.service.at_decision_height(np.zeros(1)).limits_m
        found = {"val_m": val_m[0], "lal_m": lal_m[0], "bound_m": setting.scenario.requirement.bound_m}
        found |= describe_availability(setting, timeline) | describe_outages(setting, timeline)
        found |= {"event": np.arange(len(ground["event_peak_s"]))} | ground | self._describe_air(done)
        found |= self._describe_flight(done[len(self.blocks())])
        yield self._finish(found, summarise_runway(setting, found | series))

    def _describe_air(self, done: Sequence[xr.Dataset]) -> Arrays:
        """Return the variables of the aircraft's own events, from the blocks of the second round."""
        setting = self.setting
        events = self._air_events(done)
        correlators = setting.options.aircraft.all_correlators
        later = [_read(done[at]) for at in range(len(self.blocks()) + 1, len(done))]
        examined = np.reshape([each["row"] for each in later[len(correlators) :]], (-1, len(blocks.EXAMINED)))
        spacings, bandwidths = np.array(correlators).T
        return {
            "air_event": np.arange(len(events)),
            **blocks.columns("air_", AirEvent, events),
            **dict(zip(blocks.EXAMINED, examined.T, strict=True)),
            "correlator": np.arange(len(correlators)),
            "correlator_spacing_chips": spacings,
            "correlator_bandwidth_hz": bandwidths,
            "path_height_m": setting.path.height_m(blocks.path_before_s(setting)),
            "air_envelope_m": np.array([each["envelope_m"] for each in later[: len(correlators)]]),
        }

    def cost(self) -> Cost:
        setting, options, flight = self.setting, self.setting.options, super().cost()
        days, crowd = setting.sky.duration_s / DAY_S, (len(setting.sky.constellation.prns) / 24) ** 2
        simulating_s = (25 if options.near_line_hz else 42) if options.monitors else 0
        by_day_s = crowd * (len(setting.sky.receivers) * (7 + simulating_s) + 15)
        worst_s = len(options.aircraft.all_correlators) + 3 * options.worst
        stored = setting.steps * (len(setting.sky.tracked) * 16 + len(setting.names) * 50)
        block_bytes = _TICK_BYTES * min(_TICKS_AT_ONCE, self._ticks_per_s * setting.sky.duration_s)
        memory_bytes = flight.memory_bytes + max(block_bytes, setting.steps * (100 + 60 * len(setting.names)))
        return Cost(flight.cpu_s + worst_s + days * by_day_s, flight.stored_bytes + stored, memory_bytes=memory_bytes)
