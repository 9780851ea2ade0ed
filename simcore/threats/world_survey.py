"""The orbits and the codes, tabulated once for every site, and the worst event at each site."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

import orbits
from orbits.constants import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S, BoolArray, FloatArray, IntArray
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats import catalogue
from simcore.threats.constants import STEP_S
from simcore.threats.severity import DRIFT_CHIPS_S, cross_correlations

_LAST_LINE_KHZ = 12
_EXACT_BY_ROUND = (1, 3, 12, 48, 192)
"""How many more of a site's events are ranked in full in each round, while any might still be its worst."""


def propagate(constellation: orbits.Constellation, duration_s: float) -> FloatArray:
    """On (satellite, row, sample), from one step before the start.

    The rows are position, velocity, and the vector and the number that add light time and the clock to the range rate:
    light time shortens the range by the line of sight times the inertial velocity, over c.
    """
    time_s = STEP_S * np.arange(-1, math.floor(duration_s / STEP_S) + 3)
    spin, tracks = np.array([0, 0, EARTH_RATE_RAD_S]), np.empty((len(constellation.prns), 10, len(time_s)))
    for rows, prn in zip(tracks, constellation.prns, strict=True):
        position_m, velocity_m_s, _, clock_rate = constellation.state(prn, time_s)
        inertial_m_s = velocity_m_s + np.cross(spin, position_m)
        gravity = -EARTH_GM_M3_S2 * position_m / np.linalg.norm(position_m, axis=1, keepdims=True) ** 3
        rows[:9] = np.hstack(
            [position_m, velocity_m_s, (np.cross(spin, inertial_m_s) - gravity) / SPEED_OF_LIGHT_M_S]
        ).T
        rows[9] = -(velocity_m_s * inertial_m_s).sum(axis=1) / SPEED_OF_LIGHT_M_S - SPEED_OF_LIGHT_M_S * clock_rate
    return tracks


def site_rows(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Sites on the ellipsoid, as `scan` takes them."""
    sites = map(orbits.Site, lat_deg.tolist(), lon_deg.tolist())
    return np.array([(*site.position_m, *site.axes[2]) for site in sites]).reshape(-1, 6)


def at_equal_power(sky: Sky) -> Sky:
    """With every signal equally strong, which leaves an event's geometry and codes to set its error."""
    fixed_dbhz = dict.fromkeys(sky.constellation.prns, sky.power.zenith_cn0_dbhz)
    return replace(sky, power=replace(sky.power, fixed_dbhz=fixed_dbhz, offset_db={}, flex=()))


@dataclass(frozen=True, eq=False)
class Survey:
    scenario: Scenario
    sky: Sky
    max_line_khz: int
    tracks: FloatArray
    slopes: FloatArray
    """`RankingReceiver.slopes`, on (largest | typical, satellite a, satellite b, line)."""

    @classmethod
    def of(cls, scenario: Scenario, sky: Sky, max_line_khz: int | None) -> Survey:
        most_khz = _LAST_LINE_KHZ if max_line_khz is None else min(max_line_khz, _LAST_LINE_KHZ)
        prns, receiver = np.array(sky.constellation.prns), catalogue.channel(scenario)
        a, b = np.triu_indices(len(prns), 1)
        slopes = np.zeros((2, len(prns), len(prns), most_khz + 1))
        for line in range(most_khz + 1 if len(a) else 0):  # a line's negative has the conjugate correlation
            slopes[:, a, b, line] = receiver.slopes(cross_correlations(prns[a], prns[b], np.full(len(a), line)))
        return cls(scenario, sky, most_khz, propagate(sky.constellation, sky.duration_s), slopes)

    def with_powers(self, equal_power: bool) -> Survey:
        return replace(self, sky=at_equal_power(self.sky)) if equal_power else self

    @property
    def _searched(self) -> tuple[FloatArray, BoolArray]:
        return self.tracks, np.isin(self.sky.constellation.prns, self.sky.tracked)

    def crossovers(self, sites: FloatArray) -> tuple[IntArray, orbits.Crossovers]:
        """The events of all these sites, with no azimuths, and the site of each."""
        from simcore.threats import world_scan as scan

        where, events = self.events_of(scan.crossovers(*self._searched, sites, self.sine_mask))
        return where.astype(np.int64), events

    def slow_zeros(self, edges: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """Slow events of the 0 kHz line on these edges, and for each its edge plus the fraction along it."""
        from simcore.threats import world_scan as scan

        return self.events_of(scan.slow_zeros(*self._searched, edges, self.sine_mask))

    @property
    def sine_mask(self) -> float:
        return math.sin(math.radians(self.sky.mask_deg))

    def events_of(self, rows: FloatArray) -> tuple[FloatArray, orbits.Crossovers]:
        """From rows as `scan` gives them, but for those beyond the span or the last line."""
        rows = rows[(rows[:, 4] * STEP_S <= self.sky.duration_s) & (np.abs(rows[:, 3]) <= self.max_line_khz)]
        where, a, b, line, place, dwell_s, grazing, offset_hz, rate, curvature, *seen = np.ascontiguousarray(rows.T)
        prns, unknown = np.array(self.sky.constellation.prns), np.full(len(rows), np.nan)
        elevation_deg = np.degrees(np.arcsin(np.minimum(seen[:2], 1)))
        return where, orbits.Crossovers(
            time_s=place * STEP_S,
            prn_a=prns[a.astype(np.int64)],
            prn_b=prns[b.astype(np.int64)],
            line_khz=line.astype(np.int64),
            doppler_rate_hz_s=rate,
            doppler_curvature_hz_s2=curvature,
            offset_hz=offset_hz,
            dwell_s=dwell_s,
            grazing=grazing > 0,
            elevation_a_deg=elevation_deg[0],
            elevation_b_deg=elevation_deg[1],
            azimuth_a_deg=unknown,
            azimuth_b_deg=unknown,
            range_a_m=seen[2],
            range_b_m=seen[3],
        )

    def ceiling(self, events: orbits.Crossovers) -> catalogue.Severity:
        """The catalogue's ranking with a generous closed form in place of its search, at a hundredth of the work."""
        row = np.zeros(max(self.sky.constellation.prns) + 1, np.int64)
        row[list(self.sky.constellation.prns)] = np.arange(len(self.sky.constellation.prns))
        line_khz, tau_s = np.abs(events.line_khz), self.scenario.monitors.smoothing_s
        largest, typical = self.slopes[:, row[events.prn_a], row[events.prn_b], line_khz]
        rate = np.abs(events.doppler_rate_hz_s)
        # A sweep is coherent over its Fresnel zone. A drifting code gives a random sum instead, of the energy in the
        # sweep or in the filter's memory, and the worst offset lies a few sigmas out, or on the steepest chip.
        steady = 1.4 * largest / np.hypot(tau_s * np.sqrt(rate), 1.4)
        drifting = np.maximum(4.2 * typical, 1.4 * largest)
        drifting /= np.sqrt(tau_s**2 * rate + 2 * tau_s * DRIFT_CHIPS_S * line_khz + 1e-9)
        matched = np.where(line_khz == 0, [largest, largest, steady], [largest, typical, drifting])
        return catalogue.rank(self.sky, self.scenario, events, matched)

    def worst(self, site: IntArray, events: orbits.Crossovers, ceiling_m: FloatArray) -> tuple[IntArray, FloatArray]:
        """The worst event of each site that has any, and its error as the catalogue gives it. `site` is sorted."""
        starts = np.flatnonzero(np.diff(site, prepend=-1))
        stops = np.append(starts[1:], len(site))[: len(starts)]
        orders = [start + np.argsort(-ceiling_m[start:stop]) for start, stop in zip(starts, stops, strict=True)]
        worst, worst_m, done = starts.copy(), np.zeros(len(starts)), 0
        for count in _EXACT_BY_ROUND:
            hopeful = [
                (at, index)
                for at, order in enumerate(orders)
                for index in order[done : done + count]
                if ceiling_m[index] > worst_m[at]
            ]
            if not hopeful:
                break
            chosen = events[[index for _, index in hopeful]]
            errors_m = catalogue.rank(self.sky, self.scenario, chosen).max_smoothed_error_m
            for (at, index), error_m in zip(hopeful, errors_m, strict=True):
                if error_m > worst_m[at]:
                    worst[at], worst_m[at] = index, error_m
            done += count
        return worst, worst_m
