"""Writes scenario.md from the scenario's keys and their docstrings. Run it with `make docs`."""

import json
from pathlib import Path

from simcore.kinds import KINDS
from simcore.scenario import Scenario
from simcore.scenario.basis import basis_of_default
from simcore.scenario.kinds import study_module
from simcore.scenario.schema import group_schema, keys_within, members, range_text

PAGE = Path(__file__).with_name("scenario.md")
HEAD = """<!-- Written by `make docs` from the docstrings of the keys: edit those, not this page. -->
# Scenario reference

Every key of a scenario. Only `studies` is always needed, and each kind of study lists what else it needs. A key's
unit ends its name. NAME stands for a name of your own. [Commands](commands.md) has the spellings of numbers, PRNs,
angles and dates, and the limits.

One value may stand for a list of one. Beside each default is its basis, which a report gives too. An illustrative
default has no public source, or none that could be checked: replace it with your own figure before you rely on a
result.
"""
PLAIN = {"boolean": "true or false", "integer": "whole number", "string": "text"}


def value_text(schema):
    """What a key may hold, in words."""
    options = list(members(schema))
    listed = [option["items"] for option in options if option.get("type") == "array" and "items" in option]
    texts = [one_text(option) for option in options if option not in listed and option.get("type") != "null"]
    return ", or ".join(dict.fromkeys(texts)) or "a Python object"


def one_text(schema):
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{word}`" for word in schema.get("enum", [schema.get("const")]))
    if "format" in schema:
        return f"{schema['format']} {range_text(schema)}".strip()
    if "prefixItems" in schema:
        items = dict.fromkeys(map(value_text, schema["prefixItems"]))
        return f"list of {len(schema['prefixItems'])}: {' and '.join(items)}"
    if "items" in schema:
        return f"list: {value_text(schema['items'])}"
    if "properties" in schema:
        return "group"
    if isinstance(schema.get("additionalProperties"), dict):
        key = schema.get("propertyNames", {}).get("format", "name")
        return f"by {key}: {value_text(schema['additionalProperties'])}"
    kind = schema.get("type", "see its meaning")
    return f"{PLAIN.get(kind, kind)} {range_text(schema)}".strip()


def default_text(schema, required):
    default = schema.get("default")
    if required:
        return "needed"
    if default in (None, "", [], {}) or (value_text(schema).endswith("group") and isinstance(default, dict)):
        return ""
    text = json.dumps(default).replace('"', "").replace("e-0", "e-")
    return f"`{text}` ({basis_of_default(schema.get('description', ''))})"


def table(keys):
    rows = [
        [f"`{'.'.join(key)}`", value_text(schema), default_text(schema, required), schema.get("description", "")]
        for key, schema, required in keys
    ]
    lines = [" | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in row) for row in rows]
    return "\n".join(["| Key | Value | Default | Meaning |", "|---|---|---|---|", *(f"| {line} |" for line in lines)])


def reference():
    keys = list(keys_within(group_schema(Scenario)))
    top = [entry for entry in keys if len(entry[0]) == 1]
    parts = [HEAD.rstrip(), "## Top level", table(top)]
    for (name,), _, _ in top:
        if inner := [(key[1:], *rest) for key, *rest in keys if key[0] == name and key[1:]]:
            parts += [f"## `{name}`", table(inner)]
    parts += ["## `studies`", "Under a label of your own, name the kind: `long_baseline: {kind: blind_spot}`."]
    options = {}
    for kind in KINDS:
        module = study_module(kind)
        needs = ", ".join(f"`{key}`" for key in module.NEEDS)
        about = " ".join(module.__doc__.partition("\n\n")[0].split())
        about = about.removeprefix(f"The `{kind}` study: ")
        parts += [f"### `{kind}`", about[0].upper() + about[1:] + (f" It needs {needs}." if needs else "")]
        own = list(keys_within(group_schema(module.Options)))
        for other, theirs in options.items():
            if theirs and all(entry in own for entry in theirs):
                parts[-1] += f" It takes every key of `{other}`, and these."
                own = [entry for entry in own if entry not in theirs]
        options[kind] = own
        parts.append(table(own))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
