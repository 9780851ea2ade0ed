"""SP3 precise orbits, from the first version, which has no letter, to d."""

import math
import re

from orbits.errors import OrbitError
from orbits.files.reading import Kind, Reading, Record, quote, system_prn, system_text
from orbits.time import GPS_LESS_BDT_S, TAI_LESS_GPS_S, GpsTime, calendar

FIRST_LINE = re.compile(r"#[a-d][PV ]\d{4} |# [PV ]\d{4}(?: +\d\d?){4} +\d+\.\d")
_GPS_LESS_SCALE_S = dict.fromkeys(("GPS", "ccc", "", "GAL", "QZS", "IRN"), 0.0)
_GPS_LESS_SCALE_S |= {"BDT": GPS_LESS_BDT_S, "TAI": -TAI_LESS_GPS_S}
_UTC_LESS_SCALE_S = {"UTC": 0.0, "GLO": -10_800.0}
_GLONASS_DOUBT = (
    "the time system GLO is taken as UTC + 3 h, which GLONASS keeps. RINEX uses the same name for UTC itself: "
    "if this file does, write UTC in its place, or every orbit is three hours early."
)
_BAD_CLOCK_US = 999_999.0
_LINE_WIDTH = 46  # up to the end of z


def read_sp3(lines: list[str], reading: Reading) -> None:
    """Add an SP3 file's positions and clocks to `reading`."""
    scale: str | None = None
    epoch: float | OrbitError | None = None  # its time, or why that is not known
    seen: set[str] = set()
    last = max(number for number, line in enumerate(lines, 1) if line.strip())
    if lines[last - 1].strip() != "EOF":
        reading.warn(last, "the file has no EOF line, and may be cut short.")
        if len(lines[last - 1]) < (60 if lines[last - 1].startswith("P") else 31):
            lines = lines[: last - 1]
    for number, line in enumerate(lines, 1):
        if line.startswith("P"):
            if epoch is None:
                epoch = reading.error(number, "a position comes before the first epoch")
            elif line[:4] in seen and isinstance(epoch, float) and line not in seen:
                epoch = reading.error(number, "a satellite comes again with no epoch line: the epoch is not known")
            seen.update((line[:4], line))
            _add_position(line, number, epoch, reading)
        elif line.startswith("*"):
            seen.clear()
            try:
                epoch = float(_gps_s(reading.calendar_s(line[1:].split(), number), scale or "", reading))
            except OrbitError as error:
                epoch = error
        elif line.startswith("%c") and scale is None:
            scale = line[9:12].strip()
            if scale not in _GPS_LESS_SCALE_S and scale not in _UTC_LESS_SCALE_S:
                raise reading.error(number, f"the time system {quote(scale)} is not one that SP3 defines")
            if scale == "GLO":
                reading.warn(number, _GLONASS_DOUBT)
        elif FIRST_LINE.match(line):
            reading.format, scale, epoch = "SP3" if line[1] == " " else f"SP3-{line[1]}", None, None
        elif epoch is not None and line.strip() and not line.startswith(("V", "EP", "EV", "EOF", "#", "/*")):
            reading.leave_out(reading.error(number, f"{quote(line)} is neither an epoch nor a position"))


def _gps_s(time_s: float, scale: str, reading: Reading) -> float:
    """Convert a time from the file's time scale to GPS time."""
    if scale in _GPS_LESS_SCALE_S:
        return time_s + _GPS_LESS_SCALE_S[scale]
    return GpsTime.from_utc(calendar(reading.start + time_s + _UTC_LESS_SCALE_S[scale])) - reading.start


def _add_position(line: str, number: int, epoch: float | OrbitError, reading: Reading) -> None:
    """Add a position line, or count it as skipped or damaged. `epoch` is its time, or why that is not known."""
    system, satellite = line[1:2].strip() or "G", line[2:4].strip()
    is_named = "A" <= system <= "Z" and re.fullmatch("[0-9]+", satellite)
    prn = system_prn(system, int(satellite)) if is_named else None
    if is_named and prn is None:
        reading.skipped[system_text(system)] += 1
    elif isinstance(epoch, OrbitError):
        reading.leave_out(epoch)
    else:
        with reading.one_record(prn):
            if prn is None:
                raise reading.error(number, f"{quote(line[1:4])} is not a satellite")
            _add_values(line, number, prn, epoch, reading)


def _add_values(line: str, number: int, prn: int, epoch_s: float, reading: Reading) -> None:
    """Read the position, in kilometres, and the clock, in microseconds, from one line and add them."""
    if len(line) < _LINE_WIDTH:
        raise reading.error(number, "this position line is cut short")
    x, y, z = (1e3 * reading.number(line[at : at + 14], number, "a coordinate") for at in (4, 18, 32))
    if not 1.6e7 < math.hypot(x, y, z) < 6e7:  # the format marks a missing position with zeros
        reading.skipped["with no position"] += 1
        return
    clock_us = reading.number(line[46:60], number, "the clock") if line[46:60].strip(" *") else _BAD_CLOCK_US
    clock_s = clock_us * 1e-6 if abs(clock_us) < _BAD_CLOCK_US else math.nan
    reading.records.append(Record(Kind.PRECISE, prn, epoch_s, (x, y, z, clock_s), reading.name, number))
