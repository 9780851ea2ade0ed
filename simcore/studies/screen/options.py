"""The scenario keys of the `screen` study."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, field_validator

from simcore.recordings.iq import SampleFormat
from simcore.recordings.table_columns import ColumnKey
from simcore.scenario.values import InputPieces, Name, Number, Settings
from simcore.station.monitor_table import MONITORS, MonitorNames, predicting_monitors, range_monitors


class Options(Settings):
    files: Annotated[dict[Name, InputPieces], Field(min_length=1, max_length=16)]
    """Each receiver's recording, by its name: RINEX observations, a CSV, SigMF, WAV or raw samples.
    Observations may also be a list, a pattern or an archive of pieces."""
    columns: dict[ColumnKey, Name | None] = Field(default_factory=dict)
    """Which column of a CSV gives a quantity, where the headings leave doubt: its heading, its number from 1, or `null`
    for none. The keys are the product's own headings, such as `pseudorange_m`."""
    monitors: MonitorNames = ()
    """Which of `slow_tone`, `predicted` and `predicted_all_codes` to run too. The paper's five always run."""
    sample_format: SampleFormat = SampleFormat()
    """How raw samples were taken."""
    mask_deg: Annotated[Number, Field(ge=0, lt=90)] | None = None
    """With orbits, satellites below this elevation are not screened; by default the site's mask, or 5 degrees."""
    fdcc_noise: Literal["measured", "white"] = "measured"
    """Whether FDCC allows for the noise spectrum that it finds, or takes the measurements to be independent."""

    @field_validator("monitors")
    @classmethod
    def _can_run(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        """Refuse a monitor that needs what no recording holds, such as further taps."""
        possible = ["fdcc", *range_monitors(MONITORS), *predicting_monitors()]
        for name in names:
            if name not in possible:
                raise ValueError(f"{name} cannot run on a recording; these can: {', '.join(possible)}")
        return names
