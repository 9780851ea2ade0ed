"""How long the quick commands take to answer, beside Python alone and beside importing the whole stack."""

import sys
from functools import partial
from pathlib import Path

from processes import run_command
from timing import begin, command_line, compare

PAPER = Path(__file__).parent.parent / "scenarios" / "paper.yaml"
STACK = "import dask.distributed, matplotlib.figure, numba, scipy.stats, xarray, zarr"
COMMANDS = {
    "python -c pass": ["-c", "pass"],
    "importing the stack": ["-c", STACK],
    "simcore --help": ["-m", "simcore", "--help"],
    "simcore example": ["-m", "simcore", "example"],
    "simcore check paper.yaml": ["-m", "simcore", "check", PAPER],
}


def python_cpu_s(arguments):
    return run_command([sys.executable, *arguments]).cpu_s


def main(options):
    sides = {name: partial(python_cpu_s, arguments) for name, arguments in COMMANDS.items()}
    if not options.quick:
        compare(sides, 1)  # writes the bytecode, and brings the files into memory
    took_s = compare(sides, min(options.repeats, 2) if options.quick else options.repeats)
    stack_s = took_s.pop("importing the stack")
    print(f"importing the stack: {stack_s.text('CPU-s')}")
    for name, spent_s in took_s.items():
        print(f"{name}: {spent_s.text('CPU-s')}, {(spent_s / stack_s).text('of that')}")


if __name__ == "__main__":
    main(begin(command_line(__doc__, repeats=7)))
