"""One satellite followed through a stream of samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from orbits.constants import FloatArray
from simcore.recordings.iq import correlators
from simcore.recordings.iq.stream import BIT_PERIODS, Band
from simcore.signals.codes import CODE_CHIPS
from simcore.signals.iq.waveform import PERIOD_S, Samples, code_lines, discriminator_lines, tabulate
from simcore.signals.shapes import Autocorrelation, Taps, discriminator_taps, lock_range_chips


@dataclass(frozen=True)
class Correlators:
    """The correlators and the code loop that every channel has."""

    spacings_chips: tuple[float, ...]
    integration_s: float
    loop_gain: float = 0.0
    """The gain of a carrier-aided loop on the first spacing, or zero for no loop."""
    taps_chips: tuple[float, ...] = ()
    discriminators: tuple[str, ...] = ()
    """The discriminator at each spacing; by default early minus late at all."""

    @property
    def measurements(self) -> list[tuple[str, float]]:
        """The discriminator and the spacing of each code measurement."""
        names = self.discriminators or ("early_late",) * len(self.spacings_chips)
        return list(zip(names, self.spacings_chips, strict=True))

    @property
    def periods(self) -> int:
        """The number of code periods in one integration."""
        return round(self.integration_s / PERIOD_S)


@dataclass(frozen=True)
class Handover:
    """The code and carrier from which a channel starts to track."""

    prn: int
    start: float
    """The sample at which an integration begins. It must not straddle a data bit's edge."""
    doppler_hz: float
    carrier_cycles: float
    """The carrier phase at `start`, without the IF."""
    drift: float = 0.0
    """A code period is this many samples longer than the Doppler implies."""
    cn0_dbhz: float = math.nan
    """This is the rough estimate that the search made."""


@dataclass(frozen=True, eq=False)
class Arc:
    """A channel's measurements, one for each integration since its handover."""

    handover: Handover
    lost: bool
    middle: FloatArray
    """The sample, near the middle of the integration, at which the carrier is given."""
    zeros: FloatArray
    """On (spacing, integration): samples after `middle` at which the middle of the integration's code arrived."""
    loop: FloatArray
    """The code as the loop gives it, in the same terms as `zeros`. With no loop it is the first of `zeros`."""
    carrier_cycles: FloatArray
    doppler_hz: FloatArray
    residual_cycles: FloatArray
    """The carrier less its prediction."""
    amplitude: FloatArray
    taps: FloatArray
    """The further taps, on (tap, integration) and in the units of `amplitude`."""

    def cut(self, stop: float) -> Arc:
        """Return the integrations whose middles come before this sample. A later loss of lock is none of theirs."""
        count = int(np.searchsorted(self.middle, stop))
        series = {name: value[..., :count] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, lost=self.lost and count == len(self.middle), **series)  # type: ignore[arg-type]

    def delay(self, samples: float) -> Arc:
        """Return the arc with its sample numbers this much later."""
        handover = replace(self.handover, start=self.handover.start + samples)
        return replace(self, handover=handover, middle=self.middle + samples)


def table_steps(band: Band) -> int:
    """Return the replica table's steps to a sample. A step is at most 1/32 cycle of the band's highest line."""
    return math.ceil(16 * band.bandwidth_hz / band.sample_rate_hz)


@lru_cache(maxsize=16)
def replicas(prn: int, band: Band, discriminators: tuple[Taps, ...], reach_chips: float = 1.0) -> Samples:
    """Tabulate the prompt replica and each discriminator's, for lags of up to `reach_chips`."""
    lines = code_lines(prn, band.bandwidth_hz)
    margin = correlators.PAD + math.ceil(reach_chips * band.period / CODE_CHIPS) + 3
    each = [lines, *(discriminator_lines(lines, taps) for taps in discriminators)]
    return np.array([tabulate(one, band.sample_rate_hz, table_steps(band), margin) for one in each])


def allocate_scratch(band: Band) -> Samples:
    """Allocate scratch memory for `fold`, which channels that run by turns can share."""
    return np.empty((table_steps(band), 2, math.ceil(band.period) + 2 * correlators.PAD), np.float32)


class Channel:
    """Tracks one satellite through the windows of samples that it is given, and keeps its measurements."""

    def __init__(self, handover: Handover, band: Band, config: Correlators) -> None:
        self.handover, self._band, self._config = handover, band, config
        reach_chips = 1 + max(map(abs, config.taps_chips), default=0.0)
        tables = replicas(
            handover.prn, band, tuple(discriminator_taps(*each) for each in config.measurements), reach_chips
        )
        peak = Autocorrelation(handover.prn, band.bandwidth_hz)
        self._height = float(peak(0.0))
        chips_per_unit = np.array([self._height / peak.gain(spacing, name) for name, spacing in config.measurements])
        ranges_chips = np.array([lock_range_chips(*each, band.bandwidth_hz) for each in config.measurements])
        rates_hz, taps_chips = (float(band.sample_rate_hz), float(band.if_hz)), np.array(config.taps_chips, float)
        discriminators = tables, chips_per_unit, ranges_chips
        self._settings = (*rates_hz, config.periods, *discriminators, float(config.loop_gain), taps_chips)
        self._state = np.zeros(correlators.TRUE_AMPLITUDE + 1)
        self._state[: correlators.PHASE_AT] = handover.start, handover.drift
        self._state[correlators.PHASE_AT : correlators.DOPPLER] = handover.start, handover.carrier_cycles
        self._state[[correlators.DOPPLER, correlators.LOCK]] = handover.doppler_hz, 1.0
        self._columns = correlators.FIRST_ZERO + len(config.spacings_chips) + len(config.taps_chips)
        self._count = 0
        self._rows = [np.empty((0, self._columns))]

    @property
    def lost(self) -> bool:
        """Whether the carrier's lock has been lost, after which the channel measures nothing more."""
        return bool(self._state[correlators.LOCK] < correlators.LOST_BELOW)

    @property
    def next_start(self) -> float:
        """The sample at which the next integration is expected to begin."""
        return float(self._state[correlators.START])

    def set_true_carrier(
        self, sample: float, cycles: float, doppler_hz: float, rate_hz_s: float, amplitude: float
    ) -> None:
        """Use this carrier, and no longer follow the prompt's. Only a simulation knows it."""
        self._state[correlators.PHASE_AT : correlators.LOCK] = sample, cycles, doppler_hz, rate_hz_s
        self._state[correlators.TRUE_AMPLITUDE] = amplitude * self._height

    def drop(self) -> None:
        """Count the lock as lost."""
        self._state[correlators.LOCK] = 0.0

    def advance(self, samples: Samples, numbers: range, scratch: Samples) -> None:
        """Measure every further integration that lies within the samples of these numbers."""
        out = np.empty((int(len(numbers) / self._band.period / self._config.periods) + 2, self._columns))
        count = correlators.track(samples, numbers.start, numbers.stop, *self._settings, self._state, scratch, out)
        self._rows.append(out[:count].copy())
        self._count += count

    def arc(self, advances: int = 0) -> Arc:
        """Return all the measurements, or those since the first bit edge in this many of the latest advances."""
        rows = np.concatenate(self._rows[-advances:])
        columns = rows[(len(rows) - self._count) % (BIT_PERIODS // self._config.periods) if advances else 0 :].T
        taps_from = correlators.FIRST_ZERO + len(self._config.spacings_chips)
        return Arc(
            handover=self.handover,
            lost=self.lost,
            middle=columns[correlators.MIDDLE],
            zeros=columns[correlators.FIRST_ZERO : taps_from],
            loop=columns[correlators.LOOP],
            carrier_cycles=columns[correlators.CYCLES],
            doppler_hz=columns[correlators.HERTZ],
            residual_cycles=columns[correlators.RESIDUAL],
            amplitude=columns[correlators.AMPLITUDE],
            taps=columns[taps_from:],
        )
