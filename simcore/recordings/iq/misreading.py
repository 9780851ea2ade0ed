"""Whether a file is being read as the wrong type of sample.

The bytes suggest other types, and the satellites decide. A recording is refused only if another reading of it holds
clearly more signal, so clipping, jamming or a lack of noise cannot condemn a sound one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from simcore.errors import InputError
from simcore.recordings.iq.captures import Stretch
from simcore.recordings.iq.encoding import BitOrder, Coding, Encoding
from simcore.recordings.iq.recording import Recording
from simcore.recordings.iq.stream import NARROWEST_HZ, SEARCHED_PRNS, held_bandwidth_hz

_WIDE = [f"{kind}_{order}" for kind in ("i16", "u16", "i32", "u32", "f32", "f64") for order in ("le", "be")]
_LOOK_BYTES = 2048
_CLEARLY_FEWER_BITS = 0.1
_CLEARLY_STRONGER = 1.25


def check_type(recording: Recording, max_doppler_hz: float) -> None:
    """Refuse a recording whose bytes look like another type, if its satellites agree. A sound one costs no search."""
    if likelier := likelier_type(recording):
        _refuse_if_stronger(recording, _vary_kind(likelier), max_doppler_hz)


def check_packing(recording: Recording, max_doppler_hz: float) -> None:
    """Refuse packed samples that hold more signal in the other bit order, which their values alone cannot show."""
    if recording.encoding.is_packed:
        _refuse_if_stronger(recording, _vary_order(recording.encoding), max_doppler_hz)


def check_every_type(recording: Recording, max_doppler_hz: float) -> None:
    """Try the types that look alike too: real for complex and the reverse, and single bits, which look like nothing."""
    likeliest = likelier_type(recording) or recording.encoding
    _refuse_if_stronger(recording, _vary_kind(likeliest) + _vary_kind(Encoding("ci1")), max_doppler_hz)


def likelier_type(recording: Recording) -> Encoding | None:
    """Return the encoding in which the bytes are most like Gaussian noise, if that is clearly not the one in use."""
    own, size = recording.encoding, min(_LOOK_BYTES, recording.size_bytes // 16 * 16)
    with recording.path.open("rb") as file:
        firsts = np.linspace(0, recording.size_bytes - size, 5)[1:].astype(int) // 16 * 16
        raw = np.concatenate([recording.read_bytes(file, int(first), size) for first in firsts])
    kind = own.datatype[0]
    rivals = [Encoding(kind + name) for name in ("i8", "u8", *_WIDE)]
    rivals += [Encoding(f"{kind}i{bits}", own.bit_order, coding) for bits in (2, 4) for coding in get_args(Coding)]
    bits = {each: _bits_per_byte(each, raw) for each in rivals}
    best = min(bits, key=bits.__getitem__)
    own_bits = 8.0 if own.bits == 1 else _bits_per_byte(own, raw)
    return best if bits[best] < own_bits - _CLEARLY_FEWER_BITS else None


def _bits_per_byte(encoding: Encoding, raw: NDArray[np.uint8]) -> float:
    """Return the bits that it takes to describe a byte as part of Gaussian noise. The true type takes the fewest."""
    numbers = encoding.decode(raw)
    with np.errstate(all="ignore"):
        values = numbers.astype(float)
        sigma = float(values.std())
        if not 0 < sigma < math.inf:
            return math.inf
        gaps = np.diff(np.unique(values))
        if encoding.datatype[1] == "f" or encoding.is_packed:
            # Values repeat if they were a converter's integers, and its step then counts.
            step = np.maximum(gaps.min() * (len(gaps) < 0.98 * len(values)), np.spacing(np.abs(numbers)))
        else:
            step = np.gcd.reduce(gaps.astype(np.int64))
        bits = float(np.mean(np.log2(math.sqrt(2 * math.pi * math.e) * sigma / step).clip(1.0)))
    return bits * 8 / encoding.bits if math.isfinite(bits) else math.inf


def _vary_kind(encoding: Encoding) -> list[Encoding]:
    """Return the encodings that give the same numbers: complex and real, in either bit order."""
    return [each for kind in "cr" for each in _vary_order(replace(encoding, datatype=kind + encoding.datatype[1:]))]


def _vary_order(encoding: Encoding) -> list[Encoding]:
    """Return a packed encoding in both bit orders, and any other alone."""
    return [replace(encoding, bit_order=order) for order in get_args(BitOrder)] if encoding.is_packed else [encoding]


def _refuse_if_stronger(recording: Recording, rivals: Sequence[Encoding], max_doppler_hz: float) -> None:
    """Refuse the recording if its satellites are clearly stronger when it is read as one of the `rivals`."""
    others = [each for each in dict.fromkeys(rivals) if each != recording.encoding]
    found = {each: _search(recording, each, max_doppler_hz) for each in others}
    best = max(found, key=lambda each: sum(found[each].values()))
    if not found[best]:
        return
    own = _search(recording, recording.encoding, max_doppler_hz)
    if (gain := sum(found[best].values()) / (sum(own.values()) or 1.0)) > _CLEARLY_STRONGER:
        raise InputError(
            f"{recording.path}: its samples are not {recording.encoding.describe()}. Read as {best.describe()}, they "
            f"hold PRN {', '.join(map(str, found[best]))}"
            + (f", with {10 * math.log10(gain):.0f} dB more signal" if own else "")
            + ". State that in its format."
        )


def _search(recording: Recording, encoding: Encoding, max_doppler_hz: float) -> dict[int, float]:
    """Return the C/N0 in hertz of each PRN in the middle of the file, when its bytes are read in this encoding."""
    from simcore.recordings.iq.acquisition import SEARCH_PERIODS, acquire

    band, count = recording.band, recording.size_bytes * 8 // encoding.sample_bits
    held_hz = held_bandwidth_hz(band.sample_rate_hz, band.if_hz, is_complex=encoding.parts == 2)
    if held_hz < NARROWEST_HZ or count < 2 * band.period:
        return {}
    band = replace(band, bandwidth_hz=min(band.bandwidth_hz, held_hz))
    numbers = range(max(count - round(SEARCH_PERIODS * band.period), 0) // 2, count)
    try:
        source = replace(recording, encoding=encoding, stretches=(Stretch(range(count)),)).normalise()
        found = acquire(source, band, numbers, SEARCHED_PRNS, max_doppler_hz)
    except InputError:
        return {}
    return {each.prn: 10 ** (each.cn0_dbhz / 10) for each in found}
