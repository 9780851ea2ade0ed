"""The whole `crossovers` study against Skyfield's 1 s scan.

Times are CPU seconds, with numba's cache warm.
"""

import tempfile
from pathlib import Path

from bench_orbits import DAY, ELEMENTS, SITE, START, alone, cpu_s, peak_mb, skyfield_scan

from simcore.jobs import run_in_process

PLACE = {"lat_deg": SITE.lat_deg, "lon_deg": SITE.lon_deg, "height_m": SITE.height_m}


def with_elements(folder, days):
    """The satellites of the scan, as the head of a scenario."""
    path = Path(folder) / "gps.tle"
    path.write_text("".join(f"G{prn:02}\n{one}\n{two}\n" for prn, (one, two) in ELEMENTS.items()))
    return {"constellation": {"source": str(path)}, "start": START, "duration_s": days * DAY[1]}


def study(days):
    with tempfile.TemporaryDirectory() as folder:
        rest = {"site": PLACE, "studies": {"crossovers": {}}}
        events = run_in_process(with_elements(folder, 1) | rest)["crossovers"].sizes["event"]
        scenario = with_elements(folder, days) | rest
        return cpu_s(lambda: run_in_process(scenario), 1), peak_mb(), events


def main():
    scan_s, scan_mb = alone(skyfield_scan)
    print(f"Skyfield's 1 s scan of 32 satellites for a day: {scan_s:.1f} s, {scan_mb:.0f} MB")
    day_s, day_mb, events = alone(study, 1)
    print(f"Their {events} events, ranked: {day_s:.3f} s, {day_mb:.0f} MB, {scan_s / day_s:.0f} times faster")
    longer_s, longer_mb, _ = alone(study, 5)
    print(f"For 5 days: {longer_s:.1f} s, {longer_s / day_s:.1f} times one day, {longer_mb:.0f} MB")


if __name__ == "__main__":
    main()
