"""The signals at one place, sampled coarsely in time: all that the envelope needs of orbits and power."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import BIN_S


@dataclass(frozen=True, eq=False)
class Tracks:
    """Arrays on (prn, node). Bins count from a frame's start, so that they are the same in any stretch of time."""

    prns: tuple[int, ...]
    first_s: float
    node_s: float
    frame_s: float
    """A time at which an LNAV frame begins to arrive, where bin 0 begins."""
    doppler_hz: FloatArray
    delay_s: FloatArray
    interfering_dbhz: FloatArray
    """The most that a signal has near each node, or minus infinity while it is under the horizon or has no orbit."""
    tracked_dbhz: FloatArray
    """The least that it has, or infinity while it is under the mask, has no orbit, or is a ghost."""
    restarts: BoolArray | None = None
    """Whether tracking, and so smoothing, can begin between each node and the next."""
    steps: FloatArray | None = None
    """The part of its amplitude that a signal can gain or lose at an instant between each node and the next."""
    elevation_deg: FloatArray | None = None
    range_m: FloatArray | None = None
    """This and the elevation are NaN where there is no orbit. The envelope itself needs neither."""

    @staticmethod
    def together(places: Sequence[Tracks]) -> Tracks:
        """Return the tracks of several places as one, with arrays on (prn, place, node)."""
        names = [name for name, value in vars(places[0]).items() if isinstance(value, np.ndarray)]
        stacked: dict[str, Any] = {name: np.stack([getattr(each, name) for each in places], axis=1) for name in names}
        return replace(places[0], **stacked)

    def louder(self, more_db: float) -> Tracks:
        """Return the tracks with every interferer so much further above its victim."""
        return replace(self, interfering_dbhz=self.interfering_dbhz + more_db)

    def between_nodes(self, values: FloatArray, time_s: FloatArray) -> FloatArray:
        """Return values that are given on (row, node) at any times, by the cubics that the envelope takes."""
        from simcore.envelope.sweep import interpolate_rows

        return interpolate_rows(values, (time_s - self.first_s) / self.node_s)

    def bin_at(self, time_s: float) -> int:
        """Return the number of the bin that holds a time."""
        return math.floor((time_s - self.frame_s) / BIN_S)

    def ratios(self, victim: int, interferer: int, advantage_db: float | None = None) -> FloatArray:
        """Return the interferer's amplitude over the victim's at each node, and zero where it can do no harm."""
        over_db = self.interfering_dbhz[self.prns.index(interferer)] - self.tracked_dbhz[self.prns.index(victim)]
        harms = np.isfinite(over_db)
        held_db = over_db if advantage_db is None else np.full(over_db.shape, advantage_db)
        return np.exp(held_db * (math.log(10) / 20), out=np.zeros(over_db.shape), where=harms)

    def harms(self, victim: int, interferer: int) -> BoolArray:
        """Return where `ratios` is not zero."""
        interfering_dbhz = self.interfering_dbhz[self.prns.index(interferer)]
        return np.isfinite(interfering_dbhz - self.tracked_dbhz[self.prns.index(victim)])
