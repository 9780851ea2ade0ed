"""Crossovers with their strength, ready to be tried against any layout."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

import orbits
from monitors.corrections import b_value_threshold_m, ground_sigma_m
from orbits.constants import FloatArray
from simcore.scenario.model import Scenario
from simcore.scenario.monitors import BValueSettings
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS, cross_correlation, system_of
from simcore.signals.shapes import chip_correlation
from simcore.station.sky import Sky
from simcore.threats import catalogue
from simcore.threats.baselines import WINDOW_S, Surroundings, place_terms
from simcore.threats.severity import MATCHING, UNBOUNDED_M

_NODE_S = 60.0
_STEPS = 32  # to a chip, on the 0 kHz line
_FRACTIONS = 4  # of a chip, on the others
_PATTERNS = 32  # 26 are needed, and the rest fill the vector registers
_LARGEST_CORRELATION = 65 / CODE_CHIPS
_DRIFTING_MARGIN = 1.1
"""Off 0 kHz, the offsets between those tried add up to 3%, and tones that the monitors' rate folds down some more."""
_NO_LIMIT_M = 1e9


@dataclass(frozen=True, eq=False)
class Passed:
    """The worst that passes: with the whole layout, and then, if asked for, with each receiver failed in turn."""

    found: FloatArray
    """The columns are the error; its time after the site's crossover; the delay in chips of PRN b behind PRN a, at the
    site at its crossover; and the victim, 0 for PRN a and 1 for PRN b."""
    single_m: float
    """The largest error of any one receiver, flagged or not."""
    work: int
    """Steps of time filtered at every code offset, which take about 25 microseconds each."""

    @property
    def error_m(self) -> FloatArray:
        return self.found[:, 0]


@dataclass(frozen=True, eq=False)
class Threat:
    """One event."""

    scenario: Scenario
    pair: tuple[int, int]
    line_khz: int
    cycles: FloatArray
    window_s: FloatArray
    """How long before and after the crossover the orbits are known."""
    gains_m: FloatArray
    """(victim, node in time): smoothed error for each unit of pull. Zero for a ghost."""
    elevations_deg: FloatArray
    overlap: float
    """The mean product of the two satellites' bits where they can match: one, or zero for unlike messages."""
    residue: float
    """The allowance for the bits that do not: a pull, or on the 0 kHz line a part of the slope."""
    unbounded: bool

    def passed(self, places_m: FloatArray, failures: bool = False, floor_m: float = 0.0) -> Passed:
        """For receivers at (receiver, east | north | up). An error under `floor_m` is given as that, and sooner."""
        from simcore.threats import layout_kernels as kernels

        receivers, monitors = len(places_m), self.scenario.monitors
        found = np.zeros((1 + receivers * (failures and receivers > 1), 4))
        if self.unbounded:
            found[:, kernels.ERROR_M], found[:, kernels.TIME_S : kernels.VICTIM] = UNBOUNDED_M, np.nan
            found[:, kernels.VICTIM] = self.gains_m.sum(axis=1).argmax()
            return Passed(found, UNBOUNDED_M, 0)
        found[:, kernels.ERROR_M] = floor_m
        cycles = place_terms(places_m) @ self.cycles
        # The filter's weight is dt / tau, which forgets a little faster than exp(-t / tau).
        tau_s = -1 / (monitors.rate_hz * math.log1p(-min(1 / (monitors.rate_hz * monitors.smoothing_s), 0.99)))
        first_s, per_slot, top_hz, gains_m = kernels.timeline(
            cycles, self.line_khz, self.window_s, tau_s, _NODE_S, self.gains_m
        )
        gates = _ALWAYS if self.scenario.signals.nav_data in ("constant", "identical") else _FRAMES
        shared = (cycles, first_s, per_slot, gains_m, tau_s, gates, self.overlap, self.residue)
        if receivers not in self._allowed_m:
            limits = [allowed_m(monitors.b_value, self.elevations_deg, count) for count in (receivers, receivers - 1)]
            self._allowed_m[receivers] = np.column_stack(limits)
        design = self.scenario.tracking.spacing_chips, self.scenario.signals.bandwidth_hz
        limits_m = self._allowed_m[receivers]
        if not self.line_khz:
            grazing = self.cycles[0, 2] == 0
            # A pull of one is an error of half a chip for each unit of the amplitude ratio.
            ratio = 2 * self.gains_m[:, self.gains_m.shape[1] // 2].max() / CHIP_LENGTH_M
            prompt = ratio * _LARGEST_CORRELATION * self.scenario.tracking.follows_prompt
            single_m = kernels.steady(*shared, limits_m, found, _slopes(self.pair, *design), prompt, grazing)
            return Passed(found, single_m, 0)
        correlation = np.tile(cross_correlation(*self.pair, -self.line_khz), 3)
        parts, shape = np.array([correlation.real, correlation.imag], np.float32), _weights(*design, 4 * _STEPS, 0.5)
        single_m = kernels.drifting(*shared, limits_m, found, parts, shape, self.line_khz, top_hz, _FRACTIONS)
        return Passed(found, single_m, gains_m.shape[1] * receivers)

    def ceiling_m(self, reach_m: float) -> float:
        """More than any one receiver's error within `reach_m` of the site; infinite where that is hard to say."""
        _, _, rate, curvature = np.abs(self.cycles[0, :4]) * [1, 1, 2, 6]
        shift_hz, shift_rate = np.linalg.norm(self.cycles[1:4, 1:3], axis=0) * [reach_m, 2 * reach_m]
        slowest = math.sqrt(max(rate**2 - 2 * curvature * shift_hz, 0)) - shift_rate
        if slowest <= rate / 2:
            return math.inf
        middle = self.gains_m.shape[1] // 2
        nodes = min(math.ceil((shift_hz + 1.3 * abs(self.line_khz)) / slowest / _NODE_S), middle)
        gains_m = self.gains_m[self.gains_m[:, middle] > 0]
        louder = (gains_m[:, middle - nodes : middle + nodes + 1].max(axis=1) / gains_m[:, middle]).max()
        # A response grows at most as the time spent near the line. The margin covers the steps of the search.
        return 1.1 * louder * math.sqrt(rate / slowest) * self.passed(np.zeros((1, 3))).single_m

    @cached_property
    def _allowed_m(self) -> dict[int, FloatArray]:
        return {}


@lru_cache(maxsize=16)
def _weights(spacing_chips: float, bandwidth_hz: float | None, steps: int, middle: float) -> FloatArray:
    """(step within a chip, whole lag): late less early, for the lags either side."""
    reach, half = 2 if bandwidth_hz is None else 4, spacing_chips / 2
    lag = (np.arange(steps)[:, np.newaxis] + middle) / steps - np.arange(1 - reach, reach + 1)
    return chip_correlation(lag - half, bandwidth_hz) - chip_correlation(lag + half, bandwidth_hz)


@lru_cache(maxsize=256)
def _slopes(pair: tuple[int, int], spacing_chips: float, bandwidth_hz: float | None) -> NDArray[np.float32]:
    """The steepest within a step of each offset, so that rounding a receiver's delay cannot hide a steep chip."""
    weights, correlation = _weights(spacing_chips, bandwidth_hz, _STEPS, 0.0), cross_correlation(*pair).real
    lags = np.arange(CODE_CHIPS)[:, np.newaxis] + np.arange(weights.shape[1]) + 1 - weights.shape[1] // 2
    slopes = np.abs(correlation[lags % CODE_CHIPS] @ weights.T).ravel().round(12)
    return np.tile(np.max([np.roll(slopes, step) for step in (-1, 0, 1)], axis=0), 2).astype(np.float32)


# On (slot, pattern of matching bits): the shared slots at each timing of the frame, and then every slot.
_FRAMES = np.ones((len(MATCHING), _PATTERNS), np.float32)
_FRAMES[:, : len(MATCHING)] = [np.roll(MATCHING, -slot) for slot in range(len(MATCHING))]
_ALWAYS = np.ones((1, 1), np.float32)


def threshold_m(settings: BValueSettings, elevation_deg: FloatArray, receivers: int) -> FloatArray:
    """Of the B-value. NaN with one receiver, which has none."""
    given, count = settings.sigma_m, max(receivers, 1)
    sigma_m = ground_sigma_m(given, elevation_deg, count) if isinstance(given, str) else given + 0 * elevation_deg
    return b_value_threshold_m(settings.k, sigma_m, count)


def allowed_m(settings: BValueSettings, elevation_deg: FloatArray, receivers: int) -> FloatArray:
    """How far a receiver's error may lie from the mean of all: its B-value is that distance over M - 1."""
    return np.nan_to_num((receivers - 1) * threshold_m(settings, elevation_deg, receivers), nan=_NO_LIMIT_M)


def threats(sky: Sky, scenario: Scenario, near: Surroundings) -> tuple[catalogue.Severity, list[Threat]]:
    """The events' entries in the catalogue, and each as a threat."""
    events, channel = near.events, catalogue.channel(scenario)
    matched = channel.matched(events.prn_a, events.prn_b, events.line_khz, catalogue.tones(events))
    severity = catalogue.rank(sky, scenario, events, matched)

    def pull(largest: FloatArray, scattered: FloatArray, smoothed: FloatArray) -> FloatArray:
        parts = np.array([largest, scattered, smoothed])
        return channel.pull(events.prn_a, events.prn_b, events.range_a_m - events.range_b_m, parts).smoothed

    one, none = np.ones(len(events)), np.zeros(len(events))
    residue = pull(one, np.where(events.line_khz == 0, 1, matched[1]), none)
    # Bit edges that are out of step take nothing off a run of equal bits, and some pages are little else.
    sbas = [prn for prn in sky.constellation.prns if system_of(prn) == "sbas"]
    overlap = one * ~(np.isin(events.prn_a, sbas) | np.isin(events.prn_b, sbas))
    unbounded = (severity.max_smoothed_error_m >= UNBOUNDED_M) | (severity.unbounded & (events.line_khz == 0))
    if scenario.signals.nav_data == "constant":
        overlap, residue = one, none
    gains_m = (severity.smoothed_error_m / pull(*matched))[..., np.newaxis] * _power_change(sky, events)
    gains_m[:, events.line_khz != 0] *= _DRIFTING_MARGIN
    return severity, [
        Threat(
            scenario,
            (int(events.prn_a[at]), int(events.prn_b[at])),
            int(events.line_khz[at]),
            cycles,
            np.abs(near.window[at]) * WINDOW_S,
            gains_m[:, at].copy(),
            np.array([events.elevation_a_deg[at], events.elevation_b_deg[at]]),
            float(overlap[at]),
            float(residue[at]),
            bool(unbounded[at]),
        )
        for at, cycles in enumerate(near.cycles)
    ]


def _power_change(sky: Sky, events: orbits.Crossovers) -> FloatArray:
    """(victim, event, node): the interferer's amplitude over the victim's, as a part of that at the crossover."""
    times_s = events.time_s[:, np.newaxis] + np.arange(-WINDOW_S, WINDOW_S + 1, _NODE_S)
    difference_db = np.zeros((2, *times_s.shape))
    for prn in np.union1d(events.prn_a, events.prn_b).tolist():
        rows = np.flatnonzero((events.prn_a == prn) | (events.prn_b == prn))
        view = orbits.observe(sky.constellation, sky.site, times_s[rows].ravel(), [prn])
        seen = (
            values.reshape(len(rows), -1) for values in (np.maximum(view.elevation_deg, sky.mask_deg), view.range_m)
        )
        # Flex power is taken both as it is then and as it was at the crossover: a step must not be smeared downward.
        both_s = np.array(np.broadcast_arrays(times_s[rows], events.time_s[rows, np.newaxis]))
        sign = np.where(events.prn_a[rows] == prn, 1.0, -1.0)[:, np.newaxis]
        difference_db[:, rows] += sign * sky.power.cn0_dbhz(prn, both_s, *seen)
    change_db = np.nan_to_num(difference_db - difference_db[..., [times_s.shape[1] // 2]])
    return 10 ** (np.array([-change_db.min(axis=0), change_db.max(axis=0)]) / 20)
