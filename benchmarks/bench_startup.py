"""How long the quick commands take to answer, beside Python alone and beside importing the whole stack."""

import os
import subprocess
import sys
from pathlib import Path

PAPER = Path(__file__).parent.parent / "scenarios" / "paper.yaml"
STACK = "import dask.distributed, matplotlib.figure, numba, scipy.stats, xarray, zarr"
COMMANDS = {
    "python -c pass": ["-c", "pass"],
    "importing the stack": ["-c", STACK],
    "simcore --help": ["-m", "simcore", "--help"],
    "simcore example": ["-m", "simcore", "example"],
    "simcore check paper.yaml": ["-m", "simcore", "check", str(PAPER)],
}


def cpu_s(arguments):
    before = os.times()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


if __name__ == "__main__":
    least_s = {name: min(cpu_s(arguments) for _ in range(3)) for name, arguments in COMMANDS.items()}
    for name, seconds in least_s.items():
        print(f"{name:<26}{seconds:5.2f} CPU-s, {seconds / least_s['importing the stack']:.2f} of importing the stack")
