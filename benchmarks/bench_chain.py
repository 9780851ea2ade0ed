"""What every error source and every monitor add to the whole chain with all in view.

Times are CPU seconds, with numba's cache warm. The `chain` row of bench_targets.py holds the first against GNSS-SDR.
"""

from functools import partial

from processes import new_process
from timing import Figure, begin, command_line, interleave
from workloads import all_in_view, measure_chain

from simcore.station.monitor_table import MONITORS

EVERYTHING = dict.fromkeys(("ionosphere", "troposphere", "multipath", "receiver_clocks"), True) | {"bandwidth_hz": 20e6}


def main(options):
    plain = all_in_view(60 if options.quick else 1800)
    noisy = plain | {"signals": EVERYTHING}
    cases = {
        "The paper's five monitors": plain,
        "And every error source": noisy,
        "And every monitor": noisy | {"studies": {"event": {"monitors": list(MONITORS)}}},
    }
    with new_process() as process:

        def measure(scenario):
            return process.submit(measure_chain, scenario).result()

        sides = {name: partial(measure, scenario) for name, scenario in cases.items()}
        interleave(sides, 1)
        for name, runs in interleave(sides, options.repeats).items():
            rate = runs[0][1] / Figure.timed(spent_s for spent_s, _ in runs)
            print(f"{name}: {rate.text('channel-seconds per CPU-second')}")


if __name__ == "__main__":
    main(begin(command_line(__doc__)))
