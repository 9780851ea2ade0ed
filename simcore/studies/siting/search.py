"""The search for the layout whose worst undetected broadcast error is the smallest."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

import orbits
from orbits.constants import FloatArray
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.studies.siting.ground import Ground
from simcore.threats.baselines import fit_surroundings
from simcore.threats.layout import Threat, threats

_DRAWN = 400
# Chains, steps for each placed receiver, and the first and last step as parts of the ground's width.
_STAGES = ((16, 20, 0.3, 0.05), (6, 30, 0.12, 0.015), (3, 30, 0.05, 0.003))
_TOLERANCE = 0.1  # times the step: the part by which a move may typically be worse, and still be taken
_WORK = 400_000  # of `Passed.work`, for one search
_ROUNDS = 6
_CHUNK = 64


@dataclass
class Objective:
    """A layout's worst undetected error. Events come by falling ceiling, so most never have to be tried."""

    sky: Sky
    scenario: Scenario
    events: orbits.Crossovers
    ceilings_m: FloatArray
    failures: bool
    work: int = 0
    worst_event: int = -1
    """Of the last layout tried."""
    suspects: list[int] = field(default_factory=list)
    """Events that have been the worst, the latest first: they refuse a bad layout soonest."""
    _threats: list[Threat] = field(default_factory=list)

    def __call__(self, places_m: FloatArray, limit_m: float = math.inf, *, quick: bool = False) -> float:
        """Stops at the first error over `limit_m`.

        Events off the 0 kHz line cost fifty times more and are seldom the worst: `quick` tries only the suspects.
        """
        worst_m, self.worst_event = 0.0, -1
        rest = np.flatnonzero(self.events.line_khz == 0) if quick else range(len(self.events))
        for order, suspected in ((self.suspects, True), (rest, False)):
            for event in order:
                if worst_m > limit_m or (self.ceilings_m[event] <= worst_m and not suspected):
                    break
                if self.ceilings_m[event] > worst_m and (suspected or event not in self.suspects):
                    passed = self._threat(int(event)).passed(places_m, self.failures, worst_m)
                    self.work += passed.work
                    if (error_m := float(passed.error_m.max())) > worst_m:
                        worst_m, self.worst_event = error_m, int(event)
        if self.worst_event >= 0:
            others = [event for event in self.suspects if event != self.worst_event]
            self.suspects = sorted([self.worst_event, *others], key=lambda event: self.events.line_khz[event] != 0)
        return worst_m

    def _threat(self, event: int) -> Threat:
        while len(self._threats) <= event:
            events = self.events[len(self._threats) : max(len(self._threats) + _CHUNK, event + 1)]
            self._threats += threats(self.sky, self.scenario, fit_surroundings(self.sky, events))[1]
        return self._threats[event]


def search(objective: Objective, ground: Ground, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """A few good layouts' placed receivers, and each one's worst error over every event.

    Chains anneal from the best of some random layouts, and the worse chains are dropped as the steps shrink. If an
    event off the 0 kHz line then proves to be the worst, it is watched from there on, and the chains go round again.
    """
    drawn_m = ground.random_layouts_m(rng, _DRAWN)
    chains_m = np.concatenate([drawn_m, np.repeat(ground.widest_m[np.newaxis], max(1, 16 - len(drawn_m)), axis=0)])
    checked: list[tuple[float, FloatArray]] = []
    for turn in range(_ROUNDS):
        before = objective.work
        # Each round may spend half of what is left.
        stages = _STAGES[1:] if turn else _STAGES
        for number, (count, steps, widest, finest) in enumerate(stages):
            chains_m, errors_m = _best(objective, ground, chains_m, count)
            most_work = before + (_WORK - before) * (number + 1) / len(stages) / 2
            shares = np.geomspace(widest, finest, steps * ground.placed)
            chains_m, errors_m = _anneal(objective, ground, rng, chains_m, errors_m, shares, most_work)
        exact_m = np.array([objective(places_m) for places_m in ground.layouts_m(chains_m)])
        checked += zip(exact_m.tolist(), chains_m, strict=True)
        if exact_m.min() <= errors_m.min() * 1.002 or objective.work > _WORK:
            break
        chains_m = np.concatenate([[places_m for _, places_m in checked], drawn_m[turn :: _ROUNDS * 2]])
    return np.array([places_m for _, places_m in checked]), np.array([error_m for error_m, _ in checked])


def _best(objective: Objective, ground: Ground, free_m: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    errors_m = np.full(len(free_m), np.inf)
    for at, places_m in enumerate(ground.layouts_m(free_m)):
        errors_m[at] = objective(places_m, np.sort(errors_m)[:count][-1], quick=True)
    kept = np.argsort(errors_m, kind="stable")[:count]
    return free_m[kept], errors_m[kept]


def _anneal(
    objective: Objective,
    ground: Ground,
    rng: np.random.Generator,
    free_m: FloatArray,
    errors_m: FloatArray,
    shares: FloatArray,
    most_work: float,
) -> tuple[FloatArray, FloatArray]:
    """The best that each chain visits. Its steps shrink through `shares` with the moves made, or the work spent."""
    west, south, east, north = ground.usable.bounds
    width_m, count, began = math.hypot(east - west, north - south), len(free_m), objective.work
    best_m, least_m = free_m.copy(), errors_m.copy()
    for step in range(len(shares)):
        at = max(step, int(len(shares) * (objective.work - began) / max(most_work - began, 1)))
        if at >= len(shares):
            break
        moved_m = _moves(ground, rng, free_m, shares[at] * width_m)
        limits_m = errors_m * (1 + _TOLERANCE * shares[at] * rng.exponential(size=count))
        for chain in np.flatnonzero((moved_m != free_m).any(axis=(1, 2))):
            error_m = objective(ground.layouts_m(moved_m[chain]), limits_m[chain], quick=True)
            if error_m <= limits_m[chain]:
                free_m[chain], errors_m[chain] = moved_m[chain], error_m
            if error_m < least_m[chain]:
                best_m[chain], least_m[chain] = moved_m[chain], error_m
    return best_m, least_m


def _moves(ground: Ground, rng: np.random.Generator, free_m: FloatArray, step_m: float) -> FloatArray:
    """For each chain, the first of a few random moves that the ground permits, or else no move."""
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
    """The best layouts, of which each has a receiver over `apart_m` from all those of every better one."""
    chosen: list[int] = []
    for at in np.argsort(errors_m, kind="stable").tolist():
        distances_m = np.linalg.norm(free_m[at][:, np.newaxis] - free_m[chosen][:, np.newaxis], axis=-1)
        if (distances_m.min(axis=2).max(axis=1) > apart_m).all():
            chosen.append(at)
    return chosen[:count]
