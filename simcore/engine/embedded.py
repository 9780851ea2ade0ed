"""The default cluster: a scheduler in this process and single-threaded workers beside it, all on loopback.

Whoever connects to Dask can run code, and loopback is open to every user of the machine. So each cluster has a key of
its own, which both ends of every connection must hold.
"""

from __future__ import annotations

import contextlib
import logging
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from simcore.engine import children
from simcore.engine.embedded_worker import NO_DIAGNOSTICS

if TYPE_CHECKING:
    from distributed import Client, Security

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

            security = Security.temporary()
            with quiet_dask(), contextlib.ExitStack() as stack:
                with dask.config.set(_SETTINGS):
                    cluster: Any = LocalCluster(
                        n_workers=0,
                        host="127.0.0.1",
                        protocol="tls://",
                        dashboard_address="127.0.0.1:0",
                        scheduler_kwargs={"dashboard": False},
                        security=security,
                        silence_logs=False,
                        scheduler_sync_interval=3600,
                    )
                    stack.enter_context(cluster)
                    # Dask always opens an HTTP port, which TLS does not cover. Until now it has had no routes.
                    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
                    client = Client(cluster.scheduler_address, security=security, set_as_default=False)
                stack.callback(client.close)
                stack.callback(pool.stop)
                pool.serve(cluster.scheduler_address, security)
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

    def serve(self, address: str, security: Security) -> None:
        order = address, security
        for process in self._processes:
            children.send(process, order)
        threading.Thread(target=self._replace_the_dead, args=(order,), name="simcore-workers", daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            for process in self._processes:
                process.kill()
            for process in self._processes:
                children.stop(process)

    def _spawn(self) -> subprocess.Popen[bytes]:
        return children.start("simcore.engine.embedded_worker", self._scratch)

    def _replace_the_dead(self, order: tuple[str, Security]) -> None:
        while not self._stopped.wait(0.2):
            with self._lock:
                for at, process in enumerate(self._processes):
                    if process.poll() is not None and not self._stopped.is_set():
                        children.stop(process)
                        self._processes[at] = self._spawn()
                        children.send(self._processes[at], order)
