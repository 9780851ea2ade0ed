"""Writes docs/api.md from the docstrings of the public names. Run it with `make docs`."""

import functools
import importlib
import inspect
import re
import sys
from pathlib import Path

PAGE = Path(__file__).with_name("api.md")
PACKAGES = (
    "simcore",
    "simcore.signals",
    "simcore.threats",
    "simcore.recordings",
    "simcore.recordings.iq",
    "orbits",
    "monitors",
)
HEAD = """\
# Python API

<!-- Written by docs/write_api_reference.py. Edit the docstrings, and run `make docs`. -->

These are the public names; everything else is internal. A name ends in its unit, as in `_m`, `_s`, `_hz` or `_deg`,
and "on (prn, time)" gives an array's axes. An example runs once its own name is imported from its package.
[glossary.md](glossary.md) explains the terms.
"""
SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises):\n")
PROPERTIES = (property, functools.cached_property)


class Source(str):
    """Text that a signature prints with no quotes."""

    __repr__ = str.__str__


def is_literal(value):
    """Return whether a value prints the same in every process and version of Python."""
    if type(value) in (tuple, list):
        return all(map(is_literal, value))
    return type(value) in (bool, int, float, str, type(None))


def format_signature(value):
    """Return the parameters and their defaults. Annotations are left out, since their text varies by version."""
    parameters = []
    for each in inspect.signature(value).parameters.values():
        if each.name != "self" and not each.name.startswith("_"):
            default = each.default if each.default is each.empty or is_literal(each.default) else Source("...")
            parameters.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(parameters))


def format_paragraph(text):
    """Return one paragraph of a docstring as Markdown."""
    if text.lstrip().startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if not (section := SECTION.match(text)):
        return text
    entries = [" ".join(entry.split()) for entry in re.split(r"\n(?=    \S)", text[section.end() :])]
    if section[1] in ("Returns", "Yields"):
        return f"**{section[1]}:** {' '.join(entries)}"
    items = [re.sub(r"^([*\w.]+):", r"- `\1`:", entry) for entry in entries]
    return "\n".join([f"**{section[1].replace('Args', 'Arguments')}:**\n", *items])


def format_docstring(text):
    return [format_paragraph(paragraph) for paragraph in re.split(r"\n\n+", inspect.cleandoc(text or "")) if paragraph]


def find_constant_docstring(package, name):
    """Return the string under a constant's assignment, which Python does not keep."""
    root = Path(sys.modules[package.partition(".")[0]].__file__).parent
    for path in sorted(root.rglob("*.py")):
        if match := re.search(rf'^{name}\b.*\n"""((?s:.*?))"""', path.read_text(encoding="utf-8"), re.MULTILINE):
            return match[1]
    return ""


def describe_members(owner, name):
    """Yield the paragraphs for the public properties and methods that a class itself defines."""
    members = {key: value for key, value in vars(owner).items() if not key.startswith(("_", "model_"))}
    properties = [
        f"- `{key}`: {' '.join((value.__doc__ or '').split())}".rstrip()
        for key, value in members.items()
        if isinstance(value, PROPERTIES)
    ]
    if properties:
        yield "\n".join(["**Properties:**\n", *properties])
    for key, value in members.items():
        if inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            method = getattr(owner, key)
            yield f"#### {name}.{key}\n\n`{key}{format_signature(method)}`"
            yield from format_docstring(method.__doc__)


def describe(package, name):
    """Yield the paragraphs for one public name."""
    value = getattr(sys.modules[package], name)
    yield f"### {package}.{name}"
    if not callable(value):
        yield f"`{name} = {value!r}`" if is_literal(value) else f"`{name}`"
        yield from format_docstring(find_constant_docstring(package, name))
        return
    if inspect.isclass(value) and issubclass(value, Exception):
        yield f"A kind of `{value.__base__.__name__}`."
    else:
        yield f"`{name}{format_signature(value)}`"
    yield from format_docstring(value.__doc__)
    if inspect.isclass(value):
        yield from describe_members(value, name)


def reference():
    paragraphs = []
    for package in PACKAGES:
        module = importlib.import_module(package)
        names = sorted(getattr(module, "__all__", ()), key=str.lower)
        paragraphs += [f"## {package}", *format_docstring(module.__doc__)]
        if names:
            paragraphs.append(", ".join(f"[`{name}`](#{package.replace('.', '')}{name.lower()})" for name in names))
        paragraphs += [paragraph for name in names for paragraph in describe(package, name)]
    return "\n\n".join([HEAD.rstrip(), *paragraphs]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
