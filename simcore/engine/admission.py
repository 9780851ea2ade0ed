"""Whether a job may use a store: as a new run, a resumed one, or in place of another."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simcore.engine import claims, environment
from simcore.engine.job import Job
from simcore.engine.reading import is_intact
from simcore.engine.shipping import pack
from simcore.engine.store import Store, find_run
from simcore.engine.tasks import overrides
from simcore.errors import InputError

log = logging.getLogger("simcore")


def finished_run(store: Store, overwrite: bool) -> Store | None:
    """Return the intact run of the same scenario and inputs, if the folder holds one. Nothing is written.

    Raises unless the folder can be written as `store`, so that a refusal comes before any cluster starts.
    """
    old = find_run(store.folder)
    if old is None:
        return None
    taken = (set(store.folder.names()) - set(old.identity.studies)) & set(store.identity.studies)
    if taken:
        raise InputError(f"{old.folder.name} holds a {min(taken)} of yours, where the study of that name would go.")
    if not overwrite:
        if store.identity.change_from(old.identity) is None and is_intact(old):
            log.info("%s has already finished. To compute it again, add --overwrite.", old.folder.name)
            return old
        _may_be_continued(old, store)
    return None


def prepare(store: Store, overwrite: bool, claim: claims.Claim) -> None:
    """Make the folder an unfinished run of `store`, keeping all that belongs to it."""
    # Looked at again, now that nobody else can change it.
    old = find_run(store.folder)
    claim.confirm()
    if old is not None:
        if overwrite or not _may_be_continued(old, store):
            old.erase()
        elif old.holds_work():
            log.info("%s %s.", "Repairing" if old.is_complete() else "Resuming", store.folder.name)
    store.begin()


def _may_be_continued(old: Store, new: Store) -> bool:
    """Tell whether `old` is the same run as `new`. Raises InputError if it is another that holds work."""
    change = new.identity.change_from(old.identity)
    if change is None and old.identity.fingerprint == new.identity.fingerprint:
        return True
    if not old.holds_work():
        return False
    name = old.folder.name
    if change is not None:
        raise InputError(f"{name} holds a run of {change}. Choose another --out, or replace it with --overwrite.")
    unlike = environment.differences(environment.numerical(new.identity.versions), old.identity.versions)
    raise InputError(
        f"{name} is unfinished or damaged, and was made with {unlike or 'other code'}, so its blocks cannot be mixed "
        "with new ones. Go back to that installation to resume it, or start again with --overwrite."
    )


def block_loader(job: Job) -> Callable[[str, int, Any], bytes]:
    """Return a function that loads and packs a block, given its label, index and description."""

    def states() -> dict[str, tuple[int, int]]:
        found = {}
        for name in job.inputs:
            with contextlib.suppress(OSError, ValueError):
                stat = Path(name).stat()
                found[name] = stat.st_size, stat.st_mtime_ns
        return found

    at_start = states()

    def load(label: str, index: int, block: Any) -> bytes:
        study = job.studies[label]
        if not overrides(study, "load"):
            return pack(block)
        loaded = study.load(block)
        # The checksums were taken at the start, and would not describe this block.
        changed = at_start.items() - states().items()
        if changed:
            raise InputError(f"{min(changed)[0]} changed while it was being read. Run again once it has settled.")
        return pack(loaded)

    return load


def pack_studies(job: Job) -> dict[str, bytes]:
    packed = {}
    for label, study in job.studies.items():
        try:
            packed[label] = pack(study)
        except Exception as error:
            raise InputError(f"The study {label} holds something that cannot be sent to workers: {error}.") from None
    return packed
