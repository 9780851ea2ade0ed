"""What the heading of a column says: its quantity's name, and any unit, band, system and polarisation."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from orbits.constants import L1_HZ

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_L1_HALF_WIDTH_HZ = 12e6
_LONGEST = 200


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_UNITS = _by_spelling(
    {
        "deg": "deg degs degree degrees",
        "rad": "rad rads radian radians",
        "db": "db dbi dbic dbc dbil decibels",
        "ratio": "linear lin abs",
        "m": "m meter meters metre metres",
        "s": "s sec secs second seconds",
        "ms": "ms msec millis milliseconds",
        "cycles": "cycles cycle cyc cy",
    }
    | {unit: unit for unit in (*HERTZ, "km", "ft", "ns", "mrad", "dbhz", "dbm", "dbd", "mps", "volts", "percent")}
)
SYSTEMS = _by_spelling(
    {
        "GPS": "gps navstar",
        "Galileo": "galileo gal",
        "GLONASS": "glonass glo gln",
        "BeiDou": "beidou bds bd compass",
        "QZSS": "qzss qzs",
        "SBAS": "sbas sbs waas egnos",
        "NavIC": "navic irnss irn",
    }
)
_POLARISATIONS = _by_spelling(
    {
        "RHCP": "rhcp rhc rcp rh right copol copolar co",
        "LHCP": "lhcp lhc lcp lh left xpol xpolar xp cx crosspol crosspolar cross",
        "a linear polarisation": "vertical vert vertc vpol horizontal horiz hor hpol",
    }
)
_BAND = re.compile(r"l[1256](?:ca|[a-z])?|e[156][ab]?|b[123][a-z]?|g[123]")
_L1_BANDS = ("l1", "l1ca", "l1c", "e1")
_FREQUENCY = re.compile(
    r"(\d+(?:[.,]\d+)?) ?([kmg]hz)|(?<![\d.])(1[1-6]\d\d(?:\.\d+)?|1\.[1-6]\d\d+)(?!\d)", re.IGNORECASE
)
# These are rewritten in turn, so that a heading can then be cut at its punctuation and its capitals.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        ("[\N{DEGREE SIGN}\N{MASCULINE ORDINAL INDICATOR}]", " deg "),
        ("[\u03b8\u0398\u03d1]", " theta "),
        ("[\u03c6\u03a6\u03d5]", " phi "),
        (r"(?i)\b(?:phi|az|azimuth|freq) *= *(?:'[^']*'|[-\d.]+ *(?:deg)?)|(?<![a-z\d])\d+ *deg", " "),  # a cut's place
        (r"(?i)db[-_ /]?hz", " dbhz "),
        (r"(?i:db(?:ic|il|[icmd])?|[kmg]hz)(?![a-z])", lambda found: f" {found[0].lower()} "),
        (r"(?i)\bm/s\b|meters_?per_?second", " mps "),
        (r"(?i)\bm?v/m\b", " volts "),
        (r"(?i)(l1)[ _-]?c/?a\b", r"\1ca"),
        (r"(?i)\bx[ _-]pol", "xpol"),
        (r"(?i)cycle[ _-]?slip", "slip"),
        (r"(?i)half[ _-]?cycle", "halfcycle"),
        (r"(?i)^timems$", "time ms"),
        (r"(?i)^ *abs(?=\()", ""),  # CST writes this around decibels too
        (r"(?i)(gain|directivity|[lr]hcp)", r" \1 "),
        ("%", " percent "),
        (r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])", " "),
    )
]


@dataclass(frozen=True)
class Heading:
    """A heading taken apart. A band, system or polarisation that it does not state is an empty set."""

    text: str
    words: tuple[str, ...]
    """Its words in lower case, without the units."""
    name: str
    """Those words joined, without the band, system and polarisation."""
    units: frozenset[str]
    bands: frozenset[str]
    systems: frozenset[str]
    polarisations: frozenset[str]

    @property
    def foreign(self) -> str | None:
        """The band, system or polarisation by which this is not GPS L1 as it is received, or None."""
        for stated, wanted in ((self.bands, "L1"), (self.systems, "GPS"), (self.polarisations, "RHCP")):
            if stated and wanted not in stated:
                return min(stated)
        return "LHCP" if "LHCP" in self.polarisations else None

    @property
    def is_unit(self) -> bool:
        return bool(self.units) and not self.words


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Take apart a heading such as "dB(RealizedGainRHCP) []", "Pseudorange L1 [m]" or "cn0_dbhz"."""
    text = " ".join(text.split())[:_LONGEST]
    bands = {
        band_of(float(number.replace(",", ".")) * HERTZ[unit.lower()] if unit else carrier_hz(float(bare)))
        for number, unit, bare in _FREQUENCY.findall(text)
    }
    plain = _FREQUENCY.sub(" ", text)
    for pattern, replacement in _REWRITES:
        plain = pattern.sub(replacement, plain)  # type: ignore[call-overload]
    every = re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", plain.lower())))
    words = tuple(word for word in every if word not in _UNITS)
    units = {_UNITS[word] for word in every if word in _UNITS}
    polarisations = {_POLARISATIONS[word] for word in words if word in _POLARISATIONS}
    if {"db", "ratio"} <= units:
        units.remove("ratio")
        polarisations |= {"a linear polarisation"} if "linear" in every else set()
    bands |= {"L1" if word in _L1_BANDS else word.upper() for word in words if _BAND.fullmatch(word)}
    name = "".join(word for word in words if not (word in SYSTEMS or word in _POLARISATIONS or _BAND.fullmatch(word)))
    systems = frozenset(SYSTEMS[word] for word in words if word in SYSTEMS)
    return Heading(text, words, name, frozenset(units), frozenset(bands), systems, frozenset(polarisations))


def band_of(frequency_hz: float) -> str:
    """Return "L1" for a frequency within that band, and otherwise the frequency in words."""
    return "L1" if abs(frequency_hz - L1_HZ) <= _L1_HALF_WIDTH_HZ else f"{frequency_hz / 1e6:g} MHz"


def carrier_hz(value: float) -> float:
    """Return a carrier frequency that is written in Hz, MHz or GHz, which its size tells apart."""
    return value * (1e9 if value < 100 else 1e6 if value < 1e5 else 1.0)
