import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest

from simcore.recordings import Observations
from simcore.recordings.repair import repair
from simcore.scenario.fdcc import FdccSettings
from simcore.station.recorded.fdcc import design_detector, find_tones
from tests.recordings.receivers import record

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def looped(white, rate_hz, tau_s):
    kept = np.exp(-1 / tau_s / rate_hz)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)


NOISES = {
    "white": lambda white, rate_hz: white,
    "loop": lambda white, rate_hz: looped(white, rate_hz, 0.5),
    "second order": lambda white, rate_hz: looped(looped(white, rate_hz, 1), rate_hz, 0.3),
    "multipath": lambda white, rate_hz: white * np.geomspace(0.05, 2, 8)[:, None] + looped(white[::-1], rate_hz, 15),
}


def tones(code_m, rate_hz, p_fd=1e-7):
    time_s, detector = np.arange(code_m.shape[1]) / rate_hz, design_detector(FdccSettings(p_fd=p_fd), 1 / rate_hz)
    made = Observations(None, time_s, tuple(range(len(code_m))), code_m, 0 * code_m, slip=np.zeros(code_m.shape, bool))
    return find_tones(made, time_s, detector, np.arange(2, time_s[-1], 2.0), white=False), detector.threshold


@pytest.mark.parametrize("rate_hz", [10, 50])
@pytest.mark.parametrize("noise", NOISES)
def test_false_detections_keep_to_the_design_whatever_the_noise(noise, rate_hz):
    white = np.random.default_rng(1).normal(size=(8, 900 * rate_hz))
    found, threshold = tones(NOISES[noise](white, rate_hz), rate_hz, p_fd=0.01)
    interval = binomtest(int((found.statistic > threshold).sum()), found.statistic.size).proportion_ci(0.99)
    assert interval.low < 0.01 < 2 * interval.high
    assert found.coloured.all() if noise != "white" else not found.coloured.any()


@pytest.mark.parametrize("rate_hz", [5, 10, 50])
def test_outliers_and_fades_are_no_tones(rate_hz):
    rng = np.random.default_rng(2)
    white = rng.normal(size=(8, 300 * rate_hz))
    for code_m in (
        white + 50 * (rng.random(white.shape) < 1e-3),
        white * (1 + 3 * (np.arange(300 * rate_hz) // (37 * rate_hz) % 2)),
    ):
        found, threshold = tones(code_m, rate_hz)
        assert found.statistic.max() < threshold


@pytest.mark.parametrize(
    ("rate_hz", "tone_hz", "amplitude"), [(50, 6.25, 3.5), (50, 6.25, 300), (10, 2.25, 10), (10, 2.25, 300)]
)
def test_a_lasting_tone_between_bins_does_not_pass_for_noise(rate_hz, tone_hz, amplitude):
    """3.5 sigma at 50 Hz is the paper's twice the minimum amplitude."""
    time_s = np.arange(60 * rate_hz) / rate_hz
    code_m = np.random.default_rng(3).normal(size=(1, len(time_s))) + amplitude * np.sin(2 * np.pi * tone_hz * time_s)
    found, threshold = tones(code_m, rate_hz)
    assert found.statistic.min() > threshold
    assert np.abs(found.frequency_hz - tone_hz).max() == 0.25


def test_without_a_carrier_the_range_and_a_jumping_noisy_clock_are_removed():
    rng = np.random.default_rng(4)
    made = record(
        seconds=60, rate_hz=20, clock_s=lambda t: 1e-3 * (t > 31) + 2e-8 * np.sin(9 * t) + rng.normal(0, 1e-8, len(t))
    )
    code_m = made.pseudorange_m.copy()
    code_m[2] += np.sin(2 * np.pi * 4 * made.time_s)
    repaired = repair(Observations(None, made.time_s, made.prns, code_m))
    detector = design_detector(FdccSettings(), 0.05)
    found = find_tones(repaired.observations, repaired.instant_s, detector, np.arange(2, 60, 2.0), white=False)
    detected = found.statistic > detector.threshold
    assert detected[2].mean() > 0.9 and not np.delete(detected, 2, axis=0).any()


def test_the_design_follows_the_rate():
    assert [design_detector(FdccSettings(), 1 / rate_hz).samples for rate_hz in (4, 20, 33.3)] == [8, 40, 67]
    assert "needs 8" in design_detector(FdccSettings(), 0.5)
