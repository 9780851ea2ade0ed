"""The bound on a hazard for a code offset that is uniform over the code, in place of the worst one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from orbits.constants import FloatArray, IntArray
from simcore.envelope.constants import BIN_S
from simcore.studies.integrity.tails import Split
from simcore.studies.integrity.truth import Truth
from simcore.threats.exposure import ALL
from simcore.threats.passage import build_passage, lead_s


@dataclass(frozen=True, eq=False)
class Danger:
    """One victim's dangerous bins that have one worst interferer, and no gap longer than the smoothing's memory."""

    row: int
    bins: IntArray
    at_worst: FloatArray
    """Each monitor's bound on a hazard in them at any receiver, at the worst code offset."""


def find_dangers(truth: Truth, row: int, bins: IntArray, chances: FloatArray) -> Iterator[Danger]:
    """Yield the runs of a victim's dangerous bins, whose chances are on (monitor, bin)."""
    culprit, gap = truth.exposure.culprit[row, bins], lead_s(truth.setting.scenario) / BIN_S
    for prn in np.unique(culprit).tolist():
        own = np.flatnonzero(culprit == prn)
        for run in np.split(own, np.flatnonzero(np.diff(bins[own]) > gap) + 1):
            yield Danger(row, bins[run], chances[:, run].sum(axis=1))


def average_dangers(
    truth: Truth, dangers: Sequence[Danger], elsewhere: FloatArray, reach_bins: float, found: FloatArray | float
) -> FloatArray:
    """Return the bound for the worst approach, which takes the whole chance of any danger that it meets.

    `elsewhere` is the bound from all other bins, on (monitor, kind of error). Dangers whose worst offsets could not
    pass the bound already `found` keep those.
    """
    averaged, largest = cache(lambda danger: _average_over_offset(truth, danger)), elsewhere
    for end in (danger.bins[-1] for danger in dangers):
        met = [each for each in dangers if each.bins[0] <= end + reach_bins and each.bins[-1] >= end]
        chance = elsewhere + np.sum([each.at_worst for each in met], axis=0)[:, np.newaxis]
        if (np.minimum(chance, 1) > found).any():
            chance = elsewhere + np.sum([averaged(each) for each in met], axis=0)[:, np.newaxis]
        largest = np.maximum(largest, chance)
    return largest


def _average_over_offset(truth: Truth, danger: Danger) -> FloatArray:
    """Return each monitor's bound for a uniform offset. The receivers' offsets differ, so their chances add."""
    exposure, setting, where = truth.exposure, truth.setting, (danger.row, danger.bins)
    pair = exposure.prns[danger.row], int(exposure.culprit[danger.row, danger.bins[0]])
    first = max(int(danger.bins[0]) - math.ceil(lead_s(setting.scenario) / BIN_S), 0)
    bins = exposure.bins[first : danger.bins[-1] + 1]
    passage = build_passage(setting.scenario, exposure.tracks, pair, bins, truth.advantage_db)
    envelopes, own, whole = (
        [each.envelope(bins) for each in passage.pairs[0]],
        danger.bins - first,
        truth.split(ALL, *where),
    )
    steady_m, sigma_m = np.max([each.split_m[:, own] for each in envelopes], axis=0)
    others_m = (whole.steady_m - steady_m).clip(0), (whole.sigma_m**2 - sigma_m**2).clip(0)
    one_receiver = replace(setting, sky=replace(setting.sky, receivers={"": setting.sky.site}))
    alone, found = replace(truth.victim(*where), setting=one_receiver), np.zeros(len(setting.bounded))
    for envelope in envelopes:
        shares, (steady_m, sigma_m) = envelope.split_by_offset_m(own)
        by_offset = Split(steady_m + others_m[0], np.sqrt(sigma_m**2 + others_m[1]))
        chances = alone.missed_by_each(by_offset, setting.scenario.requirement.bound_m)
        found += chances[:, 0].sum(axis=-1).clip(max=1) @ shares
    return found
