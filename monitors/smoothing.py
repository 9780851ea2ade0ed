"""Carrier smoothing. Time is the last axis, at a constant interval, with NaN where there is no measurement."""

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
    """Smooth the code by the carrier (the Hatch filter).

    Code less carrier is averaged with the weight 1/n at first, and then dt/tau, and the carrier is added back. The
    filter restarts after a gap or a slip.

    Args:
        code_m: Pseudoranges, on (..., time), with NaN where there is none.
        carrier_m: Carrier phases in metres, which grow with range as the code does. They broadcast against `code_m`.
        dt_s: The interval between samples.
        tau_s: The time constant, which must be at least `dt_s`.
        slip: True at the first sample after a cycle slip. It broadcasts against `code_m`.
        settle_s: How long the filter must have run before it gives a value.

    Returns:
        The smoothed code in metres, on (..., time). It is NaN in a gap and until the filter has settled.

    >>> hatch([1.0, 3.0, 5.0, 7.0], 0.0, dt_s=1.0, tau_s=2.0)
    array([1.  , 2.  , 3.5 , 5.25])
    """
    from monitors.recursion import low_pass

    carrier = as_floats(carrier_m)
    difference = as_floats(code_m) - carrier
    fresh = np.isnan(difference) | as_flags(slip)
    filtered, age = low_pass(difference, fresh, dt_s, tau_s, averaging=True)
    return np.where(age >= count_samples(settle_s, dt_s), carrier + filtered, np.nan)
