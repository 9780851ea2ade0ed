"""What the engine asks of a study, and the job that it is handed."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simcore.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr


@dataclass(frozen=True)
class Cost:
    """A rough estimate of a study's work, for `simcore check`."""

    cpu_s: float
    stored_bytes: float
    memory_bytes: float = 0.0
    """The most that its arrays take in any one process: a worker, the one that reduces, or one that reports."""
    temporary_bytes: float = 0.0
    """The room that it needs in the temporary folder, beside the store."""


@dataclass(frozen=True)
class Slab:
    """The next piece of a result that may not fit in memory.

    Each variable or coordinate that has one of the dimensions in `along` is appended along it. No variable has two
    of them. The others are taken from the first slab.
    """

    data: xr.Dataset
    along: tuple[str, ...]


class Study(ABC):
    """Work cut into blocks. An instance is pickled to the workers, so it holds data and never a path to read."""

    @abstractmethod
    def blocks(self) -> Sequence[Any]:
        """Return small picklable descriptions of the work. They depend on the scenario alone."""

    def more_blocks(self, done: Sequence[xr.Dataset]) -> Sequence[Any]:
        """Return a further round of blocks, as a pure function of all results so far. An empty one ends the study."""
        return ()

    def settle(self) -> None:
        """Do slow work that every block needs, and keep it in the instance, so that no worker repeats it.

        It is called before the study is pickled to the workers, while they start or compute other studies' blocks.
        """
        return

    def load(self, block: Any) -> Any:
        """Return the block with its share of a large input file. This runs beside the user's files, before `compute`.

        `submit` loads every block before it returns, so it refuses a study that overrides `more_blocks` too.
        """
        return block

    @abstractmethod
    def compute(self, block: Any, seed: np.random.SeedSequence) -> xr.Dataset:
        """Compute one block's result, as a pure function of the study, the block and the seed."""

    @abstractmethod
    def reduce(self, done: Sequence[xr.Dataset]) -> xr.Dataset | Iterator[Slab | xr.Dataset]:
        """Combine the blocks into the study's result. `done` is in block order, and reads each from the store.

        A large result is yielded as slabs, followed by one dataset with the attributes and any remaining variables.
        """

    def trial_counts(self) -> Mapping[str, Sequence[int]]:
        """Return the value in force of each option that can be raised with the finished blocks kept, by its key.

        Stored blocks are then known by every other setting, and by `describe_block`.
        """
        return {}

    def describe_block(self, block: Any, index: int) -> Any:
        """Return JSON values that tell this block's result from any other's, whatever the `trial_counts`."""
        return index

    def continuing(self, earlier: Sequence[Mapping[str, Sequence[int]]]) -> Study:
        """Return the study, cut so as to use the blocks of these lower `trial_counts`. Its result must not change."""
        return self

    @abstractmethod
    def cost(self) -> Cost:
        """Estimate the study's CPU time and stored size."""


@dataclass(frozen=True)
class Scope:
    """What one study was planned from."""

    hidden: tuple[str, ...]
    """The top-level keys that it was not shown. Nor was it shown the other studies."""
    inputs: tuple[str, ...]
    """The files that it reads, in the scenario's order."""


@dataclass(frozen=True)
class Job:
    """Everything that affects a run's numbers."""

    name: str
    seed: int
    studies: Mapping[str, Study]
    """By label, which names the result's group."""
    scenario: Mapping[str, Any]
    """The resolved scenario, as JSON values."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each input file, by its name in the scenario."""
    scopes: Mapping[str, Scope] = field(default_factory=dict)
    """By label. A study that has none sees every key and every file."""
    defaults: frozenset[tuple[str, ...]] = frozenset()
    """The path of each key of the scenario that has its default value."""

    def scope_of(self, label: str) -> Scope:
        return self.scopes.get(label) or Scope((), tuple(self.inputs))


def watch_files(paths: Iterable[str]) -> Callable[[], None]:
    """Return a function that raises InputError if one of these files has changed since now."""

    def state(path: str) -> tuple[int, int] | None:
        with contextlib.suppress(OSError, ValueError):
            found = Path(path).stat()
            return found.st_size, found.st_mtime_ns
        return None

    at_start = {path: state(path) for path in paths}

    def check() -> None:
        for path, was in at_start.items():
            if state(path) != was:
                raise InputError(f"{path} changed while it was being read. Run again once it has settled.")

    return check
