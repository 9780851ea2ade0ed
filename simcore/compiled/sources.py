"""Everything that goes into a kernel's machine code, as checksums that are alike in every process."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

from simcore.compiled.files import digest, numba_setting

_LIBRARIES = ("llvmlite", "numba", "numpy", *sys.stdlib_module_names)
"""Their versions stand for their code."""
_OF_A_CLASS = ("_fields", "_field_defaults", "_member_map_")
"""What numba compiles in from a named tuple or an enumeration."""


def name_of_use(function: Any, signature: Any = ()) -> str:
    """Name what compiled code is for: the function, its types, the processor and the libraries."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    use = function.__module__, function.__qualname__, _describe_type(signature), processor, versions
    return f"{function.__name__}-{digest(repr(use).encode())}"


def checksum(*values: Any) -> str:
    """Return a checksum of kernels, with all that they take in, and of any plain values or arrays."""
    return digest(repr([_own_source(), numba_setting("BOUNDSCHECK"), _describe(values, set())]).encode())


@functools.cache
def _own_source() -> str:
    """Return a checksum of this package, whose operators on vectors reach a kernel under no name."""
    return digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("[!.]*.py"))))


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
        return str(value.dtype), value.shape, value.strides, digest(value.tobytes())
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
        return name, _describe([getattr(value, each, None) for each in _OF_A_CLASS], seen)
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
