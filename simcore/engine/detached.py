"""A submitted job, as a task on one of the cluster's workers."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from simcore.engine import claims
from simcore.engine.clusters import WAIT_S, within
from simcore.engine.encoding import digest
from simcore.engine.folders import open_folder
from simcore.engine.shipping import pack
from simcore.engine.store import STAGED, Identity, Store
from simcore.engine.tasks import explained, overrides, require_versions
from simcore.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client, Worker


@dataclass(frozen=True)
class Order:
    """All that the cluster needs to drive a job."""

    job: str
    location: str
    identity: Identity
    packed: Mapping[str, bytes]
    staged: Mapping[tuple[str, int], str]
    """The checksum of each loaded block that waits in the store."""


class _WorkerLeaving(BaseException):
    """The worker that drives the job is closing, and another is to carry on."""


def drive_order(expected: Mapping[str, str], pickled: bytes) -> None:
    """The task that drives a submitted job. If its worker dies Dask runs it again, and it resumes from the store."""
    from distributed import Reschedule, get_worker, secede

    require_versions(expected)
    order: Order = pickle.loads(pickled)
    store = Store(open_folder(order.location), order.identity)
    record = claims.latest(store.folder)
    if record is None:
        raise RunError(f"This worker cannot see {order.location}.")
    if record.job != order.job or record.state in ("cancelled", "finished"):
        return
    worker = get_worker()
    # Gives the thread back, or a cluster of one would have none for the blocks.
    secede()

    def is_leaving() -> bool:
        return worker.status.name not in ("running", "paused")

    def observe(_: Any) -> None:
        if is_leaving():
            raise _WorkerLeaving

    # Errors end in the claim, for `simcore show`: the scheduler forgets a task that nobody waits for.
    with contextlib.suppress(InputError, RunError), claims.Claim(store.folder, record, order.job) as claim:
        try:
            claim.confirm()
            with explained("The job"), _client_of(worker) as client:
                _drive(order, store, client, claim, observe)
        except (_WorkerLeaving, RunError) as error:
            if isinstance(error, claims.Cancelled) or not is_leaving():
                raise
            claim.release("interrupted")
            raise Reschedule from None


@contextlib.contextmanager
def _client_of(worker: Worker) -> Iterator[Client]:
    """Not Dask's `worker_client`, which under TLS looks for a client's certificate, and a worker has only its own."""
    from distributed import Client, Security

    tls = worker.security.get_tls_config_for_role("worker")
    security = Security(
        require_encryption=worker.security.require_encryption,
        tls_ca_file=tls["ca_file"],
        tls_ciphers=tls["ciphers"],
        tls_client_cert=tls["cert"],
        tls_client_key=tls["key"],
    )
    client = Client(worker.scheduler.address, security=security, set_as_default=False, name="simcore")
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            within(2, client.close)


def _drive(order: Order, store: Store, client: Client, claim: claims.Claim, observe: Any) -> None:
    from simcore.engine.dispatch import Dispatcher
    from simcore.engine.driver import drive

    studies = {label: pickle.loads(data) for label, data in order.packed.items()}

    def load(label: str, index: int, block: Any) -> bytes:
        if not overrides(studies[label], "load"):
            return pack(block)
        data = store.folder.read(f"{STAGED}/{label}/{index}")
        # The checksum came with the job, so nobody can have workers unpickle a file by writing to the store.
        if data is None or digest(data) != order.staged.get((label, index)):
            raise RunError(f"The input of block {index} of the study {label} is damaged. Submit again to resume.")
        return data

    dispatcher = Dispatcher(client, store, order.identity.versions, WAIT_S)
    drive(store, studies, order.packed, dispatcher, claim, load=load, observe=observe)
