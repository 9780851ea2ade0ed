"""Figures of an event tracked from samples: the comparison with the correlator model, then those of any event."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from simcore.report.figures import event
from simcore.report.figures.figure import Figure

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def figures(result: xr.Dataset) -> list[Figure]:
    peaks_m = result.max_interference_error_m.fillna(0).values
    receiver, prn = np.unravel_index(peaks_m.argmax(), peaks_m.shape)
    one = result.isel(receiver=receiver, prn=prn)
    caption = (
        f"PRN {int(one.prn)} at {one.receiver.values}, the channel with the most self-interference: its unsmoothed "
        f"code error as tracked from the samples, and as the correlator model predicts it in the same "
        f"{float(result.bandwidth_hz) / 1e6:g} MHz. Below, the difference between the two without noise."
    )
    return [Figure("samples_and_model", caption, partial(_compared, one), panels=2), *event.figures(result)]


def _compared(one: xr.Dataset, errors: Axes, difference: Axes) -> None:
    time_s, clean_m, model_m = one.time_s.values, one.interference_error_m.values, one.model_interference_error_m.values
    if not np.array_equal(one.code_error_m.values, clean_m, equal_nan=True):
        errors.plot(time_s, one.code_error_m, color="0.7", linewidth=0.8, label="samples", rasterized=True)
    errors.plot(time_s, clean_m, color="C1", linewidth=2.2, label="samples without noise", rasterized=True)
    errors.plot(time_s, model_m, color="0.1", linewidth=0.8, label="model", rasterized=True)
    errors.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.1)
    difference.plot(time_s, clean_m - model_m, linewidth=0.8, rasterized=True)
    for axes, label in ((errors, "Code error (m)"), (difference, "Samples less model (m)")):
        axes.set(xlabel="Time after the start (s)", ylabel=label)
        axes.margins(x=0)
