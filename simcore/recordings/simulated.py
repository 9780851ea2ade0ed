"""The measurements and errors that a stored `event`, `iq` or `approach` result holds, as a recording would."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from orbits import GpsTime, Site
from simcore.recordings.observations import MILLISECOND_M, Observations

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("event", "iq")
_FLIGHT = "flight_"


def flight_of(result: xr.Dataset) -> xr.Dataset:
    """Return the approach that an `approach` study flew, under the names that an event has."""
    flown = result[[name for name in result.data_vars if str(name).startswith(_FLIGHT)]]
    return flown.rename({name: str(name).removeprefix(_FLIGHT) for name in flown.variables if name != "monitor"})


def start_of(result: xr.Dataset) -> GpsTime:
    """Return the GPS time at which a result's `time_s` is zero."""
    return GpsTime(result.attrs["gps_week"], result.attrs["gps_tow_s"])


def observations_of(result: xr.Dataset, receiver: str, added_ms: Mapping[int, int] | None = None) -> Observations:
    """Return a receiver's measurements, with whole milliseconds added to the code and carrier of some PRNs."""
    own = result.sel(receiver=receiver)
    added_m = MILLISECOND_M * np.array([[(added_ms or {}).get(prn, 0)] for prn in own.prn.values.tolist()])
    code_m = own.pseudorange_m.values + added_m
    place = Site(*(float(own[f"receiver_{name}"]) for name in ("lat_deg", "lon_deg", "height_m")))
    x, y, z = place.position_m.tolist()
    return Observations(
        epoch=start_of(result),
        time_s=own.time_s.values,
        prns=tuple(own.prn.values.tolist()),
        pseudorange_m=code_m,
        carrier_m=own.carrier_m.values + added_m,
        doppler_hz=own.doppler_hz.values,
        cn0_dbhz=own.cn0_dbhz.values,
        slip=np.isfinite(code_m) & np.diff(np.isnan(code_m), prepend=np.isnan(code_m[:, :1])),
        position_m=(x, y, z),
    )
