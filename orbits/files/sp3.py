"""SP3 precise orbits, versions a to d."""

import math

from orbits.files.reading import Kind, Reading, Record, quote, system_prn, system_text
from orbits.time import TAI_LESS_GPS_S, GpsTime, calendar

_GPS_LESS_SCALE_S = dict.fromkeys(("GPS", "ccc", "", "GAL", "QZS", "IRN"), 0.0) | {"BDT": 14.0, "TAI": -TAI_LESS_GPS_S}
_UTC_LESS_SCALE_S = {"UTC": 0.0, "GLO": -10_800.0}
_BAD_CLOCK_US = 999_999.0
_LINE_WIDTH = 46  # up to the end of z


def read_sp3(lines: list[str], reading: Reading) -> None:
    """Add an SP3 file's positions and clocks to `reading`."""
    scale: str | None = None
    epoch_s: float | None = None
    last = max(number for number, line in enumerate(lines, 1) if line.strip())
    if lines[last - 1].strip() != "EOF":
        reading.warn(last, "the file has no EOF line, and may be cut short.")
        if len(lines[last - 1]) < (60 if lines[last - 1].startswith("P") else 31):
            lines = lines[: last - 1]
    for number, line in enumerate(lines, 1):
        if line.startswith("P"):
            if epoch_s is None:
                raise reading.error(number, "a position comes before the first epoch")
            _add_position(line, number, epoch_s, reading)
        elif line.startswith("*"):
            epoch_s = _gps_s(reading.calendar_s(line[1:].split(), number), scale or "", reading)
        elif line.startswith("%c") and scale is None:
            scale = line[9:12].strip()
            if scale not in _GPS_LESS_SCALE_S and scale not in _UTC_LESS_SCALE_S:
                raise reading.error(number, f"the time system {quote(scale)} is not one that SP3 defines")
        elif line[:2] in ("#a", "#b", "#c", "#d"):
            reading.format, scale, epoch_s = f"SP3-{line[1]}", None, None


def _gps_s(time_s: float, scale: str, reading: Reading) -> float:
    """Convert a time from the file's time scale to GPS time."""
    if scale in _GPS_LESS_SCALE_S:
        return time_s + _GPS_LESS_SCALE_S[scale]
    return GpsTime.from_utc(calendar(reading.start + time_s + _UTC_LESS_SCALE_S[scale])) - reading.start


def _add_position(line: str, number: int, epoch_s: float, reading: Reading) -> None:
    system = line[1:2].strip() or "G"
    satellite = reading.integer(line[2:4], number, "the satellite number", 99) if system in "GSJ" else 0
    if (prn := system_prn(system, satellite)) is None:
        reading.skipped[system_text(system)] += 1
        return
    if len(line) < _LINE_WIDTH:
        raise reading.error(number, "this position line is cut short")
    x, y, z = (1e3 * reading.number(line[at : at + 14], number, "a coordinate") for at in (4, 18, 32))
    if not 1.6e7 < math.hypot(x, y, z) < 6e7:  # the format marks a missing position with zeros
        reading.skipped["with no position"] += 1
        return
    clock_us = reading.number(line[46:60], number, "the clock") if line[46:60].strip(" *") else _BAD_CLOCK_US
    clock_s = clock_us * 1e-6 if abs(clock_us) < _BAD_CLOCK_US else math.nan
    reading.records.append(Record(Kind.PRECISE, prn, epoch_s, (x, y, z, clock_s), reading.name, number))
