"""Installs the least versions that pyproject.toml allows, or the locked ones, and runs tests of every layer on them.

    python3.11 validation/versions.py least
    python3.13 validation/versions.py locked

It needs only Python, and uses the one that runs it. Each takes about ten CPU-minutes, most of them to compile. With
`--keep FOLDER` the environment stays for the next time, and further arguments go to pytest in place of the usual tests.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = [
    "aiobotocore[boto3]",
    "flask",
    "flask-cors",
    "georinex",
    "hatchling",
    "hypothesis",
    "jsonschema",
    "moto[s3]",
    "pytest",
]
TESTS = [
    "tests/test_compiled.py",
    "tests/test_memory.py",
    "tests/test_results.py::test_results_keep_the_names_dimensions_and_units_of_format_1",
    "tests/cli/test_commands.py",
    "tests/engine/test_encoding.py",
    "tests/engine/test_faults.py::test_kill_9_of_a_worker_while_another_joins",
    "tests/engine/test_faults.py::test_the_embedded_cluster_admits_no_stranger_replaces_its_workers_and_stops_on_ctrl_c",
    "tests/engine/test_folders.py",
    "tests/engine/test_running.py",
    "tests/monitors",
    "tests/montecarlo/test_kernel.py",
    "tests/orbits",
    "tests/recordings",
    "tests/report",
    "tests/scenario",
    "tests/signals/test_antenna_file.py",
    "tests/studies/siting/test_geojson.py",
    "tests/studies/siting/test_kml.py",
    "tests/studies/test_event.py",
]


def requirements(which: str) -> list[str]:
    """Return pip's arguments for the package's dependencies, its extras and the tools of the tests."""
    if which == "locked":
        return ["--constraint", str(ROOT / "requirements.lock"), "--editable", f"{ROOT}[test]"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    return [
        re.sub(r">=([^,]+).*", r"==\1", each) for each in project["dependencies"] + extras["s3"] + extras["slurm"]
    ] + TOOLS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("which", choices=["least", "locked"])
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="make the environment here, and leave it")
    options, tests = parser.parse_known_args()
    with tempfile.TemporaryDirectory(prefix="simcore-versions-") as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not python.exists():
            venv.create(folder, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
        subprocess.run([*install, *requirements(options.which)], check=True)
        subprocess.run([*install[:-2], "--no-deps", "--editable", ROOT], check=True)
        subprocess.run([python, "-m", "pip", "check"], check=True)
        print(f"Python {sys.version.split()[0]}, with the {options.which} versions.", flush=True)
        variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
        return subprocess.run([python, "-m", "pytest", *(tests or TESTS)], cwd=ROOT, env=variables).returncode


if __name__ == "__main__":
    sys.exit(main())
