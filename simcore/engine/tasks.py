"""What a worker does with a block."""

from __future__ import annotations

import contextlib
import functools
import pickle
import traceback
from collections.abc import Iterator, Mapping
from typing import Any

from simcore.engine import environment
from simcore.engine.encoding import encode_block
from simcore.engine.folders import without_secrets
from simcore.engine.job import Study
from simcore.engine.memory import enough_memory
from simcore.engine.shipping import unpack
from simcore.errors import InputError, RunError


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn a crash in a study's code, or in a user's, into a RunError that keeps the traceback as a note."""
    try:
        with enough_memory(what):
            yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        _raise_if_interrupted(error)
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error} ({frame.filename}:{frame.lineno})"
        failure = RunError(without_secrets(f"{what} failed: {cause}"))
        failure.add_note(without_secrets("".join(traceback.format_exception(error))))
        raise failure from None


def _raise_if_interrupted(error: BaseException) -> None:
    """Raise the KeyboardInterrupt behind an error, if there is one. Ctrl-C in a kernel comes out as a SystemError."""
    while isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, KeyboardInterrupt):
        raise error from None


def overrides(study: Study, method: str) -> bool:
    return getattr(type(study), method) is not getattr(Study, method)


def check_versions(worker: str, expected: Mapping[str, str], found: Mapping[str, str]) -> None:
    if differences := environment.differences(expected, found):
        raise RunError(f"The worker {worker} has {differences}. Install the same versions there, and restart it.")


def require_versions(expected: Mapping[str, str] | None) -> None:
    """Raise unless this worker has these versions. Every task checks, since a worker may join at any time."""
    from distributed import get_worker

    check_versions(get_worker().address, expected or {}, environment.loaded_versions())


@functools.lru_cache(maxsize=8)
def unpack_study(study: bytes) -> Study:
    return unpack(study)


def compute_block(
    study: bytes, block: bytes, seed: int, label: str, index: int, expected: Mapping[str, str] | None
) -> bytes | Exception:
    """Return a block's encoded result, or the error to tell the user. Dask would log an error that was raised."""
    try:
        with explained(f"Block {index} of the study {label}"):
            if expected is not None:
                require_versions(expected)
            from simcore.engine.seeds import block_seed

            return encode_block(unpack_study(study).compute(unpack(block), block_seed(seed, label, index)))
    except (InputError, RunError) as error:
        return _portable(error)


def _portable(error: Exception) -> Any:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        # An exception with a constructor of its own often cannot be unpickled.
        return (InputError if isinstance(error, InputError) else RunError)(str(error))
