"""One receiver's findings as described variables, and all the receivers' as one result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from orbits.constants import FloatArray
from simcore.results import Described, variable
from simcore.signals.codes import system_of
from simcore.studies.hindcast.combinations import CARRIER, CODE, NAMES
from simcore.studies.hindcast.events import correlate
from simcore.studies.hindcast.gain import SHIFTS_CHIPS, Estimate, Gain
from simcore.studies.hindcast.multipath_fit import MultipathFit
from simcore.studies.hindcast.power_fit import KNOTS_DEG, PowerFit
from simcore.studies.hindcast.receiver import SystemFindings
from simcore.studies.hindcast.tracks import Tracks

SERIES = {
    "predicted_code_error_m": "code error that the model gives for the scenario's tracking",
    "fitted_code_error_m": "the same for the tracking that fits best; NaN if the code shows no interference",
    "measured_code_error_m": "code less carrier, less its local trend",
    "predicted_carrier_error_m": "carrier error that the model gives",
    "measured_carrier_error_m": "the chosen combination of carriers, less its local trend",
}
# The field of `Event`, its type, its units and its meaning.
_EVENTS = (
    ("prn", int, "1", "PRN of the victim"),
    ("interferer_prn", int, "1", "PRN of the interferer"),
    ("line_khz", int, "kHz", "the line: the interferer's Doppler less the victim's"),
    ("time_s", float, "s", "the epoch nearest the line"),
    ("first_s", float, "s", "first epoch of the event"),
    ("last_s", float, "s", "last epoch of the event"),
    ("code_offset_chips", float, "chip", "the interferer's code delay behind the victim's"),
    ("predicted_peak_m", float, "m", "largest code error from this interferer, by the fitted tracking if there is one"),
    ("predicted_rms_m", float, "m", "rms of that error"),
    ("measured_rms_m", float, "m", "rms of the measured code error, with its noise and multipath"),
    ("correlation", float, "1", "correlation of the two; NaN over fewer than 8 epochs"),
    ("carrier_peak_m", float, "m", "largest predicted carrier error from this interferer"),
)
_MULTIPATH = {
    "zenith_m": ("m", "fitted sigma of the code multipath at high elevation"),
    "horizon_m": ("m", "fitted sigma of the code multipath at the horizon"),
    "tau_s": ("s", "fitted correlation time of the code multipath"),
}


def _with_interval(name: str, dims: str, estimates: Any, units: str, meaning: str) -> dict[str, Described]:
    """Describe estimates, which have the value and the two ends of its interval on a last axis."""
    value, low, high = np.moveaxis(np.array(estimates, float), -1, 0)
    return {
        name: variable(dims, value, units, meaning),
        f"{name}_low": variable(dims, low, units, f"low end of the 95% interval of {name}"),
        f"{name}_high": variable(dims, high, units, f"high end of the 95% interval of {name}"),
    }


def describe_receiver(
    tracks: Tracks,
    time_s: FloatArray,
    systems: Sequence[str],
    found: Mapping[str, SystemFindings],
    site: tuple[PowerFit, MultipathFit],
) -> xr.Dataset:
    """Return one receiver's variables. A system that it lacks has NaN, or an empty text."""
    power, multipath = site
    offsets_db = [power.offset_db.get(prn, Estimate()) for prn in tracks.prns.tolist()]
    levels_dbhz = [power.cn0_dbhz.get(knot, Estimate()) for knot in KNOTS_DEG]
    described = {
        "prn": variable("prn", tracks.prns, "1", "PRN; those of SBAS are 120 to 158, and of QZSS 193 to 202"),
        "time_s": variable("time_s", time_s, "s", "time after the start"),
        "system": variable("system", np.array(systems, object), "1", "system of the victims"),
        "combination": variable("combination", np.array(NAMES, object), "1", "combination of the measurements"),
        "shift_chips": variable("shift_chips", np.array(SHIFTS_CHIPS), "chip", "how wrong a control's code offset is"),
        "elevation_deg": variable("elevation_deg", np.array(KNOTS_DEG), "degree", "elevation"),
        "interval_s": variable("", tracks.interval_s, "s", "time between the epochs that were used"),
        "has_cn0": variable("", tracks.cn0_dbhz is not None, "1", "the amplitudes come from a recorded C/N0"),
        "multipath_has_noise": variable("", multipath.has_noise, "1", "the fitted multipath holds the noise too"),
        **_describe_series(tracks, found),
        **_describe_systems([found.get(system) for system in systems]),
        **_with_interval("cn0_dbhz", "elevation_deg", levels_dbhz, "dB-Hz", "fitted C/N0 of GPS, without range loss"),
        **_with_interval("power_offset_db", "prn", offsets_db, "dB", "fitted power over the mean of GPS"),
    }
    for key, (units, meaning) in _MULTIPATH.items():
        described |= _with_interval(f"multipath_{key}", "", getattr(multipath, key), units, meaning)
    events = [event for each in found.values() for event in each.events]
    for name, kind, units, meaning in _EVENTS:
        values = np.array([getattr(event, name) for event in events], kind)
        described[f"event_{name}"] = variable("event", values, units, meaning)
    return xr.Dataset(described)


def _describe_series(tracks: Tracks, found: Mapping[str, SystemFindings]) -> dict[str, Described]:
    """Return the predicted, fitted and measured errors of all systems, on (prn, time)."""
    series = np.full((len(SERIES), *tracks.code_m.shape), np.nan, np.float32)
    for each in found.values():
        code, carrier, rows = each.compared.code, each.compared.carrier, each.compared.rows
        # In the order of SERIES, and one by one, since each is as large as the recording.
        series[0, rows] = code.predicted_m
        series[1, rows] = _fitted_m(each)
        series[2, rows] = code.measured_m
        series[3, rows] = carrier.predicted_m
        series[4, rows] = carrier.measured_m
    series[:, np.isnan(tracks.carrier.values_m)] = np.nan
    pairs = zip(SERIES.items(), series, strict=True)
    return {name: variable("prn time_s", values, "m", meaning) for (name, meaning), values in pairs}


def _fitted_m(found: SystemFindings) -> FloatArray:
    """Return the code error of the tracking that fits best on (prn, time), or NaN if none does."""
    if found.loop.errors_m is None:
        return found.compared.code.predicted_m * np.nan
    return found.compared.predictor.total(found.loop.errors_m)


def _describe_systems(found: Sequence[SystemFindings | None]) -> dict[str, Described]:
    """Return the gains and the fitted tracking of each system. None stands for one that was not recorded."""

    def each(read: Any, missing: Any = np.nan) -> Any:
        return np.array([read(one) if one else missing for one in found], object if missing == "" else float)

    def estimates(name: str, read: Any, units: str, meaning: str) -> dict[str, Described]:
        return _with_interval(name, "system", each(read, Estimate()), units, meaning)

    by_name = [one.compared.code.gains | one.compared.carrier.gains if one else {} for one in found]
    gains = [[own.get(name, Gain()) for name in NAMES] for own in by_name]
    by_combination, controls = (
        [[getattr(gain, key) for gain in row] for row in gains] for key in ("estimate", "controls")
    )
    described = {
        **_with_interval("gain", "system combination", by_combination, "1", "measured over predicted error"),
        "control_gain": variable(
            "system combination shift_chips",
            np.array(controls),
            "1",
            "gain of a wrong offset, on what the true one leaves",
        ),
        **estimates(
            "other_discriminator_gain",
            lambda one: one.compared.other_discriminator.estimate,
            "1",
            "the code's gain for the discriminator that the scenario does not have",
        ),
        **estimates("loop_bandwidth_hz", lambda one: one.loop.bandwidth_hz, "Hz", "fitted bandwidth of the code loop"),
        **estimates("spacing_chips", lambda one: one.loop.spacing_chips, "chip", "fitted effective spacing"),
        "discriminator": variable(
            "system", each(lambda one: one.compared.likelier.discriminator, ""), "1", "discriminator of the fit"
        ),
        "bit_share": variable(
            "system", each(lambda one: one.loop.bit_share), "1", "share of matching bits that the spacing allows for"
        ),
        "carrier_loop_bandwidth_hz": variable(
            "system", each(lambda one: one.compared.carrier_loop_hz or np.nan), "Hz", "carrier loop taken; NaN for none"
        ),
        "symbols_split": variable(
            "system",
            each(lambda one: one.compared.predictor.model.split, missing=True).astype(bool),
            "1",
            "a symbol's edge splits a code period, as in the simulation; false if the mean overlap fits plainly better",
        ),
        "fitted_correlation": variable(
            "system",
            each(lambda one: correlate(_fitted_m(one), one.compared.code.measured_m)),
            "1",
            "correlation of the fitted with the measured code error, over the whole recording",
        ),
    }
    for observable in (CODE, CARRIER):
        names = each(lambda one, key=observable: getattr(one.compared, key).best.combination.name, "")
        meaning = f"the combination chosen for the {observable}"
        described[f"{observable}_combination"] = variable("system", names, "1", meaning)
    return described


def join_receivers(names: Sequence[str], done: Sequence[xr.Dataset]) -> xr.Dataset:
    """Put the receivers' variables other than series on one set of PRNs and times, and their events in one list."""
    parts = [each.drop_dims("event").drop_attrs(deep=False) for each in done]
    result = xr.concat(parts, "receiver", data_vars="all", coords="minimal", compat="override", join="outer")
    for dim in ("prn", "time_s"):
        result[dim].attrs = done[0][dim].attrs
    counts = [each.sizes["event"] for each in done]
    described = {
        "receiver": variable("receiver", np.array(names, object), "1", "receiver"),
        "prn_system": variable("prn", np.array(list(map(system_of, result.prn.values)), object), "1", "its system"),
        "event": variable("event", np.arange(sum(counts)), "1", "number; by receiver and system, the largest first"),
        "event_receiver": variable("event", np.repeat(np.array(names, object), counts), "1", "receiver"),
        **_describe_leading(result),
    }
    for name in (f"event_{row[0]}" for row in _EVENTS):
        described[name] = ("event",), np.concatenate([each[name].values for each in done]), done[0][name].attrs
    return result.assign(described)


def lay_out_series(block: xr.Dataset, joined: xr.Dataset) -> Iterator[xr.Dataset]:
    """Yield each of one receiver's series on the PRNs and times of all."""
    for name in SERIES:
        series = block[name].reindex(prn=joined.prn, time_s=joined.time_s)
        yield xr.Dataset({name: series.variable.set_dims(("receiver", *series.dims))})


def chosen_gain(one: xr.Dataset, observable: str) -> Estimate:
    """Return the gain of the chosen combination, from the variables of one receiver and system."""
    name = one[f"{observable}_combination"].item()
    return read_estimate(one.sel(combination=name), "gain") if name else Estimate()


def read_estimate(one: xr.Dataset, name: str) -> Estimate:
    """Return a variable of one receiver and system, with the two ends of its interval."""
    return Estimate(*(float(one[name + end]) for end in ("", "_low", "_high")))


def _describe_leading(result: xr.Dataset) -> dict[str, Described]:
    """Describe the gains of each receiver's first system that has any."""
    leading = []
    for row in range(result.sizes["receiver"]):
        own = [result.isel(receiver=row, system=k) for k in range(result.sizes["system"])]
        leading.append(next((one for one in own if one.gain.notnull().any()), own[0]))
    systems = np.array([one.system.item() for one in leading], object)
    described = {"gain_system": variable("receiver", systems, "1", "the system of `code_gain` and `carrier_gain`")}
    for observable in (CODE, CARRIER):
        gains = [chosen_gain(one, observable) for one in leading]
        meaning = f"measured over predicted {observable} error"
        described |= _with_interval(f"{observable}_gain", "receiver", gains, "1", meaning)
    return described
