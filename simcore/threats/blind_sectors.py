"""The directions in which a receiver added to a layout sees a crossover together with the others.

The B-value compares receivers, so it misses an error that all of them share. Angles are counterclockwise from east.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.threats.baselines import CROSSES, Crossings, Surroundings

_BISECTIONS = 22  # half a turn to 0.00004 degrees


def places_on_circles_m(radius_m: FloatArray, angle_deg: FloatArray) -> FloatArray:
    """Return east, north and up of places on level circles around the site, on a new last axis."""
    east_m, north_m = radius_m * np.cos(np.radians(angle_deg)), radius_m * np.sin(np.radians(angle_deg))
    return np.stack([east_m, north_m, np.zeros_like(east_m)], axis=-1)


def is_blind(near: Surroundings, fixed: Crossings, moving: Crossings, fraction: float) -> BoolArray:
    """Return, on (event, moving place), whether the fixed receivers and one at that place are blind to the event."""

    def spread(still: FloatArray, carried: FloatArray) -> FloatArray:
        latest, earliest = still.max(axis=1, keepdims=True), still.min(axis=1, keepdims=True)
        return np.maximum(latest, carried) - np.minimum(earliest, carried)

    all_cross = (fixed.contact == CROSSES).all(axis=1, keepdims=True) & (moving.contact == CROSSES)
    return near.is_blind(
        spread(fixed.time_s, moving.time_s), spread(fixed.shift_hz, moving.shift_hz), all_cross, fraction
    )


def find_sectors_deg(near: Surroundings, fixed: Crossings, radii_m: FloatArray, fraction: float) -> FloatArray:
    """Return the centre and the two edges of each blind sector, on (3, event, radius, side), or NaN for none.

    The offset is monotonic over each half turn between the gradient and its opposite, so bisection finds all three.
    """
    shape = (len(near.events), len(radii_m), 2)
    east, north, _ = near.gradient_hz_m.T
    halves_deg = np.degrees(np.arctan2(north, east))[:, np.newaxis, np.newaxis] + [0, 180] + np.zeros(shape)

    def places_m(angle_deg: FloatArray) -> FloatArray:
        return places_on_circles_m(radii_m[:, np.newaxis], angle_deg).reshape(shape[0], 2 * shape[1], 3)

    def before_zero(angle_deg: FloatArray) -> BoolArray:
        return near.shift_hz(places_m(angle_deg)).reshape(shape) * [1, -1] > 0

    def blind(angle_deg: FloatArray) -> BoolArray:
        return is_blind(near, fixed, near.find_crossings(places_m(angle_deg)), fraction).reshape(shape)

    zero_deg = _bisect(before_zero, halves_deg, halves_deg + 180)
    sectors = np.array([zero_deg % 360, *(_bisect(blind, zero_deg, end) for end in (halves_deg, halves_deg + 180))])
    return np.take_along_axis(np.where(blind(zero_deg), sectors, np.nan), np.argsort(sectors[:1], axis=-1), axis=-1)


def _bisect(holds: Callable[[FloatArray], BoolArray], inside_deg: FloatArray, outside_deg: FloatArray) -> FloatArray:
    """Return the last angle on the way from `inside_deg` to `outside_deg` at which a condition holds."""
    throughout, limit_deg = holds(outside_deg), outside_deg
    for _ in range(_BISECTIONS):
        middle_deg = (inside_deg + outside_deg) / 2
        held = holds(middle_deg)
        inside_deg, outside_deg = np.where(held, middle_deg, inside_deg), np.where(held, outside_deg, middle_deg)
    return np.where(throughout, limit_deg, (inside_deg + outside_deg) / 2)
