"""The `event` study: every receiver's errors, and every monitor's response, over a stretch of time."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.studies.event.study import EventStudy
from simcore.studies.staging import EventOptions, stage

NEEDS = ("constellation", "start", "duration_s", "site")
Options = EventOptions


def plan(scenario: Scenario, options: EventOptions, key: KeyPath) -> EventStudy:
    return EventStudy(scenario, stage(scenario, options, key))
