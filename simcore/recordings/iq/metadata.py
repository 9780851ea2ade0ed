"""What a SigMF recording says about its samples (SigMF 1.2)."""

from __future__ import annotations

import json
import tarfile
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from orbits import L1_HZ, GpsTime, Site
from simcore.errors import InputError
from simcore.recordings.iq.formats import Datatype

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
PACKED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
BANDWIDTH_KEY = "simcore:bandwidth_hz"
MOST_METADATA_BYTES = 16_000_000
_MOST_MEMBERS = 1000

_Count = Annotated[int, Field(ge=0, lt=2**63)]


class _Object(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)

    geolocation: Any = None


class _Global(_Object):
    datatype: Datatype
    sample_rate: float | None = None
    num_channels: _Count = 1
    dataset: str | None = None
    metadata_only: bool = False
    offset: _Count = 0
    trailing_bytes: _Count = 0
    recorder: Any = None
    bandwidth_hz: float | None = Field(None, validation_alias=BANDWIDTH_KEY)


class _Capture(_Object):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None
    datetime: str | None = None

    @property
    def lost(self) -> int:
        """Samples that were dropped before this capture."""
        return 0 if self.global_index is None else self.global_index - self.sample_start


class _Metadata(BaseModel):
    overall: _Global = Field(alias="global")
    captures: list[_Capture] = []


@dataclass
class Described:
    """A file of samples, and as much as is known of it."""

    data_path: Path
    first_byte: int
    stop_byte: int
    header_bytes: int = 0
    datatype: str | None = None
    sample_rate_hz: float | None = None
    if_hz: float | None = None
    bandwidth_hz: float | None = None
    most_samples: int | None = None
    """Where the first break in the samples comes."""
    epoch: GpsTime | None = None
    position_m: tuple[float, float, float] | None = None
    warnings: list[str] = field(default_factory=list)


def recorder(meta_path: Path) -> object:
    """Return the name of the program that made a recording."""
    return _parse(meta_path, _read_bytes(meta_path)).overall.recorder


def describe(path: Path) -> Described:
    """Read a recording's metadata, given either file of a SigMF pair or an archive."""
    if path.name.lower().endswith(PACKED):
        raise InputError(f"{path}: a compressed SigMF archive cannot be read in pieces. Unpack it first.")
    if path.suffix.lower() == ARCHIVE:
        text, first_byte, size = _read_archive(path)
        metadata, data_path = _parse(path, text), path
    else:
        path = path if path.suffix.lower() == META else path.with_suffix(META)
        metadata = _parse(path, _read_bytes(path))
        name = metadata.overall.dataset
        if name is not None and (Path(name).name != name or not name.isprintable() or len(name) > 255):
            raise InputError(f"{path}: core:dataset must be the name of a file beside it, with no folder.")
        data_path = path.parent / name if name else path.with_suffix(DATA)
        if metadata.overall.metadata_only or not data_path.is_file():
            raise InputError(f"{path}: holds no samples, and there is no {data_path.name} beside it.")
        first_byte, size = 0, data_path.stat().st_size

    overall, (first, *later) = metadata.overall, metadata.captures or [_Capture()]
    if overall.num_channels != 1:
        raise InputError(f"{path}: holds {overall.num_channels} channels. Give each antenna a recording of its own.")
    found = Described(data_path, first_byte, first_byte + size - overall.trailing_bytes, first.header_bytes)
    found.datatype, found.sample_rate_hz = overall.datatype, overall.sample_rate
    found.bandwidth_hz = overall.bandwidth_hz
    found.if_hz = L1_HZ - first.frequency if first.frequency else None
    found.position_m = _position_m(first.geolocation or overall.geolocation)
    if first.datetime is not None:
        found.epoch = _epoch(first.datetime)
        if found.epoch is None:
            found.warnings.append(f"core:datetime {first.datetime[:40]!r} is no date in GPS's time, and is not used.")
    for capture in later:
        retuned = capture.frequency not in (None, first.frequency)
        if retuned or capture.header_bytes or (capture.global_index is not None and capture.lost != first.lost):
            found.most_samples = max(capture.sample_start - overall.offset, 0)
            cause = "the frequency changes" if retuned else "the samples break off"
            found.warnings.append(f"Only the first {found.most_samples} samples are used: {cause} there.")
            break
    return found


def _read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file, and SigMF samples cannot be read without it.")
    with path.open("rb") as file:
        return file.read(MOST_METADATA_BYTES + 1)


def _parse(path: Path, text: bytes) -> _Metadata:
    if len(text) > MOST_METADATA_BYTES:
        raise InputError(f"{path}: the metadata is over the limit of {MOST_METADATA_BYTES // 10**6} MB.")
    try:
        # No text that matters here is outside ASCII, so a description in a Windows code page can be let through.
        return _Metadata.model_validate(json.loads(text.decode(json.detect_encoding(text), "replace")))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: is not JSON: {error.msg}.") from None
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"])) or "the top level"
        cause = "must be an object" if problem["type"] == "model_type" else problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: is not SigMF metadata: {key}: {cause}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is not SigMF metadata: it is nested too deeply, or a number is too long.") from None


def _read_archive(path: Path) -> tuple[bytes, int, int]:
    """Return the metadata in an archive, and the offset and size in bytes of its samples."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in islice(archive, _MOST_MEMBERS) if member.isreg() and not member.issparse()]
            # macOS adds a hidden twin of each file.
            members = [member for member in members if not Path(member.name).name.startswith("._")]
            metas, datas = ([member for member in members if member.name.endswith(end)] for end in (META, DATA))
    except (tarfile.TarError, ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"{path}: is not a whole SigMF archive: {error}.") from None
    if len(metas) != 1 or len(datas) != 1:
        raise InputError(f"{path}: must hold one {META} and one {DATA} file. Unpack it, and name one recording.")
    with path.open("rb") as file:
        file.seek(metas[0].offset_data)
        return file.read(min(metas[0].size, MOST_METADATA_BYTES + 1)), datas[0].offset_data, datas[0].size


def _epoch(text: str) -> GpsTime | None:
    try:
        moment = datetime.fromisoformat(text.strip())
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
        return GpsTime.from_utc(moment) if 1980 < moment.year < 2200 else None
    except (ValueError, OverflowError):
        return None


def _position_m(point: Any) -> tuple[float, float, float] | None:
    """Return the Earth-fixed position of a GeoJSON point, or None unless it is sound and has a height."""
    try:
        lon_deg, lat_deg, height_m = map(float, point["coordinates"])
    except (TypeError, ValueError, KeyError, OverflowError):
        return None
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and abs(height_m) < 1e5):
        return None
    x, y, z = map(float, Site(lat_deg, lon_deg, height_m).position_m)
    return x, y, z
