"""The linear response of the smoothing filter near a line, word by word, for the worst data bits that LNAV can send.

A lane is one code offset, or one timing of the monitors' readings. The response of a word is complex, and the error at
any carrier phase is the real part of its turn by that phase.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray, IntArray
from simcore.compiled import njit
from simcore.compiled.lanes import LANES, fma, load, maximum, sqrt, store, zeros
from simcore.envelope.constants import BIN_WORDS, BIT_S, CHIPS_PER_CYCLE, FRAME_WORDS, WORD_BITS

Singles = NDArray[np.float32]

# The blocks of a frame whose bits can match between two satellites: the first word, one past the last, whether each
# word may be inverted on its own, and whether the block is a page, which may be a run of equal or alternating bits.
BLOCKS = np.array(
    [
        (0, 2, 0, 0),  # TLM and HOW, which begin every subframe
        (2, 9, 1, 0),  # the week, the reserved bits and the clock's epoch
        (10, 12, 0, 0),
        (19, 22, 1, 0),  # the ephemeris's epoch, and the next TLM and HOW
        (30, 32, 0, 0),
        (32, 40, 1, 1),  # the page of subframe 4
        (40, 42, 0, 0),
        (42, 50, 1, 1),  # the page of subframe 5
    ]
)


def _list_parts(*, whole: bool) -> list[tuple[int, ...]]:
    """Return each block, or else each beginning of one, in an order that puts those of one shape together.

    A row holds the shape (its length, and the last two columns of `BLOCKS`), the frame's word that follows, and whether
    the block ends there.
    """
    return sorted(
        (end - first, invertible, is_page, end % FRAME_WORDS, int(end == stop))
        for first, stop, invertible, is_page in BLOCKS.tolist()
        for end in range(stop if whole else first + 1, stop + 1)
    )


_PARTS = np.array(_list_parts(whole=True) + _list_parts(whole=False))
_SIZE, _AXIS_I, _AXIS_Q, _SMALL_I, _SMALL_Q, _WHOLE_I, _WHOLE_Q = range(7)
_SUMS, _TINY = 7, 1e-30
_FAST = {"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}
_step: Any = njit(cache=True, error_model="numpy", counted=False, forceinline=True)
"""The steps allocate nothing, and counting references to their arrays would cost more than their arithmetic."""


@_step
def _fraction(value: float) -> float:
    return value - np.floor(value)


@_step
def _turn(cycles: float) -> tuple[float, float]:
    """Return the cosine and the sine of a phase to single precision, by doubling a short series for its quarter."""
    x = math.tau / 4 * (cycles - np.rint(cycles))
    y = x * x
    cosine = 1 + y * (-1 / 2 + y * (1 / 24 + y * (-1 / 720 + y * (1 / 40320 - y * (1 / 3628800)))))
    sine = x * (1 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880)))))
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return cosine * cosine - sine * sine, 2 * cosine * sine


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def standing_words(
    cycles: FloatArray, sizes: FloatArray, readings: FloatArray, bit_ticks: float, groups: int
) -> Singles:
    """Return the mean of a tone over each word, on (group, word, I | Q, lane), for a code that stands still.

    `cycles` is the tone's phase at each bit, and `sizes` its amplitude in each word. `readings` is the weight of a
    measurement through one interval between the monitors' readings, of which a bit lasts `bit_ticks`. The lanes of all
    the groups are even steps of the readings' timing.
    """
    words, count = np.zeros((groups, len(sizes), 2, LANES), np.float32), len(readings)
    weights = np.empty((groups, count, LANES), np.float32)
    for lane in range(groups * LANES):
        late = lane * count // (groups * LANES)
        for place in range(count):
            weights[lane // LANES, place, lane % LANES] = readings[place + late - count * (place + late >= count)]
    tone, rows = np.empty((2, len(cycles)), np.float32), np.empty(len(cycles), np.int32)
    for bit in range(len(cycles)):  # in a loop of their own, these are worked out a vector at a time
        tone[0, bit], tone[1, bit] = _turn(cycles[bit])
        rows[bit] = _fraction(bit * bit_ticks) * count
    for row in range(groups * len(sizes)):
        x, y, group, word = zeros(), zeros(), row // len(sizes), row % len(sizes)
        for bit in range(word * WORD_BITS, (word + 1) * WORD_BITS):
            weight = load(weights, group * count + rows[np.uint64(bit)])
            x, y = fma(weight, tone[0, np.uint64(bit)], x), fma(weight, tone[1, np.uint64(bit)], y)
        store(words, 2 * row, x * (sizes[word] / WORD_BITS))
        store(words, 2 * row + 1, y * (sizes[word] / WORD_BITS))
    return words


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def drifting_weights(
    cycles: FloatArray, line_hz: float, cells_per_chip: int, readings: FloatArray, bit_ticks: float
) -> tuple[IntArray, Singles]:
    """Return the first cell of code offset that each word meets, and its weights on (word, further cell, I | Q)."""
    words, cell, widest = len(cycles) // WORD_BITS, np.empty(len(cycles), np.int64), 0
    for bit in range(len(cycles)):
        passed = (cycles[bit] - cycles[0] + line_hz * BIT_S * bit) * CHIPS_PER_CYCLE * cells_per_chip
        cell[bit] = math.floor(0.5 - passed)
    first = np.empty(words, np.int64)
    for word in range(words):
        begins, ends = cell[word * WORD_BITS], cell[(word + 1) * WORD_BITS - 1]
        first[word], widest = min(begins, ends), max(widest, abs(begins - ends))
    weights = np.zeros((words, widest + 1, 2), np.float32)
    for bit in range(len(cycles)):
        (cosine, sine), word = _turn(cycles[bit]), bit // WORD_BITS
        weight = readings[int(_fraction(bit * bit_ticks) * len(readings))] / WORD_BITS
        weights[word, cell[bit] - first[word], 0] += weight * cosine
        weights[word, cell[bit] - first[word], 1] += weight * sine
    return first, weights


@_step
def _drifting_words(real: Singles, imag: Singles, first: IntArray, weights: Singles, cell: int, words: Singles) -> None:
    """Fill (word, I | Q, lane) for the code offsets from `cell` on. The slopes and `first` leave room to run on."""
    for word in range(len(weights)):
        x, y = zeros(), zeros()
        for term in range(weights.shape[1]):
            p, q, at = weights[word, term, 0], weights[word, term, 1], cell + first[word] + term
            a, b = load(real[at:], 0), load(imag[at:], 0)
            x, y = fma(a, p, fma(b, -q, x)), fma(b, p, fma(a, q, y))
        store(words, 2 * word, x)
        store(words, 2 * word + 1, y)


@_step
def _accumulate(words: Singles, smalls: FloatArray, decay: float, sums: Singles) -> None:
    """Fill (word + 1, sum, lane) with the filtered sums from which any block's response follows by subtraction.

    Up to its `smalls`, a word's response scatters no more with a random sign than it does with random bits, so only
    the rest is taken at its worst sign: as a size, and as an axis, which is that size at twice its phase.
    """
    for word in range(len(smalls)):
        x, y = load(words, 2 * word), load(words, 2 * word + 1)
        size = maximum(sqrt(fma(x, x, y * y)), smalls[word] + _TINY)
        inverse = 1.0 / size
        share = inverse * smalls[word]
        axis = (1.0 - share) * inverse
        terms = size - smalls[word], (x * x - y * y) * axis, (x + x) * y * axis, share * x, share * y, x, y
        for row in range(_SUMS):
            store(sums, (word + 1) * _SUMS + row, fma(load(sums, word * _SUMS + row), decay, terms[row] * (1 - decay)))


@_step
def _between(sums: Singles, row: int, begin: int, end: int, powers: Singles) -> Any:
    """Return what the words from `begin` up to `end` leave in one of the sums."""
    return fma(load(sums, begin * _SUMS + row), -powers[end - begin], load(sums, end * _SUMS + row))


@_step
def _block(sums: Singles, begin: int, run_begin: int, end: int, shares: tuple, powers: Singles) -> tuple:
    """Return the size and the axis of a block's response: its words one by one, and then what adds up as a whole."""
    by_word, whole = shares
    x, y = (
        _between(sums, _WHOLE_I, run_begin, end, powers) * whole,
        _between(sums, _WHOLE_Q, run_begin, end, powers) * whole,
    )
    size, axis_i, axis_q = zeros(), zeros(), zeros()
    if by_word:
        x, y = (
            fma(_between(sums, _SMALL_I, begin, end, powers), by_word, x),
            fma(_between(sums, _SMALL_Q, begin, end, powers), by_word, y),
        )
        size = _between(sums, _SIZE, begin, end, powers) * by_word
        axis_i, axis_q = (
            _between(sums, _AXIS_I, begin, end, powers) * by_word,
            _between(sums, _AXIS_Q, begin, end, powers) * by_word,
        )
    together = sqrt(fma(x, x, fma(y, y, _TINY)))
    inverse = 1.0 / together
    return size + together, fma(x * x - y * y, inverse, axis_i), fma((x + x) * y, inverse, axis_q)


@_step
def _worst_bits(sums: Singles, overlap: float, timings: IntArray, every_word: bool, space: tuple) -> None:
    """Fill (word, lane) with the squared error of the worst bits, where the first word is each of `timings` in a frame.

    By Cauchy and Schwarz, parts of either sign whose sizes add to M, and whose axes add to Q, give at most
    sqrt(M (M + |Q|) / 2) at any carrier phase. Each timing keeps its own M and Q as of its last whole block, and
    timings whose blocks of one shape end at the same word share that block's response.
    """
    powers, pasts, done, found = space
    for timing in range(FRAME_WORDS):
        done[timing] = -1
    for at in range(len(timings)):
        done[timings[at]] = 0
        for part in range(3):
            store(pasts, 3 * timings[at] + part, zeros())
    for word in range(1, len(found) + 1):
        first, stop = (len(BLOCKS), len(_PARTS)) if every_word or word == len(found) else (0, len(BLOCKS))
        largest, response, known, phase = zeros(), (zeros(), zeros(), zeros()), -1, word % FRAME_WORDS
        for row in range(first, stop):
            timing = _PARTS[row, 3] - phase + FRAME_WORDS * (_PARTS[row, 3] < phase)
            if done[timing] < 0:
                continue
            length, invertible, is_page = _PARTS[row, 0], _PARTS[row, 1], _PARTS[row, 2]
            if known != 4 * length + 2 * invertible + is_page:
                known = 4 * length + 2 * invertible + is_page
                shares = overlap * invertible, overlap * (1 - invertible) + (1 - overlap) * is_page
                # A page's first word holds its number, and is no run.
                response = _block(sums, max(word - length, 0), max(word - length + is_page, 0), word, shares, powers)
            kept = powers[word - done[timing]]
            size = fma(load(pasts, 3 * timing), kept, response[0])
            axis_i = fma(load(pasts, 3 * timing + 1), kept, response[1])
            axis_q = fma(load(pasts, 3 * timing + 2), kept, response[2])
            largest = maximum(largest, size * (size + sqrt(fma(axis_i, axis_i, axis_q * axis_q))))
            if _PARTS[row, 4]:
                done[timing] = word
                store(pasts, 3 * timing, size)
                store(pasts, 3 * timing + 1, axis_i)
                store(pasts, 3 * timing + 2, axis_q)
        store(found, word - 1, 0.5 * largest)


@_step
def _steady_bits(words: Singles, decay: float, mean: float, found: Singles) -> None:
    """Fill (word, lane) with the squared error where the product of the bits keeps one mean."""
    x, y = zeros(), zeros()
    for word in range(len(found)):
        x = fma(x, decay, load(words, 2 * word) * (mean * (1 - decay)))
        y = fma(y, decay, load(words, 2 * word + 1) * (mean * (1 - decay)))
        store(found, word, fma(x, x, y * y))


@njit(cache=True, error_model="numpy", counted=False)
def _respond(words: Singles, bits: tuple, every_word: bool, space: tuple) -> Any:
    """Raise the largest squared errors on (word, lane) to these words', and return their largest in each lane."""
    (smalls, decay, overlap, timings), (sums, powers, pasts, done, found, largest) = bits, space
    if len(timings):
        _accumulate(words, smalls, decay, sums)
        _worst_bits(sums, overlap, timings, every_word, (powers, pasts, done, found))
    else:
        _steady_bits(words, decay, overlap, found)
    peaks = zeros()
    for word in range(len(found)):
        peaks = maximum(peaks, load(found, word))
        store(largest, word, maximum(load(found, word), load(largest, word)))
    return peaks


@njit(cache=True)
def _make_space(words: int, decay: float) -> tuple:
    powers, power = np.empty(FRAME_WORDS + 1, np.float32), 1.0
    for age in range(len(powers)):
        powers[age], power = power, power * decay
    found, largest = np.zeros((words, LANES), np.float32), np.zeros((words, LANES), np.float32)
    pasts, done = np.zeros((FRAME_WORDS, 3, LANES), np.float32), np.empty(FRAME_WORDS, np.int64)
    return np.zeros((words + 1, _SUMS, LANES), np.float32), powers, pasts, done, found, largest


@njit(cache=True)
def standing_response(words: Singles, bits: tuple) -> Singles:
    """Return the squared error on (word, lane), at the end of each of `standing_words`.

    `bits` holds the `smalls` of `_accumulate`, the filter's decay in a word, the overlap of the bits, and the words of
    the frame that the first may be. With none of those the bits have no frame, and their mean product is the overlap.
    """
    space = _make_space(words.shape[1], bits[1])
    for group in range(len(words)):
        _respond(words[group], bits, np.bool_(True), space)
    return space[5]


@njit(cache=True)
def drifting_response(
    slopes: Singles, first: IntArray, weights: Singles, bits: tuple, cells: IntArray, every_word: bool
) -> tuple[Singles, Singles]:
    """Return the largest squared error on (word, lane) and on (group, lane), for groups of offsets from `cells`.

    `slopes` is on (I | Q, cell of code offset), and runs three times through the code. Unless `every_word`, the
    error is taken only at the end of each block of the frame.
    """
    space, words = _make_space(len(weights), bits[1]), np.empty((len(weights), 2, LANES), np.float32)
    peaks, real, imag = np.empty((len(cells), LANES), np.float32), slopes[0], slopes[1]
    within = np.empty(len(first), np.int64)
    for word in range(len(first)):
        within[word] = first[word] % (slopes.shape[1] // 3)
    for group in range(len(cells)):
        _drifting_words(real, imag, within, weights, cells[group], words)
        store(peaks, group, _respond(words, bits, every_word, space))
    return space[5], peaks


@njit(cache=True)
def hold_by_bin(by_word: Singles, decay: float, ahead: int) -> FloatArray:
    """Return each bin's largest error, from those at the ends of some words, which decay, and of `ahead` more."""
    by_bin, held = np.zeros(len(by_word) // BIN_WORDS), 0.0
    for word in range(len(by_word)):
        # The error within a word lies near those at its ends, and only every second word may have been tried.
        before, held = held, max(decay * held, by_word[word])
        by_bin[word // BIN_WORDS] = max(
            by_bin[word // BIN_WORDS], before, held, by_word[min(word + ahead, len(by_word) - 1)]
        )
    return by_bin
