"""The recordings of a hindcast, opened and set on one time axis."""

from __future__ import annotations

import math
from dataclasses import replace

from orbits import GpsTime
from orbits.constellation import prn_text
from simcore.errors import InputError, KeyPath, SettingError
from simcore.recordings import iq
from simcore.recordings.logs import describe_log_file
from simcore.recordings.reading import read_all_signals
from simcore.recordings.rinex.bands import AllSignals, Carrier
from simcore.scenario.model import Scenario
from simcore.scenario.paths import listed
from simcore.signals.codes import system_of
from simcore.station.recorded.dating import arrange_recordings
from simcore.station.recorded.geometry import RecordingSet
from simcore.station.recorded.packed import PackedObservations
from simcore.station.recorded.timeline import Recording
from simcore.studies.hindcast.options import Options
from simcore.studies.hindcast.tracks import choose_epochs


def open_inputs(scenario: Scenario, options: Options, key: KeyPath) -> RecordingSet:
    """Return the recordings with their times and geometry."""
    start = scenario.start.time if scenario.start else None
    opened = []
    for name, given in options.files.items():
        try:
            opened.append(_open_input(name, listed(given), start, options))
        except InputError as error:
            raise SettingError((*key, "files", name), str(error)) from None
    found = arrange_recordings(scenario, opened, key)
    for each in found.inputs:
        if each.observations and len(choose_epochs(each.observations, own_span_s(scenario, each))[0]) < 2:
            raise SettingError((*key, "files", each.name), f"{each.path}: has fewer than two epochs within the span.")
    silent = found.geometry.sky.constellation.silent if found.geometry else frozenset()
    return replace(found, inputs=tuple(_drop_silent(each, silent, (*key, "files", each.name)) for each in found.inputs))


def _drop_silent(source: Recording, silent: frozenset[int], key: KeyPath) -> Recording:
    """Leave out satellites that send no C/A. A receiver may file their L1C/B under C/A's name."""
    if source.observations is None or silent.isdisjoint(source.observations.prns):
        return source
    signals = source.observations.unpack()
    read = signals.l1
    rows = [row for row, prn in enumerate(read.prns) if prn not in silent]
    named = prn_text(silent.intersection(read.prns))
    if not rows:
        raise SettingError(key, f"holds only {named}, whose health says that they send L1C/B and no C/A.")
    arrays = {name: values[rows] for name, values in vars(read).items() if getattr(values, "ndim", 0) == 2}
    warning = f"The measurements of {named} are left out, since their health says that they send L1C/B and no C/A."
    l1 = replace(read, prns=tuple(read.prns[row] for row in rows), warnings=(*read.warnings, warning), **arrays)
    carriers = {band: Carrier(own.phase_m[rows], own.slip[rows]) for band, own in signals.carriers.items()}
    return replace(source, observations=PackedObservations.of(AllSignals(l1, carriers)))


def own_span_s(scenario: Scenario, recording: Recording) -> tuple[float, float]:
    """Return the scenario's span in the recording's own times."""
    return -recording.offset_s, (scenario.duration_s or math.inf) - recording.offset_s


def _open_input(name: str, paths: tuple[str, ...], start: GpsTime | None, options: Options) -> Recording:
    """Read one receiver's files, and refuse them if they hold samples, one epoch, no date or no wanted system."""
    for each in paths:
        if iq.is_samples(each) and not describe_log_file(each):
            raise InputError(
                f"{each}: holds samples, and a hindcast needs observations. A `screen` study can track them."
            )
    path = paths[0]
    signals = read_all_signals(paths, receiver=name, near=start, columns=options.columns)
    read, epoch = signals.l1, signals.l1.epoch or start
    if len(read.time_s) < 2:
        raise InputError(f"{path}: has a single epoch, and a hindcast needs a series.")
    if epoch is None:
        raise InputError(f"{path}: has no date, which sets when the data bits match. Give its time 0 as `start`.")
    if not (held := {system_of(prn) for prn in read.prns}).intersection(options.systems):
        wanted = " or ".join(options.systems)
        raise InputError(f"{path}: has no satellite of {wanted}, only of {' and '.join(sorted(held))}: see `systems`.")
    span_s = float(read.time_s[0]), float(read.time_s[-1])
    packed = PackedObservations.of(signals)
    return Recording(name, path, packed, epoch, span_s, read.interval_s, read.position_m, more_paths=paths[1:])
