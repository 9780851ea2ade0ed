"""A receiver's code and carrier errors at every integration: self-interference, noise, multipath and faults."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from orbits.constants import BoolArray, FloatArray
from simcore.signals import local
from simcore.signals.interference import SEGMENT_MS, Gate, compute_interference, segment_times_s
from simcore.signals.noise import CARRIER, CODE, FIRST_TAP, INDEPENDENT, ReceiverConfig, tap_sigma
from simcore.signals.scene import Scene
from simcore.signals.streams import Purpose, add_normals


@dataclass(frozen=True, eq=False)
class Measurements:
    """Arrays on (tracked prn, sample). Errors leave out the atmosphere and clocks, and are NaN with no lock."""

    code_m: FloatArray
    """The code error at the tracking spacing, through the loop if there is one."""
    independent_m: FloatArray
    """The code error at the second spacing, with no loop."""
    carrier_m: FloatArray
    code_interference_m: FloatArray
    """The part of `code_m` that is self-interference."""
    independent_interference_m: FloatArray
    """The part of `independent_m` that is self-interference."""
    taps: FloatArray
    """The extra correlators, on (tracked prn, tap, value), in parts of the unfiltered peak. The design's `tap_samples`
    make one value."""


def measure(
    scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int, gate: Gate | None = None
) -> Measurements:
    """Return `count` of a receiver's measurements, from sample `first`.

    Sample k is taken k integrations after the start. It is the same in any call, unless an interferer of over 20 dB
    holds the channel off its peak, because each call starts on the peak.

    Noise is added to the error that interference causes, through the discriminator's undisturbed gain. A `gate`
    limits the times at which interference is simulated.
    """
    from simcore.signals.code_tracking import pass_loop

    segments, skipped = _cover(design, range(first, first + count))
    errors, taps, paths = compute_interference(scene, receiver, design, segments, gate)
    begins = first - skipped
    clean_m = errors[:, CODE:].copy()
    for row, prn in enumerate(scene.tracked):
        signal, own = scene.prns.index(prn), errors[row]
        if np.isnan(paths.cn0_dbhz[signal]).all():
            continue
        # The code's row first gathers what has yet to pass through the loop.
        samples = range(begins, begins + own.shape[-1])
        own[CODE] = local_m = _compute_local_m(scene, receiver, prn, design, samples, paths.elevation_deg[signal])
        if np.ndim(local_m):
            own[INDEPENDENT] += local_m
        if scene.signals.noise:
            sigma = np.fmax(tap_sigma(paths.cn0_dbhz[signal], design.integration_s), 0.0)
            _add_noise(scene.seed, ("noise", receiver, prn), begins, design.mixing(prn), sigma, own, taps[row])
        pass_loop(own[CODE], design.loop_gain or 1.0, clean_m[row, 0])
    each = design.tap_samples
    errors, clean_m = errors[..., skipped : skipped + count], clean_m[..., skipped : skipped + count]
    measured_m = errors[:, CODE], errors[:, INDEPENDENT], errors[:, CARRIER], clean_m[:, 0], clean_m[:, 1]
    return Measurements(*measured_m, taps[..., -(-skipped // each) : (skipped + count) // each])


def find_above_mask(scene: Scene, receiver: str, design: ReceiverConfig, samples: range) -> BoolArray:
    """Return where `measure` takes each of the scene's signals to be above the mask, on (prn, sample)."""
    segments, skipped = _cover(design, samples)
    above_mask = np.isfinite(scene.levels(receiver, segment_times_s(segments)).cn0_dbhz)
    return above_mask.repeat(SEGMENT_MS // round(design.integration_s * 1000), axis=1)[:, skipped:][:, : len(samples)]


def _cover(design: ReceiverConfig, samples: range) -> tuple[range, int]:
    """Return the segments that are simulated for these samples, and how many of their samples come before."""
    per_segment = SEGMENT_MS // round(design.integration_s * 1000)
    # The loop is started early enough to forget that it was, and a lost channel to have locked again.
    lead = math.ceil(2 / design.integration_s + (20 / design.loop_gain if design.loop_gain else 0))
    first = (samples.start - 1 - lead) // per_segment
    return range(first, -(-(samples.stop - 1) // per_segment)), samples.start - 1 - first * per_segment


def _compute_local_m(
    scene: Scene, receiver: str, prn: int, design: ReceiverConfig, samples: range, elevation_deg: FloatArray
) -> FloatArray | float:
    """Return the code's multipath and fault in each sample, given the elevation in each segment."""
    error_m: FloatArray | float = 0.0
    if scene.signals.multipath:
        sigma_m = np.fmax(local.multipath_sigma_m(scene.signals, elevation_deg), 0.0)
        error_m = local.sample_multipath(scene, receiver, prn, samples, round(1 / design.integration_s))
        error_m *= sigma_m.repeat(len(samples) // len(sigma_m))
    if scene.signals.receiver_fault:
        time_s = np.arange(samples.start, samples.stop, dtype=float) * design.integration_s
        error_m += local.fault_m(scene, receiver, prn, time_s)
    return error_m


def _add_noise(
    seed: int, purpose: Purpose, first: int, mixing: FloatArray, sigma: FloatArray, errors: FloatArray, taps: FloatArray
) -> None:
    """Add thermal noise, whose `sigma` is given for each segment, to a channel's errors and to its taps' means."""
    by_sample = sigma.repeat(errors.shape[1] // len(sigma))
    sums = np.zeros((len(mixing) if len(taps) else 0, taps.shape[1]))
    add_normals(seed, purpose, first, mixing[:FIRST_TAP, :FIRST_TAP], by_sample, errors, sums)
    if len(taps):
        each = errors.shape[1] // taps.shape[1]
        noise = mixing[FIRST_TAP:] / each @ sums
        noise *= sigma.repeat(taps.shape[1] // len(sigma))
        taps += noise
