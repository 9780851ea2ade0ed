"""A result's variables as one CSV table, written piece by piece."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import TextIO

import numpy as np
import xarray as xr

from simcore.errors import InputError
from simcore.text import csv_cell, suggest

_ROWS_READ = 2**21
_ROWS_WRITTEN = 2**15


def write_csv(study: xr.Dataset, stream: TextIO, names: Sequence[str] = ()) -> None:
    """Write one row for each combination of the variables' dimensions. `names` defaults to the study's choice."""
    if names:
        _check(study, names)
    names = names or study.attrs.get("export", ())
    if not names:
        raise InputError(f"This study has no table of its own. Choose with --variables from: {_listed(study)}.")
    dims = _dimensions(study, names)
    columns = {
        name: study.variables[name] if name in study.variables else xr.Variable(name, np.arange(study.sizes[name]))
        for name in (*dims, *names)
    }
    stream.write(",".join(csv_cell(str(name)) for name in columns) + "\n")
    for piece in _pieces({dim: study.sizes[dim] for dim in dims}):
        sizes = {dim: part.stop - part.start for dim, part in piece.items()}
        values = [column.isel(piece, missing_dims="ignore").set_dims(sizes).values for column in columns.values()]
        flat = [array.reshape(-1) for array in values]
        for first in range(0, flat[0].size, _ROWS_WRITTEN):
            cells = [_cells(array[first : first + _ROWS_WRITTEN]) for array in flat]
            stream.write("".join([(",".join(row) or '""') + "\n" for row in zip(*cells, strict=True)]))


def _listed(study: xr.Dataset) -> str:
    return ", ".join(map(str, study.data_vars))


def _check(study: xr.Dataset, names: Sequence[str]) -> None:
    for name in names:
        if name not in study.variables:
            advice = suggest(name, map(str, study.variables))
            raise InputError(f"This study has no variable {name}. {advice}Its variables are: {_listed(study)}.")
    dims = set(_dimensions(study, names))
    usual = set(_dimensions(study, study.attrs.get("export", ())))
    if not dims <= usual and not any(dims <= set(variable.dims) for variable in study.variables.values()):
        shapes = ", ".join(f"{name} ({', '.join(map(str, study[name].dims))})" for name in names)
        raise InputError(f"These variables have unrelated dimensions, so export them separately: {shapes}.")


def _dimensions(study: xr.Dataset, names: Sequence[str]) -> list[Hashable]:
    fullest_first = sorted((study[name].dims for name in names), key=len, reverse=True)
    return list(dict.fromkeys(dim for dims in fullest_first for dim in dims))


def _pieces(sizes: dict[Hashable, int]) -> Iterator[dict[Hashable, slice]]:
    """Yield the slices of consecutive runs of rows, each small enough to hold in memory."""
    if math.prod(sizes.values()) <= _ROWS_READ:
        yield {dim: slice(0, size) for dim, size in sizes.items()}
        return
    (dim, size), *rest = sizes.items()
    step = max(1, _ROWS_READ // math.prod(dict(rest).values()))
    for first in range(0, size, step):
        for inner in _pieces(dict(rest)):
            yield {dim: slice(first, min(size, first + step))} | inner


def _cells(values: np.ndarray) -> list[str]:
    """Format a column. A number gets the fewest digits that read back the same, and NaN an empty cell."""
    if values.dtype.kind == "b":
        return ["true" if value else "false" for value in values.tolist()]
    if values.dtype.kind in "iuf":
        distinct, places = np.unique(values, return_inverse=True)
        # As a Python float, a float32 would gain digits that it never had.
        texts = map(repr, distinct.tolist()) if values.dtype.itemsize == 8 else distinct.astype(str).tolist()
        return np.array(["" if text == "nan" else text for text in texts], dtype=object)[places].tolist()
    words = values.tolist()
    cells = {word: csv_cell(str(word)) for word in set(words)}
    return [cells[word] for word in words]
