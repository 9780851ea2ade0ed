"""How a transform is cut into passes. It stands apart from the kernel so that work is estimated without numba."""

from __future__ import annotations


def radices(points: int) -> list[int]:
    """Return the factors of `points`, one for each pass of the FFT: fours first, and then primes."""
    found = []
    for radix in (4, 2, *range(3, points + 1, 2)):
        while points % radix == 0:
            found.append(radix)
            points //= radix
    return found
