"""The 24-satellite reference constellation of RTCA DO-229."""

import math

from orbits.constellation import Constellation
from orbits.kepler import Kepler, KeplerPieces
from orbits.orbit import Orbit
from orbits.time import GpsTime

_EPOCH = GpsTime(703, 344_063.0)
_SQRT_A = 5153.620087
_INCLINATION_DEG = 55.0
# Each plane's node longitude at the start of the week, and its satellites' mean anomalies, in degrees and PRN order.
_PLANES = {
    272.847: (268.126, 161.786, 11.676, 41.806),
    332.847: (80.956, 173.336, 309.976, 204.376),
    32.847: (111.876, 11.796, 339.666, 241.556),
    92.847: (135.226, 265.446, 35.156, 167.356),
    152.847: (197.046, 302.596, 333.686, 66.066),
    212.847: (238.886, 345.226, 105.206, 135.346),
}
_NOTE = (
    "The orbits are the 24 nominal slots of RTCA DO-229, with perfect clocks. "
    "They give statistics, and predict no real event."
)


def build_do229(start: GpsTime) -> Constellation:
    """Return the 24 nominal slots, in circular orbits that are valid at any date."""
    epoch_s, inclination = _EPOCH - start, math.radians(_INCLINATION_DEG)
    slots = [(math.radians(node), math.radians(mean)) for node, means in _PLANES.items() for mean in means]
    elements = [Kepler(epoch_s, _EPOCH.tow_s, _SQRT_A, 0.0, inclination, node, 0.0, mean) for node, mean in slots]
    orbits = {prn: Orbit.join(KeplerPieces([k]), [epoch_s], [math.inf]) for prn, k in enumerate(elements, 1)}
    return Constellation(start, orbits, notes=(_NOTE,))
