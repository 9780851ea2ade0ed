"""Which SBAS satellites send the same symbols."""

from __future__ import annotations

from collections.abc import Mapping

from simcore.scenario.signals import SignalSettings

USUAL_PROVIDERS = {
    "WAAS": (131, 133, 135, 138),
    "EGNOS": (120, 121, 123, 124, 126, 136),
    "MSAS": (129, 137, 139),
    "GAGAN": (127, 128, 132),
    "SDCM": (125, 140, 141),
    "BDSBAS": (130, 143, 144),
}
"""Illustrative: PRNs pass from one provider to another, and these are of about 2023."""

Providers = Mapping[int, tuple[int, float]]
"""For each PRN that shares symbols: the lowest PRN of its provider, and the mean product of two satellites' symbols."""


def find_providers(signals: SignalSettings) -> Providers:
    """Return the scenario's providers, or else the usual ones with all their symbols shared. Random data has none."""
    if signals.nav_data == "random":
        return {}
    if signals.sbas_providers is None:
        return {prn: (min(prns), 1.0) for prns in USUAL_PROVIDERS.values() for prn in prns}
    return {
        prn: (min(each.prns), each.shared_fraction) for each in signals.sbas_providers.values() for prn in each.prns
    }


def shared_fraction(providers: Providers, prn: int, other: int) -> float:
    """Return the mean product of the symbols that two satellites send at one time, as far as a provider sets it."""
    return providers[prn][1] if prn in providers and providers[prn] == providers.get(other) else 0.0
