"""The tables of a hindcast's summary, from the variables of each receiver and system."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from orbits import GpsTime
from simcore.results import cell, table
from simcore.station.recorded.timeline import format_moment
from simcore.studies.hindcast.combinations import AIDED
from simcore.studies.hindcast.gain import Estimate
from simcore.studies.hindcast.variables import read_estimate

_MOST_EVENTS, _FEW_EVENTS = 14, 5
_Row = tuple[object, ...]


def build_tables(ones: Sequence[xr.Dataset], zero: GpsTime | None) -> list[dict[str, Any]]:
    """Return the gains, the largest events and the calibration, leaving out a table with no row."""
    events = ("Victim", "Interferer", "Line (kHz)", "GPS time", "Offset (chips)", "Predicted peak (m)")
    listed = (
        (
            "Gains: measured over predicted",
            ("System", "Combination", "Gain", "95% interval", "Use"),
            [(one.receiver.item(), *row) for one in ones for row in _gain_rows(one)],
        ),
        (
            "Largest code events, by the best fit where there is one",
            (*events, "Predicted rms (m)", "Measured rms (m)", "Correlation"),
            [(one.receiver.item(), *row) for one in ones for row in _event_rows(one, zero)],
        ),
        (
            "Calibration",
            ("Scenario key", "Value", "95% interval", "Status"),
            [(one.receiver.item(), *row) for one in ones for row in _calibration_rows(one)],
        ),
    )
    return [
        table(title, dict(zip(("Receiver", *headings), zip(*rows, strict=True), strict=True)))
        for title, headings, rows in listed
        if rows
    ]


def _cells(estimate: Estimate, spec: str) -> tuple[str, str]:
    return cell(estimate.value, spec), f"{estimate.low:{spec}} to {estimate.high:{spec}}" if estimate.known else "-"


def _gain_rows(one: xr.Dataset) -> Iterator[_Row]:
    chosen = {one.code_combination.item(): "the code's gain", one.carrier_combination.item(): "the carrier's gain"}
    for name in one.combination.values.tolist():
        if (gain := read_estimate(one.sel(combination=name), "gain")).known:
            use = chosen.get(name, "none: L1 aids that loop" if name in AIDED else "")
            yield one.system.item().upper(), name, *_cells(gain, ".2f"), use


def _event_rows(one: xr.Dataset, zero: GpsTime | None) -> Iterator[_Row]:
    for index in range(min(one.sizes["event"], _MOST_EVENTS if one.fitted_correlation > 0.3 else _FEW_EVENTS)):
        event = {name[6:]: one[name].values[index] for name in map(str, one.data_vars) if name.startswith("event_")}
        moment = format_moment(zero, event["time_s"]).removesuffix(" GPS time")
        sizes = ("code_offset_chips", "predicted_peak_m", "predicted_rms_m", "measured_rms_m", "correlation")
        yield event["prn"], event["interferer_prn"], event["line_khz"], moment, *(cell(event[n], ".2f") for n in sizes)


def _calibration_rows(one: xr.Dataset) -> Iterator[_Row]:
    def row(key: str, estimate: Estimate, spec: str = ".3g") -> _Row:
        return key, *_cells(estimate, spec), "fitted" if estimate.known else "not fixed"

    for key in ("loop_bandwidth_hz", "spacing_chips") if one.gain.notnull().any() else ():
        kind = f" with {one.discriminator.item()}" if one[key].notnull() else ""
        yield row(f"tracking.{key}, for {one.system.item().upper()}{kind}", read_estimate(one, key))
    if one.system.item() != one.gain_system.item():
        return
    levels, offsets_db = one.dropna("elevation_deg", subset=["cn0_dbhz"]), one.power_offset_db.dropna("prn")
    if angles_deg := levels.elevation_deg.values.tolist():
        highest = _cells(read_estimate(levels.isel(elevation_deg=-1), "cn0_dbhz"), ".1f")
        status = "fitted" if angles_deg[-1] == 90 else f"taken from {angles_deg[-1]:g} degrees"
        yield "signals.zenith_cn0_dbhz", *highest, status
        lowest = read_estimate(levels.isel(elevation_deg=0), "cn0_dbhz")
        key = f"signals.antenna, from {angles_deg[0]:g} to {angles_deg[-1]:g} degrees: the lowest C/N0"
        yield row(key, lowest, ".1f")
    else:
        yield row("signals.zenith_cn0_dbhz and antenna", Estimate())
    if len(offsets_db):
        prn = offsets_db.prn.values[abs(offsets_db.values).argmax()]
        key = f"signals.power_offset_db of {len(offsets_db)} PRNs: the largest, PRN {prn}"
        yield row(key, read_estimate(one.sel(prn=prn), "power_offset_db"), ".1f")
    else:
        yield row("signals.power_offset_db", Estimate())
    for key in ("zenith_m", "horizon_m", "tau_s"):
        yield row(f"signals.multipath.{key}", read_estimate(one, f"multipath_{key}"))
