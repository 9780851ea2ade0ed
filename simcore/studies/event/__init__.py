"""The `event` study: every receiver's errors, and every monitor's response, over a stretch of time."""

from __future__ import annotations

import orbits
from simcore.errors import KeyPath
from simcore.scenario.model import Scenario
from simcore.station.event_setup import EventOptions, build_event
from simcore.station.sky import Sky
from simcore.studies.event.study import EventStudy
from simcore.threats.pair_event import list_pair_events

__all__ = ["NEEDS", "EventStudy", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s", "site")
Options = EventOptions


def plan(scenario: Scenario, options: EventOptions, key: KeyPath) -> EventStudy:
    def list_more(sky: Sky, pair: tuple[int, int]) -> orbits.Crossovers:
        advantage_db = None if options.power_difference_db is None else abs(options.power_difference_db)
        window_s = options.from_s, sky.duration_s if options.to_s is None else options.to_s
        return list_pair_events(sky, scenario, pair, options.near_s, advantage_db, window_s)

    return EventStudy(scenario, build_event(scenario, options, key, list_more))
