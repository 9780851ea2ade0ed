"""A site's tracks in the form that compiled code takes, made without NumPy's cost for each site.

`fill_signals` is the tuned form of `tracks.assemble_tracks`, from which it takes all that is the same at every site.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbits.constants import SPEED_OF_LIGHT_M_S, BoolArray, FloatArray
from simcore.compiled import njit
from simcore.envelope.tracks import Tracks
from simcore.signals.antenna import antenna_gain_db
from simcore.station.scene import PEEK_DEG
from simcore.station.sky import Sky
from simcore.threats.world_orbits import CLOCK_ROW

_GAIN_CELLS = 2**13
_PEEK = math.radians(PEEK_DEG)
_step: Any = njit(cache=True, error_model="numpy", counted=False)


class Signals(NamedTuple):
    """The arrays of `Tracks` on (satellite, node), with amplitudes in place of decibels."""

    doppler_hz: FloatArray
    delay_s: FloatArray
    amplitude: NDArray[np.float32]
    """The most that a signal has as an interferer, or zero."""
    weakness: NDArray[np.float32]
    """The inverse of the least that it has as a victim, or zero."""
    restarts: BoolArray
    steps: NDArray[np.float32]

    @staticmethod
    def of(tracks: Tracks) -> Signals:
        """Return the signals of tracks that carry their restarts and steps."""
        assert tracks.restarts is not None and tracks.steps is not None
        singles = 10 ** (tracks.interfering_dbhz / 20), 10 ** (-tracks.tracked_dbhz / 20), tracks.steps
        amplitude, weakness, steps = (np.ascontiguousarray(each, np.float32) for each in singles)
        doppler_hz, delay_s = np.ascontiguousarray(tracks.doppler_hz), np.ascontiguousarray(tracks.delay_s)
        return Signals(doppler_hz, delay_s, amplitude, weakness, np.ascontiguousarray(tracks.restarts), steps)

    def as_tracks(self, like: Tracks, rows: list[int], nodes: slice) -> Tracks:
        """Return some satellites at some nodes. `like` has the PRNs and the times of all of them."""
        chosen: list[Any] = [each[rows, nodes] for each in self]
        doppler_hz, delay_s, amplitude, weakness, restarts, steps = chosen
        with np.errstate(divide="ignore"):
            powers_dbhz = 20 * np.log10(amplitude, dtype=float), -20 * np.log10(weakness, dtype=float)
        times_s = like.first_s + nodes.start * like.node_s, like.node_s, like.frame_s
        return Tracks(
            tuple(like.prns[row] for row in rows),
            *times_s,
            doppler_hz,
            delay_s,
            *powers_dbhz,
            restarts,
            steps.astype(float),
        )


class Powers(NamedTuple):
    """The power model, apart from the site."""

    overhead: Signals
    """Those of satellites that stand at the zenith, a metre away."""
    follows_view: BoolArray
    """Whether each satellite's power changes with its elevation and range."""
    gains: FloatArray
    """The antenna's gain in amplitude over that at the zenith, at even steps of sqrt(1 - sine of the elevation)."""
    sine_mask: float


def tabulate_powers(sky: Sky, overhead: Tracks) -> Powers:
    """Return a sky's `Powers`, given the tracks of satellites at the zenith, a metre away."""
    sine = 1 - (np.arange(_GAIN_CELLS + 2) / _GAIN_CELLS) ** 2
    gain_db = antenna_gain_db(np.degrees(np.arcsin(sine)), sky.power.pattern)
    follows_view = ~np.isin(sky.constellation.prns, list(sky.power.fixed_dbhz))
    return Powers(
        Signals.of(overhead), follows_view, 10 ** ((gain_db - gain_db[0]) / 20), math.sin(math.radians(sky.mask_deg))
    )


@njit(cache=True, inline="always")
def _gain(gains: FloatArray, sine: float) -> float:
    place = math.sqrt(max(1 - sine, 0.0)) * _GAIN_CELLS
    cell = np.uint64(place)
    return gains[cell] + (place - cell) * (gains[cell + np.uint64(1)] - gains[cell])


@_step
def _extend(values: FloatArray) -> None:
    """Continue a row for two nodes into each gap in the orbits, and fill the rest of the gap with zeros."""
    count = len(values)
    for turn in range(4):
        # Each turn works from the far end, so that it adds only one node to each edge.
        way = 1 if turn < 2 else -1
        for left in range(count - 3):
            at = count - 1 - left if way > 0 else left
            if math.isnan(values[at]):
                values[at] = 3 * values[at - way] - 3 * values[at - 2 * way] + values[at - 3 * way]
    for at in range(count):
        values[at] = 0.0 if math.isnan(values[at]) else values[at]


@_step
def _fill_course(seen: FloatArray, clock_s: FloatArray, doppler_hz: FloatArray, delay_s: FloatArray) -> None:
    gaps = 0
    for node in range(len(clock_s)):
        doppler_hz[node], delay_s[node] = seen[0, node], seen[2, node] * (1 / SPEED_OF_LIGHT_M_S) - clock_s[node]
        gaps += math.isnan(doppler_hz[node] + delay_s[node])
    if gaps:
        _extend(doppler_hz)
        _extend(delay_s)


@_step
def _fill_powers(seen: FloatArray, powers: Powers, row: int, signals: Signals) -> None:
    """Fill one satellite's amplitudes, restarts and steps. The node beside a rise or a set takes the edge's power."""
    overhead, gains, mask, follows_view = powers.overhead, powers.gains, powers.sine_mask, powers.follows_view[row]
    amplitude, weakness, restarts, steps = (
        signals.amplitude[row],
        signals.weakness[row],
        signals.restarts[row],
        signals.steps[row],
    )
    most, least, flexes, sines = overhead.amplitude[row], overhead.weakness[row], overhead.steps[row], seen[1]
    peeked, last = math.sin(math.asin(mask) - _PEEK), len(sines) - 1
    for at in range(last + 1):
        amplitude[at], weakness[at], restarts[at], steps[at] = 0, 0, False, flexes[at]
    before = now = after = sines[0]
    for at in range(last + 1):
        node, before, now, after = np.uint64(at), now, after, sines[np.uint64(min(at + 1, last))]
        if not (before > -_PEEK or now > -_PEEK or after > -_PEEK):
            continue
        if not (now > mask and after > 0):
            restarts[node] = not now > mask and (now > peeked or after > peeked) and least[node] > 0
            steps[node] += (now > 0) != (after > 0)
        if not math.isnan(now):
            gain = _gain(gains, max(now, 0.0)) / seen[2, node] if follows_view else 1.0
            amplitude[node] = most[node] * gain
            if before > peeked or now > peeked or after > peeked:
                weakness[node] = least[node] / (
                    _gain(gains, mask) / seen[2, node] if follows_view and now < mask else gain
                )


@_step
def fill_signals(table: FloatArray, view: FloatArray, powers: Powers, signals: Signals) -> None:
    """Fill a site's signals, with no atmosphere, from the table of orbits and its `world_scan.fill_view`."""
    for row in range(len(view)):
        _fill_course(view[row], table[row, CLOCK_ROW], signals.doppler_hz[row], signals.delay_s[row])
        _fill_powers(view[row], powers, row, signals)
