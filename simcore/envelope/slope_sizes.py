"""The sizes of a pair's slopes on each line, which the sweep takes in place of the codes themselves."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbits.constants import FloatArray
from simcore.compiled import njit
from simcore.signals.codes import CODE_CHIPS

Singles = NDArray[np.float32]

_SETTLING_CHIPS = 300
_kernel: Any = njit(cache=True, fastmath={"contract", "nsz", "arcp", "reassoc", "nnan", "ninf"}, counted=False)


def size_slopes(correlations: np.ndarray, weights: Singles, shares: FloatArray, memory_chips: float) -> FloatArray:
    """Return `Receiver.slope_sizes` from each line's cross-correlation. The memory is that of the 1 kHz line."""
    wrapped = np.concatenate([correlations, correlations[:, : weights.shape[1]]], axis=1)
    real, imag = wrapped.real.astype(np.float32), wrapped.imag.astype(np.float32)
    found = np.zeros((len(correlations), 2))
    _size_lines(real, imag, weights, shares, memory_chips, np.empty((4, CODE_CHIPS), np.float32), found)
    return np.sqrt(found)


@_kernel
def _add_place(real: Singles, imag: Singles, weights: Singles, share: float, space: Singles) -> None:
    """Take the slopes at one place in each chip into the chips' mean and largest power, which are rows of `space`."""
    for chip in range(CODE_CHIPS):
        space[2, chip] = space[3, chip] = 0
    for lag in range(len(weights)):
        weight = weights[lag]
        if abs(weight) > 1e-9:
            for chip in range(CODE_CHIPS):
                space[2, chip] += weight * real[np.uint64(chip + lag)]
                space[3, chip] += weight * imag[np.uint64(chip + lag)]
    for chip in range(CODE_CHIPS):
        squared = space[2, chip] * space[2, chip] + space[3, chip] * space[3, chip]
        space[0, chip] += np.float32(share) * squared
        space[1, chip] = max(space[1, chip], squared)


@_kernel
def _size_lines(
    real: Singles,
    imag: Singles,
    weights: Singles,
    shares: FloatArray,
    memory_chips: float,
    space: Singles,
    found: FloatArray,
) -> None:
    """Fill `found` with the squares of the sizes."""
    for line in range(1, len(real)):
        for chip in range(CODE_CHIPS):
            space[0, chip] = space[1, chip] = 0
        for place in range(len(weights)):
            _add_place(real[line], imag[line], weights[place], shares[place], space)
        kept, forward, largest, lasting = math.exp(-1 / (memory_chips * line)), 0.0, 0.0, 0.0
        for chip in range(CODE_CHIPS):
            forward, largest = forward + space[0, chip] / CODE_CHIPS, max(largest, space[1, chip])
        backward = forward  # the code may drift either way
        for chip in range(-_SETTLING_CHIPS, CODE_CHIPS):
            forward = kept * forward + (1 - kept) * space[0, chip]
            backward = kept * backward + (1 - kept) * space[0, -1 - chip]
            lasting = max(lasting, forward, backward)
        found[line, 0], found[line, 1] = largest, lasting
