"""What each study of a stored run says of itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from simcore.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Summary:
    label: str
    kind: str
    findings: list[str]
    warnings: list[str]
    tables: list[dict[str, Any]]
    assumptions: list[str]
    scenarios: dict[str, dict[str, Any]]

    @property
    def heading(self) -> str:
        return self.label if self.kind in (self.label, "") else f"{self.label} ({self.kind})"


def labels(tree: xr.DataTree) -> list[str]:
    """List the labels of a run's studies, in the scenario's order."""
    return [label for label in tree.attrs.get("studies", tree.children) if label in tree.children]


def result(tree: xr.DataTree, label: str) -> xr.Dataset:
    if label not in tree.children:
        raise InputError(f"This run has no study {label}. Its studies are: {', '.join(labels(tree))}.")
    return tree.children[label].to_dataset()


def summary_of(tree: xr.DataTree, label: str) -> Summary:
    attrs = result(tree, label).attrs
    stored = attrs.get("summary", {})
    lists = {key: list(stored.get(key, ())) for key in ("findings", "warnings", "tables", "assumptions")}
    return Summary(label, attrs.get("kind", ""), scenarios=stored.get("scenarios", {}), **lists)


def summaries(tree: xr.DataTree) -> list[Summary]:
    return [summary_of(tree, label) for label in labels(tree)]


def warnings_of(studies: list[Summary]) -> list[str]:
    """List each warning once, led by the labels of the studies that gave it unless they all did."""
    givers: dict[str, list[str]] = {}
    for study in studies:
        for warning in study.warnings:
            givers.setdefault(warning, []).append(study.label)
    return [text if len(who) == len(studies) else f"{', '.join(who)}: {text}" for text, who in givers.items()]


def numeric_columns(table: dict[str, Any]) -> list[bool]:
    """Tell for each column whether it holds numbers, which read best aligned to the right."""
    columns = zip(*table["rows"], strict=True) if table["rows"] else ([] for _ in table["columns"])
    return [
        any(starts := [cell.lstrip("+-<>≤≥~ ")[:1].isdigit() for cell in column])
        and all(digit or len(cell) <= 10 for digit, cell in zip(starts, column, strict=True))
        for column in columns
    ]
