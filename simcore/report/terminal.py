"""A run's summary for a terminal, and for scripts."""

from __future__ import annotations

import dataclasses
import json
import shlex
import sys
from typing import TYPE_CHECKING, Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from simcore.report.summary import numeric_columns, summaries, warnings_of
from simcore.report.text import visible

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 40
_PIPE_WIDTH = 160


def print_summary(tree: xr.DataTree) -> None:
    """Findings and tables to standard output, then warnings to standard error."""
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    studies = summaries(tree)
    for study in studies:
        console.print(Text(visible(study.heading), style="bold underline"))
        for finding in study.findings:
            # Unbroken in a pipe, so that a sentence can be searched for.
            console.print(Text(visible(finding)), soft_wrap=not sys.stdout.isatty())
        for table in study.tables:
            _print_table(console, table)
        if study.scenarios:
            run = shlex.quote(str(tree.encoding.get("source", "RUN")))
            command = f"simcore export {run} {shlex.quote(study.label)} --scenario NAME"
            console.print(Text(visible(f"\nFollow-up scenarios: {', '.join(study.scenarios)}")), soft_wrap=True)
            console.print(Text(visible(f"To print one: {command}")), soft_wrap=True)
        console.print()
    sys.stdout.flush()
    for warning in warnings_of(studies):
        print(f"Warning: {visible(warning)}", file=sys.stderr)


def summary_json(tree: xr.DataTree) -> str:
    """The root's attributes, with `studies` holding each study's kind and summary by label."""
    studies = {
        study.label: {key: value for key, value in dataclasses.asdict(study).items() if key != "label"}
        for study in summaries(tree)
    }
    return json.dumps(dict(tree.attrs) | {"studies": studies}, indent=2)


def _print_table(console: Console, table: dict[str, Any]) -> None:
    rows = [[visible(cell) for cell in row] for row in table["rows"][:_MOST_ROWS]]
    headings = [visible(heading) for heading in table["columns"]]
    console.print(Text(f"\n{visible(table['title'])}", style="bold"))
    if not rows:
        console.print("None.")
        return
    # Headings may wrap between words, but a number is never cut: a table that is too wide overflows instead.
    columns = [[row[index] for row in rows] for index in range(len(headings))]
    least = [
        max(cell_len(word) for word in ["", *heading.split(), *(part for cell in column for part in _unbroken(cell))])
        for heading, column in zip(headings, columns, strict=True)
    ]
    widths = [max(map(cell_len, [heading, *column])) for heading, column in zip(headings, columns, strict=True)]
    gaps = 2 * (len(widths) - 1)
    while sum(widths) + gaps > console.width and widths != least:
        widths[max(range(len(widths)), key=lambda index: widths[index] - least[index])] -= 1
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), width=sum(widths) + gaps)
    for heading, width, numeric in zip(headings, widths, numeric_columns(table), strict=True):
        grid.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold", width=width)
    for row in rows:
        grid.add_row(*map(Text, row))
    console.print(grid, crop=False)
    if len(table["rows"]) > len(rows):
        console.print(f"... and {len(table['rows']) - len(rows)} more rows, which the report has.")


def _unbroken(cell: str) -> list[str]:
    return [cell] if len(cell) <= 24 else cell.split()
