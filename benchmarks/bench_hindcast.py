"""A hindcast from its file to its summary: CPU seconds with those of any child process, and peak memory.

Each runs in a process of its own, after a first that compiles. Real days are added where ../shared/data is present.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from processes import ONE_THREAD, alone, run_command, summarise
from timing import begin, command_line, interleave

STATIONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "stations"
RUN = "import sys, simcore; simcore.compute({'studies': {'hindcast': {'files': {'site': sys.argv[1]}}}})"
SCENARIO = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 0},
    "site": {"lat_deg": 39.2, "lon_deg": -82.2},
    "monitors": {"rate_hz": 1},
    "studies": {"event": {"monitors": ["ccd"]}},
}


def write_simulated(path, duration_s):
    import simcore
    from simcore.recordings.rinex.writing import observation_file
    from simcore.recordings.simulated import observations_of, start_of

    event = simcore.compute(SCENARIO | {"duration_s": duration_s})["event"].to_dataset()
    path.write_text(observation_file(observations_of(event, "site"), start_of(event), "site"))


def main(options):
    minutes = 20 if options.quick else 240
    with tempfile.TemporaryDirectory() as folder:
        simulated = Path(folder) / f"{minutes}_minutes_at_1_hz.obs"
        # In another process, since a command's peak memory is never under that of this one.
        alone(write_simulated, simulated, 60 * minutes)
        paths = [*(() if options.quick else sorted(STATIONS.glob("*_MO.crx.gz"))), simulated]
        sides = {path.name: partial(run_command, [sys.executable, "-c", RUN, path], ONE_THREAD) for path in paths}
        sides[paths[0].name]()
        for name, runs in interleave(sides, options.repeats).items():
            _, cpu_s, peak_mb = summarise(runs)
            print(f"{name}: {cpu_s.text('CPU-s')}, {peak_mb.text('MB')}")


if __name__ == "__main__":
    main(begin(command_line(__doc__)))
