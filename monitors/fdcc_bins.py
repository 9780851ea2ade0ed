"""The linear part of FDCC: from an epoch's samples to two parts of unit variance in each frequency bin."""

import math

import numpy as np
from numpy.typing import ArrayLike

from monitors.result import FloatArray

WINDOWS = {"rectangular": (1.0,), "hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08)}
"""The coefficients of each window's cosines."""


def noise_colouring(noise_spectrum: ArrayLike, samples: int) -> FloatArray:
    """Return the lower-triangular matrix that gives white samples this spectrum, and keeps their unit variance."""
    from scipy.linalg import toeplitz

    power = np.asarray(noise_spectrum, float)
    steps = (len(power) - 1) * math.ceil(8 * samples / (len(power) - 1))
    correlation = np.fft.irfft(np.interp(np.linspace(0, 1, steps + 1), np.linspace(0, 1, len(power)), power))
    return np.linalg.cholesky(toeplitz(correlation[:samples] / correlation[0]))


class Bins:
    """The transform from an epoch to its frequency bins, each as two uncorrelated parts of unit variance.

    A window, padding or the removal of the mean leaves a bin's real and imaginary parts unequal and correlated. Each
    bin is therefore scaled by its own exact covariance. For the paper's design that is its factor of N/2, and N at the
    Nyquist frequency, where one part is zero.
    """

    def __init__(self, samples: int, window: str, padding: int, noise_spectrum: ArrayLike | None) -> None:
        self.samples, self.points = samples, samples * padding
        self.has_real_bin = self.points % 2 == 0
        self.independent = window == "rectangular" and padding == 1 and noise_spectrum is None
        angle = math.tau * (np.arange(samples) - (samples - 1) / 2) / samples
        self.window = np.sum([a * np.cos(k * angle) for k, a in enumerate(WINDOWS[window])], axis=0)
        self.whitening: FloatArray | None = None
        """The matrix that whitens a row of samples from the right, or None for white noise."""
        offset = np.ones(samples)
        if noise_spectrum is not None:
            self.whitening = np.asarray(np.linalg.inv(noise_colouring(noise_spectrum, samples)).T, float)
            offset = self.whitening.sum(axis=0)
        self.offset = offset / np.linalg.norm(offset)
        """The direction of a constant, once whitened."""

        index = np.arange(1, self.points // 2 + 1)
        variances, axes = np.linalg.eigh(self._covariance(index, index))
        scales = np.where(variances > 1e-11 * samples, np.maximum(variances, 1e-300) ** -0.5, 0.0)
        self.mixing = (axes * scales[:, np.newaxis]).swapaxes(1, 2)
        """The weights that make each part from a bin's transform, on (bin, part, real or imaginary)."""
        between = self.mixing[:-1] @ self._covariance(index[:-1], index[1:]) @ self.mixing[1:].swapaxes(1, 2)
        self.correlations = np.linalg.svd(between, compute_uv=False)[:, 1]
        """The lesser canonical correlation of each bin with the next."""

    def _covariance(self, first: np.ndarray, second: np.ndarray) -> FloatArray:
        """Return the covariance of the real and imaginary parts of the bins `first` with those of `second`."""
        squared, lost = np.fft.fft([self.window**2, self.window * self.offset], self.points)
        direct = squared[first - second] - lost[first] * lost[second].conj()
        mirror = squared[(first + second) % self.points] - lost[first] * lost[second]
        rows = [[(direct + mirror).real, (mirror - direct).imag], [(direct + mirror).imag, (direct - mirror).real]]
        return np.moveaxis(np.array(rows), -1, 0) / 2

    def whiten(self, epochs: FloatArray) -> FloatArray:
        """Return the epochs with their noise whitened and their mean removed (Eq. 7)."""
        centred = epochs - epochs.mean(axis=-1, keepdims=True)
        if self.whitening is None:
            return centred
        white = centred @ self.whitening
        return white - (white @ self.offset)[..., np.newaxis] * self.offset

    def parts(self, white: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the two parts of each bin of whitened epochs."""
        transform = np.fft.rfft(white * self.window, self.points)[..., 1:]
        (a, b), (c, d) = np.moveaxis(self.mixing, 0, -1)
        return a * transform.real + b * transform.imag, c * transform.real + d * transform.imag

    def power(self, white: FloatArray) -> FloatArray:
        """Return each bin's power, which is the sum of the squares of its two parts."""
        if not self.independent:
            first, second = self.parts(white)
            return first**2 + second**2
        squares = np.ascontiguousarray(np.fft.rfft(white)).view(float)
        np.square(squares, out=squares)
        power = squares[..., 2::2] + squares[..., 3::2]
        power *= 2 / self.samples
        if self.has_real_bin:
            power[..., -1] /= 2
        return power
