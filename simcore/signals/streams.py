"""Random numbers addressed by purpose and by sample, so that any stretch of time can be drawn on its own."""

from __future__ import annotations

import zlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray

Purpose = tuple[str | int, ...]
_PAGE = 4096
"""Each run of so many samples has a generator of its own, whose purpose ends in the run's number."""
_NO_SUMS = np.zeros((0, 0))
_POOL = 4
"""The 32-bit words in which `SeedSequence` gathers its entropy. The constants below are those of its two hashes."""
_HASH_IN, _HASH_OUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_KEPT, _TAKEN = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def _gather_entropy(seed: int, purpose: Purpose) -> NDArray[np.uint32]:
    """Return the words that `SeedSequence` would make, far more slowly, of a seed and a purpose as its spawn key."""
    seed, key = (
        int(seed),
        [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) % 2**32 for part in purpose],
    )
    words = [seed >> shift & 2**32 - 1 for shift in range(0, max(seed.bit_length(), 32 * _POOL), 32)]
    return np.array(words + key, np.uint32)


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator of one purpose, independent of every other's."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(_gather_entropy(seed, purpose))))


@cache
def _multipliers(constants: tuple[int, int], done: int, count: int) -> NDArray[np.uint32]:
    return np.array([constants[0] * pow(constants[1], done + n, 2**32) % 2**32 for n in range(count + 1)], np.uint32)


def _hash(words: NDArray[np.uint32], multipliers: NDArray[np.uint32]) -> NDArray[np.uint32]:
    mixed = (words ^ multipliers[:-1]) * multipliers[1:]
    return mixed ^ mixed >> 16


def _seed_pages(seed: int, purpose: Purpose, pages: range) -> NDArray[np.uint64]:
    """Return the three words that `generator(seed, *purpose, page)` starts from, for all pages at once.

    Only the last step of the seeding depends on the page, and seeding each in full would take as long as drawing it.
    """
    entropy = _gather_entropy(seed, purpose)
    numbers = np.arange(pages.start, pages.stop).astype(np.uint32)[:, np.newaxis]
    hashed = _hash(numbers, _multipliers(_HASH_IN, _POOL * len(entropy), _POOL))
    pools = _KEPT * np.random.SeedSequence(entropy).pool - _TAKEN * hashed
    words = _hash((pools ^ pools >> 16).take([0, 1, 2, 3, 0, 1], axis=1), _multipliers(_HASH_OUT, 0, 6))
    return words.astype("<u4", copy=False).view("<u8")


def add_normals(
    seed: int,
    purpose: Purpose,
    first: int,
    mixing: FloatArray,
    sigma: FloatArray,
    out: FloatArray,
    sums: FloatArray = _NO_SUMS,
) -> None:
    """Add `mixing @ normals(...) * sigma` to `out`, on (row, sample), with no array between. `mixing` is triangular.

    `sums`, on (row, run), may have more rows. Each gains the sums of that row of `normals` over equal runs of samples.
    """
    from simcore.signals.normal_pages import add_pages

    pages = range(first // _PAGE, (first + max(len(sigma), 1) - 1) // _PAGE + 1)
    seeds, drawn = _seed_pages(seed, purpose, pages), np.zeros((2, _PAGE + 1))
    add_pages(seeds, int(first % _PAGE), np.ascontiguousarray(mixing), sigma, out, sums, drawn)


def normals(seed: int, purpose: Purpose, first: int, count: int, rows: int = 1) -> FloatArray:
    """Draw samples `first` onward of `rows` endless standard normal sequences. Adding rows changes no earlier row."""
    drawn = np.zeros((rows, count))
    add_normals(seed, purpose, first, np.eye(rows), np.ones(count), drawn)
    return drawn
