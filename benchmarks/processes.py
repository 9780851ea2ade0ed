"""Work in other processes, with its times and its peak memory."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from timing import Figure

_MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
"""As a worker has. Idle threads of linear algebra spin, and that would count as CPU time."""


class BenchmarkError(SystemExit):
    """A benchmark cannot go on. Unless it is caught, the script ends with these words and no traceback."""


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    """Of the command and all its workers."""
    peak_mb: float
    """Of the largest one of them. It is never under that of the process that started the command."""


def run_command(command: Sequence[Any], variables: Mapping[str, str] | None = None, folder: Any = None) -> Usage:
    """Run a command from its launch to its exit, with these variables besides ours."""
    variables = {**os.environ, **(variables or {})}
    command = [str(each) for each in command]
    with tempfile.TemporaryFile("w+", errors="replace") as printed:
        began_s = time.perf_counter()
        child = subprocess.Popen(
            command, env=variables, cwd=folder, stdin=subprocess.DEVNULL, stdout=printed, stderr=printed
        )
        _, status, used = os.wait4(child.pid, 0)
        wall_s, child.returncode = time.perf_counter() - began_s, os.waitstatus_to_exitcode(status)
        if child.returncode:
            printed.seek(0)
            raise BenchmarkError(f"{shlex.join(command)} exited with {child.returncode}:\n{printed.read()[-2000:]}")
    return Usage(wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss / _MAXRSS_PER_MB)


def summarise(runs: Sequence[Usage]) -> tuple[Figure, Figure, Figure]:
    """Return the wall time, the CPU time and the peak memory of repeated runs."""
    wall_s, cpu_s, peaks_mb = zip(*runs, strict=True)
    return Figure.timed(wall_s), Figure.timed(cpu_s), Figure.of(peaks_mb)


def cpu_with_children_s() -> float:
    """A clock of the CPU time of this process, and of those that it has started and that have ended."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def peak_mb() -> float:
    """Return this process's peak resident memory. Linux's `getrusage` would count that of its parent too."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MAXRSS_PER_MB


@contextlib.contextmanager
def new_process(variables: Mapping[str, str] | None = None) -> Iterator[ProcessPoolExecutor]:
    """Yield a new Python process, with these variables besides ours, and one thread for linear algebra."""
    variables = {**os.environ, **(variables or {}), **ONE_THREAD}
    own_variables, own_path = dict(os.environ), sys.path[:]
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        try:
            os.environ.update(variables)
            # A spawned process takes its parent's search path, whatever its own variables say.
            sys.path[:0] = filter(None, variables.get("PYTHONPATH", "").split(os.pathsep))
            pool.submit(int).result()
        finally:
            os.environ.clear()
            os.environ.update(own_variables)
            sys.path[:] = own_path
        yield pool


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that its peak memory is its own."""
    with new_process() as process:
        return process.submit(function, *arguments).result()


def time_and_memory(runs: Sequence[Sequence[Any]]) -> tuple[Figure, Figure]:
    """Return the figures of repeated results that each begin with seconds and megabytes."""
    return Figure.timed(run[0] for run in runs), Figure.of(run[1] for run in runs)
