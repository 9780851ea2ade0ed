"""A screening cut into one block for each receiver, and put together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from simcore.engine.job import Cost, Study
from simcore.recordings.observations import Observations
from simcore.studies.screen.inputs import tracked
from simcore.studies.screen.places import Screening
from simcore.studies.screen.timeline import USUAL_SATELLITES

if TYPE_CHECKING:
    import xarray as xr

_CPU_S_PER_MEASUREMENT, _CPU_S_PER_SAMPLE = 2e-6, 4e-8
_BYTES_PER_MEASUREMENT = 70


@dataclass(frozen=True, eq=False)
class ScreenStudy(Screening, Study):
    """Blocks work on one receiver at its own rate. The monitors that compare or filter run when they are joined."""

    def blocks(self) -> Sequence[int]:
        return range(len(self.inputs))

    def load(self, block: int) -> tuple[int, list[Observations]]:
        """Samples are tracked here, beside their file, since their measurements are far smaller than they are."""
        source = self.inputs[block]
        return block, [] if source.observations else tracked(source, self.scenario, self.options)

    def compute(self, block: tuple[int, list[Observations]], seed: np.random.SeedSequence) -> xr.Dataset:
        from simcore.studies.screen.receiver import prepare

        source = self.inputs[block[0]]
        measured = [source.observations] if source.observations else block[1]
        return prepare(source, measured, self.scenario, self.options, self.timeline, self.geometry)

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        from simcore.studies.screen.episodes import find_episodes
        from simcore.studies.screen.station import run_monitors
        from simcore.studies.screen.summary import summarise
        from simcore.studies.screen.variables import describe_variables

        timeline, intervals_s = self.timeline, [each.interval_s for each in self.inputs]
        station = run_monitors([each.name for each in self.inputs], done, self.scenario, timeline, self.geometry)
        episodes = find_episodes(station, self.scenario, timeline, self.geometry, intervals_s)
        result = xr.Dataset(describe_variables(station, episodes, timeline, intervals_s))
        result.attrs = summarise(self, station, episodes, result)
        if timeline.zero:
            result.attrs |= {"gps_week": timeline.zero.week, "gps_tow_s": timeline.zero.tow_s}
        return result

    def cost(self) -> Cost:
        measurements = sum(each.observations.pseudorange_m.size for each in self.inputs if each.observations)
        cpu_s = _CPU_S_PER_MEASUREMENT * measurements + _CPU_S_PER_SAMPLE * sum(each.samples for each in self.inputs)
        kept = len(self.timeline.time_s) * len(self.inputs) * USUAL_SATELLITES
        return Cost(cpu_s=1 + cpu_s, stored_bytes=kept * _BYTES_PER_MEASUREMENT)
