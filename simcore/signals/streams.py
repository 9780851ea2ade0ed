"""Random numbers addressed by purpose and by sample, so that any stretch of time can be drawn on its own."""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray

Purpose = tuple[str | int, ...]
_PAGE = 4096
"""Each run of so many samples has a generator of its own, whose purpose ends in the run's number."""
_NO_SUMS = np.zeros((0, 0))
_POOL = 4
"""`SeedSequence` fills a seed up to so many 32-bit words."""


def _gather_entropy(seed: int, purpose: Purpose) -> NDArray[np.uint32]:
    """Return the words that `SeedSequence` would make, far more slowly, of a seed and a purpose as its spawn key."""
    seed = int(seed)
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) % 2**32 for part in purpose]
    words = [seed >> shift & 2**32 - 1 for shift in range(0, max(seed.bit_length(), 32 * _POOL), 32)]
    return np.array(words + key, np.uint32)


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator of one purpose, independent of every other's."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(_gather_entropy(seed, purpose))))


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

    entropy, drawn = _gather_entropy(seed, (*purpose, 0)), np.empty((2, _PAGE + 1))
    add_pages(entropy, int(first), np.ascontiguousarray(mixing), sigma, out, sums, drawn, np.empty(_POOL, np.uint32))


def normals(seed: int, purpose: Purpose, first: int, count: int, rows: int = 1) -> FloatArray:
    """Draw samples `first` onward of `rows` endless standard normal sequences. Adding rows changes no earlier row."""
    drawn = np.zeros((rows, count))
    add_normals(seed, purpose, first, np.eye(rows), np.ones(count), drawn)
    return drawn
