"""Counts and lists in words."""

import numpy as np
import pytest

from simcore.results import merge_equal_rows, table
from simcore.text import counted, listed, plain_exponents, share_of


@pytest.mark.parametrize(
    ("count", "total", "text"),
    [
        (13, 13, "all 13 days"),
        (0, 13, "none of the 13 days"),
        (1, 1300, "1 of the 1,300 days"),
        (2, 2, "both days"),
        (0, 2, "neither of the 2 days"),
        (1, 1, "the one day"),
        (0, 1, "no day"),
        (0, 0, "no day"),
    ],
)
def test_a_share_reads_as_it_is_said(count, total, text):
    assert share_of(np.int64(count), total, "day") == text


def test_counts_and_lists():
    assert [counted(count, "day") for count in (0, 1, 1000)] == ["0 days", "1 day", "1,000 days"]
    assert [listed("abc"[:count], "or") for count in range(4)] == ["", "a", "a or b", "a, b or c"]


def test_a_plain_exponent_is_the_same_number():
    for value in 10.0 ** np.random.default_rng(1).uniform(-120, 120, 300):
        assert float(plain_exponents(f"{value:.3e}")) == float(f"{value:.3e}")
    assert plain_exponents("1e-09 to 1.0e+00") == "1e-9 to 1.0e0"


def test_only_equal_rows_are_merged():
    whole = table("t", {"name": "abc", "x": [1, 1, 1], "y": [2, 3, 2]})
    assert merge_equal_rows(whole)["rows"] == [["a, c", "1", "2"], ["b", "1", "3"]]
