"""The envelope's quick form around the peak of a ceiling, in one compiled call, since a site needs hundreds."""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from simcore.envelope import constants as c
from simcore.envelope.sweep import Tables, sweep
from simcore.threats.world_orbits import STEP_S

_SKIRT = 6.0


@njit(cache=True)
def take_peak(ceiling_m: NDArray[np.float32]) -> tuple[int, int, float]:
    """Strike the steps around a pair's highest ceiling, and return the first, one past the last, and the next peak."""
    first = stop = int(ceiling_m.argmax())
    least_m = min(ceiling_m[first], c.UNBOUNDED_M) / _SKIRT
    while ceiling_m[first - 1] > least_m:
        first -= 1
    while ceiling_m[stop] > least_m:
        stop += 1
    ceiling_m[first:stop] = 0
    return first, stop, ceiling_m.max()


@njit(cache=True)
def _pair_nodes(signals: tuple, victim: int, interferer: int, nodes: slice) -> tuple:
    """Return the interferer's Doppler, amplitude and delay against the victim's."""
    doppler_hz, interfering_dbhz, tracked_dbhz, delay_s = signals
    return (
        doppler_hz[interferer, nodes] - doppler_hz[victim, nodes],
        10 ** ((interfering_dbhz[interferer, nodes] - tracked_dbhz[victim, nodes]) / 20),
        delay_s[interferer, nodes] - delay_s[victim, nodes],
    )


@njit(cache=True)
def quick_m(tables: Tables, held: float, signals: tuple, rows: tuple, place: float, lead: int, bins: int) -> float:
    """Return the largest sum of the sweep's terms in some bins, after a lead that begins at `place` among the nodes.

    `Pair.envelope` only lowers the caps, gives each term a share of at most one, and holds it as `Ceiling.held` says.
    So this lies above it. `signals` is as for `ceilings_m`, and `rows` holds the victim's row and the interferer's.
    """
    step, first = c.BIN_S / STEP_S, max(int(place) - 1, 0)
    nodes = slice(first, int(place + (lead + bins) * step) + 3)
    doppler_hz, ratios, delay_s = _pair_nodes(signals, rows[0], rows[1], nodes)
    terms, notes = sweep(tables, doppler_hz, ratios, delay_s, place - first, step, lead + bins)
    largest_m = 0.0
    for at in range(lead, lead + bins):
        terms_m = terms[c.LINEAR, at] + terms[c.LINEAR_CAP, at] + terms[c.SECOND, at] + terms[c.SECOND_CAP, at]
        terms_m += c.SIGMAS * math.sqrt(terms[c.VARIANCE, at]) + terms[c.RECTIFIED, at]
        largest_m = max(largest_m, held * terms_m + terms[c.CARRIER, at] + notes[c.LOST_M, at])
    return min(largest_m, c.UNBOUNDED_M)
