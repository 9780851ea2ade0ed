"""A scenario's satellites as its receivers get them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import orbits
from simcore.errors import KeyPath, SettingError
from simcore.scenario.model import Scenario
from simcore.signals.navigation import BroadcastOrbits, NavData
from simcore.signals.scene import Scene
from simcore.station.sky import Sky, join_list


def build_scene(scenario: Scenario, sky: Sky, prns: Sequence[int]) -> Scene:
    """Return the signals of these satellites, as the scenario's receivers get them."""
    signals = scenario.signals
    fault = signals.receiver_fault
    if fault and fault.receiver:
        check_receiver(sky, fault.receiver, ("signals", "receiver_fault", "receiver"))
    return Scene(
        constellation=sky.constellation,
        prns=tuple(prns),
        tracked=tuple(prn for prn in prns if prn not in sky.ghosts),
        site=sky.site,
        receivers=sky.receivers,
        mask_deg=sky.mask_deg,
        signals=signals,
        power=sky.power,
        nav_data=NavData(signals.nav_data, BroadcastOrbits(sky.constellation), scenario.seed),
        seed=scenario.seed,
        multipath_seed=scenario.seed,
    )


def find_prns_in_view(sky: Sky, span_s: tuple[float, float]) -> list[int]:
    """Return the PRNs that come above the mask during a span, or so near it that a look each minute could miss it."""
    times_s = np.linspace(*span_s, int((span_s[1] - span_s[0]) // 60) + 2)
    seen = [
        orbits.observe(sky.constellation, site, times_s).elevation_deg > sky.mask_deg - 0.3
        for site in sky.receivers.values()
    ]
    return [prn for prn, above in zip(sky.constellation.prns, np.any(seen, axis=(0, 2)), strict=True) if above]


def check_receiver(sky: Sky, name: str, key: KeyPath) -> None:
    if name not in sky.receivers:
        raise SettingError(key, f"there is no such receiver; there are {join_list(sky.receivers)}.")
