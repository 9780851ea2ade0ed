"""Every monitor, by name, run on a simulation's samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

import monitors
from monitors.result import BoolArray, FloatArray
from simcore.scenario.values import Distinct
from simcore.signals import local
from simcore.signals.interference import SEGMENT_MS
from simcore.signals.noise import CODE, tap_sigma
from simcore.signals.scene import Paths, Scene
from simcore.signals.shapes import Peak, at_taps
from simcore.studies.monitoring import RANGE_MONITORS, Channels, standing
from simcore.studies.sampling import Sampled, Sampler


@dataclass(frozen=True, eq=False)
class Station:
    """A ground station over a stretch of time. Arrays are on (receiver, tracked prn, time), made when asked for."""

    scene: Scene
    sampler: Sampler
    sampled: Sampled
    remove_clock: bool
    ghosts: frozenset[int]
    results: dict[str, monitors.MonitorResult] = field(default_factory=dict)
    """Of the monitors run so far that have a statistic at each time."""
    _alerts: dict[str, BoolArray] = field(default_factory=dict)

    @cached_property
    def _paths(self) -> list[Paths]:
        return [self.scene.paths(receiver, self.sampled.time_s) for receiver in self.scene.receivers]

    @property
    def _rows(self) -> list[int]:
        return [self.scene.prns.index(prn) for prn in self.scene.tracked]

    def truth(self, name: str) -> FloatArray:
        """A field of `Paths`."""
        return np.array([getattr(paths, name)[self._rows] for paths in self._paths])

    @cached_property
    def _tap_sigma(self) -> FloatArray:
        return tap_sigma(self.truth("cn0_dbhz"), self.sampler.design.integration_s)

    @cached_property
    def noise_sigma_m(self) -> FloatArray:
        """Thermal noise of the code, after the loop."""
        design = self.sampler.design
        return (
            np.array([[design.sigmas(prn)[CODE]] for prn in self.scene.tracked])
            * self.sampler.noise_ratio
            * self._tap_sigma
        )

    @cached_property
    def multipath_sigma_m(self) -> FloatArray:
        return local.multipath_sigma_m(self.scene.signals, self.truth("elevation_deg"))

    @cached_property
    def channels(self) -> Channels:
        sampled, ionosphere_m = self.sampled, self.truth("ionosphere_m")
        clocks_m = np.array(
            [[local.clock_m(self.scene, receiver, sampled.time_s)] for receiver in self.scene.receivers]
        )
        common_m = self.truth("troposphere_m") + clocks_m
        return Channels(
            code_m=sampled.code_error_m + common_m + ionosphere_m,
            carrier_m=sampled.carrier_error_m + common_m - ionosphere_m,
            dt_s=self.sampler.dt_s,
            code_sigma_m=np.hypot(self.noise_sigma_m, self.multipath_sigma_m),
            elevation_deg=self.truth("elevation_deg")[0],
            in_view=np.isfinite(self._tap_sigma),
            remove_clock=self.remove_clock,
        )

    def smoothed(self, code_error_m: FloatArray) -> FloatArray:
        """A code error after smoothing, where the filter has settled."""
        settings = self.sampler.settings
        settle_s = settings.settle_taus * settings.smoothing_s
        return monitors.hatch(
            code_error_m, self.sampled.carrier_error_m, self.sampler.dt_s, settings.smoothing_s, settle_s=settle_s
        )

    @cached_property
    def smoothed_error_m(self) -> FloatArray:
        return self.smoothed(self.sampled.code_error_m)

    @cached_property
    def lock_lost(self) -> BoolArray:
        """Satellites in view with no measurement. The ticks next to a rise or a set do not count."""
        absent, dt_s = np.isnan(self._tap_sigma), self.sampler.dt_s
        near_s = dt_s + max(dt_s, SEGMENT_MS / 1000) + 1e-9
        near = monitors.held(absent, dt_s, near_s) | monitors.held(absent[..., ::-1], dt_s, near_s)[..., ::-1]
        return np.isnan(self.sampled.code_error_m) & ~near

    @cached_property
    def detected(self) -> BoolArray:
        """FDCC's detections, by epoch."""
        return self.sampled.fdcc_statistic > self.sampler.fdcc.threshold

    def alert(self, name: str) -> BoolArray:
        """The flags of a monitor, or of several joined by `+`."""
        if name not in self._alerts:
            first, _, rest = name.partition("+")
            if rest:
                self._alerts[name] = self.alert(first) | self.alert(rest)
            elif name in RANGE_MONITORS:
                self.results[name] = RANGE_MONITORS[name](self.channels, self.sampler.settings)
                self._alerts[name] = self.results[name].alert
            else:
                self._alerts[name] = _OTHERS[name](self)
        return self._alerts[name]

    def _standing(self, by_epoch: BoolArray) -> BoolArray:
        return standing(by_epoch, self.sampled.epoch_end_s, self.sampler.hop_s, self.sampled.time_s)

    def _latched(self) -> BoolArray:
        return self._standing(monitors.held(self.detected, self.sampler.hop_s, self.sampler.settings.exclusion.hold_s))

    def _policy(self, detected: BoolArray) -> BoolArray:
        sampler = self.sampler
        return self._standing(
            monitors.projected_exclusion(
                detected,
                self.sampled.fdcc_frequency_hz,
                sampler.hop_s,
                resolution_hz=1 / sampler.fdcc.epoch_s,
                **sampler.settings.exclusion.model_dump(),
            )
        )

    def _shared(self) -> BoolArray:
        tolerance_hz = 1 / self.sampler.fdcc.epoch_s
        return self._policy(monitors.shared_tones(self.detected, self.sampled.fdcc_frequency_hz, tolerance_hz))

    def _deformation(self) -> BoolArray:
        sampler, settings = self.sampler, self.sampler.settings
        each = []
        for row, prn in enumerate(self.scene.tracked):
            shape, slope, correlation = at_taps(Peak(prn, sampler.design.bandwidth_hz), sampler.design.taps_chips)
            each.append(
                monitors.signal_deformation(
                    self.sampled.taps[:, row],
                    self._tap_sigma[:, row] / np.sqrt(sampler.step),
                    sampler.dt_s,
                    shape=shape,
                    slope=slope,
                    correlation=correlation,
                    **settings.sdm.model_dump(exclude={"taps_chips"}),
                    settle_s=settings.settle_taus * settings.sdm.tau_s,
                )
            )
        statistic, alert = (np.stack([getattr(one, name) for one in each], axis=1) for name in ("statistic", "alert"))
        self.results["sdm"] = monitors.MonitorResult(statistic, each[0].threshold, alert)
        return alert

    def _screened(self, unseen: frozenset[int]) -> BoolArray:
        settings = self.sampler.settings.screening
        doppler_hz, cn0_dbhz = (
            np.array([getattr(p, name) for p in self._paths]) for name in ("doppler_hz", "cn0_dbhz")
        )
        known = [prn not in unseen for prn in self.scene.prns]
        flags = monitors.screen_geometry(doppler_hz, cn0_dbhz, settings.table, known=known)[:, self._rows]
        return monitors.held(flags, self.sampler.dt_s, settings.hold_s)


_OTHERS: Mapping[str, Callable[[Station], BoolArray]] = {
    "fdcc": lambda station: station._standing(station.detected),
    "fdcc_latched": Station._latched,
    "fdcc_policy": lambda station: station._policy(station.detected),
    "fdcc_shared": Station._shared,
    "sdm": Station._deformation,
    "screening": lambda station: station._screened(station.ghosts),
    "screening_all_codes": lambda station: station._screened(frozenset()),
}
MONITORS = (*_OTHERS, *RANGE_MONITORS)
NEED_TWO_RECEIVERS = ("b_value", "b_value_unsmoothed", "fdcc_shared")


def _monitor_name(name: str) -> str:
    parts = [part.strip() for part in name.split("+")]
    for part in parts:
        if part not in MONITORS:
            raise ValueError(f"there is no monitor {part!r}; there are {', '.join(MONITORS)}")
    return "+".join(parts)


MonitorNames = Distinct[Annotated[str, AfterValidator(_monitor_name)]]


def memory_s(sampler: Sampler) -> float:
    """How far back the monitors' state reaches, to a part in ten million."""
    settings = sampler.settings
    slowest_s = max(settings.smoothing_s, settings.ccd.tau_s, settings.dsigma.long_tau_s, settings.sdm.tau_s)
    exclusion = settings.exclusion
    holding_s = exclusion.hold_s + exclusion.memory_s + exclusion.recovery_s + 2 * sampler.fdcc.epoch_s
    return max(max(20, settings.settle_taus + 1) * slowest_s, holding_s, settings.screening.hold_s + sampler.dt_s)
