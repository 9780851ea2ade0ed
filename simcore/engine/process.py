"""Settings of the process that computes: the command's own, one of its children, or for a while a caller's."""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
from collections.abc import Iterator

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
"""The matrices are small, so a pool of threads spends more on waiting than it saves. Read as NumPy is imported."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Meanwhile, do linear algebra in a caller's process as a worker does, so that its sums are ordered alike too."""
    import numpy  # noqa: F401 (only a library that has been loaded can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def own_process() -> None:
    """Set up a process that does nothing else, so that it starts and ends quickly. Call it before NumPy is imported."""
    os.environ.update(_ONE_THREAD)
    # Imports make a million objects and no garbage. Young garbage is collected as often as before, the old less often.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    # Python would otherwise go through them all several times as it exits.
    atexit.register(gc.freeze)
