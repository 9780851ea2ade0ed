"""The GPS L1 C/A measurements of a RINEX 2, 3 or 4 observation file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.fields import Lines
from simcore.recordings.rinex.records import Records, find_records
from simcore.recordings.rows import SLIP, Source, gather
from simcore.signals.codes import WAVELENGTH_M


def read_rinex(text: str, source: Source) -> Observations:
    lines = Lines(text, source)
    return gather_l1(lines, find_records(lines))


def gather_l1(lines: Lines, found: Sequence[Records]) -> Observations:
    """Read the L1 C/A measurements of these records."""

    def joined(kind: str) -> tuple[FloatArray, IntArray]:
        values, flags = zip(*(measurements(lines, records, kind) for records in found), strict=True)
        return np.concatenate(values), np.concatenate(flags)

    source = lines.source
    line, ticks, prn, restarted = join_records(found)
    cycles, lli = joined("L")
    values = {
        "pseudorange_m": joined("C")[0],
        "carrier_m": cycles * WAVELENGTH_M,
        "doppler_hz": joined("D")[0],
        "cn0_dbhz": joined("S")[0],
    }
    header = found[0].section.header
    if header.time_system != "GPS":
        source.notes.append(f"{source.path}: its epochs were converted from {header.time_system} time to GPS time.")
    return gather(source, line + 1, ticks, prn, lli | SLIP * restarted, values, position_m=header.position_m)


def join_records(found: Sequence[Records]) -> list[IntArray]:
    """Return the line, time in ticks, PRN and flag of a power failure of all these records."""
    names = ("line", "ticks", "prn", "after_power_failure")
    return [np.concatenate([getattr(records, name) for records in found]) for name in names]


def measurements(lines: Lines, records: Records, kind: str) -> tuple[FloatArray, IntArray]:
    """Read each record's measurement of one kind, or 0 if it has none, and its loss-of-lock indicator."""
    place = records.section.place(kind)
    if place is None:
        return np.zeros(len(records.line)), np.zeros(len(records.line), np.int64)
    values, lli = lines.measurements(records.line + place[0], place[1])
    return values / records.section.header.scale(kind), lli
