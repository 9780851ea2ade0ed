"""A screening in words: what was flagged and why, and what could not be tested."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from simcore.envelope.constants import UNBOUNDED_M
from simcore.results import Answer, attributes, cell, table
from simcore.scenario.basis import list_settings
from simcore.station.assumptions import unused_monitor_keys
from simcore.station.monitor_table import MONITORS, THRESHOLDS_NOTE, predicting_monitors, range_monitors
from simcore.station.recorded.geometry import RECORDED
from simcore.station.recorded.station import RecordedStation
from simcore.station.recorded.timeline import format_moment
from simcore.station.sky import join_list
from simcore.station.variables import variable_names
from simcore.text import counted, listed
from simcore.threats.catalogue import error_text
from simcore.threats.episodes import JOINED_S, MATCHED, UNCHECKED, UNEXPLAINED, Episode

_MOST_ROWS = 500


def summarise(station: RecordedStation, episodes: Sequence[Episode]) -> dict[str, Any]:
    """Return the result's attributes: findings, tables, warnings and assumptions."""
    statistics = [variable_names(name)[0] for name in station.range_monitors]
    tables = [_episode_table(station, episodes)] if episodes else []
    verdict, *also = _findings(station, episodes)
    answer = Answer(
        question="Does any monitor flag these recordings, and was self-interference the cause?",
        verdict=verdict,
        advice="A `hindcast` study looks for errors that are too small for a monitor to flag.",
        margin="" if episodes else _state_margin(station),
        also=[*also, *_describe_predictions(station)],
        limits=list(_explain_skips(station)),
        table=tables[0] if tables else None,
        decisive=[f"monitors.{key}" for monitor in MONITORS.values() for key in monitor.threshold_keys],
    )
    return attributes(
        "screen",
        [],
        answer=answer,
        settings=list_settings(station.scenario, unused_monitor_keys(station.tested)),
        export=["code_minus_carrier_m", "smoothed_code_minus_carrier_m", *statistics],
        tables=[*tables, _coverage_table(station, episodes), _recording_table(station)],
        warnings=list(_warnings(station)),
        assumptions=list(_assumptions(station)),
    )


def _state_margin(station: RecordedStation) -> str:
    """Name the detector that came nearest its threshold."""
    ran = [name for name in station.tested if station.tested_s(name).any() and name not in predicting_monitors()]
    if not ran:
        return ""
    nearest = max(ran, key=lambda name: station.tested[name].peak)
    return f"The nearest to an alert was {nearest}, at {station.tested[nearest].peak:.0%} of its threshold."


def _findings(station: RecordedStation, episodes: Sequence[Episode]) -> Iterator[str]:
    """Yield what was flagged, and the strongest episode of each cause."""
    ran = [name for name in station.skipped if not all(station.skipped[name]) and name not in predicting_monitors()]
    time_s = station.timeline.time_s[station.timeline.shown]
    satellites = int(station.recorded.any(axis=0).sum())
    what = f"{time_s[-1] - time_s[0]:.6g} s of {counted(satellites, 'satellite')} at {join_list(station.names)}"
    if not ran:
        yield f"No monitor could run on {what}, so nothing is known of their faults."
        return
    if not episodes:
        yield f"No alert was raised by {listed(ran, 'or')} in {what}."
        return
    causes = Counter(each.cause for each in episodes)
    words = {
        MATCHED: "matched to a predicted crossover",
        UNEXPLAINED: "unexplained",
        UNCHECKED: "not checked against orbits",
    }
    counts = listed(f"{causes[cause]} {text}" for cause, text in words.items() if causes[cause])
    if len(causes) == 1:
        counts = ("all " if len(episodes) > 2 else "both " if episodes[1:] else "it was ") + words[episodes[0].cause]
    verb = "was" if len(episodes) == 1 else "were"
    yield f"There {verb} {counted(len(episodes), 'episode')} of alerts in {what}: {counts}."
    for cause in (MATCHED, UNEXPLAINED, UNCHECKED):
        if own := [each for each in episodes if each.cause == cause]:
            worst = max(own, key=lambda each: each.peak)
            yield (
                f"{'The strongest' if own[1:] else 'The one'} {words[cause]} was on PRN {worst.prn} at "
                f"{station.names[worst.receiver]}, where {worst.monitor} reached {worst.peak:.3g} times its threshold "
                f"between {worst.first_s:g} and {worst.last_s:g} s"
                + (f": {_describe_cause(worst)}.{_describe_prediction(worst)}" if cause == MATCHED else ".")
            )
    if silent := [name for name in ran if not any(each.monitor == name for each in episodes)]:
        yield f"No alert was raised by {listed(silent, 'or')}."


def _describe_predictions(station: RecordedStation) -> Iterator[str]:
    """Yield what the monitors that predict would have excluded. That is no sign of a fault, and so no episode."""
    arrays, timeline, tracking = station.arrays, station.timeline, station.scenario.tracking
    for name in predicting_monitors(station.tested):
        if not all(station.skipped[name]):
            excluded, tested, peaks = 0, 0, []
            for run in arrays.by_time(timeline.shown):
                bound_m = np.fmax.reduce(station.read_result(name, run=run).statistic, axis=0)
                excluded += arrays.read(f"{name}_alert", run=run).any(axis=0).sum()
                tested += np.isfinite(bound_m).sum()
                if not np.isnan(bound_m).all():
                    row, tick = np.unravel_index(np.nanargmax(bound_m), bound_m.shape)
                    peaks.append((bound_m[row, tick], station.prns[row], timeline.time_s[run][tick]))
            peak_m, prn, time_s = max(peaks, key=lambda each: (each[0], -each[1]))
            yield (
                f"At {tracking.spacing_chips:g} chip, {name} would have excluded satellites for "
                f"{excluded * timeline.dt_s:g} s of {tested * timeline.dt_s:g}. "
                f"The largest error that it allowed for was {peak_m:.2f} m, on PRN {prn} at {time_s:g} s."
            )


def _explain_skips(station: RecordedStation) -> Iterator[str]:
    """Yield one sentence for each reason why monitors were skipped."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, reasons in station.skipped.items():
        for reason in filter(None, dict.fromkeys(reasons)):
            where = [receiver for receiver, own in zip(station.names, reasons, strict=True) if own == reason]
            groups.setdefault((reason, f" at {join_list(where)}" if len(where) < len(reasons) else ""), []).append(name)
    for (reason, place), names in groups.items():
        yield f"Skipped {'each of ' if names[1:] else ''}{listed(names)}{place}: {reason}."


def _describe_cause(episode: Episode) -> str:
    if episode.cause != MATCHED:
        return episode.cause
    when = cell(episode.crossover_s, ".1f", "")
    return f"PRN {episode.interferer} on the {episode.line_khz:g} kHz line" + (f" at {when} s" if when else "")


def _describe_prediction(episode: Episode) -> str:
    if np.isnan(episode.predicted_m):
        return ""
    raw, smoothed = (_metres(each) for each in (episode.predicted_raw_m, episode.predicted_m))
    natural = "" if np.isnan(episode.natural_m) else f", or {_metres(episode.natural_m)} at the true code offset"
    return f" Its predicted error is at most {raw} unsmoothed, and {smoothed} smoothed{natural}."


def _metres(error_m: float) -> str:
    return "a chip" if error_m >= UNBOUNDED_M else f"{error_text(error_m)} m"


def _episode_table(station: RecordedStation, episodes: Sequence[Episode]) -> dict[str, Any]:
    shown = sorted(episodes, key=lambda each: -each.peak)[:_MOST_ROWS]
    part = f": {_MOST_ROWS} of {len(episodes):,}" if len(episodes) > _MOST_ROWS else ""
    columns: dict[str, Iterable[object]] = {
        "Monitor": [each.monitor for each in shown],
        "Receiver": [station.names[each.receiver] for each in shown],
        "PRN": [each.prn for each in shown],
        "From (s)": [f"{each.first_s:.1f}" for each in shown],
        "To (s)": [f"{each.last_s:.1f}" for each in shown],
        "Peak over threshold": [f"{each.peak:.2f}" for each in shown],
        "Elevation (degrees)": [cell(each.elevation_deg, ".0f") for each in shown],
        "Predicted error, smoothed (m)": ["-" if np.isnan(e.predicted_m) else error_text(e.predicted_m) for e in shown],
        "Cause": [_describe_cause(each) for each in shown],
    }
    return table(f"Episodes of alerts, the strongest first{part}", columns)


def _coverage_table(station: RecordedStation, episodes: Sequence[Episode]) -> dict[str, Any]:
    recorded_s, rows = max(station.recorded.sum() * station.timeline.dt_s, 1e-9), []
    for name, tested in station.tested.items():
        share, count = station.tested_s(name).sum() / recorded_s, sum(each.monitor == name for each in episodes)
        rows.append((f"{min(share, 1):.0%}", f"{tested.peak:.2f}", count) if share else ("skipped", "-", "-"))
    headings = ("Share of the measurements tested", "Peak over threshold", "Episodes")
    columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
    return table("What each monitor tested", {"Monitor": list(station.tested), **columns})


def _recording_table(station: RecordedStation) -> dict[str, Any]:
    inputs, places = station.inputs, station.geometry.places if station.geometry else {}
    columns = {
        "Receiver": [each.name for each in inputs],
        "File": [each.file_name for each in inputs],
        "Rate (Hz)": [f"{1 / each.interval_s:.4g}" for each in inputs],
        "From (s)": [f"{each.span_s[0] + each.offset_s:.1f}" for each in inputs],
        "To (s)": [f"{each.span_s[1] + each.offset_s:.1f}" for each in inputs],
        "Satellites": np.count_nonzero(station.recorded, axis=1).tolist(),
        "Position from": [places[each.name].origin if each.name in places else "-" for each in inputs],
    }
    return table("The recordings", columns)


def _warnings(station: RecordedStation) -> Iterator[str]:
    geometry, scenario = station.geometry, station.scenario
    yield from (text for each in station.diagnostics for text in each.warnings)
    yield from station.warnings
    coloured_prns = zip(station.names, (each.coloured_prns for each in station.diagnostics), strict=True)
    if coloured := [f"{name} (PRN {join_list(prns)})" for name, prns in coloured_prns if prns]:
        yield (
            f"The code noise is not white at {join_list(coloured)}, as after a tracking loop. FDCC allows for its "
            "measured spectrum, so its false-detection rate is approximate, and a slow tone that lasts for most of "
            "the recording counts as noise."
        )
    if geometry and (lost := [name for name in station.names if name not in geometry.places]):
        yield f"No position is known for {join_list(lost)}, so there is no mask or match. Give `site` or `receivers`."
    if scenario.constellation and not geometry:
        yield "The recordings have no date, so the orbits were not used. Give the moment of their time 0 as `start`."
    raw = next(name for name, monitor in range_monitors().items() if monitor.compares_raw_code)
    compared = [name for name, reason in zip(station.names, station.skipped[raw], strict=True) if not reason]
    if geometry and (rough := [name for name in compared if geometry.places[name].origin == RECORDED]):
        advice = "Give surveyed ones under `receivers`."
        yield f"B-values take the position of {join_list(rough)} from the file's header. {advice}"
    if compared and _count_most_satellites(station, raw) < 4:
        yield "With so few satellites, removing the receivers' clocks spreads one's error into the others' B-values."
    yield from geometry.sky.warnings if geometry else ()


def _count_most_satellites(station: RecordedStation, monitor: str) -> int:
    """Return the most satellites that a monitor tested at once at one receiver."""
    parts = (station.read_result(monitor, run=run) for run in station.arrays.by_time(station.timeline.shown))
    return max(np.isfinite(each.statistic).sum(axis=1).max() for each in parts)


def _assumptions(station: RecordedStation) -> Iterator[str]:
    timeline, settings = station.timeline, station.scenario.monitors
    yield f"Time 0 is {format_moment(timeline.zero, 0)}." if timeline.zero else "Times are the recordings' own."
    yield (
        f"All monitors but FDCC take a measurement every {timeline.dt_s:g} s, and count once their filter has run for "
        f"{counted(settings.settle_taus, 'time constant')}. "
        f"Alerts within {JOINED_S:g} s of each other are one episode."
    )
    yield THRESHOLDS_NOTE
    for name, diagnostics, source in zip(station.names, station.diagnostics, station.inputs, strict=True):
        if not diagnostics.no_fdcc:
            series = "less a running cubic and the clock" if diagnostics.no_carrier else "less carrier"
            yield (
                f"{name}: FDCC tests code {series}, {diagnostics.fdcc_samples} measurements at a time at "
                f"{1 / source.interval_s:.4g} Hz, against {diagnostics.fdcc_threshold:.2f}. Its statistic is "
                "discounted for the doubt in the estimated noise."
            )
    if station.geometry:
        yield (
            f"Satellites under {station.geometry.mask_deg:g} degrees are not screened. A crossover explains an FDCC "
            "alert if it predicts the frequencies, and another alert if it came in time and its worst error at "
            f"{station.scenario.tracking.spacing_chips:g} chip is half of what the alert takes. A match is no proof."
        )
    else:
        yield "Without orbits there is no elevation mask, and no alert is matched to a crossover."
    yield from (text for each in station.diagnostics for text in each.notes)
    yield from station.geometry.sky.constellation.notes if station.geometry else ()
    yield from station.antenna_notes
