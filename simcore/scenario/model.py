"""A whole scenario."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from simcore.scenario.monitors import MonitorSettings, Requirement
from simcore.scenario.place import ConstellationSettings, ReceiverSettings, SiteSettings, Start
from simcore.scenario.signals import SignalSettings, TrackingSettings
from simcore.scenario.values import Name, Number, Settings, Whole


class Scenario(Settings):
    name: Name = "scenario"
    """Names the run; by default the file's name."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Seeds every random number."""
    constellation: ConstellationSettings | None = None
    """The satellites."""
    start: Start | None = None
    """The zero of `time_s`: GPS week and seconds, or a UTC time such as 2024-01-01T12:00:00Z."""
    duration_s: Annotated[Number, Field(gt=0, le=366 * 86_400)] | None = None
    """Length of the span."""
    warmup_s: Annotated[Number, Field(ge=0, le=86_400)] = 300.0
    """Simulated before `start`, so that filters have settled."""
    site: SiteSettings | None = None
    """The ground station."""
    receivers: dict[Name, ReceiverSettings] = Field(default_factory=lambda: {"site": ReceiverSettings()}, min_length=1)
    """The reference receivers, by name; by default one, at the site."""
    signals: SignalSettings = SignalSettings()
    """What the receivers are sent."""
    tracking: TrackingSettings = TrackingSettings()
    """How they measure it."""
    monitors: MonitorSettings = MonitorSettings()
    """How the measurements are monitored."""
    requirement: Requirement = Requirement()
    """What the monitors must achieve."""
    studies: dict[Name, Any] = Field(min_length=1)
    """The studies, by the label that names each result. `kind` defaults to the label."""
