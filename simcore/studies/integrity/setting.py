"""What every block of an integrity study shares: the checked scenario, its sky, and how its receivers sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import orbits
from orbits.constants import DAY_S, FloatArray
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.station.event_setup import choose_pair_event
from simcore.station.monitor_table import select_monitors, settling_s
from simcore.station.sampling import Sampler, build_sampler
from simcore.station.sky import Sky, load_sky
from simcore.studies.integrity.options import Options
from simcore.threats.pair_event import list_pair_events

_STRONGER_DB, _STRONGER_UP_TO_S = 3.0, 7 * DAY_S


@dataclass(frozen=True, eq=False)
class Setting:
    scenario: Scenario
    """Its receivers are in order of name, so that the order in which they were given changes no draw."""
    receiver_names: tuple[str, ...]
    """The receivers in the order in which they were given."""
    options: Options
    sky: Sky
    sampler: Sampler
    pair_event: orbits.Crossovers | None
    """The event that `pair` names, as a list of one."""

    @property
    def powers_db(self) -> tuple[float | None, ...]:
        """The power differences studied. None stands for the powers as received."""
        return self.options.power_difference_db or (None,)

    @property
    def stronger_db(self) -> float:
        """The added power difference with which the bound is worked out again, or zero."""
        by_default_db = _STRONGER_DB * (bool(self.options.pair) or self.sky.duration_s <= _STRONGER_UP_TO_S)
        return by_default_db if self.options.stronger_db is None else self.options.stronger_db

    def counted_s(self, span_s: tuple[float, float]) -> tuple[float, float]:
        """Return the time in which a stretch's errors count. An approach may begin in the stretch before."""
        return max(span_s[0] - self.scenario.requirement.approach_s, 0.0), span_s[1]

    @property
    def levels_m(self) -> FloatArray:
        """The errors for which missed detection is bounded and counted: a grid, and those of the requirement."""
        requirement = self.scenario.requirement
        named_m = (
            requirement.bound_m,
            requirement.missed_detection_limit.from_m,
            requirement.missed_detection_limit.to_m,
        )
        grid_m = np.append(np.arange(2, 31) / 10, [3.5, 4, 5])
        return np.unique([*grid_m[~np.isclose(grid_m[:, np.newaxis], named_m).any(axis=1)], *named_m])

    @property
    def times_to_alert_s(self) -> list[float]:
        requirement = self.scenario.requirement
        return sorted({requirement.ground_time_to_alert_s, requirement.time_to_alert_s})

    @property
    def bounded(self) -> list[str]:
        """The monitors that have a bound of their own, after `none`. They exclude from geometry and power."""
        chosen, settings = select_monitors(self.options.monitors), self.scenario.monitors
        running = {name: each for name, each in chosen.items() if self.sampler.dt_s <= each.coarsest_s(settings)}
        return ["none", *(name for name, each in running.items() if {"ranging", "all_signals"} & set(each.needs))]

    def bounds_of(self, monitor: str) -> list[int]:
        """Return the places in `bounded` of the bounds that hold for a monitor. The unmonitored one always does."""
        parts = ["none", *([] if monitor in self.options.custom_monitors else monitor.split("+"))]
        return [at for at, name in enumerate(self.bounded) if name in parts]


def prepare_setting(scenario: Scenario, options: Options, key: KeyPath) -> Setting:
    """Check the options against the scenario, and read its files."""
    if options.near_s is not None and not options.pair:
        raise SettingError((*key, "near_s"), "picks a crossover of a pair: give `pair` too.")
    if options.carrier_phase_deg == "worst" and options.code_offset_chips == "random":
        raise SettingError((*key, "carrier_phase_deg"), "the worst phase depends on `code_offset_chips`: pin that too.")
    prepared, event = _order_and_warm_up(scenario, options), None
    sky, sampler = load_sky(prepared), build_sampler(prepared, options.monitors)
    if pair := options.pair:
        listed = sky, prepared, pair, options.near_s, max(options.power_difference_db, default=None)
        event = choose_pair_event(
            sky,
            pair,
            options.near_s,
            key,
            lambda _, __, span_s: list_pair_events(*listed, (0.0, sky.duration_s), span_s),
        )
    return Setting(prepared, tuple(scenario.receivers), options, sky, sampler, event)


def _order_and_warm_up(scenario: Scenario, options: Options) -> Scenario:
    """Return the scenario with its receivers in order of name, and a warm-up in which every filter settles.

    An offset or phase that is given as a number is that at the first receiver, which then stays first.
    """
    names = list(scenario.receivers)
    fixed = int(not all(isinstance(each, str) for each in (options.code_offset_chips, options.carrier_phase_deg)))
    receivers = {name: scenario.receivers[name] for name in names[:fixed] + sorted(names[fixed:])}
    warmup_s = max(scenario.warmup_s, settling_s(scenario.monitors))
    return scenario.model_copy(update={"receivers": receivers, "warmup_s": warmup_s})
