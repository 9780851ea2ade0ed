"""What scheduling and storage add to a run, where they would limit a cluster, and the client's memory.

Run it on an idle machine: the overhead is a ratio of wall times. The ratios of CPU times hold on a busy one.
An overhead is a run's time less that of the blocks within it, so it is taken for each run, and its spread is its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil
from processes import peak_mb, run_command
from timing import Figure, begin, command_line, interleave

from simcore.engine.job import Cost, Job, Slab, Study

BLOCK_S = 0.5
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass(frozen=True)
class Busy(Study):
    """Blocks that hold a core and Python's lock for `seconds` of CPU time, and return incompressible numbers."""

    count: int
    seconds: float
    kilobytes: int

    def blocks(self):
        return range(self.count)

    def compute(self, block, seed):
        import numpy as np
        import xarray as xr

        start, cpu_start = time.perf_counter(), time.thread_time()
        values = np.random.default_rng(seed).random((1, 128 * self.kilobytes))
        while time.thread_time() - cpu_start < self.seconds:
            sum(range(2000))
        times = {
            "cpu_s": ("block", [time.thread_time() - cpu_start]),
            "wall_s": ("block", [time.perf_counter() - start]),
        }
        return xr.Dataset({"values": (("block", "sample"), values), **times})

    def reduce(self, done):
        return (Slab(block, ("block",)) for block in done)

    def cost(self):
        return Cost(self.count * self.seconds, self.count * self.kilobytes * 1024)


def job_of(study):
    return Job("bench", 1, {"busy": study}, {"count": study.count})


def one_run(folder, workers, *study):
    """In a fresh process, so that it pays for every import."""
    from simcore.engine import execute

    result = execute(job_of(Busy(*study)), Path(folder, "run.zarr"), workers=workers)["busy"]
    used = {"cpu_s": float(result.cpu_s.sum()), "wall_s": float(result.wall_s.sum()), "peak_mb": peak_mb()}
    Path(folder, "used.json").write_text(json.dumps(used))


def measure(workers, *study):
    with tempfile.TemporaryDirectory() as folder:
        whole = run_command([sys.executable, __file__, "--one", json.dumps([folder, workers, *study])])
        return json.loads(Path(folder, "used.json").read_text()) | {"elapsed_s": whole.wall_s, "all_cpu_s": whole.cpu_s}


def overhead(options):
    seconds = 1 if options.quick else options.seconds
    counts = sorted({1, len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()})
    sides = {workers: partial(measure, workers, round(workers * seconds / BLOCK_S), BLOCK_S, 100) for workers in counts}
    for workers, runs in interleave(sides, options.repeats).items():
        elapsed_s = Figure.timed(run["elapsed_s"] for run in runs)
        print(f"{workers} worker(s), {seconds:g} s each in blocks of {BLOCK_S} s and 100 kB: {elapsed_s.text('s')}")
        for name, whole, sharers, blocks in (
            ("wall time outside the blocks", "elapsed_s", workers, "wall_s"),
            ("wall time beyond the blocks' CPU time", "elapsed_s", workers, "cpu_s"),
            ("CPU time of all processes beyond the blocks'", "all_cpu_s", 1, "cpu_s"),
        ):
            beyond_s = Figure.timed(run[whole] - run[blocks] / sharers for run in runs)
            print(f"  {name}: {(100 * sharers * beyond_s / Figure.timed(run[blocks] for run in runs)).text('%')}")


def limits(options):
    from distributed import Client

    from simcore.engine import execute

    count = 50 if options.quick else 1500
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "scheduler.json"))
        dask, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL}
        common = ["--scheduler-file", file, *LOOPBACK]
        processes = [psutil.Popen([*dask, "scheduler", "--port", "0", *common], **quiet)]
        processes += [psutil.Popen([*dask, "worker", "--nthreads", "1", "--no-nanny", *common], **quiet) for _ in "ab"]
        try:
            with Client(scheduler_file=file) as client:
                client.wait_for_workers(2, timeout=60)
                execute(job_of(Busy(20, 0, 1)), Path(folder, "warm-up"), client=client)
                watched = {"scheduler": processes[0], "writer": psutil.Process()}
                spent_s = {name: [] for name in watched}
                for repeat in range(options.repeats):
                    before_s = {name: sum(process.cpu_times()[:2]) for name, process in watched.items()}
                    execute(job_of(Busy(count, 0, 1)), Path(folder, f"run-{repeat}"), client=client)
                    for name, process in watched.items():
                        spent_s[name].append(sum(process.cpu_times()[:2]) - before_s[name])
        finally:
            for process in processes:
                process.kill()
                process.wait()
    for name, times_s in spent_s.items():
        # The system counts another process's time in coarse ticks.
        each_s = Figure.timed(times_s, tick_s=1 / os.sysconf("SC_CLK_TCK")) / count
        print(f"{name}: {(1000 * each_s).text('ms of CPU time a block')}")
        for block_s in (0.5, 5):
            print(f"  it limits a cluster with blocks of {block_s:g} s at: {(block_s / each_s).text('workers')}")


def memory(options):
    sides = {count: partial(measure, 2, count, 0, 2048) for count in ((5,) if options.quick else (50, 1000))}
    for count, runs in interleave(sides, options.repeats).items():
        print(f"the client's peak, for a result of {count * 2} MB: {Figure.of(r['peak_mb'] for r in runs).text('MB')}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        one_run(*json.loads(sys.argv[2]))
    else:
        parts = {part.__name__: part for part in (overhead, limits, memory)}
        parser = command_line(__doc__, parts=parts)
        parser.add_argument("--seconds", type=float, default=60, help="of work for each worker (%(default)s)")
        options = begin(parser)
        for name in options.parts:
            parts[name](options)
