"""Where each key of a scenario was written, so that a fault can name its file and line."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from simcore.errors import InputError, KeyPath, SettingError

MOST_SHOWN = 50


@dataclass(frozen=True)
class Origin:
    """The file and lines that a scenario came from. All origins compare equal, so that equal scenarios do."""

    file: str | None = field(default=None, compare=False)
    lines: dict[tuple[str, ...], int] = field(default_factory=dict, compare=False)
    overridden: set[tuple[str, ...]] = field(default_factory=set, compare=False)
    """The keys that `--set` gave."""
    replaced: frozenset[str] = field(default=frozenset(), compare=False)
    """The top-level keys that Python code gave in place of the file's."""

    def line(self, key: KeyPath) -> int | None:
        """Return the line of the key or of the nearest group that holds it: 0 if none, and None if `--set` gave it."""
        path = tuple(map(str, key))
        for length in range(len(path), 0, -1):
            if path[:length] in self.overridden:
                return None
            if path[:length] in self.lines:
                return self.lines[path[:length]]
        return 0

    def error(self, faults: Iterable[SettingError]) -> InputError:
        """Return one error that lists the faults in the order of the file."""
        ordered = sorted(faults, key=lambda fault: self.line(fault.key) or 0)
        lines = list(dict.fromkeys(self._located(fault) for fault in ordered))
        if len(lines) > MOST_SHOWN:
            lines[MOST_SHOWN:] = [f"... and {len(lines) - MOST_SHOWN} more."]
        return InputError("\n".join(lines))

    def _located(self, fault: SettingError) -> str:
        """Return a fault as a sentence, led by its file and line, or by `--set` if that gave the key."""
        text = str(SettingError(tuple(shortened(str(part)) for part in fault.key), fault.cause))
        text += "" if text.endswith((".", "?")) else "."
        line = self.line(fault.key)
        if line is None:
            return f"--set {text}"
        if self.file is None or self.replaced.intersection(fault.key[:1]):
            return text
        return f"{self.file}:{line}: {text}" if line else f"{self.file}: {text}"


def shortened(text: str) -> str:
    """Cut text short enough to quote in a message."""
    return text if len(text) <= 60 else f"{text[:57]}..."
