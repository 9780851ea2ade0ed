"""The files that a scenario names."""

from __future__ import annotations

import contextlib
import glob
import os
import re
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from simcore.scenario import spelling

BUILT_IN = "do229"
_LONGEST = 4096
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)
_typed: ContextVar[Collection[str]] = ContextVar("typed", default=())


class InputFile(str):
    """An absolute path. Its type is how a run finds the files to checksum, wherever in the scenario they are."""

    __slots__ = ()


class OutputFile(str):
    """The absolute path of a file to write."""

    __slots__ = ()


@contextlib.contextmanager
def found_from(folder: Path, typed: Collection[str] = ()) -> Iterator[None]:
    """Within this, relative paths start at `folder`, and input files must exist.

    Those `typed` on the command line start at the current folder, as the shell's completion has them.
    """
    folder_token, typed_token = _folder.set(folder), _typed.set(typed)
    try:
        yield
    finally:
        _folder.reset(folder_token)
        _typed.reset(typed_token)


def _start(text: str) -> Path:
    """Return the folder at which a relative path starts."""
    return Path.cwd() if text in _typed.get() else _folder.get() or Path.cwd()


def _absolute(value: Any) -> str:
    """Check a path as it was typed, perhaps with ~ or with Windows' backslashes, and make it absolute."""
    try:
        text = os.fspath(value) if isinstance(value, os.PathLike) else spelling.text(value)
    except spelling.UnexpectedError:
        raise spelling.UnexpectedError("a file's path") from None
    if not text.strip() or re.search("[\x00-\x1f\ud800-\udfff]", text):
        raise ValueError("a path cannot be empty or hold control characters: put a Windows path in 'single quotes'")
    if len(text) > _LONGEST:
        raise ValueError(f"a path cannot be longer than {_LONGEST} characters")
    if "://" in text:
        raise ValueError("must be a file on this machine: nothing is downloaded")
    folder = _start(text)
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if "\\" in text and not os.path.lexists(path):
        path = folder / text.replace("\\", "/")
    # Links keep their names, unless .. follows one, where dropping both would name another file.
    plain = os.path.abspath(path)  # noqa: PTH100
    return plain if os.path.realpath(plain) == os.path.realpath(path) else os.path.realpath(path)


def input_file(value: Any) -> InputFile:
    """Return the absolute path of a file to read. While a scenario is being loaded, the file must exist."""
    path = _absolute(value)
    if _folder.get() is not None and not os.path.isfile(path):  # noqa: PTH113 (Path.is_file can raise)
        what = "is a folder or a device, not a file" if os.path.exists(path) else "does not exist"  # noqa: PTH110
        raise ValueError(f"{path} {what}")
    return InputFile(path)


def output_file(value: Any) -> OutputFile:
    """Return the absolute path of a file to write."""
    return OutputFile(_absolute(value))


def orbit_file(value: Any) -> str:
    """Return the name of the built-in constellation, however it is spelt, or else the path of a file to read."""
    if isinstance(value, str) and value.lower().replace("-", "").replace(" ", "") == BUILT_IN:
        return BUILT_IN
    try:
        return input_file(value)
    except ValueError as error:
        if isinstance(value, str) and value.isalnum():
            raise ValueError(f"{error}, and the only built-in constellation is {BUILT_IN}") from None
        raise


def matches(value: Any) -> list[Any]:
    """List the files that a pattern such as nav/*.rnx or day/**/*.crx matches, in order of name.

    A value that is no pattern is returned as a list of one.
    """
    if not isinstance(value, str | os.PathLike):
        return [value]
    text = os.fspath(value)
    if not set(text) & set("*?[") or os.path.lexists(_absolute(value)):
        return [value]
    folder, pattern = _start(text), os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111
    # Brackets are a choice of letters to the shell, and a part of the name in many a folder of downloads.
    for each in (pattern.replace("[", "[[]"), pattern):
        names = glob.glob(each, root_dir=folder, recursive=True)  # noqa: PTH207
        if found := [folder / name for name in sorted(names) if not os.path.isdir(folder / name)]:  # noqa: PTH112
            return found
    if set(text) & set("*?"):
        raise ValueError(f"no file matches {_absolute(value)}")
    return [value]


def listed(files: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return one file, or several, as a tuple."""
    return (files,) if isinstance(files, str) else files
