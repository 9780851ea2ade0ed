"""One receiver's L1 C/A measurements, whatever they were read or tracked from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S, GpsTime
from orbits.constants import BoolArray, FloatArray

MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1000


@dataclass(frozen=True, eq=False)
class Observations:
    """One receiver's GPS L1 C/A measurements.

    Arrays are on (prn, time), with NaN where there is no measurement. What a recording lacks altogether is None.

    Attributes:
        epoch: The zero of `time_s`, or None if the recording has no absolute time.
        time_s: The increasing times of measurement by the receiver's clock, on (time,). There may be gaps.
        prns: The satellite of each row, in increasing order.
        pseudorange_m: The code measurement.
        carrier_m: The accumulated carrier phase. It grows with range, as the pseudorange does.
        doppler_hz: The Doppler shift, which is positive while the satellite approaches.
        cn0_dbhz: The ratio of carrier power to noise density.
        slip: True where the carrier may have lost count since the satellite's previous measurement.
        half_cycle: True where the carrier may be half a cycle out.
        position_m: The antenna's Earth-fixed x, y and z, as far as the recording knows them.
        ambiguous: Whether each satellite's pseudoranges are known only up to a constant whole number of milliseconds.
        independent: Whether the code errors are known to be independent from one measurement to the next, because no
            loop has filtered them.
        spacing_chips: The early-to-late correlator spacing, if it is known.
        notes: Sentences that say what was read and assumed.
        warnings: Sentences that say what was wrong with the recording, and what was done about it.

    >>> import numpy as np
    >>> Observations(None, np.array([0.0, 0.5, 1.0]), (3, 13), np.full((2, 3), 2.2e7)).interval_s
    0.5
    """

    epoch: GpsTime | None
    time_s: FloatArray
    prns: tuple[int, ...]
    pseudorange_m: FloatArray
    carrier_m: FloatArray | None = None
    doppler_hz: FloatArray | None = None
    cn0_dbhz: FloatArray | None = None
    slip: BoolArray | None = None
    half_cycle: BoolArray | None = None
    position_m: tuple[float, float, float] | None = None
    ambiguous: bool = False
    independent: bool = False
    spacing_chips: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def interval_s(self) -> float:
        """The usual time between measurements; NaN if there is only one."""
        if len(self.time_s) < 2:
            return np.nan
        return float(np.quantile(np.diff(self.time_s), 0.5, method="lower"))
