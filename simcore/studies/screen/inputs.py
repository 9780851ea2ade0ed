"""The recordings of a screening, opened."""

from __future__ import annotations

import math

import numpy as np

from orbits import GpsTime
from simcore.errors import InputError, KeyPath, SettingError
from simcore.recordings import iq
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.logs import describe_log_file
from simcore.recordings.observations import Observations
from simcore.recordings.reading import read_observations
from simcore.recordings.rinex.bands import AllSignals
from simcore.scenario.model import Scenario
from simcore.scenario.paths import listed
from simcore.station.recorded.packed import PackedObservations
from simcore.station.recorded.timeline import Recording
from simcore.studies.screen.options import Options


def open_inputs(scenario: Scenario, options: Options, key: KeyPath) -> list[Recording]:
    """Open each receiver's files, and report a fault under the key that names them."""
    start = scenario.start.time if scenario.start else None
    inputs = []
    for name, given in options.files.items():
        try:
            inputs.append(_open_input(name, listed(given), start, scenario, options))
        except InputError as error:
            raise SettingError((*key, "files", name), str(error)) from None
    return inputs


def _open_input(
    name: str, paths: tuple[str, ...], start: GpsTime | None, scenario: Scenario, options: Options
) -> Recording:
    """Read observations whole, or only the description of a file of samples."""
    path = paths[0]
    samples = [each for each in paths if iq.is_samples(each, options.sample_format) and not describe_log_file(each)]
    if samples:
        if len(paths) > 1:
            raise InputError(f"{samples[0]}: holds samples, which cannot be joined to other files. Give it alone.")
        found, interval_s = open_recording(path, options.sample_format), scenario.tracking.integration_s
        return Recording(
            name, path, None, found.epoch, (0.0, found.duration_s), interval_s, found.position_m, found.count
        )
    read = read_observations(paths, receiver=name, near=start, columns=options.columns)
    if len(read.time_s) < 2:
        raise InputError(f"{path}: has a single epoch, and every monitor needs a series.")
    span_s = (float(read.time_s[0]), float(read.time_s[-1]))
    packed, interval_s = PackedObservations.of(AllSignals(read, {})), _nominal_interval_s(read)
    return Recording(name, path, packed, read.epoch, span_s, interval_s, read.position_m, more_paths=paths[1:])


def _nominal_interval_s(observations: Observations) -> float:
    """Return the interval that the receiver was set to, though its clock drifts and its times are rounded."""
    steps_s, usual_s = np.diff(observations.time_s), observations.interval_s
    mean_s = float(steps_s[np.abs(steps_s - usual_s) < usual_s / 2].mean())
    for simple_s in (1 / max(round(1 / mean_s), 1), round(mean_s), round(mean_s, 3)):
        if math.isclose(simple_s, mean_s, rel_tol=1e-3):
            return float(simple_s)
    return mean_s
