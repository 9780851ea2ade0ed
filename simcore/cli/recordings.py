"""The commands that give a simulated event to other software, as RINEX."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simcore.cli.results import write_output
from simcore.cli.runs import RunArgument, open_results
from simcore.errors import InputError
from simcore.report.summary import labels, result
from simcore.text import counted, distinct_file_names, visible

if TYPE_CHECKING:
    import xarray as xr

    from orbits import GpsTime
    from orbits.constants import FloatArray
    from simcore.recordings.rinex.injection import Added, RinexFile
    from simcore.recordings.rinex.navigation import NavigationFile

Study = Annotated[
    str | None, typer.Option("--study", metavar="LABEL", help="The event. Not needed if the run has only one.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output. An input is never replaced.")]


def rinex(
    run: RunArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Gets RECEIVER.obs for each, and orbits.nav.")],
    study: Study = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a simulated event as RINEX 3. Each receiver gets an observation file, and all share a navigation file."""
    from simcore.recordings.rinex.writing import observation_file
    from simcore.recordings.simulated import flight_of, observations_of, start_of

    tree = open_results(run)
    label, event = _choose_event(tree, study, "approach")
    event = flight_of(event) if event.attrs["kind"] == "approach" else event
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, and --out takes a folder.")
    names = event.receiver.values.tolist()
    paths = {name: out / f"{stem}.obs" for name, stem in zip(names, distinct_file_names(names), strict=True)}
    _check_free([*paths.values(), out / "orbits.nav"], tree.attrs["inputs"], overwrite)
    comments = ["SIMULATED BY GPS-SIMCORE: NOT A REAL RECORDING", f"RUN {tree.attrs['name']}, STUDY {label}"]
    try:
        navigation = _fit_navigation(tree, label, event, comments)
    except InputError as error:
        navigation = None
        _tell(f"No navigation file was written. {error}")
    for name, path in paths.items():
        if event.pseudorange_m.sel(receiver=name).isnull().all():
            _tell(f"{name} has no measurement, and gets no file.")
            continue
        observations = observations_of(event, name, navigation.added_ms if navigation else None)
        write_output(path, observation_file(observations, start_of(event), name, comments).encode())
        print(visible(path))
    if navigation:
        write_output(out / "orbits.nav", navigation.text.encode())
        print(visible(out / "orbits.nav"))
    if event.sizes["prn"] < 4:
        _tell("A position takes four satellites: an event with no `pair` holds all that are in view.")


def inject(
    run: RunArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Your RINEX 2, 3 or 4 observations, compressed or not.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The copy that has the error, uncompressed.")],
    prns: Annotated[
        list[str] | None,
        typer.Option(
            "--prn",
            metavar="FROM[=TO]",
            help="Add the error of the event's PRN FROM to the file's PRN TO. May be repeated. By default "
            "each PRN gets its own.",
        ),
    ] = None,
    receiver: Annotated[
        str | None,
        typer.Option("--receiver", metavar="NAME", help="Whose error. Not needed if the event has only one."),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(
            "--at",
            metavar="WHEN",
            help="Where the event's time 0 falls: seconds after the file's first epoch, or a GPS time such as "
            "2024-06-24T08:20:00. By default its own time if the file covers that, and otherwise the "
            "event begins with the file.",
        ),
    ] = None,
    whole: Annotated[
        bool, typer.Option("--whole-error", help="Add the event's noise, multipath and faults too.")
    ] = False,
    study: Study = None,
    overwrite: Overwrite = False,
) -> None:
    """Add a simulated error to a copy of your own RINEX. Only the L1 C/A pseudoranges change."""
    from orbits.time import calendar
    from simcore.recordings.rinex.injection import RinexFile

    tree = open_results(run)
    label, event = _choose_event(tree, study)
    names = event.receiver.values.tolist()
    if receiver not in names and (receiver is not None or len(names) > 1):
        raise InputError(f"Choose whose error to add, with --receiver: {', '.join(names)}.")
    if out.suffix.lower() in (".gz", ".z", ".crx", ".zip"):
        raise InputError(f"{out} would be plain RINEX: end its name in .obs or .rnx.")
    _check_free([out], [file, *tree.attrs["inputs"]], overwrite)
    target, time_s = RinexFile(str(file)), event.time_s.values
    errors_m = event["code_error_m" if whole else "interference_error_m"].sel(receiver=receiver or names[0])
    sources = _pair_prns(prns or [], event.prn.values.tolist(), target)
    zero = _place_event(at, event, target)
    comments = [
        "SIMULATED ERROR ADDED TO L1 C/A CODE BY GPS-SIMCORE",
        f"RUN {tree.attrs['name']}, STUDY {label}, {receiver or names[0]}",
        f"ITS TIME 0 IS {calendar(zero):%Y-%m-%d %H:%M:%S.%f} GPS",
        *(f"G{prn:02} HAS THE ERROR OF ITS PRN {source}" for prn, source in sources.items()),
    ]
    by_prn = {prn: errors_m.sel(prn=source).values for prn, source in sources.items()}
    content, added = target.with_errors(zero, time_s, by_prn, comments)
    if not any(each.count for each in added.values()):
        raise InputError(
            "Nothing would change: the event has no error of a millimetre on those satellites from "
            f"{target.first - zero:g} to {target.last - zero:g} s, which the file covers. "
            f"The event runs from {time_s[0]:g} to {time_s[-1]:g} s."
        )
    write_output(out, content)
    _tell_what_changed(target, zero, time_s, added, sources)
    print(visible(out))


def _tell_what_changed(
    target: RinexFile, zero: GpsTime, time_s: FloatArray, added: dict[int, Added], sources: dict[int, int]
) -> None:
    for warning in target.source.warnings:
        _tell(warning.replace("is left out", "is copied as it is"))
    if len(time_s) > 1 and target.interval_s < 0.99 * (time_s[1] - time_s[0]):
        _tell(
            "The file is faster than the event, whose error was interpolated: a fast tone is lost that way. "
            f"Run the event with `monitors.rate_hz: {1 / target.interval_s:.4g}`."
        )
    _tell(f"The file covers the event's time from {target.first - zero:g} to {target.last - zero:g} s.")
    for prn, each in added.items():
        changed = counted(each.count, "pseudorange")
        _tell(f"G{prn:02}: {changed} changed, by up to {each.largest_m:.3f} m, as PRN {sources[prn]}.")


def _tell(text: str) -> None:
    print(visible(text), file=sys.stderr)


def _choose_event(tree: xr.DataTree, label: str | None, *more_kinds: str) -> tuple[str, xr.Dataset]:
    from simcore.recordings.simulated import KINDS

    events = [each for each in labels(tree) if result(tree, each).attrs.get("kind") in (*KINDS, *more_kinds)]
    if not events:
        raise InputError("This run has no `event` or `iq` study, and only those hold measurements.")
    if label not in events and (label is not None or len(events) > 1):
        raise InputError(f"Choose one of the run's events with --study: {', '.join(events)}.")
    return label or events[0], result(tree, label or events[0])


def _check_free(paths: Iterable[Path], inputs: Iterable[str | Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder, and a file must be written there.")
        if path.is_file() and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is an input, which is never replaced: choose another --out.")
        if path.is_file() and not overwrite:
            raise InputError(f"{path} exists. Choose another --out, or replace it with --overwrite.")


def _fit_navigation(tree: xr.DataTree, label: str, event: xr.Dataset, comments: list[str]) -> NavigationFile:
    """Return the event's navigation file. A run stores no orbits, so its study is planned again."""
    from orbits.constants import GPS_PRNS
    from simcore.jobs import build_job
    from simcore.recordings.rinex.navigation import navigation_file
    from simcore.scenario import parse_scenario

    stored = tree.attrs["scenario"]
    job = build_job(parse_scenario({**stored, "studies": {label: stored["studies"][label]}}))
    if changed := [path for path, checksum in job.inputs.items() if tree.attrs["inputs"].get(path) != checksum]:
        raise InputError(f"{changed[0]} has changed since the run.")
    study: Any = job.studies[label]
    scene = study.flown_scene(event) if event.attrs["kind"] == "approach" else study.setup.scene
    klobuchar = None
    if scene.signals.ionosphere:
        klobuchar = tuple(scene.atmosphere_scale[0] * each for each in scene.klobuchar[0]), scene.klobuchar[1]
    span_s = (float(event.time_s[0]), float(event.time_s[-1]))
    prns = [prn for prn in scene.tracked if prn in GPS_PRNS]
    if len(prns) < len(scene.tracked):
        _tell("The navigation file holds GPS alone: take the other orbits from the scenario's own source.")
    made = navigation_file(scene.constellation, prns, span_s, scene.delay_shift_s, klobuchar, comments)
    if made.worst_m > 0.01:
        _tell(f"The navigation file follows the run's orbits and clocks to {made.worst_m:.2g} m.")
    for prn, added_ms in made.added_ms.items():
        _tell(
            f"PRN {prn}'s clock offset is more than LNAV can carry, so {added_ms} ms of it is moved into its "
            "pseudoranges and carriers. Positions do not change."
        )
    if made.lacks_klobuchar:
        _tell("The navigation file has no ionosphere: the run's coefficients are more than LNAV can carry.")
    return made


def _pair_prns(given: list[str], simulated: list[int], target: RinexFile) -> dict[int, int]:
    """Map each of the file's PRNs that gets an error to the event's PRN whose error it gets."""
    from simcore.recordings.cells import gps_prn

    held = f"The event has PRN {', '.join(map(str, simulated))}, and the file PRN {', '.join(map(str, target.prns))}."
    sources: dict[int, int] = {} if given else {prn: prn for prn in simulated if prn in target.prns}
    for item in (item for text in given for item in text.split(",")):
        first, _, second = item.partition("=")
        try:
            source, prn = gps_prn(first), gps_prn(second or first)
        except ValueError:
            raise InputError(f"--prn takes a PRN or two, such as 3 or 3=G05, and not {item!r}.") from None
        if source not in simulated or prn not in target.prns:
            raise InputError(f"--prn {item} cannot be done. {held}")
        if sources.setdefault(prn, source) != source:
            raise InputError(f"--prn gives PRN {prn} two errors.")
    if not sources:
        raise InputError(f"{held} Say which gets whose error, such as --prn {simulated[0]}={target.prns[0]}.")
    return sources


def _place_event(at: str | None, event: xr.Dataset, target: RinexFile) -> GpsTime:
    """Return the GPS time at which the event's time 0 falls in the file."""
    from simcore.recordings.cells import moment_ticks
    from simcore.recordings.rows import time_of
    from simcore.recordings.simulated import start_of

    if at is None:
        own, (first_s, last_s) = start_of(event), event.time_s.values[[0, -1]].tolist()
        return own if own + first_s <= target.last and target.first <= own + last_s else target.first - first_s
    with contextlib.suppress(ValueError):
        if abs(seconds := float(at)) < 1e9:
            return target.first + seconds
    try:
        return time_of(moment_ticks(at, "gps"))
    except ValueError:
        raise InputError(
            f"--at takes seconds, or a GPS time with no zone such as 2024-06-24T08:20:00, not {at!r}."
        ) from None
