"""What the user is told about a constellation: what was read, when it is valid, and how far to trust it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass

import numpy as np

from orbits.constants import DAY_S, GPS_PRNS, PRNS_BY_SYSTEM, FloatArray, Span
from orbits.constellation import prn_text
from orbits.files.reading import DRIFT_REACH_S, Kind, Reading, Record
from orbits.orbit import Orbit
from orbits.time import GpsTime, date_text

_FRESH_S = 7 * DAY_S
_MOST_LISTED = 6
_ACCURACY = {
    Kind.PRECISE: "Precise orbits time an event to about a second or better, and predict its code offset.",
    Kind.EPHEMERIS: "Broadcast ephemerides time an event to about a second or better, and predict its code offset.",
    Kind.STATE_VECTOR: (
        "SBAS carriers are steered from the ground, so state vectors time an event only to some minutes. They predict "
        "its code offset if the satellite is fit for ranging."
    ),
    Kind.ALMANAC: (
        "A fresh almanac times most events to a few seconds and a slow one to a minute, and cannot predict a code "
        "offset: use it for statistics, and an ephemeris for one event."
    ),
    Kind.ELEMENTS: (
        "Fresh TLE or OMM elements time most events to several seconds and a slow one to minutes. They hold no clock "
        "and cannot predict a code offset: use them for statistics, and an ephemeris for one event."
    ),
}


@dataclass(frozen=True)
class Candidate:
    """One PRN's orbit from one kind of source, with the records that the span uses."""

    orbit: Orbit
    records: list[Record]

    @property
    def kind(self) -> Kind:
        """The kind of source that all its records share."""
        return self.records[0].kind


def describe_file(reading: Reading) -> str:
    """Return a sentence that says what was read from a file, and what was skipped."""
    prns = {record.prn for record in reading.records}
    counts = {system: len(prns.intersection(own)) for system, own in PRNS_BY_SYSTEM.items()}
    note = f"{reading.name} ({reading.format}): read {len(reading.records):,} {_plural('record', reading.records)}"
    if prns:
        note += f" of {_join(f'{n} {system}' for system, n in counts.items() if n)} {_plural('satellite', prns)}"
        epochs = [record.epoch_s for record in reading.records]
        note += f", dated {_dates(reading.start, min(epochs), max(epochs))}"
    return f"{note}; skipped {describe_skipped(reading)}." if reading.skipped else f"{note}."


def describe_skipped(reading: Reading) -> str:
    """Return the counts of a file's skipped records by cause, for a message."""
    return _join(f"{count:,} {what}" for what, count in reading.skipped.most_common())


def describe_sources(chosen: dict[int, Candidate]) -> Iterator[str]:
    """Yield what each kind of source in use is good for."""
    for kind in Kind:
        if prns := [prn for prn, candidate in chosen.items() if candidate.kind is kind]:
            yield _ACCURACY[kind] + ("" if len(prns) == len(chosen) else f" That is the source for {prn_text(prns)}.")


def explain_no_coverage(candidates: list[Candidate], start: GpsTime, span_s: Span) -> str:
    """Return why orbits that miss the span cannot be used, and what to do."""
    valid_s = _merge_intervals(np.concatenate([candidate.orbit.valid_s for candidate in candidates]))
    text = f"the orbits are valid {_intervals(start, valid_s)}, but the scenario runs {_dates(start, *span_s)}."
    if drifting := [c.records[0] for c in candidates if c.kind in (Kind.ALMANAC, Kind.ELEMENTS)]:
        nearest = min(drifting, key=lambda record: abs(record.epoch_s))
        text += f" The {nearest.kind.value} is of {date_text(start, nearest.epoch_s)}"
        text += " (of the dates that its week number can mean, the nearest)" if nearest.kind is Kind.ALMANAC else ""
        text += f", and is used for at most {DRIFT_REACH_S / DAY_S:g} days either side."
    return text + " Move the start, or use a file of that date."


def warn_of_unused(unused: dict[int, Candidate], start: GpsTime) -> Iterator[str]:
    """Yield a warning that names the satellites with no orbit in the span, if there are any."""
    if unused:
        dated = [f"PRN {prn} (valid {_intervals(start, c.orbit.valid_s, most=1)})" for prn, c in sorted(unused.items())]
        rest = f", and {prn_text(sorted(unused)[3:])}" if len(dated) > 3 else ""
        yield f"Left out, with no valid orbit in the scenario's span: {', '.join(dated[:3])}{rest}."


def warn_of_gaps(chosen: dict[int, Candidate], start: GpsTime, span_s: Span) -> Iterator[str]:
    """Yield warnings about the parts of the span in which the constellation, or one satellite, has no orbit."""
    covered = {prn: candidate.orbit.covered_s(*span_s) for prn, candidate in chosen.items()}
    counted = [prn for prn in covered if prn in GPS_PRNS] or list(covered)
    overall = _merge_intervals(np.concatenate([covered[prn] for prn in counted]))
    if not np.array_equal(overall, [span_s]):
        yield (
            f"The scenario runs {_dates(start, *span_s)}, but the orbits are valid only {_intervals(start, overall)}. "
            "No event is found outside that."
        )
    # A minute's shortfall at the end of a file is not a gap of one satellite's own.
    if partial := [prn for prn, own in covered.items() if np.diff(own).sum() < np.diff(overall).sum() - 60]:
        yield (
            f"{prn_text(partial)}: valid orbits for only part of the span, and no events outside it. "
            f"PRN {min(partial)}, for one, is valid {_intervals(start, covered[min(partial)])}."
        )


def warn_of_age(chosen: dict[int, Candidate], start: GpsTime, span_s: Span) -> Iterator[str]:
    """Yield a warning for each kind of source, almanac or element set, that is used over a week from its epoch."""
    aged: dict[Kind, list[tuple[float, float, int]]] = defaultdict(list)
    for prn, candidate in chosen.items():
        if candidate.kind in (Kind.ALMANAC, Kind.ELEMENTS):
            epoch_s = np.array([record.epoch_s for record in candidate.records])
            ends_s = np.concatenate([span_s[:1], (epoch_s[1:] + epoch_s[:-1]) / 2, span_s[1:]])
            age_s = np.maximum(np.abs(ends_s[:-1] - epoch_s), np.abs(ends_s[1:] - epoch_s))
            if age_s.max() > _FRESH_S:
                aged[candidate.kind].append((age_s.max(), epoch_s[age_s.argmax()], prn))
    for kind, ages in aged.items():
        age, epoch, _ = max(ages)
        whose = "" if len(ages) == len(chosen) else f" for {prn_text(prn for _, _, prn in ages)}"
        yield (
            f"The {kind.value} of {date_text(start, epoch)}{whose} is up to {age / DAY_S:.0f} days from the scenario, "
            f"which runs {_dates(start, *span_s)}. Past {_FRESH_S / DAY_S:g} days, trust only its statistics."
        )


def _merge_intervals(intervals: FloatArray) -> FloatArray:
    """Return the union of intervals on (interval, 2), sorted and disjoint."""
    first, last = intervals[np.argsort(intervals[:, 0])].T
    last = np.maximum.accumulate(last)
    gap = first[1:] > last[:-1]
    return np.column_stack([first[np.append(True, gap)], last[np.append(gap, True)]])


def _dates(start: GpsTime, first_s: float, last_s: float) -> str:
    first, last = date_text(start, first_s), date_text(start, last_s)
    return first if first == last else f"from {first.removesuffix(' UTC')} to {last}"


def _intervals(start: GpsTime, intervals_s: FloatArray, most: int = 3) -> str:
    more = [f"in {len(intervals_s) - most} more"] if len(intervals_s) > most else []
    return _join([*(_dates(start, first, last) for first, last in intervals_s[:most]), *more])


def _plural(noun: str, items: Sized) -> str:
    return noun if len(items) == 1 else f"{noun}s"


def _join(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def shorten(texts: list[str], what: str, most: int = _MOST_LISTED) -> list[str]:
    """Return the first few texts and a count of the rest, so that a damaged file does not flood the summary."""
    texts = list(dict.fromkeys(texts))
    if len(texts) <= most + 1:
        return texts
    return [*texts[:most], f"There are {len(texts) - most:,} more {what}."]
