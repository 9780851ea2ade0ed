"""Smooth curves through evenly spaced samples, and their exact division into monotonic stretches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray

MARGIN = 4  # samples that the central differences use up at each end
_FIRST_DIFFERENCE = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
_SECOND_DIFFERENCE = (8 / 5, -1 / 5, 8 / 315, -1 / 560)


@dataclass(frozen=True)
class Curves:
    """Quintic Hermite curves. `nodes` is (value | slope | curvature, curve, sample), in units of the sample step.

    A place on them is one number, `curve * samples + sample + fraction`, so that places sort by curve, then time.
    """

    nodes: FloatArray

    @classmethod
    def through(cls, samples: FloatArray) -> Curves:
        """From (curve, sample) values, of which the first and last `MARGIN` serve only for the derivatives."""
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
        return self.nodes.shape[2]

    def at(self, place: FloatArray, derivative: int = 0) -> FloatArray:
        cell = place.astype(np.int64)
        return _horner(self._polynomial(cell, derivative), place - cell)

    def solve(self, low: FloatArray, high: FloatArray, level: FloatArray | float, derivative: int = 0) -> FloatArray:
        """Where the curve, or a derivative, passes `level` between two places of one cell that lie either side."""
        cell = low.astype(np.int64)
        polynomial = self._polynomial(cell, derivative)
        x, step = low - cell, high - low
        below = _horner(polynomial, x) < level
        for _ in range(28):
            step = step / 2
            x = x + step * ((_horner(polynomial, x + step) < level) == below)
        return cell + x + step / 2

    def stretches(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Sorted places between which each curve is monotonic, its values there, and which are turning points.

        Cells are cut at inflections first, so that two turning points in one cell are both found.
        """
        value, slope, curvature = self.nodes.reshape(3, -1)
        place = np.arange(len(value), dtype=float)
        after, inflection = self._zeros(place, curvature, 2)
        place = np.insert(place, after, inflection)
        value, slope = np.insert(value, after, self.at(inflection)), np.insert(slope, after, self.at(inflection, 1))
        after, turn = self._zeros(place, slope, 1)
        turning = np.insert(np.zeros(len(place), dtype=bool), after, True)
        return np.insert(place, after, turn), np.insert(value, after, self.at(turn)), turning

    def changes(self, place: FloatArray, side: BoolArray | FloatArray) -> IntArray:
        """Each i at which `side` differs between places i and i + 1 of the same curve."""
        before = np.flatnonzero(side[1:] != side[:-1])
        return before[place[before] % self.samples < self.samples - 1]

    def _zeros(self, place: FloatArray, values: FloatArray, derivative: int) -> tuple[IntArray, FloatArray]:
        before = self.changes(place, values < 0)
        return before + 1, self.solve(place[before], place[before + 1], 0.0, derivative)

    def _polynomial(self, cell: IntArray, derivative: int) -> list[FloatArray]:
        nodes = self.nodes.reshape(3, -1)
        (y0, d0, c0), (y1, d1, c1) = nodes[:, cell], nodes.take(cell + 1, axis=1, mode="clip")
        y, d, c = y1 - y0 - d0 - c0 / 2, d1 - d0 - c0, c1 - c0
        terms = [y0, d0, c0 / 2, 10 * y - 4 * d + c / 2, -15 * y + 7 * d - c, 6 * y - 3 * d + c / 2]
        for _ in range(derivative):
            terms = [power * term for power, term in enumerate(terms)][1:]
        return terms


def _horner(terms: list[FloatArray], x: FloatArray) -> FloatArray:
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * x + term
    return total
