"""The search for satellites over code delay and Doppler."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orbits import L1_HZ
from simcore.recordings.iq.stream import Band, Source, read
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.waveform import PERIOD_S, code_lines

SEARCH_PERIODS = 30
_LINES = 2048
"""The search keeps the code's main lobe, which gives it two cells to a chip."""
_FALSE_ALARMS = 1e-4
"""From noise, in the search for one satellite."""
_STANDS_OUT = 1.5
"""Another satellite's cross-correlation makes many peaks of much the same height; a real signal makes one."""

Spectra = NDArray[np.complex64]


@dataclass(frozen=True)
class Acquired:
    prn: int
    doppler_hz: float
    code_start: float
    """The sample at which a code period begins, within the first millisecond searched."""
    cn0_dbhz: float
    """Rough: the other satellites count as noise."""


def acquire(source: Source, band: Band, numbers: range, prns: Iterable[int], max_doppler_hz: float) -> list[Acquired]:
    """Search the first of these samples, adding the power of up to 30 code periods."""
    from scipy.fft import fft, ifft
    from scipy.special import gammainccinv

    size = round(band.period)
    starts = np.round(np.arange(SEARCH_PERIODS) * band.period).astype(int)
    starts = starts[starts + size <= len(numbers)]
    i, q = read(source, numbers.start, starts[-1] + size)
    blocks = (i + 1j * q)[starts[:, np.newaxis] + np.arange(size)]
    line = np.fft.fftfreq(_LINES, 1 / _LINES).astype(int)
    line_hz = band.sample_rate_hz / size

    def spectra(doppler_hz: float) -> Spectra:
        carrier = np.exp(-2j * np.pi * (band.if_hz + doppler_hz) / band.sample_rate_hz * np.arange(size))
        return fft(blocks * carrier.astype(np.complex64))

    def aligned(whole: Spectra, shift: int, doppler_hz: float) -> Spectra:
        """The main lobe of each period, moved to undo the rounding of its start and the code's Doppler."""
        early = np.arange(len(starts)) * band.period / (1 + doppler_hz / L1_HZ) - starts
        angle = np.outer(2 * np.pi * early / size, line).astype(np.float32)
        return whole[:, (line + shift) % size] * (np.cos(angle) + 1j * np.sin(angle)).astype(np.complex64, copy=False)

    prns = list(prns)
    codes = np.array([_conjugate_code(prn, line, band) for prn in prns])
    halves = [spectra(0.0), spectra(line_hz / 2)]
    reach = math.ceil(2 * max_doppler_hz / line_hz)
    power = np.empty((len(prns), 2 * reach + 1, _LINES), np.float32)
    for row, half_lines in enumerate(range(-reach, reach + 1)):
        lobes = aligned(halves[half_lines % 2], half_lines // 2, half_lines * line_hz / 2)
        for index, code in enumerate(codes):
            parts = ifft(lobes * code, overwrite_x=True).view(np.float32)
            squares = np.einsum("pk,pk->k", parts, parts)
            power[index, row] = squares[::2] + squares[1::2]

    threshold = gammainccinv(len(starts), _FALSE_ALARMS / power[0].size) / len(starts)
    found = []
    for prn, code, grid in zip(prns, codes, power, strict=True):
        # By Doppler, since a narrow-band interferer lifts some rows as a whole.
        floor = grid.mean(axis=1, keepdims=True) + np.float32(1e-30)
        excess = grid / floor - 1
        row, cell = (int(at) for at in np.unravel_index(excess.argmax(), grid.shape))
        second = np.delete(excess, (cell + np.arange(-3, 4)) % _LINES, axis=1).max()
        # Between the cells a peak can be 2.5 dB higher, so a near miss gets a closer look.
        if excess[row, cell] <= max(1.15 * second, 0.7 * (threshold - 1)):
            continue
        cells = cell + np.linspace(-0.7, 0.7, 15)
        delays = (code * np.exp(2j * np.pi * np.outer(cells, line) / _LINES) / _LINES).astype(np.complex64)
        tried_hz = (row - reach + np.linspace(-0.75, 0.75, 5)) * line_hz / 2
        # A matrix product this small would keep BLAS's threads spinning for longer than it takes.
        peaks = np.array([np.einsum("pk,ck->pc", aligned(spectra(hz), 0, hz), delays) for hz in tried_hz])
        fine = (np.abs(peaks) ** 2).sum(axis=1)
        best, column = np.unravel_index(fine.argmax(), fine.shape)
        snr = fine[best, column] / floor[row, 0] - 1
        if snr > max(threshold - 1, _STANDS_OUT * second):
            bend, slope, _ = np.polyfit(tried_hz - tried_hz[best], fine[:, column] / fine.max(), 2)
            doppler_hz = tried_hz[best] + (np.clip(-slope / (2 * bend), -125, 125) if bend < 0 else 0)
            start = numbers.start + cells[column] % _LINES * size / _LINES
            found.append(Acquired(prn, float(doppler_hz), float(start), 10 * math.log10(snr / PERIOD_S)))
    return found


def _conjugate_code(prn: int, line: NDArray[np.int64], band: Band) -> Spectra:
    lines = np.zeros(_LINES // 2 + 1, complex)
    inside = code_lines(prn, min(band.bandwidth_hz, 2 * CODE_CHIPS / PERIOD_S))
    lines[: len(inside)] = inside
    return np.where(line < 0, lines[np.abs(line)], lines[np.abs(line)].conj()).astype(np.complex64)
