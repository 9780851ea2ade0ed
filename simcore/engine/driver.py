"""A run from wherever its store has got to, to the end: rounds of blocks, then each study's reduction."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import xarray as xr

from simcore.engine.claims import Claim
from simcore.engine.dispatch import Dispatcher
from simcore.engine.encoding import decode_block
from simcore.engine.groups import write_group
from simcore.engine.job import Study
from simcore.engine.store import Store
from simcore.engine.tasks import explained
from simcore.errors import RunError

Progress = dict[str, tuple[int, int, bool]]
"""By label: blocks done, blocks known, and whether the result is written."""

_REPAIRS = 3


class _LostBlock(RunError):
    """A block that was damaged or deleted after it had been stored."""


class StoredBlocks(Sequence[xr.Dataset]):
    """A study's block results, each read when it is asked for and not kept."""

    def __init__(self, store: Store, label: str, indices: range, check: Callable[[], None]) -> None:
        self._store, self._label, self._indices, self._check = store, label, indices, check

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, at: int) -> xr.Dataset: ...
    @overload
    def __getitem__(self, at: slice) -> StoredBlocks: ...
    def __getitem__(self, at: int | slice) -> xr.Dataset | StoredBlocks:
        if isinstance(at, slice):
            return StoredBlocks(self._store, self._label, self._indices[at], self._check)
        index = self._indices[at]
        self._check()
        encoded = self._store.read_block(self._label, index)
        if encoded is None:
            name = self._store.folder.name
            raise _LostBlock(f"{name}: block {index} of {self._label} keeps being damaged. Check the disk.")
        return decode_block(encoded)


class _Work:
    """One study's way through its rounds."""

    def __init__(self, label: str, study: Study, packed: bytes, store: Store, check: Callable[[], None]) -> None:
        self.label, self.study, self.packed = label, study, packed
        self._store, self._check = store, check
        with explained(f"The study {label}"):
            self.blocks = list(study.blocks())
        self.finished = store.result_damage(label, store.receipt(label)) is None
        self.stored = set() if self.finished else store.sound_blocks(label)
        self.unsent: deque[int] = deque()
        self.missing = 0
        self._repairs = 0
        if not self.finished:
            self._queue(0)

    def _queue(self, first: int) -> None:
        self.unsent = deque(index for index in range(first, len(self.blocks)) if index not in self.stored)
        self.missing = len(self.unsent)

    def advance(self, write: Callable[[str, bytes], None]) -> None:
        """With every known block stored, begin the next round, or write the result."""
        count = len(self.blocks)
        done = StoredBlocks(self._store, self.label, range(count), self._check)
        try:
            with explained(f"The study {self.label}"):
                self.blocks += self.study.more_blocks(done) if count else ()
                if len(self.blocks) > count:
                    self._queue(count)
                    return
                self._check()
                self._store.discard_result(self.label)
                receipt = write_group(self.study.reduce(done), lambda key, data: write(f"{self.label}/{key}", data))
        except _LostBlock:
            self._repairs += 1
            if self._repairs > _REPAIRS:
                raise
            self.stored = self._store.sound_blocks(self.label)
            self._queue(0)
            return
        self._store.write_receipt(self.label, receipt)
        self.finished = True


def drive(
    store: Store,
    studies: Mapping[str, Study],
    packed: Mapping[str, bytes],
    dispatcher: Dispatcher,
    claim: Claim,
    load: Callable[[str, int, Any], bytes],
    observe: Callable[[Progress], None],
) -> None:
    """Compute and store whatever is missing or damaged, and mark the run complete.

    `load` gives a block as it is sent, by label, index and description. `observe` is called often, and may raise.
    """

    def report_progress() -> None:
        progress = {work.label: (len(work.blocks) - work.missing, len(work.blocks), work.finished) for work in works}
        claim.report(progress=progress, workers=dispatcher.workers)
        observe(progress)
        claim.check()

    def write(key: str, data: bytes) -> None:
        claim.confirm()
        store.folder.write(key, data)

    def send_blocks() -> None:
        for work in works:
            while work.unsent and dispatcher.has_room:
                index = work.unsent.popleft()
                with explained(f"Loading block {index} of the study {work.label}"):
                    loaded = load(work.label, index, work.blocks[index])
                dispatcher.send(work.label, work.packed, index, loaded)

    by_label = {label: _Work(label, study, packed[label], store, report_progress) for label, study in studies.items()}
    works = list(by_label.values())
    with dispatcher:
        while not all(work.finished for work in works):
            report_progress()
            send_blocks()
            ready = next((work for work in works if not work.finished and not work.missing), None)
            if ready is not None:
                claim.confirm()
                ready.advance(write)
            elif (arrival := dispatcher.next_stored()) is not None:
                work = by_label[arrival[0]]
                work.stored.add(arrival[1])
                work.missing -= 1
    report_progress()
    claim.confirm()
    store.finish()
