"""The epochs of a RINEX observation file, and where in its text the records of one system's satellites lie."""

from __future__ import annotations

import copy
import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orbits.constants import GPS_PRNS, QZSS_PRNS, SBAS_PRNS, IntArray
from simcore.recordings.rinex.fields import FIELD_WIDTH, VALUE_WIDTH, Lines
from simcore.recordings.rinex.header import END_LABEL, VERSION_LABEL, Header
from simcore.recordings.rinex.regular import Regular, regular_epochs
from simcore.recordings.rows import CUT_OFF, TICKS_PER_S, minute_ticks

_DATE = r" ?(\d{4}|[ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) +(\d{0,2}\.\d+)"
_EPOCH = {
    2: re.compile(rf"(?=.{{26}}  \d)(?:{_DATE}| {{26}})  ([0-6])([ \d]{{2}}\d| *$)"),
    3: re.compile(rf">(?:{_DATE}| +?) {{1,2}}([0-6])([ \d]{{2}}\d| *$)"),
}
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_MOVED = {2: "the antenna starts to move", 3: "the antenna is set up at a new site"}
_NAMES_COLUMN, _NAMES_PER_LINE, _FIELDS_PER_LINE = 32, 12, 5  # of RINEX 2
_OTHER_TIMES = ("BDT", "GLO", "UTC")
_BDT_LAG_S = 14
_MOST_HEADER_LINES = 100_000
_MOST_SECTIONS = 5000
SYSTEMS = {"G": (0, GPS_PRNS), "S": (100, SBAS_PRNS), "J": (192, QZSS_PRNS)}
"""The systems that send L1 C/A, by RINEX's letter: what turns a satellite's number into its PRN, and their PRNs."""


@dataclass
class Section:
    """A run of epochs under one state of the header."""

    header: Header
    epochs: list[ArrayLike] = field(default_factory=list)
    """Tables with a row for each epoch: its line, time in ticks, flag and number of satellites."""

    @property
    def lines_per_record(self) -> int:
        return -(-len(self.header.types) // _FIELDS_PER_LINE) if self.header.version < 3 else 1

    def length(self, count: Any) -> Any:
        """Return the number of lines in an epoch of `count` satellites."""
        if self.header.version >= 3:
            return 1 + count
        return 1 + (count - (count > 0)) // _NAMES_PER_LINE + count * self.lines_per_record

    def place(self, kind: str) -> tuple[int, int] | None:
        """Return the line within a record, and the column, of a kind of measurement."""
        index = self.header.index(kind)
        if index is None:
            return None
        if self.header.version >= 3:
            return 0, 3 + index * FIELD_WIDTH
        return index // _FIELDS_PER_LINE, index % _FIELDS_PER_LINE * FIELD_WIDTH


@dataclass(frozen=True)
class Records:
    """A section's records of one system."""

    section: Section
    line: IntArray
    ticks: IntArray
    prn: IntArray
    after_power_failure: IntArray


@dataclass(frozen=True)
class _ShortCut:
    """Takes whole runs of regular epochs, each of which ends just where the next begins."""

    lines: Lines
    _regular: dict[int, Regular] = field(default_factory=dict)
    _stops: dict[tuple[int, int], IntArray] = field(default_factory=dict)

    def take(self, at: int, section: Section) -> int:
        """Add the run that begins at this line to the section, and give the line after it."""
        version = 2 if section.header.version < 3 else 3
        if version not in self._regular:
            self._regular[version] = regular_epochs(self.lines, version)
        regular, key = self._regular[version], (version, section.lines_per_record)
        first = regular.line.searchsorted(at)
        if first == len(regular.line) or regular.line[first] != at or section.header.time_system in _OTHER_TIMES:
            return at
        if key not in self._stops:
            ends = regular.line + section.length(regular.table[:, 3])
            self._stops[key] = np.flatnonzero(~regular.sound | (ends != np.append(regular.line[1:], -1)))
        stop = self._stops[key][self._stops[key].searchsorted(first)]
        if stop > first:
            section.epochs.append(regular.table[first:stop])
        return int(regular.line[stop])


def find_records(lines: Lines, letter: str = "G", *, needs_code: bool = True) -> list[Records]:
    """Find the records of the system with this letter. With `needs_code`, every header must list its L1 C/A code."""
    sections: list[Section] = []
    short_cut = _ShortCut(lines)
    at = next((at for at in range(min(len(lines), 100)) if VERSION_LABEL in lines[at]), 0)
    while at < len(lines):  # files may have been joined end to end
        header, at = _read_header(lines, at, letter, needs_code=needs_code)
        sections.append(Section(header))
        at = _walk_epochs(lines, at, sections, short_cut)
    if not any(section.epochs for section in sections):
        raise lines.source.error(None, "has a header, but no whole epoch of observations.")
    return [_locate_records(lines, section) for section in sections if section.epochs]


def _read_header(lines: Lines, first: int, letter: str, *, needs_code: bool) -> tuple[Header, int]:
    header = replace(Header.begin(lines[first], first + 1, lines.source), letter=letter, needs_code=needs_code)
    for at in range(first + 1, min(len(lines), first + _MOST_HEADER_LINES)):
        text = lines[at]
        if text.rstrip().endswith(END_LABEL):
            header.check(at + 1, lines.source)
            return header, at + 1
        header.take(text, at + 1, lines.source)
    raise lines.source.error(first + 1, f"the header that begins here has no {END_LABEL}: the file is cut off.")


def _walk_epochs(lines: Lines, at: int, sections: list[Section], short_cut: _ShortCut) -> int:
    """Add epochs to `sections` up to the end of the file or another header, and return the line reached."""
    source, section, total = lines.source, sections[-1], len(lines)
    old = section.header.version < 3
    epoch_at = _EPOCH[2 if old else 3].match
    while at < total:
        if len(sections) > _MOST_SECTIONS:
            raise source.error(at + 1, f"the header changes more than the limit of {_MOST_SECTIONS} times.")
        at = short_cut.take(at, section)
        text = lines[at]
        found = epoch_at(text)
        if not found:
            if VERSION_LABEL in text:
                return at
            if not text.strip() or text.rstrip().endswith("COMMENT"):
                at = lines.next_filled(at + 1)
                continue
            if lines.next_filled(at + 1) == total and len(text) < 36:
                source.warn(at + 1, CUT_OFF)
                break
            cause = f"an epoch should begin here, but the line is {text[:40]!r}. A line before it may be lost or added."
            raise source.error(at + 1, cause)
        flag, count = int(found[7]), int(found[8].replace(" ", "") or 0)
        if _POWER_FAILURE < flag < _SLIP_RECORDS:
            section = _read_event(lines, at, flag, count, sections)
            at += 1 + count
            continue
        end = at + section.length(count)
        if not old and (early := lines.next_marked(at + 1)) < min(end, total):
            source.warn(at + 1, f"this epoch has fewer than its {count} satellites, and is left out.")
            at = early
            continue
        if end >= total and not _is_whole(lines, end, section):
            source.warn(at + 1, CUT_OFF)
            break
        if flag != _SLIP_RECORDS:
            section.epochs.append([(at, _ticks(found, section.header.time_system, at, lines), flag, count)])
        at = end
    return total


def _is_whole(lines: Lines, end: int, section: Section) -> bool:
    """Tell whether the last epoch is all there. Editors trim the blank lines that may end a RINEX 2 record."""
    if lines.closed:
        return end - len(lines) < section.lines_per_record
    written = len(lines[len(lines) - 1].rstrip()) - (0 if section.header.version < 3 else 3)
    return end - len(lines) < section.lines_per_record and written > 0 and not 0 < written % FIELD_WIDTH < VALUE_WIDTH


def _read_event(lines: Lines, at: int, flag: int, count: int, sections: list[Section]) -> Section:
    if flag in _MOVED and any(section.epochs for section in sections):
        lines.source.warn(at + 1, f"{_MOVED[flag]} here. B-values and predicted crossovers assume that it is fixed.")
    before = sections[-1].header
    header = copy.deepcopy(before)
    for line in range(at + 1, min(at + 1 + count, len(lines))):
        header.take(lines[line], line + 1, lines.source)
    if (header.types, header.scales) != (before.types, before.scales) or not sections[-1].epochs:
        header.check(at + 1, lines.source)
        sections.append(Section(header))
    return sections[-1]


def _ticks(found: re.Match[str], time_system: str, at: int, lines: Lines) -> int:
    try:
        seconds = float(found[6])
        if seconds < 61:
            return _parse_minute(found.group(1, 2, 3, 4, 5), time_system) + round(seconds * TICKS_PER_S)
    except (TypeError, ValueError):
        pass
    raise lines.source.error(at + 1, f"the epoch {found[0][:29].strip('> ')!r} is not a date and time since 1980.")


@lru_cache(maxsize=4)
def _parse_minute(written: tuple[str, ...], time_system: str) -> int:
    year, month, day, hour, minute = map(int, written)
    moment = datetime(year if year > 99 else year + (2000 if year < 80 else 1900), month, day, hour, minute)
    lag_s = _BDT_LAG_S if time_system == "BDT" else 0
    return minute_ticks(moment, is_utc=time_system in ("GLO", "UTC")) + lag_s * TICKS_PER_S


def _locate_records(lines: Lines, section: Section) -> Records:
    first, ticks, flags, counts = np.concatenate(section.epochs).T
    epoch = np.repeat(np.arange(len(first)), counts)
    slot = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
    if section.header.version < 3:
        line = (first - (-counts // _NAMES_PER_LINE))[epoch] + slot * section.lines_per_record
        named = first[epoch] + slot // _NAMES_PER_LINE
        names = lines.characters(named, _NAMES_COLUMN + slot % _NAMES_PER_LINE * 3, 3)
        names[names[:, 0] == ord(" "), 0] = ord("G")
    else:
        line = named = first[epoch] + 1 + slot
        names = lines.characters(line, 0, 3)
    tens, units = np.where(names[:, 1] == ord(" "), 0, names[:, 1] - ord("0")), names[:, 2] - ord("0")
    prn, gps = 10 * tens.astype(np.int64) + units, names[:, 0] == ord("G")
    wrong = (names[:, 0] - ord("A") > 25) | (tens > 9) | (units > 9) | (gps & ((prn < 1) | (prn > GPS_PRNS[-1])))
    if wrong.any():
        name = names[wrong.argmax()].tobytes().decode("latin-1")
        raise lines.source.error(int(named[wrong.argmax()]) + 1, f"{name!r} is not a satellite, such as G05.")
    added, prns = SYSTEMS[section.header.letter]
    prn += added
    own = (names[:, 0] == ord(section.header.letter)) & (prn >= prns[0]) & (prn <= prns[-1])
    return Records(section, line[own], ticks[epoch[own]], prn[own], (flags == _POWER_FAILURE)[epoch[own]].astype(int))
