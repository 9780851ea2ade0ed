"""The whole `crossovers` study against Skyfield's 1 s scan.

Times are CPU seconds, with numba's cache warm.
"""

import tempfile
import time
from functools import partial

from peers import DAY_S, SITE, skyfield_scan, with_elements
from processes import alone, peak_mb, time_and_memory
from timing import begin, command_line, interleave


def study(duration_s):
    """Return the study's CPU seconds, its peak megabytes and its number of events."""
    from simcore.jobs import run_in_process

    with tempfile.TemporaryDirectory() as folder:
        scenario = with_elements(folder, duration_s) | {"site": SITE, "studies": {"crossovers": {}}}
        run_in_process(scenario | {"duration_s": 1800})
        began_s = time.process_time()
        events = run_in_process(scenario)["crossovers"].sizes["event"]
        return time.process_time() - began_s, peak_mb(), events


def main(options):
    span_s, spans = (1800, 2) if options.quick else (DAY_S, 5)
    alone(study, span_s)  # compiles, which would count in the peak memory
    sides = {"scan": (skyfield_scan, span_s), "one": (study, span_s), "many": (study, spans * span_s)}
    runs = interleave({name: partial(alone, *call) for name, call in sides.items()}, options.repeats)
    (scan_s, scan_mb), (one_s, one_mb), (many_s, many_mb) = map(time_and_memory, runs.values())
    print(f"Skyfield's 1 s scan of 32 satellites for {span_s / 3600:g} h: {scan_s.text('s')}, {scan_mb.text('MB')}")
    print(f"Their {runs['one'][0][2]:,} events, ranked: {one_s.text('s')}, {one_mb.text('MB')}")
    print(f"  against the scan: {(one_s / scan_s).text('of one scan')}")
    print(f"For {spans} times the span: {many_s.text('s')}, {many_mb.text('MB')}")
    print(f"  against one span: {(many_s / one_s).text('times as long')}")


if __name__ == "__main__":
    main(begin(command_line(__doc__)))
