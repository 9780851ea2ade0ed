"""The two sides of a comparison: this working tree, and the release as git's history holds it.

Both run on this Python and its packages. Each has its own source and numba cache, and every process of a timed run,
workers included, records which source it imported: see witness/sitecustomize.py.
"""

from __future__ import annotations

import compileall
import contextlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from processes import BenchmarkError, Usage, new_process, run_command
from ruamel.yaml import YAML

RELEASE = "3c4cf96"
ROOT = Path(__file__).resolve().parents[1]
KEPT = ROOT / ".bench"
"""Holds the release and both caches between runs. Git ignores it, and it may be deleted."""
PACKAGES = ("simcore", "orbits", "monitors")


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    source: Path
    cache: Path
    witnessed: list[int] = field(default_factory=list)
    """For each run so far, how many of its processes imported the project."""

    def __post_init__(self) -> None:
        # As pip does. Python may have been told not to keep bytecode, and would then compile it in every timing.
        for package in PACKAGES:
            compileall.compile_dir(self.source / package, quiet=2)

    def example(self, name: str) -> dict[str, Any]:
        """Return one of this side's own scenarios."""
        return YAML(typ="safe").load(self.source / "scenarios" / f"{name}.yaml")

    def run(self, scenario: Mapping[str, Any], *flags: str, variables: Mapping[str, str] | None = None) -> Usage:
        """Time `simcore run` into a new store, from the command to its summary and exit."""
        with tempfile.TemporaryDirectory() as folder, self._watched() as own:
            with Path(folder, "scenario.yaml").open("w") as file:
                YAML(typ="safe").dump(dict(scenario), file)
            command = [sys.executable, "-P", "-m", "simcore", "run", "scenario.yaml", "--out", "run.zarr", *flags]
            return run_command(command, {**own, **(variables or {})}, folder)

    def run_first(self, scenario: Mapping[str, Any]) -> Usage:
        """Time `simcore run` on a new copy as pip leaves one: with Python's bytecode, and no kernel compiled."""
        with tempfile.TemporaryDirectory() as folder:
            top = Path(folder).resolve()
            for package in PACKAGES:
                shutil.copytree(self.source / package, top / package, ignore=shutil.ignore_patterns("__pycache__"))
            # Kernels are also looked for in the user's cache folder and in the temporary one.
            elsewhere = dict.fromkeys(("XDG_CACHE_HOME", "TMPDIR"), folder)
            return replace(self, source=top, cache=top / "cache").run(scenario, variables=elsewhere)

    @contextlib.contextmanager
    def process(self) -> Iterator[ProcessPoolExecutor]:
        """Yield a Python process in which `simcore` is this side's."""
        with self._watched() as variables, new_process(variables) as process:
            yield process

    @contextlib.contextmanager
    def _watched(self) -> Iterator[dict[str, str]]:
        """Yield the variables of a run, and afterwards refuse it unless all that it imported was this side's."""
        with tempfile.NamedTemporaryFile("r", encoding="utf-8") as record:
            yield {
                "PYTHONPATH": os.pathsep.join([str(self.source), str(Path(__file__).resolve().with_name("witness"))]),
                "NUMBA_CACHE_DIR": str(self.cache),
                "BENCH_IMPORTS": record.name,
            }
            imports = [line.split(" ", 1) for line in record.read().splitlines()]
        own = {str(self.source / package / "__init__.py") for package in PACKAGES}
        if strays := sorted({origin for _, origin in imports} - own):
            raise BenchmarkError(f"A process of {self.name} imported {strays[0]}, and not the code in {self.source}.")
        if not imports:
            raise BenchmarkError(f"No process of {self.name} recorded its imports, so its timing is not trusted.")
        self.witnessed.append(len({pid for pid, _ in imports}))


def working_tree() -> Side:
    return Side("the new code", ROOT, KEPT / "cache-new")


def release(repository: Path = ROOT, kept: Path = KEPT) -> Side:
    """Return the release, which is unpacked from the repository's history on first use."""
    source = kept / RELEASE
    if not source.is_dir():
        command = ["git", "-C", str(repository), "archive", RELEASE, *PACKAGES, "scenarios"]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            raise BenchmarkError(
                f"The release, commit {RELEASE}, cannot be read from the git history of {repository}. In a shallow "
                "clone, run `git fetch --unshallow`. Without git or its history, put that commit's files in "
                f"{source}."
            ) from None
        kept.mkdir(exist_ok=True)
        # Moved into place only when whole, so that an interruption leaves no part of a release.
        with tempfile.TemporaryDirectory(dir=kept) as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(Path(folder, RELEASE))
            Path(folder, RELEASE).rename(source)
    return Side("the release", source, kept / "cache-release")
