"""The `simcore` command. Each command imports what it needs when it is called, so that `--help` is quick."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import simcore
from simcore.cli import recordings, results, runs, scenarios
from simcore.engine.process import own_process
from simcore.errors import InputError, RunError
from simcore.text import visible

_DEBUG = "SIMCORE_TRACEBACK"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, by default the process's own, and return its exit code."""
    if arguments is None:
        own_process()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # What is redirected is a scenario, CSV or JSON, and must not depend on the locale.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        try:
            application()(args=arguments, prog_name="simcore")
        finally:
            sys.stdout.flush()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        _drop_output()
        return 1
    except Exception as error:
        if os.environ.get(_DEBUG):
            raise
        print(visible(_message(error)), file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 2 if isinstance(error, InputError) else 1
    return 0


def application() -> typer.Typer:
    app = typer.Typer(
        help="Simulate GPS C/A self-interference and the GBAS monitors that must catch it.\n\n"
        "To begin: simcore example paper > paper.yaml && simcore run paper.yaml",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_options)
    commands: list[Callable[..., None]] = [scenarios.example, scenarios.check, runs.run, runs.show, results.report]
    commands += [results.export, runs.submit, runs.cancel, scenarios.schema, recordings.rinex, recordings.inject]
    for command in commands:
        app.command(short_help=(command.__doc__ or "").partition(". ")[0].partition("\n")[0].rstrip(".") + ".")(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gps-simcore {simcore.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def _message(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
    if isinstance(error, MemoryError):
        return "This machine ran out of memory."
    return f"simcore failed on a fault of its own: {type(error).__name__}: {error}\nSet {_DEBUG}=1 to see where."


def _drop_output() -> None:
    """Discard standard output, since Python flushes it again as it exits and would fail again."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
