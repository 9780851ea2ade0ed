import csv

import numpy as np
import pytest

from simcore.signals.codes import ca_code, cross_correlation


def test_first_ten_chips_match_is_gps_200(reference):
    with (reference / "ca_codes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 210
    for row in rows:
        chips = "".join("1" if chip < 0 else "0" for chip in ca_code(int(row["prn"]))[:10])
        assert int(chips, 2) == int(row["first_10_chips_octal"], 8)
    np.testing.assert_array_equal(ca_code(34), ca_code(37))


def test_gold_codes_correlate_at_three_levels_and_prn_3_and_13_have_25_steepest_lags():
    levels = np.round(cross_correlation(3, 13).real * 1023)
    assert set(levels) == {-65, -1, 63}
    assert (np.abs(np.roll(levels, 1) - levels) == 128).sum() == 25


def test_cross_correlation_is_the_sum_over_chips():
    turn = np.exp(2j * np.pi * 3 * (np.arange(1023) + 0.5) / 1023)
    for lag in (0, 17, 1022):
        assert cross_correlation(5, 9, 3)[lag] == pytest.approx((ca_code(5) * np.roll(ca_code(9), lag) * turn).mean())


def test_the_known_codes_have_wide_and_narrow_peaks():
    shoulders = {prn: round(cross_correlation(prn, prn)[1].real * 1023) for prn in range(1, 33)}
    assert [prn for prn, value in shoulders.items() if value == 63] == [7, 15, 17, 21, 24]
    assert [prn for prn, value in shoulders.items() if value == -65] == [8, 22]
