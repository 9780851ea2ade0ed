"""The forms of a stretch's largest error, each of which lies above the next, from its ceiling to its envelope."""

from __future__ import annotations

import math
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from simcore.envelope.constants import BIN_S, UNBOUNDED_M
from simcore.envelope.encounter import bit_model, build_tables
from simcore.envelope.receiver import Receiver
from simcore.envelope.tracks import Tracks
from simcore.scenario.model import Scenario
from simcore.signals.codes import system_of
from simcore.threats.passage import Passage, build_passage, lead_s
from simcore.threats.world_drift import drift_limits
from simcore.threats.world_envelope import find_peak
from simcore.threats.world_orbits import STEP_BINS, STEP_S
from simcore.threats.world_responses import WHOLE, Drifting, learn_joint_bound, reception_of
from simcore.threats.world_screen import Screen, Stretch
from simcore.threats.world_signals import Signals

_SHARES = (WHOLE, 226, 200)
"""Near a line other than 0 kHz, the code offsets whose limit passes each of these shares are worked out in turn."""
_ROUGH_MARGIN = 1.02
"""Covers what a filter would have held, had it begun long before a stretch and not just before it."""
_REMEMBERED_TAUS = 13
"""A restart or a step in power rules out the joint bound for this long after the error begins to count."""
_NO_DRIFT = Drifting()


class Form(IntEnum):
    CEILING = 0
    LIMITED = 1
    """The envelope, but for the sweep's cap or a limit at some code offsets near a line other than 0 kHz."""
    ENVELOPE = 2


class Figure(NamedTuple):
    """A stretch's largest error in one form. These sort by falling error, and then by form."""

    negative_m: float
    form: Form
    stretch: Stretch
    peak: tuple[float, float] = (math.nan, 0.0)
    """The time of an envelope's peak, and the line then: the interferer's Doppler less the victim's."""
    doubted_khz: int = 0
    """The line near which a limited figure is not yet the envelope."""
    shares_tried: int = 0


def _is_steered(prns: tuple[int, int]) -> bool:
    """Return whether steering moves a pair's Doppler difference, which only the plain envelope allows for."""
    return system_of(prns[0]) == system_of(prns[1]) == "sbas"


class Forms:
    """Works out the stretches of one site at a time."""

    def __init__(self, scenario: Scenario, like: Tracks, victims: list[int], top_khz: int) -> None:
        """Prepare for tracks with the PRNs and the times of `like`, and for the lines up to `top_khz`."""
        receiver, bits = Receiver.of(scenario), bit_model(scenario.signals.nav_data_kind)
        self.screen = Screen.of(receiver, bits, like.prns, victims, like.delay_s.shape[1], lead_s(scenario), top_khz)
        self._scenario, self._like, self._top_khz, self._receiver = scenario, like, top_khz, receiver
        self._reception, self._drifts = reception_of(receiver), drift_limits(receiver, bits)
        self._tables = cache(lambda victim, interferer: build_tables(receiver, victim, interferer, bits))
        taus = max(receiver.settle_taus, 1) + _REMEMBERED_TAUS
        self._remembered = max(math.ceil(taus * (receiver.smoothing_s + BIN_S) / STEP_S) + 3, self.screen.rules.lead)
        # A step holds the bins whose middles lie in it.
        self._first_bin = like.bin_at(like.first_s + BIN_S / 2)
        self._phase = (like.frame_s + BIN_S * self._first_bin - like.first_s) / STEP_S

    def begin(self, signals: Signals) -> float:
        """Take up a site, and return its highest ceiling."""
        self._signals = signals
        return self.screen.begin(signals)

    def take(self, least_m: float) -> list[Figure]:
        """Return the stretches whose ceiling passes `least_m`, but for those that were taken before."""
        return [Figure(-self._lower_ceiling_m(each), Form.CEILING, each) for each in self.screen.take(least_m)]

    def prns_of(self, stretch: Stretch) -> tuple[int, int]:
        """Return a stretch's victim and interferer."""
        return self._like.prns[stretch.victim], self._like.prns[stretch.interferer]

    def refine(self, figure: Figure) -> Figure:
        """Return a figure that is not yet the envelope in its next form."""
        stretch, prns = figure.stretch, self.prns_of(figure.stretch)
        if stretch.line_khz and figure.shares_tried < len(_SHARES) and -figure.negative_m < UNBOUNDED_M:
            return self._limit(figure)
        if _is_steered(prns):
            return self.follow_plainly(stretch)
        if not figure.doubted_khz:
            return self._follow(stretch, _NO_DRIFT)
        slopes = self._drifts.slopes(*prns, figure.doubted_khz)
        found = self._follow(stretch, Drifting(float(figure.doubted_khz), 0.0, slopes))
        return found if found.form == Form.ENVELOPE else self.follow_plainly(stretch)

    def follow_plainly(self, stretch: Stretch) -> Figure:
        """Return a stretch's envelope as a catalogue works it out."""
        passage, (victim, interferer) = self.build_passage(stretch, self._top_khz), self.prns_of(stretch)
        envelope = passage.pairs[victim > interferer][0].envelope(passage.bins, passage.exact_to_khz)
        lead = self._first_bin + STEP_BINS * stretch.first - passage.bins.start
        peak = lead + int(envelope.error_m[lead:].argmax())
        return Figure(-envelope.error_m[peak], Form.ENVELOPE, stretch, (passage.time_s[peak], envelope.line_khz[peak]))

    def build_passage(self, stretch: Stretch, exact_to_khz: float) -> Passage:
        """Return the passage of a stretch and of all that it remembers."""
        begin, prns = max(stretch.first - self._remembered, 2), self.prns_of(stretch)
        # The allowance for steering hangs on a pair's nearest approach, which may lie outside the stretch.
        nodes = slice(0, None) if _is_steered(prns) else slice(begin - 2, stretch.stop + 3)
        bins = range(self._first_bin + STEP_BINS * begin, self._first_bin + STEP_BINS * stretch.stop)
        tracks = self._signals.as_tracks(self._like, [stretch.victim, stretch.interferer], nodes)
        return build_passage(self._scenario, [tracks], (min(prns), max(prns)), bins, None, exact_to_khz)

    def _lower_ceiling_m(self, stretch: Stretch) -> float:
        """Return a stretch's ceiling, with the limit in place of the cap if some site has already needed that."""
        if stretch.line_khz and (limit := self._drifts.find(*self.prns_of(stretch), stretch, known_only=True)):
            return min(stretch.ceiling_m, stretch.uncapped_m + limit.largest_m * stretch.ratio * stretch.growth)
        return stretch.ceiling_m

    def _limit(self, figure: Figure) -> Figure:
        """Return a lower figure for an even passage of a line: by the cap, by its limit, and by ever more offsets."""
        stretch, tried, prns = figure.stretch, figure.shares_tried, self.prns_of(figure.stretch)
        drifting, line_khz, share = _NO_DRIFT, stretch.line_khz, _SHARES[tried]
        if limit := self._drifts.find(*prns, stretch, known_only=figure.form == Form.CEILING):
            slopes = self._drifts.slopes(*prns, line_khz) if tried else _NO_DRIFT.slopes
            drifting = Drifting(float(line_khz), limit.largest_m * share / WHOLE, slopes, limit.shares, share)
            tried += 1
        begin = max(stretch.first - 2 * self.screen.rules.earlier, 2)
        error_m = min(_ROUGH_MARGIN * self._find_peak(stretch, begin, begin, drifting)[0], -figure.negative_m)
        return Figure(-error_m, Form.LIMITED, stretch, doubted_khz=line_khz, shares_tried=tried)

    def _follow(self, stretch: Stretch, drifting: Drifting) -> Figure:
        """Return a stretch's figure from the compiled envelope."""
        earliest, begin = (max(stretch.first - steps, 2) for steps in (self._remembered, self.screen.rules.lead))
        error_m, place, line_khz, doubted_khz = self._find_peak(stretch, earliest, begin, drifting)
        form = Form.LIMITED if doubted_khz and error_m < UNBOUNDED_M else Form.ENVELOPE
        peak = self._like.first_s + STEP_S * place, line_khz
        return Figure(-error_m, form, stretch, peak, int(doubted_khz), len(_SHARES))

    def _find_peak(self, stretch: Stretch, earliest: int, begin: int, drifting: Drifting) -> tuple[float, ...]:
        where = stretch.victim, stretch.interferer, earliest, begin, stretch.first, stretch.stop
        given = self._tables(*self.prns_of(stretch)), self._reception, self._signals, where, self._phase, drifting
        if math.isnan((found := find_peak(*given))[0]):
            learn_joint_bound(self._receiver)
            found = find_peak(*given)
        return found
