"""The sweep against Skyfield's 1 s scan, a layout's errors against full simulations, and the optimiser against chance.

Times are CPU seconds. The `layout` row of bench_targets.py times the optimiser.
"""

import itertools
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from peers import DAY_S, skyfield_scan, with_elements
from processes import alone
from timing import begin, command_line, compare, cpu_s

from simcore.engine.serial import compute_study
from simcore.jobs import as_scenario, build_job, run_in_process
from simcore.scenario import load_scenario
from simcore.studies.siting.estimate import find_candidates
from simcore.studies.siting.search import Objective
from simcore.studies.siting.station import StationBlock
from simcore.threats.layout_kernels import passing_m

EXAMPLE = Path(__file__).resolve().parents[1] / "scenarios" / "siting.yaml"
TRIANGLE = {"a": {}, "b": {"east_m": 250, "north_m": 20}, "c": {"east_m": 60, "north_m": 220}}
DAY = {
    "constellation": {"source": "do229"},
    "start": {"week": 703, "tow_s": 0},
    "duration_s": 86_400,
    "warmup_s": 70,
    "site": {"lat_deg": -25.1017, "lon_deg": 2.0},
    "receivers": TRIANGLE,
}
RANKS = [0, 2, 4, 7, 11]
KINDS = [("constant", None), ("constant", 0.5), ("lnav", 0.5)]
"""The data bits, and the loop's bandwidth."""
# Seconds into the 750 s message: around page 18 of subframe 4, which has the longest runs of equal bits.
RUNS_S = (531, 534, 537, 540)


def sweep(options):
    span_s = 1800 if options.quick else DAY_S
    with TemporaryDirectory() as folder:
        study = {"baseline_m": list(range(100, 1001, 100)), "step_deg": 1}
        scenario = with_elements(folder, span_s) | {"site": DAY["site"], "studies": {"blind_spot": study}}
        events = run_in_process(scenario)["blind_spot"].sizes["event"]
        sides = {"scan": lambda: alone(skyfield_scan, span_s)[0], "sweep": partial(cpu_s, run_in_process, scenario)}
        scan_s, sweep_s = compare(sides, options.repeats).values()
    print(f"Skyfield's 1 s scan of 32 satellites for {span_s / 3600:g} h: {scan_s.text('s')}")
    print(f"360 angles by 10 lengths for their {events:,} events: {sweep_s.text('s')}")
    print(f"  against the scan: {(sweep_s / scan_s).text('of one scan')}")


def simulated_m(head, event, shift_chips, message_s):
    """The most that passes in `event` studies at one code offset. Six phases give each receiver's error at all."""
    time_s = event.undetected_time_s.item()
    study = {
        "pair": [event.prn_a.item(), event.prn_b.item()],
        "near_s": event.time_s.item(),
        "code_offset_chips": event.undetected_code_offset_chips.item() + shift_chips,
        "frame_offset_s": (message_s - time_s) % 750,
        "from_s": time_s - 40,
        "to_s": time_s + 15,
        "monitors": ["b_value"],
    }
    errors_m = []
    for phase_deg in range(0, 360, 60):
        phases = {"receiver_phases_deg": dict.fromkeys(TRIANGLE, phase_deg)}
        run = run_in_process(head | {"studies": {"event": study | phases}})["event"]
        errors_m.append(run.smoothed_error_m.sel(prn=event.undetected_prn.item()).fillna(0).values)
    errors_m = np.fft.irfft(np.fft.rfft(errors_m, axis=0)[:3], 72, axis=0) * 12
    instants_m = np.concatenate([errors_m.max(axis=0), -errors_m.min(axis=0)], axis=1).clip(0).T.copy()
    return max(passing_m(each, -1, 2 * event.b_value_threshold_m.item()) for each in instants_m)


def accuracy(options):
    ranks, kinds = (RANKS[:1], KINDS[:1]) if options.quick else (RANKS, KINDS)
    print(f"Full simulation over the figure, for a triangle and {len(ranks)} of the twelve worst events of each kind:")
    for nav_data, loop_hz in kinds:
        signals = {"cn0_dbhz": {3: 41.3, 13: 51.3}, "noise": False, "nav_data": nav_data}
        head = DAY | {"signals": signals, "tracking": {"loop_bandwidth_hz": loop_hz}}
        head |= {"duration_s": 7200} if options.quick else {}
        result = run_in_process(head | {"studies": {"siting": {}}})["siting"]
        result = result.isel(event=np.argsort(-result.undetected_broadcast_error_m.values))
        for name, chosen in (("on 0 kHz", result.line_khz == 0), ("off it", result.line_khz != 0)):
            # An `event` study of a pair needs a crossover above the mask.
            crosses = (np.minimum(result.elevation_a_deg, result.elevation_b_deg) >= 5) & ~result.near_miss
            events, ratios = result.isel(event=chosen & crosses & ~result.unbounded), []
            for rank in ranks:
                event = events.isel(event=rank)
                ends = nav_data == "constant" and loop_hz and event.line_khz == 0
                cases = itertools.product(
                    (0, -0.15, 0.15, -0.4, 0.4) if ends else [0], RUNS_S if nav_data == "lnav" else [0]
                )
                reached_m = max(simulated_m(head, event, *case) for case in cases)
                ratios.append(reached_m / event.undetected_broadcast_error_m.item())
            print(f"  {nav_data}, loop {loop_hz}, {name}: {min(ratios):.2f} to {max(ratios):.2f}")


def optimiser(options):
    scenario = load_scenario(EXAMPLE)
    if options.quick:
        scenario = as_scenario(scenario.model_copy(update={"duration_s": 1800}))
    study = build_job(scenario).studies["siting"]
    result, ground, sky = compute_study(study, scenario.seed, "siting"), study.ground, study.sky
    span_s = 0, sky.duration_s
    # Leaving out the events off 0 kHz can only favour the random layouts.
    found = find_candidates(sky, StationBlock(sky, scenario, span_s, 0).list_events(), span_s, ground.reach_m, 0)
    objective = Objective(sky, scenario, found[np.argsort(-found.reach_m)], ground, failures=False)
    layouts_m = ground.random_layouts_m(np.random.default_rng(0), 20 if options.quick else 1000)
    errors_m = [objective(each_m) for each_m in ground.layouts_m(layouts_m)]
    print(f"The example's layout: {result.undetected_broadcast_error_m.max().item():.3f} m")
    print(f"{len(errors_m)} random layouts, estimated: median {np.median(errors_m):.3f} m, best {min(errors_m):.3f} m")
    print(f"Recommended: {np.round(result.layout_undetected_error_m.values, 3)} m")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sweep, accuracy, optimiser)}
    options = begin(command_line(__doc__, parts=parts))
    for name in options.parts:
        parts[name](options)
