"""The `screen` study: every monitor that the data can support, run on recorded measurements or samples."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.studies.screen.inputs import open_inputs
from simcore.studies.screen.options import Options
from simcore.studies.screen.places import build_geometry
from simcore.studies.screen.study import ScreenStudy
from simcore.studies.screen.timeline import build_timeline

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ()


def plan(scenario: Scenario, options: Options, key: KeyPath) -> ScreenStudy:
    zero, inputs = open_inputs(scenario, options, key)
    timeline = build_timeline(scenario, zero, inputs, key)
    return ScreenStudy(scenario, options, inputs, timeline, build_geometry(scenario, options, inputs, timeline))
