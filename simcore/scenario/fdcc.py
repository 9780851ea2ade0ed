"""The scenario keys of the FDCC detector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from simcore.scenario.values import Number, Positive, Settings, Spacing, Switch, Whole

if TYPE_CHECKING:
    from monitors import Fdcc

Allowed = Annotated[Number, Field(ge=1e-30, le=0.5)]
Window = Literal["rectangular", "hann", "hamming", "blackman"]
Padding = Annotated[Whole, Field(ge=1, le=16)]
Overlap = Annotated[Number, Field(ge=0, le=0.99)]


class FdccSettings(Settings):
    spacing_chips: Spacing = 0.4
    """Early-to-late spacing of the detector's own independent measurements. Source: Belzer and van Graas (2023)."""
    epoch_s: Positive = 2.0
    """Length of one test. Source: Belzer and van Graas (2023)."""
    p_fd: Allowed = 1e-7
    """False detections allowed per test, or per `p_fd_span_s`. Source: Belzer and van Graas (2023)."""
    p_md: Allowed = 1e-9
    """Missed detections allowed at the minimum detectable amplitude. Source: Belzer and van Graas (2023)."""
    p_fd_span_s: Positive | None = None
    """If given, one channel's tests in this long share `p_fd`, so overlapping or shorter epochs raise the threshold."""
    window: Window = "rectangular"
    """Taper of each epoch."""
    padding: Padding = 1
    """Length of the transform, in epochs; zeros fill the rest."""
    overlap: Overlap = 0.0
    """The part of an epoch that the next one shares."""
    estimate_sigma: Switch = False
    """Judge each bin against the rest of its own epoch, instead of a known sigma."""

    def detector(self, rate_hz: float) -> Fdcc:
        """The detector for independent measurements at `rate_hz`. Raises ValueError if there can be none."""
        from monitors import Fdcc

        return Fdcc(rate_hz=rate_hz, **self.model_dump(exclude={"spacing_chips"}))
