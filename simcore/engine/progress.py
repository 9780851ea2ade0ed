"""Progress on standard error: bars on a terminal, and a line now and then in a log or a notebook."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simcore.engine.driver import Progress

LOG_INTERVAL_S = 15.0


@contextlib.contextmanager
def progress_display(shown: bool) -> Iterator[Callable[[Progress], None]]:
    """Yield a function to call with each new state of progress. It does nothing unless `shown`."""
    if not shown:
        yield lambda progress: None
        return
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter or not console.is_interactive:
        yield _Lines()
        return
    from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bars

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TextColumn("blocks")
    remaining = TimeRemainingColumn(elapsed_when_finished=True)
    with Bars(*columns, remaining, console=console, refresh_per_second=4, redirect_stdout=False) as bars:
        rows: dict[str, TaskID] = {}

        def update(progress: Progress) -> None:
            for label, (done, total, _) in progress.items():
                if label not in rows:
                    rows[label] = bars.add_task(label, total=total, completed=done)
                bars.update(rows[label], total=total, completed=done)

        yield update


class _Lines:
    def __init__(self) -> None:
        self._last_line = time.monotonic()
        self._finished: set[str] = set()

    def __call__(self, progress: Progress) -> None:
        due = time.monotonic() - self._last_line > LOG_INTERVAL_S
        for label, (done, total, finished) in progress.items():
            if label not in self._finished and (finished or due):
                print(f"{label}: {done}/{total} blocks{', finished' if finished else ''}", file=sys.stderr, flush=True)
                if finished:
                    self._finished.add(label)
        if due:
            self._last_line = time.monotonic()
