"""Two satellites at their crossover, and the code offset and carrier phase at which they meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import FloatArray
from orbits.crossovers import find_same_event
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS, cross_correlation
from simcore.signals.scene import Scene

if TYPE_CHECKING:
    pass

_NEARBY_S = 1800.0
"""Another receiver's crossover is sought this far either side of the first receiver's."""


@dataclass(frozen=True, eq=False)
class PairGeometry:
    """One crossover of two satellites. Offsets and phases are the second PRN's relative to the first's."""

    pair: tuple[int, int]
    line_khz: int
    time_s: float
    """The time of the crossover at the first receiver."""
    receiver_time_s: Mapping[str, float]
    """The time of the crossover at each receiver, or NaN where it has none."""

    def offset_and_phase(self, scene: Scene, receiver: str) -> tuple[float, float]:
        """Return the code offset in chips and the carrier phase in degrees, at a receiver's crossover.

        Off 0 kHz the phase turns within each code period: it is the one at the start of the first PRN's code.
        """
        time_s = self.receiver_time_s[receiver]
        time_s = self.time_s if np.isnan(time_s) else time_s
        chips, cycles = self.offset_and_phase_history(scene, receiver, np.array([time_s]))
        return float(chips[0] % CODE_CHIPS), float(360 * (cycles[0] % 1))

    def offset_and_phase_history(
        self, scene: Scene, receiver: str, time_s: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the code offset in chips and the carrier phase in cycles at each time, both unwrapped."""
        paths = scene.paths(receiver, time_s)
        first, second = (scene.prns.index(prn) for prn in self.pair)
        delay_s, cycles = paths.code_delay_s, paths.carrier_cycles
        code_periods = 1000 * (scene.constellation.start.tow_s % 1 + time_s - delay_s[first])
        chips = (delay_s[second] - delay_s[first]) * CHIP_RATE_HZ
        return chips, cycles[second] - cycles[first] - self.line_khz * code_periods

    def slopes(self) -> NDArray[np.complex128]:
        """Return the change of the cross-correlation on this Doppler line across each chip of offset."""
        correlation = cross_correlation(*self.pair, self.line_khz)
        return np.roll(correlation, -1) * np.exp(-1j * np.pi * self.line_khz / CODE_CHIPS) - correlation

    def with_offset(self, scene: Scene, offset_chips: float) -> Scene:
        """Return the scene with this code offset at the crossover, by the least change of the second PRN's clock."""
        change = _wrap_chips(offset_chips - self.offset_and_phase(scene, next(iter(scene.receivers)))[0])
        return replace(scene, delay_shift_s={self.pair[1]: float(change) / CHIP_RATE_HZ})

    def with_phases(self, scene: Scene, first_deg: float | None, others_deg: Mapping[str, float]) -> Scene:
        """Return the scene with these carrier phases at the crossover.

        `first_deg` is the phase at the first receiver. It is set by turning the satellite's carrier, so every receiver
        sees the same change, and None leaves it as it is. `others_deg` then sets the phase at single receivers.
        """
        scene = replace(scene, phase_shift_cycles={})
        common = 0.0 if first_deg is None else first_deg - self.offset_and_phase(scene, next(iter(scene.receivers)))[1]
        turns = dict.fromkeys(scene.receivers, common)
        turns |= {name: phase_deg - self.offset_and_phase(scene, name)[1] for name, phase_deg in others_deg.items()}
        return replace(scene, phase_shift_cycles={(name, self.pair[1]): turn / 360 for name, turn in turns.items()})

    def steepest_offset(self, scene: Scene) -> float:
        """Return the middle of the steepest chip of the cross-correlation that is nearest the scene's own offset."""
        slopes = np.abs(self.slopes())
        middles = np.flatnonzero(slopes > slopes.max() * (1 - 1e-6)) + 0.5
        natural = self.offset_and_phase(scene, next(iter(scene.receivers)))[0]
        return float(middles[np.argmin(np.abs(_wrap_chips(middles - natural)))])


def _wrap_chips(chips: float | np.ndarray) -> float | np.ndarray:
    return (chips + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2


def find_pair_geometry(scene: Scene, pair: tuple[int, int], crossover: orbits.Crossovers) -> PairGeometry:
    """Find the crossover at every receiver, given `crossover`, which holds the one that the first receiver sees."""
    time_s, line_khz = float(crossover.time_s[0]), int(crossover.line_khz[0])
    times = dict.fromkeys(scene.receivers, time_s)
    for name, site in list(scene.receivers.items())[1:]:
        found = find_same_event(scene.constellation, site, pair, line_khz, time_s, _NEARBY_S, mask_deg=scene.mask_deg)
        times[name] = float(found.time_s[0]) if len(found) else np.nan
    return PairGeometry(pair, line_khz if pair[1] < pair[0] else -line_khz, time_s, times)
