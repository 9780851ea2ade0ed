"""YUMA and SEM almanacs (ICD-GPS-240)."""

import math
import re

from orbits.constants import WEEK_S, is_ca_prn
from orbits.files.reading import DRIFT_REACH_S, Kind, Reading, Record, is_healthy, quote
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
_SEM_INCLINATION_SEMICIRCLES = 0.30
_ROLLOVER_WEEKS = 1024


def read_yuma(lines: list[str], reading: Reading) -> None:
    """Add a YUMA almanac's entries to `reading`."""
    reading.format = "YUMA almanac"
    entry: dict[str, tuple[str, int]] = {}
    for number, line in enumerate(lines, 1):
        label, colon, value = line.partition(":")
        label = "".join(label.lower().split())
        key = next((key for key in _YUMA_LABELS if label.startswith(key)), None) if colon else None
        if key is None or (key in ("id", "week") and label != key):
            continue
        if entry and key == "id":
            _add_yuma(entry, reading)
            entry = {}
        if key in entry:
            raise reading.error(number, f"a second {_YUMA_LABELS[key]} line in one entry: is an ID line missing?")
        entry[key] = value, number
    if entry:
        _add_yuma(entry, reading)


def _add_yuma(entry: dict[str, tuple[str, int]], reading: Reading) -> None:
    line = min(number for _, number in entry.values())
    if missing := [label for key, label in _YUMA_LABELS.items() if key not in entry]:
        raise reading.error(line, f"this almanac entry has no {', '.join(missing)}: is the file cut short?")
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
    while rows:  # almanacs may have been joined end to end
        count = reading.integer(rows[0][0].split()[0], rows[0][1], "the number of satellites", 999)
        words: list[tuple[str, int]] = []
        used, needed = 1, 2 + count * len(_SEM_FIELDS)
        while len(words) < needed and used < len(rows):
            words += [(word, rows[used][1]) for word in rows[used][0].split()]
            used += 1
        if len(words) < needed:
            found = max(len(words) - 2, 0) // len(_SEM_FIELDS)
            raise reading.error(rows[-1][1], f"the header promises {count} satellites, but the file ends after {found}")
        week = reading.integer(*words[0], "the week", 9999)
        toa = reading.number(*words[1], "the time of applicability")
        for first in range(2, needed, len(_SEM_FIELDS)):
            _add_sem(words[first : first + len(_SEM_FIELDS)], week, toa, reading)
        rows = rows[used:]
        if rows and not looks_like_sem([line for line, _ in rows[:4]]):
            raise reading.error(
                rows[0][1], f"{quote(rows[0][0])} follows the {count} satellites that the header promises"
            )


def _add_sem(words: list[tuple[str, int]], week: int, toa: float, reading: Reading) -> None:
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
            raise reading.error(line, f"PRN {prn}: {fault}")
        reading.skipped["of an unhealthy satellite with no usable orbit"] += 1
        return
    epoch_s = (week - reading.start.week) * WEEK_S + elements.toe - reading.start.tow_s
    if week < _ROLLOVER_WEEKS:
        rollovers = max(0, round(-epoch_s / (_ROLLOVER_WEEKS * WEEK_S)))
        epoch_s += rollovers * _ROLLOVER_WEEKS * WEEK_S
    elements, healthy = elements._replace(epoch_s=epoch_s), is_healthy(prn, health)
    reading.records.append(Record(Kind.ALMANAC, prn, epoch_s, elements, reading.name, line, healthy, DRIFT_REACH_S))
