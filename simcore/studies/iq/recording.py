"""The SigMF recordings that an `iq` study leaves beside its result."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from simcore.errors import KeyPath, SettingError
from simcore.recordings.iq import metadata
from simcore.recordings.iq.encoding import datatype_name
from simcore.recordings.iq.stream import Band
from simcore.recordings.iq.writing import Target, write_sigmf
from simcore.scenario.values import Number, OutputPath, Settings
from simcore.signals.scene import Scene
from simcore.station.event_setup import EventSetup

MOST_BYTES = 1e12
_LONGEST_NAME_BYTES = 200


class SigmfOptions(Settings):
    path: OutputPath
    """The recording's name, to which each receiver's is added if there are several. `sigmf: NAME` gives it alone."""
    datatype: Literal["ci8", "ci16", "cf32"] = "ci16"
    """I and Q as 8 or 16 bit integers, or as floats."""
    from_s: Number | None = None
    """Write from this time; by default the study's `from_s`."""
    to_s: Number | None = None
    """Write to this time; by default the study's `to_s`."""

    @model_validator(mode="before")
    @classmethod
    def _bare_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | Path) else given


@dataclass(frozen=True)
class Recordings:
    """The SigMF recordings that a study will write."""

    targets: Mapping[str, Target]
    """These are the files of each receiver, by its name."""
    numbers: range
    """The samples to write, counted from the start."""

    @property
    def size_bytes(self) -> int:
        return len(self.numbers) * sum(target.sample_bytes for target in self.targets.values())

    def write(self, scene: Scene, band: Band, scenario_name: str) -> None:
        """Synthesise each receiver's samples again, and write them scaled so that they do not clip."""
        from simcore.signals.iq.synthesis import Synthesiser

        first_s, last_s = self.numbers.start / band.sample_rate_hz, self.numbers.stop / band.sample_rate_hz
        for receiver, target in self.targets.items():
            source = Synthesiser(scene, receiver, band.sample_rate_hz, band.bandwidth_hz)
            amplitude = source.arrivals(np.linspace(first_s, last_s, int(last_s - first_s) + 2)).amplitude.max(axis=1)
            # A filtered code overshoots by up to a half, and I or Q of the noise has a sigma of 0.71.
            peak = 1.5 * amplitude.sum() + (3.5 if scene.signals.noise else 0.0) or 1.0
            prns = ", ".join(str(prn) for prn, size in zip(scene.prns, amplitude, strict=True) if size)
            write_sigmf(
                target,
                source,
                band,
                self.numbers,
                peak=peak,
                epoch=scene.constellation.start + first_s,
                site=scene.receivers[receiver],
                about=f"Simulated GPS L1 C/A, PRN {prns}: {scenario_name}, receiver {receiver}, from {first_s:g} s.",
            )


def plan_recordings(options: SigmfOptions, setup: EventSetup, band: Band, key: KeyPath) -> Recordings:
    """Plan the recordings, and refuse now what could not be written at the end of the run."""
    first_s = setup.span_s[0] if options.from_s is None else options.from_s
    last_s = setup.span_s[1] if options.to_s is None else options.to_s
    earliest_s = setup.span_s[0] - setup.warmup_s
    if not earliest_s <= first_s <= last_s - 0.001 <= setup.span_s[1] - 0.001:
        cause = f"`from_s` and `to_s` must be in order, and within the study's {earliest_s:g} to {setup.span_s[1]:g} s."
        raise SettingError(key, cause)
    targets = _name_targets(options, list(setup.unphased_scene.receivers), (*key, "path"))
    recordings = Recordings(targets, range(round(first_s * band.sample_rate_hz), round(last_s * band.sample_rate_hz)))
    if recordings.size_bytes > MOST_BYTES:
        cause = f"would be {recordings.size_bytes / 1e9:.0f} GB, over the limit of {MOST_BYTES / 1e9:.0f}"
        raise SettingError(key, f"{cause}: narrow `from_s` and `to_s`.")
    return recordings


def _name_targets(options: SigmfOptions, receivers: list[str], key: KeyPath) -> dict[str, Target]:
    """Give each receiver a file name of its own, and refuse any that cannot be written."""
    path = Path(options.path)
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a long name)
        raise SettingError(key, f"{path} is a folder: add a name for the recording.")
    stem = path.with_suffix("") if path.suffix.lower() in (metadata.META, metadata.DATA, metadata.ARCHIVE) else path
    labels = ["-" + re.sub(r"[^\w.-]", "_", name)[:40] for name in receivers] if len(receivers) > 1 else [""]
    if len({label.casefold() for label in labels}) < len(labels):
        labels = [f"-{number}{label}" for number, label in enumerate(labels, 1)]
    if max(len((stem.name + label).encode(errors="replace")) for label in labels) > _LONGEST_NAME_BYTES:
        raise SettingError(key, "the name is too long for a file.")
    targets = [Target(stem.with_name(stem.name + label), datatype_name(options.datatype)) for label in labels]
    for target in targets:
        if obstacle := target.obstacle():
            raise SettingError(key, obstacle)
    return dict(zip(receivers, targets, strict=True))
