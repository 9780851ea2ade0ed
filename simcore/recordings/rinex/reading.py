"""The measurements of one RINEX 2, 3 or 4 observation file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from orbits.constants import PRNS_BY_LETTER
from simcore.recordings.joining import Piece
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.bands import BANDS, AllSignals, Carrier, read_band
from simcore.recordings.rinex.epochs import EpochWalker
from simcore.recordings.rinex.fields import Portion
from simcore.recordings.rinex.records import Records
from simcore.recordings.rows import SLIP, Source, fill_cells, gather
from simcore.signals.codes import WAVELENGTH_M

_VALUES = ("pseudorange_m", "carrier_m", "doppler_hz", "cn0_dbhz")
_OF_A_BAND = {"phase_m": np.nan, "slip": False, "signal": np.int8(0)}
"""The fields of a `Carrier`, and what each holds where there is no measurement."""


def read_rinex(portions: Iterable[Portion], source: Source, *, all_signals: bool) -> Piece:
    """Read GPS L1 C/A, and with `all_signals` also SBAS, QZSS and the carriers of `BANDS`."""
    walk, parts = EpochWalker(source, "".join(PRNS_BY_LETTER) if all_signals else "G"), defaultdict(list)
    lines_before = None
    for portion in portions:
        lines_before = portion.lines_before if lines_before is None else lines_before
        for records in walk.find_records(portion):
            for name, column in _read_columns(records, all_signals=all_signals).items():
                parts[name].append(column)
    header = walk.finish()
    rows = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    if header.time_system != "GPS":
        source.notes.append(f"{source.path}: its epochs were converted from {header.time_system} time to GPS time.")
    values = {name: rows[name] for name in _VALUES}
    l1 = gather(source, rows["line"], rows["ticks"], rows["prn"], rows["lli"], values, position_m=header.position_m)
    label = source.at(lines_before + 1) if lines_before else source.path
    return Piece(label, AllSignals(l1, _arrange_bands(rows, l1) if all_signals else {}), header.identity)


def _read_columns(records: Records, *, all_signals: bool) -> dict[str, Any]:
    """Return the line, time, PRN and measurements of each record, as one array for each."""
    cycles, lli = records.measurements("L")
    columns: dict[str, Any] = {
        "line": records.line + records.lines.number(0),
        "ticks": records.ticks,
        "prn": records.prn,
        "lli": lli | SLIP * records.after_power_failure,
        "pseudorange_m": records.measurements("C")[0],
        "carrier_m": cycles * WAVELENGTH_M,
        "doppler_hz": records.measurements("D")[0],
        "cn0_dbhz": records.measurements("S")[0],
    }
    for name, band in BANDS.items() if all_signals else ():
        columns |= {f"{name} {part}": each for part, each in zip(_OF_A_BAND, read_band(records, band), strict=True)}
    return columns


def _arrange_bands(rows: dict[str, Any], l1: Observations) -> dict[str, Carrier]:
    """Put the phases of each band that has any in the cells of their L1 pseudoranges."""
    used = np.flatnonzero(rows["pseudorange_m"])
    column = np.unique(rows["ticks"][used], return_inverse=True)[1]
    cells, first = np.unique(np.searchsorted(l1.prns, rows["prn"][used]) * len(l1.time_s) + column, return_index=True)

    def spread(name: str, missing: Any) -> Any:
        return fill_cells(l1.pseudorange_m.shape, cells, rows[name][used[first]], missing)

    held = [name for name in BANDS if np.isfinite(rows[f"{name} phase_m"][used]).any()]
    return {name: Carrier(*(spread(f"{name} {part}", each) for part, each in _OF_A_BAND.items())) for name in held}
