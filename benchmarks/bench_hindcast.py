"""A hindcast from its file to its summary: CPU seconds with those of any child process, and peak memory.

Each runs in a process of its own, after a first that compiles. Real days are added where ../shared/data is present.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import simcore
from simcore.recordings.rinex.writing import observation_file
from simcore.recordings.simulated import observations_of, start_of

STATIONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "stations"
RUN = "import sys, simcore; simcore.compute({'studies': {'hindcast': {'files': {'site': sys.argv[1]}}}})"
HOURS = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 0},
    "duration_s": 4 * 3600,
    "site": {"lat_deg": 39.2, "lon_deg": -82.2},
    "monitors": {"rate_hz": 1},
    "studies": {"event": {"monitors": ["ccd"]}},
}


def measure(path):
    child = subprocess.Popen([sys.executable, "-c", RUN, str(path)], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"The hindcast of {path} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        event = simcore.compute(HOURS)["event"].to_dataset()
        simulated = Path(folder) / "four_hours_at_1_hz.obs"
        simulated.write_text(observation_file(observations_of(event, "site"), start_of(event), "site"))
        paths = [*sorted(STATIONS.glob("*_MO.crx.gz")), simulated]
        measure(paths[0])
        for path in paths:
            print("{:45} {:5.1f} CPU-s {:5.0f} MB".format(path.name, *measure(path)))


if __name__ == "__main__":
    main()
