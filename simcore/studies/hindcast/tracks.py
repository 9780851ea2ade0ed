"""A receiver's measurements, mended, thinned and cut into unbroken arcs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from orbits import SPEED_OF_LIGHT_M_S
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.recordings.observations import Observations
from simcore.recordings.repair import repair
from simcore.recordings.rinex.bands import AllSignals
from simcore.recordings.robust import median
from simcore.signals.codes import system_of
from simcore.station.recorded.packed import PackedObservations

SHORTEST_INTERVAL_S = 0.5
"""A faster file is thinned to this. Its code loop leaves little more to learn, and its unknown latency would matter."""
PART_CELLS = 100_000
"""A step that takes each satellite by itself works on about this many values at once."""
_PLAUSIBLE_DBHZ = (15.0, 70.0)


@dataclass(frozen=True, eq=False)
class Series:
    """Values on (prn, time), and whether each continues from the one before with no slip and no gap."""

    values_m: FloatArray
    joined: BoolArray

    def steps_m(self) -> FloatArray:
        """Return each value less the one before, or NaN across a break."""
        return np.where(self.joined, np.diff(self.values_m, prepend=np.nan), np.nan)


@dataclass(frozen=True, eq=False)
class Tracks:
    """One receiver's measurements on (prn, time)."""

    prns: IntArray
    time_s: FloatArray
    """The recorded times, after the recording's own epoch."""
    instant_s: FloatArray
    """These are the same times by a clock that does not jump."""
    interval_s: float
    tow_s: float
    """The time of week at the recording's own epoch."""
    jumps_m: FloatArray
    """The clock's jumps so far at each epoch, which were taken out of the code."""
    code_m: FloatArray
    carrier: Series
    """L1's carrier. It is NaN where it may be half a cycle out, since that reverses the interference."""
    cn0_dbhz: FloatArray | None
    less_other: Mapping[str, Series]
    """L1's carrier less each other band's."""
    warnings: tuple[str, ...]

    def sent_s(self, row: int, columns: IntArray) -> FloatArray:
        """Return when one satellite's signals left it, in seconds of the first week."""
        recorded_m = self.code_m[row, columns] + self.jumps_m[columns]
        return self.tow_s + self.time_s[columns] - recorded_m / SPEED_OF_LIGHT_M_S

    def rows_of(self, system: str) -> IntArray:
        """Return the rows of one system's satellites."""
        return np.flatnonzero([system_of(prn) == system for prn in self.prns.tolist()])


def cut_rows(shape: tuple[int, ...]) -> list[slice]:
    """Cut arrays on (prn, time) into groups of satellites whose temporary arrays are small."""
    step = max(PART_CELLS // shape[1], 1)
    return [slice(at, at + step) for at in range(0, shape[0], step)]


def by_rows(function: Callable[..., np.ndarray], *arrays: np.ndarray, dtype: type = float) -> np.ndarray:
    """Apply a function that takes each satellite by itself, and keeps the shape, to arrays on (prn, time)."""
    result: np.ndarray = np.empty(arrays[0].shape, dtype)
    for rows in cut_rows(result.shape):
        result[rows] = function(*(each[rows] for each in arrays))
    return result


def choose_epochs(
    observations: Observations | PackedObservations, span_s: tuple[float, float]
) -> tuple[IntArray, float]:
    """Return the indices of the epochs to use within a span, and the usual time between them."""
    time_s, interval_s = observations.time_s, observations.interval_s
    inside = np.flatnonzero((time_s >= span_s[0] - 1e-6) & (time_s <= span_s[1] + 1e-6))
    every = max(math.ceil(SHORTEST_INTERVAL_S / interval_s - 0.05), 1)
    if every == 1 or len(inside) < 2:
        return inside, interval_s
    slots = np.append(0, np.cumsum(np.rint(np.diff(time_s[inside]) / interval_s))).astype(np.int64) % every
    return inside[slots == np.bincount(slots).argmax()], every * interval_s


def build_tracks(signals: AllSignals, tow_s: float, span_s: tuple[float, float]) -> Tracks:
    """Mend a recording whose time 0 is `tow_s` into its week, and keep the epochs within a span of its own times."""
    raw, repaired = signals.l1, repair(signals.l1)
    mended, (kept, interval_s) = repaired.observations, choose_epochs(raw, span_s)
    regular = np.abs(np.diff(raw.time_s[kept], prepend=-np.inf) - interval_s) < 0.1 * interval_s

    def keep(values: np.ndarray) -> np.ndarray:
        return values if len(kept) == len(raw.time_s) else values.take(kept, axis=1)

    def thin(values_m: FloatArray, slip: BoolArray) -> Series:
        missing = np.isnan(values_m)
        breaks = keep(np.cumsum(slip | missing | np.roll(missing, 1, axis=1), axis=1, dtype=np.int32))
        return Series(keep(values_m), regular & (np.diff(breaks, prepend=-1) == 0))

    if mended.carrier_m is None or mended.slip is None or raw.carrier_m is None:
        carrier, less_other = thin(raw.pseudorange_m * np.nan, np.ones(raw.pseudorange_m.shape, bool)), {}
    else:
        doubtful = False if raw.half_cycle is None else raw.half_cycle
        carrier = thin(np.where(doubtful, np.nan, mended.carrier_m), mended.slip)
        sign = -1 if median(np.diff(raw.carrier_m) * np.diff(mended.carrier_m)) < 0 else 1
        less_other = {
            name: thin(sign * (raw.carrier_m - other.phase_m), mended.slip | other.slip)
            for name, other in signals.carriers.items()
        }
    return Tracks(
        prns=np.array(raw.prns),
        time_s=raw.time_s[kept],
        instant_s=repaired.instant_s[kept],
        interval_s=interval_s,
        tow_s=tow_s,
        jumps_m=np.fmax.reduce(raw.pseudorange_m - mended.pseudorange_m, axis=0)[kept],
        code_m=keep(mended.pseudorange_m),
        carrier=carrier,
        cn0_dbhz=_plausible_cn0_dbhz(raw, kept),
        less_other={name: replace(each, joined=each.joined & carrier.joined) for name, each in less_other.items()},
        warnings=mended.warnings,
    )


def _plausible_cn0_dbhz(observations: Observations, kept: IntArray) -> FloatArray | None:
    """Return the signal strengths, unless they cannot be in dB-Hz: RINEX 2 leaves their unit to the receiver."""
    cn0_dbhz = observations.cn0_dbhz
    if cn0_dbhz is None or not _PLAUSIBLE_DBHZ[0] < median(cn0_dbhz) < _PLAUSIBLE_DBHZ[1]:
        return None
    return np.where(cn0_dbhz < _PLAUSIBLE_DBHZ[1], cn0_dbhz, np.nan).take(kept, axis=1)
