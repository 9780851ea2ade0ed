"""Users' text made safe for where it is going, and counts and lists put into words."""

from __future__ import annotations

import difflib
import hashlib
import io
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

WINDOWS = os.name == "nt"

# Controls, the marks that reorder a line, and halves of a surrogate pair.
_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[-+=@\uff0d\uff0b\uff1d\uff20]|[\t\r\n]")
_SIGNED_NUMBER = re.compile(r"[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Windows takes these names for devices, whatever their extension.
_DEVICE = r"(?i:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³])(?= *(?:\.|$))"
FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]|[. ]$')
"""What a name cannot hold on Windows, which also drops a final dot or space."""
_UNPORTABLE = re.compile(f"{FORBIDDEN.pattern}|^(?={_DEVICE}).")
_LONGEST_NAME_BYTES = 240


def visible(text: object) -> str:
    """Escape every character that a terminal would act on. Line feeds and tabs stay."""
    return _UNSEEN.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def csv_cell(text: str) -> str:
    """Quote a cell if it needs it, and put an apostrophe before one that a spreadsheet would take for a formula."""
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = f"'{text}"
    # Some spreadsheets also split at semicolons and tabs.
    return '"' + text.replace('"', '""') + '"' if set(text) & set('",;\t\r\n') else text


def file_name(text: str) -> str:
    """Replace what a usual file system forbids, so that the text names a file in the intended folder."""
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]|^\.', "_", text)
    return re.sub(f"^{_DEVICE}", r"\g<0>_", name) if WINDOWS else name


def portable_name(text: str) -> str:
    """Return a folder's name that is the same on every system. What Windows refuses is written %XX, as in a URL."""
    name = _UNPORTABLE.sub(lambda match: f"%{ord(match[0]):02X}", text)
    encoded = name.encode(errors="replace")
    if len(encoded) <= _LONGEST_NAME_BYTES:
        return name
    return f"{encoded[:200].decode(errors='ignore')}-{hashlib.sha256(encoded).hexdigest()[:16]}"


def shell_word(text: str) -> str:
    """Quote one argument of a command that is printed for the user to paste."""
    if not WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w+:./\\-]+", text):
        return text
    if re.search('[$`"\u201c-\u201e]', text):
        # PowerShell acts on these even between double quotes, and no form suits both it and cmd.
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", text) + "'"
    # A backslash just before the closing quote would escape it.
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", text) + '"'


def distinct_file_names(texts: Iterable[str]) -> list[str]:
    """Return a file name for each text, such that no two are the same even where case is ignored."""
    names: dict[str, str] = {}
    for name in map(file_name, texts):
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return list(names.values())


def suggest(typed: str, known: Iterable[str], quote: str = "") -> str:
    """Return a sentence that offers the known name nearest to what was typed, or nothing if none is near."""
    close = difflib.get_close_matches(typed, list(known), 1)
    return f"Did you mean {quote}{close[0]}{quote}? " if close else ""


def counted(count: Any, noun: str) -> str:
    """Return a count with its noun, such as "1 event" or "1,520 events"."""
    return f"{count:,.15g} {noun}{'' if count == 1 else 's'}"


def share_of(count: Any, total: Any, noun: str) -> str:
    """Return a part of a whole, such as "3 of the 13 events", "all 13 events" or "neither of the 2 events"."""
    if total <= 1:
        return f"the one {noun}" if count else f"no {noun}"
    if count == total:
        return f"both {noun}s" if total == 2 else f"all {counted(total, noun)}"
    return f"{f'{count:,}' if count else 'neither' if total == 2 else 'none'} of the {counted(total, noun)}"


def listed(items: Iterable[object], word: str = "and") -> str:
    """Join items for a sentence, such as "a, b and c"."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} {word} {last}" if others else last


def plain_exponents(number: str) -> str:
    """Write a formatted number's exponent as people type it: 1e-9, and not 1e-09."""
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", number)


def as_yaml(values: Mapping[str, Any]) -> str:
    """Format JSON values as a file to edit, with groups in blocks and lists of plain values on one line."""
    from ruamel.yaml import YAML
    from ruamel.yaml.comments import CommentedSeq
    from ruamel.yaml.scalarstring import DoubleQuotedScalarString

    def styled(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {styled(_key(key)): styled(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            items = CommentedSeq(map(styled, value))
            if not any(isinstance(item, Mapping) for item in value):
                items.fa.set_flow_style()
            return items
        if isinstance(value, str) and (value.lower() in ("null", "true", "false", "<<") or not value.isprintable()):
            return DoubleQuotedScalarString(value)
        return value

    writer, stream = YAML(), io.StringIO()
    writer.width = 4096
    writer.dump(styled(values), stream)
    return stream.getvalue()


def _key(key: Any) -> Any:
    """Turn a PRN that JSON made text back into a number, so that it is written without quotes."""
    return int(key) if re.fullmatch("[1-9][0-9]{0,8}", str(key)) else key
