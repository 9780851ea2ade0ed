"""Whether a job may use a store: as a new run, a resumed one, or in place of another."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from simcore.engine import claims, environment
from simcore.engine.identity import Identity, folded, lowered
from simcore.engine.job import Job, watch_files
from simcore.engine.reading import is_intact
from simcore.engine.shipping import pack
from simcore.engine.store import Store, find_run
from simcore.engine.tasks import overrides
from simcore.errors import InputError

log = logging.getLogger("simcore")


def finished_run(store: Store, job: Job, overwrite: bool) -> Store | None:
    """Return the intact run of the same scenario and inputs, if the folder holds one. Nothing is written.

    Raises unless the folder can be written as `store`, so that a refusal comes before any cluster starts.
    """
    old = find_run(store.folder)
    if old is None:
        return None
    if not overwrite and store.identity.change_from(old.identity, job) is None and is_intact(old):
        log.info("%s has already finished. To compute it again, add --overwrite.", old.folder.name)
        return old
    _studies_to_erase(old, store.identity, job, overwrite)
    return None


def prepare(store: Store, job: Job, overwrite: bool, claim: claims.Claim) -> None:
    """Make the folder an unfinished run of `store`, keeping all that belongs to it."""
    # Looked at again, now that nobody else can change it.
    old = find_run(store.folder)
    claim.confirm()
    if old is not None:
        erased = _studies_to_erase(old, store.identity, job, overwrite)
        kept = [label for label in old.identity.studies if label not in erased and old.holds_work(label)]
        if kept and old.identity.fingerprint == store.identity.fingerprint:
            log.info("%s %s.", "Repairing" if old.is_complete() else "Resuming", store.folder.name)
        elif kept:
            log.info("Keeping the work done in %s for %s.", store.folder.name, ", ".join(kept))
        old.begin()
        for label in erased:
            old.erase(label)
    store.begin()


def _studies_to_erase(old: Store, new: Identity, job: Job, overwrite: bool) -> list[str]:
    """List the studies of `old` that `new` cannot use. Raises InputError if work would be lost without `overwrite`."""
    name, was = old.folder.name, old.identity
    wanted = {folded(new.folder_of(label)) for label in new.studies}
    for entry in set(old.folder.names()) - set(map(was.folder_of, was.studies)):
        if folded(entry) in wanted:
            raise InputError(f"{name} holds a {entry} of yours, where the study of that name would go.")
    if overwrite and was.fingerprint == new.fingerprint:
        return was.studies
    erased = [label for label in was.studies if was.keys_of(label).blocks != new.keys_of(label).blocks]
    losses = {label: _loss(was, new, job, label, label in erased) for label in was.studies if old.holds_work(label)}
    lost = [label for label, loss in losses.items() if loss]
    if lost and not overwrite:
        raise InputError(
            f"{name} holds {losses[lost[0]]}. Choose another --out, or give up the work done for {', '.join(lost)} "
            f"with --overwrite{', which keeps the other studies' if len(lost) < len(losses) else ''}."
        )
    return erased


def _loss(old: Identity, new: Identity, job: Job, label: str, is_erased: bool) -> str | None:
    """Describe what `old` holds of a study and `new` would not keep, if anything."""
    if label not in new.studies:
        return f"a run of another scenario (it has the study {label}, and this one has not)"
    if not is_erased:
        fewer = lowered(old.keys_of(label).trial_counts, new.keys_of(label).trial_counts)
        return f"a run with more trials (studies.{label}.{fewer[0]} is lower now)" if fewer else None
    if change := new.change_from(old, job, label):
        return f"a run of {change}"
    if unlike := environment.differences(environment.numerical(new.versions), old.versions):
        return f"a run made with {unlike}, which only that installation can resume, repair or add to"
    return f"a run of another scenario (studies.{label} has changed)"


def block_loader(job: Job) -> Callable[[str, int, Any], bytes]:
    """Return a function that loads and packs a block, given its label, index and description."""
    check_unchanged = watch_files(job.inputs)

    def load(label: str, index: int, block: Any) -> bytes:
        study = job.studies[label]
        if not overrides(study, "load"):
            return pack(block)
        loaded = study.load(block)
        # The checksums were taken at the start, and would not describe this block.
        check_unchanged()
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
