"""The gain of a measured error over a predicted one, by generalised least squares, with its interval."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.studies.hindcast.combinations import CARRIER, CODE, Combination, remove_clock
from simcore.studies.hindcast.tracks import by_rows, cut_rows

SHIFTS_CHIPS = tuple(range(29, 1000, 31))
"""The controls: 32 wrong code offsets, each this many chips from the true one."""
FOUND_SIGMAS = 3.0
"""A gain counts as found this many sigmas above zero. Noise alone gets there about once in 400 times."""
SIGMAS_95 = 2.04
"""Half a 95% interval, by Student's t for a sigma from 32 controls."""
_ORDER = 4
_NOISE_EPOCHS = 51
_OUTLIER_SIGMAS = 6.0
_LEAST_EPOCHS = 60
_STRETCH_EPOCHS = 16
_ROUNDS = 3
_LEAST_SIZE = 1e-3
_RESOLUTION_M = {CODE: 1e-3, CARRIER: 2e-4}
"""RINEX's last digit, below which no noise is believed."""


class Estimate(NamedTuple):
    """A value and its 95% interval, or NaN for one that the data could not fix."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def around(cls, value: float, sigma: float) -> Estimate:
        return cls(float(value), float(value - SIGMAS_95 * sigma), float(value + SIGMAS_95 * sigma))

    @property
    def known(self) -> bool:
        return not math.isnan(self.value)

    @property
    def sigma(self) -> float:
        return (self.high - self.low) / (2 * SIGMAS_95)

    @property
    def found(self) -> bool:
        """Whether the value stands far enough above zero to count as a detection."""
        return self.value > FOUND_SIGMAS * self.sigma

    @property
    def reversed(self) -> bool:
        """Whether the value stands as far below zero, which the absence of an error cannot explain."""
        return -self.value > FOUND_SIGMAS * self.sigma


@dataclass(frozen=True, eq=False)
class Gain:
    """The measured error over the predicted one. It is NaN if nothing was predicted where there are measurements."""

    value: float = math.nan
    sigma: float = math.nan
    widening: float = math.nan
    """How much larger the noise's share of the sigma is than `white_sigma`."""
    white_sigma: float = math.nan
    """What the sigma would be if all that the prediction leaves were independent noise."""
    controls: FloatArray = field(default_factory=lambda: np.full(len(SHIFTS_CHIPS), np.nan))
    """The gain of each wrong offset on what the true one leaves, scaled to a prediction of the true one's size."""

    @property
    def estimate(self) -> Estimate:
        return Estimate.around(self.value, self.sigma)


@dataclass(frozen=True, eq=False)
class Whitener:
    """A linear filter that makes a combination's noise independent, and of unit size. A prediction gets the same."""

    combination: Combination
    taps: FloatArray
    used: BoolArray
    weights: FloatArray
    """One over the local noise, in each cell that is used."""

    def __call__(self, values_m: FloatArray) -> FloatArray:
        return _filter(self.combination, values_m, self.taps)[self.used] * self.weights

    @cached_property
    def measured(self) -> FloatArray:
        """The whitened measurements, in the cells that are used."""
        return self(self.combination.series.values_m)

    def evidence(self, predicted_m: FloatArray) -> tuple[float, float]:
        """Return the part of the measurements that lies along a prediction, and that prediction's size, in sigmas."""
        predicted = self(predicted_m)
        size = float(np.linalg.norm(predicted))
        return (float(predicted @ self.measured) / size if size else 0.0), size


def _filter(combination: Combination, values_m: FloatArray, taps: FloatArray) -> FloatArray:
    """Difference the values within the combination's arcs, and pass them through `taps`, the latest epoch's first."""

    def filter_rows(own_m: FloatArray, joined: BoolArray) -> FloatArray:
        own_m = np.where(joined, np.diff(own_m, prepend=np.nan), np.nan)
        for _ in range(combination.differences - 1):
            own_m = np.diff(own_m, prepend=np.nan)
        # The first column is always NaN, so what a roll brings round is never used.
        return np.sum([tap * np.roll(own_m, age, axis=1) for age, tap in enumerate(taps)], axis=0)

    values_m = by_rows(filter_rows, values_m, combination.series.joined)
    return remove_clock(values_m) if combination.has_clock else values_m


def _local_rms(values: FloatArray, least: float) -> FloatArray:
    """Return the rms around each epoch, raised at an outlier so that it counts for no more than `_OUTLIER_SIGMAS`.

    The epoch and its nearest neighbours are left out. A weight that knew their noise would flatter the last gain.
    """
    from scipy.ndimage import convolve1d

    window = np.abs(np.arange(_NOISE_EPOCHS) - _NOISE_EPOCHS // 2) > _ORDER / 2
    count, total = (
        convolve1d(each, window.astype(float), axis=1, mode="constant")
        for each in (np.isfinite(values).astype(float), np.nan_to_num(values) ** 2)
    )
    rms = np.sqrt(total / np.where(count > _NOISE_EPOCHS / 4, count, np.nan) + least**2)
    return np.maximum(rms, np.abs(values) / _OUTLIER_SIGMAS)


def _fit_taps(scaled: FloatArray) -> FloatArray:
    """Return the filter that leaves of each value what those before it cannot predict."""

    def tabulate(own: FloatArray) -> FloatArray:
        table = np.stack([np.roll(own, age, axis=1).ravel() for age in range(_ORDER + 1)], axis=1)
        return table[np.isfinite(table).all(axis=1)]

    table = np.concatenate([tabulate(scaled[rows]) for rows in cut_rows(scaled.shape)])
    return np.append(1.0, -np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=1e-6)[0])


def fit_whitener(combination: Combination, predicted_m: FloatArray) -> Whitener:
    """Learn the noise from what the prediction leaves. The gain and the noise depend on each other, so this repeats."""
    measured_m, gain = combination.series.values_m, 0.0
    for _ in range(_ROUNDS - 1):
        sigmas, size = _learn_noise(combination, measured_m - gain * predicted_m).evidence(predicted_m)
        gain = sigmas / size if size > _LEAST_SIZE else 0.0
    return _learn_noise(combination, measured_m - gain * predicted_m)


def _learn_noise(combination: Combination, left_m: FloatArray) -> Whitener:
    """Return the whitener for which `left_m` is the combination's noise."""
    local_rms = partial(_local_rms, least=_RESOLUTION_M[combination.observable])
    taps = _fit_taps(by_rows(lambda steps_m: steps_m / local_rms(steps_m), _filter(combination, left_m, np.ones(1))))
    white_m = _filter(combination, left_m, taps)
    del left_m
    noise_m = by_rows(local_rms, white_m)
    if combination.has_clock:  # n satellites less their mean are only n - 1 measurements
        count = np.isfinite(white_m).sum(axis=0).clip(2)
        noise_m *= np.sqrt(count / (count - 1))
    used = np.isfinite(white_m) & np.isfinite(noise_m)
    return Whitener(combination, taps, used, 1 / noise_m[used])


def _jackknife(stretch: IntArray, predicted: FloatArray, left: FloatArray) -> float:
    """Return the gain's sigma from how it moves as each stretch is left out, widened if only a few stretches count.

    One that holds nearly all of the prediction cannot be checked by the others, so its share is capped.
    """
    from scipy.special import stdtrit

    shares = np.minimum(np.bincount(stretch, predicted**2) / (predicted @ predicted), 0.5)
    moves = np.bincount(stretch, predicted * left) / (predicted @ predicted) / (1 - shares)
    return float(np.linalg.norm(moves) * stdtrit(max(1 / (shares @ shares), 4.0), 0.975) / SIGMAS_95)


def estimate_gain(
    whitener: Whitener, predicted_m: FloatArray, controls_m: Iterable[FloatArray], runs_m: FloatArray
) -> Gain:
    """Return the gain. `runs_m` is what runs of equal bits may add to the prediction, as a sigma.

    The noise is judged in three ways, and the largest counts: as independent, by the scatter of the wrong offsets, and
    by the scatter between stretches of time. The last sees bits that differ, whose noise comes with the prediction.
    """
    measured, predicted, runs = whitener.measured, whitener(predicted_m), whitener(runs_m)
    del predicted_m, runs_m  # each is as large as the recording, and so is each control
    size = float(np.linalg.norm(predicted))
    if len(measured) < _LEAST_EPOCHS or size < _LEAST_SIZE:
        return Gain()
    value = float(predicted @ measured) / size**2
    left = measured - value * predicted
    controls = np.full(len(SHIFTS_CHIPS), np.nan)
    for index, wrong in enumerate(map(whitener, controls_m)):
        # On the 0 kHz line a wrong offset may be flat, and predict nothing.
        if (own := float(np.linalg.norm(wrong))) > 1e-3 * size:
            controls[index] = wrong @ left / own / size
    known = controls[np.isfinite(controls)]
    scatter = math.sqrt(np.mean(known**2)) if len(known) else 0.0
    noise = max(1 / size, scatter, _jackknife(np.nonzero(whitener.used)[1] // _STRETCH_EPOCHS, predicted, left))
    return Gain(value, math.hypot(noise, value * (runs @ predicted) / size**2), noise * size, 1 / size, controls)
