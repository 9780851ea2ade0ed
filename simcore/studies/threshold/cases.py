"""From a study's options to its cases: each monitor at each combination of the swept values."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from monitors import Fdcc
from simcore.errors import KeyPath, SettingError
from simcore.scenario.fdcc import FdccSettings
from simcore.scenario.model import Scenario
from simcore.signals.local import multipath_settings, multipath_sigma_m
from simcore.signals.noise import code_sigma_m, loop_gain
from simcore.station.monitor_table import MONITORS
from simcore.station.sampling import build_sampler
from simcore.studies.threshold.bits import DataBits
from simcore.studies.threshold.options import Options
from simcore.studies.threshold.range_trials import STEADY_TAUS, GaussMarkov, RangeTrials
from simcore.studies.threshold.tone_trials import Loop, Tone, ToneTrials

_MOST_CASES = 2000
_MOST_WEIGHTED_SAMPLES = 1000
_MOST_HISTORY = 10**6
_USUAL_RECEIVERS = 4


@dataclass(frozen=True)
class Series:
    """The trials behind one estimate."""

    experiment: ToneTrials | RangeTrials
    method: str
    trials: int
    precision: float | None


@dataclass(frozen=True)
class SweepCase:
    """One monitor at one combination of the swept values, with its trials without a fault and with one."""

    monitor: str
    swept: dict[str, Any]
    """The values that set it apart from the others."""
    quiet: Series
    faulty: Series
    allowed: tuple[float, float]
    """The probabilities of false and of missed detection allowed per test."""
    tolerance: float
    sigma_m: float
    """The sigma of one sample, as the monitor assumes it."""
    channel_tests: float
    """The number of tests of one satellite at one receiver in an approach."""
    channels: int


def build_cases(scenario: Scenario, options: Options, key: KeyPath) -> list[SweepCase]:
    """Build every case, in the order of the result's dimensions: the monitor, and then the swept options."""
    swept = options.swept
    count = len(options.monitors) * math.prod(map(len, swept.values()))
    if count > _MOST_CASES:
        raise SettingError(key, f"its lists make {count:,} cases, and a study may have {_MOST_CASES:,}: split it.")
    builder = _CaseBuilder(scenario, key)
    return [
        builder.build(monitor, options, dict(zip(swept, values, strict=True)))
        for monitor, *values in itertools.product(options.monitors, *swept.values())
    ]


class _CaseBuilder:
    """Builds the cases of one study, and refuses options that cannot be run."""

    def __init__(self, scenario: Scenario, key: KeyPath) -> None:
        self.scenario, self.key = scenario, key
        # Equal detectors and experiments are made one object, which works out its threshold once.
        self._known: dict[Any, Any] = {}

    def _intern(self, value: Any) -> Any:
        """Return the first object seen that equals this one."""
        return self._known.setdefault(value, value)

    def _setting_error(self, name: str, cause: str) -> SettingError:
        return SettingError((*self.key, name), cause)

    def build(self, monitor: str, options: Options, swept: dict[str, Any]) -> SweepCase:
        """Return one monitor's case, with the `swept` values in place of the options' lists."""
        scenario = self.scenario
        given = SimpleNamespace(**dict(options) | swept)
        replaced = {name: value for name in FdccSettings.model_fields if (value := getattr(given, name)) is not None}
        settings = scenario.monitors.fdcc.model_copy(update=replaced)
        listed = len(scenario.receivers)
        given.receivers = given.receivers or (listed if listed > 1 else _USUAL_RECEIVERS)
        quiet: ToneTrials | RangeTrials
        faulty: ToneTrials | RangeTrials
        if monitor == "fdcc":
            quiet, faulty, sigma_m = self._build_tone_trials(given, settings)
            step_s, p_fd = quiet.detector.hop / quiet.detector.rate_hz, quiet.detector.p_fd_per_test
        else:
            quiet = self._build_range_trials(monitor, given)
            faulty = replace(quiet, fault=(settings.p_md, given.amplitude_ratio))
            sigma_m, step_s = quiet.assumed_sigma_m, quiet.dt_s
            p_fd = settings.p_fd * min(step_s / (settings.p_fd_span_s or step_s), 1.0)
        return SweepCase(
            monitor,
            swept,
            Series(self._intern(quiet), given.method, given.trials, given.precision),
            Series(self._intern(faulty), given.method, given.trials, given.precision),
            (p_fd, settings.p_md),
            given.tolerance,
            sigma_m,
            max(scenario.requirement.approach_s / step_s, 1.0),
            given.satellites * given.receivers,
        )

    def _build_detector(self, given: SimpleNamespace, settings: FdccSettings) -> tuple[Fdcc, Loop]:
        """Return FDCC and the code loop in front of it, or refuse the option that makes them impossible."""
        rate_hz = given.rate_hz or 1 / self.scenario.tracking.integration_s
        if given.loop_bandwidth_hz and not 0.01 <= given.loop_bandwidth_hz < rate_hz / 2:
            cause = f"must be 0, or from 0.01 Hz to under half the rate of {rate_hz:g} Hz."
            raise self._setting_error("loop_bandwidth_hz", cause)
        loop = Loop(loop_gain(given.loop_bandwidth_hz, 1 / rate_hz)) if given.loop_bandwidth_hz else Loop()
        try:
            detector = settings.detector(rate_hz)
            if given.whiten and given.loop_bandwidth_hz:
                detector = replace(detector, noise_spectrum=loop.spectrum(detector.samples))
        except ValueError as error:
            names = ("p_fd_span_s",) if "span" in str(error) else ("epoch_s", "rate_hz", "padding", "overlap")
            own = [name for name in names if getattr(given, name) is not None]
            raise SettingError((*self.key, own[0]) if own else ("monitors", "fdcc"), f"{error}.") from None
        detector = self._intern(detector)
        most = math.isqrt(_MOST_WEIGHTED_SAMPLES**2 // detector.padding)
        if given.method == "importance" and detector.samples > most:
            cause = f"`importance` takes epochs of up to {most:,} samples at this padding, not {detector.samples:,}."
            raise self._setting_error("method", cause)
        if math.isinf(detector.noncentrality):
            cause = (
                f"with {detector.samples} samples and a {detector.window} window, any tone raises the estimated sigma "
                "so far that it is missed. Lengthen `epoch_s`."
            )
            raise self._setting_error("estimate_sigma", cause)
        return detector, loop

    def _build_tone_trials(
        self, given: SimpleNamespace, settings: FdccSettings
    ) -> tuple[ToneTrials, ToneTrials, float]:
        """Return FDCC's trials without the tone and with it, and the sigma of one sample in metres."""
        detector, loop = self._build_detector(given, settings)
        bandwidth_hz = self.scenario.signals.bandwidth_hz
        sigma_m = float(code_sigma_m(given.cn0_dbhz, settings.spacing_chips, 1 / detector.rate_hz, bandwidth_hz))
        sigma_m *= loop.noise_ratio
        quiet = ToneTrials(detector, loop, given.sigma_ratio)
        frequency_hz = detector.reference_hz if given.frequency_hz is None else given.frequency_hz
        if frequency_hz > detector.rate_hz / 2:
            cause = f"must be at most half the rate, {detector.rate_hz / 2:g} Hz, not {frequency_hz:g}."
            raise self._setting_error("frequency_hz", cause)
        amplitude = given.amplitude_ratio * quiet.minimum_amplitude
        if given.amplitude_m is not None:
            amplitude = given.amplitude_m / sigma_m
        phase_rad = None if given.phase_deg == "worst" else math.radians(given.phase_deg)
        bits = None if given.nav_data == "constant" else DataBits(given.nav_data, given.bit_offset_ms / 1000)
        return quiet, replace(quiet, tone=Tone(amplitude, frequency_hz, phase_rad, bits)), sigma_m

    def _build_range_trials(self, monitor: str, given: SimpleNamespace) -> RangeTrials:
        """Return the fault-free trials of a monitor of code and carrier."""
        scenario, compares = self.scenario, MONITORS[monitor].compares_receivers
        if compares and given.receivers < 2:
            raise self._setting_error("receivers", f"`{monitor}` compares receivers, so it needs at least 2.")
        sampler, tracking, signals = build_sampler(scenario, ()), scenario.tracking, scenario.signals
        thermal_m = code_sigma_m(
            given.cn0_dbhz,
            tracking.spacing_chips,
            tracking.integration_s,
            signals.bandwidth_hz,
            discriminator=tracking.discriminator,
        )
        gain = sampler.design.loop_gain
        assumed = [GaussMarkov(float(thermal_m) * sampler.noise_ratio, (1 - gain) ** sampler.step if gain else 0.0)]
        if multipath := multipath_settings(signals):
            sigma_m = float(multipath_sigma_m(signals, np.asarray(float(given.elevation_deg))))
            assumed.append(GaussMarkov(sigma_m, math.exp(-sampler.dt_s / multipath.tau_s)))
        trials = RangeTrials(
            monitor,
            scenario.monitors,
            sampler.dt_s,
            tuple(replace(noise, sigma_m=noise.sigma_m * given.sigma_ratio) for noise in assumed),
            math.hypot(*(noise.sigma_m for noise in assumed)),
            given.elevation_deg,
            given.receivers if compares else 1,
        )
        history = max(STEADY_TAUS, scenario.monitors.settle_taus) * trials.tau_s / trials.dt_s * trials.receivers
        if history > _MOST_HISTORY:
            cause = f"one trial of `{monitor}` may need {history:.3g} samples, over the limit of {_MOST_HISTORY:,}."
            raise self._setting_error("monitors", cause + " Lower `monitors.rate_hz` or its time constant.")
        if not self._intern(trials).sigma:
            raise self._setting_error("monitors", f"`{monitor}` is always zero, as its two time constants are equal.")
        return self._intern(trials)
