"""The interface of a Monte Carlo experiment: one monitor, tried with a fault or without one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from monitors.result import BoolArray, FloatArray

HISTOGRAM_BINS = 320
BATCH_SAMPLES = 1 << 17
"""Trials are run in batches of about this many samples, whatever their number."""


class Batch(NamedTuple):
    """The test statistic and the decision of each of a batch of trials."""

    statistic: np.ndarray
    alert: BoolArray
    log_weight: FloatArray | None = None
    """The log of the true density over the one sampled. It is None in direct trials."""


class Weighting(NamedTuple):
    """How an importance sampler's weights behave."""

    log_scale: float
    """Weights are summed in this unit, so that they do not underflow."""
    bounded: bool
    """No wrong decision can weigh more than the unit. Otherwise none can weigh more than `MOST_WEIGHT`."""


MOST_WEIGHT = 10.0
"""One weighted trial in this many is drawn from the true distribution, which bounds every weight."""


class Experiment(Protocol):
    """One monitor under one hypothesis. It is frozen and hashable, so that the cases of a sweep can share it."""

    @property
    def faulty(self) -> bool:
        """Whether a fault is present, so that the wrong decision is a missed detection and not a false one."""

    @property
    def threshold(self) -> float:
        """The statistic above which the monitor alerts."""

    @property
    def levels(self) -> FloatArray:
        """The lower edges of the histogram's equal bins."""

    @property
    def weighting(self) -> Weighting | None:
        """How the weights behave, or None if wrong decisions are too common or too varied for weighting to help."""

    def run_direct(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield `count` trials drawn from the true distribution."""

    def run_weighted(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield `count` trials drawn so that wrong decisions are common, with their importance weights."""

    def theory(self, levels: FloatArray) -> FloatArray:
        """Return the rate of wrong decisions with each level as the threshold, or NaN with no closed form."""

    def trial_s(self, *, weighted: bool) -> float:
        """Estimate the CPU time of one trial."""


def batch_sizes(count: int, most: int) -> Iterator[int]:
    """Yield sizes that add up to `count`, none of them over `most`."""
    most = max(most, 1)
    for start in range(0, count, most):
        yield min(most, count - start)
