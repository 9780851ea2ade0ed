"""An event measured from samples, with the correlator model's prediction beside it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from orbits.constants import FloatArray
from simcore.engine.job import Cost, Slab
from simcore.recordings.iq.stream import Band
from simcore.results import variable
from simcore.signals.measure import Measurements, measure
from simcore.signals.noise import ReceiverConfig
from simcore.signals.scene import Scene
from simcore.station.event_setup import keep_only_interference, loop_settling_s
from simcore.station.tiles import cut
from simcore.station.variables import CHANNEL
from simcore.studies.event import EventStudy
from simcore.studies.iq.recording import Recordings

if TYPE_CHECKING:
    import xarray as xr

_CPU_S_PER_CHANNEL_SAMPLE, _CPU_S_PER_NOISE_SAMPLE, _CPU_S_PER_WRITTEN_SAMPLE = 2e-9, 8e-9, 20e-9


def _describe_message(scene: Scene) -> list[str]:
    """Say what an outside receiver will decode from the samples, where that is not simply the broadcast ephemeris."""
    kind = scene.nav_data.kind
    if kind == "recorded":
        return ["The recorded subframes hold their own time and orbits, so a receiver may get no true fix from them."]
    if kind.startswith("lnav") and not all(scene.constellation.ephemeris(prn, 0.0) for prn in scene.prns):
        return [
            "So that a receiver can fix its position from the SigMF recording, the message holds the true two-body "
            "elements. Subframes 1 to 3 therefore match between satellites more than real ones, or an `event` study's."
        ]
    return []


@dataclass(frozen=True, eq=False, kw_only=True)
class IqStudy(EventStudy):
    """An `event` study whose measurements are tracked from synthesised samples."""

    band: Band
    recordings: Recordings | None

    @property
    def block_s(self) -> float:
        """The length of a block, which is long beside the lead-in that each must track and throw away."""
        return max(30.0, 6 * loop_settling_s(self.setup.sampler.design))

    def measure(self, scene: Scene, receiver: str, design: ReceiverConfig, first: int, count: int) -> Measurements:
        from simcore.station.iq_tracking import measure_samples

        return measure_samples(scene, receiver, design, first, count, self.band)

    def reduce(self, done: Sequence[xr.Dataset]) -> Iterator[Slab | xr.Dataset]:
        """Yield an `event` study's result with the correlator model's error beside it, and write any recordings."""
        peak_m = difference_m = np.array(np.nan)
        for piece in super().reduce(done):
            if isinstance(piece, Slab):
                model_m = self._run_model_m(piece.data.time_s.values)
                apart_m = np.abs(piece.data.interference_error_m.values - model_m)
                peak_m = np.fmax(peak_m, np.fmax.reduce(np.abs(model_m), axis=-1))
                difference_m = np.fmax(difference_m, np.fmax.reduce(apart_m, axis=-1))
                about = "the correlator model's self-interference error, at the same bandwidth"
                model = variable(CHANNEL, model_m, "m", about)
                yield Slab(piece.data.assign(model_interference_error_m=model), piece.along)
                continue
            if self.recordings:
                self.recordings.write(self.setup.scene, self.band, self.scenario.name)
            about = "largest difference between the self-interference errors of the samples and of the model"
            yield piece.assign(
                max_model_difference_m=variable("receiver prn", difference_m, "m", about),
                sample_rate_hz=variable("", self.band.sample_rate_hz, "Hz", "complex samples a second"),
                bandwidth_hz=variable("", self.band.bandwidth_hz, "Hz", "two-sided bandwidth of the front end"),
            ).assign_attrs(summary=self._extend_summary(piece.attrs["summary"], peak_m, difference_m))

    def _run_model_m(self, time_s: FloatArray) -> FloatArray:
        """Return the correlator model's self-interference error at these times."""
        sampler, scene = self.setup.sampler, keep_only_interference(self.setup.scene)
        ticks = sampler.ticks(*time_s[[0, -1]])
        runs = (ticks[run] for run in cut(len(ticks), 1.5 * super().block_s / sampler.dt_s))
        return np.concatenate([sampler.sample(scene, run, measure).interference_error_m for run in runs], axis=-1)

    def _extend_summary(self, summary: dict[str, Any], peak_m: FloatArray, difference_m: FloatArray) -> dict[str, Any]:
        """Add to an event's summary how far the samples are from the model, and how they were tracked."""
        findings, band = [], self.band
        if np.isfinite(difference_m).any():
            apart_m, largest_m = np.nanmax(difference_m), np.nanmax(peak_m)
            share = (
                f", or {100 * apart_m / largest_m:.1f}% of its {largest_m:.2f} m raw peak" if largest_m > 0.1 else ""
            )
            findings.append(
                f"Without noise, the samples' errors are within {apart_m:.3f} m of the correlator model's{share}."
            )
        if self.recordings:
            names = ", ".join(str(target.meta) for target in self.recordings.targets.values())
            findings.append(f"The samples ({self.recordings.size_bytes / 1e6:,.0f} MB) were written as {names}.")
        assumptions = [
            f"Measurements are tracked from complex samples at {band.sample_rate_hz / 1e6:g} MHz, behind an ideal "
            f"filter of {band.bandwidth_hz / 1e6:g} MHz, with no quantisation or oscillator noise.",
            "Each channel starts from the predicted code, carrier and bit edge; a search plays no part.",
        ]
        if self.recordings:
            assumptions += _describe_message(self.setup.unphased_scene)
        answer = summary.get("answer")
        return summary | {
            "answer": answer and answer | {"also": [*answer["also"], *findings]},
            "findings": [*summary["findings"], *findings],
            "assumptions": [*summary["assumptions"], *assumptions],
        }

    def cost(self) -> Cost:
        setup, scene = self.setup, self.setup.unphased_scene
        span_s = setup.span_s[1] - setup.span_s[0] + setup.warmup_s
        span_s += (max(round(span_s / self.block_s), 1) + 1) * (
            loop_settling_s(setup.sampler.design) + setup.sampler.fdcc.epoch_s
        ) + 6
        samples = span_s * self.band.sample_rate_hz * len(scene.receivers)
        passes = 1 if keep_only_interference(scene).signals == scene.signals else 2
        cpu_s = samples * passes * min(len(scene.prns), 11) * _CPU_S_PER_CHANNEL_SAMPLE
        cpu_s += samples * _CPU_S_PER_NOISE_SAMPLE if scene.signals.noise else 0.0
        written = len(self.recordings.numbers) * len(scene.receivers) if self.recordings else 0
        model = super().cost()
        return Cost(
            model.cpu_s + cpu_s + written * _CPU_S_PER_WRITTEN_SAMPLE,
            model.stored_bytes + (self.recordings.size_bytes if self.recordings else 0),
            model.memory_bytes,
            model.temporary_bytes,
        )
