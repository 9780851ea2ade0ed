"""The compiled draw of normal numbers: those of NumPy's `Generator(SFC64).standard_normal`, several times as fast.

NumPy spends most of its time on calls and on a branch for the sign, which no processor can predict. It would also take
as long to seed a page as this takes to draw it.

NumPy does not promise to keep its stream. This kernel does not call it, so noise stays the same if NumPy's changes.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray
from simcore.compiled import njit
from simcore.compiled.picking import read, write
from simcore.compiled.ziggurat import HEIGHTS, SIGNED_WIDTHS, SURELY_UNDER, TAIL_FROM

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_ONE, _THREE, _ELEVEN, _TURN, _BACK = map(np.uint64, (1, 3, 11, 24, 40))
_WARM_UP, _WORD, _ABSCISSA = 12, 2**32 - 1, 2**52 - 1
_step = njit(forceinline=True)


@_step
def _draw_bits(state: _State) -> tuple[np.uint64, _State]:
    """Return the next 64 bits of Doty-Humphrey's small fast chaotic generator, and its state after them."""
    a, b, c, counter = state
    bits = a + b + counter
    return bits, (b ^ (b >> _ELEVEN), c + (c << _THREE), (c << _TURN | c >> _BACK) + bits, counter + _ONE)


@_step
def _hash(word: int, multiplier: int, growth: int) -> tuple[int, int]:
    """Return a hash of a 32-bit word, and the multiplier for the next word."""
    following = multiplier * growth & _WORD
    mixed = (word ^ multiplier) * following & _WORD
    return mixed ^ mixed >> 16, following


@_step
def _seed(entropy: NDArray[np.uint32], pool: NDArray[np.uint32]) -> _State:
    """Return the state of `SFC64(SeedSequence(entropy))`, whose constants these are. It is gathered in `pool`."""
    multiplier = 0x43B0D7E5
    for slot in range(4):
        hashed, multiplier = _hash(read(entropy, slot), multiplier, 0x931E8875)
        write(pool, slot, hashed)
    # Each word of the pool goes into the three others, and then each further word of entropy into all four.
    for source in range(len(entropy)):
        for slot in range(4):
            if slot != source:
                hashed, multiplier = _hash(read(pool if source < 4 else entropy, source), multiplier, 0x931E8875)
                mixed = 0xCA01F9DD * np.int64(read(pool, slot)) - 0x4973F715 * hashed & _WORD
                write(pool, slot, mixed ^ mixed >> 16)
    multiplier, state = 0x8B51F9DD, (_ONE, _ONE, _ONE, _ONE)
    for slot in (0, 2, 0):
        low, multiplier = _hash(read(pool, slot), multiplier, 0x58F38DED)
        high, multiplier = _hash(read(pool, slot + 1), multiplier, 0x58F38DED)
        state = state[1], state[2], np.uint64(high << 32 | low), _ONE
    for _ in range(_WARM_UP):
        state = _draw_bits(state)[1]
    return state


@_step
def _draw_uniform(state: _State) -> tuple[float, _State]:
    bits, state = _draw_bits(state)
    return float(bits >> _ELEVEN) * 2.0**-53, state


@_step
def _draw_tail(state: _State) -> tuple[float, _State]:
    """Draw a size from the tail in which the base layer ends."""
    while True:
        first, state = _draw_uniform(state)
        second, state = _draw_uniform(state)
        beyond = -math.log1p(-first) * (1 / TAIL_FROM)
        if -2 * math.log1p(-second) > beyond * beyond:
            return TAIL_FROM + beyond, state


@_step
def _settle(state: _State, bits: int, value: float) -> tuple[float, bool, _State]:
    """Return what becomes of a draw near the end of its layer, as one in seventy is, and whether it is kept."""
    layer = bits & 255
    if layer == 0:
        size, state = _draw_tail(state)
        return -size if bits >> 17 & 1 else size, True, state
    share, state = _draw_uniform(state)
    height = (read(HEIGHTS, layer - 1) - read(HEIGHTS, layer)) * share + read(HEIGHTS, layer)
    return value, height < math.exp(-0.5 * value * value), state


@_step
def _add_product(weight: float, drawn: FloatArray, sigma: FloatArray, out: FloatArray) -> None:
    for at in range(len(out)):
        out[at] += weight * drawn[at] * sigma[at]


@_step
def _draw_row(state: _State, count: int, drawn: FloatArray) -> _State:
    """Draw so many numbers into the first row of `drawn`, and keep the sum of those before each in the second.

    This is the ziggurat of Marsaglia and Tsang: 8 bits choose a layer, one the sign, and 52 a place in the layer.
    """
    done, total, totals, bits, value = 0, 0.0, drawn[1, 1:], 0, 0.0
    while True:
        while done < count:  # with no call in this loop, its variables stay in registers
            word, state = _draw_bits(state)
            bits = int(np.int64(word))
            value = (bits >> 9 & _ABSCISSA) * read(SIGNED_WIDTHS, bits & 511)
            if bits >> 9 & _ABSCISSA >= read(SURELY_UNDER, bits & 511):
                break
            total += value
            write(drawn, done, value)
            write(totals, done, total)
            done += 1
        if done == count:
            return state
        value, is_kept, state = _settle(state, bits, value)
        total += value * is_kept
        write(drawn, done, value)
        write(totals, done, total)
        done += is_kept


@_step
def _add_runs(totals: FloatArray, begins: int, samples: tuple[int, int], length: int, sums: FloatArray) -> None:
    """Add a page's `samples`, of which it `begins` with number so many, to the sums of runs of this `length`."""
    first, stop = samples
    run = first // length
    while first < stop:
        ends = min((run + 1) * length, stop)
        write(sums, run, read(sums, run) + read(totals, ends - begins) - read(totals, first - begins))
        first, run = ends, run + 1


@njit(cache=True, error_model="numpy", counted=False)
def add_pages(
    entropy: NDArray[np.uint32],
    first_sample: int,
    mixing: FloatArray,
    sigma: FloatArray,
    out: FloatArray,
    sums: FloatArray,
    drawn: FloatArray,
    pool: NDArray[np.uint32],
) -> None:
    """Add to `out` and `sums` as `streams.add_normals` describes.

    Each page is seeded by the `entropy` with its own number for the last word, and draws all of one row before the
    next. That word is overwritten, as are the four of `pool` and the two rows of `drawn`, each a page and one long.
    """
    rows, size = max(len(mixing), len(sums)), drawn.shape[1] - 1
    drawn[1, 0] = 0.0
    for begins in range(-(first_sample % size), len(sigma), size):
        write(entropy, len(entropy) - 1, (first_sample + begins) // size)
        state = _seed(entropy, pool)
        first, stop = max(begins, 0), min(begins + size, len(sigma))
        for source in range(rows):
            state = _draw_row(state, size if source < rows - 1 else stop - begins, drawn)
            for row in range(source, len(mixing)):
                if mixing[row, source] != 0:
                    _add_product(mixing[row, source], drawn[0, first - begins :], sigma[first:], out[row, first:stop])
            if len(sums):
                _add_runs(drawn[1], begins, (first, stop), len(sigma) // sums.shape[1], sums[source])
