"""CCSDS Orbit Mean-elements Messages, as CSV, JSON, XML or KVN."""

import csv
import json
import re
from datetime import datetime, timedelta
from xml.parsers import expat

from orbits.files.element_sets import RANGES, add_elements
from orbits.files.reading import Reading, quote

Message = dict[str, tuple[str, int]]  # each keyword's value and line

_REQUIRED = {"TIME_SYSTEM": ("UTC",), "REF_FRAME": ("TEME",), "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4")}
_KEYWORDS = {"OBJECT_NAME", "NORAD_CAT_ID", "EPOCH", "EPHEMERIS_TYPE", *RANGES, *_REQUIRED}
_EPOCH = re.compile(
    r"(\d{4})[-/](?:(\d{3})|(\d\d?)[-/](\d\d?))[T ](\d\d?):(\d\d):(\d\d(?:\.\d*)?) ?(?:Z|UTC|\+00:?00)?"
)
_DEEPEST = 32


def read_omm_csv(lines: list[str], reading: Reading) -> None:
    """Add the element sets of a table, one to a row, to `reading`."""
    reading.format = "OMM CSV"
    above = next(at for at, line in enumerate(lines) if "MEAN_MOTION" in _keyword(line))
    delimiter = max(",;\t|", key=lines[above].count)
    rows = csv.reader((line + "\n" for line in lines[above:]), delimiter=delimiter, skipinitialspace=True)
    try:
        header = [_keyword(cell) for cell in next(rows)]
        for row in rows:
            line = above + rows.line_num
            if not "".join(row).strip() or row[0].startswith("#") or [_keyword(cell) for cell in row] == header:
                continue
            if any(header[len(row) :]) or "".join(row[len(header) :]).strip():
                raise reading.error(line, f"this row has {len(row)} cells, and the header {len(header)}")
            message = {
                # A spreadsheet that writes decimal commas also quotes them, or separates with semicolons.
                key: (cell if key == "OBJECT_NAME" else cell.replace(",", "."), line)
                for key, cell in zip(header, row, strict=False)
            }
            _add(message, line, reading)
    except csv.Error as error:
        raise reading.error(above + rows.line_num, f"is not valid CSV: {error}") from None


def read_omm_json(lines: list[str], reading: Reading) -> None:
    """Add the element sets of JSON objects, or lists of them, to `reading`."""
    reading.format = "OMM JSON"
    text, decoder = "\n".join(lines), json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    # Objects are decoded one at a time, to know their lines. That also reads one object a line, and joined lists.
    at, line = 0, 1
    while match := re.compile(r"[^\s\[\],]").search(text, at):
        line += text.count("\n", at, match.start())
        try:
            entry, at = decoder.raw_decode(text, match.start())
        except json.JSONDecodeError as error:
            raise reading.error(error.lineno, f"is not valid JSON: {error.msg}") from None
        except RecursionError:
            raise reading.error(line, "the JSON is nested far too deeply for an OMM") from None
        if not isinstance(entry, dict):
            raise reading.error(line, "an OMM in JSON is an object, or a list of objects")
        _add({_keyword(key): (value, line) for key, value in entry.items() if isinstance(value, str)}, line, reading)
        line += text.count("\n", match.start(), at)


def read_omm_xml(lines: list[str], reading: Reading) -> None:
    """Add the element sets of an XML document to `reading`."""
    reading.format = "OMM XML"
    parser = expat.ParserCreate(namespace_separator=" ")
    message: Message = {}
    text: list[str] = []
    opened: list[int] = []
    above = next(at for at, line in enumerate(lines) if line.strip())

    def begin(tag: str, attributes: dict[str, str]) -> None:
        text.clear()
        opened.append(above + parser.CurrentLineNumber)
        if len(opened) > _DEEPEST:
            raise reading.error(opened[-1], "the XML is nested far too deeply for an OMM")

    def end(tag: str) -> None:
        key, line = _keyword(tag.rpartition(" ")[2]), opened.pop()
        if key in _KEYWORDS:
            message[key] = "".join(text), line
        elif key == "SEGMENT" or (message and not opened):
            _add(message, line, reading)
            message.clear()

    def refuse(*_: object) -> None:
        raise reading.error(above + parser.CurrentLineNumber, "an OMM has no DOCTYPE, and entities are not expanded")

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse
    try:
        parser.Parse("\n".join(lines).lstrip(), True)
    except expat.ExpatError as error:
        raise reading.error(above + error.lineno, f"is not valid XML: {expat.ErrorString(error.code)}") from None


def read_omm_kvn(lines: list[str], reading: Reading) -> None:
    """Add the element sets of `KEYWORD = value` lines to `reading`."""
    reading.format = "OMM KVN"
    message: Message = {}
    for number, line in enumerate(lines, 1):
        key, equals, value = line.partition("=")
        key = _keyword(key)
        if message and equals and (key in message or key == "CCSDS_OMM_VERS"):
            _add(message, min(at for _, at in message.values()), reading)
            message = {}
        if equals and key in _KEYWORDS:
            message[key] = value if key == "OBJECT_NAME" else value.partition("[")[0], number
    if message:
        _add(message, min(at for _, at in message.values()), reading)


def _keyword(text: str) -> str:
    return "_".join(text.upper().split())


def _add(message: Message, line: int, reading: Reading) -> None:
    """Check that a message holds a whole SGP4 element set, and add it."""
    message = {key: (value.strip(), at) for key, (value, at) in message.items() if value.strip()}
    for key, allowed in _REQUIRED.items():
        value, at = message.get(key, (allowed[0], line))
        if value.upper() not in allowed:
            raise reading.error(at, f"{key} is {quote(value)}: only {allowed[0]} is supported")
    message.setdefault("BSTAR", ("0", line))
    if missing := [key for key in ("EPOCH", *RANGES) if key not in message]:
        raise reading.error(line, f"this element set has no {', '.join(missing)}")
    name, catalogue, model = (message.get(key, ("",))[0] for key in ("OBJECT_NAME", "NORAD_CAT_ID", "EPHEMERIS_TYPE"))
    omm = {key: reading.number(*message[key], key) for key in RANGES}
    add_elements(reading, line, name, catalogue, _parse_epoch(*message["EPOCH"], reading), omm, ephemeris_type=model)


def _parse_epoch(text: str, line: int, reading: Reading) -> datetime:
    if match := _EPOCH.fullmatch(text):
        year, day_of_year, month, day, hour, minute = (int(group or 1) for group in match.groups()[:6])
        try:
            if 1 <= day_of_year <= 366 and float(match[7]) < 61:
                return datetime(year, month, day, hour, minute) + timedelta(day_of_year - 1, float(match[7]))
        except (ValueError, OverflowError):
            pass
    raise reading.error(line, f"EPOCH is {quote(text)}, not a UTC time with seconds such as 2024-03-31T12:00:07.216")
