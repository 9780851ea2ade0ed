"""The compiled tracking of one channel: its code loop, where its discriminators are zero, and its losses of lock.

The terms are those of `correlator`. With no loop, each sample's zero is sought from the last one's. A processor would
wait on every step of that chain, so a strip is cut into *runs*, one for each lane of a vector, which are solved side by
side from no error. Each run is then begun again from where the one before it ended, and followed until it joins its
first solution. That takes a few samples, unless a discriminator has several zeros.
"""

from __future__ import annotations

import math
from functools import lru_cache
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
    add_taps,
    aligned_zeros,
    allocate_strip,
    correlate_batch,
    read_pair,
    step,
    take_taps,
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

    gains: tuple[np.float32, np.float32]
    """The height of the signal's own peak, over each one's slope per chip."""
    lock_ranges: tuple[float, float]
    loop_gain: float
    own_peak: np.float32
    prompt_share: np.float32
    """One if they take the carrier phase of the disturbed prompt, and zero if that of the signal."""
    reacquiring: int
    """The samples that a loss of lock costs."""


class Outputs(NamedTuple):
    """What a channel measures, with NaN wherever it is under the mask or has lost lock."""

    errors: FloatArray
    """On (row, sample), as its noise is: the tangent of the carrier's error, and the code's two errors in metres."""
    taps: FloatArray
    """On (tap, value), each value being the mean over `tap_samples`, which divides a batch."""
    tap_samples: int


class _Runs(NamedTuple):
    """The search for the zeros in a strip."""

    live: IntArray  # for each sample of a run, the mask of the runs that have a signal and lock there
    found: Singles  # the zeros, on (sample of a run, run)
    errors: Singles  # a vector, from which single lanes are read
    outputs: Singles  # a quad for each run


_Work = tuple[Strip, Scratch, _Runs]


@lru_cache(maxsize=4)
def allocate_work(satellites: int, taps: int) -> _Work:
    """Return the arrays that `track` works in, with so many extra taps. It holds the GIL, so threads may share them."""
    vectors = map(aligned_zeros, (STRIP, 2 * LANES, 4 * LANES))
    return *allocate_strip(satellites, FIRST_TAP_PAIR + (taps + 1) // 2), _Runs(np.zeros(_RUN, np.int64), *vectors)


@step
def _discriminate(given: Discriminators, which: int, outputs: tuple[Any, Any, Any, Any]) -> Any:
    """Return the error in chips that a discriminator reports, from its pair of outputs: as numbers, or in lanes."""
    real = outputs[0] * given.prompt_share + given.own_peak * (np.float32(1) - given.prompt_share)
    imag = outputs[1] * given.prompt_share
    in_phase = (outputs[2] * real + outputs[3] * imag) * given.gains[which]
    return in_phase / (real * real + imag * imag + np.float32(1e-30))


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
def _write_taps(scratch: Scratch, scale: float, taps: FloatArray, column: int) -> None:
    """Write the sums of the extra taps, times `scale`."""
    for row in range(0, len(taps), 2):
        first, second = take_taps(scratch, FIRST_TAP_PAIR + row // 2)
        write(taps, row * taps.shape[1] + column, scale * first)
        if row + 1 < len(taps):
            write(taps, (row + 1) * taps.shape[1] + column, scale * second)


@step
def _track_strip(
    shapes: Shapes, given: Discriminators, work: _Work, state: tuple[float, int], out: Outputs, first: int
) -> tuple[float, int]:
    """Write all but the independent code from sample `first` on, and take the losses of lock out of the live samples.

    The `state`, which is also returned, is the loop's error and the samples until lock is regained.
    """
    (error, waiting), (strip, scratch, runs), samples = state, work, out.errors.shape[1]
    tap_column, gathered, tap_scale = first // out.tap_samples, 0, 1 / out.tap_samples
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
            waiting, tap_scale = waiting - 1, np.nan
            for row in range(FIRST_TAP):
                write(out.errors, row * samples + column, np.nan)
        else:
            # A receiver cannot tell a reversed prompt from a data bit.
            write(out.errors, CARRIER * samples + column, imag / real)
            write(out.errors, CODE * samples + column, error * CHIP_LENGTH_M)
            if len(out.taps):
                size = math.sqrt(real * real + imag * imag)
                phase = (real / size, imag / size) if given.prompt_share else (np.float32(1), np.float32(0))
                add_taps(shapes, strip, scratch, sample, before, phase)
        gathered += 1
        if gathered == out.tap_samples:
            _write_taps(scratch, tap_scale, out.taps, tap_column)
            tap_column, gathered, tap_scale = tap_column + 1, 0, 1 / out.tap_samples
    return error, waiting


@step
def _write_independent(runs: _Runs, out: FloatArray, first: int) -> None:
    """Write the zeros that were found as the independent code. It takes the NaNs of the tracked code."""
    samples = out.shape[1]
    for run in range(LANES):
        begins = first + run * _RUN
        for at in range(min(_RUN, samples - begins)):
            error_m = min(max(read(runs.found, at * LANES + run), -1.0), 1.0) * CHIP_LENGTH_M
            write(out, INDEPENDENT * samples + begins + at, error_m + 0 * read(out, CODE * samples + begins + at))


@njit(cache=True, **COMPILING)
def track(signals: Signals, channel: Channel, shapes: Shapes, given: Discriminators, work: _Work, out: Outputs) -> None:
    """Fill in a channel's outputs."""
    (strip, scratch, runs), samples = work, out.errors.shape[1]
    state, tracked, independent = (0.0, 0), 0.0, 0.0
    for first in range(0, samples, STRIP):
        for at in range(_RUN):
            write(runs.live, at, 0)
        for sample in range(0, min(STRIP, samples - first), BATCH):
            if channel.above_mask[(first + sample) // signals.segment_samples]:
                correlate_batch(signals, channel, shapes, scratch, strip, first + sample)
                for at in range(sample % _RUN, sample % _RUN + BATCH):
                    write(runs.live, at, read(runs.live, at) | 1 << sample // _RUN)
        for which in range(2):
            if which == 1 or given.loop_gain == 0:
                last = _solve_strip(shapes, given, strip, runs, which, independent if which else tracked)
                tracked, independent = (tracked, last) if which else (last, independent)
            if which == 0:
                state = _track_strip(shapes, given, work, state, out, first)
        _write_independent(runs, out.errors, first)


@njit(cache=True, **COMPILING)
def pass_loop(error_m: FloatArray, gain: float, tracked_m: FloatArray) -> None:
    """Replace an error at the discriminator by the loop's response to it, from zero, plus the error already tracked."""
    response_m = 0.0
    for k in range(len(error_m)):
        response_m = (1 - gain) * response_m + gain * read(error_m, k)
        write(error_m, k, read(tracked_m, k) + response_m)
