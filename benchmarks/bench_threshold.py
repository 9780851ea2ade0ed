"""Direct FDCC trials against a plain NumPy loop, their memory, what weighting saves, and two workers against one.

The per-core ratios are of CPU time. That of the workers is of wall time, so it needs an idle machine with two cores;
`--one-core` leaves it out.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from processes import run_command
from timing import Figure, begin, command_line, compare, compare_cpu

from monitors import Fdcc
from simcore.jobs import run_in_process
from simcore.montecarlo.tally import run_trials
from simcore.studies.threshold.tone_trials import Loop, ToneTrials

WORKER_TRIALS = 300_000_000
DESIGNS = {
    "direct, the paper's detector": {},
    "direct, estimated sigma": {"estimate_sigma": True},
    "direct, Hann window, padding 2": {"window": "hann", "padding": 2},
}


def plain_loop(trials):
    """The false-detection loop as a NumPy user would write it."""
    rng = np.random.default_rng(1)
    detections = 0
    for _ in range(trials // 10_000):
        noise = rng.standard_normal((10_000, 100))
        bins = np.fft.rfft(noise - noise.mean(axis=1, keepdims=True))[:, 1:]
        detections += int(((bins.real**2 + bins.imag**2).max(axis=1) / 50 > 40.06).sum())
    return detections


def runner(method, **design):
    experiment = ToneTrials(Fdcc(**design), Loop(), 1.0)
    return lambda trials: run_trials(experiment, method, trials, np.random.default_rng(1))


def whole_study(trials):
    run_in_process({"studies": {"threshold": {"trials": trials // 2}}})


def one_core(shrink, repeats):
    work = {
        "plain": (plain_loop, 300_000 // shrink),
        **{name: (runner("direct", **design), 3_000_000 // shrink) for name, design in DESIGNS.items()},
        f"a whole study of {10_000_000 // shrink:,} trials of each hypothesis": (whole_study, 20_000_000 // shrink),
        "weighted": (runner("importance"), 50_000 // shrink),
    }
    took_s = compare_cpu({name: partial(*call) for name, call in work.items()}, repeats)
    trial_ns = {name: took_s[name] * (1e9 / trials) for name, (_, trials) in work.items()}
    plain_ns, weighted_ns = trial_ns.pop("plain"), trial_ns.pop("weighted")
    print(f"plain NumPy loop: {plain_ns.text('ns a trial')}")
    for name, each_ns in trial_ns.items():
        print(f"{name}: {each_ns.text('ns')}, {(plain_ns / each_ns).text('times as fast')}")

    estimate = runner("importance")(100_000 // shrink).estimate()
    weighted_trials = estimate.trials * (estimate.relative_error / 0.02) ** 2
    direct_trials = 1 / (estimate.rate * 0.02**2)
    saving = trial_ns[next(iter(DESIGNS))] * direct_trials / (weighted_ns * weighted_trials)
    print(f"2% at 1e-7: {weighted_trials:.2g} weighted trials, {saving.text('times as fast as direct ones')}")

    direct = runner("direct")
    for trials in (10**6 // shrink, 3 * 10**7 // shrink):
        tracemalloc.start()
        direct(trials)
        memory_mb = Figure.of([tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
        print(f"peak memory of a block of {trials:,} trials: {memory_mb.text('MB')}")


def wall_s(trials, workers):
    """Of the whole command, its start included."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "direct.yaml")
        scenario.write_text(f"studies:\n  threshold: {{trials: {trials}}}\n")
        flags = ["--workers", workers, "--out", Path(folder, "run.zarr")]
        return run_command([sys.executable, "-m", "simcore", "run", scenario, *flags]).wall_s


def two_workers(trials, repeats):
    one_s, two_s = compare({workers: partial(wall_s, trials, workers) for workers in (1, 2)}, repeats).values()
    print(f"{trials:,} trials of each: {one_s.text('s')} on one worker, {two_s.text('s')} on two")
    print(f"  two against one: {(one_s / two_s).text('times as fast')}")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--one-core", action="store_true", help="leave out the workers")
    options = begin(parser)
    one_core(10 if options.quick else 1, options.repeats)
    if not options.one_core:
        two_workers(WORKER_TRIALS // (1000 if options.quick else 1), options.repeats)
