"""The code and packages that decide a run's numbers, on this machine."""

from __future__ import annotations

import functools
import hashlib
import importlib.metadata
import importlib.util
import platform
from collections.abc import Mapping
from pathlib import Path

NUMERICAL = ("gps-simcore", "numpy", "scipy", "numba", "skyfield", "sgp4", "xarray")
"""Blocks made under different versions of these are never mixed."""
_TRANSPORT = ("dask", "distributed", "cloudpickle", "pydantic", "zarr")
_SOURCE = "gps-simcore source"
PACKAGES = ("simcore", "orbits", "monitors")
_WITHOUT_NUMBERS = ("simcore/cli/", "simcore/report/")


def versions() -> dict[str, str]:
    """Return the versions of Python and the packages, and a checksum of the source to tell checkouts apart."""
    found = {"python": platform.python_version()}
    for package in NUMERICAL + _TRANSPORT:
        try:
            found[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            found[package] = "missing"
    return found | {_SOURCE: _source_checksum()}


@functools.cache
def loaded_versions() -> dict[str, str]:
    """Return `versions` as at first use, since a worker keeps running the code that it has imported."""
    return versions()


def numerical(all_versions: Mapping[str, str]) -> dict[str, str]:
    return {name: all_versions.get(name, "missing") for name in (*NUMERICAL, _SOURCE)}


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    """Describe each version in `theirs` that differs from `ours`. The text is empty if they agree."""

    def significant(name: str, version: str) -> list[str]:
        return version.split(".")[: 2 if name == "python" else None]

    return ", ".join(
        f"{name} {theirs.get(name, 'missing')} (here {version})"
        for name, version in ours.items()
        if significant(name, theirs.get(name, "missing")) != significant(name, version)
    )


def _source_checksum() -> str:
    checksum = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        if spec is None or spec.origin is None:
            continue
        top = Path(spec.origin).parent
        for name, path in sorted((path.relative_to(top.parent).as_posix(), path) for path in top.rglob("*.py")):
            if not name.startswith(_WITHOUT_NUMBERS) and "/." not in name:
                checksum.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return checksum.hexdigest()[:12]
