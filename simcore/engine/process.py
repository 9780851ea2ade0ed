"""Settings for a process that does nothing but simcore's work: the command's, and each of its children's."""

from __future__ import annotations

import atexit
import gc
import os

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
"""The matrices are small, so a pool of threads spends more on waiting than it saves. Read as NumPy is imported."""


def own_process() -> None:
    """Start and end this process quickly. Call it before NumPy is imported."""
    os.environ.update(_ONE_THREAD)
    # Imports make a million objects and no garbage. Young garbage is collected as often as before, the old less often.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    # Python would otherwise go through them all several times as it exits.
    atexit.register(gc.freeze)
