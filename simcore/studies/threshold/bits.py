"""The product of two satellites' data bits, which multiplies the tone that one puts on the other's code."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from monitors.result import FloatArray

_BIT_S = 0.02
_SUPERFRAME_BITS = 37_500


@cache
def _lnav_pair() -> np.ndarray:
    """A whole message of each satellite of the paper's event."""
    import orbits
    from simcore.signals.navigation import BroadcastOrbits, NavData

    start = orbits.GpsTime(703, 21_750.0)
    data = NavData("lnav", BroadcastOrbits(orbits.load("do229", start, (0.0, _SUPERFRAME_BITS * _BIT_S))), seed=0)
    return np.array([data.symbols(prn, round(start.tow_s / _BIT_S), _SUPERFRAME_BITS) for prn in (3, 13)])


@dataclass(frozen=True)
class DataBits:
    kind: str
    """`identical`, `random` or `lnav`."""
    offset_s: float
    """The interferer's bit edges come this much later."""

    @property
    def steady_part(self) -> float | None:
        """The mean product, if every epoch's is near it."""
        return 1 - self.offset_s / _BIT_S if self.kind == "identical" else None

    def products(self, count: int, samples: int, rate_hz: float, rng: np.random.Generator) -> FloatArray:
        """The mean product over each measurement, on (trial, sample). Each trial starts at a random bit."""
        edges = np.arange(samples + 1) / (rate_hz * _BIT_S)
        length = math.floor(edges[-1]) + 2
        if self.kind == "lnav":
            own, other = _lnav_pair()[
                :, (rng.integers(_SUPERFRAME_BITS, size=(count, 1)) + np.arange(length)) % _SUPERFRAME_BITS
            ]
        else:
            own, other = 1 - 2 * rng.integers(2, size=(2, count, length), dtype=np.int8)
            other = own if self.kind == "identical" else other
        early, late, split = own[:, 1:] * other[:, :-1], own[:, 1:] * other[:, 1:], self.offset_s / _BIT_S
        whole = split * early + (1 - split) * late
        bit, part = edges.astype(int), edges % 1
        integral = (np.cumsum(whole, axis=1) - whole)[:, bit]
        integral += early[:, bit] * np.minimum(part, split) + late[:, bit] * np.maximum(part - split, 0)
        return np.diff(integral) * (rate_hz * _BIT_S)
