"""Sums over trials, which add between blocks, and the estimates that they give."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from monitors.result import FloatArray
from simcore.montecarlo.experiment import HISTOGRAM_BINS, MOST_WEIGHT, Batch, Experiment, Weighting
from simcore.montecarlo.intervals import binomial_interval, fractional_interval

Z_95 = 1.959963984540054
FEWEST_EFFECTIVE = 100
LARGEST_SHARE = 0.02
"""Weighted trials are trusted with this many effective samples, if no one of them is more than this part of the sum."""
SMALLEST_RATE = 1e-300
NEGLIGIBLE_RATE = 1e-290
"""Floating point ends near here, so a smaller rate is only bounded."""


@dataclass(frozen=True)
class Estimate:
    """An estimated probability, with its 95% interval."""

    rate: float
    low: float
    high: float
    trials: int
    events: int
    effective: float
    """Kish's effective number of the events: all of them in direct trials."""
    relative_error: float
    weighted: bool = False
    trusted: bool = True
    """Whether the weights are even enough. If not, the interval is a cautious one, from the largest possible."""


@dataclass
class Tally:
    """The running sums of one experiment's trials. `weighting` is None for direct trials."""

    weighting: Weighting | None
    trials: int = 0
    events: int = 0
    """The number of trials that ended in a wrong decision."""
    weights: FloatArray = field(default_factory=lambda: np.zeros(3))
    """The sum, the sum of squares and the largest of those trials' weights, in the weighting's unit."""
    histogram: FloatArray = field(default_factory=lambda: np.zeros((2, HISTOGRAM_BINS)))
    """The sum of all trials' weights in each bin, and the sum of their squares. The end bins are open."""

    def add(self, other: Tally) -> None:
        """Add another tally of the same experiment to this one."""
        self.trials += other.trials
        self.events += other.events
        self.weights = np.append(self.weights[:2] + other.weights[:2], max(self.weights[2], other.weights[2]))
        self.histogram = self.histogram + other.histogram

    def estimate(self) -> Estimate:
        """Estimate the probability of a wrong decision."""
        count, events = self.trials, self.events
        if self.weighting is None:
            low, high = map(float, binomial_interval(events, count))
            error = math.sqrt((1 - events / count) / events) if events else math.inf
            return Estimate(events / count, low, high, count, events, events, error)
        total, squares, largest = self.weights.tolist()
        effective = total**2 / squares if 0 < squares < math.inf else 0.0
        error = math.sqrt(max(1 / effective - 1 / count, 0)) if effective else math.inf
        unit = math.exp(self.weighting.log_scale)
        rate = total / count * unit
        trusted = effective >= FEWEST_EFFECTIVE and largest <= LARGEST_SHARE * total
        if trusted:
            low, high = rate * np.exp([-Z_95 * error, Z_95 * error])
        else:
            # A mean of numbers from 0 to 1 scatters no more than that of zeros and ones does.
            most = unit * max(largest, 1.0) if self.weighting.bounded else MOST_WEIGHT
            low, high = most * np.array(fractional_interval(rate * count / most if most else 0.0, count))
        low, high = float(low), float(np.clip(high, SMALLEST_RATE, 1.0))
        return Estimate(min(rate, 1.0), low, high, count, events, effective, error, weighted=True, trusted=trusted)

    def tail(self, *, below: bool) -> FloatArray:
        """Return the chance of a statistic below each bin's lower edge, or else above it, and its 95% interval.

        Weighted trials give NaN where too few of them fell. So does the first edge, as its bin is open.
        """
        sums = np.cumsum(self.histogram if below else self.histogram[:, ::-1], axis=1)
        total, squares = np.pad(sums[:, :-1], ((0, 0), (1, 0))) if below else sums[:, ::-1]
        if self.weighting is None:
            tail = np.array([total / self.trials, *binomial_interval(total, self.trials)])
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                effective = np.where(squares > SMALLEST_RATE, total**2 / squares, 0.0)
                error = np.sqrt(np.maximum(1 / effective - 1 / self.trials, 0))
                tail = total / self.trials * np.exp(np.outer([0, -Z_95, Z_95], error))
            tail = np.where(effective >= FEWEST_EFFECTIVE / 4, np.minimum(tail, 1.0), np.nan)
        tail[:, 0] = np.nan
        return tail


def count_batches(batches: Iterable[Batch], experiment: Experiment, weighting: Weighting | None) -> Tally:
    """Count the wrong decisions in the batches, and bin their statistics."""
    tally, levels = Tally(weighting), experiment.levels
    first, per_level = float(levels[0]), float(1 / (levels[1] - levels[0]))
    for statistic, alert, log_weight in batches:
        wrong = ~alert if experiment.faulty else alert
        bins = ((statistic - first) * per_level).clip(0, HISTOGRAM_BINS - 1).astype(np.intp)
        part = Tally(weighting, len(wrong), int(np.count_nonzero(wrong)))
        if log_weight is None or weighting is None:
            part.histogram += np.bincount(bins, minlength=HISTOGRAM_BINS)
        else:
            scaled = np.exp(log_weight[wrong] - weighting.log_scale)
            part.weights[:] = scaled.sum(), scaled @ scaled, scaled.max(initial=0.0)
            part.histogram[:] = [np.bincount(bins, np.exp(power * log_weight), HISTOGRAM_BINS) for power in (1, 2)]
        tally.add(part)
    return tally


def run_trials(experiment: Experiment, method: str, count: int, rng: np.random.Generator) -> Tally:
    """Run `count` trials, weighted if `method` is `importance` and the experiment allows it."""
    weighting = experiment.weighting if method == "importance" else None
    batches = experiment.run_weighted(count, rng) if weighting else experiment.run_direct(count, rng)
    return count_batches(batches, experiment, weighting)
