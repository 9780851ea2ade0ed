"""How every monitor reads its arguments: masked arrays, and durations as numbers of samples."""

import numpy as np
from numpy.typing import ArrayLike

from monitors.result import BoolArray, FloatArray


def fill_masked(values: ArrayLike, fill: float | bool) -> np.ndarray:
    """Return a plain array with `fill` at the masked entries. A list may hold masked rows."""
    if type(values) is np.ndarray:
        return values
    maybe_masked = isinstance(values, np.ma.MaskedArray | list | tuple)
    return np.ma.asarray(values, type(fill)).filled(fill) if maybe_masked else np.asarray(values)


def as_floats(values: ArrayLike) -> FloatArray:
    """Return measurements as floats, with NaN where they are masked."""
    return np.asarray(fill_masked(values, np.nan), float)


def as_flags(flags: ArrayLike) -> BoolArray:
    """Return flags as booleans, which are not set where they are masked."""
    return np.asarray(fill_masked(flags, fill=False), bool)


def count_samples(duration_s: float, dt_s: float) -> float:
    """Return a duration in sample intervals, rounded so that 0.3 s at 0.1 s is exactly 3."""
    if not dt_s > 0:
        raise ValueError(f"the sample interval, {dt_s:g} s, must be positive")
    return round(duration_s / dt_s, 9)
