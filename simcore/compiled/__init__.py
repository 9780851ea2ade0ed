"""numba, as the kernels use it. No other part of `simcore` imports it, and all use of its internals is in here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from simcore.compiled.files import numba_setting
from simcore.compiled.kernel import Kernel


def njit(
    signature: str | None = None, *, cache: bool = False, counted: bool = True, **options: Any
) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit`, which compiles less, and whose cache notices any change.

    Args:
        signature: The only types to compile for. Other arguments are converted to them.
        cache: Whether to keep the machine code on disk, where Python calls the function itself.
        counted: Whether references to arrays are counted. A kernel that allocates nothing is faster without.
        **options: Passed on to numba. Called from a kernel, the function takes that kernel's `fastmath`, `error_model`
            and `counted` unless it has its own. With `inline="always"` it takes them regardless.
    """
    if not counted:
        options["_nrt"] = False

    def decorate(function: Callable[..., Any]) -> Any:
        return function if numba_setting("DISABLE_JIT") else Kernel(function, options, signature, cache)

    return decorate
