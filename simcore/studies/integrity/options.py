"""The keys of an `integrity` study."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, field_serializer, field_validator
from pydantic.json_schema import SkipJsonSchema

from simcore.scenario.values import Count, Name, NonNegative, Number, Numbers, Pair, Settings, Whole
from simcore.station.event_setup import RandomSource, Scale
from simcore.station.monitor_table import COMPARED, MONITORS, MonitorNames
from simcore.studies.integrity.fingerprints import fingerprint

Pinnable = Literal["random", "natural", "worst"] | Number


class Options(Settings):
    pair: Pair | None = None
    """Study this pair's event alone; its weaker tracked satellite is the victim. By default, every event."""
    near_s: Number | None = None
    """Take the pair's crossover or near miss nearest this time, and not its first crossover."""
    trials: Annotated[Whole, Field(ge=0)] = 1000
    """For each power difference, shared among the events by their risk. The bound needs none."""
    rare_trials: Count | None = None
    """Further trials, likewise, for the rare-event estimate; by default a quarter as many."""
    aimed_cases: Annotated[Whole, Field(ge=0, le=100)] = 3
    """At each power difference, search this many of the worst events for a hazard that can be replayed."""
    power_difference_db: Numbers = ()
    """Interferer over victim, one or a list. By default, what `signals` gives."""
    stronger_db: Annotated[Number, Field(ge=0, le=20)] | None = None
    """Give the verdict again with up to so much more power difference; by default 3, or 0 for over a week."""
    monitors: MonitorNames = COMPARED
    """The monitors to compare, beside `none`. `a+b` flags when either does."""
    custom_monitors: SkipJsonSchema[dict[Name, Any]] = Field(default_factory=dict)
    """From Python only: functions by name, each from a `MonitorInput` to flags on (receiver, time)."""
    code_offset_chips: Pinnable = "random"
    """Of the interferer behind the victim: as in `event`, or uniform over the code."""
    carrier_phase_deg: Pinnable = "random"
    """As in `event`, or uniform and independent at each receiver. `worst` is that for constant data."""
    frame_offset_s: Literal["random"] | Annotated[Number, Field(ge=-750, le=750)] = "random"
    """As in `event`, or uniform over the 25 frames of the message."""
    atmosphere_scale: Literal["random"] | tuple[Scale, Scale] = "random"
    """As in `event`, or uniform from 0.5 to 1.5 (ionosphere) and 0.9 to 1.1 (troposphere). Illustrative."""
    pinned: tuple[RandomSource, ...] = ()
    """Which of the `data` bits, `multipath` and `noise` are the same in every trial."""
    window_s: Annotated[Number, Field(ge=5, le=7200)] | None = None
    """Errors count this long either side of the crossover, and at the envelope's peak; by default where it is large."""
    harmless_m: NonNegative | None = None
    """Without `pair`, an event whose envelope is under this is only bounded. By default half the bound."""
    harmless_risk: Annotated[Number, Field(gt=0, le=1)] = 1e-4
    """Nor is an event skipped if its chance of passing the bound, with noise and multipath, may be over this."""
    cause_trials: Annotated[Whole, Field(ge=0)] | None = None
    """Trials of each other cause of alerts; by default a tenth of `trials`, up to 200."""
    survey_s: NonNegative | None = None
    """Time simulated with all in view, for the satellite time lost; by default up to 2 hours, or none for a pair."""

    @field_validator("power_difference_db")
    @classmethod
    def _in_range(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if any(abs(value) > 40 for value in values) or len(values) > 200:
            raise ValueError("must be at most 200 values, each from -40 to 40 dB")
        return tuple(sorted(set(values)))

    @field_validator("custom_monitors")
    @classmethod
    def _functions(cls, functions: dict[str, Any]) -> dict[str, Any]:
        for name, function in functions.items():
            if not callable(function):
                raise ValueError(f"{name} must be a Python function: a scenario file cannot hold code")
            if name == "none" or all(part in MONITORS for part in name.split("+")):
                raise ValueError(f"{name} is the name of a built-in monitor")
        return functions

    @field_serializer("custom_monitors")
    def _fingerprints(self, functions: dict[str, Callable[..., Any]]) -> dict[str, str]:
        return {name: fingerprint(function) for name, function in functions.items()}

    def harmless_limit_m(self, bound_m: float) -> float:
        """Return the interference error under which an event need not be simulated."""
        return bound_m / 2 if self.harmless_m is None else self.harmless_m

    @property
    def has_trials(self) -> bool:
        return bool(self.trials or self.rare_trials)

    @property
    def rare_trial_count(self) -> int:
        return self.rare_trials or -(-self.trials // 4)

    @property
    def names(self) -> tuple[str, ...]:
        """The result's `monitor` coordinate."""
        return ("none", *self.monitors, *self.custom_monitors)
