"""YUMA and SEM almanacs (ICD-GPS-240)."""

import math
import re
from itertools import pairwise

from orbits.constants import WEEK_S, is_ca_prn
from orbits.files.reading import DRIFT_REACH_S, Kind, Reading, Record, is_healthy, sends_ca
from orbits.kepler import Kepler

# Producers differ in the ends of the labels, such as "Right Ascen at Week" and "Right Ascen at TOA".
_YUMA_LABELS = {
    "id": "ID",
    "health": "Health",
    "eccentricity": "Eccentricity",
    "timeofapp": "Time of Applicability",
    "orbitalinc": "Orbital Inclination",
    "rateofright": "Rate of Right Ascen",
    "sqrt": "SQRT(A)",
    "rightascen": "Right Ascen at Week",
    "argumentof": "Argument of Perigee",
    "meananom": "Mean Anom",
    "af0": "Af0",
    "af1": "Af1",
    "week": "week",
}
_SEM_FIELDS = (
    "the PRN",
    "the SVN",
    "the URA",
    "the eccentricity",
    "the inclination offset",
    "the rate of right ascension",
    "the square root of the semi-major axis",
    "the longitude of the node",
    "the argument of perigee",
    "the mean anomaly",
    "af0",
    "af1",
    "the health",
    "the configuration",
)
# Among whole numbers and others, an entry is three of the first, nine of any kind, and two of the first.
_SEM_START = re.compile("iiif")
_SEM_ENTRY = re.compile("iiif.{8}ii")
_SEM_INCLINATION_SEMICIRCLES = 0.30
_ROLLOVER_WEEKS = 1024


def read_yuma(lines: list[str], reading: Reading) -> None:
    """Add a YUMA almanac's entries to `reading`."""
    reading.format = "YUMA almanac"
    entry: dict[str, tuple[str, int]] = {}
    entries = [entry]
    for number, line in enumerate(lines, 1):
        label, colon, value = line.partition(":")
        label = "".join(label.lower().split())
        key = next((key for key in _YUMA_LABELS if label.startswith(key)), None) if colon else None
        if key is None or (key in ("id", "week") and label != key):
            continue
        if key == "id" or key in entry:  # a label that comes again begins an entry whose ID line is lost
            entries.append(entry := {})
        entry[key] = value, number
    for entry in filter(None, entries):
        with reading.one_record(_stated_prn(entry.get("id", ("",))[0])):
            _add_yuma(entry, reading)


def _stated_prn(text: str) -> int | None:
    """Return the PRN that an entry gives, so that a warning can name it, or None if it cannot be read."""
    return int(text) if re.fullmatch(r"\s*[0-9]{1,3}\s*", text) and is_ca_prn(int(text)) else None


def _add_yuma(entry: dict[str, tuple[str, int]], reading: Reading) -> None:
    """Add one YUMA entry, which is given as the text and line number of each of its labels."""
    line = min(number for _, number in entry.values())
    if missing := [label for key, label in _YUMA_LABELS.items() if key not in entry]:
        raise reading.error(line, f"this almanac entry has no {', '.join(missing)}")
    prn, health, week = (reading.integer(*entry[key], _YUMA_LABELS[key], 9999) for key in ("id", "health", "week"))
    e, toa, i0, node_rate, sqrt_a, node0, perigee, m0, af0, af1 = (
        reading.number(*entry[key], label) for key, label in list(_YUMA_LABELS.items())[2:-1]
    )
    elements = Kepler(0.0, toa, sqrt_a, e, i0, node0, perigee, m0, node_rate, af0=af0, af1=af1)
    _add(reading, line, prn, week, health, elements)


def read_sem(lines: list[str], reading: Reading) -> None:
    """Add a SEM almanac's entries to `reading`."""
    reading.format = "SEM almanac"
    rows = [(line, number) for number, line in enumerate(lines, 1) if line.strip() and line.lstrip()[0] != "#"]
    texts = [text for text, _ in rows]
    # Almanacs may have been joined end to end. Only a header has two whole numbers alone on a line.
    headers = [at for at in range(len(rows)) if at == 0 or looks_like_sem(texts[at : at + 3])]
    for first, end in pairwise([*headers, len(rows)]):
        if end - first > 2:
            _read_one_sem(rows[first:end], reading)


def _read_one_sem(rows: list[tuple[str, int]], reading: Reading) -> None:
    """Add the entries of one SEM almanac, which is given as its rows and their line numbers."""
    count = reading.integer(rows[0][0].split()[0], rows[0][1], "the number of satellites", 999)
    week = reading.integer(rows[1][0].split()[0], rows[1][1], "the week", 9999)
    toa = reading.number(rows[1][0].split()[1], rows[1][1], "the time of applicability")
    words = [(word, number) for text, number in rows[2:] for word in text.split()]
    # An entry is found by its shape, so that a lost or added value shifts no other entry.
    shapes = "".join("i" if re.fullmatch("[0-9]{1,4}", word) else "f" for word, _ in words)
    size, at, entries = len(_SEM_FIELDS), 0, 0
    while at < len(words):
        end = at + size
        if not _SEM_ENTRY.match(shapes, at) or _SEM_START.search(shapes, end - 2, end + 3):
            following = _SEM_START.search(shapes, at + 1)
            end = following.start() if following else len(words)
        with reading.one_record(_stated_prn(words[at][0]) if _SEM_START.match(shapes, at) else None):
            if end - at != size:
                raise reading.error(words[at][1], f"this almanac entry has {end - at} values, and should have {size}")
            _add_sem(words[at:end], week, toa, reading)
        at, entries = end, entries + 1
    if entries != count:
        reading.warn(rows[0][1], f"the header promises {count} satellites, and {entries} follow it.")


def _add_sem(words: list[tuple[str, int]], week: int, toa: float, reading: Reading) -> None:
    """Add one SEM entry, turning its angles from semicircles to radians."""
    prn, _, _, health, _ = (reading.integer(*words[i], _SEM_FIELDS[i], 9999) for i in (0, 1, 2, 12, 13))
    e, tilt, node_rate, sqrt_a, node0, perigee, m0, af0, af1 = (
        reading.number(*words[i], _SEM_FIELDS[i]) for i in range(3, 12)
    )
    angles = (math.pi * value for value in (_SEM_INCLINATION_SEMICIRCLES + tilt, node0, perigee, m0, node_rate))
    _add(reading, words[0][1], prn, week, health, Kepler(0.0, toa, sqrt_a, e, *angles)._replace(af0=af0, af1=af1))


def looks_like_sem(rows: list[str]) -> bool:
    """Return whether the first rows that are not blank are a count and title, a week and time, then a PRN alone."""
    patterns = (r"\d+(\s.*)?", r"\d+\s+\d+(\.0*)?", r"\d+")
    return len(rows) >= 3 and all(re.fullmatch(p, row.strip()) for p, row in zip(patterns, rows, strict=False))


def _add(reading: Reading, line: int, prn: int, week: int, health: int, elements: Kepler) -> None:
    """Check an almanac entry, resolve a 10-bit week to the date nearest the start, and add the record."""
    if not is_ca_prn(prn):
        reading.skipped["with an ID that is not an L1 C/A PRN"] += 1
        return
    if fault := elements.fault():
        if not health:
            raise reading.error(line, fault)
        reading.skipped["of an unhealthy satellite with no usable orbit"] += 1
        return
    epoch_s = (week - reading.start.week) * WEEK_S + elements.toe - reading.start.tow_s
    if week < _ROLLOVER_WEEKS:
        rollovers = max(0, round(-epoch_s / (_ROLLOVER_WEEKS * WEEK_S)))
        epoch_s += rollovers * _ROLLOVER_WEEKS * WEEK_S
    elements, healthy = elements._replace(epoch_s=epoch_s), is_healthy(prn, health)
    record = Record(Kind.ALMANAC, prn, epoch_s, elements, reading.name, line, healthy, DRIFT_REACH_S)
    reading.records.append(record._replace(sends_ca=sends_ca(prn, health)))
