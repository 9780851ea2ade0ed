"""The `world` study's agreement with the catalogue at some of its nodes, and its peak memory.

The `map` row of bench_targets.py times it.
"""

import tempfile

import numpy as np
from peers import DAY_S, with_elements
from processes import alone, peak_mb
from timing import Figure, begin, command_line

from simcore.jobs import run_in_process


def world(duration_s, study, nodes):
    """Return the number of sites, the peak megabytes, and the map's misses on (node, count | dwell | error)."""
    with tempfile.TemporaryDirectory() as folder:
        head = with_elements(folder, duration_s)
        result, memory_mb = run_in_process(head | {"studies": {"world": study}})["world"], peak_mb()

        rng, rows = np.random.default_rng(0), []
        for _ in range(nodes):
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
        return result.crossover_count.size, memory_mb, np.abs(rows)


def main(options):
    alone(world, 3600, {"lat_deg": [0, 1], "lon_deg": [0, 1], "worst": 1}, 0)  # compiles
    sizes = (3600, {"step_deg": 90, "worst": 1}, 2) if options.quick else (DAY_S, {"step_deg": options.step_deg}, 20)
    sites, memory_mb, misses = alone(world, *sizes)
    print(f"The whole study of {sites:,} sites, in one process: {Figure.of([memory_mb]).text('MB')}")
    count, dwell, error = misses.T
    print(f"Against the catalogue at {len(misses)} of them:")
    print(f"  count: the same at {(count == 0).sum()}, and never off by more than {count.max():.0f}")
    for name, miss in (("longest dwell", dwell), ("worst error", error)):
        print(f"  {name}: within 1% at {(miss < 0.01).sum()}, and never off by more than {miss.max():.2%}")


if __name__ == "__main__":
    parser = command_line(__doc__, repeats=None)
    parser.add_argument("step_deg", nargs="?", type=float, default=10.0, help="the grid's step (%(default)s)")
    main(begin(parser))
