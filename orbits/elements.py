"""Mean elements of a TLE or OMM, propagated by Skyfield's SGP4."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from orbits.constants import DAY_S, FloatArray, IntArray
from orbits.curves import MARGIN, Curves
from orbits.time import GpsTime

_STEP_S = 300.0  # the curves through these samples are within 0.01 mm of SGP4


@dataclass(frozen=True)
class Elements:
    """One element set, kept as plain numbers because Skyfield's `EarthSatellite` cannot be pickled."""

    start: GpsTime
    epoch_s: float
    identity: str  # the catalogue number, or else the name
    mapped: bool  # whether the user gave its PRN
    omm: tuple[tuple[str, float], ...]

    def state(self, time_s: FloatArray) -> FloatArray:
        """Return the rows of `Orbit.state`. The clock's are zero, since element sets say nothing of it.

        SGP4's own velocity is not the derivative of its position, by up to 0.07 Hz, so both come from curves through
        its positions. That is also many times quicker.
        """
        # The samples count from the epoch, and stop at a year from it, where the orbit has long been invalid.
        steps = np.clip(np.nan_to_num(time_s - self.epoch_s), -365 * DAY_S, 365 * DAY_S) / _STEP_S
        cell = np.floor(steps)
        samples = np.unique(np.unique(cell)[:, None] + np.arange(-MARGIN, MARGIN + 2))
        curves = Curves.through(self._position_m(np.asarray(samples * _STEP_S, dtype=np.float64)))
        place = np.searchsorted(samples, cell) - MARGIN + (steps - cell) + curves.samples * np.arange(3)[:, None]
        zero = np.zeros((1, len(time_s)))
        return np.concatenate([curves.at(place), zero, curves.at(place, 1) / _STEP_S, zero])

    def _position_m(self, age_s: FloatArray) -> FloatArray:
        """Return SGP4's Earth-fixed positions, with no polar motion, as in Skyfield by default."""
        from skyfield.sgp4lib import theta_GMST1982

        model = _model(self)
        errors, teme_km, _ = model.sgp4_array(np.full(len(age_s), model.jdsatepoch), model.jdsatepochF + age_s / DAY_S)
        x, y, z = np.where(errors == 0, 1e3 * teme_km.T, np.nan)
        time = self.start.skyfield(self.epoch_s + age_s)
        angle, _ = theta_GMST1982(time.whole, time.ut1_fraction)
        return np.array([np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x, z])


@dataclass(frozen=True)
class ElementPieces:
    """A satellite's element sets, which SGP4 has to evaluate one at a time."""

    pieces: list[Elements]

    def state(self, index: IntArray, time_s: FloatArray) -> FloatArray:
        """Return the rows of `Orbit.state`, taking each time from the element set that `index` gives for it."""
        state = np.empty((8, len(time_s)))
        for which in np.unique(index):
            chosen = index == which
            state[:, chosen] = self.pieces[which].state(time_s[chosen])
        return state


@lru_cache(maxsize=1024)
def _model(elements: Elements) -> Any:
    """Return the SGP4 propagator of an element set."""
    from skyfield.api import EarthSatellite

    unused = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0}
    unused |= dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID"), 0)
    epoch = f"{elements.start.utc(elements.epoch_s):%Y-%m-%dT%H:%M:%S.%f}"
    return EarthSatellite.from_omm(elements.start.skyfield().ts, {**unused, **dict(elements.omm), "EPOCH": epoch}).model
