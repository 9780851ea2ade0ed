"""Prediction: excluding a satellite only while the envelope of its self-interference error passes a budget.

A station measures all that the envelope needs. Two carriers give the Doppler difference, two pseudoranges the code
offset, and two values of C/N0 the power difference. Each step of time is forecast from the measurements before it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from monitors.inputs import as_flags, as_floats
from monitors.result import BoolArray, FloatArray, MonitorResult, compared
from monitors.windows import trailing_maximum

STEP_S = 3.0
LONGEST_INTERVAL_S = 5.0
MEAN_S = 6.0
"""C/N0 is averaged over this long."""
FRAME_S = 30.0
"""Matching data bits raise or lower a signal's C/N0, but not throughout a frame. So the worst mean in one is taken."""
_FITS = ((15.0, 2), (30.0, 3), (60.0, 3), (120.0, 3))
"""The length and the degree of the polynomial through two carriers' difference. The longest that fits is taken."""
_COASTING_S = 15.0
"""An interferer counts for this long after its last measurement."""
_FORGOTTEN_TAUS = 12
_LIGHT_M_S = 299_792_458.0
_WAVELENGTH_M = _LIGHT_M_S / 1575.42e6
IndexArray = NDArray[np.intp]


class Course(NamedTuple):
    """An interferer against its victim, with one value for each step of 3 s."""

    first_step: int
    """The number of the first step. Step 0 begins as an LNAV frame begins to arrive."""
    doppler_hz: FloatArray
    """The interferer's Doppler less the victim's, at the middle of each step."""
    rate_hz_s: FloatArray
    ratio: FloatArray
    """The interferer's amplitude over the victim's, or zero where it does no harm."""
    delay_s: FloatArray
    """The interferer's delay behind the victim, at the start of each step."""


class ForwardEnvelope(Protocol):
    """A receiver's error envelope. Signals are given by their rows, and no value may depend on a later step."""

    @property
    def smoothing_s(self) -> float: ...

    def smoothed_m(self, victim: int, interferer: int, course: Course, *, timed: bool) -> tuple[FloatArray, FloatArray]:
        """Return the steady part of the error and the sigma of the rest. Unless `timed`, step 0 may lie anywhere."""

    def raw_m(self, victim: int, ratio: FloatArray) -> FloatArray:
        """Return the largest unsmoothed error at any Doppler difference and code offset."""


def least_settling_s(smoothing_s: float) -> float:
    """Return for how long a satellite must be tracked before its error can be predicted."""
    return max(smoothing_s, FRAME_S) + 2 * STEP_S


def predicted(
    pseudorange_m: ArrayLike,
    carrier_m: ArrayLike,
    cn0_dbhz: ArrayLike,
    dt_s: float,
    envelope: ForwardEnvelope,
    *,
    budget_m: float = 1.6,
    power_margin_db: float = 1.7,
    sigmas: float = 7.0,
    frame_s: float | None = None,
    monitored: ArrayLike = True,
    slip: ArrayLike = False,
) -> MonitorResult:
    """Bound each satellite's smoothed self-interference error from one receiver's past, and flag it past a budget.

    Args:
        pseudorange_m: Whole pseudoranges on (signal, time), with NaN where there is none. Every signal is taken as an
            interferer of every other, and one that is left out goes unseen.
        carrier_m: Carrier phases in metres, which grow with range, in the same shape.
        cn0_dbhz: C/N0, in the same shape.
        dt_s: The interval between samples, of at most 5 s.
        envelope: The receiver's envelope for these signals, from `simcore.threats.forward_envelope`.
        budget_m: The error that a satellite may have.
        power_margin_db: Added to each measured power difference, for the errors of C/N0.
        sigmas: How many sigmas of the data bits' scatter are counted.
        frame_s: A time after the first sample at which GPS time is a multiple of 30 s. Without it, every timing of the
            frame is allowed for, which excludes more.
        monitored: Where a signal's smoothing filter runs. Elsewhere the signal only interferes.
        slip: True at the first sample after a cycle slip.

    Returns:
        The bound in metres, on (signal, time). It is NaN until a signal has been monitored for 6 s more than the
        smoothing's time constant, and for at least 36 s.

    >>> import numpy as np
    >>> from simcore.threats import forward_envelope
    >>> time_s = np.arange(0.0, 200.0)
    >>> range_m = np.array([2.2e7 + 0 * time_s, 2.2e7 + 5420 + 0.0005 * (time_s - 150) ** 2])
    >>> cn0_dbhz = np.array([[41.0], [51.0]]) + 0 * range_m
    >>> result = predicted(range_m, range_m, cn0_dbhz, 1.0, forward_envelope([3, 13]))
    >>> result.alert.any(axis=1)
    array([ True, False])
    """
    code, carrier, cn0 = (as_floats(each) for each in (pseudorange_m, carrier_m, cn0_dbhz))
    if code.ndim != 2 or not code.shape == carrier.shape == cn0.shape:
        raise ValueError("pseudoranges, carriers and C/N0 must all be on (signal, time)")
    if not 0 < dt_s <= LONGEST_INTERVAL_S:
        raise ValueError(f"the sample interval, {dt_s:g} s, must be positive and at most {LONGEST_INTERVAL_S:g} s")
    measured, slipped = np.isfinite(code + carrier + cn0), np.broadcast_to(as_flags(slip), code.shape)
    signals = _Signals(code, carrier, cn0, dt_s, (frame_s or 0.0) % FRAME_S)
    arcs = [list(_find_arcs(*each)) for each in zip(measured, slipped, strict=True)]
    settling = math.ceil(least_settling_s(envelope.smoothing_s) / dt_s - 1e-9)
    bound_m = np.full(code.shape, np.nan)
    for victim, is_running in enumerate(measured & as_flags(monitored)):
        for arc in _find_arcs(is_running, slipped[victim]):
            if len(arc) > settling:
                own = _Victim(signals, envelope, victim, arc, power_margin_db, timed=frame_s is not None)
                bound_m[victim, arc.start + settling : arc.stop] = own.bound_m(arcs, sigmas)[settling:]
    return compared(bound_m, budget_m)


def _find_arcs(present: BoolArray, slip: BoolArray) -> Iterator[range]:
    """Yield the runs of samples with no gap and no slip."""
    joined = np.concatenate([[False], present[1:] & present[:-1] & ~slip[1:], [False]])
    firsts, lasts = np.flatnonzero(present & ~joined[:-1]), np.flatnonzero(present & ~joined[1:])
    return map(range, firsts.tolist(), (lasts + 1).tolist())


@cache
def _fit_weights(count: int, degree: int, dt_s: float) -> FloatArray:
    """Return the weights on (sample, power) that give a cubic in the time since the last of so many samples."""
    time_s = dt_s * np.arange(1 - count, 1)
    scales = (count * dt_s) ** np.arange(degree + 1)
    weights = np.linalg.pinv(np.vander(time_s, degree + 1, increasing=True) / scales).T / scales
    return np.pad(weights, ((0, 0), (0, 3 - degree)))


def _trailing_means(values: FloatArray, last: IndexArray, count: int) -> FloatArray:
    """Return the means of up to `count` values that end at each of `last`."""
    sums, first = np.concatenate([[0.0], np.cumsum(values - values[0])]), np.maximum(last + 1 - count, 0)
    return values[0] + (sums[last + 1] - sums[first]) / (last + 1 - first)


def _largest_in_a_frame(by_step: FloatArray) -> FloatArray:
    return trailing_maximum(by_step, round(FRAME_S / STEP_S))


@dataclass(frozen=True)
class _Signals:
    """One receiver's measurements on (signal, time), and the steps that they fall in."""

    code_m: FloatArray
    carrier_m: FloatArray
    cn0_dbhz: FloatArray
    dt_s: float
    frame_s: float
    _fitted: dict[int, tuple[float, FloatArray]] = field(default_factory=dict)

    def count(self, duration_s: float) -> int:
        return math.ceil(duration_s / self.dt_s - 1e-9)

    def step_of(self, sample: ArrayLike) -> IndexArray:
        return np.floor((np.multiply(sample, self.dt_s) - self.frame_s) / STEP_S + 1e-9).astype(np.intp)

    def latest(self, steps: IndexArray) -> IndexArray:
        """Return the last sample that is known as each step begins."""
        return np.floor((self.frame_s + STEP_S * steps) / self.dt_s + 1e-9).astype(np.intp)

    def mean_cn0_dbhz(self, row: int, arc: range, last: IndexArray) -> FloatArray:
        inside = np.clip(last, arc.start, arc.stop - 1) - arc.start
        return _trailing_means(self.cn0_dbhz[row, arc.start : arc.stop], inside, self.count(MEAN_S))

    def _fit(self, carrier_m: FloatArray, last: IndexArray, fit: int) -> FloatArray:
        """Return the terms of one of `_FITS`, on (window, power), in the windows that end at each of `last`."""
        count = self.count(_FITS[fit][0]) + 1
        ends, which = np.unique(last, return_inverse=True)  # all steps after an arc's end take its last window
        windows = sliding_window_view(carrier_m, count)[ends + 1 - count]
        return np.asarray(windows @ _fit_weights(count, _FITS[fit][1], self.dt_s))[which]

    def _fit_alone(self, row: int) -> tuple[float, FloatArray]:
        """Return a signal's first carrier, and the longest fit to its change as each step begins, where it has one."""
        if row not in self._fitted:
            carrier_m, samples = self.carrier_m[row], self.carrier_m.shape[1]
            start_m = carrier_m[np.isfinite(carrier_m).argmax()]
            last = self.latest(np.arange(int(self.step_of(0)), int(self.step_of(samples - 1)) + 1))
            self._fitted[row] = (
                start_m,
                self._fit(carrier_m - start_m, last.clip(self.count(_FITS[-1][0]), samples - 1), -1),
            )
        return self._fitted[row]

    def forecast(self, victim: int, interferer: int, arc: range, steps: IndexArray) -> tuple[FloatArray, ...]:
        """Return each step's Doppler difference, its rate and the delay. The first fit stands for earlier steps."""
        carrier_m, code_m = (
            each[interferer, arc.start : arc.stop] - each[victim, arc.start : arc.stop]
            for each in (self.carrier_m, self.code_m)
        )
        counts = [self.count(length_s) + 1 for length_s, _ in _FITS]
        latest = self.latest(steps)
        last = np.minimum(np.maximum(latest - arc.start, counts[0] - 1), len(arc) - 1)
        longest, terms = np.searchsorted(counts, last + 1, "right") - 1, np.empty((len(steps), 4))
        # A fit is linear, so among many signals most are the difference of two that other pairs take too.
        shared = (longest == len(_FITS) - 1) & (last + arc.start == latest) & (len(self.carrier_m) > 2)
        if shared.any():
            (start_m, own), (other_start_m, other) = self._fit_alone(victim), self._fit_alone(interferer)
            rows = steps[shared] - self.step_of(0)
            terms[shared] = other[rows] - own[rows]
            terms[shared, 0] += other_start_m - start_m - carrier_m[0]
        for fit in np.unique(longest[~shared]).tolist():
            chosen = ~shared & (longest == fit)
            terms[chosen] = self._fit(carrier_m - carrier_m[0], last[chosen], fit)
        (a, b, c, d), ahead_s = terms.T, self.frame_s + STEP_S * steps - (last + arc.start) * self.dt_s
        delay_m = carrier_m[0] + _trailing_means(code_m - carrier_m, last, counts[0])
        delay_m += a + ahead_s * (b + ahead_s * (c + ahead_s * d))
        ahead_s += STEP_S / 2
        speed_m_s, acceleration = b + ahead_s * (2 * c + 3 * ahead_s * d), 2 * c + 6 * ahead_s * d
        return -speed_m_s / _WAVELENGTH_M, -acceleration / _WAVELENGTH_M, delay_m / _LIGHT_M_S


class _Victim:
    """One run of one signal's smoothing filter. Its first 30 s may be looked back on, since it has not yet settled."""

    def __init__(
        self, signals: _Signals, envelope: ForwardEnvelope, row: int, arc: range, margin_db: float, *, timed: bool
    ) -> None:
        self.signals, self.envelope, self.row, self.arc, self.timed = signals, envelope, row, arc, timed
        self.steps = np.arange(int(signals.step_of(arc.start)), int(signals.step_of(arc.stop - 1)) + 1)
        self.latest = signals.latest(self.steps)
        means_dbhz = signals.mean_cn0_dbhz(row, arc, self.latest.clip(arc.start + signals.count(MEAN_S) - 1))
        least_dbhz, first_frame = -_largest_in_a_frame(-means_dbhz), round(FRAME_S / STEP_S)
        least_dbhz[:first_frame] = least_dbhz[first_frame]
        self.weakest_dbhz = least_dbhz - margin_db
        self.kept = math.exp(-STEP_S / envelope.smoothing_s)
        self.step_at = signals.step_of(np.arange(arc.start, arc.stop)) - self.steps[0]
        self.arriving_m = np.zeros(len(arc))
        """At each sample, the error from the interferers that have appeared since its step began."""

    def bound_m(self, arcs: list[list[range]], sigmas: float) -> FloatArray:
        """Return the bound at each sample, from all the other signals' arcs. Their scatters add in power."""
        steady_m, variance = np.zeros((2, len(self.steps)))
        for other, own in enumerate(arcs):
            for arc in own if other != self.row else ():
                if shared := range(max(arc.start, self.arc.start), min(arc.stop, self.arc.stop)):
                    part, part_m, sigma_m = self._interfere(other, shared)
                    steady_m[part] += part_m
                    variance[part] += sigma_m**2
        bound_m = steady_m + sigmas * np.sqrt(variance)
        # A young filter is a plain mean, which adds the mean of a settled one's output over its first time constant.
        young = self.envelope.smoothing_s / STEP_S
        age = (np.arange(len(bound_m)) - 1 - young).clip(0)
        bound_m += bound_m[: math.ceil(young) + 1].sum() / young * self.kept**age
        return bound_m[self.step_at] + self.arriving_m

    def _interfere(self, other: int, arc: range) -> tuple[slice, FloatArray, FloatArray]:
        """Return the steps that one arc of an interferer affects, and the error's steady part and sigma in them."""
        signals, envelope = self.signals, self.envelope
        first, last = signals.step_of([arc.start, arc.stop - 1 + signals.count(_COASTING_S)]) - self.steps[0]
        part = slice(first, last + 1 + math.ceil(_FORGOTTEN_TAUS * envelope.smoothing_s / STEP_S))
        steps, latest = self.steps[part], self.latest[part]
        over_db = _largest_in_a_frame(signals.mean_cn0_dbhz(other, arc, latest)) - self.weakest_dbhz[part]
        ratio = np.where(np.arange(len(steps)) <= last - first, 10 ** (over_db / 20), 0.0)
        needed = signals.count(_FITS[0][0])
        steady_m, sigma_m, unknown = np.zeros(len(steps)), np.zeros(len(steps)), len(steps)
        if len(arc) > needed:
            doppler_hz, rate_hz_s, delay_s = signals.forecast(self.row, other, arc, steps)
            course = Course(int(steps[0]), doppler_hz, rate_hz_s, ratio, delay_s)
            steady_m, sigma_m = envelope.smoothed_m(self.row, other, course, timed=self.timed)
            unknown = 0 if arc.start == self.arc.start else int(np.count_nonzero(latest < arc.start + needed))
        # Until its Doppler is known, a new interferer is taken to stand on a line at the worst code offset.
        raw_m, error_m = envelope.raw_m(self.row, ratio[:unknown]), 0.0
        for step in range(unknown):
            before_m, error_m = error_m, self.kept * error_m + (1 - self.kept) * raw_m[step]
            steady_m[step], sigma_m[step] = max(before_m, error_m), 0.0
        if unknown and latest[0] < arc.start:  # the samples of this step before it appeared cannot know of it
            self.arriving_m[arc.start - self.arc.start : np.searchsorted(self.step_at, first, "right")] += steady_m[0]
            steady_m[0] = 0.0
        return part, steady_m, sigma_m
