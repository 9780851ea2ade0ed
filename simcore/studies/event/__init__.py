"""The `event` study: every receiver's errors, and every monitor's response, over a stretch of time."""

from __future__ import annotations

import orbits
from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.station.event_setup import EventOptions, build_event
from simcore.station.sky import Sky
from simcore.studies.event.study import EventStudy
from simcore.threats.pair_event import build_listed_event, list_pair_events

__all__ = ["NEEDS", "EventStudy", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s", "site")
Options = EventOptions


def plan(scenario: Scenario, options: EventOptions, key: KeyPath) -> EventStudy:
    return EventStudy(scenario, build_listed_event(scenario, options, key))
