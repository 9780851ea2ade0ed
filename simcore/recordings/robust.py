"""Estimates that outliers do not move. They ignore NaN, and are NaN where there is nothing else."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

QUORUM = 3
"""It takes this many satellites for their median to show what they share, whatever one of them does."""
_MEDIAN_MAGNITUDE = 0.6744897501960817  # of a unit normal


def median(values: ArrayLike, axis: int | None = None) -> Any:
    """Return what `numpy.nanmedian` does, without its warning and without its loop over rows."""
    ordered = np.sort(np.asarray(values, float), axis=axis)
    axis = axis or 0
    if not ordered.shape[axis]:
        return ordered.sum(axis=axis) * np.nan
    count = np.count_nonzero(~np.isnan(ordered), axis=axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)[()]


def sigma(values: ArrayLike, axis: int | None = None) -> Any:
    """Estimate the standard deviation of normal values of zero mean from their median magnitude."""
    return median(np.abs(values), axis) / _MEDIAN_MAGNITUDE
