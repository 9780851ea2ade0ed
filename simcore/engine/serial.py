"""A study computed in this process, with no cluster and no store."""

from __future__ import annotations

import xarray as xr

from simcore.engine.job import Slab, Study
from simcore.engine.seeds import block_seed


def compute_study(study: Study, seed: int, label: str) -> xr.Dataset:
    """What a run would store under `label`: the same blocks, seeds, rounds and slabs, all held in memory."""
    done: list[xr.Dataset] = []
    blocks = study.blocks()
    while blocks:
        for block in blocks:
            done.append(study.compute(study.load(block), block_seed(seed, label, len(done))))
        blocks = study.more_blocks(done)
    result = study.reduce(done)
    variables: dict = {}
    coordinates: set = set()
    attrs: dict = {}
    for piece in [result] if isinstance(result, xr.Dataset) else result:
        data, along = (piece.data, piece.along) if isinstance(piece, Slab) else (piece, ())
        coordinates.update(data.coords)
        attrs.update(data.attrs)
        for name, variable in data.variables.items():
            if name not in variables or set(variable.dims) & set(along):
                dimension = next((d for d in variable.dims if d in along), None)
                variables.setdefault(name, (dimension, []))[1].append(variable.to_base_variable())
    joined = {
        name: parts[0] if len(parts) == 1 else xr.Variable.concat(parts, dimension)
        for name, (dimension, parts) in variables.items()
    }
    return xr.Dataset(joined, attrs=attrs).set_coords(coordinates)
