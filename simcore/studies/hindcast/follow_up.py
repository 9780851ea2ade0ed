"""What a hindcast fitted, as a scenario that is ready to run."""

from __future__ import annotations

from typing import Any

import xarray as xr

import orbits
from orbits.constants import DAY_S
from simcore.scenario.model import Scenario
from simcore.scenario.signals import Multipath
from simcore.signals.local import multipath_settings
from simcore.station.recorded.geometry import RecordingSet
from simcore.station.recorded.timeline import Recording
from simcore.studies.hindcast.receiver import fitted_tracking


def build_follow_up(recordings: RecordingSet, source: Recording, one: xr.Dataset) -> dict[str, Any] | None:
    """Return the scenario with the values fitted for one receiver and system, or None if it has no place to be.

    What the data could not fix stays as the scenario has it.
    """
    scenario, system, zero = recordings.scenario, one.system.item(), recordings.timeline.zero
    given = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"studies"})
    tracking = fitted_tracking(
        scenario.tracking, one.discriminator.item(), float(one.loop_bandwidth_hz), float(one.spacing_chips)
    )
    given["tracking"] = given.get("tracking", {}) | tracking.model_dump(
        include={"discriminator", "spacing_chips", "loop_bandwidth_hz"}
    )
    given["signals"] = _fitted_signals(scenario, given.get("signals", {}), one)
    given["measured"] = _fitted_keys(one)
    given["name"] = f"{scenario.name[:40]}_calibrated"
    if zero:
        given["start"] = {"week": zero.week, "tow_s": zero.tow_s}
    if system != "gps" and not scenario.constellation:
        # No built-in orbits can stand in for these satellites.
        files = [str(each) for each in (source.path, *source.more_paths)] if source.more_paths else str(source.path)
        given["studies"] = {"hindcast": {"files": {source.name: files}, "systems": [system]}}
    elif site := given.get("site") or _site_of(source):
        span_s = max(round(source.span_s[1] + source.offset_s), 1) if scenario.constellation else DAY_S
        given |= {"site": site, "duration_s": given.get("duration_s", span_s)}
        given["constellation"] = _tracking_system(given.get("constellation", {"source": "do229"}), system)
        given["studies"] = {"crossovers": {}, "integrity": {}}
    else:
        return None
    return {key: given[key] for key in Scenario.model_fields if given.get(key, {}) not in ({}, [])}


def _fitted_keys(one: xr.Dataset) -> list[str]:
    """List the scenario keys whose values the data fixed."""
    has_power = bool(one.cn0_dbhz.notnull().any())
    is_fitted = {
        **{f"tracking.{key}": bool(one[key].notnull()) for key in ("spacing_chips", "loop_bandwidth_hz")},
        **{f"signals.{key}": has_power for key in ("antenna", "zenith_cn0_dbhz", "power_offset_db")},
        **{f"signals.multipath.{key}": bool(one[f"multipath_{key}"] > 0) for key in Multipath.model_fields},
    }
    return [key for key, fitted in is_fitted.items() if fitted]


def _site_of(source: Recording) -> dict[str, float] | None:
    if source.position_m is None:
        return None
    site = orbits.Site.from_position(source.position_m)
    return {"lat_deg": round(site.lat_deg, 7), "lon_deg": round(site.lon_deg, 7), "height_m": round(site.height_m, 2)}


def _tracking_system(constellation: dict[str, Any], system: str) -> dict[str, Any]:
    """Return the constellation with this system tracked, and no other, since each has a fit of its own."""
    systems = list(dict.fromkeys([*constellation.get("systems", ["gps"]), system]))
    kept = {key: value for key, value in constellation.items() if key != "tracked_systems"}
    return kept if system == "gps" else kept | {"systems": systems, "tracked_systems": [system]}


def _fitted_signals(scenario: Scenario, signals: dict[str, Any], one: xr.Dataset) -> dict[str, Any]:
    """Return the `signals` keys with the fitted antenna pattern, power offsets and multipath put in."""
    levels_dbhz, offsets_db = one.cn0_dbhz.dropna("elevation_deg"), one.power_offset_db.dropna("prn")
    if len(levels_dbhz):
        # The measured powers hold whatever these keys stood for.
        signals = {key: value for key, value in signals.items() if key not in ("cn0_dbhz", "flex_power")}
        top_dbhz = round(float(levels_dbhz[-1]), 2)
        signals["zenith_cn0_dbhz"] = top_dbhz
        signals["antenna"] = {f"{each.elevation_deg:g}": round(float(each) - top_dbhz, 2) + 0.0 for each in levels_dbhz}
        fitted_db = {f"{each.prn:d}": round(float(each), 2) + 0.0 for each in offsets_db}
        signals["power_offset_db"] = signals.get("power_offset_db", {}) | fitted_db
    fitted = {key: float(f"{one[f'multipath_{key}']:.3g}") for key in Multipath.model_fields}
    if fitted := {key: value for key, value in fitted.items() if value > 0}:
        signals["multipath"] = (multipath_settings(scenario.signals) or Multipath()).model_dump() | fitted
    return signals
