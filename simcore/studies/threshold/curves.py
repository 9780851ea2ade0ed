"""FDCC's two curves: the least detectable amplitude against frequency, and detection against amplitude."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from monitors.result import FloatArray
from simcore.studies.threshold.tone_trials import ToneTrials

RATIOS = 2.0 ** (np.arange(-24, 25) / 8)
"""The detection curve is tried at these multiples of the minimum detectable amplitude."""
CURVE_TRIALS = 1000
PAPER_FACTOR = 2.0
"""The paper reports twice Eq. 21, to allow for tones between bins. Where that is too little, FDCC is called blind."""
_MOST_BAND_BINS = 200


@dataclass(frozen=True)
class BandCurve:
    """The minimum detectable amplitude at the worst phase, against frequency."""

    trials: ToneTrials
    """These have no tone, and the sigma that the detector assumes."""

    @staticmethod
    def of(quiet: ToneTrials) -> BandCurve:
        return BandCurve(replace(quiet, sigma_ratio=1.0))

    def compute(self) -> dict[str, FloatArray]:
        """Return the curve in sigmas, the edges of the blind bands, and the loss between bins.

        The grid is fine at both ends of the band, and at quarters of a bin between them.
        """
        detector = self.trials.detector
        top, end = detector.samples / 2, np.arange(101) / 50
        whole = np.unique(np.linspace(1, top - 1, _MOST_BAND_BINS).astype(int))
        bins = np.concatenate([end, np.add.outer(whole, np.arange(4) / 4).ravel(), top - end])
        frequency_hz = np.unique((bins / detector.epoch_s).round(9))
        passed = np.abs(self.trials.loop_response(frequency_hz))
        amplitude = detector.worst_phase_amplitude_m(frequency_hz, 1.0) / passed
        excess = np.log(np.minimum(amplitude, 1e30) / (PAPER_FACTOR * self.trials.minimum_amplitude))
        seen = np.flatnonzero(excess <= 0)

        def crossing(inside: int, outside: int) -> float:
            if outside == len(excess):
                return math.nan
            return float(np.interp(0, excess[[inside, outside]], frequency_hz[[inside, outside]]))

        edges_hz = np.array([crossing(seen[0], seen[0] - 1), crossing(seen[-1], seen[-1] + 1)])
        middle = np.abs(frequency_hz * detector.epoch_s - top / 2) <= max(top / 4, 1)
        between = amplitude[middle].max(keepdims=True) / self.trials.minimum_amplitude
        return {"frequency_hz": frequency_hz, "amplitude": amplitude, "edges_hz": edges_hz, "between": between}


@dataclass(frozen=True)
class DetectionCurve:
    """The rate of detection against the tone's amplitude."""

    trials: ToneTrials
    """The amplitude of their tone is ignored, so that cases which differ in it alone share a curve."""

    @staticmethod
    def of(faulty: ToneTrials) -> DetectionCurve:
        return DetectionCurve(_with_amplitude(faulty, 0.0))

    def compute(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Count the missed detections at each of `RATIOS`, and give their rate in closed form."""
        misses, theory = np.zeros((2, len(RATIOS)))
        tone = self.trials.tone and replace(self.trials.tone, phase_rad=self.trials.phase_rad)
        fixed = replace(self.trials, tone=tone)
        for index, amplitude in enumerate(RATIOS * fixed.minimum_amplitude):
            trials = _with_amplitude(fixed, amplitude)
            misses[index] = sum(np.count_nonzero(~batch.alert) for batch in trials.run_direct(CURVE_TRIALS, rng))
            theory[index] = trials.theory(np.array([trials.threshold]))[0]
        return {"misses": misses, "theory": theory}


def _with_amplitude(trials: ToneTrials, amplitude: float) -> ToneTrials:
    return replace(trials, tone=trials.tone and replace(trials.tone, amplitude=amplitude))
