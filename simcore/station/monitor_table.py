"""The one table of monitors, which every study, summary and figure reads."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

import monitors
from monitors.prediction import LONGEST_INTERVAL_S
from monitors.result import BoolArray, FloatArray, MonitorResult, compared
from simcore.scenario.monitors import MonitorSettings
from simcore.scenario.values import Distinct
from simcore.station.observables import FullObservables, Observables

Need = Literal["carrier", "two_receivers", "ranging", "fdcc", "taps", "all_signals"]
"""What a monitor takes besides code. The last three are fields of `FullObservables`, which only simulations have."""


@dataclass(frozen=True)
class Monitor:
    """All that the studies know of one monitor."""

    label: str
    """Its name in a sentence or on an axis."""
    run: Callable[[Any, MonitorSettings], MonitorResult | BoolArray]
    """From `Observables` to a statistic with its alerts, or to alerts alone, on (receiver, prn, time)."""
    needs: tuple[Need, ...]
    statistic: str = ""
    """What the statistic is, if there is one."""
    units: Literal["m", "m/s", "1"] = "m"
    time_constants_s: Callable[[MonitorSettings], tuple[float, ...]] = lambda _: ()
    """The time constants of its filters. Its alerts count once the first has settled."""
    hold_s: Callable[[MonitorSettings], float] = lambda _: 0.0
    """For how long a detection can keep an alert standing."""
    coarsest_s: Callable[[MonitorSettings], float] = lambda _: math.inf
    """The longest interval between measurements at which it can run, besides what its filters ask."""
    sees_all_codes: bool = False
    """Whether it knows of ghosts, and of satellites under the mask."""
    on_request: bool = False
    """Whether it runs on recordings only if it is named, since it excludes satellites that have no fault."""
    threshold_keys: tuple[str, ...] = ()
    """The keys under `monitors` that set its threshold, if no monitor before it has them."""
    built_for: str = "-"
    """The fault that it takes self-interference for."""
    weights: Callable[[int, float, MonitorSettings], FloatArray] | None = None
    """If the statistic is linear in a receiver's code, the weight of each of so many samples so many seconds apart,
    the oldest first. The `threshold` study checks `run` against these, so write them from the definition."""

    @property
    def needs_only_ranges(self) -> bool:
        """Whether code and carrier are enough, so that it also runs on an observation file."""
        return set(self.needs) <= {"carrier", "two_receivers"}

    @property
    def compares_receivers(self) -> bool:
        return "two_receivers" in self.needs

    @property
    def compares_raw_code(self) -> bool:
        """Whether it compares receivers without a carrier, and so runs wherever they can be compared at all."""
        return self.compares_receivers and "carrier" not in self.needs

    def settling_tau_s(self, settings: MonitorSettings) -> float:
        """Return the time constant of the filter that must settle, or zero if there is none."""
        return next(iter(self.time_constants_s(settings)), 0.0)


def _run_ccd(given: Observables, settings: MonitorSettings) -> MonitorResult:
    keys = settings.ccd.model_dump() | {"settle_s": settings.settle_taus * settings.ccd.tau_s}
    return monitors.ccd(given.code_m, given.carrier_m, given.dt_s, slip=given.slip, in_view=given.in_view, **keys)


def _run_dsigma(given: Observables, settings: MonitorSettings) -> MonitorResult:
    keys = settings.dsigma.model_dump() | {"settle_s": settings.settle_taus * settings.dsigma.long_tau_s}
    keys |= {"short_tau_s": settings.smoothing_s}
    return monitors.dsigma(given.code_m, given.carrier_m, given.dt_s, slip=given.slip, **keys)


def _corrections_m(code_m: FloatArray, given: Observables) -> FloatArray:
    """Return the pseudorange corrections, or carrier less code where no clock can be estimated."""
    return monitors.pseudorange_corrections(code_m) if given.remove_clock else given.carrier_m - code_m


def _run_b_value(given: Observables, settings: MonitorSettings) -> MonitorResult:
    corrections_m = _corrections_m(given.smooth(settings), given)
    return monitors.b_values(corrections_m, **settings.b_value.model_dump(), elevation_deg=given.elevation_deg)


def _run_b_value_unsmoothed(given: Observables, settings: MonitorSettings) -> MonitorResult:
    corrections_m, k = _corrections_m(given.code_m, given), settings.b_value.k
    return monitors.unsmoothed_b_values(corrections_m, given.code_sigma_m, k=k, clock_removed=given.remove_clock)


def _run_fdcc_latched(given: FullObservables, settings: MonitorSettings) -> BoolArray:
    epochs = given.fdcc
    return epochs.at_monitor_times(monitors.held(epochs.detected, epochs.hop_s, settings.exclusion.hold_s))


def _run_fdcc_policy(given: FullObservables, settings: MonitorSettings, *, shared_only: bool = False) -> BoolArray:
    epochs, bin_hz = given.fdcc, 1 / settings.fdcc.epoch_s
    detected = monitors.shared_tones(epochs.detected, epochs.frequency_hz, bin_hz) if shared_only else epochs.detected
    keys = settings.exclusion.model_dump() | {"resolution_hz": bin_hz}
    return epochs.at_monitor_times(monitors.projected_exclusion(detected, epochs.frequency_hz, epochs.hop_s, **keys))


def _exclusion_s(settings: MonitorSettings) -> float:
    """Return the longest time for which one FDCC detection can affect an exclusion."""
    exclusion = settings.exclusion
    return exclusion.hold_s + exclusion.memory_s + exclusion.recovery_s + 2 * settings.fdcc.epoch_s


def _run_deformation(given: FullObservables, settings: MonitorSettings) -> MonitorResult:
    keys = settings.sdm.model_dump(exclude={"taps_chips"}) | {"settle_s": settings.settle_taus * settings.sdm.tau_s}
    run, taps = monitors.signal_deformation, given.taps
    by_prn = [
        run(taps.values[:, row], taps.sigma[:, row], given.dt_s, shape=peak, slope=slope, correlation=noise, **keys)
        for row, (peak, slope, noise) in enumerate(taps.nominal)
    ]
    statistic, alert = (np.stack([getattr(one, name) for one in by_prn], axis=1) for name in ("statistic", "alert"))
    return MonitorResult(statistic, by_prn[0].threshold, alert)


def _run_screening(given: FullObservables, settings: MonitorSettings, *, sees_all: bool = False) -> BoolArray:
    """Flag satellites from predicted Doppler and power. Ghosts and those under the mask count only with `sees_all`."""
    signals, known = given.signals, ~given.signals.is_ghost | sees_all
    cn0_dbhz = signals.arriving_dbhz if sees_all else signals.cn0_dbhz
    flags = monitors.screen_geometry(signals.doppler_hz, cn0_dbhz, settings.screening.table, known=known)
    flags &= np.isfinite(signals.cn0_dbhz)
    return monitors.held(flags[:, signals.tracked_rows], given.dt_s, settings.screening.hold_s)


def _run_predicted(given: Observables, settings: MonitorSettings, *, sees_all: bool = False) -> MonitorResult:
    """Run the envelope forward at each receiver. Ghosts and those under the mask count only with `sees_all`."""
    keys = settings.predicted.model_dump(include={"budget_m", "power_margin_db", "sigmas"})
    bound_m = np.full(given.code_m.shape, np.nan)
    if given.ranging and given.dt_s <= MONITORS["predicted"].coarsest_s(settings):
        ranging = given.ranging()
        known = ranging.is_ordinary | sees_all
        is_tracked = np.isin(np.arange(known.shape[1]), ranging.tracked_rows)[:, np.newaxis]
        for row, code_m in enumerate(np.where(known, ranging.pseudorange_m, np.nan)):
            measured = code_m, ranging.carrier_m[row], ranging.cn0_dbhz[row], given.dt_s, ranging.shared_envelope
            keys |= {"monitored": ranging.is_ordinary[row] & is_tracked, "slip": ranging.slip[row]}
            found = monitors.predicted(*measured, frame_s=ranging.frame_s, **keys)
            bound_m[row] = found.statistic[ranging.tracked_rows]
    return compared(bound_m, settings.predicted.budget_m)


def _run_slow_tone(given: Observables, settings: MonitorSettings) -> MonitorResult:
    if given.dt_s > MONITORS["slow_tone"].coarsest_s(settings):
        return compared(*np.full((2, *given.code_m.shape), np.nan))
    keys = settings.slow_tone.model_dump() | {"noise_m2_hz": given.noise_m2_hz, "slip": given.slip}
    return monitors.slow_tone(given.code_m, given.carrier_m, given.dt_s, **keys)


def hatch_weights(count: int, dt_s: float, tau_s: float) -> FloatArray:
    """Return the weight of each sample in a Hatch filter that has taken in `count` of them, the oldest first."""
    taken = np.maximum(1 / np.arange(1, count + 1), dt_s / tau_s)
    return taken * np.append(np.cumprod(1 - taken[:0:-1])[::-1], 1.0)


def _ccd_weights(count: int, dt_s: float, settings: MonitorSettings) -> FloatArray:
    """Return the impulse response of a difference and CCD's two first-order filters, the oldest sample first."""
    age, taken = np.arange(count - 1)[::-1], dt_s / settings.ccd.tau_s
    return -np.diff(taken**2 * (age + 1) * (1 - taken) ** age, prepend=0, append=0) / dt_s


def _dsigma_weights(count: int, dt_s: float, settings: MonitorSettings) -> FloatArray:
    return hatch_weights(count, dt_s, settings.dsigma.long_tau_s) - hatch_weights(count, dt_s, settings.smoothing_s)


MONITORS: dict[str, Monitor] = {
    "fdcc": Monitor(
        "FDCC",
        lambda given, _: given.fdcc.at_monitor_times(given.fdcc.detected),
        needs=("fdcc",),
        statistic="largest FDCC test statistic over the frequencies",
        units="1",
        threshold_keys=("fdcc.p_fd",),
    ),
    "fdcc_latched": Monitor("Latched FDCC", _run_fdcc_latched, needs=("fdcc",), hold_s=_exclusion_s),
    "fdcc_policy": Monitor("FDCC policy", _run_fdcc_policy, needs=("fdcc",), hold_s=_exclusion_s),
    "fdcc_shared": Monitor(
        "Shared FDCC", partial(_run_fdcc_policy, shared_only=True), needs=("fdcc", "two_receivers"), hold_s=_exclusion_s
    ),
    "sdm": Monitor(
        "Deformation",
        _run_deformation,
        needs=("taps",),
        statistic="deformation of the correlation peak",
        units="1",
        time_constants_s=lambda settings: (settings.sdm.tau_s,),
        built_for="a satellite fault",
    ),
    "screening": Monitor(
        "Screening", _run_screening, needs=("all_signals",), hold_s=lambda each: each.screening.hold_s
    ),
    "screening_all_codes": Monitor(
        "Screening of all codes",
        partial(_run_screening, sees_all=True),
        needs=("all_signals",),
        hold_s=lambda settings: settings.screening.hold_s,
        sees_all_codes=True,
    ),
    "ccd": Monitor(
        "CCD",
        _run_ccd,
        needs=("carrier",),
        statistic="code-carrier divergence",
        units="m/s",
        time_constants_s=lambda settings: (settings.ccd.tau_s,),
        built_for="divergence",
        weights=_ccd_weights,
        threshold_keys=("ccd.threshold_m_s",),
    ),
    "dsigma": Monitor(
        "DSIGMA",
        _run_dsigma,
        needs=("carrier",),
        statistic="longer smoothing less shorter",
        time_constants_s=lambda settings: (settings.dsigma.long_tau_s, settings.smoothing_s),
        built_for="an ionospheric gradient",
        weights=_dsigma_weights,
        threshold_keys=("dsigma.threshold_m",),
    ),
    "b_value": Monitor(
        "B-value",
        _run_b_value,
        needs=("carrier", "two_receivers"),
        statistic="B-value of the smoothed corrections",
        time_constants_s=lambda settings: (settings.smoothing_s,),
        built_for="a receiver fault",
        weights=lambda count, dt_s, settings: hatch_weights(count, dt_s, settings.smoothing_s),
        threshold_keys=("b_value.k", "b_value.sigma_m"),
    ),
    "b_value_unsmoothed": Monitor(
        "Unsmoothed B-value",
        _run_b_value_unsmoothed,
        needs=("two_receivers",),
        statistic="B-value of the unsmoothed corrections",
        built_for="a receiver fault",
        weights=lambda *_: np.ones(1),
    ),
    "slow_tone": Monitor(
        "Slow tone",
        _run_slow_tone,
        needs=("carrier",),
        statistic="amplitude of the largest slow tone in code less carrier",
        hold_s=lambda settings: settings.slow_tone.hold_s,
        coarsest_s=lambda settings: settings.slow_tone.window_s / 5,
        on_request=True,
    ),
    "predicted": Monitor(
        "Predicted",
        _run_predicted,
        needs=("carrier", "ranging"),
        statistic="envelope of the smoothed error, predicted from the tracked satellites",
        coarsest_s=lambda _: LONGEST_INTERVAL_S,
        on_request=True,
    ),
    "predicted_all_codes": Monitor(
        "Predicted from all codes",
        partial(_run_predicted, sees_all=True),
        needs=("carrier", "ranging"),
        statistic="envelope of the smoothed error, predicted from all that transmit",
        coarsest_s=lambda _: LONGEST_INTERVAL_S,
        on_request=True,
        sees_all_codes=True,
    ),
}

PAPER_MONITORS = ("fdcc", "ccd", "dsigma", "b_value", "b_value_unsmoothed")
"""The monitors of Belzer and van Graas (2023)."""
_COMBINED_AT = list(MONITORS).index("slow_tone")
COMPARED = (*list(MONITORS)[:_COMBINED_AT], "sdm+ccd", "fdcc_policy+b_value", *list(MONITORS)[_COMBINED_AT:])
"""What an `integrity` study compares by default. Each keeps its place in the results."""
THRESHOLDS_NOTE = "The default thresholds of CCD and DSIGMA are the airborne ones; the others are illustrative."


def _check_name(name: str) -> str:
    parts = [part.strip() for part in name.split("+")]
    for part in parts:
        if part not in MONITORS:
            raise ValueError(f"there is no monitor {part!r}; there are {', '.join(MONITORS)}")
    return "+".join(parts)


MonitorNames = Distinct[Annotated[str, AfterValidator(_check_name)]]


def select_monitors(names: Iterable[str]) -> dict[str, Monitor]:
    """Return the entries that these names use, where `a+b` uses two."""
    return {part: MONITORS[part] for name in names for part in name.split("+")}


def range_monitors(named: Collection[str] = ()) -> dict[str, Monitor]:
    """Return the monitors that need only code and carrier. Those that run on request must be `named`."""
    chosen = {name: monitor for name, monitor in MONITORS.items() if name in named or not monitor.on_request}
    return {name: monitor for name, monitor in chosen.items() if monitor.needs_only_ranges}


def predicting_monitors(named: Collection[str] = MONITORS) -> dict[str, Monitor]:
    """Return those of the named monitors that flag what may happen, and not what has."""
    return {name: monitor for name, monitor in MONITORS.items() if "ranging" in monitor.needs and name in named}


def monitors_with_statistics() -> list[str]:
    """Return the names of the monitors that have a test statistic, with the paper's first."""
    return [name for name in dict.fromkeys([*PAPER_MONITORS, *MONITORS]) if MONITORS[name].statistic]


def allowed_ground_sigma_m(settings: MonitorSettings, elevation_deg: FloatArray, receivers: ArrayLike) -> ArrayLike:
    """Return the sigma of the broadcast correction that the B-value thresholds allow for."""
    allowed = settings.b_value.sigma_m
    return monitors.ground_sigma_m(allowed, elevation_deg, receivers) if isinstance(allowed, str) else allowed


def time_constants_s(settings: MonitorSettings) -> list[float]:
    """Return the time constant of every monitor's every filter."""
    return [tau_s for monitor in MONITORS.values() for tau_s in monitor.time_constants_s(settings)]


def settling_s(settings: MonitorSettings) -> float:
    """Return how long it takes until every filter counts."""
    return settings.settle_taus * max(time_constants_s(settings))


def memory_s(settings: MonitorSettings) -> float:
    """Return how far back the monitors' state reaches, to a part in ten million."""
    holding_s = max(monitor.hold_s(settings) for monitor in MONITORS.values()) + 1 / settings.rate_hz
    return max(max(20, settings.settle_taus + 1) * max(time_constants_s(settings)), holding_s) + settings.alert_hold_s
