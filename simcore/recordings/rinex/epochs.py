"""The walk through a RINEX observation file from epoch to epoch, and past whatever is wrong between them.

A record is kept only where it is plain which epoch and which satellite it belongs to.
"""

from __future__ import annotations

import copy
import re
from datetime import datetime
from functools import lru_cache

from orbits.files.rinex import VERSION_LABEL
from orbits.time import GPS_LESS_BDT_S
from simcore.recordings.rinex.blemishes import Blemishes, EmptyPieceError
from simcore.recordings.rinex.fields import FIELD_WIDTH, VALUE_WIDTH, Lines, Portion
from simcore.recordings.rinex.header import END_LABEL, LABEL, Header
from simcore.recordings.rinex.records import POWER_FAILURE, Records, Section, locate_records
from simcore.recordings.rinex.regular import RegularRuns
from simcore.recordings.rows import CUT_OFF, TICKS_PER_S, Source, minute_ticks

_DATE = r" ?(\d{4}|[ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) ([ \d]\d) +(\d{0,2}[.,]\d+)"
_STANDARD = {
    2: re.compile(rf"(?=.{{26}}  \d)(?:{_DATE}| {{26}})  ([0-6])((?:  | \d|\d\d)\d(?!\d)| *$)", re.ASCII),
    3: re.compile(rf">(?:{_DATE}| +?) {{1,2}}([0-6])((?:  | \d|\d\d)\d(?!\d)| *$)", re.ASCII),
}
_LOOSE_DATE = r" {0,3}(\d{4}|\d\d)" + 4 * r" {1,3}(\d\d?)" + r" {1,3}(\d{0,2}[.,]\d+)"
_LOOSE = {
    2: re.compile(rf"{_LOOSE_DATE} {{1,3}}([01]) {{0,3}}(\d\d?)(?=[A-Z][ \d]\d)", re.ASCII),
    3: re.compile(rf">{_LOOSE_DATE} {{1,4}}([01]) {{0,4}}(\d{{1,3}})(?!\S)", re.ASCII),
}
_SATELLITE = re.compile(r"[A-Z][ \d]\d(?:[ \d*-]|$)")
_VALUES = re.compile(r"(?: {16})*[ \d-]{10}[.,]\d{3}")
_LABELLED = re.compile(r".{58}.*[A-Z]{3}")
_SLIP_RECORDS = 6
_MOVED = {2: "the antenna starts to move", 3: "the antenna is set up at a new site"}
_MOST_LEADING_LINES = 100
_MOST_HEADER_LINES = 100_000
_MOST_RECORDS = 2000
_MOST_SECTIONS = 5000


class EpochWalker:
    """Finds the records of one file, portion by portion, for the systems whose letters are given."""

    header: Header
    """This is the header as it stands at the line that has been reached, since an event may change it."""

    def __init__(self, source: Source, letters: str) -> None:
        self.source, self.blemishes, self._letters = source, Blemishes(source), letters
        self._first_header: Header | None = None
        self._has_header = self._has_moved = False
        self._had_blank_after = True
        self._changes = 0

    def find_records(self, portion: Portion) -> list[Records]:
        """Walk through the next portion of the file, and return where each wanted system's records lie."""
        self._lines = lines = Lines(portion, self.blemishes)
        at = 0 if self._has_header else self._read_header()
        self._sections, regular_runs = [Section(self.header)], RegularRuns(lines)
        self.blemishes.lines += len(lines) - at
        while at < len(lines):
            after = regular_runs.take(at, self._sections[-1])
            if after > at:
                self._first_header, self._had_blank_after = self._first_header or self.header, False
            at = self._read_next(after)
        return [records for section in self._sections if section.epochs for records in locate_records(lines, section)]

    def finish(self) -> Header:
        """Report the faults, once the values have been read too, and return the header of the first epoch."""
        self.blemishes.report()
        if self._first_header is None:
            cause = " ".join(["has a header, but no whole epoch of observations.", *self.source.warnings[:1]])
            raise EmptyPieceError(f"{self.source.path}: {cause}")
        return self._first_header

    def _note(self, kind: str, at: int, cause: str, lost_lines: int = 0) -> None:
        self.blemishes.note(kind, [self._lines.number(at)], cause, lost_lines=lost_lines)

    def _match_epoch(self, at: int) -> re.Match[str] | None:
        """Match a line that begins an epoch or an event. The groups are its date and time, flag and count."""
        text = self._lines[at]
        if text.rstrip().endswith("COMMENT"):
            return None
        return _STANDARD[self._layout].match(text) or _LOOSE[self._layout].match(text)

    def _read_header(self) -> int:
        """Read the header, and return the index of the line after it."""
        lines = self._lines
        first = next((at for at in range(min(len(lines), _MOST_LEADING_LINES)) if VERSION_LABEL in lines[at]), 0)
        if "\n" not in lines.text and VERSION_LABEL not in lines.text:
            raise EmptyPieceError(f"{self.source.at(lines.number(0))}: the file is cut off in its first line.")
        self.header = Header.begin(lines[first], lines.number(first), self.source, self._letters)
        if lines.next_filled(0) < first:
            self._note("lead", lines.next_filled(0), "this line and any others before the header are left out.")
        self._has_header = True
        self._layout = 2 if self.header.version < 3 else 3  # RINEX 4 lays out its epochs as RINEX 3 does
        for at in range(first + 1, min(len(lines), first + _MOST_HEADER_LINES)):
            text = lines[at].rstrip()
            has_ended = text.endswith(END_LABEL)
            if has_ended or ((found := self._match_epoch(at)) and found[1]):
                if not has_ended:
                    self._note("end", at, f"the epochs begin here, with no {END_LABEL} before them.")
                self.header.check(lines.number(at), self.blemishes)
                return at + has_ended
            self.header.take(text, lines.number(at), self.blemishes)
        cause = f"the header that begins here has no {END_LABEL}: the file is cut off."
        raise EmptyPieceError(f"{self.source.at(lines.number(first))}: {cause}")

    def _read_next(self, at: int) -> int:
        """Take whatever begins at this line, and return the line after it."""
        found = self._match_epoch(at)
        if not found:
            return self._skip_stray_lines(at)
        flag, count = int(found[7]), int(found[8].strip() or 0)
        if POWER_FAILURE < flag < _SLIP_RECORDS:
            return self._read_event(at, flag, count)
        section = self._sections[-1]
        if found.re is _LOOSE[self._layout]:
            self._note("columns", at, "this epoch's fields are not in RINEX's columns, and are read by their order.")
            section.moved_names[at] = found.end()
        kept, end = self._delimit_rinex_3(at, count) if self._layout == 3 else self._delimit_rinex_2(at, count)
        if kept is None or flag == _SLIP_RECORDS:
            return end
        if (ticks := _count_ticks(found, self.header.time_system)) is None:
            written = found[0][:29].strip("> ")
            self._note(
                "date", at, f"the epoch {written!r} is not a date and time since 1980, and is left out.", end - at
            )
        else:
            section.epochs.append([(at, ticks, flag, kept)])
            self._first_header = self._first_header or self.header
        return end

    def _delimit_rinex_3(self, at: int, count: int) -> tuple[int | None, int]:
        """Return how many lines after a RINEX 3 epoch are its records, or None to leave it out, and where to go on."""
        lines, end = self._lines, at + 1 + count
        broken = lines.next_break(at + 1)
        stop = min(lines.next_marked(at + 1), broken)
        if stop == len(lines) <= end and lines.is_last:
            return self._count_last_epoch(at, count, end), stop
        if stop == end:
            return count, end
        if stop > end:
            kept = self._count_records(at, count, stop)
            return kept, at + 1 + kept
        if stop == broken < len(lines):
            return stop - at - 1, stop
        # The lines that are lost may include the next epoch's first, and then the last records here are that epoch's.
        return self._drop_short_epoch(at, count, stop)

    def _drop_short_epoch(self, at: int, count: int, stop: int) -> tuple[None, int]:
        """Leave out an epoch that ends at `stop` with fewer records than it announces."""
        self._note("short", at, f"this epoch has fewer than its {count} satellites, and is left out.", stop - at)
        return None, stop

    def _count_records(self, at: int, count: int, stop: int) -> int:
        """Return how many lines are an epoch's own, where more than it announces come before the next epoch."""
        texts = [self._lines[line] for line in range(at + 1, min(stop, at + _MOST_RECORDS))]
        names: dict[str, int] = {}
        for taken, text in enumerate(texts, 1):
            if text[:3] in names:  # the next epoch has lost its first line
                return list(names.values())[:count][-1] if count else 0
            if _SATELLITE.match(text) and not _LABELLED.match(text):
                names[text[:3]] = taken
        taken = max(names.values(), default=0)
        if len(names) == count:
            return taken
        if len(names) < count:
            return count
        if taken > len(names):  # what follows a line of something else may be another epoch's
            return next(number for number, line in enumerate(names.values()) if line > number + 1)
        self._note("long", at, f"this epoch announces {count} satellites, and has {taken}. All are read.")
        return taken

    def _delimit_rinex_2(self, at: int, count: int) -> tuple[int | None, int]:
        """Return how many records of a RINEX 2 epoch to keep, or None to leave it out, and where to go on.

        Its records bear no names, so one line too many or too few spoils the whole epoch.
        """
        lines, section = self._lines, self._sections[-1]
        end, broken = at + section.length(count), lines.next_break(at + 1)
        if end < len(lines) and end <= broken and self._match_epoch(end):
            self._had_blank_after = False
            return count, end
        stop = min(self._next_epoch(at + 1), broken)
        if stop == len(lines) <= end and lines.is_last:
            return self._count_last_epoch(at, count, end), stop
        if stop < end:
            return self._drop_short_epoch(at, count, stop)
        following = lines.next_filled(end)
        has_blank_after = end < following and end < stop and not (following == len(lines) and lines.is_last)
        # A record may end in a blank line, so a spare one is harmless only if the epoch before had one too.
        is_shifted = has_blank_after and section.lines_per_record > 1 and not self._had_blank_after
        self._had_blank_after = has_blank_after
        if is_shifted or (following < stop and _VALUES.match(lines[following])):
            cause = f"more lines follow this epoch than its {count} satellites fill, so it is left out with them."
            self._note("long", at, cause, stop - at)
            return None, stop
        return count, end

    def _count_last_epoch(self, at: int, count: int, end: int) -> int | None:
        """Return the count of the last epoch if it is all there. Editors trim the blank lines that may end it."""
        lines = self._lines
        written = len(lines[len(lines) - 1].rstrip()) - (0 if self._layout == 2 else 3)
        ends_well = lines.closed or (written > 0 and not 0 < written % FIELD_WIDTH < VALUE_WIDTH)
        lacking, each = end - len(lines), self._sections[-1].lines_per_record
        if 0 < lacking < each:  # a line lost further up would leave another kind of line to begin the last record
            usual = at - each if self._first_header and at >= each else end - max(count, 1) * each
            ends_well &= len({-(-len(lines[line].rstrip()) // FIELD_WIDTH) for line in (usual, end - each)}) == 1
        if ends_well and lacking < each:
            return count
        self._note("cut", at, CUT_OFF)
        return None

    def _next_epoch(self, at: int) -> int:
        """Return the first line from this one that begins an epoch, or else the number of lines."""
        lines = self._lines
        if self._layout == 3:
            return lines.next_marked(at)
        return next((line for line in range(at, len(lines)) if self._match_epoch(line)), len(lines))

    def _skip_stray_lines(self, at: int) -> int:
        """Pass over lines that belong to no epoch."""
        lines, text = self._lines, self._lines[at]
        if not text.strip(" \t\x1a") or text.rstrip().endswith(("COMMENT", END_LABEL)):
            return lines.next_filled(at + 1)
        if lines.is_last and lines.next_filled(at + 1) == len(lines) and len(text) < 36:
            self._note("cut", at, CUT_OFF)
            return len(lines)
        stop = self._next_epoch(at + 1)
        lost = f"The {stop - at} lines up to the next are" if stop - at > 1 else "It is"
        self._note(
            "stray", at, f"an epoch should begin here, but the line is {text[:40]!r}. {lost} left out.", stop - at
        )
        if LABEL.search(lines.text, lines.starts[at], lines.ends[stop - 1]):  # a header that has lost its first line
            self._change_header(at, range(at, stop))
        return stop

    def _read_event(self, at: int, flag: int, count: int) -> int:
        """Read an event record, which may move the antenna or change the header, and return the line after it."""
        lines, end = self._lines, at + 1
        while end < len(lines) and not self._match_epoch(end) and (end <= at + count or _LABELLED.match(lines[end])):
            end += 1
        if flag in _MOVED:
            self._has_moved = True
            if self._first_header:
                cause = f"{_MOVED[flag]} here. B-values and predicted crossovers assume that it is fixed."
                self._note(_MOVED[flag], at, cause)
        if end > at + 1:
            self._change_header(at, range(at + 1, end))
        return end

    def _change_header(self, at: int, given: range) -> None:
        """Apply header lines that stand among the epochs, and begin a new section if they change the records."""
        lines, before = self._lines, self.header
        if not any(LABEL.search(lines[line].rstrip()) for line in given):
            return
        header = copy.deepcopy(before)
        for line in given:
            header.take(lines[line], lines.number(line), self.blemishes)
        if self._first_header and not self._has_moved and (cause := before.identity.difference(header.identity)):
            raise self.source.error(lines.number(at), f"the header changes here to another station's: {cause}.")
        if (header.types, header.time_system) != (before.types, before.time_system) or not self._first_header:
            header.check(lines.number(at), self.blemishes)
            self.header, self._changes = header, self._changes + 1
            self._sections.append(Section(header))
        if self._changes > _MOST_SECTIONS:
            raise self.source.error(
                lines.number(at), f"the header changes more than the limit of {_MOST_SECTIONS} times."
            )


def _count_ticks(found: re.Match[str], time_system: str) -> int | None:
    """Return an epoch's GPS time, or None if it is no date and time."""
    try:
        seconds = float((found[6] or "").replace(",", "."))
        minute = _parse_minute(found.group(1, 2, 3, 4, 5), time_system)
    except ValueError:
        return None
    return minute + round(seconds * TICKS_PER_S) if seconds < 61 else None


@lru_cache(maxsize=4)
def _parse_minute(written: tuple[str, ...], time_system: str) -> int:
    """Return the GPS time, in ticks, of a year, month, day, hour and minute in the file's time system."""
    year, month, day, hour, minute = map(int, written)
    moment = datetime(year if year > 99 else year + (2000 if year < 80 else 1900), month, day, hour, minute)
    lag_s = GPS_LESS_BDT_S if time_system == "BDT" else 0
    return minute_ticks(moment, is_utc=time_system in ("GLO", "UTC")) + lag_s * TICKS_PER_S
