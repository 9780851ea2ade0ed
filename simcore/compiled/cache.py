"""Compiled kernels on disk, each in a file that is named after everything that went into it.

numba's own cache looks at the kernel's file alone, although the constants and functions of other modules are compiled
in. It also fails where it cannot write, and two processes that save at once can leave its index pointing at old code.
"""

from __future__ import annotations

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from simcore.compiled.files import Shelf
from simcore.compiled.sources import checksum, name_of_use

_MOST_TABLES = 64


class KernelCache(NullCache):
    """One kernel's machine code. numba loads and saves it within `turn`."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @contextlib.contextmanager
    def turn(self, signature: Any) -> Iterator[bool]:
        """Yield whether the code is on disk. If it is not, any other process that needs it waits for this one."""
        self._shelf = Shelf(self._kernel.py_func, name_of_use(self._kernel.py_func, signature), ".nbc")
        self._source = checksum(self._kernel)
        with self._shelf.take(self._source) as self._body:
            yield self._body is not None
        self._body = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._body is None:
            return None
        symbols, parts = pickle.loads(self._body)
        rtsys.initialize(target_context)
        # Refreshing imports all of numba's library, which takes a third of a second and is seldom needed.
        if not all(map(binding.address_of_symbol, symbols)):
            target_context.refresh()
        return CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        module = cres.library._final_module
        declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        symbols = [name for name in declared if not name.startswith("llvm.")]
        self._shelf.put(self._source, serialize.dumps((symbols, cres._reduce())))


def remembered(kernel: Any) -> Callable[..., Any]:
    """Keep a kernel's latest results on disk, for a slow table that every process would otherwise make again.

    The kernel, or a plain function around kernels, must take numbers and arrays, and leave them as they are.
    """
    function = getattr(kernel, "py_func", kernel)

    @functools.wraps(function)
    def recall(*arguments: Any) -> Any:
        shelf = Shelf(function, name_of_use(function), ".table", _MOST_TABLES)
        with shelf.take(source := checksum(kernel, *arguments)) as body:
            if body is not None:
                return pickle.loads(body)
            table = kernel(*arguments)
            shelf.put(source, pickle.dumps(table))
            return table

    return recall
