"""The search for the layout whose worst undetected broadcast error is the smallest."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from orbits.constants import FloatArray
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.siting.estimate import Candidates, RememberedEvent
from simcore.studies.siting.ground import Ground
from simcore.threats.baselines import fit_surroundings, place_terms

_DRAWN = 400
# Chains, steps for each placed receiver, and the first and last step as parts of the ground's width.
_STAGES = ((16, 20, 0.3, 0.05), (6, 30, 0.12, 0.015), (3, 30, 0.05, 0.003))
_TOLERANCE = 0.1  # times the step: the part by which a move may typically be worse, and still be taken
_CHUNK = 64


@dataclass
class Objective:
    """A layout's worst undetected error, estimated. Candidates come by falling reach, so most are never tried."""

    sky: Sky
    scenario: Scenario
    candidates: Candidates
    ground: Ground
    failures: bool
    _suspects: list[int] = field(default_factory=list)
    """Events that have been the worst, the latest first: they refuse a bad layout soonest."""
    _events: list[RememberedEvent] = field(default_factory=list)

    def __call__(self, places_m: FloatArray, limit_m: float = math.inf) -> float:
        """Return the estimate for receivers on (receiver, east | north | up), or the first error over `limit_m`."""
        terms, cases, reach_m = place_terms(places_m), 1 + len(places_m) * self.failures, self.candidates.reach_m
        worst_m, worst_event = 0.0, -1
        others = (event for event in range(len(reach_m)) if event not in self._suspects)
        for event in chain(self._suspects, others):
            if worst_m > limit_m or (reach_m[event] <= worst_m and event not in self._suspects):
                break
            if (error_m := self._event(event).estimate_m(terms, cases, worst_m, float(limit_m))) > worst_m:
                worst_m, worst_event = error_m, event
        if worst_event >= 0:
            self._suspects = [worst_event, *(event for event in self._suspects if event != worst_event)]
        return worst_m

    def _event(self, event: int) -> RememberedEvent:
        while len(self._events) <= event:
            chunk = self.candidates[np.arange(len(self._events), len(self.candidates.events))[:_CHUNK]]
            near, ground = fit_surroundings(self.sky, chunk.events), self.ground
            layout = len(ground.fixed_m) + ground.placed, ground.reach_m
            self._events += [
                RememberedEvent(self.sky, self.scenario, near[[at]], peak_s, *layout)
                for at, peak_s in enumerate(chunk.peak_s.tolist())
            ]
        return self._events[event]


def search(objective: Objective, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return a few good layouts' placed receivers, and each one's estimated worst error.

    Chains anneal from the best of some random layouts, and the worse chains are dropped as the steps shrink.
    """
    ground = objective.ground
    drawn_m = ground.random_layouts_m(rng, _DRAWN)
    chains_m = np.concatenate([drawn_m, np.repeat(ground.widest_m[np.newaxis], max(1, 16 - len(drawn_m)), axis=0)])
    for count, steps, widest, finest in _STAGES:
        shares = np.geomspace(widest, finest, steps * ground.placed)
        chains_m, errors_m = _anneal(objective, rng, *_keep_best(objective, chains_m, count), shares)
    return chains_m, errors_m


def _keep_best(objective: Objective, free_m: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    errors_m = np.full(len(free_m), np.inf)
    for at, places_m in enumerate(objective.ground.layouts_m(free_m)):
        errors_m[at] = objective(places_m, np.sort(errors_m)[:count][-1])
    kept = np.argsort(errors_m, kind="stable")[:count]
    return free_m[kept], errors_m[kept]


def _anneal(
    objective: Objective, rng: np.random.Generator, free_m: FloatArray, errors_m: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the best that each chain visits, with steps that are `shares` of the ground's width."""
    ground = objective.ground
    west, south, east, north = ground.usable.bounds
    width_m, best_m, least_m = math.hypot(east - west, north - south), free_m.copy(), errors_m.copy()
    for share in shares:
        moved_m = _moves(ground, rng, free_m, share * width_m)
        limits_m = errors_m * (1 + _TOLERANCE * share * rng.exponential(size=len(free_m)))
        for at in np.flatnonzero((moved_m != free_m).any(axis=(1, 2))):
            error_m = objective(ground.layouts_m(moved_m[at]), limits_m[at])
            if error_m <= limits_m[at]:
                free_m[at], errors_m[at] = moved_m[at], error_m
            if error_m < least_m[at]:
                best_m[at], least_m[at] = moved_m[at], error_m
    return best_m, least_m


def _moves(ground: Ground, rng: np.random.Generator, free_m: FloatArray, step_m: float) -> FloatArray:
    """Return for each chain the first of a few random moves that the ground permits, or else no move."""
    shape = (len(free_m), 4, ground.placed)
    chosen = np.arange(ground.placed) == rng.integers(ground.placed, size=(*shape[:2], 1))
    kind = rng.random((*shape[:2], 1))
    # Mostly one receiver steps. Sometimes all do, or one jumps anywhere, which takes it across a runway.
    steps_m = rng.normal(0, step_m, (*shape, 2)) * np.where(kind < 0.2, 0.5, chosen)[..., np.newaxis]
    anywhere_m = ground.random_points_m(rng, shape[0] * shape[1]).reshape(*shape[:2], 1, 2)
    moved_m = np.where((chosen & (kind > 0.85))[..., np.newaxis], anywhere_m, free_m[:, np.newaxis] + steps_m)
    moved_m = np.concatenate([ground.nearest_m(moved_m), free_m[:, np.newaxis]], axis=1)
    return moved_m[np.arange(len(free_m)), ground.permits(moved_m).argmax(axis=1)]


def distinct(free_m: FloatArray, errors_m: FloatArray, count: int, apart_m: float) -> list[int]:
    """Return the best layouts, of which each has a receiver over `apart_m` from all those of every better one."""
    chosen: list[int] = []
    for at in np.argsort(errors_m, kind="stable").tolist():
        distances_m = np.linalg.norm(free_m[at][:, np.newaxis] - free_m[chosen][:, np.newaxis], axis=-1)
        if (distances_m.min(axis=2).max(axis=1) > apart_m).all():
            chosen.append(at)
    return chosen[:count]
