"""The `studies` key: each entry's kind, and its options as that kind's module defines them."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from simcore.errors import SettingError
from simcore.kinds import KINDS
from simcore.scenario.origin import shortened
from simcore.scenario.values import Settings
from simcore.text import suggest


@dataclass(frozen=True)
class StudySettings:
    """One entry of `studies`: the kind of study, and its validated options."""

    kind: str
    options: Settings


def study_module(kind: str) -> ModuleType:
    """Import the module that defines a kind of study."""
    return importlib.import_module(KINDS[kind])


def kind_of(label: str, given: Any) -> str:
    """Return a study's `kind`, which defaults to its label. Raises SettingError if there is no such kind."""
    if isinstance(given, StudySettings):
        return given.kind
    named = isinstance(given, Mapping) and "kind" in given
    kind = given["kind"] if named else label
    if isinstance(kind, str) and kind in KINDS:
        return kind
    text = shortened(kind) if isinstance(kind, str) else "this"
    advice = f"{suggest(text.lower(), KINDS, quote='`')}The kinds are {', '.join(KINDS)}"
    if named:
        raise SettingError(("kind",), f"{text} is no kind of study. {advice}.")
    raise SettingError((), f"is no kind of study. {advice}; under a label of your own, add `kind`.")


def study_settings(kind: str, given: Any) -> StudySettings:
    """Validate an entry of `studies` against the options of its kind."""
    if isinstance(given, StudySettings):
        return given
    if isinstance(given, Mapping):
        given = {key: value for key, value in given.items() if key != "kind"}
    return StudySettings(kind, study_module(kind).Options.model_validate({} if given is None else given))
