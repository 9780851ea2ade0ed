"""Where the records of each system's satellites lie in the epochs of a RINEX observation file."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbits.constants import GPS_PRNS, PRNS_BY_LETTER, FloatArray, IntArray
from simcore.recordings.rinex.fields import FIELD_WIDTH, Lines
from simcore.recordings.rinex.header import Header, Types

POWER_FAILURE = 1
NAMES_COLUMN, _NAMES_PER_LINE, _FIELDS_PER_LINE = 32, 12, 5  # of RINEX 2
_ALL_LETTERS = b"GSJRECI"


@dataclass
class Section:
    """A run of epochs under one state of the header."""

    header: Header
    epochs: list[ArrayLike] = field(default_factory=list)
    """Tables with a row for each epoch: its line, time in ticks, flag and number of records."""
    moved_names: dict[int, int] = field(default_factory=dict)
    """The column at which the satellites' names begin, for the lines of RINEX 2 in which it is not the usual one."""

    @property
    def lines_per_record(self) -> int:
        """The number of lines that one satellite's measurements take."""
        return -(-len(self.header.types["G"].names) // _FIELDS_PER_LINE) if self.header.version < 3 else 1

    def length(self, count: Any) -> Any:
        """Return the number of lines in an epoch of `count` satellites."""
        if self.header.version >= 3:
            return 1 + count
        return 1 + (count - (count > 0)) // _NAMES_PER_LINE + count * self.lines_per_record


@dataclass(frozen=True, eq=False)
class Records:
    """A section's records of one system."""

    lines: Lines
    types: Types
    line: IntArray
    ticks: IntArray
    prn: IntArray
    after_power_failure: IntArray

    def place(self, kind: str) -> tuple[int, int] | None:
        """Return the line within a record, and the column, of a kind of measurement."""
        index = self.types.index(kind)
        return None if index is None else _place(index, self.types.version)

    def measurements(self, kind: str) -> tuple[FloatArray, IntArray]:
        """Read each record's measurement of one kind, or 0 if it has none, and its loss-of-lock indicator."""
        place = self.place(kind)
        if place is None:
            return np.zeros(len(self.line)), np.zeros(len(self.line), np.int64)
        values, lli = self.lines.measurements(self.line + place[0], place[1])
        return values / self.types.scale(kind), lli


def _place(index: int, version: float) -> tuple[int, int]:
    """Return the line within a record, and the column, of the type with this index in the header's list."""
    if version >= 3:
        return 0, 3 + index * FIELD_WIDTH
    return index // _FIELDS_PER_LINE, index % _FIELDS_PER_LINE * FIELD_WIDTH


def locate_records(lines: Lines, section: Section) -> list[Records]:
    """Return a section's records of each system that its header is read for."""
    first, ticks, flags, counts = np.concatenate(section.epochs).T
    epoch = np.repeat(np.arange(len(first)), counts)
    slot = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
    if section.header.version < 3:
        line = (first - (-counts // _NAMES_PER_LINE))[epoch] + slot * section.lines_per_record
        named, column = first[epoch] + slot // _NAMES_PER_LINE, np.full(len(lines), NAMES_COLUMN)
        column[list(section.moved_names)] = list(section.moved_names.values())
        names = lines.characters(named, column.take(named, mode="clip") + slot % _NAMES_PER_LINE * 3, 3)
        names[names[:, 0] == ord(" "), 0] = ord("G")
    else:
        line = named = first[epoch] + 1 + slot
        names = lines.characters(line, 0, 3)
    number = _satellite_numbers(lines, names, named, "".join(section.header.types))
    restarted, found = (flags == POWER_FAILURE).astype(np.int64), []
    for letter, types in section.header.types.items():
        added, prns = PRNS_BY_LETTER[letter]
        own = np.flatnonzero((names[:, 0] == ord(letter)) & (number + added >= prns[0]) & (number + added <= prns[-1]))
        found.append(Records(lines, types, line[own], ticks[epoch[own]], number[own] + added, restarted[epoch[own]]))
        lines.blemishes.records += len(own)
        _check_width(found[-1])
    return found


def _satellite_numbers(lines: Lines, names: NDArray[np.uint8], named: IntArray, wanted: str) -> IntArray:
    """Return the number in each satellite's name, or 0 where the name is none. `named` is the line of each."""
    tens, units = np.where(names[:, 1] == ord(" "), 0, names[:, 1] - ord("0")), names[:, 2] - ord("0")
    number, gps = 10 * tens.astype(np.int64) + units, names[:, 0] == ord("G")
    wrong = (names[:, 0] - ord("A") > 25) | (tens > 9) | (units > 9) | (gps & ((number < 1) | (number > GPS_PRNS[-1])))
    if wrong.any():
        # A blank line, or an odd name in a system that is not read, loses nothing.
        unwanted = [letter for letter in _ALL_LETTERS if chr(letter) not in wanted]
        harmless = np.isin(names[:, 0], unwanted) | (names == ord(" ")).all(axis=1)
        lines.blemishes.records += int(np.count_nonzero(wrong & ~harmless))
        for chosen, note in (
            (wrong & harmless, lines.blemishes.note),
            (wrong & ~harmless, lines.blemishes.note_lost_records),
        ):
            if chosen.any():
                name = names[chosen.argmax()].tobytes().decode("latin-1")
                cause = f"{name!r} is not a satellite, such as G05, so its record is left out."
                note("name", lines.numbers(named[chosen]), cause)
    return np.where(wrong, 0, number)


def _check_width(records: Records) -> None:
    """Refuse records with more values than a header lists that announces more: any of its types may be the lost one."""
    types = records.types
    if types.announced > len(types.names) > 0:
        below, column = _place(len(types.names) - 1, types.version)
        beyond = records.lines.characters(records.line + below, column + FIELD_WIDTH, FIELD_WIDTH)
        if (beyond != ord(" ")).any():
            cause = f"{types.describe_miscount()}. The records hold more than it lists."
            raise records.lines.blemishes.source.error(types.line, cause)
