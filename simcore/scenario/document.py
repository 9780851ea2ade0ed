"""YAML text to plain values and their lines, within limits.

The values are built from the parser's events. So a limit stops the work at once, no tag is ever acted on, and no
version of YAML turns 010 into 8, `no` into false or 12:30 into 750.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from simcore.errors import InputError, SettingError
from simcore.scenario.origin import shortened
from simcore.scenario.spelling import numeral

MOST_BYTES = 2**20
MOST_VALUES = 50_000
"""A file may have this many keys, values and groups, with every alias counted as all that it stands for."""
DEEPEST = 20
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_STANDARD_TAG = "tag:yaml.org,2002:"
_BLANKS = re.compile("[ \t\u00a0\u2007\u202f\u3000]+")

_Path = tuple[str, ...]


def read_document(text: str, name: str) -> tuple[Any, dict[_Path, int], list[SettingError]]:
    """Return the values, the line of each key, and the faults that did not stop the reading. Keys are text."""
    text = _BLANKS.sub(_plain_blanks, text)
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), name)
    try:
        return builder.document(), builder.lines, builder.faults
    except MarkedYAMLError as error:
        raise InputError(_syntax_fault(error, text, name)) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}:{line}: holds the control character U+{error.character:04X}: delete it.") from None
    except InputError:
        raise
    # The scanner lets these through for an unknown %YAML version and for an escape past the end of Unicode.
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        raise InputError(f"{name}:{builder.line}: is not valid YAML: {error}.") from None


def _plain_blanks(blanks: re.Match[str]) -> str:
    """Turn tabs and web pages' spaces into plain spaces where they only separate things, but not inside a value."""
    before, after = blanks.string[blanks.start() - 1 : blanks.start()], blanks.string[blanks.end() : blanks.end() + 1]
    # How deep a tab indents is anybody's guess.
    indents = before in "\n" and "\t" not in blanks[0]
    return " " * len(blanks[0]) if indents or before in set(":,-[{") or after in "#\n]}" else blanks[0]


def _syntax_fault(error: MarkedYAMLError, text: str, name: str) -> str:
    """Return the parser's error as the file, the line, its likely cause in plain words, and the line's text."""
    lines, problem, context = text.split("\n"), str(error.problem), str(error.context)
    mark = error.problem_mark or error.context_mark
    if error.context_mark and re.search("simple key|quoted scalar|flow (mapping|sequence)", context):
        mark = error.context_mark
    index = min(mark.line if mark else 0, len(lines) - 1)
    if "\t" in lines[index] and "\\t" in problem:
        cause = "has a tab, which YAML does not allow here: use spaces"
    elif lines[index].lstrip().startswith("```"):
        cause = "is a Markdown fence: delete it"
    elif "escape" in problem or "escape" in context:
        cause = "has a backslash in \"double quotes\": use 'single quotes' or forward slashes"
    elif "quoted scalar" in context:
        cause = "has a quotation mark that is never closed"
    elif "flow mapping" in context or "flow sequence" in context:
        cause = f"has a {'{' if 'mapping' in context else '['} that is not closed, or a missing comma after it"
    elif "simple key" in context:
        cause = "needs a colon and a space after the key"
    elif "mapping values are not allowed" in problem:
        cause = (
            "has a colon where no key can be: check the indentation and the colon and space on the line above, "
            "or put the value in quotes"
        )
    elif "expected <block end>" in problem:
        cause = "does not line up with the keys above it, or has text after a closing quote or bracket"
    else:
        cause = f"is not valid YAML: {problem}"
    return f"{name}:{index + 1}: {cause}.\n    {shortened(lines[index].strip())}"


class _Builder:
    """Builds dictionaries, lists and scalars from the parser's events, and notes the line of each key."""

    def __init__(self, stream: Iterator[Any], name: str) -> None:
        self._stream, self._name = stream, name
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = self._size = 0
        self.line = 1
        self.lines: dict[_Path, int] = {}
        self.faults: list[SettingError] = []

    def document(self) -> Any:
        """Return the file's one document, or None if it is empty."""
        found = None
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self._value(self._next(), ())
                if found is not None and value is not None:
                    self.line = event.start_mark.line + 1
                    raise self._error("a second document begins here, and a file holds one scenario")
                found = value if found is None else found
        return found

    def _next(self) -> Any:
        event = next(self._stream)
        self.line = event.start_mark.line + 1
        return event

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}:{self.line}: {cause}.")

    def _check_depth(self, depth: int) -> None:
        if depth > DEEPEST:
            raise self._error(f"is nested more than the limit of {DEEPEST} deep")

    def _spend(self, count: int, size: int) -> None:
        """Count values and their characters against the limits."""
        self._count += count
        self._size += size
        if self._count > MOST_VALUES:
            raise self._error(f"with aliases expanded, there are more than the limit of {MOST_VALUES:,} values")
        if self._size > MOST_BYTES:
            raise self._error(f"with aliases expanded, there is more than the limit of {MOST_BYTES >> 20} MiB of text")

    def _value(self, event: Any, path: _Path) -> Any:
        """Return the value that begins with this event, and stands at the key `path`."""
        self._check_depth(len(path))
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    f"*{shortened(event.anchor)} refers to no complete &anchor above it; quote it if it is text"
                )
            value, count, size = self._anchors[event.anchor]
            self._spend(count, size)
            return self._copy(value, len(path))
        tag = str(event.tag or "").removeprefix(_STANDARD_TAG)
        if tag not in ("", "!", "str", "int", "float", "bool", "null", "map", "seq", "timestamp"):
            raise self._error(f"a scenario cannot have the tag {shortened(tag)}; quote it if it is text")
        count, size = self._count, self._size
        self._spend(1, len(getattr(event, "value", "")))
        if isinstance(event, events.ScalarEvent):
            value = event.value if tag in ("str", "!") or (event.style and not tag) else _plain(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._list(path)
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._size - size
        return value

    def _copy(self, value: Any, depth: int) -> Any:
        """Copy the value that an alias stands for, so that `--set` changes one place only."""
        self._check_depth(depth)
        if isinstance(value, dict):
            return {key: self._copy(item, depth + 1) for key, item in value.items()}
        return [self._copy(item, depth + 1) for item in value] if isinstance(value, list) else value

    def _list(self, path: _Path) -> list[Any]:
        """Return the items up to the end of a list, and note a number that a comma has cut in two."""
        items: list[Any] = []
        last = None
        while not isinstance(event := self._next(), events.SequenceEndEvent):
            if _splits_a_number(last, event) and re.fullmatch("0[0-9]{2}|[0-9]+[eE].*", event.value):
                self._comma_fault(last, event, path)
            self.lines[(*path, str(len(items)))] = self.line
            items.append(self._value(event, (*path, str(len(items)))))
            last = event
        return items

    def _mapping(self, path: _Path) -> dict[str, Any]:
        """Return the keys up to the end of a group, with those that `<<` merges in, and note any given twice."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last, last_path = None, path
        while not isinstance(event := self._next(), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error("a key must be plain text, not a list, a group or an alias")
            self._value(event, path)
            key, line, following = event.value, self.line, self._next()
            inner = (*path, key)
            value = self._value(following, inner)
            if value is None and _splits_a_number(last, event):
                self._comma_fault(last, event, last_path)
            elif key == "<<" and not event.style:
                for group in value if isinstance(value, list) else [value]:
                    if not isinstance(group, dict):
                        raise self._error("<< must be followed by a group of keys or an alias of one")
                    merged |= {name: item for name, item in group.items() if name not in merged}
            else:
                if key in own:
                    self.faults.append(SettingError(inner, f"is given twice: line {self.lines[inner]} has it too"))
                own[key], self.lines[inner] = value, line
            last, last_path = following, inner
        return merged | own

    def _comma_fault(self, first: Any, second: Any, path: _Path) -> None:
        typed = shortened(f"{first.value},{second.value}")
        cause = f"inside brackets, the comma cuts {typed} in two: write it with a decimal point and no commas"
        self.faults.append(SettingError(path, cause))


def _splits_a_number(first: Any, second: Any) -> bool:
    """Tell whether two scalars are digits with nothing but a comma between them."""
    return (
        all(isinstance(event, events.ScalarEvent) and not event.style for event in (first, second))
        and second.start_mark.index == first.end_mark.index + 1
        and first.value[-1:].isdigit()
        and second.value[:1].isdigit()
    )


def _plain(text: str) -> Any:
    """Return what an unquoted scalar means: nothing, true, false, a number, or else its text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    value = numeral(text)
    return text if value is None else value
