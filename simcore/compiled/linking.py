"""Machine code for the kernels that Python calls, and for nothing else.

numba optimises every function and turns it into machine code, and does both again in each caller, which links it in.
That includes each small function of its own library, and comes to half of the time that compiling takes.
"""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary

# How numba begins the names of a function's wrapper for Python, and of the global that points to its Python objects.
_WRAPPER, _ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"


class _Library(JITCodeLibrary):
    """One function's code. Unless Python can call it, it is only kept to be linked into its callers."""

    _final_module: Any

    def add_ir_module(self, module: Any) -> None:
        if module.name != "cfunc_wrapper":
            super().add_ir_module(module)

    def _finalize_specific(self) -> None:
        # LLVM hands over the machine code through a callback, in which a KeyboardInterrupt would be lost with the code.
        with _stops_put_off():
            super()._finalize_specific()

    def _optimize_final_module(self) -> None:
        module = self._final_module
        defined = [function for function in module.functions if not function.is_declaration]
        if any(function.name.startswith(_WRAPPER) for function in defined):
            super()._optimize_final_module()
            return
        for function in defined:
            if function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        # numba goes on to fill in these globals, so they alone are put in memory.
        stub = self.create_ir_module(self.name)
        for variable in module.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                pointer = ir.GlobalVariable(stub, ir.IntType(8).as_pointer(), variable.name)
                pointer.linkage, pointer.initializer = "common", ir.Constant(pointer.value_type, None)
        self._shared_module, self._final_module = module, binding.parse_assembly(str(stub))


@contextlib.contextmanager
def _stops_put_off() -> Iterator[None]:
    """Hold back the signals that Python handles as requests to stop, until the context ends."""
    arrived: list[int] = []
    try:
        with contextlib.ExitStack() as restore:
            for number in (signal.SIGINT, signal.SIGTERM):
                if threading.current_thread() is threading.main_thread() and callable(signal.getsignal(number)):
                    restore.callback(signal.signal, number, signal.signal(number, lambda held, _: arrived.append(held)))
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])


@contextlib.contextmanager
def linking_only(codegen: Any) -> Iterator[None]:
    """Meanwhile, make no machine code for what only compiled code can call. The caller holds numba's compiler lock."""
    before, codegen._library_class = codegen._library_class, _Library
    try:
        yield
    finally:
        codegen._library_class = before
