"""The `screen` study: every monitor that the data can support, run on recorded measurements or samples."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.station.recorded.dating import arrange_recordings
from simcore.studies.screen.inputs import open_inputs
from simcore.studies.screen.options import Options
from simcore.studies.screen.study import ScreenStudy

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ()


def plan(scenario: Scenario, options: Options, key: KeyPath) -> ScreenStudy:
    """Open the recordings, set them on one time axis, and return the study that screens them."""
    found = arrange_recordings(scenario, open_inputs(scenario, options, key), key, options.mask_deg)
    return ScreenStudy(scenario, found.inputs, found.timeline, found.geometry, options)
