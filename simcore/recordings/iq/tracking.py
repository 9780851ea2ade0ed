"""Satellites tracked through a recording. Each is first pulled in: its Doppler, phase and bit edges are found."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orbits import L1_HZ
from simcore.recordings.iq.acquisition import SEARCH_PERIODS, Acquired, acquire
from simcore.recordings.iq.channel import Arc, Channel, Correlators, Handover, allocate_scratch, replicas, table_steps
from simcore.recordings.iq.correlators import correlate_periods
from simcore.recordings.iq.opening import Recording
from simcore.recordings.iq.stream import Band, Source, read, windows
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.waveform import PERIOD_S

BIT_PERIODS = 20
SHORTEST_S = 0.1
_LOOK_BITS = 20
_MOST_LOOKS = 18
"""Seven seconds hold a preamble. A signal with no edge in them carries no data, and any alignment will do."""
_EDGE_EVIDENCE = 40.0
"""Edges seen, times the signal-to-noise ratio of a period. The right edge then leads its neighbours by over 6 sigma."""
_CARRIER_PEAK = 14.0
"""The least power of a carrier over the spectrum's mean. Noise passes once in a thousand, and then loses lock."""
_SEARCH_EVERY_S = 30.0
_RETRIES = 10
"""A satellite that was lost is looked for each second, this many times."""

Prompts = NDArray[np.complex128]


class _CodeFollower:
    """Follows the code by its power, at a fixed Doppler."""

    def __init__(self, source: Source, band: Band, found: Acquired, stop: int) -> None:
        self.source, self.band, self.found, self.stop = source, band, found, stop
        self.length = band.period / (1 + found.doppler_hz / L1_HZ)
        self.starts = [found.code_start]
        """The sample at which each run of 20 periods starts."""
        self.measured: list[float] = []
        """Where each run's own early and late power put its start."""
        self._drift, self._scratch = 0.0, allocate_scratch(band)

    def look(self) -> Prompts:
        """Correlate the next 400 code periods, or as many as the samples hold, and return their prompts."""
        band, chip = self.band, self.band.period / CODE_CHIPS
        lags = np.array([-1, 0, 1]) * round(chip * table_steps(band) / 2)
        frequency = (band.if_hz + self.found.doppler_hz) / band.sample_rate_hz
        span, prompts = BIT_PERIODS * self.length, [np.empty(0, complex)]
        while len(prompts) <= _LOOK_BITS and self.starts[-1] + span + 3 <= self.stop:
            start, out = self.starts[-1], np.empty((BIT_PERIODS, 3), complex)
            first, table = math.floor(start), replicas(self.found.prn, band, ())
            samples, cycles = read(self.source, first, math.ceil(span) + 2), frequency * start % 1
            correlate_periods(
                samples, start - first, self.length, band.period, cycles, frequency, table, lags, self._scratch, out
            )
            early, _, late = np.linalg.norm(out, axis=0)
            error = chip * (late - early) / (late + early + 1e-30) / 1.5
            self._drift += 0.15 * error
            self.measured.append(start + error)
            self.starts.append(start + span + 0.7 * error + self._drift)
            prompts.append(out[:, 1])
        return np.concatenate(prompts)


def pull_in(source: Source, band: Band, found: Acquired, stop: int) -> Handover | None:
    """Return where tracking starts, at the first bit edge after the search began, or None with no carrier."""
    follower = _CodeFollower(source, band, found, stop)
    first_look = prompts = follower.look()
    if len(prompts) < SHORTEST_S / PERIOD_S - 2 * BIT_PERIODS:
        return None
    offset_hz, peak = _estimate_carrier(prompts)
    if peak < _CARRIER_PEAK:
        return None
    per_bit, start = np.polyfit(np.arange(len(follower.measured)), np.array(follower.measured) - found.code_start, 1)

    energy, bits, snr = np.zeros(BIT_PERIODS), 0, 10 ** (found.cn0_dbhz / 10) * PERIOD_S
    for _ in range(_MOST_LOOKS):
        sums = np.concatenate([[0], np.cumsum(_derotate(prompts, _estimate_carrier(prompts)[0]))])[:-1]
        by_edge = np.abs(np.diff(sums.reshape(-1, BIT_PERIODS), axis=0)) ** 2
        energy, bits = energy + by_edge.sum(axis=0), bits + len(by_edge)
        # An integration that is centred on an edge loses all of its energy.
        edges = bits * np.ptp(energy) / energy.max()
        if edges > max(3.0, _EDGE_EVIDENCE / snr) or len(prompts := follower.look()) < 3 * BIT_PERIODS:
            break
    edge = int(energy.argmax())

    start += found.code_start + edge * per_bit / BIT_PERIODS
    doppler_hz = found.doppler_hz + offset_hz / (follower.length / band.period)
    early = _derotate(first_look, offset_hz)[edge:][: 3 * BIT_PERIODS]
    by_bit = np.add.reduceat(early, np.arange(0, len(early), BIT_PERIODS))
    cycles = cmath.phase((by_bit**2).sum()) / (4 * math.pi) + offset_hz * edge * PERIOD_S
    cycles += found.doppler_hz * start / band.sample_rate_hz
    drift = per_bit / BIT_PERIODS - band.period / (1 + doppler_hz / L1_HZ)
    return Handover(found.prn, max(start, math.floor(found.code_start)), doppler_hz, cycles % 1, drift)


def _estimate_carrier(prompts: Prompts) -> tuple[float, float]:
    """Return the frequency left in the prompts, within 250 Hz, and its line's power over the spectrum's mean."""
    power = np.abs(np.fft.fft(prompts**2, 8192)) ** 2
    return float(np.fft.fftfreq(len(power), PERIOD_S)[power.argmax()] / 2), float(power.max() / (power.mean() + 1e-30))


def _derotate(prompts: Prompts, offset_hz: float) -> Prompts:
    return prompts * np.exp(-2j * np.pi * offset_hz * (np.arange(len(prompts)) + 0.5) * PERIOD_S)


def track_arcs(recording: Recording, config: Correlators, prns: Sequence[int], max_doppler_hz: float) -> list[Arc]:
    """Track every satellite in one pass through the file, and return each unbroken stretch of lock."""
    band, scratch = recording.band, allocate_scratch(recording.band)
    arcs: list[Arc] = []
    channels: dict[int, Channel] = {}
    due_s, retries = dict.fromkeys(prns, 0.0), dict.fromkeys(prns, 0)
    for samples, numbers in windows(recording, band.sample_rate_hz, 0, recording.count):
        now_s, rest = numbers.start / band.sample_rate_hz, range(numbers.start, recording.count)
        wanted = [prn for prn in prns if prn not in channels and due_s[prn] <= now_s]
        if wanted and len(rest) > SEARCH_PERIODS * band.period:
            for found in acquire(recording, band, rest, wanted, max_doppler_hz):
                if handover := pull_in(recording, band, found, recording.count):
                    channels[found.prn] = Channel(handover, band, config)
            if not channels and not arcs and now_s > 2 * _SEARCH_EVERY_S - 1:
                break
            for prn in wanted:
                soon = retries[prn] > 0 or (not channels and not arcs and now_s < 2)
                due_s[prn] = now_s + 1 if soon else (now_s // _SEARCH_EVERY_S + 1) * _SEARCH_EVERY_S
                retries[prn] -= 1
        for prn, channel in list(channels.items()):
            channel.advance(samples, numbers, scratch)
            if channel.lost:
                arcs.append(channels.pop(prn).arc())
                due_s[prn], retries[prn] = now_s + 0.2, _RETRIES
    return arcs + [channel.arc() for channel in channels.values()]
