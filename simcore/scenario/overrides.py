"""`--set KEY=VALUE`: one key of a scenario changed from the command line."""

from __future__ import annotations

import contextlib
import re
from typing import Any

from simcore.errors import InputError
from simcore.scenario import spelling
from simcore.scenario.document import DEEPEST, read_document
from simcore.scenario.origin import Origin, shortened


def apply_override(override: str, given: dict[str, Any], origin: Origin) -> Any:
    """Change `given`, note the key in `origin`, and return the new value."""
    dotted, equals, text = override.partition("=")
    key = [part.strip() for part in re.sub(r"\[([0-9]+)\]", r".\1", dotted).split(".")]
    if not equals or not all(key) or len(key) > DEEPEST:
        raise InputError(f"--set {shortened(override)}: write KEY=VALUE, such as site.mask_deg=10.")
    name = f"--set {shortened(dotted)}"
    try:
        # There is no anchor for a leading * to refer to, so it begins a pattern of files.
        value, _, faults = (text, {}, []) if text.startswith("*") else read_document(text, name)
    except InputError as error:
        raise InputError(str(error).replace(f"{name}:1: ", f"{name}: ", 1)) from None
    if faults:
        raise InputError(f"{name}: {faults[0]}.")
    group: Any = given
    path: tuple[str, ...] = ()
    while key:
        if isinstance(group, dict) and path[:1] in (("signals",), ("constellation",)):
            key[0] = _as_in_the_file(key[0], group)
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
    return value


def _slot(group: dict[str, Any] | list[Any], key: list[str], name: str) -> tuple[Any, list[str]]:
    """Return the key or index in `group` that the start of `key` names, and the rest of `key`."""
    if isinstance(group, list):
        if key[0] not in map(str, range(len(group))):
            raise InputError(f"{name}: that is a list of {len(group)}, whose items count from 0.")
        return int(key[0]), key[1:]
    # A receiver's name or a study's label may itself hold dots.
    for length in range(len(key), 0, -1):
        if ".".join(key[:length]) in group:
            return ".".join(key[:length]), key[length:]
    return key[0], key[1:]


def _as_in_the_file(part: str, group: dict[str, Any]) -> str:
    """Return the group's own spelling of a PRN, so that 3 replaces G03."""
    for written in group:
        with contextlib.suppress(ValueError):
            if spelling.prn(written) == spelling.prn(part):
                return written
    return part
