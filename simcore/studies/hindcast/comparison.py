"""One system's predicted errors at one receiver, held against each combination of its measurements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.scenario.model import Scenario
from simcore.scenario.signals import TrackingSettings
from simcore.signals.codes import system_of
from simcore.signals.mean_error import MeanErrors, PairStates
from simcore.studies.hindcast.combinations import AIDED, CARRIER, CODE, Combination, form_combinations, remove_trend
from simcore.studies.hindcast.gain import FOUND_SIGMAS, SHIFTS_CHIPS, Gain, Whitener, estimate_gain, fit_whitener
from simcore.studies.hindcast.meetings import Meetings, find_meetings
from simcore.studies.hindcast.tracks import Tracks

_RUNS_SIGMA = 0.15
"""The doubt in the mean product of neighbouring bits, which the prediction takes to be zero. It is about 0.04 in real
almanac pages, 0.2 in simulated ones, and more in SBAS messages."""
_QUADRATURE_SIGMAS = 4.0
"""This gain may have either sign and is a second try, so it must stand further from zero than a detection."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """The model of one system's errors at one receiver.

    They are on (row of the meetings, column), and the first column is the prediction. If it is made
    `with_controls`, those at wrong code offsets follow, and the last column is what runs of equal bits may add.
    """

    meetings: Meetings
    model: MeanErrors
    averaged_s: float

    def code_m(self, tracking: TrackingSettings, *, with_controls: bool = False) -> FloatArray:
        """Return the code error that a receiver with this tracking would have."""
        return self._predict(
            lambda model, shifts: model.code_m(tracking, self.averaged_s, shifts), with_controls=with_controls
        )

    def carrier_m(self, integration_s: float, loop_hz: float | None, *, with_controls: bool = False) -> FloatArray:
        """Return the carrier error behind a loop of `loop_hz`, or behind none."""
        return self._predict(
            lambda model, shifts: model.carrier_m(integration_s, loop_hz, shifts), with_controls=with_controls
        )

    def _predict(self, run: Callable[[MeanErrors, tuple[int, ...]], FloatArray], *, with_controls: bool) -> FloatArray:
        if not with_controls:
            return run(self.model, (0,))
        errors_m = run(self.model, (0, *SHIFTS_CHIPS))
        return np.hstack([errors_m, _RUNS_SIGMA * (run(self.model.with_endless_symbols(), (0,)) - errors_m[:, :1])])

    def total(self, errors_m: FloatArray) -> FloatArray:
        """Return the error at the true offsets on (prn, time)."""
        return self.meetings.total(errors_m[:, 0])

    def gain(self, whitener: Whitener, errors_m: FloatArray) -> Gain:
        """Return the gain of a prediction that was made `with_controls`."""
        controls_m = map(self.meetings.total, errors_m.T[1:-1])
        return estimate_gain(whitener, self.total(errors_m), controls_m, self.meetings.total(errors_m[:, -1]))


@dataclass(frozen=True, eq=False)
class Comparison:
    """The code or the carrier of one system. The predicted and the measured error are on (prn, time)."""

    errors_m: FloatArray
    """The predicted error of each row of the meetings."""
    meetings: Meetings
    gains: dict[str, Gain]
    """This holds the gain of each combination that the recording offers, by its name."""
    best: Whitener
    """This is the whitener of the combination in which the predicted error would show most plainly."""
    plain: Combination | None
    """Code less L1's carrier, which stands in where the best combination lacks its second carrier."""
    interval_s: float

    # These two are formed only when they are wanted, since each is as large as the recording.
    @property
    def predicted_m(self) -> FloatArray:
        return self.meetings.total(self.errors_m)

    @cached_property
    def measured_m(self) -> FloatArray:
        """The best combination less its trend, filled in from `plain` where it has no value."""
        best = self.best.combination
        measured_m = remove_trend(best, self.interval_s)
        if self.plain is None:
            return measured_m
        return np.where(np.isnan(measured_m), remove_trend(self.plain, self.interval_s), measured_m)

    @property
    def gain(self) -> Gain:
        return self.gains[self.best.combination.name]


@dataclass(frozen=True, eq=False)
class SystemComparison:
    """What the model says of one system's satellites at one receiver, and what they show."""

    rows: IntArray
    predictor: Predictor
    code: Comparison
    carrier: Comparison
    carrier_loop_hz: float | None
    other_discriminator: Gain
    """The code's gain for the discriminator that the scenario does not have."""
    likelier: TrackingSettings
    """The scenario's tracking, with the other discriminator if the code plainly prefers that, or shows that alone."""


def compare_system(
    tracks: Tracks, rows: IntArray, scenario: Scenario, carrier_loop_hz: float | None
) -> SystemComparison:
    """Predict the errors of the satellites in `rows`, and find their gains.

    Two things differ between the simulation and real receivers: the carrier loop, and how SBAS symbols overlap. For
    each, the other form is taken only if the recording plainly prefers it.
    """
    meetings, tracking = find_meetings(tracks, rows, scenario.signals), scenario.tracking
    model = MeanErrors(meetings.states, scenario.signals.bandwidth_hz)
    predictor = Predictor(meetings, model, min(tracks.interval_s, 1 / scenario.monitors.rate_hz))
    offered = list(form_combinations(tracks, rows))

    def compare(observable: str, errors_m: FloatArray) -> Comparison:
        return _compare(predictor, errors_m, [each for each in offered if each.observable == observable], tracks)

    code = compare(CODE, predictor.code_m(tracking, with_controls=True))
    if system_of(tracks.prns[rows[0]]) == "sbas":
        rival = replace(predictor, model=model.with_mean_overlap())
        if _fits_better(rival.total(rival.code_m(tracking)), code):
            predictor = rival
            code = compare(CODE, predictor.code_m(tracking, with_controls=True))
    offered = [each for each in offered if each.observable == CARRIER]  # this frees the code's arrays
    carrier = compare(CARRIER, predictor.carrier_m(tracking.integration_s, carrier_loop_hz, with_controls=True))
    if carrier_loop_hz and _fits_better(predictor.total(predictor.carrier_m(tracking.integration_s, None)), carrier):
        carrier_loop_hz = None
        carrier = compare(CARRIER, predictor.carrier_m(tracking.integration_s, None, with_controls=True))
    name = "early_late" if tracking.discriminator == "double_delta" else "double_delta"
    other = tracking.model_copy(update={"discriminator": name})
    other_m = predictor.code_m(other, with_controls=True)
    gain = predictor.gain(code.best, other_m)
    preferred = gain.estimate.found and (_fits_better(predictor.total(other_m), code) or not code.gain.estimate.found)
    return SystemComparison(rows, predictor, code, carrier, carrier_loop_hz, gain, other if preferred else tracking)


def shows_in_quadrature(compared: SystemComparison, tracking: TrackingSettings) -> bool:
    """Tell whether the code has the error of the pair that should show most, but a quarter of a cycle away.

    A carrier that has lost its true fraction of a cycle does this. Each pair is then out by an angle of its own, so
    the pairs cannot be added up.
    """
    meetings, states = compared.predictor.meetings, compared.predictor.meetings.states
    if not compared.code.gain.estimate.known:
        return False
    _, pair = np.unique(np.column_stack([states.victim, states.interferer]), axis=0, return_inverse=True)
    rows = pair == np.bincount(pair, compared.code.errors_m**2).argmax()
    own = PairStates(*(getattr(states, each.name)[rows] for each in fields(states)))
    turned = replace(own, phase_cycles=own.phase_cycles + 0.25)
    predictor = Predictor(
        Meetings(turned, meetings.cell[rows], meetings.shape),
        MeanErrors(turned, compared.predictor.model.bandwidth_hz),
        compared.predictor.averaged_s,
    )
    gain = predictor.gain(compared.code.best, predictor.code_m(tracking, with_controls=True))
    return abs(gain.value) > _QUADRATURE_SIGMAS * gain.sigma


def _compare(predictor: Predictor, errors_m: FloatArray, offered: Sequence[Combination], tracks: Tracks) -> Comparison:
    """Find each combination's gain, and choose by noise alone, so that the choice cannot favour a high gain."""
    gains, kept = {}, list[Whitener]()
    for each in offered:
        kept.append(fit_whitener(each, predictor.total(errors_m)))
        gains[each.name] = predictor.gain(kept[-1], errors_m)
        usable = (one for one in kept if one.combination.name not in AIDED)
        kept = sorted(usable, key=lambda one: np.nan_to_num(gains[one.combination.name].white_sigma, nan=np.inf))[:1]
    best = kept[0].combination
    plain = offered[0] if best.observable == CODE and best is not offered[0] else None
    return Comparison(errors_m[:, 0].copy(), predictor.meetings, gains, kept[0], plain, tracks.interval_s)


def _fits_better(rival_m: FloatArray, comparison: Comparison) -> bool:
    """Tell whether another prediction explains the measurements better, by more than noise could."""
    rival, own = (max(comparison.best.evidence(each)[0], 0.0) for each in (rival_m, comparison.predicted_m))
    return rival**2 - own**2 > FOUND_SIGMAS**2
