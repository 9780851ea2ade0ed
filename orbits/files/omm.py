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
_NEXT_OBJECT = re.compile(r'(?<![:\s])\s*\{(?=\s*")')


def read_omm_csv(lines: list[str], reading: Reading) -> None:
    """Add the element sets of a table, one to a row, to `reading`."""
    reading.format = "OMM CSV"
    above = next(at for at, line in enumerate(lines) if "MEAN_MOTION" in _keyword(line))
    delimiter = max(",;\t|", key=lines[above].count)
    header = [_keyword(cell) for cell in _split_row(lines[above], delimiter, above + 1, reading)]
    for line, text in enumerate(lines[above + 1 :], above + 2):
        if not text.replace(delimiter, "").strip(' "') or re.match(r'"?#(?!N/A)', text):
            continue
        if "MEAN_MOTION" in _keyword(text):  # tables may have been joined end to end
            header = [_keyword(cell) for cell in _split_row(text, delimiter, line, reading)]
            continue
        with reading.one_record():
            row = _split_row(text, delimiter, line, reading)
            if any(header[len(row) :]) or "".join(row[len(header) :]).strip():
                raise reading.error(line, f"this row has {len(row)} cells, and the header {len(header)}")
            message = {
                # A spreadsheet that writes decimal commas also quotes them, or separates with semicolons.
                key: (cell if key == "OBJECT_NAME" else cell.replace(",", "."), line)
                for key, cell in zip(header, row, strict=False)
            }
            _add(message, line, reading)


def _split_row(text: str, delimiter: str, line: int, reading: Reading) -> list[str]:
    """Cut one line into cells, so that a stray quotation mark cannot swallow the rows after it."""
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise reading.error(line, f"is not valid CSV: {error}") from None


def read_omm_json(lines: list[str], reading: Reading) -> None:
    """Add the element sets of JSON objects, or lists of them, to `reading`."""
    reading.format = "OMM JSON"
    text, decoder = "\n".join(lines), json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    # Objects are decoded one at a time, to know their lines. That also reads one object a line, and joined lists.
    at, line = 0, 1
    while match := re.compile(r"[^\s\[\],]").search(text, at):
        line += text.count("\n", at, match.start())
        # A damaged object ends where the next begins that is no key's value.
        following = _NEXT_OBJECT.search(text, match.start() + 1)
        at = following.start() if following else len(text)
        with reading.one_record():
            try:
                entry, length = decoder.raw_decode(text[match.start() : at])
            except json.JSONDecodeError as error:
                raise reading.error(line + error.lineno - 1, f"is not valid JSON: {error.msg}") from None
            except RecursionError:
                raise reading.error(line, "the JSON is nested far too deeply for an OMM") from None
            if not isinstance(entry, dict):
                raise reading.error(line, "an OMM in JSON is an object, or a list of objects")
            at = match.start() + length
            _add({_keyword(k): (value, line) for k, value in entry.items() if isinstance(value, str)}, line, reading)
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
            with reading.one_record():
                _add(message, line, reading)
            message.clear()

    def refuse(*_: object) -> None:
        raise reading.error(above + parser.CurrentLineNumber, "an OMM has no DOCTYPE, and entities are not expanded")

    document = "\n".join(lines).lstrip()
    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        fault = reading.error(above + error.lineno, f"is not valid XML: {expat.ErrorString(error.code)}")
        # XML cannot be taken up again after a fault, so the element sets that follow it are lost too.
        for _ in range(max(1, len(re.findall(r"<(?:\w+:)?segment\b", document)) - reading.sound - len(reading.damage))):
            reading.leave_out(fault)


def read_omm_kvn(lines: list[str], reading: Reading) -> None:
    """Add the element sets of `KEYWORD = value` lines to `reading`."""
    reading.format = "OMM KVN"
    message: Message = {}
    messages = [message]
    for number, line in enumerate(lines, 1):
        key, equals, value = line.partition("=")
        key = _keyword(key)
        if message and equals and (key in message or key == "CCSDS_OMM_VERS"):
            messages.append(message := {})
        if equals and key in _KEYWORDS:
            message[key] = value if key == "OBJECT_NAME" else value.partition("[")[0], number
    for message in filter(None, messages):
        with reading.one_record():
            _add(message, min(at for _, at in message.values()), reading)


def _keyword(text: str) -> str:
    """Return a keyword or a column's heading as the standard spells it, such as MEAN_MOTION."""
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
    catalogue, model = map(_whole_number, (catalogue, model))
    omm = {key: reading.number(*message[key], key) for key in RANGES}
    add_elements(reading, line, name, catalogue, _parse_epoch(*message["EPOCH"], reading), omm, ephemeris_type=model)


def _whole_number(text: str) -> str:
    """Return "24876" for "24876.0" or "2.4876E+04", which pandas and spreadsheets make of a catalogue number."""
    is_float = re.fullmatch(r"[0-9]{1,9}\.[0-9]{0,20}(?:[Ee]\+?0{0,2}[0-9])?", text) and float(text).is_integer()
    return str(int(float(text))) if is_float else text


def _parse_epoch(text: str, line: int, reading: Reading) -> datetime:
    """Read a UTC epoch, whose date is either a month and day or a day of the year."""
    if match := _EPOCH.fullmatch(text):
        year, day_of_year, month, day, hour, minute = (int(group or 1) for group in match.groups()[:6])
        try:
            if 1 <= day_of_year <= 366 and float(match[7]) < 61:
                return datetime(year, month, day, hour, minute) + timedelta(day_of_year - 1, float(match[7]))
        except (ValueError, OverflowError):
            pass
    raise reading.error(line, f"EPOCH is {quote(text)}, not a UTC time with seconds such as 2024-03-31T12:00:07.216")
