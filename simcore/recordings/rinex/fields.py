"""A text's lines, and fixed-width fields read from many of them at once."""

from __future__ import annotations

import re
from bisect import bisect_left
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray, IntArray
from simcore.recordings.rows import Source

VALUE_WIDTH, FIELD_WIDTH = 14, 16
"""A measurement is written F14.3, and followed by its loss-of-lock and strength digits."""
_POINT = 10
_THOUSANDTHS = np.array([10.0**power for power in range(12, 2, -1)] + [0.0, 100.0, 10.0, 1.0])
_SPACE, _ZERO = ord(" "), ord("0")
_MOST_LINES = 40_000_000
_BATCH = 1 << 16
_FILLED = re.compile(r"\S")


class Lines:
    """A text's lines, counted from 0. Each character is one byte, so offsets hold for the text too."""

    def __init__(self, text: str, source: Source) -> None:
        if text.count("\n") > _MOST_LINES:
            raise source.error(None, f"has more than the limit of {_MOST_LINES:,} lines: split it.")
        self.text, self.source = text, source
        self._bytes = np.frombuffer(text.encode("latin-1", "replace"), np.uint8)
        self.ends: IntArray = np.flatnonzero(self._bytes == ord("\n"))
        self.closed = text.endswith("\n")
        if not self.closed:
            self.ends = np.append(self.ends, len(text))
        self.starts: IntArray = np.concatenate([[0], self.ends[:-1] + 1])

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
        return [*np.flatnonzero(self._bytes[self.starts] == ord(">")).tolist(), len(self)]

    def characters(self, line: IntArray, column: IntArray | int, width: int) -> NDArray[np.uint8]:
        """Return `width` bytes of each line from `column`, filled with spaces past its end and past the file's."""
        at = (self.starts.take(line, mode="clip") + column)[:, np.newaxis] + np.arange(width)
        ends = np.where(line < len(self), self.ends.take(line, mode="clip"), 0)
        return np.where(at < ends[:, np.newaxis], self._bytes.take(at, mode="clip"), np.uint8(_SPACE))

    def measurements(self, line: IntArray, column: int) -> tuple[FloatArray, IntArray]:
        """Read the value at this column of each line, or 0 if it is blank, and its loss-of-lock indicator."""
        parts = [self._measurements(line[at : at + _BATCH], column) for at in range(0, max(len(line), 1), _BATCH)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _measurements(self, line: IntArray, column: int) -> tuple[FloatArray, IntArray]:
        field = self.characters(line, column, VALUE_WIDTH + 1).T.copy()
        value, flag = field[:VALUE_WIDTH], field[VALUE_WIDTH]
        digits = value - np.uint8(_ZERO)
        is_digit, is_space, is_minus = digits < 10, value == _SPACE, value == ord("-")
        # Before the point come spaces, perhaps a sign, and digits, in that order.
        leading = (is_space | is_minus)[:_POINT]
        sound = (leading | is_digit[:_POINT]).all(axis=0) & ~(leading[1:] & ~is_space[: _POINT - 1]).any(axis=0)
        sound &= (value[_POINT] == ord(".")) & is_digit[_POINT + 1 :].all(axis=0)
        sound |= is_space.all(axis=0)
        lli = np.where(flag == _SPACE, np.uint8(0), flag - np.uint8(_ZERO))
        numbers = (_THOUSANDTHS @ (digits * is_digit)) / np.where(is_minus.any(axis=0), -1000.0, 1000.0)
        for row in np.flatnonzero(~sound | (lli > 9)):
            written = field[:, row].tobytes().decode("latin-1")
            # Zero in any form is a missing value, and stars are Fortran's for one that does not fit.
            if written[:VALUE_WIDTH].strip(" 0.*") or lli[row] > 9:
                cause = f"columns {column + 1} to {column + 15} hold {written!r}, not a measurement with 3 decimals."
                raise self.source.error(int(line[row]) + 1, f"{cause} RINEX's columns must not be moved.")
        return numbers, lli.astype(np.int64)
