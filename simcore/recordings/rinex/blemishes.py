"""What is wrong in a RINEX file: one warning for each kind of fault, and a refusal if the faults are many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from orbits.files.damage import is_much
from simcore.errors import InputError
from simcore.recordings.rows import Source

_FEW_LINES = 20  # a couple of epochs are much of a short file, and still a local fault
_MOST_FAULTS = 500_000
_MOST_LISTED = 5


class EmptyPieceError(InputError):
    """A file ends before its first whole epoch. Among other pieces, that is only a gap."""


class OtherContentError(InputError):
    """A file is sound, but holds something other than the observations that are wanted."""


@dataclass
class _Fault:
    """One kind of fault: its first line, the cause there, all the lines that have it, and whether it loses data."""

    line: int
    cause: str
    lines: set[int] = field(default_factory=set)
    is_loss: bool = False

    def describe(self) -> str:
        """Return the cause, followed by the first few of the other lines that have this fault."""
        others = sorted(self.lines - {self.line})
        if not others:
            return self.cause
        listed = ", ".join(map(str, others[:_MOST_LISTED]))
        if len(others) > _MOST_LISTED:
            at_least = "at least " if len(self.lines) >= _MOST_FAULTS else ""
            listed += f" and {at_least}{len(others) - _MOST_LISTED:,} more"
        return f"{self.cause} Likewise {'lines' if len(others) > 1 else 'line'} {listed}."


@dataclass
class Blemishes:
    """The faults of one file. The readers count its `lines` and wanted `records`, to judge how much of it is bad."""

    source: Source
    lines: int = 0
    records: int = 0
    _kinds: dict[str, _Fault] = field(default_factory=dict)
    _lost_lines: int = 0
    _lost_records: set[int] = field(default_factory=set)

    def note(self, kind: str, lines: Sequence[int], cause: str, *, lost_lines: int = 0) -> None:
        """Note a fault at these line numbers. `cause` describes the first, and `lost_lines` were left out for it."""
        known = self._kinds.setdefault(kind, _Fault(lines[0], cause))
        if lines[0] < known.line:
            known.line, known.cause = lines[0], cause
        known.lines.update(lines[: max(_MOST_FAULTS - len(known.lines), 0)])
        known.is_loss |= lost_lines > 0
        self._lost_lines += lost_lines
        if lost_lines and len(known.lines) >= _MOST_FAULTS:
            raise self._refusal("Much")

    def note_lost_records(self, kind: str, lines: Sequence[int], cause: str) -> None:
        """Note wanted records that were left out, whole or in part."""
        self.note(kind, lines, cause)
        self._kinds[kind].is_loss = True
        self._lost_records.update(lines)
        if len(self._lost_records) > _MOST_FAULTS:
            raise self._refusal("Much")

    def report(self) -> None:
        """Refuse the file if much of it is bad, and otherwise warn of each kind of fault at its first line."""
        share = self._lost_lines / max(self.lines, 1) + len(self._lost_records) / max(self.records, 1)
        if is_much(share, 1) and self._lost_lines + len(self._lost_records) > _FEW_LINES:
            raise self._refusal(f"{min(share, 1):.0%}")
        for known in sorted(self._kinds.values(), key=lambda each: each.line):
            self.source.warn(known.line, known.describe())

    def _refusal(self, amount: str) -> InputError:
        """Return the error that refuses the file, naming the commonest of the faults that lose data."""
        worst = max((each for each in self._kinds.values() if each.is_loss), key=lambda each: len(each.lines))
        return self.source.error(worst.line, f"{worst.cause} {amount} of the file is bad, so none of it is trusted.")
