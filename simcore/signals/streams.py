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
_POOL = 4
"""The 32-bit words in which `SeedSequence` gathers its entropy. The constants below are those of its two hashes."""
_HASH_IN, _HASH_OUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_KEPT, _TAKEN = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def _seed_sequence(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) % 2**32 for part in purpose]
    return np.random.SeedSequence(seed, spawn_key=key)


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator of one purpose, independent of every other's."""
    return np.random.Generator(np.random.SFC64(_seed_sequence(seed, purpose)))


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
    words_in = max(-(-int(seed).bit_length() // 32), _POOL) + len(purpose)
    numbers = np.arange(pages.start, pages.stop).astype(np.uint32)[:, np.newaxis]
    hashed = _hash(numbers, _multipliers(_HASH_IN, _POOL * words_in, _POOL))
    pools = _KEPT * _seed_sequence(seed, purpose).pool - _TAKEN * hashed
    words = _hash((pools ^ pools >> 16).take([0, 1, 2, 3, 0, 1], axis=1), _multipliers(_HASH_OUT, 0, 6))
    return words.astype("<u4", copy=False).view("<u8")


def add_normals(
    seed: int, purpose: Purpose, first: int, mixing: FloatArray, sigma: FloatArray, out: FloatArray
) -> None:
    """Add `mixing @ normals(...) * sigma` to `out`, which is on (row, sample) and contiguous, with no array between."""
    from simcore.signals.normal_pages import add_pages

    pages = range(first // _PAGE, (first + max(len(sigma), 1) - 1) // _PAGE + 1)
    add_pages(_seed_pages(seed, purpose, pages), int(first % _PAGE), mixing, sigma, out, np.empty(_PAGE))


def normals(seed: int, purpose: Purpose, first: int, count: int, rows: int = 1) -> FloatArray:
    """Draw samples `first` onward of `rows` endless standard normal sequences. Adding rows changes no earlier row."""
    drawn = np.zeros((rows, count))
    add_normals(seed, purpose, first, np.eye(rows), np.ones(count), drawn)
    return drawn
