"""The `blind_spot` study: a receiver carried round the site, and the angles at which the B-value misses an event."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

import orbits
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.engine.job import Cost, Slab, Study
from simcore.errors import KeyPath, SettingError
from simcore.results import Answer, attributes, cell, table, variable
from simcore.scenario.basis import Row, list_settings
from simcore.scenario.model import Scenario
from simcore.scenario.values import Distinct, Name, Number, Pair, Positives, Settings, Whole
from simcore.station.assumptions import ENVELOPE_ONLY
from simcore.station.sky import Sky, load_sky
from simcore.text import share_of
from simcore.threats import baselines
from simcore.threats.baselines import CONTACT, CROSSES, MISSES, Surroundings
from simcore.threats.blind_sectors import find_sectors_deg, is_blind, places_on_circles_m
from simcore.threats.catalogue import state_dates

if TYPE_CHECKING:
    import xarray as xr

NEEDS = ("constellation", "start", "duration_s", "site")

_MAX_PLACES = 400_000
_MAX_CELLS = 2e8
_BLOCK_CELLS = 2e6
_BATCH_CELLS = 30_000  # keeps the polynomials in cache
_SWEEP = "event baseline_m angle_deg"


class Options(Settings):
    pair: Pair | None = None
    """Sweep this pair's crossover; by default, every event in the span."""
    near_s: Number | None = None
    """Take the pair's crossover nearest this time; by default its first."""
    baseline_m: Positives = (200.0,)
    """Distance of the moving receiver from the site: one, or a list."""
    step_deg: Annotated[Number, Field(ge=0.01, le=90)] = 1.0
    """Step of the moving receiver's angle. The blind angles are solved for, whatever the step."""
    fixed: Distinct[Name] = ()
    """Names from `receivers` that stand still, besides the one at the site."""
    max_line_khz: Annotated[Whole, Field(ge=0)] | None = None
    """Without a `pair`, sweep only the events on lines up to this; by default all."""
    blind_fraction: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """Receivers are blind when their crossover times lie within this part of the event's coherence time."""


def plan(scenario: Scenario, options: Options, key: KeyPath) -> Study:
    lengths = options.baseline_m
    if max(lengths) > baselines.REACH_M:
        raise SettingError((*key, "baseline_m"), f"{max(lengths):g} m is over the limit of {baselines.REACH_M:g} m.")
    if options.near_s is not None and options.pair is None:
        raise SettingError((*key, "near_s"), "chooses among the crossovers of a `pair`: give one, or remove `near_s`.")
    if options.max_line_khz is not None and options.pair is not None:
        raise SettingError((*key, "max_line_khz"), "has no effect with a `pair`: choose its crossover with `near_s`.")
    sky = load_sky(scenario)
    fixed_m = np.vstack([np.zeros(3), baselines.receiver_places_m(sky, options.fixed, (*key, "fixed"))])
    event = sky.find_pair_crossover(options.pair, options.near_s, sky.site, key) if options.pair else None
    study = BlindSpot(sky, options, fixed_m, event, list_settings(scenario, ENVELOPE_ONLY))
    if study.places > _MAX_PLACES or study.cells > _MAX_CELLS:
        raise SettingError(
            key,
            f"{study.places:,} places and about {study.cells:.2g} crossover times are over the limits of "
            f"{_MAX_PLACES:,} and {_MAX_CELLS:.0e}: raise `step_deg`, or give fewer lengths or a shorter span.",
        )
    return study


@dataclass(frozen=True, eq=False)
class BlindSpot(Study):
    """A sweep of one receiver around the site, with one block for each stretch of time."""

    sky: Sky
    options: Options
    fixed_m: FloatArray
    """The site, then the other fixed receivers."""
    event: orbits.Crossovers | None
    settings: list[Row]

    @property
    def angles_deg(self) -> FloatArray:
        return np.round(self.options.step_deg * np.arange(math.ceil(360 / self.options.step_deg - 1e-9)), 9)

    @property
    def places(self) -> int:
        return len(self.angles_deg) * len(self.options.baseline_m)

    @property
    def cells(self) -> float:
        """About how many crossover times must be solved for: one for each event and place."""
        return self.places * (baselines.expected_events(self.sky) if self.event is None else 1)

    def cost(self) -> Cost:
        cpu_s = 0.1 + self.cells * 6e-7 + self.cells / self.places * 1e-3
        return Cost(
            cpu_s, stored_bytes=5 * self.cells, memory_bytes=30 * min(self.cells, _BLOCK_CELLS) + 500 * self.places
        )

    def blocks(self) -> Sequence[tuple[float, float]]:
        duration_s = self.sky.duration_s
        if self.event is not None:
            return [(0.0, duration_s)]
        return baselines.split_span_s(duration_s, min(86_400, duration_s * _BLOCK_CELLS / self.cells))

    def compute(self, block: tuple[float, float], seed: np.random.SeedSequence) -> xr.Dataset:
        import xarray as xr

        reach_m = max(*self.options.baseline_m, *np.linalg.norm(self.fixed_m, axis=1))
        events = self.event
        if events is None:
            events = baselines.find_events_within(self.sky, block, reach_m, self.options.max_line_khz)
        near = baselines.fit_surroundings(self.sky, events)
        fixed = near.find_crossings(self.fixed_m)
        fraction, radii_m = self.options.blind_fraction, np.array(self.options.baseline_m)
        offset_s, contact, blind = self._sweep(near, radii_m)
        centre_deg, from_deg, to_deg = find_sectors_deg(near, fixed, radii_m, fraction)
        sector, each = "event baseline_m side", "event fixed_receiver"
        fixed_s = np.where((fixed.contact != MISSES) & (fixed.contact[:, :1] != MISSES), fixed.time_s, np.nan)
        result = xr.Dataset(
            {
                "time_s": variable("event", events.time_s, "s", "time of the crossover at the site, after the start"),
                "prn_a": variable("event", events.prn_a, "1", "lower PRN"),
                "prn_b": variable("event", events.prn_b, "1", "higher PRN"),
                "line_khz": variable("event", events.line_khz, "kHz", "Doppler line"),
                "dwell_s": variable("event", events.dwell_s, "s", "time within 0.1 Hz of the line, at the site"),
                "grazing": variable("event", events.grazing, "1", "the line is not crossed at the site"),
                "blind_within_s": variable("event", fraction * near.coherence_s, "s", "largest spread that is blind"),
                "crossover_offset_s": variable(_SWEEP, offset_s, "s", "moving receiver's time less the site's"),
                "contact": variable(_SWEEP, contact, "1", f"at the moving receiver: {CONTACT}"),
                "blind": variable(_SWEEP, blind, "1", "the layout is blind to the event"),
                "fixed_offset_s": variable(each, fixed_s, "s", "fixed receiver's time less the site's"),
                "fixed_contact": variable(each, fixed.contact, "1", f"at the fixed receiver: {CONTACT}"),
                "blind_angle_deg": variable(sector, centre_deg, "degree", "angle at which the offset is zero"),
                "blind_from_deg": variable(sector, from_deg % 360, "degree", "clockwise edge of the blind sector"),
                "blind_width_deg": variable(sector, np.nan_to_num(to_deg - from_deg), "degree", "width of the sector"),
            }
        )
        return result.isel(event=(contact != MISSES).any(axis=(1, 2)) | (fixed.contact != MISSES).any(axis=1))

    def _sweep(self, near: Surroundings, radii_m: FloatArray) -> tuple[np.ndarray, np.ndarray, BoolArray]:
        """Return the moving receiver's time offset, its contact and the blindness, on (event, baseline, angle)."""
        shape = (len(near.events), self.places)
        offset_s, contact, blind = np.empty(shape, np.float32), np.empty(shape, np.int8), np.empty(shape, bool)
        circles_m = places_on_circles_m(radii_m[:, np.newaxis], self.angles_deg).reshape(-1, 3)
        batch = max(1, _BATCH_CELLS // self.places)
        for first in range(0, len(near.events), batch):
            rows = slice(first, first + batch)
            fixed, moving = near[rows].find_crossings(self.fixed_m), near[rows].find_crossings(circles_m)
            both = (moving.contact != MISSES) & (fixed.contact[:, :1] != MISSES)
            offset_s[rows], contact[rows] = np.where(both, moving.time_s, np.nan), moving.contact
            blind[rows] = is_blind(near[rows], fixed, moving, self.options.blind_fraction)
        swept = (len(near.events), len(radii_m), len(self.angles_deg))
        return offset_s.reshape(swept), contact.reshape(swept), blind.reshape(swept)

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        import xarray as xr

        overview = _Overview(np.zeros((len(self.options.baseline_m), len(self.angles_deg)), int))
        for block in done:
            numbers = overview.count + np.arange(block.sizes["event"])
            block = block.assign_coords(event=variable("event", numbers, "1", "event, in order of time"))
            overview.add(block)
            yield Slab(block, ("event",))
        names = np.array(["(site)", *self.options.fixed], object)
        result = xr.Dataset().assign_coords(
            baseline_m=variable("baseline_m", np.array(self.options.baseline_m), "m", "distance from the site"),
            angle_deg=variable("angle_deg", self.angles_deg, "degree", "angle, counterclockwise from east"),
            side=variable("side", np.arange(2), "1", "one of the two blind sectors"),
            fixed_receiver=variable("fixed_receiver", names, "1", "fixed receiver"),
        )
        for axis, name in enumerate(("east", "north")):
            result[f"fixed_{name}_m"] = variable("fixed_receiver", self.fixed_m[:, axis], "m", f"{name} of the site")
        slowest = overview.slowest.assign_coords(result.coords)
        (verdict, *also), tables = _findings(slowest, overview), list(_tables(slowest, overview))
        answer = Answer(
            question="In which directions would a second receiver fail to expose an event?",
            verdict=verdict,
            advice="A `siting` study weighs each event by its strength." if overview.count else "",
            also=also,
            limits=state_dates(self.sky),
            table=tables[-1] if tables else None,
            decisive=["constellation.source", *(row["key"] for row in self.settings if "blind_fraction" in row["key"])],
        )
        result.attrs = attributes(
            "blind_spot",
            [],
            answer=answer,
            settings=self.settings,
            export=["prn_a", "prn_b", "time_s", "crossover_offset_s", "contact", "blind"],
            tables=tables,
            warnings=self.sky.warnings,
            assumptions=[
                baselines.BLIND_RULE.format(self.options.blind_fraction),
                "Blindness is geometry alone: a `siting` study says whether an event is strong enough to matter.",
                "One receiver stands at the site" + "".join(f", and {name}" for name in self.options.fixed) + ".",
                *(note for note in self.sky.notes if note != self.sky.power.note),
            ],
        )
        yield result


@dataclass
class _Overview:
    """What the summary needs of the events seen so far."""

    blind: IntArray
    """On (baseline, angle), how many the layout is blind to."""
    count: int = 0
    partial: int = 0
    """How many exist at some receivers and not at others."""
    slowest: Any = None
    """The dataset of the few with the longest dwell, the slowest first."""

    def add(self, block: xr.Dataset) -> None:
        import xarray as xr

        crossed = block.contact.values == CROSSES, block.fixed_contact.values == CROSSES
        somewhere = crossed[0].any(axis=(1, 2)) | crossed[1].any(axis=1)
        everywhere = crossed[0].all(axis=(1, 2)) & crossed[1].all(axis=1)
        self.blind += block.blind.values.sum(axis=0)
        self.count += block.sizes["event"]
        self.partial += int((somewhere & ~everywhere).sum())
        both = block if self.slowest is None else xr.concat([self.slowest, block], "event")
        self.slowest = both.isel(event=np.argsort(-both.dwell_s.values, kind="stable")[:10])


def _findings(slowest: xr.Dataset, overview: _Overview) -> Iterator[str]:
    """Describe the slowest event at the first baseline, and then all the events together."""
    count = overview.count
    if not count:
        yield "No crossover falls in the span, so there is nothing to be blind to."
        return
    first = slowest.isel(event=0, baseline_m=0)
    name = f"the PRN {first.prn_a.item()}/{first.prn_b.item()} crossover at {first.time_s.item():.1f} s"
    name += f" (the slowest of {count:,})" if count > 1 else ""
    layout = f"a {first.baseline_m.item():g} m baseline"
    if np.isnan(first.blind_angle_deg).all():
        yield f"The fixed receivers see {name} at different times: no angle is blind to it."
    else:
        angles = " and ".join(cell(angle, ".2f") for angle in first.blind_angle_deg.values)
        widths = " and ".join(dict.fromkeys(f"{width:.1f}" for width in first.blind_width_deg.values))
        yield f"At {angles} degrees from east, in sectors {widths} degrees wide, {layout} is blind to {name}."
    offset_s = first.crossover_offset_s.values
    if np.isfinite(offset_s).any():
        yield (
            f"Round the circle, the moving receiver's crossover comes {np.nanmin(offset_s):+.1f} to "
            f"{np.nanmax(offset_s):+.1f} s after the site's; within {first.blind_within_s.item():.2f} s is blind."
        )
    if partial := overview.partial:
        yield (
            f"The line is crossed at some receivers and not at others in {share_of(partial, count, 'event')}. "
            "`contact` says where, and the offset is empty where either receiver misses the line by over 0.1 Hz."
        )
    if count > 1:
        blind = overview.blind
        best = np.unravel_index(blind.argmin(), blind.shape)
        yield (
            f"The best place for the moving receiver is at {slowest.baseline_m.values[best[0]]:g} m and "
            f"{slowest.angle_deg.values[best[1]]:g} degrees, "
            f"where it is blind to {share_of(blind.min(), count, 'event')}."
        )


def _tables(slowest: xr.Dataset, overview: _Overview) -> Iterator[dict[str, Any]]:
    """Yield the sectors of the slowest events, and the best and worst angles over all of them."""
    count, lengths = overview.count, slowest.sizes["baseline_m"]
    rows = [
        slowest.isel(event=event, baseline_m=at) for event in range(min(count, 10)) for at in range(min(lengths, 20))
    ]
    if rows := rows[: max(lengths, 10) // lengths * lengths]:
        sectors = {
            "PRNs": (f"{row.prn_a.item()}/{row.prn_b.item()}" for row in rows),
            "time (s)": (f"{row.time_s.item():.1f}" for row in rows),
            "dwell (s)": (f"{row.dwell_s.item():.1f}" for row in rows),
            "baseline (m)": (f"{row.baseline_m.item():g}" for row in rows),
            "blind at (deg)": (", ".join(cell(a, ".2f") for a in row.blind_angle_deg.values) for row in rows),
            "widths (deg)": (", ".join(f"{w:.2f}" for w in row.blind_width_deg.values) for row in rows),
            "no crossing at": (f"{(row.contact.values != CROSSES).mean():.0%} of angles" for row in rows),
        }
        yield table("Blind sectors" + (" of the slowest events" if len(rows) < count * lengths else ""), sectors)
    if count > 1:
        blind, angles_deg = overview.blind[:20], slowest.angle_deg.values
        columns = {
            "baseline (m)": (f"{length:g}" for length in slowest.baseline_m.values[:20]),
            "fewest": blind.min(axis=1),
            "best angle (deg)": (f"{angle:g}" for angle in angles_deg[blind.argmin(axis=1)]),
            "most": blind.max(axis=1),
            "worst angle (deg)": (f"{angle:g}" for angle in angles_deg[blind.argmax(axis=1)]),
        }
        yield table("Number of events that the layout is blind to", columns)
