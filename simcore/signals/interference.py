"""What the other satellites' signals do to each tracked channel of a receiver, with no noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.errors import InputError
from simcore.signals import partial
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.navigation import symbol_ms
from simcore.signals.noise import CARRIER, FIRST_TAP, ReceiverConfig
from simcore.signals.scene import Paths, Scene
from simcore.signals.shapes import NODES, STEPS_PER_CHIP, Autocorrelation, chip_shapes, evaluate_taps, own_shapes

if TYPE_CHECKING:
    from simcore.signals.code_tracking import Discriminators
    from simcore.signals.correlator import Shapes

SEGMENT_MS = 200
"""The geometry is worked out once in this long, and carried to each sample by its derivatives."""
REACQUIRE_S = 1.0
"""A channel that loses lock gives nothing for this long. Illustrative."""
Gate = Callable[[Paths, int], BoolArray]
"""From the paths and a target's row in them, to the times at which its interference is worth simulating."""
_MOST_DELAY_S, _MOST_DOPPLER_HZ = 0.8, 14e3
"""The kernel checks no index. Within these, it reads only the symbols that are laid out and the lags that it holds."""


def _check_reach(prns: tuple[int, ...], delay_s: FloatArray, doppler_hz: FloatArray, present: BoolArray) -> None:
    """Refuse a signal that no navigation satellite could send, as a wrong clock in an orbit file gives."""
    unfit = present & ~((np.abs(delay_s) <= _MOST_DELAY_S) & (np.abs(doppler_hz) <= _MOST_DOPPLER_HZ))
    if unfit.any():
        row, at = np.argwhere(unfit)[0]
        raise InputError(
            f"PRN {prns[row]} arrives with a delay of {delay_s[row, at]:.3g} s and a Doppler of "
            f"{doppler_hz[row, at] / 1000:.3g} kHz. Signals are simulated only within {_MOST_DELAY_S:g} s and "
            f"{_MOST_DOPPLER_HZ / 1000:g} kHz of zero. Check its clock and its orbit in `constellation.source`."
        )


@lru_cache(maxsize=16)
def _stack_tables(target: int, spans: tuple[tuple[int, int, int], ...]) -> NDArray[np.float32]:
    """Stack each interferer's partial correlations from its first frequency step to its last. Receivers share these."""
    wanted = [(other, step) for other, first, last in spans for step in range(first, last + 1)] or [(target, 0)]
    return np.array([partial.partial_correlations(target, *each) for each in wanted])


def _gather_tables(
    prns: tuple[int, ...], target: int, doppler_hz: FloatArray, interfering: BoolArray
) -> tuple[NDArray[np.float32], IntArray]:
    """Return the partial correlations that span each interferer's Doppler difference, and where its 0 Hz lies."""
    apart_hz = np.where(interfering, doppler_hz - doppler_hz[target], np.nan)
    lowest, highest = (each.reduce(apart_hz, axis=1) / partial.STEP_HZ for each in (np.fmin, np.fmax))
    origin, spans, stacked = np.zeros(len(prns), np.int64), [], 0
    for j, other in enumerate(prns):
        if j != target and math.isfinite(lowest[j]):
            first, last = math.floor(lowest[j] - 1e-9), math.floor(highest[j] + 1e-9) + 1
            origin[j], stacked = stacked - first, stacked + last + 1 - first
            spans.append((other, first, last))
    return _stack_tables(prns[target], tuple(spans)), origin


def _lay_out_signs(
    scene: Scene, present: BoolArray, periods: int, span_ms: range
) -> tuple[NDArray[np.float32], IntArray, IntArray]:
    """Return the symbols of the satellites that are `present` as `Signals` holds them, in order of interval."""
    origins, lasting = np.zeros((2, len(scene.prns), periods), np.int64)
    parts, stored, period = [np.ones(1, np.int8)], 1, np.arange(periods)
    for j in np.flatnonzero(present).tolist():
        length = symbol_ms(scene.prns[j])
        run = math.gcd(length, periods)  # the periods between the places in an interval at which a symbol may begin
        symbols = scene.bits(scene.prns[j], span_ms.start // length, len(span_ms) // length)
        parts.append(
            (symbols if length == run else symbols.repeat(length // run)).reshape(-1, periods // run).T.ravel()
        )
        origins[j] = stored + period // run * (len(span_ms) // periods) - span_ms.start // periods
        lasting[j], stored = run - period % run, stored + len(parts[-1])
    return np.concatenate(parts, dtype=np.float32), origins, lasting


@lru_cache(maxsize=16)
def _pair_chip_shapes(design: ReceiverConfig) -> NDArray[np.float32]:
    from simcore.signals.correlator import pair_outputs

    return pair_outputs(chip_shapes(design.bandwidth_hz, design.discriminators, design.taps_chips))


@lru_cache(maxsize=256)
def _build_correlators(design: ReceiverConfig, prn: int) -> tuple[Shapes, Discriminators]:
    """Return a channel's outputs and discriminators, as the kernel takes them."""
    from simcore.signals.code_tracking import Discriminators
    from simcore.signals.correlator import Shapes, pair_outputs

    own = own_shapes(Autocorrelation(prn, design.bandwidth_hz), design.discriminators, design.taps_chips)
    moments = (sum(offset * weight for offset, weight in each) for each in design.discriminators)
    levers = np.outer([0.0, *moments, *design.taps_chips], np.ones(NODES))
    as_complex = np.stack([own, np.zeros_like(own)], axis=-1)
    shapes = Shapes(_pair_chip_shapes(design), pair_outputs(as_complex), pair_outputs(levers[np.newaxis])[0])
    peak, slopes = own[STEPS_PER_CHIP, 0], design.discriminator_slopes(prn)
    return shapes, Discriminators(
        gains=(np.float32(peak / slopes[0]), np.float32(peak / slopes[1])),
        lock_ranges=(design.lock_range_chips, 1.0),
        loop_gain=design.loop_gain,
        own_peak=np.float32(peak),
        prompt_share=np.float32(design.follows_prompt),
        reacquiring=round(REACQUIRE_S / design.integration_s),
    )


def segment_times_s(segments: range) -> FloatArray:
    """Return the middle of each of these segments, which are counted from the start."""
    return (np.arange(segments.start, segments.stop) + 0.5) * SEGMENT_MS / 1000


def compute_interference(
    scene: Scene, receiver: str, design: ReceiverConfig, segments: range, gate: Gate | None = None
) -> tuple[FloatArray, FloatArray, Paths]:
    """Return the errors in every tracked channel over whole segments.

    A sample is integrated over the interval of the target's own code that ends nearest the sample's time. Outside
    the `gate`, a channel is left undisturbed.

    Returns:
        The errors in metres on (tracked prn, row of its noise, sample), and the taps on (tracked prn, tap, value), both
        NaN under the mask or out of lock; and the paths at each segment's middle.
    """
    from simcore.signals.code_tracking import Outputs, allocate_work, track
    from simcore.signals.correlator import Channel, Signals

    periods = round(design.integration_s * 1000)
    paths = scene.paths(receiver, segment_times_s(segments))
    amplitude = np.fmax(np.exp(paths.arriving_dbhz * (math.log(10) / 20)), 0.0)
    geometry = np.empty((len(segments), len(scene.prns), 5))
    quantities = paths.code_delay_s, paths.carrier_cycles, paths.doppler_hz, paths.doppler_rate_hz_s, amplitude
    for column, values in zip(geometry.T, quantities, strict=True):
        column[:] = values
    present, tow_s, per_segment = amplitude > 0, scene.constellation.start.tow_s, SEGMENT_MS // periods
    _check_reach(scene.prns, quantities[0], paths.doppler_hz, present)
    first_ms = math.floor(tow_s) * 1000 + segments.start * SEGMENT_MS
    # The margins hold any delay that is let through, the start's part of a second, and a vector's spare lanes.
    span_ms = range(first_ms - 1000, first_ms + len(segments) * SEGMENT_MS + 2000)
    signs = _lay_out_signs(scene, np.asarray(present.any(axis=1)), periods, span_ms)
    signals = Signals(geometry, per_segment, first_ms // periods, float(tow_s % 1), *signs)

    errors = np.empty((len(scene.tracked), FIRST_TAP, len(segments) * per_segment))
    taps = np.empty((len(scene.tracked), len(design.taps_chips), len(segments) * per_segment // design.tap_samples))
    work = allocate_work(len(scene.prns), len(design.taps_chips))
    for own, own_taps, prn in zip(errors, taps, scene.tracked, strict=True):
        target = scene.prns.index(prn)
        above_mask = np.isfinite(paths.cn0_dbhz[target])
        simulated = above_mask & gate(paths, target) if gate and above_mask.any() else above_mask
        if simulated.any():
            channel = Channel(
                target, simulated, *_gather_tables(scene.prns, target, paths.doppler_hz, present & simulated)
            )
            track(signals, channel, *_build_correlators(design, prn), work, Outputs(own, own_taps, design.tap_samples))
            np.arctan(own[CARRIER], out=own[CARRIER])
            own[CARRIER] *= -WAVELENGTH_M / math.tau
        else:
            own[:] = own_taps[:] = np.nan
        if gate and (quiet := above_mask & ~simulated).any():
            peak = evaluate_taps(Autocorrelation(prn, design.bandwidth_hz), design.taps_chips)[0]
            np.copyto(own, 0.0, where=quiet.repeat(per_segment))
            np.copyto(own_taps, peak[:, np.newaxis], where=quiet.repeat(per_segment // design.tap_samples))
    return errors, taps, paths
