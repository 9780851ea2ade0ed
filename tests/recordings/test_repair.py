from dataclasses import replace

import numpy as np
import pytest

from simcore.recordings.repair import repair
from simcore.recordings.robust import median, sigma
from tests.recordings.receivers import WAVELENGTH, C, only, record


def test_the_robust_sigma_is_that_of_the_normal_values_among_outliers():
    values = np.random.default_rng(0).normal(0, 3, 100_000)
    values[:100], values[100:5000] = 1e9, np.nan
    assert sigma(values) == pytest.approx(3, rel=0.015)


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_the_median_matches_numpys(axis):
    rng = np.random.default_rng(1)
    values = np.where(rng.random((14, 9)) < 0.3, np.nan, rng.normal(size=(14, 9)))
    assert median(values, axis) == pytest.approx(np.nanmedian(values, axis))


@pytest.mark.parametrize("jump_ms", [1, -2])
def test_a_clock_jump_leaves_the_true_instants_and_no_slip(jump_ms):
    jumped = record(seconds=60, clock_s=lambda time_s: jump_ms / 1000 * (time_s >= 30))
    ahead_s = jump_ms / 1000 * (jumped.time_s >= 30)
    repaired = repair(jumped)
    assert repaired.instant_s == pytest.approx(jumped.time_s - ahead_s, abs=1e-9)
    assert repaired.observations.pseudorange_m == pytest.approx(jumped.pseudorange_m - C * ahead_s, abs=1e-6, rel=0)
    assert not repaired.observations.slip[:, 1:].any()


def test_a_drift_that_all_carriers_share_is_removed():
    clean = record(seconds=200, sigma_m=0.02)
    repaired = repair(replace(clean, carrier_m=clean.carrier_m - 0.3 * clean.time_s)).observations
    assert repaired.carrier_m == pytest.approx(clean.carrier_m, abs=0.1, rel=0)
    assert "at 0.3 m/s on all satellites" in repaired.warnings[0]


def test_a_slip_of_one_cycle_is_found_among_uneven_epochs_and_nothing_else_is():
    uneven = only(record(seconds=200), np.r_[0:50, 58:100, 106:200])
    uneven.carrier_m[2, 130:] += WAVELENGTH
    slip = repair(uneven).observations.slip[:, 1:]
    assert slip[2, 129]
    slip[2, 128:131] = False  # the steps either side are in doubt too
    assert not slip.any()
