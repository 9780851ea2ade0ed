"""The records that the readers of orbit files produce, and the state of a file while it is read."""

import math
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from orbits.constants import DAY_S, HOUR_S, PRNS_BY_LETTER, QZSS_PRNS, Span
from orbits.constellation import Klobuchar
from orbits.errors import OrbitError
from orbits.files.damage import is_much
from orbits.time import GpsTime

_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDd]([-+]?[0-9]+)|([-+][0-9]{3}))?")
DRIFT_REACH_S = 180 * DAY_S  # of an almanac or element set: by then satellites have been moved and replaced
_QZSS_OTHER_SIGNALS = 0b1111
_QZSS_L1, _QZSS_CA, _QZSS_CB = 0b100000, 0b010000, 0b000001
_OTHER_SYSTEMS = {"R": "GLONASS", "E": "Galileo", "C": "BeiDou", "I": "NavIC", "L": "low orbiters"}


class Kind(Enum):
    """The kinds of source that an orbit can come from, with the most accurate first."""

    PRECISE = "precise orbit"
    EPHEMERIS = "broadcast ephemeris"
    STATE_VECTOR = "SBAS state vector"
    ALMANAC = "almanac"
    ELEMENTS = "element set"


class Record(NamedTuple):
    """One statement of where a satellite is. Times count from the constellation's start."""

    kind: Kind
    prn: int
    epoch_s: float
    content: Any  # what the kind's builder takes
    file: str
    line: int
    healthy: bool | None = None
    reach_s: float = math.inf  # how far either side of its epoch it holds
    sent_s: float = -math.inf
    ranging_clock_s: float = math.nan  # the clock of an SBAS satellite that says it is fit for ranging
    sends_ca: bool = True

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}"

    def overlaps(self, span_s: Span) -> bool:
        """Return whether the record is valid at some time in the span."""
        return span_s[0] - self.reach_s <= self.epoch_s <= span_s[1] + self.reach_s


@dataclass
class Warnings:
    """Warnings about single records, less those about satellites that are of no concern."""

    prns: Container[int] | None = None
    texts: list[str] = field(default_factory=list)

    def concerns(self, prn: int | None) -> bool:
        """Tell whether the user should hear of this PRN. None stands for a record whose PRN is not known."""
        return prn is None or self.prns is None or prn in self.prns

    def add(self, prn: int | None, text: str) -> None:
        if self.concerns(prn):
            self.texts.append(text)


@dataclass
class Reading:
    """One orbit file as it is read: what its reader needs, and the records and remarks that it has found."""

    path: str
    start: GpsTime
    prn_map: Mapping[str, int]
    format: str = ""
    records: list[Record] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # by a description such as "of Galileo"
    warnings: list[tuple[int | None, str]] = field(default_factory=list)  # each with its PRN, if that is known
    damage: list[OrbitError] = field(default_factory=list)  # why each damaged record cannot be read
    sound: int = 0  # the count of the others
    klobuchar: list[tuple[float, Klobuchar]] = field(default_factory=list)  # each with its time
    mapped: set[str] = field(default_factory=set)  # keys of prn_map that were used
    unnamed: dict[str, tuple[int, str]] = field(default_factory=dict)  # line and label, by the key prn_map lacks

    @cached_property
    def name(self) -> str:
        """The file's name with no folder, since notes and warnings are stored with results."""
        return Path(self.path).name

    def error(self, line: int, cause: str) -> OrbitError:
        """Return an error that names the file and this line."""
        return OrbitError(f"{self.path}:{line}: {cause}")

    def warn(self, line: int, text: str, prn: int | None = None) -> None:
        """Keep a warning about a line, with the PRN that it concerns if that is known."""
        self.warnings.append((prn, f"{self.name}:{line}: {text}"))

    @contextmanager
    def one_record(self, prn: int | None = None) -> Iterator[None]:
        """Read one record within this context. If it raises `OrbitError`, that record alone is left out."""
        try:
            yield
        except OrbitError as error:
            self.leave_out(error, prn)
        else:
            self.sound += 1

    def leave_out(self, error: OrbitError, prn: int | None = None) -> None:
        """Count a record as damaged, and turn its error, which `Reading.error` made, into a warning."""
        self.damage.append(error.with_traceback(None))
        self.skipped["that cannot be read"] += 1
        what = f"This record of PRN {prn}" if prn else "This record"
        cause = str(error).removeprefix(self.path)
        self.warnings.append((prn, f"{self.name}{cause}{'' if cause.endswith('?') else '.'} {what} was left out."))

    def check_damage(self) -> None:
        """Refuse a file of which much is damaged: what seems sound in it is then in doubt too."""
        count = len(self.damage)
        if is_much(count, count + self.sound, few=1):
            first = str(self.damage[0])
            share = f"{count:,} of its {count + self.sound:,} records cannot be read"
            raise OrbitError(f"{first}{'' if first.endswith('?') else '.'} In all, {share}")
        if count and not self.sound:
            raise self.damage[0]

    def calendar_s(self, words: Sequence[str], line: int) -> float:
        """Return the seconds from the start to a year, month, day, hour, minute and second of the GPS time scale."""
        try:
            year, month, day, hour, minute = map(int, words[:5])
            second = float(words[5])
            year += 0 if year >= 100 else 1900 if year >= 80 else 2000
            if 1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61:
                return _midnight(year, month, day) - self.start + hour * HOUR_S + minute * 60 + second
        except (ValueError, IndexError, OverflowError):
            pass
        raise self.error(line, f"{quote(' '.join(words[:6]))} is not a date and time")

    def number(self, text: str, line: int, what: str) -> float:
        """Parse a finite number, with any of Fortran's exponents: E, D, or three digits and no letter."""
        match = _NUMBER.fullmatch(text.strip()) if len(text) < 200 else None
        value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
        if not math.isfinite(value):
            found = f"is {quote(text)}, not a number" if text.strip() else "is missing"
            raise self.error(line, f"{what} {found}")
        return value

    def integer(self, text: str, line: int, what: str, most: int) -> int:
        """Parse a whole number from 0 to `most`."""
        value = self.number(text, line, what)
        if not (value.is_integer() and 0 <= value <= most):
            raise self.error(line, f"{what} is {quote(text)}, not a whole number from 0 to {most}")
        return int(value)


@cache
def _midnight(year: int, month: int, day: int) -> GpsTime:
    """Return the start of a day of the GPS time scale, which thousands of records share."""
    return GpsTime.from_calendar(datetime(year, month, day))


def is_healthy(prn: int, health: int) -> bool:
    """Return whether a health word lets L1 C/A be used. QZSS sets a bit for each other signal that it does not send."""
    return not (health & ~_QZSS_OTHER_SIGNALS if prn in QZSS_PRNS else health)


def sends_ca(prn: int, health: int) -> bool:
    """Return False for a QZSS satellite whose health says that it sends L1C/B in place of C/A.

    The two exclude each other, and the bit of the one that is not sent is set (IS-QZSS-PNT-006, 4.1.2.3). If L1 itself
    is marked unhealthy, either may be on the air.
    """
    return prn not in QZSS_PRNS or health & (_QZSS_L1 | _QZSS_CA | _QZSS_CB) != _QZSS_CA


@cache
def system_prn(system: str, number: int) -> int | None:
    """Return the L1 C/A PRN of a satellite that RINEX and SP3 call G07, S31 or J02, or None for any other."""
    if system not in PRNS_BY_LETTER:
        return None
    offset, prns = PRNS_BY_LETTER[system]
    return next((prn for prn in (number + offset, number) if prn in prns), None)


def system_text(system: str) -> str:
    """Return why a satellite that has no `system_prn` was skipped."""
    return f"of {_OTHER_SYSTEMS[system]}" if system in _OTHER_SYSTEMS else "with no L1 C/A PRN"


def quote(text: str) -> str:
    """Return a piece of a file, made short and printable for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
