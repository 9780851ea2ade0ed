"""The `event` study: every receiver's errors, and every monitor's response, over a stretch of time."""

from __future__ import annotations

from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.station.event_setup import EventOptions
from simcore.studies.event.study import EventStudy
from simcore.threats.pair_event import build_listed_event

__all__ = ["NEEDS", "EventStudy", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s", "site")
Options = EventOptions


def plan(scenario: Scenario, options: EventOptions, key: KeyPath) -> EventStudy:
    return EventStudy(scenario, build_listed_event(scenario, options, key))
