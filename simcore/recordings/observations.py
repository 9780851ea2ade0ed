"""One receiver's L1 C/A measurements, whatever they were read or tracked from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S, GpsTime
from orbits.constants import BoolArray, FloatArray
from simcore.signals.codes import WAVELENGTH_M  # noqa: F401 (the screen study imports it from here)

MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays are (prn, time), with NaN where there is no measurement. What a recording lacks altogether is None."""

    epoch: GpsTime | None
    """The zero of `time_s`, or None if the recording has no absolute time."""
    time_s: FloatArray
    """Increasing, by the receiver's clock. There may be gaps."""
    prns: tuple[int, ...]
    """Increasing."""
    pseudorange_m: FloatArray
    carrier_m: FloatArray | None = None
    """Accumulated carrier phase. It grows with range, as the pseudorange does."""
    doppler_hz: FloatArray | None = None
    """Positive while the satellite approaches."""
    cn0_dbhz: FloatArray | None = None
    slip: BoolArray | None = None
    """The carrier may have lost count since the satellite's previous measurement."""
    half_cycle: BoolArray | None = None
    """The carrier may be half a cycle out."""
    position_m: tuple[float, float, float] | None = None
    """The antenna's Earth-fixed position, as far as the recording knows it."""
    ambiguous: bool = False
    """Each satellite's pseudoranges are known only up to a constant whole number of milliseconds."""
    independent: bool = False
    """The code errors are known to be independent from one measurement to the next: no loop has filtered them."""
    spacing_chips: float | None = None
    """The early-to-late correlator spacing, if it is known."""
    notes: tuple[str, ...] = ()
    """What was read and assumed, in sentences."""
    warnings: tuple[str, ...] = ()
    """What was wrong with the recording and what was done about it, in sentences."""

    @property
    def interval_s(self) -> float:
        """The usual time between measurements; NaN if there is only one."""
        if len(self.time_s) < 2:
            return np.nan
        steps_s = np.diff(self.time_s)
        return float(np.quantile(steps_s, 0.5, method="lower"))
