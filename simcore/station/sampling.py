"""From a measurement at every integration to what the monitors take: samples at their rate, and FDCC's epochs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from monitors import Fdcc, hatch
from orbits.constants import FloatArray
from simcore.envelope.forward import Forward
from simcore.errors import SettingError
from simcore.scenario.model import Scenario
from simcore.scenario.monitors import MonitorSettings
from simcore.signals.measure import Measurements
from simcore.signals.noise import INDEPENDENT, ReceiverConfig, average_runs, tap_sigma
from simcore.signals.scene import Scene
from simcore.station.monitor_table import select_monitors, time_constants_s

Measure = Callable[[Scene, str, ReceiverConfig, int, int], Measurements]


@dataclass(frozen=True, eq=False)
class SampledErrors:
    """Arrays on (receiver, tracked prn, ...), with time or FDCC's epochs last."""

    time_s: FloatArray
    code_error_m: FloatArray
    carrier_error_m: FloatArray
    interference_error_m: FloatArray
    taps: FloatArray
    """The mean of each tap since the last time."""
    epoch_end_s: FloatArray
    fdcc_statistic: FloatArray
    fdcc_frequency_hz: FloatArray


@dataclass(frozen=True)
class Sampler:
    """The monitors' times, or ticks, and FDCC's epochs both count from the start, so any stretch stands alone."""

    design: ReceiverConfig
    settings: MonitorSettings
    fdcc: Fdcc
    step: int
    """Integrations between two of the monitors' times."""
    envelope: Forward
    """These receivers' envelope, as yet for no signals."""

    @property
    def dt_s(self) -> float:
        return self.step * self.design.integration_s

    @property
    def hop_s(self) -> float:
        return self.fdcc.hop * self.design.integration_s

    def ticks(self, first_s: float, last_s: float) -> range:
        """The numbers of the monitors' times from one time to another."""
        return range(math.ceil(first_s / self.dt_s - 1e-9), math.floor(last_s / self.dt_s + 1e-9) + 1)

    def times_s(self, ticks: range) -> FloatArray:
        return np.arange(ticks.start, ticks.stop, dtype=float) * self.dt_s

    def epochs(self, ticks: range) -> range:
        """The numbers of the epochs that end after the tick before these, and by their last."""
        return range(
            (ticks.start - 1) * self.step // self.fdcc.hop + 1, (ticks.stop - 1) * self.step // self.fdcc.hop + 1
        )

    def samples(self, ticks: range) -> range:
        """The measurements that these ticks and their epochs need."""
        first = min((ticks.start - 1) * self.step, self.epochs(ticks).start * self.fdcc.hop - self.fdcc.samples)
        return range(first + 1, (ticks.stop - 1) * self.step + 1)

    def code_at_ticks(self, code_m: FloatArray, ticks: range) -> FloatArray:
        """Return the code at each tick, from measurements that end at the last one."""
        return self.design.read_code(self._by_tick(code_m, ticks))

    def smooth(self, code_m: FloatArray, carrier_m: FloatArray | float) -> FloatArray:
        """Return the code at the ticks after carrier smoothing, where the filter has settled."""
        tau_s = self.settings.smoothing_s
        return hatch(code_m, carrier_m, self.dt_s, tau_s, settle_s=self.settings.settle_taus * tau_s)

    @property
    def noise_ratio(self) -> float:
        """Sigma of the code at a tick, over that of one independent measurement."""
        gain = self.design.loop_gain
        return math.sqrt(gain / (2 - gain) if gain else 1 / self.step)

    def _by_tick(self, values: FloatArray, ticks: range) -> FloatArray:
        return values[..., -len(ticks) * self.step :].reshape(*values.shape[:-1], len(ticks), self.step)

    def independent_sigma_m(self, scene: Scene, receiver: str, time_s: FloatArray) -> FloatArray:
        """The thermal noise that FDCC is told to expect, on (tracked prn, time)."""
        cn0_dbhz = scene.levels(receiver, time_s).cn0_dbhz[[scene.prns.index(prn) for prn in scene.tracked]]
        unit_m = np.array([[self.design.sigmas(prn)[INDEPENDENT]] for prn in scene.tracked])
        return unit_m * tap_sigma(cn0_dbhz, self.design.integration_s)

    def sample(self, scene: Scene, ticks: range, measure: Measure) -> SampledErrors:
        samples = self.samples(ticks)
        measured = (measure(scene, receiver, self.design, samples.start, len(samples)) for receiver in scene.receivers)
        return self.condense(scene, ticks, measured)

    def condense(self, scene: Scene, ticks: range, measured: Iterable[Measurements]) -> SampledErrors:
        """From each receiver's measurements of `samples(ticks)`."""
        samples, epochs, fdcc = self.samples(ticks), self.epochs(ticks), self.fdcc
        epoch_end_s = np.arange(epochs.start, epochs.stop, dtype=float) * self.hop_s
        rows = []
        for receiver, each in zip(scene.receivers, measured, strict=True):
            statistic = frequency_hz = np.empty((len(scene.tracked), 0))
            if epochs:
                begins = epochs.start * fdcc.hop - fdcc.samples + 1 - samples.start
                result = fdcc.run((each.independent_m - each.carrier_m)[:, begins:], 1.0)
                # The statistic is in units of the noise's variance, which is taken at the middle of each epoch.
                sigma_m = self.independent_sigma_m(scene, receiver, epoch_end_s - fdcc.epoch_s / 2)
                statistic = result.statistic / (1.0 if fdcc.estimate_sigma else sigma_m**2)
                frequency_hz = result.frequency_hz
            rows.append(
                (
                    self.code_at_ticks(each.code_m, ticks),
                    self._by_tick(each.carrier_m, ticks)[..., -1].copy(),
                    self.code_at_ticks(each.code_interference_m, ticks),
                    average_runs(each.taps[..., -len(ticks) * self.step // self.design.tap_samples :], len(ticks)),
                    statistic,
                    frequency_hz,
                )
            )
        code_m, carrier_m, interference_m, taps, statistic, frequency_hz = (
            np.array(part) for part in zip(*rows, strict=True)
        )
        time_s = self.times_s(ticks)
        return SampledErrors(time_s, code_m, carrier_m, interference_m, taps, epoch_end_s, statistic, frequency_hz)


def build_sampler(scenario: Scenario, monitor_names: Iterable[str]) -> Sampler:
    """How this scenario's receivers measure. They have taps only if a monitor needs them: the last, at 0, for C/N0."""
    tracking, settings = scenario.tracking, scenario.monitors
    step = 1 / (settings.rate_hz * tracking.integration_s)
    if abs(step - round(step)) > 1e-6 or step < 0.5:
        cause = (
            f"must divide the {1 / tracking.integration_s:g} measurements a second that `tracking.integration_s` gives."
        )
        raise SettingError(("monitors", "rate_hz"), cause)
    shortest_s = min(time_constants_s(settings))
    if settings.rate_hz * shortest_s < 1:
        raise SettingError(("monitors", "rate_hz"), f"is too slow for a filter of {shortest_s:g} s.")
    try:
        fdcc = settings.fdcc.detector(1 / tracking.integration_s)
    except ValueError as error:
        raise SettingError(("monitors", "fdcc"), str(error)) from None
    taps = sorted({sign * tap for tap in settings.sdm.taps_chips for sign in (-1, 1)})
    needs = {need for monitor in select_monitors(monitor_names).values() for need in monitor.needs}
    design = ReceiverConfig(
        spacing_chips=tracking.spacing_chips,
        independent_spacing_chips=settings.fdcc.spacing_chips,
        integration_s=tracking.integration_s,
        loop_bandwidth_hz=tracking.loop_bandwidth_hz,
        bandwidth_hz=scenario.signals.bandwidth_hz,
        follows_prompt=tracking.follows_prompt,
        taps_chips=(*(taps if "taps" in needs else ()), *([0.0] if "ranging" in needs else ())),
        discriminator=tracking.discriminator,
        tap_samples=math.gcd(round(step), 10),
    )
    return Sampler(design, settings, fdcc, round(step), Forward.of(scenario, ()))
