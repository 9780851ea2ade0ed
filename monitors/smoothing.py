"""Carrier smoothing. Time is the last axis, at a constant interval, with NaN where there is no measurement."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_flags, as_floats, count_samples
from monitors.result import FloatArray


def hatch(
    code_m: ArrayLike,
    carrier_m: ArrayLike,
    dt_s: float,
    tau_s: float = 30.0,
    *,
    slip: ArrayLike = False,
    settle_s: float = 0.0,
) -> FloatArray:
    """Code smoothed by the carrier, with the weight 1/n at first and then dt/tau.

    The carrier grows with range, as the code does. The filter restarts after a gap and where `slip` is set, and the
    result is NaN until it has run for `settle_s`.
    """
    from monitors.recursion import low_pass

    carrier = as_floats(carrier_m)
    difference = as_floats(code_m) - carrier
    fresh = np.isnan(difference) | as_flags(slip)
    filtered, age = low_pass(difference, fresh, dt_s, tau_s, averaging=True)
    return np.where(age >= count_samples(settle_s, dt_s), carrier + filtered, np.nan)
