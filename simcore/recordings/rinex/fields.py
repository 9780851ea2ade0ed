"""A text's lines, and fixed-width fields read from many of them at once."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray, IntArray
from orbits.files.compression import TooLargeError
from simcore.recordings.rinex.blemishes import Blemishes

VALUE_WIDTH, FIELD_WIDTH = 14, 16
"""A measurement is written F14.3, and followed by its loss-of-lock and strength digits."""
_POINT = 10
_THOUSANDTHS = np.array([10.0**power for power in range(12, 2, -1)] + [0.0, 100.0, 10.0, 1.0])
_SPACE, _ZERO = ord(" "), ord("0")
_MISSING = np.frombuffer(b" 0.,*", np.uint8)  # zero in any form, and Fortran's stars for a value that does not fit
_MOST_LINES = 40_000_000
_BATCH = 1 << 16
_FILLED = re.compile(r"\S")
_ZEROS = re.compile("\0+")
_EPOCH_AHEAD = re.compile(r"> \d{4}(?: [ \d]\d){5}[.,]\d{7}  \d(?!.*COMMENT)")


@dataclass(frozen=True)
class Portion:
    """A part of one RINEX file's text, which begins with its header or with an epoch."""

    text: str
    lines_before: int
    is_last: bool


class Lines:
    """A portion's lines, counted from 0. Each character is one byte, so offsets hold for the text too.

    A line in which writing broke off and resumed begins where it resumed, and is listed in `breaks`.
    """

    def __init__(self, portion: Portion, blemishes: Blemishes) -> None:
        self.text, self.is_last, self.blemishes = portion.text, portion.is_last, blemishes
        self._first_number = portion.lines_before + 1
        self._bytes = np.frombuffer((self.text or "\n").encode("latin-1", "replace"), np.uint8)
        self.ends: IntArray = np.flatnonzero(self._bytes == ord("\n"))
        self.closed = self._bytes[-1] == ord("\n")
        if not self.closed:
            self.ends = np.append(self.ends, len(self.text))
        if portion.lines_before + len(self.ends) > _MOST_LINES:
            raise TooLargeError(f"has more than the limit of {_MOST_LINES:,} lines: split it")
        self.starts: IntArray = np.concatenate([[0], self.ends[:-1] + 1])
        self.breaks = self._mend_breaks()

    def _mend_breaks(self) -> list[int]:
        """Find the zero bytes that a crash leaves, and the epochs that a restarted logger begins in mid-line."""
        zeros = [found.end() for found in _ZEROS.finditer(self.text)] if "\0" in self.text else []
        marks = np.flatnonzero(self._bytes[1:] == ord(">")) + 1 if ">" in self.text else np.zeros(0, np.int64)
        inside = marks[(self._bytes[marks - 1] != ord("\n")) & (self._bytes[marks - 1] != 0)]
        epochs = [at for at in inside.tolist() if _EPOCH_AHEAD.match(self.text, at, at + 200)]
        breaks: set[int] = set()
        for offsets, what in ((zeros, "zero bytes stand in this line"), (epochs, "an epoch begins within this line")):
            if offsets:
                line = self.ends.searchsorted(offsets)
                np.maximum.at(self.starts, line, offsets)
                self.blemishes.note(what, self.numbers(line), f"{what}, as after a crash. The rest of it is read.")
                breaks.update(line.tolist())
        return sorted(breaks)

    def number(self, line: int) -> int:
        """Return the number by which the user knows a line."""
        return line + self._first_number

    def numbers(self, line: IntArray) -> list[int]:
        """Return the numbers by which the user knows these lines."""
        return (line + self._first_number).tolist()

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, line: int) -> str:
        return self.text[self.starts.item(line) : self.ends.item(line)]

    def next_filled(self, line: int) -> int:
        """Return the first line from this one that is not blank, or else the number of lines."""
        found = _FILLED.search(self.text, self.starts.item(line)) if line < len(self) else None
        return int(self.ends.searchsorted(found.start())) if found else len(self)

    def next_marked(self, line: int) -> int:
        """Return the first line from this one that begins with ">", or else the number of lines."""
        return self._marked[bisect_left(self._marked, line)]

    @cached_property
    def _marked(self) -> list[int]:
        return [*np.flatnonzero(self._bytes.take(self.starts, mode="clip") == ord(">")).tolist(), len(self)]

    def next_break(self, line: int) -> int:
        """Return the first of `breaks` from this line on, or else the number of lines."""
        at = bisect_left(self.breaks, line)
        return self.breaks[at] if at < len(self.breaks) else len(self)

    def characters(self, line: IntArray, column: IntArray | int, width: int) -> NDArray[np.uint8]:
        """Return `width` bytes of each line from `column`, filled with spaces past its end and past the file's."""
        at = (self.starts.take(line, mode="clip") + column)[:, np.newaxis] + np.arange(width)
        ends = np.where(line < len(self), self.ends.take(line, mode="clip"), 0)
        return np.where(at < ends[:, np.newaxis], self._bytes.take(at, mode="clip"), np.uint8(_SPACE))

    def measurements(self, line: IntArray, column: int) -> tuple[FloatArray, IntArray]:
        """Read the value at this column of each line, or 0 if it is blank or bad, and its loss-of-lock indicator."""
        parts = [self._measurements(line[at : at + _BATCH], column) for at in range(0, max(len(line), 1), _BATCH)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _measurements(self, line: IntArray, column: int) -> tuple[FloatArray, IntArray]:
        """Do the work of `measurements` for one batch of lines, and note the fields that cannot be read."""
        field = self.characters(line, column, VALUE_WIDTH + 1).T.copy()
        value, flag = field[:VALUE_WIDTH], field[VALUE_WIDTH]
        digits = value - np.uint8(_ZERO)
        is_digit, is_space, is_minus = digits < 10, value == _SPACE, value == ord("-")
        lli, has_comma = np.where(flag == _SPACE, np.uint8(0), flag - np.uint8(_ZERO)), value[_POINT] == ord(",")
        # Before the point come spaces, perhaps a sign, and digits, in that order.
        leading = (is_space | is_minus)[:_POINT]
        sound = (leading | is_digit[:_POINT]).all(axis=0) & ~(leading[1:] & ~is_space[: _POINT - 1]).any(axis=0)
        sound &= ((value[_POINT] == ord(".")) | has_comma) & is_digit[_POINT + 1 :].all(axis=0)
        sound = (sound | is_space.all(axis=0)) & (lli < 10)
        numbers = (_THOUSANDTHS @ (digits * is_digit)) / np.where(is_minus.any(axis=0), -1000.0, 1000.0)
        if (has_comma & sound).any():
            cause = "a comma stands for the decimal point, and is read as one."
            self.blemishes.note("comma", self.numbers(line[has_comma & sound]), cause)
        if not sound.all():
            numbers[~sound] = 0
            bad = np.flatnonzero(~sound)
            bad = bad[~np.isin(value[:, bad], _MISSING).all(axis=0) | (lli[bad] > 9)]
            lli[bad] = 0
            if len(bad):
                written = field[:, bad[0]].tobytes().decode("latin-1")
                cause = f"columns {column + 1} to {column + 15} hold {written!r}, not a measurement with 3 decimals"
                self.blemishes.note_lost_records(
                    "value", self.numbers(line[bad]), f"{cause}, so that value is left out."
                )
        return numbers, lli.astype(np.int64)
