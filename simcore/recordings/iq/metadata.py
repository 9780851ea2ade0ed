"""What a SigMF recording says about its samples (SigMF 1.2)."""

from __future__ import annotations

import json
import re
import tarfile
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from orbits import L1_HZ, GpsTime, Site
from simcore.errors import InputError
from simcore.recordings.iq.description import Capture, SampleDescription
from simcore.recordings.iq.encoding import component_bits
from simcore.recordings.iq.formats import Datatype
from simcore.scenario.dates import gps_time

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
PACKED = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
BANDWIDTH_KEY = "simcore:bandwidth_hz"
MOST_METADATA_BYTES = 16_000_000
_MOST_MEMBERS = 1000

_Count = Annotated[int, Field(ge=0, lt=2**63)]


class _Object(BaseModel):
    """An object of SigMF metadata, whose keys are these fields' names with "core:" before them."""

    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)

    geolocation: Any = None


class _Extension(BaseModel):
    name: str
    optional: bool = True


class _Global(_Object):
    """The keys of SigMF's `global` object that bear on the samples."""

    datatype: Datatype
    sample_rate: float | None = None
    num_channels: _Count = 1
    dataset: str | None = None
    metadata_only: bool = False
    offset: _Count = 0
    trailing_bytes: _Count = 0
    recorder: Any = None
    bandwidth_hz: float | None = Field(None, validation_alias=BANDWIDTH_KEY)
    extensions: list[_Extension] = []

    @field_validator("datatype")
    @classmethod
    def _refuse_packed(cls, name: str) -> str:
        if component_bits(name) < 8:
            raise ValueError(f"{name!r} is not a type that SigMF has. Read packed samples as a raw file")
        return name

    @field_validator("extensions", mode="before")
    @classmethod
    def _list_extensions(cls, given: Any) -> Any:
        """Before SigMF 1.0, each name was mapped to "optional" or to the version that is needed."""
        if isinstance(given, dict):
            return [{"name": name, "optional": version == "optional"} for name, version in given.items()]
        return [] if given is None else given


class _Capture(_Object):
    """The keys of one SigMF capture that bear on the samples."""

    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None
    datetime: str | None = None


class _Metadata(BaseModel):
    overall: _Global = Field(alias="global")
    captures: list[_Capture] = []


def recorder(meta_path: Path) -> object:
    """Return the name of the program that made a recording."""
    return _parse(meta_path, _read_bytes(meta_path)).overall.recorder


def describe(path: Path) -> SampleDescription:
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

    overall, captures = metadata.overall, sorted(metadata.captures, key=lambda each: each.sample_start) or [_Capture()]
    if overall.num_channels != 1:
        raise InputError(f"{path}: holds {overall.num_channels} channels. Give each antenna a recording of its own.")
    if needed := [each.name for each in overall.extensions if not each.optional and each.name != "simcore"]:
        raise InputError(
            f"{path}: cannot be read without the SigMF extension {needed[0][:40]!r}, which is unknown here. If it does "
            'not change what the samples mean, mark it "optional": true in core:extensions.'
        )
    found = SampleDescription(data_path, first_byte, first_byte + size - overall.trailing_bytes)
    found.datatype, found.sample_rate_hz = overall.datatype, overall.sample_rate
    found.bandwidth_hz = overall.bandwidth_hz
    found.if_hz = L1_HZ - captures[0].frequency if captures[0].frequency else None
    found.position_m = _position_m(captures[0].geolocation or overall.geolocation)
    _add_captures(found, captures, overall.offset)
    return found


def _add_captures(found: SampleDescription, captures: list[_Capture], offset: int) -> None:
    """Add the captures up to the first that is retuned."""
    # Indices should count from `offset`, but some recorders count from the start of each file.
    offset = offset if captures[0].sample_start >= offset else 0
    undated = []
    found.captures, found.time_resolution_s = [], 1.0
    for each in captures:
        if each.frequency not in (None, captures[0].frequency):
            found.most_samples = each.sample_start - offset
            found.warnings.append(f"Only the first {found.most_samples} samples are used: the frequency changes there.")
            break
        text = each.datetime or ""
        if time := _parse_time(text):
            digits = re.search(r":[0-9]{2}[.,]([0-9]{1,12})", text)
            found.time_resolution_s = min(found.time_resolution_s, 10.0 ** -len(digits[1]) if digits else 1.0)
        elif text:
            undated.append(text)
        lost = None if each.global_index is None else each.global_index - each.sample_start
        found.captures.append(Capture(each.sample_start - offset, each.header_bytes, lost, time))
    if undated:
        found.warnings.append(f"core:datetime {undated[0][:40]!r} is no date in GPS's time, and is not used.")


def _read_bytes(path: Path) -> bytes:
    """Return a metadata file's content, up to one byte more than the limit."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file, and SigMF samples cannot be read without it.")
    with path.open("rb") as file:
        return file.read(MOST_METADATA_BYTES + 1)


def _parse(path: Path, text: bytes) -> _Metadata:
    """Check the metadata's JSON, and name the line or the key of its first fault."""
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


def _parse_time(text: str) -> GpsTime | None:
    try:
        return GpsTime(*gps_time(text))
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
