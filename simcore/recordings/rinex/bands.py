"""Every L1 C/A signal of a RINEX observation file, with the carriers of the same satellites on other frequencies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.records import Records
from simcore.recordings.rows import HALF_CYCLE, SLIP

L2_HZ, L5_HZ = 1_227_600_000.0, 1_176_450_000.0


@dataclass(frozen=True)
class Band:
    """A carrier other than L1 C/A's, and the RINEX types that hold it."""

    frequency_hz: float
    types: tuple[str, ...]
    aided: bool = False
    """Whether receivers steer its loop by L1's, so that it carries L1's tracking error too."""


BANDS = {
    "L5": Band(L5_HZ, ("L5Q", "L5X", "L5I", "L5")),
    "L2C": Band(L2_HZ, ("L2L", "L2X", "L2S", "LC")),
    # RINEX 2 does not say which signal its L2 is, and it is nearly always this one.
    "L2W": Band(L2_HZ, ("L2W", "L2P", "L2Y", "L2D", "L2"), aided=True),
}


@dataclass(frozen=True, eq=False)
class Carrier:
    """One band's phase on the (prn, time) of the L1 measurements. It grows with range, and is NaN where missing."""

    phase_m: FloatArray
    slip: BoolArray
    """True where the receiver flags a slip, or that the phase may be half a cycle out."""
    signal: NDArray[np.int8] | None = None
    """This numbers the RINEX type of each phase among its band's. It is kept until all pieces have been joined."""

    def with_changes_marked(self) -> Carrier:
        """Mark a slip where the phase turns to another of the band's types, which may differ by a quarter cycle."""
        if self.signal is None:
            return self
        turned = np.diff(self.signal, prepend=self.signal[:, :1]) != 0
        return Carrier(
            self.phase_m, self.slip | (turned & np.isfinite(self.phase_m + np.roll(self.phase_m, 1, axis=1)))
        )


@dataclass(frozen=True, eq=False)
class AllSignals:
    """One receiver's L1 C/A measurements of GPS, SBAS and QZSS, and those of `BANDS` that it recorded."""

    l1: Observations
    carriers: Mapping[str, Carrier]


def read_band(records: Records, band: Band) -> tuple[FloatArray, BoolArray, NDArray[np.int8]]:
    """Read the one of a band's types that these records have most often, as the fields of a `Carrier`."""
    read = [records.measurements(name) for name in band.types]
    signal = int(np.argmax([np.count_nonzero(cycles) for cycles, _ in read]))
    cycles, lli = read[signal]
    phase_m = np.where(cycles == 0, np.nan, cycles * SPEED_OF_LIGHT_M_S / band.frequency_hz)
    return phase_m, lli & (SLIP | HALF_CYCLE) > 0, np.full(len(cycles), signal, np.int8)
