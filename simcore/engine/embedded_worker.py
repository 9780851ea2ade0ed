"""A worker of the embedded cluster: a program of its own, so that the user's script is never imported again."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import json
import logging
import os
import queue
import shutil
import sys
import threading

# These feed a dashboard that the embedded cluster does not have, and take a few percent of a core from the blocks.
NO_DIAGNOSTICS: dict[str, object] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "1h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def _follow_parent(scratch: str, addresses: queue.SimpleQueue[str]) -> None:
    """Pass on the scheduler's address, and end this process when the parent's pipe closes, however it died."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while line := os.read(pipe, 4096):
        addresses.put(line.decode().strip())
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(scratch: str, addresses: queue.SimpleQueue[str]) -> None:
    # Imports make many objects and no garbage, so collecting meanwhile only delays the start.
    gc.disable()
    import dask
    import xarray  # noqa: F401 (every block needs it, and the parent is still starting the scheduler)
    from distributed import Security, Worker

    gc.freeze()
    gc.enable()
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    logging.getLogger("tornado").setLevel(logging.CRITICAL + 1)
    dask.config.set(NO_DIAGNOSTICS | {"distributed.worker.preload": []})
    async with Worker(
        addresses.get(),
        nthreads=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        security=Security(require_encryption=False),
        memory_limit=0,
        local_directory=scratch,
    ) as worker:
        await worker.finished()


def main() -> None:
    scratch, search_path = sys.argv[1], json.loads(sys.argv[2])
    sys.path[:] = search_path
    # Standard output belongs to the run's results.
    with contextlib.suppress(OSError):
        os.dup2(2, 1)
    addresses: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=(scratch, addresses), daemon=True).start()
    with contextlib.suppress(OSError):
        asyncio.run(_serve(scratch, addresses))
    os._exit(1)


if __name__ == "__main__":
    main()
