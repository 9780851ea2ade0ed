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

from orbits.constants import LINE_HZ, FloatArray
from simcore.compiled import njit
from simcore.envelope.constants import BIN_S, BIT_S, CHIPS_PER_CYCLE, LAST_LINE_KHZ, UNBOUNDED_M
from simcore.envelope.encounter import Bits, build_tables
from simcore.envelope.receiver import Receiver, own_slope
from simcore.threats.world_ceiling import (
    BAND_HZ,
    DELAY_STEP_S,
    LOST,
    RATE_STEP_HZ_S,
    SHOULDER_HZ,
    WIDE_BAND_HZ,
    Ceiling,
    Singles,
    build_ceiling,
)
from simcore.threats.world_orbits import CHUNK, STEP_S
from simcore.threats.world_scan import SUMMARY, limit_difference, summarise_doppler
from simcore.threats.world_signals import Signals

_ROW, _DELAY_S, _RESTARTED, _WEAKNESS, _AMPLITUDE, _AS_VICTIM, _AS_INTERFERER, _COLUMNS = range(SUMMARY, SUMMARY + 8)
"""What is known of a satellite in a chunk, after the summary of its Doppler shift. The last two are the two before,
each times the factor for its steps in power."""
_SKIRT = 0.85
"""A stretch takes in the steps beside it whose ceiling is over this part of the figure sought."""
_EVEN_HZ_S = 0.15
"""A tone that passes a line at least this fast sweeps about evenly while it is near."""
_step: Any = njit(cache=True, error_model="numpy", counted=False, fastmath={"contract", "nsz", "arcp", "nnan", "ninf"})
_inlined: Any = njit(cache=True, inline="always")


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
    restarted: int
    """A filter counts as just restarted for this long."""
    restart_growth: float
    """A restart raises a response that lasts by this factor."""
    top_hz: float


class _Work(NamedTuple):
    chunks_m: Singles
    """The ceiling of each listed chunk, over its steps that are in no stretch yet."""
    chunks: NDArray[np.int32]
    """On (listed chunk, victim | interferer | chunk)."""
    taken: NDArray[np.uint8]
    """On (victim, interferer, chunk): a bit for each step that is in a stretch."""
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
        """Return a screen for these satellites, at so many nodes, that may leave out the lines beyond `top_khz`."""
        pairs = tuple((victim, other) for victim in victims for other in prns if other != victim)
        memory_s, settle_taus = receiver.tau_s + BIN_S * receiver.held_bins, max(receiver.settle_taus, 1)
        cancels = not all(build_tables(receiver, *pair, bits).runs for pair in pairs)
        # A lock that is never regained spoils the lines that count, on whichever line it was lost.
        recovers = receiver.discriminator == "early_late"
        rules = Rules(
            narrowing=np.array([1 / min(own_slope(prn), 1.0) for prn in prns]),
            earlier=math.ceil(2 * receiver.tau_s / STEP_S),
            tail=math.ceil(2 * memory_s / STEP_S),
            lead=math.ceil(lead_s / STEP_S),
            recovers=recovers,
            restarted=math.ceil((settle_taus + 3) * receiver.smoothing_s / STEP_S) + 1,
            restart_growth=1 + (1.0 + cancels) * math.exp(1 - settle_taus),
            top_hz=(top_khz + 0.5) * LINE_HZ if recovers and top_khz < LAST_LINE_KHZ else math.inf,
        )
        count, chunks = len(prns), nodes // CHUNK + 1
        lists = np.empty(count**2 * chunks, np.float32), np.empty((count**2 * chunks, 3), np.int32)
        work = _Work(*lists, np.empty((count, count, chunks), np.uint8), np.empty((256, len(Stretch._fields))))
        return Screen(build_ceiling(receiver, bits, pairs), rules, work)

    def begin(self, signals: Signals) -> float:
        """Take up a site, and return its highest ceiling."""
        self._work.taken.fill(0)
        self._signals = signals
        self._count, highest_m = _list_chunks(self.ceiling, self.rules, signals, self._work)
        return highest_m

    def take(self, least_m: float) -> list[Stretch]:
        """Return the stretches whose ceiling passes `least_m`, but for those that were taken before."""
        stretches, count, room = [], len(self._work.found), len(self._work.found)
        while count == room:
            count = _take(self.ceiling, self.rules, self._signals, self._work, self._count, least_m)
            for ceiling_m, victim, other, first, stop, line, *rest in self._work.found[:count].tolist():
                stretches.append(Stretch(ceiling_m, int(victim), int(other), int(first), int(stop), int(line), *rest))
        return stretches


@_inlined
def _find_strengths(rules: Rules, signals: Signals, row: int, first: int, stop: int) -> tuple[float, float]:
    """Return a satellite's largest weakness in some steps, as the ceiling's levels take it, and its amplitude."""
    weakness = amplitude = np.float32(0)
    for node in range(max(first - rules.earlier, 0), stop + 1):
        at = np.uint64(row), np.uint64(node)
        weakness, amplitude = max(weakness, signals.weakness[at]), max(amplitude, signals.amplitude[at])
    return weakness * rules.narrowing[row], np.float64(amplitude)


@_inlined
def _find_transients(rules: Rules, signals: Signals, row: int, first: int, stop: int) -> tuple[bool, float, float]:
    """Return whether a satellite's smoothing has just restarted in some steps, and two factors for its steps in power.

    They are for it as a victim and as an interferer. A step can add twice its part of any term.
    """
    has_restarted, own, other, end = False, 1.0, 1.0, min(stop + 2, signals.steps.shape[1])
    for node in range(max(first - rules.restarted, 0), end - 1):
        has_restarted |= signals.restarts[np.uint64(row), np.uint64(node)]
    for node in range(max(first - rules.tail - 2, 0), end):
        part = signals.steps[np.uint64(row), np.uint64(node)]
        if part > 0:
            own, other = own + 2 * (part - np.floor(part)), other + 2 * part
    return has_restarted, own, other


@_inlined
def _place_among_levels(levels: FloatArray, ratio: float) -> tuple[np.uint64, float]:
    """Return the level under a ratio, and the weight of the next."""
    below = 0
    for level in range(1, len(levels) - 1):
        below += ratio > levels[np.uint64(level)]
    lower, upper = levels[np.uint64(below)], levels[np.uint64(below + 1)]
    return np.uint64(below), max((ratio - lower) / (upper - lower), 0.0)


@_inlined
def _between(lower: float, upper: float, weight: float) -> float:
    return LOST if weight > 1 or (upper >= LOST and weight > 0) else lower + weight * (upper - lower)


@_inlined
def _find_row(ceiling: Ceiling, rate_hz_s: float, has_restarted: bool) -> np.uint64:
    row = ceiling.rate_rows[np.uint64(min(rate_hz_s * (1 / RATE_STEP_HZ_S), len(ceiling.rate_rows) - 1))]
    return np.uint64(row + has_restarted * (len(ceiling.by_band) // 2))


@_inlined
def _look_up(
    ceiling: Ceiling,
    by_band: Singles,
    width_hz: float,
    course: tuple,
    ratio: float,
    delay_s: float,
    has_restarted: bool,
) -> float:
    """Return the ceiling over the ratio, in bands of some width. `course` holds the least and the greatest Doppler
    difference, and the least size of its rate."""
    (low_hz, high_hz, rate_hz_s), last = course, by_band.shape[1] - 1
    nearest_hz, furthest_hz, row = (
        max(low_hz, -high_hz, 0.0),
        max(high_hz, -low_hz),
        _find_row(ceiling, rate_hz_s, has_restarted),
    )
    level, weight = _place_among_levels(ceiling.levels, ratio)
    first, stop, above = int(nearest_hz / width_hz + 0.5), int(furthest_hz / width_hz + 0.5) + 1, level + np.uint64(1)
    if stop > last:  # the last line stands for all beyond it
        first, stop = min(first, last - int(LINE_HZ / width_hz)), last + 1
    lower, upper, band = np.float32(0), np.float32(0), np.uint64(first)
    while band < stop:
        lower, upper = max(lower, by_band[row, band, level]), max(upper, by_band[row, band, above])
        band += np.uint64(1)
    found = _between(lower, upper, weight)
    if nearest_hz < BAND_HZ / 2:
        near, place = ceiling.near_zero[row, np.uint64(nearest_hz > SHOULDER_HZ)], abs(delay_s) / DELAY_STEP_S
        early, late = (int(place), int(place) + 1) if abs(delay_s) < BIT_S else (len(near) - 1, len(near) - 1)
        early_m = _between(near[early, level], near[early, above], weight)
        late_m = _between(near[late, level], near[late, above], weight)
        found = max(found, early_m + (place - early) * (late_m - early_m))
    return found


@_inlined
def _steps_of(signals: Signals, chunk: int) -> tuple[int, int]:
    """Return a chunk's first step and one past its last. The steps at both ends of the nodes have no cubic."""
    return max(chunk * CHUNK, 2), min((chunk + 1) * CHUNK, signals.steps.shape[1] - 3)


@_inlined
def _is_wanted(rules: Rules, course: tuple) -> bool:
    return course[0] <= rules.top_hz and course[1] >= -rules.top_hz


@njit(cache=True, error_model="numpy")
def _list_chunks(ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work) -> tuple[int, float]:
    """List every chunk in which an interferer reaches a victim, and return their count and their highest ceiling."""
    up, count, highest_m = np.empty((len(signals.steps) + 1, _COLUMNS)), 0, 0.0
    for chunk in range(work.taken.shape[2]):
        visible = _summarise_satellites(rules, signals, chunk, up)
        count, chunk_m = _list_pairs(ceiling, rules, work, chunk, up[:visible], count)
        highest_m = max(highest_m, chunk_m)
    return count, highest_m


@_step
def _summarise_satellites(rules: Rules, signals: Signals, chunk: int, up: FloatArray) -> int:
    """Fill a row of `up` for each satellite whose signal arrives in a chunk, and return their count."""
    (first, stop), count = _steps_of(signals, chunk), 0
    for row in range(len(signals.steps) if first < stop else 0):
        weakness, amplitude = _find_strengths(rules, signals, row, first, stop)
        if amplitude:
            has_restarted, own, other = _find_transients(rules, signals, row, first, stop)
            summarise_doppler(signals.doppler_hz[row], first, stop, rules.earlier, up[count])
            up[count, _ROW], up[count, _DELAY_S], up[count, _RESTARTED] = (
                row,
                signals.delay_s[row, first],
                has_restarted,
            )
            up[count, _WEAKNESS], up[count, _AMPLITUDE] = weakness, amplitude
            up[count, _AS_VICTIM], up[count, _AS_INTERFERER] = weakness * own, amplitude * other
            count += 1
    return count


@_step
def _list_pairs(
    ceiling: Ceiling, rules: Rules, work: _Work, chunk: int, up: FloatArray, count: int
) -> tuple[int, float]:
    """List one chunk of each pair of these satellites. Both roles take the stronger's look-up, which is no lower."""
    highest_m = 0.0
    for i in range(len(up)):
        for j in range(i + 1, len(up)):
            a, b = up[np.uint64(i)], up[np.uint64(j)]
            course, ratio = limit_difference(a, b), max(a[_WEAKNESS] * b[_AMPLITUDE], b[_WEAKNESS] * a[_AMPLITUDE])
            rest = a[_DELAY_S] - b[_DELAY_S], a[_RESTARTED] + b[_RESTARTED] > 0
            unit_m = _look_up(ceiling, ceiling.by_wide_band, WIDE_BAND_HZ, course, ratio, *rest)
            if _is_wanted(rules, course):
                count, a_m = _list_role(work, count, chunk, a, b, unit_m)
                count, b_m = _list_role(work, count, chunk, b, a, unit_m)
                highest_m = max(highest_m, a_m, b_m)
    return count, highest_m


@_inlined
def _list_role(work: _Work, count: int, chunk: int, victim: FloatArray, other: FloatArray, unit_m: float) -> tuple:
    at, chunk_m = np.uint64(count), min(unit_m * victim[_AS_VICTIM] * other[_AS_INTERFERER], UNBOUNDED_M)
    work.chunks_m[at], work.chunks[at, 0], work.chunks[at, 1], work.chunks[at, 2] = (
        chunk_m,
        victim[_ROW],
        other[_ROW],
        chunk,
    )
    return count + (chunk_m > 0), chunk_m


@_inlined
def _describe(rules: Rules, signals: Signals, role: tuple[int, int], first: int, stop: int) -> tuple:
    """Return a role's course in some steps, its largest ratio, whether it has just restarted, and its steps' factor."""
    victim, other = role
    ratio = (
        _find_strengths(rules, signals, victim, first, stop)[0] * _find_strengths(rules, signals, other, first, stop)[1]
    )
    has_restarted, growth, _ = _find_transients(rules, signals, victim, first, stop)
    growth *= _find_transients(rules, signals, other, first, stop)[2]
    plus_hz, minus_hz = signals.doppler_hz[other], signals.doppler_hz[victim]
    low_hz, high_hz, least_hz, most_hz = 1e9, -1e9, 1e9, -1e9
    for node in range(max(first - rules.earlier, 1), stop + 1):
        before, now, after = np.uint64(node - 1), np.uint64(node), np.uint64(node + 1)
        moved_hz = (plus_hz[after] - minus_hz[after] - plus_hz[before] + minus_hz[before]) / 2
        least_hz, most_hz = min(least_hz, moved_hz), max(most_hz, moved_hz)
        if node >= first:
            low_hz, high_hz = min(low_hz, plus_hz[now] - minus_hz[now]), max(high_hz, plus_hz[now] - minus_hz[now])
    # A curve leaves its chord by at most a quarter of the change in its slope, and a bin can reach past a node.
    slack_hz = (most_hz - least_hz) / 4 + max(most_hz, -least_hz) * (BIN_S / STEP_S / 2) + 0.01
    return (low_hz - slack_hz, high_hz + slack_hz, max(least_hz, -most_hz, 0.0) / STEP_S), ratio, has_restarted, growth


@_inlined
def _is_taken(work: _Work, role: tuple[int, int], step: int) -> bool:
    return work.taken[role[0], role[1], step // CHUNK] >> step % CHUNK & 1 > 0


@_step
def _judge_step(ceiling: Ceiling, rules: Rules, signals: Signals, role: tuple, step: int) -> tuple[float, bool]:
    """Return a step's ceiling, and whether its tone is near another line than 0 kHz."""
    course, ratio, has_restarted, growth = _describe(rules, signals, role, step, step + 1)
    if not ratio or not _is_wanted(rules, course):
        return 0.0, False
    delay_s, line = signals.delay_s[role[1], step] - signals.delay_s[role[0], step], np.rint(course[0] / LINE_HZ)
    near_hz = 3 + 1.5 * abs(line) * LINE_HZ * CHIPS_PER_CYCLE
    step_m = _look_up(ceiling, ceiling.by_band, BAND_HZ, course, ratio, delay_s, has_restarted) * ratio * growth
    return min(step_m, UNBOUNDED_M), line != 0 and course[0] - near_hz < line * LINE_HZ < course[1] + near_hz


@_step
def _grow_stretch(
    ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, role: tuple, step: int, least_m: float
) -> tuple[int, int, float]:
    """Take the steps around one, and return the first, one past the last, and their highest ceiling.

    The response near a line is worked out as a whole, so a stretch never ends there.
    """
    first, stop, highest_m = step, step, 0.0
    for way in (1, -1):
        at = step if way > 0 else step - 1
        while 2 <= at < signals.steps.shape[1] - 3 and not _is_taken(work, role, at):
            step_m, is_near = _judge_step(ceiling, rules, signals, role, at)
            if step_m <= _SKIRT * least_m and not is_near:
                break
            work.taken[role[0], role[1], at // CHUNK] |= 1 << at % CHUNK
            first, stop, highest_m, at = min(first, at), max(stop, at + 1), max(highest_m, step_m), at + way
    return first, stop, highest_m


@_inlined
def _end_tail(rules: Rules, signals: Signals, work: _Work, role: tuple, stop: int, ceiling_m: float) -> int:
    """Return where a stretch's tail ends, which is where the next begins if that is sooner.

    Lost lock is slowly forgotten, or else lasts while the pair is followed.
    """
    is_lost = ceiling_m >= UNBOUNDED_M
    end = stop + (rules.lead if is_lost else rules.tail)
    while stop < min(end, signals.steps.shape[1] - 3) and (is_lost or not _is_taken(work, role, stop)):
        if is_lost and not rules.recovers and signals.weakness[role[0], stop] * signals.amplitude[role[1], stop] > 0:
            end = stop + 1 + rules.lead
        stop += 1
    return stop


@_step
def _describe_passage(
    ceiling: Ceiling, rules: Rules, signals: Signals, role: tuple, first: int, stop: int, found: FloatArray
) -> None:
    """Fill a `Stretch`'s fields from `line_khz` on."""
    course, ratio, has_restarted, growth = _describe(rules, signals, role, first, stop)
    line, doppler_hz = np.rint(course[0] / LINE_HZ), signals.doppler_hz
    found[0] = 0
    if course[2] < _EVEN_HZ_S or np.rint(course[1] / LINE_HZ) != line or abs(line) > LAST_LINE_KHZ:
        return
    for step in range(max(first - 1, 0), stop + 1):
        before_hz = doppler_hz[role[1], step] - doppler_hz[role[0], step] - line * LINE_HZ
        after_hz = doppler_hz[role[1], step + 1] - doppler_hz[role[0], step + 1] - line * LINE_HZ
        if before_hz * after_hz <= 0:
            delay_s, (level, weight) = (
                signals.delay_s[role[1], step] - signals.delay_s[role[0], step],
                _place_among_levels(ceiling.levels, ratio),
            )
            table, place = (
                ceiling.uncapped[_find_row(ceiling, course[2], has_restarted), int(abs(line))],
                abs(delay_s / BIT_S - np.rint(delay_s / BIT_S)) * 4,
            )
            split, above = min(int(place), 1), level + np.uint64(1)
            early_m, late_m = (
                _between(table[split, level], table[split, above], weight),
                _between(table[split + 1, level], table[split + 1, above], weight),
            )
            found[0], found[1], found[2], found[3] = line, (after_hz - before_hz) / STEP_S, delay_s, ratio
            found[4] = (early_m + (place - split) * (late_m - early_m)) * ratio * growth
            found[5] = growth * (rules.restart_growth if has_restarted else 1.0)


@_step
def _take(ceiling: Ceiling, rules: Rules, signals: Signals, work: _Work, chunks: int, least_m: float) -> int:
    """Write as many stretches over `least_m` as there is room for, and return their count."""
    count, chunks_m, under_m = 0, work.chunks_m, np.float32(least_m * (1 - 1e-6))
    for at in range(chunks):
        if chunks_m[np.uint64(at)] <= under_m:
            continue
        role, rest_m = (np.int64(work.chunks[at, 0]), np.int64(work.chunks[at, 1])), 0.0
        for step in range(*_steps_of(signals, np.int64(work.chunks[at, 2]))):
            step_m = 0.0 if _is_taken(work, role, step) else _judge_step(ceiling, rules, signals, role, step)[0]
            if step_m <= least_m:
                rest_m = max(rest_m, step_m)
                continue
            if count == len(work.found):
                return count
            first, stop, step_m = _grow_stretch(ceiling, rules, signals, work, role, step, least_m)
            found, count = work.found[count], count + 1
            found[0], found[1], found[2], found[3] = step_m, role[0], role[1], first
            found[4] = _end_tail(rules, signals, work, role, stop, step_m)
            _describe_passage(ceiling, rules, signals, role, first, stop, found[5:])
        chunks_m[at] = rest_m
    return count
