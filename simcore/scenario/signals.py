"""The scenario keys of the signals and of the receivers' tracking."""

from __future__ import annotations

import os
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, field_validator

from orbits.constants import SBAS_PRNS
from simcore.scenario import paths
from simcore.scenario.spelling import UnexpectedError
from simcore.scenario.values import (
    Bandwidth,
    Distinct,
    InputPath,
    Name,
    NonNegative,
    Number,
    Positive,
    Prn,
    Settings,
    Several,
    Spacing,
    Switch,
)

Decibels = Annotated[Number, Field(ge=-40, le=40)]
Cn0 = Annotated[Number, Field(ge=10, le=80)]
SimulatedNavData = Literal["lnav", "lnav_differing", "identical", "random", "constant"]
Discriminator = Literal["early_late", "double_delta"]

AntennaColumn = Literal[
    "elevation_deg",
    "elevation_rad",
    "zenith_deg",
    "zenith_rad",
    "gain_db",
    "gain_ratio",
    "azimuth_deg",
    "frequency",
    "band",
    "polarisation",
]


class FlexPower(Settings):
    prns: Distinct[Prn]
    """The satellites that raise their power."""
    gain_db: Decibels = 2.5
    """Rise of the C/A power. The default is about what has been reported so far, but is unverified."""
    from_s: Number | None = None
    """When it begins; by default before the scenario does."""
    to_s: Number | None = None
    """When it ends; by default never."""


class Klobuchar(Settings):
    alpha: tuple[Number, Number, Number, Number]
    """Amplitude coefficients, as broadcast."""
    beta: tuple[Number, Number, Number, Number]
    """Period coefficients, as broadcast."""


class Multipath(Settings):
    zenith_m: NonNegative = 0.15
    """Sigma of the unsmoothed code multipath at high elevation. Illustrative."""
    horizon_m: NonNegative = 0.5
    """Sigma at the horizon; the excess decays over 15.5 degrees. Illustrative."""
    tau_s: Annotated[Number, Field(ge=1, le=600)] = 15.0
    """Correlation time. Illustrative."""


class IonosphericGradient(Settings):
    prn: Prn
    """The satellite whose path enters the front."""
    from_s: Number
    """When the front reaches the site."""
    slope_mm_km: Annotated[Number, Field(ge=-2000, le=2000)] = 400.0
    """Slant gradient. Illustrative."""
    speed_m_s: Annotated[Number, Field(gt=0, le=2000)] = 100.0
    """Speed of the front across the pierce point. Illustrative."""
    width_km: Positive = 50.0
    """Width of the front. Illustrative."""
    heading_deg: Number = 90.0
    """Where it moves to, clockwise from north."""


class ReceiverFault(Settings):
    prn: Prn
    """The channel that fails."""
    from_s: Number
    """When it fails."""
    receiver: Name | None = None
    """The receiver that fails; by default the first."""
    step_m: Number = 0.0
    """Sudden error of the code."""
    ramp_m_s: Number = 0.0
    """Growth of the code error."""
    tone_m: NonNegative = 0.0
    """Amplitude of a sinusoidal code error, as multipath from a moving reflector causes."""
    tone_hz: Positive = 3.0
    """Frequency of that sinusoidal error."""


class SbasProvider(Settings):
    prns: Distinct[Prn]
    """The provider's satellites."""
    shared_fraction: Annotated[Number, Field(ge=0, le=1)] = 1.0
    """Mean product of the symbols of any two of them: 1 for the same symbols, and 0 for independent ones."""

    @field_validator("prns")
    @classmethod
    def _all_sbas(cls, prns: tuple[int, ...]) -> tuple[int, ...]:
        if others := [prn for prn in prns if prn not in SBAS_PRNS]:
            raise ValueError(f"SBAS PRNs run from {SBAS_PRNS[0]} to {SBAS_PRNS[-1]}, so {others[0]} is not one")
        return prns


class RecordedNavData(Settings):
    file: InputPath
    """Recorded LNAV subframes: on each line the week, second, PRN, type, length and ten words in hexadecimal."""
    prns: dict[Prn, Prn] = Field(default_factory=dict)
    """For a PRN, the recorded PRN whose bits it sends. By default each sends its own."""

    @field_validator("prns")
    @classmethod
    def _one_gps_sender_each(cls, prns: dict[int, int]) -> dict[int, int]:
        for prn, recorded in prns.items():
            if max(prn, recorded) >= SBAS_PRNS[0]:
                raise ValueError(f"only GPS satellites send recorded subframes, not PRN {max(prn, recorded)}")
            if list(prns.values()).count(recorded) > 1:
                raise ValueError(f"two satellites would send the bits of PRN {recorded}, as real ones never do")
        return prns

    def __str__(self) -> str:
        return self.file


def _refuse_word(given: Any) -> Any:
    """Take a bare word for a kind of data, perhaps misspelt, unless it is none and a file has that name."""
    is_word = isinstance(given, str) and re.fullmatch(r"\w[\w -]*", given)
    if is_word and (given in get_args(SimulatedNavData) or not os.path.lexists(paths.output_file(given))):
        raise UnexpectedError("a file's path")
    return given


class SignalSettings(Settings):
    cn0_dbhz: dict[Prn, Cn0] = Field(default_factory=dict)
    """Fixed C/N0 by PRN. The others follow elevation and range."""
    zenith_cn0_dbhz: Cn0 = 50.5
    """C/N0 of a GPS satellite at 20,200 km and 0 dB of antenna gain. Illustrative."""
    antenna: dict[Number, Number] | InputPath | None = None
    """Gain in dB by elevation in degrees, or a file with a table of them. By default an illustrative geodetic
    antenna."""
    antenna_columns: dict[AntennaColumn, Name | None] = Field(default_factory=dict)
    """Which columns of that file to use, where its headings leave doubt, each by its heading or its number from 1. The
    keys are `elevation_deg`, `elevation_rad`, `zenith_deg` or `zenith_rad`; `gain_db` or `gain_ratio`; and
    `azimuth_deg`, `frequency`, `band` and `polarisation`, which may be `null` to ignore such a column."""
    antenna_azimuth_deg: Number | Literal["mean"] | None = None
    """Which cut to take from a file whose gain varies with azimuth, or `mean` for the mean of all in dB."""
    power_offset_db: dict[Prn, Decibels] = Field(default_factory=dict)
    """Added to a satellite's power."""
    flex_power: Several[FlexPower] = ()
    """A schedule of raised power."""
    nav_data: SimulatedNavData | Annotated[InputPath, BeforeValidator(_refuse_word)] | RecordedNavData = "lnav"
    """LNAV frames with one almanac, or with those of differing uploads; one random sequence on all satellites, or one
    on each; no bit edges; or a file of recorded subframes."""
    sbas_providers: dict[Name, SbasProvider] | None = None
    """The SBAS satellites that share their symbols, by provider. By default those of WAAS, EGNOS, MSAS, GAGAN, SDCM
    and BDSBAS each share all of them, which is the worst case. With `{}` none do."""
    noise: Switch = True
    """Thermal noise."""
    ionosphere: Switch | Klobuchar = False
    """Klobuchar delay. `true` takes the orbit file's coefficients, or illustrative ones if it has none."""
    troposphere: Switch = False
    """Delay of a standard atmosphere."""
    multipath: Switch | Multipath = False
    """Slow code multipath, independent between receivers."""
    receiver_clocks: Switch = False
    """An offset and drift of each receiver's clock."""
    bandwidth_hz: Bandwidth | None = None
    """Two-sided bandwidth of an ideal front-end filter; by default unlimited."""
    ionospheric_gradient: IonosphericGradient | None = None
    """A moving ionospheric front: a fault other than self-interference."""
    receiver_fault: ReceiverFault | None = None
    """A code error in one channel of one receiver: a fault other than self-interference."""

    @field_validator("sbas_providers")
    @classmethod
    def _one_provider_each(cls, providers: dict[str, SbasProvider] | None) -> dict[str, SbasProvider] | None:
        prns = [prn for provider in (providers or {}).values() for prn in provider.prns]
        if twice := [prn for prn in prns if prns.count(prn) > 1]:
            raise ValueError(f"PRN {twice[0]} is under two providers, and can send the symbols of only one")
        return providers

    @property
    def nav_data_kind(self) -> str:
        """The value of `nav_data`, or "recorded" if that names a file."""
        return str(self.nav_data) if self.nav_data in get_args(SimulatedNavData) else "recorded"


class TrackingSettings(Settings):
    spacing_chips: Spacing = 0.1
    """Early-to-late correlator spacing. Source: Belzer and van Graas (2023), for a reference receiver."""
    discriminator: Discriminator = "early_late"
    """`early_late` is early minus late. `double_delta` takes from that half of the same at twice the spacing, which
    cancels a straight slope.
    """
    integration_s: Positive = 0.02
    """Coherent integration of one measurement: 1, 2, 4, 5, 10 or 20 ms. Source: Belzer and van Graas (2023)."""
    loop_bandwidth_hz: Annotated[Number, Field(ge=0.01, le=5)] | None = 0.5
    """Noise bandwidth of the carrier-aided first-order code loop; `null` for none. Illustrative."""
    carrier_reference: Literal["prompt", "ideal"] | None = None
    """The discriminator's carrier phase: the disturbed prompt's, as in a real receiver, or the signal's own. By default
    `prompt` with a loop, and `ideal` with none."""

    @property
    def follows_prompt(self) -> bool:
        """Whether the discriminator takes its carrier phase from the disturbed prompt."""
        return self.carrier_reference == "prompt" if self.carrier_reference else self.loop_bandwidth_hz is not None

    @field_validator("integration_s")
    @classmethod
    def _divides_a_bit(cls, value: float) -> float:
        if not any(abs(value - ms / 1000) < 1e-12 for ms in (1, 2, 4, 5, 10, 20)):
            raise ValueError(
                "must divide a 20 ms data bit into whole code periods: 0.001, 0.002, 0.004, 0.005, 0.01 or 0.02"
            )
        return value
