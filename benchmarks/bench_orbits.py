"""The crossover search against Skyfield's 1 s scan, its growth with the span, and the RINEX reader against georinex.

Times are CPU seconds. The parts that need real files are skipped where ../shared/data is absent.
"""

import tempfile
import warnings
from datetime import datetime
from functools import partial
from pathlib import Path

from peers import DAY_S, SITE, START, skyfield_scan, with_elements
from processes import alone, peak_mb, time_and_memory
from timing import begin, command_line, compare_cpu, cpu_s, interleave

from orbits import GpsTime, Site, find_crossovers, load

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "orbits"
DAYS = {
    "brdc1820.10n": datetime(2010, 7, 1),
    "HERT00GBR_R_20240920000_01D_GN.rnx.gz": datetime(2024, 4, 1),
    "BRDC00IGS_R_20230010000_01D_MN.rnx.gz": datetime(2023, 1, 1),
    "igs15904.sp3": datetime(2010, 7, 1),
    "almyuma_01jan2020.txt": datetime(2020, 1, 1),
}


def search(duration_s):
    """Return the CPU seconds and peak megabytes of loading the scan's satellites and finding their crossovers."""
    with tempfile.TemporaryDirectory() as folder:
        path = with_elements(folder, duration_s)["constellation"]["source"]
        start = GpsTime.from_utc(datetime.fromisoformat(START))

        def find(span_s):
            find_crossovers(load(path, start, span_s), Site(**SITE), span_s)

        find((0, 3600))
        return cpu_s(find, (0, duration_s)), peak_mb()


def time_real_file(name, span_s, repeats):
    import georinex

    read = partial(load, DATA / name, GpsTime.from_utc(DAYS[name]), (0, DAY_S))
    constellation = read()
    gps = constellation.select(prn for prn in constellation.prns if prn <= 32)
    work = {"search": partial(find_crossovers, gps, Site(**SITE), (0, span_s))}
    if "RINEX" in constellation.notes[0]:
        systems = {"G", "S", "J"} if "_MN" in name else None
        work |= {"ours": read, "theirs": partial(georinex.load, DATA / name, use=systems)}
    took_s = compare_cpu(work, repeats)
    print(f"{name}\n  its GPS crossovers: {took_s['search'].text('s')}")
    if "ours" in took_s:
        print(f"  loading: {(1000 * took_s['ours']).text('ms')}; georinex {(1000 * took_s['theirs']).text('ms')}")
        print(f"  against georinex: {(took_s['theirs'] / took_s['ours']).text('times as fast')}")


def main(options):
    span_s, spans = (3600, 2) if options.quick else (DAY_S, 30)
    sides = {"scan": (skyfield_scan, span_s), "one": (search, span_s), "many": (search, spans * span_s)}
    runs = interleave({name: partial(alone, *call) for name, call in sides.items()}, options.repeats)
    (scan_s, scan_mb), (one_s, one_mb), (many_s, many_mb) = map(time_and_memory, runs.values())
    print(f"Skyfield's 1 s scan of 32 satellites for {span_s / 3600:g} h: {scan_s.text('s')}, {scan_mb.text('MB')}")
    print(f"Their crossovers: {one_s.text('s')}, {one_mb.text('MB')}")
    print(f"  against the scan: {(scan_s / one_s).text('times as fast')}")
    print(f"For {spans} times the span: {many_s.text('s')}, {many_mb.text('MB')}")
    print(f"  against one span: {(many_s / one_s).text('times as long')}")
    if not DATA.is_dir():
        print("../shared/data is absent: no real files were timed")
        return
    warnings.simplefilter("ignore")
    for name in list(DAYS)[: 1 if options.quick else None]:
        time_real_file(name, span_s, options.repeats)


if __name__ == "__main__":
    main(begin(command_line(__doc__)))
