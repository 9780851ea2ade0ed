"""The header of a RINEX 2, 3 or 4 observation file. An event record may change it part way through."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from orbits import OrbitError, Site
from orbits.files.rinex import VERSION_LABEL
from simcore.recordings.identity import Identity
from simcore.recordings.rinex.blemishes import Blemishes, OtherContentError
from simcore.recordings.rows import Source

END_LABEL = "END OF HEADER"
_OTHER_FILES = {"M": "meteorological", "C": "clock"} | dict.fromkeys("NGHEJL", "navigation")
_POSITION, _ANTENNA = "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N"
LABEL = re.compile(
    f"(# / TYPES OF OBSERV|SYS / # / OBS TYPES|SYS / SCALE FACTOR|OBS SCALE FACTOR|{_POSITION}|{_ANTENNA}"
    r"|TIME OF FIRST OBS|MARKER NAME|REC # / TYPE / VERS) *$",
    re.MULTILINE,
)
"""The labels of the lines that are read."""
_TYPE = re.compile("[A-Z][0-9A-D][A-Z]?")
_TIME_SYSTEMS = ("GPS", "GAL", "QZS", "IRN", "BDT", "GLO", "UTC")


@dataclass
class Types:
    """The kinds of measurement in each record of one system, or of all systems in RINEX 2."""

    version: float
    names: list[str] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    """The values of each type were multiplied by its factor here. The key "" stands for all types."""
    announced: int = 0
    line: int = field(default=0, compare=False)

    def name(self, kind: str) -> str:
        """Return a type's name in this file.

        `kind` is a whole name such as L5Q, or one letter for L1 C/A: code (C), phase (L), Doppler (D) or strength (S).
        """
        if len(kind) > 1:
            return kind
        if self.version >= 3:
            return f"{kind}1C"
        # From RINEX 2.12 on, A stands for C/A and 1 for P(Y). Some writers raise the version and keep the old names.
        if self.version >= 2.12:
            is_new = "CA" in self.names or f"{kind}A" in self.names or "C1" not in self.names
        else:
            is_new = "CA" in self.names and "C1" not in self.names
        return f"{kind}A" if is_new else f"{kind}1"

    def index(self, kind: str) -> int | None:
        """Return the place in a record of a type, if it has one."""
        return self.names.index(self.name(kind)) if self.name(kind) in self.names else None

    def describe_miscount(self) -> str:
        """Say that the list of types is not as long as the header announces."""
        return f"the header announces {self.announced} observation types, and lists {len(self.names)}"

    def scale(self, kind: str) -> float:
        """Return the factor by which a type's values were multiplied before they were written."""
        return self.scales.get(self.name(kind), self.scales.get("", 1.0))


@dataclass
class Header:
    """The parts of a RINEX header that bear on the wanted systems' measurements."""

    version: float
    types: dict[str, Types]
    """The key is the letter that begins the names of a wanted system's satellites. GPS is always there."""
    time_system: str = "GPS"
    marker: str = ""
    serial: str = ""
    marker_m: tuple[float, ...] | None = None
    antenna_up_east_north_m: tuple[float, ...] | None = (0.0, 0.0, 0.0)
    _system: str = ""
    _scale: float = 1.0

    @classmethod
    def begin(cls, text: str, line: int, source: Source, letters: str) -> Header:
        """Start a header from the file's first line, which gives its version and type."""
        found = re.match(r"\s*(\d[.,]?\d*)\s+(\S)", text) if VERSION_LABEL in text else None
        if not found:
            raise source.error(line, f"a RINEX file must begin with its version, on a line marked {VERSION_LABEL}.")
        if (kind := found[2].upper()) != "O":
            advice = " Give orbits as `constellation.source`." if _OTHER_FILES.get(kind) == "navigation" else ""
            cause = f"is a RINEX {_OTHER_FILES.get(kind, kind)} file, not observations.{advice}"
            raise OtherContentError(f"{source.at(line)}: {cause}")
        version = float(found[1].replace(",", "."))
        if not 2 <= version < 5:
            raise source.error(line, f"is RINEX {found[1]}; versions 2, 3 and 4 can be read.")
        shared = Types(version)
        return cls(version, {letter: shared if version < 3 else Types(version) for letter in letters})

    def take(self, text: str, line: int, blemishes: Blemishes) -> None:
        """Note one line. Labels are found from the end, since an accent in a name moves them from their column."""
        found = LABEL.search(text.rstrip(), 40)
        if not found:
            return
        label, content = found[1], text[: found.start()]
        try:
            if "TYPES" in label or "SCALE" in label:
                self._take_types(label, content, line)
            else:
                self._take_station(label, content)
        except (ValueError, IndexError):
            cause = f"{label} cannot be read from {content.strip()[:60]!r}"
            if label not in (_POSITION, _ANTENNA):
                raise blemishes.source.error(line, f"{cause}.") from None
            self.marker_m = self.antenna_up_east_north_m = None
            blemishes.note("position", [line], f"{cause}, so the header's position is not used.")

    def _take_types(self, label: str, content: str, line: int) -> None:
        """Read a line of observation types or of scale factors, which may continue the line before."""
        if label.startswith("SYS"):
            self._system, content = content[0].strip() or self._system, " " + content[1:]
        if (types := self.types.get(self._system if label.startswith("SYS") else "G")) is None:
            return
        words = content.split()
        if "TYPES" in label:
            if content[:6].strip():
                types.announced, types.names, types.line = int(words.pop(0)), [], line
            types.names += words
        else:
            if words[0].isdigit():
                self._scale = float(int(words[0]))
                if self._scale not in (1, 10, 100, 1000):
                    raise ValueError(self._scale)
            types.scales |= dict.fromkeys([word for word in words if not word.isdigit()] or [""], self._scale)

    def _take_station(self, label: str, content: str) -> None:
        """Read a line that gives the time system, a position, the marker or the receiver's number."""
        if label == "TIME OF FIRST OBS":
            words = content.split()
            self.time_system = words[-1] if words and words[-1].isalpha() else "GPS"
            if self.time_system not in _TIME_SYSTEMS:
                raise ValueError(self.time_system)
        elif label == _POSITION:
            self.marker_m = _three_numbers(content)
        elif label == _ANTENNA:
            self.antenna_up_east_north_m = _three_numbers(content)
        elif label == "MARKER NAME":
            self.marker = content[:60].strip()
        else:
            self.serial = content[:20].strip()

    def check(self, line: int, blemishes: Blemishes) -> None:
        """Refuse a header that ends at this line and gives no wanted system a pseudorange, and note what is odd."""
        gps = self.types["G"]
        if all(types.index("C") is None for types in self.types.values()):
            held = f"only {' '.join(gps.names)[:200]}" if gps.names else "no GPS observation type at all"
            cause = f"has no GPS L1 C/A pseudorange ({gps.name('C')}): the header lists {held}."
            raise OtherContentError(f"{blemishes.source.at(line)}: {cause}")
        for types in self.types.values():
            if len(types.names) != types.announced:
                cause = types.describe_miscount()
                # If the list's first line is lost, or a name is none, the place of every type is in doubt.
                if not types.line or not all(map(_TYPE.fullmatch, types.names)):
                    raise blemishes.source.error(line, f"{cause}.")
                blemishes.note("types", [types.line], f"{cause}. The list is followed.")
        if 2.12 <= self.version < 2.2 and gps.name("C") == "C1":
            cause = "RINEX 2.12 calls the C/A code CA, and this file has only C1. It is read as RINEX 2.11."
            blemishes.note("old names", [gps.line], cause)

    @property
    def identity(self) -> Identity:
        return Identity(self.marker, self.serial, self.position_m)

    @property
    def position_m(self) -> tuple[float, float, float] | None:
        """The antenna's Earth-fixed position, or None if the header has none near the Earth's surface."""
        if (
            self.marker_m is None
            or self.antenna_up_east_north_m is None
            or not 6.3e6 < math.hypot(*self.marker_m) < 6.5e6
        ):
            return None
        up_m, east_m, north_m = self.antenna_up_east_north_m
        try:
            x, y, z = Site.from_position(self.marker_m).offset(east_m, north_m, up_m).position_m.tolist()
        except OrbitError:
            return None
        return x, y, z


def _three_numbers(content: str) -> tuple[float, ...]:
    """Read three numbers that are separated by spaces, or else stand in RINEX's columns. A blank is zero."""
    content = content.replace(",", ".")
    words = content.split()
    if len(words) != 3:
        words = [content[at : at + 14].strip() or "0" for at in (0, 14, 28)]
    numbers = tuple(map(float, words))
    if not np.isfinite(numbers).all():
        raise ValueError(content)
    return numbers
