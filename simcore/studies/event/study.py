"""An event cut into stretches of time, and put together again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import product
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
from simcore.station.tiles import Channels, TiledStation, cut_channels, measuring_bytes, sampled_bytes
from simcore.studies.event import summary, variables
from simcore.studies.event.extremes import Extremes
from simcore.studies.event.series import ALONG, monitor_stretch

if TYPE_CHECKING:
    import xarray as xr

_SLAB_S = 3000.0
_FOR_EVER_S = 1e12
_BLOCK_BYTES = 1.6e7
_IN_TRANSIT_BYTES = 1.5e8
"""Blocks and slabs on their way, beside a station."""
_CPU_S_PER_SAMPLE = 0.5e-6
_BYTES_PER_TIME, _BYTES_PER_STORED = 16, 5e-4
"""An open result holds its time axes, and a checksum of each chunk."""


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

    def _cut(self) -> tuple[list[range], list[Channels]]:
        """Return the runs of ticks and the groups of channels. A block is one of each."""
        setup, sampler = self.setup, self.setup.sampler
        # An error at the very end may still be flagged in time.
        last_s = setup.span_s[1] + self.scenario.requirement.time_to_alert_s
        ticks = sampler.ticks(setup.span_s[0] - setup.warmup_s, last_s)
        count = max(round(len(ticks) * sampler.dt_s / self.block_s), 1)
        size = -(-len(ticks) // count)
        groups = cut_channels(setup.unphased_scene, _BLOCK_BYTES / sampled_bytes(sampler, size))
        return [ticks[first : first + size] for first in range(0, len(ticks), size)], groups

    def blocks(self) -> Sequence[tuple[range, Channels]]:
        return list(product(*self._cut()))

    def settle(self) -> None:
        _ = self.setup.scene

    def compute(self, block: tuple[range, Channels], seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        # The noise is addressed by time from the scenario's seed, so that it runs on across the blocks' edges.
        ticks, channels = block
        arrays = vars(channels.sample(self.setup.scene, self.setup.sampler, ticks, self.measure))
        return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()})

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        import xarray as xr

        setup, requirement = self.setup, self.scenario.requirement
        extremes = Extremes(setup.scene, setup.options.monitors, requirement)
        runs, groups = self._cut()
        for numbers, span_s in self._stretches(runs):
            station = self._station(setup.scene, range(runs[numbers[0]].start, runs[numbers[-1]].stop))
            parts = (
                (channels, runs[run], _as_sampled(done[run * len(groups) + group]))
                for run, (group, channels) in product(numbers, enumerate(groups))
            )
            for series in monitor_stretch(station, parts, span_s, extremes):
                yield Slab(xr.Dataset(series), ALONG)
        snapshot_s = setup.options.snapshot_s
        if snapshot_s is None:
            snapshot_s = max(np.nan_to_num(extremes.first_detection_s) - setup.sampler.fdcc.epoch_s, setup.span_s[0])
        envelope_m = variables.largest_envelope_m(self.scenario, setup)
        rest = variables.describe_setup(setup, requirement, envelope_m) | extremes.describe()
        rest |= variables.take_snapshot(setup, snapshot_s, self.measure)
        attrs: dict[str, Any] = summary.summarise(self.kind, self.scenario, setup, extremes, envelope_m)
        start = setup.scene.constellation.start
        yield xr.Dataset(rest, attrs=attrs | {"gps_week": start.week, "gps_tow_s": start.tow_s})

    def _stretches(self, runs: list[range]) -> Iterator[tuple[range, tuple[float, float]]]:
        """Yield overlapping numbers of `runs`, each with the first and last time for which its monitors have all."""
        setup, sampler = self.setup, self.setup.sampler
        ahead_s, behind_s = self.scenario.requirement.time_to_alert_s, memory_s(sampler.settings)
        ends_s = [run[-1] * sampler.dt_s for run in runs]
        oldest, first_s = 0, sampler.ticks(*setup.span_s).start * sampler.dt_s
        for newest, end_s in enumerate(ends_s):
            ended = newest == len(ends_s) - 1
            last = sampler.ticks(0, setup.span_s[1] if ended else min(end_s - ahead_s, setup.span_s[1]))
            last_s = (last.stop - 1) * sampler.dt_s
            if last_s >= first_s and (ended or last_s - first_s >= _SLAB_S):
                yield range(oldest, newest + 1), (first_s, last_s)
                first_s = last_s + sampler.dt_s
            while oldest < newest and ends_s[oldest] < first_s - behind_s:
                oldest += 1

    def _station(self, scene: Scene, ticks: range) -> TiledStation:
        setup = self.setup
        all_in_view, names = setup.pair_geometry is None, setup.options.monitors
        return TiledStation(scene, setup.sampler, ticks, names, remove_clock=all_in_view, ghosts=setup.sky.ghosts)

    def cost(self) -> Cost:
        setup, scene, sampler = self.setup, self.setup.unphased_scene, self.setup.sampler
        span_s, receivers = setup.span_s[1] - setup.span_s[0], len(scene.receivers)
        ahead_s = self.scenario.requirement.time_to_alert_s
        simulated_s = setup.warmup_s + span_s + ahead_s
        samples = simulated_s / sampler.design.integration_s * receivers * min(len(scene.tracked), 11)
        stored = span_s / sampler.dt_s * receivers * min(len(scene.tracked), 12) * 110
        block_s = simulated_s / max(round(simulated_s / self.block_s), 1)
        longest_s = max(memory_s(sampler.settings), setup.warmup_s) + max(_SLAB_S + block_s, 2 * block_s) + ahead_s
        station = self._station(scene, sampler.ticks(0, min(simulated_s, longest_s, _FOR_EVER_S)))
        measuring = measuring_bytes(sampler, block_s / sampler.dt_s) * len(scene.tracked)
        reporting = _BYTES_PER_TIME * span_s * (1 / sampler.dt_s + 1 / sampler.hop_s) + _BYTES_PER_STORED * stored
        return Cost(
            cpu_s=0.5 + samples * _CPU_S_PER_SAMPLE,
            stored_bytes=stored,
            memory_bytes=max(station.memory_bytes + min(stored, _IN_TRANSIT_BYTES), measuring, reporting),
            temporary_bytes=0.0 if station.is_whole else 0.6 * station.whole_bytes,
        )


def _as_sampled(block: xr.Dataset) -> SampledErrors:
    return SampledErrors(*(block[each.name].values for each in fields(SampledErrors)))
