"""Settings of the process that computes: the command's own, one of its children, or for a while a caller's."""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
import sys
import threading
from collections.abc import Iterator

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
"""The matrices are small, so a pool of threads spends more on waiting than it saves. Read as NumPy is imported."""

_turn = threading.Lock()
_limits = contextlib.ExitStack()
_holders = 0
"""How many calls are within `one_thread`. The limit is the whole process's, so only the last to leave may lift it."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Meanwhile, do linear algebra in a caller's process as a worker does, so that its sums are ordered alike too."""
    import numpy  # noqa: F401 (only a library that has been loaded can be limited)
    from threadpoolctl import threadpool_limits

    global _holders
    with _turn:
        if not _holders:
            _limits.enter_context(threadpool_limits(1, "blas"))
        _holders += 1
    try:
        yield
    finally:
        with _turn:
            _holders -= 1
            if not _holders:
                _limits.close()


def own_process() -> None:
    """Set up a process that does nothing else, so that it starts and ends quickly.

    One that has imported NumPy already is some other program's, and is left alone.
    """
    if "numpy" in sys.modules:
        return
    os.environ.update(_ONE_THREAD)
    # Imports make a million objects and no garbage. Young garbage is collected as often as before, the old less often.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    # Python would otherwise go through them all several times as it exits.
    atexit.register(gc.freeze)
