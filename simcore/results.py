"""The form of a study's result: described variables, and the summary that the terminal and the report show."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

Described = tuple[tuple[str, ...], Any, dict[str, str]]

OWN, MEASURED, SOURCED, ILLUSTRATIVE = "your own", "measured", "sourced", "illustrative"
"""The bases that a setting can have."""
MERGE_ROWS = "merge_rows"
"""A table with this key is stored whole, so that a program finds each row by name, and shown by `merge_equal_rows`."""


@dataclass(frozen=True)
class Answer:
    """What a study tells someone who reads nothing else. Each text is whole sentences, or empty if it has none."""

    question: str
    verdict: str
    """It and `limits` may be shown with nothing more, so together they must not mislead."""
    headline: str = ""
    """The verdict in a few words, if it is one on a requirement."""
    outcome: Literal["met", "conditional", "not shown", "not met", ""] = ""
    """Colours the headline. `conditional` is met with some monitor, or in a part of what a station faces."""
    worst: str = ""
    """The worst event."""
    advice: str = ""
    """What to do next."""
    margin: str = ""
    cost: str = ""
    also: Sequence[str] = ()
    """Further findings that belong in the short form."""
    limits: Sequence[str] = ()
    """What the verdict does not cover."""
    table: Mapping[str, Any] | None = None
    """The one table of the short form."""
    decisive: Sequence[str] = ()
    """The keys of the settings that move the verdict most."""
    covers_station: bool = False
    """Whether it is the verdict on the requirement for all of a station's events, which a run then opens with."""

    @property
    def sentences(self) -> list[str]:
        texts = self.verdict, self.worst, self.advice, self.margin, self.cost, *self.also, *self.limits
        return [text for text in texts if text]


def is_within(key: str, groups: Iterable[str]) -> bool:
    """Tell whether a dotted scenario key is one of these, or lies within one."""
    return any(f"{key}.".startswith(f"{group}.") for group in groups)


def variable(dims: str, data: Any, units: str, long_name: str, **more: Any) -> Described:
    """Describe a variable for `xarray.Dataset`. `dims` has spaces between its names, and units of "1" mean none."""
    return tuple(dims.split()), data, {"units": units, "long_name": long_name, **more}


def table(title: str, columns: Mapping[str, Iterable[object]]) -> dict[str, Any]:
    """Build a short table for people. Headings carry the units, and a cell is shown as `str` gives it."""
    rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    return {"title": title, "columns": list(columns), "rows": rows}


def merge_equal_rows(whole: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table in which rows that differ only in their first cell are one, which lists those cells."""
    names: dict[tuple[str, ...], list[str]] = {}
    for name, *cells in whole["rows"]:
        names.setdefault(tuple(cells), []).append(name)
    return {**whole, "rows": [[", ".join(each), *cells] for cells, each in names.items()]}


def cell(value: float, spec: str, missing: str = "-") -> str:
    """Format a number for a table or a sentence, or return `missing` for NaN."""
    return missing if math.isnan(value) else format(value, spec)


def attributes(
    kind: str,
    findings: Sequence[str],
    *,
    export: Sequence[str],
    answer: Answer | None = None,
    settings: Sequence[Mapping[str, str]] = (),
    tables: Sequence[Mapping[str, Any]] = (),
    warnings: Sequence[str] = (),
    assumptions: Sequence[str] = (),
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, Any]:
    """Build a result's attributes.

    `findings` are plain sentences. They are stored after those of the `answer`, and the short form leaves them out
    if there is one. `export` names the variables that `simcore export` writes as one table. `settings` are those that
    the result depends on. `scenarios` are follow-up scenarios, by name, ready to run.
    """
    summary = {
        "findings": list(dict.fromkeys([*(answer.sentences if answer else ()), *findings])),
        "tables": list(tables),
        "warnings": list(dict.fromkeys(warnings)),
        "assumptions": list(dict.fromkeys(assumptions)),
        "scenarios": dict(scenarios or {}),
        "answer": answer and {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(answer).items()},
        "settings": list(settings),
    }
    return {"kind": kind, "export": list(export), "summary": summary}
