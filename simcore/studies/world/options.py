"""The keys of a `world` study, and the region that they describe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from orbits.constants import BoolArray, FloatArray
from simcore.scenario.values import Latitude, Longitude, Number, Settings, Whole


@dataclass(frozen=True)
class Region:
    south_deg: float
    north_deg: float
    west_deg: float
    width_deg: float
    """Eastward. Longitudes run on past 180 degrees, so that they always ascend."""

    def shape(self, step_deg: float) -> tuple[int, int]:
        rows, columns = (math.floor(span / step_deg + 1e-9) + 1 for span in (self.height_deg, self.width_deg))
        return rows, min(columns, math.ceil(360 / step_deg - 1e-9))

    @property
    def height_deg(self) -> float:
        return self.north_deg - self.south_deg

    @property
    def extent_deg(self) -> float:
        return max(self.height_deg, self.width_deg)

    def grid(self, step_deg: float) -> tuple[FloatArray, FloatArray]:
        """Latitudes and longitudes, from the south-west corner."""
        lat_deg, lon_deg = (step_deg * np.arange(count) for count in self.shape(step_deg))
        return np.round(self.south_deg + lat_deg, 9).clip(-90, 90), np.round(self.west_deg + lon_deg, 9)

    def holds(self, lat_deg: FloatArray, lon_deg: FloatArray) -> BoolArray:
        within = (lat_deg >= self.south_deg) & (lat_deg <= self.north_deg)
        return within & ((lon_deg - self.west_deg) % 360 <= self.width_deg)


class Options(Settings):
    step_deg: Annotated[Number, Field(ge=1e-4, le=90)] = 5.0
    """Spacing of the grid, in latitude and in longitude."""
    lat_deg: tuple[Latitude, Latitude] = (-90.0, 90.0)
    """The region's southern and northern edges."""
    lon_deg: tuple[Longitude, Longitude] = (-180.0, 180.0)
    """Its western and eastern edges. [170, -170] crosses the date line."""
    mask_deg: Annotated[Number, Field(ge=0, lt=90)] | None = None
    """Elevation mask; by default that of `site`, or 5 degrees with no site."""
    max_line_khz: Annotated[Whole, Field(ge=0)] | None = None
    """Count only the events on lines up to this; by default all."""
    worst: Annotated[Whole, Field(ge=1, le=100)] = 10
    """How many of the worst events to list, and of the worst at equal power, each with a scenario of its own."""

    @field_validator("lat_deg")
    @classmethod
    def _south_first(cls, edges: tuple[float, float]) -> tuple[float, float]:
        return min(edges), max(edges)

    @property
    def region(self) -> Region:
        west_deg, east_deg = self.lon_deg
        width_deg = east_deg - west_deg
        return Region(*self.lat_deg, west_deg, min(width_deg, 360.0) if width_deg >= 0 else width_deg % 360)
