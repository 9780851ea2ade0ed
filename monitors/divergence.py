"""The two monitors of code against carrier. Arrays are as for `hatch`; equations are Belzer and van Graas's (2023)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_flags, as_floats, count_samples
from monitors.result import MonitorResult, compared
from monitors.smoothing import hatch


def ccd(
    code_m: ArrayLike,
    carrier_m: ArrayLike,
    dt_s: float,
    *,
    tau_s: float = 100.0,
    threshold_m_s: float = 0.0415,
    unresolved_s: float = 30.0,
    slip: ArrayLike = False,
    in_view: ArrayLike | None = None,
    settle_s: float = 0.0,
) -> MonitorResult:
    """Code-carrier divergence in m/s (Eq. 1 to 3).

    The filters start from zero when the satellite comes `in_view`, which by default is wherever it has code. While it
    is in view they coast over slips and gaps, and it is flagged if those fill more than `unresolved_s` of the last
    `tau_s`.
    """
    from monitors.recursion import low_pass

    code = as_floats(code_m)
    difference = code - as_floats(carrier_m)
    expected = np.broadcast_to(np.isfinite(code) if in_view is None else as_flags(in_view), difference.shape)
    rate = np.diff(np.where(expected, difference, np.nan), prepend=np.nan) / dt_s
    rate = np.where(as_flags(slip), np.nan, rate)
    once, age = low_pass(rate, ~expected, dt_s, tau_s, averaging=False)
    twice, _ = low_pass(once, ~expected, dt_s, tau_s, averaging=False)
    result = compared(np.where(age >= count_samples(settle_s, dt_s), twice, np.nan), threshold_m_s)

    unknown = np.cumsum((expected & np.isnan(rate)).astype(np.int64), axis=-1)
    allowed = count_samples(unresolved_s, dt_s)
    window = max(round(tau_s / dt_s), int(allowed) + 2)
    unknown[..., window:] -= unknown[..., :-window].copy()
    return MonitorResult(result.statistic, threshold_m_s, result.alert | (expected & (unknown > allowed)))


def dsigma(
    code_m: ArrayLike,
    carrier_m: ArrayLike,
    dt_s: float,
    *,
    short_tau_s: float = 30.0,
    long_tau_s: float = 100.0,
    threshold_m: float = 0.976,
    slip: ArrayLike = False,
    settle_s: float = 0.0,
) -> MonitorResult:
    """The longer smoothing less the shorter, in metres (Eq. 4)."""
    long_m, short_m = (
        hatch(code_m, carrier_m, dt_s, tau_s, slip=slip, settle_s=settle_s) for tau_s in (long_tau_s, short_tau_s)
    )
    return compared(long_m - short_m, threshold_m)
