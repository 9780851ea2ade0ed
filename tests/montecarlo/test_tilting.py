from dataclasses import replace

import numpy as np
import pytest

from monitors import Fdcc
from simcore.montecarlo.tally import run_trials
from simcore.montecarlo.tilting import FalseAlertTilt, MissTilt
from simcore.studies.threshold.bits import DataBits
from simcore.studies.threshold.tone_trials import Loop, Tone, ToneTrials
from simcore.studies.threshold.verdict import verdict

SHORT = {"rate_hz": 10.0, "epoch_s": 2.0}


def estimate(trials, method, count, seed=0):
    return run_trials(trials, method, count, np.random.default_rng(seed)).estimate()


def with_tone(quiet, ratio=1.0, frequency_hz=None, bits=None):
    tone = Tone(ratio * quiet.minimum_amplitude, frequency_hz or quiet.detector.reference_hz, None, bits)
    return replace(quiet, tone=tone)


def test_the_false_alert_tilt_reaches_chernoffs_bound_for_chi_square_bins():
    detector = Fdcc(rate_hz=21, epoch_s=1)
    half = detector.threshold / 2
    # There are ten bins of two degrees of freedom, and nine trials in ten are tilted.
    expected = np.log(10 * half / 0.9) + 1 - half
    assert FalseAlertTilt(detector, np.eye(21)).log_bound == pytest.approx(expected, abs=1e-9)


def test_the_miss_tilt_reaches_chernoffs_bound_for_a_noncentral_chi_square():
    detector = Fdcc(**SHORT)
    tone = detector.tone(2.0, 0.3) * 4
    power, tilt = detector.spectrum(tone, 1.0).max(), np.linspace(0, 3, 30_000)
    least = (tilt * detector.threshold - power * tilt / (1 + 2 * tilt) - np.log(1 + 2 * tilt)).min()
    assert MissTilt(detector, np.eye(20), tone).log_bound == pytest.approx(least - np.log(0.9), abs=1e-4)


LOOP = Loop(0.3)
LOOSE = SHORT | {"p_fd": 1e-3, "p_md": 1e-3}


@pytest.mark.parametrize(
    "trials",
    [
        ToneTrials(Fdcc(**LOOSE, window="hann", padding=4), Loop(), 1.05),
        ToneTrials(Fdcc(**LOOSE), Loop(0.7), 1.0),
        ToneTrials(Fdcc(**LOOSE, estimate_sigma=True, padding=2), Loop(0.8), 2.0),
        ToneTrials(Fdcc(**LOOSE, noise_spectrum=LOOP.spectrum(20)), LOOP, 1.0),
        with_tone(ToneTrials(Fdcc(**LOOSE), Loop(), 1.0), 1.4, 2.25),
        with_tone(ToneTrials(Fdcc(**LOOSE, window="hann", padding=4), Loop(), 1.0), 1.0, 2.2),
        with_tone(ToneTrials(Fdcc(**LOOSE, estimate_sigma=True, padding=2), Loop(), 1.0), 1.0, 2.2),
        with_tone(ToneTrials(Fdcc(**LOOSE), LOOP, 1.0), 0.8),
        with_tone(ToneTrials(Fdcc(**LOOSE), Loop(), 1.0), 1.1, bits=DataBits("identical", 0.003)),
    ],
)
def test_weighted_trials_agree_with_direct_ones_where_there_is_no_exact_form(trials):
    direct = estimate(trials, "direct", 150_000 if trials.tone and trials.tone.bits else 2_000_000)
    weighted = estimate(trials, "importance", 30_000)
    assert weighted.weighted
    assert weighted.trusted
    assert abs(np.log(weighted.rate / direct.rate)) < 3.5 * np.hypot(weighted.relative_error, direct.relative_error)


def test_weighted_trials_expose_a_faulty_detector():
    class Loud(Fdcc):
        def spectrum(self, epochs_m, sigma_m):
            return super().spectrum(epochs_m, sigma_m) * np.append(np.ones(49), 2)

    # With its Nyquist bin scaled like the others, as in the paper's text.
    found = estimate(ToneTrials(Loud(), Loop(), 1.0), "importance", 60_000)
    assert found.low < 7.7e-6 < found.high
    assert verdict(found, 1.1e-7) == "not met"
