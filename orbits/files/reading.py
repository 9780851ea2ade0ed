"""What every reader is given, and what it fills in."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from orbits.constellation import Klobuchar
from orbits.errors import OrbitError
from orbits.time import GpsTime

_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDd]([-+]?[0-9]+)|([-+][0-9]{3}))?")


class Kind(Enum):
    """Sources of an orbit, best first."""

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

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}"


@dataclass
class Reading:
    path: str
    start: GpsTime
    prn_map: Mapping[str, int]
    format: str = ""
    records: list[Record] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)  # by a description such as "of Galileo"
    warnings: list[str] = field(default_factory=list)
    klobuchar: list[tuple[float, Klobuchar]] = field(default_factory=list)  # each with its time
    mapped: set[str] = field(default_factory=set)  # keys of prn_map that were used
    unnamed: list[str] = field(default_factory=list)  # element sets that need an entry in prn_map

    @property
    def name(self) -> str:
        """For notes and warnings, which are stored with results and so carry no folder."""
        return Path(self.path).name

    def error(self, line: int, cause: str) -> OrbitError:
        return OrbitError(f"{self.path}:{line}: {cause}")

    def number(self, text: str, line: int, what: str) -> float:
        """A finite number, with any of Fortran's exponents: E, D, or three digits and no letter."""
        match = _NUMBER.fullmatch(text.strip()) if len(text) < 200 else None
        value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
        if not math.isfinite(value):
            found = f"is {shown(text)}, not a number" if text.strip() else "is missing"
            raise self.error(line, f"{what} {found}")
        return value

    def integer(self, text: str, line: int, what: str, most: int) -> int:
        value = self.number(text, line, what)
        if not (value.is_integer() and 0 <= value <= most):
            raise self.error(line, f"{what} is {shown(text)}, not a whole number from 0 to {most}")
        return int(value)


def shown(text: str) -> str:
    """A piece of a file, made short and printable for a message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")
