"""A run from wherever its store has got to, to the end: rounds of blocks, then each study's reduction."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import xarray as xr

from simcore.engine.claims import Claim
from simcore.engine.encoding import decode_block
from simcore.engine.groups import write_group
from simcore.engine.job import Study
from simcore.engine.shipping import pack
from simcore.engine.store import Store, block_name
from simcore.engine.tasks import explained, overrides
from simcore.errors import RunError

if TYPE_CHECKING:
    from simcore.engine.dispatch import Dispatcher
    from simcore.engine.in_process import InProcess

Progress = dict[str, tuple[int, int, bool]]
"""By label: blocks done, blocks known, and whether the result is written."""

_REPAIRS = 3


class _LostBlock(RunError):
    """A block that was damaged or deleted after it had been stored."""


class StoredBlocks(Sequence[xr.Dataset]):
    """A study's block results, each read when it is asked for and not kept."""

    def __init__(self, store: Store, label: str, names: Sequence[str], check: Callable[[], None]) -> None:
        self._store, self._label, self._names, self._check = store, label, names, check

    def __len__(self) -> int:
        return len(self._names)

    @overload
    def __getitem__(self, at: int) -> xr.Dataset: ...
    @overload
    def __getitem__(self, at: slice) -> StoredBlocks: ...
    def __getitem__(self, at: int | slice) -> xr.Dataset | StoredBlocks:
        if isinstance(at, slice):
            return StoredBlocks(self._store, self._label, self._names[at], self._check)
        name = self._names[at]
        self._check()
        encoded = self._store.read_block(self._label, name)
        if encoded is None:
            where = self._store.folder.name
            raise _LostBlock(f"{where}: block {name} of {self._label} keeps being damaged. Check the disk.")
        return decode_block(encoded)


class _Work:
    """One study's way through its rounds."""

    def __init__(self, label: str, study: Study, packed: bytes, store: Store, check: Callable[[], None]) -> None:
        self.label, self.packed = label, packed
        self._store, self._check = store, check
        self.finished = store.has_result(label)
        self.blocks: list[Any] = []
        self.names: list[str] = []
        self.unsent: deque[int] = deque()
        self.missing = 0
        self.is_settled = not overrides(study, "settle")
        self._repairs = 0
        with explained(f"The study {label}"):
            self.study = study if self.finished else study.continuing(store.record_counts(label))
            self._add_round(self.study.blocks())

    def _add_round(self, blocks: Sequence[Any]) -> None:
        first = len(self.blocks)
        self.blocks += blocks
        self.names += (block_name(self.study, block, index) for index, block in enumerate(blocks, first))
        if not self.finished:
            self._queue(first)

    def _queue(self, first: int) -> None:
        stored = self._store.sound_blocks(self.label, self.names[first:])
        self.unsent = deque(index for index in range(first, len(self.blocks)) if self.names[index] not in stored)
        self.missing = len(self.unsent)

    def settle(self) -> None:
        with explained(f"The study {self.label}"):
            self.study.settle()
            self.packed, self.is_settled = pack(self.study), True

    def advance(self, write: Callable[[str, bytes], None]) -> None:
        """With every known block stored, begin the next round, or write the result."""
        store, label = self._store, self.label
        done = StoredBlocks(store, label, tuple(self.names), self._check)
        try:
            with explained(f"The study {label}"):
                if len(more := self.study.more_blocks(done) if self.blocks else ()):
                    self._add_round(more)
                    return
                self._check()
                store.discard_result(label)
                receipt = write_group(
                    self.study.reduce(done), lambda key, data: write(store.result_key(label, key), data)
                )
        except _LostBlock:
            self._repairs += 1
            if self._repairs > _REPAIRS:
                raise
            self._queue(0)
            return
        store.write_receipt(label, receipt)
        store.keep_only_blocks(label, self.names)
        self.finished = True


def drive(
    store: Store,
    studies: Mapping[str, Study],
    packed: Mapping[str, bytes],
    dispatcher: Dispatcher | InProcess,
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
            while work.is_settled and work.unsent and dispatcher.has_room:
                index = work.unsent.popleft()
                with explained(f"Loading block {index} of the study {work.label}"):
                    loaded = load(work.label, index, work.blocks[index])
                dispatcher.send(work.label, work.packed, index, loaded, work.names[index])

    by_label = {label: _Work(label, study, packed[label], store, report_progress) for label, study in studies.items()}
    works = list(by_label.values())
    with dispatcher:
        while not all(work.finished for work in works):
            report_progress()
            send_blocks()
            ready = next((work for work in works if not work.finished and not work.missing), None)
            if unsettled := next((work for work in works if work.unsent and not work.is_settled), None):
                unsettled.settle()
            elif ready is not None:
                claim.confirm()
                ready.advance(write)
            elif (arrival := dispatcher.next_stored()) is not None:
                by_label[arrival[0]].missing -= 1
    report_progress()
    claim.confirm()
    store.finish()
