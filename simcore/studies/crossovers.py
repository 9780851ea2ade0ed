"""The `crossovers` study: every Doppler crossover at a site, ranked by the error that it can cause."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

import orbits
from orbits.constants import DAY_S
from simcore.engine.job import Cost, Study
from simcore.errors import KeyPath
from simcore.results import Described, attributes, table, variable
from simcore.scenario.model import Scenario
from simcore.scenario.values import Settings, Whole
from simcore.station.sky import Sky, load_sky
from simcore.threats import catalogue
from simcore.threats.follow_up import follow_up

if TYPE_CHECKING:
    import xarray as xr

NEEDS = ("constellation", "start", "duration_s", "site")

_BLOCK_S = 3 * DAY_S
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
        return Cost(cpu_s=0.1 + 2e-4 * events, stored_bytes=1e5 + 120 * events)

    def blocks(self) -> Sequence[int]:
        return range(math.ceil(self.sky.duration_s / _BLOCK_S))

    def compute(self, block: int, seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        sky = self.sky
        last_s = math.nextafter(min((block + 1) * _BLOCK_S, sky.duration_s), 0)  # so that blocks share no instant
        events = sky.crossovers(sky.site, (block * _BLOCK_S, last_s), self.options.max_line_khz)
        severity = catalogue.rank(sky, self.scenario, events)
        return xr.Dataset(catalogue.as_block(events) | catalogue.as_block(severity))

    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset:
        import xarray as xr

        blocks, sky = list(done), self.sky
        events = catalogue.from_blocks(orbits.Crossovers, blocks)
        severity = catalogue.from_blocks(catalogue.Severity, blocks)
        order = catalogue.worst_first(severity)
        columns = {
            "utc": variable("event", catalogue.utc_text(sky.constellation.start, events.time_s), "1", "time, in UTC"),
            **catalogue.variables(events, severity),
            "severity_rank": variable("event", order.argsort() + 1, "1", "rank by smoothed error: 1 is the worst"),
        }
        chosen = order[: self.options.worst]
        worst = {name: column[1][chosen] for name, column in columns.items()}
        names = [f"worst-{place + 1}" for place in range(len(chosen))]
        findings, tables = self._summary(events, severity, worst)
        attrs = attributes(
            "crossovers",
            findings,
            export=list(columns),
            tables=tables,
            warnings=[*sky.warnings, *catalogue.unbounded_warnings(int(severity.unbounded.sum()))],
            assumptions=[
                catalogue.definition(sky, self.options.max_line_khz),
                "A rate is the count over the length of the span, and is typical only if that is a day or more.",
                *catalogue.assumptions(self.scenario),
                *sky.notes,
            ],
            scenarios={
                name: follow_up(self.scenario, sky, events[index], name)
                for name, index in zip(names, chosen, strict=True)
            },
        )
        limits = {
            "bound_m": variable("", self.scenario.requirement.bound_m, "m", "smoothed error that must be flagged"),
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

    def _summary(
        self, events: orbits.Crossovers, severity: catalogue.Severity, worst: dict[str, Any]
    ) -> tuple[list[str], list[dict[str, Any]]]:
        duration_s, bound_m, count = self.sky.duration_s, self.scenario.requirement.bound_m, len(events)
        span = f"the {catalogue.span_text(self.sky)}"
        if not count:
            return [f"No crossover falls in {span}."], []
        kinds = {
            "all": np.ones(count, bool),
            "on the 0 kHz line": events.line_khz == 0,
            "grazing": events.grazing,
            f"dwell of {_SLOW_S:g} s or more": events.dwell_s >= _SLOW_S,
            **{f"can pass {m:g} m": severity.max_smoothed_error_m > m for m in (bound_m / 4, bound_m / 2, bound_m)},
        }
        counts = [int(chosen.sum()) for chosen in kinds.values()]
        findings = [
            f"{count:,} crossover{'s' * (count != 1)} in {span}, {counts[1]:,} on the 0 kHz line: "
            f"{count * DAY_S / duration_s:,.0f} a day, or {count * 60 / duration_s:.2f} a minute. "
            f"{counts[-1] or 'None'} can pass {bound_m:g} m.",
            f"The worst is {catalogue.worst_text(worst, bound_m)}.",
        ]
        rates: dict[str, Any] = {
            "events": list(kinds),
            "count": counts,
            "per day": [f"{each * DAY_S / duration_s:.1f}" for each in counts],
            "per minute": [f"{each * 60 / duration_s:.3f}" for each in counts],
        }
        listed = {"rank": worst["severity_rank"], **catalogue.columns_of(worst)}
        return findings, [table("The worst events", listed), table("Rates", rates)]
