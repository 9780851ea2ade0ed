"""The options that `event` and `iq` share, and the scene that they describe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from monitors import hatch
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.scenario.signals import Decibels
from simcore.scenario.values import Name, Number, Pair, Settings, Whole
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.signals.scene import Scene
from simcore.station.monitor_table import PAPER_MONITORS, MonitorNames
from simcore.station.sampling import Sampler, build_sampler
from simcore.station.scene import build_scene, check_receiver, find_prns_in_view
from simcore.station.sky import Sky, join_list, load_sky

Scale = Annotated[Number, Field(ge=0, le=20)]
RandomSource = Literal["data", "multipath", "noise"]
_BEYOND_S = 10_800
"""An event near either end of the span may be followed this far past it."""


class EventOptions(Settings):
    pair: Pair | None = None
    """Simulate these two signals alone. By default, all in view."""
    near_s: Number | None = None
    """Take the pair's crossover nearest this time, and not its first."""
    code_offset_chips: Literal["natural", "worst"] | Number = "natural"
    """Delay of the second PRN behind the first, at the first receiver's crossover."""
    carrier_phase_deg: Literal["natural", "worst"] | Number = "natural"
    """Phase of the second PRN relative to the first, at the first receiver's crossover."""
    receiver_phases_deg: dict[Name, Number] = Field(default_factory=dict)
    """That phase at single receivers, each at its own crossover. The others follow from the geometry."""
    power_difference_db: Decibels | None = None
    """Hold the second PRN this far above the first, whatever `signals` gives it."""
    frame_offset_s: Annotated[Number, Field(ge=-750, le=750)] = 0.0
    """Run the navigation messages this far ahead of GPS time, in whole bits."""
    atmosphere_scale: tuple[Scale, Scale] = (1.0, 1.0)
    """Factors on the delays of the ionosphere and of the troposphere."""
    seeds: dict[RandomSource, Annotated[Whole, Field(ge=0)]] = Field(default_factory=dict)
    """Seeds of the `data` bits, `multipath` and `noise`, in place of the scenario's."""
    from_s: Annotated[Number, Field(ge=-_BEYOND_S)] = 0.0
    """Simulate from this time, after `warmup_s`."""
    to_s: Number | None = None
    """Simulate to this time; by default `duration_s`."""
    monitors: Annotated[MonitorNames, Field(min_length=1)] = PAPER_MONITORS
    """The monitors to run. `a+b` flags when either does."""
    snapshot_s: Number | None = None
    """Keep FDCC's input for 5 s from this time, and one spectrum; by default from its first detection."""


@dataclass(frozen=True, eq=False)
class EventSetup:
    """A checked `event` or `iq` study: what is simulated, and how it is sampled."""

    sky: Sky
    sampler: Sampler
    pair_geometry: PairGeometry | None
    span_s: tuple[float, float]
    """What the result covers. The warm-up comes before it."""
    warmup_s: float
    unphased_scene: Scene
    """The scene with every option applied but the carrier phases."""
    options: EventOptions

    @cached_property
    def scene(self) -> Scene:
        """The scene with its carrier phases. The search for a worst one runs the model, so it waits until needed."""
        if self.pair_geometry is None:
            return self.unphased_scene
        phase = self.options.carrier_phase_deg
        if phase == "worst":
            first_s, last_s = self.span_s[0] - self.warmup_s, self.span_s[1]
            phase = worst_phase_deg(self.unphased_scene, self.pair_geometry, self.sampler, (first_s, last_s))
        return self.pair_geometry.with_phases(
            self.unphased_scene, None if isinstance(phase, str) else phase, self.options.receiver_phases_deg
        )

    def __getstate__(self) -> dict[str, object]:
        """Settle the scene before pickling, so that no worker repeats the search."""
        return {**self.__dict__, "scene": self.scene}


def apply_options(scene: Scene, pair_geometry: PairGeometry | None, options: EventOptions) -> Scene:
    """Return the scene with every option applied but the carrier phases."""
    seeds, shift_bits = options.seeds, round(options.frame_offset_s * 50)
    scene = replace(
        scene,
        atmosphere_scale=options.atmosphere_scale,
        nav_data=replace(scene.nav_data, seed=seeds.get("data", scene.nav_data.seed), shift_bits=shift_bits),
        seed=seeds.get("noise", scene.seed),
        multipath_seed=seeds.get("multipath", scene.multipath_seed),
    )
    if pair_geometry is None:
        return scene
    if options.power_difference_db is not None:
        scene = replace(scene, power_over=(pair_geometry.pair[1], pair_geometry.pair[0], options.power_difference_db))
    offset = pair_geometry.steepest_offset(scene) if options.code_offset_chips == "worst" else options.code_offset_chips
    return scene if isinstance(offset, str) else pair_geometry.with_offset(scene, offset)


def build_event(scenario: Scenario, options: EventOptions, key: KeyPath) -> EventSetup:
    """Check an event's options against the scenario, and build its scene."""
    sky = load_sky(scenario)
    span_s = (options.from_s, sky.duration_s if options.to_s is None else options.to_s)
    sampler = build_sampler(scenario, options.monitors)
    _check_times(options, span_s, sky, sampler, key)
    for name in options.receiver_phases_deg:
        check_receiver(sky, name, (*key, "receiver_phases_deg", name))

    prns = sorted(options.pair) if options.pair else find_prns_in_view(sky, (span_s[0] - scenario.warmup_s, span_s[1]))
    scene = build_scene(scenario, sky, prns)
    pair_geometry = None
    if options.pair:
        near_s = options.from_s if options.near_s is None else options.near_s
        crossover = sky.find_pair_crossover(options.pair, near_s, next(iter(sky.receivers.values())), key)
        pair_geometry = find_pair_geometry(scene, options.pair, crossover)
    else:
        _refuse_pair_options(options, key)
    _check_tracked(scene, key)
    scene = apply_options(scene, pair_geometry, options)
    return EventSetup(sky, sampler, pair_geometry, span_s, scenario.warmup_s, scene, options)


def _check_times(options: EventOptions, span_s: tuple[float, float], sky: Sky, sampler: Sampler, key: KeyPath) -> None:
    if not span_s[0] < span_s[1] <= sky.duration_s + _BEYOND_S:
        cause = f"`from_s` and `to_s` must be in order, and within three hours of the span, 0 to {sky.duration_s:g} s."
        raise SettingError((*key, "from_s" if options.to_s is None else "to_s"), cause)
    if not sampler.ticks(*span_s):
        cause = f"none of the monitors' times, {sampler.dt_s:g} s apart, lies from {span_s[0]:g} to {span_s[1]:g} s."
        raise SettingError((*key, "from_s"), cause)
    if options.snapshot_s is not None and not span_s[0] <= options.snapshot_s < span_s[1]:
        raise SettingError((*key, "snapshot_s"), f"must be from {span_s[0]:g} s and before {span_s[1]:g} s.")


def _refuse_pair_options(options: EventOptions, key: KeyPath) -> None:
    for name in ("near_s", "code_offset_chips", "carrier_phase_deg", "receiver_phases_deg", "power_difference_db"):
        if getattr(options, name) not in (None, "natural", {}):
            raise SettingError((*key, name), "describes a pair of satellites: give `pair` too.")


def _check_tracked(scene: Scene, key: KeyPath) -> None:
    """Refuse a scene in which no satellite is tracked, or in which a fault is on one that is not."""
    if not scene.tracked:
        raise SettingError(("site",), "no tracked satellite with a valid orbit is above the mask during the span.")
    for name in ("ionospheric_gradient", "receiver_fault"):
        if (fault := getattr(scene.signals, name)) and fault.prn not in scene.tracked:
            cause = f"PRN {fault.prn} is not tracked in `{key[-1]}`, which has PRN {join_list(scene.tracked)}."
            raise SettingError(("signals", name, "prn"), cause)


def keep_only_interference(scene: Scene) -> Scene:
    """Return the scene without noise, multipath or a receiver fault, so that self-interference is the only error."""
    off = {"noise": False, "multipath": False, "receiver_fault": None}
    return replace(scene, signals=scene.signals.model_copy(update=off))


def loop_settling_s(design: ReceiverConfig) -> float:
    """Return how long the loops that track samples take to forget their start, to 0.1 mm."""
    return 1.5 + (11 * design.integration_s / design.loop_gain if design.loop_gain else 0.0)


def worst_phase_deg(scene: Scene, pair_geometry: PairGeometry, sampler: Sampler, span_s: tuple[float, float]) -> float:
    """Find the carrier phase, to a degree, that gives the first receiver's largest smoothed error with no noise."""
    scene = keep_only_interference(scene)
    design, settings = replace(sampler.design, taps_chips=()), sampler.settings
    ticks = sampler.ticks(*np.clip(pair_geometry.time_s + np.array([-900, 900]), *span_s))
    ticks = range(ticks.start, max(ticks.stop, ticks.start + 1))
    samples = sampler.samples(ticks)
    settle_s = min(settings.settle_taus * settings.smoothing_s, len(ticks) * sampler.dt_s / 2)

    def peak_m(phase_deg: float) -> float:
        turned = pair_geometry.with_phases(scene, phase_deg, {})
        code_m = measure(turned, next(iter(scene.receivers)), design, samples.start, len(samples)).code_m
        code_m = sampler.code_at_ticks(code_m, ticks)
        smoothed_m = hatch(code_m, 0, sampler.dt_s, settings.smoothing_s, settle_s=settle_s)
        return float(np.nan_to_num(np.abs(smoothed_m)).max())

    peaks = {phase: peak_m(phase) for phase in range(0, 360, 30)}
    # The error has a maximum for each sign, about half a turn apart, and either may be the larger.
    best = max(peaks, key=peaks.__getitem__)
    for phase in (best, best + 180):
        for step in (16, 8, 4, 2, 1):
            around = [(phase + change) % 360 for change in (0, -step, step)]
            peaks |= {each: peak_m(each) for each in around if each not in peaks}
            phase = max(around, key=peaks.__getitem__)
    return float(max(peaks, key=peaks.__getitem__))
