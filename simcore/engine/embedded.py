"""The default cluster: a scheduler in this process and single-threaded workers beside it, all on loopback."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from simcore.engine.embedded_worker import NO_DIAGNOSTICS

if TYPE_CHECKING:
    from distributed import Client

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SETTINGS: dict[str, object] = {
    # A worker's death closes its socket at once, and a long kernel or a sleeping laptop is no death.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.preload": [],
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.client.scheduler-info-interval": "1h",
    **NO_DIAGNOSTICS,
}


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's tracebacks, which are of faults that the engine survives or explains in its own words."""
    import distributed  # noqa: F401 (importing it sets the levels)

    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def embedded_cluster(workers: int) -> Iterator[Client]:
    """Yield a client of a cluster that lasts as long as the context, and never outlives this process."""
    # The workers start first, so that they import Dask while this process does.
    with tempfile.TemporaryDirectory(prefix="simcore-", ignore_cleanup_errors=True) as scratch:
        pool = _Pool(scratch)
        try:
            pool.start(workers)
            import dask
            from distributed import Client, LocalCluster, Security

            security = Security(require_encryption=False)
            with quiet_dask(), contextlib.ExitStack() as stack:
                with dask.config.set(_SETTINGS):
                    cluster = LocalCluster(
                        n_workers=0,
                        host="127.0.0.1",
                        protocol="tcp://",
                        dashboard_address="127.0.0.1:0",
                        scheduler_kwargs={"dashboard": False},
                        security=security,
                        silence_logs=False,
                        scheduler_sync_interval=3600,
                    )
                    stack.enter_context(cluster)
                    client = Client(cluster.scheduler_address, security=security, set_as_default=False)
                stack.callback(client.close)
                stack.callback(pool.stop)
                pool.serve(cluster.scheduler_address)
                yield client
        finally:
            pool.stop()


class _Pool:
    """Worker processes, each replaced if it dies. Dask's nannies would run an unguarded script again in each."""

    def __init__(self, scratch: str) -> None:
        self._scratch = scratch
        self._processes: list[subprocess.Popen[bytes]] = []
        self._stopped = threading.Event()
        self._lock = threading.Lock()

    def start(self, count: int) -> None:
        self._processes.extend(self._spawn() for _ in range(count))

    def serve(self, address: str) -> None:
        for process in self._processes:
            self._tell(process, address)
        threading.Thread(target=self._replace_the_dead, args=(address,), name="simcore-workers", daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            for process in self._processes:
                process.kill()
            for process in self._processes:
                self._reap(process)

    def _spawn(self) -> subprocess.Popen[bytes]:
        program = Path(__file__).with_name("embedded_worker.py")
        return subprocess.Popen(
            # -P keeps this folder's modules from hiding any of the same name.
            [sys.executable, "-P", str(program), self._scratch, json.dumps([str(entry) for entry in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | dict.fromkeys((*_ONE_THREAD, "NUMBA_NUM_THREADS"), "1"),
            # Ctrl-C is for the parent alone, which then stops its workers.
            start_new_session=True,
        )

    def _replace_the_dead(self, address: str) -> None:
        while not self._stopped.wait(0.2):
            with self._lock:
                for at, process in enumerate(self._processes):
                    if process.poll() is not None and not self._stopped.is_set():
                        self._reap(process)
                        self._processes[at] = self._spawn()
                        self._tell(self._processes[at], address)

    @staticmethod
    def _tell(process: subprocess.Popen[bytes], address: str) -> None:
        if process.stdin is not None:
            with contextlib.suppress(OSError):
                process.stdin.write(f"{address}\n".encode())

    @staticmethod
    def _reap(process: subprocess.Popen[bytes]) -> None:
        process.wait()
        if process.stdin is not None:
            process.stdin.close()
