"""The settings that a result depends on, each with its basis: the user's own, measured, sourced, or illustrative.

A default's basis is read from its key's docstring, which is also its entry in the scenario reference. It is sourced
if that has a sentence that begins "Source:". Any other default is illustrative, so a new key is listed, and claims no
source, without being named anywhere else. Only the user can call a value measured.
"""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from simcore.results import ILLUSTRATIVE, OWN, SOURCED, is_within
from simcore.scenario.signals import Multipath
from simcore.text import plain_exponents

if TYPE_CHECKING:
    from simcore.scenario.model import Scenario

Row = dict[str, Any]

NOTES = ("description", "measured")
"""The top-level keys that only the summary and the report read. No study is shown them."""
_NO_SETTINGS = ("name", *NOTES, "studies", "site.ecef_m")
_BUILT_IN_ORBITS = {"key": "constellation.source", "value": "[do229]"}
"""The one value that is no default and has a source, which is RTCA DO-229."""


def basis_of_default(meaning: str) -> str:
    """Return the basis of a key's default, from the key's docstring."""
    return SOURCED if re.search(r"(?:^|\.\s+)Source:", meaning) else ILLUSTRATIVE


def list_settings(scenario: Scenario, unused: Collection[str] = ()) -> list[Row]:
    """List every setting of the scenario and of its studies, but the keys and groups in `unused`.

    A value that equals its default has the default's basis, whether or not it was typed, since two such scenarios
    are the same run.
    """
    rows = list(_rows_within(scenario, ""))
    for label, study in scenario.studies.items():
        rows += _rows_within(study.options, f"studies.{label}.")
    return [row for row in rows if not is_within(row["key"], unused)]


def _rows_within(group: BaseModel, prefix: str) -> Iterator[Row]:
    names = [name for name in type(group).model_fields if prefix + name not in _NO_SETTINGS]
    # As JSON, which is how the scenario is stored, and in which a Python function has become its fingerprint.
    dumped = group.model_dump(mode="json", include=set(names))
    for name in names:
        field, value, key = type(group).model_fields[name], getattr(group, name), prefix + name
        if key == "signals.multipath" and value is True:
            value = Multipath()  # `true` stands for these defaults
        if isinstance(value, BaseModel):
            yield from _rows_within(value, f"{key}.")
            continue
        meaning = " ".join((field.description or "").split())
        is_default = not field.is_required() and value == field.get_default(call_default_factory=True)
        row = {"key": key, "value": _value_text(_brief(value, dumped.get(name)))}
        basis = SOURCED if row == _BUILT_IN_ORBITS else basis_of_default(meaning) if is_default else OWN
        yield row | {"basis": basis, "meaning": meaning}
        yield from _defaults_within(value, key)


def _brief(value: Any, dumped: Any) -> Any:
    """Return JSON values, in which the groups within a list or a mapping hold only what was given."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_defaults=True)
    if isinstance(value, dict) and isinstance(dumped, dict):
        return {key: _brief(item, dumped[key]) for key, item in zip(dumped, value.values(), strict=True)}
    if isinstance(value, tuple) and isinstance(dumped, list):
        return list(map(_brief, value, dumped))
    return dumped


def _defaults_within(value: Any, key: str) -> Iterator[Row]:
    """Yield once each default that the groups within a list or a mapping rely on. Zero and nothing are no claims."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    rows = (row for item in items if isinstance(item, BaseModel) for row in _rows_within(item, f"{key}."))
    yield from {row["key"]: row for row in rows if row["basis"] != OWN and row["value"] not in ("0", "")}.values()


def _value_text(value: Any) -> str:
    """Format JSON values as they are typed in a scenario. What is not given is empty."""
    if value is None or value in ([], {}):
        return ""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_value_text(item) or '{}'}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value_text, value)) + "]"
    if isinstance(value, float):
        return f"{value / 1e6:g}e6" if 1e6 <= value < 1e9 and not value % 1e5 else plain_exponents(f"{value:.12g}")
    return value if isinstance(value, str) else json.dumps(value)
