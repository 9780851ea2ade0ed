"""The scenario keys of the FDCC detector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from simcore.scenario.values import Number, Positive, Probability, Settings

if TYPE_CHECKING:
    from monitors import Fdcc


class FdccSettings(Settings):
    spacing_chips: Annotated[Number, Field(ge=0.01, le=1)] = 0.4
    """Early-to-late spacing of the detector's own independent measurements."""
    epoch_s: Positive = 2.0
    """Length of one test."""
    p_fd: Probability = 1e-7
    """False detections allowed per test."""
    p_md: Probability = 1e-9
    """Missed detections allowed at the minimum detectable amplitude."""

    def detector(self, rate_hz: float) -> Fdcc:
        """The detector for independent measurements at `rate_hz`."""
        from monitors import Fdcc

        return Fdcc(rate_hz=rate_hz, epoch_s=self.epoch_s, p_fd=self.p_fd, p_md=self.p_md)
