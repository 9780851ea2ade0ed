"""The monitors' statistics that a stored result holds, found from the result alone."""

from __future__ import annotations

from typing import NamedTuple

import xarray as xr


class Statistic(NamedTuple):
    """The names of one monitor's two variables, and how to draw them."""

    values: str
    threshold: str
    label: str
    signs: tuple[int, ...]
    """The sides of zero on which the threshold lies."""


def find_statistics(result: xr.Dataset) -> dict[str, Statistic]:
    """Return each monitor's statistic by its name: NAME_threshold_UNIT belongs with NAME_UNIT or NAME_statistic."""
    found = {}
    for threshold in map(str, result.data_vars):
        monitor, is_threshold, suffix = threshold.partition("_threshold")
        if is_threshold and (values := monitor + (suffix or "_statistic")) in result:
            attrs = result[values].attrs
            label = attrs.get("label", monitor) + (f" ({attrs['units']})" if suffix else " statistic")
            found[monitor] = Statistic(values, threshold, label, (1, -1) if suffix else (1,))
    return found
