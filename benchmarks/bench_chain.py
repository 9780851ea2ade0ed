"""Channel-seconds per CPU-second of the whole chain with all in view, against what GNSS-SDR tracks at 4 Msps."""

import os
import shutil
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from bench_iq import gnss_sdr_rate, recorded

from simcore.jobs import run_in_process

AIRPORT = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 40_000},
    "duration_s": 1800,
    "warmup_s": 0,
    "site": {"lat_deg": 39.21, "lon_deg": -82.23, "height_m": 230},
    "receivers": {"a": {"east_m": -150}, "b": {"north_m": 130}, "c": {"east_m": 150}, "d": {"north_m": -120}},
}
EVERYTHING = dict.fromkeys(("ionosphere", "troposphere", "multipath", "receiver_clocks"), True) | {"bandwidth_hz": 20e6}


def rate(signals: dict, options: dict) -> float:
    scenario = {**AIRPORT, "signals": signals, "studies": {"event": options}}
    run_in_process({**scenario, "duration_s": 10})
    began = time.process_time()
    result = run_in_process(scenario)["event"]
    return float(np.isfinite(result.code_error_m).sum()) / 2 / (time.process_time() - began)


if __name__ == "__main__":
    from simcore.station.monitor_table import MONITORS

    theirs = None
    if shutil.which("gnss-sdr"):
        with tempfile.TemporaryDirectory() as scratch:
            _, scene, path = recorded(Path(scratch), 4e6, 4e6, 25)
            theirs = gnss_sdr_rate(path, scene.prns, 4e6, 5, 25)
        print(f"GNSS-SDR at 4 Msps: {theirs:.1f} channel-seconds per CPU-second")
    for name, ours in (
        ("the paper's five monitors", rate({}, {})),
        ("every error source", rate(EVERYTHING, {})),
        ("every error source and every monitor", rate(EVERYTHING, {"monitors": list(MONITORS)})),
    ):
        print(f"{name}: {ours:,.0f}" + (f", {ours / theirs:,.0f} times GNSS-SDR" if theirs else " a CPU-second"))
