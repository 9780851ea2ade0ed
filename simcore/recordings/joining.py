"""The pieces of one receiver's recording made into one, whatever their order and however they overlap."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from orbits.constants import BoolArray, IntArray
from orbits.time import calendar
from simcore.errors import InputError
from simcore.recordings.identity import Identity
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.bands import AllSignals, Carrier
from simcore.recordings.rows import MOST_CELLS, SAME_RANGE_M, TICKS_PER_S, ticks_of, time_of

_ARRAYS = ("pseudorange_m", "carrier_m", "doppler_hz", "cn0_dbhz", "slip", "half_cycle")
_ADVICE = "Give each receiver its own entry of `files`."
_MOST_DIFFERING_SHARE = 0.5
_LEAST_DIFFERING = 4
_LEAST_GAP_INTERVALS = 1.5


@dataclass(frozen=True, eq=False)
class Piece:
    """The measurements under one RINEX header, or of one CSV, with the label by which messages name them."""

    label: str
    signals: AllSignals
    identity: Identity

    @cached_property
    def ticks(self) -> IntArray:
        """The time of each epoch in ticks, which count from week 0 if the piece has a date."""
        own = self.signals.l1
        return np.rint(own.time_s * TICKS_PER_S).astype(np.int64) + (ticks_of(own.epoch) if own.epoch else 0)


@dataclass(frozen=True, eq=False)
class _Placement:
    """Where a piece's cells lie among those of the whole, and which of them are used."""

    cells: tuple[Any, ...]
    used: BoolArray


def join_pieces(pieces: Sequence[Piece]) -> AllSignals:
    """Join pieces in the order of their times. Where they overlap, the one that begins first is used."""
    if len(pieces) == 1:
        return pieces[0].signals
    pieces = sorted(pieces, key=lambda each: (each.ticks[0], -each.ticks[-1], each.label))
    _check_one_receiver(pieces)
    _check_shared_epochs(pieces)
    parts = [each.signals.l1 for each in pieces]
    ticks = np.unique(np.concatenate([each.ticks for each in pieces]))
    prns = sorted({prn for each in parts for prn in each.prns})
    shape = len(prns), len(ticks)
    if math.prod(shape) > MOST_CELLS:
        cause = f"have {shape[1]:,} epochs of {shape[0]} satellites, over the limit of {MOST_CELLS:,} in all"
        raise InputError(f"{pieces[0].label} and the other pieces {cause}: give fewer.")
    notes, warnings = [_describe(pieces, ticks)], list(_warn_of_gaps(pieces))
    placements = _place_pieces(pieces, prns, ticks, warnings)
    zero = int(ticks[0]) // TICKS_PER_S * TICKS_PER_S if parts[0].epoch else 0
    whole = Observations(
        epoch=time_of(zero) if parts[0].epoch else None,
        time_s=(ticks - zero) / TICKS_PER_S,
        prns=tuple(prns),
        position_m=next((each.position_m for each in parts if each.position_m), None),
        notes=(*notes, *(text for each in parts for text in each.notes)),
        warnings=(*warnings, *(text for each in parts for text in each.warnings)),
        **{name: _merge_arrays(parts, name, placements, shape) for name in _ARRAYS},
    )
    carriers = {}
    for band in dict.fromkeys(band for each in pieces for band in each.signals.carriers):
        own = [each.signals.carriers.get(band) for each in pieces]
        carriers[band] = Carrier(
            *(_merge_arrays(own, name, placements, shape) for name in ("phase_m", "slip", "signal"))
        )
    return AllSignals(whole, carriers)


def _check_one_receiver(pieces: Sequence[Piece]) -> None:
    """Hold each piece against the first that has a date, a position, a receiver's number and a marker."""
    if len({each.signals.l1.epoch is None for each in pieces}) > 1:
        undated = next(each for each in pieces if each.signals.l1.epoch is None)
        raise InputError(f"{undated.label}: has no date, and other pieces have, so they cannot be put in order.")
    for name in ("position_m", "serial", "marker", "receiver"):
        stating = [each for each in pieces if getattr(each.identity, name)]
        for each in stating[1:]:
            if cause := stating[0].identity.difference(each.identity):
                raise InputError(f"{each.label}: is of another station than {stating[0].label}: {cause}. {_ADVICE}")


def _check_shared_epochs(pieces: Sequence[Piece]) -> None:
    """Refuse pieces that run side by side with no epoch in common, as do two receivers whose clocks are not steered."""
    reached = pieces[0]
    for piece in pieces[1:]:
        within = piece.ticks[piece.ticks <= reached.ticks[-1]]
        after = reached.ticks.searchsorted(within)
        if len(within) and not (reached.ticks[after] == within).any():
            steps_s = (reached.ticks[after] - reached.ticks[after - 1]) / TICKS_PER_S
            # A piece that fills a gap in the other lies within it too.
            if np.count_nonzero(steps_s < _LEAST_GAP_INTERVALS * reached.signals.l1.interval_s) >= _LEAST_DIFFERING:
                cause = f"its epochs fall between those of {reached.label}, so it is of another receiver"
                raise InputError(f"{piece.label}: {cause}. {_ADVICE}")
        reached = max(reached, piece, key=lambda each: each.ticks[-1])


def _place_pieces(pieces: Sequence[Piece], prns: list[int], ticks: IntArray, warnings: list[str]) -> list[_Placement]:
    """Give each cell to the first piece that has it. Pieces that disagree where they overlap are two receivers'."""
    code_m, placements = np.full((len(prns), len(ticks)), np.nan), []
    for piece in pieces:
        own_m = piece.signals.l1.pseudorange_m
        cells = np.ix_(np.searchsorted(prns, piece.signals.l1.prns), ticks.searchsorted(piece.ticks))
        earlier_m = code_m[cells]
        apart_m = np.abs(own_m - earlier_m)
        shared, differing = np.count_nonzero(np.isfinite(apart_m)), np.count_nonzero(apart_m > SAME_RANGE_M)
        cause = f"{differing:,} of the {shared:,} pseudoranges that it shares with an earlier piece differ"
        if differing >= _LEAST_DIFFERING and differing > _MOST_DIFFERING_SHARE * shared:
            raise InputError(f"{piece.label}: {cause}, so it is of another station or receiver. {_ADVICE}")
        if differing:
            warnings.append(f"{piece.label}: {cause}, by up to {np.nanmax(apart_m):.3g} m. The earlier are used.")
        used = np.isnan(earlier_m) & np.isfinite(own_m)
        code_m[cells] = np.where(used, own_m, earlier_m)
        placements.append(_Placement(cells, used))
    return placements


def _merge_arrays(parts: Sequence[object], name: str, placements: Sequence[_Placement], shape: tuple[int, int]) -> Any:
    """Return one array of the whole from that of each part which has it, or None if none has."""
    whole = None
    for part, placed in zip(parts, placements, strict=True):
        if (own := getattr(part, name, None)) is not None:
            if whole is None:
                whole = np.full(shape, np.nan if own.dtype.kind == "f" else 0, own.dtype)
            whole[placed.cells] = np.where(placed.used, own, whole[placed.cells])
    return whole


def _describe(pieces: Sequence[Piece], ticks: IntArray) -> str:
    """Return the note that says how many pieces were joined, and how they overlap or differ."""
    note = f"{pieces[0].label} is the first of {len(pieces)} pieces that were joined, with {len(ticks):,} epochs."
    if repeats := sum(len(each.ticks) for each in pieces) - len(ticks):
        note += f" They overlap by {repeats:,}, and each is taken once."
    positions_m = [each.identity.position_m for each in pieces if each.identity.position_m]
    if (apart_m := max((math.dist(positions_m[0], each) for each in positions_m), default=0)) > 0.01:
        note += f" Their headers' positions differ by up to {apart_m:.2f} m, and the first is taken."
    return note


def _warn_of_gaps(pieces: Sequence[Piece]) -> Iterator[str]:
    """Yield a warning for each stretch of time between two pieces that no piece covers."""
    reached = pieces[0]
    for piece in pieces[1:]:
        gap_s = (piece.ticks[0] - reached.ticks[-1]) / TICKS_PER_S
        if gap_s > _LEAST_GAP_INTERVALS * np.fmax(piece.signals.l1.interval_s, reached.signals.l1.interval_s):
            ended = f", at {calendar(time_of(reached.ticks[-1])):%Y-%m-%d %H:%M:%S} GPS time"
            when = ended if reached.signals.l1.epoch else ""
            yield f"{piece.label}: begins {gap_s:,.6g} s after the piece before it ends{when}. No piece fills the gap."
        reached = max(reached, piece, key=lambda each: each.ticks[-1])
