"""Satellites tracked through a recording, from one break in its samples to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from simcore.recordings.iq.acquisition import SEARCH_PERIODS, acquire
from simcore.recordings.iq.breaks import Break, BreakFinder
from simcore.recordings.iq.channel import Arc, Channel, Correlators, allocate_scratch
from simcore.recordings.iq.pull_in import LOOK_AHEAD_S, pull_in
from simcore.recordings.iq.recording import Recording
from simcore.recordings.iq.stream import windows

_SEARCH_EVERY_S = 30.0
_RETRIES = 10
"""A satellite that was lost is looked for each second, this many times."""
_WATCH_EVERY_S, _WATCHED_WINDOWS, _WATCH_LAG_S = 4.0, 56, 0.6
"""Breaks are sought this often, in this many windows of 0.1 s. The newest measurements wait until more follow them."""


def track_recording(
    recording: Recording, config: Correlators, prns: Sequence[int], max_doppler_hz: float
) -> tuple[list[Arc], list[Break]]:
    """Return each unbroken stretch of lock, and the breaks that were found. Both count the samples between captures."""
    tracker, rate_hz = _Tracker(recording, config, prns, max_doppler_hz), recording.band.sample_rate_hz
    arcs: list[Arc] = []
    breaks: list[Break] = []
    for stretch in recording.stretches:
        rest, missing = stretch.numbers, stretch.missing_s * rate_hz
        while rest:
            tracked, found = tracker.track_to_first_break(rest, missing / rate_hz)
            arcs += [arc.delay(missing) for arc in tracked]
            if not found:
                break
            breaks.append(replace(found, sample=found.sample + round(missing)))
            rest = range(found.resume, rest.stop)
    return arcs, breaks


class _Tracker:
    """Tracks runs of samples in the order of time, and keeps from one to the next which satellites to look for."""

    def __init__(self, recording: Recording, config: Correlators, prns: Sequence[int], max_doppler_hz: float) -> None:
        self.recording, self.band, self.config = recording, recording.band, config
        self.prns, self.max_doppler_hz, self.scratch = prns, max_doppler_hz, allocate_scratch(recording.band)
        self.seen: set[int] = set()
        self.full_search_s = 0.0
        """The PRNs that have not been seen are next looked for at this time."""

    def track_to_first_break(self, numbers: range, missing_s: float) -> tuple[list[Arc], Break | None]:
        """Return the arcs up to the first break in these samples, and that break if there is one."""
        arcs, found = self._track(numbers, missing_s)
        # The pull-in may have looked past the break, so a short run is tracked again without what follows it.
        while found and found.stop - numbers.start < LOOK_AHEAD_S * self.band.sample_rate_hz:
            arcs, earlier = self._track(range(numbers.start, found.stop), missing_s)
            if not earlier:
                break
            found = earlier
        return arcs, found

    def _track(self, numbers: range, missing_s: float) -> tuple[list[Arc], Break | None]:
        """Track every satellite in one pass, up to the end of these samples or to a break."""
        recording, band, rate_hz = self.recording, self.band, self.band.sample_rate_hz
        dropped: list[Channel] = []
        channels: dict[int, Channel] = {}
        due_s = {prn: 0.0 if prn in self.seen or not self.seen else self.full_search_s for prn in self.prns}
        retries = {prn: _RETRIES if prn in self.seen else 0 for prn in self.prns}
        watched, watch_at = numbers.start, numbers.start + round(_WATCH_EVERY_S * rate_hz)
        lag, found = round(_WATCH_LAG_S * rate_hz), None
        for samples, window in windows(recording, rate_hz, numbers.start, numbers.stop):
            now_s, rest = window.start / rate_hz + missing_s, range(window.start, numbers.stop)
            wanted = [prn for prn in self.prns if prn not in channels and due_s[prn] <= now_s]
            if wanted and len(rest) > SEARCH_PERIODS * band.period:
                found = self._start_channels(wanted, rest, channels)
                silent_s = 0.0 if self.seen else (window.start - numbers.start) / rate_hz
                next_s = (now_s // _SEARCH_EVERY_S + 1) * _SEARCH_EVERY_S
                for prn in wanted:
                    due_s[prn] = now_s + 1 if retries[prn] > 0 or (not self.seen and silent_s < 2) else next_s
                    retries[prn] -= 1
                if not self.seen.issuperset(wanted):
                    self.full_search_s = next_s
                if found or silent_s > 2 * _SEARCH_EVERY_S - 1:
                    break
            for channel in channels.values():
                channel.advance(samples, window, self.scratch)
            lost = [prn for prn, channel in channels.items() if channel.lost]
            at_end = window.stop == numbers.stop
            # A loss of lock soon follows a large jump, so the next search for breaks comes early.
            watch_at = min(watch_at, window.stop + lag) if lost else watch_at
            if at_end or window.stop >= watch_at:
                until = window.stop if at_end else window.stop - lag
                recent = [*(each for each in dropped if each.next_start > watched), *channels.values()]
                if found := self._find_break(recent, range(watched, until), numbers.stop):
                    break
                watched, watch_at = until, window.stop + round(_WATCH_EVERY_S * rate_hz)
            for prn in lost:
                dropped.append(channels.pop(prn))
                due_s[prn], retries[prn] = now_s + 0.2, _RETRIES
        arcs = [channel.arc() for channel in (*dropped, *channels.values())]
        return [self._cut(arc, found) for arc in arcs] if found else arcs, found

    def _start_channels(self, prns: Sequence[int], numbers: range, channels: dict[int, Channel]) -> Break | None:
        """Search for these PRNs and add a channel for each that is pulled in, unless a break comes first."""
        acquired = acquire(self.recording, self.band, numbers, prns, self.max_doppler_hz)
        started = pull_in(self.recording, self.band, acquired, numbers.stop)
        if not isinstance(started, Break):
            channels |= {each.prn: Channel(each, self.band, self.config) for each in started}
        elif not channels:
            self.seen |= {each.prn for each in acquired}
            return started
        # Channels that are already running will come to the break themselves.
        self.seen |= set(channels)
        return None

    def _find_break(self, channels: list[Channel], within: range, stop: int) -> Break | None:
        """Return the first break among these samples."""
        arcs, first = [channel.arc(_WATCHED_WINDOWS) for channel in channels], None
        while found := BreakFinder(self.recording, self.band, arcs, self.config.periods, stop).find(within):
            first, stop, within = found, found.stop, range(within.start, found.stop)
            arcs = [self._cut(arc, found) for arc in arcs]
        return first

    def _cut(self, arc: Arc, at: Break) -> Arc:
        """Return an arc without the integrations that reach the break."""
        return arc.cut(at.stop - self.config.periods * self.band.period / 2)
