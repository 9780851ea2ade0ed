"""The scenario keys that say where and when."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from simcore.scenario.values import (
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


class ConstellationSettings(Settings):
    source: OrbitSource
    """`do229`, an orbit file, or a list of files to join."""
    systems: tuple[Literal["gps", "sbas", "qzss"], ...] = ("gps",)
    """Whose L1 C/A signals to take from `source`. SBAS and QZSS interfere, and are not tracked."""
    ghosts: tuple[Prn, ...] = ()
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
    tow_s: Annotated[Number, Field(ge=0, lt=604_800)] = 0.0
    """Seconds of that week."""


class SiteSettings(Settings):
    lat_deg: Latitude
    """WGS-84 latitude, north positive."""
    lon_deg: Longitude
    """Longitude, east positive."""
    height_m: Annotated[Number, Field(ge=-1000, le=20_000)] = 0.0
    """Height above the WGS-84 ellipsoid."""
    mask_deg: Annotated[Number, Field(ge=0, lt=90)] = 5.0
    """Satellites below this elevation are neither tracked nor counted as interferers."""


class ReceiverSettings(Settings):
    """An offset from the site, or surveyed coordinates."""

    east_m: Number = 0.0
    """Offset east of the site."""
    north_m: Number = 0.0
    """Offset north of the site."""
    up_m: Number = 0.0
    """Offset above the site."""
    lat_deg: Latitude | None = None
    """Surveyed latitude, instead of offsets."""
    lon_deg: Longitude | None = None
    """Surveyed longitude."""
    height_m: Number | None = None
    """Surveyed height above the ellipsoid; by default the site's."""
