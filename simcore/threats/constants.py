"""The constants that the compiled searches share with their callers, which import numba only when they must."""

import numpy as np

from orbits import L1_HZ
from simcore.signals.codes import CHIP_RATE_HZ
from simcore.signals.lnav import PAGES

DRIFT_CHIPS_S = 1000 * CHIP_RATE_HZ / L1_HZ
"""How fast two codes slide past each other, for each kHz between their carriers."""
SLOT_S = 1.2
"""Two LNAV words."""
MATCHING = np.array([1, 0, 0, 0, 0] * 3 + [1] * 10, np.float32)
"""The slots of a frame that all GPS satellites share: each subframe's TLM and HOW, and all of subframes 4 and 5."""
FRAME_S = SLOT_S * len(MATCHING)
MESSAGE_S = FRAME_S * PAGES
SHAPE_STEPS = 32
STEP_S = 120.0
"""The world's scan samples the orbits this often. Cubics through the samples follow a Doppler shift to a millihertz."""
