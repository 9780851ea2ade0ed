"""One trial: its draws, the whole chain from signals to exclusion, and what came of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from monitors import broadcast_correction, held
from monitors.result import BoolArray, FloatArray
from simcore.signals.measure import Measurements, measure
from simcore.signals.pair import PairGeometry, find_pair_geometry
from simcore.signals.scene import Scene
from simcore.signals.streams import generator
from simcore.station.event_setup import EventOptions, apply_options, keep_only_interference
from simcore.station.hazards import find_unflagged, warning_s
from simcore.station.monitor_table import monitors_with_statistics
from simcore.station.reception import Reception
from simcore.station.scene import build_scene, without_faults
from simcore.station.simulated import SimulatedStation
from simcore.station.worst_case import WorstCaseSearch
from simcore.studies.integrity.custom import build_monitor_input, run_custom_monitor
from simcore.studies.integrity.events import Events
from simcore.studies.integrity.setting import Setting

STATISTICS = monitors_with_statistics()
_LOWEST, _HIGHEST = np.array([[0, 0, 0.5, 0.9], [1023, 750, 1.5, 1.1]])
"""The ranges of the code offset, of the frame's timing, and of the scales of the ionosphere and the troposphere."""


@dataclass(frozen=True, eq=False)
class EventCase:
    """One event at one power difference, which is given by its index."""

    setting: Setting
    event: Events
    """A list of one."""
    power: int

    @property
    def pair(self) -> tuple[int, int]:
        """The PRNs of the victim and the interferer."""
        return int(self.event.victim[0]), int(self.event.interferer[0])

    @cached_property
    def scene(self) -> Scene:
        """The pair alone, with only the victim tracked, and no other fault."""
        scene = build_scene(self.setting.scenario, self.setting.sky, sorted(self.pair))
        return replace(without_faults(scene), tracked=self.pair[:1])

    @cached_property
    def pair_geometry(self) -> PairGeometry:
        return find_pair_geometry(self.scene, self.pair, self.event.crossovers)

    @property
    def seed_key(self) -> tuple[int, int, int]:
        """What tells this event's draws from every other's, whatever the scenario's span."""
        geometry = self.pair_geometry
        return *self.pair, round(geometry.time_at(geometry.slowest or min(self.scene.receivers)))

    @property
    def span_s(self) -> tuple[float, float]:
        """When errors and alerts count."""
        first_s, last_s = self.event.span_s[0, self.power].tolist()
        return first_s, last_s

    @cached_property
    def ticks(self) -> range:
        """The monitors' ticks that a trial simulates, from the warm-up until the last alert that could be in time."""
        scenario = self.setting.scenario
        last_s = self.span_s[1] + scenario.requirement.time_to_alert_s
        return self.setting.sampler.ticks(self.span_s[0] - scenario.warmup_s, last_s)

    @cached_property
    def window(self) -> slice:
        """Those of `ticks` that lie within `span_s`."""
        inner = self.setting.sampler.ticks(*self.span_s)
        return slice(inner.start - self.ticks.start, inner.stop - self.ticks.start)

    @cached_property
    def in_window(self) -> BoolArray:
        """The same, as a flag for each of `ticks`."""
        flags = np.zeros(len(self.ticks), bool)
        flags[self.window] = True
        return flags

    @cached_property
    def reception(self) -> Reception:
        """When the victim is in view, and how noisy it is, which is the same in every trial."""
        return Reception(self.scene, self.setting.sampler, self.setting.sampler.times_s(self.ticks))

    @cached_property
    def _worst_phase_deg(self) -> float:
        options = EventOptions.model_construct(
            code_offset_chips=self.setting.options.code_offset_chips,
            power_difference_db=self.setting.powers_db[self.power],
        )
        setting, geometry = self.setting, self.pair_geometry
        scene = keep_only_interference(apply_options(self.scene, geometry, options))
        scene = replace(scene, nav_data=replace(scene.nav_data, kind="constant"))
        names = list(scene.receivers)
        search = WorstCaseSearch(scene, geometry, setting.sampler, self.span_s, setting.scenario.warmup_s, names)
        return geometry.offset_and_phase(search.apply(search.find_phase()), names[0])[1]

    def draw(self, trial: int) -> dict[str, Any]:
        """Draw a trial, as the options of the `event` study that replays it. It is the same at every power."""
        options, scenario = self.setting.options, self.setting.scenario
        rng = generator(scenario.seed, "trial", *self.seed_key, trial)
        offset, frame, ionosphere, troposphere = (_LOWEST + (_HIGHEST - _LOWEST) * rng.random(4)).round(3).tolist()
        seeds = dict(zip(("data", "multipath", "noise"), rng.integers(2**53, size=3).tolist(), strict=True))
        phases_deg = rng.uniform(0, 360, len(scenario.receivers)).round(2).tolist()
        phases, scales = dict(zip(sorted(scenario.receivers), phases_deg, strict=True)), (ionosphere, troposphere)
        phase = self._worst_phase_deg if options.carrier_phase_deg == "worst" else options.carrier_phase_deg
        return self._place() | {
            "code_offset_chips": offset if options.code_offset_chips == "random" else options.code_offset_chips,
            **({"receiver_phases_deg": phases} if phase == "random" else {"carrier_phase_deg": phase}),
            "frame_offset_s": frame if options.frame_offset_s == "random" else options.frame_offset_s,
            "atmosphere_scale": scales if options.atmosphere_scale == "random" else options.atmosphere_scale,
            "seeds": {name: seed for name, seed in seeds.items() if name not in options.pinned},
        }

    def aim(self) -> FloatArray:
        """Search for the code offset, the frame timing and each receiver's carrier phase that do most harm."""
        setting, geometry, names = self.setting, self.pair_geometry, list(self.scene.receivers)
        options = EventOptions.model_construct(
            code_offset_chips="worst", power_difference_db=setting.powers_db[self.power]
        )
        scene = keep_only_interference(apply_options(self.scene, geometry, options))
        search = WorstCaseSearch(scene, geometry, setting.sampler, self.span_s, setting.scenario.warmup_s, names)
        scene = search.apply(search.find_timing(with_offset=True))
        offsets_chips, phases_deg = zip(*(geometry.offset_and_phase(scene, name) for name in names), strict=True)
        return np.round([offsets_chips[0], scene.nav_data.shift_bits / 50, *phases_deg], 4)

    def aimed_draw(self, aimed: FloatArray) -> dict[str, Any]:
        """Return what `aim` found as a draw."""
        offset_chips, frame_s, *phases_deg = aimed.tolist()
        phases = dict(zip(self.scene.receivers, phases_deg, strict=True))
        return self._place() | {
            "code_offset_chips": offset_chips,
            "receiver_phases_deg": phases,
            "frame_offset_s": frame_s,
        }

    def _place(self) -> dict[str, Any]:
        return {
            "pair": self.pair,
            "near_s": round(self.pair_geometry.time_s, 2),
            "from_s": self.span_s[0],
            "to_s": self.span_s[1],
            "power_difference_db": self.setting.powers_db[self.power],
        }

    def apply_draw(self, drawn: dict[str, Any]) -> Scene:
        """Build the scene of a trial that `draw` gave."""
        options = EventOptions.model_construct(**drawn)
        phase = None if isinstance(options.carrier_phase_deg, str) else options.carrier_phase_deg
        scene = apply_options(self.scene, self.pair_geometry, options)
        return self.pair_geometry.with_phases(scene, phase, options.receiver_phases_deg)

    def run_monitors(self, scene: Scene, measured: Sequence[Measurements] | None = None) -> TrialResult:
        """Run every monitor on the scene's measurements, or on those given in their place."""
        sampler, measured = self.setting.sampler, measured or measure_receivers(scene, self.setting, self.ticks)
        sampled = sampler.condense(scene, self.ticks, measured)
        station = SimulatedStation(
            scene, sampler, sampled, remove_clock=False, ghosts=self.setting.sky.ghosts, shared_reception=self.reception
        )
        return TrialResult(self, station, measured, *run_all_monitors(self.setting, station, measured)[:, :, :, 0])


def measure_receivers(scene: Scene, setting: Setting, ticks: range) -> list[Measurements]:
    """Simulate each receiver's measurements over the monitors' ticks."""
    samples = setting.sampler.samples(ticks)
    return [measure(scene, name, setting.sampler.design, samples.start, len(samples)) for name in scene.receivers]


def run_all_monitors(setting: Setting, station: SimulatedStation, measured: Sequence[Measurements]) -> BoolArray:
    """Return the flags on (alert | withheld, monitor, receiver, prn, time), in the order of `Options.names`."""
    options = setting.options
    alerts = [np.zeros(station.sampled.code_error_m.shape, bool), *map(station.alert, options.monitors)]
    for name, function in options.custom_monitors.items():
        inputs = (build_monitor_input(station, measured, row) for row in range(len(station.scene.tracked)))
        flags = np.stack([run_custom_monitor(name, function, given) for given in inputs], axis=1)
        alerts.append(held(flags, setting.sampler.dt_s, setting.scenario.monitors.alert_hold_s))
    withheld = [alerts[0], *map(station.withheld, options.monitors), *[alerts[0]] * len(options.custom_monitors)]
    return np.array([alerts, withheld])


@dataclass(frozen=True, eq=False)
class TrialResult:
    """A trial held against the requirement. A `source` is each receiver, and then the broadcast correction."""

    case: EventCase
    station: SimulatedStation
    measured: Sequence[Measurements]
    receiver_alerts: BoolArray
    """Each monitor's flags, on (monitor, receiver, time)."""
    receiver_withheld: BoolArray
    """Where each has yet to settle, likewise."""

    @cached_property
    def error_m(self) -> FloatArray:
        """The smoothed error on (source, time), with NaN outside the window."""
        return with_broadcast(np.where(self.case.in_window, self.station.smoothed_error_m[:, 0], np.nan))

    @cached_property
    def alerts(self) -> BoolArray:
        """The flags on (monitor, source, time). Any receiver's flag withdraws the satellite from the broadcast."""
        return _with_any(self.receiver_alerts)

    @cached_property
    def _unflagged(self) -> dict[float, BoolArray]:
        """For each time to alert, where no alert comes in time, on (monitor, source, time)."""
        flags, dt_s = (self.alerts, _with_any(self.receiver_withheld)), self.station.sampler.dt_s
        return {each_s: find_unflagged(*flags, dt_s, each_s) for each_s in self.case.setting.times_to_alert_s}

    def _find_undetected_m(self, error_m: FloatArray, time_to_alert_s: float) -> FloatArray:
        """Return the largest magnitude of an error with no alert in time, on (monitor, source)."""
        unflagged = self._unflagged[time_to_alert_s]
        sizes_m = np.broadcast_to(np.fmax(np.abs(error_m), 0.0), unflagged.shape)
        return np.asarray(sizes_m.max(axis=-1, where=unflagged, initial=0.0))

    @cached_property
    def undetected_interference_m(self) -> FloatArray:
        """The largest error from interference alone with no alert in time, on (monitor, error, time to alert)."""
        largest_m = [self._find_undetected_m(self.smoothed_interference_m, each_s) for each_s in self._unflagged]
        return by_error(np.stack(largest_m, axis=-1), np.max)

    @cached_property
    def _past_bound(self) -> BoolArray:
        return np.abs(self.error_m) > self.case.setting.scenario.requirement.bound_m

    @cached_property
    def exposure_s(self) -> FloatArray:
        """On (monitor, error): for how long an approach could begin and meet a hazard. It is zero with no hazard."""
        requirement, dt_s = self.case.setting.scenario.requirement, self.station.sampler.dt_s
        if not self._past_bound.any():
            return np.zeros((len(self.alerts), 2))
        hazard = by_error(self._unflagged[requirement.time_to_alert_s] & self._past_bound, np.any)
        padding = np.zeros((*hazard.shape[:2], int(requirement.approach_s / dt_s) + 1), bool)
        return held(np.concatenate([hazard, padding], axis=-1), dt_s, requirement.approach_s).sum(axis=-1) * dt_s

    def outcome(self) -> dict[str, Any]:
        """Return the trial's row of each array that a block keeps."""
        requirement, dt_s = self.case.setting.scenario.requirement, self.station.sampler.dt_s
        undetected_m, window = self._find_undetected_m(self.error_m, requirement.time_to_alert_s), self.case.window
        flagged, beyond = self.alerts[:, -1, window], self._past_bound[:, window].any(axis=0)
        excluded = flagged | self.receiver_withheld[..., window].any(axis=1)
        leads_s = np.full(undetected_m.shape, np.nan)
        if beyond.any():
            leads_s = warning_s(self.error_m, self.alerts, dt_s, requirement)
        return {
            "undetected_m": by_error(undetected_m, np.max),
            "receiver_hazard": undetected_m[:, :-1] > requirement.bound_m,
            "exposure_s": self.exposure_s,
            "warning_s": by_error(leads_s, np.fmin.reduce),
            "undetected_interference_m": self.undetected_interference_m,
            "alerted": flagged.any(axis=-1),
            "excluded_s": excluded.sum(axis=-1) * dt_s,
            "needless_s": (excluded & ~beyond).sum(axis=-1) * dt_s,
            "lock_lost": self.station.lock_lost[..., window].any(),
            "interference_m": np.fmax.reduce(np.abs(self.smoothed_interference_m[:-1]), axis=None, initial=0),
            "statistic_ratio": self._statistic_ratios(),
        }

    @cached_property
    def smoothed_interference_m(self) -> FloatArray:
        """`error_m` without the code's noise and multipath."""
        smoothed_m = self.station.smoothed(self.station.sampled.interference_error_m)[:, 0]
        return with_broadcast(np.where(self.case.in_window, smoothed_m, np.nan))

    def _statistic_ratios(self) -> FloatArray:
        """Return each of `STATISTICS` over its threshold, at its largest within the time to alert of the peak error."""
        station, ratios = self.station, np.full(len(STATISTICS), np.nan)
        receiver, tick = np.unravel_index(np.fmax(np.abs(self.error_m[:-1]), 0).argmax(), self.error_m[:-1].shape)
        since_s = station.sampled.time_s - station.sampled.time_s[tick]
        until_s = self.case.setting.scenario.requirement.time_to_alert_s + 1e-6
        soon = (since_s >= 0) & (since_s <= until_s)
        for row, name in enumerate(STATISTICS):
            if name == "fdcc":
                ended_s = station.sampled.epoch_end_s - station.sampled.time_s[tick]
                chosen = (ended_s > 1e-6 - station.sampler.hop_s) & (ended_s <= until_s)
                values = station.sampled.fdcc_statistic[receiver, 0, chosen] / station.sampler.fdcc.threshold
            elif result := station.results.get(name):
                values = (np.abs(result.statistic) / result.threshold)[receiver, 0, soon]
            else:
                continue
            ratios[row] = np.fmax.reduce(values, initial=np.nan)
        return ratios


def _with_any(by_receiver: BoolArray) -> BoolArray:
    return np.concatenate([by_receiver, by_receiver.any(axis=1, keepdims=True)], axis=1)


def with_broadcast(by_receiver: FloatArray) -> FloatArray:
    """Append the broadcast correction's error to the receivers' errors, as a last row."""
    return np.concatenate([by_receiver, broadcast_correction(by_receiver)[np.newaxis]])


def by_error(values: np.ndarray, combine: Any) -> np.ndarray:
    """Reduce (monitor, source, ...) to (monitor, error, ...): the receivers combined, and the broadcast correction."""
    return np.array([combine(values[:, :-1], axis=1), values[:, -1]]).swapaxes(0, 1)
