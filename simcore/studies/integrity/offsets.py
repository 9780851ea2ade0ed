"""Code offsets drawn by the harm that they can do: few chips are steep, and uniform draws miss them."""

from __future__ import annotations

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.signals.codes import CODE_CHIPS
from simcore.studies.integrity.trial import EventCase

_UNIFORM = 0.25
"""This share of the draws stays uniform, which keeps every weight under four however poor the guide is."""
_SHARPNESS = 8


def offset_probabilities(case: EventCase) -> FloatArray:
    """Return the probability of drawing each whole chip of offset.

    It grows with the linear, smoothed response to constant data at the receiver with the slowest crossover.
    """
    geometry, scene, tau_s = case.pair_geometry, case.scene, case.setting.scenario.monitors.smoothing_s
    step_s = min(0.25 / (1 + abs(geometry.line_khz) / 2), tau_s)
    half_s = min(case.event.half_window_s[0], 500 * step_s)
    receiver = geometry.slowest or min(scene.receivers)
    time_s = geometry.time_at(receiver) + np.arange(-half_s, half_s, step_s)
    chips, cycles = geometry.offset_and_phase_history(scene, receiver, time_s)
    valid = np.isfinite(chips)
    # The offset that is drawn is that at the first receiver.
    drift = np.rint(chips[valid] - geometry.offset_and_phase(scene, next(iter(scene.receivers)))[0]).astype(int)
    peak = _find_peaks(geometry.slopes(), drift, np.exp(2j * np.pi * cycles[valid]), step_s / tau_s)
    # Rounded, so that the last bits of a machine's arithmetic cannot change a draw.
    merit = np.round((peak / peak.max()) ** _SHARPNESS, 4)
    return _UNIFORM / CODE_CHIPS + (1 - _UNIFORM) * merit / merit.sum()


def _find_peaks(slopes: np.ndarray, drift: IntArray, tone: np.ndarray, weight: float) -> FloatArray:
    """Return, for each whole chip, the largest magnitude of a smoothed `tone` times the slope that it drifts to."""
    twice, smoothed, peak = np.tile(slopes, 2), np.zeros(CODE_CHIPS, complex), np.zeros(CODE_CHIPS)
    for first, value in zip((drift % CODE_CHIPS).tolist(), (weight * tone).tolist(), strict=True):
        smoothed *= 1 - weight
        smoothed += value * twice[first : first + CODE_CHIPS]
        np.maximum(peak, np.abs(smoothed), out=peak)
    return peak


def draw_offset(probabilities: FloatArray, rng: np.random.Generator) -> tuple[float, float]:
    """Draw an offset in chips, and return it with the weight that makes up for its not being uniform."""
    chip = rng.choice(CODE_CHIPS, p=probabilities)
    return chip + rng.random(), 1 / (CODE_CHIPS * probabilities[chip])
