"""How a crossover changes from one receiver to the next, for thousands of places at once.

A receiver at x is nearer to a satellite by u.x - (|x|^2 - (u.x)^2) / 2R, to under a millimetre within 5 km. So one
polynomial in time for each of x's nine linear and quadratic terms serves every place, with no more orbit work.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

import orbits
from orbits.constants import DWELL_HZ, LINE_HZ, BoolArray, FloatArray
from simcore.errors import KeyPath, SettingError
from simcore.signals.codes import WAVELENGTH_M
from simcore.station.sky import Sky, lines_of_sight

REACH_M = 10_000.0
"""The farthest that a receiver may be from the site."""
WINDOW_S = 1800.0
"""An event is followed for this long either side of the site's crossover. It is the polynomials' unit of time."""
MISSES, GRAZES, CROSSES = 0, 1, 2
CONTACT = "0 misses the line, 1 comes within 0.1 Hz of it, 2 crosses it"
BLIND_RULE = (
    "A layout is blind to an event when its receivers' crossover times lie within {0:g} of the coherence time, "
    "sqrt(dwell / 0.2 Hz), or their Doppler differences within {0:g} of its inverse."
)

_TERMS = 10
_NODES = np.linspace(-1, 1, 61)
_STEEPEST_HZ_M = 2.5e-3  # two lines of sight that turn opposite ways, each faster than a GPS satellite at the zenith
_ROW, _COLUMN = np.triu_indices(3)


@dataclass(frozen=True, eq=False)
class Crossings:
    """How each receiver meets each event's line. Arrays are (event, place)."""

    time_s: FloatArray
    """The time of the crossing, or else of the closest approach, after the site's."""
    contact: np.ndarray
    """`MISSES`, `GRAZES` or `CROSSES`."""
    shift_hz: FloatArray
    """The Doppler difference less the site's, at the site's crossover."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Events as they are seen around the site. Places are east, north and up in metres, on a last axis."""

    events: orbits.Crossovers
    site_hz: FloatArray
    """(event, power of time): the Doppler difference less the line, at the site."""
    path_m: FloatArray
    """(event, term of the place, power of time): what a place adds to PRN a's range less PRN b's."""
    window: FloatArray
    """(event, 2): the times between which both orbits are known."""

    def __getitem__(self, chosen: Any) -> Surroundings:
        return Surroundings(self.events[chosen], self.site_hz[chosen], self.path_m[chosen], self.window[chosen])

    @property
    def coherence_s(self) -> FloatArray:
        """The coherence time, sqrt(dwell / 0.2 Hz). A graze takes the dwell that it has where it touches the line."""
        curvature = np.maximum(np.abs(self.events.doppler_curvature_hz_s2), 2 * DWELL_HZ / WINDOW_S**2)
        dwell_s = np.where(self.events.grazing, 2 * np.sqrt(2 * DWELL_HZ / curvature), self.events.dwell_s)
        return np.sqrt(dwell_s / (2 * DWELL_HZ))

    @property
    def gradient_hz_m(self) -> FloatArray:
        """(event, east | north | up): how the Doppler difference grows with the place, at the crossover."""
        return -self.path_m[:, :3, 1] / (WAVELENGTH_M * WINDOW_S)

    def added_path_m(self, places_m: FloatArray) -> FloatArray:
        """Return what places on ([event,] place, 3) add to the range difference, on (event, place, power of time)."""
        return place_terms(places_m)[..., 1:] @ self.path_m

    def shift_hz(self, places_m: FloatArray) -> FloatArray:
        """Return each place's Doppler difference less the site's, at the site's crossover, on (event, place)."""
        return -self.added_path_m(places_m)[..., 1] / (WAVELENGTH_M * WINDOW_S)

    def find_crossings(self, places_m: FloatArray) -> Crossings:
        """Find each place's crossing in the same direction as the site's, or its first where the site has a graze."""
        added_hz = -_differentiate(np.moveaxis(self.added_path_m(places_m), -1, 0)) / (WAVELENGTH_M * WINDOW_S)
        events = self.events
        sense = np.where(events.grazing, -events.doppler_curvature_hz_s2, events.doppler_rate_hz_s)
        sense = np.where(sense < 0, -1.0, 1.0)[:, np.newaxis]
        rising = np.ascontiguousarray(sense * (added_hz + self.site_hz.T[..., np.newaxis]))
        low, high = (self._find_turning_point(rising, sense, side) for side in (0, 1))
        below, above = _evaluate(rising, low), _evaluate(rising, high)
        crosses = (below <= 0) & (above >= 0)
        nearest = np.where(below > 0, low, high)
        time = _find_root(rising, np.where(crosses, low, nearest), np.where(crosses, high, nearest))
        grazes = np.minimum(np.abs(below), np.abs(above)) <= DWELL_HZ
        contact = np.where(crosses, CROSSES, np.where(grazes, GRAZES, MISSES)).astype(np.int8)
        return Crossings(time * WINDOW_S, contact, added_hz[0])

    def is_blind(self, spread_s: FloatArray, spread_hz: FloatArray, all_cross: BoolArray, fraction: float) -> BoolArray:
        """Return, on (event, layout), whether receivers keep within `fraction` of a cycle of a fixed relative phase.

        The two tests agree for a straight crossing. Near a graze, times fly apart while the phases stay together.
        """
        coherence_s = self.coherence_s[:, np.newaxis]
        return (all_cross & (spread_s <= fraction * coherence_s)) | (spread_hz * coherence_s <= fraction)

    def _find_turning_point(self, rising: FloatArray, sense: FloatArray, side: int) -> FloatArray:
        """Find where each place's Doppler difference stops rising, before (side 0) or after (side 1) the event."""
        outward = self.window[:, [side]] * np.linspace(0, 1, 91)
        falling = _evaluate(_differentiate(self.site_hz.T)[..., np.newaxis], outward) * sense < 0
        falling[:, 0] = self.events.grazing & (side == 1)
        end = np.repeat(outward[:, -1:], rising.shape[2], axis=1)
        turns = falling.any(axis=1)
        if turns.any():
            near = outward[turns, falling[turns].argmax(axis=1)][:, np.newaxis]
            slope = _differentiate(rising[:, turns]) * (1 - 2 * side)
            # A turning point moves far less with the place than a crossing does.
            near = np.broadcast_to(near, slope.shape[1:])
            low, high = (np.clip(near + reach, *self.window[turns].T[..., np.newaxis]) for reach in (-0.25, 0.25))
            end[turns] = _find_root(slope, low, high, near)
        return end


def place_terms(places_m: FloatArray) -> FloatArray:
    """Return 1 and then the three linear and six quadratic terms of each place, on the last axis."""
    products = places_m[..., _ROW] * places_m[..., _COLUMN]
    return np.concatenate([np.ones_like(places_m[..., :1]), places_m, products], axis=-1)


def find_events_within(
    sky: Sky, span_s: tuple[float, float], reach_m: float, max_line_khz: int | None
) -> orbits.Crossovers:
    """Find the site's events in a half-open span, and the near misses that a move of `reach_m` could close."""
    found = orbits.find_crossovers(
        sky.constellation,
        sky.site,
        span_s,
        mask_deg=sky.mask_deg,
        max_line_khz=max_line_khz,
        graze_hz=DWELL_HZ + _STEEPEST_HZ_M * reach_m,
    )
    harmful = np.isin(found.prn_a, sky.tracked) | np.isin(found.prn_b, sky.tracked)
    return found[harmful & ((found.time_s < span_s[1]) | (span_s[1] >= sky.duration_s))]


def fit_surroundings(sky: Sky, events: orbits.Crossovers) -> Surroundings:
    """Fit the polynomials of events that were found at the site."""
    fitted, window = _fit_polynomials(_sample_geometry(sky, events))
    site_hz = fitted[:, 0, :-1]
    # The fit rounds off a change of ephemeris; the event itself must stay where the search put it.
    site_hz[:, 0], site_hz[:, 1] = events.offset_hz, events.doppler_rate_hz_s * WINDOW_S
    return Surroundings(events, site_hz, fitted[:, 1:], window)


def _sample_geometry(sky: Sky, events: orbits.Crossovers) -> FloatArray:
    """Return, on (event, row, node), the Doppler difference less the line and then the path's nine terms."""
    doppler_hz = np.zeros((len(events), len(_NODES))) - LINE_HZ * events.line_khz[:, np.newaxis]
    path_m = np.zeros((len(events), 9, len(_NODES)))
    for prn in np.union1d(events.prn_a, events.prn_b).tolist():
        rows = np.flatnonzero((events.prn_a == prn) | (events.prn_b == prn))
        sign = np.where(events.prn_a[rows] == prn, 1.0, -1.0)[:, np.newaxis]
        times_s = events.time_s[rows, np.newaxis] + WINDOW_S * _NODES
        view = orbits.observe(sky.constellation, sky.site, times_s.ravel(), [prn])
        unit = lines_of_sight(view.elevation_deg[0], view.azimuth_deg[0])
        squares = (_ROW == _COLUMN)[:, np.newaxis]
        curved = np.where(squares, (1 - unit[_ROW] ** 2) / 2, -unit[_ROW] * unit[_COLUMN]) / view.range_m[0]
        path_m[rows] += np.moveaxis(sign * np.concatenate([-unit, curved]).reshape(9, *times_s.shape), 0, 1)
        doppler_hz[rows] += sign * view.doppler_hz.reshape(times_s.shape)
    return np.concatenate([doppler_hz[:, np.newaxis], path_m], axis=1)


def _fit_polynomials(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fit each row over the nodes around the event at which both orbits are known, and return that window too."""
    middle, unknown = len(_NODES) // 2, np.isnan(samples[:, 0])
    # The smoothing can remember harm past the end of an orbit. Such an event has the one node, and no place changes it.
    first = middle + 1 - np.maximum((~unknown[:, middle::-1]).cumprod(axis=1).sum(axis=1), 1)
    end = middle + np.maximum((~unknown[:, middle:]).cumprod(axis=1).sum(axis=1), 1)
    fitted = np.zeros((*samples.shape[:2], _TERMS))
    for start, stop in set(zip(first.tolist(), end.tolist(), strict=True)):
        rows, terms = np.flatnonzero((first == start) & (end == stop)), min(_TERMS - 1, (stop - start + 3) // 3)
        solver = np.linalg.pinv(polynomial.polyvander(_NODES[start:stop], terms - 1))
        fitted[rows, :, :terms] = np.nan_to_num(samples[rows, :, start:stop]) @ solver.T
    return fitted, np.stack([_NODES[first], _NODES[end - 1]], axis=1)


def receiver_places_m(sky: Sky, names: Iterable[str], key: KeyPath) -> FloatArray:
    """Return east, north and up of the named receivers, on (receiver, 3). `key` is where the names were given."""
    places_m = []
    for name in names:
        if name not in sky.receivers:
            raise SettingError(key, f"{name!r} is not among the scenario's receivers: {', '.join(sky.receivers)}.")
        places_m.append(sky.site.local_m(sky.receivers[name]))
        if (distance_m := math.hypot(*places_m[-1])) > REACH_M + 1e-3:
            cause = f"is {distance_m / 1000:,.1f} km from `site`, over the limit of {REACH_M / 1000:g} km."
            advice = "Check its coordinates, or move `site` among the receivers."
            raise SettingError(("receivers", name), f"{cause} {advice}")
    # A micrometre is the rounding of the trip through latitude and longitude.
    return np.round(np.array(places_m).reshape(-1, 3), 6) + 0.0


def split_span_s(duration_s: float, longest_s: float) -> list[tuple[float, float]]:
    """Cut the span into equal parts of at most `longest_s`."""
    edges = np.linspace(0, duration_s, int(np.ceil(duration_s / longest_s)) + 1).tolist()
    return list(pairwise(edges))


def expected_events(sky: Sky) -> float:
    """Estimate how many events the span holds: 24 satellites give 520 a day, and the count goes as the pairs."""
    return 1 + 0.95 * len(sky.constellation.prns) ** 2 * sky.duration_s / 86_400


def _differentiate(terms: FloatArray) -> FloatArray:
    return terms[1:] * np.arange(1, len(terms)).reshape(-1, *[1] * (terms.ndim - 1))


def _evaluate(terms: FloatArray, time: FloatArray) -> FloatArray:
    """Evaluate polynomials whose powers are on the first axis, by Horner's rule in place."""
    total = terms[-1] * time
    for term in terms[-2:0:-1]:
        total += term
        total *= time
    return total + terms[0]


def _find_root(terms: FloatArray, low: FloatArray, high: FloatArray, start: FloatArray | float = 0.0) -> FloatArray:
    """Find where rising polynomials pass zero by Newton's method, bisecting when a step would leave the bracket."""
    root = np.clip(start, low, high)
    rows, time, slopes = np.arange(len(root)), root.copy(), _differentiate(terms)
    for _ in range(60):
        value = _evaluate(terms, time)
        low, high = np.where(value <= 0, time, low), np.where(value >= 0, time, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            stepped = time - value / _evaluate(slopes, time)
        stepped = np.where((stepped >= low) & (stepped <= high), stepped, (low + high) / 2)
        root[rows] = stepped
        moving = (np.abs(stepped - time) > 1e-9).any(axis=1)
        if not moving.any():
            break
        time = stepped
        if not moving.all():
            rows, time, low, high = rows[moving], time[moving], low[moving], high[moving]
            terms, slopes = terms[:, moving], slopes[:, moving]
    return root
