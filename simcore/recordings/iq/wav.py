"""What a WAV file says about its samples: RIFF or RF64, with the `auxi` chunk that radio programs add.

The standard library and SciPy read neither `auxi` nor a file whose recorder stopped before it wrote the sizes.
"""

from __future__ import annotations

import re
import struct
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from orbits import L1_HZ, GpsTime
from simcore.errors import InputError
from simcore.recordings.iq.description import Capture, SampleDescription

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 8): "u8", (_PCM, 16): "i16_le", (_PCM, 32): "i32_le", (_FLOAT, 32): "f32_le", (_FLOAT, 64): "f64_le"}
_MOST_CHUNKS = 1000
_KEPT_BYTES = 64
"""No field that is used lies further into its chunk."""
_SIZE_ELSEWHERE = 0xFFFFFFFF
_NAMED_FREQUENCY = re.compile(r"(?<![^\W_])(?<![.,])([0-9]{1,12}(?:\.[0-9]{1,9})?)([km]?)hz(?![^\W_])")


def is_wav(head: bytes) -> bool:
    """Tell whether a file's first 12 bytes are those of WAV, in its 32-bit or 64-bit form."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def describe(path: Path, *, type_is_stated: bool) -> SampleDescription:
    """Read a WAV file's header. A coding that is unknown here is refused, unless the user has stated the type."""
    found, chunks = SampleDescription(path, 0, path.stat().st_size), dict[bytes, bytes]()
    with path.open("rb") as file:
        data_at = _read_chunks(file, 12, found.stop_byte, chunks)
        if b"data" not in chunks or len(chunks.get(b"fmt ", b"")) < 16:
            raise InputError(
                f"{path}: its WAV header is damaged: it has no {'fmt' if b'data' in chunks else 'data'} chunk. "
                "State `datatype`, `sample_rate_hz` and `header_bytes` to read it as raw samples."
            )
        found.first_byte, size = data_at + 8, int.from_bytes(chunks[b"data"], "little")
        if size == _SIZE_ELSEWHERE and b"ds64" in chunks:
            size = int.from_bytes(chunks[b"ds64"][8:16], "little")
        held, after = found.stop_byte - found.first_byte, dict[bytes, bytes]()
        # The size is believed if the file ends there, or if whole chunks fill the rest of it.
        next_at = found.first_byte + size + size % 2
        if size <= held and 0 <= _read_chunks(file, next_at, found.stop_byte, after) - found.stop_byte <= 1:
            found.stop_byte, chunks = found.first_byte + size, after | chunks
        else:
            found.warnings.append(
                f"Its WAV header gives {size:,} bytes of samples, and the file holds {held:,}, as when a recorder "
                "stops early or passes 4 GB. All that it holds are used."
            )
    _read_format(path, chunks[b"fmt "], found, type_is_stated=type_is_stated)
    _read_tuning(path, chunks.get(b"auxi", b""), found)
    return found


def _read_chunks(file: BinaryIO, at: int, end: int, chunks: dict[bytes, bytes]) -> int:
    """Add each chunk's first bytes to `chunks`, and return where that stopped. It stops at `data`, with its size."""
    for _ in range(_MOST_CHUNKS):
        file.seek(min(at, end))
        head = file.read(8)
        name, size = head[:4], int.from_bytes(head[4:], "little")
        if len(head) < 8 or not re.fullmatch(rb"[\w ]{4}", name):
            break
        if name == b"data":
            chunks[name] = head[4:]
            break
        chunks.setdefault(name, file.read(min(size, _KEPT_BYTES)))
        at += 8 + size + size % 2
    return at


def _read_format(path: Path, chunk: bytes, found: SampleDescription, *, type_is_stated: bool) -> None:
    """Put the sample rate and the type of sample from the `fmt` chunk into `found`."""
    coding, channels, found.sample_rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(chunk[24:26], "little")
    kind = _TYPES.get((coding, -(-bits // 8) * 8))
    if kind and channels in (1, 2):
        found.datatype = "rc"[channels - 1] + kind
    elif not type_is_stated:
        name = {_PCM: "PCM", _FLOAT: "floats"}.get(coding, f"WAV coding {coding}")
        raise InputError(
            f"{path}: holds {channels} channels of {bits}-bit {name}. Save it with one channel (real) or two (I and "
            "Q), as PCM of 8, 16 or 32 bits or as floats."
        )


def _read_tuning(path: Path, auxi: bytes, found: SampleDescription) -> None:
    """Take the start and the frequency from `auxi`: two Windows SYSTEMTIMEs and then hertz. Or else use the name."""
    frequency_hz = 0.0
    # Some programs put XML under the same name, which gives no year in range.
    if len(auxi) >= 36:
        year, month, _, day, hour, minute, second, milli, tuned_hz = struct.unpack_from("<8H16xI", auxi)
        if year < 2200:
            frequency_hz, found.tuning_from = tuned_hz, "the frequency in its auxi chunk"
        try:
            start = datetime(year, month, day, hour, minute, second, 1000 * milli)
        except ValueError:
            start = datetime.min
        if 1980 < start.year < 2200:
            found.captures = [Capture(time=GpsTime.from_utc(start))]
            found.notes.append(f"Its auxi chunk starts it at {start:%Y-%m-%d %H:%M:%S}, which is taken as UTC.")
    if not frequency_hz:
        units = {"": 1, "k": 1e3, "m": 1e6}
        named_hz = [float(number) * units[unit] for number, unit in _NAMED_FREQUENCY.findall(path.stem.lower())]
        # A name may also give the sample rate, which is far lower.
        frequency_hz = next((each for each in named_hz if each > 1e9), 0.0)
        found.tuning_from = "the frequency in its name"
    if frequency_hz:
        found.if_hz = L1_HZ - frequency_hz
