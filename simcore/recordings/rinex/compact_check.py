"""The sound epochs of a file in Hatanaka's compression.

Each value there is a difference from earlier ones, and the expanding program trusts what it is given: one lost line or
stray letter makes wrong numbers for many epochs, often with no complaint. So it is given only epochs that have been
checked here. After a fault, none can be used until one that begins the differences afresh.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from orbits.files.compression import TooLargeError
from simcore.recordings.rinex.blemishes import Blemishes, EmptyPieceError
from simcore.recordings.rinex.header import END_LABEL
from simcore.recordings.rows import CUT_OFF, Source

_MOST_BYTES = 512 * 2**20
_MOST_WAITING_BYTES = 16 * 2**20
_EPOCH = re.compile(rb"(?:> \d{4}|&[ \d]\d)(?: [ \d]\d){4} [ \d]{2}\.\d{7}  [01]((?:  | \d|\d\d)\d)")
_EVENT = re.compile(rb"(?:>.{30}|&.{27})[2-6](  \d| \d\d|\d{3}| *$)")
_CLOCK = re.compile(rb"(?:\d&)?-?\d* *")
_OF_RECORDS = b"0123456789 &-\n"
_OF_EPOCHS = _OF_RECORDS + b".>ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_EPOCH_COLUMNS = 35
_DAMAGED = "the Hatanaka compression is damaged in the epoch that begins here, and all that builds on it is left out."


def keep_sound(texts: Iterable[str], source: Source) -> deque[bytes]:
    """Return the header and the sound epochs, in blocks, and warn of the rest by its line in the compact text."""
    check, rest, size = _EpochChecker(source), b"", 0
    for text in texts:
        size += len(text)
        if size > _MOST_BYTES:
            raise TooLargeError(f"is over the limit of {_MOST_BYTES >> 20} MiB of Hatanaka text: split it")
        rest = check.take(rest + text.encode("latin-1", "replace"), is_last=False)
        if len(rest) > _MOST_WAITING_BYTES:
            raise source.error(check.number, "the Hatanaka compression is damaged: what begins here never ends.")
    check.finish(rest.rstrip(b"\x00\x1a"))
    return check.kept


class _EpochChecker:
    """Is given compact text part by part, and keeps the header and the sound epochs."""

    def __init__(self, source: Source) -> None:
        self.kept: deque[bytes] = deque()
        self.number = 1
        """This is the number of the first line that has not been judged."""
        self._blemishes = Blemishes(source)
        self._epoch = b""
        """The last sound epoch's line, with its differences undone. It is empty where there is none to build on."""
        self._lost_from = 0

    def take(self, content: bytes, *, is_last: bool) -> bytes:
        """Judge as many epochs as can be, and return the rest. An epoch is sound if another begins where it ends."""
        content = content if self.kept else self._take_header(content)
        if not self.kept:
            return content
        self._content = content
        self._starts = [0, *(np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")) + 1).tolist()]
        at, total, sound = 0, len(self._starts) - 1, []
        epoch, end = self._find_end(at, self._epoch)
        while at < total and end + (0 if is_last else 2) <= total:
            following = self._find_end(end, epoch)
            if end > at and self._is_sound(at, end, epoch) and (following[1] > end or end == total or not epoch):
                sound.append(content[self._starts[at] : self._starts[end]])
                at, self._epoch, self._lost_from = end, epoch, 0
                epoch, end = following
            else:
                at = self._drop_line(at)
                epoch, end = self._find_end(at, self._epoch)
        if sound:
            self.kept.append(b"".join(sound))
        self.number += at
        self._blemishes.lines += at
        return content[self._starts[at] :]

    def finish(self, rest: bytes) -> None:
        """Judge the text that is left at the end of the file, and report the faults."""
        rest = self.take(rest, is_last=True)
        if not self.kept:
            raise EmptyPieceError(f"{self._blemishes.source.path}: the file is cut off in its header.")
        if rest.strip() and not self._lost_from:
            self._blemishes.note("cut", [self.number], CUT_OFF)
        self._blemishes.report()

    def _take_header(self, content: bytes) -> bytes:
        """Keep the header if all of it is here, and return the text after what was kept."""
        label = content.find(END_LABEL.encode())
        end = content.find(b"\n", label) + 1 if label >= 0 else 0
        if end:
            self.kept.append(content[:end].lstrip(b"\n"))
            self.number += content.count(b"\n", 0, end)
        return content[end:]

    def _line(self, at: int) -> bytes:
        return self._content[self._starts[at] : self._starts[at + 1] - 1] if at + 1 < len(self._starts) else b""

    def _find_end(self, at: int, before: bytes) -> tuple[bytes, int]:
        """Return the epoch line that stands here, in full, and where its epoch ends: at `at` itself if it is none."""
        line = self._line(at)
        if event := _EVENT.match(line):
            return b"", at + 1 + int(event[1].strip() or 0)
        epoch = (
            line[:_EPOCH_COLUMNS] if line.startswith((b">", b"&")) else _undo_difference(line[:_EPOCH_COLUMNS], before)
        )
        found = _EPOCH.match(epoch)
        if found and _CLOCK.fullmatch(self._line(at + 1)) and not line.translate(None, _OF_EPOCHS):
            return epoch, at + 2 + int(found[1])
        return b"", at

    def _is_sound(self, at: int, end: int, epoch: bytes) -> bool:
        """Tell whether the lines of an epoch hold only the characters that they may."""
        if not epoch:  # an event, whose lines are plain text
            return b"\0" not in self._content[self._starts[at] : self._starts[end]]
        return not self._content[self._starts[at + 2] : self._starts[end]].translate(None, _OF_RECORDS)

    def _drop_line(self, at: int) -> int:
        """Leave out a line, after which no difference can be built on, and return the next line's index."""
        if self._line(at).strip() or self._epoch:
            self._lost_from = self._lost_from or self.number + at
            self._blemishes.note("damaged", [self._lost_from], _DAMAGED, lost_lines=1)
        self._epoch = b""
        return at + 1


def _undo_difference(difference: bytes, before: bytes) -> bytes:
    """Undo a difference of text, in which a space keeps a character and "&" blanks it."""
    if not before:
        return b""
    kept, new = _masks(difference)
    return (int.from_bytes(before, "little") & kept | new).to_bytes(max(len(before), len(difference)), "little")


@lru_cache(maxsize=1024)
def _masks(difference: bytes) -> tuple[int, int]:
    """Return the bits that a difference keeps and those that it sets. A day repeats a few differences many times."""
    changed = int.from_bytes(bytes(0 if byte == ord(" ") else 255 for byte in difference), "little")
    return ~changed, int.from_bytes(difference.replace(b" ", b"\0").replace(b"&", b" "), "little")
