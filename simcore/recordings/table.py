"""Observations in a CSV: a heading, then one row for each satellite and epoch."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from orbits import GpsTime
from orbits.constants import WEEK_S, IntArray
from simcore.recordings import cells
from simcore.recordings.observations import Observations
from simcore.recordings.rows import HALF_CYCLE, SLIP, TICKS_PER_S, Source, gather
from simcore.signals.codes import WAVELENGTH_M

_HEADINGS = {
    "prn": "prn sv svid sat satellite",
    "pseudorange_m": "pseudorange_m pseudorange code_m c1c c1",
    "carrier_m": "carrier_m carrier_phase_m phase_m",
    "carrier_cycles": "carrier_cycles carrier_phase_cycles phase_cycles l1c l1",
    "doppler_hz": "doppler_hz doppler d1c d1",
    "cn0_dbhz": "cn0_dbhz cn0 cno s1c s1",
    "slip": "slip cycle_slip",
    "half_cycle": "half_cycle",
    "lli": "lli",
    "receiver": "receiver",
    "gps_week": "gps_week week",
    "tow_s": "tow_s gps_tow_s tow gps_tow",
    "gps_time": "gps_time gpst",
    "utc": "utc utc_time time_utc",
    "time_s": "time_s",
    "time": "time timestamp datetime",
    "carrier": "carrier carrier_phase phase",
}
_COLUMNS = {alias.replace("_", ""): name for name, aliases in _HEADINGS.items() for alias in aliases.split()}
_SCALES = {"gps_time": "gps", "utc": "utc", "time": None}
_TIMES = ("tow_s", "gps_time", "utc", "time_s", "time")
_MOST_TITLE_LINES = 100
_MOST_ROWS = 20_000_000
_BATCH = 50_000
_LEAST_DIGITS = 10  # a centimetre in 20,000 km

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Heading:
    line: int
    delimiter: str
    written: list[str]
    columns: dict[str, int]


def read_table(text: str, source: Source, receiver: str | None, near: GpsTime | None) -> Observations:
    if text.count("\n") > _MOST_ROWS:
        raise source.error(None, f"has more than the limit of {_MOST_ROWS:,} rows: split it.")
    heading = _find_heading(text, source)
    rows, parts, point = _read_rows(text, heading, source), [], ""
    while batch := list(islice(rows, _BATCH)):
        if not point:
            some = [row for _, row in batch[:200]]
            pseudoranges = [row[heading.columns["pseudorange_m"]] for row in some]
            point = cells.decimal_mark(pseudoranges, [row[at] for row in some for at in heading.columns.values()])
        parts.append(_parse_batch(batch, heading, point, source))
    if not parts:
        raise source.error(heading.line, "has a heading, but no rows.")
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    kept = (table["prn"] > 0) & _select_receiver(table, receiver, source)
    table = {name: column[kept] for name, column in table.items()}

    ticks, dated = _ticks(table, near, source)
    if "carrier_cycles" in table:
        table.setdefault("carrier_m", table["carrier_cycles"] * WAVELENGTH_M)
    lli = np.nan_to_num(table.get("lli", np.zeros(len(ticks)))).clip(0, 7).astype(np.int64)
    for name, bit in (("slip", SLIP), ("half_cycle", HALF_CYCLE)):
        lli |= bit * (np.nan_to_num(table.get(name, 0)) != 0)
    values = {name: table[name] for name in table if name in ("pseudorange_m", "carrier_m", "doppler_hz", "cn0_dbhz")}
    return gather(source, table["line"], ticks, table["prn"], lli, values, dated=dated)


def _find_heading(text: str, source: Source) -> _Heading:
    """Find the line near the top that names most columns, and the delimiter that separates them."""
    best = _Heading(0, ",", [], {})
    for line, content in enumerate(text[:100_000].split("\n")[:_MOST_TITLE_LINES], 1):
        for delimiter in ",;\t| ":
            with suppress(csv.Error):
                written = next(csv.reader([content.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
                columns = {name: at for at, cell in enumerate(written) if (name := _column(cell))}
                if len(columns) > len(best.columns):
                    best = _Heading(line, delimiter, written, columns)
    columns, names = best.columns, [_column(cell) for cell in best.written]
    if len(columns) < 2:
        cause = (
            "is not RINEX observations, nor a CSV with a heading such as gps_week,tow_s,prn,pseudorange_m,carrier_m."
        )
        raise source.error(None, cause)
    if twice := [name for name in columns if names.count(name) > 1]:
        raise source.error(best.line, f"two columns both give {twice[0]}: remove or rename one.")
    if lacking := [name for name in ("prn", "pseudorange_m") if name not in columns]:
        raise source.error(best.line, f"the heading has no column {lacking[0]}.")
    times = [name for name in _TIMES if name in columns]
    if not times:
        raise source.error(best.line, "the heading has no time: give gps_week and tow_s, gps_time, utc or time_s.")
    if columns.pop("carrier", None) is not None and not {"carrier_m", "carrier_cycles"} & set(columns):
        raise source.error(best.line, "the carrier's column has no unit: name it carrier_m or carrier_cycles.")
    for name in times[1:]:
        del columns[name]
    if unknown := [
        cell.strip()[:40] for cell, name in zip(best.written, names, strict=True) if not name and cell.strip()
    ]:
        source.notes.append(f"{source.path}: these columns were not used: {', '.join(unknown[:20])}.")
    return best


def _column(cell: str) -> str | None:
    return _COLUMNS.get(re.sub(r"[^a-z0-9]", "", cell.lower()))


def _read_rows(text: str, heading: _Heading, source: Source) -> Iterator[Row]:
    stream = io.StringIO(text)
    reader = csv.reader(islice(stream, heading.line, None), delimiter=heading.delimiter, skipinitialspace=True)
    width, needed = len(heading.written), max(heading.columns.values()) + 1
    code, last_line = heading.columns["pseudorange_m"], text.count("\n") + 1
    try:
        before: list[str] = []
        for row in reader:
            line = heading.line + reader.line_num
            if not "".join(row).strip() or row[0].startswith(("#", "%")):
                continue
            if line == heading.line + 1 and not re.search(r"\d\d", "".join(row)):  # a row of units
                continue
            if len(row) > width and "".join(row[width:]).strip():
                cause = (
                    f"has {len(row)} cells under a heading of {width}. A decimal comma needs semicolons between cells."
                )
                raise source.error(line, cause)
            if line == last_line and _is_cut(row, before):
                source.warn(line, "the file seems cut off in its last row, which is left out.")
                continue
            before = row
            row = row + [""] * (needed - len(row))
            if row[code] != heading.written[code]:  # files joined end to end repeat the heading
                yield line, row
    except csv.Error as error:
        raise source.error(heading.line + reader.line_num, f"is not CSV: {error}.") from None


def _is_cut(row: list[str], before: list[str]) -> bool:
    """Tell whether a last row has lost its end: it lacks cells, or its last cell lacks several digits."""
    return len(row) < len(before) or (len(row) == len(before) and 0 < len(row[-1]) < len(before[-1]) - 4)


def _parse_batch(batch: list[Row], heading: _Heading, point: str, source: Source) -> dict[str, np.ndarray]:
    lines = np.array([line for line, _ in batch])
    table: dict[str, np.ndarray] = {"line": lines}
    for name, at in heading.columns.items():
        column = [row[at] for _, row in batch]
        each = partial(_read_distinct, column, lines, heading.written[at].strip(), source)
        if name == "receiver":
            table[name] = each(str.strip).astype(object)
        elif name == "prn":
            table[name] = each(cells.gps_prn)
        elif name in _SCALES:
            table["ticks"] = each(partial(cells.moment_ticks, scale=_SCALES[name]))
        else:
            reader = cells.flag if name in ("slip", "half_cycle") else cells.number
            quick = _plain_numbers(column) if point == "." else None
            table[name] = each(partial(reader, point=point)) if quick is None else quick
            if name.startswith(("pseudorange", "carrier")):
                _check_digits(column, lines, source)
            if name in ("gps_week", "tow_s", "time_s"):
                most = 12_000 if name == "gps_week" else 1e10
                if (wrong := ~(np.abs(table[name]) <= most)).any():
                    cause = f"{name} is {column[wrong.argmax()][:40]!r}, which is not a time."
                    raise source.error(int(lines[wrong.argmax()]), cause)
            elif (wrong := np.abs(table[name]) > 1e12).any():
                raise source.error(int(lines[wrong.argmax()]), f"{name} is too large: {column[wrong.argmax()][:40]!r}.")
    return table


def _plain_numbers(column: list[str]) -> np.ndarray | None:
    with suppress(ValueError):
        return np.array([float(cell or "nan") for cell in column])
    return None


def _read_distinct(
    column: Sequence[str], lines: IntArray, name: str, source: Source, read: Callable[[str], object]
) -> np.ndarray:
    values = {}
    for cell in dict.fromkeys(column):
        try:
            values[cell] = read(cell)
        except ValueError as error:
            raise source.error(int(lines[column.index(cell)]), f"{name} {cell[:40]!r} {error}.") from None
    return np.array([values[cell] for cell in column])


def _check_digits(column: list[str], lines: IntArray, source: Source) -> None:
    """Refuse a column that a spreadsheet has saved as it showed it, such as 2.17E+07."""
    shortened = [at for at, cell in enumerate(column) if ("E" in cell or "e" in cell) and cell[-1:].isdigit()]
    digits = [sum(map(str.isdigit, column[at].lower().partition("e")[0])) for at in shortened[:1000]]
    if 2 * len(shortened) > sum(map(bool, column)) and max(digits) < _LEAST_DIGITS:
        cause = f"{column[shortened[0]][:40]!r} has lost its last digits. Save the column with three decimals."
        raise source.error(int(lines[shortened[0]]), cause)


def _select_receiver(table: dict[str, np.ndarray], receiver: str | None, source: Source) -> np.ndarray | bool:
    names = list(dict.fromkeys(table.get("receiver", ())))
    if len(names) < 2:
        return True
    if receiver not in names:
        raise source.error(
            None, f"holds the receivers {', '.join(names[:10])[:200]}: give it under one of those names."
        )
    return table["receiver"] == receiver


def _ticks(table: dict[str, np.ndarray], near: GpsTime | None, source: Source) -> tuple[IntArray, bool]:
    """Return the rows' times, and whether they are absolute."""
    if "ticks" in table:
        return table["ticks"], True
    if "tow_s" not in table:
        return np.rint(table["time_s"] * TICKS_PER_S).astype(np.int64), False
    tow_s = table["tow_s"]
    if (wrong := (tow_s < 0) | (tow_s >= 2 * WEEK_S)).any():
        raise source.error(int(table["line"][wrong.argmax()]), f"{tow_s[wrong.argmax()]:g} is not a second of a week.")
    if "gps_week" in table:
        weeks = table["gps_week"]
        if (wrong := (weeks < 0) | (weeks != np.rint(weeks))).any():
            raise source.error(int(table["line"][wrong.argmax()]), f"{weeks[wrong.argmax()]:g} is not a GPS week.")
    else:
        first_s = tow_s[:1] if near is None else near.tow_s
        weeks = np.rint((first_s - tow_s) / WEEK_S) + (near.week if near else 0)
    ticks = weeks.astype(np.int64) * int(WEEK_S * TICKS_PER_S) + np.rint(tow_s * TICKS_PER_S).astype(np.int64)
    return ticks, "gps_week" in table or near is not None
