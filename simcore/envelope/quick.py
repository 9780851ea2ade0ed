"""The envelope's quick form at all of a station's places, in one compiled call."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.compiled import njit
from simcore.envelope import constants as c
from simcore.envelope.closed_forms import Tables
from simcore.envelope.sweep import fill_sweep
from simcore.envelope.transients import Transients, add_transients, hold_terms

_FORGOTTEN_M = 1e-4
_step: Any = njit(cache=True, error_model="numpy", counted=False)


@_step
def _sum_terms(terms: FloatArray, held_bins: int, summed: FloatArray) -> None:
    """Fill the envelope's four terms with every cap in place of its response, held as `Receiver.held_bins` says."""
    for at in range(terms.shape[1]):
        summed[0, at], summed[1, at] = terms[c.LINEAR, at] + terms[c.LINEAR_CAP, at], terms[c.VARIANCE, at]
        summed[2, at], summed[3, at] = terms[c.SECOND, at] + terms[c.SECOND_CAP, at], terms[c.RECTIFIED, at]
    hold_terms(summed, held_bins)


@_step
def _raise_to_place(
    terms: FloatArray, notes: FloatArray, summed: FloatArray, kept: float, found: FloatArray, unbroken: BoolArray
) -> None:
    """Raise the steady part, the variance and the slack to one place's.

    The envelope can lower the whole of the terms near a line or a side line, and for as long as it remembers one.
    """
    loose_m = 0.0
    for at in range(terms.shape[1]):
        terms_m = summed[0, at] + summed[2, at] + summed[3, at]
        is_worked_out = notes[c.NEAR, at] > 0 or notes[c.SIDE_M, at] > 0
        is_standing = notes[c.LINE_KHZ, at] == 0 and notes[c.TONE_HZ, at] < c.GOLD_HZ
        loose_m = terms_m if is_worked_out or is_standing else kept * loose_m
        found[0, at] = max(found[0, at], terms_m + terms[c.CARRIER, at] + notes[c.LOST_M, at])
        found[1, at], found[2, at] = max(found[1, at], summed[1, at]), max(found[2, at], min(loose_m, terms_m))
        unbroken[at] |= is_worked_out or notes[c.LOST_M, at] > _FORGOTTEN_M


@njit(cache=True, error_model="numpy")
def sweep_places(
    tables: Tables,
    doppler_hz: FloatArray,
    ratios: FloatArray,
    delay_s: FloatArray,
    first: float,
    step: float,
    held_bins: int,
    transients: Transients,
    steps: FloatArray,
    restarts: BoolArray,
    found: FloatArray,
    unbroken: BoolArray,
) -> None:
    """Fill `found`, on (steady part | sigma | slack, bin), and `unbroken`, as `QuickForm` describes them.

    The other arrays are those of `sweep` and of `add_transients`, with a first axis for the place.
    """
    bins, kept = len(unbroken), math.exp(-c.BIN_S / tables.tau_s)
    terms, notes, summed = np.empty((c.CARRIER + 1, bins)), np.empty((c.SIDE_INPUT_M + 1, bins)), np.empty((4, bins))
    for place in range(len(ratios)):
        fill_sweep(tables, doppler_hz[place], ratios[place], delay_s[place], first, step, terms, notes)
        _sum_terms(terms, held_bins, summed)
        add_transients(transients, steps[place], restarts[place], summed)
        _raise_to_place(terms, notes, summed, kept, found, unbroken)
    for at in range(bins):
        found[1, at] = math.sqrt(found[1, at])
