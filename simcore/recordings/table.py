"""Observations in a CSV: a heading, then one row for each satellite and epoch."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import compress, islice

import numpy as np

from orbits import GpsTime
from orbits.constants import WEEK_S, BoolArray, FloatArray, IntArray
from orbits.files.damage import is_much
from simcore.recordings import cells
from simcore.recordings.observations import Observations
from simcore.recordings.rows import HALF_CYCLE, SLIP, TICKS_PER_S, Source, gather
from simcore.recordings.table_columns import (
    LABELS,
    OPTION,
    SCALES,
    TIME_SCALES,
    check_unused,
    choose_columns,
    is_heading,
)
from simcore.signals.codes import WAVELENGTH_M
from simcore.tables.columns import Column, Named, Table, split_row
from simcore.text import counted

_MOST_ROWS = 20_000_000
_BATCH = 50_000
_LEAST_DIGITS = 10  # a centimetre in 20,000 km
_LAST_USUAL_PRN = 32
_LONGEST_STEP_DAYS = 0.009  # 13 minutes, and just under the step of a count of seconds at 100 Hz
_MOST_TESTED_AS_HEADINGS = 1000
_RANGES = {"gps_week": (0, 12_000), "tow_s": (0, 2 * WEEK_S), "time_s": (-1e10, 1e10)}
_LONG_NUMBER, _WORD = re.compile(r"\d{5}"), re.compile("[A-Za-z]{3}")
_FAILED_CELL = re.compile(r"#(?:N/A|[A-Z/0]+[!?]|#+)$")

Row = tuple[int, list[str]]


@dataclass
class _Damage:
    """The rows that cannot be read: how many, and the first cause on each of the first lines."""

    count: int = 0
    causes: dict[int, str] = field(default_factory=dict)

    def add(self, line: int, cause: str) -> None:
        self.count += 1
        if len(self.causes) < _BATCH:
            self.causes[line] = cause

    def report(self, sound: int, source: Source) -> None:
        """Warn of each, or refuse the file if much of it is bad."""
        if self.count and (not sound or is_much(self.count, sound + self.count, few=1)):
            line, cause = min(self.causes.items())
            raise source.error(line, f"{cause} {self.count:,} of its {sound + self.count:,} rows cannot be read.")
        if self.count > 1:
            source.warn(None, f"{self.count:,} of its {sound + self.count:,} rows cannot be read, and are left out.")
        for line, cause in sorted(self.causes.items())[:5]:
            source.warn(line, f"{cause} The row is left out.")


def read_table(
    text: str, source: Source, receiver: str | None, near: GpsTime | None, named: Named | None = None
) -> Observations:
    """Read the GPS L1 C/A rows of a CSV. `receiver`, `near` and `named` are as `read_observations` takes them."""
    if text.count("\n") > _MOST_ROWS:
        raise source.error(None, f"has more than the limit of {_MOST_ROWS:,} rows: split it.")
    heading, columns = choose_columns(text, source, named or {})
    damage, parts, point = _Damage(), [], ""
    rows = _read_rows(text, heading, columns, source, damage)
    while batch := list(islice(rows, _BATCH)):
        if not point:
            some = [row for _, row in batch[:200]]
            pseudoranges = [row[columns["pseudorange_m"].at] for row in some]
            point = cells.decimal_mark(pseudoranges, [row[each.at] for row in some for each in columns.values()])
        check_unused(batch, heading, columns, source)
        parts.append(_parse_batch(batch, columns, point, source, damage))
    damage.report(sum(len(part["line"]) for part in parts), source)
    if not parts:
        raise source.error(heading.line, "has a heading, but no rows.")
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    kept = _select_signal(table, columns, source) & _select_receiver(table, receiver, source)
    table = {name: column[kept] for name, column in table.items()}

    ticks, dated = _count_ticks(table, near, source)
    if "carrier_cycles" in table:
        table.setdefault("carrier_m", table["carrier_cycles"] * WAVELENGTH_M)
    lli = np.nan_to_num(table.get("lli", np.zeros(len(ticks)))).clip(0, 7).astype(np.int64)
    for name, bit in (("slip", SLIP), ("half_cycle", HALF_CYCLE)):
        lli |= bit * (np.nan_to_num(table.get(name, 0)) != 0)
    values = {name: table[name] for name in table if name in ("pseudorange_m", "carrier_m", "doppler_hz", "cn0_dbhz")}
    return gather(source, table["line"], ticks, table["prn"], lli, values, dated=dated)


def _read_rows(text: str, heading: Table, columns: dict[str, Column], source: Source, damage: _Damage) -> Iterator[Row]:
    """Yield the line number and the cells of each row, passing over comments, repeated headings and damaged rows."""
    width, code, last_line = len(heading.headings), columns["pseudorange_m"].at, text.count("\n") + 1
    lines = enumerate(io.StringIO(text), 1)
    repeated = {content.strip() for _, content in islice(lines, heading.line - 1, heading.last_line)}
    before: list[str] = []
    tested, is_commented = 0, any(each.startswith(("#", "%")) for each in repeated)
    for line, content in lines:
        row = split_row(content.rstrip("\n"), heading.delimiter)
        if not "".join(row).strip() or content.strip() in repeated:  # files joined end to end repeat the heading
            continue
        # A row that has measurements has a long number. One that has none may be the heading of a file joined on.
        if before and tested < _MOST_TESTED_AS_HEADINGS and not _LONG_NUMBER.search(content) and _WORD.search(content):
            tested += 1
            if (is_commented or not content.lstrip().startswith(("#", "%"))) and is_heading(
                content, heading, source, line
            ):
                continue
        if content.startswith("\ufffd"):
            damage.add(line, "holds a block of zero bytes, as a power cut leaves, or is not text.")
            continue
        if row[0].lstrip().startswith(("#", "%")) and not (len(row) > code and _FAILED_CELL.match(row[0].strip())):
            continue
        if line == heading.line + 1 and not re.search(r"\d\d", content):  # a row of units or a rule
            continue
        if len(row) > width and "".join(row[width:]).strip():
            advice = " A decimal comma needs semicolons between cells." if heading.delimiter == "," else ""
            damage.add(line, f"has {len(row)} cells under a heading of {width}.{advice}")
        elif line == last_line and _is_cut(row, before):
            source.warn(line, "the file seems cut off in its last row, which is left out.")
        elif len(row) <= code or (len(row) < len(before) and _lacks_digits(row, before, 2)):
            damage.add(line, f"is cut short after {len(row)} of the heading's {width} cells.")
        else:
            before = row
            yield line, row + [""] * (width - len(row))


def _is_cut(row: list[str], before: list[str]) -> bool:
    """Tell whether a last row has lost its end: it lacks cells, or its last cell lacks several digits."""
    return len(row) < len(before) or (len(row) == len(before) and _lacks_digits(row, before, 4))


def _lacks_digits(row: list[str], before: list[str], most: int) -> bool:
    """Tell whether a row's last cell is shorter than the one above it by more than `most` characters."""
    return 0 < len(row[-1]) < len(before[len(row) - 1]) - most


def _parse_batch(
    batch: list[Row], columns: dict[str, Column], point: str, source: Source, damage: _Damage
) -> dict[str, np.ndarray]:
    """Return the columns of those rows that can be read."""
    lines = np.array([line for line, _ in batch])
    table: dict[str, np.ndarray] = {"line": lines}
    faults: dict[int, str] = {}
    for name, chosen in columns.items():
        column = [row[chosen.at] for _, row in batch]
        each = partial(_read_distinct, column, chosen.heading.text[:40] or name, faults)
        if name == "receiver":
            table[name] = each(str.strip, "").astype(object)
        elif name == "prn":
            table[name] = each(cells.gps_prn, 0)
        elif name in LABELS:
            reader = cells.system_label if name == "system" else cells.signal_label
            table[name] = each(partial(reader, heading="".join(chosen.heading.words)), "").astype(object)
        elif name in TIME_SCALES:
            _check_days(column, chosen, lines, source)
            table["ticks"] = each(partial(cells.moment_ticks, scale=TIME_SCALES[name]), 0)
        else:
            number = cells.flag if name in ("slip", "half_cycle") else cells.number
            quick = _plain_numbers(column) if point == "." else None
            values = each(partial(number, point=point), np.nan) if quick is None else quick
            if name.startswith(("pseudorange", "carrier")):
                _check_digits(column, lines, source)
            wrong = np.abs(values) > 1e15
            table[name] = np.where(wrong, np.nan, values) * SCALES.get(chosen.unit or "", 1.0)
            for at in np.flatnonzero(wrong | _is_out_of_range(name, table[name])).tolist():
                fault = f"is {column[at][:40]!r}, which is not a time" if name in _RANGES else None
                faults.setdefault(at, f"{name} {fault or f'is too large: {column[at][:40]!r}'}.")
    sound = np.ones(len(batch), bool)
    sound[list(faults)] = False
    # Another system's rows are skipped in any case, and may name their satellites and signals in other ways.
    foreign = table["system"] == cells.OTHER if "system" in table else np.zeros(len(batch), bool)
    for at in compress(faults, ~foreign[list(faults)]):
        damage.add(int(lines[at]), faults[at])
    return {name: column[sound | foreign] for name, column in table.items()}


def _is_out_of_range(name: str, values: np.ndarray) -> BoolArray:
    """Return which of a quantity's values are impossible."""
    if name not in _RANGES:
        return np.abs(values) > 1e12
    low, high = _RANGES[name]
    return ~((low <= values) & (values < high)) | ((name == "gps_week") & (values != np.rint(values)))


def _plain_numbers(column: list[str]) -> np.ndarray | None:
    """Return a column whose cells are all blank or as Python writes numbers, which is quick; or else None."""
    with suppress(ValueError):
        return np.array([float(cell or "nan") for cell in column])
    return None


def _read_distinct(
    column: Sequence[str], name: str, faults: dict[int, str], read: Callable[[str], object], missing: object
) -> np.ndarray:
    """Read each different cell once. One that cannot be read is `missing`, and its rows are added to `faults`."""
    values, causes = {}, {}
    for cell in dict.fromkeys(column):
        try:
            values[cell] = read(cell)
        except ValueError as error:
            values[cell], causes[cell] = missing, f"{name} {cell.strip()[:40]!r} {error}."
    for at, cell in enumerate(column if causes else ()):
        if cell in causes:
            faults.setdefault(at, causes[cell])
    return np.array([values[cell] for cell in column])


def _check_digits(column: list[str], lines: IntArray, source: Source) -> None:
    """Refuse a column that a spreadsheet has saved as it showed it, such as 2.17E+07."""
    shortened = [at for at, cell in enumerate(column) if ("E" in cell or "e" in cell) and cell[-1:].isdigit()]
    digits = [sum(map(str.isdigit, column[at].lower().partition("e")[0])) for at in shortened[:1000]]
    if 2 * len(shortened) > sum(map(bool, column)) and max(digits) < _LEAST_DIGITS:
        cause = f"{column[shortened[0]][:40]!r} has lost its last digits. Save the column with three decimals."
        raise source.error(int(lines[shortened[0]]), cause)


def _check_days(column: list[str], chosen: Column, lines: IntArray, source: Source) -> None:
    """Refuse a column of seconds, such as 35000.5, which would pass for a spreadsheet's count of days."""
    days = np.unique([count for cell in set(column) if (count := cells.spreadsheet_days(cell))])
    if len(days) > 1 and np.diff(days).min() > _LONGEST_STEP_DAYS:
        cause = (
            f"{chosen} holds numbers such as {days[0]:.12g}, too far apart for a spreadsheet's count of days. "
            f"If they are seconds, name the column tow_s or time_s, there or in {OPTION}."
        )
        raise source.error(int(lines[0]), cause)


def _select_receiver(table: dict[str, np.ndarray], receiver: str | None, source: Source) -> np.ndarray | bool:
    """Return which rows are the wanted receiver's, or True if the table holds only one."""
    names = list(dict.fromkeys(table.get("receiver", ())))
    if len(names) < 2:
        source.receiver = "".join(names)
        return True
    if receiver not in names:
        raise source.error(
            None, f"holds the receivers {', '.join(names[:10])[:200]}: give it under one of those names."
        )
    source.receiver = str(receiver)
    return table["receiver"] == receiver


def _select_signal(table: dict[str, np.ndarray], columns: dict[str, Column], source: Source) -> BoolArray:
    """Return which rows are of GPS L1 C/A, and say how many are not."""
    kept = table["prn"] > 0
    for name in (name for name in LABELS if name in table):
        labels = set(table[name][kept])
        # RINEX calls the C/A carrier L1C. Beside another name for C/A, it is the newer civil signal.
        wanted = cells.WANTED if cells.WANTED in labels else cells.L1C
        if codes := sorted(labels - {cells.WANTED, cells.L1C, cells.OTHER}):
            cause = f"{columns[name]} holds {', '.join(codes[:10])}, and programs differ in what such codes mean."
            if len(labels) > 1:
                advice = f"Write names such as GPS and L1CA, or ignore the column with {{{name}: null}} in {OPTION}."
                raise source.error(int(table["line"][(kept & (table[name] == codes[0])).argmax()]), f"{cause} {advice}")
            source.warn(None, f"{cause} It is taken to mean {'GPS' if name == 'system' else 'L1 C/A'}.")
            wanted = codes[0]
        kept &= table[name] == wanted
    if skipped := len(kept) - int(kept.sum()):
        source.notes.append(f"{source.path}: skipped {counted(skipped, 'row')} of other systems or signals.")
    if "system" not in table and (high := kept & (table["prn"] > _LAST_USUAL_PRN)).any():
        cause = (
            f"PRN {table['prn'][high.argmax()]} is taken for GPS, though receivers give such numbers to other systems."
        )
        source.warn(int(table["line"][high.argmax()]), f"{cause} A column `system` would settle it.")
    return kept


def _count_ticks(table: dict[str, np.ndarray], near: GpsTime | None, source: Source) -> tuple[IntArray, bool]:
    """Return the rows' times in ticks, and whether they are absolute."""
    if "ticks" in table:
        return table["ticks"], True
    if "tow_s" not in table:
        return np.rint(table["time_s"] * TICKS_PER_S).astype(np.int64), False
    tow_s = table["tow_s"]
    weeks = table["gps_week"] if "gps_week" in table else _infer_weeks(tow_s, near, source)
    ticks = weeks.astype(np.int64) * int(WEEK_S * TICKS_PER_S) + np.rint(tow_s * TICKS_PER_S).astype(np.int64)
    return ticks, "gps_week" in table or near is not None


def _infer_weeks(tow_s: FloatArray, near: GpsTime | None, source: Source) -> FloatArray:
    """Return each row's week, taking it to be within half a week of the row before.

    The middle of the recording is put within half a week of `near`. Without that, the first row is in week 0.
    """
    if not len(tow_s):
        return tow_s
    elapsed_s = np.unwrap(tow_s, period=WEEK_S)
    if np.ptp(elapsed_s) >= WEEK_S:
        cause = "has no week, and its rows span a week or more, or several days out of order: add a column gps_week."
        raise source.error(None, cause)
    middle_s = (elapsed_s.min() + elapsed_s.max()) / 2
    first_week = near.week + round((near.tow_s - middle_s) / WEEK_S) if near else 0
    return first_week + np.rint((elapsed_s - tow_s) / WEEK_S)
