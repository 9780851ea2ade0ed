"""Installs gps-simcore as a user would, and runs and reports its examples outside the checkout.

    python validation/installed.py                          # every example, by both routes
    python validation/installed.py paper --keep reports     # one example, keeping reports/ROUTE/paper.html

One route builds a wheel from the working tree. The other installs the checkout's last commit from a git URL, and so
leaves out what is not committed. Each gets a clean environment, with the locked versions of only the packages that
running needs. It needs Python, git and a package index. Each environment compiles the kernels afresh.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = sorted(path.stem for path in (ROOT / "scenarios").glob("*.yaml"))
ROUTES = ("wheel", "git")
# These could let an environment use the checkout's code or its compiled kernels.
HIDDEN_VARIABLES = ("PYTHONPATH", "PYTHONHOME", "NUMBA_CACHE_DIR")


class Environment:
    """A clean virtual environment, and an empty folder in which its commands run."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.work = folder / "venv", folder / "work"
        venv.create(self.folder, with_pip=True)
        self.work.mkdir()

    def run(self, program: str, *arguments: str | Path) -> str:
        """Return what one of the environment's programs prints, or raise CalledProcessError."""
        command = [self.folder / ("Scripts" if os.name == "nt" else "bin") / program, *arguments]
        variables = {name: value for name, value in os.environ.items() if name not in HIDDEN_VARIABLES}
        done = subprocess.run(command, cwd=self.work, env=variables, capture_output=True, encoding="utf-8", check=True)
        return done.stdout

    def pip(self, *arguments: str | Path) -> str:
        return self.run("python", "-m", "pip", *arguments)


def install(environment: Environment, route: str) -> None:
    """Install the package by one route, and check that the environment uses that copy and has every example."""
    source: str | Path = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        wheels = environment.folder.parent / "wheels"
        environment.pip("wheel", "--no-deps", "--wheel-dir", wheels, ROOT)
        (source,) = wheels.glob("*.whl")
    environment.pip("install", "--constraint", ROOT / "requirements.lock", source)
    environment.pip("check")
    for package in ("simcore", "orbits", "monitors"):
        path = Path(environment.run("python", "-c", f"import {package}; print({package}.__file__)").strip())
        if not path.resolve().is_relative_to(environment.folder):
            sys.exit(f"{route}: {package} is imported from {path}, outside the environment.")
    listed = sorted(line.split()[0] for line in environment.run("simcore", "example").splitlines())
    if listed != EXAMPLES:
        sys.exit(f"{route}: the installed examples are {listed}, but the checkout has {EXAMPLES}.")
    count = len(environment.pip("freeze").splitlines()) - 1
    size_mb = sum(path.lstat().st_size for path in environment.folder.rglob("*") if path.is_file()) / 1e6
    print(f"{route}: installed with {count} other packages, in {size_mb:.0f} MB.", flush=True)


def run_example(environment: Environment, name: str, workers: int | None) -> None:
    """Leave an example's summary as NAME.txt, and its report as NAME.html, in the environment's working folder."""
    scenario, store = f"{name}.yaml", f"{name}.zarr"
    (environment.work / scenario).write_text(environment.run("simcore", "example", name), encoding="utf-8")
    summary = environment.run(
        "simcore", "run", scenario, "--out", store, *([f"--workers={workers}"] if workers else [])
    )
    (environment.work / f"{name}.txt").write_text(summary, encoding="utf-8")
    environment.run("simcore", "report", store, "--out", f"{name}.html")


def describe_failure(error: subprocess.CalledProcessError) -> str:
    return f"`{' '.join(map(str, error.cmd))}` exited with {error.returncode}:\n{error.stdout}{error.stderr}"


def check_route(route: str, options: argparse.Namespace) -> int:
    """Return the number of examples that fail by one route."""
    names, failures = options.examples or EXAMPLES, 0
    with tempfile.TemporaryDirectory(prefix=f"simcore-{route}-") as scratch:
        environment = Environment(Path(scratch).resolve())
        try:
            install(environment, route)
        except subprocess.CalledProcessError as error:
            print(f"{route}: the installation FAILED. {describe_failure(error)}", flush=True)
            return len(names)
        for name in names:
            began_s = time.monotonic()
            try:
                run_example(environment, name, options.workers)
            except subprocess.CalledProcessError as error:
                print(f"{route}: {name} FAILED. {describe_failure(error)}", flush=True)
                failures += 1
                continue
            print(f"{route}: {name} ran and was reported in {time.monotonic() - began_s:.0f} s.", flush=True)
            if options.keep:
                (options.keep / route).mkdir(parents=True, exist_ok=True)
                for ending in ("txt", "html"):
                    shutil.copy(environment.work / f"{name}.{ending}", options.keep / route)
    return failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", nargs="*", metavar="EXAMPLE", help=f"by default all: {', '.join(EXAMPLES)}")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the summaries and reports here, by route")
    parser.add_argument("--route", choices=ROUTES, help="install by this route alone")
    parser.add_argument("--workers", type=int, metavar="N", help="by default one for each core")
    options = parser.parse_args()
    if unknown := sorted(set(options.examples) - set(EXAMPLES)):
        parser.error(f"there is no example {', '.join(unknown)}. The examples are: {', '.join(EXAMPLES)}.")
    failures = sum(check_route(route, options) for route in ([options.route] if options.route else ROUTES))
    print(f"Failures: {failures}." if failures else "Every example that was tried ran and was reported.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
