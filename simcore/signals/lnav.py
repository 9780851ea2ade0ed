"""The LNAV message of IS-GPS-200, section 20.3: subframes, pages and parity."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from orbits.constants import EARTH_GM_M3_S2
from orbits.kepler import Kepler
from simcore.signals.elements import NODE_RATE_RAD_S

Bits = NDArray[np.uint8]
Fields = list[tuple[float, int]]
"""Each field's value, in units of its last bit, and its width in bits."""

SUBFRAME_BITS = 300
SUBFRAMES_PER_WEEK = 100_800
PAGES = 25
PREAMBLE = 0x8B
BODY_BITS = 8 * 24

COMMON = np.ones((5, 10 * 24), bool)
"""On (subframe, source bit), what satellites send alike: TLM, HOW, the week, reserved bits, epochs and the pages."""
COMMON[:3, 48:] = False
COMMON[0, 48:58] = COMMON[0, 71:160] = COMMON[0, 176:192] = COMMON[1, 216:232] = True

# Table 20-XIV: the data bits of D25 to D30, and which of the previous word's last two bits each takes.
_PARITY_BITS = (
    (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
_PARITY = np.array([[bit in bits for bits in _PARITY_BITS] for bit in range(1, 25)], np.uint8)
_CARRIED = [0, 1, 0, 1, 1, 0]

# Table 20-V: the SV ID of each page of subframes 4 and 5. Those up to 32 are almanacs.
_PAGE_IDS = (
    (57, 25, 26, 27, 28, 57, 29, 30, 31, 32, 57, 62, 52, 53, 54, 57, 55, 56, 58, 59, 57, 60, 61, 62, 63),
    (*range(1, 25), 51),
)
_RESERVED = [page for page, sv_id in enumerate(_PAGE_IDS[0]) if sv_id > 32 and sv_id not in (56, 63)]
"""The pages of subframe 4 whose 182 bits after the ID are drawn at random."""
_OF_AN_UPLOAD = {53: 182, 54: 182, 57: 22}
"""By ID, how many of those bits, counted from the last, differ between real uploads."""

# Each almanac field's last bit, the sigma of its change in a day in those bits, and whether uploads round it apart.
_ALMANAC_CHANGES = {
    "e": (2**-21, 6, True),
    "i0": (math.pi * 2**-19, 3, True),
    "node_rate": (math.pi * 2**-38, 5, False),
    "sqrt_a": (2**-11, 3, False),
    "node0": (math.pi * 2**-23, 30, True),
    "perigee": (math.pi * 2**-23, 1500, True),
    "m0": (math.pi * 2**-23, 1500, True),
}


# Tables 20-I and 20-III: the last bit, in the units of `Kepler`, and the width of each signed field that is no angle.
_SIGNED_FIELDS = {
    "tgd": (2**-31, 8),
    "af2": (2**-55, 8),
    "af1": (2**-43, 16),
    "af0": (2**-31, 22),
    "delta_n": (math.pi * 2**-43, 16),
    "node_rate": (math.pi * 2**-43, 24),
    "i_rate": (math.pi * 2**-43, 14),
    **dict.fromkeys(("crs", "crc"), (2**-5, 16)),
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), (2**-29, 16)),
}
LARGEST = {name: last_bit * (2 ** (width - 1) - 1) for name, (last_bit, width) in _SIGNED_FIELDS.items()}
"""The largest size that each of those elements can have in the message."""
LARGEST_KLOBUCHAR = tuple(tuple(128 * 2.0**power for power in row) for row in ((-30, -27, -24, -24), (11, 14, 16, 16)))
"""The same for the ionosphere's alpha and beta (Table 20-X)."""


def excess_clock_ms(af0: float) -> int:
    """Return the whole code periods to take from a clock's offset so that it fits its field, in the same phase."""
    return int(math.copysign(max(math.ceil((abs(af0) - LARGEST["af0"]) * 1000), 0), af0))


def _signed(value: float, width: int) -> tuple[float, int]:
    """Return a field that stops at its largest value, where a plain one would wrap round to the other sign."""
    return min(max(value, -(2 ** (width - 1))), 2 ** (width - 1) - 1), width


def _pack(fields: Fields) -> Bits:
    """Pack (value, width) fields in two's complement, most significant bit first, and pad to a subframe's body."""
    number, length = 0, 0
    for value, width in fields:
        number, length = number << width | round(value) & (1 << width) - 1, length + width
    return np.unpackbits(np.frombuffer((number << BODY_BITS - length).to_bytes(BODY_BITS // 8), np.uint8))


def _draw_bodies(rng: np.random.Generator, count: int) -> Bits:
    """Draw so many bodies of random bits, each from 32-bit words whose least byte comes first."""
    words = rng.integers(2**32, size=(count, BODY_BITS // 32), dtype=np.uint32)
    return np.unpackbits(words.astype("<u4", copy=False).view(np.uint8), axis=1)


def ephemeris_bodies(k: Kepler, week: int, healthy: bool, reserved: int, rng: np.random.Generator) -> Bits:
    """Return words 3 to 10 of subframes 1 to 3 (Tables 20-I and 20-III), with a random issue of data."""
    issue, half = (int(rng.bit_generator.random_raw(3)[-1]) >> 56, 8), 1 / math.pi
    # The two high bits of IODC are zero on most satellites. Where they differ, parity may invert the next words.
    high = bisect((0.7, 0.8, 0.9), rng.random())
    clock: Fields = [(week, 10), (1, 2), (0, 4), (0 if healthy else 63, 6), (high, 2), (0, 1), (reserved, 87)]
    k = k._replace(af0=k.af0 - excess_clock_ms(k.af0) / 1000)
    signed = {name: _signed(getattr(k, name) / bit, width) for name, (bit, width) in _SIGNED_FIELDS.items()}
    clock += [signed["tgd"], issue, ((k.toe + k.toc_less_toe) % 604_800 / 16, 16)]
    clock += [signed["af2"], signed["af1"], signed["af0"]]
    second = [issue, signed["crs"], signed["delta_n"], (k.m0 * half * 2**31, 32)]
    second += [signed["cuc"], (k.e * 2**33, 32), signed["cus"], (k.sqrt_a * 2**19, 32)]
    second += [(k.toe / 16, 16), (0, 1), (31, 5)]
    third = [signed["cic"], (k.node0 * half * 2**31, 32), signed["cis"], (k.i0 * half * 2**31, 32)]
    third += [signed["crc"], (k.perigee * half * 2**31, 32), signed["node_rate"], issue]
    third += [signed["i_rate"]]
    return np.array([_pack(clock), _pack(second), _pack(third)])


def _almanac(k: Kepler, healthy: bool) -> Fields:
    """Return the (value, width) fields of one satellite's almanac page (Table 20-VI)."""
    half, af0 = 1 / math.pi, round(_signed(k.af0 * 2**20, 11)[0])
    return [
        (min(k.e * 2**21, 2**16 - 1), 16),
        (k.toe / 4096, 8),
        _signed((k.i0 * half - 0.3) * 2**19, 16),
        _signed(k.node_rate * half * 2**38, 16),
        (0 if healthy else 255, 8),
        (k.sqrt_a * 2**11, 24),
        *((angle * half * 2**23, 24) for angle in (k.node0, k.perigee, k.m0)),
        (af0 >> 3, 8),
        _signed(k.af1 * 2**38, 11),
        (af0, 3),
    ]


def vary_almanac(k: Kepler, later_s: float, drift: np.random.Generator, fit: np.random.Generator) -> Kepler:
    """Return an almanac as another upload has it, whose time of applicability is `later_s` after this one's.

    `drift` gives the orbit's change in that time, and `fit` the last bits, in which any two uploads can differ. The
    sizes are illustrative, after recorded pages.
    """
    days = later_s / 86_400
    changed = {}
    for name, (last_bit, bits_a_day, rounds) in _ALMANAC_CHANGES.items():
        bits = drift.normal(0, bits_a_day) * days + (fit.uniform(-0.5, 0.5) if rounds else 0.0)
        changed[name] = getattr(k, name) + last_bit * bits
    changed["e"] = abs(changed["e"])
    changed["m0"] += math.sqrt(EARTH_GM_M3_S2) / k.sqrt_a**3 * later_s
    changed["node0"] += NODE_RATE_RAD_S * later_s
    return k._replace(toe=k.toe + later_s, af0=k.af0 + k.af1 * later_s, **changed)


def almanac_bodies(almanac: Mapping[int, Kepler], unhealthy: frozenset[int], week: int, toa_s: float) -> Bits:
    """Return words 3 to 10 on (subframe 4 or 5, page). The reserved pages and the ionosphere's hold only their ID."""

    def health(prns: range) -> Fields:
        return [(0 if prn in almanac and prn not in unhealthy else 63, 6) for prn in prns]

    def page(sv_id: int) -> Bits:
        fields: Fields
        if sv_id in almanac:
            fields = _almanac(almanac[sv_id], sv_id not in unhealthy)
        elif sv_id <= 32:  # a dummy satellite: ID 0, then ones and zeros by turns
            sv_id, fields = 0, [(2, 2)] * 91
        elif sv_id == 51:
            fields = [(toa_s / 4096, 8), (week, 8), *health(range(1, 25))]
        elif sv_id == 63:
            fields = [*((9 if prn in almanac else 0, 4) for prn in range(1, 33)), (0, 2), *health(range(25, 33))]
        else:
            fields = []
        return _pack([(1, 2), (sv_id, 6), *fields])

    return np.array([[page(sv_id) for sv_id in ids] for ids in _PAGE_IDS])


def fill_reserved(pages: Bits, rng: np.random.Generator, upload: np.random.Generator | None = None) -> Bits:
    """Return `almanac_bodies` with random reserved pages. `upload` draws the bits in which real uploads differ."""
    filled = pages.copy()
    filled[0, _RESERVED, 8:190] = _draw_bodies(rng, len(_RESERVED))[:, -182:]
    for page, sv_id in enumerate(_PAGE_IDS[0]):
        if upload and (own := _OF_AN_UPLOAD.get(sv_id)):
            filled[0, page, 190 - own : 190] = _draw_bodies(upload, 1)[0, -own:]
    return filled


def add_heading(subframe: NDArray[np.int64], bodies: Bits, telemetry: int) -> Bits:
    """Put TLM and HOW before each body, giving 240 source bits. Subframes are counted from the start of a week."""
    heading = (PREAMBLE << 16 | telemetry % 2**14 << 2) << 24 | (subframe + 1) % SUBFRAMES_PER_WEEK << 7
    heading |= 1 << 5 | (subframe % 5 + 1) << 2
    first_words = np.unpackbits(heading.astype(">u8").view(np.uint8).reshape(-1, 8)[:, 2:], axis=1)
    return np.concatenate([first_words, bodies], axis=1)


def add_parity(source: Bits) -> Bits:
    """Return the 300 bits on the air of each subframe's 240 source bits: with parity, and inverted by D30*."""
    data, words = source.reshape(-1, 10, 24), np.empty((source.size // 240, 10, 30), np.uint8)
    sums = data.reshape(-1, 240).astype(np.float32) @ _word_ends()
    words[..., :22], words[..., 22:] = data[..., :22], (sums.astype(np.uint8) & 1).reshape(-1, 10, 8)
    words[:, 1:, :22] ^= words[:, :-1, 29:].copy()
    return words.reshape(-1, SUBFRAME_BITS)


@cache
def _word_ends() -> NDArray[np.float32]:
    """Return the last eight bits of each word that each source bit would send alone. They add up, modulo 2."""
    return _encode_words(np.eye(240, dtype=np.uint8)).reshape(240, 10, 30)[..., 22:].reshape(240, -1).astype(np.float32)


def _encode_words(source: Bits) -> Bits:
    """Add parity word by word, as the specification does."""
    data = source.reshape(-1, 10, 24).copy()
    words = np.empty((len(data), 10, 30), np.uint8)
    previous = np.zeros((len(data), 2), np.uint8)  # the last word of a subframe always ends in two zeros
    for index in range(10):
        word = data[:, index]
        if index in (1, 9):
            # The last two data bits are chosen so that the word ends in two zeros.
            word[:, 22:] = 0
            last = (word @ _PARITY[:, 4:] + previous[:, ::-1]) & 1
            word[:, 23], word[:, 22] = last[:, 0], last[:, 0] ^ last[:, 1]
        words[:, index, :24] = word ^ previous[:, 1:]
        words[:, index, 24:] = (word @ _PARITY + previous[:, _CARRIED]) & 1
        previous = words[:, index, 28:]
    return words.reshape(-1, SUBFRAME_BITS)
