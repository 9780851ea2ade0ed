import csv
import io

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from simcore.errors import InputError
from simcore.report import export
from simcore.text import csv_cell


def rows(study, *names):
    stream = io.StringIO()
    export.write_csv(study, stream, names)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


@pytest.fixture
def study():
    rng = np.random.default_rng(1)
    data = {
        "error_m": (("receiver", "prn", "time_s"), rng.normal(size=(2, 3, 5))),
        "mean_m": (("time_s", "prn"), rng.normal(size=(5, 3))),
        "bound_m": ((), 1.6),
        "statistic": ("epoch", [1, 2]),
    }
    coords = {"receiver": ["a", "b"], "prn": [3, 13, 20], "time_s": np.arange(5) / 2}
    return xr.Dataset(data, coords, {"export": ["mean_m", "error_m", "bound_m"]})


@pytest.mark.parametrize("rows_read", [2, 7, 16, 1000])
def test_the_table_is_xarrays_own_whatever_the_size_of_a_piece(study, rows_read, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_READ", rows_read)
    monkeypatch.setattr(export, "_ROWS_WRITTEN", 4)
    frame = study[study.attrs["export"]].to_dataframe(["receiver", "prn", "time_s"])[study.attrs["export"]]
    assert rows(study) == list(csv.reader(io.StringIO(frame.to_csv())))


def test_each_type_of_value():
    data = {
        "name": ("event", np.array(["=1+1", 'a,"b"'], dtype="T")),
        "small": ("event", np.array([-0.1, np.nan], dtype="f4")),
        "blind": ("event", [True, False]),
    }
    assert rows(xr.Dataset(data), *data) == [
        ["event", "name", "small", "blind"],
        ["0", "'=1+1", "-0.1", "true"],
        ["1", 'a,"b"', "", "false"],
    ]


def test_no_rows_and_no_dimensions(study):
    assert rows(study.isel(prn=[]), "mean_m") == [["time_s", "prn", "mean_m"]]
    assert rows(study, "bound_m") == [["bound_m"], ["1.6"]]


@pytest.mark.parametrize(
    ("names", "message"), [(["eror_m"], "Did you mean error_m"), (["error_m", "statistic"], "unrelated dimensions")]
)
def test_bad_choices_of_variables(study, names, message):
    with pytest.raises(InputError, match=message):
        rows(study, *names)


@given(st.text('=+-@ \t\r\n",;a1.'))
def test_text_survives_and_is_never_a_formula(text):
    ((cell, _),) = csv.reader(io.StringIO(f"{csv_cell(text)},x", newline=""))
    assert cell in (text, f"'{text}")
    if cell.lstrip()[:1] in tuple("=+-@"):
        assert np.isfinite(float(cell))
