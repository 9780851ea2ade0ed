"""A hindcast in words: whether self-interference is there, how large, when and from whom, or why it cannot tell."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from simcore.results import Answer, attributes
from simcore.scenario.basis import list_settings
from simcore.signals.codes import system_of
from simcore.station.assumptions import ENVELOPE_ONLY
from simcore.station.recorded.timeline import Recording, format_moment
from simcore.studies.hindcast import tables
from simcore.studies.hindcast.combinations import CARRIER, CODE, INDEPENDENT
from simcore.studies.hindcast.follow_up import build_follow_up
from simcore.studies.hindcast.gain import FOUND_SIGMAS, SHIFTS_CHIPS, Estimate
from simcore.studies.hindcast.meetings import BAND_HZ
from simcore.studies.hindcast.tracks import SHORTEST_INTERVAL_S
from simcore.studies.hindcast.variables import SERIES, chosen_gain, read_estimate
from simcore.text import listed

if TYPE_CHECKING:
    from simcore.studies.hindcast.study import HindcastStudy

_ABSENT_GAIN = 0.5
"""An error counts as absent only if its whole interval is under this share of the prediction."""
_STRONG_CARRIER_M = 0.01
"""A prompt turned this far has an interferer of about 15 dB, where first order is no longer enough."""
_PLAIN_CORRELATION = 0.2
CONDENSED = (
    "out_of_phase",
    "has_carrier",
    "has_measured_error",
    "predicted_code_peak_m",
    "predicted_carrier_peak_m",
    "measured_in_largest_event_m",
)
"""What `condense` adds for each system, and the stored result leaves out."""
_OTHER = {"early_late": "double-delta", "double_delta": "early-late"}


def condense(block: xr.Dataset) -> xr.Dataset:
    """Return one receiver's variables, with the few values that the summary needs of its series in their place."""
    of_prn, of_event = (
        np.array([system_of(prn) for prn in block[name].values.tolist()], str) for name in ("prn", "event_prn")
    )
    rows = []
    for system in block.system.values.tolist():
        own, largest_m = block.isel(prn=of_prn == system), np.nan
        for at in np.flatnonzero(of_event == system)[:1]:
            event = block.isel(event=at)
            during = slice(event.event_first_s.item(), event.event_last_s.item())
            largest_m = _largest_m(own.measured_code_error_m.sel(prn=event.event_prn.item(), time_s=during))
        rows.append(
            (
                system in block.attrs["out_of_phase"],
                bool(block.predicted_code_error_m.notnull().any()),
                bool(own.measured_code_error_m.notnull().any()),
                _largest_m(own.predicted_code_error_m),
                _largest_m(own.predicted_carrier_error_m),
                largest_m,
            )
        )
    columns = zip(CONDENSED, zip(*rows, strict=True), strict=True)
    return block.drop_vars(list(SERIES)).assign({name: ("system", list(values)) for name, values in columns})


def summarise(study: HindcastStudy, result: xr.Dataset, warnings: Sequence[str]) -> dict[str, Any]:
    """Return the result's attributes. It is joined from what `condense` returns."""
    parts = [
        (source, one)
        for source in study.inputs
        for one in (_select(result, source.name, system) for system in study.options.systems)
        if one.code_combination.item()
    ]
    ones, scenarios = [one for _, one in parts], {}
    described = [list(_describe_system(study, one)) for one in sorted(ones, key=_is_found, reverse=True)]
    (verdict, *also), *others = described or [["The recordings hold no signal of the systems that were asked for."]]
    findings = [text for sentences in others for text in sentences[1:]]
    for source, one in parts:
        if one.system.item() == one.gain_system.item() or one.fitted_correlation.notnull():
            name = "calibrated" + f"_{source.name}" * (len(study.inputs) > 1)
            name += f"_{one.system.item()}" * (one.system.item() != one.gain_system.item())
            if scenario := build_follow_up(study, source, one):
                scenarios[name] = scenario
            findings.append(_describe_calibration(study, one, name if scenario else None))
    answer = Answer(
        question="Is self-interference there in these recordings, and how large is it?",
        verdict=verdict,
        advice=f"The follow-up scenario `{next(iter(scenarios))}` has whatever the data could fit."
        if scenarios
        else "",
        also=[*also, *(sentences[0] for sentences in others)],
        decisive=[
            "signals.nav_data",
            *(f"tracking.{key}" for key in ("discriminator", "spacing_chips", "loop_bandwidth_hz")),
        ],
    )
    return attributes(
        "hindcast",
        findings,
        answer=answer,
        settings=list_settings(study.scenario, ENVELOPE_ONLY),
        export=[f"{kind}_{observable}_error_m" for observable in (CODE, CARRIER) for kind in ("predicted", "measured")],
        tables=tables.build_tables(ones, study.timeline.zero),
        warnings=[*warnings, *_warnings(study, parts)],
        assumptions=list(_assumptions(study, ones)),
        scenarios=scenarios,
    )


def _select(result: xr.Dataset, receiver: str, system: str) -> xr.Dataset:
    """Return the variables of one receiver and system, with that system's events alone."""
    own = np.array([system_of(prn) == system for prn in result.event_prn.values.tolist()], bool)
    one = result.sel(receiver=receiver, system=system)
    if system != "gps":  # the multipath is that of moving satellites
        names = [str(name) for name in one.data_vars if str(name).startswith("multipath_")]
        one = one.assign(dict.fromkeys(names, np.nan) | {"multipath_has_noise": False})
    return one.isel(event=own & (result.event_receiver.values == receiver))


def _largest_m(errors_m: xr.DataArray) -> float:
    return float(np.fmax.reduce(np.abs(errors_m.values), axis=None, initial=0))


def _is_found(one: xr.Dataset) -> bool:
    return any(chosen_gain(one, each).found for each in (CODE, CARRIER)) or bool(one.fitted_correlation.notnull())


def _describe_system(study: HindcastStudy, one: xr.Dataset) -> Iterator[str]:
    """Yield the answer for one receiver and system."""
    where = f"{one.system.item().upper()} at {one.receiver.item()}"
    gains = {observable: chosen_gain(one, observable) for observable in (CODE, CARRIER)}
    if not any(gain.known for gain in gains.values()):
        yield f"The file cannot tell about {where}: {_explain_nothing(one)}"
        return
    shown = [name for name, gain in gains.items() if gain.found or (name == CODE and one.fitted_correlation.notnull())]
    misplaced = [name for name, gain in gains.items() if name not in shown and _is_misplaced(one, name, gain)]
    if shown:
        opening = f"Self-interference is there in the {' and the '.join(shown)} of {where}."
    elif misplaced:
        opening = f"Self-interference seems to be there in {where}, but the file cannot give its size."
    elif any(gain.low > 0 for gain in gains.values()):
        opening = f"The file hints at self-interference in {where}, and cannot settle it."
    elif quiet := [name for name, gain in gains.items() if _is_absent(gain)]:
        opening = f"No self-interference was found in the {' or the '.join(quiet)} of {where}"
        opening += "".join(f", and the {name} cannot tell" for name in gains if name not in quiet) + "."
    else:
        opening = f"The file cannot tell whether {where} has self-interference."
    yield " ".join([opening, *(_describe_gain(one, name, gain) for name, gain in gains.items() if gain.known)])
    if misplaced:
        yield (
            f"The {' and the '.join(misplaced)} of {where} followed the prediction at the wrong phase. A carrier has "
            "probably lost its true fraction of a cycle, as after a half-cycle slip with no flag, so the gains may "
            "understate the error."
        )
        return
    if shown == [CARRIER]:
        yield _describe_largest_carrier(study, one, gains[CARRIER])
    if CODE in shown and one.discriminator.item() != study.scenario.tracking.discriminator:
        other = read_estimate(one, "other_discriminator_gain")
        yield (
            f"The code shows more plainly with {_OTHER[study.scenario.tracking.discriminator]} tracking, which the fit "
            f"takes: at the same spacing its gain is {other.value:.2f} (95%: {other.low:.2f} to {other.high:.2f})."
        )
    if CODE in shown:
        yield _describe_largest(study, one)
    elif _is_absent(gains[CODE]):
        yield _explain_quiet_code(study, one)
    elif not shown:
        yield _advise(one, min((gain for gain in gains.values() if gain.known), key=lambda gain: gain.sigma))


def _is_absent(gain: Estimate) -> bool:
    """Tell whether the error is plainly missing. Noise that pulls a wide interval below zero does not show that."""
    return gain.high - min(gain.value, 0.0) < _ABSENT_GAIN


def _is_misplaced(one: xr.Dataset, observable: str, gain: Estimate) -> bool:
    """Tell whether the error is there with the opposite sign, or for the code a quarter of a cycle away."""
    return gain.reversed or (observable == CODE and bool(one.out_of_phase))


def _explain_nothing(one: xr.Dataset) -> str:
    if not one.has_carrier:
        return "it has no usable carrier phase. A recording with L1 code and carrier from one receiver could."
    if not one.sizes["event"] and one.has_measured_error:
        return (
            f"no two of its satellites that share their data came within {BAND_HZ:g} Hz of a 1 kHz line. "
            "A recording through a meeting that a `crossovers` study lists could."
        )
    return (
        "its unbroken arcs are too short, or nothing is predicted within them. Some hours of all the satellites in "
        "view could, or some minutes at 1 Hz through an event that a `crossovers` study lists."
    )


def _describe_gain(one: xr.Dataset, observable: str, gain: Estimate) -> str:
    peak_m = float(one[f"predicted_{observable}_peak_m"])
    size = f"{peak_m:.2g} m" if observable == CODE else f"{1000 * peak_m:.2g} mm"
    verdict = ", which is no detection" if gain.low <= 0 else ", which is under three sigmas"
    if gain.found or gain.reversed:
        verdict = ""
    return (
        f"The {observable}'s error is predicted to reach {size}, and {one[f'{observable}_combination'].item()} shows "
        f"{gain.value:.2f} times the prediction (95%: {gain.low:.2f} to {gain.high:.2f}{verdict})."
    )


def _describe_largest(study: HindcastStudy, one: xr.Dataset) -> str:
    event, measured_m = one.isel(event=0), float(one.measured_in_largest_event_m)
    alike = f"Over the whole recording the two correlate at {one.fitted_correlation:.2f}."
    return (
        f"The largest was on PRN {event.event_prn.item()} from PRN {event.event_interferer_prn.item()}, on the "
        f"{event.event_line_khz.item()} kHz line at {format_moment(study.timeline.zero, event.event_time_s.item())}: "
        f"{event.event_predicted_peak_m:.2g} m by the best fit, and {measured_m:.2g} m measured with the noise. "
        + (alike if one.fitted_correlation > _PLAIN_CORRELATION else "It shows only in the sum of many events.")
    )


def _describe_largest_carrier(study: HindcastStudy, one: xr.Dataset, gain: Estimate) -> str:
    event = one.isel(event=int(one.event_carrier_peak_m.values.argmax()))
    return (
        f"By that gain, the largest was {1000 * gain.value * event.event_carrier_peak_m:.2g} mm, on the carrier of PRN "
        f"{event.event_prn.item()} in its meeting with PRN {event.event_interferer_prn.item()} around "
        f"{format_moment(study.timeline.zero, event.event_time_s.item())}."
    )


def _explain_quiet_code(study: HindcastStudy, one: xr.Dataset) -> str:
    other = read_estimate(one, "other_discriminator_gain")
    text = (
        "A narrower spacing, smoothing in the receiver, or carriers without their true fraction of a cycle would hide "
        "the code's error."
    )
    if one.system.item() == "sbas":
        return f"{text} So would symbols that differ between a provider's satellites."
    if not other.known:
        return text
    verdict = "do not bear that out" if other.high < _ABSENT_GAIN else "cannot exclude that"
    return (
        f"{text} So might {_OTHER[study.scenario.tracking.discriminator]} tracking, and the data {verdict}: at the "
        f"same spacing its gain is {other.value:.2f} (95%: {other.low:.2f} to {other.high:.2f})."
    )


def _advise(one: xr.Dataset, gain: Estimate) -> str:
    """Say what would show an error of half the predicted size."""
    times = max(math.ceil((FOUND_SIGMAS * gain.sigma / _ABSENT_GAIN) ** 2), 2)
    aids = {
        "epochs at 1 Hz": float(one.interval_s) > 2,
        "an L5 or L2C carrier": one.gain.sel(combination=list(INDEPENDENT)).isnull().all(),
        "C/N0": not one.has_cn0,
    }
    wanted = listed(text for text, lacking in aids.items() if lacking)
    more = f", or a shorter one that also has {wanted}" if wanted else ""
    return f"To show half the predicted error would take a recording about {times:,} times as long{more}."


def _describe_calibration(study: HindcastStudy, one: xr.Dataset, name: str | None) -> str:
    fixed = {
        "the loop bandwidth": one.loop_bandwidth_hz,
        "the spacing": one.spacing_chips,
        "C/N0 against elevation": one.cn0_dbhz,
        "the power offsets": one.power_offset_db,
        "the multipath's size": one.multipath_horizon_m,
        "the multipath's correlation time": one.multipath_tau_s,
    }
    fitted = [text for text, values in fixed.items() if values.notnull().any()]
    text = f"For {one.system.item().upper()} at {one.receiver.item()} the data fix {listed(fitted) or 'nothing'}."
    if fitted and (rest := [each for each in fixed if each not in fitted]):
        text += f" They could not fix {listed(rest, 'or')}."
    if not (study.geometry and one.receiver.item() in study.geometry.places):
        text += " Power and multipath need orbits in `constellation.source`, and a position."
    if name is None:
        return f"{text} A follow-up scenario needs a `site`, since the file has no position."
    if not fitted:
        return f"{text} So the follow-up scenario {name} only repeats your values, or the defaults."
    text += f" The follow-up scenario {name} has what was fitted, and the rest as it was."
    signals = study.scenario.signals
    if one.cn0_dbhz.notnull().any() and (signals.cn0_dbhz or signals.flex_power):
        text += " The fitted powers replace `signals.cn0_dbhz` and `signals.flex_power`."
    return text


def _warnings(study: HindcastStudy, parts: Sequence[tuple[Recording, xr.Dataset]]) -> Iterator[str]:
    yield from study.geometry.sky.warnings if study.geometry else ()
    yield from study.input_warnings
    for source, one in parts:
        if not one.has_cn0:
            yield (
                f"{source.name} has no C/N0 in dB-Hz, so all its signals were taken to be equally strong. That "
                "understates the error of a weak satellite."
            )
        if one.predicted_carrier_peak_m > _STRONG_CARRIER_M and one.fitted_correlation > _PLAIN_CORRELATION:
            yield f"{source.name} has an interferer of 15 dB or more, whose error a first-order prediction understates."
        if one.multipath_has_noise:
            yield (
                f"The code at {source.name} has less noise than the follow-up's tracking gives, so its noise could not "
                "be told from its multipath. The fitted sigmas hold both, and are upper bounds."
            )
        if not one.symbols_split:
            yield (
                f"SBAS at {source.name} fits plainly better if every chip counts with the symbols' mean overlap, so "
                "that was taken. The simulation splits a code period at a symbol's edge, which changes single events."
            )
        if one.spacing_chips.notnull() and not chosen_gain(one, CARRIER).found:
            yield (
                f"The spacing fitted for {one.system.item().upper()} at {source.name} takes every shared bit to have "
                "matched, as the carrier cannot tell. If fewer did, the true spacing and the worst error are larger."
            )


def _assumptions(study: HindcastStudy, ones: Sequence[xr.Dataset]) -> Iterator[str]:
    tracking, signals = study.scenario.tracking, study.scenario.signals
    loop = f"a {tracking.loop_bandwidth_hz:g} Hz code loop" if tracking.loop_bandwidth_hz else "no code loop"
    yield f"The prediction is for {tracking.discriminator} tracking at {tracking.spacing_chips:g} chip, with {loop}."
    yield (
        f"It is of first order in each interferer that the file holds within {BAND_HZ:g} Hz of a 1 kHz line. It is the "
        "mean over the data bits, so the scatter from bits that differ counts as noise."
    )
    if signals.nav_data in ("identical", "constant"):
        yield f"The data bits are {signals.nav_data}, as `signals.nav_data` says."
    else:
        yield "Satellites of one system match in their almanac pages, and in the first two words of each subframe."
    yield f"A gain's interval allows for the noise, for {len(SHIFTS_CHIPS)} wrong offsets, and for runs of equal bits."
    for one in ones:
        name, hertz = f"{one.system.item().upper()} at {one.receiver.item()}", float(one.carrier_loop_bandwidth_hz)
        if chosen_gain(one, CARRIER).known:
            yield f"The carrier of {name} is taken to have " + (f"a {hertz:g} Hz loop." if hertz > 0 else "no loop.")
        if one.multipath_horizon_m.notnull() and not one.multipath_has_noise:
            yield "The multipath is what the follow-up's tracking noise leaves of the code's error, and depends on it."
        if one.system.item() == "sbas":
            yield "SBAS satellites share symbols as `signals.sbas_providers` says: by default, all within a provider."
    for source in study.inputs:
        yield from source.notes
        if source.interval_s < 0.9 * SHORTEST_INTERVAL_S:
            yield f"{source.name} was thinned to about {1 / SHORTEST_INTERVAL_S:g} epochs a second."
    if study.geometry is None:
        yield "With no `constellation`, a follow-up scenario for GPS takes the built-in DO-229 orbits."
    yield from study.geometry.sky.notes[:-1] if study.geometry else ()
    yield from study.antenna_notes
