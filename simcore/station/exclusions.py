"""The satellites that each monitor withdraws from the broadcast, in a simulation of every receiver with all in view."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np

from orbits.constants import LINE_HZ, BoolArray, FloatArray
from simcore.scenario.model import Scenario
from simcore.signals.interference import Gate
from simcore.signals.measure import measure
from simcore.signals.scene import Paths, Scene
from simcore.station.monitor_table import select_monitors, settling_s
from simcore.station.sampling import Measure, SampledErrors, Sampler, build_sampler
from simcore.station.scene import build_scene, find_prns_in_view, without_faults
from simcore.station.simulated import SimulatedStation
from simcore.station.sky import Sky

_CHUNK_SAMPLES = 45_000
"""A channel's measurements are made this many at a time, which keeps them in the processor's cache."""
_LOOK_EVERY = 5
"""The gate looks at every fifth segment, or once a second, in which a Doppler difference moves by about a hertz."""
OVERWHELMING_DB = 17.0
"""An interferer this far above its victim can break its lock, and always opens the gate."""


@dataclass(frozen=True)
class NearLines:
    """A `Gate` that is open while an interferer is near a line, and is strong or else stronger than its victim."""

    within_hz: float
    strong_dbhz: float

    def __call__(self, paths: Paths, target: int) -> BoolArray:
        doppler_hz, cn0_dbhz = paths.doppler_hz[:, ::_LOOK_EVERY], paths.arriving_dbhz[:, ::_LOOK_EVERY]
        apart_hz, over_db = doppler_hz - doppler_hz[target], cn0_dbhz - cn0_dbhz[target]
        near = np.abs(apart_hz - LINE_HZ * np.rint(apart_hz / LINE_HZ)) < self.within_hz
        counts = (near & ((cn0_dbhz > self.strong_dbhz) | (over_db > 0))) | (over_db > OVERWHELMING_DB)
        counts[target] = False
        return counts.any(axis=0).repeat(_LOOK_EVERY)[: paths.doppler_hz.shape[1]]


class Exclusions(NamedTuple):
    """Flags at the monitors' times, for every tracked satellite of the sky."""

    time_s: FloatArray
    usable: BoolArray
    """On (prn, time): whether any receiver's smoothing has settled."""
    excluded: BoolArray
    """On (monitor, prn, time): whether it is usable, but any receiver's monitor flags it or has yet to settle."""


def monitor_lead_s(scenario: Scenario, names: Sequence[str]) -> float:
    """Return how early a simulation must begin, for every filter to have settled and every held alert to stand."""
    settings = scenario.monitors
    held_s = max((monitor.hold_s(settings) for monitor in select_monitors(names).values()), default=0.0)
    return max(scenario.warmup_s, settling_s(settings), held_s + settings.slow_tone.window_s) + settings.alert_hold_s


def simulate_station(
    scene: Scene, sky: Sky, sampler: Sampler, ticks: range, measure_channel: Measure = measure
) -> SimulatedStation:
    """Return a scene's receivers with all in view, held whole."""
    size = max(_CHUNK_SAMPLES // sampler.step, 1)
    parts = [sampler.sample(scene, ticks[at : at + size], measure_channel) for at in range(0, len(ticks), size)]
    joined = (np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(SampledErrors))
    return SimulatedStation(scene, sampler, SampledErrors(*joined), remove_clock=True, ghosts=sky.ghosts)


def withdrawn(station: SimulatedStation, name: str) -> BoolArray:
    """Return, on (prn, time), where a monitor keeps a satellite out of the broadcast: any one receiver's does."""
    return np.asarray((station.alert(name) | station.withheld(name)).any(axis=0))


def simulate_exclusions(
    scenario: Scenario, sky: Sky, names: Sequence[str], span_s: tuple[float, float], gate: Gate | None
) -> Exclusions:
    """Return the exclusions from just after a span's start to its end, with no fault but self-interference."""
    sampler, wide_s = build_sampler(scenario, names), (span_s[0] - monitor_lead_s(scenario, names), span_s[1])
    ticks, scene = sampler.ticks(*wide_s), without_faults(build_scene(scenario, sky, find_prns_in_view(sky, wide_s)))
    time_s = sampler.times_s(ticks)
    flags = np.zeros((1 + len(names), len(sky.tracked), len(ticks)), bool)
    if scene.tracked:
        station = simulate_station(scene, sky, sampler, ticks, partial(measure, gate=gate))
        usable = np.isfinite(station.smoothed_error_m).any(axis=0)
        rows = [sky.tracked.index(prn) for prn in scene.tracked]
        flags[:, rows] = [usable, *(usable & withdrawn(station, name) for name in names)]
    inside = time_s > span_s[0] + 1e-6
    return Exclusions(time_s[inside], flags[0][:, inside], flags[1:][..., inside])
