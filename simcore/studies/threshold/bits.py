"""The product of two satellites' data bits, which multiplies the tone that one puts on the other's code."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

import orbits
from monitors.result import FloatArray

LNAV_PRNS, LNAV_ORBITS, LNAV_START = (3, 13), "do229", orbits.GpsTime(703, 21_750.0)
"""LNAV always holds the messages of the paper's event: these satellites of these orbits, from this time."""
_BIT_S = 0.02
_SUPERFRAME_BITS = 37_500


@cache
def _lnav_pair(kind: str) -> np.ndarray:
    """Return a whole message of each of the two satellites, on (satellite, bit)."""
    from simcore.signals.navigation import BroadcastOrbits, NavData

    constellation = orbits.load(LNAV_ORBITS, LNAV_START, (0.0, _SUPERFRAME_BITS * _BIT_S))
    data = NavData(kind, BroadcastOrbits(constellation), seed=0)
    return np.array([data.symbols(prn, round(LNAV_START.tow_s / _BIT_S), _SUPERFRAME_BITS) for prn in LNAV_PRNS])


@dataclass(frozen=True)
class DataBits:
    """The data bits of the victim and the interferer."""

    kind: str
    """This is `identical`, `random`, `lnav` or `lnav_differing`, as in `signals.nav_data`."""
    offset_s: float
    """The interferer's bit edges come this much later."""

    @property
    def mean_product(self) -> float | None:
        """The mean product of the two bit streams, or None if it varies much from one epoch to another."""
        return 1 - self.offset_s / _BIT_S if self.kind == "identical" else None

    def draw_products(self, count: int, samples: int, rate_hz: float, rng: np.random.Generator) -> FloatArray:
        """Draw the mean product over each measurement, on (trial, sample). Each trial starts at a random bit."""
        edges = np.arange(samples + 1) / (rate_hz * _BIT_S)
        length = math.floor(edges[-1]) + 2
        if self.kind.startswith("lnav"):
            bits = rng.integers(_SUPERFRAME_BITS, size=(count, 1)) + np.arange(length)
            own, other = _lnav_pair(self.kind)[:, bits % _SUPERFRAME_BITS]
        else:
            own, other = 1 - 2 * rng.integers(2, size=(2, count, length), dtype=np.int8)
            other = own if self.kind == "identical" else other
        early, late, offset_bits = own[:, 1:] * other[:, :-1], own[:, 1:] * other[:, 1:], self.offset_s / _BIT_S
        whole = offset_bits * early + (1 - offset_bits) * late
        bit, part = edges.astype(int), edges % 1
        integral = (np.cumsum(whole, axis=1) - whole)[:, bit]
        integral += early[:, bit] * np.minimum(part, offset_bits) + late[:, bit] * np.maximum(part - offset_bits, 0)
        return np.diff(integral) * (rate_hz * _BIT_S)
