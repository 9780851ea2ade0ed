"""The kinds of value in a scenario, read as people type them."""

from __future__ import annotations

import re
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import core_schema

from simcore.errors import SettingError
from simcore.scenario import paths, spelling
from simcore.text import visible

BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
"""Pydantic's name for each bound, and JSON Schema's."""
_LONGEST_NAME_BYTES = 200
_Item = TypeVar("_Item")


class Settings(BaseModel):
    """A frozen group of scenario keys. The docstring under a field is its entry in the reference and the schema.

    A validator may raise `SettingError` with a key inside its own group, to have that key's line reported.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: Any) -> Any:
        """Treat a group or list whose lines are commented out as not given, and one value as a list of one."""
        if not isinstance(given, Mapping):
            return given
        return {
            key: [value] if isinstance(value, str | int | float) and cls._is_list(key) else value
            for key, value in given.items()
            if not cls._is_left_bare(key, value)
        }

    @classmethod
    def _is_left_bare(cls, key: str, value: Any) -> bool:
        """Tell whether a key has nothing under it, and so keeps its default."""
        if isinstance(value, list | tuple) and not value and cls._is_list(key):
            return cls.model_fields[key].default == ()
        return value is None and cls._may_be_bare(key)

    @classmethod
    def _is_list(cls, key: str) -> bool:
        return key in cls.model_fields and typing.get_args(cls.model_fields[key].annotation)[1:] == (...,)

    @classmethod
    def _may_be_bare(cls, key: str) -> bool:
        """Tell whether a key is an optional group or list, for which null means the default."""
        field = cls.model_fields.get(key)
        if field is None or field.is_required():
            return False
        return typing.get_origin(field.annotation) in (dict, tuple) or (
            isinstance(field.annotation, type) and isinstance(field.default, Settings)
        )

    @model_validator(mode="wrap")
    @classmethod
    def _distinct_keys(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        """Refuse two spellings of one key, such as 3 and G03, which would leave only the later value."""
        settings = validate(given)
        if isinstance(given, Mapping):
            for name, value in given.items():
                kept = getattr(settings, name, None) if name in cls.model_fields else None
                if isinstance(value, Mapping) and isinstance(kept, dict) and len(kept) < len(value):
                    _refuse_repeat(name, value, cls.model_fields[name].annotation)
        return settings


def _refuse_repeat(name: str, given: Mapping[Any, Any], annotation: Any) -> None:
    """Raise an error that names the two keys of the mapping `name` which mean the same."""
    for member in (annotation, *typing.get_args(annotation)):
        member = typing.get_args(member)[0] if typing.get_origin(member) is Annotated else member
        if typing.get_origin(member) is dict:
            adapter, seen = TypeAdapter(typing.get_args(member)[0]), dict[Any, Any]()
            for key in given:
                try:
                    meaning = adapter.validate_python(key)
                except ValidationError:
                    continue
                if meaning in seen:
                    raise SettingError((name, key), f"is the same key as {seen[meaning]}: give it once")
                seen[meaning] = key


@dataclass(frozen=True, eq=False)
class _ReadBy:
    """Marks a type as read by `read`, and gives its JSON Schema. `format` names it in the reference."""

    read: Callable[[Any], Any]
    json_schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        if source is str:  # a str schema would drop the subclass that marks a file
            return core_schema.no_info_after_validator_function(
                self.read, core_schema.any_schema(), serialization=core_schema.simple_ser_schema("str")
            )
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return self.json_schema | {key: bound for key, bound in handler(schema).items() if key in BOUNDS}


@dataclass(frozen=True, eq=False)
class _OneOrMore:
    """Marks a tuple that may be given as its only item."""

    expand: Callable[[Any], list[Any]] = lambda item: [item]

    def _listed(self, given: Any) -> list[Any]:
        given = given.tolist() if hasattr(given, "tolist") else given
        items = given if isinstance(given, list | tuple | range) else [given]
        return [each for item in items for each in self.expand(item)]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self._listed, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        array = handler(schema)
        return {"anyOf": [array["items"], array]}


class _Pieces:
    """Marks files that are one whole, in which neither their order nor a repeat matters."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        several = handler.generate_schema(Annotated[tuple[InputPath, ...], _OneOrMore(paths.matches)])
        return core_schema.no_info_after_validator_function(self._tidied, several)

    @staticmethod
    def _tidied(given: tuple[str, ...]) -> tuple[str, ...] | str:
        files = tuple(sorted(set(_not_empty(given))))
        return files if len(files) > 1 else files[0]


def _name(value: Any) -> str:
    """Read a name, which is any one line of visible text."""
    name = spelling.text(value).strip()
    if not name:
        raise ValueError("a name cannot be empty")
    if "\n" in name or "\t" in name or visible(name) != name:
        raise ValueError("a name cannot hold line breaks or control characters")
    if len(name.encode()) > _LONGEST_NAME_BYTES:
        raise ValueError(f"a name cannot be longer than {_LONGEST_NAME_BYTES} bytes")
    return name


def _label(value: Any) -> str:
    """Read a name that is fit for a Zarr group and a folder."""
    label = spelling.tidied(_name(value))
    if not label.isprintable():
        raise ValueError("a label cannot hold invisible characters")
    if set(label) & set("/\\") or label.startswith((".", "__")) or label.casefold() in ("zarr.json", "_simcore"):
        raise ValueError(
            "a label names a folder of the result, so it cannot hold / or \\, begin with . or __, "
            "or be zarr.json or _simcore"
        )
    return label


def _split_pair(given: Any) -> Any:
    """Return the two items of a pair of PRNs, which may be a list or text such as "3, 13"."""
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, str):
        given = re.split(r" ?[,;/&] ?| and |(?<=[0-9])[ -]", spelling.tidied(given))
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise spelling.UnexpectedError("two PRNs such as [3, 13]")
    return given


def _different(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] == pair[1]:
        raise ValueError(f"must be two different PRNs, not PRN {pair[0]} twice")
    return pair


def once_each(items: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the items, or refuse them if one is listed twice."""
    seen = set()
    for item in items:
        if item in seen:
            raise ValueError(f"lists {item} twice")
        seen.add(item)
    return items


def _not_empty(items: tuple[Any, ...]) -> tuple[Any, ...]:
    if not items:
        raise ValueError("cannot be an empty list")
    return items


def _schema(name: str, *types: str, **more: Any) -> dict[str, Any]:
    return {"type": list(types), "format": name, **more}


# An editor that reads YAML 1.1 takes 1e5 for text, so the schema lets numerals be text too.
_NUMERAL = "^[-+\u2212\u2013]?[0-9.][0-9_.,' ]*([eE][-+\u2212\u2013]?[0-9]+)?$"
_PRN_SCHEMA = _schema("PRN", "integer", "string", pattern="^ *([Pp][Rr][Nn])?[ _-]?[GgSsJj]? ?[0-9]{1,3} *$")

Number = Annotated[float, _ReadBy(spelling.number, _schema("number", "number", "string", pattern=_NUMERAL))]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Spacing = Annotated[Number, Field(ge=0.01, le=1)]
"""An early-to-late correlator spacing, in chips, that the models can take."""
Bandwidth = Annotated[Number, Field(ge=2e6, le=100e6)]
"""A front end's two-sided bandwidth, in Hz, that the models can take."""
Whole = Annotated[int, _ReadBy(spelling.whole, _schema("whole number", "integer", "string", pattern=_NUMERAL))]
Count = Annotated[Whole, Field(ge=1)]
Switch = Annotated[
    bool,
    _ReadBy(
        spelling.switch,
        _schema("true or false", "boolean", "string", pattern="^([Tt]rue|[Ff]alse|[Yy]es|[Nn]o|[Oo]n|[Oo]ff)$"),
    ),
]
Name = Annotated[str, _ReadBy(_name, _schema("name", "string", "number"))]
"""Any one line of text."""
Label = Annotated[str, _ReadBy(_label, _schema("label", "string", "number"))]
"""A name that is fit for a Zarr group and a folder."""
Prn = Annotated[int, _ReadBy(spelling.prn, _PRN_SCHEMA)]
Pair = Annotated[
    tuple[Prn, Prn],
    _ReadBy(_split_pair, _schema("two PRNs", "array", "string", items=_PRN_SCHEMA, minItems=2, maxItems=2)),
    AfterValidator(_different),
]
Latitude = Annotated[float, _ReadBy(spelling.latitude, _schema("latitude", "number", "string")), Field(ge=-90, le=90)]
Longitude = Annotated[
    float, _ReadBy(spelling.longitude, _schema("longitude", "number", "string")), Field(ge=-180, le=360)
]
Several = Annotated[tuple[_Item, ...], _OneOrMore()]
"""One item, or a list of them."""
Distinct = Annotated[tuple[_Item, ...], _OneOrMore(), AfterValidator(once_each)]
"""One item, or a list of them in which none is repeated."""
InputPath = Annotated[str, _ReadBy(paths.input_file, _schema("path", "string"))]
"""A file to read. It is found from the scenario's folder, and its checksum is stored with the run."""
InputPaths = Annotated[tuple[InputPath, ...], _OneOrMore(paths.matches), AfterValidator(once_each)]
"""One file, a pattern, or a list of them."""
InputPieces = Annotated[
    tuple[InputPath, ...] | InputPath,
    _Pieces(),
    PlainSerializer(lambda given: str(given) if isinstance(given, str) else list(map(str, given))),
]
"""The files of one recording: a file, a pattern or a list. They are sorted, and a single one is no tuple."""
OrbitSource = Annotated[
    tuple[Annotated[str, _ReadBy(paths.orbit_file, _schema("path", "string"))], ...],
    _OneOrMore(paths.matches),
    AfterValidator(_not_empty),
]
"""One file, a pattern, a list of them, or the name of a built-in constellation."""
OutputPath = Annotated[str, _ReadBy(paths.output_file, _schema("path", "string"))]
"""A file to write, found from the scenario's folder."""
Positives = Annotated[Distinct[Positive], AfterValidator(_not_empty)]
"""One number, or a list of different ones."""
Numbers = Annotated[Distinct[Number], AfterValidator(_not_empty)]
"""One number, or a list of different ones."""
OrBare = Annotated[_Item, BeforeValidator(lambda given: {} if given is None else given)]
"""A group whose key may stand with nothing under it."""
