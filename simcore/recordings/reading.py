"""Any file of observations, told by its content."""

from __future__ import annotations

import os

from orbits import GpsTime
from simcore.recordings.observations import Observations
from simcore.recordings.rinex.header import is_rinex
from simcore.recordings.rinex.reading import read_rinex
from simcore.recordings.rows import Source
from simcore.recordings.table import read_table
from simcore.recordings.text import observation_text


def read_observations(
    path: str | os.PathLike[str], *, receiver: str | None = None, near: GpsTime | None = None
) -> Observations:
    """The GPS L1 C/A measurements in a RINEX 2, 3 or 4 file or a CSV, compressed or not, as they were recorded.

    `receiver` picks the rows of a CSV that holds several receivers. `near` gives the week to a CSV that has only
    seconds of week. Raises InputError with the line and the cause. Read the result's `warnings`.
    """
    source = Source(os.fspath(path))
    text = observation_text(source)
    if not text or text.isspace():
        raise source.error(None, "is empty.")
    return read_rinex(text, source) if is_rinex(text) else read_table(text, source, receiver, near)
