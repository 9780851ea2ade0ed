"""Receivers' own logs, which are not read: each is recognised, so that the user can be told how to convert it."""

from __future__ import annotations

import binascii
import re
from collections.abc import Callable
from itertools import accumulate, islice
from pathlib import Path

_HEAD_BYTES = 2**15
_MOST_TRIES = 50
_CONVBIN = "Convert it to RINEX with RTKLIB: convbin -r {} -v 3.03 -od -os FILE"
_ANDROID = (
    "is a log of Android's raw GNSS measurements. Convert it to RINEX, or have the GnssLogger app log RINEX itself, "
    "with full tracking forced so that the carrier is unbroken."
)
_NMEA = "is an NMEA log, which holds positions and no pseudoranges. Log raw measurements, and convert them to RINEX."


def _is_ubx(frame: bytes) -> bool:
    """Tell whether these bytes begin with a UBX frame whose checksum is right."""
    end = 6 + int.from_bytes(frame[4:6], "little")
    sums = list(accumulate(frame[2:end]))
    return frame[end : end + 2] == bytes([sums[-1] % 256, sum(sums) % 256])


def _is_sbf(frame: bytes) -> bool:
    """Tell whether these bytes begin with an SBF block whose checksum is right."""
    end = int.from_bytes(frame[6:8], "little")
    return 8 < end <= len(frame) and not end % 4 and binascii.crc_hqx(frame[4:end], 0) == frame[2] + 256 * frame[3]


def _is_rtcm(frame: bytes) -> bool:
    """Tell whether these bytes begin with an RTCM 3 frame whose checksum is right."""
    end, remainder = 6 + int.from_bytes(frame[1:3], "big"), 0
    for byte in frame[:end]:  # CRC-24Q, which leaves nothing of a frame that ends in its own
        remainder ^= byte << 16
        for _ in range(8):
            remainder = remainder << 1 ^ (0x1864CFB if remainder & 0x800000 else 0)
    return end <= len(frame) and not remainder


_BINARY: list[tuple[bytes, Callable[[bytes], bool], str]] = [
    (
        rb"\xb5\x62(?=.{6})",
        _is_ubx,
        f"is a u-blox UBX log. {_CONVBIN.format('ubx')}. It must hold RXM-RAWX or RXM-RAW.",
    ),
    (rb"\$@", _is_sbf, f"is a Septentrio SBF log. {_CONVBIN.format('sbf')}, or with Septentrio's sbf2rin."),
    (
        rb"\xd3[\x00-\x03]",
        _is_rtcm,
        f"is an RTCM 3 stream. {_CONVBIN.format('rtcm3 -tr YYYY/MM/DD hh:mm:ss')}. "
        "RTCM has no week, so -tr gives the rough time of its start.",
    ),
]


def describe_log(head: bytes) -> str:
    """Say which receiver's log begins with these bytes and what to do with it, or nothing if it is none."""
    head = head[:_HEAD_BYTES]
    for mark, is_frame, advice in _BINARY:
        starts = (found.start() for found in islice(re.finditer(mark, head, re.DOTALL), _MOST_TRIES))
        sound = list(islice((start for start in starts if is_frame(head[start:])), 2))
        if len(sound) == 2 or sound == [0]:  # one checksum somewhere in a file of samples may be right by chance
            return advice
    if b"FullBiasNanos" in head or re.search(rb"(?m)^Raw,\d+,\d+,", head):
        return _ANDROID
    return _NMEA if len(re.findall(rb"(?m)^\$G[A-Z]{4},", head)) > 1 else ""


def describe_log_file(path: str) -> str:
    """Say which receiver's log a file is and what to do with it, or nothing if it is none or cannot be read."""
    try:
        with Path(path).open("rb") as file:
            return describe_log(file.read(_HEAD_BYTES))
    except OSError:
        return ""
