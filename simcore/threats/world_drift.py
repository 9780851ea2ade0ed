"""Limits on a pair's response near the lines other than 0 kHz, which all sites share.

That response is a search over 4,092 code offsets, and takes as long as all else at a site. Where no slow event stands
out, as near a pole, hundreds of such passages come close to the worst. But which offsets respond most changes little
with the place: it belongs to the two codes, the line, the rate and the delay between the bits. So every offset's
response is worked out once for an even sweep in each class of those, and a margin covers the rest. A site then works
out only the offsets whose limit could make the worst event. `validation/world_search.py` tries to pass the limits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import LINE_HZ
from simcore.envelope.constants import BIN_S, BIT_S, CHIPS_PER_CYCLE
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import Receiver
from simcore.envelope.words import Singles
from simcore.threats.world_responses import WHOLE, Drifting, drifting_response_m, reception_of
from simcore.threats.world_screen import Stretch

_RATE_CLASSES_PER_OCTAVE, _DELAY_CLASSES, _RATIO_STEP = 4, 5, 2.0
_MARGIN = 0.3
"""Every offset's limit lies this part of the largest response above its own."""
_MOST_SLOPE_BYTES, _MOST_CLASSES = 2**26, 2**16


class Limit(NamedTuple):
    """The most that the linear response can be, in metres for each unit of the amplitude ratio."""

    largest_m: float
    shares: NDArray[np.uint8]
    """For each chip of code offset as the tone passes zero, in parts of which `WHOLE` make the largest."""


@dataclass(frozen=True, eq=False)
class DriftLimits:
    """The limits for one receiver and one kind of bits. Each depends on its class alone, and not on who asked first."""

    receiver: Receiver
    bits: Bits
    _limits: dict[tuple[int, ...], Limit] = field(default_factory=dict)
    _slopes: dict[tuple[int, int, int], Singles] = field(default_factory=dict)

    def find(self, victim: int, interferer: int, stretch: Stretch, *, known_only: bool) -> Limit | None:
        """Return the limit for a stretch with an even passage of a line, or none if `known_only` and it is new."""
        rate = round(math.log2(abs(stretch.rate_hz_s)) * _RATE_CLASSES_PER_OCTAVE)
        delay, level = (
            int(min(abs(stretch.delay_s) / BIT_S, 1.0) * _DELAY_CLASSES),
            math.ceil(stretch.ratio / _RATIO_STEP),
        )
        key = victim, interferer, stretch.line_khz, stretch.rate_hz_s > 0, rate, delay, level
        if key not in self._limits and not known_only:
            if len(self._limits) > _MOST_CLASSES:
                self._limits.clear()
            self._limits[key] = self._limit_class(*key)
        return self._limits.get(key)

    def slopes(self, victim: int, interferer: int, line_khz: int) -> Singles:
        """Return `Drifting.slopes`."""
        if (key := (victim, interferer, line_khz)) not in self._slopes:
            framed = build_tables(self.receiver, victim, interferer, self.bits).runs > 0
            slopes = self.receiver.slopes(*key, self.receiver.count_cells(framed=framed))
            if len(self._slopes) * slopes.nbytes > _MOST_SLOPE_BYTES:
                del self._slopes[next(iter(self._slopes))]
            self._slopes[key] = np.array([slopes.real, slopes.imag], np.float32)
        return self._slopes[key]

    def _limit_class(
        self, victim: int, interferer: int, line_khz: int, rises: bool, rate: int, delay: int, level: int
    ) -> Limit:
        """Return the limit at a class's middle rate, largest overlap of the bits and largest ratio."""
        from scipy.ndimage import maximum_filter1d

        tables, drift_hz = (
            build_tables(self.receiver, victim, interferer, self.bits),
            abs(line_khz) * LINE_HZ * CHIPS_PER_CYCLE,
        )
        rate_hz_s = 2 ** (rate / _RATE_CLASSES_PER_OCTAVE)
        bins = math.ceil(2 * (2.5 + 1.5 * drift_hz) / rate_hz_s / BIN_S) + 1
        time_s = BIT_S * np.arange(round(bins * BIN_S / BIT_S)) - bins * BIN_S / 2
        cycles = (1 if rises else -1) * rate_hz_s * time_s**2 / 2
        is_cut = tables.random and tables.symbol_s == BIT_S
        overlap = tables.matching * (min(1.025 - delay / _DELAY_CLASSES, 1.0) if is_cut else 1.0)
        drifting = Drifting(float(line_khz), 0.0, self.slopes(victim, interferer, line_khz))
        peaks_m = drifting_response_m(
            tables, reception_of(self.receiver), drifting, cycles, level * _RATIO_STEP, overlap
        )[1]
        # Another rate meets the same chips a little sooner or later.
        peaks_m = maximum_filter1d(peaks_m, 3, mode="wrap") + _MARGIN * peaks_m.max()
        return Limit(float(peaks_m.max()), np.ceil(WHOLE * (peaks_m / (peaks_m.max() or 1))).astype(np.uint8))


@lru_cache(maxsize=2)
def drift_limits(receiver: Receiver, bits: Bits) -> DriftLimits:
    """Return the limits that this process has for a receiver."""
    return DriftLimits(receiver, bits)
