"""A recording's captures set on one time axis, as stretches of samples with no break that the recorder knew of."""

from __future__ import annotations

from dataclasses import dataclass

from orbits import GpsTime
from simcore.recordings.iq.description import SampleDescription
from simcore.text import counted

_CLOCK_JITTER_S, _CLOCK_RATE_ERROR = 1e-3, 1e-4
"""How far a computer's time stamps may stray from the count of samples with none lost. Both are illustrative."""


@dataclass(frozen=True)
class Stretch:
    """A run of samples with no break that the recorder knew of."""

    numbers: range
    """These are the numbers of its samples, as the file counts them."""
    missing_s: float = 0.0
    """The file leaves out this much time in all before the stretch begins."""


def list_some(items: list[str], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    return ", ".join(items[:most]) + (f" and {counted(len(items) - most, 'more time')}" if len(items) > most else "")


def place_captures(
    found: SampleDescription, count: int, rate_hz: float, longest_s: float
) -> tuple[GpsTime | None, list[Stretch], list[str]]:
    """Return the time of the first of `count` samples, the stretches within `longest_s` of it, and warnings."""
    epoch, lost, missing_s = None, found.captures[0].lost or 0, 0.0
    stamp, stamp_s = None, 0.0  # the latest capture's own time, and where it lies in the recording
    stretches, first, jumps, warnings = [], 0, [], []
    for capture in (each for each in found.captures if each.first < count):
        at_s, jump_s = capture.first / rate_hz + missing_s, 0.0
        if capture.lost is not None:
            jump_s, lost = (capture.lost - lost) / rate_hz, capture.lost
        if capture.time and stamp and not jump_s:
            elapsed_s = at_s - stamp_s
            late_s = capture.time - stamp - elapsed_s
            if abs(late_s) > max(found.time_resolution_s, _CLOCK_JITTER_S) + _CLOCK_RATE_ERROR * elapsed_s:
                jump_s = late_s
        if jump_s and capture.first > first:
            if count / rate_hz + missing_s + jump_s > longest_s:
                count = capture.first
                warnings.append(
                    f"Only the first {count} samples are used: the next capture comes {jump_s:.6g} s later, and a "
                    f"recording may span {longest_s / 3600:g} hours."
                )
                break
            stretches.append(Stretch(range(first, capture.first), missing_s))
            jumps.append(f"{at_s:.3f} s (by {jump_s:+.6g} s)")
            first, missing_s = capture.first, missing_s + max(jump_s, 0.0)
        if capture.time:
            stamp, stamp_s = capture.time, capture.first / rate_hz + missing_s
            epoch = epoch or stamp - stamp_s
    if jumps:
        back = " A capture that goes back in time is put straight after the last." if "by -" in "".join(jumps) else ""
        warnings.insert(0, f"The samples break off: time jumps at {list_some(jumps)}. Tracking restarts there.{back}")
    return epoch, [*stretches, Stretch(range(first, count), missing_s)], warnings
