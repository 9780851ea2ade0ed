"""The JSON Schema of a scenario, and what it says of one key in words."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from simcore.errors import KeyPath
from simcore.kinds import KINDS
from simcore.scenario.kinds import study_module
from simcore.scenario.values import BOUNDS

Schema = dict[str, Any]


class _Generator(GenerateJsonSchema):
    """Pydantic's generator of JSON Schema, changed to leave out titles and to show the defaults of factories."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def get_default_value(self, schema: Any) -> Any:
        factory = schema.get("default_factory")
        return (
            factory() if factory and not schema.get("default_factory_takes_data") else super().get_default_value(schema)
        )

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        """Allow no value for a key that takes a Python object, since no file can hold one."""
        return {"not": {}}

    def dict_schema(self, schema: Any) -> Schema:
        key = self.generate_inner(schema["keys_schema"]) if "keys_schema" in schema else {}
        value = self.generate_inner(schema["values_schema"]) if "values_schema" in schema else {}
        names = {"propertyNames": {"format": key["format"]}} if "format" in key else {}
        return {"type": "object", "additionalProperties": value} | names


@functools.cache
def group_schema(group: type[BaseModel]) -> Schema:
    """Return the JSON Schema of a group of keys, with every reference written out."""
    schema = group.model_json_schema(schema_generator=_Generator)
    definitions = schema.pop("$defs", {})
    # A key that only Python can fill still appears, empty or by name, in a resolved scenario.
    for name, field in group.model_fields.items():
        schema["properties"].setdefault(name, {"format": "Python objects", "description": field.description or ""})

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        # Pydantic leaves its own names on a bound that follows a validator.
        whole = {
            BOUNDS.get(key, key) if isinstance(value, int | float) else key: inlined(value)
            for key, value in (target | node).items()
            if key != "$ref"
        }
        if whole.get("additionalProperties") is False:
            whole.pop("title", None)
        return whole

    return inlined(schema)


def scenario_schema(scenario: type[BaseModel]) -> Schema:
    """Return the schema for editors. It has each key's type and range, but not how keys depend on each other."""
    options = {kind: group_schema(study_module(kind).Options) for kind in KINDS}
    definitions = {
        kind: _with_shorthand(schema | {"properties": {"kind": {"const": kind}} | schema["properties"]})
        for kind, schema in options.items()
    }
    by_kind = [
        {"if": {"properties": {"kind": {"const": kind}}}, "then": {"$ref": f"#/$defs/{kind}"}} for kind in options
    ]
    labelled = {"type": "object", "required": ["kind"], "properties": {"kind": {"enum": list(KINDS)}}, "allOf": by_kind}
    root = _with_shorthand(group_schema(scenario))
    root["properties"]["studies"] = {
        "description": root["properties"]["studies"]["description"],
        "type": ["object", "array", "string"],
        "items": {"enum": list(KINDS)},
        "minProperties": 1,
        "properties": {
            kind: {
                "if": {"type": "object", "required": ["kind"]},
                "then": {"$ref": "#/$defs/labelled"},
                "else": {"$ref": f"#/$defs/{kind}"},
            }
            for kind in options
        },
        "additionalProperties": {"$ref": "#/$defs/labelled"},
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "gps-simcore scenario"}
    root["description"] = root["description"].partition("\n")[0]  # the rest is for Python's users
    return head | root | {"$defs": definitions | {"labelled": labelled}}


def _with_shorthand(schema: Schema) -> Schema:
    """Return a copy in which an optional group or list may be left bare, and one value may stand for a list."""
    copy = dict(schema)
    if "properties" in schema:
        copy["properties"] = {key: _with_shorthand(value) for key, value in schema["properties"].items()}
    if isinstance(schema.get("additionalProperties"), dict):
        copy["additionalProperties"] = _with_shorthand(schema["additionalProperties"])
    if schema.get("type") == "object" and not schema.get("required"):
        copy["type"] = ["object", "null"]
    if schema.get("type") == "array" and "items" in schema:
        words = {key: copy.pop(key) for key in ("description", "default") if key in copy}
        copy = words | {"anyOf": [copy, schema["items"]]}
    if isinstance(schema.get("default"), list) and "anyOf" in copy:
        copy["anyOf"] = [*copy["anyOf"], {"type": "null"}]
    return copy


def members(schema: Schema) -> Iterator[Schema]:
    """Yield each member of a union, or else the schema itself."""
    if "anyOf" in schema:
        for member in schema["anyOf"]:
            yield from members(member)
    elif "not" not in schema:
        yield schema


def schemas_at(schema: Schema, key: KeyPath) -> list[Schema]:
    """List the schemas that the value at `key` may follow."""
    found = list(members(schema))
    for part in key:
        inner = [
            node.get("properties", {}).get(part)
            or node.get("items" if isinstance(part, int) else "additionalProperties")
            for node in found
        ]
        found = [member for node in inner if isinstance(node, dict) for member in members(node)]
    return found


def keys_within(schema: Schema, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Schema, bool]]:
    """Yield every key at any depth, with its schema and whether it is required. NAME stands for a user's key."""
    seen = []
    for member in members(schema):
        for group in members(member.get("items", member)):
            if group in seen:
                continue
            seen.append(group)
            for name, inner in group.get("properties", {}).items():
                yield (*key, name), inner, name in group.get("required", ())
                yield from keys_within(inner, (*key, name))
            if isinstance(group.get("additionalProperties"), dict):
                yield from keys_within(group["additionalProperties"], (*key, "NAME"))


def range_text(schema: Schema) -> str:
    """Describe a schema's bounds, such as "from 0.01 to 1". The text is empty if there are none."""
    words = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most", "exclusiveMaximum": "below"}
    bounds = {name: f"{schema[name]:.10g}" for name in words if name in schema}
    if list(bounds) == ["minimum", "maximum"]:
        return f"from {bounds['minimum']} to {bounds['maximum']}"
    return " and ".join(f"{words[name]} {bound}" for name, bound in bounds.items())
