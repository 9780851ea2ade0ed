"""FDCC on recorded code, whose rate is whatever it is and whose noise must be found from the code itself."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from monitors import Fdcc
from monitors.noise_spectrum import DOF_PER_BIN, NoiseSpectrum, estimate_noise_spectra
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.recordings.observations import Observations
from simcore.recordings.robust import median
from simcore.scenario.fdcc import FdccSettings

_LEAST_SAMPLES, _MOST_SAMPLES = 8, 2000
_LEVEL_BINS, _MOST_LEVEL_EPOCHS = 600, 15
"""The noise level is taken from this much before an epoch, and as much after it: enough, yet within a fade."""
_LEAST_OWN_BINS = 10
_LEAST_SIGMA_M = 3e-4  # the rounding of RINEX's millimetres
_TREND_EPOCHS = 8
_CHUNK_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Tones:
    """FDCC's results on (prn, epoch), with NaN where the epoch has a gap or a slip."""

    statistic: FloatArray
    frequency_hz: FloatArray
    sigma_m: FloatArray
    coloured: BoolArray
    """By PRN: its noise was not white, and was whitened."""


def design_detector(settings: FdccSettings, interval_s: float) -> Fdcc | str:
    """Return the detector nearest the scenario's that whole samples allow, or the reason why there is none."""
    rate_hz, samples = 1 / interval_s, round(settings.epoch_s / interval_s)
    noun = "measurement" if samples == 1 else "measurements"
    holds = f"at {rate_hz:.3g} Hz an epoch of {settings.epoch_s:g} s holds {samples} {noun}"
    if samples < _LEAST_SAMPLES:
        longer = f" (`monitors.fdcc.epoch_s` of {_LEAST_SAMPLES * interval_s:g} or more would test up to "
        return f"{holds}, and it needs {_LEAST_SAMPLES}" + (f"{longer}{rate_hz / 2:.3g} Hz)" if rate_hz >= 1 else "")
    if samples > _MOST_SAMPLES:
        return f"{holds}, over the limit of {_MOST_SAMPLES}: shorten `monitors.fdcc.epoch_s`"
    try:
        return settings.model_copy(update={"epoch_s": samples * interval_s, "estimate_sigma": False}).detector(rate_hz)
    except ValueError as error:
        return str(error)


def find_tones(
    observations: Observations, time_s: FloatArray, detector: Fdcc, epoch_end_s: FloatArray, *, white: bool
) -> Tones:
    """Test the epochs that end at `epoch_end_s`, for repaired observations made at `time_s`."""
    interval_s, samples = 1 / detector.rate_hz, detector.samples
    gap = np.abs(np.diff(time_s, prepend=-np.inf) - interval_s) > interval_s / 2
    if observations.carrier_m is None or observations.slip is None:
        series_m, slip = _detrend(observations.pseudorange_m, time_s, gap, _TREND_EPOCHS * samples), gap
    else:
        series_m, slip = observations.pseudorange_m - observations.carrier_m, gap | observations.slip
    broken = slip | np.isnan(np.diff(series_m, prepend=np.nan))

    last = np.searchsorted(time_s, epoch_end_s + 1e-6) - 1
    within = (last >= samples - 1) & (epoch_end_s - time_s[last] < interval_s)
    first = np.where(within, last - samples + 1, 0)
    spectra = [None] * len(series_m) if white else estimate_noise_spectra(series_m, broken, samples)
    found = np.full((3, len(series_m), len(epoch_end_s)), np.nan)
    designs: dict[NoiseSpectrum | None, Fdcc] = {None: detector}
    for row, spectrum in enumerate(spectra):
        breaks = np.cumsum(broken[row])
        whole = within & (breaks[last] == breaks[first])
        if whole.any():
            if spectrum is not None and spectrum not in designs:
                designs[spectrum] = replace(detector, noise_spectrum=tuple(spectrum.power))
            found[:, row, whole] = _test_epochs(
                series_m[row], first[whole], np.flatnonzero(whole), designs[spectrum], spectrum
            )
    coloured = np.array([spectrum is not None for spectrum in spectra]) & np.isfinite(found[0]).any(axis=1)
    return Tones(found[0], found[1], found[2], coloured)


def _detrend(code_m: FloatArray, time_s: FloatArray, gap: BoolArray, length: int) -> FloatArray:
    """Remove the range from code that has no carrier with a running cubic, and the clock with the other satellites."""
    from scipy.signal import savgol_filter

    series_m = np.full(code_m.shape, np.nan)
    for row, out in zip(code_m, series_m, strict=True):
        begins = np.flatnonzero(gap | np.isnan(np.diff(row, prepend=np.nan)))
        for begin, end in zip(begins, [*begins[1:], len(row)], strict=True):
            if end - begin >= _LEAST_SAMPLES:
                # The line is taken out by the true times first, since a millisecond of jitter is worth a metre.
                arc_m, arc_s = row[begin:end] - row[begin], time_s[begin:end] - time_s[begin]
                arc_m = arc_m - arc_m[-1] / arc_s[-1] * arc_s
                out[begin:end] = arc_m - savgol_filter(arc_m, (min(length, end - begin) - 1) | 1, 3)
    # A satellite's own value is left out of its clock, or it would be exactly zero whenever it is the median.
    clocks_m = [median(np.delete(series_m, row, axis=0), axis=0) for row in range(len(series_m))]
    return series_m - np.where(np.isfinite(series_m).sum(axis=0) > 3, clocks_m, 0.0)


def _test_epochs(
    series_m: FloatArray, first: IntArray, number: IntArray, detector: Fdcc, spectrum: NoiseSpectrum | None
) -> FloatArray:
    """Return the statistic, its frequency and the noise sigma, as rows, for epochs that begin at samples `first`."""

    def chunks() -> Iterator[tuple[slice, FloatArray]]:
        size = max(_CHUNK_SAMPLES // (detector.samples * detector.padding), 1)
        for at in range(0, len(first), size):
            yield slice(at, at + size), series_m[first[at : at + size, np.newaxis] + np.arange(detector.samples)]

    # A tone leaks into every bin of a plain transform, and would raise the noise that it is judged against.
    tapered, bins = Fdcc(detector.rate_hz, detector.epoch_s, window="hann"), detector.samples // 2
    own = np.concatenate([np.median(tapered.spectrum(detector.bins.whiten(part), 1), axis=1) for _, part in chunks()])
    variance, dof = _estimate_noise_levels(own / _expected_median(bins), number, bins, detector.overlap)
    shape_dof = np.array(np.inf)
    if spectrum is not None:
        known_hz = np.linspace(0, detector.rate_hz / 2, len(spectrum.dof))
        shape_dof = np.interp(detector.frequencies_hz, known_hz, spectrum.dof)
    found = np.empty((3, len(first)))
    for part, epochs_m in chunks():
        variance[part] = np.maximum(variance[part], _outlier_variance(detector.bins.whiten(epochs_m)))
        ratio = detector.spectrum(epochs_m, 1) / variance[part, np.newaxis]
        # Over an estimated variance a bin has an F distribution. This is the chi-square value that is just as rare.
        total_dof = 1 / (1 / dof[part, np.newaxis] + 1 / shape_dof)
        statistic = total_dof * np.log1p(ratio / total_dof)
        found[:2, part] = statistic.max(axis=1), detector.frequencies_hz[statistic.argmax(axis=1)]
    found[2] = np.sqrt(variance)
    return found


def _outlier_variance(white_m: FloatArray) -> FloatArray:
    """Return the variance of each epoch in which two samples hold most of it, as no tone's do, and 0 for others."""
    energy, samples = np.sort(white_m**2, axis=1), white_m.shape[1]
    spiked = energy[:, -2:].sum(axis=1) > np.clip(8 / samples, 0.5, 0.85) * energy.sum(axis=1)
    return np.where(spiked, energy.mean(axis=1), 0.0)


def _expected_median(count: int) -> float:
    """Return the expected median of `count` independent chi-square values with two degrees of freedom."""
    ordered = 2 * np.cumsum(1 / np.arange(count, 0, -1))
    return float(np.median(ordered))


def _estimate_noise_levels(
    own: FloatArray, number: IntArray, bins: int, overlap: float
) -> tuple[FloatArray, FloatArray]:
    """Return each epoch's noise variance and its degrees of freedom, from the estimates that single epochs give.

    The noisier of the two sides is taken, so that a fade is not judged by the quiet before it. An epoch that is far
    noisier than both, as in a burst, is judged by itself.
    """
    reach = np.ceil(min(_LEVEL_BINS / bins, _MOST_LEVEL_EPOCHS) / (1 - overlap))
    sums, at = np.concatenate([[0.0], np.cumsum(own)]), np.arange(len(own))
    low, high = np.searchsorted(number, number - reach), np.searchsorted(number, number + reach, "right")
    # At the end of an arc the short side borrows from the other.
    least = np.minimum(high - low, int(reach))
    sides = [(low, np.maximum(at + 1, low + least)), (np.minimum(at, high - least), high)]
    variance = np.max([(sums[end] - sums[begin]) / (end - begin) for begin, end in sides], axis=0)
    own_dof = DOF_PER_BIN * bins
    dof = own_dof * np.maximum(np.min([end - begin for begin, end in sides], axis=0) * (1 - overlap), 1)
    alone = (own > variance * (1 + 3 * np.sqrt(2 / own_dof))) & (bins >= _LEAST_OWN_BINS)
    return np.maximum(np.where(alone, own, variance), _LEAST_SIGMA_M**2), np.where(alone, own_dof, dof)
