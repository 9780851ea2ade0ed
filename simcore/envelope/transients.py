"""What a restart of the smoothing, and a step in a signal's power, add to the terms of a settled filter.

Each comes at a time that is known only to lie in a window of bins, and is taken at its worst time there. Terms are on
(linear | variance | second harmonic | mean, bin).
"""

from __future__ import annotations

import math

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import BIN_S

_VARIANCE = 1
_FORGOTTEN_TAUS = 12


def restart_excess(terms: FloatArray, cancels: BoolArray, window: range, tau_s: float, settle_s: float) -> FloatArray:
    """Return how far a filter that starts within `window` can pass a settled one, once it has run for `settle_s`.

    For its first time constant it takes a plain mean. If y is the settled filter's output, that mean is y at the end,
    plus the mean of y, less y at the start. The last two then decay. Leaving out what came before the start can raise
    only a term in which a tone `cancels` itself. The variance decays twice as fast, and so its mean counts twice.
    """
    excess, (rows, bins) = np.zeros_like(terms), terms.shape
    averaged, waited = math.ceil(tau_s / BIN_S), math.floor(max(settle_s, tau_s) / BIN_S)
    starts = np.arange(max(window.start, 0), min(window.stop, bins - averaged))
    if not len(starts) or starts[0] + waited >= bins:
        return excess
    orders = np.where(np.arange(rows) == _VARIANCE, 2, 1)[:, np.newaxis]
    left = orders * terms[:, starts[:, np.newaxis] + np.arange(averaged + 1)].mean(axis=2)
    left += cancels[:, np.newaxis] * terms[:, starts]
    later = np.arange(starts[0] + waited, min(starts[-1] + waited + _FORGOTTEN_TAUS * averaged, bins))
    ran = later - starts[:, np.newaxis]
    decays = np.exp(1 - np.maximum(BIN_S * (ran - 1), max(settle_s, tau_s)) / tau_s) * (ran >= waited)
    excess[:, later] = (left[..., np.newaxis] * decays ** orders[..., np.newaxis]).max(axis=1)
    return excess


def step_excess_m(terms_m: FloatArray, window: range, tau_s: float) -> FloatArray:
    """Return what a step of the whole amplitude within `window` can add to terms in which a tone cancels itself.

    The terms take the larger amplitude from one end of the window. So they differ from the truth by the response to
    the tone between that end and the step, which is the difference of the filter's states at the two times, decayed.
    """
    first, excess_m = max(window.start, 0), np.zeros_like(terms_m)
    inside_m = terms_m[:, first : max(window.stop, 0)]
    if count := inside_m.shape[1]:
        age_s = BIN_S * np.arange(min(terms_m.shape[1] - first, count + math.ceil(_FORGOTTEN_TAUS * tau_s / BIN_S)))
        since_s = age_s[:, np.newaxis] - age_s[:count]
        decays = np.exp(-np.maximum(since_s - BIN_S, 0) / tau_s) * (since_s >= 0)
        excess_m[:, first : first + len(age_s)] = 2 * (inside_m[:, np.newaxis] * decays).max(axis=2)
    return excess_m
