"""Two-line element sets, with or without a name line."""

import re
from datetime import datetime, timedelta

from orbits.files.element_sets import add_elements
from orbits.files.reading import Reading, quote

TLE_LINE = re.compile(r"([12]) [ \dA-Z][ \d]{3}\d[A-Z ] .{8}")
_COLUMNS = {
    "INCLINATION": slice(8, 16),
    "RA_OF_ASC_NODE": slice(17, 25),
    "ARG_OF_PERICENTER": slice(34, 42),
    "MEAN_ANOMALY": slice(43, 51),
    "MEAN_MOTION": slice(52, 63),
}


def read_tle(lines: list[str], reading: Reading) -> None:
    """Add a file's two-line element sets to `reading`."""
    reading.format = "TLE"
    rows = [(number, line.strip()) for number, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    name, at = "", 0
    while at < len(rows):
        (number, first), (after, second) = rows[at], rows[min(at + 1, len(rows) - 1)]
        # A line whose start is damaged must not become the next satellite's name.
        if not TLE_LINE.match(first) and not (len(first) > 60 and re.search(r"\d\.\d{8}", first)):
            name, at = first.removeprefix("0 "), at + 1
            continue
        is_pair = first[0] != "2" and after > number and (second[:2] == "2 " or (len(second) > 60 and second[0] != "1"))
        with reading.one_record():
            if first[0] == "2":
                raise reading.error(number, "line 2 of an element set has no line 1 before it")
            if not is_pair:
                raise reading.error(number, "line 1 of an element set has no line 2 after it")
            _add_set(name, first, second, number, after, reading)
        name, at = "", at + (2 if is_pair else 1)


def _add_set(name: str, first: str, second: str, number: int, after: int, reading: Reading) -> None:
    """Check and add the element set in the lines `first` and `second`, which are numbered `number` and `after`."""
    _check_line(first, number, reading)
    _check_line(second, after, reading)
    if second[2:7] != first[2:7]:
        raise reading.error(after, f"line 2 is of object {quote(second[2:7])}, and line 1 of {quote(first[2:7])}")
    omm = {key: reading.number(second[columns], after, key) for key, columns in _COLUMNS.items()}
    omm["ECCENTRICITY"] = reading.number("." + second[26:33].replace(" ", "0"), after, "ECCENTRICITY")
    drag = f"{first[53].strip()}.{first[54:59].replace(' ', '0')}e{first[59:61].strip() or 0}"
    omm["BSTAR"] = reading.number(drag, number, "BSTAR")
    year = reading.integer(first[18:20], number, "the epoch's year", 99)
    day = reading.number(first[20:32], number, "the epoch's day")
    if not 0 <= day < 367:
        raise reading.error(number, f"the epoch's day of the year is {day:g}")
    epoch = datetime(year + (1900 if year >= 57 else 2000), 1, 1) + timedelta(days=day - 1)
    add_elements(reading, number, name, first[2:7], epoch, omm, ephemeris_type=first[62])


def _check_line(line: str, number: int, reading: Reading) -> None:
    """Refuse a line that is too short, or whose checksum is wrong."""
    if len(line) < 68:
        raise reading.error(number, f"this line has {len(line)} characters of a TLE's 69: were spaces lost?")
    total = sum(int(c) if c in "0123456789" else c == "-" for c in line[:68]) % 10
    if line[68:69].strip() not in ("", str(total)):
        raise reading.error(number, f"the checksum is {quote(line[68])} but the line sums to {total}: it was altered")
