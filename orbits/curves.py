"""Smooth curves through evenly spaced samples, and their exact division into monotonic stretches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from orbits.constants import BoolArray, FloatArray, IntArray

MARGIN = 4  # samples that the central differences use up at each end
_FIRST_DIFFERENCE = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
_SECOND_DIFFERENCE = (8 / 5, -1 / 5, 8 / 315, -1 / 560)
_FEW = 16


@dataclass(frozen=True)
class Curves:
    """Quintic Hermite curves. `nodes` is (value | slope | curvature, curve, sample), in units of the sample step.

    A place on them is one number, `curve * samples + sample + fraction`, so that places sort by curve, then time.
    """

    nodes: FloatArray

    @classmethod
    def through(cls, samples: FloatArray) -> Curves:
        """Return the curves through values on (curve, sample). The first and last `MARGIN` serve only for slopes."""
        count = samples.shape[1] - 2 * MARGIN
        value = samples[:, MARGIN:-MARGIN]
        slope, curvature = np.zeros_like(value), np.zeros_like(value)
        for reach, (first, second) in enumerate(zip(_FIRST_DIFFERENCE, _SECOND_DIFFERENCE, strict=True), 1):
            after, before = samples[:, MARGIN + reach :][:, :count], samples[:, MARGIN - reach :][:, :count]
            slope += first * (after - before)
            curvature += second * (after + before - 2 * value)
        return cls(np.array([value, slope, curvature]))

    @property
    def samples(self) -> int:
        """The number of samples on each curve."""
        return self.nodes.shape[2]

    def at(self, place: FloatArray, derivative: int = 0) -> FloatArray:
        """Return the curves' value, or a derivative per step, at each place."""
        cell = place.astype(np.int64)
        return np.asarray(polyval(place - cell, self._polynomial(cell, derivative), tensor=False), float)

    def solve(self, low: FloatArray, high: FloatArray, level: FloatArray | float, derivative: int = 0) -> FloatArray:
        """Find by bisection where a curve, or a derivative, passes `level` between two places of one cell."""
        cell = low.astype(np.int64)
        polynomial = self._polynomial(cell, derivative)
        x, width = low - cell, high - low
        below = polyval(x, polynomial, tensor=False) < level
        # For a few curves NumPy's calls cost more than their sums, so several halvings are tried at once.
        together, share, step = 7 if len(cell) <= _FEW else 1, np.zeros(len(cell)), 1.0
        tried = np.arange(1, 2**together)[:, np.newaxis]
        for _ in range(28 // together if len(cell) else 0):
            step /= 2**together
            values = polyval(x + width * (share + step * tried), polynomial, tensor=False)
            unpassed = (values < level) == below
            # Only the places before the first passing count, since a curve may pass the level again.
            share += step * (np.logical_and.accumulate(unpassed) if together > 1 else unpassed).sum(axis=0)
        return cell + x + width * (share + step / 2)

    def split_monotonic(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Return the knots between which each curve is monotonic, its values there, and which are turning points.

        Cells are cut at inflections first, so that two turning points in one cell are both found.
        """
        value, slope, curvature = self.nodes.reshape(3, -1)
        place = np.arange(len(value), dtype=float)
        after, inflection = self._zeros(place, curvature, derivative=2)
        place = np.insert(place, after, inflection)
        value, slope = np.insert(value, after, self.at(inflection)), np.insert(slope, after, self.at(inflection, 1))
        after, turn = self._zeros(place, slope, derivative=1)
        turning = np.insert(np.zeros(len(place), dtype=bool), after, True)
        return np.insert(place, after, turn), np.insert(value, after, self.at(turn)), turning

    def changes(self, place: FloatArray, side: BoolArray | FloatArray) -> IntArray:
        """Return each index i at which `side` differs between places i and i + 1 of the same curve."""
        before = np.flatnonzero(side[1:] != side[:-1])
        return before[place[before] % self.samples < self.samples - 1]

    def _zeros(self, place: FloatArray, values: FloatArray, derivative: int) -> tuple[IntArray, FloatArray]:
        """Return the index at which to insert each zero of a derivative among the places, and the zero's place."""
        before = self.changes(place, values < 0)
        return before + 1, self.solve(place[before], place[before + 1], 0.0, derivative)

    def _polynomial(self, cell: IntArray, derivative: int) -> FloatArray:
        """Return the coefficients of each cell's quintic, or of a derivative, lowest power first."""
        nodes = self.nodes.reshape(3, -1)
        (y0, d0, c0), (y1, d1, c1) = nodes[:, cell], nodes.take(cell + 1, axis=1, mode="clip")
        y, d, c = y1 - y0 - d0 - c0 / 2, d1 - d0 - c0, c1 - c0
        terms = [y0, d0, c0 / 2, 10 * y - 4 * d + c / 2, -15 * y + 7 * d - c, 6 * y - 3 * d + c / 2]
        for _ in range(derivative):
            terms = [power * term for power, term in enumerate(terms)][1:]
        return np.array(terms)
