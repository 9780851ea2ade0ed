"""A receiver's configuration, and the thermal noise of what it measures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import FloatArray
from simcore.signals.codes import CHIP_LENGTH_M, WAVELENGTH_M
from simcore.signals.shapes import Autocorrelation, Taps, discriminator_taps, lock_range_chips

CARRIER, CODE, INDEPENDENT, FIRST_TAP = range(4)
"""The rows of a channel's noise."""


def loop_gain(bandwidth_hz: float, integration_s: float) -> float:
    """Return the weight of each new measurement in a first-order loop of exactly this one-sided noise bandwidth."""
    return 4 * bandwidth_hz * integration_s / (1 + 2 * bandwidth_hz * integration_s)


def tap_sigma(cn0_dbhz: ArrayLike, integration_s: float) -> FloatArray:
    """Return the noise sigma of I or Q in an unfiltered correlator tap, relative to the peak."""
    return np.exp(np.asarray(cn0_dbhz, float) * (-math.log(10) / 20)) / math.sqrt(2 * integration_s)


def average_runs(values: FloatArray, count: int) -> FloatArray:
    """Return the mean of each of so many equal runs of the last axis. NumPy's own mean is slow for short runs."""
    length = values.shape[-1] // max(count, 1)
    return values.reshape(*values.shape[:-1], count, length) @ np.full(length, 1 / max(length, 1))


def code_sigma_m(
    cn0_dbhz: ArrayLike,
    spacing_chips: float,
    integration_s: float,
    bandwidth_hz: float | None = None,
    *,
    discriminator: Literal["early_late", "double_delta"] = "early_late",
) -> FloatArray:
    """Return the thermal noise of one independent code measurement, as a sigma in metres.

    The code is an ideal random one. With no filter the sigma is sqrt(d / (4 T C/N0)) chips for early minus late, and
    sqrt(2) times that for a double delta of up to half a chip.

    Args:
        cn0_dbhz: Carrier-to-noise density ratio, of any shape.
        spacing_chips: Early-to-late correlator spacing, d.
        integration_s: Coherent integration time, T.
        bandwidth_hz: Two-sided bandwidth of an ideal front-end filter, or None for no filter.
        discriminator: Early minus late; or that, less half the same at twice the spacing.

    Returns:
        The sigma, in the shape of `cn0_dbhz`.

    >>> code_sigma_m([41.3, 51.3], spacing_chips=0.4, integration_s=0.02).round(2)
    array([5.64, 1.78])
    """
    if not (0 < spacing_chips < 2 and integration_s > 0 and (bandwidth_hz is None or bandwidth_hz > 0)):
        raise ValueError("`spacing_chips` must be between 0 and 2, and `integration_s` and `bandwidth_hz` above 0")
    if discriminator != "early_late" and (discriminator != "double_delta" or spacing_chips > 1):
        raise ValueError('`discriminator` must be "early_late", or "double_delta" with a spacing of at most 1 chip')
    design = ReceiverConfig(
        spacing_chips, spacing_chips, integration_s, None, bandwidth_hz, discriminator=discriminator
    )
    return design.sigmas(None)[CODE] * tap_sigma(cn0_dbhz, integration_s)


@dataclass(frozen=True)
class ReceiverConfig:
    """What a receiver measures on each channel."""

    spacing_chips: float
    independent_spacing_chips: float
    """The spacing of a second code measurement, for FDCC. It is early minus late, and no loop filters it."""
    integration_s: float
    loop_bandwidth_hz: float | None
    bandwidth_hz: float | None
    taps_chips: tuple[float, ...] = ()
    """Further correlators, by their delay behind the prompt."""
    follows_prompt: bool = True
    """The discriminators take the prompt's carrier phase, which interference disturbs, and not the signal's own."""
    discriminator: str = "early_late"
    """The discriminator at the tracking spacing."""
    tap_samples: int = 1
    """A value of the further correlators is the mean of so many measurements, and ends at a multiple of that number.
    It divides ten."""

    @property
    def discriminators(self) -> tuple[Taps, Taps]:
        """The taps of the tracking discriminator, and of the independent one."""
        tracking = discriminator_taps(self.discriminator, self.spacing_chips)
        return tracking, discriminator_taps("early_late", self.independent_spacing_chips)

    @property
    def lock_range_chips(self) -> float:
        """The code error at which lock is lost."""
        return lock_range_chips(self.discriminator, self.spacing_chips, self.bandwidth_hz)

    @property
    def loop_gain(self) -> float:
        """The code loop's weight on each new measurement, or zero with no loop."""
        return loop_gain(self.loop_bandwidth_hz, self.integration_s) if self.loop_bandwidth_hz else 0.0

    def read_code(self, code_m: FloatArray) -> FloatArray:
        """Return the code as reported at a slower rate, given the measurements since each last report on the last axis.

        A loop is read at the end, as a receiver reads it. With no loop the measurements are averaged: picking one would
        fold a tone at the reporting rate down to 0 Hz, whole.
        """
        return code_m[..., -1].copy() if self.loop_gain else code_m.mean(-1)

    def average_taps(self, values: FloatArray, first: int) -> FloatArray:
        """Return the taps' values that lie wholly within these measurements, from number `first` on the last axis."""
        skipped = (1 - first) % self.tap_samples
        count = (values.shape[-1] - skipped) // self.tap_samples
        whole = values[..., skipped : skipped + count * self.tap_samples]
        return average_runs(whole, count)

    def discriminator_slopes(self, prn: int | None) -> tuple[float, float]:
        """Return the slope per chip of the tracking discriminator, and of the independent one."""
        return _factor_noise(self, prn)[0]

    def mixing(self, prn: int | None) -> FloatArray:
        """Return the triangular matrix that turns unit white noise into each row's, in metres or parts of the peak."""
        return _factor_noise(self, prn)[1]

    def sigmas(self, prn: int | None) -> FloatArray:
        """Return the noise sigma of each row before any loop, for a `tap_sigma` of one."""
        return _factor_noise(self, prn)[2]


@lru_cache(maxsize=1024)
def _factor_noise(design: ReceiverConfig, prn: int | None) -> tuple[tuple[float, float], FloatArray, FloatArray]:
    """Return the two discriminator slopes, the Cholesky factor of the covariance of the noise's rows, and their sigmas.

    Noise is correlated between taps as the filtered code is with itself. The carrier's is in quadrature with it.
    """
    peak = Autocorrelation(prn, design.bandwidth_hz)
    slopes = peak.gain(design.spacing_chips, design.discriminator), peak.gain(design.independent_spacing_chips)
    terms = [
        (row, offset, CHIP_LENGTH_M / slope * weight)
        for row, slope, taps in zip((CODE, INDEPENDENT), slopes, design.discriminators, strict=True)
        for offset, weight in taps
    ]
    terms += [(row, offset, 1.0) for row, offset in enumerate(design.taps_chips, FIRST_TAP)]
    rows, offsets, sizes = map(np.array, zip(*terms, strict=True))
    weights = np.where(np.arange(FIRST_TAP + len(design.taps_chips))[:, np.newaxis] == rows, sizes, 0.0)
    covariance = weights @ peak(offsets[:, np.newaxis] - offsets) @ weights.T
    covariance[CARRIER, CARRIER] = (WAVELENGTH_M / math.tau) ** 2 / peak(0.0)
    # Rows may share taps, which makes the covariance singular.
    mixing = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance))).astype(float)
    return slopes, mixing, np.linalg.norm(mixing, axis=1)
