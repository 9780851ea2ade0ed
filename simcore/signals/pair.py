"""Two satellites at their crossover, and how to set the code offset and carrier phase at which they meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import FloatArray
from orbits.crossovers import find_same_event
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS, cross_correlation
from simcore.signals.scene import Scene

_NEARBY_S = 1800.0


@dataclass(frozen=True, eq=False)
class PairGeometry:
    """Offsets and phases are the second PRN's relative to the first's."""

    pair: tuple[int, int]
    line_khz: int
    time_s: float
    """Of the crossover at the first receiver."""
    receiver_time_s: Mapping[str, float]
    """At each receiver; NaN where it has none."""

    def relative(self, scene: Scene, receiver: str) -> tuple[float, float]:
        """The code offset in chips and the carrier phase in degrees, at a receiver's crossover.

        Off 0 kHz the phase turns within each code period: it is the one at the start of the first PRN's code.
        """
        time_s = self.receiver_time_s[receiver]
        time_s = self.time_s if np.isnan(time_s) else time_s
        chips, cycles = self.course(scene, receiver, np.array([time_s]))
        return float(chips[0] % CODE_CHIPS), float(360 * (cycles[0] % 1))

    def course(self, scene: Scene, receiver: str, time_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """That offset in chips and that phase in cycles at any time, unwrapped."""
        paths = scene.paths(receiver, time_s)
        first, second = (scene.prns.index(prn) for prn in self.pair)
        delay_s, cycles = paths.code_delay_s, paths.carrier_cycles
        code_periods = 1000 * (scene.constellation.start.tow_s % 1 + time_s - delay_s[first])
        return (delay_s[second] - delay_s[first]) * CHIP_RATE_HZ, cycles[second] - cycles[
            first
        ] - self.line_khz * code_periods

    def slopes(self) -> NDArray[np.complex128]:
        """Of the cross-correlation on this line, over each chip of offset."""
        correlation = cross_correlation(*self.pair, self.line_khz)
        return np.roll(correlation, -1) * np.exp(-1j * np.pi * self.line_khz / CODE_CHIPS) - correlation

    def with_offset(self, scene: Scene, offset_chips: float) -> Scene:
        """By the least change of the second satellite's clock."""
        change = _shortest(offset_chips - self.relative(scene, next(iter(scene.receivers)))[0])
        return replace(scene, delay_shift_s={self.pair[1]: float(change) / CHIP_RATE_HZ})

    def with_phases(self, scene: Scene, first_deg: float | None, others_deg: Mapping[str, float]) -> Scene:
        """`first_deg` turns the satellite's carrier, for every receiver; `others_deg` then sets single receivers."""
        scene = replace(scene, phase_shift_cycles={})
        common = 0.0 if first_deg is None else first_deg - self.relative(scene, next(iter(scene.receivers)))[1]
        turns = {
            (name, self.pair[1]): (others_deg[name] - self.relative(scene, name)[1] if name in others_deg else common)
            / 360
            for name in scene.receivers
        }
        return replace(scene, phase_shift_cycles=turns)

    def steepest_offset(self, scene: Scene) -> float:
        """The middle of the steepest chip of the cross-correlation that is nearest the scene's own offset."""
        slopes = np.abs(self.slopes())
        middles = np.flatnonzero(slopes > slopes.max() * (1 - 1e-6)) + 0.5
        natural = self.relative(scene, next(iter(scene.receivers)))[0]
        return float(middles[np.argmin(np.abs(_shortest(middles - natural)))])


def _shortest(chips: float | np.ndarray) -> float | np.ndarray:
    return (chips + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2


def find_pair_geometry(scene: Scene, pair: tuple[int, int], crossover: orbits.Crossovers) -> PairGeometry:
    """The encounter of `pair` at `crossover`, a list of one as the first receiver sees it."""
    time_s, line_khz = float(crossover.time_s[0]), int(crossover.line_khz[0])
    times = dict.fromkeys(scene.receivers, time_s)
    for name, site in list(scene.receivers.items())[1:]:
        found = find_same_event(scene.constellation, site, pair, line_khz, time_s, _NEARBY_S, mask_deg=scene.mask_deg)
        times[name] = float(found.time_s[0]) if len(found) else np.nan
    return PairGeometry(pair, line_khz if pair[1] < pair[0] else -line_khz, time_s, times)
