"""An integrity study in two rounds: stretches of time with their bounds, and then the trials."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbits.constants import DAY_S, FloatArray
from simcore.engine.job import Cost, Study
from simcore.station.tiles import channel_bytes, measuring_bytes
from simcore.studies.integrity import background
from simcore.studies.integrity.campaign import Campaign, plan_campaign, share_trials, stretch_arrays
from simcore.studies.integrity.events import Events
from simcore.studies.integrity.rare import RareEventEstimator
from simcore.studies.integrity.setting import Setting
from simcore.studies.integrity.stretch import cut_span, exposure_bytes, study_stretch
from simcore.studies.integrity.totals import AIMED, Totals, split_rows
from simcore.studies.integrity.trial import EventCase

if TYPE_CHECKING:
    import xarray as xr

_CPU_S_PER_SAMPLE = 0.35e-6
_CPU_S_PER_TRIAL = 0.008
_CPU_S_PER_EVENT, _CPU_S_PER_QUICK_EVENT, _CPU_S_PER_AIM = 6e-3, 1e-3, 2.0
_USUAL_SPAN_S = 400.0
_BYTES_PER_TOTAL = 60
"""For each monitor and listed event, of which about a tenth need trials."""
_BLOCK_S = 2.0
_MOST_BLOCKS = 3000

Cell = tuple[str, int, int]
"""A kind of trial, an event's place and a power difference's."""


class Trials(NamedTuple):
    """A run of numbered trials of one event at one power difference."""

    place: int
    """The event's place in the campaign."""
    event: Events
    power: int
    numbers: range
    kind: str
    """`direct`, `rare`, `aimed`, or another cause of alerts."""

    @property
    def cell(self) -> Cell:
        return self.kind, self.place, self.power

    @property
    def rows(self) -> str:
        """The kind of row that each trial adds to its block's result."""
        return "cause" if self.kind in background.CAUSES else self.kind


@dataclass(frozen=True)
class Block:
    """A stretch of time, a piece of the survey, or trials."""

    stretch_s: tuple[float, float] | None = None
    survey_s: float | None = None
    trials: tuple[Trials, ...] = ()


@dataclass(frozen=True, eq=False)
class IntegrityStudy(Study):
    setting: Setting
    earlier: tuple[IntegrityStudy, ...] = ()
    """The same study with each lower count of trials that has been run. Their blocks are used as they were cut."""

    def _trial_cpu_s(self, span_s: FloatArray) -> FloatArray:
        setting = self.setting
        samples = (span_s + setting.scenario.warmup_s + 30) / setting.sampler.design.integration_s
        return _CPU_S_PER_TRIAL + _CPU_S_PER_SAMPLE * samples * len(setting.sky.receivers)

    @property
    def _cause_trials(self) -> int:
        options = self.setting.options
        return min(options.trials // 10, 200) if options.cause_trials is None else options.cause_trials

    def blocks(self) -> Sequence[Block]:
        survey = (Block(survey_s=first_s) for first_s in background.survey_starts_s(self.setting).tolist())
        return [*map(Block, cut_span(self.setting)), *survey]

    def plan_campaign(self, done: Sequence[xr.Dataset]) -> Campaign:
        return plan_campaign(self.setting, (done[at] for at in range(len(cut_span(self.setting)))))

    def more_blocks(self, done: Sequence[xr.Dataset]) -> Sequence[Block]:
        if len(done) > len(self.blocks()):
            return ()
        return [Block(trials=trials) for trials in self._cut_campaign(self.plan_campaign(done))]

    def trial_counts(self) -> dict[str, Sequence[int]]:
        options = self.setting.options
        counts = {"trials": options.trials, "rare_trials": options.rare_trial_count, "cause_trials": self._cause_trials}
        return {key: (count,) for key, count in counts.items()}

    def describe_block(self, block: Block, index: int) -> Any:
        trials = [[*each.cell, each.numbers.start, each.numbers.stop] for each in block.trials]
        # With no trials at all, the stretches list other events.
        return [self.setting.options.has_trials, trials or index]

    def continuing(self, earlier: Sequence[Mapping[str, Sequence[int]]]) -> IntegrityStudy:
        counts = ({key: values[0] for key, values in each.items()} for each in earlier)
        settings = (replace(self.setting, options=self.setting.options.model_copy(update=each)) for each in counts)
        return replace(self, earlier=tuple(map(IntegrityStudy, settings)))

    def _count_trials(self, campaign: Campaign) -> dict[Cell, int]:
        """Return the number of trials of each cell, in the order in which they are added up."""
        events, options = campaign.events, self.setting.options
        if not len(events):
            return {}
        powers, worst = range(len(self.setting.powers_db)), int(events.interference_bound_m[:, 0].argmax())
        counts = {("aimed", at, power): 1 for power in powers for at in campaign.aimed_events(power)}
        counts |= {(cause, worst, 0): self._cause_trials for cause in background.CAUSES}
        for kind, total in (("direct", options.trials), ("rare", options.rare_trial_count)):
            shares = share_trials(total, events.merit)
            counts |= {(kind, at, power): int(shares[at, power]) for at, power in np.argwhere(shares).tolist()}
        return counts

    def _cut_campaign(self, campaign: Campaign) -> Iterator[tuple[Trials, ...]]:
        """Yield the trials of each block: those of each earlier count, and then those that are still lacking."""
        held: Counter[Cell] = Counter()
        for study in (*self.earlier, self):
            counts = study._count_trials(campaign)
            yield from study._cut_trials(campaign.events, {cell: range(held[cell], counts[cell]) for cell in counts})
            held |= Counter(counts)

    def _cut_trials(self, events: Events, numbers: Mapping[Cell, range]) -> Iterator[tuple[Trials, ...]]:
        filling: list[Trials] = []
        block_s = max(_BLOCK_S, self.cost().cpu_s / _MOST_BLOCKS)
        filled_s, each_s = 0.0, self._trial_cpu_s(np.diff(events.span_s)[..., 0]) if numbers else np.empty(0)
        # An event's trials of every kind go together, so that it is prepared once. The long searches come first.
        for (kind, at, power), left in sorted(numbers.items(), key=lambda each: (each[0][0] != "aimed", each[0][1:])):
            if kind == "aimed":
                yield from [(Trials(at, events[at], power, left, kind),)] if left else ()
                continue
            while left:
                count = int((block_s - filled_s) / each_s[at, power]) + 1
                filling.append(Trials(at, events[at], power, left[:count], kind))
                filled_s, left = filled_s + len(left[:count]) * each_s[at, power], left[count:]
                if filled_s >= block_s:
                    yield tuple(filling)
                    filling, filled_s = [], 0.0
        if filling:
            yield tuple(filling)

    def compute(self, block: Block, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        if block.survey_s is not None:
            rows["survey"].append(background.run_survey_piece(self.setting, block.survey_s))
        for (_, power), group in groupby(block.trials, lambda trials: (trials.place, trials.power)):
            runs = list(group)
            case = EventCase(self.setting, runs[0].event, power)
            for trials in runs:
                rows[trials.rows] += self._run(case, trials)
        arrays = {
            f"{kind}.{name}": np.array([row[name] for row in each]) for kind, each in rows.items() for name in each[0]
        }
        if block.stretch_s:
            arrays = stretch_arrays(study_stretch(self.setting, block.stretch_s))
        return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()})

    def _run(self, case: EventCase, trials: Trials) -> Iterator[dict[str, Any]]:
        """Yield each trial's outcome. Its event and number seed it, so it is the same at every power, and replays."""
        cell, estimator = (trials.place, trials.power), RareEventEstimator(case)
        for number in trials.numbers:
            if trials.kind == "direct":
                yield {"cell": (*cell, number), **case.run_monitors(case.apply_draw(case.draw(number))).outcome()}
            elif trials.kind == "rare":
                yield {"cell": cell, **estimator.run_trial(number)}
            elif trials.kind == "aimed":
                values = case.aim()
                error_m = case.run_monitors(case.apply_draw(case.aimed_draw(values))).undetected_interference_m
                yield {"cell": (*cell, AIMED), "values": values, "undetected_interference_m": error_m}
            else:
                flagged = background.run_cause_trial(case, trials.kind, number)
                yield {"index": background.CAUSES.index(trials.kind), "flagged": flagged}

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        from simcore.studies.integrity.rates import describe_variables
        from simcore.studies.integrity.summary import summarise
        from simcore.studies.integrity.verdicts import describe_verdicts

        campaign = self.plan_campaign(done)
        totals = Totals(campaign)
        first = len(self.blocks())
        for at in range(first):
            totals.add_block(done[at])
        for kind, rows in self._trials_in_order(campaign, done[first:]):
            totals.add_rows({kind: rows})
        variables = describe_variables(campaign, totals) | describe_verdicts(campaign, totals)
        result = xr.Dataset(variables).sel(receiver=list(self.setting.receiver_names))
        result.attrs = summarise(campaign, result, totals)
        return result

    def _trials_in_order(self, campaign: Campaign, done: Sequence[xr.Dataset]) -> Iterable[tuple[str, dict[str, Any]]]:
        """Yield the rows of the trials wanted, by cell and number, so that no sum depends on how they were cut."""
        places: dict[Cell, list[tuple[Trials, int, int]]] = defaultdict(list)
        for at, block in enumerate(self._cut_campaign(campaign)):
            filled: Counter[str] = Counter()
            for trials in block:
                places[trials.cell].append((trials, at, filled[trials.rows]))
                filled[trials.rows] += len(trials.numbers)
        read = lru_cache(2 * len(self.earlier) + 1)(lambda at: split_rows(done[at]))
        for cell, wanted in self._count_trials(campaign).items():
            for trials, at, row in places[cell]:
                # Rounding can give an event a trial fewer of a higher total.
                if (count := min(trials.numbers.stop, wanted) - trials.numbers.start) > 0:
                    yield trials.rows, {name: each[row : row + count] for name, each in read(at)[trials.rows].items()}

    def cost(self) -> Cost:
        setting, options, sky = self.setting, self.setting.options, self.setting.sky
        powers, events = (
            len(setting.powers_db),
            1 if options.pair else len(sky.constellation.prns) ** 2 * sky.duration_s / DAY_S,
        )
        trials = powers * (options.trials + 1.5 * options.rare_trial_count) + 2 * self._cause_trials
        cpu_s = trials * float(self._trial_cpu_s(np.array(_USUAL_SPAN_S)))
        listed, quick = options.has_trials or bool(options.pair), powers * (1 + bool(setting.stronger_db))
        cpu_s += (_CPU_S_PER_EVENT * listed + _CPU_S_PER_QUICK_EVENT * quick) * events * len(sky.receivers)
        cpu_s += powers * _CPU_S_PER_AIM * min(options.aimed_cases, events)
        events *= listed
        survey_s = len(background.survey_starts_s(setting)) * (background.SURVEY_PIECE_S + setting.scenario.warmup_s)
        cpu_s += survey_s / setting.sampler.design.integration_s * 10 * len(sky.receivers) * 4 * _CPU_S_PER_SAMPLE
        stored_bytes = 100.0 * len(options.names) * powers * (100 + events + options.trials)
        totals_bytes = _BYTES_PER_TOTAL * len(options.names) * powers * events
        survey_bytes, temporary_bytes = background.estimate_survey_bytes(setting)
        return Cost(
            cpu_s,
            stored_bytes,
            max(exposure_bytes(setting) + totals_bytes, self._trial_bytes(), survey_bytes),
            temporary_bytes,
        )

    def _trial_bytes(self) -> float:
        """Return the memory of one trial, which holds its pair's whole window at every receiver."""
        setting, options, sampler = self.setting, self.setting.options, self.setting.sampler
        if not (options.has_trials or options.aimed_cases):
            return 0.0
        window_s = 2 * (options.window_s or _USUAL_SPAN_S) + setting.scenario.requirement.time_to_alert_s
        ticks = (setting.scenario.warmup_s + window_s) / sampler.dt_s
        each_bytes = 2 * channel_bytes(sampler, options.monitors, ticks) + measuring_bytes(sampler, ticks)
        return each_bytes * len(setting.sky.receivers)
