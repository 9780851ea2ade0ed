"""Whether an estimate shows a rate to be within its allowance, and how many trials would."""

from __future__ import annotations

import math

from simcore.montecarlo.intervals import fractional_interval
from simcore.montecarlo.tally import FEWEST_EFFECTIVE, Z_95, Estimate

MET, NOT_MET, UNDECIDED = "met", "not met", "too few trials"
_NEAREST = 1e-4
"""A rate within this part of its limit is at it."""
_MOST_EVENTS = 10 / _NEAREST**2


def verdict(estimate: Estimate, limit: float) -> str:
    """Say whether the whole 95% interval is under the limit, over it, or neither."""
    return MET if estimate.high <= limit else NOT_MET if estimate.low > limit else UNDECIDED


def trials_needed(estimate: Estimate, limit: float, theory: float) -> float:
    """Return the trials that would decide about half the time: NaN if these have, and infinite if none would.

    The true rate is taken to be the closed form if the interval holds it, and otherwise the estimate.
    """
    if verdict(estimate, limit) != UNDECIDED:
        return math.nan
    rate = theory if estimate.low <= theory <= estimate.high else estimate.rate
    if abs(rate - limit) <= _NEAREST * limit:
        return math.inf
    if estimate.weighted:
        if not estimate.effective:
            return 10.0 * estimate.trials
        wanted = abs(math.log(limit / max(rate, 1e-300))) / Z_95
        factor = max((estimate.relative_error / wanted) ** 2, 2 * FEWEST_EFFECTIVE / estimate.effective, 2.0)
        return estimate.trials * factor
    too_few, enough = 2.0 * estimate.trials, max(_MOST_EVENTS / max(rate, limit), 2.0 * estimate.trials)
    while enough > 1.005 * too_few:
        count = math.sqrt(too_few * enough)
        low, high = fractional_interval(rate * count, count)
        too_few, enough = (too_few, count) if high <= limit or low > limit else (count, enough)
    return enough
