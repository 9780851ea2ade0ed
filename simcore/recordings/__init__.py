"""Observation and IQ files, in and out."""

from simcore.recordings.observations import Observations
from simcore.recordings.reading import read_observations

__all__ = ["Observations", "read_observations"]
