"""A file of samples, raw, WAV or SigMF, opened for reading in pieces."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

from orbits.files.text import ARCHIVES, wide_encoding
from simcore.errors import InputError
from simcore.recordings.iq import metadata, wav
from simcore.recordings.iq.captures import place_captures
from simcore.recordings.iq.description import SampleDescription
from simcore.recordings.iq.encoding import Encoding
from simcore.recordings.iq.formats import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, SampleFormat
from simcore.recordings.iq.misreading import check_type
from simcore.recordings.iq.recording import Recording
from simcore.recordings.iq.stream import NARROWEST_HZ, Band, held_bandwidth_hz

LONGEST_S = 4 * 3600
_SIGMF = (metadata.META, metadata.DATA, metadata.ARCHIVE, *metadata.PACKED)
_LEAST_LINES = 5
_RAW = ".bin .dat .raw .iq .if .cfile .complex .cf32 .fc32 .cs8 .cs16 .sc8 .sc16 .ci8 .ci16 .cu8 .wav"
_NOT_SAMPLES = (b"\x1f\x8b\x08", b"\x1f\x9d\x90", b"BZh", b"\xfd7zXZ", *ARCHIVES)
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x19\x1b-\x1f]")


def is_samples(path: str | os.PathLike[str], format: SampleFormat | None = None) -> bool:
    """Tell a recording of samples from a file of observations.

    Args:
        path: Any file.
        format: How samples were taken. If it has a `datatype`, a file of samples may have any name.

    Returns:
        True if it is named as SigMF or holds WAV. Otherwise it must be neither text nor an archive, and either be
        named as raw samples are or have a `format`.

    >>> is_samples("sky.sigmf-meta"), is_samples("site.obs")
    (True, False)
    """
    path = Path(path)
    if path.name.lower().endswith(_SIGMF):
        return True
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    if wav.is_wav(head):
        return True
    if path.suffix.lower() not in _RAW.split() and not (format and format.datatype):
        return False
    return bool(head) and not (_is_text(head) or head.startswith(_NOT_SAMPLES) or head[257:262] == b"ustar")


def _is_text(head: bytes) -> bool:
    """Tell whether a file's first bytes are text in some encoding, and so are not samples."""
    text = head.decode("utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", "replace")
    if "RINEX VERSION" in text:
        return True
    # Samples that reach the code of a line feed reach the other control codes too, and text in any alphabet has none.
    lines = head.decode(wide_encoding(head) or "latin-1", "replace")
    if lines.count("\n") >= _LEAST_LINES and not _CONTROL.search(lines):
        return True
    # A title in another alphabet may fill the first lines of a table, so plain lines at the end are enough.
    plain = [" " <= letter <= "~" or letter in "\t\r\n" for letter in text[len(text) // 2 :]]
    return ("\n" in text or "\r" in text) and sum(plain) > 0.95 * len(plain)


def open_recording(path: str | os.PathLike[str], stated: SampleFormat) -> Recording:
    """Open a file of samples, and check that they are of the type that it or `stated` gives.

    What is `stated` overrides the file's own description. Only a few pieces of the samples are read.
    """
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        recording = _open_described(path, _describe(path, stated), stated)
        check_type(recording, stated.max_doppler_hz)
        return recording.normalise()
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}.") from None


def _describe(path: Path, stated: SampleFormat) -> SampleDescription:
    """Return what a SigMF or WAV file says of its samples. Of a raw file, only the size is known."""
    if path.name.lower().endswith(_SIGMF):
        return metadata.describe(path)
    raw = SampleDescription(path, 0, path.stat().st_size)
    with path.open("rb") as file:
        if not wav.is_wav(file.read(12)):
            return raw
    try:
        found = wav.describe(path, type_is_stated=stated.datatype is not None)
    except InputError:
        if stated.header_bytes is None:
            raise
        return raw
    for key in ("datatype", "sample_rate_hz"):
        own, given = getattr(found, key), getattr(stated, key)
        if own and given and own != given:
            found.warnings.append(f"Its WAV header gives `{key}` as {own}, and the stated {given} is used.")
    if stated.header_bytes is not None:
        found.first_byte = 0
    return found


def _open_described(path: Path, found: SampleDescription, stated: SampleFormat) -> Recording:
    """Join the file's description to what the user stated, and refuse a recording that cannot be searched."""
    datatype, rate_hz = stated.datatype or found.datatype, stated.sample_rate_hz or found.sample_rate_hz
    if datatype is None or rate_hz is None:
        needed = {"`datatype`": datatype, "`sample_rate_hz`": rate_hz}
        missing = " and ".join(key for key, value in needed.items() if not value)
        example = "{datatype: ci8, sample_rate_hz: 4e6, if_hz: 0}"
        raise InputError(f"{path}: does not say how its samples were taken. State {missing} in its format: {example}.")
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        limits = f"{LOWEST_RATE_HZ / 1e6:g} to {HIGHEST_RATE_HZ / 1e6:g} MHz"
        raise InputError(f"{path}: its sample rate of {rate_hz:g} Hz is outside {limits}.")
    levels = stated.levels or ("offset_binary" if datatype[1:] in ("u1", "u2", "u4") else "twos_complement")
    encoding = Encoding(datatype, stated.bit_order, levels)
    band = _find_band(path, found, stated, rate_hz, is_complex=encoding.parts == 2)
    runs, size_bytes = _find_runs(found, stated.header_bytes, encoding.sample_bits)
    count, spare = divmod(8 * size_bytes, encoding.sample_bits)
    if found.most_samples is not None:
        count = min(count, found.most_samples)
    elif spare:
        found.warnings.append("The file ends in the middle of a sample, which is left out.")
    if count > LONGEST_S * rate_hz:
        raise InputError(f"{path}: holds {count / rate_hz / 3600:.1f} hours, over the limit of {LONGEST_S // 3600}.")
    epoch, stretches, jumps = place_captures(found, count, rate_hz, LONGEST_S)
    if (count := stretches[-1].numbers.stop) < 2 * rate_hz / 1000:
        raise InputError(f"{path}: holds {count} samples, and a search needs 2 ms of them.")
    return Recording(
        path=found.data_path,
        encoding=encoding,
        runs=tuple(runs),
        stretches=tuple(stretches),
        band=band,
        q_sign=stated.q_sign,
        epoch=epoch,
        position_m=found.position_m,
        notes=tuple(found.notes),
        warnings=(*found.warnings, *jumps),
    )


def _find_runs(
    found: SampleDescription, header_bytes: int | None, sample_bits: int
) -> tuple[list[tuple[int, int]], int]:
    """Return `Recording.runs`, and the bytes of samples. A stated header takes the place of the first capture's."""
    runs = [(0, found.first_byte + (header_bytes or 0))]
    for capture in found.captures if header_bytes is None else found.captures[1:]:
        before = capture.first * sample_bits // 8
        if capture.header_bytes and (place := runs[-1][1] + before - runs[-1][0]) < found.stop_byte:
            runs.append((before, place + capture.header_bytes))
    return runs, runs[-1][0] + max(found.stop_byte - runs[-1][1], 0)


def _find_band(path: Path, found: SampleDescription, stated: SampleFormat, rate_hz: float, *, is_complex: bool) -> Band:
    """Return where L1 lies after sampling, and how wide a band around it the samples hold."""
    if stated.if_hz is None and found.if_hz is not None and abs(found.if_hz) > rate_hz / 2:
        raise InputError(
            f"{path}: is tuned {abs(found.if_hz) / 1e6:g} MHz from L1, which is outside its band. "
            f"If {found.tuning_from} is not the radio frequency at 0 Hz, state `if_hz`."
        )
    if_hz = math.remainder((found.if_hz or 0.0) if stated.if_hz is None else stated.if_hz, rate_hz)
    held_hz = held_bandwidth_hz(rate_hz, if_hz, is_complex=is_complex)
    bandwidth_hz = min(held_hz, stated.bandwidth_hz or found.bandwidth_hz or math.inf)
    if bandwidth_hz < NARROWEST_HZ:
        raise InputError(
            f"{path}: {'complex' if is_complex else 'real'} samples at {rate_hz / 1e6:g} MHz with L1 at "
            f"{if_hz / 1e6:g} MHz leave {bandwidth_hz / 1e6:g} MHz around it, too little for C/A. "
            "Check `if_hz` and `datatype`."
        )
    return Band(rate_hz, if_hz, bandwidth_hz)
