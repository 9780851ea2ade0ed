"""The observation reader against georinex, which is asked for the same GPS L1 C/A measurements and no others.

Times are CPU seconds, with those of any child process. Real files are added where ../shared/data is present.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import georinex
import numpy as np
from processes import cpu_with_children_s
from timing import begin, command_line, compare_cpu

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


def simulated(folder, epochs):
    start, time_s, prns = orbits.GpsTime(2300, 0), np.arange(float(epochs)), tuple(range(1, 11))
    view = orbits.observe(orbits.load("do229", start, (0, epochs)), orbits.Site(40, -80), time_s, prns)
    made = Observations(
        start, time_s, prns, view.pseudorange_m, view.pseudorange_m, view.doppler_hz, 45 + 0 * view.range_m
    )
    path = Path(folder) / f"simulated_{epochs}_epochs.obs"
    path.write_text(observation_file(made, start, "simulated"))
    return path


def compare(path, types, repeats):
    fast = path.name != "UPC33510.08O.gz"  # its quicker mode fails on that file
    theirs = partial(georinex.load, path, use={"G"}, meas=types, fast=fast)
    took_s = compare_cpu({"ours": partial(read_observations, path), "theirs": theirs}, repeats, cpu_with_children_s)
    print(f"{path.name}: {(1000 * took_s['ours']).text('ms')}; georinex {(1000 * took_s['theirs']).text('ms')}")
    print(f"  against georinex: {(took_s['theirs'] / took_s['ours']).text('times as fast')}")


if __name__ == "__main__":
    options = begin(command_line(__doc__, repeats=7))
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        compare(simulated(folder, 20 if options.quick else 600), NEW, options.repeats)
    for name, types in REAL.items() if DATA.is_dir() else ():
        if not options.quick or name.lower().startswith("tlse"):
            compare(DATA / name, types, options.repeats)
