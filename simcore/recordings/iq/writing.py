"""Samples written as a SigMF recording."""

from __future__ import annotations

import hashlib
import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orbits import L1_HZ, GpsTime, Site
from simcore.errors import InputError, RunError
from simcore.recordings.iq import metadata
from simcore.recordings.iq.encoding import component_type
from simcore.recordings.iq.stream import PIECE, Band, Source

RECORDER = "gps-simcore"


@dataclass(frozen=True)
class Target:
    """The two files of a SigMF recording that is to be written."""

    stem: Path
    datatype: str

    @property
    def meta(self) -> Path:
        return self.stem.with_name(self.stem.name + metadata.META)

    @property
    def data(self) -> Path:
        return self.stem.with_name(self.stem.name + metadata.DATA)

    @property
    def sample_bytes(self) -> int:
        return 2 * component_type(self.datatype).itemsize

    def obstacle(self) -> str | None:
        """Say why the files may not be written, or return None if they may."""
        there = [path for path in (self.meta, self.data) if os.path.lexists(path)]
        folder = next(folder for folder in self.stem.absolute().parents if os.path.lexists(folder))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            return f"{folder} is not a folder that can be written in."
        try:
            ours = not there or metadata.recorder(self.meta) == RECORDER
        except (InputError, OSError):
            ours = False
        if not ours or any(path.is_symlink() or not path.is_file() for path in there):
            return f"{there[0]} exists and was not written by {RECORDER}: move it, or choose another name."
        return None


def write_sigmf(
    target: Target, source: Source, band: Band, numbers: range, *, peak: float, epoch: GpsTime, site: Site, about: str
) -> None:
    """Write the samples of these numbers. `peak` becomes an integer type's full scale, and `epoch` is the first's."""
    if cause := target.obstacle():
        raise InputError(cause)
    partial = target.data.with_name(f".{target.data.name}.{os.getpid()}.partial")
    try:
        target.stem.parent.mkdir(parents=True, exist_ok=True)
        needed, free = len(numbers) * target.sample_bytes, shutil.disk_usage(target.stem.parent).free
        if needed > free:
            raise RunError(f"{target.data}: needs {needed / 1e9:.1f} GB, and its disk has {free / 1e9:.1f} GB free.")
        overall = {
            "core:datatype": target.datatype,
            "core:sample_rate": band.sample_rate_hz,
            "core:sha512": _write_samples(partial, target.datatype, source, numbers, peak),
            "core:recorder": RECORDER,
            "core:description": about,
            "core:extensions": [{"name": "simcore", "version": "1.0.0", "optional": True}],
            metadata.BANDWIDTH_KEY: band.bandwidth_hz,
        }
        capture = {
            "core:frequency": L1_HZ - band.if_hz,
            "core:datetime": _format_utc(epoch),
            "core:geolocation": {
                "type": "Point",
                "coordinates": [math.remainder(site.lon_deg, 360), site.lat_deg, site.height_m],
            },
        }
        # In this order, an interruption leaves neither samples under another run's metadata nor samples with none.
        target.data.unlink(missing_ok=True)
        draft = partial.with_suffix(".meta")
        draft.write_text(_metadata_text(overall, capture), encoding="utf-8")
        draft.replace(target.meta)
        partial.replace(target.data)
    except OSError as error:
        raise RunError(f"{target.data}: cannot be written: {error.strerror}.") from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def _format_utc(epoch: GpsTime) -> str:
    """Write a time as RFC 3339 has it, in which a leap second is the 60th."""
    if GpsTime.from_utc(epoch.utc()) - epoch > 0.5:
        return f"{epoch.utc(-1):%Y-%m-%dT%H:%M:60.%fZ}"
    return f"{epoch.utc():%Y-%m-%dT%H:%M:%S.%fZ}"


def _write_samples(path: Path, datatype: str, source: Source, numbers: range, peak: float) -> str:
    """Write the samples with I and Q by turns, and return their SHA-512 checksum."""
    kind, digest = component_type(datatype), hashlib.sha512()
    buffer, interleaved = np.empty((2, PIECE), np.float32), np.empty((PIECE, 2), kind)
    with path.open("wb") as file:
        for first in numbers[::PIECE]:
            piece = buffer[:, : numbers.stop - first]
            source.fill(first, piece)
            if kind.kind == "i":
                most = np.iinfo(kind).max
                piece *= most / peak
                np.rint(piece.clip(-most, most, out=piece), out=piece)
            ready = interleaved[: piece.shape[1]]
            ready[:, 0], ready[:, 1] = piece
            file.write(ready.data)
            digest.update(ready.data)
    return digest.hexdigest()


def _metadata_text(overall: Mapping[str, Any], capture: Mapping[str, Any]) -> str:
    """Return the JSON of a recording with one capture, once the SigMF library has validated it."""
    from sigmf import SigMFFile

    recording = SigMFFile(global_info=dict(overall))
    recording.add_capture(0, dict(capture))
    recording.validate()
    return f"{recording.dumps()}\n"
