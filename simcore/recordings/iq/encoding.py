"""How the bytes of a file stand for the numbers of its samples."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

BitOrder = Literal["msb_first", "lsb_first"]
Coding = Literal["twos_complement", "sign_magnitude", "offset_binary"]

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:32|16|8|4|2|1))(_le|_be)?")
_ALIASES = {"complex64": "cf32", "complex128": "cf64", "gr_complex": "cf32", "fc32": "cf32"}
_ALIASES |= {"cs8": "ci8", "sc8": "ci8", "cs16": "ci16", "sc16": "ci16"}


def datatype_name(text: str) -> str:
    """Return SigMF's name for a type of sample, or one like it if packed. It is little-endian unless it says so."""
    name = text.strip().lower()
    match = _DATATYPE.fullmatch(_ALIASES.get(name, name))
    if not match:
        raise ValueError(
            f"{text[:40]!r} is not a type of sample. Write c (complex, I then Q) or r (real), then i8, u8, i16, u16, "
            "i32, u32, f32 or f64, or i1, i2 or i4 if packed, then _be if it is big-endian: ci8 or ri16, for example"
        )
    return match[1] + match[2] + ("" if int(match[2][1:]) <= 8 else match[3] or "_le")


def component_bits(datatype: str) -> int:
    """Return the size of a real sample, or of the I or Q of a complex one."""
    return int(datatype[2:].partition("_")[0])


def component_type(datatype: str) -> np.dtype:
    """Return the NumPy type of a real sample, or of the I or Q of a complex one. It must not be packed."""
    return np.dtype(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{component_bits(datatype) // 8}")


@dataclass(frozen=True)
class Encoding:
    """A type of sample. `bit_order` and `levels` matter only if several numbers are packed in a byte."""

    datatype: str
    bit_order: BitOrder = "msb_first"
    levels: Coding | tuple[float, ...] = "twos_complement"

    @property
    def bits(self) -> int:
        """The size of a real sample, or of the I or Q of a complex one."""
        return component_bits(self.datatype)

    @property
    def parts(self) -> int:
        """The count of numbers in a sample: two if it is complex, and one if it is real."""
        return 2 if self.datatype[0] == "c" else 1

    @property
    def sample_bits(self) -> int:
        return self.bits * self.parts

    @property
    def is_packed(self) -> bool:
        return self.bits < 8

    def describe(self) -> str:
        """Return the keys of `SampleFormat` that select this encoding."""
        levels = self.levels if isinstance(self.levels, str) else list(self.levels)
        packing = f", bit_order: {self.bit_order}, levels: {levels}" if self.is_packed else ""
        return f"`datatype: {self.datatype}{packing}`"

    def decode(self, raw: NDArray[np.uint8]) -> NDArray[Any]:
        """Return the numbers in these bytes, with I and Q by turns if the samples are complex."""
        if not self.is_packed:
            return raw.view(component_type(self.datatype))
        shifts = np.arange(0, 8, self.bits)[:: -1 if self.bit_order == "msb_first" else 1]
        by_byte = self._level_by_code()[np.arange(256)[:, np.newaxis] >> shifts & (2**self.bits - 1)]
        return by_byte.take(raw, axis=0).ravel()

    def _level_by_code(self) -> NDArray[np.float32]:
        """Return what each pattern of bits stands for. The named codings give odd numbers, symmetric about zero."""
        if not isinstance(self.levels, str):
            return np.array(self.levels, np.float32)
        positive = np.arange(1, 2**self.bits, 2, dtype=np.float32)
        halves = {
            "twos_complement": (positive, -positive[::-1]),
            "sign_magnitude": (positive, -positive),
            "offset_binary": (-positive[::-1], positive),
        }
        return np.concatenate(halves[self.levels])
