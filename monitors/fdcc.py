"""The frequency-domain cross-correlation detector of Belzer and van Graas (2023), Eq. 7 to 21."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitors import fdcc_theory as theory
from monitors.fdcc_bins import WINDOWS, Bins
from monitors.inputs import as_floats, fill_masked
from monitors.result import BoolArray, FloatArray

_MAX_POINTS = 65_536
_MAX_WHITENED = 2_000
_CHUNK_POINTS = 1 << 15


@dataclass(frozen=True)
class FdccResult:
    """One value for each epoch, on the last axis."""

    statistic: FloatArray
    """The largest over the bins; NaN where the epoch lacks a sample."""
    frequency_hz: FloatArray
    """Of the largest bin."""
    alert: BoolArray
    threshold: float
    end_index: NDArray[np.int64]
    """One past the epoch's last sample."""


@dataclass(frozen=True)
class Fdcc:
    """Looks for a tone in each epoch of independent code measurements. The defaults are the paper's."""

    rate_hz: float = 50.0
    epoch_s: float = 2.0
    p_fd: float = 1e-7
    """False detections allowed per test, or per `p_fd_span_s`."""
    p_md: float = 1e-9
    """Missed detections allowed at the minimum detectable amplitude."""
    window: str = "rectangular"
    """Or "hann", "hamming" or "blackman"."""
    padding: int = 1
    """Length of the transform, in epochs."""
    overlap: float = 0.0
    """The part of an epoch that the next one shares."""
    p_fd_span_s: float | None = None
    """If given, the tests of one channel in this long share `p_fd`, so more of them raise the threshold."""
    estimate_sigma: bool = False
    """Judge each bin against the rest of its own epoch, and ignore the sigma given."""
    noise_spectrum: tuple[float, ...] | None = field(default=None, repr=False)
    """Relative noise power at equal steps from 0 Hz to half the rate, to whiten by. Sigma stays that of a sample."""

    def __post_init__(self) -> None:
        for name in ("rate_hz", "epoch_s"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        for name in ("p_fd", "p_md"):
            if not 1e-30 <= getattr(self, name) <= 0.5:
                raise ValueError(f"{name} must be from 1e-30 to 0.5, not {getattr(self, name)}")
        if self.window not in WINDOWS:
            raise ValueError(f"the window is one of {', '.join(WINDOWS)}, not {self.window!r}")
        if self.padding not in range(1, 17):
            raise ValueError(f"padding must be a whole number from 1 to 16, not {self.padding}")
        count = self.rate_hz * self.epoch_s
        holds = f"an epoch of {self.epoch_s:g} s at {self.rate_hz:g} Hz holds {count:g} samples"
        if count * self.padding > _MAX_POINTS:
            raise ValueError(f"{holds}; with its padding it may hold at most {_MAX_POINTS:,}")
        if count < 8 - 1e-6 or abs(count - round(count)) > 1e-6 * count:
            raise ValueError(f"{holds}; it must hold a whole number, and at least 8")
        if not 0 <= self.overlap < 1 or self.hop < 1:
            raise ValueError(f"overlap must be at least 0 and leave a sample between epochs, not {self.overlap}")
        if self.p_fd_span_s is not None and not self.hop / self.rate_hz <= self.p_fd_span_s <= 1e9:
            raise ValueError(f"p_fd_span_s must be from one test, {self.hop / self.rate_hz:g} s, to 1e9 s")
        if self.noise_spectrum is not None:
            power = np.asarray(self.noise_spectrum, float)
            if power.ndim != 1 or len(power) < 2 or not np.isfinite(power).all() or power.min() <= 1e-10 * power.max():
                raise ValueError("the noise spectrum must be two or more positive powers, within 100 dB of each other")
            if self.samples > _MAX_WHITENED:
                raise ValueError(f"{holds}; at most {_MAX_WHITENED:,} can be whitened")
            object.__setattr__(self, "noise_spectrum", tuple(power.tolist()))

    @property
    def samples(self) -> int:
        """In one epoch."""
        return round(self.rate_hz * self.epoch_s)

    @property
    def hop(self) -> int:
        """Samples from the start of one epoch to that of the next."""
        return round(self.samples * (1 - self.overlap))

    @property
    def frequencies_hz(self) -> FloatArray:
        """Of the bins tested: all but 0 Hz."""
        points = self.samples * int(self.padding)
        return np.arange(1, points // 2 + 1) * self.rate_hz / points

    @property
    def p_fd_per_test(self) -> float:
        return self.p_fd if self.p_fd_span_s is None else self.p_fd * self.hop / self.rate_hz / self.p_fd_span_s

    @cached_property
    def bins(self) -> Bins:
        """The linear part of the detector."""
        return Bins(self.samples, self.window, int(self.padding), self.noise_spectrum)

    @property
    def sigma_dof(self) -> int | None:
        """Degrees of freedom of an estimated sigma: the epoch's, less the mean and the bin's two."""
        return self.samples - 3 if self.estimate_sigma else None

    @cached_property
    def threshold(self) -> float:
        """As in the paper, the Nyquist bin gets a full share of `p_fd`, though it uses less."""
        return theory.threshold(self.p_fd_per_test, self.bins.correlations, self.sigma_dof)

    @property
    def reference_hz(self) -> float:
        """The frequency in the middle of the band at which `minimum_amplitude_m` holds: whole cycles in an epoch."""
        return self.samples // 4 / self.epoch_s

    @cached_property
    def noncentrality(self) -> float:
        """What a tone on a bin must give it, to be missed with probability `p_md` at most."""
        held, total = self._reference_energy if self.estimate_sigma else (1.0, 1.0)
        leak = max(total / held - 1, 0.0)
        return float(theory.required_noncentrality(self.threshold, self.p_md, leak, self.sigma_dof))

    def minimum_amplitude_m(self, sigma_m: ArrayLike) -> FloatArray:
        """The least detectable tone on a bin (Eq. 21). Other frequencies need `worst_phase_amplitude_m`."""
        held, _ = self._reference_energy
        return as_floats(sigma_m) * math.sqrt(self.noncentrality / held)

    def worst_phase_amplitude_m(self, frequency_hz: ArrayLike, sigma_m: ArrayLike) -> FloatArray:
        """The least tone that its strongest bin misses with at most `p_md` at every phase; infinite where none is."""
        return self.worst_phase(frequency_hz)[1] * as_floats(sigma_m)

    def worst_phase(self, frequency_hz: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The phase, as in `tone`, at which a tone is hardest to detect, and the amplitude in sigmas it then needs."""
        frequencies = as_floats(frequency_hz)
        found = np.full((2, frequencies.size), np.nan)
        for index in np.flatnonzero(~np.isnan(frequencies)):
            phase = 0.0
            for span in (math.pi / 2, math.pi / 64, math.pi / 2048):
                phases = phase + span * np.linspace(-1, 1, 65)
                held, total = self.tone_energy(frequencies.flat[index], phases)
                seen = held > 1e-18
                held = np.where(seen, held, 1.0)
                amplitude = np.where(seen, np.sqrt(self._required(total / held - 1) / held), np.inf)
                # On a bin every phase is as good, and rounding must not choose among them.
                worst = phases[amplitude >= amplitude.max() * (1 - 1e-9)]
                phase = worst[np.abs(worst - phase).argmin()]
            found[:, index] = phase % math.pi, amplitude.max()
        return found[0].reshape(frequencies.shape), found[1].reshape(frequencies.shape)

    def tone(self, frequency_hz: float, phase_rad: ArrayLike) -> FloatArray:
        """An epoch of a cosine of unit amplitude, with that phase in the middle of the epoch."""
        time_s = (np.arange(self.samples) - (self.samples - 1) / 2) / self.rate_hz
        return np.cos(math.tau * frequency_hz * time_s + as_floats(phase_rad)[..., np.newaxis])

    def tone_energy(self, frequency_hz: float, phase_rad: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The non-centrality that a tone of one sigma gives its strongest bin, and the whole epoch."""
        white = self.bins.whiten(self.tone(frequency_hz, [0.0, math.pi / 2]))
        mix = np.stack([part(as_floats(phase_rad)) for part in (np.cos, np.sin)], axis=-1)
        first, second = self.bins.parts(white)
        held = (mix @ first) ** 2 + (mix @ second) ** 2
        if self.bins.has_real_bin:
            held[..., -1] *= self._real_bin_worth
        return held.max(axis=-1), ((mix @ white) ** 2).sum(axis=-1)

    def false_detection_rate(self, level: ArrayLike) -> FloatArray:
        """How often the design's noise passes `level`: exact for independent bins, else a bound, tight if rare."""
        levels, dof = as_floats(level), self.sigma_dof
        real = int(self.bins.has_real_bin)
        correlations = self.bins.correlations[: len(self.bins.correlations) - real]
        single, nyquist = theory.bin_tail(levels, dof), real * theory.real_bin_tail(levels, dof)
        if self.bins.independent and dof is None:
            with np.errstate(divide="ignore"):
                return -np.expm1((len(correlations) + 1) * np.log1p(-single) + np.log1p(-nyquist))
        count = np.reshape([theory.effective_bins(max(x, 1.0), correlations, dof) for x in levels.flat], levels.shape)
        return np.minimum(count * single + nyquist, 1.0)

    def spectrum(self, epochs_m: ArrayLike, sigma_m: ArrayLike) -> FloatArray:
        """Each bin's statistic (Eq. 9), for epochs on the last axis. `sigma_m` broadcasts against them."""
        epochs = as_floats(epochs_m)
        if epochs.shape[-1:] != (self.samples,):
            raise ValueError(f"an epoch has {self.samples} samples, but the array's shape is {epochs.shape}")
        with np.errstate(invalid="ignore", divide="ignore"):
            white = self.bins.whiten(epochs)
            power = self.bins.power(white)
            if self.sigma_dof is not None:
                total = np.einsum("...n,...n->...", white, white)[..., np.newaxis]
                return self.sigma_dof * power / np.maximum(total - power, 1e-15 * total + 1e-300)
        sigma = np.atleast_1d(as_floats(sigma_m))
        if (sigma <= 0).any():
            raise ValueError("sigma must be positive")
        # Dividing sample by sample would turn a changing sigma and a constant range into a signal.
        return power / (np.einsum("...n,...n->...", sigma, sigma)[..., np.newaxis] / sigma.shape[-1])

    def run(self, code_m: ArrayLike, sigma_m: ArrayLike) -> FdccResult:
        """Test each whole epoch of code less range, or less carrier. Epoch k starts at sample k * hop."""
        code, sigma = np.atleast_1d(fill_masked(code_m, np.nan)), np.atleast_1d(as_floats(sigma_m))
        steady = sigma.shape[-1] == 1
        code, sigma = np.broadcast_arrays(code, sigma)
        end_index = np.arange(self.samples, code.shape[-1] + 1, self.hop)
        shape = (*code.shape[:-1], len(end_index))
        statistic, strongest = np.empty(shape), np.empty(shape, np.intp)
        if statistic.size:
            view = np.lib.stride_tricks.sliding_window_view
            epochs, sigmas = (view(a, self.samples, axis=-1)[..., :: self.hop, :] for a in (code, sigma))
            self._fill(epochs, sigmas[..., :1] if steady else sigmas, statistic, strongest)
        frequency_hz = np.where(np.isnan(statistic), np.nan, self.frequencies_hz[strongest])
        return FdccResult(statistic, frequency_hz, statistic > self.threshold, self.threshold, end_index)

    def _fill(self, epochs: np.ndarray, sigmas: FloatArray, statistic: FloatArray, strongest: np.ndarray) -> None:
        """In pieces that stay in the cache, so that memory does not grow with the overlap or the padding."""
        step = _CHUNK_POINTS // (epochs[0].size * int(self.padding))
        if step == 0 and epochs.ndim > 2:
            for row in zip(epochs, sigmas, statistic, strongest, strict=True):
                self._fill(*row)
            return
        for start in range(0, len(epochs), max(step, 1)):
            piece = slice(start, start + max(step, 1))
            spectrum = self.spectrum(epochs[piece], sigmas[piece])
            strongest[piece] = spectrum.argmax(axis=-1)
            statistic[piece] = np.take_along_axis(spectrum, strongest[piece][..., np.newaxis], axis=-1)[..., 0]

    @cached_property
    def _reference_energy(self) -> tuple[float, float]:
        """Whitening, or a window on a short epoch, makes the phase matter even on a bin."""
        phase_rad = 0.0 if self.bins.independent else self.worst_phase(self.reference_hz)[0]
        held, total = self.tone_energy(self.reference_hz, phase_rad)
        return float(held), float(total)

    @cached_property
    def _real_bin_worth(self) -> float:
        """With one part of noise fewer to help it over the threshold, the Nyquist bin needs about 1% more."""
        from scipy.special import ndtri

        needed = (math.sqrt(self.threshold) - ndtri(self.p_md)) ** 2
        return float(theory.required_noncentrality(self.threshold, self.p_md, 0.0, None) / needed)

    def _required(self, leak: FloatArray) -> FloatArray:
        if self.sigma_dof is None:
            return np.full_like(leak, self.noncentrality)
        with np.errstate(divide="ignore"):
            return 1 / np.interp(leak, *self._required_by_leak, right=0.0) ** 2

    @cached_property
    def _required_by_leak(self) -> tuple[FloatArray, FloatArray]:
        """Leaks, up to the one that hides any tone, and the inverse root of what each requires: nearly a line."""
        leaks = np.linspace(0, 1, 33) ** 2 * (self.samples - 3) / self.threshold
        return leaks, theory.required_noncentrality(self.threshold, self.p_md, leaks, self.sigma_dof) ** -0.5
