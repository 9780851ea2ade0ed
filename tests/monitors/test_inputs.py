"""Masked arrays, and durations that are a whole number of samples but for rounding."""

import dataclasses

import numpy as np
import pytest

import monitors

RNG = np.random.default_rng(0)
SHAPE = (3, 4, 40)
TAPS = np.array([-0.2, -0.1, 0.1, 0.2])
PEAK = {"shape": 1 - np.abs(TAPS), "slope": -np.sign(TAPS), "correlation": np.eye(4)}
FDCC = monitors.Fdcc(rate_hz=5)
ARRAYS = {name: RNG.uniform(0.5, 1.5, SHAPE) for name in "ab"} | {"flag": RNG.random(SHAPE) < 0.5}
CALLS = {
    "hatch": lambda a, b, flag: monitors.hatch(a, b, 1.0, slip=flag),
    "ccd": lambda a, b, flag: monitors.ccd(a, b, 1.0, slip=flag),
    "ccd in view": lambda a, b, flag: monitors.ccd(a, b, 1.0, in_view=flag),
    "dsigma": lambda a, b, flag: monitors.dsigma(a, b, 1.0, slip=flag),
    "pseudorange_corrections": lambda a, b, flag: monitors.pseudorange_corrections(a, b),
    "broadcast_correction": lambda a, b, flag: monitors.broadcast_correction(a),
    "ground_sigma_m": lambda a, b, flag: monitors.ground_sigma_m("B", a, b),
    "b_values": lambda a, b, flag: monitors.b_values(a, sigma_m=b),
    "b_values by designator": lambda a, b, flag: monitors.b_values(a, sigma_m="C", elevation_deg=b),
    "unsmoothed_b_values": lambda a, b, flag: monitors.unsmoothed_b_values(a, b),
    "signal_deformation": lambda a, b, flag: monitors.signal_deformation(a, b[:, 0], 1.0, **PEAK),
    "held": lambda a, b, flag: monitors.held(flag, 1.0, 0.0),
    "projected_exclusion": lambda a, b, flag: monitors.projected_exclusion(flag, a, 2.0, recovery_s=0),
    "shared_tones": lambda a, b, flag: monitors.shared_tones(flag, a),
    "screen_geometry": lambda a, b, flag: monitors.screen_geometry(a, b, {0: 1}),
    "Fdcc.run": lambda a, b, flag: FDCC.run(a, b),
    "Fdcc.spectrum": lambda a, b, flag: FDCC.spectrum(a[..., :10], b[..., :10]),
    "Fdcc.minimum_amplitude_m": lambda a, b, flag: FDCC.minimum_amplitude_m(a),
    "Fdcc.worst_phase_amplitude_m": lambda a, b, flag: FDCC.worst_phase_amplitude_m(a[0, 0], b[0, 0]),
    "Fdcc.tone": lambda a, b, flag: FDCC.tone(1.0, a),
    "Fdcc.tone_energy": lambda a, b, flag: FDCC.tone_energy(1.0, a),
    "Fdcc.false_detection_rate": lambda a, b, flag: FDCC.false_detection_rate(a),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_masked_value_is_missing_and_a_masked_flag_is_not_set(name):
    masks = dict(zip(ARRAYS, np.random.default_rng(1).random((3, *SHAPE)) < 0.1, strict=True))
    masked = {key: np.ma.array(array, mask=masks[key]) for key, array in ARRAYS.items()}
    plain = {key: array.filled(False if key == "flag" else np.nan) for key, array in masked.items()}
    results = [CALLS[name](**arrays) for arrays in (masked, plain)]
    got, expected = (dataclasses.astuple(each) if dataclasses.is_dataclass(each) else (each,) for each in results)
    for ours, theirs in zip(got, expected, strict=True):
        assert not np.ma.isMaskedArray(ours)
        np.testing.assert_array_equal(ours, theirs)


def test_masks_count_in_integer_arrays_and_in_lists_of_rows():
    row = np.ma.array([2, 999, 4], mask=[False, True, False])
    np.testing.assert_array_equal(monitors.hatch(row, 0, 1.0), [2, np.nan, 4])
    np.testing.assert_array_equal(monitors.broadcast_correction([row, [4, 6, 8]]), [3, 6, 6])


def test_a_masked_satellite_is_not_known_to_screening():
    known = np.ma.array([True, True], mask=[False, True])
    assert not monitors.screen_geometry([[0.0], [0.0]], [[40.0], [50.0]], {5: 1}, known=known).any()


def test_a_missing_elevation_or_frequency_gives_a_missing_result():
    missing = np.ma.array([10.0], mask=True)
    assert np.isnan([monitors.ground_sigma_m(designator, missing, 2) for designator in "ABC"]).all()
    assert np.isnan(monitors.Fdcc().worst_phase(missing)).all()


def test_a_detection_with_no_frequency_does_not_disable_the_later_ones():
    epoch = np.arange(100)
    frequency_hz = np.ma.array(np.full(100, 0.5), mask=epoch == 3)
    excluded = monitors.projected_exclusion((epoch == 3) | (epoch == 50), frequency_hz, 2.0)
    np.testing.assert_array_equal(excluded, epoch >= 50)


@pytest.mark.parametrize(("dt_s", "hold_s", "count"), [(0.1, 0.3, 4), (0.1, 0.7, 8), (0.1, 0.29, 3), (2, np.inf, 20)])
def test_a_hold_lasts_its_whole_length(dt_s, hold_s, count):
    assert monitors.held(np.arange(20) == 0, dt_s, hold_s).sum() == count


def test_a_hold_needs_a_positive_interval():
    with pytest.raises(ValueError, match="must be positive"):
        monitors.held([True], 0.0, 1.0)


@pytest.mark.parametrize(
    ("run", "first"),
    [
        (lambda **keys: monitors.hatch(np.ones(9), 0, **keys), 2),
        (lambda **keys: monitors.dsigma(np.ones(9), 0, **keys).statistic, 2),
        (lambda **keys: monitors.ccd(np.ones(9), 0, **keys).statistic, 3),  # its first rate needs two samples
        (lambda **keys: monitors.signal_deformation(np.ones((4, 9)), 0.1, **keys, **PEAK).statistic, 2),
    ],
)
def test_three_samples_of_300_ms_settle_a_filter_for_900_ms(run, first):
    assert np.flatnonzero(np.isfinite(run(dt_s=0.3, settle_s=0.9)))[0] == first


def test_ccd_allows_exactly_the_unresolved_time():
    alert = monitors.ccd(np.ones(9), np.nan, 0.1, unresolved_s=0.3).alert
    assert np.flatnonzero(alert)[0] == 3
