"""RINEX navigation files, versions 2, 3 and 4: the LNAV records of GPS and QZSS, and SBAS state vectors."""

import math
import re
import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from orbits.constants import HOUR_S, QZSS_PRNS, WEEK_S
from orbits.errors import OrbitError
from orbits.files.reading import Kind, Reading, Record, is_healthy, quote, sends_ca, system_prn, system_text
from orbits.kepler import Kepler

VERSION_LABEL = "RINEX VERSION / TYPE"
_WIDTH = 19
_SYSTEM_OF_TYPE = {"N": "G", "H": "S", "J": "J", "G": "R", "E": "E", "L": "E", "C": "C"}
_OTHER_TYPES = {"O": "observation", "M": "meteorological", "C": "clock"}
_TOKEN = re.compile(
    r"( *)([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[EeDd][-+]?[0-9]+|[-+][0-9]{3}(?![0-9.]))?(?![^ *+-])|\S+)"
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
_MOST_OTHER_LINES = 10  # of any other system's record
_MARGIN_S = 60.0  # a new upload's toe is up to a minute early, which must not open a gap

_RANGING_ACCURACY_M = 8.0  # some files hold the accuracy's index instead, where 14 and 15 mean no ranging
_SBAS_PER_SLOT = 2  # in each ten minutes: plenty for a fit over hours, and a file can hold ten times as many


def read_rinex(lines: list[str], reading: Reading) -> None:
    """Add a navigation file's ephemerides, state vectors and ionospheric coefficients to `reading`."""
    # Every line that is not indented begins a record, or is a heading, a comment or part of a header.
    starts = [at for at, line in enumerate(lines) if line[:3] != "   " and line.strip()]
    headers = [at for at, line in enumerate(lines) if VERSION_LABEL in line]  # files may be joined end to end
    for header, end in pairwise([*headers, len(lines)]):
        version, system, body = _read_header(lines, header, end, reading)
        own = starts[bisect_left(starts, body) : bisect_left(starts, end)]
        for at in range(body, own[0] if own else end):
            if lines[at].strip():
                reading.leave_out(reading.error(at + 1, "this line continues a record, but no record has begun"))
                break
        _read_body(lines, [*own, end], version, system, reading)


def _read_body(lines: list[str], starts: list[int], version: float, default_system: str, reading: Reading) -> None:
    """Read the records that begin at the lines `starts`, the last of which is the body's end."""
    heading: list[str] = []
    slots: Counter[str] = Counter()
    skipped_by_system: Counter[str] = Counter()
    for at, end in pairwise(starts):
        first = lines[at]
        system = first[0]
        if system in "REIC":
            skipped_by_system[system] += 1
            if end - at > _MOST_OTHER_LINES and len(_record_rows(lines, at, end, 0)[0]) > _MOST_OTHER_LINES:
                reading.leave_out(reading.error(at + 1, "the first line of a record is missing after this one"))
            continue
        if system == "#":
            continue
        if system == ">":
            heading = [*first[1:].split(), "", "", ""]
            if heading[0] == "ION" and heading[1].startswith("G") and heading[2] == "LNAV":
                with reading.one_record():
                    _add_klobuchar(*_record_rows(lines, at + 1, end, 3), reading)
            continue
        if version >= 4 and heading[:1] != ["EPH"]:
            reading.leave_out(reading.error(at + 1, "a RINEX 4 record must follow a line such as '> EPH G01 LNAV'"))
            continue
        system = system if "A" <= system <= "Z" else default_system
        if system not in "GSJ" and (system == default_system or _FIRST_LINE.match(first)):
            skipped_by_system[system] += 1
            continue
        if system == "S":
            slot = first[: 19 if version >= 3 else 16]
            slots[slot] += 1
            if slots[slot] > _SBAS_PER_SLOT:
                continue
        needed = 4 if system == "S" else 8
        rows, numbers = _record_rows(lines, at, end, needed)
        match = _FIRST_LINE.match(first)
        prn = system_prn(system, int(match[2])) if match else None
        # Before version 4 nothing but its extra lines marks a CNAV record.
        has_extra_lines = needed == 8 and len(rows) in (9, 10) and len(set(rows)) == len(rows)
        is_modernised = heading[2] not in ("LNAV", "SBAS") if heading else has_extra_lines
        if is_modernised:
            reading.skipped["of CNAV or another modernised message"] += 1
        elif len(rows) < needed and end == starts[-1]:
            reading.warn(at + 1, "the file is cut short inside this record, which was skipped.", prn)
        elif not match:
            reading.leave_out(
                reading.error(at + 1, f"{quote(first)} does not begin with a satellite, a date and a time")
            )
        elif prn is None:
            skipped_by_system[system] += 1
        else:
            with reading.one_record(prn if len(rows) <= needed else None):
                if len(rows) != needed:
                    raise reading.error(at + 1, f"this record has {len(rows)} lines, and should have {needed}")
                toc_s = reading.calendar_s(match.groups()[2:], at + 1)
                values = _read_values(rows, numbers, match.end(), 3 if version < 3 else 4, reading)
                (_add_state_vector if system == "S" else _add_ephemeris)(prn, toc_s, values, at + 1, reading)
    for system, count in skipped_by_system.items():
        reading.skipped[system_text(system)] += count
    if spare := sum(max(count - _SBAS_PER_SLOT, 0) for count in slots.values()):
        reading.skipped["of SBAS that are closer in time than needed"] += spare


def _record_rows(lines: list[str], at: int, end: int, needed: int) -> tuple[list[str], Sequence[int]]:
    """Return a record's lines and their numbers, less empty ones. An ephemeris's last line may be all blank fields."""
    if end - at == needed and all(lines[at:end]):
        return lines[at:end], range(at + 1, end + 1)
    numbers = [index + 1 for index in range(at, end) if lines[index].strip()]
    if len(numbers) == 7 and numbers[-1] < end and len(lines[numbers[-1]]) > 20:
        numbers.append(numbers[-1] + 1)
    return [lines[number - 1] for number in numbers], numbers


def _read_header(lines: list[str], begin: int, end: int, reading: Reading) -> tuple[float, str, int]:
    """Return the version, the system of records that name none, and the index of the first line after the header."""
    first, number = lines[begin], begin + 1
    words = [*first.partition(VERSION_LABEL)[0].split(), "", ""]
    version, kind = reading.number(words[0], number, "the RINEX version"), words[1][:1].upper()
    if kind in _OTHER_TYPES and "NAV" not in first.upper():
        raise reading.error(number, f"is a RINEX {_OTHER_TYPES[kind]} file: orbits are in the navigation file")
    if not 2 <= version < 5 or kind not in _SYSTEM_OF_TYPE:
        cause = f"is RINEX {version:g} of type {kind!r}: navigation files of version 2 to 4 are read"
        raise reading.error(number, cause)
    reading.format = f"RINEX {version:.2f} navigation"
    ionosphere: dict[str, tuple[float, ...]] = {}
    for at in range(number + 1, end + 1):
        line = lines[at - 1]
        label = line[60:]
        if "END OF HEADER" in line:
            if len(ionosphere) == 2 and any(ionosphere["A"]):
                reading.klobuchar.append((math.nan, (ionosphere["A"], ionosphere["B"])))
            stated = first[40:41] if kind == "N" and first[41:42] in (":", " ") else ""
            return version, stated if stated and stated in "RECIJS" else _SYSTEM_OF_TYPE[kind], at
        if "ION ALPHA" in label or "ION BETA" in label or ("IONOSPHERIC" in label and line[:4] in ("GPSA", "GPSB")):
            words = [word for _, word in _TOKEN.findall(line[4 if line[0] == "G" else 0 : 60].rstrip())]
            key = "A" if "ALPHA" in label or line[:4] == "GPSA" else "B"
            try:
                ionosphere[key] = tuple(reading.number(w, at, "a coefficient") for w in [*words, *[""] * 4][:4])
            except OrbitError:
                reading.warn(at, "these Klobuchar coefficients cannot be read, and were left out.")
    raise reading.error(number, "the header has no END OF HEADER line: is the file cut short?")


def _read_values(rows: list[str], numbers: Sequence[int], column: int, indent: int, reading: Reading) -> list[float]:
    """Return three numbers from `column` of a record's first line, and four from each other. A blank is NaN."""
    count, width = 4 * len(rows) - 1, indent + 4 * _WIDTH
    # Nearly every record fills its columns, and is read in one pass.
    if len(rows[0]) == column + 3 * _WIDTH and set(map(len, rows[1:-1])) == {width} and len(rows[-1]) <= width:
        text = "".join([rows[0][column:], *[row[indent:] for row in rows[1:]]]).rstrip()
        fields, rest = divmod(len(text), _WIDTH)
        if not rest and "_" not in text:
            with suppress(ValueError, struct.error):
                values = list(map(float, struct.unpack(f"{_WIDTH}s" * fields, text.encode().replace(b"D", b"E"))))
                if math.isfinite(sum(values)):
                    return values + [math.nan] * (count - fields)
    values = _read_line(rows[0][column:], 3, numbers[0], reading)
    for number, line in zip(numbers[1:], rows[1:], strict=True):
        # Spare fields, on the last line of an ephemeris, hold anything.
        values += _read_line(line[3:], 4, number, reading, used=2 if len(values) == _SENT else 4)
    return values


def _read_line(text: str, count: int, number: int, reading: Reading, used: int = 4) -> list[float]:
    """Return the numbers of a line with blank fields, odd exponents or columns of another width."""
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
    """Check and add one LNAV ephemeris. `values` are its fields in the order of the file, with NaN for blanks."""
    if math.isnan(sum(values[: len(_LNAV_FIELDS)])):
        for at, name in enumerate(_LNAV_FIELDS):
            if math.isnan(values[at]) and name not in ("af2", "IODE"):
                raise reading.error(line + (at + 1) // 4, f"{name} is blank")
    af0, af1, af2, _, crs, delta_n, m0, cuc, e, cus, sqrt_a, toe, cic, node0, cis, i0, crc = values[:17]
    perigee, node_rate, i_rate = values[17:20]
    af2, health, tgd, fit = [0.0 if math.isnan(v) else v for v in (af2, values[_HEALTH], values[_TGD], values[_FIT])]
    # Writers disagree on the week field (10 bits or all, of toe or of transmission), so the date of toc decides.
    epoch_s = toc_s + math.remainder(toe - reading.start.tow_s - toc_s, WEEK_S)
    orbit = (epoch_s, toe, sqrt_a, e, i0, node0, perigee, m0, node_rate, delta_n, i_rate, cuc, cus, crc, crs, cic, cis)
    elements = Kepler(*orbit, toc_s - epoch_s, af0, af1, af2, tgd)
    if fault := elements.fault():
        raise reading.error(line, fault)
    # The field is in hours, but many writers put the message's flag there, or nothing.
    fit_h = 2.0 if prn in QZSS_PRNS else fit if 4 <= fit <= 146 else 4.0
    sent = values[_SENT]
    sent_s = epoch_s + math.remainder(sent - toe, WEEK_S) if abs(sent) <= 2 * WEEK_S else -math.inf
    healthy, reach_s = is_healthy(prn, int(health)), fit_h * HOUR_S / 2 + _MARGIN_S
    record = Record(Kind.EPHEMERIS, prn, epoch_s, elements, reading.name, line, healthy, reach_s, sent_s)
    reading.records.append(record if sends_ca(prn, int(health)) else record._replace(sends_ca=False))


def _add_state_vector(prn: int, epoch_s: float, values: list[float], line: int, reading: Reading) -> None:
    """Add one SBAS state vector, unless it is only the satellite's nominal slot or is no geostationary orbit."""
    motion_km = (*values[3::4], *values[4::4])  # not the accelerations, which some systems send at half their value
    # A satellite that is not meant for ranging broadcasts its nominal slot, at rest.
    if any(motion_km[3:]) and 41_000 < math.hypot(*motion_km[:3]) < 43_500 and math.hypot(*motion_km[3:]) < 2:
        record = Record(Kind.STATE_VECTOR, prn, epoch_s, motion_km, reading.name, line)
        ranging = 0 < values[10] <= _RANGING_ACCURACY_M
        reading.records.append(record._replace(ranging_clock_s=values[0]) if ranging else record)
    else:
        reading.skipped["of SBAS satellites that give no true orbit"] += 1


def _add_klobuchar(rows: list[str], numbers: Sequence[int], reading: Reading) -> None:
    """Add the ionospheric coefficients of a RINEX 4 ION record, unless some are missing or all are zero."""
    values = _read_values(rows[:3], numbers[:3], 23, 4, reading)[:8] if len(rows) >= 3 else []
    if math.isfinite(sum(values)) and any(values):
        time_s = reading.calendar_s(rows[0][:23].split(), numbers[0])
        reading.klobuchar.append((time_s, (tuple(values[:4]), tuple(values[4:]))))
