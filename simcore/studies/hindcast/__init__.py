"""The `hindcast` study: the self-interference that a recording's own measurements predict, held against it."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.studies.hindcast.inputs import open_inputs
from simcore.studies.hindcast.options import Options
from simcore.studies.hindcast.study import HindcastStudy

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ()
HIDDEN = ()  # The follow-up scenarios are named after the run.


def plan(scenario: Scenario, options: Options, key: KeyPath) -> HindcastStudy:
    """Read the recordings, and return the study that examines each of them."""
    found = open_inputs(scenario, options, key)
    return HindcastStudy(scenario, found.inputs, found.timeline, found.geometry, options)
