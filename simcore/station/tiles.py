"""A stretch of a station's measurements, monitored a few channels at a time so that its memory is bounded.

A filter needs a long past, but of one channel only. A comparison needs every channel, but at one time only. So a
stretch that is too large is kept in a spool, and gone through in turn by channel and by time. Each step is taken by
the same code as for a whole station, and gives the same values.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from monitors import MonitorResult, held
from monitors.result import BoolArray
from simcore.signals.scene import Scene
from simcore.station.monitor_table import Monitor, select_monitors
from simcore.station.observables import FullObservables, Observables, Ranging
from simcore.station.sampling import Measure, SampledErrors, Sampler
from simcore.station.simulated import SimulatedStation
from simcore.station.spool import Index, Spool, open_spool

WORKING_BYTES = 4e8
"""What the arrays of one station may take."""
ALL = slice(None)
_BY_TICK = ("code_error_m", "carrier_error_m", "interference_error_m", "taps")
_BY_EPOCH = ("fdcc_statistic", "fdcc_frequency_hz")
_RANGING = ("pseudorange_m", "carrier_m", "cn0_dbhz", "is_ordinary")
_BYTES_PER_PREDICTED_VALUE, _USUAL_SIGNALS = 75, 18


class Channels(NamedTuple):
    """Some of a scene's receivers, and some of its tracked satellites."""

    receivers: slice
    prns: slice

    def of(self, scene: Scene) -> Scene:
        """Return the scene with only these channels. Every signal still arrives."""
        receivers = dict(list(scene.receivers.items())[self.receivers])
        return replace(scene, receivers=receivers, tracked=scene.tracked[self.prns])

    def sample(self, scene: Scene, sampler: Sampler, ticks: range, measure: Measure) -> SampledErrors:
        # A fault that names no receiver is in the first, so each is measured among all.
        own = self.of(scene)
        among_all = replace(own, receivers=scene.receivers)
        return sampler.sample(own, ticks, lambda _, *rest: measure(among_all, *rest))


def cut(count: int, most: float) -> list[slice]:
    """Cut `count` things into the fewest runs of about equal length, each of at most `most` but at least one."""
    parts = -(-count // max(int(most), 1))
    return [slice(at * count // parts, (at + 1) * count // parts) for at in range(parts)]


def cut_channels(scene: Scene, most: float) -> list[Channels]:
    """Cut a scene's channels into groups of at most `most`: whole receivers if they fit, and else parts of one."""
    prns = len(scene.tracked)
    return [Channels(some, part) for some in cut(len(scene.receivers), most / prns) for part in cut(prns, most)]


def measuring_bytes(sampler: Sampler, ticks: float) -> float:
    """Return the memory that it takes to measure one channel, at every integration."""
    return 8 * ticks * sampler.step * (8 + len(sampler.design.taps_chips))


def sampled_bytes(sampler: Sampler, ticks: float) -> float:
    """Return the size of one channel's `SampledErrors`."""
    return 8 * ticks * (3 + len(sampler.design.taps_chips) + 2 * sampler.dt_s / sampler.hop_s)


def channel_bytes(sampler: Sampler, monitor_names: Sequence[str], ticks: float) -> float:
    """Return the memory that a station takes for one signal at one receiver, as measured."""
    by_tick = (
        270 + 32 * len(sampler.design.taps_chips) + 14 * (len(monitor_names) + len(select_monitors(monitor_names)))
    )
    by_epoch = 200 if any("fdcc" in each.needs for each in select_monitors(monitor_names).values()) else 50
    return ticks * (by_tick + by_epoch * sampler.dt_s / sampler.hop_s)


@dataclass(frozen=True, eq=False)
class TiledStation:
    """A `SimulatedStation` over some ticks, with the monitors that will be asked for."""

    scene: Scene
    sampler: Sampler
    ticks: range
    monitor_names: Sequence[str]
    remove_clock: bool
    ghosts: frozenset[int]

    @property
    def _channel_bytes(self) -> float:
        return channel_bytes(self.sampler, self.monitor_names, len(self.ticks))

    @property
    def whole_bytes(self) -> float:
        """The memory that all its channels would take together."""
        return self._channel_bytes * len(self.scene.receivers) * len(self.scene.prns)

    @property
    def is_whole(self) -> bool:
        return self.whole_bytes <= WORKING_BYTES

    @property
    def memory_bytes(self) -> float:
        """The memory that it takes. That passes `WORKING_BYTES` only if what cannot be cut does."""
        chosen, scene = select_monitors(self.monitor_names).values(), self.scene
        least = [self._channel_bytes * (2 if scene.power_over else 1)]
        if any("ranging" in each.needs for each in chosen):
            least.append(_BYTES_PER_PREDICTED_VALUE * len(self.ticks) * min(len(scene.prns), _USUAL_SIGNALS))
        least.append(200 * self._shared_s / self.sampler.hop_s * len(scene.receivers) * len(scene.tracked))
        return min(self.whole_bytes, max(WORKING_BYTES, *least))

    @property
    def _shared_s(self) -> float:
        """For how long a comparison of receivers looks back on FDCC's epochs."""
        comparing = (each for each in select_monitors(self.monitor_names).values() if each.compares_receivers)
        return max((each.hold_s(self.sampler.settings) for each in comparing), default=0.0)

    def cut_time(self, count: int) -> list[slice]:
        """Cut so many ticks into runs in which all channels fit."""
        return cut(count, len(self.ticks) * WORKING_BYTES / self.whole_bytes / 2)

    def tiles(
        self, parts: Iterable[tuple[Channels, range, SampledErrors]]
    ) -> Iterator[tuple[Channels, SimulatedStation]]:
        """Yield stations that together have every channel, from measurements that together have every tick.

        Their monitors answer as the whole station's would. Their `observables` are of their own channels alone.
        """
        with contextlib.ExitStack() as stack:
            spool = stack.enter_context(open_spool(on_disk=not self.is_whole))
            for part in parts:
                self._keep(spool, *part)
            if self.is_whole:
                station = self._station(self.scene, self._read(spool, Channels(ALL, ALL), self.ticks))
                stack.close()
                yield Channels(ALL, ALL), station
                return
            wide = {name: each for name, each in select_monitors(self.monitor_names).items() if _is_wide(each)}
            thresholds = self._run_wide(spool, wide)
            for channels in self._channels():
                known = {name: self._recall(spool, name, channels, thresholds.get(name), wide[name]) for name in wide}
                yield channels, replace(self._tile(spool, channels), known=known)

    def _channels(self) -> list[Channels]:
        return cut_channels(self.scene, WORKING_BYTES / self._channel_bytes / (2 if self.scene.power_over else 1))

    def _shape(self, values: np.ndarray, length: int) -> tuple[int, ...]:
        return len(self.scene.receivers), len(self.scene.tracked), *values.shape[2:-1], length

    def _keep(self, spool: Spool, channels: Channels, ticks: range, sampled: SampledErrors) -> None:
        epochs = self.sampler.epochs
        for names, own, whole in ((_BY_TICK, ticks, self.ticks), (_BY_EPOCH, epochs(ticks), epochs(self.ticks))):
            for name in names:
                values = getattr(sampled, name)
                spool.write(name, self._shape(values, len(whole)), (*channels, _within(own, whole)), values)

    def _read(self, spool: Spool, channels: Channels, ticks: range, epochs_from_s: float = 0.0) -> SampledErrors:
        """Read some ticks, with their epochs and those of so long before."""
        sampler = self.sampler
        earliest = max(ticks.start - int(epochs_from_s / sampler.dt_s + 1), self.ticks.start)
        epochs = sampler.epochs(range(earliest, ticks.stop))
        return SampledErrors(
            time_s=sampler.times_s(ticks),
            epoch_end_s=np.arange(epochs.start, epochs.stop, dtype=float) * sampler.hop_s,
            **{name: spool.read(name, (*channels, _within(ticks, self.ticks))) for name in _BY_TICK},
            **{name: spool.read(name, (*channels, _within(epochs, sampler.epochs(self.ticks)))) for name in _BY_EPOCH},
        )

    def _station(self, scene: Scene, sampled: SampledErrors) -> SimulatedStation:
        return SimulatedStation(scene, self.sampler, sampled, remove_clock=self.remove_clock, ghosts=self.ghosts)

    def _tile(self, spool: Spool, channels: Channels) -> SimulatedStation:
        scene = channels.of(self.scene)
        # Only their own paths are needed now, unless one's power is held over another's.
        scene = scene if scene.power_over else replace(scene, prns=scene.tracked)
        return self._station(scene, self._read(spool, channels, self.ticks))

    def _run_wide(self, spool: Spool, wide: dict[str, Monitor]) -> dict[str, float]:
        """Run the monitors that look at other channels into the spool, and return their constant thresholds."""
        settings, count, thresholds = self.sampler.settings, len(self.ticks), dict[str, float]()
        for channels in self._channels() if any(each.compares_receivers for each in wide.values()) else ():
            smoothed_m = self._tile(spool, channels).observables.smooth(settings)
            spool.write("smoothed_m", self._shape(smoothed_m, count), (*channels, ALL), smoothed_m)
        predicting = {name: each for name, each in wide.items() if "ranging" in each.needs}
        # Screening is held once its flags are whole.
        unheld = settings.model_copy(update={"screening": settings.screening.model_copy(update={"hold_s": 0.0})})
        first: Ranging | None = None
        for run in self.cut_time(count) if wide else ():
            # An alert of FDCC's counts the epochs since the tick before.
            read = slice(max(run.start - 1, 0), run.stop)
            given = self._observe(spool, read)
            index, skipped = (ALL, ALL, run), run.start - read.start
            for name in wide.keys() - predicting.keys():
                thresholds |= self._note(spool, name, index, wide[name].run(given, unheld), skipped)
            if predicting and given.ranging:
                ranging = given.ranging()
                first = first or replace(ranging, **dict.fromkeys((*_RANGING, "slip"), np.empty(0)))  # type: ignore[arg-type]
                for name in _RANGING:
                    values = getattr(ranging, name)[..., skipped:]
                    spool.write(f"ranging {name}", (*values.shape[:2], count), index, values)
            del given
        for receiver in cut(len(self.scene.receivers), 1) if first else ():
            assert first is not None
            thresholds |= self._predict(spool, receiver, first, predicting)
        return thresholds

    def _observe(self, spool: Spool, run: slice) -> FullObservables:
        """Return all channels over a short run of ticks."""
        sampled = self._read(spool, Channels(ALL, ALL), self.ticks[run], self._shared_s + self.sampler.hop_s)
        given = self._station(self.scene, sampled).observables
        if "smoothed_m" not in spool:
            return given
        return replace(given, read_smoothed_m=lambda: spool.read("smoothed_m", (ALL, ALL, run)))

    def _predict(self, spool: Spool, receiver: slice, first: Ranging, chosen: dict[str, Monitor]) -> dict[str, float]:
        """Run the monitors that need the whole past of all of one receiver's signals, leaving out any never heard."""

        def read(name: str, row: int) -> np.ndarray:
            return spool.read(f"ranging {name}", (receiver, slice(row, row + 1), ALL))

        prns, thresholds = self.scene.prns, dict[str, float]()
        heard = [row for row in range(len(prns)) if np.isfinite(read("cn0_dbhz", row)).any()] or [0]
        arrays = {name: np.concatenate([read(name, row) for row in heard], axis=1) for name in _RANGING}
        rows = [row for row in first.tracked_rows if row in heard]
        ranging = replace(
            first,
            **arrays,  # type: ignore[arg-type]
            slip=np.broadcast_to(False, arrays["cn0_dbhz"].shape),
            tracked_rows=[heard.index(row) for row in rows],
            envelope=replace(self.sampler.envelope, prns=tuple(prns[row] for row in heard)),
        )
        unused = np.broadcast_to(np.nan, (1, len(rows), len(self.ticks)))
        given = Observables(unused, unused, self.sampler.dt_s, unused, ranging=lambda: ranging)
        for name, monitor in chosen.items():
            found: Any = monitor.run(given, self.sampler.settings)
            for at, row in enumerate(first.tracked_rows):
                statistic, alert = np.full((1, 1, len(self.ticks)), np.nan), np.zeros((1, 1, len(self.ticks)), bool)
                if row in rows:
                    statistic[:], alert[:] = found.statistic[0, rows.index(row)], found.alert[0, rows.index(row)]
                own = MonitorResult(statistic, found.threshold, alert)
                thresholds |= self._note(spool, name, (receiver, slice(at, at + 1), ALL), own)
            del found
        return thresholds

    def _note(
        self, spool: Spool, name: str, index: Index, found: MonitorResult | BoolArray, skipped: int = 0
    ) -> dict[str, float]:
        """Keep a part of a monitor's result, less its first `skipped` ticks. A constant threshold is returned."""
        parts: dict[str, Any] = dict(vars(found)) if isinstance(found, MonitorResult) else {"alert": found}
        constant = {name: parts.pop("threshold")} if np.ndim(parts.get("threshold", ())) == 0 else {}
        for part, values in parts.items():
            values = np.broadcast_to(values, parts["alert"].shape)[..., skipped:]
            spool.write(f"{name} {part}", self._shape(values, len(self.ticks)), index, values)
        return constant

    def _recall(
        self, spool: Spool, name: str, channels: Channels, threshold: float | None, monitor: Monitor
    ) -> MonitorResult | BoolArray:
        def read(part: str) -> np.ndarray:
            return spool.read(f"{name} {part}", (*channels, ALL))

        if f"{name} statistic" in spool:
            return MonitorResult(
                read("statistic"), read("threshold") if threshold is None else threshold, read("alert")
            )
        hold_s = monitor.hold_s(self.sampler.settings) if "all_signals" in monitor.needs else 0.0
        return held(read("alert"), self.sampler.dt_s, hold_s)


def _is_wide(monitor: Monitor) -> bool:
    """Tell whether a monitor of one channel looks at others."""
    return bool({"two_receivers", "ranging", "all_signals"} & set(monitor.needs))


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)
