"""A file of samples that is open for reading in pieces."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from orbits import GpsTime
from simcore.errors import InputError
from simcore.recordings.iq.captures import Stretch
from simcore.recordings.iq.encoding import Encoding
from simcore.recordings.iq.stream import PIECE, Band, read
from simcore.signals.iq.waveform import Samples


@dataclass(frozen=True)
class Recording:
    """A file of samples with all that is needed to read any part of it. It is a `Source`."""

    path: Path
    encoding: Encoding
    runs: tuple[tuple[int, int], ...]
    """For each run of bytes between headers, this gives the bytes of samples before it and its place in the file."""
    stretches: tuple[Stretch, ...]
    band: Band
    q_sign: int
    epoch: GpsTime | None
    """The time of the first sample."""
    position_m: tuple[float, float, float] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    mean: tuple[float, float] = (0.0, 0.0)
    """This is subtracted from I and Q. It is the zero of unsigned samples, plus the converter's own offset."""
    scale: float = 1.0
    """This factor brings any file's samples near 1, so that their squares fit a float32."""

    @property
    def datatype(self) -> str:
        return self.encoding.datatype

    @property
    def count(self) -> int:
        """The number of samples that are used."""
        return self.stretches[-1].numbers.stop

    @property
    def size_bytes(self) -> int:
        return self.count * self.encoding.sample_bits // 8

    @property
    def duration_s(self) -> float:
        """The time from the first sample to the last, with the gaps between captures."""
        return self.count / self.band.sample_rate_hz + self.stretches[-1].missing_s

    def fill(self, first: int, out: Samples) -> None:
        """Put the samples from number `first` on into `out`, on (I or Q, sample). Real samples have a Q of zero."""
        encoding, parts, bits = self.encoding, self.encoding.parts, self.encoding.bits
        out[parts:] = 0
        with self.path.open("rb") as file, np.errstate(over="ignore", invalid="ignore"):
            for done in range(0, out.shape[1], PIECE):
                piece = out[:parts, done : done + PIECE]
                byte, bit = divmod((first + done) * parts * bits, 8)
                raw = self.read_bytes(file, byte, -(-(bit + piece.size * bits) // 8))
                numbers = encoding.decode(raw)[bit // bits :][: piece.size]
                for part, (row, sign) in enumerate(zip(piece, (1, self.q_sign), strict=False)):
                    row[:] = numbers[part::parts]
                    row -= self.mean[part]
                    row *= sign * self.scale
                if self.datatype[1] == "f" and not np.abs(piece).max() < 1e12:
                    bad = first + done + int(np.argmin((np.abs(piece) < 1e12).all(axis=0)))
                    raise InputError(
                        f"{self.path}: sample {bad} is not a usable number. Is it really {self.datatype}? "
                        "Check `datatype`."
                    )

    def read_bytes(self, file: BinaryIO, first: int, count: int) -> NDArray[np.uint8]:
        """Return bytes of samples, which are counted without the headers."""
        raw, done = np.empty(count, np.uint8), 0
        while done < count:
            run = bisect_right(self.runs, first + done, key=lambda each: each[0])
            before, place = self.runs[run - 1]
            part = raw[done : self.runs[run][0] - first if run < len(self.runs) else count]
            file.seek(place + first + done - before)
            if file.readinto(part.data) < len(part):  # type: ignore[attr-defined]
                raise InputError(f"{self.path}: became shorter while it was being read.")
            done += len(part)
        return raw

    def normalise(self) -> Recording:
        """Return the recording with the mean and scale that bring its samples to zero mean and about unit size."""
        raw = replace(self, q_sign=1, mean=(0.0, 0.0), scale=1.0)
        # They are measured all through the file, because a front end often starts with zeros or a transient.
        size = min(raw.count, PIECE // 2)
        looks = np.array([read(raw, int(first), size) for first in np.linspace(0, raw.count - size, 9)])
        mean_i, mean_q = np.median(looks.mean(axis=2, dtype=float), axis=0).tolist()
        spread = float(looks.std(axis=2, dtype=float).max())
        if spread < 1e-30:
            raise InputError(f"{self.path}: its samples are all the same, read as `datatype` {self.datatype}.")
        return replace(self, mean=(mean_i, mean_q), scale=1 / spread)
