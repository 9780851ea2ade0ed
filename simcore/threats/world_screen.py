"""The stretches in which a pair's envelope may pass some figure, found by look-ups in the ceiling.

A step is the time between two nodes, and a chunk is eight steps. Every chunk of every pair gets a ceiling, and the
steps of a chunk get theirs only once the figure sought has fallen under it. An error can outlast its cause, so a
ceiling holds for its own steps and for a tail after them, which is part of every stretch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.compiled import njit
from simcore.envelope.constants import BIN_S, BIT_S, CHIPS_PER_CYCLE, LAST_LINE_KHZ, UNBOUNDED_M
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import Receiver, own_slope
from simcore.threats.world_ceiling import (
    BAND_HZ,
    DELAY_STEP_S,
    LOST,
    RATE_STEP_HZ_S,
    WIDE_BAND_HZ,
    Ceiling,
    Singles,
    build_ceiling,
)
from simcore.threats.world_orbits import CHUNK, STEP_S
from simcore.threats.world_scan import limit_difference
from simcore.threats.world_signals import Signals

_SKIRT = 0.85
"""A stretch takes in the steps beside it whose ceiling is over this part of the figure sought."""
_EVEN_HZ_S = 0.15
"""A tone that passes a line at least this fast sweeps about evenly while it is near."""
_step: Any = njit(cache=True, error_model="numpy", counted=False, fastmath={"contract", "nsz", "arcp", "nnan"})


class Stretch(NamedTuple):
    """Some steps of one victim and interferer, by their rows."""

    ceiling_m: float
    victim: int
    interferer: int
    first: int
    stop: int
    line_khz: int
    """The line other than 0 kHz that the tone passes evenly, or zero. The rest describes that passage."""
    rate_hz_s: float
    delay_s: float
    ratio: float
    uncapped_m: float
    """The ceiling without the linear response near the line."""
    growth: float
    """The factor by which restarts and steps in power can raise that response."""


class Rules(NamedTuple):
    """What the screen needs of the receiver and the sky. Times are in steps."""

    narrowing: FloatArray
    """By satellite: how many times as strong an interferer acts, for the width of its autocorrelation peak."""
    earlier: int
    """A ceiling takes the power and the rate at their worst over its own steps and so many before."""
    tail: int
    lead: int
    """The smoothing forgets all in this time."""
    recovers: bool
    restart_steps: int
    restart_growth: float
    """A restart can raise the error by this factor, within that time."""
    top_hz: float


class _Work(NamedTuple):
    chunks_m: Singles
    """The ceiling of each listed chunk, over its steps that are in no stretch yet."""
    chunks: NDArray[np.int32]
    """On (listed chunk, victim | interferer | chunk)."""
    taken: NDArray[np.uint8]
    """On (victim, interferer, chunk): a bit for each step that is in a stretch."""
    growths: Singles
    """On (victim | interferer, satellite, step): the factor by which its transients can raise an error."""
    found: FloatArray
    """Room for the fields of some `Stretch`es."""


@dataclass(eq=False)
class Screen:
    """The screen of one sky and receiver. It holds one site at a time, so that its arrays are made only once."""

    ceiling: Ceiling
    rules: Rules
    _work: _Work

    @staticmethod
    def of(
        receiver: Receiver,
        bits: Bits,
        prns: tuple[int, ...],
        victims: list[int],
        nodes: int,
        lead_s: float,
        top_khz: float,
    ) -> Screen:
        """Return a screen for these satellites, at so many nodes, that leaves out the lines beyond `top_khz`."""
        pairs = tuple((victim, other) for victim in victims for other in prns if other != victim)
        memory_s, settle_taus = receiver.tau_s + BIN_S * receiver.held_bins, max(receiver.settle_taus, 1)
        cancels = not all(build_tables(receiver, *pair, bits).runs for pair in pairs)
        rules = Rules(
            narrowing=np.array([1 / min(own_slope(prn), 1.0) for prn in prns]),
            earlier=math.ceil(2 * receiver.tau_s / STEP_S),
            tail=math.ceil(3 * memory_s / STEP_S),
            lead=math.ceil(lead_s / STEP_S),
            recovers=receiver.discriminator == "early_late",
            restart_steps=math.ceil((settle_taus + 3) * receiver.smoothing_s / STEP_S),
            restart_growth=1 + (1.0 + cancels) * math.exp(1 - settle_taus),
            top_hz=(min(top_khz, LAST_LINE_KHZ) + 0.5) * LINE_HZ if top_khz < LAST_LINE_KHZ else math.inf,
        )
        count, chunks = len(prns), nodes // CHUNK + 1
        lists = np.empty(count**2 * chunks, np.float32), np.empty((count**2 * chunks, 3), np.int32)
        marks = np.empty((count, count, chunks), np.uint8), np.empty((2, count, nodes), np.float32)
        work = _Work(*lists, *marks, np.empty((256, len(Stretch._fields))))
        return Screen(build_ceiling(receiver, bits, pairs), rules, work)

    def begin(self, signals: Signals) -> float:
        """Take up a site, and return its highest ceiling."""
        self._work.taken.fill(0)
        self._work.growths.fill(1)
        self._signals = signals
        self._count, highest_m = _list_chunks(self.ceiling, self.rules, signals, self._work)
        return highest_m

    def take(self, least_m: float) -> tuple[list[Stretch], float]:
        """Return the new stretches whose ceiling passes `least_m`, and a ceiling on all that is left."""
        stretches, count, room = [], len(self._work.found), len(self._work.found)
        while count == room:
            count, left_m = _take(self.ceiling, self.rules, self._signals, self._work, self._count, least_m)
            for ceiling_m, victim, interferer, first, stop, line, *rest in self._work.found[:count].tolist():
                stretches.append(
                    Stretch(ceiling_m, int(victim), int(interferer), int(first), int(stop), int(line), *rest)
                )
        return stretches, left_m


@_step
def _mark_transients(rules: Rules, signals: Signals, growths: Singles) -> None:
    """Raise the growths around each restart and each step in power, which can add twice its part of any term."""
    nodes = signals.steps.shape[1]
    for row in range(len(signals.steps)):
        for node in range(nodes):
            part = signals.steps[row, node]
            if part > 0:
                for step in range(max(node - 2, 0), min(node + 3 + rules.tail, nodes)):
                    growths[0, row, step] += 2 * (part % 1)
                    growths[1, row, step] += 2 * part
        last = -nodes
        for node in range(nodes):
            if signals.restarts[row, node]:
                for step in range(max(node - 1, last, 0), min(node + 2 + rules.restart_steps, nodes)):
                    growths[0, row, step] *= rules.restart_growth
                last = node + 2 + rules.restart_steps


@_step
def _strengths(rules: Rules, signals: Signals, growths: Singles, row: int, first: int, stop: int) -> tuple:
    """Return a satellite's largest weakness and growth as a victim in some steps, and the same as an interferer."""
    weakness = amplitude = 0.0
    as_victim = as_interferer = np.float32(1)
    for node in range(max(first - rules.earlier, 0), stop + 1):
        weakness, amplitude = max(weakness, signals.weakness[row, node]), max(amplitude, signals.amplitude[row, node])
    for step in range(first, stop if amplitude else first):
        as_victim, as_interferer = max(as_victim, growths[0, row, step]), max(as_interferer, growths[1, row, step])
    return weakness * rules.narrowing[row], as_victim, amplitude, as_interferer


@_step
def _place_among_levels(levels: FloatArray, ratio: float) -> tuple[int, float]:
    """Return the level under a ratio, and the weight of the next."""
    below = 0
    for level in range(1, len(levels) - 1):
        below += ratio > levels[level]
    return below, max((ratio - levels[below]) / (levels[below + 1] - levels[below]), 0.0)


@_step
def _between(lower: float, upper: float, weight: float) -> float:
    return LOST if weight > 1 or (upper >= LOST and weight > 0) else lower + weight * (upper - lower)


@_step
def _look_up(ceiling: Ceiling, by_band: Singles, width_hz: float, course: tuple, ratio: float, delay_s: float) -> float:
    """Return the ceiling over the ratio, for a `course` as `limit_difference` gives it, in bands of some width."""
    low_hz, high_hz, rate_hz_s = course
    nearest_hz, furthest_hz, last = max(low_hz, -high_hz, 0.0), max(high_hz, -low_hz), by_band.shape[1] - 1
    row = ceiling.rate_rows[min(int(rate_hz_s * (1 / RATE_STEP_HZ_S)), len(ceiling.rate_rows) - 1)]
    level, weight = _place_among_levels(ceiling.levels, ratio)
    first, stop = int(nearest_hz / width_hz + 0.5), int(furthest_hz / width_hz + 0.5) + 1
    if stop > last:  # the last line stands for all beyond it
        first, stop = min(first, last - int(LINE_HZ / width_hz)), last + 1
    lower = upper = np.float32(0)
    for band in range(first, stop):
        lower, upper = max(lower, by_band[row, band, level]), max(upper, by_band[row, band, level + 1])
    found = _between(lower, upper, weight)
    if nearest_hz < BAND_HZ / 2:
        near, place = ceiling.near_zero, abs(delay_s) / DELAY_STEP_S
        early, late = (int(place), int(place) + 1) if abs(delay_s) < BIT_S else (near.shape[1] - 1, near.shape[1] - 1)
        early_m = _between(near[row, early, level], near[row, early, level + 1], weight)
        late_m = _between(near[row, late, level], near[row, late, level + 1], weight)
        found = max(found, early_m + (place - early) * (late_m - early_m))
    return found


@_step
def _steps_of(signals: Signals, chunk: int) -> tuple[int, int]:
    """Return a chunk's first step and one past its last. The steps at both ends of the nodes have no cubic."""
    return max(chunk * CHUNK, 2), min((chunk + 1) * CHUNK, signals.steps.shape[1] - 3)


@_step
def _is_wanted(rules: Rules, course: tuple) -> bool:
    return course[0] <= rules.top_hz and course[1] >= -rules.top_hz


@njit(cache=True, error_model="numpy")
def _list_chunks(ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work) -> tuple[int, float]:
    """List every chunk in which an interferer reaches a victim, and return their count and their highest ceiling."""
    _mark_transients(rules, signals, work.growths)
    strengths, rows = np.empty((len(signals.steps), 4)), np.empty(len(signals.steps), np.int64)
    count, highest_m = 0, 0.0
    for chunk in range(work.taken.shape[2]):
        (first, stop), up = _steps_of(signals, chunk), 0
        for row in range(len(rows) if first < stop else 0):
            found = _strengths(rules, signals, work.growths, row, first, stop)
            strengths[up, 0], strengths[up, 1], strengths[up, 2], strengths[up, 3] = found
            rows[up], up = row, up + (found[2] > 0)
        count, chunk_m = _list_pairs(ceiling, rules, signals, work, chunk, rows[:up], strengths, count)
        highest_m = max(highest_m, chunk_m)
    return count, highest_m


@_step
def _list_pairs(
    ceiling: Ceiling,
    rules: Rules,
    signals: Signals,
    work: _Work,
    chunk: int,
    rows: IntArray,
    strengths: FloatArray,
    count: int,
) -> tuple[int, float]:
    """List one chunk of each pair of these rows. The weaker role takes the stronger's look-up, which is no lower."""
    (first, stop), highest_m = _steps_of(signals, chunk), 0.0
    for i in range(len(rows)):
        for j in range(i + 1, len(rows)):
            a, b = rows[i], rows[j]
            course = limit_difference(signals.doppler_hz[a], signals.doppler_hz[b], first, stop, rules.earlier)
            ratio = max(strengths[i, 0] * strengths[j, 2], strengths[j, 0] * strengths[i, 2])
            delay_s = signals.delay_s[a, first] - signals.delay_s[b, first]
            unit_m = _look_up(ceiling, ceiling.by_wide_band, WIDE_BAND_HZ, course, ratio, delay_s)
            for own, other in ((i, j), (j, i)):
                chunk_m = unit_m * strengths[own, 0] * strengths[own, 1] * strengths[other, 2] * strengths[other, 3]
                chunk_m = min(chunk_m, UNBOUNDED_M) * _is_wanted(rules, course)
                work.chunks_m[count], highest_m = chunk_m, max(highest_m, chunk_m)
                work.chunks[count, 0], work.chunks[count, 1], work.chunks[count, 2] = rows[own], rows[other], chunk
                count += chunk_m > 0
    return count, highest_m


@_step
def _describe(rules: Rules, signals: Signals, work: _Work, role: tuple[int, int], first: int, stop: int) -> tuple:
    """Return a role's course, its largest ratio and its largest growth in some steps."""
    victim, interferer = role
    weakness, own_growth, _, _ = _strengths(rules, signals, work.growths, victim, first, stop)
    _, _, amplitude, other_growth = _strengths(rules, signals, work.growths, interferer, first, stop)
    course = limit_difference(signals.doppler_hz[interferer], signals.doppler_hz[victim], first, stop, rules.earlier)
    return course, weakness * amplitude, own_growth * other_growth


@_step
def _judge_step(ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, role: tuple, step: int) -> tuple:
    """Return a step's ceiling, and whether its tone is near another line than 0 kHz. One that is taken has neither."""
    if (
        step < 2
        or step >= signals.steps.shape[1] - 3
        or work.taken[role[0], role[1], step // CHUNK] >> step % CHUNK & 1
    ):
        return 0.0, False
    course, ratio, growth = _describe(rules, signals, work, role, step, step + 1)
    if not ratio or not _is_wanted(rules, course):
        return 0.0, False
    delay_s, line = signals.delay_s[role[1], step] - signals.delay_s[role[0], step], np.rint(course[0] / LINE_HZ)
    near_hz = 3 + 1.5 * abs(line) * LINE_HZ * CHIPS_PER_CYCLE
    is_near = line != 0 and course[0] - near_hz < line * LINE_HZ < course[1] + near_hz
    return min(
        _look_up(ceiling, ceiling.by_band, BAND_HZ, course, ratio, delay_s) * ratio * growth, UNBOUNDED_M
    ), is_near


@_step
def _grow_stretch(
    ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, role: tuple, step: int, least_m: float
) -> tuple[int, int, float]:
    """Take the steps around one, and return the first, one past the last, and their highest ceiling.

    The codes' response near a line is worked out as a whole, so a stretch never ends there.
    """
    first, stop, highest_m = step, step, 0.0
    for way in (1, -1):
        at = step if way > 0 else step - 1
        while True:
            step_m, is_near = _judge_step(ceiling, rules, signals, work, role, at)
            if step_m <= _SKIRT * least_m and not is_near:
                break
            work.taken[role[0], role[1], at // CHUNK] |= 1 << at % CHUNK
            first, stop, highest_m, at = min(first, at), max(stop, at + 1), max(highest_m, step_m), at + way
    return first, stop, highest_m


@_step
def _end_tail(rules: Rules, signals: Signals, role: tuple, stop: int, ceiling_m: float) -> int:
    """Return where a stretch's tail ends. Lost lock is slowly forgotten, or else lasts while the pair is followed."""
    end, last = stop + (rules.lead if ceiling_m >= UNBOUNDED_M else rules.tail), signals.steps.shape[1] - 3
    while stop < min(end, last) and ceiling_m >= UNBOUNDED_M and not rules.recovers:
        if signals.weakness[role[0], stop] * signals.amplitude[role[1], stop] > 0:
            end = stop + 1 + rules.lead
        stop += 1
    return min(end, last)


@_step
def _describe_passage(
    ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, role: tuple, first: int, stop: int, found: FloatArray
) -> None:
    """Fill a `Stretch`'s fields from `line_khz` on."""
    course, ratio, growth = _describe(rules, signals, work, role, first, stop)
    line, doppler_hz = np.rint(course[0] / LINE_HZ), signals.doppler_hz
    found[0] = 0
    if course[2] < _EVEN_HZ_S or np.rint(course[1] / LINE_HZ) != line or abs(line) > LAST_LINE_KHZ:
        return
    for step in range(first, stop):
        before_hz = doppler_hz[role[1], step] - doppler_hz[role[0], step] - line * LINE_HZ
        after_hz = doppler_hz[role[1], step + 1] - doppler_hz[role[0], step + 1] - line * LINE_HZ
        if before_hz * after_hz <= 0:
            row = ceiling.rate_rows[min(int(course[2] / RATE_STEP_HZ_S), len(ceiling.rate_rows) - 1)]
            (level, weight), uncapped = (
                _place_among_levels(ceiling.levels, ratio),
                ceiling.uncapped[row, int(abs(line))],
            )
            found[0], found[1] = line, (after_hz - before_hz) / STEP_S
            found[2], found[3] = signals.delay_s[role[1], step] - signals.delay_s[role[0], step], ratio
            found[4], found[5] = _between(uncapped[level], uncapped[level + 1], weight) * ratio * growth, growth


@_step
def _take(ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, chunks: int, least_m: float) -> tuple:
    """Write as many stretches over `least_m` as there is room for, and return their count and what may be left."""
    count, left_m = 0, np.float32(0)
    for at in range(chunks):
        if work.chunks_m[at] > least_m:
            role, rest_m = (np.int64(work.chunks[at, 0]), np.int64(work.chunks[at, 1])), 0.0
            for step in range(*_steps_of(signals, np.int64(work.chunks[at, 2]))):
                step_m = _judge_step(ceiling, rules, signals, work, role, step)[0]
                if step_m <= least_m:
                    rest_m = max(rest_m, step_m)
                    continue
                if count == len(work.found):
                    return count, np.float32(UNBOUNDED_M)
                first, stop, step_m = _grow_stretch(ceiling, rules, signals, work, role, step, least_m)
                found, count = work.found[count], count + 1
                found[0], found[1], found[2], found[3] = step_m, role[0], role[1], first
                found[4] = _end_tail(rules, signals, role, stop, step_m)
                _describe_passage(ceiling, rules, signals, work, role, first, stop, found[5:])
            work.chunks_m[at] = rest_m * (1 - 1e-7)
        left_m = max(left_m, work.chunks_m[at])
    return count, left_m
