"""Pydantic's errors, as one plain sentence for each key at fault."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from simcore.errors import KeyPath, SettingError
from simcore.scenario import schema
from simcore.scenario.origin import MOST_SHOWN, shortened
from simcore.scenario.spelling import UnexpectedError
from simcore.scenario.values import BOUNDS

_TYPE_NAMES = {
    **dict.fromkeys(("model", "dict", "mapping"), "a group of keys"),
    **dict.fromkeys(("tuple", "list"), "a list"),
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "callable": "a Python function",
}


class FaultsError(ValueError):
    """Several faults from one validator, each with its key from the top of the scenario."""

    def __init__(self, faults: Iterable[SettingError]) -> None:
        self.faults = list(faults)
        super().__init__("\n".join(map(str, self.faults)))


@dataclass(frozen=True)
class _Error:
    """One of Pydantic's errors, with the scenario key that it is about."""

    key: KeyPath
    branches: tuple[tuple[KeyPath, str], ...]
    """The member of each union on the way that gave this error."""
    details: Mapping[str, Any]

    @property
    def cause(self) -> Any:
        return self.details.get("ctx", {}).get("error")

    @property
    def expected(self) -> str | None:
        """What the value should have been, if it is of the wrong sort altogether."""
        code = self.details["type"]
        if isinstance(self.cause, UnexpectedError):
            return self.cause.expected
        if code in ("literal_error", "enum"):
            return str(self.details["ctx"]["expected"]).replace("'", "`")
        if code == "is_instance_of":
            return f"a Python {self.details['ctx']['class']}"
        return _TYPE_NAMES.get(code.partition("_")[0]) if code.endswith(("_type", "_parsing")) else None


def explain(
    error: ValidationError, group: type[BaseModel], given: Any, within: KeyPath = (), top: type[BaseModel] | None = None
) -> list[SettingError]:
    """Turn Pydantic's error into the faults of `given` as a `group`, which stands at the key `within` of `top`."""
    errors = [_locate(details, given) for details in error.errors(include_url=False)]
    shape = schema.group_schema(group)
    faults: list[SettingError] = []
    by_key = defaultdict(list)
    for each in _keep_likeliest(errors):
        if isinstance(each.cause, FaultsError):
            faults += each.cause.faults
        elif isinstance(each.cause, SettingError):
            faults.append(SettingError((*within, *each.key, *each.cause.key), each.cause.cause))
        else:
            by_key[each.key].append(each)
    unknown = [key for key, same in by_key.items() if same[0].details["type"] == "extra_forbidden"]
    # Suggestions are slow, and only the first faults are shown.
    meant = {key: _suggest_key(key, shape) for key in unknown[:MOST_SHOWN]}
    misspelt = {(*key[:-1], name) for key, name in meant.items()}
    for key, same in by_key.items():
        if key in meant:
            cause = _describe_unknown(key, meant[key], shape, schema.group_schema(top or group))
        elif same[0].details["type"] == "missing" and key in misspelt:
            continue
        else:
            cause = _describe(same, schema.schemas_at(shape, key))
        faults.append(SettingError((*within, *key), cause))
    return faults


def _locate(details: Any, given: Any) -> _Error:
    """Split Pydantic's location of an error into keys, which are in `given`, and the names of a union's members."""
    key: KeyPath = ()
    branches = []
    for place, part in enumerate(details["loc"], 1):
        if isinstance(given, Mapping) and part in given:
            key, given = (*key, part), given[part]
        elif isinstance(part, int):
            if isinstance(given, list | tuple) and 0 <= part < len(given):
                key, given = (*key, part), given[part]
        elif place == len(details["loc"]) and details["type"] in ("missing", "extra_forbidden"):
            key = (*key, part)
        elif part != "[key]":
            branches.append((key, part))
    return _Error(key, tuple(branches), details)


def _keep_likeliest(errors: list[_Error]) -> list[_Error]:
    """Where a value is of the sort of one member of a union, keep only that member's errors."""
    chosen: dict[KeyPath, str] = {}
    for error in errors:
        for key, member in error.branches:
            if error.key != key or error.expected is None:
                chosen.setdefault(key, member)
    return [error for error in errors if all(chosen.get(key, member) == member for key, member in error.branches)]


def _describe(same: list[_Error], shapes: list[schema.Schema]) -> str:
    """Return one sentence for all the errors at one key, whose value may follow any of `shapes`."""
    first = next((error for error in same if error.expected is None), same[0])
    code, given, context = first.details["type"], first.details["input"], first.details.get("ctx", {})
    shapes = [*shapes, *(shape["items"] for shape in shapes if "items" in shape)]  # one value may stand for a list
    if first.expected:
        *others, last = dict.fromkeys(str(error.expected) for error in same)
        sorts = ", ".join([*(other.replace("` or `", "`, `") for other in others), f"or {last}"]) if others else last
        if isinstance(given, str) and "," in given and any("items" in shape for shape in shapes):
            return f"must be {sorts}, not {_quote(given)}. A list goes in [brackets]"
        words = [str(word) for shape in shapes for word in shape.get("enum", [shape.get("const")]) if word]
        close = _closest(given, words) if isinstance(given, str) else None
        return f"must be {sorts}, not {_quote(given)}" + (f". Did you mean `{close}`?" if close else "")
    if code == "missing":
        return "has too few items" if isinstance(first.details["loc"][-1], int) else "is needed, and missing"
    if code.startswith(("greater_than", "less_than")):
        broken = {BOUNDS[name]: bound for name, bound in context.items()}
        whole = next((shape for shape in shapes if broken.items() <= shape.items()), broken)
        return f"must be {schema.range_text(whole)}, not {_quote(given)}"
    if code == "too_short":
        return "cannot be empty" if context["min_length"] == 1 else f"needs at least {context['min_length']} items"
    if code == "too_long":
        return f"has more than {context['max_length']:,} items"
    if code == "extra_forbidden":
        return "is no key here"
    if code == "invalid_key":
        return "a key must be text"
    return str(first.cause or first.details["msg"]).replace("Input should", "must")


def _quote(value: Any) -> str:
    """Return a value as a message shows it: as it was typed, or by its type if it is a group or a list."""
    if value is None or isinstance(value, bool):
        return {None: "nothing", True: "true", False: "false"}[value]
    if isinstance(value, Mapping):
        return "a group of keys"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return shortened(getattr(value, "text", None) or repr(value))


def _closest(typed: str, names: list[str]) -> str | None:
    """Return the name that was most likely meant, or None if none is near."""
    typed = shortened(typed).lower().replace("-", "_").replace(" ", "_")
    lower = {name.lower(): name for name in names}
    stem = typed.partition("_")[0]
    close = (
        difflib.get_close_matches(typed, lower, 1, 0.8)
        or [name for name in lower if name.startswith(f"{typed}_")]
        or [name for name in lower if len(stem) > 2 and stem.startswith(name.partition("_")[0]) and name[2:3].isalpha()]
        or difflib.get_close_matches(typed, lower, 1, 0.65)
    )
    return lower[close[0]] if close else None


def _names(shape: schema.Schema, group: KeyPath) -> list[str]:
    return list(dict.fromkeys(name for each in schema.schemas_at(shape, group) for name in each.get("properties", ())))


def _suggest_key(key: KeyPath, shape: schema.Schema) -> str | None:
    return _closest(str(key[-1]).partition(":")[0], _names(shape, key[:-1]))


def _describe_unknown(key: KeyPath, meant: str | None, shape: schema.Schema, top: schema.Schema) -> str:
    """Say that a key is unknown, and suggest its spelling, its proper group, or else the keys that exist."""
    if ":" in str(key[-1]):
        return "needs a space after the colon"
    homes = [".".join(path) for path, _, _ in schema.keys_within(top) if path[-1] == key[-1]]
    if len(homes) == 1:
        other = f"`{meant}`, or " if meant else ""
        return f"is no key here. Did you mean {other}`{homes[0]}`? Check the indentation."
    if meant:
        return f"is no key here. Did you mean `{meant}`?"
    return f"is no key here. The keys are {', '.join(_names(shape, key[:-1])) or 'none'}"
