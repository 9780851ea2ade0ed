"""What the short symbols of SBAS change in the envelope, where two satellites of one provider share them."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from orbits.constants import FloatArray
from simcore.envelope.constants import ODD
from simcore.envelope.receiver import Receiver
from simcore.signals import partial
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS

RUNS = 0.55
"""The largest mean product of a symbol and its neighbours. Four providers' messages gave 0.36 to 0.53."""
STEERED_HZ = 0.25
"""How far two SBAS carriers, which are steered from the ground, may be from the Doppler difference of their orbits."""
STATE_VECTOR_DOUBT_CHIPS = 0.2
"""How far two ranging SBAS satellites' code offset may be from that of their messages. WAAS reached 0.17."""
_CELLS, _PERIODS = 32, 3
_LAGS = np.arange(-4, 6)


@lru_cache(maxsize=64)
def mean_shares(receiver: Receiver, victim: int, interferer: int) -> FloatArray:
    """Return the mean error of wholly shared symbols, over that of the steepest chip, in each cell of code offset.

    The cells run through `_PERIODS` code periods either side of zero. Each has the largest of four cases: a code period
    split at the symbol's edge as in the simulation, or taken whole as a real receiver showed; with or without runs.
    """
    parts = partial.partial_correlations(victim, interferer, 0)[::2, partial.PAD : partial.PAD + CODE_CHIPS]
    lags = np.arange(-_PERIODS * CODE_CHIPS, _PERIODS * CODE_CHIPS)[:, np.newaxis] + _LAGS
    parts, periods = parts[:, lags % CODE_CHIPS], lags // CODE_CHIPS
    overlaps = (1 - np.abs(np.array([[periods + 1, periods], [lags / CODE_CHIPS] * 2])) / 2).clip(0)
    nodes = (np.concatenate([overlaps, RUNS + (1 - RUNS) * overlaps]) * parts).sum(axis=1)
    slopes = np.abs(nodes @ receiver.shapes(receiver.distortion.fractions - _LAGS[:, np.newaxis])[..., 1]).max(axis=0)
    return (
        receiver.by_cell(slopes[..., np.newaxis], _CELLS).ravel()
        * CHIP_LENGTH_M
        / receiver.worst_coefficients_m[0, ODD]
    )


def shares_near(shares: FloatArray, offset_chips: FloatArray, doubt_chips: float) -> FloatArray:
    """Return the largest of `mean_shares` within a doubt of each offset, in parts of the largest anywhere."""
    reach, period = math.ceil(doubt_chips * _CELLS), CODE_CHIPS * _CELLS
    cell = np.floor(offset_chips[:, np.newaxis] * _CELLS).astype(int) + np.arange(-reach, reach + 1)
    # Beyond the table only runs add up, alike in every period.
    whole = (cell // period).clip(-_PERIODS, _PERIODS - 1) + _PERIODS
    return shares[whole * period + cell % period].max(axis=1) / shares.max()


def allow_for_steering(difference_hz: FloatArray) -> FloatArray:
    """Return the Doppler differences, with each near miss by under `STEERED_HZ` lowered until it rests on zero.

    A crossing is left as it is, since steering only moves it by minutes.
    """
    size_hz, found_hz = np.abs(difference_hz), difference_hz.copy()
    near = np.flatnonzero(size_hz < 2 * STEERED_HZ)
    for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if len(near) else ():
        own_hz = difference_hz[run]
        if 0 < size_hz[run].argmin() < len(run) - 1 and own_hz.min() * own_hz.max() > 0:
            found_hz[run] = np.sign(own_hz) * 2 * (size_hz[run] - STEERED_HZ).clip(0)
    return found_hz
