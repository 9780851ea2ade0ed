"""RINEX navigation files, versions 2, 3 and 4: the LNAV records of GPS and QZSS, and SBAS state vectors."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from orbits.constants import HOUR_S, QZSS_PRNS, WEEK_S
from orbits.files.reading import Kind, Reading, Record, is_healthy, shown, system_prn, system_text
from orbits.kepler import Kepler

VERSION_LABEL = "RINEX VERSION / TYPE"
_WIDTH = 19
_SYSTEM_OF_TYPE = {"N": "G", "H": "S", "J": "J", "G": "R", "E": "E", "L": "E", "C": "C"}
_OTHER_TYPES = {"O": "observation", "M": "meteorological", "C": "clock"}
_TOKEN = re.compile(
    r"( *)([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[EeDd][-+]?[0-9]+|[-+][0-9]{3}(?![0-9.]))?(?![^ +-])|\S+)"
)
_FIRST_LINE = re.compile(r"\s*([A-Z]?) ?(\d{1,3})" + r" +(\d{1,4})" * 5 + r" +(\d{1,2}(?:\.\d)?)0*(?=[ +-]|$)")
_LNAV_FIELDS = (
    *("af0", "af1", "af2"),
    *("IODE", "Crs", "delta n", "M0"),
    *("Cuc", "the eccentricity", "Cus", "sqrt(A)"),
    *("toe", "Cic", "OMEGA0", "Cis"),
    *("i0", "Crc", "omega", "OMEGA DOT"),
    "IDOT",
)
_HEALTH, _TGD, _SENT, _FIT = 24, 25, 27, 28
_MARGIN_S = 60.0  # a new upload's toe is up to a minute early, which must not open a gap

Row = tuple[int, str]


def read_rinex(lines: list[str], reading: Reading) -> None:
    for version, default_system, heading, rows, is_last in _records(lines, reading):
        number, first = rows[0]
        indent = 3 if version < 3 else 4
        if heading and heading[0] != "EPH":
            if heading[0] == "ION" and heading[1].startswith("G") and heading[2] == "LNAV" and len(rows) >= 3:
                _add_klobuchar(rows, reading)
            continue
        system = first[0] if "A" <= first[0] <= "Z" else default_system
        if system not in "GSJ":
            reading.skipped[system_text(system)] += 1
            continue
        needed = 4 if system == "S" else 8
        # Before version 4 nothing but its extra line marks a CNAV record.
        if (heading and heading[2] not in ("LNAV", "SBAS")) or (not heading and system != "S" and _is_cnav(rows)):
            reading.skipped["of CNAV or another modernised message"] += 1
            continue
        if len(rows) < needed and is_last:
            reading.warn(number, "the file is cut short inside this record, which was skipped.")
            continue
        match = _FIRST_LINE.match(first)
        if not match:
            raise reading.error(number, f"{shown(first)} does not begin with a satellite, a date and a time")
        if len(rows) != needed:
            raise reading.error(number, f"this record has {len(rows)} lines, and should have {needed}")
        prn = system_prn(system, int(match[2]))
        if prn is None:
            reading.skipped[system_text(system)] += 1
            continue
        toc_s = reading.calendar_s(match.groups()[2:], number)
        values = _values(rows, match.end(), indent, reading)
        (_add_state_vector if system == "S" else _add_ephemeris)(prn, toc_s, values, number, reading)


def _is_cnav(rows: list[Row]) -> bool:
    return len(rows) in (9, 10) and len({text for _, text in rows}) == len(rows)


def _records(lines: list[str], reading: Reading) -> Iterator[tuple[float, str, list[str], list[Row], bool]]:
    """The version, default system, version 4 heading and lines of each record, and whether it ends the file."""
    version, system = 0.0, "G"
    heading: list[str] = []
    rows: list[Row] = []
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if line.startswith("   ") and "RINEX" not in line:
            if rows and (not line.isspace() or len(rows) == 7):  # an eighth line may be all blank fields
                rows.append((number, line))
            elif heading and not rows:
                rows = [(number, line)]
            elif version and not line.isspace():
                raise reading.error(number, "this line continues a record, but no record has begun")
        elif line.strip() and line[0] != "#":
            if rows:
                yield version, system, heading, rows, False
                heading, rows = [], []
            if VERSION_LABEL in line:  # files may have been joined end to end
                version, system = _header(number, line, numbered, reading)
            elif line[0] == ">":
                heading = [*line[1:].split(), "", "", ""]
            elif version >= 4 and not heading:
                raise reading.error(number, "a RINEX 4 record must follow a line such as '> EPH G01 LNAV'")
            elif version:
                rows = [(number, line)]
    if rows:
        yield version, system, heading, rows, True


def _header(number: int, first: str, numbered: Iterator[Row], reading: Reading) -> tuple[float, str]:
    words = [*first.partition(VERSION_LABEL)[0].split(), "", ""]
    version, kind = reading.number(words[0], number, "the RINEX version"), words[1][:1].upper()
    if kind in _OTHER_TYPES and "NAV" not in first.upper():
        raise reading.error(number, f"is a RINEX {_OTHER_TYPES[kind]} file: orbits are in the navigation file")
    if not 2 <= version < 5 or kind not in _SYSTEM_OF_TYPE:
        raise reading.error(
            number, f"is RINEX {version:g} of type {kind!r}: navigation files of version 2 to 4 are read"
        )
    reading.format = f"RINEX {version:.2f} navigation"
    ionosphere: dict[str, tuple[float, ...]] = {}
    for at, line in numbered:
        label = line[60:]
        if "END OF HEADER" in line:
            if len(ionosphere) == 2 and any(ionosphere["A"]):
                reading.klobuchar.append((math.nan, (ionosphere["A"], ionosphere["B"])))
            stated = first[40:41] if kind == "N" and first[41:42] in (":", " ") else ""
            return version, stated if stated and stated in "RECIJS" else _SYSTEM_OF_TYPE[kind]
        if "ION ALPHA" in label or "ION BETA" in label or ("IONOSPHERIC" in label and line[:4] in ("GPSA", "GPSB")):
            words = [word for _, word in _TOKEN.findall(line[4 if line[0] == "G" else 0 : 60].rstrip())]
            key = "A" if "ALPHA" in label or line[:4] == "GPSA" else "B"
            ionosphere[key] = tuple(reading.number(w, at, "a Klobuchar coefficient") for w in [*words, *[""] * 4][:4])
    raise reading.error(number, "the header has no END OF HEADER line: is the file cut short?")


def _values(rows: list[Row], first_column: int, indent: int, reading: Reading) -> list[float]:
    """Three numbers from the first line and four from each other. NaN stands for a blank."""
    text = "".join([rows[0][1][first_column:].rstrip(), *(line[indent:].rstrip() for _, line in rows[1:])])
    # Nearly every record fills its columns, and is read in one pass.
    if len(text) % _WIDTH == 0 and 0 <= (4 * len(rows) - 1) - len(text) // _WIDTH <= 3:
        full = len(text) - len(rows[-1][1][indent:].rstrip()) == (4 * len(rows) - 5) * _WIDTH
        text = text.replace("D", "E")
        try:
            values = [float(text[at : at + _WIDTH]) for at in range(0, len(text), _WIDTH)]
        except ValueError:
            full = False
        if full and "_" not in text and math.isfinite(sum(values)):
            return values + [math.nan] * (4 * len(rows) - 1 - len(values))
    values = _line_values(rows[0][1][first_column:], 3, rows[0][0], reading)
    for number, line in rows[1:]:
        # Spare fields, on the last line of an ephemeris, hold anything.
        values += _line_values(line[3:], 4, number, reading, used=2 if len(values) == _SENT else 4)
    return values


def _line_values(text: str, count: int, number: int, reading: Reading, used: int = 4) -> list[float]:
    """The numbers of a line with blank fields, odd exponents or columns of another width."""
    if len(text) > 400:
        raise reading.error(number, f"this line is {len(text)} characters long, and a RINEX line has 80")
    text = text.rstrip()
    tokens = _TOKEN.findall(text)
    words: list[str] = []
    for spaces, word in tokens:
        blanks = (len(spaces) + len(word) - 10) // _WIDTH if len(spaces) >= _WIDTH and len(tokens) < count else 0
        words += [""] * blanks + [word]
    if len(words) > count and used > count - 1:
        raise reading.error(number, f"this line has {len(words)} fields, and should have {count}")
    values = [reading.number(word, number, "a field") if word else math.nan for word in words[:used]]
    return values + [math.nan] * (count - len(values))


def _add_ephemeris(prn: int, toc_s: float, values: list[float], line: int, reading: Reading) -> None:
    if math.isnan(sum(values[: len(_LNAV_FIELDS)])):
        for at, name in enumerate(_LNAV_FIELDS):
            if math.isnan(values[at]) and name not in ("af2", "IODE"):
                raise reading.error(line + (at + 1) // 4, f"PRN {prn}: {name} is blank")
    af0, af1, af2, _, crs, delta_n, m0, cuc, e, cus, sqrt_a, toe, cic, node0, cis, i0, crc = values[:17]
    perigee, node_rate, i_rate = values[17:20]
    af2, health, tgd, fit = (0.0 if math.isnan(v) else v for v in (af2, values[_HEALTH], values[_TGD], values[_FIT]))
    # Writers disagree on the week field (10 bits or all, of toe or of transmission), so the date of toc decides.
    epoch_s = toc_s + math.remainder(toe - reading.start.tow_s - toc_s, WEEK_S)
    orbit = (epoch_s, toe, sqrt_a, e, i0, node0, perigee, m0, node_rate, delta_n, i_rate, cuc, cus, crc, crs, cic, cis)
    elements = Kepler(*orbit, toc_s - epoch_s, af0, af1, af2, tgd)
    fault = elements.fault()
    if abs(toc_s - epoch_s) > 2 * HOUR_S:
        fault = fault or f"its toe is {abs(toc_s - epoch_s) / HOUR_S:.1f} h from its date"
    if fault:
        reading.warn(line, f"a record of PRN {prn} was skipped: {fault}.")
        return
    # The field is in hours, but many writers put the message's flag there, or nothing.
    fit_h = 2.0 if prn in QZSS_PRNS else fit if 4 <= fit <= 146 else 4.0
    sent = values[_SENT]
    sent_s = epoch_s + math.remainder(sent - toe, WEEK_S) if abs(sent) <= 2 * WEEK_S else -math.inf
    healthy, reach_s = is_healthy(prn, int(health)), fit_h * HOUR_S / 2 + _MARGIN_S
    reading.records.append(Record(Kind.EPHEMERIS, prn, epoch_s, elements, reading.name, line, healthy, reach_s, sent_s))


def _add_state_vector(prn: int, epoch_s: float, values: list[float], line: int, reading: Reading) -> None:
    motion_km = (*values[3::4], *values[4::4], *values[5::4])
    # A satellite that is not meant for ranging broadcasts its nominal slot, at rest.
    if any(motion_km[3:6]) and 41_000 < math.hypot(*motion_km[:3]) < 43_500 and math.hypot(*motion_km[3:]) < 2:
        reading.records.append(Record(Kind.STATE_VECTOR, prn, epoch_s, motion_km, reading.name, line))
    else:
        reading.skipped["of SBAS satellites that give no true orbit"] += 1


def _add_klobuchar(rows: list[Row], reading: Reading) -> None:
    number, first = rows[0]
    values = _values(rows[:3], 23, 4, reading)[:8]
    if math.isfinite(sum(values)) and any(values):
        time_s = reading.calendar_s(first[:23].split(), number)
        reading.klobuchar.append((time_s, (tuple(values[:4]), tuple(values[4:]))))
