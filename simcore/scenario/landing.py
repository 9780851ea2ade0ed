"""The keys of a runway, of the aircraft that lands on it, and of the tests that it makes of its position.

"Unverified" marks a default that could not be checked against the standard.
"""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from monitors.protection import K_FFMD, K_MD
from simcore.scenario.monitors import CcdSettings, DsigmaSettings
from simcore.scenario.signals import AntennaColumn, Cn0, Multipath
from simcore.scenario.values import Bandwidth, Count, InputPath, Name, NonNegative, Number, Positive, Settings, Spacing

_Designator = Literal["A", "B"] | tuple[Positive, NonNegative, Positive]


class Correlator(Settings):
    spacing_chips: Spacing
    """Early-to-late spacing."""
    bandwidth_hz: Bandwidth
    """Two-sided bandwidth of an ideal front-end filter."""


_GAST_D = ((0.045, 7e6), (0.12, 7e6), (0.045, 20e6), (0.08, 24e6), (0.12, 24e6))
_GAST_C = (*_GAST_D, (0.21, 7e6), (0.21, 16e6), (0.045, 2e6), (1.0, 2e6), (1.0, 4e6), (1.0, 7e6))
PERMITTED = {"gast_d": _GAST_D, "gast_c": _GAST_C}
"""These are the spacings and bandwidths at the corners of each service's permitted regions.

GAST C also has its most exposed point, at 4 MHz, which is no corner. It allows 1.1 chip, and the model only 1.
"""


class AircraftSettings(Settings):
    speed_m_s: Annotated[Number, Field(ge=10, le=150)] = 72.0
    """Horizontal speed over the ground, which is constant."""
    spacing_chips: Spacing = 0.1
    """Early-to-late spacing of the receiver that is flown. Illustrative."""
    bandwidth_hz: Bandwidth = 20e6
    """Its two-sided bandwidth. Illustrative."""
    loop_bandwidth_hz: Annotated[Number, Field(ge=0.01, le=5)] = 0.5
    """Noise bandwidth of its carrier-aided code loop. Annex 10 asks for at least 0.125 Hz. Illustrative."""
    correlators: Literal["gast_d", "gast_c"] | Annotated[tuple[Correlator, ...], Field(max_length=12)] = "gast_d"
    """Further receivers whose envelope is given: the corners and the most exposed point of a service's permitted
    regions (unverified), or a list of `{spacing_chips, bandwidth_hz}`."""
    antenna: dict[Number, Number] | InputPath = Field(
        default_factory=lambda: {0.0: -7.0, 5.0: -5.5, 10.0: -4.0, 15.0: -2.5, 90.0: 4.0}
    )
    """Gain by elevation, in the form of `signals.antenna`. By default it is the least permitted gain up to 15 degrees,
    and rises to the greatest at the zenith. Unverified.
    """
    antenna_columns: dict[AntennaColumn, Name | None] = Field(default_factory=dict)
    """As `signals.antenna_columns`, for the aircraft's own file."""
    antenna_azimuth_deg: Number | Literal["mean"] | None = None
    """As `signals.antenna_azimuth_deg`, for the aircraft's own file."""
    zenith_cn0_dbhz: Cn0 = 46.5
    """C/N0 of a GPS satellite at 20,200 km and 0 dB of that gain. Illustrative."""
    mask_deg: Annotated[Number, Field(ge=0, lt=90)] | None = None
    """The aircraft's elevation mask; by default the site's."""
    multipath: Multipath | None = None
    """Its code multipath in a simulated approach; by default that of `signals`."""
    ccd: CcdSettings = CcdSettings()
    """The settings of the aircraft's own CCD."""
    dsigma: DsigmaSettings = DsigmaSettings()
    """The settings of its own DSIGMA. The protection levels' sigmas are for the longer smoothing."""

    @property
    def all_correlators(self) -> tuple[tuple[float, float], ...]:
        """The spacing and bandwidth of the receiver that is flown, and then of the others."""
        given = self.correlators
        others = PERMITTED[given] if isinstance(given, str) else [(e.spacing_chips, e.bandwidth_hz) for e in given]
        return tuple(dict.fromkeys([(self.spacing_chips, self.bandwidth_hz), *others]))


class ServiceSettings(Settings):
    ground_accuracy: Literal["A", "B", "C"] | Positive = "C"
    """Sigma of a broadcast correction: a ground accuracy designator, or metres. The curves' form is unverified."""
    sbas_sigma_m: Positive = 1.8
    """With a designator, one receiver's sigma for an SBAS satellite. Its fall with more receivers is unverified."""
    ground_inflation: Positive = 1.0
    """Multiplies the correction's sigma. A real station broadcasts more than its designator's limit. Unverified."""
    airborne_noise: _Designator = "B"
    """Sigma of the aircraft's noise: a designator, or the three numbers of a0 + a1 exp(-elevation / decay), in metres
    and degrees. Unverified.
    """
    airframe_multipath: _Designator = "A"
    """Sigma of the multipath from the airframe, in the same form as `airborne_noise`. Unverified."""
    sigma_vig_mm_km: NonNegative = 4.0
    """Sigma of the ionosphere's vertical gradient. Unverified."""
    shell_height_m: Positive = 350e3
    """Height of the ionosphere's shell. Unverified."""
    refractivity: NonNegative = 320.0
    """The troposphere's refractivity at the station, N_r. Illustrative."""
    refractivity_sigma: NonNegative = 30.0
    """Sigma of that refractivity. Illustrative."""
    scale_height_m: Positive = 7600.0
    """The troposphere's scale height. Illustrative."""
    weights: Literal["long", "short"] = "long"
    """The smoothing whose sigmas weight the position. They differ in the ionosphere's part alone. GAST D is said to
    take `short`. Unverified."""
    k_ffmd: dict[Count, Positive] = Field(default_factory=K_FFMD.copy, min_length=1)
    """Multiplier with no fault, by the number of receivers. A number not listed takes the next lower. Unverified."""
    k_md: dict[Count, Positive] = Field(default_factory=K_MD.copy, min_length=1)
    """Multiplier with one faulty receiver, by the number of receivers as for `k_ffmd`. Unverified."""
    k_ephemeris: NonNegative = 5.0
    """Multiplier in the ephemeris bound. Unverified."""
    ephemeris_decorrelation: NonNegative = 1.8e-4
    """The ephemeris bound's P, in metres for each metre from the station. Unverified."""
    fasval_m: Positive = 10.0
    """Vertical alert limit from 200 ft down. Unverified."""
    faslal_m: Positive = 17.0
    """Lateral alert limit from 873 m in. Unverified."""
    k_difference: NonNegative = 5.5
    """A prediction takes D_V and D_L as this many of their sigmas. Unverified."""
    difference_noise: NonNegative = 0.0
    """The noise and multipath in the difference of the two smoothings, in parts of the ground's and the aircraft's
    sigmas. By default only the ionosphere counts. Unverified."""
    difference_limit_m: Positive | None = 2.0
    """The geometry is refused if D_V passes this; `null` for no limit. Unverified."""
    s_vert_limit: Positive | None = 4.0
    """Geometry screening's limit on the largest s_vert; `null` for none. Unverified."""
    s_vert_pair_limit: Positive | None = 6.0
    """Geometry screening's limit on the sum of the two largest s_vert; `null` for none. Unverified."""
    k_reference_fault: Positive | None = 5.5
    """Multiplier of the aircraft's monitor of the reference receivers; `null` for no monitor. Unverified."""
