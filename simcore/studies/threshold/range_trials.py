"""Trials of the monitors of code and carrier: one test, at the end of a history of noise run through the monitor.

Their statistics are linear in the noise. The table of monitors has the weight of each sample, from the filters'
definitions and apart from the monitors' own code. That gives both the closed form and the direction in
which to push weighted trials.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from monitors import MonitorResult
from monitors.result import FloatArray
from simcore.montecarlo.experiment import BATCH_SAMPLES, HISTOGRAM_BINS, MOST_WEIGHT, Batch, Weighting, batch_sizes
from simcore.scenario.monitors import MonitorSettings
from simcore.signals.local import first_order
from simcore.station.monitor_table import MONITORS
from simcore.station.observables import Observables

STEADY_TAUS = 8
"""A filter has forgotten its start after this many time constants."""
_STEPS = np.array([0.0, 2.0, 4.0, 6.0])
"""Shifts, in sigmas, of the weighted trials that fill in the tail on the way to the threshold."""
_AT_THRESHOLD = 1 - len(_STEPS) / MOST_WEIGHT


@dataclass(frozen=True)
class GaussMarkov:
    """A first-order Gauss-Markov process."""

    sigma_m: float
    correlation: float
    """Correlation of one sample with the next."""

    def colour(self, white: FloatArray) -> FloatArray:
        """Turn unit white noise into the process, stationary from its first sample."""
        return first_order(white * self._input_scale(white.shape[-1]), 1 - self.correlation)

    def weights_of_white(self, weights: FloatArray) -> FloatArray:
        """Return the weights on the white noise that give the same sum as `weights` on the process."""
        return first_order(weights[::-1], 1 - self.correlation)[::-1] * self._input_scale(len(weights))

    def variance(self, weights: FloatArray) -> float:
        """Return the variance of a weighted sum of consecutive samples."""
        count = len(weights)
        products = np.fft.irfft(np.abs(np.fft.rfft(weights, 2 * count)) ** 2)[:count]
        return float(self.sigma_m**2 * (2 * products @ self.correlation ** np.arange(count) - products[0]))

    def _input_scale(self, count: int) -> FloatArray:
        return (
            np.where(np.arange(count), math.sqrt(1 - self.correlation**2), 1.0) * self.sigma_m / (1 - self.correlation)
        )


@dataclass(frozen=True)
class RangeTrials:
    """A monitor of code and carrier as an `Experiment`."""

    monitor: str
    settings: MonitorSettings = field(compare=False)
    """These are the same throughout a study, so they take no part in comparing experiments."""
    dt_s: float
    noises: tuple[GaussMarkov, ...]
    """These processes add up to the code noise. They are independent between receivers."""
    assumed_sigma_m: float
    elevation_deg: float
    receivers: int
    """The number of receivers is one, unless the monitor compares them."""
    fault: tuple[float, float] | None = None
    """The missed detections allowed at the minimum detectable fault, and this fault's size over that one."""

    @property
    def faulty(self) -> bool:
        return self.fault is not None

    @property
    def tau_s(self) -> float:
        """The time constant of the filter that must settle."""
        return MONITORS[self.monitor].settling_tau_s(self.settings)

    @cached_property
    def weights(self) -> FloatArray:
        """The weight of each of one receiver's samples in the statistic, at the noisiest age at which alerts count."""
        settled = math.ceil(self.settings.settle_taus * self.tau_s / self.dt_s) + 1
        counts = np.geomspace(max(settled, 2), max(settled, 2, STEADY_TAUS * self.tau_s / self.dt_s), 24).round()
        weights = MONITORS[self.monitor].weights
        assert weights is not None
        candidates = [weights(int(count), self.dt_s, self.settings) for count in counts]
        variances = np.array([sum(noise.variance(each) for noise in self.noises) for each in candidates])
        return candidates[int(np.argmax(variances >= variances.max() * (1 - 1e-4)))]

    @property
    def _receiver_weights(self) -> FloatArray:
        """Each receiver's weight in the first one's statistic (Belzer and van Graas 2023, Eq. 5).

        A correction's sign is opposite to an error's.
        """
        count = self.receivers
        return np.ones(1) if count == 1 else (1 / count - np.eye(count)[0]) / (count - 1)

    @cached_property
    def sigma(self) -> float:
        """The standard deviation of the statistic."""
        variance = sum(noise.variance(self.weights) for noise in self.noises)
        return math.sqrt(max(variance, 0.0)) * float(np.linalg.norm(self._receiver_weights))

    @property
    def _unit_fault(self) -> FloatArray:
        """A fault in the first receiver's code: a 1 m bias if receivers are compared, or else 1 m/s of divergence."""
        age_s = np.arange(len(self.weights), dtype=float) * self.dt_s
        return age_s if self.receivers == 1 else np.ones_like(age_s)

    @property
    def _fault_gain(self) -> float:
        """The statistic that the unit fault causes."""
        return float(self._receiver_weights[0] * self.weights @ self._unit_fault)

    @property
    def minimum_mean(self) -> float:
        """The statistic's mean under the minimum detectable fault."""
        from scipy.special import ndtri

        return float(self.threshold - ndtri(self.fault[0]) * self.sigma) if self.fault else math.nan

    @property
    def minimum_fault(self) -> float:
        """The minimum detectable fault, in multiples of the unit fault."""
        return self.minimum_mean / abs(self._fault_gain)

    @property
    def _mean(self) -> float:
        return self.fault[1] * self.minimum_mean if self.fault else 0.0

    def _run_monitor(self, code_m: FloatArray) -> MonitorResult:
        """Run the monitor on code errors on (receiver, trial, time), with each trial as a satellite of its own."""
        channels = Observables(
            code_m=code_m,
            carrier_m=np.zeros(code_m.shape[-1]),
            dt_s=self.dt_s,
            code_sigma_m=np.asarray(self.assumed_sigma_m),
            elevation_deg=np.asarray(self.elevation_deg),
            remove_clock=False,
        )
        return cast(MonitorResult, MONITORS[self.monitor].run(channels, self.settings))

    @cached_property
    def threshold(self) -> float:
        result = self._run_monitor(np.zeros((self.receivers, 1, len(self.weights))))
        return float(np.broadcast_to(result.threshold, result.statistic.shape)[0, 0, -1])

    @property
    def _distance(self) -> float:
        """The distance from the statistic's mean to a wrong decision, in sigmas."""
        return (self._mean - self.threshold if self.faulty else self.threshold) / self.sigma

    @property
    def _sides(self) -> FloatArray:
        """The directions in which noise can cause a wrong decision."""
        return np.array([-1.0] if self.faulty else [-1.0, 1.0])

    @property
    def weighting(self) -> Weighting | None:
        """The scale of the trials' weights, or None if wrong decisions are common enough to count directly."""
        distance = self._distance
        if distance < 2:
            return None
        peak = _AT_THRESHOLD / len(self._sides) * distance / 2
        return Weighting(-(distance**2) / 2 - math.log(math.sqrt(math.tau) * peak), bounded=True)

    def _draw_shifted(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draw the noise along the statistic's direction, and its log weight.

        Most draws come from a Laplace peak on the threshold.
        """
        distance, sides = self._distance, self._sides
        steps = rng.choice(_STEPS, count) + rng.standard_normal(count)
        peaked = rng.laplace(distance, 1 / distance, count)
        along = np.where(rng.random(count) < _AT_THRESHOLD, peaked, steps) * rng.choice(sides, count)
        signed = along[:, np.newaxis] * sides
        near = -((signed[..., np.newaxis] - _STEPS) ** 2) / 2 - math.log(MOST_WEIGHT)
        far = math.log(_AT_THRESHOLD * math.sqrt(math.tau) * distance / 2) - distance * np.abs(signed - distance)
        density = np.logaddexp.reduce(np.hstack([near.reshape(count, -1), far]), axis=1) - math.log(len(sides))
        return along, -(along**2) / 2 - density

    def _run_batches(self, count: int, rng: np.random.Generator, *, weighted: bool) -> Iterator[Batch]:
        """Yield batches of trials. If `weighted`, the noise is shifted along the direction that moves the statistic."""
        direction = np.array(
            [np.outer(self._receiver_weights, each.weights_of_white(self.weights)) for each in self.noises]
        )
        direction /= np.linalg.norm(direction)
        for size in batch_sizes(count, BATCH_SAMPLES // direction.size):
            white, log_weight = rng.standard_normal((size, *direction.shape)), None
            if weighted:
                along, log_weight = self._draw_shifted(size, rng)
                white += np.multiply.outer(along - np.tensordot(white, direction, 3), direction)
            parts_m = [noise.colour(white[:, row]) for row, noise in enumerate(self.noises)]
            code_m = np.sum(parts_m, axis=0).swapaxes(0, 1)
            if self.faulty:
                code_m[0] += self._mean / self._fault_gain * self._unit_fault
            result = self._run_monitor(code_m)
            yield Batch(np.abs(result.statistic[0, :, -1]), result.alert[0, :, -1], log_weight)

    def run_direct(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        return self._run_batches(count, rng, weighted=False)

    def run_weighted(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        return self._run_batches(count, rng, weighted=True)

    @property
    def levels(self) -> FloatArray:
        return np.linspace(max(self._mean - 9 * self.sigma, 0), self._mean + 9 * self.sigma, HISTOGRAM_BINS)

    def theory(self, levels: FloatArray) -> FloatArray:
        """Return the chance that the statistic's size is under each level with the fault, or over it without."""
        from scipy.special import ndtr

        below = ndtr((-levels - self._mean) / self.sigma)
        return ndtr((levels - self._mean) / self.sigma) - below if self.faulty else 2 * below

    def trial_s(self, *, weighted: bool) -> float:
        return 3e-7 + self.receivers * len(self.weights) * (4e-8 + 2.5e-8 * len(self.noises))
