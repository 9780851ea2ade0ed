"""A campaign's trials cut into blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simcore.engine.job import Cost, Study
from simcore.studies.integrity import background
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.rare import RareEventEstimator
from simcore.studies.integrity.trial import EventCase

if TYPE_CHECKING:
    import xarray as xr

_CPU_S_PER_SAMPLE = 0.6e-6
_CPU_S_PER_TRIAL = 0.012
_BLOCK_S = 2.0
_MOST_BLOCKS = 3000


class Trials(NamedTuple):
    """A run of numbered trials of one event at one power difference."""

    event: int
    power: int
    numbers: range
    rare: bool = False


@dataclass(frozen=True)
class Block:
    """Trials of events, trials of another cause, or a piece of the survey."""

    trials: tuple[Trials, ...] = ()
    cause: str | None = None
    survey_s: float | None = None


@dataclass(frozen=True, eq=False)
class IntegrityStudy(Study):
    campaign: Campaign

    @property
    def _trial_cpu_s(self) -> np.ndarray:
        campaign = self.campaign
        span_s = np.diff(campaign.span_s)[:, 0] + campaign.scenario.warmup_s + 30
        samples = span_s / campaign.sampler.design.integration_s * len(campaign.sky.receivers)
        return _CPU_S_PER_TRIAL + _CPU_S_PER_SAMPLE * samples

    @property
    def _cause_trials(self) -> int:
        options = self.campaign.options
        wanted = min(options.trials // 10, 200) if options.cause_trials is None else options.cause_trials
        return wanted if len(self.campaign.events) else 0

    def blocks(self) -> Sequence[Block]:
        campaign, each_s = self.campaign, self._trial_cpu_s
        block_s = max(_BLOCK_S, self.cost().cpu_s / _MOST_BLOCKS)
        blocks = [Block(survey_s=first_s) for first_s in background.survey_starts_s(campaign).tolist()]
        if self._cause_trials:
            event = int(campaign.interference_bound_m[:, 0].argmax())
            size = int(block_s / each_s[event]) + 1
            for cause in background.CAUSES:
                for first in range(0, self._cause_trials, size):
                    blocks.append(Block((Trials(event, 0, range(self._cause_trials)[first : first + size]),), cause))
        filling: list[Trials] = []
        filled_s = 0.0
        counts = np.stack([campaign.trials, campaign.rare_trials])
        for rare, event, power in np.argwhere(counts).tolist():
            left = range(counts[rare, event, power])
            while left:
                count = int((block_s - filled_s) / each_s[event]) + 1
                filling.append(Trials(event, power, left[:count], rare=bool(rare)))
                filled_s, left = filled_s + len(left[:count]) * each_s[event], left[count:]
                if filled_s >= block_s:
                    blocks.append(Block(tuple(filling)))
                    filling, filled_s = [], 0.0
        return [*blocks, Block(tuple(filling))] if filling or not blocks else blocks

    def compute(self, block: Block, seed: np.random.SeedSequence) -> xr.Dataset:
        """Run a block.

        Each trial is seeded by its event and number, so it is the same at every power and can be replayed.
        """
        import xarray as xr

        rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        if block.survey_s is not None:
            rows["survey"].append(background.run_survey_piece(self.campaign, block.survey_s))
        for event, power, numbers, rare in block.trials:
            case = EventCase(self.campaign, event, power)
            estimator = RareEventEstimator(case)
            for number in numbers:
                if block.cause:
                    flagged = background.run_cause_trial(case, block.cause, number)
                    rows["cause"].append({"index": background.CAUSES.index(block.cause), "flagged": flagged})
                elif rare:
                    rows["rare"].append({"cell": (event, power), **estimator.run_trial(number)})
                else:
                    outcome = case.run_monitors(case.apply_draw(case.draw(number))).outcome()
                    rows["direct"].append({"cell": (event, power, number), **outcome})
        arrays = {
            f"{kind}.{name}": np.array([row[name] for row in each]) for kind, each in rows.items() for name in each[0]
        }
        return xr.Dataset({name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items()})

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        from simcore.studies.integrity.rates import describe_variables
        from simcore.studies.integrity.summary import summarise
        from simcore.studies.integrity.totals import Totals

        totals = Totals(self.campaign)
        for block in done:
            totals.add_block(block)
        result = xr.Dataset(describe_variables(self.campaign, totals)).sel(receiver=list(self.campaign.receiver_names))
        result.attrs = summarise(self.campaign, result, totals)
        return result

    def cost(self) -> Cost:
        campaign, each_s = self.campaign, self._trial_cpu_s
        cpu_s = float((campaign.trials + 1.5 * campaign.rare_trials).sum(axis=1) @ each_s)
        cpu_s += 2 * self._cause_trials * float(each_s.max(initial=0))
        survey_s = len(background.survey_starts_s(campaign)) * (background.SURVEY_PIECE_S + campaign.scenario.warmup_s)
        survey_samples = survey_s / campaign.sampler.design.integration_s * 10 * len(campaign.sky.receivers)
        cpu_s += survey_samples * 4 * _CPU_S_PER_SAMPLE
        return Cost(cpu_s, 100.0 * len(campaign.options.names) * (3 * campaign.trials.size + campaign.trials.sum()))
