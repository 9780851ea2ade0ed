"""Random numbers addressed by purpose and by sample, so that any stretch of time can be drawn on its own."""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import NDArray

_PAGE = 4096


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """Return the generator of one purpose, independent of every other's."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) % 2**32 for part in purpose]
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def normals(seed: int, purpose: tuple[str | int, ...], first: int, count: int, rows: int = 1) -> NDArray[np.float64]:
    """Draw samples `first` onward of `rows` endless standard normal sequences. Adding rows changes no earlier row."""
    pages = range(first // _PAGE, (first + max(count, 1) - 1) // _PAGE + 1)
    drawn = np.empty((rows, len(pages), _PAGE))
    for column, page in enumerate(pages):
        source = generator(seed, *purpose, page)
        for row in range(rows):
            source.standard_normal(out=drawn[row, column])
    skipped = first - pages[0] * _PAGE
    return drawn.reshape(rows, -1)[:, skipped : skipped + count]
