"""The code loop's bandwidth and the effective spacing, fitted to the self-interference that a receiver shows."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from orbits.constants import FloatArray
from simcore.scenario.signals import TrackingSettings
from simcore.studies.hindcast.comparison import Predictor, SystemComparison
from simcore.studies.hindcast.gain import FOUND_SIGMAS, SIGMAS_95, Estimate, Gain, Whitener, fit_whitener

_BANDWIDTHS_HZ = np.geomspace(0.02, 5.0, 12)
_FINE_HZ = np.geomspace(0.02, 5.0, 400)
_SPACINGS_CHIPS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0])
_SEARCHED_SIGMAS = 4.0
"""The best of many bandwidths must stand further above the noise than a single prediction."""
_WIDEST = 5.0
"""A value is fixed only if the ends of its interval are within this factor."""
_UNEQUAL = 10 ** (2 / 10)
"""The ratio of the errors of two satellites in each other, if their powers differ by 2 dB."""


@dataclass(frozen=True, eq=False)
class LoopFit:
    """The tracking loop's bandwidth and spacing, as far as the code's error determines them."""

    bandwidth_hz: Estimate = field(default_factory=Estimate)
    spacing_chips: Estimate = field(default_factory=Estimate)
    """A slow loop or a weak interferer also makes a small error, so this needs the bandwidth and the powers."""
    bit_share: float = 1.0
    """The share of the bits that was taken to match, of those that can."""
    errors_m: FloatArray | None = None
    """The prediction that fits best, on (row of the meetings, 1), or None if the code shows no interference."""


def fit_loop(compared: SystemComparison, *, has_cn0: bool) -> LoopFit:
    """Fit the bandwidth to how the error lags and fades with the tone's frequency, and the spacing to its size."""
    predictor, whitener, tracking = compared.predictor, compared.code.best, compared.likelier
    if np.isnan(compared.code.gain.value):
        return LoopFit()
    searched = _search_tracking(predictor, whitener, tracking)
    bandwidth_hz, ratios = Estimate(), (1.0, 1.0)
    if searched:
        bandwidth_hz, ratios = _bandwidth_interval(predictor, *searched)
        whitener, tracking, _ = searched
    if bandwidth_hz.known:
        tracking = _with_values(tracking, loop_bandwidth_hz=bandwidth_hz.value)
    errors_m = predictor.code_m(tracking, with_controls=True)
    gain = predictor.gain(whitener, errors_m)
    if not gain.estimate.found:
        return LoopFit()
    fitted_m = gain.value * errors_m[:, :1]
    powers_known = has_cn0 or _equally_strong(predictor, whitener, errors_m[:, 0])
    if not powers_known or (tracking.loop_bandwidth_hz and not bandwidth_hz.known):
        return LoopFit(bandwidth_hz, errors_m=fitted_m)
    below, above = 1 - gain.estimate.low / gain.value, gain.estimate.high / gain.value - 1
    share, doubts = _find_bit_share(compared.carrier.gain)
    below, above = np.hypot(doubts, [max(below, 1 - ratios[0]), max(above, ratios[1] - 1)])
    scales = np.array([1, 1 - below, 1 + above]) / share
    spacing_chips = Estimate(*_find_spacings(predictor, whitener, tracking, scales).tolist())
    return LoopFit(bandwidth_hz, _keep_if_narrow(spacing_chips, _SPACINGS_CHIPS), share, fitted_m)


def _equally_strong(predictor: Predictor, whitener: Whitener, errors_m: FloatArray) -> bool:
    """Tell whether the two satellites of the leading pair each show the error, and about equally."""
    victim, interferer = predictor.meetings.states.victim, predictor.meetings.states.interferer
    row, gains = np.abs(errors_m).argmax(), []
    for own, other in ((victim[row], interferer[row]), (interferer[row], victim[row])):
        sigmas, size = whitener.evidence(predictor.meetings.total(errors_m * ((victim == own) & (interferer == other))))
        if sigmas < FOUND_SIGMAS:
            return False
        gains.append(sigmas / size)
    return max(gains) < _UNEQUAL * min(gains)


def _with_values(tracking: TrackingSettings, **values: float) -> TrackingSettings:
    return tracking.model_copy(update={name: float(value) for name, value in values.items()})


def _keep_if_narrow(estimate: Estimate, tried: FloatArray) -> Estimate:
    """Return the estimate if its interval is narrow and it lies within the values `tried`, or else an unknown one."""
    inside = tried[0] < estimate.low and estimate.value < tried[-1]
    return estimate if inside and estimate.high < _WIDEST * estimate.low else Estimate()


def _try_bandwidths(
    predictor: Predictor, whitener: Whitener, tracking: TrackingSettings
) -> tuple[FloatArray, FloatArray]:
    """Return the evidence for each of `_FINE_HZ`, in sigmas, and the size of its prediction."""
    from scipy.interpolate import CubicSpline

    trials = (_with_values(tracking, loop_bandwidth_hz=each) for each in _BANDWIDTHS_HZ)
    found = [whitener.evidence(predictor.total(predictor.code_m(each))) for each in trials]
    sigmas, sizes = CubicSpline(np.log(_BANDWIDTHS_HZ), found)(np.log(_FINE_HZ)).T
    return sigmas, sizes


def _search_tracking(
    predictor: Predictor, whitener: Whitener, tracking: TrackingSettings
) -> tuple[Whitener, TrackingSettings, float] | None:
    """Return a rough best tracking, with its whitener and the factor by which its noise widens an interval.

    Return None if no loop fits, or if the scenario has none and that fits better than any.
    """
    sigmas, _ = _try_bandwidths(predictor, whitener, tracking)
    if sigmas.max() < _SEARCHED_SIGMAS:
        return None
    if not tracking.loop_bandwidth_hz:
        without_loop, _ = whitener.evidence(predictor.total(predictor.code_m(tracking)))
        if without_loop > sigmas.max():
            return None
    tracking = _with_values(tracking, loop_bandwidth_hz=_FINE_HZ[sigmas.argmax()])
    errors_m = predictor.code_m(tracking, with_controls=True)
    whitener = fit_whitener(whitener.combination, predictor.total(errors_m))
    gain = predictor.gain(whitener, errors_m)
    if not gain.value > _SEARCHED_SIGMAS * gain.widening * gain.white_sigma:
        return None
    spacing_chips = _find_spacings(predictor, whitener, tracking, np.ones(1))[0]
    return whitener, _with_values(tracking, spacing_chips=spacing_chips), gain.widening


def _bandwidth_interval(
    predictor: Predictor, whitener: Whitener, tracking: TrackingSettings, widening: float
) -> tuple[Estimate, tuple[float, float]]:
    """Return the bandwidth with its likelihood interval, and the least and greatest gain in that over the best."""
    sigmas, sizes = _try_bandwidths(predictor, whitener, tracking)
    best = sigmas.argmax()
    room = (SIGMAS_95 * widening) ** 2 - (sigmas[best] ** 2 - sigmas.clip(0) ** 2)
    inside = np.flatnonzero(room >= 0)
    low, high = max(inside[0] - 1, 0), inside[-1] + 1
    found = Estimate(*_FINE_HZ[[best, low, high]].tolist()) if high < len(_FINE_HZ) else Estimate()
    if not _keep_if_narrow(found, _FINE_HZ).known:
        return Estimate(), (1.0, 1.0)
    ratios = (sigmas[inside] + np.outer([-1, 1], np.sqrt(room[inside]))) / sizes[inside] * sizes[best] / sigmas[best]
    return found, (float(ratios.min()), float(ratios.max()))


def _find_bit_share(carrier: Gain) -> tuple[float, tuple[float, float]]:
    """Return the share of the bits that matched, and by what fractions its doubt may lower and raise the spacing.

    Pages that differ shrink both errors, and the carrier's does not depend on the spacing. Left in, they would pass for
    a narrower spacing, and a study that takes the pages to match would then understate the error.
    """
    gain = carrier.estimate
    if not gain.found:
        return 1.0, (0.0, 0.0)
    share = gain.value if gain.high < 1 else 1.0
    return share, (1 - share / min(gain.high, 1.0), share / min(gain.low, 1.0) - 1)


def _find_spacings(
    predictor: Predictor, whitener: Whitener, tracking: TrackingSettings, scales: FloatArray
) -> FloatArray:
    """Return the spacing whose error, at a gain of one, is nearest to the measurements times each of `scales`."""
    trials = (_with_values(tracking, spacing_chips=each) for each in _SPACINGS_CHIPS)
    found = np.array([whitener.evidence(predictor.total(predictor.code_m(each))) for each in trials])
    fine_chips = np.geomspace(_SPACINGS_CHIPS[0], _SPACINGS_CHIPS[-1], 1000)
    sigmas, sizes = (np.interp(fine_chips, _SPACINGS_CHIPS, column) for column in found.T)
    return fine_chips[np.argmin(sizes**2 - 2 * np.outer(scales, sigmas * sizes), axis=1)]
