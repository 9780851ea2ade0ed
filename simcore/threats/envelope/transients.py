"""What a restart of the smoothing, and a step in a signal's power, add to the terms of a settled filter.

Each comes at a time that is known only to lie in a window of bins, and is taken at its worst time there. Terms are on
(term, bin).
"""

from __future__ import annotations

import math

import numpy as np

from orbits.constants import FloatArray
from simcore.threats.envelope.constants import BIN_S

_FORGOTTEN_TAUS = 12


def restart_excess_m(terms_m: FloatArray, signed: FloatArray, window: range, tau_s: float, settle_s: float) -> FloatArray:
    """Return how far a filter that starts within `window` can pass a settled one, once it has run for `settle_s`.

    For its first time constant it takes a plain mean. If y is the settled filter's output, that mean is y at the end,
    plus the mean of y, less y at the start. The last two then decay. A term that is not `signed` cannot be negative, so
    its value at the start can only lower the error.
    """
    excess_m, (_, bins) = np.zeros_like(terms_m), terms_m.shape
    averaged, waited = math.ceil(tau_s / BIN_S), math.floor(max(settle_s, tau_s) / BIN_S)
    age_s = BIN_S * (waited - 1 + np.arange(_FORGOTTEN_TAUS * averaged))
    decay = np.exp(1 - np.maximum(age_s, max(settle_s, tau_s)) / tau_s)
    for start in range(max(window.start, 0), min(window.stop, bins - waited)):
        left_m = terms_m[:, start : start + averaged + 1].mean(axis=1) + signed * terms_m[:, start]
        later_m = excess_m[:, start + waited : start + waited + len(decay)]
        np.maximum(later_m, np.outer(left_m, decay[: later_m.shape[1]]), out=later_m)
    return excess_m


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
