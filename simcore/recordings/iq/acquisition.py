"""The search for satellites over code delay and Doppler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from simcore.recordings.iq.stream import Band, Source, read
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.waveform import PERIOD_S, code_lines

SEARCH_PERIODS = 30
_LINES = 2048
"""The search keeps the code's main lobe, which gives it two cells to a chip."""
_LINE = np.fft.fftfreq(_LINES, 1 / _LINES).astype(int)
_FALSE_ALARMS = 1e-4
"""The chance that noise passes for a signal in the search for one satellite."""
_STANDS_OUT = 1.5
"""Another satellite's cross-correlation makes many peaks of much the same height; a real signal makes one."""

Spectra = NDArray[np.complex64]


@dataclass(frozen=True)
class Acquired:
    """A satellite that the search found."""

    prn: int
    doppler_hz: float
    code_start: float
    """The sample at which a code period begins, within the first millisecond searched."""
    cn0_dbhz: float
    """A rough estimate, in which the other satellites count as noise."""


class _Search:
    """Up to 30 code periods of samples, correlated with a code through their spectra."""

    def __init__(self, source: Source, band: Band, numbers: range) -> None:
        self.band, self.size = band, round(band.period)
        starts = np.round(np.arange(SEARCH_PERIODS) * band.period).astype(int)
        self.starts = starts[starts + self.size <= len(numbers)]
        i, q = read(source, numbers.start, self.starts[-1] + self.size)
        self.blocks = (i + 1j * q)[self.starts[:, np.newaxis] + np.arange(self.size)]
        self.line_hz = band.sample_rate_hz / self.size

    def transform(self, doppler_hz: float) -> Spectra:
        """Return the spectrum of each period, with the carrier at this Doppler removed."""
        carrier = np.exp(-2j * np.pi * (self.band.if_hz + doppler_hz) / self.band.sample_rate_hz * np.arange(self.size))
        return scipy.fft.fft(self.blocks * carrier.astype(np.complex64))

    def align(self, spectra: Spectra, shift: int, doppler_hz: float) -> Spectra:
        """Return the main lobe of each period, moved to undo the rounding of its start and the code's Doppler."""
        early = np.arange(len(self.starts)) * self.band.period_at(doppler_hz) - self.starts
        angle = np.outer(2 * np.pi * early / self.size, _LINE).astype(np.float32)
        rotation = np.empty(angle.shape, np.complex64)
        rotation.real, rotation.imag = np.cos(angle), np.sin(angle)
        return spectra.take((_LINE + shift) % self.size, axis=1) * rotation

    def scan(self, codes: list[Spectra], reach: int) -> NDArray[np.float32]:
        """Return the power on (code, Doppler, delay), with the Doppler from -`reach` to `reach` half lines."""
        halves = [self.transform(0.0), self.transform(self.line_hz / 2)]
        power = np.empty((len(codes), 2 * reach + 1, _LINES), np.float32)
        for row, half_lines in enumerate(range(-reach, reach + 1)):
            lobes = self.align(halves[half_lines % 2], half_lines // 2, half_lines * self.line_hz / 2)
            for index, code in enumerate(codes):
                parts = scipy.fft.ifft(lobes * code, overwrite_x=True).view(np.float32)
                squares = np.einsum("pk,pk->k", parts, parts)
                power[index, row] = squares[::2] + squares[1::2]
        return power

    def refine(self, code: Spectra, half_lines: int, cell: int) -> tuple[float, float, float]:
        """Return the power, Doppler in Hz and delay in samples of the peak near one cell of the scan."""
        cells = cell + np.linspace(-0.7, 0.7, 15)
        delays = (code * np.exp(2j * np.pi * np.outer(cells, _LINE) / _LINES) / _LINES).astype(np.complex64)
        tried_hz = (half_lines + np.linspace(-0.75, 0.75, 5)) * self.line_hz / 2
        # A matrix product this small would keep BLAS's threads spinning for longer than it takes.
        peaks = np.array([np.einsum("pk,ck->pc", self.align(self.transform(hz), 0, hz), delays) for hz in tried_hz])
        fine = (np.abs(peaks) ** 2).sum(axis=1)
        best, column = np.unravel_index(fine.argmax(), fine.shape)
        bend, slope, _ = np.polyfit(tried_hz - tried_hz[best], fine[:, column] / fine.max(), 2)
        doppler_hz = tried_hz[best] + (np.clip(-slope / (2 * bend), -125, 125) if bend < 0 else 0)
        return fine[best, column], float(doppler_hz), float(cells[column] % _LINES * self.size / _LINES)


def acquire(source: Source, band: Band, numbers: range, prns: Sequence[int], max_doppler_hz: float) -> list[Acquired]:
    """Search the first of these samples for each PRN, adding the power of up to 30 code periods."""
    search, codes, found = _Search(source, band, numbers), [_conjugate_code(prn, band) for prn in prns], []
    reach = math.ceil(2 * max_doppler_hz / search.line_hz)
    for prn, code, grid in zip(prns, codes, search.scan(codes, reach), strict=True):
        threshold = scipy.special.gammainccinv(len(search.starts), _FALSE_ALARMS / grid.size) / len(search.starts)
        # The floor is found for each Doppler, since a narrow-band interferer lifts some rows as a whole.
        floor = grid.mean(axis=1, keepdims=True) + np.float32(1e-30)
        excess = grid / floor - 1
        row, cell = (int(at) for at in np.unravel_index(excess.argmax(), grid.shape))
        second = np.delete(excess, (cell + np.arange(-3, 4)) % _LINES, axis=1).max()
        # Between the cells a peak can be 2.5 dB higher, so a near miss gets a closer look.
        if excess[row, cell] > max(1.15 * second, 0.7 * (threshold - 1)):
            power, doppler_hz, delay = search.refine(code, row - reach, cell)
            if (snr := power / floor[row, 0] - 1) > max(threshold - 1, _STANDS_OUT * second):
                found.append(Acquired(prn, doppler_hz, numbers.start + delay, 10 * math.log10(snr / PERIOD_S)))
    return found


def power_by_delay(source: Source, band: Band, numbers: range, known: Acquired) -> NDArray[np.float32]:
    """Return a satellite's power over the noise, on (period, delay). The delays cover a period from its known code."""
    code, length, rows = _conjugate_code(known.prn, band), band.period_at(known.doppler_hz), []
    for first in numbers[: -math.ceil(band.period) : round(SEARCH_PERIODS * band.period)]:
        search = _Search(source, band, range(first, numbers.stop))
        late = (known.code_start - first) % length / search.size
        moved = code * np.exp(2j * np.pi * late * _LINE).astype(np.complex64)
        lobes = search.align(search.transform(known.doppler_hz), 0, known.doppler_hz)
        rows.append(np.abs(scipy.fft.ifft(lobes * moved, overwrite_x=True)) ** 2)
    power = np.concatenate(rows)
    return power / (power.mean() + np.float32(1e-30))


def _conjugate_code(prn: int, band: Band) -> Spectra:
    """Return the conjugate spectrum of a code's main lobe, in the order of an FFT."""
    lines = np.zeros(_LINES // 2 + 1, complex)
    inside = code_lines(prn, min(band.bandwidth_hz, 2 * CODE_CHIPS / PERIOD_S))
    lines[: len(inside)] = inside
    return np.where(_LINE < 0, lines[np.abs(_LINE)], lines[np.abs(_LINE)].conj()).astype(np.complex64)
