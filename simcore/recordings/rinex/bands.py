"""Every L1 C/A signal of a RINEX observation file, with the carriers of the same satellites on other frequencies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.fields import Lines
from simcore.recordings.rinex.reading import gather_l1, join_records, measurements
from simcore.recordings.rinex.records import SYSTEMS, Records, find_records
from simcore.recordings.rows import Source, gather

L2_HZ, L5_HZ = 1_227_600_000.0, 1_176_450_000.0


@dataclass(frozen=True)
class Band:
    """A carrier other than L1 C/A's, and the RINEX types that hold it."""

    frequency_hz: float
    types: tuple[str, ...]
    aided: bool = False
    """Whether receivers steer its loop by L1's, so that it carries L1's tracking error too."""


BANDS = {
    "L5": Band(L5_HZ, ("L5Q", "L5X", "L5I", "L5")),
    "L2C": Band(L2_HZ, ("L2L", "L2X", "L2S")),
    # RINEX 2 does not say which signal its L2 is, and it is nearly always this one.
    "L2W": Band(L2_HZ, ("L2W", "L2P", "L2Y", "L2D", "L2"), aided=True),
}


@dataclass(frozen=True, eq=False)
class Carrier:
    """One band's phase on the (prn, time) of the L1 measurements. It grows with range, and is NaN where missing."""

    phase_m: FloatArray
    slip: BoolArray
    """True where the receiver flags a slip, or that the phase may be half a cycle out."""


@dataclass(frozen=True, eq=False)
class AllSignals:
    """One receiver's L1 C/A measurements of GPS, SBAS and QZSS, and those of `BANDS` that it recorded."""

    l1: Observations
    carriers: Mapping[str, Carrier]


def read_rinex_signals(text: str, source: Source) -> AllSignals:
    lines = Lines(text, source)
    found = find_records(lines, needs_code=False)
    # Each system's walk through the epochs meets the same faults, so only the first reports them.
    lines.source = replace(source, warnings=[])
    for letter in list(SYSTEMS)[1:]:
        found += find_records(lines, letter, needs_code=False)
    if all(records.section.place("C") is None for records in found):
        find_records(lines)  # raises the error that lists the types which the header has
    lines.source = source
    l1 = gather_l1(lines, found)
    code_m = np.concatenate([measurements(lines, records, "C")[0] for records in found])
    carriers = {name: _gather_carrier(lines, found, code_m, band) for name, band in BANDS.items()}
    return AllSignals(l1, {name: carrier for name, carrier in carriers.items() if carrier})


def _gather_carrier(lines: Lines, found: Sequence[Records], code_m: FloatArray, band: Band) -> Carrier | None:
    """Arrange a band's phases in the cells that have an L1 pseudorange, or return None if there is none."""
    cycles, lli = (np.concatenate(part) for part in zip(*(_fullest(lines, each, band) for each in found), strict=True))
    line, ticks, prn, _ = join_records(found)
    values = {"pseudorange_m": code_m, "carrier_m": cycles * SPEED_OF_LIGHT_M_S / band.frequency_hz}
    arranged = gather(replace(lines.source, warnings=[]), line + 1, ticks, prn, lli, values)
    if arranged.carrier_m is None or arranged.slip is None or arranged.half_cycle is None:
        return None
    return Carrier(arranged.carrier_m, arranged.slip | arranged.half_cycle)


def _fullest(lines: Lines, records: Records, band: Band) -> tuple[FloatArray, IntArray]:
    """Read the one of a band's types that these records have most often. Two types may differ by a quarter cycle."""
    return max((measurements(lines, records, name) for name in band.types), key=lambda read: np.count_nonzero(read[0]))
