"""The recordings of a screening, opened and set on one time axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from orbits import GpsTime
from simcore.errors import InputError, KeyPath, SettingError
from simcore.recordings import iq
from simcore.recordings.iq.opening import open_recording
from simcore.recordings.observations import Observations
from simcore.recordings.reading import read_observations
from simcore.scenario.model import Scenario
from simcore.studies.screen.options import Options


@dataclass(frozen=True, eq=False)
class Input:
    name: str
    path: str
    observations: Observations | None
    """None for samples, which are tracked only when the study runs."""
    epoch: GpsTime | None
    span_s: tuple[float, float]
    """By the recording's own times."""
    interval_s: float
    position_m: tuple[float, float, float] | None
    samples: int = 0
    offset_s: float = 0.0
    """Added to the recording's own times, it gives the study's."""

    @property
    def file_name(self) -> str:
        return Path(self.path).name


def open_inputs(scenario: Scenario, options: Options, key: KeyPath) -> tuple[GpsTime | None, tuple[Input, ...]]:
    """The zero of the study's time, which is `start` or else the first recording's, and the recordings."""
    start = GpsTime(scenario.start.week, scenario.start.tow_s) if scenario.start else None
    inputs = []
    for name, path in options.files.items():
        try:
            inputs.append(_opened(name, path, start, scenario, options))
        except InputError as error:
            raise SettingError((*key, "files", name), str(error)) from None
    epochs = [each.epoch for each in inputs if each.epoch is not None]
    if start is None and 0 < len(epochs) < len(inputs):
        undated = next(each for each in inputs if each.epoch is None)
        cause = f"{undated.path} has no date, and other recordings have. Give the moment of its time 0 as `start`."
        raise SettingError((*key, "files", undated.name), cause)
    zero = start or min(epochs, default=None)
    return zero, tuple(replace(each, offset_s=each.epoch - zero if each.epoch and zero else 0.0) for each in inputs)


def _opened(name: str, path: str, start: GpsTime | None, scenario: Scenario, options: Options) -> Input:
    if iq.is_samples(path):
        found, interval_s = open_recording(path, options.sample_format), scenario.tracking.integration_s
        return Input(name, path, None, found.epoch, (0.0, found.duration_s), interval_s, found.position_m, found.count)
    read = read_observations(path, receiver=name, near=start)
    if len(read.time_s) < 2:
        raise InputError(f"{path}: has a single epoch, and every monitor needs a series.")
    span_s = (float(read.time_s[0]), float(read.time_s[-1]))
    return Input(name, path, read, read.epoch, span_s, _nominal_interval_s(read), read.position_m)


def _nominal_interval_s(observations: Observations) -> float:
    """The interval that the receiver was set to, though its clock drifts and its times are rounded."""
    steps_s, usual_s = np.diff(observations.time_s), observations.interval_s
    mean_s = float(steps_s[np.abs(steps_s - usual_s) < usual_s / 2].mean())
    for simple_s in (1 / max(round(1 / mean_s), 1), round(mean_s), round(mean_s, 3)):
        if math.isclose(simple_s, mean_s, rel_tol=1e-3):
            return float(simple_s)
    return mean_s


def tracked(source: Input, scenario: Scenario, options: Options) -> list[Observations]:
    """The measurements of a recording of samples: at the tracking spacing, and then at FDCC's."""
    spacings_chips = (scenario.tracking.spacing_chips, scenario.monitors.fdcc.spacing_chips)
    return iq.track_file(source.path, options.sample_format, spacings_chips, scenario.tracking.integration_s)
