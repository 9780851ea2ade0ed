"""A run's summary for a terminal, and for scripts."""

from __future__ import annotations

import dataclasses
import json
import sys
from collections.abc import Mapping
from typing import Any

import xarray as xr
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from simcore.engine.reading import notices
from simcore.report.summary import (
    Summary,
    description_of,
    labels,
    leading_study,
    numeric_columns,
    summaries,
    summary_of,
    warnings_of,
)
from simcore.results import ILLUSTRATIVE
from simcore.tables import COLUMNS_USED
from simcore.text import counted, listed, shell_word, visible

_MOST_ROWS = 40
_MOST_SHORT_ROWS = 12
_LABEL_WIDTH = 9
_PIPE_WIDTH = 160
_GAP = 2


def print_summary(tree: xr.DataTree, *, details: bool = False) -> None:
    """Print each study's answer to standard output, and then every warning to standard error.

    The study that leads the run gives its whole answer, as does any other with a verdict on the requirement. The rest
    give their verdicts and the limits of those, with a table if they are of the leader's kind. With `details` all
    give all: findings, tables, assumptions and follow-up scenarios.
    """
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    studies, run = summaries(tree), shell_word(str(tree.encoding.get("source", "RUN")))
    if description := description_of(tree):
        _print_text(console, description)
        console.print()
    lead, limits_given = leading_study(studies), set[str]()
    for study in studies:
        question = f": {study.answer.question}" if study.answer else ""
        _print_text(console, study.heading + question, style="bold")
        if details:
            _print_details(console, study, run)
        else:
            _print_answer(console, study, lead, limits_given)
        console.print()
    sys.stdout.flush()
    for warning in [*warnings_of(studies), *notices(tree)]:
        print(f"Warning: {visible(warning)}", file=sys.stderr)


def _print_text(console: Console, text: str, label: str | None = None, style: str = "") -> None:
    """Print a paragraph, beside its label if it has one. In a pipe it is unbroken, so that it can be searched."""
    indent, paragraph = 0 if label is None else _LABEL_WIDTH, Text(visible(text), style=style)
    lines = paragraph.wrap(console, max(console.width - indent, 10)) if sys.stdout.isatty() else [paragraph]
    for at, line in enumerate(lines):
        line.rstrip()
        console.print(Text.assemble((f"{'' if at else label or '':<{indent}}", "bold"), line), soft_wrap=True)


def _print_answer(console: Console, study: Summary, lead: Summary, limits_given: set[str]) -> None:
    """Print the short form, less the limits that an earlier study has already stated."""
    if not (answer := study.answer):
        for finding in study.findings:
            _print_text(console, finding)
    elif study is lead or answer.outcome:
        _print_parts(console, study)
    else:
        _print_text(console, " ".join([answer.verdict, *(t for t in answer.limits if t not in limits_given)]))
    limits_given.update(answer.limits if answer else ())
    for note in study.assumptions:
        if COLUMNS_USED in note:
            _print_text(console, note)
    if answer and answer.table and study.kind == lead.kind:
        _print_table(console, answer.table, _MOST_SHORT_ROWS)


def _print_parts(console: Console, study: Summary) -> None:
    for label, text in study.answer_parts():
        _print_text(console, text, label)
    if keys := [row["key"] for row in study.decisive_settings if row["basis"] == ILLUSTRATIVE]:
        _print_text(console, f"The illustrative default{'s' if keys[1:] else ''} of {listed(keys)}.", "Rests on")


def _print_details(console: Console, study: Summary, run: str) -> None:
    _print_parts(console, study)
    for at, finding in enumerate(study.further_findings):
        _print_text(console, finding, ("" if at else "More") if study.answer else None)
    for table in study.shown_tables:
        _print_table(console, table, _MOST_ROWS)
    if study.assumptions:
        console.print(Text("\nAssumptions", style="bold"))
        for note in study.assumptions:
            _print_text(console, f"- {note}")
    if study.scenarios:
        command = f"simcore export {run} {shell_word(study.label)} --scenario NAME"
        console.print(Text(visible(f"\nFollow-up scenarios: {', '.join(study.scenarios)}")), soft_wrap=True)
        console.print(Text(visible(f"To print one: {command}")), soft_wrap=True)


def summary_json(tree: xr.DataTree) -> str:
    """Return the root's attributes as JSON, with each study's kind and summary in `studies`, and the `notices`."""
    studies = {
        study.label: {key: value for key, value in dataclasses.asdict(study).items() if key != "label"}
        for study in (summary_of(tree, label) for label in labels(tree))
    }
    return json.dumps(dict(tree.attrs) | {"studies": studies, "notices": notices(tree)}, indent=2)


@dataclasses.dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    numeric: bool

    @property
    def full_width(self) -> int:
        return max(map(cell_len, [self.heading, *self.cells]))

    @property
    def least_width(self) -> int:
        """The width needed if headings and sentences wrap between words. A number or a date is never cut."""
        pieces = [piece for cell in self.cells for piece in ([cell] if len(cell) <= 24 else cell.split())]
        return max(map(cell_len, ["-", *self.heading.split(), *pieces]))


def _print_table(console: Console, table: Mapping[str, Any], most_rows: int) -> None:
    rows = table["rows"][:most_rows]
    console.print()
    _print_text(console, table["title"], style="bold")
    if not rows:
        console.print("None.")
        return
    columns = [
        _Column(visible(heading), [visible(row[index]) for row in rows], numeric)
        for index, (heading, numeric) in enumerate(zip(table["columns"], numeric_columns(table), strict=True))
    ]
    for index, band in enumerate(_bands(columns, console.width)):
        if index:
            console.print()
        console.print(_grid(band, console.width), crop=False)
    if len(table["rows"]) > len(rows):
        console.print(f"... and {counted(len(table['rows']) - len(rows), 'more row')}, which the report has.")


def _bands(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Cut a table that is too wide into several, each led by the columns that tell the rows apart."""
    rows = list(zip(*(column.cells for column in columns), strict=True))
    leading = next((count for count in (1, 2, 3) if len({row[:count] for row in rows}) == len(rows)), 1)
    bands = [columns[: leading + 1]]
    for column in columns[leading + 1 :]:
        if sum(each.least_width + _GAP for each in bands[-1]) + column.least_width > width:
            bands.append(columns[:leading])
        bands[-1].append(column)
    return bands


def _grid(columns: list[_Column], width: int) -> Table:
    widths, least = [column.full_width for column in columns], [column.least_width for column in columns]
    gaps = _GAP * (len(columns) - 1)
    while sum(widths) + gaps > width and any(now > limit for now, limit in zip(widths, least, strict=True)):
        widths[max(range(len(widths)), key=lambda index: widths[index] - least[index])] -= 1
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), width=sum(widths) + gaps)
    for column, own in zip(columns, widths, strict=True):
        grid.add_column(Text(column.heading), justify="right" if column.numeric else "left", overflow="fold", width=own)
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*map(Text, row))
    return grid
