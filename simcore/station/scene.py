"""A scenario's satellites as its receivers get them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

import orbits
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.signals.navigation import NavData, find_broadcast_orbits
from simcore.signals.sbas import find_providers
from simcore.signals.scene import Scene
from simcore.station.sky import Sky, join_list

PEEK_DEG = 0.02
"""A satellite that culminates between two looks a minute apart stands less than this above both."""


class PrnsInView(list[int]):
    """The PRNs that are above the horizon at some time in a span. Those that stay `under_mask` only interfere."""

    def __init__(self, prns: Iterable[int], under_mask: Iterable[int]) -> None:
        super().__init__(prns)
        self.under_mask = frozenset(under_mask)


def build_scene(scenario: Scenario, sky: Sky, prns: Sequence[int]) -> Scene:
    """Return the signals of these satellites, as the scenario's receivers get them.

    All are tracked but the ghosts, and those that `find_prns_in_view` found to stay under the mask.
    """
    signals = scenario.signals
    untracked = sky.ghosts | prns.under_mask if isinstance(prns, PrnsInView) else sky.ghosts
    fault = signals.receiver_fault
    if fault and fault.receiver:
        check_receiver(sky, fault.receiver, ("signals", "receiver_fault", "receiver"))
    return Scene(
        constellation=sky.constellation,
        prns=tuple(prns),
        tracked=tuple(prn for prn in prns if prn not in untracked),
        site=sky.site,
        receivers=sky.receivers,
        mask_deg=sky.mask_deg,
        signals=signals,
        power=sky.power,
        nav_data=NavData(
            signals.nav_data_kind,
            find_broadcast_orbits(sky.constellation),
            scenario.seed,
            0,
            sky.subframes,
            providers=find_providers(signals),
        ),
        seed=scenario.seed,
        multipath_seed=scenario.seed,
    )


def without_faults(scene: Scene) -> Scene:
    """Return the scene with no ionospheric gradient and no receiver fault."""
    signals = scene.signals.model_copy(update={"ionospheric_gradient": None, "receiver_fault": None})
    return replace(scene, signals=signals)


def find_prns_in_view(sky: Sky, span_s: tuple[float, float]) -> PrnsInView:
    """Return the PRNs whose signals reach a receiver during a span, from above the mask or under it."""
    times_s = np.linspace(*span_s, int((span_s[1] - span_s[0]) // 60) + 2)
    prns = np.array(sky.constellation.prns)
    highest_deg = np.full(len(prns), np.nan)
    # A day at a time, and only for those not yet seen above the mask: a year of all would take minutes and gigabytes.
    for day_s, site in product(np.array_split(times_s, len(times_s) // 1440 + 1), sky.receivers.values()):
        if (unseen := ~(highest_deg > sky.mask_deg)).any():
            elevation_deg = orbits.observe(sky.constellation, site, day_s, prns[unseen].tolist()).elevation_deg
            highest_deg[unseen] = np.fmax(highest_deg[unseen], np.fmax.reduce(elevation_deg, axis=1) + PEEK_DEG)
    arriving = highest_deg > min(sky.mask_deg, 0.0)
    return PrnsInView(prns[arriving].tolist(), prns[arriving & (highest_deg <= sky.mask_deg)].tolist())


def check_receiver(sky: Sky, name: str, key: KeyPath) -> None:
    if name not in sky.receivers:
        raise SettingError(key, f"there is no such receiver; there are {join_list(sky.receivers)}.")
