"""When a station's channels are in view, and how noisy they are: what no draw of a trial changes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import monitors
from monitors.result import BoolArray, FloatArray
from simcore.signals import local
from simcore.signals.interference import SEGMENT_MS
from simcore.signals.noise import CODE, tap_sigma
from simcore.signals.scene import Scene
from simcore.station.sampling import Sampler


@dataclass(frozen=True, eq=False)
class Reception:
    """Arrays on (receiver, tracked prn, time) at the monitors' times, made when asked for."""

    scene: Scene
    sampler: Sampler
    time_s: FloatArray

    @cached_property
    def _levels(self) -> FloatArray:
        scene, rows = self.scene, [self.scene.prns.index(prn) for prn in self.scene.tracked]
        return np.array([[each[rows] for each in scene.levels(name, self.time_s)[:2]] for name in scene.receivers])

    @cached_property
    def mean_elevation_deg(self) -> FloatArray:
        """On (prn, time). It is summed in an order that does not depend on the receivers'."""
        return np.sort(self._levels[:, 0], axis=0).mean(axis=0)

    @cached_property
    def tap_sigma(self) -> FloatArray:
        """The noise of a correlator tap in one measurement, or NaN under the mask."""
        return tap_sigma(self._levels[:, 1], self.sampler.design.integration_s)

    @cached_property
    def in_view(self) -> BoolArray:
        return np.isfinite(self.tap_sigma)

    @cached_property
    def well_in_view(self) -> BoolArray:
        """`in_view` without the times next to a rise or a set."""
        absent, dt_s = ~self.in_view, self.sampler.dt_s
        near_s = dt_s + max(dt_s, SEGMENT_MS / 1000)
        return ~(monitors.held(absent, dt_s, near_s) | monitors.held(absent[..., ::-1], dt_s, near_s)[..., ::-1])

    @cached_property
    def _raw_sigma_m(self) -> FloatArray:
        return np.array([[self.sampler.design.sigmas(prn)[CODE]] for prn in self.scene.tracked]) * self.tap_sigma

    @cached_property
    def noise_m2_hz(self) -> FloatArray:
        """The density of the code's thermal noise under the loop's bandwidth."""
        return self._raw_sigma_m**2 * self.sampler.design.integration_s

    @cached_property
    def noise_sigma_m(self) -> FloatArray:
        """The sigma of the code's thermal noise, after the loop or the averaging."""
        return self._raw_sigma_m * self.sampler.noise_ratio

    @cached_property
    def multipath_sigma_m(self) -> FloatArray:
        return local.multipath_sigma_m(self.scene.signals, self._levels[:, 0])

    @cached_property
    def code_sigma_m(self) -> FloatArray:
        """The sigma of noise and multipath together."""
        return np.hypot(self.noise_sigma_m, self.multipath_sigma_m)
