"""Constants of IS-GPS-200, and the PRNs that carry an L1 C/A code."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

SPEED_OF_LIGHT_M_S = 299_792_458.0
L1_HZ = 1_575_420_000.0
EARTH_GM_M3_S2 = 3.986005e14
EARTH_RATE_RAD_S = 7.2921151467e-5
LINE_HZ = 1000.0
"""The spacing of the C/A spectrum's lines: codes interfere when their Doppler difference nears a multiple of it."""
DWELL_HZ = 0.1
"""A Doppler difference this near a line dwells on it, or grazes it if it turns back there."""

HOUR_S = 3600.0
DAY_S = 86_400.0
WEEK_S = 604_800.0

GPS_PRNS = range(1, 64)
SBAS_PRNS = range(120, 159)
QZSS_PRNS = range(193, 203)
PRN_RANGES = "GPS 1 to 63, SBAS 120 to 158 or QZSS 193 to 202"


def is_ca_prn(prn: object) -> bool:
    return not isinstance(prn, bool) and (prn in GPS_PRNS or prn in SBAS_PRNS or prn in QZSS_PRNS)
