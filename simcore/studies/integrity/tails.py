"""Upper bounds on the chance that one satellite's error passes a level in one bin, with no alert standing.

Each holds at the worst code offset, carrier phase and frame timing. An alert that stands is in time however short the
time to alert, so the bounds hold for any. `docs/integrity.md` has the argument.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitors.prediction import MEAN_S
from orbits.constants import BoolArray, FloatArray, IntArray
from simcore.envelope.constants import BIN_S, SIGMAS
from simcore.station.monitor_table import MONITORS
from simcore.studies.integrity.noise import gaussian_tail
from simcore.studies.integrity.setting import Setting

_SPARE_STEPS, _ERROR_STEPS = 201, 33
_LARGEST_EXPONENT = 700
_DB_PER_NEPER = 20 / math.log(10)


class Split(NamedTuple):
    """An envelope as its steady part and the sigma of the bits' scatter."""

    steady_m: FloatArray
    sigma_m: FloatArray

    def error_m(self, sigmas: float = SIGMAS) -> FloatArray:
        return self.steady_m + sigmas * self.sigma_m

    def at(self, chosen: IntArray) -> Split:
        return Split(self.steady_m[chosen], self.sigma_m[chosen])


@dataclass(frozen=True, eq=False)
class Victim:
    """One satellite, in the bins in which its error counts. Results are on (receiver | broadcast, ..., bin)."""

    setting: Setting
    unseen: Split
    """The envelope from the interferers that an ordinary receiver knows nothing of."""
    least_dbhz: float
    """The lowest C/N0 that it has in any of them."""
    lag_db: FloatArray
    """How far the power differences may have grown since the measurements that a prediction rests on."""
    screened: dict[str, BoolArray]
    """For each screening monitor, where it surely excludes the satellite at every receiver."""

    def __getitem__(self, chosen: IntArray) -> Victim:
        """Return the same satellite in some of its bins."""
        screened = {name: flags[chosen] for name, flags in self.screened.items()}
        return Victim(self.setting, self.unseen.at(chosen), self.least_dbhz, self.lag_db[chosen], screened)

    @property
    def _receivers(self) -> int:
        return len(self.setting.sky.receivers)

    @property
    def _ticks(self) -> int:
        return math.ceil(BIN_S / self.setting.sampler.dt_s - 1e-9)

    def reach_m(self, envelope: Split) -> FloatArray:
        """Return the level from which `unmonitored` is too small for a floating-point number."""
        young = self.setting.scenario.monitors.counts_young_errors
        return envelope.error_m(math.sqrt(2 * _LARGEST_EXPONENT)) + (math.inf if young else 1e-9)

    def unmonitored(self, envelope: Split, level_m: FloatArray | float) -> FloatArray:
        """Return the bound for one receiver. The mean of several is no larger, and scatters no more."""
        chance = _tail((level_m - envelope.steady_m) / (envelope.sigma_m + 1e-12), self._ticks)
        return np.maximum(chance, self.setting.scenario.monitors.counts_young_errors)

    def missed(self, monitor: str, one: FloatArray, level_m: FloatArray | float) -> FloatArray:
        """Return a monitor's bounds, from `unmonitored`. If the mean passes a level, so does some receiver's error."""
        if monitor == "none":
            return np.array([self._receivers * one, one])
        if monitor in self.screened:
            return self.missed("none", one * ~self.screened[monitor], level_m)
        any_receiver = self._receivers * np.minimum(one, self._unpredicted(level_m - self._unseen_m(monitor)))
        return np.array([any_receiver, np.minimum(any_receiver, one)])

    def missed_by_each(self, envelope: Split, level_m: FloatArray | float) -> FloatArray:
        """Return `missed` for each monitor of `Setting.bounded`, on a first axis."""
        one = self.unmonitored(envelope, level_m)
        return np.array([self.missed(name, one, level_m) for name in self.setting.bounded])

    def with_noise(self, monitor: str, envelope: Split, noise_m: FloatArray) -> FloatArray:
        """Return a monitor's bounds on the whole error passing the requirement's. Each receiver has its own noise."""
        shares = np.array([[self._receivers], [1]])
        sigma_m, bound_m = (
            np.hypot(envelope.sigma_m, noise_m / np.sqrt(shares[::-1])),
            self.setting.scenario.requirement.bound_m,
        )
        found = shares * self.unmonitored(Split(envelope.steady_m, sigma_m), bound_m)
        if monitor == "none" or monitor in self.screened:
            return found * ~self.screened.get(monitor, np.False_)
        budget_m = np.array(self.setting.scenario.monitors.predicted.budget_m)
        left = Split(np.minimum(envelope.steady_m, budget_m + self._unseen_m(monitor)), sigma_m)
        return np.minimum(found, shares * self.unmonitored(left, bound_m) + self._receivers * self._misjudged(budget_m))

    def unexcluded_m(self, monitor: str, envelope: Split) -> FloatArray:
        """Return the envelope of the error that a monitor leaves in use, on (bin,)."""
        if monitor == "none" or monitor in self.screened:
            return envelope.error_m() * ~self.screened.get(monitor, np.False_)
        budget_m = np.array(self.setting.scenario.monitors.predicted.budget_m)
        trusted = self._misjudged(budget_m) < math.exp(-(SIGMAS**2) / 2)
        return np.minimum(envelope.error_m(), np.where(trusted, budget_m + self._unseen_m(monitor), np.inf))

    def _unseen_m(self, monitor: str) -> FloatArray | float:
        """Return the envelope that a prediction lacks, to the most sigmas that `_unpredicted` counts on."""
        settings = self.setting.scenario.monitors.predicted
        sigmas = settings.sigmas * 10 ** (settings.power_margin_db / 20)
        return 0.0 if MONITORS[monitor].sees_all_codes else self.unseen.error_m(sigmas)

    @property
    def _sigma_db(self) -> float:
        """The sigma of a measured power difference. An interferer that matters is no weaker than its victim."""
        thermal_db = _DB_PER_NEPER / math.sqrt(2 * MEAN_S * 10 ** (self.least_dbhz / 10))
        return math.sqrt(2) * math.hypot(self.setting.scenario.monitors.predicted.cn0_sigma_db, thermal_db)

    def _spare_db(self, room_m: FloatArray | float) -> FloatArray:
        """Return what is left of the power margin for the errors of C/N0, if the envelope must stay within `room_m`.

        The envelope grows at least as fast as the amplitude, so a budget over `room_m` uses up that much of the margin.
        """
        settings = self.setting.scenario.monitors.predicted
        used_db = _DB_PER_NEPER * np.log(np.maximum(settings.budget_m / np.maximum(room_m, 1e-9), 1))
        return settings.power_margin_db - self.lag_db - used_db

    def _misjudged(self, room_m: FloatArray | float) -> FloatArray:
        """Return the chance that a prediction stays within its budget while the true envelope passes `room_m`."""
        return gaussian_tail(self._spare_db(room_m) / self._sigma_db)

    def _unpredicted(self, room_m: FloatArray | float) -> FloatArray:
        """Return the chance that the error passes `room_m` while its prediction stays within the budget."""
        settings = self.setting.scenario.monitors.predicted
        spare_db, chances = _tabulate_unpredicted(
            settings.power_margin_db, settings.sigmas, self._sigma_db, self._ticks
        )
        return chances[np.searchsorted(spare_db, self._spare_db(room_m), "right")]


def _tail(sigmas: FloatArray | float, ticks: int) -> FloatArray:
    """Return Hoeffding's bound on a sum of independent bits passing so many sigmas, at any of so many ticks."""
    return np.exp(math.log(2 * ticks) - np.minimum(np.square(np.maximum(sigmas, 0)) / 2, _LARGEST_EXPONENT))


@lru_cache(maxsize=64)
def _tabulate_unpredicted(
    margin_db: float, sigmas: float, sigma_db: float, ticks: int
) -> tuple[FloatArray, FloatArray]:
    """Return steps of the spare margin, and the chance of an unpredicted error under the first and from each on.

    Whatever the error of C/N0 leaves of the margin multiplies the sigmas that the bits' scatter must then reach.
    That error is cut into steps, each taken at its worse end, and is independent of the bits.
    """
    spare_db = np.linspace(0, margin_db, _SPARE_STEPS)
    error_db = np.outer(np.linspace(0, 1, _ERROR_STEPS), spare_db)
    beyond, scatter = gaussian_tail(error_db / sigma_db), _tail(sigmas * 10 ** ((spare_db - error_db) / 20), ticks)
    return spare_db, np.append(1.0, scatter[0] + (beyond[:-1] * scatter[1:]).sum(axis=0) + beyond[-1])
