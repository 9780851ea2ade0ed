"""The observation reader against georinex, which is asked for the same GPS L1 C/A measurements and no others.

Times are CPU seconds, with those of any child process. Real files are added where ../shared/data is present.
"""

import resource
import tempfile
import time
import warnings
from pathlib import Path

import georinex
import numpy as np

import orbits
from simcore.recordings import Observations, read_observations
from simcore.recordings.rinex.writing import observation_file

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "obs"
NEW, OLD = ["C1C", "L1C", "D1C", "S1C"], ["C1", "L1", "D1", "S1"]
REAL = {
    "matrtklib_static_base.obs.gz": NEW,
    "SEPT078M.21O.gz": NEW,
    "ublox_2025-115.obs.gz": NEW,
    "swift_10hz_convbin.obs": NEW,
    "TLSE00FRA_R_20230010100_10S_01S_MO.crx.gz": NEW,
    "tlse001b.23o": OLD,
    "UPC33510.08O.gz": OLD,
}


def cpu_s(function, repeats):
    def now():
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = []
    for _ in range(repeats):
        began = now()
        function()
        times.append(now() - began)
    return min(times)


def simulated(folder):
    start, time_s, prns = orbits.GpsTime(2300, 0), np.arange(600.0), tuple(range(1, 11))
    view = orbits.observe(orbits.load("do229", start, (0, 600)), orbits.Site(40, -80), time_s, prns)
    made = Observations(
        start, time_s, prns, view.pseudorange_m, view.pseudorange_m, view.doppler_hz, 45 + 0 * view.range_m
    )
    path = Path(folder) / "simulated_600_epochs.obs"
    path.write_text(observation_file(made, start, "simulated"))
    return path


def compare(path, types):
    ours_s = cpu_s(lambda: read_observations(path), 5)
    fast = path.name != "UPC33510.08O.gz"  # its quicker mode fails on that file
    theirs_s = cpu_s(
        lambda: georinex.load(path, use={"G"}, meas=types, fast=fast), 3 if path.stat().st_size < 200_000 else 1
    )
    print(
        f"{path.name:45} {ours_s * 1000:7.1f} ms   georinex {theirs_s * 1000:8.0f} ms   {theirs_s / ours_s:6.1f} times"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        compare(simulated(folder), NEW)
    for name, types in REAL.items() if DATA.is_dir() else ():
        compare(DATA / name, types)
