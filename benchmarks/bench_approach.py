"""A day of the `approach` example, by kind of work, and its exclusions against a simulation of all interference.

Times are CPU seconds, with numba's cache warm, and with one thread for linear algebra, as a worker has.
"""

import os
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from processes import peak_mb
from timing import Figure, begin, command_line, compare_cpu, cpu_s

from simcore.engine.serial import compute_study
from simcore.jobs import as_scenario, build_job
from simcore.scenario import load_scenario
from simcore.station.exclusions import simulate_exclusions
from simcore.studies.approach.study import RunwayStudy

EXAMPLE = Path(__file__).parent.parent / "scenarios" / "approach.yaml"
SHORT_S = 300


@dataclass(frozen=True, eq=False)
class TimedStudy(RunwayStudy):
    spent_s: Counter = field(default_factory=Counter)

    def compute(self, block, seed):
        began_s = time.process_time()
        result = super().compute(block, seed)
        self.spent_s[block.work.__name__] += time.process_time() - began_s
        return result


def time_study(setting):
    """Return the CPU seconds of the whole study, and those of each kind of block."""
    study = TimedStudy(setting)
    return cpu_s(compute_study, study, 1, "approach"), study.spent_s


def main(options):
    example = load_scenario(EXAMPLE)
    short = build_job(as_scenario(example.model_copy(update={"duration_s": SHORT_S}))).studies["approach"].setting
    setting = short if options.quick else build_job(example).studies["approach"].setting
    time_study(short)
    runs = [time_study(setting) for _ in range(options.repeats)]
    whole_s, memory_mb = Figure.timed(spent_s for spent_s, _ in runs), Figure.of([peak_mb()])
    print(f"One runway, with four receivers and three monitors: {whole_s.text('s')}, {memory_mb.text('MB')}")
    for name, _ in runs[0][1].most_common():
        part_s = Figure.timed(parts_s[name] for _, parts_s in runs)
        print(f"  {name}: {part_s.text('s')}, {(100 * part_s / whole_s).text('%')}")
    span_s = (0, SHORT_S) if options.quick else (36_000, 43_200)
    simulate = partial(simulate_exclusions, setting.scenario, setting.sky, setting.options.monitors, span_s)
    took_s = compare_cpu({"gated": partial(simulate, setting.gate), "whole": partial(simulate, None)}, options.repeats)
    print(f"{span_s[1] - span_s[0]:,} s of exclusions, with the gate: {took_s['gated'].text('s')}")
    print(f"  against none: {(took_s['gated'] / took_s['whole']).text('of the time')}")


if __name__ == "__main__":
    main(begin(command_line(__doc__, repeats=2)))
