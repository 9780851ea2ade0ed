"""A screening in words: what was flagged and why, and what could not be tested."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore.results import attributes, cell, table
from simcore.station.monitor_table import THRESHOLDS_NOTE, range_monitors
from simcore.station.variables import variable_names
from simcore.studies.screen.episodes import JOINED_S, MATCHED, UNCHECKED, UNEXPLAINED, Episode
from simcore.studies.screen.places import RECORDED, Screening
from simcore.studies.screen.station import SCREENED, RecordedStation
from simcore.studies.screen.timeline import moment_text

if TYPE_CHECKING:
    import xarray as xr


_MOST_ROWS = 40


def summarise(
    study: Screening, station: RecordedStation, episodes: Sequence[Episode], result: xr.Dataset
) -> dict[str, Any]:
    geometry, statistics = study.geometry, [variable_names(name)[0] for name in range_monitors()]
    tables = [_episode_table(station, episodes)] if episodes else []
    warnings, notes = (
        [
            text
            for name, diagnostics in zip(station.names, station.diagnostics, strict=True)
            for text in (*diagnostics[f"file_{kind}"], *(f"{name}: {each}" for each in diagnostics[kind]))
        ]
        for kind in ("warnings", "notes")
    )
    return attributes(
        "screen",
        [*_findings(study, station, episodes), *_skips(station)],
        export=["code_minus_carrier_m", "smoothed_code_minus_carrier_m", *statistics],
        tables=[*tables, _coverage_table(result, episodes, study.timeline.dt_s), _recording_table(study, result)],
        warnings=[
            *warnings,
            *station.warnings,
            *_warnings(study, station, result),
            *(geometry.sky.warnings if geometry else ()),
        ],
        assumptions=[*_assumptions(study, station), *notes, *(geometry.sky.constellation.notes if geometry else ())],
    )


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _findings(study: Screening, station: RecordedStation, episodes: Sequence[Episode]) -> Iterator[str]:
    ran = [name for name in SCREENED if not all(station.skipped[name])]
    time_s = study.timeline.time_s[study.timeline.shown]
    satellites = int(np.isfinite(station.arrays["code_m"][..., study.timeline.shown]).any(axis=(0, 2)).sum())
    what = f"{time_s[-1] - time_s[0]:.6g} s of {_counted(satellites, 'satellite')} at {_listed(station.names)}"
    if not ran:
        yield f"No monitor could run on {what}, so nothing is known of their faults."
        return
    if not episodes:
        yield f"No alert was raised by {_listed(ran)} in {what}."
        return
    causes = Counter(each.cause for each in episodes)
    words = {
        MATCHED: "matched to a predicted crossover",
        UNEXPLAINED: "unexplained",
        UNCHECKED: "not checked against orbits",
    }
    counts = _listed(f"{causes[cause]} {text}" for cause, text in words.items() if causes[cause])
    yield (
        f"There {'were' if episodes[1:] else 'was'} {_counted(len(episodes), 'episode')} of alerts in {what}: {counts}."
    )
    for cause in (MATCHED, UNEXPLAINED, UNCHECKED):
        own = [each for each in episodes if each.cause == cause]
        if own:
            worst = max(own, key=lambda each: each.peak)
            yield (
                f"{'The strongest' if own[1:] else 'The one'} {words[cause]} was on PRN {worst.prn} at "
                f"{station.names[worst.receiver]}, where {worst.monitor} reached {worst.peak:.3g} times its threshold "
                f"between {worst.first_s:g} and {worst.last_s:g} s"
                + (f": {_cause(worst)}." if cause == MATCHED else ".")
            )
    if silent := [name for name in ran if not any(each.monitor == name for each in episodes)]:
        yield f"No alert was raised by {_listed(silent)}."


def _skips(station: RecordedStation) -> Iterator[str]:
    """One sentence for each reason."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, reasons in station.skipped.items():
        for reason in filter(None, dict.fromkeys(reasons)):
            where = [receiver for receiver, own in zip(station.names, reasons, strict=True) if own == reason]
            groups.setdefault((reason, f" at {_listed(where)}" * (len(where) < len(reasons))), []).append(name)
    for (reason, place), names in groups.items():
        yield f"Skipped {_listed(names)}{place}: {reason}."


def _cause(episode: Episode) -> str:
    if episode.cause != MATCHED:
        return episode.cause
    when = cell(episode.crossover_s, ".1f", "")
    return f"PRN {episode.interferer} on the {episode.line_khz:g} kHz line" + f" at {when} s" * bool(when)


def _episode_table(station: RecordedStation, episodes: Sequence[Episode]) -> dict[str, Any]:
    shown = sorted(sorted(episodes, key=lambda each: -each.peak)[:_MOST_ROWS], key=lambda each: each.first_s)
    title = "Episodes of alerts" + f": the {_MOST_ROWS} strongest of {len(episodes)}" * (len(episodes) > _MOST_ROWS)
    columns: dict[str, Iterable[object]] = {
        "Monitor": [each.monitor for each in shown],
        "Receiver": [station.names[each.receiver] for each in shown],
        "PRN": [each.prn for each in shown],
        "From (s)": [f"{each.first_s:.1f}" for each in shown],
        "To (s)": [f"{each.last_s:.1f}" for each in shown],
        "Peak over threshold": [f"{each.peak:.2f}" for each in shown],
        "Elevation (degrees)": [cell(each.elevation_deg, ".0f") for each in shown],
        "Cause": [_cause(each) for each in shown],
    }
    return table(title, columns)


def _coverage_table(result: xr.Dataset, episodes: Sequence[Episode], dt_s: float) -> dict[str, Any]:
    shares = result.tested_s.sum(("receiver", "prn")).values / max(float(result.recorded.sum()) * dt_s, 1e-9)
    peaks = [abs(result[statistic]) / result[threshold] for statistic, threshold in map(variable_names, SCREENED)]
    columns: dict[str, Iterable[object]] = {
        "Monitor": SCREENED,
        "Share of the measurements tested": [f"{min(share, 1):.0%}" if share else "skipped" for share in shares],
        "Peak over threshold": [
            f"{float(peak.max()):.2f}" if share else "-" for peak, share in zip(peaks, shares, strict=True)
        ],
        "Episodes": [
            sum(each.monitor == name for each in episodes) if share else "-"
            for name, share in zip(SCREENED, shares, strict=True)
        ],
    }
    return table("What each monitor tested", columns)


def _recording_table(study: Screening, result: xr.Dataset) -> dict[str, Any]:
    inputs, places = study.inputs, study.geometry.places if study.geometry else {}
    columns = {
        "Receiver": [each.name for each in inputs],
        "File": [each.file_name for each in inputs],
        "Rate (Hz)": [f"{1 / each.interval_s:.4g}" for each in inputs],
        "From (s)": [f"{each.span_s[0] + each.offset_s:.1f}" for each in inputs],
        "To (s)": [f"{each.span_s[1] + each.offset_s:.1f}" for each in inputs],
        "Satellites": result.recorded.any("time_s").sum("prn").values.tolist(),
        "Position from": [places[each.name].origin if each.name in places else "-" for each in inputs],
    }
    return table("The recordings", columns)


def _warnings(study: Screening, station: RecordedStation, result: xr.Dataset) -> Iterator[str]:
    geometry, scenario = study.geometry, study.scenario
    diagnostics = dict(zip(station.names, station.diagnostics, strict=True))
    if coloured := [f"{name} (PRN {_listed(own['coloured'])})" for name, own in diagnostics.items() if own["coloured"]]:
        yield (
            f"The code noise is not white at {_listed(coloured)}, as after a tracking loop. FDCC allows for its "
            "measured spectrum, so its false-detection rate is approximate, and a slow tone that lasts for most of "
            "the recording counts as noise."
        )
    if geometry and (lost := [name for name in station.names if name not in geometry.places]):
        yield f"No position is known for {_listed(lost)}, so there is no mask or match. Give `site` or `receivers`."
    if scenario.constellation and not geometry:
        yield "The recordings have no date, so the orbits were not used. Give the moment of their time 0 as `start`."
    compared = [
        name for name, reason in zip(station.names, station.skipped["b_value_unsmoothed"], strict=True) if not reason
    ]
    if geometry and (rough := [name for name in compared if geometry.places[name].origin == RECORDED]):
        yield (
            f"B-values take the position of {_listed(rough)} from the file's header. Give surveyed ones "
            "under `receivers`."
        )
    if compared and result.b_value_unsmoothed_m.notnull().sum("prn").max() < 4:
        yield "With so few satellites, removing the receivers' clocks spreads one's error into the others' B-values."


def _assumptions(study: Screening, station: RecordedStation) -> Iterator[str]:
    timeline, settings = study.timeline, study.scenario.monitors
    yield f"Time 0 is {moment_text(timeline.zero, 0)}." if timeline.zero else "Times are the recordings' own."
    yield (
        f"All monitors but FDCC take a measurement every {timeline.dt_s:g} s, and count once their filter has run for "
        f"{settings.settle_taus:g} time constants. Alerts within {JOINED_S:g} s of each other are one episode."
    )
    yield THRESHOLDS_NOTE
    for name, diagnostics, source in zip(station.names, station.diagnostics, study.inputs, strict=True):
        if not diagnostics["no_fdcc"]:
            series = "less a running cubic and the clock" if diagnostics["no_carrier"] else "less carrier"
            yield (
                f"{name}: FDCC tests code {series}, {diagnostics['fdcc_samples']} measurements at a time at "
                f"{1 / source.interval_s:.4g} Hz, against {diagnostics['fdcc_threshold']:.2f}. Its statistic is "
                "discounted for the doubt in the estimated noise."
            )
    if study.geometry:
        yield (
            f"Satellites under {study.geometry.mask_deg:g} degrees are not screened. A crossover explains an FDCC "
            "alert if it predicts the frequencies, and another alert if it came in time and its worst error at "
            f"{study.scenario.tracking.spacing_chips:g} chip is half of what the alert takes. A match is no proof."
        )
    else:
        yield "Without orbits there is no elevation mask, and no alert is matched to a crossover."
