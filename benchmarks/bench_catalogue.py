"""The whole `crossovers` study against Skyfield's 1 s scan, and its ranking against full simulations.

Times are CPU seconds, with numba's cache warm.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from bench_orbits import DAY, ELEMENTS, SITE, START, alone, cpu_s, peak_mb, skyfield_scan

from monitors import hatch
from simcore.jobs import run_in_process
from simcore.scenario import parse_scenario
from simcore.signals.measure import measure
from simcore.station.event_setup import build_event
from simcore.station.sky import load_sky
from simcore.threats import catalogue
from simcore.threats.follow_up import follow_up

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
        return cpu_s(lambda: run_in_process(scenario), 3 if days == 1 else 1), peak_mb(), events


def simulated_m(scenario, sky, event, victim):
    """The largest raw and smoothed errors at eight timings of the message, and the follow-up's own smoothed error."""
    follow = parse_scenario(follow_up(scenario, sky, event, "check"))
    setup = build_event(follow, follow.studies["event"].options, ())
    reach_s = min(190, 20 + 3 * event.dwell_s[0] * (1 + 2 * abs(event.line_khz[0])))
    first, count = round(50 * (setup.pair_geometry.time_s - reach_s)), round(100 * reach_s)
    row, bits = setup.unphased_scene.tracked.index(victim), setup.unphased_scene.nav_data

    def errors_m(shift_s):
        scene = replace(setup.unphased_scene, nav_data=replace(bits, shift_bits=bits.shift_bits + round(50 * shift_s)))
        turned = (setup.pair_geometry.with_phases(scene, phase_deg, {}) for phase_deg in (0, 90))
        code_m = np.array([measure(each, "site", setup.sampler.design, first, count).code_m[row] for each in turned])
        settled_m = hatch(np.pad(np.nan_to_num(code_m), ((0, 0), (1500, 0))), 0, 0.02, 30)
        return np.nanmax(np.abs(code_m)), np.hypot(*settled_m).max()

    # Page 18 of subframe 4 is the other long run: it comes 216 s before the staged one.
    found_m = np.array([errors_m(shift_s) for shift_s in (0, -1.5, 1.5, -216, -217.5, -214.5, -30, -300)])
    return *found_m.max(axis=0), found_m[0, 1]


def accuracy(bandwidth_hz):
    """Simulation over catalogue, for the 4 worst of a day and 4 others, on and off the 0 kHz line.

    The sites are an airport and two places with very slow events.
    """
    ratios, rng = {"0 kHz": [], "other lines": []}, np.random.default_rng(0)
    for lat_deg, lon_deg in ((39.21, -82.23), (-25.1, 2.0), (-28.4231, -2.0063)):
        scenario = parse_scenario(
            {
                "constellation": {"source": "do229"},
                "start": {"week": 703},
                "duration_s": DAY[1],
                "site": {"lat_deg": lat_deg, "lon_deg": lon_deg},
                "signals": {"noise": False, "bandwidth_hz": bandwidth_hz},
                "studies": {"crossovers": {}},
            }
        )
        sky = load_sky(scenario)
        events = sky.crossovers(sky.site, DAY)
        severity = catalogue.rank(sky, scenario, events)
        order = catalogue.worst_first(severity)
        order = order[~severity.unbounded[order]]
        for name, steady in zip(ratios, (True, False), strict=True):
            kind = order[(events.line_khz[order] == 0) == steady]
            for index in (*kind[:4], *rng.permutation(kind[4:])[:4]):
                listed_m = severity.max_raw_error_m[index], *[severity.max_smoothed_error_m[index]] * 2
                ratios[name].append(
                    np.divide(simulated_m(scenario, sky, events[index], severity.victim_prn[index]), listed_m)
                )
    return ratios


def main():
    scan_s, scan_mb = alone(skyfield_scan)
    print(f"Skyfield's 1 s scan of 32 satellites for a day: {scan_s:.1f} s, {scan_mb:.0f} MB")
    day_s, day_mb, events = alone(study, 1)
    print(f"Their {events} events, ranked: {day_s:.3f} s, {day_mb:.0f} MB, {scan_s / day_s:.0f} times faster")
    month_s, month_mb, _ = alone(study, 30)
    print(f"For 30 days: {month_s:.1f} s, {month_s / day_s:.1f} times one day, {month_mb:.0f} MB")
    print("Simulated error over the catalogue's: least, median, largest")
    for bandwidth_hz in (None, 20e6, 4e6):
        for name, ratios in accuracy(bandwidth_hz).items():
            raw, smoothed, setup = (
                " ".join(f"{x:.2f}" for x in row) for row in np.percentile(ratios, [0, 50, 100], axis=0).T
            )
            band = f"{bandwidth_hz / 1e6:g} MHz" if bandwidth_hz else "unlimited"
            print(f"  {band}, {name}, {len(ratios)} events: raw {raw}; smoothed {smoothed}; follow-up {setup}")


if __name__ == "__main__":
    main()
