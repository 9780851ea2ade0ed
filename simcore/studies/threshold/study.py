"""The study's blocks and rounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simcore.engine.job import Cost, Study
from simcore.errors import KeyPath
from simcore.montecarlo.experiment import HISTOGRAM_BINS, Weighting
from simcore.montecarlo.tally import NEGLIGIBLE_RATE, Tally, run_trials
from simcore.scenario.model import Scenario
from simcore.studies.threshold.cases import Series, SweepCase, build_cases
from simcore.studies.threshold.curves import CURVE_TRIALS, RATIOS, Band, Detection
from simcore.studies.threshold.options import Options
from simcore.studies.threshold.tone_trials import ToneTrials

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_S = 1.0
_MOST_BLOCKS = 2000
"""Of a round, unless there are more series than that."""
_FIRST_ROUND = 10_000
_MOST_GROWTH = 30


class Block(NamedTuple):
    work: int
    """Its place in the study's list."""
    trials: int = 0
    first: bool = False
    """It also works out what needs no trials."""


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    return Thresholds(options, build_cases(scenario, options, key), scenario.requirement.approach_s)


class Thresholds(Study):
    def __init__(self, options: Options, cases: list[SweepCase], approach_s: float) -> None:
        self.options, self.cases, self.approach_s = options, cases, approach_s
        self.series = list(dict.fromkeys(series for case in cases for series in (case.quiet, case.faulty)))
        tones = [series.experiment for series in self.series if isinstance(series.experiment, ToneTrials)]
        curves = dict.fromkeys(Detection.of(each) if each.faulty else Band.of(each) for each in tones)
        self.work: list[Series | Band | Detection] = [*self.series, *curves]

    def blocks(self) -> list[Block]:
        wanted = [min(each.trials, _FIRST_ROUND) if each.precision else each.trials for each in self.series]
        return self._cut(wanted, True) + [Block(index) for index in range(len(self.series), len(self.work))]

    def more_blocks(self, done: Sequence[xr.Dataset]) -> list[Block]:
        if not any(series.precision for series in self.series):
            return []
        tallies, _ = self._gathered(done)
        return self._cut([_further(series, tallies[series]) for series in self.series], False)

    def _cut(self, counts: list[int], first: bool) -> list[Block]:
        seconds = [count * _trial_s(series) for count, series in zip(counts, self.series, strict=True)]
        block_s = max(_BLOCK_S, sum(seconds) / _MOST_BLOCKS)
        blocks = []
        for index, count in enumerate(counts):
            pieces = min(math.ceil(seconds[index] / block_s), count)
            blocks += [Block(index, (count + at) // pieces, first and not at) for at in range(pieces)]
        return blocks

    def compute(self, block: Block, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        work, rng = self.work[block.work], np.random.default_rng(seed)
        arrays: dict[str, Any]
        if isinstance(work, Series):
            experiment = work.experiment
            tally = run_trials(experiment, work.method, block.trials, rng)
            arrays = {
                "counts": [tally.trials, tally.events],
                "weights": tally.weights,
                "histogram": tally.histogram.ravel(),
                "weighting": np.array(tally.weighting or (), float),
            }
            if block.first:
                levels = np.append(experiment.levels, experiment.threshold)
                arrays |= {"levels": levels, "theory": experiment.theory(levels)}
        else:
            arrays = work.compute() if isinstance(work, Band) else work.compute(rng)
        return xr.Dataset({name: (f"{name}_index", each) for name, each in arrays.items()}, attrs={"work": block.work})

    def _gathered(self, done: Sequence[xr.Dataset]) -> tuple[dict[Series, Tally], dict[Any, dict[str, np.ndarray]]]:
        """Each series' sums, and the arrays of the first block of each piece of work."""
        tallies: dict[int, Tally] = {}
        firsts: dict[int, dict[str, np.ndarray]] = {}
        for block in done:
            index, arrays = block.attrs["work"], {str(name): each.values for name, each in block.variables.items()}
            firsts.setdefault(index, arrays)
            if index < len(self.series):
                scale = arrays["weighting"].tolist()
                weighting = Weighting(scale[0], bool(scale[1])) if scale else None
                trials, events = arrays["counts"].tolist()
                part = Tally(weighting, trials, events, arrays["weights"], arrays["histogram"].reshape(2, -1))
                tallies.setdefault(index, Tally(weighting)).add(part)
        return (
            {self.series[index]: tally for index, tally in tallies.items()},
            {self.work[index]: arrays for index, arrays in firsts.items()},
        )

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        from simcore.studies.threshold.result import dataset

        return dataset(self.options, self.cases, *self._gathered(done), self.approach_s)

    def cost(self) -> Cost:
        cpu_s = 0.0
        for work in self.work:
            if isinstance(work, Series):
                cpu_s += work.trials * _trial_s(work)
            elif isinstance(work, Detection):
                cpu_s += 0.05 + len(RATIOS) * CURVE_TRIALS * work.trials.trial_s(False)
            else:
                cpu_s += 0.2 + 1e-3 * work.trials.detector.bins.points
        return Cost(cpu_s, len(self.cases) * HISTOGRAM_BINS * 12 * 8.0)


def _trial_s(series: Series) -> float:
    return series.experiment.trial_s(series.method == "importance")


def _further(series: Series, tally: Tally) -> int:
    """Trials for the next round: a little more than the error so far says are missing."""
    estimate = tally.estimate()
    if series.precision is None or estimate.high < NEGLIGIBLE_RATE:
        return 0
    if estimate.trusted and estimate.relative_error <= series.precision:
        return 0
    growth = 1.1 * (estimate.relative_error / series.precision) ** 2
    growth = min(max(growth, 1.1 if estimate.trusted else 2.0), _MOST_GROWTH)
    return min(math.ceil(tally.trials * growth), series.trials) - tally.trials
