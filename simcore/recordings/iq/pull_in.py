"""A satellite pulled in after the search: its Doppler, phase and bit edges are found."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simcore.recordings.iq.acquisition import Acquired
from simcore.recordings.iq.breaks import FADED, Break, find_jump
from simcore.recordings.iq.channel import Handover, allocate_scratch, table_steps
from simcore.recordings.iq.prompts import Prompts, correlate_bit, energy_by_edge
from simcore.recordings.iq.stream import BIT_PERIODS, Band, Source
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.waveform import PERIOD_S

_LOOK_BITS = 20
_MOST_LOOKS = 18
"""Seven seconds hold a preamble. A signal with no edge in them carries no data, and any alignment will do."""
_EDGE_EVIDENCE = 40.0
"""The edges seen, times a period's signal-to-noise ratio, must reach this. The right edge then leads by 6 sigma."""
_CARRIER_PEAK = 14.0
"""The least power of a carrier over the spectrum's mean. Noise passes once in a thousand, and then loses lock."""
_COHERENT_GAIN = 4.0
"""The least gain in power from adding 20 prompts coherently. Noise has 1, and a signal of 30 dB-Hz has 10."""
LOOK_AHEAD_S = _MOST_LOOKS * _LOOK_BITS * BIT_PERIODS * PERIOD_S


class _CodeFollower:
    """Follows the code by its power, at a fixed Doppler."""

    def __init__(self, source: Source, band: Band, found: Acquired, stop: int) -> None:
        self.source, self.band, self.found, self.stop = source, band, found, stop
        self.length = band.period_at(found.doppler_hz)
        self.starts = [found.code_start]
        """The sample at which each run of 20 periods starts."""
        self.measured: list[float] = []
        """Where each run's own early and late power put its start."""
        self._drift, self._scratch = 0.0, allocate_scratch(band)
        self.first_look = self.look()

    def look(self) -> Prompts:
        """Correlate the next 400 code periods, or as many as the samples hold, and return their prompts."""
        band, chip = self.band, self.band.period / CODE_CHIPS
        lags = [side * round(chip * table_steps(band) / 2) for side in (-1, 0, 1)]
        span, prompts = BIT_PERIODS * self.length, [np.empty(0, complex)]
        while len(prompts) <= _LOOK_BITS and self.starts[-1] + span + 3 <= self.stop:
            start = self.starts[-1]
            out = correlate_bit(self.source, band, self.found, start, self.length, lags, self._scratch)
            early, _, late = np.linalg.norm(out, axis=0)
            error = chip * (late - early) / (late + early + 1e-30) / 1.5
            self._drift += 0.15 * error
            self.measured.append(start + error)
            self.starts.append(start + span + 0.7 * error + self._drift)
            prompts.append(out[:, 1])
        return np.concatenate(prompts)

    def fix_at(self, run: int) -> Acquired:
        return replace(self.found, code_start=self.starts[run])


def pull_in(source: Source, band: Band, found: Sequence[Acquired], stop: int) -> list[Handover] | Break:
    """Return a handover for each satellite that has a carrier, or else the break that comes too soon for them."""
    followers = [_CodeFollower(source, band, each, stop) for each in found]
    if len(followers) > 1 and (runs := min(len(each.measured) for each in followers)) > 1:
        prompts = np.array([each.first_look[: runs * BIT_PERIODS] for each in followers])
        power = (np.abs(prompts) ** 2).reshape(len(followers), runs, BIT_PERIODS).mean(axis=2)
        most = (power < FADED * np.maximum.accumulate(power, axis=1)).mean(axis=0) >= 0.5
        for run in np.flatnonzero(most & np.diff(most, prepend=False)).tolist():
            if jump := find_jump(source, band, [each.fix_at(max(run - 2, 0)) for each in followers], stop):
                return jump
    return [handover for each in followers if (handover := _hand_over(each))]


def _hand_over(follower: _CodeFollower) -> Handover | None:
    """Return where tracking starts, at the first bit edge after the search began, or None with no carrier."""
    band, found = follower.band, follower.found
    first_look = prompts = follower.first_look
    if len(prompts) < 2 * BIT_PERIODS:
        return None
    offset_hz, peak = _estimate_carrier(prompts)
    if peak < _CARRIER_PEAK:
        return None
    per_bit, start = np.polyfit(np.arange(len(follower.measured)), np.array(follower.measured) - found.code_start, 1)

    noise_energy = 0.0
    energy, bits, snr = np.zeros(BIT_PERIODS), 0, 10 ** (found.cn0_dbhz / 10) * PERIOD_S
    for _ in range(_MOST_LOOKS):
        by_edge = energy_by_edge(_derotate(prompts, _estimate_carrier(prompts)[0]))
        energy, bits = energy + by_edge.sum(axis=0), bits + len(by_edge)
        noise_energy += len(by_edge) * BIT_PERIODS * np.mean(np.abs(prompts) ** 2)
        # An integration that is centred on an edge loses all of its energy.
        edges = bits * np.ptp(energy) / energy.max()
        if edges > max(3.0, _EDGE_EVIDENCE / snr) or len(prompts := follower.look()) < 3 * BIT_PERIODS:
            break
    # Noise that is far stronger in I than in Q passes for a carrier at 0 Hz, but it does not add up over a bit.
    if energy.max() < _COHERENT_GAIN * noise_energy:
        return None
    edge = int(energy.argmax())

    start += found.code_start + edge * per_bit / BIT_PERIODS
    doppler_hz = found.doppler_hz + offset_hz / (follower.length / band.period)
    early = _derotate(first_look, offset_hz)[edge:][: 3 * BIT_PERIODS]
    by_bit = np.add.reduceat(early, np.arange(0, len(early), BIT_PERIODS))
    cycles = cmath.phase((by_bit**2).sum()) / (4 * math.pi) + offset_hz * edge * PERIOD_S
    cycles += found.doppler_hz * start / band.sample_rate_hz
    drift = per_bit / BIT_PERIODS - band.period_at(doppler_hz)
    return Handover(found.prn, max(start, math.floor(found.code_start)), doppler_hz, cycles % 1, drift, found.cn0_dbhz)


def _estimate_carrier(prompts: Prompts) -> tuple[float, float]:
    """Return the frequency left in the prompts, within 250 Hz, and its line's power over the spectrum's mean."""
    power = np.abs(np.fft.fft(prompts**2, 8192)) ** 2
    return float(np.fft.fftfreq(len(power), PERIOD_S)[power.argmax()] / 2), float(power.max() / (power.mean() + 1e-30))


def _derotate(prompts: Prompts, offset_hz: float) -> Prompts:
    return prompts * np.exp(-2j * np.pi * offset_hz * (np.arange(len(prompts)) + 0.5) * PERIOD_S)
