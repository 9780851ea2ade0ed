"""What a station's receivers give to its monitors, whether it was simulated or recorded."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import monitors
from monitors.prediction import Course, ForwardEnvelope
from monitors.result import BoolArray, FloatArray
from orbits.constants import IntArray
from simcore.scenario.monitors import MonitorSettings


@dataclass(frozen=True, eq=False)
class FdccEpochs:
    """FDCC's detections and their frequencies, on (receiver, prn, epoch)."""

    detected: BoolArray
    frequency_hz: FloatArray
    end_s: FloatArray
    """When each epoch ends."""
    hop_s: float
    """The time from the end of one epoch to the end of the next."""
    time_s: FloatArray
    """The monitors' times."""

    def at_monitor_times(self, epoch_alert: BoolArray) -> BoolArray:
        """Return alerts raised at the end of each epoch on the monitors' times: each stands until the next one ends."""
        if not epoch_alert.any():
            return np.zeros((*epoch_alert.shape[:-1], len(self.time_s)), bool)
        first, latest, current = self._epochs_by_time
        if (first == latest).all():
            return epoch_alert.take(latest, axis=-1) & current
        raised = np.concatenate([np.zeros_like(epoch_alert[..., :1], int), np.cumsum(epoch_alert, axis=-1)], axis=-1)
        return (raised[..., latest + 1] > raised[..., first]) & current

    @cached_property
    def _epochs_by_time(self) -> tuple[IntArray, IntArray, BoolArray]:
        """The first and the latest epoch that count at each of the monitors' times, and whether any does."""
        latest = np.searchsorted(self.end_s, self.time_s + 1e-6) - 1
        # Monitors slower than the epochs must not skip the epochs between two of their times.
        first = np.minimum(np.concatenate([latest[:1], latest[:-1] + 1]), latest)
        current = (latest >= 0) & (self.time_s - self.end_s[latest] < self.hop_s - 1e-6)
        return np.maximum(first, 0), np.maximum(latest, 0), current


@dataclass(frozen=True, eq=False)
class Taps:
    """Correlator taps beside the prompt, in parts of the peak."""

    values: FloatArray
    """On (receiver, prn, tap, time)."""
    sigma: FloatArray
    """The noise of one value, on (receiver, prn, time)."""
    nominal: list[tuple[FloatArray, FloatArray, FloatArray]]
    """For each PRN, the undistorted peak at each tap, its slope there, and the correlation of the taps' noise."""


@dataclass(frozen=True, eq=False)
class AllSignals:
    """Every signal that reaches the receivers, tracked or not, on (receiver, signal, time)."""

    doppler_hz: FloatArray
    cn0_dbhz: FloatArray
    """NaN under the mask, where an ordinary receiver knows nothing of a signal."""
    arriving_dbhz: FloatArray
    """The same down to the horizon."""
    is_ghost: BoolArray
    """For each signal, whether an ordinary receiver knows nothing of it."""
    tracked_rows: list[int]
    """The signal of each PRN that is monitored."""


class _AskedTwice:
    """A `ForwardEnvelope` that keeps each answer, within 8 MB, until it is asked for again."""

    def __init__(self, envelope: ForwardEnvelope) -> None:
        self._envelope, self.smoothing_s, self._room_bytes = envelope, envelope.smoothing_s, 8e6
        self._answers: dict[tuple[object, ...], tuple[FloatArray, FloatArray]] = {}

    def smoothed_m(self, victim: int, interferer: int, course: Course, *, timed: bool) -> tuple[FloatArray, FloatArray]:
        key = victim, interferer, timed, course.first_step, hashlib.sha256(np.array(course[1:]).data).digest()
        if key in self._answers:
            return self._answers.pop(key)
        steady_m, sigma_m = self._envelope.smoothed_m(victim, interferer, course, timed=timed)
        self._room_bytes -= 2 * steady_m.nbytes
        if self._room_bytes > 0:
            self._answers[key] = steady_m.copy(), sigma_m.copy()
        return steady_m, sigma_m

    def raw_m(self, victim: int, ratio: FloatArray) -> FloatArray:
        return self._envelope.raw_m(victim, ratio)


@dataclass(frozen=True, eq=False)
class Ranging:
    """What a receiver of all codes measures down to the horizon, on (receiver, signal, time), with NaN elsewhere."""

    pseudorange_m: FloatArray
    carrier_m: FloatArray
    cn0_dbhz: FloatArray
    slip: BoolArray
    is_ordinary: BoolArray
    """Where an ordinary receiver has the signal too: above the mask, unless it is a ghost."""
    tracked_rows: list[int]
    """The signal of each PRN that is monitored."""
    frame_s: float | None
    """A time after the first sample at which the satellites begin a frame, if that is known."""
    envelope: ForwardEnvelope

    @cached_property
    def shared_envelope(self) -> ForwardEnvelope:
        """The envelope for the monitors that predict, which ask it the same of every pair that both know of."""
        return _AskedTwice(self.envelope)


@dataclass(frozen=True, eq=False)
class Observables:
    """Measurements on (receiver, prn, time) at a constant interval, with NaN where there are none."""

    code_m: FloatArray
    """Pseudorange less the predicted range. The receiver's clock and the atmosphere are still in it."""
    carrier_m: FloatArray
    """Carrier phase, less the same range."""
    dt_s: float
    code_sigma_m: FloatArray
    """Sigma of one code measurement without a fault: noise and multipath."""
    elevation_deg: FloatArray | None = None
    """On (prn, time)."""
    slip: BoolArray | bool = False
    in_view: BoolArray | None = None
    """Where there should be a measurement; by default, where there is code."""
    remove_clock: bool = True
    """If false, corrections are code less carrier, as they must be with one pair of satellites."""
    noise_m2_hz: FloatArray | float = 0.0
    """The density of the code's thermal noise under the loop's bandwidth, where C/N0 gives it."""
    ranging: Callable[[], Ranging] | None = None
    """Gives the whole measurements, which are worked out only for the monitors that need them."""
    read_smoothed_m: Callable[[], FloatArray] | None = None
    """Gives the smoothed code, if these are of a short time and their smoothing began long before."""

    def smooth(self, settings: MonitorSettings) -> FloatArray:
        """Return the carrier-smoothed code, where its filter has settled."""
        if self.read_smoothed_m:
            return self.read_smoothed_m()
        tau_s = settings.smoothing_s
        settle_s = settings.settle_taus * tau_s
        return monitors.hatch(self.code_m, self.carrier_m, self.dt_s, tau_s, slip=self.slip, settle_s=settle_s)


@dataclass(frozen=True, eq=False, kw_only=True)
class FullObservables(Observables):
    """All that a simulated receiver measures, which is more than an observation file holds."""

    fdcc: FdccEpochs
    taps: Taps
    signals: AllSignals
