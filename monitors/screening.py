"""Screening as in GAST-C: excluding a satellite when geometry and power say that it could be interfered with."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_flags, as_floats
from monitors.result import BoolArray

_LINE_HZ = 1000.0  # the spacing of the C/A spectrum's lines; this package may not import it from `orbits`


def screen_geometry(
    doppler_hz: ArrayLike, cn0_dbhz: ArrayLike, table: Mapping[float, float], *, known: ArrayLike = True
) -> BoolArray:
    """Flag the satellites that a stronger one could interfere with, from Doppler and power alone, as in GAST-C.

    Args:
        doppler_hz: Each satellite's Doppler, on (..., satellite, time).
        cn0_dbhz: Each satellite's C/N0, in the same shape.
        table: A mapping from a power difference in dB to a distance in Hz. A satellite is flagged while another is
            stronger by at least the first, and their Doppler difference is within the second of a multiple of 1 kHz.
        known: Whether each satellite is seen as an interferer, on (satellite,). A receiver knows nothing of a
            satellite that it does not track.

    Returns:
        Flags on (..., satellite, time).

    >>> screen_geometry([[100.0], [2100.3]], [[40.0], [50.0]], table={6.0: 0.5}).ravel()
    array([ True, False])
    """
    doppler, cn0 = as_floats(doppler_hz), as_floats(cn0_dbhz)
    flags = np.zeros(doppler.shape, bool)
    for other in np.flatnonzero(np.broadcast_to(as_flags(known), doppler.shape[-2])):
        advantage_db = cn0[..., other : other + 1, :] - cn0
        advantage_db[..., other, :] = np.nan
        if not (advantage_db >= min(table, default=np.inf) - 1e-9).any():
            continue
        difference_hz = doppler - doppler[..., other : other + 1, :]
        distance_hz = np.abs(difference_hz - _LINE_HZ * np.rint(difference_hz / _LINE_HZ))
        for least_db, within_hz in table.items():
            flags |= (advantage_db >= least_db - 1e-9) & (distance_hz <= within_hz)
    return flags
