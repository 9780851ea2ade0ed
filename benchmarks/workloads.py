"""Work that is timed inside a process of either side, through interfaces that the release and the new code both have.

The project is imported inside the functions, so that each process takes its own side's.
"""

import time
from typing import NamedTuple

from peers import SITE, record_samples

PAPER_MONITORS = ["fdcc", "ccd", "dsigma", "b_value", "b_value_unsmoothed"]
RATE_HZ = 2


def all_in_view(duration_s):
    """Return the scenario of an `event` study of every satellite in view at four receivers."""
    return {
        "constellation": {"source": "do229"},
        "start": {"week": 703, "tow_s": 40_000},
        "duration_s": duration_s,
        "warmup_s": 0,
        "site": SITE,
        "receivers": {"a": {"east_m": -150}, "b": {"north_m": 130}, "c": {"east_m": 150}, "d": {"north_m": -120}},
        "monitors": {"rate_hz": RATE_HZ},
        "studies": {"event": {"monitors": PAPER_MONITORS}},
    }


def compute(scenario):
    """Return the CPU seconds of a scenario's one study, from its keys to its summary, and its result."""
    from simcore.jobs import run_in_process

    began_s = time.process_time()
    (result,) = run_in_process(scenario).values()
    return time.process_time() - began_s, result


def measure_study(scenario):
    """Return a study's CPU seconds."""
    return compute(scenario)[0]


def measure_chain(scenario):
    """Return an `event` study's CPU seconds, and the channel-seconds that it measured."""
    spent_s, result = compute(scenario)
    return spent_s, int(result.code_error_m.count()) / RATE_HZ


def measure_trials(scenario):
    """Return an `integrity` study's CPU seconds, and the trials that it ran, direct and rare."""
    spent_s, result = compute(scenario)
    return spent_s, int(result.trials.sum() + result.rare_trials.sum())


def measure_trial_blocks(scenario):
    """Return the CPU seconds of an `integrity` study's blocks of trials alone, and the trials in them."""
    from simcore.engine.encoding import decode_block, encode_block
    from simcore.engine.seeds import block_seed
    from simcore.jobs import as_scenario, build_job

    job = build_job(as_scenario(scenario))
    ((label, study),) = job.studies.items()
    blocks, done, spent_s, count = study.blocks(), [], 0.0, 0
    while len(blocks):
        for block in blocks:
            began_s = time.process_time()
            encoded = encode_block(study.compute(study.load(block), block_seed(job.seed, label, len(done))))
            if block.trials:
                spent_s += time.process_time() - began_s
                count += sum(len(each.numbers) for each in block.trials)
            done.append(decode_block(encoded))
        blocks = study.more_blocks(done)
    return spent_s, count


def write_samples(folder, rate_hz, seconds):
    """Write a sample file for GNSS-SDR, and return its path and its satellites."""
    _, scene, path = record_samples(folder, rate_hz, rate_hz, seconds)
    return path, scene.prns


class Plan(NamedTuple):
    wall_s: float
    """Of planning the study, and of importing the project if this is the process's first work."""
    blocks: int
    expected_cpu_s: float
    """The study's own estimate."""


_planned = {}


def plan(scenario, kind=None):
    """Plan a scenario's one study, and keep its first round of blocks, or those of one kind, for `time_blocks`."""
    began_s = time.perf_counter()
    from simcore.jobs import as_scenario, build_job

    job = build_job(as_scenario(scenario))
    ((label, study),) = job.studies.items()
    blocks = [block for block in study.blocks() if kind is None or block[0] == kind]
    _planned.update(seed=job.seed, label=label, study=study, blocks=blocks)
    return Plan(time.perf_counter() - began_s, len(blocks), study.cost().cpu_s)


def time_blocks(indices, clock):
    """Return the mean time of these of the planned blocks, as a worker computes them."""
    from simcore.engine.encoding import encode_block
    from simcore.engine.seeds import block_seed

    study, began_s = _planned["study"], clock()
    for index in indices:
        seed = block_seed(_planned["seed"], _planned["label"], index)
        encode_block(study.compute(study.load(_planned["blocks"][index]), seed))
    return (clock() - began_s) / len(indices)


def spread_samples(blocks, samples, size):
    """Return samples of block numbers, each spread evenly over all the blocks, and each offset from the others."""
    return [[int((at + (sample + 0.5) / samples) * blocks / size) for at in range(size)] for sample in range(samples)]
