"""The events at which the search ends, as a catalogue lists them at their own sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats import catalogue
from simcore.threats.listing import REACH_S, EventErrors, Listing, list_events
from simcore.threats.passage import follow_pair
from simcore.threats.world_climb import Area, Lead, climb
from simcore.threats.world_survey import Survey, at_site


@dataclass(frozen=True, eq=False)
class Found:
    """Events at sites of their own, with their errors at the scenario's powers."""

    events: orbits.Crossovers
    errors: EventErrors
    place_deg: FloatArray
    """On (event, latitude | longitude)."""
    equal_power_m: FloatArray

    def __getitem__(self, chosen: Any) -> Found:
        return Found(self.events[chosen], self.errors[chosen], self.place_deg[chosen], self.equal_power_m[chosen])

    def as_block(self) -> dict[str, Any]:
        """Return these events as the variables of a block's result."""
        own = {"place_deg": (("event", "column"), self.place_deg), "equal_power_m": ("event", self.equal_power_m)}
        return catalogue.as_block(self.events) | catalogue.as_block(self.errors) | own

    @classmethod
    def from_blocks(cls, blocks: Sequence[Any]) -> Found:
        """Undo `as_block`, for one block after another."""
        own = (np.concatenate([block[name].values for block in blocks]) for name in ("place_deg", "equal_power_m"))
        return cls(catalogue.from_blocks(orbits.Crossovers, blocks), catalogue.from_blocks(EventErrors, blocks), *own)

    @classmethod
    def empty(cls, survey: Survey) -> Found:
        """Return a list of no events."""
        errors = EventErrors(np.empty((2, 0)), np.empty((2, 0)), *np.empty((5, 0)))
        return cls(survey.events_of(np.empty((0, 14)))[1], errors, np.empty((0, 2)), np.empty(0))


def follow_lead(survey: Survey, area: Area, lead: Lead) -> Found:
    """Return the worst event that a catalogue lists where a lead begins or its climb ends, if there is any."""
    judged = survey.with_powers(equal_power=lead.equal_power)
    best, best_m = None, 0.0
    for each in (climb(judged, area, lead), lead):
        if best_m >= each.error_m > 0:
            continue
        site = orbits.Site(round(each.lat_deg, 6), round((each.lon_deg + 180) % 360 - 180, 6))
        listing = _list_near(judged, site, lead.pair, each.time_s)
        errors_m = listing.errors.worst_m
        if errors_m.max(initial=0) > best_m:
            best, best_m = (site, listing.events[errors_m.argmax()], listing.errors[errors_m.argmax()]), errors_m.max()
    if best is None:
        return Found.empty(survey)
    site, event, errors = best
    others = _at_other_powers(survey.with_powers(equal_power=not lead.equal_power), site, event, errors)
    errors, equal = (others, errors) if lead.equal_power else (errors, others)
    return Found(event, errors, np.array([[site.lat_deg, site.lon_deg]]), equal.worst_m)


def _list_near(survey: Survey, site: orbits.Site, pair: tuple[int, int], time_s: float) -> Listing:
    span_s = max(time_s - REACH_S, 0.0), min(time_s + REACH_S, survey.sky.duration_s)
    return list_events(at_site(survey.sky, site), survey.scenario, span_s, max_line_khz=survey.max_line_khz, pair=pair)


def _at_other_powers(survey: Survey, site: orbits.Site, event: orbits.Crossovers, known: EventErrors) -> EventErrors:
    """Return an event's errors in a survey with other powers, at which a near miss may be too weak to be listed."""
    pair = int(event.prn_a[0]), int(event.prn_b[0])
    listing = _list_near(survey, site, pair, event.time_s[0])
    same = np.flatnonzero(np.abs(listing.events.time_s - event.time_s) < 1e-3)
    if len(same):
        return listing.errors[same[0]]
    return _errors_within(at_site(survey.sky, site), survey.scenario, pair, (known.from_s[0], known.to_s[0]))


def _errors_within(sky: Sky, scenario: Scenario, pair: tuple[int, int], span_s: tuple[float, float]) -> EventErrors:
    passage = follow_pair(sky, scenario, pair, span_s)
    error = passage.describe(np.flatnonzero((passage.time_s > span_s[0]) & (passage.time_s < span_s[1])))
    columns = {name: np.array(value, float)[..., np.newaxis] for name, value in error._asdict().items()}
    return EventErrors(**columns, combined_m=np.array([max(error.smoothed_m)]))
