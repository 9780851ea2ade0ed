"""A ranked event as a scenario of its own, staged to do its worst."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import orbits
from orbits.crossovers import find_same_event
from simcore.scenario.model import Scenario
from simcore.station.sky import Sky
from simcore.threats import catalogue
from simcore.threats.severity import MESSAGE_S

_BEFORE_S, _SPAN_S = 400, 600
_SAME_EVENT_S = 150.0


def follow_up(
    scenario: Scenario, sky: Sky, event: orbits.Crossovers, name: str, place: orbits.Site | None = None
) -> dict[str, Any]:
    """An `event` study of a list of one event, seen at `place` or else at the scenario's site."""
    shift_s = max(0, math.floor(event.time_s[0]) - _BEFORE_S)
    start = sky.constellation.start + shift_s
    given = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    given |= {"name": name, "start": {"week": start.week, "tow_s": round(start.tow_s, 6)}, "duration_s": _SPAN_S}
    signals = given.get("signals", {})
    for other_fault in ("ionospheric_gradient", "receiver_fault"):
        signals.pop(other_fault, None)
    for rise in signals.get("flex_power", ()):
        rise |= {key: rise[key] - shift_s for key in ("from_s", "to_s") if rise.get(key) is not None}

    first = next(iter(sky.receivers.values()))
    if place is not None:
        site = {"lat_deg": place.lat_deg, "lon_deg": place.lon_deg, "height_m": place.height_m}
        given |= {"site": site | {"mask_deg": sky.mask_deg}, "receivers": _layout(sky.receivers, first)}
    elif first == sky.site:
        place = first
    elif len(seen := _as_seen(sky, event, first)):
        place, event = first, seen
    else:  # An event is staged at the first receiver, and this one misses the line.
        receivers = given["receivers"]
        place, given["receivers"] = sky.site, {_unused("site", receivers): {}} | receivers
    given["studies"] = {"event": _staging(scenario, sky, event, place, shift_s)}
    return {key: given[key] for key in Scenario.model_fields if key in given}


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _layout(receivers: Mapping[str, orbits.Site], origin: orbits.Site) -> dict[str, dict[str, float]]:
    axes = ("east_m", "north_m", "up_m")
    return {
        name: {axis: round(value, 2) + 0.0 for axis, value in zip(axes, origin.local_m(site), strict=True)}
        for name, site in receivers.items()
    }


def _as_seen(sky: Sky, event: orbits.Crossovers, site: orbits.Site) -> orbits.Crossovers:
    time_s, pair = float(event.time_s[0]), (int(event.prn_a[0]), int(event.prn_b[0]))
    line_khz = int(event.line_khz[0])
    found = find_same_event(sky.constellation, site, pair, line_khz, time_s, _SAME_EVENT_S, mask_deg=sky.mask_deg)
    return found[found.time_s >= 0][:1]


def _staging(scenario: Scenario, sky: Sky, event: orbits.Crossovers, site: orbits.Site, shift_s: int) -> dict[str, Any]:
    a, b, line_khz, time_s = int(event.prn_a[0]), int(event.prn_b[0]), int(event.line_khz[0]), float(event.time_s[0])
    view = orbits.observe(sky.constellation, site, time_s, (a, b))
    tone = catalogue.tones(event)[0]
    # The lines are multiples of a's code rate as received. That changes which offset is the worst, and not how bad.
    tone[0] -= 1000 * line_khz * view.doppler_hz[0, 0] / orbits.L1_HZ
    apart_m = float(event.range_a_m[0] - event.range_b_m[0])
    message_s, offset_chips = catalogue.channel(scenario).worst_case(a, b, line_khz, tone, apart_m)
    sent_s = (sky.constellation.start + time_s).tow_s - float(view.pseudorange_m.mean()) / orbits.SPEED_OF_LIGHT_M_S
    return {
        "pair": [a, b],
        "near_s": round(time_s - shift_s, 2),
        "code_offset_chips": round(offset_chips, 2) if line_khz or scenario.signals.bandwidth_hz else "worst",
        "carrier_phase_deg": "worst",
        "frame_offset_s": round((message_s - sent_s) % MESSAGE_S, 2),
    }
