"""Mean elements of a TLE or OMM, propagated by Skyfield's SGP4."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from orbits.constants import DAY_S, FloatArray
from orbits.time import GpsTime

# SGP4's own velocity is not the derivative of its position, by up to 0.07 Hz, so the position is differentiated.
_OFFSETS_S = np.array([0.0, -40.0, -20.0, 20.0, 40.0])
_WEIGHTS_PER_S = np.array([0.0, 1.0, -8.0, 8.0, -1.0]) / 240


@dataclass(frozen=True)
class Elements:
    """Plain numbers, because Skyfield's `EarthSatellite` cannot be pickled."""

    start: GpsTime
    epoch_s: float
    identity: str  # the catalogue number, or else the name
    mapped: bool  # whether the user gave its PRN
    omm: tuple[tuple[str, float], ...]

    def state(self, time_s: FloatArray) -> FloatArray:
        """Rows as in `Orbit.state`. Element sets say nothing of the clock."""
        from skyfield.sgp4lib import theta_GMST1982

        model = _model(self)
        days = (time_s[:, None] - self.epoch_s + _OFFSETS_S).ravel() / DAY_S
        errors, teme_km, _ = model.sgp4_array(np.full(len(days), model.jdsatepoch), model.jdsatepochF + days)
        teme_m = np.where(errors[:, None] == 0, 1e3 * teme_km, np.nan).reshape(-1, len(_OFFSETS_S), 3).T
        time = self.start.skyfield(np.nan_to_num(time_s))
        angle, rate_per_day = theta_GMST1982(time.whole, time.ut1_fraction)
        cos, sin, rate, zero = np.cos(angle), np.sin(angle), rate_per_day / DAY_S, np.zeros(len(time_s))
        (x, y, z), (vx, vy, vz) = (
            (cos * x + sin * y, cos * y - sin * x, z) for x, y, z in (teme_m[:, 0], _WEIGHTS_PER_S @ teme_m)
        )
        return np.array([x, y, z, zero, vx + rate * y, vy - rate * x, vz, zero])


@lru_cache(maxsize=1024)
def _model(elements: Elements) -> Any:
    from skyfield.api import EarthSatellite

    unused = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
    unused |= dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID"), 0)
    epoch = f"{elements.start.utc(elements.epoch_s):%Y-%m-%dT%H:%M:%S.%f}"
    return EarthSatellite.from_omm(elements.start.skyfield().ts, {**unused, **dict(elements.omm), "EPOCH": epoch}).model
