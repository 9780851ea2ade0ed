"""Where receivers may stand, and whether they all fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from orbits.constants import BoolArray, FloatArray
from simcore.errors import KeyPath, SettingError
from simcore.station.sky import Sky
from simcore.studies.siting.options import Optimize
from simcore.studies.siting.outlines import build_polygon, read_shapes
from simcore.text import counted
from simcore.threats.baselines import REACH_M, receiver_places_m

_DECIMALS = 2  # places are given to a centimetre, and checked as given
_ARC_STEPS = 16


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground, as Shapely shapes in metres east and north of the site, and the receivers to place on it.

    `free_m` holds the places of those receivers, on (..., placed receiver, east | north).
    """

    allowed: Any
    keep_out: Any
    """The ground to keep out of, widened by its clearance."""
    usable: Any
    fixed_m: FloatArray
    """The fixed receivers, on (receiver, east | north | up)."""
    placed: int
    separation_m: float
    warnings: tuple[str, ...]
    widest_m: FloatArray
    """A layout that meets the constraints, with its receivers as far apart as were found."""

    @property
    def reach_m(self) -> float:
        """The farthest from the site that a receiver can be."""
        corners_m = shapely.get_coordinates(self.usable)
        return float(max([np.linalg.norm(corners_m, axis=1).max(), *np.linalg.norm(self.fixed_m, axis=1)]))

    def layouts_m(self, free_m: FloatArray) -> FloatArray:
        """Return the fixed receivers and then the placed ones, on (..., receiver, east | north | up)."""
        fixed_m = np.broadcast_to(self.fixed_m, (*free_m.shape[:-2], *self.fixed_m.shape))
        return np.concatenate([fixed_m, np.concatenate([free_m, np.zeros_like(free_m[..., :1])], axis=-1)], axis=-2)

    def contains(self, points_m: FloatArray) -> BoolArray:
        shapely.prepare(self.usable)
        return shapely.intersects_xy(self.usable, points_m[..., 0], points_m[..., 1])

    def permits(self, free_m: FloatArray) -> BoolArray:
        """Return whether each layout is on usable ground and keeps the least separation."""
        apart = least_separation_m(self.layouts_m(free_m)) >= self.separation_m - 1e-6
        return apart & self.contains(free_m).all(axis=-1)

    def nearest_m(self, points_m: FloatArray) -> FloatArray:
        """Return each point, or the usable one nearest to it."""
        points_m = points_m.round(_DECIMALS)
        outside = ~self.contains(points_m)
        lines = shapely.shortest_line(self._inner, shapely.points(points_m[outside]))
        points_m[outside] = shapely.get_coordinates(lines)[::2].round(_DECIMALS)
        return points_m

    def random_points_m(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw points uniformly over the usable ground."""
        corners_m, shares = self._triangles
        weights = rng.dirichlet(np.ones(3), count)[..., np.newaxis]
        return (weights * corners_m[rng.choice(len(shares), count, p=shares)]).sum(axis=1).round(_DECIMALS)

    def random_layouts_m(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draw uniformly from the layouts that meet the constraints; fewer than `count` if those are rare."""
        found = np.empty((0, self.placed, 2))
        for _ in range(20):
            drawn = self.random_points_m(rng, count * self.placed).reshape(count, self.placed, 2)
            found = np.concatenate([found, drawn[self.permits(drawn)]])
            if len(found) >= count:
                break
        return found[:count]

    def outlines_m(self) -> dict[str, FloatArray]:
        """Return each ring's corners, outlines counterclockwise and holes clockwise, with a row of NaN after each."""
        outlines = {}
        for name in ("allowed", "keep_out", "usable"):
            parts = shapely.get_parts(shapely.orient_polygons(getattr(self, name)))
            rings = [[*ring.coords, (np.nan, np.nan)] for ring in shapely.get_rings(parts)]
            outlines[name] = np.array([corner for ring in rings for corner in ring]).reshape(-1, 2)
        return outlines

    @cached_property
    def _inner(self) -> Any:
        """The usable ground, shrunk so that a point in it stays usable when rounded."""
        inner = self.usable.buffer(-(10.0**-_DECIMALS), join_style="mitre")
        return self.usable if inner.is_empty else inner

    @cached_property
    def _triangles(self) -> tuple[FloatArray, FloatArray]:
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(self.usable))
        areas = shapely.area(triangles)
        return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], areas / areas.sum()


def least_separation_m(layouts_m: FloatArray) -> FloatArray:
    """Return the least horizontal distance between two receivers, which is infinite for fewer than two."""
    first, second = np.triu_indices(layouts_m.shape[-2], 1)
    return np.linalg.norm(layouts_m[..., first, :2] - layouts_m[..., second, :2], axis=-1).min(axis=-1, initial=np.inf)


def survey(sky: Sky, wanted: Optimize, key: KeyPath) -> Ground:
    """Build the ground that `optimize` describes, or raise SettingError if its constraints cannot be met."""
    fixed_m = receiver_places_m(sky, wanted.fixed, (*key, "fixed"))
    placed, separation_m = wanted.receivers - len(fixed_m), wanted.min_separation_m
    if placed < 1:
        cause = f"counts the {len(fixed_m)} fixed receivers too, so {wanted.receivers} leaves none to place."
        raise SettingError((*key, "receivers"), cause)
    if (apart_m := least_separation_m(fixed_m)) < separation_m - 1e-6:
        raise _infeasible(key, "min_separation_m", f"two of the fixed receivers are only {apart_m:.1f} m apart.")

    warnings: list[str] = []
    allowed, keep_out, usable = _find_usable_ground(sky, wanted, key, warnings)
    ground = Ground(allowed, keep_out, usable, fixed_m, placed, separation_m, (), np.empty((0, 2)))
    for name, inside in zip(wanted.fixed, ground.contains(fixed_m), strict=True):
        if not inside:
            warnings.append(f"The fixed receiver {name} is not on usable ground. It stays where it is.")

    widest_m = _find_widest_layout_m(ground)
    if not ground.permits(widest_m):
        apart_m = np.floor(10 * least_separation_m(ground.layouts_m(widest_m))) / 10
        raise _infeasible(
            key,
            "min_separation_m",
            f"no layout of {wanted.receivers} receivers {separation_m:g} m apart was found on the {usable.area:,.0f} "
            f"m² of usable ground. The widest found keeps them {apart_m:g} m apart: lower it to that, allow more "
            "ground, or place fewer receivers.",
        )
    return replace(ground, warnings=tuple(warnings), widest_m=widest_m)


def _infeasible(key: KeyPath, name: str, cause: str) -> SettingError:
    return SettingError((*key, name), f"the constraints cannot be met: {cause}")


def _find_usable_ground(sky: Sky, wanted: Optimize, key: KeyPath, warnings: list[str]) -> tuple[Any, Any, Any]:
    """Return the allowed ground within reach of the site, the ground to keep out of, and the first less the second."""
    allowed, keep_out = (_read_area(sky, wanted, name, key, warnings) for name in ("allowed", "keep_out"))
    if allowed.is_empty:
        raise SettingError((*key, "allowed"), "holds no polygon.")
    reach = shapely.Point(0, 0).buffer(REACH_M)
    if not reach.intersection(allowed).area:
        raise _infeasible(key, "allowed", f"all of it is over {REACH_M / 1000:g} km from `site`.")
    if not reach.covers(allowed):
        warnings.append(f"The allowed ground over {REACH_M / 1000:g} km from `site` is left out.")
        allowed = _keep_polygons(allowed.intersection(reach))
    if not keep_out.is_empty and not keep_out.intersects(allowed):
        warnings.append("`keep_out` touches none of the allowed ground: check its coordinates on the site plan.")
    usable = _keep_polygons(allowed.difference(keep_out))
    if usable.area < 0.01:
        raise _infeasible(key, "keep_out", "it covers all of the allowed ground.")
    return allowed, keep_out, usable


def _keep_polygons(shape: Any) -> Any:
    """Drop the lines and points that are left where two outlines touch."""
    return shapely.MultiPolygon([part for part in shapely.get_parts(shapely.get_parts(shape)) if part.area > 0])


def _read_area(sky: Sky, wanted: Optimize, name: str, key: KeyPath, warnings: list[str]) -> Any:
    """Return the union of the shapes under the key `name`, which is `allowed` or `keep_out`."""
    shapes = []
    try:
        for number, given in enumerate(getattr(wanted, name), 1):
            where = f"polygon {number}"
            if isinstance(given, str):
                shapes += read_shapes(given, sky.site)
                continue
            corners_m = np.array(given, float).reshape(-1, 2)
            if np.abs(corners_m).max(initial=0) > 10 * REACH_M:
                raise ValueError(f"{where}: has a corner over 100 km away: corners are metres east and north of `site`")
            shapes.append((where, build_polygon([corners_m], where)))
            if np.ptp(corners_m, axis=0).max() < 0.2:
                raise ValueError(
                    f"{where}: is under 0.2 m across: corners are metres, and degrees go in a GeoJSON or KML file"
                )
    except ValueError as error:
        raise SettingError((*key, name), f"{error}.") from None
    thin = [where for where, shape in shapes if not shape.area]
    if name == "allowed":
        warnings += [f"Points and open lines of `allowed` are left out: {counted(len(thin), 'shape')}."] if thin else []
        return shapely.union_all([shape for _, shape in shapes if shape.area])
    if thin and not wanted.clearance_m:
        raise SettingError((*key, name), f"{thin[0]}: a point or an open line covers no ground: set `clearance_m`.")
    # The chords of a rounded corner must keep the clearance too.
    clearance_m = wanted.clearance_m / math.cos(math.pi / 2 / _ARC_STEPS)
    return shapely.union_all([shape.buffer(clearance_m, quad_segs=_ARC_STEPS) for _, shape in shapes])


def _find_widest_layout_m(ground: Ground) -> FloatArray:
    """From many starts, move each receiver in turn to the candidate that is farthest from the others."""
    rng = np.random.default_rng(0)  # whether a scenario is valid must not depend on its seed
    hull_m = shapely.get_coordinates(ground.usable.convex_hull)
    edge_m = shapely.get_coordinates(ground.usable.segmentize(ground.usable.length / 600))
    points_m = [*(rng.permutation(part)[:800] for part in (hull_m, edge_m)), ground.random_points_m(rng, 800)]
    candidates_m = ground.nearest_m(np.concatenate(points_m))
    free_m = candidates_m[rng.integers(len(candidates_m), size=(24, ground.placed))]
    places, every = ground.layouts_m(free_m)[..., :2] @ [1, 1j], candidates_m @ [1, 1j]
    distance_m = np.abs(places[..., np.newaxis] - every)
    for _ in range(8):
        for moved in range(ground.placed):
            distance_m[:, len(ground.fixed_m) + moved] = np.inf
            farthest = distance_m.min(axis=1).argmax(axis=1)
            free_m[:, moved] = candidates_m[farthest]
            distance_m[:, len(ground.fixed_m) + moved] = np.abs(every[farthest, np.newaxis] - every)

    def apart_m(layouts_m: FloatArray) -> FloatArray:
        return least_separation_m(ground.layouts_m(layouts_m)) * ground.contains(layouts_m).all(axis=-1)

    # Moving one at a time sticks where two must give way together, so a tight case is shaken as well.
    for step_m in np.geomspace(0.2, 1e-4, 400) * ground.separation_m:
        if ground.permits(free_m).any():
            break
        shaken_m = ground.nearest_m(free_m + rng.normal(0, step_m, free_m.shape) * (rng.random(free_m.shape) < 0.5))
        free_m = np.where((apart_m(shaken_m) >= apart_m(free_m))[:, np.newaxis, np.newaxis], shaken_m, free_m)
    return free_m[apart_m(free_m).argmax()]
