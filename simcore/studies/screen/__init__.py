"""The `screen` study: every monitor that the data can support, run on recorded measurements or samples."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.station.recorded.geometry import build_geometry
from simcore.station.recorded.timeline import build_timeline
from simcore.studies.screen.inputs import open_inputs
from simcore.studies.screen.options import Options
from simcore.studies.screen.study import ScreenStudy

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ()


def plan(scenario: Scenario, options: Options, key: KeyPath) -> ScreenStudy:
    zero, inputs = open_inputs(scenario, options, key)
    timeline = build_timeline(scenario, zero, inputs, key)
    geometry = build_geometry(scenario, inputs, timeline, options.mask_deg)
    return ScreenStudy(scenario, inputs, timeline, geometry, options)
