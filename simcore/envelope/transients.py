"""What a restart of the smoothing, and a step in a signal's power, add to the terms of a settled filter.

Each comes at a time that is known only to lie in a window of bins, and is taken at its worst time there. Terms are on
(linear | variance | second harmonic | mean, bin).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.compiled import njit
from simcore.envelope.constants import BIN_S

_VARIANCE, _SECOND, _TERMS = 1, 2, 4
_FORGOTTEN_TAUS = 12


class Transients(NamedTuple):
    """The smoothing filter, and where the bins lie among the nodes of the tracks."""

    tau_s: float
    averaged_s: float
    """A filter that starts takes a plain mean for this long."""
    settle_s: float
    """Its error counts from this long after the start."""
    linear_cancels: bool
    """Whether a tone cancels itself in the linear term, as it does in the second harmonic. LNAV's words are each at
    their worst sign already, so for them more of the tone is the worse."""
    first_node_s: float
    """The time of the first node, from the start of the first bin."""
    node_s: float


@njit(cache=True, error_model="numpy")
def _bin_of(transients: Transients, node: int) -> int:
    return math.floor((transients.first_node_s + node * transients.node_s) / BIN_S)


@njit(cache=True, error_model="numpy")
def _add_step(settled: FloatArray, term: FloatArray, first: int, stop: int, part: float, tau_s: float) -> None:
    """Add what a step by this part of the amplitude, in the bins from `first` up to `stop`, leaves uncancelled.

    The terms take the larger amplitude from one end of the window. So they differ from the truth by the response to
    the tone between that end and the step, which is the difference of the filter's states at the two times, decayed.
    """
    kept, carried = math.exp(-BIN_S / tau_s), 0.0
    for at in range(max(first, 0), min(stop + math.ceil(_FORGOTTEN_TAUS * tau_s / BIN_S), len(term))):
        inside = settled[at] if at < stop else 0.0
        term[at] += 2 * part * max(carried, inside)
        carried = max(kept * carried, inside)


@njit(cache=True, error_model="numpy")
def _raise_to_restart(
    transients: Transients, term: FloatArray, excess: FloatArray, first: int, stop: int, order: int, cancels: bool
) -> None:
    """Raise `excess` to how far a filter that starts in the bins from `first` up to `stop` can pass a settled one.

    For its first time constant it takes a plain mean. If y is the settled filter's output, that mean is y at the end,
    plus the mean of y, less y at the start. The last two then decay. Leaving out what came before the start can raise
    only a term in which a tone `cancels` itself. The variance is of the second `order`: it decays twice as fast, and so
    its mean counts twice.
    """
    tau_s, waited_s = transients.averaged_s, max(transients.settle_s, transients.averaged_s)
    averaged, waited = math.ceil(tau_s / BIN_S), math.floor(waited_s / BIN_S)
    first, stop = max(first, 0), min(stop, len(term) - averaged)
    end = min(stop - 1 + waited + _FORGOTTEN_TAUS * averaged, len(term))
    kept, most = math.exp(-order * BIN_S / tau_s), math.exp(order * (1 - waited_s / tau_s))
    for start in range(first, stop):
        left = cancels * term[start]
        for at in range(start, start + averaged + 1):
            left += order * term[at] / (averaged + 1)
        decay = math.exp(order * (1 - BIN_S * (waited - 1) / tau_s))
        for at in range(start + waited, end):
            excess[at], decay = max(excess[at], left * min(most, decay)), decay * kept


@njit(cache=True, error_model="numpy")
def add_transients(transients: Transients, steps: FloatArray, restarts: BoolArray, terms: FloatArray) -> None:
    """Add both excesses to the terms. `steps` and `restarts` are on (node,), each for the time up to the next node."""
    bins, first_s, node_s = terms.shape[1], transients.first_node_s, transients.node_s
    begin, end = max(int(-first_s / node_s) - 1, 0), min(int((bins * BIN_S - first_s) / node_s) + 2, len(steps))
    settled, excess, restarted = np.empty(bins), np.empty(bins), False
    for node in range(begin, end):
        restarted |= restarts[node]
    for row in range(_TERMS):
        term, cancels = terms[row], row == _SECOND or (row == 0 and transients.linear_cancels)
        if not (cancels or restarted):
            continue
        for at in range(bins):
            settled[at], excess[at] = term[at], 0.0
        for node in range(begin, end):
            if cancels and steps[node] > 0:
                first, last = _bin_of(transients, node - 1), _bin_of(transients, node + 2)
                _add_step(settled, term, first, last + 1, steps[node], transients.tau_s)
        for node in range(begin, end):
            if restarts[node]:
                first, last = _bin_of(transients, node), _bin_of(transients, node + 1)
                _raise_to_restart(transients, term, excess, first, last + 1, 1 + (row == _VARIANCE), cancels)
        for at in range(bins):
            term[at] += excess[at]


@njit(cache=True, error_model="numpy")
def hold_terms(terms: FloatArray, held_bins: int) -> None:
    """Raise each bin's terms to their largest in so many earlier bins, as `Receiver.held_bins` describes."""
    for row in range(len(terms) * (held_bins > 0)):
        for at in range(terms.shape[1] - 1, 0, -1):
            for earlier in range(max(at - held_bins, 0), at):
                terms[row, at] = max(terms[row, at], terms[row, earlier])
