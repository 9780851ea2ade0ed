"""Child processes that take one order, ignore the terminal's Ctrl-C and end with their parent, on any system."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from simcore import text

_CREATE_NEW_PROCESS_GROUP = 0x200


def start(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Start `main(*arguments)` of a module, with this process's search path. The user's script is never imported."""
    program = (
        "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
        "from simcore.engine.process import own_process; own_process(); "
        f"import {module}; {module}.main(*sys.argv[2:])"
    )
    return subprocess.Popen(
        # -P keeps the modules of the current folder from hiding any of the same name.
        [sys.executable, "-P", "-c", program, json.dumps([str(entry) for entry in sys.path]), *arguments],
        stdin=subprocess.PIPE,
        # Ctrl-C is for the parent alone, which then stops its children.
        start_new_session=not text.WINDOWS,
        creationflags=_CREATE_NEW_PROCESS_GROUP if text.WINDOWS else 0,
    )


def send(child: subprocess.Popen[bytes], order: Any) -> None:
    """Give a child its order. Unlike its arguments, other users cannot read that. A dead child is left to `poll`."""
    assert child.stdin is not None
    with contextlib.suppress(OSError):
        pickle.dump((os.getpid(), order), child.stdin)
        child.stdin.flush()


def stop(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    child.wait()
    assert child.stdin is not None
    with contextlib.suppress(OSError):
        child.stdin.close()


def receive(clean_up: Callable[[], object] = lambda: None) -> Any:
    """Return this process's order. When the parent ends, however it dies, so does this process, after `clean_up`."""

    def end() -> None:
        clean_up()
        os._exit(1)

    def follow() -> None:
        if text.WINDOWS:
            # There, a read that waits on standard input blocks every thread that loads a compiled module.
            import psutil

            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        else:
            os.read(pipe, 1)
        end()

    try:
        parent, order = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        end()
    # Whatever else reads standard input gets nothing, and does not wait.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=follow, name="simcore-parent", daemon=True).start()
    return order
