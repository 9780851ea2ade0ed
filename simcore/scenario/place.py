"""The scenario keys that say where and when."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, field_validator, model_validator

from orbits.constants import WEEK_S
from orbits.site import Site
from orbits.time import GpsTime
from simcore.errors import SettingError
from simcore.scenario import spelling
from simcore.scenario.dates import gps_time
from simcore.scenario.values import (
    Distinct,
    InputPaths,
    Latitude,
    Longitude,
    Name,
    Number,
    OrbitSource,
    Prn,
    Settings,
    Whole,
)

_Offset = Annotated[Number, Field(ge=-100_000, le=100_000)]
_HEIGHTS_M = (-1000, 20_000)
_Height = Annotated[Number, Field(ge=_HEIGHTS_M[0], le=_HEIGHTS_M[1])]
_Position = tuple[Number, Number, Number]
_OTHER_PLACES = ("lat_deg", "lon_deg", "height_m", "east_m", "north_m", "up_m")


class ConstellationSettings(Settings):
    source: OrbitSource
    """`do229`, an orbit file, or a list of files to join."""
    systems: Distinct[Literal["gps", "sbas", "qzss"]] = ("gps",)
    """Whose L1 C/A signals to take from `source`. All of them interfere."""
    tracked_systems: Distinct[Literal["gps", "sbas", "qzss"]] = ("gps",)
    """Whose satellites the receivers track, and so can be victims. They are taken from `source` too."""
    ghosts: Distinct[Prn] = ()
    """PRNs that transmit but are not tracked."""
    unhealthy: Literal["ghost", "tracked", "silent"] = "ghost"
    """What the satellites that `source` marks unhealthy do."""
    ghost_source: InputPaths = ()
    """Further orbit files. Each of their satellites whose PRN is not in `source` is added as a ghost."""
    ghost_prns: dict[Prn, Prn] = Field(default_factory=dict)
    """Take only these PRNs of `ghost_source`, each transmitting the code of the PRN it is mapped to."""
    prn_map: dict[Name, Prn] = Field(default_factory=dict)
    """The PRN of each TLE or OMM entry that names none, by catalogue number or name."""


class Start(Settings):
    """GPS time. A scenario may give a UTC date and time instead."""

    week: Annotated[Whole, Field(ge=0, le=6000)]
    """The full GPS week, not the 10-bit one."""
    tow_s: Annotated[Number, Field(ge=0, lt=WEEK_S)] = 0.0
    """Seconds of that week."""

    @property
    def time(self) -> GpsTime:
        """The same instant as the `orbits` package takes it."""
        return GpsTime(self.week, self.tow_s)

    @model_validator(mode="before")
    @classmethod
    def _from_a_date(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return given
        if hasattr(given, "tow_s"):
            return {"week": given.week, "tow_s": given.tow_s}
        return dict(zip(("week", "tow_s"), gps_time(given), strict=True))

    @field_validator("tow_s", mode="before")
    @classmethod
    def _within_the_week(cls, given: Any) -> float:
        tow_s = spelling.number(given)
        if tow_s >= WEEK_S:
            weeks, rest_s = divmod(tow_s, WEEK_S)
            raise ValueError(
                f"is past the week's {WEEK_S:g} s: add {weeks:.10g} to `week`, and write {rest_s:.12g} here"
            )
        return tow_s

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [dict(handler.resolve_ref_schema(handler(schema))), {"type": "string", "format": "UTC time"}]}


def _convert_ecef(given: Any) -> Any:
    """Put latitude, longitude and height in the place of `ecef_m`, so that a scenario holds one form of a position."""
    if not isinstance(given, Mapping) or given.get("ecef_m") is None:
        return given
    if others := [key for key in _OTHER_PLACES if given.get(key) is not None]:
        raise SettingError((others[0],), "cannot go with `ecef_m`: give the position in one way")
    position = given["ecef_m"]
    if isinstance(position, str):  # as copied from a RINEX header
        position = re.split(r"[,;]?\s+|;", position.strip())
    elif hasattr(position, "tolist"):
        position = position.tolist()
    try:
        position_m = TypeAdapter(_Position).validate_python(position)
    except ValidationError:
        raise SettingError(("ecef_m",), "must be three numbers, [x, y, z], in metres") from None
    radius_m = math.hypot(*position_m)
    site = Site.from_position(position_m) if 6e6 < radius_m < 7e6 else None
    if site is None or not _HEIGHTS_M[0] <= site.height_m <= _HEIGHTS_M[1]:
        where = (
            f"{radius_m:.6g} m from the Earth's centre" if site is None else f"at a height of {site.height_m:,.0f} m"
        )
        raise SettingError(("ecef_m",), f"is {where}, and so not on the ground: give x, y and z in metres")
    return {key: value for key, value in given.items() if key != "ecef_m"} | asdict(site)


def _require_one_position(schema: dict[str, Any]) -> None:
    """Tell an editor that `ecef_m` may stand for the keys that are otherwise needed."""
    schema["if"], schema["else"] = {"required": ["ecef_m"]}, {"required": schema.pop("required")}


class SiteSettings(Settings):
    model_config = ConfigDict(json_schema_extra=_require_one_position)

    lat_deg: Latitude
    """WGS-84 latitude, north positive. It and `lon_deg` are needed, unless `ecef_m` is given."""
    lon_deg: Longitude
    """Longitude, east positive."""
    height_m: _Height = 0.0
    """Height above the WGS-84 ellipsoid."""
    ecef_m: _Position | None = Field(default=None, exclude=True)
    """Earth-fixed WGS-84 x, y and z, instead of those three. A stored scenario holds what they convert to."""
    mask_deg: Annotated[Number, Field(ge=0, lt=90)] = 5.0
    """Satellites below this elevation are not tracked. They still interfere while above the horizon."""

    _from_ecef = model_validator(mode="before")(_convert_ecef)


class ReceiverSettings(Settings):
    """An offset from the site, or surveyed coordinates."""

    east_m: _Offset = 0.0
    """Offset east of the site."""
    north_m: _Offset = 0.0
    """Offset north of the site."""
    up_m: _Offset = 0.0
    """Offset above the site."""
    lat_deg: Latitude | None = None
    """Surveyed latitude, instead of offsets."""
    lon_deg: Longitude | None = None
    """Surveyed longitude."""
    height_m: _Height | None = None
    """Surveyed height above the ellipsoid; by default the site's."""
    ecef_m: _Position | None = Field(default=None, exclude=True)
    """Surveyed Earth-fixed WGS-84 x, y and z, instead of all the keys above."""

    _from_ecef = model_validator(mode="before")(_convert_ecef)

    @model_validator(mode="after")
    def _placed_one_way(self) -> Self:
        surveyed = [key for key in ("lat_deg", "lon_deg", "height_m") if getattr(self, key) is not None]
        offsets = [key for key in ("east_m", "north_m", "up_m") if getattr(self, key)]
        if surveyed == ["height_m"]:
            raise SettingError(("height_m",), "goes with `lat_deg` and `lon_deg`: the offset above the site is `up_m`")
        if surveyed and offsets:
            raise SettingError((offsets[0],), f"cannot go with `{surveyed[0]}`: give offsets or surveyed coordinates")
        if (self.lat_deg is None) != (self.lon_deg is None):
            raise ValueError("needs both `lat_deg` and `lon_deg`")
        return self
