"""Which columns of a CSV of observations hold the time, the satellite and the measurements."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from simcore.recordings import cells
from simcore.recordings.rinex.blemishes import OtherContentError
from simcore.recordings.rows import Source
from simcore.tables import COLUMNS_USED
from simcore.tables.columns import Column, Named, Quantity, Table, find_table
from simcore.tables.headings import HERTZ, SYSTEMS

ColumnKey = Literal[
    "gps_week", "tow_s", "gps_time", "utc", "time_s", "time", "prn", "system", "signal", "band", "frequency",
    "pseudorange_m", "carrier_m", "carrier_cycles", "doppler_hz", "cn0_dbhz", "slip", "half_cycle", "lli", "receiver",
]  # fmt: skip
OPTION = "the study's `columns`"
SCALES = {"km": 1e3, "ms": 1e-3, "khz": 1e3}
"""These factors convert from the unit that a heading states to that of its quantity's key."""
TIME_SCALES = {"gps_time": "gps", "utc": "utc", "time": None}
LABELS = ("system", "band", "frequency", "signal")
"""The columns that say whether a row is of GPS L1 C/A."""

_MOST_TITLE_LINES = 100
_PHASE = "(?:carrier|carrierphase|phase)"
_OTHER_PHASE = "(?:adr|accumulateddeltarange|cp|l1c?)"
# The first pattern of each is the product's own names and RINEX's. The second is those of receivers' programs.
_WEEK = Quantity("gps_week", ("(?:gps)?week", "(?:gps|rcv)?(?:wn|wncw?|week(?:number|num|no)?)"))
_TIMES = (
    Quantity(
        "tow_s", ("(?:gps)?tows?", "(?:gps|rcv|rx)?(?:tow|sow|timeofweek|secondsofweek|ofweek)|gpsseconds"), ("s", "ms")
    ),
    Quantity("gps_time", ("gpstime|gpst|timegpst?",)),
    Quantity("utc", ("utc|utctime|timeutc",)),
    Quantity("time_s", ("timem?s",), ("s", "ms")),
    Quantity("time", ("time|timestamp|datetime", "epoch")),
)
_REQUIRED = (
    Quantity("prn", ("prn|sv|svid|sat|satellite", "(?:sat|satellite|prn|sv)(?:id|no|num|number|prn)|gpsprn")),
    Quantity(
        "pseudorange_m",
        ("pseudorangem?|codem|c1c?", "(?:raw)?(?:pr|psr|prmes|pseudorange)"),
        ("m", "km"),
        of_signal=True,
    ),
)
_CODE = _REQUIRED[1]
_OPTIONAL = (
    Quantity("carrier_m", (f"{_PHASE}m", f"{_OTHER_PHASE}m"), ("m",), of_signal=True),
    Quantity("carrier_cycles", (f"{_PHASE}cycles|l1c?", f"{_OTHER_PHASE}cycles|cpmes"), ("cycles",), of_signal=True),
    Quantity("doppler_hz", ("doppler(?:hz)?|d1c?", "domes|dopp|doppler(?:shift|freq|frequency)"), ("hz", "khz"), True),
    Quantity("cn0_dbhz", ("cn[0o](?:dbhz)?|s1c?", "cnr|snr"), ("dbhz", "db"), of_signal=True),
    Quantity("slip", ("slip",), of_signal=True),
    Quantity("half_cycle", ("halfcycle",), of_signal=True),
    Quantity("lli", ("lli",), of_signal=True),
    Quantity("receiver", ("receiver",)),
    Quantity(
        "system", ("(?:gnss|sat|satellite|nav)?(?:system|sys)(?:id)?|gnss(?:id)?|const|constellation(?:type|id)?",)
    ),
    Quantity("band", ("(?:freq|frequency)?band",)),
    Quantity("frequency", ("(?:carrier)?freq(?:uency)?",), tuple(HERTZ)),
    Quantity("signal", ("(?:sig|signal)(?:id|type|name|code)?", "(?:obs)?code(?:type)?|obstype")),
)
_UNITLESS_CARRIER = Quantity("carrier_m", (_PHASE,), of_signal=True)
_SIGNAL_NAME = re.compile(r"(?:gps\W?_?)?(?:[lc][125]|e[156]|b[123]|[125][a-z])[ _/a-z]{0,4}")
_QUANTITIES = (_WEEK, *_TIMES, *_REQUIRED, *_OPTIONAL)


def choose_columns(text: str, source: Source, named: Named) -> tuple[Table, dict[str, Column]]:
    """Find the heading, choose the column of each quantity, and note the choice."""
    if unknown := sorted(named.keys() - {quantity.key for quantity in _QUANTITIES}):
        raise source.error(None, f"`columns` has {unknown[0]!r}, and takes {', '.join(q.key for q in _QUANTITIES)}.")
    named = {key: None if given is None else str(given) for key, given in named.items()}
    lines = text[:100_000].split("\n")[:_MOST_TITLE_LINES]
    table = find_table(lines, _QUANTITIES, named, OPTION)
    if table is None:
        cause = (
            "is not RINEX observations, nor a CSV with a heading such as gps_week,tow_s,prn,pseudorange_m,carrier_m."
        )
        raise OtherContentError(str(source.error(None, cause)))
    try:
        columns = _choose(table)
    except ValueError as error:
        refusal = source.error(table.line, str(error))
        has_code = "pseudorange_m" in named or any(_CODE.rank(each) is not None for each in table.headings)
        raise (refusal if has_code else OtherContentError(str(refusal))) from None
    for quantity in _QUANTITIES:
        if (column := columns.get(quantity.key)) and (objection := quantity.objection(column.heading)):
            source.warn(table.line, f"{column} {objection}, and is read as {quantity.key} because {OPTION} says so.")
    used = ", ".join(
        key if column.heading.text == key else f"{column} as {key}"
        for key, column in sorted(columns.items(), key=lambda item: item[1].at)
    )
    unused = ", ".join(table.headings[at].text[:40] for at in table.unused[:20])
    source.notes.append(f"{source.path}: {COLUMNS_USED}: {used}.")
    if unused:
        source.notes.append(f"{source.path}: these columns were not used: {unused}.")
    return table, columns


def is_heading(content: str, table: Table, source: Source, line: int) -> bool:
    """Tell whether a line among the rows repeats the heading. Refuse any other heading."""
    found = find_table([content.rstrip("\n")], _QUANTITIES, table.named, OPTION, least=3)
    if found is None or found.delimiter != table.delimiter or len(found.headings) < 3:
        return False
    pairs = zip(found.headings, table.headings, strict=False)
    # The first heading may have taken its units from the row under it.
    if all(own.words == first.words and own.bands == first.bands and own.units <= first.units for own, first in pairs):
        return True
    if not any(_CODE.rank(each) is not None for each in found.headings) and "pseudorange_m" not in table.named:
        return False
    raise source.error(
        line, f"is a heading unlike that of line {table.line}. Split the file there, and give the parts as a list."
    )


def check_unused(
    rows: Sequence[tuple[int, list[str]]], table: Table, columns: dict[str, Column], source: Source
) -> None:
    """Refuse rows that a column with an unknown heading marks as another system's or signal's."""
    stated = {*columns, *table.named}
    for at in table.unused:
        first = cells.plain(rows[0][1][at])
        if "system" not in stated and (first in SYSTEMS or first in ("g", "r", "e", "c", "j")):
            key, read = "system", cells.system_label
        elif not stated & {"signal", "band", "frequency"} and _SIGNAL_NAME.fullmatch(first):
            key, read = "signal", cells.signal_label
        else:
            continue
        labels = {}
        for cell, prn in {(row[at], row[columns["prn"].at]) for _, row in rows}:
            with suppress(ValueError):
                if cells.gps_prn(prn):
                    labels[cells.plain(cell)] = read(cell, "")
        # Single letters may be flags of any kind, unless GPS is among them.
        others = [text for text, label in labels.items() if label == cells.OTHER and (len(text) > 1 or "g" in labels)]
        if others:
            raise source.error(
                table.line,
                f"the column {table.listed([at])} holds {min(others).upper()[:40]}, so it seems to give each row's "
                f"{key}. Say so in {OPTION}, as {{{key}: {at + 1}}}, or else give {{{key}: null}}.",
            )


def _choose(table: Table) -> dict[str, Column]:
    """Return the column of each quantity that the table has, and raise ValueError if a needed one is in doubt."""
    columns = {quantity.key: table.require(quantity) for quantity in _REQUIRED}
    # Several kinds of time say the same, so the one that is named, or else the most exact, is taken.
    for quantity in sorted(_TIMES, key=lambda quantity: not table.named.get(quantity.key)):
        if column := table.choose(quantity):
            columns[quantity.key] = column
            break
    else:
        raise ValueError(
            "the heading has no time: give gps_week and tow_s, gps_time, utc or time_s. "
            f"The columns are {table.listed(range(len(table.headings)))}. {table.advice('tow_s')}"
        )
    for quantity in (*([_WEEK] if "tow_s" in columns else []), *_OPTIONAL):
        is_needless = quantity.key == "carrier_cycles" and "carrier_m" in columns
        is_displaced = quantity.key == "carrier_m" and table.named.get("carrier_cycles")
        if not (is_needless or is_displaced) and (column := table.choose(quantity)):
            columns[quantity.key] = column
    if not {"carrier_m", "carrier_cycles"} & {*columns, *table.named} and table.choose(_UNITLESS_CARRIER):
        raise ValueError(
            f"the carrier's column has no unit: name it carrier_m or carrier_cycles, there or in {OPTION}."
        )
    return columns
