"""A compiled function in its two roles: a kernel that Python calls, and a step of other kernels."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack

from simcore.compiled.cache import KernelCache
from simcore.compiled.calls import QuickCompiler
from simcore.compiled.linking import linking_only


class Kernel(CPUDispatcher):
    """Called from Python, it is machine code, which may be kept on disk. Called from a kernel, it is part of that."""

    targetctx: Any

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], signature: str | None = None, cache: bool = False
    ) -> None:
        # LLVM inlines a function that has been typed once, where numba would type it again at each call.
        self.is_inlined = options.get("inline") == "always"
        own = {name: value for name, value in options.items() if name != "inline"}
        own = {"forceinline": self.is_inlined, "nopython": True, "no_cfunc_wrapper": True} | own
        super().__init__(function, targetoptions=own, pipeline_class=QuickCompiler)
        self.signature, self._steps = signature, dict[Any, CPUDispatcher]()
        if cache:
            self._cache = KernelCache(self)

    def _compile_for_args(self, *args: Any, **keywords: Any) -> Any:
        if self.signature is None:
            return super()._compile_for_args(*args, **keywords)  # type: ignore[misc]
        with global_compiler_lock:
            if not self.overloads:
                self.compile(self.signature)
                self.disable_compile()
        return self  # to be called again, which converts the arguments or refuses them

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, _without_collection(), contextlib.ExitStack() as stack:
            if not (isinstance(self._cache, KernelCache) and stack.enter_context(self._cache.turn(signature))):
                self.targetctx.refresh()  # first, since numba's runtime must become machine code
                stack.enter_context(linking_only(self.targetctx.codegen()))
            return super().compile(signature)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        step = self._step()
        # numba would compile the step again for each constant that it is given.
        with contextlib.suppress(NumbaError):
            return step.get_call_template(tuple(map(types.unliteral, args)), keywords)
        return step.get_call_template(args, keywords)

    def get_overload(self, signature: Any) -> Any:
        return self._step().get_overload(signature)

    def _step(self) -> CPUDispatcher:
        """Return this function as a step of the kernel that is being compiled.

        It takes the options that it lacks from that caller, or all of them if it is inlined. numba would keep those of
        the first caller for every later one, and a kernel's rounding would depend on what had run before it.
        """
        caller = ConfigStack().top()
        given = {"fastmath": caller.fastmath or False, "error_model": caller.error_model, "_nrt": caller.nrt}
        options = self.targetoptions | given if self.is_inlined else given | self.targetoptions
        key = frozenset(FastMathOptions(options["fastmath"]).flags), options["error_model"], options["_nrt"]
        if key not in self._steps:
            options["no_cpython_wrapper"] = True
            step = CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=QuickCompiler)
            if self.signature is not None:
                step.compile(self.signature)
                step.disable_compile()
            self._steps[key] = step
        return self._steps[key]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would go through the compiler's millions of objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
