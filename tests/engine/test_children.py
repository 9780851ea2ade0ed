"""Windows's way with child processes, as far as it can be followed on any system."""

import os
import pickle
import subprocess
import sys

import pytest

from simcore.engine import children
from tests.engine.processes import environment

CHILD = """
import sys, time
from simcore.engine import children
children.text.WINDOWS = True
print(children.receive(lambda: print("cleaned up", flush=True)), repr(sys.stdin.read()), flush=True)
time.sleep(60)
"""


def test_on_windows_a_child_gets_a_process_group_and_no_session(monkeypatch):
    monkeypatch.setattr(children.text, "WINDOWS", True)
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: options)
    options = children.start("any")
    # CREATE_NEW_PROCESS_GROUP in Microsoft's process creation flags.
    assert (options["start_new_session"], options["creationflags"]) == (False, 0x00000200)


def test_on_windows_a_child_follows_its_parent_without_reading_standard_input():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent,
        subprocess.Popen([sys.executable, "-c", CHILD], env=environment(), **pipes) as child,
    ):
        child.stdin.write(pickle.dumps((parent.pid, "order")))
        child.stdin.close()
        assert child.stdout.readline().split() == [b"order", b"''"]
        with pytest.raises(subprocess.TimeoutExpired):
            child.wait(0.2)
        parent.kill()
        parent.wait()
        assert (child.stdout.read().decode(), child.wait(30)) == (f"cleaned up{os.linesep}", 1)
