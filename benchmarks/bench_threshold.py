"""Direct FDCC trials against a plain NumPy loop, their memory, what weighting saves, and two workers against one.

    python benchmarks/bench_threshold.py [--one-core]

The per-core ratios are of CPU time. That of the workers is of wall time, so it needs an idle machine with two cores;
`--one-core` leaves it out.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from monitors import Fdcc
from simcore.jobs import run_in_process
from simcore.montecarlo.tally import run_trials
from simcore.studies.threshold.tone_trials import Loop, ToneTrials

WORKER_TRIALS = 300_000_000


def plain_loop(trials):
    """The false-detection loop as a NumPy user would write it."""
    rng = np.random.default_rng(1)
    detections = 0
    for _ in range(trials // 10_000):
        noise = rng.standard_normal((10_000, 100))
        bins = np.fft.rfft(noise - noise.mean(axis=1, keepdims=True))[:, 1:]
        detections += int(((bins.real**2 + bins.imag**2).max(axis=1) / 50 > 40.06).sum())
    return detections


def trial_ns(run, trials):
    """The best of five, after one to compile."""
    times = []
    for _ in range(6):
        began = time.process_time()
        run(trials)
        times.append(time.process_time() - began)
    return min(times[1:]) / trials * 1e9


def runner(method, **design):
    experiment = ToneTrials(Fdcc(**design), Loop(), 1.0)
    return lambda trials: run_trials(experiment, method, trials, np.random.default_rng(1))


def one_core():
    plain = trial_ns(plain_loop, 300_000)
    print(f"plain NumPy loop: {plain:.0f} ns a trial")
    for name, design in {
        "the paper's detector": {},
        "estimated sigma": {"estimate_sigma": True},
        "Hann window, padding 2": {"window": "hann", "padding": 2},
    }.items():
        tuned = trial_ns(runner("direct", **design), 3_000_000)
        print(f"direct, {name}: {tuned:.0f} ns, {plain / tuned:.1f} times as fast")
    study = trial_ns(lambda count: run_in_process({"studies": {"threshold": {"trials": count // 2}}}), 20_000_000)
    print(f"a whole study of 1e7 trials of each hypothesis: {study:.0f} ns, {plain / study:.1f} times as fast")

    weighted = runner("importance")
    estimate = weighted(100_000).estimate()
    to_2_percent = estimate.trials * (estimate.relative_error / 0.02) ** 2
    weighted_s = to_2_percent * trial_ns(weighted, 50_000) / 1e9
    direct_s = trial_ns(runner("direct"), 3_000_000) / 1e9 / (estimate.rate * 0.02**2)
    print(f"2% at 1e-7: {to_2_percent:.2g} weighted trials, {direct_s / weighted_s:.0f} times as fast as direct ones")

    direct, peaks = runner("direct"), []
    for trials in (10**6, 3 * 10**7):
        tracemalloc.start()
        direct(trials)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"peak memory of a block: {peaks[0]:.2f} MB for 1e6 trials, {peaks[1]:.2f} MB for 3e7")


def wall_s(folder, workers):
    """Of the whole command, its start included."""
    scenario = Path(folder, "direct.yaml")
    scenario.write_text(f"studies:\n  threshold: {{trials: {WORKER_TRIALS}}}\n")
    command = [Path(sys.executable).with_name("simcore"), "run", scenario, "--workers", str(workers)]
    began = time.perf_counter()
    subprocess.run([*command, "--out", Path(folder, f"{workers}.zarr")], check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    one_core()
    if "--one-core" not in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            one, two = wall_s(scratch, 1), wall_s(scratch, 2)
        print(
            f"{WORKER_TRIALS:.0e} trials of each: {one:.1f} s on one worker, {two:.1f} s on two, {one / two:.2f} times"
        )
