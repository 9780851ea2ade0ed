"""A file of samples, raw or SigMF, opened for reading in pieces."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orbits import GpsTime
from simcore.errors import InputError
from simcore.recordings.iq import metadata
from simcore.recordings.iq.formats import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, SampleFormat, component_type
from simcore.recordings.iq.stream import PIECE, Band, read
from simcore.signals.iq.waveform import Samples

LONGEST_S = 4 * 3600
_NARROWEST_HZ = 1.5e6
_SIGMF = (metadata.META, metadata.DATA, metadata.ARCHIVE, *metadata.PACKED)
_RAW = ".bin .dat .raw .iq .if .cfile .complex .cf32 .fc32 .cs8 .cs16 .sc8 .sc16 .ci8 .ci16 .cu8"
_NOT_SAMPLES = (b"\x1f\x8b\x08", b"\x1f\x9d\x90", b"PK\x03\x04", b"BZh")


def is_samples(path: str | os.PathLike[str]) -> bool:
    """Tell a recording of samples from a file of observations.

    Args:
        path: Any file.

    Returns:
        True if it is named as SigMF, or is named as raw samples are and is neither text nor compressed.

    >>> is_samples("sky.sigmf-meta"), is_samples("site.obs")
    (True, False)
    """
    path = Path(path)
    if path.name.lower().endswith(_SIGMF):
        return True
    if path.suffix.lower() not in _RAW.split() or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    text = head.decode("utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", "replace")
    lines = "\n" in text or "\r" in text
    plain = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > 0.95 * len(text)
    return bool(head) and not (lines and plain) and not head.startswith(_NOT_SAMPLES)


@dataclass(frozen=True)
class Recording:
    path: Path
    datatype: str
    first_byte: int
    count: int
    band: Band
    q_sign: int
    epoch: GpsTime | None
    """The time of the first sample."""
    position_m: tuple[float, float, float] | None
    warnings: tuple[str, ...]
    mean: tuple[float, float] = (0.0, 0.0)
    """Taken from I and Q: the zero of unsigned samples, and the converter's own offset."""
    scale: float = 1.0
    """Brings any file's samples near 1, so that their squares fit a float32."""

    @property
    def duration_s(self) -> float:
        return self.count / self.band.sample_rate_hz

    def fill(self, first: int, out: Samples) -> None:
        kind, parts = component_type(self.datatype), 2 if self.datatype[0] == "c" else 1
        out[parts:] = 0
        with self.path.open("rb") as file, np.errstate(over="ignore", invalid="ignore"):
            file.seek(self.first_byte + first * parts * kind.itemsize)
            for done in range(0, out.shape[1], PIECE):
                piece = out[:parts, done : done + PIECE]
                raw = np.fromfile(file, kind, piece.size)
                if raw.size < piece.size:
                    raise InputError(f"{self.path}: became shorter while it was being read.")
                for part, (row, sign) in enumerate(zip(piece, (1, self.q_sign), strict=False)):
                    row[:] = raw[part::parts]
                    row -= self.mean[part]
                    row *= sign * self.scale
                if kind.kind == "f" and not np.abs(piece).max() < 1e12:
                    bad = first + done + int(np.argmin((np.abs(piece) < 1e12).all(axis=0)))
                    raise InputError(f"{self.path}: sample {bad} is not a usable number. Is it really {self.datatype}?")


def open_recording(path: str | os.PathLike[str], stated: SampleFormat) -> Recording:
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        sigmf = path.name.lower().endswith(_SIGMF)
        return _open_described(
            path, metadata.describe(path) if sigmf else metadata.Described(path, 0, path.stat().st_size), stated
        )
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}.") from None


def _open_described(path: Path, found: metadata.Described, stated: SampleFormat) -> Recording:
    datatype, rate_hz = stated.datatype or found.datatype, stated.sample_rate_hz or found.sample_rate_hz
    if datatype is None or rate_hz is None:
        missing = " and ".join(
            key for key, value in (("`datatype`", datatype), ("`sample_rate_hz`", rate_hz)) if not value
        )
        example = "{datatype: ci8, sample_rate_hz: 4e6, if_hz: 0}"
        raise InputError(f"{path}: does not say how its samples were taken. State {missing} in its format: {example}.")
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        limits = f"{LOWEST_RATE_HZ / 1e6:g} to {HIGHEST_RATE_HZ / 1e6:g} MHz"
        raise InputError(f"{path}: its sample rate of {rate_hz:g} Hz is outside {limits}.")
    is_complex = datatype[0] == "c"
    band = _find_band(path, found, stated, rate_hz, is_complex=is_complex)
    first_byte = found.first_byte + (found.header_bytes if stated.header_bytes is None else stated.header_bytes)
    count, spare = divmod(max(found.stop_byte - first_byte, 0), component_type(datatype).itemsize * (1 + is_complex))
    warnings = list(found.warnings)
    if found.most_samples is not None:
        count = min(count, found.most_samples)
    elif spare:
        warnings.append("The file ends in the middle of a sample, which is left out.")
    if count < 2 * rate_hz / 1000:
        raise InputError(f"{path}: holds {count} samples, and a search needs 2 ms of them.")
    if count > LONGEST_S * rate_hz:
        raise InputError(f"{path}: holds {count / rate_hz / 3600:.1f} hours, over the limit of {LONGEST_S // 3600}.")

    raw = Recording(found.data_path, datatype, first_byte, count, band, 1, found.epoch, found.position_m, (*warnings,))
    return replace(_normalise(path, raw), q_sign=stated.q_sign)


def _find_band(
    path: Path, found: metadata.Described, stated: SampleFormat, rate_hz: float, *, is_complex: bool
) -> Band:
    """Return where L1 lies after sampling, and how wide a band around it the samples hold."""
    if stated.if_hz is None and found.if_hz is not None and abs(found.if_hz) > rate_hz / 2:
        raise InputError(
            f"{path}: is tuned {abs(found.if_hz) / 1e6:g} MHz from L1, which is outside its band. "
            "If core:frequency is not the radio frequency at 0 Hz, state `if_hz`."
        )
    if_hz = math.remainder((found.if_hz or 0.0) if stated.if_hz is None else stated.if_hz, rate_hz)
    # Real samples hold a mirror image, which meets the signal at 0 Hz as well as at half the rate.
    held_hz = 2 * min(rate_hz / 2 - abs(if_hz), math.inf if is_complex else abs(if_hz))
    bandwidth_hz = min(held_hz, stated.bandwidth_hz or found.bandwidth_hz or math.inf)
    if bandwidth_hz < _NARROWEST_HZ:
        raise InputError(
            f"{path}: {'complex' if is_complex else 'real'} samples at {rate_hz / 1e6:g} MHz with L1 at "
            f"{if_hz / 1e6:g} MHz leave {bandwidth_hz / 1e6:g} MHz around it, too little for C/A. Check `if_hz`."
        )
    return Band(rate_hz, if_hz, bandwidth_hz)


def _normalise(path: Path, raw: Recording) -> Recording:
    """Return the recording with the mean and scale that bring its samples to zero mean and about unit size."""
    # They are measured all through the file, because a front end often starts with zeros or a transient.
    size = min(raw.count, PIECE // 2)
    looks = np.array([read(raw, int(first), size) for first in np.linspace(0, raw.count - size, 9)])
    mean_i, mean_q = np.median(looks.mean(axis=2, dtype=float), axis=0).tolist()
    spread = float(looks.std(axis=2, dtype=float).max())
    if spread < 1e-30:
        raise InputError(f"{path}: its samples are all the same.")
    return replace(raw, mean=(mean_i, mean_q), scale=1 / spread)
