"""The tables by which NumPy turns random bits into normal numbers, of which numba keeps a copy."""

import numpy as np
from numba.np.random import _constants

SURELY_UNDER = np.tile(_constants.ki_double.astype(np.int64), 2)
"""For each of the 256 layers, the 52-bit abscissa up to which all of the layer is under the density, twice over."""
SIGNED_WIDTHS = np.concatenate([_constants.wi_double, -_constants.wi_double])
"""What one bit of each layer's abscissa is worth, and then the same for the negative side."""
HEIGHTS = _constants.fi_double
"""exp(-x^2 / 2) at each layer's edge."""
TAIL_FROM = _constants.ziggurat_nor_r
