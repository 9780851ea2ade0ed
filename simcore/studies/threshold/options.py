"""The keys of a `threshold` study."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import AfterValidator, Field, model_validator

from simcore.errors import SettingError
from simcore.scenario.fdcc import Allowed, Overlap, Padding, Window
from simcore.scenario.signals import Cn0
from simcore.scenario.values import Distinct, Number, Positive, Settings, Spacing, Switch, Whole, once_each
from simcore.station.monitor_table import MONITORS

_Value = TypeVar("_Value")


Swept: TypeAlias = _Value | Annotated[tuple[_Value, ...], Field(min_length=1), AfterValidator(once_each)]
"""One value, or a list, which becomes a dimension of the result."""

_TESTABLE = ("fdcc", *(name for name, monitor in MONITORS.items() if monitor.weights))
Monitor = Literal[_TESTABLE]  # type: ignore[valid-type]


class Options(Settings):
    """Any key but `monitors` and `extensible` takes a list too, which becomes a dimension of the result."""

    monitors: Annotated[Distinct[Monitor], Field(min_length=1)] = ("fdcc",)
    """The monitors to try."""
    trials: Swept[Annotated[Whole, Field(ge=1, le=10**13)]] = 100_000
    """The number of trials with no fault, and again with one. With `precision`, it is the most that are run."""
    extensible: Switch = True
    """Cut a long series so that raising `trials` keeps those done. Otherwise it is cut evenly, with other draws."""
    method: Swept[Literal["direct", "importance"]] = "direct"
    """`direct` counts wrong decisions. `importance` makes rare ones common, and weights them."""
    precision: Swept[Annotated[Number, Field(ge=1e-5, le=0.3)]] | None = None
    """Stop each estimate once its relative standard error is this small."""
    tolerance: Swept[Annotated[Number, Field(ge=0, le=10)]] = 0.1
    """A rate may pass its allowance by this part and still be met. One set exactly at it could never be shown under it.
    """

    p_fd: Swept[Allowed] | None = None
    """False detections allowed, of every monitor; by default `monitors.fdcc.p_fd`."""
    p_md: Swept[Allowed] | None = None
    """Missed detections allowed, of every monitor; by default `monitors.fdcc.p_md`."""
    p_fd_span_s: Swept[Positive] | None = None
    """Replaces `monitors.fdcc.p_fd_span_s`, and holds for every monitor."""
    epoch_s: Swept[Positive] | None = None
    """Replaces `monitors.fdcc.epoch_s`."""
    window: Swept[Window] | None = None
    """Replaces `monitors.fdcc.window`."""
    padding: Swept[Padding] | None = None
    """Replaces `monitors.fdcc.padding`."""
    overlap: Swept[Overlap] | None = None
    """Replaces `monitors.fdcc.overlap`."""
    estimate_sigma: Swept[Switch] | None = None
    """Replaces `monitors.fdcc.estimate_sigma`."""
    spacing_chips: Swept[Spacing] | None = None
    """Replaces `monitors.fdcc.spacing_chips`."""
    rate_hz: Swept[Annotated[Number, Field(ge=0.1, le=1000)]] | None = None
    """Rate of FDCC's measurements, each integrated for its whole interval; by default one per `tracking.integration_s`.
    """

    cn0_dbhz: Swept[Cn0] = 41.3
    """Sets the thermal noise. Source: Belzer and van Graas (2023), from the noise of their weak satellite."""
    sigma_ratio: Swept[Annotated[Number, Field(ge=0.01, le=100)]] = 1.0
    """The noise's true sigma, over the one that the monitors assume."""
    loop_bandwidth_hz: Swept[Annotated[Number, Field(ge=0, le=5)]] = 0.0
    """Above 0, FDCC is given the output of a code loop of this bandwidth, whose noise is coloured."""
    whiten: Swept[Switch] = False
    """FDCC knows that loop's spectrum, and whitens by it."""
    elevation_deg: Swept[Annotated[Number, Field(ge=0, le=90)]] = 10.0
    """Sets `signals.multipath` and a B-value's accuracy designator, for the monitors other than FDCC."""

    amplitude_ratio: Swept[Annotated[Number, Field(ge=0, le=1000)]] = 1.0
    """Size of the fault, over the monitor's minimum detectable one."""
    amplitude_m: Swept[Annotated[Number, Field(ge=0, le=1000)]] | None = None
    """Amplitude of FDCC's tone, before any loop, in place of `amplitude_ratio`."""
    frequency_hz: Swept[Annotated[Number, Field(ge=0, le=500)]] | None = None
    """Frequency of the tone; by default that of a bin in the middle of the band."""
    phase_deg: Swept[Literal["worst"] | Annotated[Number, Field(ge=-360, le=360)]] = "worst"
    """Phase of the tone's cosine in the middle of the epoch, or `worst` for the hardest to detect."""
    nav_data: Swept[Literal["constant", "identical", "random", "lnav", "lnav_differing"]] = "constant"
    """The two satellites' data bits, whose product multiplies the tone; a simulated kind of `signals.nav_data`."""
    bit_offset_ms: Swept[Annotated[Number, Field(ge=0, le=20)]] = 1.2
    """Time between the two satellites' bit edges. The default is that of the paper's event."""

    satellites: Swept[Annotated[Whole, Field(ge=1, le=210)]] = 10
    """The number of satellites that are monitored during an approach. Illustrative."""
    receivers: Swept[Annotated[Whole, Field(ge=1, le=64)]] | None = None
    """The number of reference receivers; by default the scenario's if it has two or more, and otherwise 4."""

    @model_validator(mode="after")
    def _one_amplitude(self) -> Options:
        if self.amplitude_m is not None and self.amplitude_ratio != 1:
            raise SettingError(("amplitude_m",), "cannot be given together with `amplitude_ratio`")
        return self

    @property
    def swept(self) -> dict[str, tuple[Any, ...]]:
        """The options that were given as lists, each of which is a dimension of the result."""
        return {name: value for name, value in self if isinstance(value, tuple) and name != "monitors"}
