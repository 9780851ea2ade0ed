"""The errors that belong to one receiver: multipath, its clock, and a fault in one channel."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from orbits.constants import FloatArray
from simcore.scenario.signals import Multipath, SignalSettings
from simcore.signals.scene import Scene
from simcore.signals.streams import generator, normals

_LEAD_TAUS = 25
"""Multipath is started this many time constants early, so that it does not depend on where a call begins."""
_DECAY_DEG = 15.5
"""Multipath decays over this much elevation, as in the ICAO ground accuracy curves B and C."""
_USUAL_MULTIPATH = Multipath()
_CLOCK_PERIODS_S, _CLOCK_SIGMAS_M = np.array([[300.0, 1300.0, 5600.0, 24_000.0], [3.0, 10.0, 20.0, 30.0]])


def multipath_settings(signals: SignalSettings) -> Multipath | None:
    """Return the multipath model, with its defaults if it is merely switched on, or None if it is off."""
    return (
        signals.multipath
        if isinstance(signals.multipath, Multipath)
        else _USUAL_MULTIPATH
        if signals.multipath
        else None
    )


def multipath_sigma_m(signals: SignalSettings, elevation_deg: FloatArray) -> FloatArray:
    """Return the sigma of code multipath, which decays exponentially from the horizon's value to the zenith's."""
    settings = multipath_settings(signals)
    if settings is None:
        return np.zeros_like(elevation_deg)
    return settings.zenith_m + (settings.horizon_m - settings.zenith_m) * np.exp(
        -np.maximum(elevation_deg, 0) / _DECAY_DEG
    )


def first_order(values: FloatArray, weight: float) -> FloatArray:
    """Low-pass filter by y += weight * (value - y) along the last axis, from zero."""
    from monitors.recursion import low_pass

    return low_pass(values, np.zeros(1, bool), weight, 1.0, averaging=False)[0]


def unit_multipath(scene: Scene, receiver: str, prn: int, time_s: FloatArray) -> FloatArray:
    """Return a Gauss-Markov process of unit variance, linear between whole seconds, or zero if multipath is off."""
    settings = multipath_settings(scene.signals)
    if settings is None:
        return np.zeros_like(time_s)
    first = math.floor(time_s[0] - _LEAD_TAUS * settings.tau_s)
    count = math.ceil(time_s[-1]) - first + 1
    kept = math.exp(-1 / settings.tau_s)
    driving = normals(scene.multipath_seed, ("multipath", receiver, prn), first, count)[0]
    process = first_order(driving, 1 - kept) * math.sqrt((1 + kept) / (1 - kept))
    return np.interp(time_s, first + np.arange(count), process)


def sample_multipath(scene: Scene, receiver: str, prn: int, samples: range, per_second: int) -> FloatArray:
    """Return `unit_multipath` at these numbers of samples, which is faster than at any times."""
    seconds = np.arange(samples.start // per_second, samples[-1] // per_second + 2, dtype=float)
    ends, later = unit_multipath(scene, receiver, prn, seconds), np.arange(per_second) / per_second
    between = np.array([ends[:-1], ends[1:]]).T @ np.array([1 - later, later])
    return between.ravel()[samples.start % per_second :][: len(samples)]


def clock_m(scene: Scene, receiver: str, time_s: FloatArray) -> FloatArray:
    """Return a steered clock's error, an illustrative 100 ns over minutes to hours, or zero if clocks are off."""
    if not scene.signals.receiver_clocks:
        return np.zeros_like(time_s)
    rng = generator(scene.multipath_seed, "clock", receiver)
    amplitudes_m, phases = _CLOCK_SIGMAS_M * rng.standard_normal(4), rng.uniform(0, math.tau, 4)
    tones = _tabulate_clock_tones(np.asarray(time_s, float).tobytes())
    return (amplitudes_m * np.exp(1j * phases)).view(float) @ tones


@lru_cache(maxsize=1)
def _tabulate_clock_tones(time_s: bytes) -> FloatArray:
    """Return the sine and the cosine of each of a clock's tones at these times, which receivers and trials share."""
    radians = math.tau * np.frombuffer(time_s) / _CLOCK_PERIODS_S[:, np.newaxis]
    return np.stack([np.sin(radians), np.cos(radians)], axis=1).reshape(2 * len(radians), -1)


def fault_m(scene: Scene, receiver: str, prn: int, time_s: FloatArray) -> FloatArray | float:
    """Return the code error of the scenario's receiver fault, or zero if that is not in this channel."""
    fault = scene.signals.receiver_fault
    if fault is None or fault.prn != prn or receiver != (fault.receiver or next(iter(scene.receivers))):
        return 0.0
    age_s = time_s - fault.from_s
    error_m = fault.step_m + fault.ramp_m_s * age_s + fault.tone_m * np.sin(math.tau * fault.tone_hz * age_s)
    return np.where(age_s >= 0, error_m, 0.0)
