"""Observations written as RINEX 3.04."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from orbits import GpsTime
from orbits.constants import PRNS_BY_LETTER
from orbits.files.rinex import VERSION_LABEL
from orbits.time import calendar
from simcore.errors import InputError
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.fields import FIELD_WIDTH, VALUE_WIDTH
from simcore.recordings.rinex.header import END_LABEL
from simcore.recordings.rows import HALF_CYCLE, SLIP, TICKS_PER_S, ticks_of, time_of
from simcore.signals.codes import WAVELENGTH_M

_CONTENT_WIDTH = 60


def header_line(content: str, label: str) -> str:
    """Format a header line. RINEX is ASCII in fixed columns, so accents and what does not fit are dropped."""
    letters = (letter for letter in unicodedata.normalize("NFKD", content) if not unicodedata.combining(letter))
    plain = "".join(letter if " " <= letter <= "~" else "?" for letter in letters)
    return f"{plain:{_CONTENT_WIDTH}.{_CONTENT_WIDTH}}{label}\n"


def first_lines(kind: str, comments: Sequence[str], *, mixed: bool = False) -> str:
    """Return the lines that begin a RINEX 3.04 file of GPS data, or of other systems' too."""
    made = f"{'simcore ' + version('gps-simcore'):20.20}{'':20}{datetime.now(UTC):%Y%m%d %H%M%S} UTC"
    return (
        header_line(f"{3.04:9.2f}{'':11}{kind:20}{'M: MIXED' if mixed else 'G: GPS'}", VERSION_LABEL)
        + header_line(made, "PGM / RUN BY / DATE")
        + "".join(header_line(comment, "COMMENT") for comment in comments)
    )


def observation_file(observations: Observations, epoch: GpsTime, marker: str, comments: Sequence[str] = ()) -> str:
    """Return the text of a file in which `observations.time_s` counts from `epoch`."""
    cycles = None if observations.carrier_m is None else observations.carrier_m / WAVELENGTH_M
    given = {
        "C1C": observations.pseudorange_m,
        "L1C": cycles,
        "D1C": observations.doppler_hz,
        "S1C": observations.cn0_dbhz,
    }
    columns = {name: values for name, values in given.items() if values is not None}
    for name, values in columns.items():
        check_width(values, name)
    ticks = ticks_of(epoch) + np.rint(observations.time_s * TICKS_PER_S).astype(np.int64)
    held = np.flatnonzero(np.isfinite(observations.pseudorange_m).any(axis=0))
    letters = list(dict.fromkeys(_satellite_name(prn)[0] for prn in observations.prns))
    header = [
        (marker, "MARKER NAME"),
        ("NON_PHYSICAL", "MARKER TYPE"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}SIMULATED", "REC # / TYPE / VERS"),
        (f"{'':20}NONE", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in observations.position_m or (0, 0, 0)), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *((f"{letter}{len(columns):5} {' '.join(columns)}", "SYS / # / OBS TYPES") for letter in letters),
        ("DBHZ", "SIGNAL STRENGTH UNIT"),
        *([(f"{observations.interval_s:10.3f}", "INTERVAL")] if len(ticks) > 1 else []),
        *(
            ("{:6}{:6}{:6}{:6}{:6}{:13.7f}     GPS".format(*_date(ticks[held[end]])), f"TIME OF {name} OBS")
            for end, name in ((0, "FIRST"), (-1, "LAST"))
        ),
        *((f"{letter} L1C{0:9.5f}", "SYS / PHASE SHIFT") for letter in letters),
        ("", END_LABEL),
    ]
    head = first_lines("OBSERVATION DATA", comments, mixed=letters != ["G"])
    return "".join(
        [head, *(header_line(*line) for line in header), *_format_epochs(observations, columns, ticks, held)]
    )


def check_width(values: np.ndarray, name: str) -> None:
    """Refuse a value that would push the rest of its line out of their columns."""
    if (wide := (values <= -999_999_999.9995) | (values >= 9_999_999_999.9995)).any():
        raise InputError(f"{name} reaches {values[wide][0]:.4g}, which does not fit RINEX's {VALUE_WIDTH} columns.")


def _satellite_name(prn: int) -> str:
    """Return RINEX's name for a PRN, such as G05 or S31."""
    for letter, (added, prns) in PRNS_BY_LETTER.items():
        if prn in prns:
            return f"{letter}{prn - added:02}"
    raise InputError(f"RINEX has no name for PRN {prn}.")


def _date(ticks: int) -> tuple[int, int, int, int, int, float]:
    """Return the year, month, day, hour, minute and seconds of a time in ticks."""
    within = int(ticks) % (60 * TICKS_PER_S)
    minute = calendar(time_of(int(ticks) - within))
    return minute.year, minute.month, minute.day, minute.hour, minute.minute, within / TICKS_PER_S


def _format_epochs(
    observations: Observations, columns: dict[str, np.ndarray], ticks: np.ndarray, held: np.ndarray
) -> Iterator[str]:
    """Yield the lines of the epochs whose indices are `held`."""
    lli = np.zeros(observations.pseudorange_m.shape, int)
    for flags, bit in ((observations.slip, SLIP), (observations.half_cycle, HALF_CYCLE)):
        lli += 0 if flags is None else bit * flags
    table = np.stack(list(columns.values()), axis=-1)
    names = [_satellite_name(prn) for prn in observations.prns]
    for at in held:
        rows = np.flatnonzero(np.isfinite(table[:, at, 0]))
        yield "> {:4} {:02} {:02} {:02} {:02}{:11.7f}  0{:3}\n".format(*_date(ticks[at]), len(rows))
        for row, values, flag in zip(rows.tolist(), table[rows, at].tolist(), lli[rows, at].tolist(), strict=True):
            fields = (
                f"{value:{VALUE_WIDTH}.3f}{flag if flag and name == 'L1C' else ''}" if not math.isnan(value) else ""
                for name, value in zip(columns, values, strict=True)
            )
            yield f"{names[row]}{''.join(field.ljust(FIELD_WIDTH) for field in fields)}".rstrip() + "\n"
