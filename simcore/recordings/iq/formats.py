"""How samples lie in a file, and where L1 lies in them."""

from __future__ import annotations

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from simcore.scenario.values import Number, Settings, Whole

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 2e6, 200e6
SampleRate = Annotated[Number, Field(ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ)]

_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_ALIASES = {"complex64": "cf32", "complex128": "cf64", "gr_complex": "cf32", "fc32": "cf32"}
_ALIASES |= {"cs8": "ci8", "sc8": "ci8", "cs16": "ci16", "sc16": "ci16"}


def datatype_name(text: str) -> str:
    """Return SigMF's name for a type of sample. It is little-endian unless it says otherwise."""
    name = text.strip().lower()
    match = _DATATYPE.fullmatch(_ALIASES.get(name, name))
    if not match:
        raise ValueError(
            f"{text[:40]!r} is not a type of sample. Write c (complex, I then Q) or r (real), then i8, u8, i16, u16, "
            "i32, u32, f32 or f64, then _be if it is big-endian: ci8, ri16 or cf32, for example"
        )
    return match[1] + match[2] + ("" if match[2].endswith("8") else match[3] or "_le")


def component_type(datatype: str) -> np.dtype:
    """Return the NumPy type of a real sample, or of the I or Q of a complex one."""
    kind, _, order = datatype[1:].partition("_")
    return np.dtype(f"{'>' if order == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")


Datatype = Annotated[str, AfterValidator(datatype_name)]


class SampleFormat(Settings):
    """A raw file needs `datatype` and `sample_rate_hz`. For SigMF, a key given here overrides the metadata.

    Attributes:
        datatype: The type of a sample as SigMF names it, such as "ci8" for I then Q or "ri16" for real samples.
        sample_rate_hz: Samples a second, from 2 to 200 million. I and Q together count as one.
        if_hz: Where L1 lies before sampling, by default 0 Hz. It is negative if a real spectrum is inverted.
        q_sign: 1 if a sample is I + jQ, and -1 if it is I - jQ.
        bandwidth_hz: The two-sided band around L1 that the receiver uses, by default all that the samples hold.
        header_bytes: The number of bytes before the first sample.
        max_doppler_hz: How far either side of `if_hz` to search for satellites.

    >>> SampleFormat(datatype="complex64", sample_rate_hz=4e6).datatype
    'cf32_le'
    """

    datatype: Datatype | None = None
    """As SigMF names it: `ci8`, `ci16`, `cu8` or `cf32` for I then Q; `ri8`, `ri16` or `rf32` for real samples."""
    sample_rate_hz: SampleRate | None = None
    """Samples a second; I and Q together count as one."""
    if_hz: Annotated[Number, Field(ge=-2e9, le=2e9)] | None = None
    """Where L1 lies before sampling; by default 0 Hz. Negative if the spectrum of real samples is inverted."""
    q_sign: Literal[1, -1] = 1
    """-1 if a sample is I - jQ."""
    bandwidth_hz: Annotated[Number, Field(ge=2e6, le=HIGHEST_RATE_HZ)] | None = None
    """Two-sided band around L1 that the receiver uses; by default all that the samples hold."""
    header_bytes: Annotated[Whole, Field(ge=0)] | None = None
    """Bytes before the first sample."""
    max_doppler_hz: Annotated[Number, Field(ge=1e3, le=200e3)] = 15e3
    """How far either side of `if_hz` to search. It must cover 5 kHz and the error of the oscillator."""
