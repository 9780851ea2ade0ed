"""The first-order filter behind smoothing and divergence. It restarts on each row's own data, so it is a loop."""

import math
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from monitors.inputs import count_samples
from monitors.result import BoolArray, FloatArray

Filtered = tuple[FloatArray, NDArray[np.int32]]


class _QuickCache(FunctionCache):
    """numba's cache, which here loads code without first importing all of numba's library, in a third of a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that takes in nothing from other modules, and cache it if there is a folder to write."""
    uncached: Any = njit(function)
    cached: Any = njit(function)
    try:
        cached._cache = _QuickCache(function)
    except RuntimeError:
        return uncached

    def run(*arguments: object) -> None:
        try:
            cached(*arguments)
        except (EOFError, OSError, UnpicklingError):
            # A file of the cache was cut short, or the disk is full. Recompiling makes numba forget its files.
            with suppress(OSError):
                cached.recompile()
            uncached(*arguments)

    return run


@_compiled
def _filter_rows(
    values: FloatArray, fresh: BoolArray, weight: float, averaging: bool, filtered: FloatArray, ages: NDArray[np.int32]
) -> None:
    """Filter each row of a two-dimensional array into `filtered` and `ages`, as `low_pass` describes."""
    for row in range(values.shape[0]):
        state, count = 0.0, 0
        for k in range(values.shape[1]):
            if fresh[row, k]:
                state, count = 0.0, 0
            if math.isnan(values[row, k]):
                filtered[row, k] = np.nan
            else:
                count += 1
                state += (1 / count if averaging and count * weight < 1 else weight) * (values[row, k] - state)
                filtered[row, k] = state
            ages[row, k] = count


def low_pass(values: FloatArray, fresh: BoolArray, dt_s: float, tau_s: float, *, averaging: bool) -> Filtered:
    """Return values passed through a first-order filter, and how many samples it has taken in at each.

    The filter starts again where `fresh`: from zero or, if `averaging`, as a running mean. It coasts over NaN.
    """
    if not count_samples(tau_s, dt_s) >= 1:
        raise ValueError(f"the sample interval, {dt_s:g} s, must be at most the time constant, {tau_s:g} s")
    shape = (math.prod(values.shape[:-1]), values.shape[-1])
    # The kernel is compiled for one kind of array: contiguous, and writable though it is only read.
    rows = np.array(values, np.float64, order="C", copy=None if values.flags.writeable else True).reshape(shape)
    starts = np.empty(values.shape, bool)
    starts[...] = fresh
    filtered, ages = np.empty(shape), np.empty(shape, np.int32)
    _filter_rows(rows, starts.reshape(shape), dt_s / tau_s, averaging, filtered, ages)
    return filtered.reshape(values.shape), ages.reshape(values.shape)
