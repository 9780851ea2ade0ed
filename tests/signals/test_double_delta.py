"""The double-delta discriminator against its closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from simcore.signals import code_sigma_m, cross_correlation, simulate_pair
from simcore.signals.codes import CHIP_LENGTH_M
from simcore.signals.measure import measure
from simcore.signals.noise import ReceiverConfig

DESIGN = ReceiverConfig(0.1, 0.4, 0.02, None, None, follows_prompt=False, discriminator="double_delta")
CROSSOVER = 22_650


def steepest_corner():
    """A whole lag at which the cross-correlation of PRN 3 and 13 goes from one extreme to the other and back."""
    values = cross_correlation(3, 13).real
    bend = np.abs(np.roll(values, 1) - 2 * values + np.roll(values, -1))
    assert bend.max() == pytest.approx(256 / 1023)
    return int(bend.argmax())


def errors_m(paper, build_scene, offset_chips, advantage_db, design=DESIGN):
    paper["signals"]["nav_data"] = "constant"
    options = {"code_offset_chips": offset_chips, "carrier_phase_deg": 0, "power_difference_db": advantage_db}
    return measure(build_scene(paper, pair=[3, 13], **options), "north200", design, CROSSOVER, 1).code_m[0, 0]


def test_a_straight_slope_gives_no_error(paper, build_scene):
    offset = steepest_corner() + 0.5
    assert abs(errors_m(paper, build_scene, offset, 10)) < 1e-3
    assert abs(errors_m(paper, build_scene, offset, 10, replace(DESIGN, discriminator="early_late"))) > 5


@pytest.mark.parametrize(("spacing", "advantage_db"), [(0.1, -6), (0.2, 0), (0.0625, 10)])
def test_the_steepest_corner_gives_r_d_over_16_where_it_lies_at_an_inner_tap(paper, build_scene, spacing, advantage_db):
    design, ratio = replace(DESIGN, spacing_chips=spacing), 10 ** (advantage_db / 20)
    # A real code's own flank is 1 less its shoulder, and the error moves the taps by its own size.
    expected = ratio * spacing / 16 / (1 - cross_correlation(3, 3).real[1])
    offsets = steepest_corner() + spacing / 2 + expected * np.array([-3, -1, 0, 1, 3])
    worst_m = max(abs(errors_m(paper, build_scene, offset, advantage_db, design)) for offset in offsets)
    assert worst_m == pytest.approx(expected * CHIP_LENGTH_M, rel=0.01)


def test_noise_is_the_root_of_d_over_2_t_cn0():
    expected_m = CHIP_LENGTH_M * np.sqrt(0.2 / (2 * 0.01 * 10**4.3))
    assert code_sigma_m(43, 0.2, 0.01, discriminator="double_delta") == pytest.approx(expected_m)
    with pytest.raises(ValueError, match="discriminator"):
        code_sigma_m(43, 0.2, 0.01, discriminator="strobe")


@pytest.mark.parametrize(("wide", "expected"), [(0.1, 0.5**0.5), (0.2, 0.0), (0.4, 0.0)])
def test_noise_is_correlated_only_with_an_early_minus_late_inside_the_outer_taps(paper, build_scene, wide, expected):
    """Early minus late at spacings a and b has a covariance of twice the smaller, which the outer pair cancels."""
    paper["signals"]["noise"] = True
    scene = replace(build_scene(paper, pair=[3, 13]), prns=(3,), tracked=(3,))
    found = measure(scene, "north200", replace(DESIGN, independent_spacing_chips=wide), 0, 20_000)
    assert np.corrcoef(found.code_m[0], found.independent_m[0])[0, 1] == pytest.approx(expected, abs=0.03)
    assert found.code_m.std() == pytest.approx(code_sigma_m(41.3, 0.1, 0.02, discriminator="double_delta"), rel=0.05)


def test_lock_is_lost_at_the_outer_taps_where_the_discriminator_is_flat(paper, build_scene):
    assert DESIGN.lock_range_chips == pytest.approx(0.1, abs=1e-3)
    assert replace(DESIGN, bandwidth_hz=4e6).lock_range_chips > 0.3
    paper["signals"]["nav_data"] = "constant"
    scene = build_scene(paper, pair=[3, 13], code_offset_chips=steepest_corner(), power_difference_db=30)
    # A corner that drifts past the replica can drag it along.
    code_m = measure(scene, "north200", replace(DESIGN, follows_prompt=True), 0, CROSSOVER).code_m[0]
    assert np.isnan(code_m).any()
    assert np.nanmax(np.abs(code_m)) < DESIGN.lock_range_chips * CHIP_LENGTH_M


def test_simulate_pair_takes_the_discriminator():
    place = {"start": {"week": 703, "tow_s": 20990.895}, "duration_s": 600, "lat_deg": -25.0999, "lon_deg": 2}
    signals = {"cn0_dbhz": {3: 41.3, 13: 51.3}, "code_offset_chips": "worst", "nav_data": "constant", "noise": False}
    event = simulate_pair(3, 13, **place, **signals, discriminator="double_delta")
    assert np.abs(event.code_error_m.sel(time_s=slice(400, 500))).max() < 1e-3
