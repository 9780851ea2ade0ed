"""The `studies` key: each entry's kind, and its options as that kind's module defines them."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from simcore.errors import SettingError
from simcore.kinds import KINDS
from simcore.scenario.origin import shortened
from simcore.scenario.values import Settings


@dataclass(frozen=True)
class StudySettings:
    kind: str
    options: Settings


def study_module(kind: str) -> ModuleType:
    return importlib.import_module(KINDS[kind])


def kind_of(label: str, given: Any) -> str:
    """Raises SettingError, with a key inside the study's own."""
    if isinstance(given, StudySettings):
        return given.kind
    named = isinstance(given, Mapping) and "kind" in given
    kind = given["kind"] if named else label
    if isinstance(kind, str) and kind in KINDS:
        return kind
    text = shortened(kind) if isinstance(kind, str) else "this"
    close = difflib.get_close_matches(text.lower(), KINDS, 1)
    advice = f"Did you mean `{close[0]}`? " if close else ""
    listed = f"The kinds are {', '.join(KINDS)}"
    if named:
        raise SettingError(("kind",), f"{text} is no kind of study. {advice}{listed}.")
    raise SettingError((), f"is no kind of study. {advice}{listed}; under a label of your own, add `kind`.")


def study_settings(kind: str, given: Any) -> StudySettings:
    if isinstance(given, StudySettings):
        return given
    if isinstance(given, Mapping):
        given = {key: value for key, value in given.items() if key != "kind"}
    return StudySettings(kind, study_module(kind).Options.model_validate({} if given is None else given))
