"""The blocks of a small job, computed by Dask's own scheduler in this process, since workers take longer to start."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from simcore.engine.job import Study
from simcore.engine.store import Store
from simcore.engine.tasks import compute_block, explained, unpack_study

SMALL_CPU_S = 2.0
"""A job that is estimated to take no longer is small. Starting the workers takes about as long."""
PATIENCE_S = 6.0
"""A small job whose blocks have taken this long was misjudged, or is compiling, and its rest goes to workers."""


class Outgrown(Exception):
    """The job has proved too large for one process."""


def is_small(studies: Mapping[str, Study]) -> bool:
    cpu_s = 0.0
    for label, study in studies.items():
        with explained(f"The study {label}"):
            cpu_s += study.cost().cpu_s
    return cpu_s <= SMALL_CPU_S


class InProcess:
    """A `Dispatcher` whose one worker is this process. Studies and blocks arrive as the bytes that any worker gets."""

    workers = 1

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: deque[tuple[str, bytes, int, bytes, str]] = deque()
        self._spent_s = 0.0

    def __enter__(self) -> InProcess:
        return self

    def __exit__(self, *_: Any) -> None:
        self._waiting.clear()
        unpack_study.cache_clear()  # as a run's own workers end with it

    @property
    def has_room(self) -> bool:
        return len(self._waiting) < 2

    def send(self, label: str, study: bytes, index: int, block: bytes, name: str) -> None:
        self._waiting.append((label, study, index, block, name))

    def next_stored(self) -> tuple[str, int]:
        """Compute and store the next block. Raises Outgrown in its place once workers would pay for themselves."""
        import numpy as np
        from dask.local import get_sync
        from dask.task_spec import Task

        if self._spent_s > PATIENCE_S and len(self._waiting) > 1:
            raise Outgrown
        label, study, index, block, name = self._waiting.popleft()
        start = time.monotonic()
        task = Task("block", compute_block, study, block, self._store.identity.seed, label, index, None)
        # A worker has NumPy's defaults, and none of the caller's Dask callbacks, such as a cache of results by key.
        with np.errstate(all="warn", under="ignore"):
            outcome = get_sync({task.key: task}, task.key, callbacks=())
        self._spent_s += time.monotonic() - start
        if isinstance(outcome, Exception):
            raise outcome
        self._store.write_block(label, name, outcome)
        return label, index
