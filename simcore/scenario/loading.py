"""A scenario from a file or a mapping."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orbits import OrbitError
from orbits.files.text import as_text, read_bytes
from simcore.errors import InputError, SettingError
from simcore.scenario import paths
from simcore.scenario.document import MOST_BYTES, read_document
from simcore.scenario.faults import explain
from simcore.scenario.model import Scenario
from simcore.scenario.origin import Origin, shortened
from simcore.scenario.overrides import apply_override
from simcore.text import visible

log = logging.getLogger("simcore")


def load_scenario(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Scenario:
    """Read and validate a scenario file.

    Args:
        path: A YAML file. Relative paths in it start at its folder.
        overrides: Changes to make, each written as for `--set`, such as "site.mask_deg=10".

    Returns:
        The frozen scenario, with every default filled in.

    Raises:
        InputError: The file cannot be read or is wrong. The message gives the line and cause of every fault.

    >>> from pathlib import Path
    >>> _ = Path("fdcc.yaml").write_text("studies: [threshold]")
    >>> scenario = load_scenario("fdcc.yaml", ["seed=7"])
    >>> scenario.name, scenario.seed
    ('fdcc', 7)
    """
    return read_scenario(path, overrides, {})


def read_scenario(path: str | os.PathLike[str], overrides: Iterable[str], keys: Mapping[str, Any]) -> Scenario:
    """Load a scenario file, with `keys` in place of its top-level keys of the same names."""
    name = os.fspath(path)
    try:
        content = read_bytes(name, MOST_BYTES)
        text = as_text(content, name)
    except OrbitError as error:
        raise InputError(f"{error}.") from None
    _warn_of_encoding(name, content, text)
    given, lines, faults = read_document(text, name)
    if not isinstance(given, dict):
        what = "is empty" if given is None else "is not a scenario, which is lines of `key: value`"
        raise InputError(f"{name}:1: {what}. `simcore example` lists scenarios to start from.")
    origin = Origin(name, lines, replaced=frozenset(keys))
    typed = set(_texts(keys))
    for override in overrides:
        typed.update(_texts(apply_override(override, given, origin)))
    stem = "".join(filter(str.isprintable, Path(name.removesuffix(".gz")).stem)).strip()
    named = {"name": stem.encode()[:200].decode(errors="ignore")} if stem else {}
    with paths.found_from(Path(name).absolute().parent, typed):
        return _validate({**named, **given, **keys}, origin, faults)


def _warn_of_encoding(name: str, content: bytes, text: str) -> None:
    """Say so if a code page had to be assumed for anything but comments. Nothing in a file tells which it is in."""
    if b"\x00" in content or content.decode(errors="ignore").encode() == content:  # UTF-16, UTF-32 or UTF-8
        return
    for number, line in enumerate(text.split("\n"), 1):
        if not re.split(r"(?:^|\s)#", line)[0].isascii():
            cause = f"is not UTF-8, so cp1252 (Western European) was assumed, which gives {shortened(line.strip())!r}"
            log.warning("%s", visible(f"{name}:{number}: {cause}. If that is wrong, save the file as UTF-8."))
            return


def parse_scenario(mapping: Mapping[str, Any] | Scenario, keys: Mapping[str, Any] | None = None) -> Scenario:
    """Validate a scenario's keys, with any `keys` in place of its own. Paths start at the current folder."""
    origin, keys = mapping._origin if isinstance(mapping, Scenario) else Origin(), keys or {}
    with paths.found_from(Path.cwd()):
        return _validate({**dict(mapping), **keys}, replace(origin, replaced=origin.replaced.union(keys)), [])


def locate_faults(scenario: Scenario, faults: list[SettingError]) -> InputError:
    """Return one error that gives the file and line of each of these faults in a loaded scenario."""
    return scenario._origin.error(faults)


def _validate(given: Any, origin: Origin, faults: list[SettingError]) -> Scenario:
    """Return the scenario, or raise one error with the `faults` found so far and all those of its keys."""
    try:
        scenario = Scenario.model_validate(given)
    except ValidationError as error:
        faults += explain(error, Scenario, given)
    if faults:
        raise origin.error(faults)
    scenario._origin = origin
    return scenario


def _texts(value: Any) -> Iterator[str]:
    """Yield every string and path within a value, any of which may name a file."""
    if isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
