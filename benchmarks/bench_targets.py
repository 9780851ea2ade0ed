"""The seven speed targets, each against the release or a peer that is timed in the same run.

Run it on an idle machine with two cores, since `year`, `small` and `first` are wall times. A long row repeats its
timings only while its share of a quarter of an hour lasts, and each figure says how many it had.
"""

import contextlib
import shutil
import sys
import tempfile
import time
import traceback
from functools import cached_property, partial
from typing import NamedTuple

import sides
import workloads
from peers import DAY_S, gnss_sdr_track, skyfield_scan, tracking_rate, with_elements
from processes import BenchmarkError, alone, summarise
from timing import Figure, begin, command_line, compare, interleave, rounded

LONGEST_YEAR_S, LONGEST_MAP_S = 600, 150
"""Without `--whole`, work that is expected to take longer is estimated."""
MAP_SAMPLE_S = 8
FLAT_MEMORY = 1.25
"""Memory counts as flat if a year's peak is at most this many times a day's."""
RELEASE_MONITORS = [
    *("fdcc", "fdcc_latched", "fdcc_policy", "fdcc_shared", "sdm", "screening", "screening_all_codes"),
    *("ccd", "dsigma", "b_value", "b_value_unsmoothed", "sdm+ccd", "fdcc_policy+b_value"),
]
"""All that the release compares by default."""


class Outcome(NamedTuple):
    """A figure, with the target to reach and the one to aim for."""

    name: str
    figure: Figure
    unit: str
    reach: float | None = None
    aim: float | None = None
    at_most: bool = False

    def text(self, judged):
        words = [f"{self.name}: {self.figure.text(self.unit)}"]
        for label, target in (("Reach", self.reach), ("Aim for", self.aim)):
            if target is not None:
                verdict = self.figure.judge(target, at_most=self.at_most) if judged else "not judged at this size"
                words.append(f"{label} {target:,g}{' or less' if self.at_most else ''}: {verdict}")
        return ". ".join(words) + "."


class Bench:
    """The two sides, and the flags of this run."""

    def __init__(self, options):
        self.quick, self.whole = options.quick, options.whole
        self.repeats = min(options.repeats, 2) if options.quick else options.repeats
        self.new = sides.working_tree()

    @cached_property
    def old(self):
        return sides.release()

    def size(self, full, quick):
        return quick if self.quick else full


def call(process, function, *arguments):
    return process.submit(function, *arguments).result()


def with_study(scenario, label, **options):
    """Return a scenario with only one of its studies, and these options changed."""
    return scenario | {"studies": {label: scenario["studies"][label] | options}}


def year(bench):
    """The verdict and its cost by the bound, against the release's three days of trials. Wall time on two workers."""
    campaign = bench.old.example("campaign")
    # Each side compares the monitors that it does by default, of which the new code has all the release's and more.
    bound = campaign | {"studies": {"integrity": {"trials": 0, "aimed_cases": 0}}}
    if bench.quick:
        campaign = with_study(campaign, "integrity", trials=40, survey_s=0) | {"duration_s": 1800}
        bound = with_study(bound, "integrity", survey_s=60)

    spans_s = bench.size({days: days * DAY_S for days in (1, 30, 365)}, {1: 300, 30: 400, 365: 500})
    if bench.quick:
        print(f"  QUICK: the days stand for {', '.join(map(str, spans_s.values()))} s, and the campaign for 1,800 s")

    def run_bound(days):
        return bench.new.run(bound | {"duration_s": spans_s[days]}, "--workers", "2")

    run_bound(1)  # compiles
    with contextlib.ExitStack() as stack:
        work = {1: partial(run_bound, 1), 30: partial(run_bound, 30)}
        if not bench.whole:
            workers = [stack.enter_context(bench.old.process()) for _ in range(2)]
            work["release"] = sample_campaign(bench, campaign, workers)
        runs = interleave(work, bench.repeats, budget_s=130)
    if bench.whole:
        old_s, _, old_mb = summarise([bench.old.run(campaign, "--workers", "2")])
        print(f"  the release's campaign, whole: {old_s.text('s')}, {old_mb.text('MB')}")
    else:
        old_s = Figure.timed(runs["release"])
        print(f"  the release's campaign, ESTIMATED from {len(runs['release'])} sample(s): {old_s.text('s')}")

    year_s = Figure.timed(run.wall_s for run in runs[30]) * (365 / 30)
    if bench.whole or year_s.value <= LONGEST_YEAR_S:
        runs[365] = [run_bound(365)]
    spans = {days: summarise(runs[days]) for days in (1, 30, 365) if days in runs}
    for days, (wall_s, cpu_s, peak_mb) in spans.items():
        print(f"  {days} day(s) by the bound: {wall_s.text('s')}, {cpu_s.text('CPU-s')}, {peak_mb.text('MB')}")
    if 365 in spans:
        name, year_s = "A year by the bound", spans[365][0]
    else:
        name = "A year by the bound (ESTIMATED from 30 days)"
        print(f"  365 days would take up to {rounded(year_s.value)} s, and are run only with --whole")
    name += ", against the release's three days of trials" + ("" if bench.whole else " (ESTIMATED)")
    yield Outcome(name, old_s / year_s, "times as fast", reach=1)
    yield Outcome("30 days by the bound", spans[30][0], "s", aim=10, at_most=True)
    name, growth = f"Peak memory of {max(spans)} days", spans[max(spans)][2] / spans[1][2]
    yield Outcome(name, growth, "times a day's", reach=FLAT_MEMORY if 365 in spans else None, at_most=True)


def sample_campaign(bench, campaign, workers):
    """Return a function that estimates the campaign's wall time from a further sample of its blocks at each call.

    The workers compute their blocks at the same time, as in a run. The estimate is the time to import and plan, and all
    the blocks at the sample's pace. It leaves out the cluster, the store and the summary, so it favours the release.
    """

    def on_all(function, *arguments):
        return [each.result() for each in [w.submit(function, *a) for w, *a in zip(workers, *arguments, strict=True)]]

    def time_blocks(samples):
        return on_all(workloads.time_blocks, samples, [time.perf_counter] * len(workers))

    plans = on_all(workloads.plan, [campaign] * len(workers))
    fixed_s, blocks, size = max(plan.wall_s for plan in plans), plans[0].blocks, bench.size(5, 1)
    time_blocks([[blocks - 1]] * len(workers))  # finishes the imports
    samples = workloads.spread_samples(blocks, len(workers) * bench.repeats, size)
    rounds = (samples[at :: bench.repeats] for at in range(bench.repeats))
    print(f"  a sample is {len(workers) * size} of the release's {blocks} blocks; --whole runs them all")
    return lambda: fixed_s + sum(time_blocks(next(rounds))) * blocks / len(workers) ** 2


def trial(bench):
    """A trial at four receivers with every error source, of one pair and of a campaign's many events. CPU time."""
    campaign = bench.old.example("campaign") | {"duration_s": 3600}
    del campaign["signals"]["flex_power"]  # which comes on the second day
    pair = bench.old.example("power_sweep") | {"receivers": campaign["receivers"]}
    pair["signals"] |= campaign["signals"]
    # The window is given, since the two sides' defaults differ. Both add a quarter as many rare-event trials.
    options = {"window_s": 120, "monitors": RELEASE_MONITORS, "cause_trials": 0, "survey_s": 0}
    with bench.old.process() as old, bench.new.process() as new:
        # The new code's search for aimed cases is no trial, and the release has no key for it.
        setups = {bench.old: (old, options), bench.new: (new, options | {"aimed_cases": 0})}

        def run(side, measure, scenario, **more):
            process, keys = setups[side]
            return call(process, measure, scenario | {"studies": {"integrity": keys | more}})

        of_pair = partial(run, measure=workloads.measure_trials, scenario=pair, pair=[3, 13])
        cases = {
            "few": partial(of_pair, trials=bench.size(12, 4)),
            "many": partial(of_pair, trials=bench.size(120, 24)),
            "events": partial(run, measure=workloads.measure_trial_blocks, scenario=campaign, trials=bench.size(60, 8)),
        }
        for side in setups:  # compiles
            cases["few"](side)
            cases["events"](side, trials=4)
        runs = interleave({(s, name): partial(case, s) for name, case in cases.items() for s in setups}, bench.repeats)
    took_s = {key: Figure.timed(spent_s for spent_s, _ in each) for key, each in runs.items()}
    pair_ms, events_ms = [], []
    for side in setups:
        (few_s, few), (many_s, many), (events_s, count) = ((took_s[side, c], runs[side, c][0][1]) for c in cases)
        pair_ms.append((many_s - few_s) * (1000 / (many - few)))
        events_ms.append(events_s * (1000 / count))
        print(f"  {side.name}: whole studies of {few} trials, {few_s.text('s')}, and of {many}, {many_s.text('s')}")
        print(f"    a trial of the pair, by their difference: {pair_ms[-1].text('ms')}")
        print(f"    one of a campaign's {count}, with its share of preparing its event: {events_ms[-1].text('ms')}")
    whole = took_s[bench.old, "many"] / took_s[bench.new, "many"]
    print(f"  the pair's longer study, fixed costs included: {whole.text('times as fast')}")
    for name, (old_ms, new_ms) in (("of one pair", pair_ms), ("in a campaign", events_ms)):
        yield Outcome(f"An integrity trial {name}", old_ms / new_ms, "times as fast", reach=2.5, aim=5)


def chain(bench):
    """All in view at four receivers with the paper's monitors, against GNSS-SDR's tracking at 4 Msps. CPU time."""
    if not shutil.which("gnss-sdr"):
        print("  GNSS-SDR is not installed, so this row is left out. On Debian or Ubuntu: apt install gnss-sdr")
        return
    scenario, rate_hz, lengths_s = workloads.all_in_view(bench.size(1800, 120)), 4e6, bench.size((5, 25), (2, 5))
    with tempfile.TemporaryDirectory() as folder, bench.new.process() as new:
        path, prns = call(new, workloads.write_samples, folder, rate_hz, lengths_s[1])
        work = {"ours": partial(call, new, workloads.measure_chain, scenario)}
        work["ours"]()  # compiles
        work |= {each_s: partial(call, new, gnss_sdr_track, path, prns, rate_hz, each_s) for each_s in lengths_s}
        runs = interleave(work, bench.repeats)
    ours = runs["ours"][0][1] / Figure.timed(spent_s for spent_s, _ in runs["ours"])
    theirs = tracking_rate(*(runs[each_s] for each_s in lengths_s), lengths_s[1] - lengths_s[0])
    for name, rate in ((bench.new.name, ours), ("GNSS-SDR", theirs)):
        print(f"  {name}: {rate.text('channel-seconds per CPU-second')}")
    yield Outcome("All in view with the paper's monitors", ours / theirs, "times GNSS-SDR", reach=2000, aim=5000)


def time_both(bench, time_side, repeats, budget_s):
    """Interleave the two sides, print their times, and return the release's and then the new code's."""
    took_s = compare({side: partial(time_side, side) for side in (bench.old, bench.new)}, repeats, budget_s)
    for side, spent_s in took_s.items():
        print(f"  {side.name}: {spent_s.text('s')}")
    return took_s.values()


def small(bench):
    """The paper's event alone by `simcore run`, with numba's cache warm. Wall time from command to exit."""
    scenario = with_study(bench.old.example("paper"), "event")
    for side in (bench.old, bench.new):
        side.run(scenario)  # compiles
    old_s, new_s = time_both(bench, lambda side: side.run(scenario).wall_s, bench.size(bench.repeats + 2, 1), 40)
    yield Outcome("A small run, warm", old_s / new_s, "times as fast", reach=2)
    yield Outcome("A small run, warm", new_s, "s", aim=1, at_most=True)


def first(bench):
    """The paper's scenario by `simcore run`, on a new copy of the code each time. Wall time from command to exit."""
    scenario = bench.old.example("paper")
    if bench.quick:
        scenario = with_study(scenario, "blind_spot")
    old_s, new_s = time_both(bench, lambda side: side.run_first(scenario).wall_s, bench.size(bench.repeats, 1), 100)
    yield Outcome("The paper's scenario, first run after installing", old_s / new_s, "times as fast", reach=2)


def world_map(bench):
    """The whole `world` study of a day at 1 degree, for each site, against Skyfield's 1 s scan of one. CPU time."""
    duration_s, step_deg, worst = bench.size((DAY_S, 1, 10), (3600, 60, 1))
    sites = (180 // step_deg + 1) * (360 // step_deg)
    with tempfile.TemporaryDirectory() as folder, bench.new.process() as new:
        scenario = with_elements(folder, duration_s) | {"studies": {"world": {"step_deg": step_deg, "worst": worst}}}
        measure = partial(call, new, workloads.measure_study)
        measure(with_study(scenario, "world", lat_deg=[0, 1], lon_deg=[0, 1], step_deg=1, worst=1))  # compiles
        plan = call(new, workloads.plan, scenario, "map")
        work = {"scan": lambda: alone(skyfield_scan, duration_s)[0]}
        if is_whole := bench.whole or (plan.expected_cpu_s <= LONGEST_MAP_S and not bench.quick):
            runs = interleave(work | {"map": partial(measure, scenario)}, bench.repeats, budget_s=120)
            map_s = Figure.timed(runs["map"])
        else:
            size = bench.size(max(round(MAP_SAMPLE_S * plan.blocks / plan.expected_cpu_s), 5), 1)
            print(f"  a sample is {size} of the map's {plan.blocks:,} blocks; --whole runs them all")
            samples = iter(workloads.spread_samples(plan.blocks, bench.repeats, size))
            # The first block builds the study's tables, which are counted once, in the fixed part.
            call(new, workloads.time_blocks, [0], time.process_time)
            work["block"] = lambda: call(new, workloads.time_blocks, next(samples), time.process_time)
            runs = interleave(work, bench.repeats, budget_s=90)
            # The search for the worst events costs the same on any grid.
            fixed_s = Figure.timed([measure(with_study(scenario, "world", step_deg=bench.size(30, 90)))])
            print(f"  its fixed part, as a whole study of a coarse grid: {fixed_s.text('s')}")
            map_s = fixed_s + Figure.timed(runs["block"]) * plan.blocks
    scan_s, label = Figure.timed(runs["scan"]), "" if is_whole else " (ESTIMATED)"
    print(f"  {sites:,} sites{label}: {map_s.text('s')}, or {(map_s * (1000 / sites)).text('ms a site')}")
    print(f"  Skyfield's scan of one site: {scan_s.text('s')}")
    unit = "times less per site than Skyfield's scan"
    yield Outcome(f"A {step_deg}-degree world map{label}", scan_s * sites / map_s, unit, reach=3400, aim=13_000)


def layout(bench):
    """The whole `siting` study of the release's example: a layout judged over a day, and three found. CPU time."""
    scenario = with_study(bench.old.example("siting"), "siting")
    search = scenario["studies"]["siting"]["optimize"]
    short = with_study(scenario, "siting", optimize=search | {"layouts": 1}) | {"duration_s": 1800}
    with bench.old.process() as old, bench.new.process() as new:
        processes = {bench.old: old, bench.new: new}
        for process in processes.values():
            call(process, workloads.measure_study, short)  # compiles

        def time_side(side):
            return call(processes[side], workloads.measure_study, bench.size(scenario, short))

        old_s, new_s = time_both(bench, time_side, bench.size(bench.repeats, 1), 100)
    yield Outcome("A layout search over a day", old_s / new_s, "times as fast", reach=1, aim=5)


ROWS = {
    "year": year,
    "trial": trial,
    "chain": chain,
    "small": small,
    "first": first,
    "map": world_map,
    "layout": layout,
}


def main(options):
    bench, lines, failed = Bench(options), [], False
    for name in options.parts:
        print(f"\n{name}: {ROWS[name].__doc__}")
        began_s = time.perf_counter()
        try:
            found = [outcome.text(judged=not bench.quick) for outcome in ROWS[name](bench)] or ["Left out."]
        except BenchmarkError as error:
            found, failed = [f"FAILED. {error}"], True
        except Exception:  # the other rows are still worth their time
            found, failed = [f"FAILED. {traceback.format_exc()}"], True
        print(*(f"  {line}" for line in found), f"  This row took {time.perf_counter() - began_s:.0f} s.", sep="\n")
        lines += [f"{name:7}{line}" for line in found]
    print(f"\nAgainst commit {sides.RELEASE}, unless a peer is named{', at QUICK sizes' if bench.quick else ''}:")
    print(*lines, sep="\n")
    for side in (vars(bench).get("old"), bench.new):
        if side and side.witnessed:
            counts = f"{sum(side.witnessed)} processes in {len(side.witnessed)} runs"
            print(f"Checked for {side.name}: {counts} imported the project only from {side.source}, or a copy of it.")
    return int(failed)


if __name__ == "__main__":
    parser = command_line(__doc__, parts=ROWS)
    parser.add_argument("--whole", action="store_true", help="estimate nothing in `year` and `map`, however long")
    sys.exit(main(begin(parser)))
