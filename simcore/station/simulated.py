"""A simulated station: what its receivers measure, and any monitor run on that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np

import monitors
from monitors.result import BoolArray, FloatArray
from simcore.signals import local
from simcore.signals.scene import Paths, Scene
from simcore.signals.shapes import Autocorrelation, evaluate_taps
from simcore.station.monitor_table import MONITORS
from simcore.station.observables import AllSignals, FdccEpochs, FullObservables, Taps
from simcore.station.ranging import simulate_ranging
from simcore.station.reception import Reception
from simcore.station.sampling import SampledErrors, Sampler


@dataclass(frozen=True, eq=False)
class SimulatedStation:
    """A ground station over a stretch of time. Arrays are on (receiver, tracked prn, time), made when asked for."""

    scene: Scene
    sampler: Sampler
    sampled: SampledErrors
    remove_clock: bool
    """Whether corrections have the receiver's clock taken out, which takes more than a pair of satellites."""
    ghosts: frozenset[int]
    """The PRNs that transmit, but of which an ordinary receiver knows nothing."""
    results: dict[str, monitors.MonitorResult] = field(default_factory=dict)
    """The results of the monitors run so far that have a statistic at each time."""
    known: Mapping[str, monitors.MonitorResult | BoolArray] = field(default_factory=dict)
    """If this is a part of a station, what the monitors that look at its other parts have found."""
    shared_reception: Reception | None = None
    """That of another station with the same channels and times, which spares working it out again."""
    _alerts: dict[str, BoolArray] = field(default_factory=dict)

    @cached_property
    def _paths(self) -> list[Paths]:
        return [self.scene.paths(receiver, self.sampled.time_s) for receiver in self.scene.receivers]

    @cached_property
    def _rows(self) -> list[int]:
        return [self.scene.prns.index(prn) for prn in self.scene.tracked]

    def truth(self, name: str) -> FloatArray:
        """Return the true values of the field `name` of `Paths`, for the tracked satellites."""
        return np.array([getattr(paths, name)[self._rows] for paths in self._paths])

    @cached_property
    def reception(self) -> Reception:
        return self.shared_reception or Reception(self.scene, self.sampler, self.sampled.time_s)

    @cached_property
    def observables(self) -> FullObservables:
        """The measurements that the monitors take: the errors with the atmosphere and the clocks put back."""
        scene, sampled, reception, design = self.scene, self.sampled, self.reception, self.sampler.design
        common_m, ionosphere_m = self.truth("troposphere_m"), self.truth("ionosphere_m")
        for row, name in enumerate(scene.receivers if scene.signals.receiver_clocks else ()):
            common_m[row] += local.clock_m(scene, name, sampled.time_s)
        beside = tuple(filter(None, design.taps_chips))
        nominal = [evaluate_taps(Autocorrelation(prn, design.bandwidth_hz), beside) for prn in scene.tracked]
        doppler_hz, cn0_dbhz, arriving_dbhz = (
            np.array([getattr(paths, name) for paths in self._paths])
            for name in ("doppler_hz", "cn0_dbhz", "arriving_dbhz")
        )
        is_ghost = np.array([prn in self.ghosts for prn in scene.prns], bool)
        epochs = self.detected, sampled.fdcc_frequency_hz, sampled.epoch_end_s, self.sampler.hop_s, sampled.time_s
        return FullObservables(
            code_m=sampled.code_error_m + common_m + ionosphere_m,
            carrier_m=sampled.carrier_error_m + common_m - ionosphere_m,
            dt_s=self.sampler.dt_s,
            code_sigma_m=reception.code_sigma_m,
            elevation_deg=reception.mean_elevation_deg,
            in_view=reception.in_view,
            remove_clock=self.remove_clock,
            noise_m2_hz=reception.noise_m2_hz,
            ranging=cache(partial(simulate_ranging, scene, self.sampler, sampled, self._paths, self.ghosts)),
            fdcc=FdccEpochs(*epochs),
            taps=Taps(sampled.taps[:, :, : len(beside)], reception.tap_sigma / math.sqrt(self.sampler.step), nominal),
            signals=AllSignals(doppler_hz, cn0_dbhz, arriving_dbhz, is_ghost, self._rows),
        )

    def smoothed(self, code_error_m: FloatArray) -> FloatArray:
        """Return a code error after carrier smoothing, where the filter has settled."""
        return self.sampler.smooth(code_error_m, self.sampled.carrier_error_m)

    @cached_property
    def smoothed_error_m(self) -> FloatArray:
        return self.smoothed(self.sampled.code_error_m)

    @cached_property
    def lock_lost(self) -> BoolArray:
        """Where a satellite is in view but has no measurement. The times next to a rise or a set do not count."""
        return np.isnan(self.sampled.code_error_m) & self.reception.well_in_view

    @cached_property
    def detected(self) -> BoolArray:
        """FDCC's detections, by epoch."""
        return self.sampled.fdcc_statistic > self.sampler.fdcc.threshold

    def alert(self, name: str) -> BoolArray:
        """Return the flags of a monitor, or of several joined by `+`, running each only once."""
        if name not in self._alerts:
            first, _, rest = name.partition("+")
            if rest:
                self._alerts[name] = self.alert(first) | self.alert(rest)
            else:
                run, settings = MONITORS[name].run, self.sampler.settings
                found = self.known[name] if name in self.known else run(self.observables, settings)
                if isinstance(found, monitors.MonitorResult):
                    self.results[name], found = found, found.alert
                self._alerts[name] = monitors.held(found, self.sampler.dt_s, settings.alert_hold_s)
        return self._alerts[name]

    def withheld(self, name: str) -> BoolArray:
        """Return where a satellite is ready but for a monitor of its own channel, which has yet to settle."""
        self.alert(name)
        waiting = np.zeros(self.smoothed_error_m.shape, bool)
        for part in name.split("+"):
            if part in self.results and not MONITORS[part].compares_receivers:
                waiting |= np.isnan(self.results[part].statistic) & np.isfinite(self.smoothed_error_m)
        return waiting
