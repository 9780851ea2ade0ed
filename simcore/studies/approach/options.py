"""The keys of an `approach` study."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from simcore.scenario.landing import AircraftSettings, ServiceSettings
from simcore.scenario.place import ReceiverSettings
from simcore.scenario.signals import Cn0
from simcore.scenario.values import Number, Pair, Positive, Settings, Whole
from simcore.station.monitor_table import MonitorNames


class FlightSettings(Settings):
    arrival_s: Number | None = None
    """When the aircraft crosses the threshold. By default it is at 200 ft at the peak, or lands as the span ends."""
    pair: Pair | None = None
    """A victim and its interferer, whose worst code offset, carrier phases and frame timing are searched for. By
    default all are as the orbits give them."""
    at: Literal["ground", "aircraft"] = "ground"
    """Whether that pair is to do its worst in the reference receivers or in the aircraft."""
    peak_s: Number | None = None
    """The pair's error is to peak within 30 s of this time; by default, of the aircraft's passing 200 ft."""


class Options(Settings):
    heading_deg: Annotated[Number, Field(ge=0, le=360)]
    """The direction of landing, clockwise from true north. A runway's number gives the magnetic one."""
    glide_path_deg: Annotated[Number, Field(ge=1, le=10)] = 3.0
    """The angle of the glide path."""
    threshold: ReceiverSettings = ReceiverSettings()
    """The landing threshold; by default at the site, which is the station's reference point."""
    crossing_height_m: Annotated[Number, Field(ge=0, le=60)] = 15.24
    """The glide path's height over the threshold."""
    monitors: MonitorNames = ("fdcc_latched", "slow_tone", "predicted")
    """The ground's monitors, each of which is compared with `none`. `a+b` flags when either does."""
    aircraft: AircraftSettings = AircraftSettings()
    """The aircraft and its receiver."""
    service: ServiceSettings = ServiceSettings()
    """The aircraft's error models, protection levels and limits."""
    step_s: Annotated[Number, Field(ge=1, le=600)] = 10.0
    """The interval of the results. A satellite that is excluded in any part of a step is lost for all of it."""
    landings_per_hour: Positive = 30.0
    """The rate of landings, by which lost availability is turned into lost landings. Illustrative."""
    worst: Annotated[Whole, Field(ge=1, le=20)] = 5
    """How many moments are listed, each with a scenario that flies it: the station's worst, and the aircraft's worst in
    range and in height."""
    near_line_hz: Annotated[Number, Field(ge=30, le=500)] | None = 60.0
    """For the exclusions, interference is simulated only while an interferer is this near a line; `null` for always."""
    strong_dbhz: Cn0 = 42.0
    """To be simulated under `near_line_hz`, an interferer must also pass this C/N0, or its victim's."""
    flight: FlightSettings | None = None
    """Fly this one approach through the full simulation, and study nothing else."""
