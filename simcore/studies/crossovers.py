"""The `crossovers` study: every event at a station, ranked by the envelope of its error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

import orbits
from orbits.constants import DAY_S
from simcore.engine.job import Cost, Study
from simcore.envelope.constants import UNBOUNDED_M
from simcore.errors import KeyPath
from simcore.results import Answer, Described, attributes, table, variable
from simcore.scenario.basis import list_settings
from simcore.scenario.model import Scenario
from simcore.scenario.values import Settings, Whole
from simcore.station.assumptions import ENVELOPE_ONLY, decisive_keys
from simcore.station.sky import Sky, load_sky
from simcore.text import counted, share_of
from simcore.threats import catalogue
from simcore.threats.follow_up import follow_up
from simcore.threats.listing import EventErrors, block_spans_s, is_crossover, is_near_miss, list_events

if TYPE_CHECKING:
    import xarray as xr

NEEDS = ("constellation", "start", "duration_s", "site")

_SLOW_S = 10.0
_TRACK_SAMPLES = 241


class Options(Settings):
    max_line_khz: Annotated[Whole, Field(ge=0)] | None = None
    """List only the events on lines up to this; by default all."""
    worst: Annotated[Whole, Field(ge=1, le=100)] = 10
    """How many of the worst events the summary lists, each with a scenario that simulates it."""


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    return Catalogue(scenario, options, load_sky(scenario))


@dataclass(frozen=True, eq=False)
class Catalogue(Study):
    scenario: Scenario
    options: Options
    sky: Sky

    def cost(self) -> Cost:
        events = len(self.sky.constellation.prns) ** 2 * self.sky.duration_s / DAY_S
        cpu_s = 1 + 4e-3 * events * len(self.sky.receivers)
        return Cost(cpu_s, stored_bytes=1e5 + 200 * events, memory_bytes=1.5e8 + 800 * events)

    def blocks(self) -> Sequence[tuple[float, float]]:
        return block_spans_s(self.sky.duration_s, len(self.sky.receivers))

    def compute(self, block: tuple[float, float], seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        listing = list_events(self.sky, self.scenario, block, max_line_khz=self.options.max_line_khz)
        largest = {"floor_m": listing.floor_m, "largest_m": listing.combined_m}
        return xr.Dataset(catalogue.as_block(listing.events) | catalogue.as_block(listing.errors) | largest)

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        blocks, sky, scenario = list(done), self.sky, self.scenario
        events, errors = catalogue.from_blocks(orbits.Crossovers, blocks), catalogue.from_blocks(EventErrors, blocks)
        floor_m, combined_m = (max(float(block[name]) for block in blocks) for name in ("floor_m", "largest_m"))
        order = catalogue.worst_first(errors)
        columns = {
            **catalogue.describe_events(sky, events, errors),
            **catalogue.describe_listing(errors),
            "severity_rank": variable("event", order.argsort() + 1, "1", "rank by smoothed error: 1 is the worst"),
        }
        chosen = order[: self.options.worst]
        worst = {name: column[1][chosen] for name, column in columns.items()}
        tables = self._tables(events, errors, worst) if len(events) else []
        attrs = attributes(
            "crossovers",
            [],
            export=list(columns),
            answer=self._answer(events, errors, worst, combined_m, tables[0] if tables else None),
            settings=list_settings(scenario, ENVELOPE_ONLY),
            tables=tables,
            warnings=[*sky.warnings, *catalogue.warn_of_limits(scenario, int(errors.unbounded.sum()))],
            assumptions=[
                catalogue.define_event(sky, scenario, self.options.max_line_khz),
                f"All that is not listed adds at most {catalogue.error_text(floor_m)} m to any satellite's error.",
                "A rate is the count over the length of the span, and is typical only if that is a day or more.",
                *catalogue.state_assumptions(scenario),
                *sky.notes,
            ],
            scenarios={
                f"worst-{rank}": follow_up(scenario, sky, events[index], errors.peak_s[index], f"worst-{rank}")
                for rank, index in enumerate(chosen, 1)
            },
        )
        limits = {
            "floor_m": variable("", floor_m, "m", "most that all that is not listed adds to any error at any time"),
            "max_combined_error_m": variable(
                "", combined_m, "m", "envelope of any error, from all interferers at once"
            ),
            "bound_m": variable("", scenario.requirement.bound_m, "m", "smoothed error that must be flagged"),
            "mask_deg": variable("", sky.mask_deg, "degree", "elevation mask"),
            "duration_s": variable("", sky.duration_s, "s", "length of the span"),
            "event": variable("event", np.arange(len(events)), "1", "event, in order of time"),
        }
        start = sky.constellation.start
        attrs |= {"gps_week": start.week, "gps_tow_s": start.tow_s}
        return xr.Dataset(columns | limits | self._tracks(events[order[:1]]), attrs=attrs)

    def _tracks(self, worst: orbits.Crossovers) -> dict[str, Described]:
        """What the figures draw: the sky for up to a day around the worst event, and that event's approach."""
        sky = self.sky
        middle_s, length_s = worst.time_s[0] if len(worst) else 0.0, min(sky.duration_s, DAY_S)
        first_s = min(middle_s // DAY_S * DAY_S, sky.duration_s - length_s)
        time_s = first_s + np.linspace(0, length_s, _TRACK_SAMPLES)
        view, track = orbits.observe(sky.constellation, sky.site, time_s), "prn track_time_s"
        seen = np.where(view.elevation_deg >= min(sky.mask_deg - 2, 0), 1, np.nan).astype(np.float32)
        near_s, difference_hz = middle_s + np.linspace(-600, 600, 241), np.full(241, np.nan)
        if len(worst):
            pair = orbits.observe(sky.constellation, sky.site, near_s, (*worst.prn_a, *worst.prn_b))
            difference_hz = pair.doppler_hz[0] - pair.doppler_hz[1]
        return {
            "prn": variable("prn", np.array(view.prns), "1", "satellite"),
            "ghost": variable("prn", np.isin(view.prns, list(sky.ghosts)), "1", "transmits, and is not tracked"),
            "track_time_s": variable("track_time_s", time_s, "s", "time of the satellites' tracks, from the start"),
            "track_elevation_deg": variable(track, view.elevation_deg * seen, "degree", "elevation"),
            "track_azimuth_deg": variable(track, view.azimuth_deg * seen, "degree", "azimuth, clockwise from north"),
            "track_doppler_hz": variable(track, view.doppler_hz * seen, "Hz", "Doppler shift"),
            "worst_time_s": variable("worst_time_s", near_s, "s", "time around the worst event, from the start"),
            "worst_difference_hz": variable("worst_time_s", difference_hz, "Hz", "its Doppler difference, a less b"),
        }

    def _answer(
        self,
        events: orbits.Crossovers,
        errors: EventErrors,
        worst: dict[str, Any],
        combined_m: float,
        worst_table: dict[str, Any] | None,
    ) -> Answer:
        bound_m, is_young = self.scenario.requirement.bound_m, self.scenario.monitors.counts_young_errors
        largest = "is unbounded" if combined_m >= UNBOUNDED_M else f"is at most {catalogue.error_text(combined_m)} m"
        over, is_under = int((errors.combined_m > bound_m).sum()), combined_m <= bound_m
        if is_young:
            verdict = "once its filter has run for a time constant; before that nothing bounds it"
        elif is_under:
            verdict = f"so none can pass {bound_m:g} m"
        else:
            where = f"in {share_of(over, len(events), 'event')}" if over else "between the listed events"
            verdict = f"and it may pass {bound_m:g} m {where}"
        limits = [*(catalogue.state_span(self.sky) if is_under else ()), *catalogue.state_dates(self.sky)]
        if (line_khz := self.options.max_line_khz) is not None:
            limits.append(
                f"Only events on the {f'lines up to {line_khz} kHz' if line_khz else '0 kHz line'} are listed."
            )
        return Answer(
            question="Which satellites interfere at this site, and how badly?",
            verdict=(
                f"With no monitor and all its interferers together, a satellite's smoothed error {largest}, {verdict}."
            ),
            worst=f"The worst from one interferer is {catalogue.worst_text(worst)}." if len(events) else "",
            advice="" if is_under else "An `integrity` study tells which monitor protects, and what it costs.",
            margin="" if is_young else catalogue.state_margin(combined_m, bound_m),
            also=list(self._findings(events, errors)),
            limits=limits,
            table=worst_table,
            decisive=decisive_keys(self.scenario),
        )

    def _findings(self, events: orbits.Crossovers, errors: EventErrors) -> Iterator[str]:
        duration_s = self.sky.duration_s
        crossovers, span = events[is_crossover(events, self.sky.mask_deg)], f"the {catalogue.span_text(self.sky)}"
        count, others = len(crossovers), len(events) - len(crossovers)
        rates = (
            f"The site has {counted(count, 'crossover')} in {span}, with {(crossovers.line_khz == 0).sum():,} on the 0 "
            f"kHz line. That is {count * DAY_S / duration_s:,.0f} a day, or {count * 60 / duration_s:.2f} a minute."
        )
        further = f" Near misses, and events under the mask, add {others:,} that can do harm." if others else ""
        yield (rates if count else f"No crossover falls in {span}.") + further
        if np.isfinite(errors.natural_m).any():
            at = int(np.nanargmax(errors.natural_m))
            yield (
                "At the code offsets and frame timing that the ephemerides give, no one event's envelope passes "
                f"{catalogue.error_text(errors.natural_m[at])} m, which PRN {events.prn_a[at]} and {events.prn_b[at]} "
                f"reach at {catalogue.moment_text(self.sky, events.time_s[at])}. That holds for these dates only."
            )

    def _tables(self, events: orbits.Crossovers, errors: EventErrors, worst: dict[str, Any]) -> list[dict[str, Any]]:
        duration_s, bound_m = self.sky.duration_s, self.scenario.requirement.bound_m
        crossover, near_miss = is_crossover(events, self.sky.mask_deg), is_near_miss(events)
        kinds = {
            "crossovers": crossover,
            "on the 0 kHz line": crossover & (events.line_khz == 0),
            "grazing": crossover & events.grazing,
            f"dwell of {_SLOW_S:g} s or more": crossover & (events.dwell_s >= _SLOW_S),
            "near misses": near_miss,
            "under the mask": ~crossover & ~near_miss,
            **{f"may pass {m:g} m alone": errors.worst_m > m for m in (bound_m / 4, bound_m / 2, bound_m)},
        }
        counts = [int(chosen.sum()) for chosen in kinds.values()]
        rates: dict[str, Any] = {
            "events": list(kinds),
            "count": counts,
            "per day": [f"{each * DAY_S / duration_s:.1f}" for each in counts],
            "per minute": [f"{each * 60 / duration_s:.3f}" for each in counts],
        }
        listed = {"rank": worst["severity_rank"], **catalogue.table_columns(worst)}
        if np.isfinite(errors.natural_m).any():
            listed["true offset (m)"] = [catalogue.error_text(m) if m == m else "-" for m in worst["natural_error_m"]]
        return [table("The worst events", listed), table("Rates", rates)]
