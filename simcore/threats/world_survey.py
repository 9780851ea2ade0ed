"""One sky as any site sees it: its crossovers, and the tracks from which the envelope follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import orbits
from orbits.constants import BoolArray, FloatArray
from simcore.envelope.constants import LAST_LINE_KHZ
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.codes import system_of
from simcore.station.sky import Sky
from simcore.threats.listing import REACH_S, followed_span_s
from simcore.threats.passage import lead_s
from simcore.threats.tracks import assemble_tracks, build_tracks
from simcore.threats.world_orbits import STEP_S, propagate, site_row

if TYPE_CHECKING:
    from simcore.threats.world_signals import Powers, Signals


def at_equal_power(sky: Sky) -> Sky:
    """Return the sky with every signal equally strong, which leaves an event's geometry and codes to set its error."""
    fixed_dbhz = dict.fromkeys(sky.constellation.prns, sky.power.zenith_cn0_dbhz)
    return replace(sky, power=replace(sky.power, fixed_dbhz=fixed_dbhz, offset_db={}, flex=()))


def at_site(sky: Sky, site: orbits.Site) -> Sky:
    """Return the sky of a station that is one receiver at a site."""
    return replace(sky, site=site, receivers={"site": site})


@dataclass(frozen=True, eq=False)
class Survey:
    """A scenario's orbits, sampled at `time_s` into the `table` that `propagate` describes."""

    scenario: Scenario
    sky: Sky
    max_line_khz: int
    time_s: FloatArray
    table: FloatArray

    @classmethod
    def of(cls, scenario: Scenario, sky: Sky, max_line_khz: int | None) -> Survey:
        """Propagate the orbits through the span, and through all that its events can take in."""
        first_s, last_s = -REACH_S - lead_s(scenario), sky.duration_s + REACH_S
        # Double delta never regains a lost lock, and the steering of an SBAS pair hangs on its nearest approach. Either
        # can come from far outside the span, so the map must then look as far as a catalogue does.
        if scenario.tracking.discriminator != "early_late" or "sbas" in map(system_of, sky.tracked):
            first_s, last_s = followed_span_s(scenario, (0.0, sky.duration_s))
        time_s = STEP_S * np.arange(math.floor(first_s / STEP_S) - 3, math.ceil(last_s / STEP_S) + 4, dtype=float)
        top_khz = LAST_LINE_KHZ if max_line_khz is None else min(max_line_khz, LAST_LINE_KHZ)
        return cls(scenario, sky, top_khz, time_s, propagate(sky.constellation, time_s))

    def with_powers(self, *, equal_power: bool) -> Survey:
        """Return this survey, or the same with every signal equally strong."""
        return self._at_equal_power if equal_power else self

    @cached_property
    def _at_equal_power(self) -> Survey:
        return replace(self, sky=at_equal_power(self.sky))

    @cached_property
    def is_tracked(self) -> BoolArray:
        return np.isin(self.sky.constellation.prns, self.sky.tracked)

    @cached_property
    def overhead(self) -> Tracks:
        """The tracks that `world_signals.Powers` begins from. They have the PRNs and the times of any site's."""
        ones, prns = np.ones(self.table[:, 0].shape), self.sky.constellation.prns
        return assemble_tracks(self.sky, prns, self.time_s, 0 * ones, 0 * ones, 90 * ones, ones)

    @cached_property
    def powers(self) -> Powers:
        from simcore.threats.world_signals import tabulate_powers

        return tabulate_powers(self.sky, self.overhead)

    @property
    def has_atmosphere(self) -> bool:
        return bool(self.scenario.signals.ionosphere or self.scenario.signals.troposphere)

    @property
    def sine_mask(self) -> float:
        return math.sin(math.radians(self.sky.mask_deg))

    def rows_of(self, prns: Sequence[int]) -> list[int]:
        """Return the table's rows of these satellites."""
        return [self.sky.constellation.prns.index(prn) for prn in prns]

    def place_of(self, time_s: FloatArray | float) -> FloatArray:
        """Return times as the scan counts them, in cells."""
        return np.asarray((time_s - self.time_s[1]) / STEP_S)

    def view(self, site: FloatArray) -> FloatArray:
        """Return what a site sees of every satellite, as `world_scan.fill_view` describes it."""
        from simcore.threats.world_scan import fill_view

        fill_view(self.table, site, view := np.empty((len(self.table), 3, len(self.time_s))), False)
        return view

    def tracks(self, site: orbits.Site, pair: tuple[int, int] | None = None, nodes: slice = slice(None)) -> Tracks:
        """Return a catalogue's own tracks at a site, of all satellites or of a pair, at all nodes or at some."""
        time_s = self.time_s[nodes]
        return build_tracks(self.sky, self.scenario, site, (time_s[2], time_s[-3]), pair)

    def pair_signals(self, site: orbits.Site, pair: tuple[int, int], nodes: slice) -> Signals:
        """Return two satellites' signals at a site, at some nodes."""
        from simcore.threats.world_scan import fill_view
        from simcore.threats.world_signals import Signals, fill_signals

        if self.has_atmosphere:
            return Signals.of(self.tracks(site, pair, nodes))
        rows, powers = self.rows_of(pair), self.powers
        table = np.ascontiguousarray(self.table[rows, :, nodes])
        overhead = Signals._make(np.ascontiguousarray(each[rows, nodes]) for each in powers.overhead)
        view, signals = np.empty((2, 3, table.shape[2])), Signals(*map(np.empty_like, overhead))
        fill_view(table, site_row(site), view, False)
        fill_signals(table, view, powers._replace(overhead=overhead, follows_view=powers.follows_view[rows]), signals)
        return signals

    def slow_zeros(self, edges: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Return slow 0 kHz events above the horizon on these edges, after each one's edge plus its part along it."""
        from simcore.threats.world_scan import COLUMNS, find_slow_zeros

        found, up, rows = [], np.empty(len(self.table), np.int64), np.empty((1024, COLUMNS))
        for edge, ends in enumerate(edges):
            near, far = map(self.view, ends)
            while (count := find_slow_zeros(near, far, self.is_tracked, up, rows)) >= len(rows):
                rows = np.empty((2 * count, COLUMNS))
            found.append(rows[:count] + edge * (np.arange(COLUMNS) == 0))
        return self.counted_events_of(np.concatenate(found))

    def counted_events_of(self, rows: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Return `events_of` the rows, but for those beyond the span or the last line."""
        where, events = self.events_of(rows)
        counts = (events.time_s >= 0) & (events.time_s < self.sky.duration_s)
        counts &= np.abs(events.line_khz) <= self.max_line_khz
        return where[counts], events[counts]

    def events_of(self, rows: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Return the first column and the events of the scan's rows, with no azimuths."""
        where, a, b, line, place, dwell_s, grazing, offset_hz, rate, curvature, *seen = np.ascontiguousarray(rows.T)
        prns, unknown = np.array(self.sky.constellation.prns), np.full(len(rows), np.nan)
        return where, orbits.Crossovers(
            time_s=self.time_s[1] + place * STEP_S,
            prn_a=prns[a.astype(np.int64)],
            prn_b=prns[b.astype(np.int64)],
            line_khz=line.astype(np.int64),
            doppler_rate_hz_s=rate,
            doppler_curvature_hz_s2=curvature,
            offset_hz=offset_hz,
            dwell_s=dwell_s,
            grazing=grazing > 0,
            elevation_a_deg=_elevation_deg(seen[0]),
            elevation_b_deg=_elevation_deg(seen[1]),
            azimuth_a_deg=unknown,
            azimuth_b_deg=unknown,
            range_a_m=seen[2],
            range_b_m=seen[3],
        )


def _elevation_deg(sine: FloatArray) -> FloatArray:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))
