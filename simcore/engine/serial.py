"""A study computed in this process, with no cluster and no store."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import xarray as xr

from simcore.engine.encoding import decode_block, encode_block
from simcore.engine.job import Study
from simcore.engine.memory import enough_memory
from simcore.engine.process import one_thread
from simcore.engine.seeds import block_seed
from simcore.engine.slabs import Outline, join


@enough_memory("The study, whose whole result `compute` holds at once,")
@one_thread()
def compute_study(study: Study, seed: int, label: str) -> xr.Dataset:
    """Compute in memory what a run would store under `label`, with the same blocks, seeds, rounds and slabs."""
    done: list[xr.Dataset] = []
    blocks = study.blocks()
    while len(blocks):
        for block in blocks:
            result = study.compute(study.load(block), block_seed(seed, label, len(done)))
            # Through bytes, so that `reduce` sees just what it would get from a store.
            done.append(decode_block(encode_block(result)))
        blocks = study.more_blocks(done)
    outline = Outline()
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for column, values in outline.pieces(study.reduce(done)):
        parts[column.name].append(values.copy())
    variables = {name: (c.dims, _as_read(join(c, parts[name])), c.attrs) for name, c in outline.columns.items()}
    coords = {name: variables.pop(name) for name, column in outline.columns.items() if column.is_coordinate}
    return xr.Dataset(variables, coords, outline.attrs)


def _as_read(values: np.ndarray) -> np.ndarray:
    """Give text the dtype that it has when it is read back from Zarr. An older xarray decodes it to objects."""
    if values.dtype != object:
        return values
    text = values.astype(np.dtypes.StringDType(coerce=False)).astype("T")
    stored = xr.Variable([f"axis_{at}" for at in range(text.ndim)], text, encoding={"dtype": text.dtype})
    return xr.decode_cf(xr.Dataset({"text": stored}))["text"].values
