"""What a file's header or metadata says about its samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from orbits import GpsTime


@dataclass(frozen=True)
class Capture:
    """A run of samples that has a header or a time of its own."""

    first: int = 0
    """The number of its first sample in the file."""
    header_bytes: int = 0
    lost: int | None = None
    """The samples that the recorder had dropped by then, if it counted them."""
    time: GpsTime | None = None
    """The time of its first sample."""


@dataclass
class SampleDescription:
    """A file of samples, and as much as is known of it."""

    data_path: Path
    first_byte: int
    stop_byte: int
    captures: list[Capture] = field(default_factory=lambda: [Capture()])
    time_resolution_s: float = 1e-3
    """The captures' times are written to this many seconds."""
    datatype: str | None = None
    sample_rate_hz: float | None = None
    if_hz: float | None = None
    tuning_from: str = "core:frequency"
    """This says, for a message, what `if_hz` was taken from."""
    bandwidth_hz: float | None = None
    most_samples: int | None = None
    """If the front end is retuned, only this many samples come before that."""
    position_m: tuple[float, float, float] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
