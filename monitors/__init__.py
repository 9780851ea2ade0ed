"""GBAS monitors: arrays in, arrays out.

Time is the last axis. NaN or a masked entry is a missing measurement, and a masked flag is not set.
"""

from monitors.corrections import (
    b_values,
    broadcast_correction,
    ground_sigma_m,
    pseudorange_corrections,
    unsmoothed_b_values,
)
from monitors.deformation import signal_deformation
from monitors.divergence import ccd, dsigma
from monitors.exclusion import held, projected_exclusion, shared_tones
from monitors.fdcc import Fdcc, FdccResult
from monitors.prediction import predicted
from monitors.result import MonitorResult
from monitors.screening import screen_geometry
from monitors.slow_tones import slow_tone
from monitors.smoothing import hatch

__all__ = [
    "Fdcc",
    "FdccResult",
    "MonitorResult",
    "b_values",
    "broadcast_correction",
    "ccd",
    "dsigma",
    "ground_sigma_m",
    "hatch",
    "held",
    "predicted",
    "projected_exclusion",
    "pseudorange_corrections",
    "screen_geometry",
    "shared_tones",
    "signal_deformation",
    "slow_tone",
    "unsmoothed_b_values",
]
