"""Whole scenarios by `simcore run` on two workers: wall time, the CPU time of all processes, and the largest's memory.

Wall times need an idle machine. A short run of each scenario comes first, to fill numba's cache.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from processes import run_command, summarise
from timing import begin, command_line, interleave

EXAMPLES = Path(__file__).resolve().parents[1] / "scenarios"
USUAL = {
    "siting": ["duration_s=1800"],
    "world": ["duration_s=1800", "studies.world.step_deg=90", "studies.world.worst=1"],
    "approach": ["duration_s=300"],
}
"""The examples that run by default, and the keys that make each short."""


def run(path, keys=()):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--workers", 2, "--out", Path(folder, "run.zarr"), *(f"--set={key}" for key in keys)]
        return run_command([sys.executable, "-m", "simcore", "run", path, *flags])


def main(options):
    for name in options.scenarios or USUAL:
        path = name if Path(name).is_file() else EXAMPLES / f"{name}.yaml"
        short = USUAL.get(name, ["duration_s=600"])
        run(path, short)
        runs = interleave({name: partial(run, path, short if options.quick else ())}, options.repeats)[name]
        wall_s, cpu_s, peak_mb = summarise(runs)
        print(f"{name}: {wall_s.text('s of wall time')}, {cpu_s.text('CPU-s')}, {peak_mb.text('MB')}")


if __name__ == "__main__":
    parser = command_line(__doc__, repeats=2)
    parser.add_argument("scenarios", nargs="*", help=f"files or names of examples; by default {', '.join(USUAL)}")
    main(begin(parser))
