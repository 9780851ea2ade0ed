"""A satellite as a Skyfield vector function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from skyfield.constants import ANGVEL, AU_M, DAY_S
from skyfield.framelib import itrs
from skyfield.functions import mxv
from skyfield.vectorlib import VectorFunction

from orbits.time import GpsTime, seconds_after


class Satellite(VectorFunction):
    """A constellation's satellite, which Skyfield can place in its celestial frame."""

    center = 399

    def __init__(self, prn: int, start: GpsTime, state: Callable[[int, Any], tuple[Any, ...]]) -> None:
        self._start, self._state = start, state
        self.prn = prn
        self.target_name = f"PRN {prn}"

    @property
    def target(self) -> Satellite:
        return self

    def _at(self, t: Any) -> tuple[Any, Any, None, None]:
        """Return the position in au and the velocity in au a day, in the celestial frame, as Skyfield asks."""
        time_s = seconds_after(self._start, t)
        position_m, velocity_m_s, _, _ = self._state(self.prn, time_s)
        velocity_m_s = velocity_m_s + np.cross([0, 0, ANGVEL], position_m)
        to_celestial, shape = np.swapaxes(itrs.rotation_at(t), 0, 1), (3, *np.shape(time_s))
        position_au = mxv(to_celestial, position_m.T.reshape(shape)) / AU_M
        return position_au, mxv(to_celestial, velocity_m_s.T.reshape(shape)) * DAY_S / AU_M, None, None
