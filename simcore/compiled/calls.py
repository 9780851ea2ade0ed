"""The commonest calls in kernels, typed without numba's search and without compiling anything.

numba writes `min`, `max`, `int`, `np.empty` and `np.zeros` in Python, and compiles them anew for each mix of argument
types and options, at up to 0.2 s a time. Here they are the same few instructions, emitted in the kernel itself.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args

_REAL = (types.Integer, types.Float, types.Boolean)

_Shortcut = tuple[Any, Callable[..., Any]]
"""The type of a call's result, and the function that emits its code."""

_resolved: dict[tuple[Any, tuple[Any, ...]], tuple[Any, Any]] = {}
"""By function and argument types, the signature and the key of each call whose code depends on no option."""


class QuickCompiler(Compiler):
    """numba's own compiler, with `_Typing` in front of its typing context."""

    def __init__(self, typing: Any, target: Any, *others: Any) -> None:
        super().__init__(_Typing(typing, target), target, *others)
        # Each operator is typed again as its code is emitted. This context is a copy, for this function alone.
        self.state.targetctx.typing_context = self.state.typingctx


class _Typing:
    """A typing context that knows the shortcuts, and searches only once for each operator on given types."""

    def __init__(self, typing: Any, target: Any) -> None:
        self._typing, self._target = typing, target

    def __getattr__(self, name: str) -> Any:
        return getattr(self._typing, name)

    def resolve_function_type(self, function: Any, args: tuple[Any, ...], keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._typing.resolve_function_type(function, args, keywords)
        call, keys = (function, tuple(args)), vars(function)["_impl_keys"]
        if call not in _resolved:
            plain = tuple(map(types.unliteral, args))
            if shortcut := _find_shortcut(self._typing, function.typing_key, plain):
                result, emit = shortcut
                self._target.insert_func_defn([(emit, emit, plain)])
                _resolved[call] = result(*plain), emit
            else:
                signature = self._typing.resolve_function_type(function, args, keywords)
                # Any other key is code that was compiled with the caller's options.
                if signature is None or keys.get(signature.args) is not function.typing_key:
                    return signature
                _resolved[call] = signature, function.typing_key
        signature, key = _resolved[call]
        keys[signature.args] = key
        return signature


def _find_shortcut(typing: Any, function: Any, args: tuple[Any, ...]) -> _Shortcut | None:
    if function is np.zeros or function is np.empty:
        return _new_array(function is np.zeros, *args) if 1 <= len(args) <= 2 else None
    if not all(isinstance(each, _REAL) for each in args):
        return None
    if (function is min or function is max) and len(args) > 1:
        wins = operator.lt if function is min else operator.gt
        return typing.unify_types(*args), lambda c, b, signature, values: do_minmax(c, b, signature.args, values, wins)
    if function is int and len(args) == 1:
        result = args[0] if isinstance(args[0], types.Integer) else types.intp
        return result, lambda c, b, signature, values: c.cast(b, values[0], signature.args[0], signature.return_type)
    return None


def _new_array(zeroed: bool, shape: Any, dtype: Any = None) -> _Shortcut | None:
    dimensions, element = parse_shape(shape), types.float64 if dtype is None else parse_dtype(dtype)
    if dimensions is None or element is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = _empty_nd_impl(context, builder, *_parse_empty_args(context, builder, signature, values))
        if zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    return types.Array(element, dimensions, "C"), emit
