"""The options that `event` and `iq` share, and the scene that they describe."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import orbits
from orbits.constants import DAY_S
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.scenario.signals import Decibels
from simcore.scenario.values import Name, Number, Pair, Settings, Whole
from simcore.signals.noise import ReceiverConfig
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.signals.scene import Scene
from simcore.station.monitor_table import PAPER_MONITORS, MonitorNames
from simcore.station.sampling import Sampler, build_sampler
from simcore.station.scene import build_scene, check_receiver, find_prns_in_view
from simcore.station.sky import Sky, join_list, load_sky
from simcore.station.worst_case import LONGEST_S, WorstCaseSearch

Scale = Annotated[Number, Field(ge=0, le=20)]
RandomSource = Literal["data", "multipath", "noise"]
ListMore = Callable[[Sky, tuple[int, int], tuple[float, float]], orbits.Crossovers]
"""Gives the further events of a pair that the error envelope finds in a span."""
_BEYOND_S = 10_800
"""An event near either end of the span may be followed this far past it."""


class EventOptions(Settings):
    pair: Pair | None = None
    """Simulate these two signals alone. By default, all in view."""
    near_s: Number | None = None
    """Take the pair's crossover or near miss nearest this time, and not its first crossover."""
    code_offset_chips: Literal["natural", "worst"] | Number = "natural"
    """Delay of the second PRN behind the first, at the first receiver's crossover."""
    carrier_phase_deg: Literal["natural", "worst"] | Number = "natural"
    """Phase of the second PRN relative to the first, at the first receiver's crossover."""
    receiver_phases_deg: dict[Name, Number] = Field(default_factory=dict)
    """That phase at single receivers, each at its own crossover. The others follow from the geometry."""
    power_difference_db: Decibels | None = None
    """Hold the second PRN this far above the first, whatever `signals` gives it."""
    frame_offset_s: Literal["worst"] | Annotated[Number, Field(ge=-LONGEST_S, le=LONGEST_S)] = 0.0
    """Run the navigation messages this far ahead of GPS time, in whole bits. `worst` searches the whole message."""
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
    """The scene with every option applied but the carrier phases and what must be searched for."""
    options: EventOptions

    @cached_property
    def scene(self) -> Scene:
        """The scene with every option applied. A search for the worst runs the model, so it waits until needed."""
        geometry, options = self.pair_geometry, self.options
        if geometry is None:
            return self.unphased_scene
        phase, pinned = options.carrier_phase_deg, options.receiver_phases_deg
        scene = geometry.with_phases(self.unphased_scene, None if isinstance(phase, str) else phase, pinned)
        turning = set(scene.receivers) - set(pinned) if phase == "worst" else set()
        if not turning and options.frame_offset_s != "worst":
            return scene
        search = WorstCaseSearch(
            keep_only_interference(scene), geometry, self.sampler, self.span_s, self.warmup_s, turning
        )
        if options.frame_offset_s == "worst":
            change = search.find_timing(with_offset=options.code_offset_chips == "worst")
        else:
            change = search.find_phase()
        return replace(search.apply(change), signals=scene.signals)


def apply_options(scene: Scene, pair_geometry: PairGeometry | None, options: EventOptions) -> Scene:
    """Return the scene with every option applied but the carrier phases and what must be searched for."""
    seeds, shift_bits = options.seeds, 0 if options.frame_offset_s == "worst" else round(options.frame_offset_s * 50)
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
    offset = options.code_offset_chips
    if offset == "worst":
        return pair_geometry.with_offset(scene, pair_geometry.steepest_offset(scene), pair_geometry.slowest)
    return scene if isinstance(offset, str) else pair_geometry.with_offset(scene, offset)


def choose_pair_event(
    sky: Sky, pair: tuple[int, int], near_s: float | None, key: KeyPath, list_more: ListMore | None, from_s: float = 0.0
) -> orbits.Crossovers:
    """Return, as a list of one, the pair's event nearest `near_s`, or else its crossover nearest `from_s`.

    The choice is among its crossovers at the site and at every receiver, and what `list_more` adds. With no `near_s`,
    a near miss or an event under the mask is taken only if there is nothing else.
    """
    wanted_s = from_s if near_s is None else near_s

    def list_crossovers(span_s: tuple[float, float]) -> list[orbits.Crossovers]:
        search = partial(orbits.find_crossovers, sky.constellation, span_s=span_s, mask_deg=sky.mask_deg, pairs=[pair])
        return [search(site) for site in dict.fromkeys([sky.site, *sky.receivers.values()])]

    def list_others(span_s: tuple[float, float]) -> list[orbits.Crossovers]:
        return [list_more(sky, pair, span_s)] if list_more else []

    if set(pair) <= set(sky.constellation.prns) and not sky.ghosts.issuperset(pair):
        for listers in [[list_crossovers], [list_others]] if near_s is None else [[list_crossovers, list_others]]:
            for spans_s in _days_outward(wanted_s, sky.duration_s):
                lists = [events for lister in listers for span_s in spans_s for events in lister(span_s)]
                if found := [events[[at]] for events in lists for at in range(len(events))]:
                    return min(found, key=lambda event: (abs(event.time_s[0] - wanted_s), event.time_s[0]))
    return sky.find_pair_crossover(pair, near_s, sky.site, key)  # which says why there is none


def _days_outward(time_s: float, duration_s: float) -> Iterator[list[tuple[float, float]]]:
    """Yield the part of the span within a day of a time, and then each further day on both sides."""
    middle_s = min(max(time_s, 0.0), duration_s)
    yield [(max(middle_s - DAY_S, 0.0), min(middle_s + DAY_S, duration_s))]
    for reach_s in np.arange(DAY_S, max(middle_s, duration_s - middle_s), DAY_S).tolist():
        before = max(middle_s - reach_s - DAY_S, 0.0), middle_s - reach_s
        after = middle_s + reach_s, min(middle_s + reach_s + DAY_S, duration_s)
        yield [span_s for span_s in (before, after) if span_s[0] < span_s[1]]


def build_event(
    scenario: Scenario, options: EventOptions, key: KeyPath, list_more: ListMore | None = None
) -> EventSetup:
    """Check an event's options against the scenario, and build its scene.

    Without `list_more`, a pair's event must be a crossover above the mask, at the site or at a receiver.
    """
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
        crossover = choose_pair_event(sky, options.pair, options.near_s, key, list_more, options.from_s)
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
    if options.frame_offset_s == "worst":
        raise SettingError((*key, "frame_offset_s"), "`worst` is that for a pair of satellites: give `pair` too.")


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
