"""A campaign's blocks added up, one at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from simcore.studies.integrity.background import CAUSES
from simcore.studies.integrity.campaign import Campaign
from simcore.studies.integrity.trial import STATISTICS

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 4000


@dataclass
class Totals:
    by_cell: dict[str, np.ndarray]
    """Each on (event, power difference, ...)."""
    cause_trials: np.ndarray
    cause_flags: np.ndarray
    worst_m: np.ndarray
    """By monitor, the largest undetected error at a receiver, and in `worst_trial` its (event, power, number)."""
    worst_trial: np.ndarray
    points: list[np.ndarray] = field(default_factory=list)
    """An even sample of the trials: the power's index, the largest error, and each statistic then."""
    survey: list[dict[str, np.ndarray]] = field(default_factory=list)


def add_up_blocks(campaign: Campaign, done: Sequence[xr.Dataset]) -> Totals:
    monitors, receivers = len(campaign.options.names), len(campaign.sky.receivers)
    both = (monitors, 2)
    summed = {"hazards": both, "receiver_hazards": (monitors, receivers), "alerted": (monitors,), "lock_lost": ()}
    summed |= {"excluded_s": (monitors,), "needless_s": (monitors,), "warning_s": both, "warned": both}
    summed |= {name + power: both for name in ("exposure_s", "estimate", "estimate_s") for power in ("", "_squared")}
    extremes = {"undetected_m": (np.fmax, both), "least_warning_s": (np.fmin, both), "interference_m": (np.fmax, ())}
    by_cell = {name: np.zeros(campaign.trials.shape + shape) for name, shape in summed.items()}
    by_cell |= {name: np.full(campaign.trials.shape + shape, np.nan) for name, (_, shape) in extremes.items()}
    totals = Totals(
        by_cell,
        np.zeros(len(CAUSES)),
        np.zeros((len(CAUSES), monitors)),
        np.zeros(monitors),
        np.zeros((monitors, 3), int),
    )
    totals.points.append(np.empty((0, 2 + len(STATISTICS))))
    stride = -(-int(campaign.trials.sum()) // _MOST_POINTS) or 1
    seen = 0
    for block in done:
        kinds: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        for key, values in block.data_vars.items():
            kind, _, name = str(key).partition(".")
            kinds[kind][name] = values.values
        if rows := kinds["survey"]:
            totals.survey.append({name: values[0] for name, values in rows.items()})
        if rows := kinds["cause"]:
            np.add.at(totals.cause_trials, rows["index"], 1)
            np.add.at(totals.cause_flags, rows["index"], rows["flagged"])
        if rows := kinds["rare"]:
            for name in ("estimate", "estimate_s"):
                np.add.at(by_cell[name], tuple(rows["cell"].T), rows[name])
                np.add.at(by_cell[f"{name}_squared"], tuple(rows["cell"].T), rows[name] ** 2)
        if rows := kinds["direct"]:
            cell, warning_s = tuple(rows["cell"][:, :2].T), rows["warning_s"]
            rows["exposure_s_squared"] = rows["exposure_s"] ** 2
            rows |= {"hazards": rows["exposure_s"] > 0, "receiver_hazards": rows["receiver_hazard"]}
            rows |= {"alerted": rows["excluded_s"] > 0, "least_warning_s": warning_s}
            rows |= {"warning_s": np.nan_to_num(warning_s), "warned": np.isfinite(warning_s)}
            for name in summed.keys() & rows.keys():
                np.add.at(by_cell[name], cell, rows[name])
            for name, (combine, _) in extremes.items():
                combine.at(by_cell[name], cell, rows[name])
            undetected_m = rows["undetected_m"][..., 0]
            worse = undetected_m.max(axis=0) > totals.worst_m
            totals.worst_m[worse] = undetected_m.max(axis=0)[worse]
            totals.worst_trial[worse] = rows["cell"][undetected_m.argmax(axis=0)][worse]
            points = np.column_stack([cell[1], undetected_m[:, 0], rows["statistic_ratio"]])
            totals.points.append(points[-seen % stride :: stride])
            seen += len(points)
    return totals
