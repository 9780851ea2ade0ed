"""The compiled tracking of one channel: its code loop, where its discriminators are zero, and its losses of lock.

The terms are those of `correlator`. With no loop, each sample's zero is sought from the last one's. A processor would
wait on every step of that chain, so a strip is cut into *runs*, one for each lane of a vector, which are solved side by
side from no error. Each run is then begun again from where the one before it ended, and followed until it joins its
first solution. That takes a few samples, unless a discriminator has several zeros.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.compiled import njit
from simcore.compiled.lanes import LANES, load, store, zeros
from simcore.compiled.picking import ALL_LANES, below, first_lane, lane, load_columns, magnitude, pick, read, write
from simcore.signals.codes import CHIP_LENGTH_M
from simcore.signals.correlator import (
    BATCH,
    COMPILING,
    FIRST_TAP_PAIR,
    STRIP,
    Channel,
    Lanes,
    Scratch,
    Shapes,
    Signals,
    Singles,
    Strip,
    aligned_zeros,
    allocate_strip,
    correlate_batch,
    read_pair,
    step,
)
from simcore.signals.noise import CARRIER, CODE, FIRST_TAP, INDEPENDENT

_RUN = STRIP // LANES
_CLOSE_CHIPS = 1e-4
"""One more step from a discriminator error this small ends within a few millimetres of the zero."""
_LONGEST_STEP_CHIPS = 0.1
_JOINED_CHIPS = 2e-8
"""Two solutions this close differ by the rounding of single precision."""


class Discriminators(NamedTuple):
    """A channel's two discriminators, of which the first runs through a loop unless `loop_gain` is zero."""

    slopes: tuple[float, float]
    lock_ranges: tuple[float, float]
    loop_gain: float
    own_peak: float
    prompt_share: float
    """One if they take the carrier phase of the disturbed prompt, and zero if that of the signal."""
    reacquiring: int
    """The samples that a loss of lock costs."""


class _Runs(NamedTuple):
    """The search for the zeros in a strip."""

    live: IntArray  # for each sample of a run, the mask of the runs that have a signal and lock there
    found: Singles  # the zeros, on (sample of a run, run)
    errors: Singles  # a vector, from which single lanes are read
    outputs: Singles  # a quad for each run


def allocate_work(satellites: int, taps: int) -> tuple[Strip, Scratch, _Runs]:
    """Return the arrays that `track` works in, with so many extra taps."""
    vectors = map(aligned_zeros, (STRIP, 2 * LANES, 4 * LANES))
    return *allocate_strip(satellites, FIRST_TAP_PAIR + (taps + 1) // 2), _Runs(np.zeros(_RUN, np.int64), *vectors)


@step
def _discriminate(given: Discriminators, which: int, outputs: tuple[Any, Any, Any, Any]) -> Any:
    """Return the error in chips that a discriminator reports, from its pair of outputs: as numbers, or in lanes."""
    real = outputs[0] * given.prompt_share + given.own_peak * (1 - given.prompt_share)
    imag = outputs[1] * given.prompt_share
    in_phase = (outputs[2] * real + outputs[3] * imag) * (given.own_peak / given.slopes[which])
    return in_phase / (real * real + imag * imag + 1e-30)


@step
def _read_runs(shapes: Shapes, strip: Strip, runs: _Runs, which: int, at: int, error: Lanes, mask: int) -> Any:
    """Return a discriminator's pair of outputs, at the `error` of each run in a mask, in its sample `at`."""
    store(runs.errors, 0, error)
    while mask:
        run, mask = first_lane(mask), mask & mask - 1
        write(
            runs.outputs, 4 * run, read_pair(shapes, strip, run * _RUN + at, which, np.float64(read(runs.errors, run)))
        )
    return load_columns(runs.outputs)


@step
def _find_zeros(
    shapes: Shapes, given: Discriminators, strip: Strip, runs: _Runs, which: int, at: int, error: Lanes, seeking: int
) -> Lanes:
    """Walk each run that is `seeking` the way the discriminator points, and close in once that changes sign."""
    move, previous, far_error, far_value = zeros(), zeros(), zeros(), zeros()
    for _ in range(80):
        if not seeking:
            break
        value = _discriminate(given, which, _read_runs(shapes, strip, runs, which, at, error, seeking))
        # Halving is the Illinois rule, which keeps one end of a bracket from sticking.
        crossed = below(value * previous, 0.0)
        far_error, far_value = pick(crossed, error - move, far_error), pick(crossed, previous, far_value * 0.5)
        bracketed = below(0.0, magnitude(far_value))
        # Until then a secant is taken, but on a flat discriminator no more than twice the last move.
        secant = value / (previous - value)
        secant = move * pick(below(magnitude(value), magnitude(previous)) & below(secant, 2.0), secant, 2.0)
        move = pick(below(0.0, magnitude(previous)), secant, value)
        move = pick(bracketed, value * (far_error - error) / (value - far_value), move)
        move = pick(below(move, _LONGEST_STEP_CHIPS), move, _LONGEST_STEP_CHIPS)
        move = pick(below(move, -_LONGEST_STEP_CHIPS), -_LONGEST_STEP_CHIPS, move)
        error, previous = pick(seeking, error + move, error), value
        settled = below(magnitude(value), _CLOSE_CHIPS) | bracketed & below(magnitude(move), 1e-7)
        seeking &= ~settled & below(magnitude(error), given.lock_ranges[which])
    return error


@step
def _unless_lost(error: Lanes, lock_range: float) -> Lanes:
    """Return where the next search begins: at this error, or on the peak once lock is lost."""
    return pick(below(magnitude(error), lock_range), error, 0.0)


@step
def _solve_strip(shapes: Shapes, given: Discriminators, strip: Strip, runs: _Runs, which: int, before: float) -> float:
    """Find a discriminator's zero in every live sample, from the one `before`, and return where the next begins."""
    starts, unsure, is_first = pick(1, before, 0.0), ALL_LANES, True
    while unsure:
        error = starts
        for at in range(_RUN):
            live, earlier = read(runs.live, at), load(runs.found, at)
            error = pick(live, _find_zeros(shapes, given, strip, runs, which, at, error, unsure & live), 0.0)
            store(runs.found, at, pick(unsure, error, earlier))
            if not is_first:
                unsure &= below(_JOINED_CHIPS, magnitude(error - earlier))
            if not unsure:
                break
            error = _unless_lost(error, given.lock_ranges[which])
        write(runs.errors, 0, before)
        write(runs.errors, 1, _unless_lost(load(runs.found, _RUN - 1), given.lock_ranges[which]))
        unsure = below(_JOINED_CHIPS, magnitude(load(runs.errors, 0) - starts))
        starts, is_first = load(runs.errors, 0), False
    return np.float64(read(runs.errors, LANES))


@step
def _write_taps(
    shapes: Shapes, strip: Strip, sample: int, error: float, turn: Any, out: FloatArray, column: int
) -> None:
    """Write the part of each extra tap that is in phase with the unit phasor `turn`, with the replica `error` late."""
    (rows, samples), row = out.shape, FIRST_TAP
    for pair in range(FIRST_TAP_PAIR, len(shapes.levers)):
        taps = read_pair(shapes, strip, sample, pair, error)
        write(out, row * samples + column, lane(taps, 0) * turn[0] + lane(taps, 1) * turn[1])
        if row + 1 < rows:
            write(out, (row + 1) * samples + column, lane(taps, 2) * turn[0] + lane(taps, 3) * turn[1])
        row += 2


@step
def _track_strip(
    shapes: Shapes,
    given: Discriminators,
    strip: Strip,
    runs: _Runs,
    state: tuple[float, int],
    out: FloatArray,
    first: int,
) -> tuple[float, int]:
    """Write all but the independent code from column `first` on, and take the losses of lock out of the live samples.

    The `state`, which is also returned, is the loop's error and the samples until lock is regained.
    """
    (error, waiting), (rows, samples) = state, out.shape
    for sample in range(min(STRIP, samples - first)):
        run, at, column = sample // _RUN, sample % _RUN, first + sample
        is_live, before, real, imag = read(runs.live, at) >> run & 1, 0.0, np.float32(1), np.float32(0)
        if given.loop_gain == 0:
            error = np.float64(read(runs.found, at * LANES + run))
        if is_live and abs(error) < given.lock_ranges[0]:
            pair, before = read_pair(shapes, strip, sample, 0, error), error
            real, imag = lane(pair, 0), lane(pair, 1)
            error += given.loop_gain * _discriminate(given, 0, (real, imag, lane(pair, 2), lane(pair, 3)))
        if not (is_live and abs(error) < given.lock_ranges[0]):
            error, waiting = 0.0, given.reacquiring if is_live else 1
            write(runs.live, at, read(runs.live, at) & ~(1 << run))
        if waiting:
            waiting -= 1
            for row in range(rows):
                write(out, row * samples + column, np.nan)
            continue
        write(out, CARRIER * samples + column, imag / real)  # a receiver cannot tell a reversed prompt from a data bit
        write(out, CODE * samples + column, error * CHIP_LENGTH_M)
        if rows > FIRST_TAP:
            size = math.sqrt(real * real + imag * imag)
            turn = (real / size, imag / size) if given.prompt_share else (np.float32(1), np.float32(0))
            _write_taps(shapes, strip, sample, before, turn, out, column)
    return error, waiting


@step
def _write_independent(runs: _Runs, out: FloatArray, first: int) -> None:
    """Write the zeros that were found as the independent code, wherever the tracked code was measured."""
    samples = out.shape[1]
    for sample in range(min(STRIP, samples - first)):
        error = read(runs.found, sample % _RUN * LANES + sample // _RUN)
        if not math.isnan(read(out, CODE * samples + first + sample)):
            write(out, INDEPENDENT * samples + first + sample, min(max(error, -1.0), 1.0) * CHIP_LENGTH_M)


@njit(cache=True, **COMPILING)
def track(
    signals: Signals,
    channel: Channel,
    shapes: Shapes,
    given: Discriminators,
    strip: Strip,
    scratch: Scratch,
    runs: _Runs,
    out: FloatArray,
) -> None:
    """Write a channel's errors on (row, sample), with NaN wherever it is not measured or has lost lock.

    The rows are those of its noise: the tangent of the carrier's error, the code's error at each spacing in metres, and
    the extra taps.
    """
    state, tracked, independent = (0.0, 0), 0.0, 0.0
    for first in range(0, out.shape[1], STRIP):
        for at in range(_RUN):
            write(runs.live, at, 0)
        for sample in range(0, min(STRIP, out.shape[1] - first), BATCH):
            if channel.above_mask[(first + sample) // signals.segment_samples]:
                correlate_batch(signals, channel, shapes, scratch, strip, first + sample)
                for at in range(sample % _RUN, sample % _RUN + BATCH):
                    write(runs.live, at, read(runs.live, at) | 1 << sample // _RUN)
        for which in range(2):
            if which == 1 or given.loop_gain == 0:
                last = _solve_strip(shapes, given, strip, runs, which, independent if which else tracked)
                tracked, independent = (tracked, last) if which else (last, independent)
            if which == 0:
                state = _track_strip(shapes, given, strip, runs, state, out, first)
        _write_independent(runs, out, first)
