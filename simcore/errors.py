"""The failures that a user is told about in words, with no traceback."""

from __future__ import annotations

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """Something that the user gave is wrong. The message says where, what, and what to do. The command exits 2.

    >>> from simcore import compute
    >>> try:
    ...     compute(studies=["threshold"], seed=-1)
    ... except InputError as error:
    ...     print(error)
    seed: must be at least 0, not -1.
    """


class RunError(RuntimeError):
    """Good input could not be run, stored or read back. The command exits 1.

    The blocks that were finished are kept, so running the scenario again resumes it.

    >>> issubclass(RunError, RuntimeError)
    True
    """


class SettingError(InputError):
    """A fault in the scenario key at `key`. Whoever read the scenario adds its file and line."""

    def __init__(self, key: KeyPath, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.key))}: {self.cause}" if self.key else self.cause
