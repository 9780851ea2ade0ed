"""What a monitor gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]


@dataclass(frozen=True)
class MonitorResult:
    statistic: FloatArray
    """NaN where there is no measurement, or a filter has not settled."""
    threshold: FloatArray | float
    """Of the statistic's magnitude; it broadcasts against the statistic."""
    alert: BoolArray


def compared(statistic: FloatArray, threshold: FloatArray | float) -> MonitorResult:
    """The result of a two-sided test."""
    return MonitorResult(statistic, threshold, np.abs(statistic) > threshold)
