"""One receiver's observations from any files, each told by its content."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

from orbits import GpsTime, OrbitError
from orbits.coverage import shorten
from orbits.files.compression import DamagedError, TooLargeError
from orbits.files.damage import is_much
from orbits.files.text import as_text
from simcore.errors import InputError
from simcore.recordings.identity import Identity
from simcore.recordings.joining import Piece, join_pieces
from simcore.recordings.logs import describe_log
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.bands import AllSignals
from simcore.recordings.rinex.blemishes import EmptyPieceError, OtherContentError
from simcore.recordings.rinex.reading import read_rinex
from simcore.recordings.rows import MOST_CELLS, Source
from simcore.recordings.table import read_table
from simcore.recordings.text import is_rinex, rinex_pieces
from simcore.recordings.unpacking import MOST_MEMBERS, Member, join_blocks, naming_faults, unpack
from simcore.tables.columns import Named

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_NAMED_AS_RINEX = re.compile(r"\.(obs|rnx|crx|\d\d[od])(\.\w+)?\]$", re.IGNORECASE)
_NAMED_AS_CSV = re.compile(r"\.csv(\.\w+)?\]$", re.IGNORECASE)
_MOST_REMARKS = 20
_MOST_NAMED = 3


def read_observations(
    path: Paths, *, receiver: str | None = None, near: GpsTime | None = None, columns: Named | None = None
) -> Observations:
    """Read one receiver's GPS L1 C/A measurements, as they were recorded.

    Args:
        path: A RINEX 2, 3 or 4 observation file or a CSV, compressed or not, or a zip or tar archive of them. Its
            content tells which it is. A list gives the pieces of one recording, in any order.
        receiver: The receiver whose rows to take, if a CSV holds several.
        near: A time within half a week of the middle of the rows, if a CSV has seconds of week and no week.
        columns: The heading of a CSV's column for each quantity that is in doubt, as {"pseudorange_m": "PR raw"}.

    Returns:
        The measurements, on (prn, time). Their `warnings` say what was wrong with the files.

    Raises:
        InputError: The files cannot be used, or are not of one receiver. The message gives the line and the cause.

    >>> from pathlib import Path
    >>> rows = ["gps_week,tow_s,prn,pseudorange_m", "2320,0,5,21000000.5", "2320,1,5,21000100.5"]
    >>> _ = Path("site.csv").write_text("\\n".join(rows))
    >>> found = read_observations("site.csv")
    >>> found.prns, found.pseudorange_m.tolist()
    ((5,), [[21000000.5, 21000100.5]])
    """
    return _Reader(receiver, near, columns, all_signals=False).read(path).l1


def read_all_signals(
    path: Paths, *, receiver: str | None = None, near: GpsTime | None = None, columns: Named | None = None
) -> AllSignals:
    """Read as `read_observations` does, and from RINEX also SBAS, QZSS and the carriers of L2 and L5."""
    return _Reader(receiver, near, columns, all_signals=True).read(path)


@dataclass
class _Reader:
    """Reads piece after piece, and keeps account of those that give nothing."""

    receiver: str | None
    near: GpsTime | None
    columns: Named | None
    all_signals: bool
    pieces: list[Piece] = field(default_factory=list)
    bad: list[InputError] = field(default_factory=list)
    empty: list[InputError] = field(default_factory=list)
    others: dict[str, InputError] = field(default_factory=dict)
    """The members of archives that are no observations, by their labels."""
    warnings: list[str] = field(default_factory=list)
    count: int = 0
    cells: int = 0
    has_tables: bool = False

    def read(self, given: Paths) -> AllSignals:
        """Read every piece of these files, join them, and gather what the user should know of them."""
        paths = sorted({os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)})
        if not paths:
            raise InputError("No file of observations was given.")
        for path in paths:
            with naming_faults(path):
                for member in unpack(path, self.warnings):
                    self._take(member)
        if self.has_tables:  # a CSV among them that gives nothing is then a piece that has lost its heading
            self.bad += [self.others.pop(label) for label in list(self.others) if _NAMED_AS_CSV.search(label)]
        self._refuse_if_much_is_bad(paths[0])
        joined = join_pieces(self.pieces)
        left_out = [f"{str(error).rstrip('.')}. That piece is left out." for error in (*self.bad, *self.empty)]
        warnings = [*left_out, *self.warnings, *joined.l1.warnings]
        warnings = shorten(warnings, "warnings about these pieces", _MOST_REMARKS)
        notes = [*self._describe_others(), *_merge_notes(joined.l1.notes)]
        notes = shorten(notes, "notes about these pieces", _MOST_REMARKS)
        carriers = {band: each.with_changes_marked() for band, each in joined.carriers.items()}
        return AllSignals(replace(joined.l1, notes=tuple(notes), warnings=tuple(warnings)), carriers)

    def _take(self, member: Member) -> None:
        """Read one file or member of an archive, and sort its pieces into the sound, empty, foreign and bad."""
        try:
            # A checksum comes last, so nothing is kept until the whole member has been read.
            outcomes = list(self._read_rinex(member)) if is_rinex(member) else [self._count(self._read_other(member))]
        except DamagedError as error:
            outcomes = [InputError(f"{member.label}: {error}.")]
        for outcome in outcomes:
            if isinstance(outcome, Piece):
                self.pieces.append(outcome)
            elif isinstance(outcome, EmptyPieceError):
                self.empty.append(outcome)
            elif isinstance(outcome, OtherContentError) and member.is_archived:
                self.others[member.label] = outcome
            else:
                self.bad.append(outcome)

    def _read_rinex(self, member: Member) -> Iterator[Piece | InputError]:
        """Yield each RINEX file that is joined in this member, or the error that stopped its reading."""
        for source, portions in rinex_pieces(member):
            try:
                with closing(portions):
                    yield self._count(read_rinex(portions, source, all_signals=self.all_signals))
            except InputError as error:
                yield self._count(error.with_traceback(None))  # its frames hold a portion of text

    def _read_other(self, member: Member) -> Piece | InputError:
        """Read what is not RINEX as a CSV, or say what it is."""
        if log := describe_log(member.head):
            return OtherContentError(f"{member.label}: {log}")
        content = join_blocks(member.blocks)
        try:
            text = as_text(content, member.label, lines_stand_alone=True)
            del content
            if member.is_cut:  # the last row may end in the middle of a number
                text = text[: text.rfind("\n") + 1]
            if not text or text.isspace():
                return EmptyPieceError(
                    f"{member.label}: is {'cut off before its first line' if member.is_cut else 'empty'}."
                )
            read = read_table(text, source := Source(member.label), self.receiver, self.near, self.columns)
        except (OtherContentError, OrbitError) as error:
            cause = str(error)
            if cause.endswith("is binary data, not text"):
                cause += ". Samples must be unpacked, and raw ones need a `sample_format`."
            return (InputError if _NAMED_AS_RINEX.search(member.label) else OtherContentError)(cause)
        except InputError as error:
            return error.with_traceback(None)
        self.has_tables = True
        return Piece(member.label, AllSignals(read, {}), Identity(receiver=source.receiver))

    def _count(self, outcome: Piece | InputError) -> Piece | InputError:
        """Count a piece and its measurements against the limits, and return it."""
        self.count += 1
        self.cells += outcome.signals.l1.pseudorange_m.size if isinstance(outcome, Piece) else 0
        if self.count > MOST_MEMBERS:
            raise TooLargeError(f"with this file there are more than the limit of {MOST_MEMBERS:,} pieces")
        if self.cells > MOST_CELLS:
            raise TooLargeError(f"with this file there are more than the limit of {MOST_CELLS:,} measurements")
        return outcome

    def _refuse_if_much_is_bad(self, path: str) -> None:
        """Raise the first faults if no piece can be used, or if so many are bad that all are in doubt."""
        total = len(self.pieces) + len(self.bad) + len(self.empty)
        if self.pieces and not is_much(len(self.bad), total):
            return
        faults = [*self.bad, *self.empty] or list(self.others.values())
        if not faults:
            raise InputError(f"{path}: is an archive that holds no file.")
        if total > 1:
            raise InputError(f"{str(faults[0]).rstrip('.')}. Of the {total} pieces, {len(faults)} cannot be used.")
        raise InputError("\n".join(map(str, faults[:_MOST_NAMED])))

    def _describe_others(self) -> Iterator[str]:
        if self.others:
            more = f" and {len(self.others) - _MOST_NAMED} more" if len(self.others) > _MOST_NAMED else ""
            yield f"Left out, with no L1 C/A observations: {', '.join(list(self.others)[:_MOST_NAMED])}{more}."


def _merge_notes(notes: Sequence[str]) -> Iterator[str]:
    """Yield the notes, with one for all the pieces that used the same columns."""
    labels: dict[str, list[str]] = {}
    for note in notes:
        label, mark, rest = note.partition(": these columns ")
        labels.setdefault(mark + rest if mark else note, []).append(label if mark else "")
    for text, (first, *more) in labels.items():
        yield f"{first} and {len(more)} more{text}" if first and more else first + text
