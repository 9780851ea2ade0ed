"""The envelope run forward from a receiver's measurements, for the monitor that predicts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitors.prediction import Course
from orbits.constants import LINE_HZ, FloatArray
from simcore.envelope import constants as c
from simcore.envelope.encounter import Bits, Encounter, Zone, bit_model
from simcore.envelope.receiver import RATIOS, Receiver, own_slope
from simcore.scenario.model import Scenario
from simcore.signals.codes import CHIP_RATE_HZ

_GOLD_PEAK = -c.GOLD_LEVELS[0]
_LEAST_MATCH = {"lnav": 0.25, "random": 0.0, "identical": 1.0, "constant": 1.0}
"""The mean product of two satellites' bits in the seconds of a frame in which they match least."""
_RATIO_STEP, _OVERLAP_STEP = 10 ** (1 / 20), 0.05


@dataclass(frozen=True)
class Forward:
    """The `ForwardEnvelope` of `monitors.predicted`, for signals with these PRNs."""

    prns: tuple[int, ...]
    receiver: Receiver
    bits: Bits
    doubt_chips: float

    @staticmethod
    def of(scenario: Scenario, prns: Sequence[int]) -> Forward:
        doubt_chips = scenario.monitors.predicted.offset_margin_chips
        return Forward(tuple(prns), Receiver.of(scenario), bit_model(scenario.signals.nav_data_kind), doubt_chips)

    @property
    def smoothing_s(self) -> float:
        return self.receiver.smoothing_s

    def smoothed_m(self, victim: int, interferer: int, course: Course, *, timed: bool) -> tuple[FloatArray, FloatArray]:
        """Return the steady part of the error and the sigma of the rest, in each step."""
        from simcore.envelope.sweep import sweep

        # On the 0 kHz line the interferer can add to the victim's prompt, and so hide some of its own advantage.
        hidden = _LEAST_MATCH[self.bits] * _GOLD_PEAK * course.ratio * (np.abs(course.doppler_hz) < LINE_HZ / 2)
        ratio, count = course.ratio / np.maximum(1 - hidden, 0.3), len(course.ratio)
        who: dict[str, Any] = {"victim": self.prns[victim], "interferer": self.prns[interferer]}
        forecast = _Forecast(
            receiver=self.receiver, bits=self.bits, doubt_chips=self.doubt_chips, timed=timed, course=course, **who
        )
        # Each step has four nodes of its own, so that the sweep's cubics take nothing from a later one.
        ahead_s = c.BIN_S / 4 * (np.arange(4) - 1.5)
        doppler_hz = (course.doppler_hz[:, np.newaxis] + course.rate_hz_s[:, np.newaxis] * ahead_s).ravel()
        swept = sweep(forecast.tables, doppler_hz, ratio.repeat(4), course.delay_s.repeat(4), -0.5, 4.0, count)
        bins = range(course.first_step, course.first_step + count)
        envelope = forecast.assemble(bins, 0.0, swept, CHIP_RATE_HZ * course.delay_s, math.inf)
        steady_m, sigma_m = envelope.split_at_offset_m(self.doubt_chips)
        return steady_m, sigma_m

    def raw_m(self, victim: int, ratio: FloatArray) -> FloatArray:
        """Return the largest unsmoothed error on any line, short of a loss of lock."""
        linear = ratio / min(own_slope(self.prns[victim]), 1.0)
        on_line_m = linear * np.interp(linear, RATIOS, self.receiver.worst_coefficients_m[:, c.PEAK])
        return on_line_m * c.LARGEST_CORRELATION / _GOLD_PEAK


@dataclass(frozen=True, eq=False, kw_only=True)
class _Forecast(Encounter):
    """An encounter whose envelope in each bin owes nothing to a later one."""

    course: Course

    _looks_ahead = False

    def _cycles(self, bins: range, line_khz: int) -> FloatArray:
        course, bits = self.course, c.BIN_WORDS * c.WORD_BITS
        own = slice(bins.start - course.first_step, bins.stop - course.first_step), np.newaxis
        tone_hz = (
            course.doppler_hz[own]
            - line_khz * LINE_HZ
            + course.rate_hz_s[own] * c.BIT_S * (np.arange(bits) - (bits - 1) / 2)
        )
        return c.BIT_S * (np.cumsum(tone_hz) - tone_hz.ravel() / 2)

    def _zones(self, bins: range, notes: FloatArray) -> Iterator[Zone]:
        """Start again whenever the power or the overlap of the bits passes what was allowed for so far."""
        ratio, overlap = np.maximum.accumulate(notes[[c.RATIO, c.OVERLAP]], axis=1)
        ratio = _RATIO_STEP ** np.ceil(np.log(ratio) / math.log(_RATIO_STEP))
        overlap = np.minimum(_OVERLAP_STEP * np.ceil(overlap / _OVERLAP_STEP), max(self.tables.matching, 1.0))
        changes = np.diff(overlap) + np.diff(ratio) * bool(notes[c.LINE_KHZ, 0])
        for stop in [*(np.flatnonzero(changes) + 1).tolist(), len(bins)]:
            yield Zone(bins[:stop], notes[:, :stop], ratio[stop - 1], overlap[stop - 1])
