"""From a scenario to the job that the engine runs."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from orbits import OrbitError
from simcore.engine.job import Job, Scope, Study, watch_files
from simcore.engine.memory import check_memory, enough_memory
from simcore.errors import InputError, KeyPath, SettingError
from simcore.scenario import Scenario, parse_scenario
from simcore.scenario.basis import NOTES
from simcore.scenario.kinds import StudySettings, kind_of, study_module, study_settings
from simcore.scenario.loading import locate_faults, read_scenario
from simcore.scenario.paths import InputFile
from simcore.text import file_name

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario

MOST_CPU_YEARS = 10
MOST_STORED_BYTES = 10**13
_YEAR_S = 365.25 * 86_400


def run(
    scenario: ScenarioLike,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.DataTree:
    """Run a scenario on a cluster, store its results, and open them.

    Args:
        scenario: The path of a YAML file, a mapping of scenario keys, or a `Scenario`.
        out: A folder or an s3:// URL for the results, by default runs/NAME.zarr. Of a run that is there, only
            what is missing or new is computed.
        client: A Dask client to run on. Without it, the scheduler in Dask's configuration or local processes are used.
        workers: The number of local processes. By default there is one a core, and a job of under two CPU-seconds
            runs in this process. Give this or `client`, and not both.
        overwrite: Whether to discard the studies at `out` that have changed or gone, or all if nothing has.
        progress: Whether to show progress on standard error.

    Returns:
        A tree with one child for each study, by its label. Values are read from the store on demand.

    Raises:
        InputError: The scenario is wrong, or `out` holds something else.
        RunError: The run failed. Its finished blocks are kept.

    >>> scenario = {
    ...     "constellation": {"source": "do229"},
    ...     "start": {"week": 703, "tow_s": 0},
    ...     "duration_s": 7200,
    ...     "site": {"lat_deg": 39.21, "lon_deg": -82.23},
    ...     "studies": ["blind_spot"],
    ... }
    >>> list(run(scenario, "day.zarr", workers=1).children)
    ['blind_spot']
    """
    from simcore import engine
    from simcore.engine.reading import warn_of_other_code

    settings = as_scenario(scenario)
    job = build_job(settings)
    with located(settings):
        out = default_out(job) if out is None else out
        tree = engine.execute(job, out, client=client, workers=workers, overwrite=overwrite, progress=progress)
    return warn_of_other_code(tree)


def compute(scenario: ScenarioLike | None = None, /, **keys: Any) -> xr.DataTree:
    """Compute a scenario in this process, with no cluster and no store, and return what `run` would.

    Args:
        scenario: The path of a YAML file, a mapping of scenario keys, or a `Scenario`.
        **keys: Top-level scenario keys, such as `site` and `studies`. Each replaces that key of `scenario`, and
            together they may be the whole scenario. Paths in them start at the current folder.

    Returns:
        A tree with one child for each study, by its label. All of it is held in memory.

    Raises:
        InputError: The scenario is wrong. The message lists every fault.

    >>> day = compute(
    ...     constellation={"source": "do229"},
    ...     start={"week": 703, "tow_s": 0},
    ...     duration_s=7200,
    ...     site={"lat_deg": 39.21, "lon_deg": -82.23},
    ...     studies=["blind_spot"],
    ... )
    >>> day["blind_spot"].crossover_offset_s.dims
    ('event', 'baseline_m', 'angle_deg')
    """
    import xarray as xr

    from simcore.engine.identity import Identity

    settings = as_scenario({} if scenario is None else scenario, keys)
    job = build_job(settings)
    with located(settings):
        results = _compute_job(job)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=Identity.of(job).attrs() | {"complete": True}), **results})


def default_out(job: Job) -> str:
    return f"runs/{job.name}.zarr"


@contextlib.contextmanager
def located(scenario: Scenario) -> Iterator[None]:
    """Add the scenario's file and line to a fault that shows only once a block is computed."""
    try:
        yield
    except SettingError as error:
        raise locate_faults(scenario, [error]) from None


def as_scenario(given: ScenarioLike, keys: Mapping[str, Any] | None = None) -> Scenario:
    """Return the validated scenario, with any top-level `keys` in place of its own."""
    if isinstance(given, Scenario):
        # Pydantic's `model_copy` checks nothing, so a changed copy is checked here.
        checked = parse_scenario(given, keys)
        return given if checked == given else checked
    if isinstance(given, Mapping):
        return parse_scenario(given, keys)
    if isinstance(given, str | os.PathLike):
        return read_scenario(given, (), keys or {})
    raise InputError(f"A scenario is a path, a mapping or a Scenario, not {type(given).__name__}.")


@enough_memory("Reading the scenario's files")
def build_job(scenario: Scenario) -> Job:
    """Plan every study and checksum every input. Raises InputError with the fault of each study that has one."""
    studies, shown, faults = {}, {}, []
    # The checksums are taken last, and must describe what the plans have read.
    check_unchanged = watch_files(path for _, path in files_within(scenario, InputFile))
    for label, given in scenario.studies.items():
        key = ("studies", label)
        settings = study_settings(kind_of(label, given), given)
        module = study_module(settings.kind)
        # A study is known by all that it is shown, so it can depend on nothing that is left out of its identity.
        hidden = (*getattr(module, "HIDDEN", ("name",)), *NOTES)
        blanks = {name: Scenario.model_fields[name].default for name in hidden}
        own = scenario.model_copy(update=blanks | {"studies": {label: settings}})
        shown[label] = hidden, own
        try:
            studies[label] = module.plan(own, settings.options, key)
            _check_work(studies[label], key)
        except SettingError as error:
            faults.append(error)
        except (InputError, OrbitError) as error:
            faults.append(SettingError(key, str(error)))
    inputs: dict[str, str] = {}
    for file_key, path in () if faults else _files_read(scenario):
        try:
            with Path(path).open("rb") as file:
                inputs[path] = inputs.get(path) or hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            faults.append(SettingError(file_key, f"{path} cannot be read: {error.strerror}"))
    if faults:
        raise locate_faults(scenario, faults)
    check_unchanged()
    scopes = {
        label: Scope(hidden, tuple(path for _, path in _files_read(own))) for label, (hidden, own) in shown.items()
    }
    dumped, defaults = scenario.model_dump(mode="json"), frozenset(_default_keys(scenario))
    # The job's name becomes a folder's. The scenario keeps the name as it was typed.
    return Job(file_name(scenario.name), scenario.seed, studies, dumped, inputs, scopes, defaults)


def _files_read(scenario: Scenario) -> Iterator[tuple[KeyPath, str]]:
    """Yield the key and path of each input. A SigMF recording is two files, of which a scenario names one."""
    for key, path in files_within(scenario, InputFile):
        yield key, path
        if path.lower().endswith((".sigmf-meta", ".sigmf-data")):
            from simcore.recordings.iq import metadata

            if not path.lower().endswith(metadata.META):
                yield key, str(Path(path).with_suffix(metadata.META))
            yield key, str(metadata.describe(Path(path)).data_path)


def _default_keys(scenario: Scenario) -> Iterator[tuple[str, ...]]:
    for key, group in _values_within(scenario):
        for name, field in type(group).model_fields.items() if isinstance(group, BaseModel) else ():
            if getattr(group, name) == field.get_default(call_default_factory=True):
                yield (*map(str, key), name)


def run_in_process(scenario: ScenarioLike) -> dict[str, xr.Dataset]:
    """Return each study's result by its label, as `compute` does but without the run's own attributes."""
    return _compute_job(build_job(as_scenario(scenario)))


def _compute_job(job: Job) -> dict[str, xr.Dataset]:
    from simcore.engine.serial import compute_study

    return {label: compute_study(study, job.seed, label) for label, study in job.studies.items()}


def _check_work(study: Study, key: KeyPath) -> None:
    cost = study.cost()
    advice = "Ask for fewer trials, a shorter span or a coarser step."
    if not cost.cpu_s <= MOST_CPU_YEARS * _YEAR_S:
        years = cost.cpu_s / _YEAR_S
        raise SettingError(key, f"would take {years:.3g} CPU-years, over the limit of {MOST_CPU_YEARS}. {advice}")
    if not cost.stored_bytes <= MOST_STORED_BYTES:
        size_tb, limit_tb = cost.stored_bytes / 1e12, MOST_STORED_BYTES / 1e12
        raise SettingError(key, f"would store {size_tb:.3g} TB, over the limit of {limit_tb:g} TB. {advice}")
    check_memory(cost, key)


def files_within(scenario: Scenario, kind: type[str]) -> Iterator[tuple[KeyPath, str]]:
    """Yield the key and path of each `InputFile` or `OutputFile` in a scenario, as `kind` says."""
    return ((key, str(value)) for key, value in _values_within(scenario) if isinstance(value, kind))


def _values_within(value: Any, key: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    value = value.options if isinstance(value, StudySettings) else value
    yield key, value
    if isinstance(value, BaseModel | dict | list | tuple):
        for part, item in enumerate(value) if isinstance(value, list | tuple) else dict(value).items():
            yield from _values_within(item, (*key, part))
