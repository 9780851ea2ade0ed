"""Synthesis and tracking against GNSS-SDR's tracking, in channel-samples per CPU-second, and memory against length.

GNSS-SDR is left out where it is not installed. It and our receiver track the same file, and each is timed on two
lengths of it, so that starting up and the first search drop out. A rate is refused if the two times are too close.
"""

import shutil
import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np
from peers import gnss_sdr_track, record_samples, tracking_rate
from processes import alone, peak_mb
from timing import Figure, begin, command_line, cpu_s, interleave

from simcore.recordings.iq import SampleFormat, track_file
from simcore.signals.iq.synthesis import Synthesiser

CASES, QUICK_CASES = ((4e6, 4e6, 5, 25), (25e6, 20e6, 3, 11)), ((4e6, 4e6, 2, 10),)
"""The sample rate, the bandwidth, and the two lengths in seconds."""


def synthesise(scene, band, seconds):
    source = Synthesiser(scene, next(iter(scene.receivers)), band.sample_rate_hz, band.bandwidth_hz)
    out = np.empty((2, 100_000), np.float32)
    for first in range(0, int(seconds * band.sample_rate_hz), out.shape[1]):
        source.fill(first, out)


def copy_start(path, sample_rate_hz, seconds):
    """Return a file of the first seconds. The first search's cost depends on its samples, so all must start alike."""
    start = path.with_name(f"first_{seconds}_s.dat")
    with path.open("rb") as file:
        start.write_bytes(file.read(int(2 * seconds * sample_rate_hz)))
    return start


def track(path, brief_path, sample_rate_hz, bandwidth_hz):
    """Return the CPU seconds, satellites and peak megabytes of tracking a file at two spacings."""
    stated = SampleFormat(datatype="ci8", sample_rate_hz=sample_rate_hz, bandwidth_hz=bandwidth_hz)
    track_file(brief_path, stated, (0.1, 0.4))  # loads the compiled code
    began_s = time.process_time()
    observations, _ = track_file(path, stated, (0.1, 0.4))
    return time.process_time() - began_s, len(observations.prns), peak_mb()


def compare(folder, repeats, rate_hz, bandwidth_hz, short_s, long_s):
    study, scene, path = record_samples(folder, rate_hz, bandwidth_hz, long_s)
    quiet = replace(scene, signals=scene.signals.model_copy(update={"noise": False}))
    further_s, scenes = long_s - short_s, {"synthesis, with noise": scene, "synthesis, without": quiet}
    sides = {name: partial(cpu_s, synthesise, each, study.band, further_s) for name, each in scenes.items()}
    brief, short = (copy_start(path, rate_hz, seconds) for seconds in (0.5, short_s))
    for seconds, each in ((short_s, short), (long_s, path)):
        sides["ours", seconds] = partial(alone, track, each, brief, rate_hz, bandwidth_hz)
    # What is compiled during one length and not the other would be taken off the difference.
    interleave(sides, 1)
    receivers = {"ours": "tracking, two spacings"}
    if shutil.which("gnss-sdr"):
        receivers["theirs"] = "GNSS-SDR"
        sides |= {("theirs", s): partial(gnss_sdr_track, path, scene.prns, rate_hz, s) for s in (short_s, long_s)}
    runs = interleave(sides, repeats)

    rates = {name: len(scene.prns) * further_s / Figure.timed(runs[name]) for name in scenes}
    rates |= {name: tracking_rate(runs[key, short_s], runs[key, long_s], further_s) for key, name in receivers.items()}
    print(f"{rate_hz / 1e6:g} MHz, band of {bandwidth_hz / 1e6:g} MHz, {len(scene.prns)} satellites")
    for name, rate in rates.items():
        print(f"  {name}: {(rate * (rate_hz / 1e6)).text('million a second')}")
        if "GNSS-SDR" in rates and name != "GNSS-SDR":
            print(f"    against GNSS-SDR: {(rate / rates['GNSS-SDR']).text('times as fast')}")
    for seconds in (short_s, long_s):
        spent_s, _, peaks_mb = zip(*runs["ours", seconds], strict=True)
        used = f"{Figure.timed(spent_s).text('CPU-s')}, {Figure.of(peaks_mb).text('MB')}"
        print(f"  tracking {seconds} s, search included: {used}")


if __name__ == "__main__":
    options = begin(command_line(__doc__))
    for case in QUICK_CASES if options.quick else CASES:
        with tempfile.TemporaryDirectory() as scratch:
            compare(scratch, options.repeats, *case)
