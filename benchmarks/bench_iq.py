"""Synthesis and tracking against GNSS-SDR's tracking, in channel-samples per CPU-second, and memory against length.

GNSS-SDR is left out where it is not installed. It and our receiver track the same file, and each is timed on two
lengths of it, so that starting up and the first search drop out.
"""

import multiprocessing
import re
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from simcore.recordings.iq import SampleFormat, track_file
from simcore.signals.iq.synthesis import Synthesiser

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "validation"))
from gnss_sdr import RECEIVER, paper_event, run_gnss_sdr

CASES = ((4e6, 4e6, 5, 25), (25e6, 20e6, 3, 7))
"""The sample rate, the bandwidth, and the two lengths in seconds."""


def cpu_s(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def synthesise(scene, band, seconds):
    source = Synthesiser(scene, RECEIVER, band.sample_rate_hz, band.bandwidth_hz)
    out = np.empty((2, 100_000), np.float32)
    for first in range(0, int(seconds * band.sample_rate_hz), out.shape[1]):
        source.fill(first, out)


def track(path, sample_rate_hz, bandwidth_hz, skipped_s):
    """CPU seconds, satellites and peak megabytes, at two spacings. The first call loads the compiled code."""
    stated = {"datatype": "ci8", "sample_rate_hz": sample_rate_hz, "bandwidth_hz": bandwidth_hz}
    track_file(path, SampleFormat(**stated, header_bytes=path.stat().st_size - int(sample_rate_hz)), (0.1, 0.4))
    stated = SampleFormat(**stated, header_bytes=int(2 * skipped_s * sample_rate_hz))
    spent_s, (observations, _) = cpu_s(track_file, path, stated, (0.1, 0.4))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return spent_s, len(observations.prns), peak_mb


def alone(function, *arguments):
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def recorded(folder, rate_hz, bandwidth_hz, seconds):
    """The study, its scene and its sample file."""
    study, scene = paper_event(folder / "event", rate_hz, bandwidth_hz, 0, seconds)
    # Strong enough that either receiver finds them all at its first try.
    scene = replace(scene, power=replace(scene.power, fixed_dbhz=dict.fromkeys(scene.prns, 45.0)))
    study.recordings.write(scene, study.band, "benchmark")
    return study, scene, study.recordings.targets[RECEIVER].data


def gnss_sdr_rate(path, prns, rate_hz, short_s, long_s):
    """The channel-seconds that GNSS-SDR tracks in a CPU-second."""
    (_, first_s), (printed, second_s) = (run_gnss_sdr(path, rate_hz, prns, seconds=s) for s in (short_s, long_s))
    return len(set(re.findall(r"started on channel (\d+)", printed))) * (long_s - short_s) / (second_s - first_s)


def compare(folder, rate_hz, bandwidth_hz, short_s, long_s):
    study, scene, path = recorded(folder, rate_hz, bandwidth_hz, long_s)
    samples = rate_hz * (long_s - short_s)
    quiet = replace(scene, signals=scene.signals.model_copy(update={"noise": False}))
    rates = {
        name: len(scene.prns) * samples / cpu_s(synthesise, each, study.band, long_s - short_s)[0]
        for name, each in (("synthesis, with noise", scene), ("synthesis, without", quiet))
    }
    short, long = (alone(track, path, rate_hz, bandwidth_hz, skipped_s) for skipped_s in (long_s - short_s, 0))
    rates["tracking, two spacings"] = long[1] * samples / (long[0] - short[0])
    theirs = None
    if shutil.which("gnss-sdr"):
        theirs = rates["GNSS-SDR"] = rate_hz * gnss_sdr_rate(path, scene.prns, rate_hz, short_s, long_s)
    print(f"{rate_hz / 1e6:g} MHz, band of {bandwidth_hz / 1e6:g} MHz, {len(scene.prns)} satellites")
    for name, rate in rates.items():
        print(f"  {name:24} {rate / 1e6:6.0f} million/s" + (f"  {rate / theirs:5.1f} x GNSS-SDR" if theirs else ""))
    for seconds, (spent_s, _, peak_mb) in ((short_s, short), (long_s, long)):
        print(f"  tracking {seconds} s, search included: {spent_s:.1f} CPU-s and {peak_mb:.0f} MB")


if __name__ == "__main__":
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            compare(Path(scratch), *case)
