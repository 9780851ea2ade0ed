"""What the study asks of one monitor under one hypothesis."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from monitors.result import BoolArray, FloatArray

HISTOGRAM_BINS = 320
BATCH_SAMPLES = 1 << 17
"""Trials are run in batches of about this many samples, whatever their number."""


class Batch(NamedTuple):
    statistic: np.ndarray
    alert: BoolArray
    log_weight: FloatArray | None = None
    """Of the true density over the one sampled; None in direct trials."""


class Weighting(NamedTuple):
    """How an importance sampler's weights behave."""

    log_scale: float
    """Weights are summed in this unit, so that they do not underflow."""
    bounded: bool
    """No wrong decision can weigh more than the unit. Otherwise none can weigh more than `MOST_WEIGHT`."""


MOST_WEIGHT = 10.0
"""One weighted trial in this many is drawn from the true distribution, which bounds every weight."""


class Experiment(Protocol):
    """Frozen and hashable, so that the cases of a sweep share an experiment that their options do not change."""

    @property
    def faulty(self) -> bool:
        """A fault is present, so the wrong decision is no alert."""

    @property
    def threshold(self) -> float: ...

    @property
    def levels(self) -> FloatArray:
        """The lower edges of the histogram's equal bins."""

    @property
    def weighting(self) -> Weighting | None:
        """None if a wrong decision is too common, or of too many kinds, for weighting to help."""

    def direct(self, count: int, rng: np.random.Generator) -> Iterator[Batch]: ...

    def weighted(self, count: int, rng: np.random.Generator) -> Iterator[Batch]: ...

    def theory(self, levels: FloatArray) -> FloatArray:
        """The rate of wrong decisions with each level as the threshold; NaN where there is no closed form."""

    def trial_s(self, weighted: bool) -> float:
        """Roughly the CPU time of one trial."""


def batch_sizes(count: int, most: int) -> Iterator[int]:
    most = max(most, 1)
    for start in range(0, count, most):
        yield min(most, count - start)
