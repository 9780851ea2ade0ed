"""What scheduling and storage add to a run, where they would limit a cluster, and the client's memory.

    python benchmarks/bench_engine.py [SECONDS]

Run it on an idle machine: the overhead is a ratio of wall times. The ratios of CPU times hold on a busy one.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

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


def one_run(out, workers, *study):
    """In a fresh process, so that it pays for every import."""
    from simcore.engine import execute

    result = execute(job_of(Busy(*study)), out, workers=workers)["busy"]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps({"cpu_s": float(result.cpu_s.sum()), "wall_s": float(result.wall_s.sum()), "peak_mb": peak_mb}))


def measure(workers, *study):
    with tempfile.TemporaryDirectory() as folder:
        start, before = time.perf_counter(), os.times()
        printed = subprocess.check_output([sys.executable, __file__, "--one", json.dumps([folder, workers, *study])])
        all_cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
        return json.loads(printed) | {"elapsed_s": time.perf_counter() - start, "all_cpu_s": all_cpu_s}


def overhead(seconds):
    for workers in sorted({1, len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()}):
        run = measure(workers, round(workers * seconds / BLOCK_S), BLOCK_S, 100)
        ideal_s, inside_s = run["cpu_s"] / workers, run["wall_s"] / workers
        print(
            f"{workers} worker(s), blocks of {BLOCK_S} s and 100 kB: {run['elapsed_s']:.1f} s from launch to exit for "
            f"{ideal_s:.1f} s of CPU time each, an overhead of {run['elapsed_s'] / ideal_s - 1:.1%} "
            f"({run['elapsed_s'] / inside_s - 1:.1%} outside the blocks); all processes used "
            f"{run['all_cpu_s'] / run['cpu_s'] - 1:.1%} more CPU time than the blocks"
        )


def limits(count=1500):
    from distributed import Client

    from simcore.engine import execute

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
                before = {name: sum(process.cpu_times()[:2]) for name, process in watched.items()}
                execute(job_of(Busy(count, 0, 1)), Path(folder, "run"), client=client)
                for name, process in watched.items():
                    each_s = (sum(process.cpu_times()[:2]) - before[name]) / count
                    print(
                        f"{name}: {each_s * 1e3:.1f} ms of CPU time a block, so it limits a cluster at "
                        + ", ".join(f"{block_s / each_s:.0f} workers with {block_s:g} s blocks" for block_s in (0.5, 5))
                    )
        finally:
            for process in processes:
                process.kill()
                process.wait()


def memory():
    for count in (50, 1000):
        print(f"a result of {count * 2} MB: the client peaks at {measure(2, count, 0, 2048)['peak_mb']:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        one_run(*json.loads(sys.argv[2]))
    else:
        overhead(float(sys.argv[1]) if sys.argv[1:] else 60)
        limits()
        memory()
