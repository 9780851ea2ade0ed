"""A receiver's code and carrier errors at every integration: self-interference, noise, multipath and faults."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from orbits.constants import FloatArray
from simcore.signals import local
from simcore.signals.interference import SEGMENT_MS, Gate, compute_interference
from simcore.signals.noise import CARRIER, CODE, FIRST_TAP, INDEPENDENT, ReceiverConfig, tap_sigma
from simcore.signals.scene import Scene
from simcore.signals.streams import add_normals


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
    """The extra correlators, on (tracked prn, tap, sample), in parts of the unfiltered peak."""


def measure(
    scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int, gate: Gate | None = None
) -> Measurements:
    """Return `count` of a receiver's measurements, from sample `first`.

    Sample k is taken k integrations after the start. It is the same in any call, unless an interferer of over 20 dB
    holds the channel off its peak, because each call starts on the peak.

    Noise is added to the error that interference causes, through the discriminator's undisturbed gain. A `gate`
    limits the times at which interference is simulated.
    """
    per_segment = SEGMENT_MS // round(design.integration_s * 1000)
    # The loop is started early enough to forget that it was, and a lost channel to have locked again.
    lead = math.ceil(2 / design.integration_s + (20 / design.loop_gain if design.loop_gain else 0))
    first_segment = (first - 1 - lead) // per_segment
    segments = -(-(first - 1 + count) // per_segment) - first_segment
    errors, paths = compute_interference(scene, receiver, design, first_segment, segments, gate)
    begins = first_segment * per_segment + 1
    time_s = np.arange(begins, begins + segments * per_segment, dtype=float) * design.integration_s

    clean_m = errors[:, CODE : INDEPENDENT + 1].copy()
    for own, own_clean_m, prn in zip(errors, clean_m, scene.tracked, strict=True):
        row = scene.prns.index(prn)
        if np.isnan(paths.cn0_dbhz[row]).all():
            continue
        # The code's row first gathers what has yet to pass through the loop.
        own[CODE] = local.fault_m(scene, receiver, prn, time_s)
        if scene.signals.multipath:
            sigma_m = np.fmax(local.multipath_sigma_m(scene.signals, paths.elevation_deg[row]), 0.0)
            own[CODE] += local.unit_multipath(scene, receiver, prn, time_s) * sigma_m.repeat(per_segment)
        own[INDEPENDENT] += own[CODE]
        if scene.signals.noise:
            sigma = np.fmax(tap_sigma(paths.cn0_dbhz[row], design.integration_s), 0.0).repeat(per_segment)
            add_normals(scene.seed, ("noise", receiver, prn), begins, design.mixing(prn), sigma, own)
        added_m = local.first_order(own[CODE], design.loop_gain) if design.loop_gain else own[CODE]
        np.add(own_clean_m[0], added_m, out=own[CODE])
    errors, clean_m = (each[..., first - begins : first - begins + count] for each in (errors, clean_m))
    measured_m = errors[:, CODE], errors[:, INDEPENDENT], errors[:, CARRIER]
    return Measurements(*measured_m, clean_m[:, 0], clean_m[:, 1], errors[:, FIRST_TAP:])
