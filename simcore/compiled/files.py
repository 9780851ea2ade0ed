"""The cache's files. One that cannot be read or written costs a computation, and is never an error."""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import locket
from numba.core import config
from numba.misc.appdirs import user_cache_dir

_PATIENCE_S = 60.0
"""How long to wait for another process's lock. That process may have been suspended."""
_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


class Shelf:
    """The files that one function keeps for one use, each known by a checksum of what it was made from."""

    def __init__(self, function: Callable[..., Any], use: str, suffix: str, most_files: int = 1) -> None:
        self._home = Path(function.__code__.co_filename).absolute().parent
        self._use, self._suffix, self._most_files = use, suffix, most_files

    @contextlib.contextmanager
    def take(self, source: str) -> Iterator[bytes | None]:
        """Yield a file's content. If there is none, other processes that need it wait until the context ends."""
        with contextlib.ExitStack() as stack:
            if (body := self._read(source)) is None:
                self._lock(stack)
                body = self._read(source)
            yield body

    def put(self, source: str, body: bytes) -> None:
        """Write a file in the first folder that allows it, and delete the oldest there that are too many."""
        for folder in self._folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                with os.fdopen(os.open(partial, _CREATE, 0o644), "wb") as file:
                    self._check_writers(folder, file.fileno())
                    file.write(self._seal(source, body) + b"\n" + body)
                others = sorted(folder.glob(self._name("*")), key=lambda path: -path.stat().st_mtime)
                for outdated in others[self._most_files - 1 :]:
                    outdated.unlink(missing_ok=True)
                partial.replace(folder / self._name(source))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def _name(self, source: str) -> str:
        return f"{self._use}-{source}{self._suffix}"

    def _read(self, source: str) -> bytes | None:
        for folder in self._folders():
            with contextlib.suppress(OSError), (folder / self._name(source)).open("rb") as file:
                self._check_writers(folder, file.fileno())
                seal, _, body = file.read().partition(b"\n")
                if seal == self._seal(source, body):
                    return body
        return None

    def _seal(self, source: str, body: bytes) -> bytes:
        """Return a checksum that covers the file's name too, so that another's content counts as damage."""
        return digest(self._name(source).encode() + body).encode()

    def _check_writers(self, folder: Path, descriptor: int) -> None:
        """Refuse a file that another user could write, since it is run. Python itself runs what is in `__pycache__`."""
        if sys.platform != "win32" and folder != self._home / "__pycache__":
            found = os.fstat(descriptor)
            if found.st_uid not in (0, os.geteuid()) or found.st_mode & 0o022:
                raise PermissionError(f"another user could write the file in {folder}")

    def _lock(self, stack: contextlib.ExitStack) -> None:
        """Hold a lock in the first folder that allows one, until `stack` closes or this process dies."""
        for folder in self._folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with contextlib.suppress(locket.LockError):
                    stack.enter_context(locket.lock_file(folder / f"{self._use}.lock", timeout=_PATIENCE_S))
                return

    def _folders(self) -> Iterator[Path]:
        """Yield the places for the files, the best first."""
        own = f"{self._home.name}-{digest(os.fsencode(self._home))}"
        if chosen := numba_setting("CACHE_DIR"):
            yield Path(chosen, own)
        yield self._home / "__pycache__"
        if (users := Path(user_cache_dir("gps-simcore", False))).is_absolute():
            yield users / own
        with contextlib.suppress(OSError):
            yield _private_temporary_folder() / own


def numba_setting(name: str) -> Any:
    """Return one of numba's settings, which it makes from its environment variables as it is imported."""
    return getattr(config, name)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _private_temporary_folder() -> Path:
    """Return a folder that only this user can write, since its files are run. Windows gives each user their own."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir(), "gps-simcore")
    folder = Path(tempfile.gettempdir(), f"gps-simcore-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
