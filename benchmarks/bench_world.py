"""The `world` study's cost per site against Skyfield's 1 s scan of one site, and its agreement with the catalogue.

Times are CPU seconds, with numba's cache warm. The argument is the grid's step: 10 degrees by default, a few minutes.
"""

import sys
import tempfile
import time

import numpy as np
from bench_catalogue import with_elements
from bench_orbits import alone, peak_mb, skyfield_scan

from simcore.jobs import as_scenario, build_job, run_in_process

SAMPLED_SITES = 20


def map_s(scenario):
    """Return the time for one site of the map alone, from about four blocks spread over the latitudes."""
    study = build_job(as_scenario(scenario)).studies["world"]
    blocks = [block for block in study.blocks() if block[0] == "map"]
    study.compute(("map", range(1)), None)
    began = time.process_time()
    sites = sum(study.compute(block, None).sizes["site"] for block in blocks[len(blocks) // 8 :: len(blocks) // 4 + 1])
    return (time.process_time() - began) / sites


def world(step_deg):
    with tempfile.TemporaryDirectory() as folder:
        head = with_elements(folder, 1)
        run_in_process(head | {"studies": {"world": {"lat_deg": [0, 1], "lon_deg": [0, 1], "worst": 1}}})
        scenario = head | {"studies": {"world": {"step_deg": step_deg}}}
        site_s, began = map_s(scenario), time.process_time()
        result = run_in_process(scenario)["world"]
        took_s, memory_mb = time.process_time() - began, peak_mb()

        rng, rows = np.random.default_rng(0), []
        for _ in range(SAMPLED_SITES):
            node = result.isel({axis: rng.integers(result.sizes[axis]) for axis in ("lat_deg", "lon_deg")})
            site = {"lat_deg": node.lat_deg.item(), "lon_deg": node.lon_deg.item()}
            listed = run_in_process(head | {"site": site, "studies": {"crossovers": {"worst": 1}}})["crossovers"]
            true = ~listed.near_miss & (np.minimum(listed.elevation_a_deg, listed.elevation_b_deg) >= listed.mask_deg)
            rows.append(
                (
                    node.crossover_count.item() - true.sum().item(),
                    node.max_dwell_s.item() / listed.dwell_s[true].max().item() - 1,
                    node.max_smoothed_error_m.item() / listed.max_smoothed_error_m.max().item() - 1,
                )
            )
        return result.crossover_count.size, site_s, took_s, memory_mb, np.abs(rows)


def main():
    scan_s, _ = alone(skyfield_scan)
    print(f"Skyfield's 1 s scan of 32 satellites from one site for a day: {scan_s:.1f} s")
    sites, site_s, took_s, memory_mb, misses = alone(world, float(sys.argv[1]) if len(sys.argv) > 1 else 10.0)
    print(f"The whole study of {sites:,} sites: {took_s:.0f} s, {memory_mb:.0f} MB in one process")
    print(f"The map, per site: {1000 * site_s:.0f} ms, {scan_s / site_s:,.0f} times less than the scan")
    count, dwell, error = misses.T
    print(f"Against the catalogue at {SAMPLED_SITES} of them:")
    print(f"  count: the same at {(count == 0).sum()}, and never off by more than {count.max():.0f}")
    for name, miss in (("longest dwell", dwell), ("worst error", error)):
        print(f"  {name}: within 1% at {(miss < 0.01).sum()}, and never off by more than {miss.max():.2%}")


if __name__ == "__main__":
    main()
