"""The two monitors of code against carrier. Arrays are as for `hatch`; equations are Belzer and van Graas's (2023)."""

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
    """Run the code-carrier divergence monitor (Belzer and van Graas 2023, Eq. 1 to 3).

    The rate of code less carrier passes through two first-order filters. They start from zero when the satellite comes
    into view, and coast over slips and gaps while it stays there.

    Args:
        code_m: Pseudoranges, on (..., time), with NaN where there is none.
        carrier_m: Carrier phases in metres, which grow with range as the code does. They broadcast against `code_m`.
        dt_s: The interval between samples.
        tau_s: The time constant of each filter.
        threshold_m_s: The divergence above which it alerts. The default is the airborne value of DO-253D.
        unresolved_s: It also alerts when slips and gaps fill more than this much of the last `tau_s`.
        slip: True at the first sample after a cycle slip. It broadcasts against `code_m`.
        in_view: True where the satellite should be tracked, on (..., time). By default, wherever it has code.
        settle_s: How long the filters must have run before they give a statistic.

    Returns:
        A `MonitorResult` on (..., time), whose statistic is the divergence in m/s.

    >>> result = ccd([0.05 * second for second in range(900)], 0.0, dt_s=1.0)
    >>> print(result.statistic[-1].round(3), result.alert[-1])
    0.05 True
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
    """Run the dual-smoothing monitor, which compares two smoothings (Belzer and van Graas 2023, Eq. 4).

    Args:
        code_m: Pseudoranges, on (..., time), with NaN where there is none.
        carrier_m: Carrier phases in metres, which grow with range as the code does. They broadcast against `code_m`.
        dt_s: The interval between samples.
        short_tau_s: The time constant of the shorter smoothing.
        long_tau_s: The time constant of the longer smoothing.
        threshold_m: The difference above which it alerts. The default is the airborne value of DO-253D.
        slip: True at the first sample after a cycle slip. It broadcasts against `code_m`.
        settle_s: How long the filters must have run before they give a statistic.

    Returns:
        A `MonitorResult` on (..., time), whose statistic is the longer smoothing less the shorter, in metres.

    A divergence of 2 cm/s parts the two by 70 s of it:

    >>> result = dsigma([0.02 * second for second in range(2000)], 0.0, dt_s=1.0)
    >>> print(result.statistic[-1].round(2), result.alert[-1])
    -1.4 True
    """
    long_m = hatch(code_m, carrier_m, dt_s, long_tau_s, slip=slip, settle_s=settle_s)
    short_m = hatch(code_m, carrier_m, dt_s, short_tau_s, slip=slip, settle_s=settle_s)
    return compared(long_m - short_m, threshold_m)
