"""The header of a RINEX 2, 3 or 4 observation file. An event record may change it part way through."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from orbits import OrbitError, Site
from simcore.recordings.rows import Source

VERSION_LABEL = "RINEX VERSION / TYPE"
END_LABEL = "END OF HEADER"
_OTHER_FILES = {"M": "meteorological", "C": "clock"} | dict.fromkeys("NGHEJL", "navigation")
_LABEL = re.compile(
    "(# / TYPES OF OBSERV|SYS / # / OBS TYPES|SYS / SCALE FACTOR|OBS SCALE FACTOR|APPROX POSITION XYZ"
    r"|ANTENNA: DELTA H/E/N|TIME OF FIRST OBS)\s*$"
)
_TIME_SYSTEMS = ("GPS", "GAL", "QZS", "IRN", "BDT", "GLO", "UTC")


def is_rinex(text: str) -> bool:
    return VERSION_LABEL in text[:2000] or END_LABEL in text[:100_000]


@dataclass
class Header:
    """The parts of a RINEX header that bear on one system's measurements."""

    version: float
    letter: str = "G"
    """The letter that begins the names of the system's satellites."""
    needs_code: bool = True
    """Whether it is a fault to list no L1 C/A pseudorange."""
    types: list[str] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    """What each type's values were multiplied by; under "" for all types."""
    time_system: str = "GPS"
    marker_m: tuple[float, ...] | None = None
    antenna_up_east_north_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    _announced: int = 0
    _system: str = ""
    _scale: float = 1.0

    @classmethod
    def begin(cls, text: str, line: int, source: Source) -> Header:
        """Start a header from the file's first line, which gives its version and type."""
        found = re.match(r"\s*(\d\.?\d*)\s+(\S)", text) if VERSION_LABEL in text else None
        if not found:
            raise source.error(line, f"a RINEX file must begin with its version, on a line marked {VERSION_LABEL}.")
        if (kind := found[2].upper()) != "O":
            advice = " Give orbits as `constellation.source`." if _OTHER_FILES.get(kind) == "navigation" else ""
            raise source.error(line, f"is a RINEX {_OTHER_FILES.get(kind, kind)} file, not observations.{advice}")
        if not 2 <= float(found[1]) < 5:
            raise source.error(line, f"is RINEX {found[1]}; versions 2, 3 and 4 can be read.")
        return cls(float(found[1]))

    def take(self, text: str, line: int, source: Source) -> None:
        """Note one line. Labels are found from the end, since an accent in a name moves them from their column."""
        label = _LABEL.search(text, 40)
        if not label:
            return
        content = text[: label.start()]
        try:
            self._take(label[1], content)
        except (ValueError, IndexError):
            raise source.error(line, f"{label[1]} cannot be read from {content.strip()[:60]!r}.") from None

    def _take(self, label: str, content: str) -> None:
        if label.startswith("SYS"):
            self._system, content = content[0].strip() or self._system, " " + content[1:]
            if self._system != self.letter:
                return
        words = content.split()
        if "TYPES" in label:
            if content[:6].strip():
                self._announced, self.types = int(words.pop(0)), []
            self.types += words
        elif "SCALE" in label:
            if words[0].isdigit():
                self._scale = 10.0 ** (1, 10, 100, 1000).index(int(words[0]))
            self.scales |= dict.fromkeys([word for word in words if not word.isdigit()] or [""], self._scale)
        elif label == "TIME OF FIRST OBS":
            self.time_system = words[-1] if words and words[-1].isalpha() else "GPS"
            _TIME_SYSTEMS.index(self.time_system)
        elif label == "APPROX POSITION XYZ":
            self.marker_m = _three_numbers(content)
        else:
            self.antenna_up_east_north_m = _three_numbers(content)

    def check(self, line: int, source: Source) -> None:
        if len(self.types) != self._announced:
            cause = f"the header announces {self._announced} observation types, and lists {len(self.types)}."
            raise source.error(line, cause)
        if self.needs_code and self.index("C") is None:
            held = f"only {' '.join(self.types)[:200]}" if self.types else "no GPS observation type at all"
            raise source.error(line, f"has no GPS L1 C/A pseudorange ({self._name('C')}): the header lists {held}.")

    def _name(self, kind: str) -> str:
        if len(kind) > 1:
            return kind
        return f"{kind}1" if self.version < 3 else f"{kind}1C"

    def index(self, kind: str) -> int | None:
        """Return the place in a record of a type, if it has one.

        `kind` is a whole name such as L5Q, or one letter for L1 C/A: code (C), phase (L), Doppler (D) or strength (S).
        """
        return self.types.index(self._name(kind)) if self._name(kind) in self.types else None

    def scale(self, kind: str) -> float:
        return self.scales.get(self._name(kind), self.scales.get("", 1.0))

    @property
    def position_m(self) -> tuple[float, float, float] | None:
        """The antenna's Earth-fixed position, or None if the header has none near the Earth's surface."""
        if self.marker_m is None or not 6.3e6 < math.hypot(*self.marker_m) < 6.5e6:
            return None
        up_m, east_m, north_m = self.antenna_up_east_north_m
        try:
            x, y, z = Site.from_position(self.marker_m).offset(east_m, north_m, up_m).position_m.tolist()
        except OrbitError:
            return None
        return x, y, z


def _three_numbers(content: str) -> tuple[float, ...]:
    words = content.split()
    if len(words) != 3:
        words = [content[at : at + 14].strip() or "0" for at in (0, 14, 28)]
    numbers = tuple(map(float, words))
    if not np.isfinite(numbers).all():
        raise ValueError(content)
    return numbers
