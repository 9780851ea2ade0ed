"""Constants of IS-GPS-200, and the PRNs that carry an L1 C/A code."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Span = tuple[float, float]

SPEED_OF_LIGHT_M_S = 299_792_458.0
"""The speed of light in m/s (IS-GPS-200)."""
L1_HZ = 1_575_420_000.0
"""The frequency of the L1 carrier in Hz (IS-GPS-200)."""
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
PRNS_BY_SYSTEM = {"GPS": GPS_PRNS, "SBAS": SBAS_PRNS, "QZSS": QZSS_PRNS}
PRNS_BY_LETTER = {"G": (0, GPS_PRNS), "S": (100, SBAS_PRNS), "J": (192, QZSS_PRNS)}
"""By each system's letter in RINEX and SP3: what turns a satellite's number into its PRN, and the system's PRNs."""
PRN_RANGES = "{}, {} or {}".format(*(f"{name} {prns[0]} to {prns[-1]}" for name, prns in PRNS_BY_SYSTEM.items()))


def is_ca_prn(prn: object) -> bool:
    """Return whether a value is the PRN of an L1 C/A code."""
    return not isinstance(prn, bool) and any(prn in prns for prns in PRNS_BY_SYSTEM.values())
