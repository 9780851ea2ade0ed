"""A screening cut into one block for each receiver, and put together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from simcore.engine.job import Cost, Slab, Study
from simcore.recordings import iq
from simcore.recordings.observations import Observations
from simcore.station.monitor_table import predicting_monitors
from simcore.station.recorded.geometry import MOST_HELD_CELLS, RecordingSet
from simcore.station.recorded.packed import Content
from simcore.station.recorded.timeline import USUAL_SATELLITES
from simcore.studies.screen.options import Options

if TYPE_CHECKING:
    import xarray as xr

_CPU_S_PER_MEASUREMENT, _CPU_S_PER_SAMPLE = 2e-6, 4e-8
_BYTES_PER_MEASUREMENT = 70
_SPOOLED_BYTES, _SPOOLED_BYTES_PER_MONITOR = 120, 17
_Loaded = tuple[int, Content | list[Observations]]


@dataclass(frozen=True, eq=False)
class ScreenStudy(RecordingSet, Study):
    """Blocks work on one receiver at its own rate. The monitors that compare or filter run when they are joined."""

    options: Options

    def blocks(self) -> Sequence[int]:
        return range(len(self.inputs))

    def load(self, block: int) -> _Loaded:
        """Return one receiver's measurements. Samples are tracked here, beside their file, being far larger."""
        source, tracking = self.inputs[block], self.scenario.tracking
        if source.observations:
            return block, source.observations.content
        spacings_chips = (tracking.spacing_chips, self.scenario.monitors.fdcc.spacing_chips)
        discriminators = (tracking.discriminator, "early_late")
        return block, iq.track_file(
            source.path,
            self.options.sample_format,
            spacings_chips,
            tracking.integration_s,
            discriminator=discriminators,
        )

    def compute(self, block: _Loaded, seed: np.random.SeedSequence) -> xr.Dataset:
        """Mend one receiver's measurements, run FDCC on them, and bring them to the monitors' times."""
        from simcore.station.recorded.receiver import RecordedReceiver

        source, measured = self.inputs[block[0]], block[1]
        if isinstance(measured, dict):
            assert source.observations
            measured = [source.observations.unpack(measured).l1]
        receiver = RecordedReceiver(source, measured, self.scenario, self.timeline)
        del measured  # the receiver keeps only what it has repaired
        return receiver.prepare(self.geometry, self.options.monitors, white_noise=self.options.fdcc_noise == "white")

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        """Run the other monitors on all receivers, and yield the series and then the episodes and totals."""
        import xarray as xr

        from simcore.station.recorded.station import run_monitors
        from simcore.studies.screen.summary import summarise
        from simcore.studies.screen.variables import describe_series, describe_totals
        from simcore.threats.episodes import find_episodes

        with run_monitors(self, done, self.options.monitors) as station:
            for series in describe_series(station):
                yield Slab(xr.Dataset(series), ("time_s", "epoch_end_s"))
            episodes = find_episodes(station)
            attrs = summarise(station, episodes)
            if zero := self.timeline.zero:
                attrs |= {"gps_week": zero.week, "gps_tow_s": zero.tow_s}
            yield xr.Dataset(describe_totals(station, episodes), attrs=attrs)

    def cost(self) -> Cost:
        measurements = sum(each.observations.cells for each in self.inputs if each.observations)
        cpu_s = _CPU_S_PER_MEASUREMENT * measurements + _CPU_S_PER_SAMPLE * sum(each.samples for each in self.inputs)
        kept = len(self.timeline.time_s) * len(self.inputs) * USUAL_SATELLITES
        cells, named = self.cells_per_receiver * len(self.inputs), len(self.options.monitors)
        spooled_bytes = _SPOOLED_BYTES + _SPOOLED_BYTES_PER_MONITOR * (3 + named)
        return Cost(
            cpu_s=1 + cpu_s,
            stored_bytes=kept * _BYTES_PER_MEASUREMENT,
            memory_bytes=self.estimate_memory(
                block_bytes=230 if predicting_monitors(self.options.monitors) else 205, joined_bytes=85
            ),
            temporary_bytes=spooled_bytes * cells if cells > MOST_HELD_CELLS else 0.0,
        )
