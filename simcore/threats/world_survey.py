"""One sky as any site sees it: its crossovers, and the tracks from which the envelope follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import orbits
from orbits.constants import DWELL_HZ, SPEED_OF_LIGHT_M_S, BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S, LAST_LINE_KHZ
from simcore.envelope.encounter import bit_model
from simcore.envelope.pair import Pair
from simcore.envelope.receiver import Receiver
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.pair import TURNING_HZ
from simcore.station.sky import Sky
from simcore.threats.listing import REACH_S
from simcore.threats.passage import lead_s
from simcore.threats.tracks import assemble_tracks, build_tracks
from simcore.threats.world_orbits import CLOCK_ROW, STEP_S, propagate, site_row

if TYPE_CHECKING:
    from simcore.envelope.sweep import Tables
    from simcore.threats.world_ceiling import Ceiling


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
        time_s = STEP_S * np.arange(math.floor(first_s / STEP_S) - 3, math.ceil(last_s / STEP_S) + 4, dtype=float)
        top_khz = LAST_LINE_KHZ if max_line_khz is None else min(max_line_khz, LAST_LINE_KHZ)
        return cls(scenario, sky, top_khz, time_s, propagate(sky.constellation, time_s))

    def with_powers(self, *, equal_power: bool) -> Survey:
        """Return this survey, or the same with every signal equally strong."""
        return replace(self, sky=at_equal_power(self.sky)) if equal_power else self

    @cached_property
    def is_tracked(self) -> BoolArray:
        return np.isin(self.sky.constellation.prns, self.sky.tracked)

    @cached_property
    def roles(self) -> IntArray:
        """The rows of each victim and each of its interferers, on (pair, victim | interferer)."""
        return np.ascontiguousarray(np.argwhere(self.is_tracked[:, np.newaxis] & ~np.eye(len(self.table), dtype=bool)))

    @cached_property
    def screens(self) -> tuple[Ceiling, list[Tables]]:
        """The ceiling of all `roles`, and the sweep's tables of each."""
        from simcore.threats.world_ceiling import build_ceiling, pair_tables

        pairs = tuple(map(tuple, np.array(self.sky.constellation.prns)[self.roles].tolist()))
        given = Receiver.of(self.scenario), bit_model(self.scenario.signals.nav_data_kind), pairs
        return build_ceiling(*given, lead_s(self.scenario)), pair_tables(*given)

    @property
    def sine_mask(self) -> float:
        return math.sin(math.radians(self.sky.mask_deg))

    def rows_of(self, prns: Sequence[int]) -> list[int]:
        """Return the table's rows of these satellites."""
        return [self.sky.constellation.prns.index(prn) for prn in prns]

    def place_of(self, time_s: FloatArray | float) -> FloatArray:
        """Return times as the scan counts them, in cells."""
        return np.asarray((time_s - self.time_s[1]) / STEP_S)

    def tracks(self, site: orbits.Site, pair: tuple[int, int] | None = None, nodes: slice = slice(None)) -> Tracks:
        """Return the envelope's tracks at a site, of all satellites or of a pair, at all nodes or at some."""
        from simcore.threats.world_scan import view_from

        signals, time_s = self.scenario.signals, self.time_s[nodes]
        if signals.ionosphere or signals.troposphere:
            return build_tracks(self.sky, self.scenario, site, (time_s[2], time_s[-3]), pair)
        table = np.ascontiguousarray(self.table[self.rows_of(pair) if pair else slice(None), :, nodes])
        doppler_hz, sine, range_m = np.moveaxis(view_from(table, site_row(site), 0, len(time_s)), 1, 0)
        delay_s, elevation_deg = range_m / SPEED_OF_LIGHT_M_S - table[:, CLOCK_ROW], _elevation_deg(sine)
        prns = pair or self.sky.constellation.prns
        return assemble_tracks(self.sky, prns, time_s, doppler_hz, delay_s, elevation_deg, range_m)

    def pair(self, tracks: Tracks, victim: int, interferer: int) -> Pair:
        """Return a victim and an interferer on these tracks, with the scenario's receiver and data."""
        receiver, bits = Receiver.of(self.scenario), bit_model(self.scenario.signals.nav_data_kind)
        return Pair(receiver=receiver, bits=bits, tracks=tracks, victim=victim, interferer=interferer)

    @cached_property
    def lead_bins(self) -> int:
        """An envelope must begin this many bins early, for the smoothing to have forgotten that it did."""
        return math.ceil(lead_s(self.scenario) / BIN_S)

    def crossovers(self, sites: FloatArray) -> tuple[IntArray, orbits.Crossovers]:
        """Return the crossovers above the mask at all these sites, with no azimuths, after the site of each."""
        from simcore.threats import world_scan as scan

        where, events = self.events_of(scan.crossovers(self.table, self.is_tracked, sites, self.sine_mask, DWELL_HZ))
        return where.astype(np.int64), events

    def meetings(self, site: FloatArray, pair: tuple[int, int]) -> tuple[FloatArray, BoolArray, BoolArray]:
        """Return the times at which a pair crosses a line or turns near one, by which a catalogue names its events.

        With them come whether each is within the span and the last line, and whether it is a crossover above the mask.
        """
        from simcore.threats import world_scan as scan

        rows, lowest = self.rows_of(pair), math.sin(math.radians(-1))
        found = scan.crossovers(self.table[rows], self.is_tracked[rows], site[np.newaxis], lowest, TURNING_HZ)
        above = found[:, scan.SINES].min(axis=1) >= self.sine_mask
        return self._times_s(found), self._counts(found), above & (np.abs(found[:, scan.OFFSET_HZ]) <= DWELL_HZ)

    def slow_zeros(self, edges: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Return slow 0 kHz events above the horizon on these edges, after each one's edge plus its part along it."""
        from simcore.threats import world_scan as scan

        return self.events_of(scan.slow_zeros(self.table, self.is_tracked, edges, 0.0))

    def _times_s(self, rows: FloatArray) -> FloatArray:
        return self.time_s[1] + rows[:, 4] * STEP_S

    def _counts(self, rows: FloatArray) -> BoolArray:
        time_s = self._times_s(rows)
        return (time_s >= 0) & (time_s < self.sky.duration_s) & (np.abs(rows[:, 3]) <= self.max_line_khz)

    def events_of(self, rows: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Return the first column and the events of the scan's rows, but for those beyond the span or the last line."""
        rows = rows[self._counts(rows)]
        where, a, b, line, _, dwell_s, grazing, offset_hz, rate, curvature, *seen = np.ascontiguousarray(rows.T)
        prns, unknown = np.array(self.sky.constellation.prns), np.full(len(rows), np.nan)
        return where, orbits.Crossovers(
            time_s=self._times_s(rows),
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
