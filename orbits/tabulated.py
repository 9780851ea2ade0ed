"""Orbits from tables, SP3 positions or SBAS state vectors, as overlapping least-squares polynomials."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from orbits.constants import HOUR_S, SPEED_OF_LIGHT_M_S, BoolArray, FloatArray, IntArray
from orbits.files.reading import Record, Warnings
from orbits.orbit import CLOCK, CLOCK_RATE, POSITION, VELOCITY, Orbit

_TERMS = 16
_BEYOND_S = 900.0  # a day's SP3 file ends at 23:45
_PRECISE_POINTS, _FEWEST_PRECISE_POINTS = 17, 9
_PRECISE_TOLERANCE_M, _CLOCK_TOLERANCE_S, _STATE_VECTOR_TOLERANCE_M = 0.5, 3e-8, 2000.0
_RANGING_SHARE = 0.95
_STATE_VECTOR_WEIGHT_S = 300.0  # a message's velocity counts for the distance that it covers in this time


class _Fit(NamedTuple):
    """A Chebyshev series over `half_s` either side of `middle_s`."""

    middle_s: float
    half_s: float
    terms: FloatArray  # (term, x | y | z | clock)
    ranging: bool = False  # from the messages of an SBAS satellite that is fit for ranging


_Fitter = Callable[[float, slice], tuple[_Fit | None, IntArray]]
"""A fitter fits the part of an arc around a time. It returns the fit, and the indices of the epochs it left out."""


class ChebyshevPieces:
    """A satellite's fitted arcs, so that each time can take its own in one pass."""

    def __init__(self, fits: list[_Fit]) -> None:
        self._middle_s, self._half_s = np.array([fit[:2] for fit in fits]).T
        self._terms = np.stack([fit.terms for fit in fits], axis=-1)
        self.ranging = [fit.ranging for fit in fits]

    def state(self, index: IntArray, time_s: FloatArray) -> FloatArray:
        """Return the rows of `Orbit.state`. The clock gains the relativistic term, which tables leave out."""
        half_s = self._half_s[index]
        x = np.clip(time_s - self._middle_s[index], -half_s - HOUR_S, half_s + HOUR_S) / half_s
        basis, terms = chebyshev.chebvander(x, _TERMS - 1), self._terms[:, :, index]
        value, rate, acceleration = (
            np.einsum("nt,tcn->cn", basis @ _derivative(order), terms) / half_s**order for order in range(3)
        )
        state = np.concatenate([value, rate])
        position, velocity = state[POSITION], state[VELOCITY]
        state[CLOCK] -= 2 * (position * velocity).sum(0) / SPEED_OF_LIGHT_M_S**2
        state[CLOCK_RATE] -= 2 * (velocity**2 + position * acceleration[:3]).sum(0) / SPEED_OF_LIGHT_M_S**2
        return state


@cache
def _derivative(order: int) -> FloatArray:
    """Return the matrix that takes a Chebyshev series to that of a derivative."""
    return np.pad(chebyshev.chebder(np.eye(_TERMS), order), ((0, order), (0, 0)))


def fit_precise_orbit(records: list[Record], warnings: Warnings) -> Orbit | None:
    """Fit one satellite's SP3 positions and clocks, four hours at a time. Return None if they are too few."""
    time_s, table, records = _tabulate(records)
    clocks = np.flatnonzero(np.isfinite(table[:, 3]))
    clock_time_s = time_s[clocks]

    def fit(centre_s: float, arc: slice) -> tuple[_Fit | None, IntArray]:
        low, high = np.searchsorted(time_s[arc], [centre_s - 2 * HOUR_S, centre_s + 2 * HOUR_S])
        near = arc.start + _find_nearest(time_s[arc], centre_s, max(_PRECISE_POINTS, high - low))
        if len(near) < _FEWEST_PRECISE_POINTS:
            return None, near
        middle_s, half_s = (time_s[near[0]] + time_s[near[-1]]) / 2, (time_s[near[-1]] - time_s[near[0]]) / 2
        size = min(len(near) - 1, _TERMS, max(8, 6 + round(3 * half_s / HOUR_S)))
        design = chebyshev.chebvander((time_s[near] - middle_s) / half_s, size - 1)
        position, kept = _fit_robustly(design[None], table[None, near, :3], _PRECISE_TOLERANCE_M)
        if position is None:
            return None, near
        terms = np.zeros((_TERMS, 4))
        terms[:size, :3] = position
        # A line through the nearest good clocks: interpolating their noise would put ripples in the Doppler.
        timed = clocks[_find_nearest(clock_time_s, centre_s, len(near))]
        terms[:2, 3] = _fit_clock((time_s[timed] - middle_s) / half_s, table[timed, 3])
        return _Fit(middle_s, half_s, terms), near[~kept]

    return _fit_orbit(records, time_s, 2 * HOUR_S, fit, warnings)


def fit_state_vectors(records: list[Record], warnings: Warnings) -> Orbit | None:
    """Fit one satellite's SBAS state vectors, half a day at a time, since they scatter by hundreds of metres.

    Only a satellite that is fit for ranging gets a clock. Its messages' errors of height and of clock cancel.
    """
    time_s, table_km, records = _tabulate(records)
    clock_s = np.array([record.ranging_clock_s for record in records])
    weights = _STATE_VECTOR_WEIGHT_S ** np.arange(2)[:, None, None]
    motion_m = 1e3 * table_km.reshape(-1, 2, 3).swapaxes(0, 1) * weights

    def fit(centre_s: float, arc: slice) -> tuple[_Fit | None, IntArray]:
        near = arc.start + np.flatnonzero(np.abs(time_s[arc] - centre_s) <= 6 * HOUR_S)
        middle_s, half_s = (time_s[near[0]] + time_s[near[-1]]) / 2, (time_s[near[-1]] - time_s[near[0]]) / 2
        if half_s < 30:
            return None, near
        size = 3 if half_s < _BEYOND_S else 4 + round(half_s / HOUR_S)
        basis = chebyshev.chebvander((time_s[near] - middle_s) / half_s, _TERMS - 1)
        design = np.array([basis @ _derivative(order)[:, :size] / half_s**order for order in range(2)]) * weights
        position, kept = _fit_robustly(design, motion_m[:, near], _STATE_VECTOR_TOLERANCE_M)
        if position is None:
            return None, near
        terms = np.pad(position, ((0, _TERMS - size), (0, 1)))
        timed = kept & np.isfinite(clock_s[near])
        if ranging := bool(timed.mean() > _RANGING_SHARE and timed.sum() > size):
            terms[:size, 3] = np.linalg.lstsq(basis[timed, :size], clock_s[near][timed])[0]
        return _Fit(middle_s, half_s, terms, ranging), near[~kept]

    return _fit_orbit(records, time_s, 6 * HOUR_S, fit, warnings)


def _tabulate(records: list[Record]) -> tuple[FloatArray, FloatArray, list[Record]]:
    """Return the times, contents and records in order of time. Of two at one time, the later one read is kept."""
    records = [record for _, record in sorted({record.epoch_s: record for record in records}.items())]
    return np.array([r.epoch_s for r in records]), np.array([r.content for r in records]), records


def _fit_orbit(
    records: list[Record], time_s: FloatArray, piece_s: float, fit: _Fitter, warnings: Warnings
) -> Orbit | None:
    """Call `fit` about every `piece_s` along each arc, join the pieces, and warn of the positions left out."""
    fits, epoch_s, reach_s, outliers = [], [], [], set()
    for arc in _split_arcs(time_s):
        first_s, length_s = time_s[arc.start], time_s[arc.stop - 1] - time_s[arc.start]
        count = max(1, int(np.ceil(length_s / piece_s)))
        for centre_s in first_s + length_s * (np.arange(count) + 0.5) / count:
            fitted, rejected = fit(centre_s, arc)
            outliers.update(rejected[np.abs(time_s[rejected] - centre_s) <= piece_s / 2].tolist())
            if fitted:
                fits.append(fitted)
                epoch_s.append(centre_s)
                reach_s.append(length_s / count / 2 + _BEYOND_S + 1)
    if outliers:
        first = records[min(outliers)]
        warnings.add(
            first.prn,
            f"{first.where}: {len(outliers)} of PRN {first.prn}'s {len(records)} positions, from this one on, were "
            "left out: they are too few in a row to interpolate, or stray from a smooth orbit.",
        )
    return Orbit.join(ChebyshevPieces(fits), epoch_s, reach_s, piece_s / 4) if fits else None


def _find_nearest(time_s: FloatArray, centre_s: float, count: int) -> IntArray:
    """Return the indices, in order, of the sorted times that are nearest the centre."""
    at = int(np.searchsorted(time_s, centre_s))
    index = np.arange(max(at - count, 0), min(at + count, len(time_s)))
    return np.sort(index[np.argsort(np.abs(time_s[index] - centre_s), kind="stable")[:count]])


def _split_arcs(time_s: FloatArray) -> Iterator[slice]:
    """Cut the epochs at each gap that the fits either side could not reach across."""
    edges = [0, *(np.flatnonzero(np.diff(time_s) > 2 * _BEYOND_S + 2) + 1).tolist(), len(time_s)]
    return map(slice, edges, edges[1:])


def _fit_robustly(design: FloatArray, values: FloatArray, tolerance: float) -> tuple[FloatArray | None, BoolArray]:
    """Fit (quantity, epoch, column) arrays by least squares, dropping the worst epoch until all are in tolerance.

    Return the terms, or None if a fifth of the epochs would have to go, and which epochs were kept.
    """
    count = design.shape[1]
    kept = np.ones(count, dtype=bool)
    for _ in range(1 + min(count // 5, 20)):
        rows, targets = design[:, kept].reshape(-1, design.shape[2]), values[:, kept].reshape(-1, values.shape[2])
        if len(rows) <= rows.shape[1]:  # an exact fit could not show an outlier
            break
        q, r = np.linalg.qr(rows)
        projected = q.T @ targets
        # Scaled by leverage, or an outlier at the end of the window would pull the curve onto itself.
        miss = np.linalg.norm(targets - q @ projected, axis=1) / np.sqrt(np.maximum(1 - (q * q).sum(1), 1e-9))
        if miss.max() <= tolerance:
            return np.linalg.lstsq(r, projected)[0], kept
        kept[np.flatnonzero(kept)[miss.argmax() % kept.sum()]] = False
    return None, kept


def _fit_clock(x: FloatArray, clock_s: FloatArray) -> tuple[float, float]:
    """Fit a clock's offset and slope, from medians first so that a wild value or a step does not tilt them."""
    if len(x) < 2:
        return (float(clock_s[0]) if len(x) else 0.0), 0.0
    slope = np.sort(np.diff(clock_s) / np.diff(x))[(len(x) - 1) // 2]
    offset = np.sort(clock_s - slope * x)[len(x) // 2]
    good = np.abs(clock_s - slope * x - offset) < _CLOCK_TOLERANCE_S
    if good.sum() > 2:
        x, clock_s = x[good], clock_s[good]
        slope = (x - x.mean()) @ clock_s / ((x - x.mean()) ** 2).sum()
        offset = clock_s.mean() - slope * x.mean()
    return float(offset), float(slope)
