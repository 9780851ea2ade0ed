"""That a side of a benchmark is held to its own code, on toy packages whose command starts a worker."""

import importlib
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks measure memory as POSIX does")


@pytest.fixture
def sides(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("sides")


def toy(folder, worker=""):
    (folder / "simcore").mkdir(parents=True)
    (folder / "simcore" / "__init__.py").touch()
    command = [sys.executable, "-c", f"{worker}\nimport simcore"]
    (folder / "simcore" / "__main__.py").write_text(f"import subprocess; subprocess.run({command!r}, check=True)")
    return folder


def test_the_command_and_its_worker_are_both_witnessed(sides, tmp_path):
    side = sides.Side("the toy", toy(tmp_path / "own"), tmp_path / "cache")
    side.run({})
    assert side.witnessed == [2]


def test_a_worker_that_imports_other_code_is_refused(sides, tmp_path):
    stray = f"import sys; sys.path.insert(0, {str(toy(tmp_path / 'other'))!r})"
    with pytest.raises(sides.BenchmarkError, match=r"the toy imported .*other/simcore/__init__\.py"):
        sides.Side("the toy", toy(tmp_path / "own", stray), tmp_path / "cache").run({})


def test_a_history_without_the_release_says_what_to_do(sides, tmp_path):
    with pytest.raises(sides.BenchmarkError, match="git fetch --unshallow"):
        sides.release(tmp_path, tmp_path / "kept")
    assert not (tmp_path / "kept").exists()
