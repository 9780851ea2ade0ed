"""Two satellites at their crossover, and the code offset and carrier phase at which they meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

import orbits
from orbits.constants import DWELL_HZ, FloatArray
from orbits.crossovers import find_same_event
from simcore.signals.codes import CHIP_RATE_HZ, CODE_CHIPS, cross_correlation
from simcore.signals.scene import Scene

TURNING_HZ = 25.0
"""A Doppler difference that turns back within this of a line has its event at the turning point."""
_NEARBY_S, _MISS_NEARBY_S = 1800.0, 600.0
"""A receiver's own event is sought this far either side of a crossover, and of a near miss."""


@dataclass(frozen=True, eq=False)
class PairGeometry:
    """One event of two satellites. Offsets and phases are the second PRN's relative to the first's."""

    pair: tuple[int, int]
    line_khz: int
    time_s: float
    """The time of the event that was asked for."""
    receiver_time_s: Mapping[str, float]
    """The time of the crossing or turning point at each receiver, or NaN where it has neither."""
    receiver_miss_hz: Mapping[str, float] = field(default_factory=dict)
    """How far from the line the pair is then, at each receiver that has such a time."""
    slowest: str | None = None
    """The receiver that stays longest near the line, or else comes nearest it."""

    def time_at(self, receiver: str) -> float:
        """Return the time of a receiver's event, or `time_s` to a hundredth of a second if it has none."""
        time_s = self.receiver_time_s[receiver]
        return round(self.time_s, 2) if np.isnan(time_s) else time_s

    def offset_and_phase(self, scene: Scene, receiver: str) -> tuple[float, float]:
        """Return the code offset in chips and the carrier phase in degrees, at a receiver's crossover.

        Off 0 kHz the phase turns within each code period: it is the one at the start of the first PRN's code.
        """
        chips, cycles = self.offset_and_phase_history(scene, receiver, np.array([self.time_at(receiver)]))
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

    def with_offset(self, scene: Scene, offset_chips: float, receiver: str | None = None) -> Scene:
        """Return the scene with this code offset at a receiver's crossover, by default the first's.

        It is reached by the least change of the second PRN's clock.
        """
        change = wrap_chips(offset_chips - self.offset_and_phase(scene, receiver or next(iter(scene.receivers)))[0])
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
        """Return the middle of the steepest chip of the cross-correlation that is nearest the offset at `slowest`."""
        slopes = np.abs(self.slopes())
        middles = np.flatnonzero(slopes > slopes.max() * (1 - 1e-6)) + 0.5
        natural = self.offset_and_phase(scene, self.slowest or next(iter(scene.receivers)))[0]
        return float(middles[np.argmin(np.abs(wrap_chips(middles - natural)))])


def wrap_chips(chips: float | np.ndarray) -> float | np.ndarray:
    """Return the same change of code offset, within half a code of zero."""
    return (chips + CODE_CHIPS / 2) % CODE_CHIPS - CODE_CHIPS / 2


def find_pair_geometry(scene: Scene, pair: tuple[int, int], crossover: orbits.Crossovers) -> PairGeometry:
    """Find each receiver's own crossing or turning point nearest `crossover`, a list of one that is seen nearby."""
    time_s, line_khz = float(crossover.time_s[0]), int(crossover.line_khz[0])
    reach_s = _MISS_NEARBY_S if abs(crossover.offset_hz[0]) > DWELL_HZ else _NEARBY_S
    times, misses, ranks = dict.fromkeys(scene.receivers, np.nan), {}, []
    for name, site in scene.receivers.items():
        found = find_same_event(
            scene.constellation, site, pair, line_khz, time_s, reach_s, mask_deg=-1, graze_hz=TURNING_HZ
        )
        if len(found):
            times[name], misses[name] = float(found.time_s[0]), abs(float(found.offset_hz[0]))
            ranks.append((-np.nan_to_num(found.dwell_s[0]), misses[name], name))
    slowest = min(ranks)[-1] if ranks else min(scene.receivers)
    return PairGeometry(pair, line_khz if pair[1] < pair[0] else -line_khz, time_s, times, misses, slowest)
