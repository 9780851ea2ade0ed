"""Kernels against plain numba, and their cache on small modules that are imported afresh as a new process would."""

import enum
import importlib
import os
import runpy
import signal
import sys
import tempfile
import threading
from pathlib import Path

import locket
import numba
import numpy as np
import pytest
from numba.core import config
from numba.extending import is_jitted

import monitors
from simcore.compiled import cache, files, njit, sources
from simcore.envelope import words
from simcore.montecarlo import kernel
from simcore.signals import correlator

MODULES = {
    "toy_constants": "import numpy as np\nSCALE = 2.0\nOFFSET = 30.0\nTABLE = np.array([400.0])\nUNUSED = 1\n",
    "toy_pairs": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: float\n    b: float\n",
    "toy_steps": (
        "from simcore.compiled import njit\nfrom toy_constants import TABLE\n"
        "@njit(cache=True, inline='always')\ndef step(x, gain=1.0):\n    return gain * TABLE[0] + x\n"
    ),
    "toy_kernel": (
        "import toy_constants as c\nfrom simcore.compiled import njit\n"
        "from toy_constants import SCALE\nfrom toy_steps import step\n"
        "@njit(cache=True)\ndef kernel(pair):\n    return step(SCALE * pair.a) + c.OFFSET\n"
    ),
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "package"
    folder.mkdir()
    for name, text in MODULES.items():
        (folder / f"{name}.py").write_text(text)
    (folder / "toy_recursion.py").write_text(Path(monitors.__file__).with_name("recursion.py").read_text())
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    return folder


def run():
    """Return the kernel's value, and whether it had to be compiled."""
    try:
        toy = importlib.import_module("toy_kernel").kernel
        return toy(importlib.import_module("toy_pairs").Pair(1.0, 3.0)), not toy.stats.cache_hits
    finally:
        for name in MODULES:
            del sys.modules[name]


def run_filter():
    try:
        low_pass = importlib.import_module("toy_recursion").low_pass
        return low_pass(np.ones(2), np.zeros(2, bool), 1.0, 2.0, averaging=False)[0].tolist()
    finally:
        del sys.modules["toy_recursion"]


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_takes_in_has_changed(package):
    assert [run(), run()] == [(432, True), (432, False)]
    for name, old, new, expected in [
        ("toy_constants", "UNUSED = 1", "UNUSED = 2  # a remark", (432, False)),
        ("toy_constants", "2.0", "5.0", (435, True)),
        ("toy_constants", "30.0", "60.0", (465, True)),
        ("toy_constants", "400.0", "700.0", (765, True)),
        ("toy_steps", "+ x", "- x", (755, True)),
        ("toy_steps", "gain=1.0", "gain=2.0", (1455, True)),
        ("toy_pairs", "a: float\n    b:", "b: float\n    a:", (1445, True)),
    ]:
        path = package / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))
        assert run() == expected, new
    files = list(package.glob("__pycache__/kernel-*.nbc"))
    assert len(files) == 2  # one for each order of the fields
    for path in files:
        path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    assert [run(), run()] == [(1445, True), (1445, False)]


@pytest.mark.skipif(sys.platform != "linux", reason="the home folder is found otherwise")
def test_a_read_only_installation_and_home_fall_back_on_a_private_folder_or_on_none(package, tmp_path, monkeypatch):
    # Files where the folders would be, since permissions do not stop root.
    for blocked in (package / "__pycache__", tmp_path / "home"):
        blocked.touch()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert [run(), run()] == [(432, True), (432, False)]
    (tmp_path / f"gps-simcore-{os.getuid()}").chmod(0o777)
    assert run() == (432, True)

    assert run_filter() == [0.5, 0.75]


@pytest.mark.skipif(sys.platform == "win32", reason="files have no such owners and modes")
def test_a_file_in_a_shared_folder_is_read_only_under_its_own_name_and_if_nobody_else_could_write_it(
    tmp_path, monkeypatch
):
    def read(source):
        with shelf.take(source) as body:
            return body

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    shelf = files.Shelf(run, "use", ".table")
    before = os.umask(0)
    shelf.put("a", b"code")
    os.umask(before)
    (path,) = tmp_path.glob("*/*.table")
    path.with_name("use-b.table").hardlink_to(path)
    assert (read("a"), read("b")) == (b"code", None)
    path.chmod(0o664)
    assert read("a") is None
    path.chmod(0o644)
    if os.geteuid() == 0:
        os.chown(path, 1, 1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 1)
    assert read("a") is None


def test_the_values_of_an_enumeration_are_part_of_a_checksum():
    first, same, other = (sources.checksum(enum.IntEnum("Form", {"A": value})) for value in (1, 1, 2))
    assert first == same != other


def test_a_kernel_that_another_process_is_compiling_is_waited_for_but_not_for_ever(package, monkeypatch):
    run()
    (code,), (lock,) = package.glob("__pycache__/kernel-*.nbc"), package.glob("__pycache__/kernel-*.lock")
    compiled = code.read_bytes()
    code.unlink()
    other = locket.lock_file(lock)
    other.acquire()
    threading.Timer(0.3, lambda: (code.write_bytes(compiled), other.release())).start()
    assert run() == (432, False)

    code.unlink()
    monkeypatch.setattr(files, "_PATIENCE_S", 0.1)
    with other:
        assert run() == (432, True)


def test_a_table_is_remembered_for_the_same_code_and_arguments_alone(package, monkeypatch):
    def table(text, *arguments):
        header = "from simcore.compiled import njit\n"
        (package / "toy_table.py").write_text(f"{header}kernel = njit()(lambda x, n: {text})\n")
        kernel = runpy.run_path(str(package / "toy_table.py"))["kernel"]
        return cache.remembered(kernel)(*arguments), bool(kernel.signatures)

    monkeypatch.setattr(cache, "_MOST_TABLES", 3)
    ones, longer = np.ones(2000), np.r_[np.ones(1000), 5.0, np.ones(999)]
    assert [table("x[1000] + n", ones, 2) for _ in range(2)] == [(3, True), (3, False)]
    assert [table("x[1000] + n", longer, 2), table("x[1000] + n", ones, 3)] == [(7, True), (4, True)]
    assert table("x[1000] - n", ones, 2) == (-1, True)
    assert len(list(package.glob("__pycache__/*.table"))) == 3


def test_ctrl_c_while_llvm_hands_over_the_code_is_not_lost(monkeypatch):
    def hook(module, code):
        signal.raise_signal(signal.SIGINT)

    double = njit()(lambda x: 2 * x)
    double.targetctx.refresh()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(double.targetctx.codegen()._engine._ee, "_object_cache_notify", hook)
        double(1.5)
    assert double(1.5) == 3


def test_the_shortcuts_give_the_values_and_types_of_plain_numba():
    def calls(x, single, small):
        new = np.zeros((small, 2), np.complex64), np.empty(small).shape
        return min(x, 1.5), max(1.5, x), min(single, small, 3), max(single, single), int(single), int(small), new

    ours, plain = njit()(calls), numba.njit(calls)
    for x in (np.nan, -2.0, 7.0):
        given = x, np.float32(-2.7), np.int8(3)
        np.testing.assert_equal(ours(*given), plain(*given))
    assert ours.nopython_signatures == plain.nopython_signatures
    with pytest.raises(ValueError, match="negative dimensions"):
        ours(0.0, np.float32(0), np.int8(-1))


def test_the_shortcuts_treat_booleans_and_unsigned_numbers_as_plain_numba_does():
    def calls(flag, large, signed):
        return min(flag, False), max(flag, False), max(flag, signed), min(large, signed), int(flag), int(large)

    ours, plain = njit()(calls), numba.njit(calls)
    for given in ((True, np.uint64(2**64 - 1), np.int8(-3)), (False, np.uint64(0), np.int8(3))):
        assert repr(ours(*given)) == repr(plain(*given))


def test_a_step_takes_its_options_from_each_caller_and_not_from_the_first():
    divide = njit()(lambda a, b: a / b)
    inlined = njit(inline="always", error_model="python")(lambda a, b: a / b)
    assert njit(error_model="numpy")(lambda x: divide(x, 0.0) + inlined(x, 0.0))(1.0) == np.inf
    with pytest.raises(ZeroDivisionError):
        njit()(lambda x: divide(x, 0.0))(1.0)


def test_a_step_is_compiled_once_for_all_constants_unless_it_needs_their_values():
    scale, pick = njit()(lambda x, factor: x * factor), njit()(lambda mixed, at: mixed[at])
    assert njit()(lambda x: scale(x, 2) + scale(x, 3) + pick((x, "text"), 0))(1.5) == 9
    assert [len(step.signatures) for step in scale._steps.values()] == [1]


def test_a_kernel_with_a_signature_is_compiled_when_called_and_takes_only_those_types():
    total = njit("f8(f8[::1], f8)")(lambda values, offset: values[0] + offset)
    assert not total.signatures
    with pytest.raises(TypeError, match="No matching definition"):
        total(np.ones(1, np.float32), 2.0)
    assert total(np.ones(1), 2) == 3


def test_the_monitors_filter_outlives_a_cache_file_that_was_cut_short(package):
    run_filter()
    (path,) = package.glob("__pycache__/toy_recursion*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert run_filter() == [0.5, 0.75]


def test_the_projects_kernels_are_described_with_no_address_that_would_differ_in_the_next_process():
    kernels = [each for module in (words, kernel, correlator) for each in vars(module).values() if is_jitted(each)]
    text = repr([sources._describe(each, set()) for each in kernels])
    assert "_bitcast" in text  # which only an intrinsic names
    assert " at 0x" not in text
