"""Every signal's pseudorange, carrier and C/N0, with their errors, as a simulated receiver of all codes has them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitors.prediction import MEAN_S
from orbits.constants import FloatArray
from simcore.envelope.constants import BIT_S
from simcore.signals import local
from simcore.signals.codes import WAVELENGTH_M
from simcore.signals.noise import CARRIER, CODE, tap_sigma
from simcore.signals.scene import Paths, Scene
from simcore.signals.shapes import Autocorrelation, evaluate_taps
from simcore.signals.streams import generator, normals
from simcore.station.observables import Ranging
from simcore.station.sampling import SampledErrors, Sampler


def simulate_ranging(
    scene: Scene, sampler: Sampler, sampled: SampledErrors, paths: Sequence[Paths], ghosts: frozenset[int]
) -> Ranging:
    """Return the measurements at the monitors' times. The receivers' clocks are left out, since they cancel.

    A tracked channel has its simulated errors, and its prompt's power. Other signals have noise and multipath alone.
    """
    rows, design = [scene.prns.index(prn) for prn in scene.tracked], sampler.design
    heights = np.array(
        [[evaluate_taps(Autocorrelation(prn, design.bandwidth_hz), (0.0,))[0][0]] for prn in scene.tracked]
    )
    measured, is_ordinary = [], []
    for at, (name, own) in enumerate(zip(scene.receivers, paths, strict=True)):
        code_m, carrier_m, amplitude, doubt_db = _draw_errors(scene, sampler, name, own, sampled.time_s)
        tracked = sampled.code_error_m[at], sampled.carrier_error_m[at], sampled.taps[at, :, -1] / heights
        above_mask = np.isfinite(own.cn0_dbhz)
        for errors, simulated in zip((code_m, carrier_m, amplitude), tracked, strict=True):
            errors[rows] = np.where(above_mask[rows], simulated, errors[rows])
        code_m += own.range_m + own.troposphere_m + own.ionosphere_m
        carrier_m -= WAVELENGTH_M * own.carrier_cycles
        measured.append((code_m, carrier_m, own.arriving_dbhz + 20 * np.log10(np.abs(amplitude)) + doubt_db))
        is_ordinary.append(above_mask & ~np.isin(scene.prns, list(ghosts))[:, np.newaxis])
    frame_s = -(scene.constellation.start.tow_s + scene.nav_data.shift_bits * BIT_S + sampled.time_s[0])
    envelope = replace(sampler.envelope, prns=scene.prns)
    code_m, carrier_m, cn0_dbhz = np.stack(measured, axis=1)
    no_slip = np.zeros(code_m.shape, bool)
    return Ranging(code_m, carrier_m, cn0_dbhz, no_slip, np.array(is_ordinary), rows, frame_s, envelope)


def _draw_errors(scene: Scene, sampler: Sampler, receiver: str, paths: Paths, time_s: FloatArray) -> FloatArray:
    """Return the errors of code and carrier, the prompt's amplitude and the error of C/N0, each on (signal, time)."""
    design, first = sampler.design, round(time_s[0] / sampler.dt_s)
    errors, unit = np.zeros((4, *paths.range_m.shape)), tap_sigma(paths.arriving_dbhz, design.integration_s)
    for row, prn in enumerate(scene.prns if scene.signals.noise else ()):
        sigmas, half_db = design.sigmas(prn), sampler.settings.predicted.cn0_sigma_db / math.sqrt(2)
        errors[:, row] = normals(scene.seed, ("ranging", receiver, prn), first, len(time_s), 4)
        errors[:3, row] *= np.outer(
            [sigmas[CODE] * sampler.noise_ratio, sigmas[CARRIER], sampler.step**-0.5], unit[row]
        )
        lasting = generator(scene.seed, "C/N0", receiver, prn).standard_normal()
        errors[3, row] = half_db * (lasting + errors[3, row] * math.sqrt(MEAN_S / sampler.dt_s))
    for row, prn in enumerate(scene.prns if scene.signals.multipath else ()):
        sigma_m = local.multipath_sigma_m(scene.signals, paths.elevation_deg[row])
        errors[0, row] += local.unit_multipath(scene, receiver, prn, time_s) * sigma_m
    errors[2] += 1
    return errors
