"""The samples that one of a scene's receivers would record."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray
from simcore.signals import local
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.iq.mixing import add_signal
from simcore.signals.iq.thermal import BATCH, FRAME, Noise
from simcore.signals.iq.waveform import PERIOD_S, Samples, code_lines, tabulate
from simcore.signals.navigation import symbol_ms
from simcore.signals.scene import Scene

_STEPS, _MARGIN = 32, 2
"""Straight lines between 32 steps of a sample lose 0.1% of the highest line that samples can hold."""
_PAGE = 4096
"""Frames whose geometry is worked out together."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The signals by a receiver's own clock, on (prn, time). Multipath and faults are not in them."""

    sent_s: FloatArray
    """The satellite's clock when it sent what arrives, from the whole second of GPS time at or before the start."""
    carrier_cycles: FloatArray
    doppler_hz: FloatArray
    amplitude: FloatArray
    """The amplitude before the filter, where the noise in the band has unit power. It is zero under the horizon."""
    above_mask: BoolArray
    elevation_deg: FloatArray


class Synthesiser:
    """A source of one receiver's samples. Sample n is taken n / rate after the start, and is the same in any call."""

    def __init__(self, scene: Scene, receiver: str, sample_rate_hz: float, bandwidth_hz: float) -> None:
        self.scene, self.receiver = scene, receiver
        self.sample_rate_hz, self.bandwidth_hz = sample_rate_hz, bandwidth_hz
        self._noise = Noise(scene.seed, receiver, bandwidth_hz / sample_rate_hz) if scene.signals.noise else None
        self._tables: dict[int, Samples] = {}
        self._batch, self._batch_number = np.empty((2, BATCH * FRAME), np.float32), math.nan
        self._page_number = math.nan
        self._page: list[tuple[int, FloatArray, FloatArray, FloatArray, NDArray[np.int8]]] = []

    def arrivals(self, time_s: FloatArray) -> Arrivals:
        """Return what arrives at each of these times, as the receiver's clock shifts it."""
        paths, clock_m = self.scene.paths(self.receiver, time_s), local.clock_m(self.scene, self.receiver, time_s)
        offset_s = self.scene.constellation.start.tow_s % 1 - paths.code_delay_s - clock_m / SPEED_OF_LIGHT_M_S
        return Arrivals(
            sent_s=time_s + offset_s,
            carrier_cycles=paths.carrier_cycles - clock_m / WAVELENGTH_M,
            doppler_hz=paths.doppler_hz,
            amplitude=np.nan_to_num(np.sqrt(10 ** (paths.arriving_dbhz / 10) / self.bandwidth_hz)),
            above_mask=np.isfinite(paths.cn0_dbhz),
            elevation_deg=paths.elevation_deg,
        )

    def fill(self, first: int, out: Samples) -> None:
        """Put the samples from number `first` on into `out`."""
        done = 0
        while done < out.shape[1]:
            number, skipped = divmod(first + done, BATCH * FRAME)
            if number != self._batch_number:
                self._make_batch(number)
            piece = self._batch[:, skipped : skipped + out.shape[1] - done]
            out[:, done : done + piece.shape[1]] = piece
            done += piece.shape[1]

    def _make_batch(self, number: int) -> None:
        page, at = divmod(number * BATCH, _PAGE)
        if page != self._page_number:
            self._make_page(page)
        if self._noise:
            self._noise.fill(number, self._batch)
        else:
            self._batch[:] = 0
        frames, edges = slice(at, at + BATCH), slice(at, at + BATCH + 1)
        period = self.sample_rate_hz * PERIOD_S
        for prn, sent, cycles, amplitude, signs in self._page:
            table = self._tables[prn]
            add_signal(self._batch, FRAME, table, _MARGIN, period, sent[edges], cycles[edges], amplitude[frames], signs)
        self._batch_number = number

    def _make_page(self, page: int) -> None:
        """Work out each satellite's code phase, carrier phase, amplitude and symbols for one page of frames."""
        scene = self.scene
        time_s = (page * _PAGE + np.arange(_PAGE + 1.0)) * FRAME / self.sample_rate_hz
        arrivals, whole_ms = self.arrivals(time_s), math.floor(scene.constellation.start.tow_s) * 1000
        self._page, self._page_number = [], page
        for row, prn in enumerate(scene.prns):
            amplitude = np.minimum(arrivals.amplitude[row, :-1], arrivals.amplitude[row, 1:])
            if not amplitude.any():
                self._tables.pop(prn, None)
                continue
            late_m = local.multipath_sigma_m(scene.signals, arrivals.elevation_deg[row])
            late_m *= local.unit_multipath(scene, self.receiver, prn, time_s)
            late_m += local.fault_m(scene, self.receiver, prn, time_s)
            # A code can be held back for a frame, but it cannot run backwards.
            sent = np.fmax.accumulate((arrivals.sent_s[row] - late_m / SPEED_OF_LIGHT_M_S) / PERIOD_S)
            first = math.floor(np.nanmin(sent))
            symbol = (whole_ms + np.arange(first, math.floor(sent[-1]) + 2)) // symbol_ms(prn)
            signs = scene.bits(prn, int(symbol[0]), int(symbol[-1] - symbol[0]) + 1)[symbol - symbol[0]]
            amplitude[~(np.diff(sent) > 0)] = 0
            if prn not in self._tables:
                self._tables[prn] = tabulate(code_lines(prn, self.bandwidth_hz), self.sample_rate_hz, _STEPS, _MARGIN)
            self._page.append((prn, sent - first, arrivals.carrier_cycles[row], amplitude, signs))
