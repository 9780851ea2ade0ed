"""The C/A Gold codes of IS-GPS-200, and their correlations."""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from orbits import L1_HZ, SPEED_OF_LIGHT_M_S
from orbits.constants import QZSS_PRNS, SBAS_PRNS

CODE_CHIPS = 1023
CHIP_RATE_HZ = 1.023e6
CHIP_LENGTH_M = SPEED_OF_LIGHT_M_S / CHIP_RATE_HZ
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / L1_HZ

# Of PRN 1 to 210: IS-GPS-200, Tables 3-Ia, 3-Ib and 6-I.
_G2_DELAY_CHIPS = (
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258, 469, 470, 471, 472, 473, 474, 509, 512,
    513, 514, 515, 516, 859, 860, 861, 862, 863, 950, 947, 948, 950, 67, 103, 91, 19, 679, 225, 625, 946, 638, 161,
    1001, 554, 280, 710, 709, 775, 864, 558, 220, 397, 55, 898, 759, 367, 299, 1018, 729, 695, 780, 801, 788, 732,
    34, 320, 327, 389, 407, 525, 405, 221, 761, 260, 326, 955, 653, 699, 422, 188, 438, 959, 539, 879, 677, 586,
    153, 792, 814, 446, 264, 1015, 278, 536, 819, 156, 957, 159, 712, 885, 461, 248, 713, 126, 807, 279, 122, 197,
    693, 632, 771, 467, 647, 203, 145, 175, 52, 21, 237, 235, 886, 657, 634, 762, 355, 1012, 176, 603, 130, 359,
    595, 68, 386, 797, 456, 499, 883, 307, 127, 211, 121, 118, 163, 628, 853, 484, 289, 811, 202, 1021, 463, 568,
    904, 670, 230, 911, 684, 309, 644, 932, 12, 314, 891, 212, 185, 675, 503, 150, 395, 345, 846, 798, 992, 357,
    995, 877, 112, 144, 476, 193, 109, 445, 291, 87, 399, 292, 901, 339, 208, 711, 189, 263, 537, 663, 942, 173,
    900, 30, 500, 935, 556, 373, 85, 652, 310,
)  # fmt: skip


def system_of(prn: int) -> str:
    """Return the system that transmits this code: "gps", "sbas" or "qzss"."""
    if prn in SBAS_PRNS:
        return "sbas"
    return "qzss" if prn in QZSS_PRNS else "gps"


@cache
def _register_output(taps: tuple[int, ...]) -> NDArray[np.int8]:
    """Return one period of a ten-stage shift register that starts all ones and feeds back these stages."""
    stages = [1] * 10
    output = []
    for _ in range(CODE_CHIPS):
        output.append(stages[9])
        stages = [sum(stages[tap - 1] for tap in taps) % 2, *stages[:9]]
    return np.array(output, np.int8)


@cache
def ca_code(prn: int) -> NDArray[np.int8]:
    """Return one period of a C/A code (IS-GPS-200, section 3.3.2.3).

    Args:
        prn: The code's number, from 1 to 210.

    Returns:
        The 1023 chips, with +1 for a binary 0 and -1 for a 1. The array is shared between calls, and read-only.

    >>> ca_code(1)[:10]
    array([-1, -1,  1,  1, -1,  1,  1,  1,  1,  1], dtype=int8)
    """
    if prn not in range(1, len(_G2_DELAY_CHIPS) + 1):
        raise ValueError(f"PRN {prn} has no C/A code: they run from 1 to {len(_G2_DELAY_CHIPS)}")
    g2 = np.roll(_register_output((2, 3, 6, 8, 9, 10)), _G2_DELAY_CHIPS[prn - 1])
    code = (1 - 2 * (_register_output((3, 10)) ^ g2)).astype(np.int8)
    code.flags.writeable = False
    return code


def cross_correlation(target: int, interferer: int, line_khz: int = 0) -> NDArray[np.complex128]:
    """Return the correlation of two C/A codes over one period, scaled so that a code with itself peaks at 1.

    Args:
        target: The PRN of the receiver's replica.
        interferer: The PRN of the received signal.
        line_khz: How far the interferer's carrier is above the target's, in whole kHz. The two carriers are in phase at
            the start of the target's code.

    Returns:
        1023 complex values, one for each whole-chip delay of the interferer behind the target.

    >>> sorted({round(1023 * value) for value in cross_correlation(3, 13).real})
    [-65, -1, 63]
    """
    return np.fft.ifft(_spectrum(target, line_khz) * _spectrum(interferer, 0).conj()) / CODE_CHIPS


@lru_cache(maxsize=256)
def _spectrum(prn: int, line_khz: int) -> NDArray[np.complex128]:
    return np.fft.fft(ca_code(prn) * np.exp(2j * np.pi * line_khz * (np.arange(CODE_CHIPS) + 0.5) / CODE_CHIPS))
