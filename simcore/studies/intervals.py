"""Confidence intervals of estimated probabilities."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def binomial_interval(count: ArrayLike, trials: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The exact two-sided 95% interval of Clopper and Pearson. With no trials it is 0 to 1."""
    from scipy.special import betainccinv, betaincinv

    k, n = np.broadcast_arrays(np.asarray(count, float), np.asarray(trials, float))
    low = np.where(k > 0, betaincinv(np.maximum(k, 1), n - k + 1, 0.025), 0.0)
    high = np.where(k < n, betainccinv(k + 1, np.maximum(n - k, 1), 0.025), 1.0)
    return low, high
