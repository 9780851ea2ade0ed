"""Screening as in GAST-C: excluding a satellite when geometry and power say that it could be interfered with."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from monitors.inputs import as_flags, as_floats
from monitors.result import BoolArray


def screen_geometry(
    doppler_hz: ArrayLike, cn0_dbhz: ArrayLike, table: Mapping[float, float], *, known: ArrayLike = True
) -> BoolArray:
    """Flags on (..., satellite, time), from arrays of that shape.

    `table` maps a power difference in dB to a distance in Hz. A satellite is flagged while another is stronger by at
    least the first, and their Doppler difference is within the second of a multiple of 1 kHz. Only the satellites that
    are `known`, one switch for each, are seen as interferers: a receiver knows nothing of a ghost.
    """
    doppler, cn0 = as_floats(doppler_hz), as_floats(cn0_dbhz)
    flags = np.zeros(doppler.shape, bool)
    for other in np.flatnonzero(np.broadcast_to(as_flags(known), doppler.shape[-2])):
        difference_hz = doppler - doppler[..., [other], :]
        distance_hz = np.abs(difference_hz - 1000 * np.round(difference_hz / 1000))
        advantage_db = cn0[..., [other], :] - cn0
        advantage_db[..., other, :] = np.nan
        for least_db, within_hz in table.items():
            flags |= (advantage_db >= least_db - 1e-9) & (distance_hz <= within_hz)
    return flags
