"""The commands that start, follow and stop runs."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simcore import engine
from simcore.errors import InputError, RunError
from simcore.text import shell_word, visible

if TYPE_CHECKING:
    import xarray as xr

    from simcore.engine.job import Job
    from simcore.scenario import Scenario

# A run is text and not a Path, which would spoil an s3:// URL.
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="The run's folder, or its s3:// URL.")]
ScenarioArgument = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario's YAML file.")]
Out = Annotated[
    str | None,
    typer.Option("--out", metavar="RUN", help="A folder or an s3:// URL for the results. By default runs/NAME.zarr."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one key of the scenario. May be repeated."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="A Dask scheduler, such as tcp://HOST:8786 or tls://HOST:8786."
    ),
]
SchedulerFile = Annotated[
    Path | None, typer.Option("--scheduler-file", metavar="FILE", help="The file that a Dask scheduler has written.")
]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite",
        help="Discard the studies at --out that have changed or gone, or all if nothing has.",
    ),
]
Details = Annotated[
    bool, typer.Option("--details", help="Print every finding, table and assumption, and not only the answers.")
]
Wait = Annotated[
    float, typer.Option("--wait", metavar="SECONDS", help="How long to wait for a scheduler that has no workers.")
]


def run(
    scenario: ScenarioArgument,
    out: Out = None,
    overrides: Overrides = None,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers", metavar="N", help="Processes on this machine. By default one a core, and none for a small job."
        ),
    ] = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    wait: Wait = 10,
    overwrite: Overwrite = False,
    details: Details = False,
) -> None:
    """Run a scenario and print its summary. Running it again computes only what is missing or new."""
    where = _one_scheduler(scheduler, scheduler_file)
    if where is not None and workers is not None:
        raise InputError("Give --workers or a scheduler, and not both: a scheduler has its own workers.")
    settings, job, out = plan_job(scenario, overrides, out)
    with _supervise(settings, out, overwrite):
        tree = engine.execute(
            job, out, workers=workers, scheduler=where, overwrite=overwrite, progress=True, wait_s=wait
        )
    from simcore.report.terminal import print_summary

    print_summary(tree, details=details)
    _say_where_more_is(out, details)


def submit(
    scenario: ScenarioArgument,
    out: Out = None,
    overrides: Overrides = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    wait: Wait = 10,
    overwrite: Overwrite = False,
) -> None:
    """Hand a scenario to a cluster, which carries on without this process. Its workers must reach --out."""
    from simcore.jobs import files_within
    from simcore.scenario.paths import OutputFile

    where = _one_scheduler(scheduler, scheduler_file)
    settings, job, out = plan_job(scenario, overrides, out)
    side_files = [path for _, path in files_within(settings, OutputFile)]
    with _supervise(settings, out, overwrite):
        status = engine.submit(job, out, scheduler=where, overwrite=overwrite, wait_s=wait, side_files=side_files)
    _raise_if_failed(out, status)
    quoted = shell_word(out)
    if status.state == "finished":
        print(f"{out} has finished. For its summary: simcore show {quoted}")
    else:
        print(f"Submitted {job.name}.\nTo follow it: simcore show {quoted}\nTo stop it:   simcore cancel {quoted}")


def cancel(run: RunArgument) -> None:
    """Stop a run or a submitted job. Its finished blocks are kept, so it can be resumed."""
    status = engine.cancel(run)
    if status.state in ("queued", "running"):
        raise RunError(f"{run} has been started again since it was cancelled.")
    nothing = "" if status.state == "cancelled" else "There is nothing to cancel. "
    print(visible(f"{run}: {nothing}{status.explanation()}"))


def show(
    run: RunArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    details: Details = False,
) -> None:
    """Print a run's summary; or, if it is unfinished, its progress or the error that stopped it."""
    status = engine.run_status(run)
    if status.state in ("finished", "damaged"):
        from simcore.engine.reading import read_run
        from simcore.report.terminal import print_summary, summary_json

        tree = read_run(run)
        if as_json:
            print(summary_json(tree))
        else:
            print_summary(tree, details=details)
            _say_where_more_is(run, details)
        return
    if as_json:
        print(json.dumps({"complete": False} | dataclasses.asdict(status), indent=2))
    else:
        explanation = "It failed." if status.state == "failed" else status.explanation()
        print(visible(f"{status.name} is unfinished. {explanation}"))
        width = max(map(len, status.studies), default=0)
        for label, study in status.studies.items():
            blocks = f"{study.blocks_done}/{study.blocks} blocks" if study.blocks else "not started"
            print(f"  {label:<{width}}  {'finished' if study.finished else blocks}")
    _raise_if_failed(run, status)


def open_results(run: str) -> xr.DataTree:
    """Open a finished run, and say on standard error if other code made it."""
    from simcore.engine.reading import notices, read_run

    tree = read_run(run)
    for notice in notices(tree):
        print(f"Warning: {visible(notice)}", file=sys.stderr)
    return tree


def plan_job(path: Path, overrides: list[str] | None, out: str | None) -> tuple[Scenario, Job, str]:
    from simcore.jobs import build_job, default_out
    from simcore.scenario import load_scenario

    scenario = load_scenario(path, overrides or ())
    job = build_job(scenario)
    return scenario, job, default_out(job) if out is None else out


def _say_where_more_is(run: str, details: bool) -> None:
    more = "" if details else f"For the rest: simcore show {shell_word(run)} --details\n"
    print(visible(f"{more}For the figures: simcore report {shell_word(run)}"), file=sys.stderr)


def _one_scheduler(address: str | None, file: Path | None) -> str | Path | None:
    if address is not None and file is not None:
        raise InputError("Give --scheduler or --scheduler-file, and not both.")
    return file if address is None else address


def _raise_if_failed(run: str, status: engine.RunStatus) -> None:
    if status.state == "failed":
        raise RunError(f"{run}: {status.error}")


@contextlib.contextmanager
def _supervise(scenario: Scenario, out: str, overwrite: bool) -> Iterator[None]:
    """Show the engine's notices, take a batch system's SIGTERM like Ctrl-C, and say how to resume after either."""
    from simcore.jobs import located

    def interrupt(*_: Any) -> None:
        raise KeyboardInterrupt

    log, handler = logging.getLogger("simcore"), _Notices()
    with contextlib.ExitStack() as restore, located(scenario):
        restore.callback(log.setLevel, log.level)
        restore.callback(log.removeHandler, handler)
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        if threading.current_thread() is threading.main_thread():
            # SIGBREAK is Ctrl-Break on Windows, and the only way for another program there to ask for a stop.
            for number in {signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)}:
                restore.callback(signal.signal, number, signal.signal(number, interrupt))
        try:
            yield
        except KeyboardInterrupt:
            how = "the same command without --overwrite" if overwrite else "the same command again"
            print(f"Finished blocks are kept in {out}. To resume, run {how}.", file=sys.stderr)
            raise


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bars replace it to keep lines above them.
        print(record.getMessage(), file=sys.stderr)
