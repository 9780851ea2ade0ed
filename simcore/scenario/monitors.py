"""The scenario keys of the monitors, and of the requirement that they are held to."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from simcore.scenario.fdcc import FdccSettings
from simcore.scenario.values import NonNegative, Number, Positive, Probability, Settings


class CcdSettings(Settings):
    tau_s: Positive = 100.0
    """Time constant of both filters: the airborne value. Source: Belzer and van Graas (2023)."""
    threshold_m_s: Positive = 0.0415
    """Largest divergence that passes: the airborne value. Source: Belzer and van Graas (2023), citing DO-253D."""
    unresolved_s: Positive = 30.0
    """A satellite whose divergence is unknown for longer than this is flagged.
    Source: Belzer and van Graas (2023), citing DO-253D."""


class DsigmaSettings(Settings):
    long_tau_s: Positive = 100.0
    """Time constant of the longer smoothing; the shorter is `monitors.smoothing_s`.
    Source: Belzer and van Graas (2023)."""
    threshold_m: Positive = 0.976
    """Largest difference that passes: the airborne value. Source: Belzer and van Graas (2023), citing DO-253D."""


class BValueSettings(Settings):
    k: Positive = 5.0
    """False-alarm multiplier K_B. Illustrative."""
    sigma_m: Literal["A", "B", "C"] | Positive = 0.2
    """Sigma of the broadcast correction: metres, or an ICAO ground accuracy designator. Illustrative."""


class ExclusionSettings(Settings):
    hold_s: Annotated[Number, Field(ge=0, le=1800)] = 300.0
    """How long after its latest detection a tone is forgotten. Illustrative."""
    guard_hz: NonNegative = 0.5
    """`fdcc_policy` excludes while the tone may be this near zero. Illustrative."""
    memory_s: Annotated[Number, Field(gt=0, le=600)] = 90.0
    """`fdcc_policy` projects the tone's frequency from the detections of this long. Illustrative."""
    recovery_s: Annotated[Number, Field(ge=0, le=600)] = 30.0
    """`fdcc_policy` waits this long before it readmits a satellite. Illustrative."""


class SdmSettings(Settings):
    taps_chips: Annotated[tuple[Annotated[Number, Field(gt=0, le=0.5)], ...], Field(min_length=2, max_length=8)] = (
        0.05,
        0.1,
        0.2,
    )
    """A tap stands this far either side of the prompt. Illustrative."""
    tau_s: Positive = 30.0
    """Time constant of the taps' smoothing. Illustrative."""
    floor: NonNegative = 0.001
    """Sigma allowed in each tap, in parts of the peak, for nominal deformation and multipath. Illustrative."""
    p_fd: Probability = 1e-7
    """False alarms allowed per test."""


class ScreeningSettings(Settings):
    table: dict[Number, Positive] = Field(default_factory=lambda: {4.0: 0.5, 10.0: 1.0, 16.0: 25.0}, min_length=1)
    """By least power difference in dB, the distance from a 1 kHz line, in Hz, that is screened out. Illustrative."""
    hold_s: Annotated[Number, Field(ge=0, le=1800)] = 60.0
    """How long the exclusion outlasts its cause. Illustrative."""


class PredictedSettings(Settings):
    budget_m: Positive = 1.6
    """A satellite is excluded while its predicted error passes this. It must not pass `requirement.bound_m`."""
    cn0_sigma_db: Annotated[Number, Field(ge=0, le=5)] = 0.15
    """Sigma of one signal's C/N0 over 6 s, apart from thermal noise: half of its variance lasts. Illustrative."""
    power_margin_db: Annotated[Number, Field(ge=0, le=20)] = 1.7
    """Added to each measured power difference. For 1e-9 it must be about 11 times `cn0_sigma_db`."""
    offset_margin_chips: Annotated[Number, Field(ge=0.03, le=0.5)] = 0.05
    """How far the true code offset may lie from that of the pseudoranges."""
    sigmas: Annotated[Number, Field(ge=1, le=20)] = 7.0
    """How many sigmas of the data bits' scatter are counted. The power margin multiplies them."""


class SlowToneSettings(Settings):
    floor_m: Positive = 1.5
    """A tone in the tracked code of less amplitude than this is ignored. Illustrative."""
    window_s: Annotated[Number, Field(ge=2, le=60)] = 10.0
    """Length of the window. One cycle in it is the slowest tone tested."""
    hold_s: Annotated[Number, Field(ge=0, le=1800)] = 450.0
    """How long a detection keeps the satellite excluded. Illustrative."""
    p_fd: Probability = 1e-7
    """False detections that thermal noise may cause in one window."""


class MonitorSettings(Settings):
    rate_hz: Annotated[Number, Field(ge=0.1, le=50)] = 2.0
    """Rate of every monitor but FDCC, which takes each independent measurement."""
    smoothing_s: Positive = 30.0
    """Time constant of the carrier smoothing whose error is bounded.
    Source: Belzer and van Graas (2023), for GAST-D."""
    settle_taus: NonNegative = 2.0
    """A filter's alerts and errors count once it has run for this many time constants. Illustrative."""
    alert_hold_s: Annotated[Number, Field(ge=0, le=1800)] = 0.0
    """Every monitor's alert stands for this much longer than it otherwise would."""
    ccd: CcdSettings = CcdSettings()
    """Code-carrier divergence."""
    dsigma: DsigmaSettings = DsigmaSettings()
    """The difference of two smoothings."""
    b_value: BValueSettings = BValueSettings()
    """The consistency of the receivers' corrections."""
    fdcc: FdccSettings = FdccSettings()
    """The frequency-domain cross-correlation detector."""
    exclusion: ExclusionSettings = ExclusionSettings()
    """What `fdcc_latched`, `fdcc_policy` and `fdcc_shared` do with FDCC's detections."""
    sdm: SdmSettings = SdmSettings()
    """The signal deformation monitor."""
    screening: ScreeningSettings = ScreeningSettings()
    """Screening from geometry and power, as in GAST-C."""
    predicted: PredictedSettings = PredictedSettings()
    """The monitor that predicts each satellite's envelope from the measurements."""
    slow_tone: SlowToneSettings = SlowToneSettings()
    """The detector of slow tones."""

    @property
    def counts_young_errors(self) -> bool:
        """Whether errors count before the smoothing has run for a time constant, when no envelope bounds them.

        A study must ask this before it says that an error cannot pass a bound.
        """
        return self.settle_taus < 1


class MissedDetectionLimit(Settings):
    from_m: NonNegative = 0.75
    """Up to this error, any probability of missed detection is allowed."""
    to_m: Positive = 2.7
    """From `from_m` to this error, the logarithm of the limit falls in a straight line."""
    floor: Probability = 1e-5
    """The limit from `to_m` on."""

    @model_validator(mode="after")
    def _in_order(self) -> MissedDetectionLimit:
        if self.to_m <= self.from_m:
            raise ValueError("`to_m` must be more than `from_m`")
        return self


class Requirement(Settings):
    bound_m: Positive = 1.6
    """Smoothed error that must be flagged. Source: Belzer and van Graas (2023), for GAST-D."""
    time_to_alert_s: NonNegative = 2.0
    """How soon an alert must stand after the error passes `bound_m`.
    Source: Belzer and van Graas (2023), for GAST-D."""
    risk: Probability = 1e-9
    """Probability of an unflagged error allowed per approach. Source: Belzer and van Graas (2023), for GAST-D."""
    approach_s: Positive = 150.0
    """Length of an approach."""
    ground_time_to_alert_s: NonNegative = 1.5
    """A second time to alert, whose results stand beside the first's: GAST-D's for the ground. Unverified."""
    fault_prior: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """Probability of the fault in an approach. Past `bound_m`, the limit curve allows `risk` over this."""
    missed_detection_limit: MissedDetectionLimit = MissedDetectionLimit()
    """The limit curve for a ranging-source fault. The defaults are GAST-D's, unverified against the standard."""
