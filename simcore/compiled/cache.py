"""Compiled kernels on disk, each in a file that is named after everything that went into it.

numba's own cache looks at the kernel's file alone, although the constants and functions of other modules are compiled
in. It also fails where it cannot write, and two processes that save at once can leave its index pointing at old code.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import locket
import numba
import numpy as np
from llvmlite import binding
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.extending import is_jitted
from numba.misc.appdirs import user_cache_dir

_LIBRARIES = ("llvmlite", "numba", "numpy", *sys.stdlib_module_names)
"""Their versions stand for their code."""
_PATIENCE_S = 60.0
"""How long to wait for another process to compile a kernel. It may have been suspended."""


class KernelCache(NullCache):
    """One kernel's machine code. A file that cannot be read or written costs a compilation, and is never an error."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._use = self._version = ""
        self._body: bytes | None = None

    @contextlib.contextmanager
    def turn(self, sig: Any) -> Iterator[bool]:
        """Yield whether the code is on disk. If it is not, any other process that needs it waits for this one.

        numba calls `load_overload` and `save_overload` within this context.
        """
        self._use, self._version = self._name(sig)
        with contextlib.ExitStack() as stack:
            self._body = self._read()
            if self._body is None:
                self._lock(stack)
                self._body = self._read()
            yield self._body is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        body, self._body = self._body, None
        if body is None:
            return None
        symbols, parts = pickle.loads(body)
        rtsys.initialize(target_context)
        # Refreshing imports all of numba's library, which takes longer than a small run's own work.
        if not all(map(binding.address_of_symbol, symbols)):
            target_context.refresh()
        return CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        module = cres.library._final_module
        needed = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        body = serialize.dumps(([name for name in needed if not name.startswith("llvm.")], cres._reduce()))
        for folder in self._folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_digest(body).encode() + b"\n" + body)
                for outdated in folder.glob(f"{self._use}-*.nbc"):
                    outdated.unlink(missing_ok=True)
                partial.replace(folder / f"{self._use}-{self._version}")
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()

    def _read(self) -> bytes | None:
        for folder in self._folders():
            with contextlib.suppress(OSError):
                checksum, _, body = (folder / f"{self._use}-{self._version}").read_bytes().partition(b"\n")
                if checksum.decode(errors="replace") == _digest(body):
                    return body
        return None

    def _lock(self, stack: contextlib.ExitStack) -> None:
        """Hold a lock in the first folder that allows one, until `stack` closes or this process dies."""
        for folder in self._folders():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locket.lock_file(folder / f"{self._use}.lock", timeout=_PATIENCE_S))
            except OSError:
                continue
            except locket.LockError:
                pass
            return

    def _name(self, sig: Any) -> tuple[str, str]:
        """Return the two parts of a file's name: what the code is for, and what it was made from."""
        function, codegen = self._kernel.py_func, self._kernel.targetctx.codegen()
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        use = function.__module__, function.__qualname__, _describe_type(sig), codegen.magic_tuple(), versions
        source = _own_source(), numba_setting("BOUNDSCHECK"), _describe(self._kernel, set())
        return f"{function.__name__}-{_digest(repr(use).encode())}", f"{_digest(repr(source).encode())}.nbc"

    def _folders(self) -> Iterator[Path]:
        """Yield the places for this kernel's files, the best first."""
        home = Path(self._kernel.py_func.__code__.co_filename).absolute().parent
        own = f"{home.name}-{_digest(os.fsencode(home))}"
        if chosen := numba_setting("CACHE_DIR"):
            yield Path(chosen, own)
        yield home / "__pycache__"
        if (users := Path(user_cache_dir("gps-simcore", False))).is_absolute():
            yield users / own
        with contextlib.suppress(OSError):
            yield _private_temporary_folder() / own


def numba_setting(name: str) -> Any:
    """Return one of numba's settings, which it makes from its environment variables as it is imported."""
    return getattr(config, name)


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


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _own_source() -> str:
    """Return a checksum of this package, whose operators on vectors reach a kernel under no name."""
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py"))))


def _describe_type(given: Any) -> Any:
    """Describe a signature's types. A named tuple's own name leaves out the order of its fields."""
    parts = given if isinstance(given, tuple) else getattr(given, "types", ())
    return str(given), getattr(given, "fields", None) and list(given.fields), [_describe_type(each) for each in parts]


def _describe(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Any:
    """Describe all that numba would compile in from a value, alike in every process.

    Of a module, that is the attributes among `names`. `seen` holds the functions that have been described already.
    """
    if is_jitted(value):
        own = [getattr(value, name, None) for name in ("signature", "is_inlined")]
        return _describe([value.py_func, value.targetoptions, value.locals, own], seen)
    if isinstance(value, ModuleType):
        used = {name: vars(value)[name] for name in names if name in vars(value)}
        return value.__name__, [
            (name, _describe(each, seen, tuple(other for other in names if other != name)))
            for name, each in used.items()
            if value.__name__.partition(".")[0] not in _LIBRARIES
        ]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, seen)
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.strides, _digest(value.tobytes())
    if isinstance(value, dict):
        return [(key, _describe(value[key], seen)) for key in sorted(value)]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_describe(each, seen, names) for each in value]
    if not (callable(value) and hasattr(value, "__qualname__")):
        return repr(value)
    function = getattr(value, "__wrapped__", value)  # an intrinsic wraps the function that defines it
    name = getattr(function, "__module__", None) or "builtins", value.__qualname__
    if not isinstance(function, FunctionType) or name[0].partition(".")[0] in _LIBRARIES or function in seen:
        return name, _describe([getattr(value, each, None) for each in ("_fields", "_field_defaults")], seen)
    seen.add(function)
    names = tuple(_names_in(function.__code__))
    taken = [function.__globals__.get(each) for each in names] + [c.cell_contents for c in function.__closure__ or ()]
    return name, _describe([function.__code__, function.__defaults__, taken], seen, names)


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that a function names, those of its inner functions included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
