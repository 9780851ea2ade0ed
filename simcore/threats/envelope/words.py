"""The linear response of the smoothing filter near a line, word by word, for the worst data bits that LNAV can send.

A lane is one code offset, or one timing of the monitors' readings. The response of a word is complex, and the error at
any carrier phase is the real part of its turn by that phase.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from orbits.constants import FloatArray, IntArray
from simcore.threats.envelope.constants import BIN_WORDS, BIT_S, CHIPS_PER_CYCLE, FRAME_WORDS, WORD_BITS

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
_SIZE, _AXIS_I, _AXIS_Q, _SMALL_I, _SMALL_Q, _WHOLE_I, _WHOLE_Q = range(7)
_LANES = 128
_FAST = {"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}
_TINY = np.float32(1e-30)


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def standing_words(cycles: FloatArray, sizes: FloatArray, readings: FloatArray, bit_ticks: float, lanes: int) -> Singles:
    """Return the mean of a tone over each word, on (I | Q, word, timing of the readings), for a code that stands still.

    `cycles` is the tone's phase at each bit, and `sizes` its amplitude in each word. `readings` is the weight of a
    measurement through one interval between the monitors' readings, of which a bit lasts `bit_ticks`.
    """
    words = np.zeros((2, len(sizes), lanes), np.float32)
    for bit in range(len(cycles)):
        angle, word = math.tau * (cycles[bit] % 1), bit // WORD_BITS
        real, imag = sizes[word] / WORD_BITS * math.cos(angle), sizes[word] / WORD_BITS * math.sin(angle)
        place = int(bit * bit_ticks % 1 * len(readings))
        for lane in range(lanes):
            weight = readings[(place + lane * len(readings) // lanes) % len(readings)]
            words[0, word, lane] += weight * real
            words[1, word, lane] += weight * imag
    return words


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def drifting_weights(
    cycles: FloatArray, line_hz: float, cells_per_chip: int, readings: FloatArray, bit_ticks: float
) -> tuple[IntArray, Singles]:
    """Return the first cell of code offset that each word meets, and its weights on (word, further cell, I | Q)."""
    words = len(cycles) // WORD_BITS
    cells = -(cycles - cycles[0] + line_hz * BIT_S * np.arange(len(cycles))) * CHIPS_PER_CYCLE * cells_per_chip
    cell = np.floor(cells + 0.5).astype(np.int64)
    first = np.minimum(cell[::WORD_BITS], cell[WORD_BITS - 1 :: WORD_BITS])
    weights = np.zeros((words, np.abs(cell[::WORD_BITS] - cell[WORD_BITS - 1 :: WORD_BITS]).max() + 1, 2), np.float32)
    for bit in range(len(cycles)):
        angle, word = math.tau * (cycles[bit] % 1), bit // WORD_BITS
        weight = readings[int(bit * bit_ticks % 1 * len(readings))] / WORD_BITS
        weights[word, cell[bit] - first[word], 0] += weight * math.cos(angle)
        weights[word, cell[bit] - first[word], 1] += weight * math.sin(angle)
    return first, weights


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _drifting_words(slopes: Singles, first: IntArray, weights: Singles, first_lane: int, words: Singles) -> None:
    """Fill (I | Q, word, lane) for the code offsets from `first_lane` on. `slopes` runs twice through the code."""
    lanes, cells = words.shape[2], slopes.shape[1] // 2
    real, imag = np.empty(lanes, np.float32), np.empty(lanes, np.float32)
    for word in range(len(weights)):
        real[:], imag[:] = 0, 0
        for term in range(weights.shape[1]):
            p, q = weights[word, term, 0], weights[word, term, 1]
            at = np.uint64((first_lane + first[word] + term) % cells)
            for lane in range(np.uint64(lanes)):
                real[lane] += p * slopes[0, at + lane] - q * slopes[1, at + lane]
                imag[lane] += p * slopes[1, at + lane] + q * slopes[0, at + lane]
        for lane in range(lanes):
            words[0, word, lane], words[1, word, lane] = real[lane], imag[lane]


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _accumulate(words: Singles, smalls: FloatArray, decay: np.float32, sums: Singles) -> None:
    """Fill (word + 1, sum, lane) with the filtered sums from which any block's response follows by subtraction.

    Up to its `smalls`, a word's response scatters no more with a random sign than it does with random bits, so only
    the rest is taken at its worst sign: as a size, and as an axis, which is that size at twice its phase.
    """
    lanes, one = words.shape[2], np.float32(1)
    state = np.zeros(7 * lanes, np.float32)
    for word in range(words.shape[1]):
        small = np.float32(smalls[word])
        for lane in range(lanes):
            x, y = words[0, word, lane], words[1, word, lane]
            size = np.sqrt(x * x + y * y + _TINY)
            inverse = one / size
            share = min(small * inverse, one)
            axis = (one - share) * inverse
            terms = (one - share) * size, (x * x - y * y) * axis, (x + x) * y * axis, share * x, share * y, x, y
            for row in range(7):
                at = np.uint64(row * lanes + lane)
                state[at] = decay * state[at] + (one - decay) * terms[row]
        flat = sums[word + 1].reshape(-1)
        for at in range(len(state)):
            flat[at] = state[at]


@njit(cache=True, fastmath=_FAST, error_model="numpy", inline="always")
def _add_block(
    before: Singles, now: Singles, run_start: Singles, factors: tuple, past: Singles, total: Singles, peaks: Singles
) -> np.float32:
    """Fill `total` with the size and axis of `past` and of one more block, and return the largest squared error.

    By Cauchy and Schwarz, parts of either sign whose sizes add to M, and whose axes add to Q, give at most
    sqrt(M (M + |Q|) / 2) at any carrier phase.
    """
    kept, faded, run_faded, by_word, whole, run = factors
    lanes, largest = len(peaks), np.float32(0)
    for lane in range(lanes):
        x = by_word * (now[_SMALL_I, lane] - faded * before[_SMALL_I, lane])
        y = by_word * (now[_SMALL_Q, lane] - faded * before[_SMALL_Q, lane])
        x += (whole + run) * now[_WHOLE_I, lane] - (whole * faded + run * run_faded) * run_start[_WHOLE_I, lane]
        y += (whole + run) * now[_WHOLE_Q, lane] - (whole * faded + run * run_faded) * run_start[_WHOLE_Q, lane]
        block = np.sqrt(x * x + y * y + _TINY)
        inverse = np.float32(1) / block
        size = kept * past[lane] + by_word * (now[_SIZE, lane] - faded * before[_SIZE, lane]) + block
        axis_i = kept * past[lanes + lane] + by_word * (now[_AXIS_I, lane] - faded * before[_AXIS_I, lane])
        axis_q = kept * past[2 * lanes + lane] + by_word * (now[_AXIS_Q, lane] - faded * before[_AXIS_Q, lane])
        axis_i, axis_q = axis_i + (x * x - y * y) * inverse, axis_q + (x + x) * y * inverse
        total[lane], total[lanes + lane], total[2 * lanes + lane] = size, axis_i, axis_q
        squared = np.float32(0.5) * size * (size + np.sqrt(axis_i * axis_i + axis_q * axis_q))
        peaks[lane], largest = np.maximum(peaks[lane], squared), np.maximum(largest, squared)
    return largest


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _worst_bits(
    sums: Singles, decay: float, overlap: float, timings: IntArray, every_word: bool, by_word: Singles, peaks: Singles
) -> None:
    """Raise the squared errors by word and by lane to those of the worst bits, where the first word is each timing's."""
    words, lanes = len(sums) - 1, sums.shape[2]
    powers = (decay ** np.arange(FRAME_WORDS + 1)).astype(np.float32)
    past, total, own = np.empty(3 * lanes, np.float32), np.empty(3 * lanes, np.float32), peaks.copy()
    for timing in timings:
        past[:], done = 0, 0
        for frame in range(-timing, words, FRAME_WORDS):
            for first, stop, invertible, is_page in BLOCKS:
                begin, end = max(frame + first, 0), min(frame + stop, words)
                if begin >= end:
                    continue
                # A page's first word holds its number, and is no run.
                run_begin = max(frame + first + is_page, 0)
                shares = np.float32(overlap * invertible), np.float32(overlap * (1 - invertible))
                for word in range(begin + 1 if every_word else end, end + 1):
                    fading = powers[word - done], powers[word - begin], powers[word - run_begin]
                    factors = (*fading, *shares, np.float32((1 - overlap) * is_page))
                    largest = _add_block(sums[begin], sums[word], sums[run_begin], factors, past, total, own)
                    by_word[word - 1] = max(by_word[word - 1], largest)
                for at in range(len(past)):
                    past[at] = total[at]
                done = end
    peaks[:] = own


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def steady_bits(words: Singles, decay: float, by_word: Singles, peaks: Singles) -> None:
    """Raise the squared errors by word and by lane to those of a product of bits that stays at one."""
    real, imag = np.zeros(len(peaks), np.float32), np.zeros(len(peaks), np.float32)
    kept, taken = np.float32(decay), np.float32(1 - decay)
    for word in range(words.shape[1]):
        largest = by_word[word]
        for lane in range(len(peaks)):
            x, y = kept * real[lane] + taken * words[0, word, lane], kept * imag[lane] + taken * words[1, word, lane]
            real[lane], imag[lane] = x, y
            peaks[lane], largest = np.maximum(peaks[lane], x * x + y * y), np.maximum(largest, x * x + y * y)
        by_word[word] = largest


@njit(cache=True)
def standing_response(words: Singles, smalls: FloatArray, decay: float, overlap: float, timings: IntArray) -> Singles:
    """Return the largest error at the end of each word: for LNAV, or with no `timings` for a steady product of bits."""
    by_word, peaks = np.zeros(words.shape[1], np.float32), np.zeros(words.shape[2], np.float32)
    if not len(timings):
        steady_bits(words, decay, by_word, peaks)
        return np.float32(overlap) * np.sqrt(by_word)
    sums = np.zeros((words.shape[1] + 1, 7, words.shape[2]), np.float32)
    _accumulate(words, smalls, np.float32(decay), sums)
    _worst_bits(sums, decay, overlap, timings, True, by_word, peaks)
    return np.sqrt(by_word)


@njit(cache=True)
def drifting_response(
    slopes: Singles,
    first: IntArray,
    weights: Singles,
    smalls: FloatArray,
    decay: float,
    overlap: float,
    timings: IntArray,
    first_lane: int,
    lanes: int,
) -> tuple[Singles, int]:
    """Return what `standing_response` does over `lanes` cells of code offset, and the worst of those cells."""
    width = min(lanes, _LANES)
    by_word, peaks = np.zeros(len(weights), np.float32), np.zeros(-(-lanes // width) * width, np.float32)
    words, sums = np.empty((2, len(weights), width), np.float32), np.zeros((len(weights) + 1, 7, width), np.float32)
    for begin in range(0, lanes, width):
        _drifting_words(slopes, first, weights, first_lane + begin, words)
        if len(timings):
            _accumulate(words, smalls, np.float32(decay), sums)
            _worst_bits(sums, decay, overlap, timings, lanes < _LANES, by_word, peaks[begin : begin + width])
        else:
            steady_bits(words, decay, by_word, peaks[begin : begin + width])
    return np.float32(1.0 if len(timings) else overlap) * np.sqrt(by_word), first_lane + peaks.argmax()


@njit(cache=True)
def hold_by_bin(by_word: Singles, decay: float) -> FloatArray:
    """Return each bin's largest error, from errors at the ends of some words, which decay until the next."""
    by_bin, held = np.zeros(len(by_word) // BIN_WORDS), 0.0
    for word in range(len(by_word)):
        # The error within a word lies near those at its ends, and only every second word may have been tried.
        before, held = held, max(decay * held, by_word[word])
        by_bin[word // BIN_WORDS] = max(by_bin[word // BIN_WORDS], before, held, by_word[min(word + 1, len(by_word) - 1)])
    return by_bin
