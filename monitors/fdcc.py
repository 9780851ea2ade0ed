"""The frequency-domain cross-correlation detector of Belzer and van Graas (2023), Eq. 7 to 21."""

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
_CHUNK_POINTS = 50_000


def _validate_spectrum(noise_spectrum: ArrayLike) -> tuple[float, ...]:
    """Return the noise spectrum as a tuple, which keeps the detector hashable, or say why it cannot whiten."""
    power = as_floats(noise_spectrum)
    if power.ndim != 1 or len(power) < 2 or not np.isfinite(power).all() or power.min() <= 1e-10 * power.max():
        raise ValueError("the noise spectrum must be two or more positive powers, within 100 dB of each other")
    return tuple(power.tolist())


def _mean_square(sigma: FloatArray) -> FloatArray:
    """Return the variance of an epoch's noise, from its sigma on the last axis.

    Dividing sample by sample would turn a changing sigma and a constant range into a signal.
    """
    if (sigma <= 0).any():
        raise ValueError("sigma must be positive")
    return np.asarray(np.einsum("...n,...n->...", sigma, sigma) / sigma.shape[-1])


@dataclass(frozen=True)
class FdccResult:
    """What `Fdcc.run` finds in each epoch.

    Attributes:
        statistic: The largest of the bins' statistics, on (..., epoch). It is NaN where the epoch lacks a sample.
        frequency_hz: The frequency of that bin, in the same shape.
        alert: True where the statistic passes the threshold, in the same shape.
        threshold: The detector's threshold, which like the statistic has no unit.
        end_index: The index one past each epoch's last sample, on (epoch,).
    """

    statistic: FloatArray
    frequency_hz: FloatArray
    alert: BoolArray
    threshold: float
    end_index: NDArray[np.int64]


@dataclass(frozen=True)
class Fdcc:
    """The frequency-domain cross-correlation detector (Belzer and van Graas 2023, Eq. 7 to 21).

    It looks for a tone in each epoch of independent code measurements. The defaults are the paper's design.

    Attributes:
        rate_hz: The rate of the measurements.
        epoch_s: The length of one test, which must hold a whole number of measurements, and at least 8.
        p_fd: The probability of a false detection allowed per test, or per `p_fd_span_s`.
        p_md: The probability of a missed detection allowed at the minimum detectable amplitude.
        window: The taper: "rectangular", "hann", "hamming" or "blackman".
        padding: The length of the transform in epochs, from 1 to 16.
        overlap: The fraction of an epoch that the next one shares.
        p_fd_span_s: If given, one channel's tests in this long share `p_fd`, so more of them raise the threshold.
        estimate_sigma: Whether to judge each bin against the rest of its own epoch, and ignore the sigma given.
        noise_spectrum: The relative noise power at equal steps from 0 Hz to half the rate, to whiten by. Sigma stays
            that of one sample.

    >>> detector = Fdcc()
    >>> detector.samples, round(detector.threshold, 2), round(detector.noncentrality, 2)
    (100, 40.06, 150.58)
    """

    rate_hz: float = 50.0
    epoch_s: float = 2.0
    p_fd: float = 1e-7
    p_md: float = 1e-9
    window: str = "rectangular"
    padding: int = 1
    overlap: float = 0.0
    p_fd_span_s: float | None = None
    estimate_sigma: bool = False
    noise_spectrum: tuple[float, ...] | None = field(default=None, repr=False)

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
        self._check_epochs()
        if self.noise_spectrum is not None:
            object.__setattr__(self, "noise_spectrum", _validate_spectrum(self.noise_spectrum))

    def _check_epochs(self) -> None:
        """Refuse an epoch length, overlap or span of tests that cannot be computed."""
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
        if self.noise_spectrum is not None and self.samples > _MAX_WHITENED:
            raise ValueError(f"{holds}; at most {_MAX_WHITENED:,} can be whitened")

    @property
    def samples(self) -> int:
        """The number of samples in one epoch."""
        return round(self.rate_hz * self.epoch_s)

    @property
    def hop(self) -> int:
        """The number of samples from the start of one epoch to that of the next."""
        return round(self.samples * (1 - self.overlap))

    @property
    def frequencies_hz(self) -> FloatArray:
        """The frequencies of the bins that are tested, which are all but 0 Hz, on (bin,)."""
        points = self.samples * int(self.padding)
        return np.arange(1, points // 2 + 1) * self.rate_hz / points

    @property
    def p_fd_per_test(self) -> float:
        """The probability of a false detection allowed in one epoch."""
        return self.p_fd if self.p_fd_span_s is None else self.p_fd * self.hop / self.rate_hz / self.p_fd_span_s

    @cached_property
    def bins(self) -> Bins:
        """The linear part of the detector, which takes an epoch to its frequency bins."""
        return Bins(self.samples, self.window, int(self.padding), self.noise_spectrum)

    @property
    def sigma_dof(self) -> int | None:
        """The degrees of freedom of an estimated sigma (the epoch's, less the mean and the bin's two), or None."""
        return self.samples - 3 if self.estimate_sigma else None

    @cached_property
    def threshold(self) -> float:
        """The level that noise passes with probability `p_fd_per_test` at most.

        As in the paper, the Nyquist bin gets a full share of that probability, though it uses less.
        """
        return theory.threshold(self.p_fd_per_test, self.bins.correlations, self.sigma_dof)

    @property
    def reference_hz(self) -> float:
        """The frequency in the middle of the band at which `minimum_amplitude_m` holds: whole cycles in an epoch."""
        return self.samples // 4 / self.epoch_s

    @cached_property
    def noncentrality(self) -> float:
        """The non-centrality that a tone on a bin needs, to be missed with probability `p_md` at most."""
        in_bin, total = self._reference_energy if self.estimate_sigma else (1.0, 1.0)
        leak = max(total / in_bin - 1, 0.0)
        return float(theory.required_noncentrality(self.threshold, self.p_md, leak, self.sigma_dof))

    def minimum_amplitude_m(self, sigma_m: ArrayLike) -> FloatArray:
        """Return the least detectable amplitude of a tone on a bin (Eq. 21).

        A tone between bins needs `worst_phase_amplitude_m`.

        Args:
            sigma_m: The noise of one measurement, of any shape.

        Returns:
            The amplitude in metres, which is half of peak to peak, in the same shape.

        >>> print(Fdcc().minimum_amplitude_m(1.774).round(2))
        3.08
        """
        in_bin, _ = self._reference_energy
        return as_floats(sigma_m) * math.sqrt(self.noncentrality / in_bin)

    def worst_phase_amplitude_m(self, frequency_hz: ArrayLike, sigma_m: ArrayLike) -> FloatArray:
        """Return the least amplitude that the strongest bin misses with at most `p_md`, whatever the phase.

        Args:
            frequency_hz: The tone's frequency, of any shape.
            sigma_m: The noise of one measurement. It broadcasts against `frequency_hz`.

        Returns:
            The amplitude in metres. It is infinite where no amplitude is enough.

        >>> Fdcc().worst_phase_amplitude_m([12.5, 0.0], 1.0).round(2)
        array([1.74,  inf])
        """
        return self.worst_phase(frequency_hz)[1] * as_floats(sigma_m)

    def worst_phase(self, frequency_hz: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Find the phase at which a tone is hardest to detect.

        Args:
            frequency_hz: The tone's frequency, of any shape.

        Returns:
            The phase in radians, as `tone` takes it, and the amplitude in sigmas that it then needs, in that shape.

        >>> phase_rad, sigmas = Fdcc().worst_phase(0.1)
        >>> print(phase_rad.round(1), sigmas.round())
        0.0 22.0
        """
        frequencies = as_floats(frequency_hz)
        found = np.full((2, frequencies.size), np.nan)
        for index in np.flatnonzero(~np.isnan(frequencies)):
            phase = 0.0
            for span in (math.pi / 2, math.pi / 64, math.pi / 2048):
                phases = phase + span * np.linspace(-1, 1, 65)
                in_bin, total = self.tone_energy(frequencies.flat[index], phases)
                seen = in_bin > 1e-18
                in_bin = np.where(seen, in_bin, 1.0)
                amplitude = np.where(seen, np.sqrt(self._required_noncentrality(total / in_bin - 1) / in_bin), np.inf)
                # On a bin every phase is as good, and rounding must not choose among them.
                worst = phases[amplitude >= amplitude.max() * (1 - 1e-9)]
                phase = worst[np.abs(worst - phase).argmin()]
            found[:, index] = phase % math.pi, amplitude.max()
        return found[0].reshape(frequencies.shape), found[1].reshape(frequencies.shape)

    def tone(self, frequency_hz: float, phase_rad: ArrayLike) -> FloatArray:
        """Return an epoch of a cosine of unit amplitude.

        Args:
            frequency_hz: Its frequency.
            phase_rad: Its phase in the middle of the epoch, of any shape.

        Returns:
            The samples, on the axes of `phase_rad` and then (sample,).

        >>> Fdcc().tone(5.0, [0.0, 1.0]).shape
        (2, 100)
        """
        time_s = (np.arange(self.samples) - (self.samples - 1) / 2) / self.rate_hz
        return np.cos(math.tau * frequency_hz * time_s + as_floats(phase_rad)[..., np.newaxis])

    def tone_energy(self, frequency_hz: float, phase_rad: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return the non-centralities that a tone gives when its amplitude is one sigma.

        Args:
            frequency_hz: The tone's frequency.
            phase_rad: Its phase in the middle of the epoch, of any shape.

        Returns:
            That of the strongest bin, and that of the whole epoch, both in the shape of `phase_rad`.

        >>> [float(energy.round()) for energy in Fdcc().tone_energy(5.0, 0.0)]
        [50.0, 50.0]
        """
        white = self.bins.whiten(self.tone(frequency_hz, [0.0, math.pi / 2]))
        mix = np.stack([part(as_floats(phase_rad)) for part in (np.cos, np.sin)], axis=-1)
        first, second = self.bins.parts(white)
        in_bin = (mix @ first) ** 2 + (mix @ second) ** 2
        if self.bins.has_real_bin:
            in_bin[..., -1] *= self._nyquist_efficiency
        return in_bin.max(axis=-1), ((mix @ white) ** 2).sum(axis=-1)

    def false_detection_rate(self, level: ArrayLike) -> FloatArray:
        """Return the probability that noise alone takes an epoch's statistic past a level.

        Args:
            level: A value of the statistic, of any shape.

        Returns:
            The probability, in the same shape. It is exact for independent bins and a known sigma. Otherwise it is an
            upper bound, which is tight when it is small.

        >>> print(f"{Fdcc().false_detection_rate(40.06):.1e}")
        9.8e-08
        """
        levels, dof = as_floats(level), self.sigma_dof
        real = int(self.bins.has_real_bin)
        correlations = self.bins.correlations[: len(self.bins.correlations) - real]
        single, nyquist = theory.bin_tail(levels, dof), theory.real_bin_tail(levels, dof) if real else 0.0
        if self.bins.independent and dof is None:
            with np.errstate(divide="ignore"):
                return -np.expm1((len(correlations) + 1) * np.log1p(-single) + np.log1p(-nyquist))
        count = np.reshape([theory.effective_bins(max(x, 1.0), correlations, dof) for x in levels.flat], levels.shape)
        return np.minimum(count * single + nyquist, 1.0)

    def spectrum(self, epochs_m: ArrayLike, sigma_m: ArrayLike) -> FloatArray:
        """Return each bin's statistic (Eq. 9), which in noise is chi-square with two degrees of freedom.

        The Nyquist bin has one degree of freedom, and an estimated sigma gives twice Fisher's F instead.

        Args:
            epochs_m: Code less range, or less carrier, on (..., sample), with one epoch on the last axis.
            sigma_m: The noise of one measurement. It broadcasts against `epochs_m`.

        Returns:
            The statistics on (..., bin), at `frequencies_hz`.

        >>> detector = Fdcc()
        >>> print(detector.spectrum(2 * detector.tone(5.0, 0.0), sigma_m=1.0).max().round())
        200.0
        """
        epochs = as_floats(epochs_m)
        if epochs.shape[-1:] != (self.samples,):
            raise ValueError(f"an epoch has {self.samples} samples, but the array's shape is {epochs.shape}")
        spectrum = self._compute_unit_spectrum(epochs)
        if self.sigma_dof is not None:
            return spectrum
        return spectrum / _mean_square(np.atleast_1d(as_floats(sigma_m)))[..., np.newaxis]

    def run(self, code_m: ArrayLike, sigma_m: ArrayLike) -> FdccResult:
        """Test each whole epoch of a series. Epoch k starts at sample k * hop.

        Args:
            code_m: Code less range, or less carrier, on (..., time) at `rate_hz`, with NaN where there is none.
            sigma_m: The noise of one measurement. It broadcasts against `code_m`.

        Returns:
            An `FdccResult` on (..., epoch).

        >>> detector = Fdcc()
        >>> result = detector.run(2 * detector.tone(5.0, 0.0), sigma_m=1.0)
        >>> print(result.alert, result.frequency_hz)
        [ True] [5.]
        """
        code, sigma = np.atleast_1d(fill_masked(code_m, np.nan)), np.atleast_1d(as_floats(sigma_m))
        shape = np.broadcast_shapes(code.shape, sigma.shape)
        end_index = np.arange(self.samples, shape[-1] + 1, self.hop)
        statistic = np.empty((*shape[:-1], len(end_index)))
        strongest = np.empty(statistic.shape, np.intp)
        if statistic.size:
            self._find_peaks(self._cut_epochs(code, shape), statistic, strongest)
            if self.sigma_dof is None:
                statistic /= _mean_square(
                    sigma[..., np.newaxis] if sigma.shape[-1] == 1 else self._cut_epochs(sigma, shape)
                )
        frequency_hz = np.where(np.isnan(statistic), np.nan, self.frequencies_hz[strongest])
        return FdccResult(statistic, frequency_hz, statistic > self.threshold, self.threshold, end_index)

    def _cut_epochs(self, series: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return a view on (..., epoch, sample) of a series that broadcasts to this shape."""
        series = series if series.shape == shape else np.broadcast_to(series, shape)
        if self.hop == self.samples:
            return series[..., : shape[-1] - shape[-1] % self.hop].reshape(*shape[:-1], -1, self.hop)
        return np.lib.stride_tricks.sliding_window_view(series, self.samples, axis=-1)[..., :: self.hop, :]

    def _find_peaks(self, epochs: np.ndarray, statistic: FloatArray, strongest: np.ndarray) -> None:
        """Write each epoch's largest statistic for a sigma of one, and its bin, in pieces that stay in the cache."""
        step = _CHUNK_POINTS // (epochs[0].size * int(self.padding))
        if step == 0 and epochs.ndim > 2:
            for row in zip(epochs, statistic, strongest, strict=True):
                self._find_peaks(*row)
            return
        for start in range(0, len(epochs), max(step, 1)):
            piece = slice(start, start + max(step, 1))
            spectrum = self.spectrum(epochs[piece], 1.0)
            strongest[piece] = peak = spectrum.argmax(axis=-1)
            statistic[piece] = spectrum.take(peak + np.arange(0, spectrum.size, spectrum.shape[-1]).reshape(peak.shape))

    def _compute_unit_spectrum(self, epochs: FloatArray) -> FloatArray:
        """Return `spectrum` for a sigma of one."""
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.sigma_dof is None and self.bins.independent:
                # These bins take nothing from a constant. Only a large one must go, for the sake of precision.
                return self.bins.power(epochs - epochs[..., :1])
            white = self.bins.whiten(epochs)
            if self.sigma_dof is None:
                return self.bins.power(white)
            power, total = self.bins.power(white), np.einsum("...n,...n->...", white, white)[..., np.newaxis]
            return self.sigma_dof * power / np.maximum(total - power, 1e-15 * total + 1e-300)

    @cached_property
    def _reference_energy(self) -> tuple[float, float]:
        """The `tone_energy` at `reference_hz`, at the worst phase: whitening or a window makes the phase matter."""
        phase_rad = 0.0 if self.bins.independent else self.worst_phase(self.reference_hz)[0]
        in_bin, total = self.tone_energy(self.reference_hz, phase_rad)
        return float(in_bin), float(total)

    @cached_property
    def _nyquist_efficiency(self) -> float:
        """What energy in the Nyquist bin is worth: with one part of noise fewer to help it, it needs about 1% more."""
        from scipy.special import ndtri

        needed = (math.sqrt(self.threshold) - ndtri(self.p_md)) ** 2
        return float(theory.required_noncentrality(self.threshold, self.p_md, 0.0, None) / needed)

    def _required_noncentrality(self, leak: FloatArray) -> FloatArray:
        """Return the non-centrality that a bin needs when `leak` times as much energy falls outside it."""
        if self.sigma_dof is None:
            return np.full_like(leak, self.noncentrality)
        with np.errstate(divide="ignore"):
            return 1 / np.interp(leak, *self._required_by_leak, right=0.0) ** 2

    @cached_property
    def _required_by_leak(self) -> tuple[FloatArray, FloatArray]:
        """A table of leaks, up to the one that hides any tone, and the inverse root of what each requires.

        The inverse root is nearly linear in the leak, so it interpolates well.
        """
        leaks = np.linspace(0, 1, 33) ** 2 * (self.samples - 3) / self.threshold
        return leaks, theory.required_noncentrality(self.threshold, self.p_md, leaks, self.sigma_dof) ** -0.5
