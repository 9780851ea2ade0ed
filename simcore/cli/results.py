"""The commands that turn a finished run into files."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from simcore import text
from simcore.cli.runs import RunArgument, open_results
from simcore.errors import InputError
from simcore.report.summary import labels, result, summary_of
from simcore.text import as_yaml, counted, distinct_file_names, visible

if TYPE_CHECKING:
    import xarray as xr


def report(
    run: RunArgument,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="By default the run's path, ending in .html.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option("--figures", metavar="FOLDER", help="Also save each figure there, as a file.")
    ] = None,
    image_format: Annotated[
        Literal["png", "svg"] | None,
        typer.Option("--format", case_sensitive=False, help="Of the files in --figures. By default png."),
    ] = None,
) -> None:
    """Write a run's report: one HTML file that needs no network."""
    from simcore.report.page import report_html

    if image_format and figures is None:
        raise InputError("--format is the format of the files in --figures: give that folder too.")
    if figures is not None and figures.exists() and not figures.is_dir():
        raise InputError(f"{figures} is a file, and --figures takes a folder.")
    tree = open_results(run)
    path = _report_path(run, out)
    write_output(path, report_html(tree).encode())
    if figures is not None:
        _save_figures(tree, figures, image_format or "png")
    print(visible(path))


def export(
    run: RunArgument,
    study: Annotated[
        str | None, typer.Argument(metavar="STUDY", help="The study's label. Not needed if the run has only one.")
    ] = None,
    variables: Annotated[
        list[str] | None,
        typer.Option("--variables", metavar="A,B", help="These variables instead of the study's usual table."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option("--scenario", metavar="NAME", help="Print this follow-up scenario of the study, as YAML."),
    ] = None,
) -> None:
    """Print a study's table as CSV, or one of its follow-up scenarios."""
    from simcore.report.export import write_csv

    if variables and scenario is not None:
        raise InputError("Give --variables or --scenario, and not both.")
    tree = open_results(run)
    if study is None and len(labels(tree)) > 1:
        raise InputError(f"Name one of the run's studies: {', '.join(labels(tree))}.")
    label = labels(tree)[0] if study is None else study
    if scenario is None:
        names = [name for given in variables or () for name in given.replace(",", " ").split()]
        write_csv(result(tree, label), sys.stdout, names)
        return
    offered = summary_of(tree, label).scenarios
    if scenario not in offered:
        raise InputError(f"The study {label} has no scenario {scenario}. It offers: {', '.join(offered) or 'none'}.")
    print(as_yaml(offered[scenario]), end="")


def _report_path(run: str, out: Path | None) -> Path:
    """Choose the report's path, and refuse one that is not HTML, such as the scenario's by a slip of the hand."""
    folder = Path(run.rstrip("/").rpartition("/")[2] if "://" in run else run).expanduser()
    folder = folder.resolve() if folder.name in ("", "..") else folder
    name = f"{folder.name.removesuffix('.zarr')}.html"
    path = folder.with_name(name) if out is None else out / name if out.is_dir() else out
    suffix = path.suffix.lower()
    if suffix not in (".html", ".htm") and (path.is_file() or suffix in (".pdf", ".png", ".svg", ".docx")):
        raise InputError(f"{path} is no name for a report, which is HTML: end it in .html. For images, see --figures.")
    return path


def _save_figures(tree: xr.DataTree, folder: Path, image_format: str) -> None:
    from simcore.report.drawing import figures_of, image

    found = [(label, figure) for label in labels(tree) for figure in figures_of(result(tree, label))]
    names = distinct_file_names(f"{label}-{figure.name}" for label, figure in found)
    for name, (_, figure) in zip(names, found, strict=True):
        write_output(folder / f"{name}.{image_format}", image(figure, image_format))
    print(f"Saved {counted(len(found), 'figure')} in {visible(folder)}.", file=sys.stderr)


def write_output(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, so that a full disk does not cost the earlier one."""
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        path.write_bytes(content)
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".simcore-{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(target)
    except OSError as error:
        # Windows will not replace a file that a viewer has open.
        is_held = text.WINDOWS and isinstance(error, PermissionError) and target.exists()
        advice = ". If another program has it open, close it there" if is_held else ""
        raise OSError(error.errno, f"{error.strerror}{advice}", str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
