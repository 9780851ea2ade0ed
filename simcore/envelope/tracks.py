"""The signals at one place, sampled coarsely in time: all that the envelope needs of orbits and power."""

from __future__ import annotations

import math
from dataclasses import dataclass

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

    def bin_at(self, time_s: float) -> int:
        """Return the number of the bin that holds a time."""
        return math.floor((time_s - self.frame_s) / BIN_S)

    def ratios(self, victim: int, interferer: int, advantage_db: float | None = None) -> FloatArray:
        """Return the interferer's amplitude over the victim's at each node, and zero where it can do no harm."""
        over_db = self.interfering_dbhz[self.prns.index(interferer)] - self.tracked_dbhz[self.prns.index(victim)]
        return 10 ** ((over_db if advantage_db is None else np.where(np.isfinite(over_db), advantage_db, over_db)) / 20)
