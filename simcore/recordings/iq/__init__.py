"""Recordings of samples, and the batch receiver that measures them."""

from simcore.recordings.iq.formats import SampleFormat
from simcore.recordings.iq.opening import is_samples
from simcore.recordings.iq.receiver import acquire_file, track_file

__all__ = ["SampleFormat", "acquire_file", "is_samples", "track_file"]
