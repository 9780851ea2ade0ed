"""The crossover search against Skyfield's 1 s scan, its growth with the span, and the RINEX reader against georinex.

Times are CPU seconds. The parts that need real files are skipped where ../shared/data is absent.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from orbits import GpsTime, Site, find_crossovers, load

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "orbits"
SITE = Site(39.21, -82.23, 230)
DAY = (0, 86_400)
START = GpsTime.from_utc(datetime(2020, 3, 31))
LINE_1 = "1 {:05}U 97035A   20091.16300527  .00000008  00000-0  00000+0 0  999"
LINE_2 = "2 {:05}  55.4542 {:8.4f} 0039246  63.0277 {:8.4f}  2.0056506816624"
ELEMENTS = {n: (LINE_1.format(n), LINE_2.format(n, 60 * (n % 6), 11 * n)) for n in range(1, 33)}
DAYS = {
    "brdc1820.10n": datetime(2010, 7, 1),
    "HERT00GBR_R_20240920000_01D_GN.rnx.gz": datetime(2024, 4, 1),
    "BRDC00IGS_R_20230010000_01D_MN.rnx.gz": datetime(2023, 1, 1),
    "igs15904.sp3": datetime(2010, 7, 1),
    "almyuma_01jan2020.txt": datetime(2020, 1, 1),
}


def cpu_s(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def alone(function, *arguments):
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def skyfield_scan():
    from skyfield.api import EarthSatellite

    satellites, site = [EarthSatellite(*lines) for lines in ELEMENTS.values()], SITE.skyfield()

    def scan():
        t = START.skyfield(np.arange(*DAY))
        return [(satellite - site).at(t).frame_latlon_and_rates(site)[5].m_per_s for satellite in satellites]

    return cpu_s(scan, 1), peak_mb()


def search(days):
    span_s = (0, days * DAY[1])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "gps.tle"
        path.write_text("".join(f"G{prn:02}\n{one}\n{two}\n" for prn, (one, two) in ELEMENTS.items()))
        return cpu_s(lambda: find_crossovers(load(path, START, span_s), SITE, span_s), 3 if days == 1 else 1), peak_mb()


def main():
    scan_s, scan_mb = alone(skyfield_scan)
    print(f"Skyfield's 1 s scan of 32 satellites for a day: {scan_s:.1f} s, {scan_mb:.0f} MB")
    day_s, day_mb = alone(search, 1)
    print(f"Their crossovers for a day: {day_s:.3f} s, {day_mb:.0f} MB, {scan_s / day_s:.0f} times faster")
    month_s, month_mb = alone(search, 30)
    print(f"For 30 days: {month_s:.1f} s, {month_s / day_s:.1f} times one day, {month_mb:.0f} MB")
    if not DATA.is_dir():
        print("../shared/data is absent: no real files were timed")
        return

    import georinex

    warnings.simplefilter("ignore")
    for name, day in DAYS.items():
        read = partial(load, DATA / name, GpsTime.from_utc(day), DAY)
        constellation = read()
        gps = constellation.select(prn for prn in constellation.prns if prn <= 32)
        took_s = cpu_s(partial(find_crossovers, gps, SITE, DAY))
        print(f"{name}\n  a day's GPS crossovers: {took_s:.3f} s, {scan_s / took_s:.0f} times faster than the scan")
        if "RINEX" in constellation.notes[0]:
            systems = {"G", "S", "J"} if "_MN" in name else None
            # Twice, because most of georinex's first call is spent on imports.
            ours_s, theirs_s = cpu_s(read), cpu_s(partial(georinex.load, DATA / name, use=systems), 2)
            print(f"  loading: {ours_s:.3f} s; georinex {theirs_s:.2f} s; {theirs_s / ours_s:.1f} times faster")


if __name__ == "__main__":
    main()
