"""A listed event as a scenario of its own, which searches for its worst."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import orbits
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky

_BEFORE_S, _SPAN_S = 400, 600


def follow_up(
    scenario: Scenario, sky: Sky, event: orbits.Crossovers, peak_s: float, name: str, place: orbits.Site | None = None
) -> dict[str, Any]:
    """Return a scenario whose `event` study searches for the worst of one event, whose envelope peaks at `peak_s`.

    The station stays at the scenario's site, unless `place` is given. The receiver nearest the site is then moved
    there, and the others keep their offsets from it.
    """
    time_s = float(event.time_s[0])
    shift_s = math.floor(min(time_s, peak_s)) - _BEFORE_S
    given = shift_scenario(scenario, sky, name, shift_s, _SPAN_S + math.ceil(abs(peak_s - time_s) / 100 - 0.5) * 100)
    if place is not None:
        _, _, nearest = min((math.hypot(*sky.site.local_m(each)), key, each) for key, each in sky.receivers.items())
        site = {"lat_deg": place.lat_deg, "lon_deg": place.lon_deg, "height_m": place.height_m}
        given |= {"site": site | {"mask_deg": sky.mask_deg}, "receivers": _layout(sky.receivers, nearest)}
    study = {"pair": [int(event.prn_a[0]), int(event.prn_b[0])], "near_s": round(time_s - shift_s, 2)}
    given["studies"] = {
        "event": study | dict.fromkeys(("code_offset_chips", "carrier_phase_deg", "frame_offset_s"), "worst")
    }
    return {key: given[key] for key in Scenario.model_fields if key in given}


def shift_scenario(scenario: Scenario, sky: Sky, name: str, shift_s: int, span_s: int) -> dict[str, Any]:
    """Return the scenario's keys for a span that begins `shift_s` later, with no studies and no other fault."""
    start = sky.constellation.start + shift_s
    given = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    given |= {"name": name, "start": {"week": start.week, "tow_s": round(start.tow_s, 6)}, "duration_s": span_s}
    signals = given.get("signals", {})
    for other_fault in ("ionospheric_gradient", "receiver_fault"):
        signals.pop(other_fault, None)
    for rise in signals.get("flex_power", ()):
        rise |= {key: rise[key] - shift_s for key in ("from_s", "to_s") if rise.get(key) is not None}
    return given


def _layout(receivers: Mapping[str, orbits.Site], origin: orbits.Site) -> dict[str, dict[str, float]]:
    """Return the `receivers` keys that place each receiver by its offset from `origin`, to a centimetre."""
    axes = ("east_m", "north_m", "up_m")
    return {
        name: {axis: round(value, 2) + 0.0 for axis, value in zip(axes, origin.local_m(site), strict=True)}
        for name, site in receivers.items()
    }
