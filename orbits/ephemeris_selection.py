"""Which of each satellite's ephemerides, almanac entries or element sets to believe, and how they follow each other."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from orbits.constants import DAY_S, HOUR_S, BoolArray, FloatArray, IntArray, Span
from orbits.elements import ElementPieces
from orbits.errors import OrbitError
from orbits.files.reading import Kind, Record, Warnings
from orbits.kepler import KeplerPieces
from orbits.orbit import POSITION, Orbit, Pieces

_CLOSEST_S = HOUR_S / 2  # records nearer together than this are versions of one another
_EPHEMERIS_BLEND_S = 900.0
_EPHEMERIS_TOLERANCE_M = 50.0
_DRIFT_TOLERANCE_M = 30e3
_NEIGHBOURS = 5
_MOST_RUNS = 5000
_FOREIGN_ORBIT_M = 1e6  # farther than a manoeuvre moves a satellite between two records


def _build_pieces(records: Sequence[Record]) -> Pieces:
    """Return what evaluates these records' orbits: SGP4 for element sets, and Kepler's elements otherwise."""
    contents = [record.content for record in records]
    return ElementPieces(contents) if records[0].kind is Kind.ELEMENTS else KeplerPieces(contents)


class _Comparison:
    """Records of one kind, sorted by PRN and epoch, and how far apart any two put their satellites."""

    def __init__(self, records: list[Record]) -> None:
        self.records, self.pieces = records, _build_pieces(records)
        self.prn = np.array([record.prn for record in self.records])
        self.epoch_s, self.reach_s = np.array([(record.epoch_s, record.reach_s) for record in self.records]).T

    def distance_m(self, a: IntArray, b: IntArray) -> FloatArray:
        """Return the distance between each pair of records' orbits, halfway between their epochs."""
        between_s = (self.epoch_s[a] + self.epoch_s[b]) / 2
        position_m = self.pieces.state(np.append(a, b), np.tile(between_s, 2))[POSITION]
        return np.linalg.norm(position_m[:, : len(a)] - position_m[:, len(a) :], axis=0)

    def distance_text(self, a: int, b: int) -> str:
        """Return the distance between two records' orbits, in metres or kilometres, for a message."""
        distance_m = self.distance_m(np.array([a]), np.array([b]))[0]
        return f"{distance_m:,.0f} m" if distance_m < 1e4 else f"{distance_m / 1e3:,.0f} km"

    def agree(self, a: IntArray, b: IntArray) -> BoolArray:
        """Return whether each pair of records gives one orbit, to a tolerance that grows with the time between them."""
        apart_s = np.abs(self.epoch_s[a] - self.epoch_s[b])
        if self.records[0].kind is Kind.EPHEMERIS:
            fits = apart_s / (2 * np.minimum(self.reach_s[a], self.reach_s[b]))
            return self.distance_m(a, b) <= _EPHEMERIS_TOLERANCE_M * np.maximum(1, fits) ** 4
        return self.distance_m(a, b) <= _DRIFT_TOLERANCE_M * (1 + apart_s / (3 * DAY_S))


def select_ephemerides(
    records: list[Record], span_s: Span, warnings: Warnings
) -> dict[int, tuple[Orbit, list[Record]]]:
    """Return each PRN's orbit from records of one kind, with those of its records that the span uses."""
    kind = records[0].kind
    if kind is not Kind.EPHEMERIS:
        records = _keep_near_span(records, span_s)
    if kind is Kind.ELEMENTS:
        records = _keep_one_object(records, span_s, warnings)
    distinct = {(record.prn, record.content, record.healthy, record.sends_ca): record for record in records}
    compared = _Comparison(sorted(distinct.values(), key=lambda record: (record.prn, record.epoch_s)))
    kept = _keep_latest(compared, _drop_outliers(compared, warnings), span_s, warnings)
    broken = ~compared.agree(kept[:-1], kept[1:])
    edges = [0, *(np.flatnonzero(np.diff(compared.prn[kept])) + 1).tolist(), len(kept)]
    found = {}
    for first, end in pairwise(edges):
        index, breaks = kept[first:end], broken[first : end - 1]
        own = [compared.records[at] for at in index]
        blend_s = _EPHEMERIS_BLEND_S if kind is Kind.EPHEMERIS else DAY_S
        orbit = Orbit.join(_build_pieces(own), compared.epoch_s[index], compared.reach_s[index], blend_s, breaks)
        low, high = np.searchsorted(orbit.handover_s, span_s)
        for at in low + np.flatnonzero(breaks[low:high]):
            warnings.add(
                own[at].prn,
                f"{own[at + 1].where}: PRN {own[at].prn}'s orbit is "
                f"{compared.distance_text(index[at], index[at + 1])} from that of {own[at].where}, as after a "
                "manoeuvre or a change of satellite. It has no orbit around the hand-over.",
            )
        used = own[low : high + 1]
        found[own[0].prn] = orbit, [record for record in used if record.overlaps(span_s)] or used
    return found


def _keep_near_span(records: list[Record], span_s: Span) -> list[Record]:
    """Keep each PRN's records in the span and the nearest few either side, since an archive may run for decades."""
    kept = []
    for _, group in groupby(sorted(records, key=lambda record: (record.prn, record.epoch_s)), lambda r: r.prn):
        own = list(group)
        low, high = np.searchsorted([record.epoch_s for record in own], span_s)
        kept += own[max(low - _NEIGHBOURS, 0) : high + _NEIGHBOURS]
    return kept


def _drop_outliers(compared: _Comparison, warnings: Warnings) -> IntArray:
    """Cut each PRN's records into runs that agree, and drop the runs that are not that satellite's."""
    index = np.arange(len(compared.records))
    follows = (np.diff(compared.prn) == 0) & compared.agree(index[:-1], index[1:])
    runs = np.split(index, np.flatnonzero(~follows) + 1)
    if len(runs) > _MOST_RUNS:
        where = compared.records[runs[-1][0]].where
        raise OrbitError(f"{where}: this and over {_MOST_RUNS:,} other records contradict the record before them")
    lengths = np.repeat([len(run) for run in runs], [len(run) for run in runs])
    keep, records_of = np.ones(len(index), dtype=bool), np.bincount(compared.prn)
    for at in sorted(range(len(runs)), key=lambda at: len(runs[at])):
        run = runs[at]
        if 2 < len(run) == records_of[compared.prn[run[0]]]:
            continue  # all of this PRN's records agree
        own = np.flatnonzero(keep & (compared.prn == compared.prn[run[0]]))
        before, after = own[own < run[0]][-1:], own[own > run[-1]][:1]
        if cause := _why_outlier(compared, run, before, after, lengths):
            keep[run] = False
            record = compared.records[run[0]]
            others = f", with the next {len(run) - 1}" if len(run) > 1 else ""
            warnings.add(record.prn, f"{record.where}: this record of PRN {record.prn} was left out{others}: {cause}.")
    return index[keep]


def _why_outlier(
    compared: _Comparison, run: IntArray, before: IntArray, after: IntArray, lengths: IntArray
) -> str | None:
    """Return why a run of records is not its satellite's, judged by the records around it, or None if it is."""
    neighbours, ends = np.append(before, after), np.append(run[: len(before)], run[len(run) - len(after) :])
    if len(neighbours) and compared.agree(ends, neighbours).any():  # an outlier between them has already gone
        return None
    if len(neighbours) or len(run) <= 2:
        near = np.abs(compared.epoch_s - compared.epoch_s[run[0]]) <= min(compared.reach_s[run[0]], DAY_S)
        others = np.flatnonzero(near & (compared.prn != compared.prn[run[0]]) & (lengths > len(run)))
        if len(others) and compared.records[0].kind is Kind.EPHEMERIS:
            twins = others[compared.agree(np.full(len(others), run[0]), others)]
            if len(twins):
                return f"it holds the orbit of PRN {compared.prn[twins[0]]}"
    if not len(neighbours):
        return None
    outvoted = len(neighbours) == 2 and lengths[neighbours].sum() > len(run) and compared.agree(before, after)[0]
    alone = len(run) == 1 and lengths[neighbours].max() > 1 and compared.records[0].kind is Kind.EPHEMERIS
    if outvoted or (alone and compared.distance_m(ends, neighbours).min() > _FOREIGN_ORBIT_M):
        return f"it is {compared.distance_text(ends[0], neighbours[0])} from the orbit that its other records agree on"
    return None


def _keep_latest(compared: _Comparison, index: IntArray, span_s: Span, warnings: Warnings) -> IntArray:
    """Of records with nearly one epoch, keep the last sent, or failing that the one with the later epoch."""
    kept: list[int] = []
    replaced = []
    for at in index.tolist():
        record, previous = compared.records[at], compared.records[kept[-1]] if kept else None
        if previous is None or previous.prn != record.prn or record.epoch_s - previous.epoch_s >= _CLOSEST_S:
            kept.append(at)
            continue
        if record.sent_s >= previous.sent_s:
            kept[-1], record = at, previous
        if record.overlaps(span_s) and warnings.concerns(record.prn):
            replaced.append(record)
    if replaced:
        warnings.add(
            replaced[0].prn,
            f"{replaced[0].where}: this record of PRN {replaced[0].prn} overlaps another, within half an hour of its "
            f"epoch, and the one sent last is used ({len(replaced)} such in all).",
        )
    return np.array(kept, dtype=np.int64)


def _keep_one_object(records: list[Record], span_s: Span, warnings: Warnings) -> list[Record]:
    """Where two objects claim a PRN, keep the one that the user mapped, or else that with the nearest epoch."""
    chosen: dict[int, Record] = {}
    for record in sorted(records, key=lambda r: (not r.content.mapped, abs(r.epoch_s - sum(span_s) / 2))):
        best = chosen.setdefault(record.prn, record)
        if best.content.identity != record.content.identity:
            warnings.add(
                record.prn,
                f"{record.file}: objects {best.content.identity!r} and {record.content.identity!r} both claim PRN "
                f"{record.prn}, and the first is used. prn_map can give either another PRN.",
            )
    return [record for record in records if record.content.identity == chosen[record.prn].content.identity]
