"""The word-by-word responses of `Encounter`, as compiled code calls them."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import LINE_HZ, FloatArray, IntArray
from simcore.compiled import njit
from simcore.envelope import constants as c
from simcore.envelope import words
from simcore.envelope.closed_forms import Tables
from simcore.envelope.encounter import DRIFT_TIMINGS, GRID, SMALL
from simcore.envelope.receiver import RATIOS, Receiver
from simcore.envelope.words import Singles
from simcore.signals.codes import CHIP_LENGTH_M, CODE_CHIPS

WHOLE = 255
_step: Any = njit(cache=True, error_model="numpy", fastmath={"contract", "nsz", "reassoc"})


class Reception(NamedTuple):
    """What the envelope needs of a `Receiver`, beyond the sweep's tables."""

    readings: FloatArray
    """On (timing, place), for each timing that is tried off the 0 kHz line."""
    groups: int
    held_bins: int
    averaged_s: float
    settle_s: float
    worst_shares: FloatArray
    has_joint: bool
    joint_excess_m: FloatArray
    """On (level suited, level, slope). Each entry takes long to make, and is NaN until `learn_joint_bound` has."""


class Drifting(NamedTuple):
    """What to do near one line other than 0 kHz. Near any other, the sweep's cap stands for the response."""

    line_khz: float = 0.0
    limit_m: float = math.inf
    """The most that the response from the code offsets left out can be, for each unit of the amplitude ratio."""
    slopes: Singles = np.empty((2, 0), np.float32)
    """`Receiver.slopes` on (I | Q, cell). With none, every code offset is left out."""
    shares: NDArray[np.uint8] = np.zeros(CODE_CHIPS, np.uint8)
    least_share: int = -1
    """A code offset is left out if its chip, as the tone passes zero, has no greater a share than this."""


@lru_cache(maxsize=4)
def reception_of(receiver: Receiver) -> Reception:
    """Return a receiver's `Reception`."""
    count = len(receiver.readings)
    timings = range(0, count, count // DRIFT_TIMINGS if receiver.is_seldom_read else count)
    readings = np.array([np.roll(receiver.readings, late) for late in timings])
    smoothing = receiver.held_bins, float(receiver.smoothing_s), float(receiver.settle_taus * receiver.smoothing_s)
    joint = not receiver.is_seldom_read, np.full((len(RATIOS), len(RATIOS), len(c.JOINT_SLOPES)), np.nan)
    return Reception(readings, receiver.reading_groups, *smoothing, receiver.worst_shares, *joint)


def learn_joint_bound(receiver: Receiver) -> None:
    """Fill the entries of `Reception.joint_excess_m` that compiled code has asked for, by marking them as infinite."""
    excess_m = reception_of(receiver).joint_excess_m
    for suited, level in np.argwhere(np.isinf(excess_m[..., 0])).tolist():
        excess_m[suited, level] = receiver.joint_excess_m(level, suited)


@_step
def _list_timings(stride: int) -> IntArray:
    """Return the words of the frame that the first word may be. With a stride of zero the bits have no frame."""
    timings = np.empty(c.FRAME_WORDS // stride if stride else 0, np.int64)
    for at in range(len(timings)):
        timings[at] = at * stride
    return timings


@_step
def _raise_to_lanes(squared: Singles, by_word: Singles) -> None:
    """Raise each word's error to the largest of its lanes, from their squares."""
    # Positive floats are ordered as their bits are, and the compiler can compare integers a vector at a time.
    bits, largest = squared.view(np.int32), np.zeros(len(by_word), np.int32)
    for word in range(len(by_word)):
        for lane in range(words.LANES):
            largest[word] = max(largest[word], bits[word, lane])
    for word, most in enumerate(largest.view(np.float32)):
        by_word[word] = max(by_word[word], GRID * math.sqrt(most))


@_step
def tone_response_m(
    tables: Tables, reception: Reception, cycles: FloatArray, sizes_m: FloatArray, overlap: float, framed: bool
) -> FloatArray:
    """Return each bin's largest smoothed error from a tone with this phase at each bit and size in each bin."""
    count, decay = len(sizes_m) * c.BIN_WORDS, math.exp(-c.WORD_S / tables.tau_s)
    by_word_m, smalls_m, found_m = np.empty(count), np.empty(count), np.zeros(count, np.float32)
    for word in range(count):
        by_word_m[word] = sizes_m[word // c.BIN_WORDS]
        smalls_m[word] = SMALL * by_word_m[word]
    means = words.standing_words(cycles, by_word_m, reception.readings[0], c.BIT_S * tables.rate_hz, reception.groups)
    _raise_to_lanes(words.standing_response(means, (smalls_m, decay, overlap, _list_timings(1 * framed))), found_m)
    return words.hold_by_bin(found_m, decay, 1)


@_step
def _push_slopes(tables: Tables, line: int, slopes: Singles, ratio: float) -> tuple[Singles, float]:
    """Return the slopes with the loop's gain at this ratio, three times through the code, and their rms."""
    count, sizes, gains = slopes.shape[1], tables.push_sizes, tables.push_gains[min(line, c.LAST_LINE_KHZ), 0]
    pushed, scale, linear = np.empty((2, 3 * count), np.float32), 1 / max(1 - ratio**2 / CODE_CHIPS, 0.1), 0
    while linear < len(sizes) - 1 and gains[linear + 1] - gains[0] < 1e-6:
        linear += 1
    power, linear_gain, most_linear = (
        0.0,
        np.float32(scale * min(gains[0], 10)),
        np.float32((sizes[linear] / ratio) ** 2),
    )
    for cell in range(count):
        squared, gain = slopes[0, cell] ** 2 + slopes[1, cell] ** 2, linear_gain
        if squared > most_linear:
            size, above = ratio * math.sqrt(squared), max(linear, 1)
            while above < len(sizes) - 1 and sizes[above] < size:
                above += 1
            weight = min((size - sizes[above - 1]) / (sizes[above] - sizes[above - 1]), 1.0)
            gain = np.float32(scale * ((1 - weight) * min(gains[above - 1], 10) + weight * min(gains[above], 10)))
        pushed[0, cell], pushed[1, cell], power = (
            gain * slopes[0, cell],
            gain * slopes[1, cell],
            power + gain * gain * squared,
        )
    for part in range(2):
        once, twice, thrice = pushed[part, :count], pushed[part, count:], pushed[part, 2 * count :]
        for cell in range(count):
            twice[cell] = thrice[cell] = once[cell]
    return pushed, math.sqrt(power / count)


@_step
def _count_passed_chips(cycles: FloatArray, line_hz: float) -> float:
    """Return how far the codes slide from the first bit to the one at which the tone is nearest zero."""
    nearest, least = 0, math.inf
    for bit in range(len(cycles) - 1):
        if abs(cycles[bit + 1] - cycles[bit]) < least:
            nearest, least = bit, abs(cycles[bit + 1] - cycles[bit])
    return (cycles[nearest] - cycles[0] + line_hz * c.BIT_S * nearest) * c.CHIPS_PER_CYCLE


@_step
def _choose_cells(drifting: Drifting, passed_chips: float) -> IntArray:
    """Return the first cell of each group of code offsets that is not to be left out."""
    count = drifting.slopes.shape[1]
    cells, chosen, per_chip = np.empty(count // words.LANES + 1, np.int64), 0, count // CODE_CHIPS
    for cell in range(0, count, words.LANES):
        first, share = math.floor(cell / per_chip - passed_chips), 0
        for chip in range(first, first + words.LANES // per_chip + 2):
            share = max(share, drifting.shares[chip % CODE_CHIPS])
        cells[chosen], chosen = cell, chosen + (share > drifting.least_share)
    return cells[:chosen]


@_step
def drifting_response_m(
    tables: Tables, reception: Reception, drifting: Drifting, cycles: FloatArray, ratio: float, overlap: float
) -> tuple[FloatArray, FloatArray]:
    """Return a drifting code's linear term in each bin over the amplitude ratio, and its peak from each chip.

    A chip is that of the code offset as the tone passes zero. `cycles` is the tone's phase at each bit.
    """
    line_hz, count, decay = drifting.line_khz * LINE_HZ, len(cycles) // c.WORD_BITS, math.exp(-c.WORD_S / tables.tau_s)
    slopes, rms = _push_slopes(tables, int(abs(drifting.line_khz)), drifting.slopes, ratio)
    passed_chips, per_chip = _count_passed_chips(cycles, line_hz), drifting.slopes.shape[1] // CODE_CHIPS
    smalls, by_word, peaks_m = np.empty(count), np.zeros(count, np.float32), np.zeros(CODE_CHIPS)
    for word in range(count):
        smalls[word] = SMALL * rms
    cells, bits = _choose_cells(drifting, passed_chips), (smalls, decay, overlap, _list_timings(2 * (tables.runs > 0)))
    for timing in range(len(reception.readings)):
        readings = reception.readings[timing]
        first, weights = words.drifting_weights(cycles, line_hz, per_chip, readings, c.BIT_S * tables.rate_hz)
        squared, peaks = words.drifting_response(slopes, first, weights, bits, cells, np.bool_(False))
        _raise_to_lanes(squared, by_word)
        for group in range(len(cells)):
            for lane in range(words.LANES):
                chip = math.floor((cells[group] + lane) / per_chip - passed_chips) % CODE_CHIPS
                peaks_m[chip] = max(peaks_m[chip], CHIP_LENGTH_M * GRID * math.sqrt(peaks[group, lane]))
    found_m = words.hold_by_bin(by_word, decay, 1)
    for at in range(len(found_m)):
        found_m[at] *= CHIP_LENGTH_M
    return found_m, peaks_m
