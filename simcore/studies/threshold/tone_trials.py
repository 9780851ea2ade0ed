"""Trials of FDCC on one epoch of noise, with or without a tone. Samples are in units of the sigma that it assumes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from monitors import Fdcc
from monitors.fdcc_theory import bin_miss
from monitors.result import FloatArray
from simcore.montecarlo.experiment import BATCH_SAMPLES, HISTOGRAM_BINS, Batch, Weighting, batch_sizes
from simcore.montecarlo.radices import radices
from simcore.montecarlo.tilting import FalseAlertTilt, MissTilt
from simcore.studies.threshold.bits import DataBits

_LOOP_SETTLING_TAUS = 10
"""A loop runs for this many time constants before the epoch."""


@dataclass(frozen=True)
class Loop:
    """A first-order code loop in front of the detector. With a gain of one there is none."""

    gain: float = 1.0

    @property
    def noise_ratio(self) -> float:
        """The sigma of the loop's output over that of its white input."""
        return math.sqrt(self.gain / (2 - self.gain))

    @property
    def lead_samples(self) -> int:
        """How many samples before an epoch still show in it."""
        return 0 if self.gain == 1 else math.ceil(_LOOP_SETTLING_TAUS / self.gain)

    def response(self, cycles_per_sample: ArrayLike) -> np.ndarray:
        """Return the loop's complex frequency response."""
        return self.gain / (1 - (1 - self.gain) * np.exp(-1j * math.tau * np.asarray(cycles_per_sample)))

    def spectrum(self, samples: int) -> tuple[float, ...]:
        """Return the output's power spectrum, finely enough that the correlation over an epoch is exact."""
        steps = 8 * samples + 2 * self.lead_samples
        return tuple((np.abs(self.response(np.linspace(0, 0.5, steps + 1))) ** 2).tolist())

    def colouring(self, samples: int) -> FloatArray:
        """Return the matrix by which a row of white samples is multiplied to give the loop's noise, of unit sigma."""
        correlation, lags = 1 - self.gain, np.arange(samples) - np.arange(samples)[:, np.newaxis]
        matrix = np.triu(correlation ** np.abs(lags))
        matrix[1:] *= math.sqrt(1 - correlation**2)
        return matrix


@dataclass(frozen=True)
class Tone:
    """An interference tone as it is before any loop. Its amplitude is in sigmas of the noise."""

    amplitude: float
    frequency_hz: float
    phase_rad: float | None
    """The phase in the middle of the epoch, or None for the one that is hardest to detect."""
    bits: DataBits | None


@dataclass(frozen=True)
class ToneTrials:
    """FDCC as an `Experiment`. `sigma_ratio` is the noise's true sigma over the one that the detector assumes."""

    detector: Fdcc
    loop: Loop
    sigma_ratio: float
    tone: Tone | None = None

    @property
    def faulty(self) -> bool:
        return self.tone is not None

    @property
    def threshold(self) -> float:
        return self.detector.threshold

    @property
    def noise_as_assumed(self) -> bool:
        """Whether the noise has the spectrum that the detector expects."""
        return self.loop.gain == 1 or self.detector.noise_spectrum is not None

    def loop_response(self, frequency_hz: ArrayLike) -> np.ndarray:
        """Return the complex factor by which the loop multiplies a tone."""
        return self.loop.response(np.asarray(frequency_hz) / self.detector.rate_hz)

    @property
    def minimum_amplitude(self) -> float:
        """The minimum detectable amplitude before the loop, in sigmas (Belzer and van Graas 2023, Eq. 21)."""
        return float(self.detector.minimum_amplitude_m(1.0) / abs(self.loop_response(self.detector.reference_hz)))

    @cached_property
    def phase_rad(self) -> float:
        """The tone's phase before the loop: as it was given, or else the one that is hardest to detect."""
        if self.tone is None:
            return math.nan
        if self.tone.phase_rad is not None:
            return self.tone.phase_rad
        frequency_hz = self.tone.frequency_hz
        return float(self.detector.worst_phase(frequency_hz)[0] - np.angle(self.loop_response(frequency_hz))) % math.pi

    @cached_property
    def _steady_tone(self) -> FloatArray:
        """The tone with no data bits, as the detector gets it: one row, or none."""
        if self.tone is None:
            return np.empty((0, self.detector.samples))
        response = self.loop_response(self.tone.frequency_hz)
        shape = self.detector.tone(self.tone.frequency_hz, [self.phase_rad + np.angle(response)])
        return self.tone.amplitude * np.abs(response) * shape

    @property
    def _bits(self) -> DataBits | None:
        return self.tone.bits if self.tone else None

    @property
    def _samples_per_trial(self) -> int:
        """How many samples NumPy handles for each trial, which sets the size of a batch."""
        return self.detector.bins.points + (self.loop.lead_samples if self._bits else 0)

    def draw_signals(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the tone on (trial, sample): no row with no tone, one with no data bits, or else one per trial."""
        if self.tone is None or self.tone.bits is None:
            return self._steady_tone
        samples, rate_hz, lead_samples = self.detector.samples, self.detector.rate_hz, self.loop.lead_samples
        time_s = (np.arange(-lead_samples, samples) - (samples - 1) / 2) / rate_hz
        signals = self.tone.bits.draw_products(count, lead_samples + samples, rate_hz, rng)
        signals *= self.tone.amplitude * np.cos(math.tau * self.tone.frequency_hz * time_s + self.phase_rad)
        if lead_samples:
            from simcore.signals.local import first_order

            signals = first_order(signals, self.loop.gain)
        return signals[:, lead_samples:]

    def run_direct(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield batches of unweighted trials from the compiled kernel."""
        from simcore.montecarlo.kernel import Kernel, new_state

        kernel, state = Kernel(self.detector), new_state(rng)
        scale = 1.0 if self.detector.estimate_sigma else self.sigma_ratio**2
        for size in batch_sizes(count, BATCH_SAMPLES // (self._samples_per_trial if self._bits else 4)):
            # The kernel's noise has unit variance, so the signal is scaled down and the statistic up.
            signals = self.draw_signals(size, rng) / self.sigma_ratio
            statistic = scale * kernel.run_trials(state, size, 1 - self.loop.gain, signals)
            yield Batch(statistic, statistic > self.threshold)

    @cached_property
    def _tilt(self) -> FalseAlertTilt | MissTilt | None:
        """The sampler that makes wrong decisions common, or None if the data bits vary too much to aim one."""
        colouring = self.sigma_ratio * self.loop.colouring(self.detector.samples)
        if self.tone is None:
            return FalseAlertTilt(self.detector, colouring)
        part = self._bits.mean_product if self._bits else 1.0
        return None if part is None else MissTilt(self.detector, colouring, part * self._steady_tone[0])

    @property
    def weighting(self) -> Weighting | None:
        if self._tilt is None or self._tilt.log_bound > math.log(0.5):
            return None
        # Bits make each trial's tone weaker or stronger than the one that the bound is for.
        return Weighting(self._tilt.log_bound, self._bits is None)

    def run_weighted(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield batches of tilted trials with their weights, each run through the detector itself."""
        if self._tilt is None:
            raise ValueError("these trials have no weighting")
        for size in batch_sizes(count, max(BATCH_SAMPLES // 4 // self._samples_per_trial, 64)):
            epochs, log_weight = self._tilt.sample(size, self.draw_signals(size, rng), rng)
            result = self.detector.run(epochs, 1.0)
            yield Batch(result.statistic[:, 0], result.alert[:, 0], log_weight)

    @cached_property
    def levels(self) -> FloatArray:
        """The histogram's edges: from zero to eight times the threshold, or a multiple of that if trials come near."""
        top = max(float(batch.statistic.max()) for batch in self.run_direct(256, np.random.default_rng(0)))
        stretch = max(math.ceil(top / (7 * self.threshold)), 1)
        return np.arange(HISTOGRAM_BINS, dtype=float) * (self.threshold / 40) * stretch

    def theory(self, levels: FloatArray) -> FloatArray:
        """Return the chance that the statistic is under each level with the tone, or over it without.

        It is NaN where there is no closed form: with data bits, or with noise that the detector does not expect.
        """
        from scipy.special import chndtr

        detector, dof = self.detector, self.detector.sigma_dof
        if not self.noise_as_assumed or self._bits:
            return np.full(len(levels), np.nan)
        levels = levels if dof else levels / self.sigma_ratio**2
        if self.tone is None:
            return detector.false_detection_rate(levels)
        white = detector.bins.whiten(self._steady_tone[0] / self.sigma_ratio)
        noncentralities = detector.bins.power(white)
        parts = np.full(len(noncentralities), 2)
        parts[-1] -= detector.bins.has_real_bin
        if dof:
            strongest = noncentralities[parts == 2].max()
            return bin_miss(levels, strongest, max(white @ white - strongest, 0.0), dof)
        if detector.bins.independent:
            return chndtr(levels[:, np.newaxis], parts, noncentralities).prod(axis=1)
        return chndtr(levels, parts[noncentralities.argmax()], noncentralities.max())

    def trial_s(self, *, weighted: bool) -> float:
        """Estimate the CPU time of one trial, by which the trials are cut into blocks."""
        samples, points = self.detector.samples, self.detector.bins.points
        bits_s = 3e-8 * self._samples_per_trial * max(1, 50 / self.detector.rate_hz) if self._bits else 0.0
        if weighted:
            return bits_s + 4e-8 * points + 1.5e-10 * samples * (points + 2 * samples)
        passes = sum(1 if radix in (2, 4, 5) else radix / 2 for radix in radices(points))
        return bits_s + 6e-10 * samples + 1.5e-10 * points * passes
