"""An event cut into stretches of time, and put together again."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.engine.job import Cost, Slab, Study
from simcore.scenario.model import Scenario
from simcore.signals.measure import Measurements, measure
from simcore.signals.noise import ReceiverConfig
from simcore.signals.scene import Scene
from simcore.station.event_setup import EventSetup
from simcore.station.monitor_table import memory_s
from simcore.station.sampling import SampledErrors
from simcore.station.simulated import SimulatedStation
from simcore.studies.event import summary, variables
from simcore.studies.event.extremes import Extremes

if TYPE_CHECKING:
    import xarray as xr

_SLAB_S = 3000.0
_CPU_S_PER_SAMPLE = 1.5e-6


@dataclass(frozen=True, eq=False)
class EventStudy(Study):
    """Blocks measure. The monitors have long memories and cost little, so they run when the blocks are joined."""

    scenario: Scenario
    setup: EventSetup
    kind: str = "event"

    @property
    def block_s(self) -> float:
        """The length of a block. A pair's is long: it is cheap, and no lead-in recovers a channel held off its peak."""
        return (7200.0 if self.setup.pair_geometry else 600.0) * self.setup.sampler.design.integration_s / 0.02

    def measure(self, scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int) -> Measurements:
        """Measure with the correlator model. The `iq` study overrides this to track samples."""
        return measure(scene, receiver, design, first, count)

    def blocks(self) -> Sequence[range]:
        setup, sampler = self.setup, self.setup.sampler
        # An error at the very end may still be flagged in time.
        last_s = setup.span_s[1] + self.scenario.requirement.time_to_alert_s
        ticks = sampler.ticks(setup.span_s[0] - setup.warmup_s, last_s)
        count = max(round(len(ticks) * sampler.dt_s / self.block_s), 1)
        size = -(-len(ticks) // count)
        return [ticks[first : first + size] for first in range(0, len(ticks), size)]

    def compute(self, block: range, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        # The noise is addressed by time from the scenario's seed, so that it runs on across the blocks' edges.
        sampled = self.setup.sampler.sample(self.setup.scene, block, self.measure)
        arrays = {f.name: getattr(sampled, f.name) for f in fields(SampledErrors)}
        return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()})

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        import xarray as xr

        setup, requirement = self.setup, self.scenario.requirement
        extremes = Extremes(setup.options.monitors, requirement)
        for station, first_s, last_s in self._join_stretches(done):
            extremes.add(station, first_s, last_s)
            series = variables.describe_series(station, setup.options.monitors, first_s, last_s)
            yield Slab(xr.Dataset(series), ("time_s", "epoch_end_s"))
        snapshot_s = setup.options.snapshot_s
        if snapshot_s is None:
            snapshot_s = max(np.nan_to_num(extremes.first_detection_s) - setup.sampler.fdcc.epoch_s, setup.span_s[0])
        envelope_m = variables.largest_envelope_m(self.scenario, setup)
        rest = variables.describe_setup(setup, requirement, envelope_m) | extremes.describe()
        rest |= variables.take_snapshot(setup, snapshot_s, self.measure)
        attrs: dict[str, Any] = summary.summarise(self.kind, self.scenario, setup, extremes, envelope_m)
        start = setup.scene.constellation.start
        yield xr.Dataset(rest, attrs=attrs | {"gps_week": start.week, "gps_tow_s": start.tow_s})

    def _join_stretches(self, done: Sequence[xr.Dataset]) -> Iterator[tuple[SimulatedStation, float, float]]:
        """Yield overlapping stretches, each with the first and last time for which its monitors have all they need."""
        setup, sampler, ghosts = self.setup, self.setup.sampler, self.setup.sky.ghosts
        ahead_s, behind_s = self.scenario.requirement.time_to_alert_s, memory_s(sampler.settings)
        recent: deque[SampledErrors] = deque()
        first_s = sampler.ticks(*setup.span_s).start * sampler.dt_s
        for index in range(len(done)):
            block = done[index]
            recent.append(SampledErrors(*(block[f.name].values for f in fields(SampledErrors))))
            ended = index == len(done) - 1
            last = sampler.ticks(0, setup.span_s[1] if ended else min(recent[-1].time_s[-1] - ahead_s, setup.span_s[1]))
            last_s = (last.stop - 1) * sampler.dt_s
            if last_s >= first_s and (ended or last_s - first_s >= _SLAB_S):
                sampled, all_in_view = SampledErrors.joined(recent), setup.pair_geometry is None
                station = SimulatedStation(setup.scene, sampler, sampled, remove_clock=all_in_view, ghosts=ghosts)
                yield station, first_s, last_s
                first_s = last_s + sampler.dt_s
            while len(recent) > 1 and recent[0].time_s[-1] < first_s - behind_s:
                recent.popleft()

    def cost(self) -> Cost:
        setup, scene = self.setup, self.setup.unphased_scene
        span_s, receivers = setup.span_s[1] - setup.span_s[0], len(scene.receivers)
        integrations = (span_s + setup.warmup_s) / setup.sampler.design.integration_s
        samples = integrations * receivers * min(len(scene.tracked), 11)
        stored = span_s / setup.sampler.dt_s * receivers * min(len(scene.tracked), 12) * 110
        return Cost(cpu_s=0.5 + samples * _CPU_S_PER_SAMPLE, stored_bytes=stored)
