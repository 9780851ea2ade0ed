"""What each study of a stored run says of itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from simcore.errors import InputError
from simcore.results import MEASURED, MERGE_ROWS, OWN, Answer, is_within, merge_equal_rows

if TYPE_CHECKING:
    import xarray as xr

_LEADING_KINDS = ("integrity", "approach", "siting", "screen", "hindcast", "event", "iq", "crossovers", "world")
"""The kinds whose answer stands for a run, the first preferred."""
_WORST_FIRST = ("not met", "not shown", "conditional", "met", "")


@dataclass(frozen=True)
class Summary:
    label: str
    kind: str
    findings: list[str]
    warnings: list[str]
    tables: list[dict[str, Any]]
    assumptions: list[str]
    scenarios: dict[str, dict[str, Any]]
    answer: Answer | None
    """None in a result from before studies gave one. Nothing then tells which of its findings are secondary."""
    settings: list[dict[str, str]]
    """Each with its `key`, `value`, `basis` and `meaning`."""

    @property
    def heading(self) -> str:
        return self.label if self.kind in (self.label, "") else f"{self.label} ({self.kind})"

    @property
    def shown_tables(self) -> list[dict[str, Any]]:
        return [merge_equal_rows(each) if each.get(MERGE_ROWS) else each for each in self.tables]

    @property
    def further_findings(self) -> list[str]:
        """The findings that are no part of the answer."""
        return [text for text in self.findings if not self.answer or text not in self.answer.sentences]

    @property
    def decisive_settings(self) -> list[dict[str, str]]:
        keys = self.answer.decisive if self.answer else ()
        return [row for key in keys for row in self.settings if row["key"] == key]

    def answer_parts(self) -> Iterator[tuple[str, str]]:
        """Yield each part that the answer has, with its name."""
        if answer := self.answer:
            parts = {"Verdict": answer.verdict, "Worst": answer.worst, "Next": answer.advice, "Margin": answer.margin}
            yield from ((name, text) for name, text in (parts | {"Cost": answer.cost}).items() if text)
            yield from (("" if at else "Also", text) for at, text in enumerate(answer.also))
            yield from (("" if at else "Limits", text) for at, text in enumerate(answer.limits))


def labels(tree: xr.DataTree) -> list[str]:
    """List the labels of a run's studies, in the scenario's order."""
    return [label for label in tree.attrs.get("studies", tree.children) if label in tree.children]


def result(tree: xr.DataTree, label: str) -> xr.Dataset:
    if label not in tree.children:
        raise InputError(f"This run has no study {label}. Its studies are: {', '.join(labels(tree))}.")
    return tree.children[label].to_dataset()


def description_of(tree: xr.DataTree) -> str:
    return " ".join(tree.attrs.get("scenario", {}).get("description", "").split())


def summary_of(tree: xr.DataTree, label: str) -> Summary:
    attrs = result(tree, label).attrs
    stored, measured = attrs.get("summary", {}), tree.attrs.get("scenario", {}).get("measured", ())
    lists = {key: list(stored.get(key, ())) for key in ("findings", "warnings", "tables", "assumptions")}
    parts = stored.get("answer")
    answer = Answer(**{each.name: parts[each.name] for each in fields(Answer) if each.name in parts}) if parts else None
    settings = [row | {"basis": MEASURED} if _is_measured(row, measured) else row for row in stored.get("settings", ())]
    scenarios = stored.get("scenarios", {})
    return Summary(label, attrs.get("kind", ""), scenarios=scenarios, answer=answer, settings=settings, **lists)


def _is_measured(row: dict[str, str], measured: list[str]) -> bool:
    """Tell whether the user calls this value measured. A default counts only if its own key is named, and has one."""
    return is_within(row["key"], measured) if row["basis"] == OWN else row["key"] in measured and bool(row["value"])


def summaries(tree: xr.DataTree) -> list[Summary]:
    """List the studies in the scenario's order, except that verdicts on the whole station lead, the worst first."""

    def place(study: Summary) -> int:
        return rank_outcome(study) if study.answer and study.answer.covers_station else len(_WORST_FIRST)

    return sorted((summary_of(tree, label) for label in labels(tree)), key=place)


def rank_outcome(study: Summary) -> int:
    """Return a number that is lower for a worse outcome, and highest for a study that has none."""
    return _WORST_FIRST.index(study.answer.outcome if study.answer else "")


def leading_study(studies: list[Summary]) -> Summary:
    """Choose the study whose answer stands for the run. Among equals it is the one with the worst outcome."""

    def precedence(study: Summary) -> tuple[bool, int, int]:
        answer, kinds = study.answer or Answer("", ""), (*_LEADING_KINDS, study.kind)
        return not answer.covers_station, kinds.index(study.kind), rank_outcome(study)

    return min(studies, key=precedence)


def warnings_of(studies: list[Summary]) -> list[str]:
    """List each warning once, led by the labels of the studies that gave it unless they all did."""
    givers: dict[str, list[str]] = {}
    for study in studies:
        for warning in study.warnings:
            givers.setdefault(warning, []).append(study.label)
    return [text if len(who) == len(studies) else f"{', '.join(who)}: {text}" for text, who in givers.items()]


def numeric_columns(table: Mapping[str, Any]) -> list[bool]:
    """Tell for each column whether it holds numbers, which read best aligned to the right."""
    columns = zip(*table["rows"], strict=True) if table["rows"] else ([] for _ in table["columns"])
    return [
        any(starts := [cell.removeprefix("under ").lstrip("+-<>≤≥~ ")[:1].isdigit() for cell in column])
        and all(digit or len(cell) <= 10 for digit, cell in zip(starts, column, strict=True))
        for column in columns
    ]
