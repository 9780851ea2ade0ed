"""What a monitor gives back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
BoolArray = NDArray[np.bool_]


@dataclass(frozen=True)
class MonitorResult:
    """A monitor's test statistic, its threshold and its decision. Time is the last axis.

    Attributes:
        statistic: The test statistic, in the monitor's unit. It is NaN where there is no measurement, or a filter
            has not settled.
        threshold: The limit of the statistic's magnitude, in the same unit. It broadcasts against the statistic.
        alert: True where the monitor flags the measurement, in the shape of the statistic.

    >>> import numpy as np
    >>> step_m = np.array([0.5, -6.0])
    >>> MonitorResult(step_m, 4.0, np.abs(step_m) > 4.0).alert
    array([False,  True])
    """

    statistic: FloatArray
    threshold: FloatArray | float
    alert: BoolArray


def compared(statistic: FloatArray, threshold: FloatArray | float) -> MonitorResult:
    """Return the result of a two-sided test, which alerts where the statistic's magnitude passes the threshold."""
    return MonitorResult(statistic, threshold, np.abs(statistic) > threshold)
