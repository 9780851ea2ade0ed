"""The public names: all that were released still exist, each is documented, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
WRITER = runpy.run_path(str(ROOT / "docs" / "write_api_reference.py"))
PACKAGES = (
    "simcore",
    "simcore.signals",
    "simcore.threats",
    "simcore.recordings",
    "simcore.recordings.iq",
    "orbits",
    "monitors",
)
PUBLIC = [(package, name) for package in PACKAGES for name in getattr(importlib.import_module(package), "__all__", ())]
RELEASED = {
    "simcore": "InputError MonitorInput RunError Scenario draw_figure list_figures load_scenario open_run run",
    "simcore.recordings": "Observations read_observations",
    "simcore.recordings.iq": "SampleFormat acquire_file is_samples track_file",
    "orbits": "L1_HZ SPEED_OF_LIGHT_M_S Constellation Crossovers GpsTime OrbitError Site View find_crossovers load "
    "observe",
    "monitors": "Fdcc FdccResult MonitorResult b_values broadcast_correction ccd dsigma ground_sigma_m hatch held "
    "projected_exclusion pseudorange_corrections screen_geometry shared_tones signal_deformation unsmoothed_b_values",
}
each_name = pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[".".join(each) for each in PUBLIC])


def functions_of(value):
    """Return a function itself, or the public methods that a class defines."""
    if not inspect.isclass(value):
        return [value] if callable(value) else []
    members = (getattr(value, name) for name in vars(value) if not name.startswith(("_", "model_")))
    return [member for member in members if inspect.isfunction(member) or inspect.ismethod(member)]


def test_every_released_name_is_still_public():
    assert {(package, name) for package, names in RELEASED.items() for name in names.split()} <= set(PUBLIC)


@each_name
def test_every_argument_and_field_is_described(package, name):
    value = getattr(importlib.import_module(package), name)
    wanted = [(function, inspect.signature(function).parameters) for function in functions_of(value)]
    if dataclasses.is_dataclass(value):
        wanted.append((value, [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]))
    for owner, names in wanted:
        text = inspect.getdoc(owner)
        assert text, owner
        described = re.findall(r"^    \**(\w+):", text, re.MULTILINE)
        assert set(names) - {"self", *described} == set(), owner


@each_name
def test_the_examples_run(package, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(package)
    value = getattr(module, name)
    if not callable(value):
        return
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    # An example sees its own name alone, so that it works when it is pasted after one import.
    examples = doctest.DocTestFinder().find(value, name, globs={name: value})
    results = [runner.run(example) for example in examples]
    assert sum(result.failed for result in results) == 0
    assert inspect.isclass(value) or sum(result.attempted for result in results), "a function needs an example"


def test_the_api_reference_matches_the_code():
    assert WRITER["PACKAGES"] == PACKAGES
    page = WRITER["PAGE"].read_text(encoding="utf-8")
    assert page == WRITER["reference"](), "run `make docs`"
    assert not re.search(r" at 0x|```python", page)


def test_a_signature_holds_nothing_that_varies_between_processes_or_versions():
    def function(a: int | None, b=object(), *, c=(1.5, "x"), d=frozenset("ab")) -> Path: ...  # noqa: B008

    assert WRITER["format_signature"](function) == "(a, b=..., *, c=(1.5, 'x'), d=...)"


def test_the_wheel_marks_all_three_packages_as_typed():
    from hatchling.builders.wheel import WheelBuilder

    paths = {Path(file.distribution_path) for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    assert {Path(package, "py.typed") for package in ("simcore", "orbits", "monitors")} <= paths
