"""The failures that a user is told about in words, with no traceback."""

from __future__ import annotations

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """Something that the user gave is wrong. The command exits 2."""


class RunError(RuntimeError):
    """Good input could not be run, stored or read back. The command exits 1."""


class SettingError(InputError):
    """A fault in the scenario key at `key`. Whoever read the scenario adds its file and line."""

    def __init__(self, key: KeyPath, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.key))}: {self.cause}" if self.key else self.cause
