"""Importance sampling of FDCC, by exponential tilting of the noise in the time domain.

An epoch is x = signal + z @ colouring, for standard normal z. Bin k alerts when a quadratic form u_k(x) is positive.
Multiplying the density of z by the exponential of such forms leaves it Gaussian, so it can be sampled exactly, and the
weight of any wrong decision is then at most Chernoff's bound on its probability. The tilt is chosen to minimise that
bound. A poor tilt costs precision and never biases: the decision itself is the detector's.
"""

from __future__ import annotations

import math

import numpy as np

from monitors import Fdcc
from monitors.result import FloatArray
from simcore.montecarlo.experiment import MOST_WEIGHT

_UNTILTED = 1 / MOST_WEIGHT
_MOST_TILTED_BINS = 32


class _QuadraticForms:
    """FDCC's test of each bin k, as u_k(x) = |x @ parts[:, k]|^2 - share * |x @ white|^2 - level."""

    def __init__(self, detector: Fdcc) -> None:
        self.white = detector.bins.whiten(np.eye(detector.samples))
        self.parts = np.stack(detector.bins.parts(self.white), axis=-1)
        dof, threshold = detector.sigma_dof, detector.threshold
        self.share, self.level = (0.0, threshold) if dof is None else (threshold / (threshold + dof), 0.0)


def _log_weight(log_density_ratio: FloatArray) -> FloatArray:
    """Return a trial's log weight, from the log of its tilted density over its true one.

    The density sampled is a mixture, since some trials are left untilted.
    """
    return -np.logaddexp(math.log(_UNTILTED), math.log1p(-_UNTILTED) + log_density_ratio)


class FalseAlertTilt:
    """A sampler of false alerts.

    Any one bin may alert, so it is a mixture, each component of which amplifies the noise in the plane of one bin.
    """

    def __init__(self, detector: Fdcc, colouring: FloatArray) -> None:
        forms = _QuadraticForms(detector)
        self._level = forms.level
        white = colouring @ forms.white
        # In this basis the epoch's whole power is a weighted sum of squares.
        powers, basis = np.linalg.eigh(white @ white.T) if forms.share else (0.0, np.eye(len(white)))
        self._powers = forms.share * np.maximum(powers, 0) * np.ones(len(white))
        self._colouring = basis.T @ colouring
        self._parts = np.tensordot(self._colouring, forms.parts, 1)

        self._tilt = self._find_best_tilt()
        self._shrink, planes, variances, moments = self._components(self._tilt)
        self._log_total = self._log_bound(self._tilt)
        self._chances = np.exp(moments - self._log_total)
        self._stretch = (1 - 2 * self._tilt * variances) ** -0.5 - 1
        lengths = np.linalg.norm(planes, axis=-1, keepdims=True)
        self._axes = planes / np.where(lengths > 0, lengths, 1.0)
        self.log_bound = self._log_total - math.log1p(-_UNTILTED)

    def _find_best_tilt(self) -> float:
        """Minimise Chernoff's bound, which is convex in the tilt and infinite where no tilted density exists."""
        from scipy.optimize import minimize_scalar

        high = 1 / (self._parts**2).sum(axis=0).max() / 2
        while self._log_bound(high) < self._log_bound(high / 2) and high < 2e12:
            high *= 2
        with np.errstate(invalid="ignore"):
            return float(minimize_scalar(self._log_bound, bounds=(0, high), options={"xatol": 1e-12 * high}).x)

    def _components(self, tilt: float) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return the scale of each z, each bin's principal axes and their variances, and each log E exp(tilt u_k)."""
        shrink = (1 + 2 * tilt * self._powers) ** -0.5
        planes = np.moveaxis(self._parts, 0, -1) * shrink
        variances, turn = np.linalg.eigh(planes @ planes.swapaxes(1, 2))
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(1 - 2 * tilt * variances, 0))
        moments = np.log(shrink).sum() - logs.sum(axis=1) / 2 - tilt * self._level
        return shrink, turn.swapaxes(1, 2) @ planes, variances, moments

    def _log_bound(self, tilt: float) -> float:
        """Return the log of Chernoff's bound on a false alert, summed over the bins."""
        from scipy.special import logsumexp

        return float(logsumexp(self._components(tilt)[-1]))

    def sample(self, count: int, signals: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draw epochs of noise, and return them with their log weights. `signals` is not used."""
        z = rng.standard_normal((count, len(self._shrink)))
        tilted = rng.random(count) >= _UNTILTED
        chosen = rng.choice(len(self._chances), count, p=self._chances / self._chances.sum())
        axes = self._axes[chosen]
        along = np.einsum("tpn,tn->tp", axes, z) * self._stretch[chosen]
        z = np.where(tilted[:, np.newaxis], (z + np.einsum("tp,tpn->tn", along, axes)) * self._shrink, z)
        parts = np.tensordot(z, self._parts, 1)
        forms = parts[..., 0] ** 2 + parts[..., 1] ** 2 - (z**2 @ self._powers + self._level)[:, np.newaxis]
        # SciPy's logsumexp takes four times as long as this, which is run on every trial.
        top = (terms := self._tilt * forms).max(axis=1)
        log_sum = top + np.log(np.exp(terms - top[:, np.newaxis]).sum(axis=1))
        return z @ self._colouring, _log_weight(log_sum - self._log_total)


class MissTilt:
    """A sampler of missed detections.

    Every bin must stay quiet at once, so it is one Gaussian, tilted against each bin that the tone would trip.
    """

    def __init__(self, detector: Fdcc, colouring: FloatArray, signal: FloatArray) -> None:
        from scipy.optimize import minimize

        forms = _QuadraticForms(detector)
        self._colouring, self._signal, self._level = colouring, signal, forms.level
        self._whole = forms.share * forms.white @ forms.white.T
        self._parts = forms.parts
        excess = self._mean_forms(signal, colouring)
        strongest = np.argsort(-excess, kind="stable")[:_MOST_TILTED_BINS]
        self._parts = forms.parts[:, strongest[excess[strongest] > 0]]
        tilts = np.zeros(self._parts.shape[1])
        if len(tilts):
            # The search's first step has unit length, and must not leave the tilts that a density exists for.
            unit = 0.02 / max((np.tensordot(colouring, forms.parts, 1) ** 2).sum(axis=0).max(), 1e-9)
            bounds = [(0, None)] * len(tilts)
            tilts = unit * minimize(self._objective, tilts, (unit,), jac=True, bounds=bounds, tol=1e-7).x
        self._root, self._spread, self._mean_shift, log_bound = self._tilted_gaussian(tilts)
        self.log_bound = log_bound - math.log1p(-_UNTILTED)

    def _mean_forms(self, mean: FloatArray, spread: FloatArray) -> FloatArray:
        """Return the mean of each u_k, for x = mean + z @ spread."""
        rows = np.vstack([mean, spread])
        whole = np.vdot(rows @ self._whole, rows)
        return (np.tensordot(rows, self._parts, 1) ** 2).sum(axis=(0, 2)) - whole - self._level

    def _tilted_gaussian(self, tilts: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        """Return the root of z's precision, its inverse, the map from signal to z's mean, and log E exp(-tilts @ u)."""
        parts = (self._parts * np.sqrt(tilts)[:, np.newaxis]).reshape(len(self._signal), -1)
        form = parts @ parts.T - tilts.sum() * self._whole
        cross = 2 * form @ self._colouring.T
        root = np.linalg.cholesky(np.eye(len(form)) + self._colouring @ cross)
        spread = np.linalg.inv(root)
        linear = self._signal @ cross @ spread.T
        exponent = linear @ linear / 2 - self._signal @ form @ self._signal + tilts.sum() * self._level
        return root, spread, -cross @ spread.T @ spread, float(exponent - np.log(np.diag(root)).sum())

    def _objective(self, scaled: FloatArray, unit: float) -> tuple[float, FloatArray]:
        """Return the log of Chernoff's bound and its gradient, for tilts in multiples of `unit`."""
        try:
            _, spread, mean_shift, log_bound = self._tilted_gaussian(unit * np.maximum(scaled, 0))
        except np.linalg.LinAlgError:
            return 1.0, np.ones_like(scaled)  # worse than no tilt, so the search steps back
        mean = self._signal + self._signal @ mean_shift @ self._colouring
        return log_bound, -unit * self._mean_forms(mean, spread @ self._colouring)

    def sample(self, count: int, signals: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draw epochs, and return them with their log weights. `signals` has one row, or one for each trial."""
        z = rng.standard_normal((count, len(self._signal)))
        mean = signals @ self._mean_shift
        z = np.where(rng.random((count, 1)) >= _UNTILTED, mean + z @ self._spread, z)
        squares = (z**2).sum(axis=1) - (((z - mean) @ self._root) ** 2).sum(axis=1)
        return signals + z @ self._colouring, _log_weight(squares / 2 + np.log(np.diag(self._root)).sum())
