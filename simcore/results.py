"""The form of a study's result: described variables, and the summary that the terminal and the report show."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Described = tuple[tuple[str, ...], Any, dict[str, str]]


def variable(dims: str, data: Any, units: str, long_name: str, **more: Any) -> Described:
    """Describe a variable for `xarray.Dataset`. `dims` has spaces between its names, and units of "1" mean none."""
    return tuple(dims.split()), data, {"units": units, "long_name": long_name, **more}


def table(title: str, columns: Mapping[str, Iterable[object]]) -> dict[str, Any]:
    """Build a short table for people. Headings carry the units, and a cell is shown as `str` gives it."""
    rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    return {"title": title, "columns": list(columns), "rows": rows}


def cell(value: float, spec: str, missing: str = "-") -> str:
    """Format a number for a table or a sentence, or return `missing` for NaN."""
    return missing if math.isnan(value) else format(value, spec)


def attributes(
    kind: str,
    findings: Sequence[str],
    *,
    export: Sequence[str],
    tables: Sequence[Mapping[str, Any]] = (),
    warnings: Sequence[str] = (),
    assumptions: Sequence[str] = (),
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, Any]:
    """Build a result's attributes.

    `findings` are plain sentences that answer the user's question, the main one first. `export` names the variables
    that `simcore export` writes as one table. `scenarios` are follow-up scenarios, by name, ready to run.
    """
    summary = {
        "findings": list(findings),
        "tables": list(tables),
        "warnings": list(dict.fromkeys(warnings)),
        "assumptions": list(dict.fromkeys(assumptions)),
        "scenarios": dict(scenarios or {}),
    }
    return {"kind": kind, "export": list(export), "summary": summary}
