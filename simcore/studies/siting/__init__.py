"""The `siting` study: what a layout's B-values let through, and where the receivers should stand."""

from __future__ import annotations

from simcore.engine.job import Study
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.station.sky import load_sky
from simcore.studies.siting.ground import survey
from simcore.studies.siting.options import MOST_RECEIVERS, Options
from simcore.studies.siting.study import Siting
from simcore.threats.baselines import expected_events, receiver_places_m
from simcore.threats.catalogue import length_text

__all__ = ["NEEDS", "Options", "plan"]

NEEDS = ("constellation", "start", "duration_s", "site")
_MOST_OPTIMISED_EVENTS = 100_000


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    if len(scenario.receivers) > MOST_RECEIVERS:
        raise SettingError(("receivers",), f"a `siting` study takes at most {MOST_RECEIVERS} receivers.")
    sky = load_sky(scenario)
    places_m = receiver_places_m(sky, sky.receivers, ("receivers",))
    if options.optimize is None:
        return Siting(scenario, options, sky, places_m, None)
    if expected_events(sky) > _MOST_OPTIMISED_EVENTS:
        longest = length_text(round(sky.duration_s * _MOST_OPTIMISED_EVENTS / expected_events(sky)))
        cause = f"`optimize` takes about {_MOST_OPTIMISED_EVENTS:,} events at most, which is {longest} here."
        raise SettingError(("duration_s",), cause + " Optimise over fewer, and check the layout over all of them.")
    return Siting(scenario, options, sky, places_m, survey(sky, options.optimize, (*key, "optimize")))
