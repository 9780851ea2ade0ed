"""The compiled draw of normal numbers: those of NumPy's `Generator(SFC64).standard_normal`, several times as fast.

NumPy spends most of its time on calls and on a branch for the sign, which no processor can predict.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray
from simcore.compiled import njit
from simcore.compiled.ziggurat import HEIGHTS, SIGNED_WIDTHS, SURELY_UNDER, TAIL_FROM

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_ONE, _THREE, _ELEVEN, _TURN, _BACK = map(np.uint64, (1, 3, 11, 24, 40))
_WARM_UP = 12
_step = njit(forceinline=True, error_model="numpy", counted=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_step
def _draw_bits(state: _State) -> tuple[np.uint64, _State]:
    """Return the next 64 bits of Doty-Humphrey's small fast chaotic generator, and its state after them."""
    a, b, c, counter = state
    bits = a + b + counter
    return bits, (b ^ (b >> _ELEVEN), c + (c << _THREE), (c << _TURN | c >> _BACK) + bits, counter + _ONE)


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
def _add_product(weight: float, drawn: FloatArray, sigma: FloatArray, out: FloatArray) -> None:
    for at in range(len(out)):
        out[at] += weight * drawn[at] * sigma[at]


@_step
def _draw_normal(state: _State) -> tuple[float, _State]:
    """Draw by the ziggurat of Marsaglia and Tsang: 8 bits choose a layer, one the sign, and 52 a place in the layer."""
    while True:
        bits, state = _draw_bits(state)
        signed = np.int64(bits)
        layer, abscissa = signed & 255, signed >> 9 & 2**52 - 1
        value = abscissa * SIGNED_WIDTHS[signed & 511]
        if abscissa < SURELY_UNDER[layer]:
            return value, state
        if layer == 0:
            size, state = _draw_tail(state)
            return -size if abscissa & 256 else size, state
        height, state = _draw_uniform(state)
        if (HEIGHTS[layer - 1] - HEIGHTS[layer]) * height + HEIGHTS[layer] < math.exp(-0.5 * value * value):
            return value, state


@njit(cache=True, error_model="numpy", counted=False)
def add_pages(
    seeds: NDArray[np.uint64], skipped: int, mixing: FloatArray, sigma: FloatArray, out: FloatArray, drawn: FloatArray
) -> None:
    """Add `sigma` times `mixing` times unit normal numbers to `out`, which is on (row, sample).

    Each page has three `seeds`, and draws `len(drawn)` numbers for each row in turn. `out` begins `skipped` samples
    into the first page. `drawn` is overwritten.
    """
    rows, size = len(mixing), len(drawn)
    for page in range(len(seeds)):
        state = seeds[page, 0], seeds[page, 1], seeds[page, 2], _ONE
        for _ in range(_WARM_UP):
            state = _draw_bits(state)[1]
        begins = page * size - skipped
        first, stop = max(begins, 0), min(begins + size, len(sigma))
        for source in range(rows):
            for k in range(size if source < rows - 1 else stop - begins):
                drawn[k], state = _draw_normal(state)
            for row in range(rows):
                if mixing[row, source] != 0:
                    _add_product(mixing[row, source], drawn[first - begins :], sigma[first:], out[row, first:stop])
