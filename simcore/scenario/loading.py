"""A scenario from a file or a mapping."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simcore.errors import InputError
from simcore.scenario import paths
from simcore.scenario.document import DEEPEST, MOST_BYTES, read_document
from simcore.scenario.faults import explain
from simcore.scenario.model import Scenario
from simcore.scenario.origin import Origin, shortened


def load_scenario(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Scenario:
    """The scenario in a YAML file, changed by each `KEY=VALUE` of `overrides`. Raises InputError with every fault."""
    from orbits import OrbitError
    from orbits.files.text import read_text

    name = os.fspath(path)
    try:
        text = read_text(name, MOST_BYTES)
    except OrbitError as error:
        raise InputError(f"{error}.") from None
    given, lines, faults = read_document(text, name)
    if not isinstance(given, dict):
        what = "is empty" if given is None else "is not a scenario, which is lines of `key: value`"
        raise InputError(f"{name}:1: {what}. `simcore example` lists scenarios to start from.")
    origin = Origin(name, lines)
    for override in overrides:
        try:
            _apply(override, given, origin)
        except InputError as error:
            faults.append(str(error))
    stem = "".join(filter(str.isprintable, Path(name.removesuffix(".gz")).stem)).strip()
    named = {"name": stem.encode()[:200].decode(errors="ignore")} if stem else {}
    return _validated(named | given, Path(name).absolute().parent, origin, faults)


def parse_scenario(mapping: Mapping[str, Any]) -> Scenario:
    """The scenario with these keys, whose paths start at the current folder. Raises InputError with every fault."""
    return _validated(mapping, Path.cwd(), Origin(), [])


def _validated(given: Any, folder: Path, origin: Origin, faults: list[str]) -> Scenario:
    try:
        with paths.found_from(folder):
            scenario = Scenario.model_validate(given)
    except ValidationError as error:
        faults.append(str(origin.error(explain(error, Scenario, given))))
    if faults:
        raise InputError("\n".join(faults))
    scenario._origin = origin
    return scenario


def _apply(override: str, given: dict[str, Any], origin: Origin) -> None:
    dotted, equals, text = override.partition("=")
    key = [part.strip() for part in re.sub(r"\[([0-9]+)\]", r".\1", dotted).split(".")]
    if not equals or not all(key) or len(key) > DEEPEST:
        raise InputError(f"--set {shortened(override)}: write KEY=VALUE, such as site.mask_deg=10.")
    name = f"--set {shortened(dotted)}"
    try:
        value, _, faults = read_document(text, name)
        if faults:
            raise InputError(faults[0])
    except InputError as error:
        raise InputError(str(error).replace(f"{name}:1: ", f"{name}: ", 1)) from None
    group: Any = given
    path: tuple[str, ...] = ()
    while key:
        slot, key = _slot(group, key, name)
        path = (*path, str(slot))
        if not key:
            group[slot] = value
            origin.overridden.add(path)
        elif isinstance(group, dict) and (group.get(slot) is None or isinstance(group[slot], bool)):
            group[slot] = {}
            origin.overridden.add(path)
        elif not isinstance(group[slot], dict | list):
            raise InputError(f"{name}: {'.'.join(path)} is one value, with no keys inside it: set all of it.")
        group = group[slot]


def _slot(group: dict[str, Any] | list[Any], key: list[str], name: str) -> tuple[Any, list[str]]:
    """Where in `group` the key's first part leads, and the rest of the key."""
    if isinstance(group, list):
        if key[0] not in map(str, range(len(group))):
            raise InputError(f"{name}: that is a list of {len(group)}, whose items count from 0.")
        return int(key[0]), key[1:]
    # A receiver's name or a study's label may itself hold dots.
    for length in range(len(key), 0, -1):
        if ".".join(key[:length]) in group:
            return ".".join(key[:length]), key[length:]
    return key[0], key[1:]
