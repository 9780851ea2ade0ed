"""A run that is driven from this process."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from simcore.engine import claims
from simcore.engine.admission import block_loader, finished_run, pack_studies, prepare
from simcore.engine.clusters import WAIT_S, check_cluster, check_wait, connect, scheduler_address
from simcore.engine.embedded import embedded_cluster
from simcore.engine.folders import open_folder
from simcore.engine.identity import Identity
from simcore.engine.in_process import InProcess, Outgrown, is_small
from simcore.engine.job import Job, Study
from simcore.engine.memory import enough_memory
from simcore.engine.process import one_thread
from simcore.engine.progress import progress_display
from simcore.engine.reading import open_checked
from simcore.engine.store import Store
from simcore.engine.tasks import explained, overrides
from simcore.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from simcore.engine.dispatch import Dispatcher

_WORKERS_PER_CORE = 16
# Generous, since many workers may be importing at once from a network file system.
_EMBEDDED_START_S = 120.0


@enough_memory("The run")
def execute(
    job: Job,
    out: str | os.PathLike[str],
    *,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
    wait_s: float = WAIT_S,
) -> xr.DataTree:
    """Run `job` into the store `out`, or resume or repair it there, and open the result.

    The blocks run on `client`, on the `scheduler` at an address or in a scheduler file, or on an embedded cluster of
    `workers` processes. With none of these, they run on the scheduler in Dask's configuration, or else on an embedded
    cluster with a worker for each core, or in this process if they are few and quick.
    `wait_s` is how long an outside cluster may be without workers.
    """
    if sum(choice is not None for choice in (client, workers, scheduler)) > 1:
        raise InputError("Give only one of a number of workers, a scheduler and a client.")
    if workers is not None:
        _check_workers(workers)
    check_wait(wait_s)
    store = Store(open_folder(out), Identity.of(job))
    load = block_loader(job)
    if finished := finished_run(store, job, overwrite):
        return open_checked(finished)
    packed = pack_studies(job)
    address = scheduler_address(scheduler) if client is None and workers is None else None
    previous = claims.await_free(store.folder)
    unfinished = {label: study for label, study in job.studies.items() if overwrite or not store.has_result(label)}
    if not unfinished:
        # Only the root is out of date, as when the run has been renamed, so no cluster is needed.
        with claims.Claim(store.folder, previous) as claim:
            prepare(store, job, overwrite, claim)
            store.finish()
        return open_checked(store)
    with contextlib.ExitStack() as cluster:
        dispatcher: Dispatcher | InProcess
        if client is not None or address is not None:
            dispatcher = _on_cluster(client or cluster.enter_context(connect(str(address))), store, wait_s)
        elif workers is None and is_small(unfinished):
            dispatcher = InProcess(store)
        else:
            dispatcher = cluster.enter_context(_on_own_workers(_worker_count(unfinished, workers), store))
        from simcore.engine.driver import drive

        # Claimed only now, so that a cluster that cannot be used leaves the store as it was.
        with claims.Claim(store.folder, previous) as claim, progress_display(progress) as observe, one_thread():
            prepare(store, job, overwrite, claim)
            try:
                drive(store, job.studies, packed, dispatcher, claim, load, observe)
            except Outgrown:
                dispatcher = cluster.enter_context(_on_own_workers(_worker_count(unfinished, None), store))
                drive(store, job.studies, packed, dispatcher, claim, load, observe)
    return open_checked(store)


def _on_cluster(client: Client, store: Store, wait_s: float) -> Dispatcher:
    from simcore.engine.dispatch import Dispatcher

    check_cluster(client, store.identity.versions, wait_s)
    return Dispatcher(client, store, store.identity.versions, wait_s)


@contextlib.contextmanager
def _on_own_workers(count: int, store: Store) -> Iterator[Dispatcher]:
    with embedded_cluster(count) as client:
        from simcore.engine.dispatch import Dispatcher

        yield Dispatcher(client, store, None, _EMBEDDED_START_S)


def _check_workers(workers: int) -> None:
    most = _WORKERS_PER_CORE * (os.cpu_count() or 1)
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= most:
        raise InputError(f"The number of workers must be from 1 to {most} on this machine, and not {workers!r}.")


def _worker_count(studies: Mapping[str, Study], workers: int | None) -> int:
    """Choose how many workers to start: no more than there are blocks, since each costs a second to start."""
    # Dask's count allows for CPU affinity and a container's quota.
    from dask.system import CPU_COUNT

    wanted, blocks = workers or CPU_COUNT, 0
    for label, study in studies.items():
        if overrides(study, "more_blocks"):
            return wanted
        with explained(f"The study {label}"):
            blocks += len(study.blocks())
    return max(1, min(wanted, blocks))
