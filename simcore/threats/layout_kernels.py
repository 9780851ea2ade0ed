"""The compiled search for the largest broadcast error that passes the B-values, over time and code offset.

A receiver's carrier phase is free, so at any instant its error can be anything within its envelope, whatever the other
receivers' errors are. A case is the whole layout (0), or the layout less one receiver (1 and on).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from orbits.constants import BoolArray, FloatArray
from simcore.compiled import njit
from simcore.signals.codes import CODE_CHIPS

Singles = NDArray[np.float32]

ODD_M, EVEN_M, MEAN_M, REST_M, WORST_M, FROM_CHIPS, TO_CHIPS = range(7)
"""The columns of `layout.tabulate`."""
_FAST = {"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}


@njit(cache=True, fastmath=_FAST, error_model="numpy", inline="always")
def passing_m(largest_m: FloatArray, failed: int, allowed_m: float) -> float:
    """Return the largest mean of errors, each within its `largest_m`, that are all within `allowed_m` of that mean.

    Receivers too weak to reach the mean plus `allowed_m` give all that they have, and the rest stop there. The receiver
    `failed` takes no part, and -1 names none.
    """
    receivers, mean_m = len(largest_m) - (failed >= 0), 1e30
    for m in range(len(largest_m)):
        weaker, total_m = 0, 0.0
        for n in range(len(largest_m)):
            if n != failed and largest_m[n] <= largest_m[m]:
                weaker, total_m = weaker + 1, total_m + largest_m[n]
        if m != failed:
            mean_m = min(mean_m, largest_m[m] + allowed_m, (total_m + (receivers - weaker) * allowed_m) / weaker)
    return mean_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def passing_by_bin_m(largest_m: FloatArray, allowed_m: FloatArray, cases: int, floor_m: float) -> FloatArray:
    """Return `passing_m` on (case, bin), from `largest_m` on (receiver, bin) and `allowed_m` on (whole | failed, bin).

    A bin in which no receiver passes `floor_m` is left at zero.
    """
    passed_m, column_m = np.zeros((cases, largest_m.shape[1])), np.empty(len(largest_m))
    for at in range(largest_m.shape[1]):
        strongest_m = 0.0
        for m in range(len(column_m)):
            column_m[m], strongest_m = largest_m[m, at], max(strongest_m, largest_m[m, at])
        for case in range(cases if strongest_m > floor_m else 0):
            passed_m[case, at] = passing_m(column_m, case - 1, allowed_m[min(case, 1), at])
    return passed_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _weigh_shares(shares: Singles, entry: FloatArray, first: int, last: int, errors_m: Singles) -> None:
    """Fill `errors_m` with an entry's three parts, each at the larger of its shares from two cells on."""
    for cell in range(len(errors_m)):
        errors_m[cell] = 0
    for part in range(REST_M):
        size_m, early, late = np.float32(entry[part]), shares[part, first:], shares[part, last:]
        for cell in range(len(errors_m)):
            errors_m[cell] += size_m * max(early[cell], late[cell])


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _add_rest(entry: FloatArray, errors_m: Singles) -> None:
    """Add what no code offset changes, so that the largest error is the envelope's own figure."""
    # Positive floats are ordered as their bits are, and the compiler can compare integers a vector at a time.
    bits, peak = errors_m.view(np.int32), np.zeros(1, np.int32)
    largest = peak[0]
    for cell in range(len(bits)):
        largest = max(largest, bits[cell])
    peak[0] = largest
    worst_m = np.float32(entry[WORST_M])
    rest_m = max(np.float32(entry[REST_M]), worst_m - peak.view(np.float32)[0])
    for cell in range(len(errors_m)):
        errors_m[cell] = min(errors_m[cell] + rest_m, worst_m)


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def fill_errors(shares: Singles, entry: FloatArray, added_chips: float, errors_m: Singles) -> None:
    """Fill one receiver's envelope in one bin, for each cell of a delay that is added to the interferer's.

    `shares` is `layout.spread_shares`. Two of its windows cover all the offsets that the smoothing remembers.
    """
    cells = len(errors_m)
    first = math.floor((entry[FROM_CHIPS] + added_chips) * (cells // CODE_CHIPS))
    stop = math.floor((entry[TO_CHIPS] + added_chips) * (cells // CODE_CHIPS)) + 2
    level = int(math.log2(stop - first + 0.5))
    if level >= len(shares) or not entry[ODD_M]:
        for cell in range(cells):
            errors_m[cell] = entry[WORST_M]
        return
    _weigh_shares(shares[level], entry, first % cells, (stop - 2**level) % cells, errors_m)
    _add_rest(entry, errors_m)


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _worst_offset_m(errors_m: Singles, failed: int, allowed_m: float, floor_m: float) -> float:
    """Return the most that passes at any cell of errors on (receiver, cell), or `floor_m` if that is more."""
    total_m, column_m = np.zeros(errors_m.shape[1], np.float32), np.empty(len(errors_m))
    for m in range(len(errors_m)):
        for cell in range(len(total_m) if m != failed else 0):
            total_m[cell] += errors_m[m, cell]
    # No more passes than the mean, so only the cells with a large sum are tried.
    working = (len(errors_m) - (failed >= 0)) * (1 - 1e-6)
    for cell in range(len(total_m)):
        if total_m[cell] > working * floor_m:
            for m in range(len(column_m)):
                column_m[m] = errors_m[m, cell]
            floor_m = max(floor_m, passing_m(column_m, failed, allowed_m))
    return floor_m


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _next_bin(ceilings_m: FloatArray, tried: BoolArray, floor_m: float, peaks_only: bool) -> int:
    """Return the untried bin with the highest ceiling, or -1 if none passes the floor."""
    highest, last = -1, len(ceilings_m) - 1
    for at in range(last + 1):
        if ceilings_m[at] > floor_m and not tried[at]:
            beside_m = max(ceilings_m[max(at - 1, 0)], ceilings_m[min(at + 1, last)])
            if ceilings_m[at] >= beside_m or not peaks_only:
                highest, floor_m = at, ceilings_m[at]
    return highest


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def search_offsets(
    tables: FloatArray,
    added_chips: FloatArray,
    shares: Singles,
    allowed_m: FloatArray,
    failed: int,
    ceilings_m: FloatArray,
    range_m: tuple[float, float],
    peaks_only: bool,
) -> tuple[float, int]:
    """Return the most that passes in one case with one code offset for the whole station, and its bin.

    `tables` is on (receiver, bin, column), and `ceilings_m` is what passes with each receiver at its own worst offset.
    The answer is at least the start of `range_m`, with a bin of -1, and the search stops once it passes the end.
    """
    (found_m, enough_m), found_at = range_m, -1
    errors_m = np.empty((len(tables), shares.shape[2] // 2), np.float32)
    tried = np.zeros(len(ceilings_m), np.bool_)
    while found_m <= enough_m:
        at = _next_bin(ceilings_m, tried, found_m, peaks_only)
        if at < 0:
            break
        passed_m, tried[at], is_standing = ceilings_m[at], True, False
        for m in range(len(tables)):
            is_standing |= tables[m, at, ODD_M] != 0
        if is_standing:
            for m in range(len(tables)):
                fill_errors(shares, tables[m, at], added_chips[m], errors_m[m])
            passed_m = min(passed_m, _worst_offset_m(errors_m, failed, allowed_m[at], found_m))
        if passed_m > found_m:
            found_m, found_at = passed_m, at
    return found_m, found_at
