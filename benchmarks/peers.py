"""The two yardsticks, Skyfield's scan and GNSS-SDR, with the inputs that they share with us.

The project is imported inside the functions, so that a script can name them and still choose whose code they run.
"""

import re
import sys
from dataclasses import replace
from pathlib import Path

from processes import peak_mb
from timing import Figure, cpu_s

DAY_S = 86_400
START = "2020-03-31T00:00:00Z"
SITE = {"lat_deg": 39.21, "lon_deg": -82.23, "height_m": 230}
_LINE_1 = "1 {:05}U 97035A   20091.16300527  .00000008  00000-0  00000+0 0  999"
_LINE_2 = "2 {:05}  55.4542 {:8.4f} 0039246  63.0277 {:8.4f}  2.0056506816624"
ELEMENTS = {n: (_LINE_1.format(n), _LINE_2.format(n, 60 * (n % 6), 11 * n)) for n in range(1, 33)}

sys.path.append(str(Path(__file__).resolve().parents[1] / "validation"))


def with_elements(folder, duration_s):
    """Write the satellites of the scan to a file, and return the head of a scenario that reads it."""
    path = Path(folder) / "gps.tle"
    path.write_text("".join(f"G{prn:02}\n{one}\n{two}\n" for prn, (one, two) in ELEMENTS.items()))
    return {"constellation": {"source": str(path)}, "start": START, "duration_s": duration_s}


def skyfield_scan(duration_s):
    """Return the CPU seconds and peak megabytes of the range rates of 32 satellites from one site, every second."""
    import numpy as np
    from skyfield.api import EarthSatellite, load, wgs84

    satellites = [EarthSatellite(*lines) for lines in ELEMENTS.values()]
    site, timescale = wgs84.latlon(*SITE.values()), load.timescale()

    def scan():
        t = timescale.utc(2020, 3, 31, 0, 0, np.arange(duration_s))
        return [(satellite - site).at(t).frame_latlon_and_rates(site)[5].m_per_s for satellite in satellites]

    return cpu_s(scan), peak_mb()


def record_samples(folder, rate_hz, bandwidth_hz, seconds):
    """Write a sample file of all in view, and return its `iq` study, its scene and its path."""
    from gnss_sdr import RECEIVER, paper_event

    study, scene = paper_event(Path(folder) / "event", rate_hz, bandwidth_hz, 0, seconds)
    # Strong enough that either receiver finds them all at its first try.
    scene = replace(scene, power=replace(scene.power, fixed_dbhz=dict.fromkeys(scene.prns, 45.0)))
    study.recordings.write(scene, study.band, "benchmark")
    return study, scene, study.recordings.targets[RECEIVER].data


def gnss_sdr_track(path, prns, rate_hz, seconds):
    """Return GNSS-SDR's CPU seconds for the start of a sample file, and the number of channels that it tracked."""
    from gnss_sdr import run_gnss_sdr

    printed, spent_s = run_gnss_sdr(path, rate_hz, prns, seconds=seconds)
    return spent_s, len(set(re.findall(r"started on channel (\d+)", printed)))


def tracking_rate(short_runs, long_runs, further_s):
    """Return a receiver's channel-seconds per CPU-second from two lengths of one file, so that its start drops out.

    Each run begins with its CPU seconds and its number of channels. The long ones are `further_s` longer.
    """
    short_s, long_s = (Figure.timed(run[0] for run in runs) for runs in (short_runs, long_runs))
    channels = sorted({run[1] for run in (*short_runs, *long_runs)})
    rate = channels[-1] * further_s / (long_s - short_s)
    if len(channels) > 1 or not channels[0]:
        return replace(
            rate, fault=f"the runs tracked {' or '.join(map(str, channels))} channels, so cannot be compared"
        )
    return rate
