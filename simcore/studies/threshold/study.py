"""The study's blocks and rounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simcore.engine.job import Cost, Study
from simcore.engine.seeds import branch_seed
from simcore.errors import KeyPath
from simcore.montecarlo.experiment import HISTOGRAM_BINS, Weighting
from simcore.montecarlo.tally import NEGLIGIBLE_RATE, Tally, run_trials
from simcore.scenario.basis import Row
from simcore.scenario.model import Scenario
from simcore.studies.threshold.cases import Series, SweepCase, build_cases
from simcore.studies.threshold.curves import CURVE_TRIALS, RATIOS, BandCurve, DetectionCurve
from simcore.studies.threshold.options import Options
from simcore.studies.threshold.summary import used_settings
from simcore.studies.threshold.tone_trials import ToneTrials

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_S = 1.0
_MOST_BLOCKS = 2000
"""A round has at most this many evenly cut blocks, unless there are more series than that."""
_EVEN_TRIALS = 100_000
"""This many of a series' trials, or a block's worth if that is more, are cut evenly."""
_EVEN_ROUND = 1_000_000
"""With `precision`, this many of each round's trials are cut evenly, since `trials` is then seldom reached."""
_PARTS = 250
"""A further block holds up to one part in this many of the work before it, so that a long study has few."""
_FIRST_ROUND = 10_000
_MOST_GROWTH = 30


class Block(NamedTuple):
    """Some of one series' trials, or one whole curve."""

    work: int
    """The index in the study's `work` of the series or curve that the block belongs to."""
    trials: int = 0
    first: bool = False
    """The first block of a series also works out the histogram's levels and the closed form."""
    stream: tuple[int, ...] = ()
    """If it is given, this seeds the block in place of its index, which depends on how many trials there are."""


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    """Return the study of every combination of the monitors and the swept options."""
    cases = build_cases(scenario, options, key)
    return ThresholdStudy(options, cases, scenario.requirement.approach_s, used_settings(scenario, cases))


class ThresholdStudy(Study):
    """Runs each distinct series and curve once, however many cases share it."""

    def __init__(self, options: Options, cases: list[SweepCase], approach_s: float, settings: list[Row]) -> None:
        self.options, self.cases, self.approach_s, self.settings = options, cases, approach_s, settings
        self.series = list(dict.fromkeys(series for case in cases for series in (case.quiet, case.faulty)))
        tones = [series.experiment for series in self.series if isinstance(series.experiment, ToneTrials)]
        curves = dict.fromkeys(DetectionCurve.of(each) if each.faulty else BandCurve.of(each) for each in tones)
        self.work: list[Series | BandCurve | DetectionCurve] = [*self.series, *curves]

    def blocks(self) -> list[Block]:
        wanted = [min(each.trials, _FIRST_ROUND) if each.precision else each.trials for each in self.series]
        curves = [Block(index) for index in range(len(self.series), len(self.work))]
        even, further = self._cut_round(wanted, [0] * len(wanted))
        return even + curves + further

    def more_blocks(self, done: Sequence[xr.Dataset]) -> list[Block]:
        """Return a further round of trials for each series that has not reached its `precision`."""
        if not any(series.precision for series in self.series):
            return []
        tallies, _ = self._gather(done)
        wanted = [_count_further_trials(each, tallies[each]) for each in self.series]
        even, further = self._cut_round(wanted, [tallies[each].trials for each in self.series])
        return even + further

    def trial_counts(self) -> dict[str, Sequence[int]]:
        trials = self.options.trials
        return {"trials": trials if isinstance(trials, tuple) else (trials,)}

    def describe_block(self, block: Block, index: int) -> Any:
        return [*block] if block.stream else [*block, index]

    def _cut_round(self, counts: list[int], done: list[int]) -> tuple[list[Block], list[Block]]:
        """Cut the start of each series' trials evenly, and the rest at places that do not depend on their number."""
        starts, further = [], []
        parts = max(_PARTS // len(self.series), 2)
        for work, (series, count) in enumerate(zip(self.series, counts, strict=True)):
            least = max(int(_BLOCK_S / _trial_s(series)), 1)
            most_even = max(least, _EVEN_ROUND if series.precision else _EVEN_TRIALS)
            at = start = min(count, most_even) if self.options.extensible else count
            starts.append(start)
            while at < count:
                size = min(max(least, (at - start) // parts), count - at)
                further.append(Block(work, size, stream=(work, done[work], at)))
                at += size
        # The longest go first, so that the workers end together.
        further.sort(key=lambda block: -block.trials * _trial_s(self.series[block.work]))
        return self._cut_evenly(starts, first=not any(done)), further

    def _cut_evenly(self, counts: list[int], *, first: bool) -> list[Block]:
        """Cut each series' count of trials into blocks of about equal CPU time."""
        seconds = [count * _trial_s(series) for count, series in zip(counts, self.series, strict=True)]
        block_s = max(_BLOCK_S, sum(seconds) / _MOST_BLOCKS)
        blocks = []
        for index, count in enumerate(counts):
            pieces = min(math.ceil(seconds[index] / block_s), count)
            blocks += [Block(index, (count + at) // pieces, first and not at) for at in range(pieces)]
        return blocks

    def compute(self, block: Block, seed: np.random.SeedSequence) -> xr.Dataset:
        """Run a block's trials and return their sums, or compute its curve."""
        import xarray as xr

        if block.stream:
            seed = branch_seed(seed, block.stream)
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
            arrays = work.compute() if isinstance(work, BandCurve) else work.compute(rng)
        return xr.Dataset({name: (f"{name}_index", each) for name, each in arrays.items()}, attrs={"work": block.work})

    def _gather(self, done: Sequence[xr.Dataset]) -> tuple[dict[Series, Tally], dict[Any, dict[str, np.ndarray]]]:
        """Return each series' sums, and the arrays of the first block of each series and curve."""
        tallies: dict[Series, Tally] = {}
        firsts: dict[Any, dict[str, np.ndarray]] = {}
        for block in done:
            work = self.work[block.attrs["work"]]
            arrays = {str(name): each.values for name, each in block.variables.items()}
            firsts.setdefault(work, arrays)
            if isinstance(work, Series):
                scale = arrays["weighting"].tolist()
                weighting = Weighting(scale[0], bounded=bool(scale[1])) if scale else None
                trials, events = arrays["counts"].tolist()
                part = Tally(weighting, trials, events, arrays["weights"], arrays["histogram"].reshape(2, -1))
                tallies.setdefault(work, Tally(weighting)).add(part)
        return tallies, firsts

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        from simcore.studies.threshold.result import build_dataset

        return build_dataset(self.options, self.cases, *self._gather(done), self.approach_s, self.settings)

    def cost(self) -> Cost:
        cpu_s = 0.0
        for work in self.work:
            if isinstance(work, Series):
                cpu_s += work.trials * _trial_s(work)
            elif isinstance(work, DetectionCurve):
                cpu_s += 0.05 + len(RATIOS) * CURVE_TRIALS * work.trials.trial_s(weighted=False)
            else:
                cpu_s += 0.2 + 1e-3 * work.trials.detector.bins.points
        return Cost(cpu_s, len(self.cases) * HISTOGRAM_BINS * 12 * 8.0, memory_bytes=1e8)


def _trial_s(series: Series) -> float:
    return series.experiment.trial_s(weighted=series.method == "importance")


def _count_further_trials(series: Series, tally: Tally) -> int:
    """Return the trials for the next round: a little more than the error so far says are missing."""
    estimate = tally.estimate()
    if series.precision is None or estimate.high < NEGLIGIBLE_RATE:
        return 0
    if estimate.trusted and estimate.relative_error <= series.precision:
        return 0
    growth = 1.1 * (estimate.relative_error / series.precision) ** 2
    growth = min(max(growth, 1.1 if estimate.trusted else 2.0), _MOST_GROWTH)
    return min(math.ceil(tally.trials * growth), series.trials) - tally.trials
