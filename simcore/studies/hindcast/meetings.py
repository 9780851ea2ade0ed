"""The meetings of pairs of satellites, found from a receiver's own measurements.

A meeting is the time around an event during which a pair's Doppler difference is within `BAND_HZ` of a line.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orbits.constants import L1_HZ, LINE_HZ, FloatArray, IntArray
from simcore.scenario.signals import SignalSettings
from simcore.signals.codes import CHIP_LENGTH_M, WAVELENGTH_M, system_of
from simcore.signals.mean_error import PairStates
from simcore.signals.navigation import symbol_ms
from simcore.signals.sbas import find_providers, shared_fraction
from simcore.studies.hindcast.tracks import Tracks

BAND_HZ = 8.0
"""Pairs further than this from a line are left out. There the receiver's unknown carrier loop decides the error."""
_PARABOLA_S = 60.0
"""Over longer steps than this, a parabola through three phases gives too rough a Doppler."""


@dataclass(frozen=True, eq=False)
class Meetings:
    """One row for each victim, interferer and epoch of a system's meetings.

    `cell` is the flat index, in an array of `shape` on (prn, time), of the measurement that each row disturbs.
    """

    states: PairStates
    cell: IntArray
    shape: tuple[int, int]

    def total(self, errors_m: FloatArray) -> FloatArray:
        """Add the rows' errors up on (prn, time)."""
        return np.bincount(self.cell, errors_m, math.prod(self.shape)).reshape(self.shape).astype(float, copy=False)


def find_meetings(tracks: Tracks, rows: IntArray, signals: SignalSettings) -> Meetings:
    """Find each instant at which a satellite of `rows` has an interferer near a line, whose bits can match its own."""
    doppler_hz = -tracks.carrier.steps_m() / WAVELENGTH_M / np.diff(tracks.instant_s, prepend=np.nan)
    found = [
        (states, place * len(tracks.time_s) + columns)
        for place, victim in enumerate(rows.tolist())
        for states, columns in _meet_victim(tracks, doppler_hz, victim, signals)
    ]
    states = PairStates.join([states for states, _ in found])
    cell = np.concatenate([cell for _, cell in found] or [np.zeros(0, int)])
    return Meetings(states, cell, (len(rows), len(tracks.time_s)))


def _match_symbols(signals: SignalSettings, victim: int, interferer: int) -> tuple[float, float, bool]:
    """Return the mean product of two satellites' symbols, their length in periods, and whether they are LNAV."""
    if signals.nav_data == "constant":
        return 1.0, math.inf, False
    if "sbas" in (system_of(victim), system_of(interferer)):
        return shared_fraction(find_providers(signals), victim, interferer), symbol_ms(victim), False
    if signals.nav_data == "identical":
        return 1.0, symbol_ms(victim), False
    return float(system_of(victim) == system_of(interferer)), symbol_ms(victim), True


def _meet_victim(
    tracks: Tracks, doppler_hz: FloatArray, victim: int, signals: SignalSettings
) -> Iterator[tuple[PairStates, IntArray]]:
    """Yield one victim's states with each interferer, and their columns. `doppler_hz` is the mean over each step."""
    prns, carrier_m = tracks.prns.tolist(), tracks.carrier.values_m
    seen = np.flatnonzero(np.isfinite(carrier_m[victim]))
    for other, prn in enumerate(prns):
        shared, periods, framed = _match_symbols(signals, prns[victim], prn)
        if other == victim or not shared:
            continue
        both = seen[np.isfinite(carrier_m[other, seen])]
        apart_hz, rate_hz_s = _at_epochs(doppler_hz[other, both] - doppler_hz[victim, both], tracks.interval_s)
        # The lines are multiples of the victim's own code rate, which its Doppler stretches.
        own_hz = np.fmax(doppler_hz[victim, both], np.roll(doppler_hz[victim, both], -1))
        line = np.rint(apart_hz / LINE_HZ)
        tone_hz = apart_hz - line * LINE_HZ * (1 + own_hz / L1_HZ)
        cn0_dbhz = np.zeros((2, len(both))) if tracks.cn0_dbhz is None else tracks.cn0_dbhz[[[other], [victim]], both]
        ratio = 10 ** ((cn0_dbhz[0] - cn0_dbhz[1]) / 20)
        near = np.flatnonzero((np.abs(tone_hz) <= BAND_HZ) & np.isfinite(ratio + rate_hz_s))
        at, count = both[near], len(near)
        states = PairStates(
            victim=np.full(count, prns[victim]),
            interferer=np.full(count, prn),
            line_khz=line[near].astype(np.int64),
            sent_s=tracks.sent_s(victim, at),
            offset_chips=(tracks.code_m[other, at] - tracks.code_m[victim, at]) / CHIP_LENGTH_M,
            phase_cycles=(carrier_m[victim, at] - carrier_m[other, at]) / WAVELENGTH_M % 1,
            tone_hz=tone_hz[near],
            tone_rate_hz_s=rate_hz_s[near],
            ratio=ratio[near],
            shared=np.full(count, shared),
            symbol_periods=np.full(count, float(periods)),
            framed=np.full(count, framed),
        )
        yield states, at


def _at_epochs(before_hz: FloatArray, interval_s: float) -> tuple[FloatArray, FloatArray]:
    """Return a frequency and its rate at each epoch, from its mean over each step before, which is NaN at a break."""
    padded = np.pad(before_hz, (1, 2), constant_values=np.nan)
    earlier, before, after, later = (padded[k : k + len(before_hz)] for k in range(4))
    hertz = (7 * (before + after) - earlier - later) / 12
    change = after - before
    if interval_s <= _PARABOLA_S:
        for rough, its_change in (
            ((before + after) / 2, change),
            ((3 * before - earlier) / 2, before - earlier),
            ((3 * after - later) / 2, later - after),
        ):
            hertz, change = np.where(np.isnan(hertz), [rough, its_change], [hertz, change])
    return hertz, change / interval_s
