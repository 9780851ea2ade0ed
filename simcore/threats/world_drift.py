"""Limits on a pair's response near the lines other than 0 kHz, which all sites share.

That response is a search over 4,092 code offsets, and takes as long as all else at a site. Where no slow event stands
out, as near a pole, hundreds of such passages come close to the worst. But the largest response over all offsets
changes little with the place: it belongs to the two codes, the line, the rate and the delay between the bits. So it is
worked out once for an even sweep in each class of those, and a margin covers the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from orbits.constants import LINE_HZ
from simcore.envelope.constants import BIN_S, BIT_S, CHIPS_PER_CYCLE
from simcore.envelope.encounter import Bits
from simcore.envelope.pair import Pair
from simcore.envelope.receiver import Receiver, own_slope
from simcore.envelope.tracks import Tracks
from simcore.threats.world_orbits import STEP_S
from simcore.threats.world_screen import Stretch

_RATE_CLASSES_PER_OCTAVE, _DELAY_CLASSES, _RATIO_STEP = 2, 5, 2.0
_MARGIN = 1.12

Key = tuple[int, int, int, bool, int, int, int]


@dataclass(frozen=True, eq=False)
class DriftLimits:
    """The limits for one receiver and one kind of bits. Each depends on its class alone, and not on who asked first."""

    receiver: Receiver
    bits: Bits
    _by_class: dict[Key, float] = field(default_factory=dict)

    def find(self, victim: int, interferer: int, stretch: Stretch, *, known_only: bool) -> float:
        """Return the most that the linear response in a stretch can be, in metres for each unit of the amplitude ratio.

        It is infinite if the stretch has no even passage, or if `known_only` and its class is new.
        """
        if not stretch.line_khz:
            return math.inf
        # Swapping the roles turns the Doppler difference over, and leaves the response as it is.
        sign, octaves = (1 if victim < interferer else -1), math.log2(abs(stretch.rate_hz_s))
        rate = round(octaves * _RATE_CLASSES_PER_OCTAVE)
        delay = int(min(abs(stretch.delay_s) / BIT_S, 1.0) * _DELAY_CLASSES)
        course = (
            sign * stretch.line_khz,
            sign * stretch.rate_hz_s > 0,
            rate,
            delay,
            math.ceil(stretch.ratio / _RATIO_STEP),
        )
        key = (min(victim, interferer), max(victim, interferer), *course)
        if key not in self._by_class:
            if known_only:
                return math.inf
            self._by_class[key] = self._respond_m(*key)
        # The response grows more slowly than the root of the time near the line.
        return _MARGIN * self._by_class[key] * 2 ** (max(rate / _RATE_CLASSES_PER_OCTAVE - octaves, 0) / 2)

    def _respond_m(
        self, victim: int, interferer: int, line_khz: int, rises: bool, rate: int, delay: int, level: int
    ) -> float:
        """Return the response over the ratio in one class, at its largest ratio and overlap of the bits."""
        rate_hz_s = (1 if rises else -1) * 2 ** (rate / _RATE_CLASSES_PER_OCTAVE)
        half_bins = math.ceil((3 + 1.5 * abs(line_khz) * LINE_HZ * CHIPS_PER_CYCLE) / abs(rate_hz_s) / BIN_S) + 1
        half_nodes, ratio = math.ceil(half_bins * BIN_S / STEP_S) + 2, level * _RATIO_STEP
        time_s, other = STEP_S * np.arange(-half_nodes, half_nodes + 1), np.array([[0.0], [1.0]])
        values = (
            line_khz * LINE_HZ + rate_hz_s * time_s,
            delay / _DELAY_CLASSES * BIT_S,
            20 * math.log10(ratio * own_slope(victim)),
            0,
        )
        tracks = Tracks((victim, interferer), time_s[0], STEP_S, 0.0, *(other * (each + 0 * time_s) for each in values))
        pair = Pair(receiver=self.receiver, bits=self.bits, tracks=tracks, victim=victim, interferer=interferer)
        (drift,) = pair.envelope(range(-half_bins, half_bins)).drifts
        return float(drift.peaks_m.max()) / ratio


@lru_cache(maxsize=4)
def drift_limits(receiver: Receiver, bits: Bits) -> DriftLimits:
    """Return the limits that this process has for a receiver."""
    return DriftLimits(receiver, bits)
