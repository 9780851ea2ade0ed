"""An error added to the L1 C/A pseudoranges of a RINEX file, and nothing else in it changed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orbits import GpsTime
from orbits.constants import FloatArray
from orbits.files.compression import Budget
from simcore.recordings.logs import describe_log
from simcore.recordings.rinex.epochs import EpochWalker
from simcore.recordings.rinex.fields import VALUE_WIDTH, Portion
from simcore.recordings.rinex.header import END_LABEL
from simcore.recordings.rinex.records import Records
from simcore.recordings.rinex.writing import check_width, header_line
from simcore.recordings.rows import TICKS_PER_S, Source, ticks_of, time_of
from simcore.recordings.text import is_rinex, rinex_pieces
from simcore.recordings.unpacking import MOST_HELD_BYTES, naming_faults, unpack


@dataclass(frozen=True)
class Added:
    """How many of a satellite's pseudoranges were changed, and the largest change."""

    count: int
    largest_m: float


class RinexFile:
    """A user's observation file, held as text so that it can be written again with only some values changed."""

    def __init__(self, path: str) -> None:
        self.source = Source(path)
        self._texts: list[str] = []
        self._found: list[tuple[int, Records, FloatArray]] = []
        """Each run of records, after the offset of its portion in the whole text, and with its pseudoranges."""
        self._held = Budget(MOST_HELD_BYTES)
        with naming_faults(path):
            self._read_members(path)
        ticks = np.unique(np.concatenate([records.ticks for _, records, _ in self._found]))
        if not len(ticks):
            raise self.source.error(None, "holds no GPS satellite.")
        self.first, self.last = time_of(ticks[0]), time_of(ticks[-1])
        self.interval_s = float(np.median(np.diff(ticks))) / TICKS_PER_S if len(ticks) > 1 else np.inf
        self.prns: list[int] = np.unique(np.concatenate([records.prn for _, records, _ in self._found])).tolist()

    def _read_members(self, path: str) -> None:
        """Read the one RINEX file at this path, which may be compressed or archived."""
        for count, member in enumerate(unpack(path, self.source.warnings)):
            if count:
                raise self.source.error(None, "holds several files. Unpack it, and give one of them.")
            if not is_rinex(member):
                next(member.blocks, None)  # raises if the member is damaged
                raise self.source.error(None, describe_log(member.head) or "is not a RINEX observation file.")
            for source, portions in rinex_pieces(member):
                self._read_piece(source, portions)
        if not self._found:
            raise self.source.error(None, "is not a RINEX observation file.")

    def _read_piece(self, source: Source, portions: Iterable[Portion]) -> None:
        """Keep the text under one header, and where its GPS records lie."""
        walk = EpochWalker(source, "G")
        for portion in portions:
            offset = self._held.spent_bytes
            self._found += [(offset, records, records.measurements("C")[0]) for records in walk.find_records(portion)]
            self._texts.append(portion.text)
            self._held.spend(len(portion.text))
        walk.finish()
        self.source.warnings += source.warnings

    def with_errors(
        self, zero: GpsTime, time_s: FloatArray, errors_m: Mapping[int, FloatArray], comments: Sequence[str]
    ) -> tuple[bytes, dict[int, Added]]:
        """Return the new file, and what each PRN got. The errors are at `time_s` after `zero`, and 0 elsewhere."""
        edits: list[tuple[int, int, str]] = []
        added: dict[int, list[float]] = {prn: [] for prn in errors_m}
        for before, records, code_m in self._found:
            line, column = records.place("C") or (0, 0)
            scale = records.types.scale("C")
            after_s = (records.ticks - ticks_of(zero)) / TICKS_PER_S
            for prn, error_m in errors_m.items():
                rows = np.flatnonzero((records.prn == prn) & (code_m != 0))
                change_m = np.round(np.interp(after_s[rows], time_s, np.nan_to_num(error_m), left=0, right=0), 3)
                rows, change_m = rows[change_m != 0], change_m[change_m != 0]
                added[prn] += change_m.tolist()
                offsets = (before + records.lines.starts[records.line[rows] + line] + column).tolist()
                check_width(values := (code_m[rows] + change_m) * scale, f"PRN {prn}'s pseudorange")
                for offset, value in zip(offsets, values.tolist(), strict=True):
                    edits.append((offset, offset + VALUE_WIDTH, f"{value:{VALUE_WIDTH}.3f}"))
        text = "".join(self._texts)
        header_end = text.rfind("\n", 0, text.index(END_LABEL)) + 1 if END_LABEL in text else text.index("\n") + 1
        edits.append((header_end, header_end, "".join(header_line(comment, "COMMENT") for comment in comments)))
        pieces, done = [], 0
        for begin, end, new in sorted(edits):
            pieces += [text[done:begin], new]
            done = end
        totals = {prn: Added(len(each), max(map(abs, each), default=0.0)) for prn, each in added.items()}
        return _encode("".join([*pieces, text[done:]])), totals


def _encode(text: str) -> bytes:
    """Encode the text, giving a line with an accent the encoding that keeps its label in column 61."""
    if text.isascii():
        return text.encode()

    def line_bytes(line: str) -> bytes:
        in_place = line[59:60] == " " and line[60:61].strip()
        return line.encode("cp1252", "replace") if in_place else line.encode()

    return b"\n".join(line.encode() if line.isascii() else line_bytes(line) for line in text.split("\n"))
